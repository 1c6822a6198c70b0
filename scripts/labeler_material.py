"""Describe the beats of each training recording, and say which classes each may have."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.ndimage import binary_dilation, binary_opening

import skecg.labelling
from scripts.labeler_data import CASE_SCRIPTS, SINUS, Case, cached, hybrid_paths, load_cases
from skecg import FiducialTable
from skecg.arrays import Mask
from skecg.labelling import lessons
from skecg.labelling.description import describe
from skecg.labelling.lessons import Lesson
from skecg.labelling.marks import read_beats
from skecg.labelling.tasks import BEAT_TYPE, NOISE, RHYTHM, TASKS, Task

# What a strip's diagnosis allows each of its beats to be. A strip called sinus rhythm in RDB may
# hold ectopic beats, and CinC's "other" is mostly sinus rhythm that is fast, slow or has some.
ALLOWED = {
    "beat_type": {"N": ("N", NOISE), "A": ("N", "V", NOISE), "af": ("N", "V", NOISE)},
    "rhythm": {
        "N": ("sinus",),
        "A": ("af",),
        "O": ("sinus", "other"),
        "~": (NOISE,),
        **dict.fromkeys(SINUS, ("sinus",)),
        "af": ("af",),
        "flutter": ("flutter",),
        "svt": ("other",),
        "atrial_tachycardia": ("other",),
    },
}
NEAR_S_BEATS, NEAR_PAROXYSM_BEATS = 20, 5
PAROXYSM_RR = 0.85  # of the median interval
EXCERPTS_A_LEAD, EXCERPT_ROWS = 10, (8, 50)
FEATURE_MODULES = (
    "description", "trace", "series", "timing", "templates", "ventricular", "atrial", "twins",
    "fibrillation", "marks", "layout", "lessons",
)  # fmt: skip


class Material(NamedTuple):
    """One block of beats, with a lesson for each task."""

    source: str
    record: str
    fold: int
    is_main_lead: bool
    diagnosis: str | None
    lessons: dict[str, Lesson]


def allowed_classes(task: Task, case: Case) -> Mask:
    """Return for each row of the case's table the classes that it may have."""
    if case.reference is None:
        names = ALLOWED[task.column].get(case.diagnosis, task.classes)
        return np.tile(np.isin(task.classes, names), (len(case.table), 1))
    reference = case.reference
    if task is BEAT_TYPE and "symbol" in reference:  # a paced beat is not ectopic
        types = reference["beat_type"].mask(reference["symbol"].isin(["/", "f"]), "N")
        reference = reference.assign(beat_type=types)
    allowed = lessons.allowed_classes(task, case.table, reference)
    if task is RHYTHM and case.database in ("svdb", "variants"):
        allowed[_is_no_af(case.table, reference)] = np.isin(task.classes, ("sinus", "other"))
    return allowed


def _is_no_af(table: FiducialTable, reference: FiducialTable) -> Mask:
    """Flag the beats near an S beat. SVDB marks no rhythms, but nobody marks S beats in AF.

    S beats often come just before a paroxysm, which shows as a fast run of beats marked N.
    """
    types = lessons.allowed_classes(BEAT_TYPE, table, reference)
    is_n, is_s = (types[:, BEAT_TYPE.classes.index(name)] & (types.sum(1) == 1) for name in "NS")
    rr = np.diff(table.to_points()["r_peak"], prepend=np.nan)
    is_paroxysm = binary_opening(is_n & (rr < PAROXYSM_RR * np.nanmedian(rr)), np.ones(3))
    near_s = binary_dilation(is_s, iterations=NEAR_S_BEATS)
    return is_s | (near_s & ~binary_dilation(is_paroxysm, iterations=NEAR_PAROXYSM_BEATS))


def materials(case: Case) -> Iterator[Material]:
    """Yield the whole of a case, and from a long one also short excerpts with ectopic beats."""
    allowed = {task.column: allowed_classes(task, case) for task in TASKS}

    def from_rows(source: str, table: FiducialTable, rows: slice) -> Iterator[Material]:
        for [block] in describe(read_beats(table)):
            own = {name: lessons.make_lesson(block, mask[rows]) for name, mask in allowed.items()}
            yield Material(source, case.record, case.fold, case.is_main_lead, case.diagnosis, own)

    yield from from_rows(case.database, case.table, slice(None))
    ectopic = np.flatnonzero(~allowed["beat_type"][:, 0])
    if case.database in ("mitdb", "svdb") and len(ectopic):
        rng = np.random.default_rng([int(case.record), case.is_main_lead])
        for centre in rng.permutation(ectopic)[:EXCERPTS_A_LEAD]:
            size = rng.integers(*EXCERPT_ROWS)
            start = max(centre - rng.integers(size), 0)
            rows = slice(start, start + size)
            yield from from_rows("excerpts", case.table.iloc[rows], rows)


def load_materials(database: str, folds: Path | None, cache: Path) -> list[Material]:
    """Return the described beats of one database."""
    package = Path(skecg.labelling.__file__).parent
    modules = [package / f"{name}.py" for name in FEATURE_MODULES]
    inputs = [*hybrid_paths(folds), *CASE_SCRIPTS, Path(__file__), *modules]

    def compute() -> list[tuple]:
        return [tuple(m) for case in load_cases(database, folds, cache) for m in materials(case)]

    return [Material(*fields) for fields in cached(cache, f"{database}-features", inputs, compute)]
