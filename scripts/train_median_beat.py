"""Rebuild the shipped network that marks median beats, from RDB's cardiologists' marks.

python scripts/train_median_beat.py

SKECG_DATA names a folder that holds ``rdb``: WFDB records, ``records.csv`` with the columns record
and rhythm, and ``marks.csv`` with record, wave, on and off.
"""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import skecg
from skecg.engine import storage
from skecg.features.measurement import augment, marks, spatial, training
from skecg.features.measurement.template import build_template
from skecg.points import BOUNDARIES, Points
from skecg.preprocessing import WORKING_FS

N_VARIANTS = 20  # of each patient's beat, the first being the beat itself
N_STEPS = 4500
#: In RDB's tachycardias a P wave may be plain to see, yet unmarked. Only these rhythms have none.
WITHOUT_P = ("af", "flutter")
_LONGEST_PR_S = 0.6


class Patient(NamedTuple):
    """One record of RDB, with one row of ``points`` for each marked QRS."""

    name: str
    rhythm: str
    recording: skecg.Recording
    points: Points


class Examples(NamedTuple):
    """The network's inputs and targets, and whose beat each is."""

    curves: np.ndarray
    targets: np.ndarray
    names: np.ndarray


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


def make_examples(patients: list[Patient]) -> Examples:
    """Return every patient's median beat and its variants."""
    rng = np.random.default_rng(0)
    beats = [(patient, beat) for patient in patients if (beat := marked_beat(patient))]
    curves = np.empty((len(beats) * N_VARIANTS, spatial.N_FRAMES, spatial.N_CURVES), np.float16)
    targets, names = [], []
    for patient, beat in beats:
        is_sinus = patient.rhythm.startswith("sinus")
        has_p = 1 if is_sinus or np.isfinite(beat.marks[0]) else 0 if patient.rhythm in WITHOUT_P else np.nan
        for variant in (beat, *(augment.vary(beat, rng) for _ in range(N_VARIANTS - 1))):
            curves[len(names)] = spatial.spatial_curves(variant.beat, variant.known)
            targets.append([*(variant.marks - spatial.CENTRE) * 1000 / WORKING_FS, has_p])
            names.append(patient.name)
    return Examples(curves, np.array(targets, np.float32), np.array(names))


def train(examples: Examples, chosen: np.ndarray) -> storage.Parameters:
    """Learn from the examples that a mask chooses. The benchmark trains each fold this way too."""
    return training.train(examples.curves, examples.targets, np.flatnonzero(chosen), N_STEPS)


def save(parameters: storage.Parameters, path: Path = marks.SHIPPED) -> None:
    """Write the weights in the format of saved delineators."""
    storage.write_model(path, storage.Saved("median beat", {}, parameters, 0))


def main() -> None:
    """Learn from all of RDB, and save the weights inside the package."""
    examples = make_examples(list(read_rdb()))
    save(train(examples, np.ones(len(examples.names), dtype=bool)))


if __name__ == "__main__":
    main()
