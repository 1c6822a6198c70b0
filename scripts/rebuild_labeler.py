"""Rebuild the shipped BeatLabeler, and with --folds also one for each fold.

    python -m scripts.rebuild_hybrid FOLDER
    python -m scripts.rebuild_labeler --folds FOLDER

The first command leaves hybrid-K.npz in the folder, and this one adds labeler-K.npz, which saw
no patient of fold K. benchmarks/labels.py scores those.
"""

import argparse
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

import skecg.labelling
from scripts.folds import N_FOLDS
from scripts.labeler_data import CACHE, SINUS, Case, cached, hybrid_paths, load_cases
from skecg import FiducialTable, SignalWarning
from skecg.arrays import Mask
from skecg.labelling import BeatLabeler, lessons, tasks
from skecg.labelling.description import describe, read_columns
from skecg.labelling.estimator import SHIPPED_PATH
from skecg.labelling.lessons import Lesson
from skecg.labelling.tasks import BEAT_TYPE, NOISE, RHYTHM, TASKS, Task

DATABASES = ("mitdb", "svdb", "variants", "cinc2017", "rdb", "simulated")
# What a strip's diagnosis allows each of its beats to be. A strip called sinus rhythm in RDB may
# hold ectopic beats, and CinC's "other" is mostly sinus rhythm that is fast, slow or has some.
ALLOWED = {
    "beat_type": {"N": ("N", NOISE), "A": ("N", "V", NOISE), "af": ("N", "V", NOISE)},
    "rhythm": {
        "N": ("sinus",),
        "A": ("af", "flutter"),
        "O": ("sinus", "other"),
        "~": (NOISE,),
        **dict.fromkeys(SINUS, ("sinus",)),
        "af": ("af",),
        "flutter": ("flutter",),
        "svt": ("other",),
        "atrial_tachycardia": ("other",),
    },
}
# How often training draws from each source. With fewer variants, whose runs of S beats are no
# flutter, the rhythm network takes a paroxysm of SVT for flutter.
SHARES = {
    "beat_type": {
        "mitdb": 26, "svdb": 46, "variants": 60, "excerpts": 12,
        "cinc2017": 10, "rdb": 2, "simulated": 4,
    },
    "rhythm": {
        "mitdb": 12, "svdb": 9, "variants": 7, "excerpts": 3,
        "cinc2017": 45, "rdb": 44, "simulated": 3,
    },
}  # fmt: skip
# Strips of the diagnoses that are hardest to tell are drawn this many times as often as the others.
EMPHASIS = {"A": 1.5, "O": 2.0, "flutter": 3.0, "af": 1.6}
EXCERPTS_A_LEAD, EXCERPT_ROWS = 10, (8, 50)
FEATURE_MODULES = (
    "description", "trace", "series", "timing", "templates", "ventricular", "atrial", "lessons",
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
        # SVDB marks no rhythms, but nobody marks S beats in AF.
        is_s = (lessons.allowed_classes(BEAT_TYPE, case.table, reference) == [0, 1, 0, 0]).all(1)
        near_s = np.convolve(is_s, np.ones(41), "same") > 0
        allowed[near_s] = np.isin(task.classes, ("sinus", "other"))
    return allowed


def materials(case: Case) -> Iterator[Material]:
    """Yield the whole of a case, and from a long one also short excerpts with ectopic beats."""
    allowed = {task.column: allowed_classes(task, case) for task in TASKS}

    def from_rows(source: str, table: FiducialTable, rows: slice) -> Iterator[Material]:
        for [block] in describe(table, read_columns(table)):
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
    inputs = [*hybrid_paths(folds), *(package / f"{name}.py" for name in FEATURE_MODULES)]

    def compute() -> list[tuple]:
        return [tuple(m) for case in load_cases(database, folds, cache) for m in materials(case)]

    return [Material(*fields) for fields in cached(cache, f"{database}-features", inputs, compute)]


def weighted_lessons(task: Task, material: list[Material]) -> list[Lesson]:
    """Scale the emphasis so that each source is drawn as often as SHARES says."""
    by_source = defaultdict(list)
    for item in material:
        lesson = item.lessons[task.column]
        if total := lesson.emphasis.sum():
            # Every strip counts alike, whatever its length and heart rate.
            scale = EMPHASIS.get(item.diagnosis, 1) / total if item.diagnosis else 1
            by_source[item.source].append(lesson._replace(emphasis=lesson.emphasis * scale))
    weighted = []
    for source, own in by_source.items():
        scale = SHARES[task.column][source] / sum(lesson.emphasis.sum() for lesson in own)
        weighted += [lesson._replace(emphasis=lesson.emphasis * scale) for lesson in own]
    return weighted


def train(material: list[Material], labeler: BeatLabeler) -> BeatLabeler:
    """Fit a labeller as its ``fit`` does, but on labels that may be only partly known."""
    parameters = {}
    for task in TASKS:
        own = weighted_lessons(task, material)
        network = lessons.learn(task, own, labeler.n_members, labeler.n_steps, seed=0)
        parameters |= tasks.to_parameters(task, network)
    return labeler._set_parameters(parameters)


def main() -> None:
    """Train on every patient, and on all but each fold's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folds", type=Path, help="the folder of the out-of-fold hybrids")
    parser.add_argument("--cache", type=Path, default=CACHE)
    args = parser.parse_args()
    warnings.simplefilter("ignore", SignalWarning)
    material = [m for name in DATABASES for m in load_materials(name, args.folds, args.cache)]
    train(material, BeatLabeler()).save(SHIPPED_PATH)
    for fold in range(N_FOLDS) if args.folds else ():
        others = [item for item in material if item.fold != fold]
        train(others, BeatLabeler()).save(args.folds / f"labeler-{fold}.npz")


if __name__ == "__main__":
    main()
