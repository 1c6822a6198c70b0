"""Rebuild the shipped networks that mark median beats, from RDB and Chapman.

    python -m scripts.train_median_beat [--folds FOLDER]

With a folder it also leaves median-beat-K.npz there, which saw no patient of fold K.
benchmarks/measurements.py scores those.

SKECG_DATA names a folder that holds two folders of WFDB records. ``rdb`` has ``records.csv`` with
the columns record and rhythm, and ``marks.csv`` with record, wave, on and off. ``chapman`` has
``measurements.csv`` with record, rhythm and a machine's heart_rate, qrs, qt, qrs_axis and t_axis.
"""

import argparse
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import skecg
from scripts.folds import N_FOLDS, fold_of
from skecg.engine import storage
from skecg.features.measurement import augment, find_beats, marks, spatial, training
from skecg.features.measurement.template import build_template
from skecg.points import BOUNDARIES, Points
from skecg.preprocessing import WORKING_FS

#: How many variants are made of each patient's beat, the first being the beat itself. Chapman has a
#: quarter as many patients as RDB.
N_VARIANTS = {"rdb": 40, "chapman": 60}
#: Longer training gains nothing, but the mean of several networks does.
N_NETWORKS, N_STEPS = 5, 6000
#: In RDB's tachycardias a P wave may be plain to see, yet unmarked. Only these rhythms have none.
WITHOUT_P = ("af", "flutter")
#: The machine's QT is this much longer than a network that learned from RDB alone measures. It is
#: taken off, so that the machine teaches the shapes of more T waves but not its own convention.
MACHINE_QT_EXCESS_MS = 12.0
_LONGEST_PR_S = 0.6


class Patient(NamedTuple):
    """One record of RDB, with one row of ``points`` for each marked QRS."""

    name: str
    rhythm: str
    recording: skecg.Recording
    points: Points


class Examples(NamedTuple):
    """The network's inputs and targets, and the fold of each one's patient."""

    curves: np.ndarray
    targets: np.ndarray
    folds: np.ndarray


def read_rdb() -> Iterator[Patient]:
    """Yield RDB's patients."""
    folder = Path(os.environ["SKECG_DATA"]) / "rdb"
    waves = dict(list(pd.read_csv(folder / "marks.csv").groupby("record")))
    for name, rhythm in pd.read_csv(folder / "records.csv")[["record", "rhythm"]].to_numpy():
        recording = skecg.read_recording(folder / name)
        yield Patient(name, rhythm, recording, _beats(waves[name], recording.fs))


def _beats(waves: pd.DataFrame, fs: float) -> Points:
    """Give each QRS the P wave just before it and the T wave just after it."""
    kinds, bounds = waves["wave"].to_numpy(), waves[["on", "off"]].to_numpy(dtype=float)
    order = np.argsort(bounds[:, 0], kind="stable")
    kinds, bounds = np.append(kinds[order], ""), np.vstack([bounds[order], [np.nan, np.nan]])
    qrs = np.flatnonzero(kinds == "qrs")
    has_p = (kinds[qrs - 1] == "p") & (bounds[qrs, 0] - bounds[qrs - 1, 0] < _LONGEST_PR_S * fs)
    p, t = np.where(has_p, qrs - 1, -1), np.where(kinds[qrs + 1] == "t", qrs + 1, -1)
    points = dict(zip(BOUNDARIES, np.hstack([bounds[p], bounds[qrs], bounds[t]]).T, strict=True))
    return points | {"p_peak": bounds[p].mean(axis=1), "r_peak": bounds[qrs].mean(axis=1)}


def marked_beat(patient: Patient) -> augment.MarkedBeat | None:
    """Return the median beat, marked so that each interval is the median of its beats' own."""
    fs, rr = patient.recording.fs, np.diff(patient.points["r_peak"], prepend=np.nan)
    template = build_template(patient.recording, patient.points, rr, fs)
    if not template.usable.any():
        return None
    own = {point: patient.points[point][template.beats] for point in BOUNDARIES}
    onset = _median(own["qrs_on"] - template.centres)
    at = {point: onset + _median(own[point] - own["qrs_on"]) for point in BOUNDARIES}
    at["p_off"] = at["p_on"] + _median(own["p_off"] - own["p_on"])
    positions = spatial.CENTRE + np.array([*at.values()]) * WORKING_FS / fs
    regular = rr[1:].std() < 0.04 * rr[1:].mean()
    cycle = np.median(rr[1:]) * WORKING_FS / fs if regular else np.nan
    return augment.MarkedBeat(*marks.network_input(template), positions, cycle)


def _median(values: np.ndarray) -> float:
    """Return the median, if a third of the beats have the wave."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if 3 * len(known) >= len(values) else np.nan


def read_chapman() -> Iterator[tuple[skecg.Recording, pd.Series]]:
    """Yield Chapman's recordings with the machine's measurements, named by their record."""
    folder = Path(os.environ["SKECG_DATA"]) / "chapman"
    for name, machine in pd.read_csv(folder / "measurements.csv", index_col="record").iterrows():
        yield skecg.read_recording(folder / name), machine


def machine_beat(recording: skecg.Recording, machine: pd.Series) -> augment.MarkedBeat | None:
    """Return the median beat, with marks of which only the distances are true."""
    points = find_beats(recording, skecg.HybridHMMDelineator.shipped(lead="all")).to_points()
    rr = np.diff(points["r_peak"], prepend=np.nan)
    template = build_template(recording, points, rr, recording.fs)
    if not template.usable.any():
        return None
    onset = -machine["qrs"] / 2
    ms = [np.nan, np.nan, onset, -onset, np.nan, onset + machine["qt"] - MACHINE_QT_EXCESS_MS]
    positions = spatial.CENTRE + np.array(ms) * WORKING_FS / 1000
    return augment.MarkedBeat(*marks.network_input(template), positions, np.nan)


def _has_p(rhythm: str, beat: augment.MarkedBeat) -> float:
    if rhythm.startswith("sinus") or np.isfinite(beat.marks[0]):
        return 1
    return 0 if rhythm in WITHOUT_P else np.nan


def make_examples() -> Examples:
    """Return every patient's median beat and its variants."""
    beats = [("rdb", p.name, p.rhythm, marked_beat(p)) for p in read_rdb()]
    beats += [("chapman", m.name, m["rhythm"], machine_beat(r, m)) for r, m in read_chapman()]
    beats = [entry for entry in beats if entry[-1] is not None]
    n_examples = sum(N_VARIANTS[database] for database, *_ in beats)
    curves = np.empty((n_examples, spatial.N_FRAMES, spatial.N_CURVES), np.float16)
    targets = np.full((len(curves), training.N_TARGETS), np.nan, np.float32)
    rng, folds = np.random.default_rng(0), []
    for database, name, rhythm, beat in beats:
        for k in range(N_VARIANTS[database]):
            variant = augment.vary(beat, rng) if k else beat
            row, ms = len(folds), (variant.marks - spatial.CENTRE) * 1000 / WORKING_FS
            curves[row] = spatial.spatial_curves(variant.unmarked())
            targets[row, training.HAS_P] = _has_p(rhythm, beat)
            if database == "rdb":
                targets[row, training.MARKS] = ms
            else:
                targets[row, training.INTERVALS] = training.TO_INTERVALS @ np.nan_to_num(ms)
            folds.append(fold_of(database, name))
    return Examples(curves, targets, np.array(folds))


def train(examples: Examples, chosen: np.ndarray, path: Path) -> None:
    """Learn from the examples that a mask chooses, and save in the format of delineators."""
    rows = np.flatnonzero(chosen)
    members = [
        training.train(examples.curves, examples.targets, rows, N_STEPS, seed)
        for seed in range(N_NETWORKS)
    ]
    # Half precision is as much as inference keeps, and halves the file.
    parameters = {name: np.array([m[name] for m in members], np.float16) for name in members[0]}
    storage.write_model(path, storage.Saved("median beat", {}, parameters, 0))


def main() -> None:
    """Train on every patient, and on all but each fold's."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--folds", type=Path, help="the folder for the out-of-fold networks")
    folder, examples = parser.parse_args().folds, make_examples()
    train(examples, examples.folds >= 0, marks.SHIPPED)
    for fold in range(N_FOLDS) if folder else ():
        train(examples, examples.folds != fold, folder / f"median-beat-{fold}.npz")


if __name__ == "__main__":
    main()
