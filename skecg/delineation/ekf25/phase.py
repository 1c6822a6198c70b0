"""From R peaks to groups of like beats, their phase and their mean beat.

Times are in samples at 250 Hz. An *offset* is a time from the R peak in a group's typical beat;
times the group's angular velocity it is a phase.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numba import njit

from skecg.arrays import Indices, Signal
from skecg.preprocessing import Lead

#: The offsets of a mean beat, which hold the longest PR and QT that can be found.
OFFSETS: Signal = np.arange(-112.0, 191.0)
_BLOCK = 48  # beats that share a mean beat
_HALF, _LAGS = 22, 8
_ALIKE = 0.8
_LONE_RR = 220.0
_QT_EXPONENT = 0.15  # QT follows one RR far less than it follows a lasting change of rate


@dataclass
class Group:
    """Neighbouring beats of one shape, which one filter follows.

    Attributes
    ----------
    beats : ndarray of int of shape (n,)
        Which of the lead's beats they are.
    r : ndarray of int of shape (n,)
        Where their phase is zero.
    rr : ndarray of shape (2, n)
        The interval before and after each.
    typical_rr : ndarray of shape (2,)
        The medians of those.
    pace : ndarray of shape (2, n)
        Offset gained in a sample, before and after each R peak.
    """

    beats: Indices
    r: Indices
    rr: Signal
    typical_rr: Signal
    pace: Signal


def group_beats(x: Signal, r_peaks: Indices, omega: str) -> list[Group]:
    """Divide the beats into blocks, and each block by the shape of its QRS complexes."""
    intervals = np.maximum(np.diff(r_peaks), 1.0) if len(r_peaks) > 1 else np.array([_LONE_RR])
    ends = np.median(intervals[:5]), np.median(intervals[-5:])
    rr = np.r_[ends[0], intervals[: len(r_peaks) - 1], ends[1]]
    smooth = np.convolve(np.pad(x, _HALF + _LAGS + 1, "edge"), [0.25, 0.5, 0.25], "valid")
    groups = []
    for block in np.array_split(np.arange(len(r_peaks)), max(round(len(r_peaks) / _BLOCK), 1)):
        labels, lags = _cluster(smooth, r_peaks[block])
        for label in range(labels.max(initial=-1) + 1):
            beats, shifts = block[labels == label], lags[labels == label]
            r = r_peaks[beats] + shifts - np.sort(shifts)[len(shifts) // 2]
            own = np.array([rr[beats], rr[beats + 1]])
            typical = np.sort(own)[:, (len(beats) - 1) // 2]
            pace = typical[:, None] / own
            if omega == "beat":
                pace = np.array([np.ones(len(r)), np.clip(pace[0], 0.5, 2) ** _QT_EXPONENT])
            groups.append(Group(beats, np.clip(r, 0, len(x) - 1), own, typical, pace))
    return groups


@njit(cache=True, nogil=True, fastmath=True)
def _cluster(padded: Signal, r_peaks: Indices) -> tuple[Indices, Indices]:
    """Give each beat to the group whose mean QRS it fits best, and the shift at which it does."""
    n, size = len(r_peaks), 2 * _HALF + 1
    labels, lags = np.zeros(n, dtype=np.int64), np.zeros(n, dtype=np.int64)
    means, counts, found = np.zeros((n, size)), np.zeros(n), 0
    windows = np.empty((2 * _LAGS + 1, size))
    for k in range(n):
        best, labels[k] = _ALIKE, found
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
                    best, labels[k], lags[k] = 2 * product / energy, label, lag - _LAGS
        label = labels[k]
        found = max(found, label + 1)
        counts[label] += 1
        for i in range(size):
            means[label, i] += (windows[lags[k] + _LAGS, i] - means[label, i]) / counts[label]
    return labels, lags


def remove_baseline(x: Signal, groups: list[Group]) -> Signal:
    """Subtract a line through the PQ segments, so that every wave starts from zero."""
    times, levels = [], []
    offsets = np.arange(-44, -3)
    for group in groups:
        rows = x[np.maximum(group.r[:, None] + offsets, 0)]
        mean = rows.mean(axis=0)
        slopes = np.convolve(np.abs(np.diff(mean)), np.ones(6), "valid")
        # The flattest stretch, and of two alike the later, since the earlier may be the P peak.
        at = np.argmin(
            slopes
            + np.linspace(0.06, 0, len(slopes))
            + 0.5 * np.maximum(np.abs(mean[3:-3]) - 0.25, 0)
        )
        times.append(group.r + offsets[at + 3])
        levels.append(rows[:, at : at + 7].mean(axis=1))
    knots = np.concatenate(times)
    order = np.argsort(knots)
    return x - np.interp(np.arange(len(x)), knots[order], np.concatenate(levels)[order])


def wrap_beats(x: Signal, lead: Lead, group: Group) -> Signal:
    """Return one row a beat and one column an offset, NaN in gaps and in a neighbour's QRS."""
    times = OFFSETS / group.pace[(OFFSETS > 0).astype(int)].T
    at = np.rint(group.r[:, None] + times).astype(np.int64)
    known = (times > 20 - group.rr[0, :, None]) & (times < group.rr[1, :, None] - 20)
    known &= (at >= 0) & (at < len(x))
    at = np.clip(at, 0, len(x) - 1)
    return np.where(known & ~lead.hidden[at], x[at], np.nan)


def mean_beat(rows: Signal) -> Signal:
    """Average the middle half of each column, so that an artefact leaves no trace."""
    ordered, counts = np.sort(rows, axis=0), np.isfinite(rows).sum(axis=0)
    rank, trim = np.arange(len(rows))[:, None], (counts + 1) // 4
    middle = (rank >= trim) & (rank < counts - trim)
    total = np.where(middle, ordered, 0).sum(axis=0)
    # Where few beats reach, their mean would not continue that of the rest.
    return np.where(3 * counts >= len(rows), total / np.maximum(middle.sum(axis=0), 1), np.nan)
