"""Turn a fiducial table and its signal into one row of numbers a beat."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Floats32, Indices
from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.fiducials.intervals import follows_directly
from skecg.labelling import atrial, timing, ventricular
from skecg.labelling.series import following, median, previous, running_median
from skecg.labelling.templates import align_beats
from skecg.labelling.trace import TRACE_FS, read_trace
from skecg.leads import is_other
from skecg.points import POINTS, Points
from skecg.recording import Recording

#: With fewer beats than this there is no dominant beat and no rhythm to set a beat against.
MIN_BEATS = 5
# The dominant beat is found anew for each block of at most this length.
_BLOCK_S = 35 * 60.0
# A block also looks at this much of its neighbours, so that its ends are judged in context.
_OVERLAP_S = 45.0
# Beats further apart than this are no context for each other.
_BREAK_S = 10.0
_MARGIN_S = 2.0
# Leads whose ordinary beats differ from each other by less than this are all equally clear.
_CLEAN_DISTANCE = 0.02
_CONFIDENCES = ("p_confidence", "qrs_confidence", "t_confidence")
_SCORES = (*_CONFIDENCES, "quality")
#: The features that come from the delineator's waves rather than from the signal start with this.
MARKS_PREFIX = "marked_"


class Description(NamedTuple):
    """The features of the beats in one block of one lead."""

    #: The beats' rows in the table.
    rows: Indices
    #: The beats that this block answers for. The others are context.
    own: slice
    #: Numbers the runs of beats that no long break divides.
    runs: Indices
    names: tuple[str, ...]
    #: (n_features, n_beats), NaN where unknown.
    values: Floats32
    #: (n_beats, n_samples): each beat less the dominant one.
    departures: Floats32

    def feature(self, name: str) -> Floats32:
        """Return one feature of every beat."""
        return self.values[self.names.index(name)]

    def usual_distance(self) -> np.ndarray:
        """Return the log distance of the ordinary beats near each one from the dominant beat."""
        return self.feature("qrs_distance") - self.feature("qrs_excess_distance")

    def clarity(self) -> Floats32:
        """Return how well the lead shows each beat: from 1 if it is flat or all noise, to 40."""
        return 1 / (np.exp(self.usual_distance()) + _CLEAN_DISTANCE)


def human_fs(table: FiducialTable) -> float:
    """Return the rate at which the recording would look like a person's."""
    return table.fs / table.speed


def read_columns(table: FiducialTable) -> Points:
    """Return the points, and those of the delineator's scores that the table has, as floats."""
    return table.to_points() | {name: to_floats(table[name]) for name in _SCORES if name in table}


def describe(table: FiducialTable, points: Points) -> Iterator[list[Description]]:
    """Yield the features of a table's beats, with one description for each lead that it is of.

    They come block by block, so that a day needs little memory. ``points`` is as
    :func:`read_columns` returns it.
    """
    rows = np.flatnonzero(np.isfinite(points["r_peak"]))
    if len(rows) < MIN_BEATS:
        return
    fs = human_fs(table)
    unknown = np.full(len(points["r_peak"]), np.nan)
    beats = {name: points.get(name, unknown)[rows] for name in (*POINTS, *_SCORES)}
    r_peak = beats["r_peak"]
    recording = _checked_recording(table, r_peak)
    beats["lone_p"] = rows - previous(rows.astype(float)) - 1
    beats["rr"] = np.where(
        follows_directly(table, points["r_peak"])[rows], r_peak - previous(r_peak), 0
    )
    beats["rr"] = np.where(beats["rr"] > 0, beats["rr"] / fs, np.nan)
    n_blocks = math.ceil((r_peak[-1] - r_peak[0] + 1) / (_BLOCK_S * fs))
    edges = r_peak[0] + np.arange(n_blocks + 1) * ((r_peak[-1] + 1 - r_peak[0]) / n_blocks)
    for start, stop in pairwise(edges):
        limits = start - _OVERLAP_S * fs, start, stop, stop + _OVERLAP_S * fs
        low, first, last, high = np.searchsorted(r_peak, limits).tolist()
        if first < last and high - low >= MIN_BEATS:
            block = {name: values[low:high] for name, values in beats.items()}
            breaks = block["r_peak"] - previous(block["r_peak"]) > _BREAK_S * fs
            runs = np.cumsum(breaks, dtype=np.int64)
            own = slice(first - low, last - low)
            with np.errstate(invalid="ignore"):  # NaN stands for unknown throughout
                leads = [_features(recording, lead, block, fs) for lead in _leads(table, recording)]
            yield [Description(rows[low:high], own, runs, *lead) for lead in leads]


def _leads(table: FiducialTable, recording: Recording) -> list[int]:
    if table.lead is not None:
        return [recording.lead_index(table.lead)]
    ecg = [at for at, name in enumerate(recording.leads or ()) if not is_other(name)]
    return ecg or list(range(recording.n_leads))


def _checked_recording(table: FiducialTable, r_peak: Floats) -> Recording:
    if table.recording is None:
        raise ValueError(
            "Labelling needs the signal, and this table has none. Label the table that the "
            "delineator returned, or set table.recording to its Recording."
        )
    if (r_peak[1:] < r_peak[:-1]).any():
        raise ValueError("The beats are not in time order: sort the table by r_peak.")
    if r_peak[0] < 0 or r_peak[-1] >= table.recording.n_times:
        raise ValueError(
            f"The beats run from sample {r_peak[0]:.0f} to {r_peak[-1]:.0f}, but the recording "
            f"has {table.recording.n_times} samples: is it this table's recording?"
        )
    return table.recording


def _features(
    recording: Recording, lead: int, beats: Points, fs: float
) -> tuple[tuple[str, ...], Floats32, Floats32]:
    """Return the names, values and departures of a :class:`Description`."""
    r_peak = beats["r_peak"]
    start = max(int(r_peak[0] - _MARGIN_S * fs), 0)
    stop = min(int(r_peak[-1] + _MARGIN_S * fs), recording.n_times)
    trace = read_trace(recording, lead, start, stop, fs)

    log_rr = np.log(beats["rr"])
    early = log_rr - timing.local_log_rr(log_rr)
    early[np.isnan(early)] = 0
    has_p = np.isfinite(beats["p_peak"])
    normality = np.exp(5 * np.minimum(early, 0)) * (1 + has_p) / 2
    aligned = align_beats(trace, (r_peak - start) * (TRACE_FS / fs), normality)

    # Aligned beats give steadier intervals than peaks do.
    rr = np.maximum((aligned.anchors - previous(aligned.anchors)) / TRACE_FS, 0.05)
    features = timing.timing_features(np.where(np.isnan(log_rr), np.nan, np.log(rr)))
    residual = atrial.cancel_qrst(trace, aligned, np.exp(features["local_rr"]))
    features |= ventricular.qrs_features(aligned)
    traits = {name: features[name] for name in ("rr_to_slow", "rr_step", "next_rr_step")}
    p_waves = atrial.cut_p_waves(residual, aligned, features["rr_to_slow"])
    features |= atrial.p_features(p_waves, aligned, early, traits)
    traits |= {name: features[name] for name in ("p_excess_distance", "qrs_excess_distance")}
    features |= ventricular.twin_features(aligned, traits)
    features |= atrial.fibrillation_features(trace, residual, aligned)
    features["quality"] = beats["quality"]
    marks = _mark_features(beats, has_p, aligned.membership > 0.5, fs)
    features |= {MARKS_PREFIX + name: values for name, values in marks.items()}
    # Add further features at the end only: a saved network reads as many as it was trained on.
    features |= atrial.p_origin_features(residual, p_waves, aligned, traits)
    features |= timing.variability_features(features["rr_step"])
    values = np.array(list(features.values()), np.float32)
    return tuple(features), values, ventricular.departures(aligned)


def _mark_features(beats: Points, has_p: np.ndarray, dominant: np.ndarray, fs: float) -> Points:
    """Return what the delineator found: the P wave, PR, the width of the QRS and confidences."""
    pr = (beats["r_peak"] - beats["p_peak"]) / fs
    pr_change = pr - running_median(np.where(dominant, pr, np.nan), 16)
    width = np.log(np.maximum(beats["qrs_off"] - beats["qrs_on"], 1) / fs)
    p_width = np.log(np.maximum(beats["p_off"] - beats["p_on"], 1) / fs)
    return {
        "p": has_p - 0.5,
        "t": np.isfinite(beats["t_peak"]) - 0.5,
        "lone_p": np.minimum(beats["lone_p"], 2),
        "pr": pr,
        "pr_change": np.arcsinh(pr_change / 0.01),
        "pr_change_size": np.log(np.abs(pr_change) + 0.004),
        "pr_step": np.log(np.abs(following(pr) - pr) + 0.004),
        "p_width": p_width,
        "qrs_width": width,
        "qrs_excess_width": width - median(width[dominant]),
        **{name: beats[name] for name in _CONFIDENCES},
    }
