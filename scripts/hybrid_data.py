"""What the shipped hybrid learns from: seven databases, each with what it does and does not mark.

QTDB and LUDB are read by their loaders. RDB, CUDB and CinC 2017 must lie beside them under
``SKECG_DATA``, in the layout that the manual's page on shipped parameters describes.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import wfdb

import skecg
from scripts.folds import fold_of
from skecg.datasets import load_ludb, load_qtdb
from skecg.datasets.download import database_folder
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.states import ANY_ATRIAL, ANY_P, ANY_QRS, ANY_VENTRICULAR, bits
from skecg.delineation.hybrid.training.lessons import Lesson, lessons_from
from skecg.engine.examples import make_examples
from skecg.preprocessing import WORKING_FS, prepare_lead
from skecg.preprocessing.faults import runs

BEAT_SYMBOLS = list("NLRBejAaJSVErFn/fQ?")
#: In RDB's other rhythms a P wave may be plain to see, yet unmarked.
RDB_FULLY_MARKED = ("sinus", "sinus_bradycardia", "sinus_irregular", "af", "flutter")

# RDB marks the envelope of all leads and LUDB each lead by itself. To keep the two conventions from
# blurring, a boundary of RDB may lie anywhere within this margin. All in samples at 250 Hz.
_ENVELOPE_MARGIN = {"p": 1, "qrs": 1, "t": 3}
_HALF_QRS, _HALF_P = 35, 25  # the farthest that a wave reaches from a mark on its peak
# Scales how often made-up rhythms are made of a database. LUDB's marks are the most precise, so
# they are most often seen as they are.
_VARIETY = {"ludb": 0.55, "rdb": 0.8}
# For LUDB and RDB, which alone have enough marked patients. See Lesson.
_PLAIN_SHARE = 0.6
# The fewer patients a database has, the more of its varied crops are blends of two.
_BLEND_SHARE = {"qtdb": 0.6, "ludb": 0.4, "rdb": 0.3}
# QTDB marks only the P waves that conduct. Between two that lie this far apart, a blocked one may
# hide within so many samples of the middle.
_ROOM_FOR_BLOCKED_P, _AROUND_BLOCKED_P = 280, 40
_NO_F = ANY_ATRIAL & ~bits(states.F_WAVE)


class Source(NamedTuple):
    """A lesson and where it came from."""

    database: str
    record: str
    lesson: Lesson

    @property
    def fold(self) -> int:
        """The fold of its patient."""
        return fold_of(self.database, self.record)


def folder_of(database: str) -> Path:
    """Return the folder of a database, also of one that has no loader."""
    return database_folder("qtdb").parent / database


def record_paths(database: str) -> list[Path]:
    """Return the records that a database lists."""
    folder = folder_of(database)
    return [folder / name for name in (folder / "RECORDS").read_text().split()]


class Cleaned(NamedTuple):
    """A record's leads at 250 Hz."""

    leads: np.ndarray
    hidden: np.ndarray  # where any lead has a gap
    per_sample: float  # samples at 250 Hz for each of the record's


def cleaned(path: Path, names: list[str] | None = None) -> Cleaned:
    """Read and clean a record's leads, or those named."""
    recording = skecg.read_recording(path.with_suffix(".hea"))
    rows = [recording.lead_index(name) for name in names] if names else None
    leads = [prepare_lead(x, recording.fs) for x in recording.read(leads=rows)]
    signals = np.array([lead.signal for lead in leads], dtype=np.float32)
    return Cleaned(signals, np.any([x.hidden for x in leads], axis=0), WORKING_FS / recording.fs)


def qtdb() -> Iterator[Source]:
    """Yield the marked beats, with both leads."""
    data = load_qtdb()
    for name, recording, table in zip(data.records, data.data, data.target, strict=True):
        for lesson in lessons_from(make_examples(recording, table, [0, 1], 0)):
            allow_blocked_p(lesson.allowed)
            yield Source("qtdb", name, lesson)


def allow_blocked_p(allowed: np.ndarray) -> None:
    """Allow, in place, a P wave midway between two marked ones that lie far apart."""
    for before, after in pairwise(runs(allowed & ANY_P > 0).mean(axis=1).astype(int)):
        if after - before >= _ROOM_FOR_BLOCKED_P:
            middle = (before + after) // 2
            around = allowed[middle - _AROUND_BLOCKED_P : middle + _AROUND_BLOCKED_P]
            around[around & ANY_ATRIAL > 0] |= ANY_P


def ludb() -> Iterator[Source]:
    """Yield each lead with its own marks."""
    data = load_ludb(leads="all")
    for i, diagnoses in enumerate(data.diagnoses):
        for lesson in lessons_from(make_examples(data.data[i], data.target[i], [0], 0)):
            if any("III degree AV" in line for line in diagnoses):  # most P waves are unmarked
                lesson.allowed[lesson.allowed & ANY_P == 0] &= ANY_VENTRICULAR
            lesson.variety, lesson.plain_share = _VARIETY["ludb"], _PLAIN_SHARE
            yield Source("ludb", data.records[i], lesson)


def rdb() -> Iterator[Source]:
    """Yield each patient's leads. II and V1, from which rhythms are read, are there twice."""
    folder = folder_of("rdb")
    marks = dict(list(pd.read_csv(folder / "marks.csv").groupby("record")))
    names = ["I", "II", "II", "V1", "V1", "V2", "V3", "V4", "V5", "V6"]
    for name, rhythm in pd.read_csv(folder / "records.csv")[["record", "rhythm"]].to_numpy():
        record = cleaned(folder / name, names)
        waves = [
            (wave, round(on * record.per_sample), round(off * record.per_sample))
            for wave, on, off in marks[name].sort_values("on")[["wave", "on", "off"]].to_numpy()
        ]
        n_times = record.leads.shape[1]
        allowed = _rdb_ventricles(waves, n_times) | _rdb_atria(waves, n_times, rhythm)
        yield Source("rdb", name, Lesson(record.leads, allowed, _VARIETY["rdb"], _PLAIN_SHARE))


Waves = list[tuple[str, int, int]]


def _paint(allowed: np.ndarray, wave: str, on: int, off: int, rise: int) -> None:
    """Label a wave whose peak is unmarked, but surely not at its very ends."""
    margin, end = _ENVELOPE_MARGIN[wave], max((off - on) // 6, 1)
    allowed[on:off] = bits(rise, rise + 1)
    allowed[on : on + end], allowed[off - end : off] = bits(rise), bits(rise + 1)
    for edge in (on, off):
        around = allowed[max(edge - margin, 0) : edge + margin]
        around[around > 0] = np.bitwise_or.reduce(around)


def _rdb_ventricles(waves: Waves, n_times: int) -> np.ndarray:
    allowed = np.zeros(n_times, dtype=np.uint16)
    allowed[waves[0][1] : waves[-1][2]] = bits(states.REST)
    ventricular = [wave for wave in waves if wave[0] != "p"]
    for (wave, _, off), (following, on, _) in pairwise(ventricular):
        if wave == "qrs":  # a beat without a T mark may still have the wave
            allowed[off:on] = bits(states.ST) if following == "t" else ANY_VENTRICULAR & ~ANY_QRS
    for wave, on, off in ventricular:
        _paint(allowed, wave, on, off, states.QRS_RISE if wave == "qrs" else states.T_RISE)
    return allowed


def _rdb_atria(waves: Waves, n_times: int, rhythm: str) -> np.ndarray:
    if rhythm in ("af", "flutter"):
        return np.full(n_times, bits(states.F_WAVE), dtype=np.uint16)
    allowed = np.full(n_times, _NO_F if rhythm.startswith("sinus") else 0, dtype=np.uint16)
    if rhythm in RDB_FULLY_MARKED:
        allowed[waves[0][1] : waves[-1][2]] = bits(states.NO_P)
    beat_starts = np.array([0, *(on for wave, on, _ in waves if wave == "qrs"), n_times])
    for wave, on, off in waves:
        if wave == "p":  # where a beat's P wave is marked, it has no other
            following = max(np.searchsorted(beat_starts, on), 1)
            start = beat_starts[following - 1] if following > 1 else max(on - _HALF_P, 0)
            unpainted = allowed[start : min(beat_starts[following], off + 2 * _HALF_P)]
            unpainted[(unpainted == 0) | (unpainted == _NO_F)] = bits(states.NO_P)
            _paint(allowed, wave, on, off, states.P_RISE)
    return allowed


def _near(marks: np.ndarray, reach: int, n_times: int) -> np.ndarray:
    return np.clip(marks[:, None] + np.arange(-reach, reach + 1), 0, n_times - 1).ravel()


def in_fibrillation(notes: wfdb.Annotation, record: Cleaned) -> np.ndarray:
    """Mark the samples of ventricular flutter or fibrillation."""
    inside = np.zeros(record.leads.shape[1], dtype=bool)
    for sample, symbol in zip(notes.sample, notes.symbol, strict=True):
        if symbol in "[]":
            inside[round(sample * record.per_sample) :] = symbol == "["
    return inside


def beat_marks(notes: wfdb.Annotation, record: Cleaned) -> np.ndarray:
    """Return the marked beats, as samples at 250 Hz."""
    beats = notes.sample[np.isin(notes.symbol, BEAT_SYMBOLS)]
    return np.rint(beats * record.per_sample).astype(int)


def _holter(database: str) -> Iterator[Source]:
    """Yield records whose marks say only where each QRS is, and in some where each P wave is."""
    for path in record_paths(database):
        record, notes = cleaned(path), wfdb.read_annotations(path, annotator="atr")
        n_times, beats = record.leads.shape[1], beat_marks(notes, record)
        # A mark may lie just beside its QRS, but the steepest slope near it does not.
        slopes = np.abs(np.gradient(record.leads, axis=1)).sum(axis=0)
        around = _near(beats, 8, n_times).reshape(len(beats), -1)
        steepest = around[np.arange(len(beats)), slopes[around].argmax(axis=1)]
        allowed = np.full(n_times, ANY_VENTRICULAR & ~ANY_QRS, dtype=np.uint16)
        allowed[_near(beats, _HALF_QRS, n_times)] = 0
        allowed[_near(steepest, 1, n_times)] = ANY_QRS
        if database == "mitdb":
            allowed |= _mitdb_atria(path, notes, record)
        allowed[record.hidden | in_fibrillation(notes, record)] = 0
        yield Source(database, path.name, Lesson(record.leads, allowed))


def _mitdb_atria(path: Path, notes: wfdb.Annotation, record: Cleaned) -> np.ndarray:
    n_times = record.leads.shape[1]
    allowed = np.zeros(n_times, dtype=np.uint16)
    label_of = dict.fromkeys(("(AFIB", "(AFL"), bits(states.F_WAVE))
    label_of |= dict.fromkeys(("(N", "(B", "(T", "(SBR"), _NO_F)
    for sample, note in zip(notes.sample, notes.aux_note, strict=True):
        if note.startswith("("):
            allowed[round(sample * record.per_sample) :] = label_of.get(note.rstrip("\0"), 0)
    if path.with_suffix(".pwave").exists():
        p_waves = wfdb.read_annotations(path, annotator="pwave")
        peaks = np.rint(p_waves.sample * record.per_sample).astype(int)
        allowed[:] = bits(states.NO_P)
        allowed[_near(peaks, _HALF_P, n_times)] = _NO_F
        allowed[_near(peaks, 3, n_times)] = ANY_P
    return allowed


def cinc2017_labels() -> dict[str, str]:
    """Return each hand-held strip's label: N (normal), A (AF), O (other) or ~ (too noisy)."""
    return dict(pd.read_csv(folder_of("cinc2017") / "REFERENCE.csv", header=None).to_numpy())


def cinc2017() -> Iterator[Source]:
    """Yield hand-held strips, of which only the rhythm is known."""
    for name, label in cinc2017_labels().items():
        if label in "AN":
            leads = cleaned(folder_of("cinc2017") / name).leads
            allowed = np.full(leads.shape[1], bits(states.F_WAVE) if label == "A" else _NO_F, "u2")
            yield Source("cinc2017", name, Lesson(leads, allowed))


#: Each database's reader, and its share of the training crops.
DATABASES: dict[str, tuple[Callable[[], Iterator[Source]], float]] = {
    "ludb": (ludb, 0.43),
    "qtdb": (qtdb, 0.20),
    "rdb": (rdb, 0.27),
    "mitdb": (lambda: _holter("mitdb"), 0.05),
    "svdb": (lambda: _holter("svdb"), 0.02),
    "cudb": (lambda: _holter("cudb"), 0.015),
    "cinc2017": (cinc2017, 0.015),
}


def load_sources() -> list[Source]:
    """Read every database."""
    sources = [source for read, _ in DATABASES.values() for source in read()]
    for database, _, lesson in sources:
        lesson.convention, lesson.blend_share = database, _BLEND_SHARE.get(database, 0.0)
    return sources


def weights_of(sources: list[Source]) -> np.ndarray:
    """Return how often to draw each lesson: by its database's share, and within it by length."""
    weights = np.sqrt([len(source.lesson.known) for source in sources])
    databases = np.array([source.database for source in sources])
    for i, source in enumerate(sources):
        # Marked P waves are scarce in MIT-BIH, and AF and flutter elsewhere.
        has_p = (source.lesson.allowed & ANY_ATRIAL == ANY_P).any()
        has_af = (source.lesson.allowed & ANY_ATRIAL == bits(states.F_WAVE)).any()
        if source.database == "mitdb" and has_p:
            weights[i] *= 3
        elif source.database == "rdb" and has_af:
            weights[i] *= 1.4
        elif source.database == "cinc2017" and has_af:
            weights[i] *= 7
    for database, (_, share) in DATABASES.items():
        weights[databases == database] *= share / weights[databases == database].sum()
    return weights
