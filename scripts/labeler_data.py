"""The recordings that the shipped BeatLabeler learns from, and what is known of their labels.

Each is delineated by the hybrid that never saw its patient, because on its own training records
the hybrid finds P waves better than it will for a user.
"""

import hashlib
import pickle
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import skecg
from scripts.folds import N_FOLDS, fold_of
from scripts.labeler_variants import another_lead, held_otherwise, staged, variant
from skecg import BaseDelineator, FiducialTable, Recording
from skecg.datasets import add_noise, load_mitdb, load_svdb, make_ecg
from skecg.datasets.download import database_folder
from skecg.delineation import shipped_path
from skecg.preprocessing.convnet.noises import Noises

SINUS = ("sinus", "sinus_bradycardia", "sinus_irregular", "sinus_tachycardia")
N_SIMULATED, N_PAROXYSMS = 300, 80
VARIANTS_A_RECORD, STAGINGS_A_RECORD = 20, 45
#: The mean number of altered copies of a strip. The rare and the difficult diagnoses get more.
COPIES_A_STRIP = {
    "N": 0.5, "O": 3, "A": 8, "~": 8,
    "sinus": 1, "sinus_bradycardia": 1, "sinus_irregular": 3, "sinus_tachycardia": 3,
    "af": 7, "flutter": 7, "svt": 7, "atrial_tachycardia": 7,
}  # fmt: skip
#: Where signals, tables and features are kept between runs.
CACHE = Path("build/labeler")
#: The scripts that make the recordings. What was cached is made again if one of them changes.
CASE_SCRIPTS = [
    Path(__file__).with_name(f"labeler_{name}.py")
    for name in ("data", "variants", "staging", "rhythms")
]


@dataclass
class Case:
    """One lead of one record."""

    database: str
    record: str
    fold: int
    recording: Recording
    #: Whether this is the lead that is scored: II, or else the first.
    is_main_lead: bool = True
    #: The typed beats, or else the database's word for the whole strip.
    reference: FiducialTable | None = None
    diagnosis: str | None = None
    table: FiducialTable | None = None


def _one_lead(recording: Recording, lead: int) -> Recording:
    signal = recording.read(leads=[lead])[0].astype(np.float32)
    return Recording(signal, recording.fs, name=recording.name)


def _folder(database: str) -> Path:
    return database_folder("mitdb").parent / database


def _typed(database: str, loaded: Any) -> Iterator[Case]:
    for name, recording, reference in zip(loaded.records, loaded.data, loaded.target, strict=True):
        main = recording.leads.index("MLII") if "MLII" in recording.leads else 0
        for lead in range(recording.n_leads):
            single, beats = _one_lead(recording, lead), reference.copy()
            beats.recording = single
            yield Case(database, name, fold_of(database, name), single, lead == main, beats)


def _altered_holters(source: str, alter: Callable, tries_a_record: int) -> Iterator[Case]:
    """Yield altered excerpts of the Holter records, each in its patient's fold."""
    noises = Noises(np.random.default_rng(tries_a_record))
    for database, loaded in (("mitdb", load_mitdb()), ("svdb", load_svdb())):
        for name, recording, beats in zip(loaded.records, loaded.data, loaded.target, strict=True):
            whole, fold = Recording(recording.read(), recording.fs), fold_of(database, name)
            for _ in range(tries_a_record):
                if (altered := alter(whole, beats, noises)) is not None:
                    yield Case(source, name, fold, altered.recording, False, altered)


def cinc2017() -> Iterator[Case]:
    """Yield the hand-held strips, whose diagnosis is N, A, O or ~."""
    folder = _folder("cinc2017")
    for name, label in pd.read_csv(folder / "REFERENCE.csv", header=None).to_numpy():
        recording = _one_lead(skecg.read_recording(folder / f"{name}.hea"), 0)
        yield Case("cinc2017", name, fold_of("cinc2017", name), recording, diagnosis=label)


def _resting(database: str, index: str, n_other_leads: int) -> Iterator[Case]:
    folder, rng = _folder(database), np.random.default_rng(0)
    for name, rhythm in pd.read_csv(folder / index)[["record", "rhythm"]].to_numpy():
        recording = skecg.read_recording(folder / f"{name}.hea")
        main = recording.lead_index("II")
        others = rng.permutation([lead for lead in range(recording.n_leads) if lead != main])
        for lead in (main, *others[:n_other_leads]):
            single, fold = _one_lead(recording, lead), fold_of(database, name)
            yield Case(database, name, fold, single, lead == main, diagnosis=rhythm)


def cinc2017_variants() -> Iterator[Case]:
    """Yield altered copies of the hand-held strips."""
    noises = Noises(np.random.default_rng(0))
    for case in cinc2017():
        for _ in range(noises.rng.poisson(COPIES_A_STRIP[case.diagnosis])):
            copy = held_otherwise(case.recording, noises)
            yield replace(case, database="cinc2017_variants", recording=copy, is_main_lead=False)


def rdb_variants() -> Iterator[Case]:
    """Yield new leads of RDB's patients."""
    folder, noises = _folder("rdb"), Noises(np.random.default_rng(0))
    for name, rhythm in pd.read_csv(folder / "records.csv")[["record", "rhythm"]].to_numpy():
        recording, fold = skecg.read_recording(folder / f"{name}.hea"), fold_of("rdb", name)
        for _ in range(COPIES_A_STRIP[rhythm]):
            lead = another_lead(recording, noises)
            yield Case("rdb_variants", name, fold, lead, False, diagnosis=rhythm)


def simulated() -> Iterator[Case]:
    """Yield simulated strips, for the AV blocks and the clean bigeminy that the databases lack."""
    rng = np.random.default_rng(0)
    for i in range(N_SIMULATED):
        rhythm = rng.choice(["sinus"] * 4 + ["bigeminy", "af"] * 2 + ["av_block", "complete_block"])
        recording, truth = make_ecg(
            rng.uniform(10, 50),
            heart_rate=rng.uniform(50, 120),
            heart_rate_std=rng.uniform(0, 5),
            rhythm=rhythm,
            qrs=rng.choice(["normal"] * 3 + ["inverted", "biphasic", "wide"]),
            t_wave=rng.choice(["normal", "normal", "inverted", "biphasic"]),
            ectopic_rate=rng.choice([0, 0.05, 0.1, 0.25]) if rhythm in ("sinus", "af") else 0,
            ectopic="ventricular" if rhythm == "af" else rng.choice(["ventricular", "atrial"]),
            random_state=i,
        )
        if i % 3:
            recording = add_noise(recording, snr_db=rng.uniform(12, 35), random_state=i)
        truth["rhythm"] = {"af": "af", "complete_block": "other"}.get(rhythm, "sinus")
        yield Case("simulated", str(i), i % N_FOLDS, recording, reference=truth)


def paroxysms() -> Iterator[Case]:
    """Yield simulated hearts that go into AF and out of it, which the databases seldom show."""
    rng = np.random.default_rng(1)
    for i in range(N_PAROXYSMS):
        qrs, rate = rng.choice(["normal", "normal", "inverted", "biphasic"]), rng.uniform(50, 90)
        sinus = {"heart_rate": rate, "heart_rate_std": rng.uniform(0, 4), "ectopic": "atrial"}
        sinus["ectopic_rate"] = rng.choice([0, 0.05])
        af = {"heart_rate": rate * rng.uniform(1, 1.7), "rhythm": "af"}
        signal, beats = np.empty(0), []
        for options in (sinus, af, sinus):
            seed = rng.integers(2**31)
            part, truth = make_ecg(rng.uniform(12, 35), qrs=qrs, random_state=seed, **options)
            # Each part runs from the end of one T wave to the end of another.
            whole = truth.dropna(subset=["r_peak", "t_off"])
            start, stop = whole["t_off"].iloc[[0, -1]]
            own = {"r_peak": whole["r_peak"] - start + len(signal), "beat_type": whole["beat_type"]}
            beats.append(pd.DataFrame(own).iloc[1:].assign(rhythm=options.get("rhythm", "sinus")))
            signal = np.append(signal, part.signal[start:stop])
        recording = add_noise(
            Recording(signal, part.fs), snr_db=rng.uniform(15, 35), random_state=i
        )
        reference = FiducialTable.from_points(pd.concat(beats, ignore_index=True), recording)
        yield Case("simulated", f"paroxysm {i}", i % N_FOLDS, recording, reference=reference)


SOURCES: dict[str, Callable[[], Iterator[Case]]] = {
    "mitdb": lambda: _typed("mitdb", load_mitdb()),
    "svdb": lambda: _typed("svdb", load_svdb()),
    "variants": lambda: _altered_holters("variants", variant, VARIANTS_A_RECORD),
    "staged": lambda: _altered_holters("staged", staged, STAGINGS_A_RECORD),
    "cinc2017": cinc2017,
    "cinc2017_variants": cinc2017_variants,
    "rdb_variants": rdb_variants,
    "rdb": lambda: _resting("rdb", "records.csv", n_other_leads=2),
    "simulated": lambda: chain(simulated(), paroxysms()),
    "chapman": lambda: _resting("chapman", "measurements.csv", n_other_leads=0),
}


def cached(folder: Path, name: str, inputs: list[Path], compute: Callable[[], Any]) -> Any:
    """Return a result from the cache, or compute it if one of the input files has changed."""
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in inputs)).hexdigest()[:12]
    path = folder / f"{name}-{digest}.pickle"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(compute()))
    return pickle.loads(path.read_bytes())


def hybrid_paths(folds: Path | None) -> list[Path]:
    """Return the file of each fold's delineator. Without a folder all are the shipped one."""
    return [folds / f"hybrid-{k}.npz" if folds else shipped_path("hybrid") for k in range(N_FOLDS)]


@cache
def _delineator(path: Path) -> BaseDelineator:
    return skecg.load_delineator(path)


def load_cases(database: str, folds: Path | None, cache_folder: Path) -> list[Case]:
    """Return the delineated cases of one database."""
    cases = cached(cache_folder, database, CASE_SCRIPTS, lambda: list(SOURCES[database]()))
    for fold, path in enumerate(hybrid_paths(folds)):
        own = [case for case in cases if case.fold == fold]

        def delineate(own: list[Case] = own, path: Path = path) -> list[FiducialTable]:
            tables = _delineator(path).transform([case.recording for case in own])
            for table in tables:
                table.recording = None  # the cache holds it already
            return tables

        tables = cached(cache_folder, f"{database}-tables-{fold}", [path, *CASE_SCRIPTS], delineate)
        for case, table in zip(own, tables, strict=True):
            case.table, table.recording = table, case.recording
    return cases
