"""Gather what the delineator found of each beat, and describe it."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices, Mask, Records
from skecg.engine.tables import Delineation
from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.fiducials.intervals import follows_directly
from skecg.labelling.series import NOISE_REACH, overall_quantile, running_median, value_at
from skecg.points import Points, touches
from skecg.preprocessing.jit import ALLOCATING
from skecg.recording import Recording

_POSITIONS = ("p_on", "p_peak", "p_off", "qrs_on", "r_peak", "qrs_off", "t_peak")
_SCORES = ("p_confidence", "qrs_confidence", "t_confidence", "quality")
# ``follows`` is 1 if the time since the beat before is a true RR interval, and ``lone_p`` counts
# the P waves without a QRS since then.
_MARKS = np.dtype([(name, float) for name in (*_POSITIONS, *_SCORES, "follows", "lone_p")])
# A beat that is this much early, in log RR, counts 1/e as much in the choice of the dominant one.
_EARLY = 0.2


class Beats(NamedTuple):
    """What the labeller reads from a table."""

    #: The table's rows that are beats. The others are P waves without a QRS.
    rows: Indices
    #: One record for each of those rows, with NaN for what the table lacks.
    marks: Records
    #: The P peak of every row.
    p_peaks: Floats
    recording: Recording
    #: The lead that was delineated, or None for all.
    lead: int | None
    #: The rate at which the recording would look like a person's.
    fs: float


def read_beats(table: FiducialTable) -> Beats:
    """Return the beats of a table, which may have been filtered."""
    columns = table.to_points() | {
        name: to_floats(table[name]) for name in _SCORES if name in table
    }
    rows = np.flatnonzero(np.isfinite(columns["r_peak"]))
    recording = _checked_recording(table.recording, columns["r_peak"][rows])
    marks = _gather(columns, rows, follows_directly(table, columns["r_peak"])[rows[1:]])
    lead = None if table.lead is None else recording.lead_index(table.lead)
    return Beats(rows, marks, columns["p_peak"], recording, lead, table.fs / table.speed)


def found_beats(found: Delineation, recording: Recording) -> Beats:
    """Return what :func:`read_beats` would for a delineation's table, without building that."""
    [rows] = np.isfinite(found.columns["r_peak"]).nonzero()
    r_peak = found.columns["r_peak"][rows]
    gaps = np.array([(gap.start, gap.stop) for gap in found.gaps], np.int64)
    marks = _gather(found.columns, rows, ~touches(gaps, r_peak[:-1], r_peak[1:]))
    fs = recording.fs / found.speed
    return Beats(rows, marks, found.columns["p_peak"], recording, found.lead, fs)


def _checked_recording(recording: Recording | None, r_peak: Floats) -> Recording:
    if recording is None:
        raise ValueError(
            "Labelling needs the signal, and this table has none. Label the table that the "
            "delineator returned, or set table.recording to its Recording."
        )
    if (r_peak[1:] < r_peak[:-1]).any():
        raise ValueError("The beats are not in time order: sort the table by r_peak.")
    if len(r_peak) and (r_peak[0] < 0 or r_peak[-1] >= recording.n_times):
        raise ValueError(
            f"The beats run from sample {r_peak[0]:.0f} to {r_peak[-1]:.0f}, but the recording "
            f"has {recording.n_times} samples: is it this table's recording?"
        )
    return recording


def _gather(columns: Points, rows: Indices, unbroken: Mask) -> Records:
    """Return the marks. ``unbroken`` tells for each beat but the first that none was missed."""
    marks = np.empty(len(rows), _MARKS)
    for name in (*_POSITIONS, *_SCORES):
        marks[name] = columns[name][rows] if name in columns else np.nan
    _link(marks, rows, unbroken)
    return marks


@njit(**ALLOCATING)
def _link(marks: Records, rows: Indices, unbroken: Mask) -> None:
    """Write the fields that relate each beat to the one before."""
    for k in range(len(marks)):
        beat = marks[k]
        beat["follows"] = k > 0 and unbroken[k - 1] and beat["r_peak"] > marks[k - 1]["r_peak"]
        beat["lone_p"] = rows[k] - rows[k - 1] - 1 if k else np.nan


@njit(**ALLOCATING)
def normality(marks: Records, early: Floats) -> Floats:
    """Return weights that are 1 for a beat that is on time and has a P wave, and else lower."""
    weights = np.empty(len(marks))
    for k in range(len(marks)):
        weights[k] = math.exp(early[k] / _EARLY) / (2 if math.isnan(marks[k]["p_peak"]) else 1)
    return weights


@njit(**ALLOCATING)
def describe_marks(marks: Records, membership: Floats, fs: float, features: Records) -> None:
    """Write what the delineator found: the P wave, PR, the width of the QRS and confidences."""
    n = len(marks)
    pr, width, dominant_pr, dominant_width = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for k in range(n):
        found, is_dominant = marks[k], membership[k] > 0.5
        pr[k] = (found["r_peak"] - found["p_peak"]) / fs
        width[k] = math.log(np.maximum(found["qrs_off"] - found["qrs_on"], 1.0) / fs)
        dominant_pr[k], dominant_width[k] = (pr[k], width[k]) if is_dominant else (np.nan, np.nan)
    usual_pr = running_median(dominant_pr, NOISE_REACH)
    usual_width = overall_quantile(dominant_width, 0.5)
    for k in range(len(marks)):
        beat, found, pr_change = features[k]["marked"], marks[k], pr[k] - usual_pr[k]
        features[k]["quality"] = found["quality"]
        beat["p"] = 0.5 - math.isnan(found["p_peak"])
        beat["t"] = 0.5 - math.isnan(found["t_peak"])
        beat["lone_p"] = np.minimum(found["lone_p"], 2.0)
        beat["pr"] = pr[k]
        beat["pr_change"] = math.asinh(pr_change / 0.01)
        beat["pr_change_size"] = math.log(abs(pr_change) + 0.004)
        beat["pr_step"] = math.log(abs(value_at(pr, k + 1) - pr[k]) + 0.004)
        beat["p_width"] = math.log(np.maximum(found["p_off"] - found["p_on"], 1.0) / fs)
        beat["qrs_width"] = width[k]
        beat["qrs_excess_width"] = width[k] - usual_width
        beat["p_confidence"] = found["p_confidence"]
        beat["qrs_confidence"] = found["qrs_confidence"]
        beat["t_confidence"] = found["t_confidence"]
