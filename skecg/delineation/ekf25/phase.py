"""Our addition: from R peaks to groups of like beats, their phase and their mean beat.

An *offset* is a time from the R peak in a group's typical beat. Times the group's angular velocity
it is the paper's phase.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Indices, Signal
from skecg.delineation.ekf25.model import MS
from skecg.preprocessing import Lead

#: The offsets of a mean beat, chosen to hold the longest PR and QT that can be found.
OFFSETS: Signal = np.arange(-448 * MS, 764 * MS)
_BLOCK = 48  # beats that share a mean beat; chosen to average out noise within about a minute
_HALF_QRS = round(88 * MS)  # chosen to hold a wide complex
_LARGEST_LAG = round(32 * MS)  # chosen, as a detector may mark either deflection of a QRS
_LEAST_LIKENESS = 0.8  # of a QRS to its group's, where 1 is identical; tuned
_NEIGHBOURS_QRS = 80 * MS  # chosen: what lies this near another R peak is that beat's
_LONE_RR = 880 * MS  # chosen: a resting rate, for a beat that has no neighbour
_QT_EXPONENT = 0.15  # tuned; QT follows one RR far less than it follows a lasting change of rate
_LARGEST_RR_RATIO = 2.0  # chosen, so that a pause does not stretch T without limit


class Intervals(NamedTuple):
    """Something about the intervals on the two sides of an R peak."""

    before: Any
    after: Any

    def at(self, times: Signal) -> Signal:
        """Return the value that holds at times from the R peak. Beats are the last axis."""
        return np.where(times > 0, self.after, self.before)


@dataclass
class Group:
    """Neighbouring beats of one shape, which one filter follows."""

    beats: Indices  # which of the lead's beats they are
    r: Indices  # where their phase is zero
    rr: Intervals  # of each
    typical_rr: Intervals  # the medians of those
    pace: Intervals  # the offset that each gains in a sample


def group_beats(x: Signal, r_peaks: Indices, omega: str) -> list[Group]:
    """Divide the beats into blocks, and each block by the shape of its QRS complexes."""
    intervals = np.maximum(np.diff(r_peaks), 1.0) if len(r_peaks) > 1 else np.array([_LONE_RR])
    rr = np.r_[np.median(intervals[:5]), intervals[: len(r_peaks) - 1], np.median(intervals[-5:])]
    padded = np.pad(x, _HALF_QRS + _LARGEST_LAG + 1, "edge")
    smooth = np.convolve(padded, [0.25, 0.5, 0.25], "valid")
    groups = []
    for block in np.array_split(np.arange(len(r_peaks)), max(round(len(r_peaks) / _BLOCK), 1)):
        labels, lags = _cluster(smooth, r_peaks[block])
        for label in range(labels.max(initial=-1) + 1):
            beats, shifts = block[labels == label], lags[labels == label]
            r = r_peaks[beats] + shifts - np.sort(shifts)[len(shifts) // 2]
            own = Intervals(before=rr[beats], after=rr[beats + 1])
            typical = Intervals(*np.sort(own)[:, (len(beats) - 1) // 2])
            pace = _pace(own, typical, omega)
            groups.append(Group(beats, np.clip(r, 0, len(x) - 1), own, typical, pace))
    return groups


def _pace(own: Intervals, typical: Intervals, omega: str) -> Intervals:
    """Stretch the beat with each interval, as the paper's phase does, or only T and a little."""
    linear = Intervals(before=typical.before / own.before, after=typical.after / own.after)
    if omega != "beat":
        return linear
    ratio = np.clip(linear.before, 1 / _LARGEST_RR_RATIO, _LARGEST_RR_RATIO)
    return Intervals(before=np.ones(len(ratio)), after=ratio**_QT_EXPONENT)


@njit(cache=True, nogil=True, fastmath=True)
def _cluster(padded: Signal, r_peaks: Indices) -> tuple[Indices, Indices]:
    """Give each beat to the group whose mean QRS it fits best, and the shift at which it does."""
    n, size = len(r_peaks), 2 * _HALF_QRS + 1
    labels, lags = np.zeros(n, dtype=np.int64), np.zeros(n, dtype=np.int64)
    means, counts, found = np.zeros((n, size)), np.zeros(n), 0
    windows = np.empty((2 * _LARGEST_LAG + 1, size))
    for k in range(n):
        best, labels[k] = _LEAST_LIKENESS, found
        for lag in range(len(windows)):
            level = 0.0
            for i in range(size):
                level += padded[r_peaks[k] + lag + i] / size
            for i in range(size):
                windows[lag, i] = padded[r_peaks[k] + lag + i] - level
            for label in range(found):
                product, energy = 0.0, 1e-12
                for i in range(size):
                    product += windows[lag, i] * means[label, i]
                    energy += windows[lag, i] ** 2 + means[label, i] ** 2
                # Like a correlation, but a different height lowers it too.
                if 2 * product / energy > best:
                    best, labels[k], lags[k] = 2 * product / energy, label, lag - _LARGEST_LAG
        label = labels[k]
        found = max(found, label + 1)
        counts[label] += 1
        aligned = windows[lags[k] + _LARGEST_LAG]
        for i in range(size):
            means[label, i] += (aligned[i] - means[label, i]) / counts[label]
    return labels, lags


def wrap_beats(x: Signal, lead: Lead, group: Group) -> Signal:
    """Return one row a beat and one column an offset, NaN in gaps and in a neighbour's QRS."""
    times = OFFSETS[:, None] / group.pace.at(OFFSETS[:, None])
    at = np.rint(group.r + times).astype(np.int64)
    known = (times > _NEIGHBOURS_QRS - group.rr.before) & (times < group.rr.after - _NEIGHBOURS_QRS)
    known &= (at >= 0) & (at < len(x))
    at = np.clip(at, 0, len(x) - 1)
    return np.ascontiguousarray(np.where(known & ~lead.hidden[at], x[at], np.nan).T)


def mean_beat(rows: Signal) -> Signal:
    """Average the middle half of each column, so that an artefact leaves no trace."""
    ordered, counts = np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0)
    rank, trim = np.arange(len(rows))[:, None], (counts + 1) // 4
    middle = (rank >= trim) & (rank < counts - trim)
    total = np.where(middle, ordered, 0).sum(axis=0)
    # Where under a third of the beats reach, their mean would not continue that of the rest.
    return np.where(3 * counts >= len(rows), total / np.maximum(middle.sum(axis=0), 1), np.nan)
