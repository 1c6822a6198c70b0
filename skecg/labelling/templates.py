"""Find a patient's dominant beat, align every beat with it, and compare windows of beats."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32
from skecg.labelling.trace import cut_windows, to_samples

# A beat's window, and its parts, in samples of the trace.
BEFORE, AFTER = to_samples(416), to_samples(480)
QRS = slice(BEFORE - to_samples(96), BEFORE + to_samples(128))
ST_T = slice(BEFORE + to_samples(80), BEFORE + to_samples(360))
P = slice(BEFORE - to_samples(296), BEFORE - to_samples(56))

# An R peak may jump between an R and an S of equal size, which lie up to this far apart.
_MAX_SHIFT = to_samples(56)
_MAX_REFERENCES = 128
# At this distance from a beat, another counts 1/e as much as an identical one.
_ALIKE = 0.06
# The local template forgets with this many dominant beats as its time constant.
_MEMORY_BEATS = 8.0
# The weight, in beats, of the overall template in the local one.
_PRIOR_BEATS = 0.3


class Comparison(NamedTuple):
    """How each window ``x`` compares with its counterpart ``m``, both without their trend."""

    #: ``log(1 - correlation)``, which ignores size.
    unlikeness: Floats
    #: ``log(|x - m|^2 / (|x|^2 + |m|^2))``.
    distance: Floats
    #: ``log(|x| / |m|)``.
    size: Floats


class AlignedBeats(NamedTuple):
    """The beats of a stretch, set against its dominant beat."""

    #: Positions in the trace at which each beat fits the dominant one best.
    anchors: Floats
    #: (n_beats, BEFORE + AFTER), as is ``local``.
    windows: Floats32
    #: The mean of the dominant beats near each beat, without that beat itself.
    local: Floats32
    #: (1, BEFORE + AFTER): the mean of all the dominant beats.
    overall: Floats32
    #: From 0 to 1: how much each beat's QRS is like the dominant one.
    membership: Floats


def align_beats(trace: Floats32, r_peaks: Floats, normality: Floats) -> AlignedBeats:
    """Find the dominant beat: the commonest shape when each counts by its ``normality``."""
    references = reference_beats(len(r_peaks))
    complexes = cut_windows(trace, r_peaks[references] + QRS.start - BEFORE, QRS.stop - QRS.start)
    shapes = unit_shapes(complexes)
    votes = affinity(shapes, shapes) * (normality[references] * _sharpness(shapes))
    dominant = (votes[votes.sum(axis=1).argmax()] @ shapes).astype(np.float32)
    dominant /= np.linalg.norm(dominant) + 1e-12

    shifts, correlation = best_fits(trace, r_peaks + QRS.start - BEFORE, dominant)
    # A beat of another shape has no best fit, and stays where the delineator put it.
    anchors = r_peaks + np.where(correlation > 0.7, shifts, 0)
    windows = cut_windows(trace, anchors - BEFORE, BEFORE + AFTER)
    # In a noisy lead ordinary beats differ too, so the limit widens with them.
    limit = _ALIKE + 1 - np.sort(correlation)[int(0.75 * len(correlation))]
    membership = np.exp(-np.square((1 - correlation) / (1.5 * limit)))
    weights = (membership * normality + 1e-6).astype(np.float32)
    overall = weighted_mean(windows, weights)
    return AlignedBeats(
        anchors, windows, local_means(windows, weights, overall), overall, membership
    )


def best_fits(trace: Floats32, starts: Floats, shape: Floats32) -> tuple[Floats, Floats]:
    """Return how far from each start a unit shape fits the trace best, and the correlation."""
    return _best_shifts(cut_windows(trace, starts - _MAX_SHIFT, len(shape) + 2 * _MAX_SHIFT), shape)


def reference_beats(n_beats: int) -> np.ndarray:
    """Choose beats from all over a stretch, in neighbouring pairs so that bigeminy shows both."""
    if n_beats <= _MAX_REFERENCES:
        return np.arange(n_beats)
    firsts = np.arange(_MAX_REFERENCES // 2) * (n_beats - 1) // (_MAX_REFERENCES // 2)
    return (firsts[:, None] + np.arange(2)).ravel()


def affinity(shapes: Floats32, others: Floats32, alike: float = _ALIKE) -> Floats32:
    """Return a matrix that is 1 for identical shapes, and falls to 0 for different ones."""
    exponents = shapes @ others.T
    _to_exponents(exponents.ravel(), np.float32(1 / alike))
    return np.exp(exponents, out=exponents)


@njit(cache=True, nogil=True, fastmath=True)
def _to_exponents(correlations: Floats32, steepness: np.float32) -> None:
    """Work in place and in one pass. The floor keeps slow subnormal numbers out of the result."""
    for i in range(len(correlations)):
        correlations[i] = max((correlations[i] - np.float32(1)) * steepness, np.float32(-30))


def weighted_mean(windows: Floats32, weights: np.ndarray) -> Floats32:
    """Return the mean window, of shape (1, size)."""
    return (weights / weights.sum()).astype(np.float32)[None] @ windows


def _sharpness(shapes: Floats32) -> Floats32:
    """Return a weight that favours narrow complexes: their slopes' share of the energy."""
    return np.square(shapes[:, 1:] - shapes[:, :-1]).sum(axis=1) + 1e-6


@njit(cache=True, nogil=True, fastmath=True)
def unit_shapes(windows: Floats32) -> Floats32:
    """Remove each window's least-squares line, and scale what remains to length 1."""
    shapes = detrended(windows)
    for k in range(len(shapes)):
        scale = np.float32(1 / math.sqrt(_dot(shapes[k], shapes[k]) + 1e-12))
        for i in range(shapes.shape[1]):
            shapes[k, i] *= scale
    return shapes


@njit(cache=True, nogil=True, fastmath=True)
def detrended(windows: Floats32) -> Floats32:
    """Remove each window's least-squares line."""
    n, size = windows.shape
    result, middle = np.empty((n, size), np.float32), np.float32((size - 1) / 2)
    for k in range(n):
        mean = slope = np.float32(0)
        for i in range(size):
            mean += windows[k, i]
            slope += windows[k, i] * (np.float32(i) - middle)
        mean, slope = np.float32(mean / size), np.float32(slope * 12 / (size**3 - size))
        for i in range(size):
            result[k, i] = windows[k, i] - mean - slope * (np.float32(i) - middle)
    return result


@njit(cache=True, nogil=True, fastmath=True)
def _dot(a: Floats32, b: Floats32) -> np.float32:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


def part_of(windows: Floats32, part: slice) -> Floats32:
    """Return one part of each window, without its trend."""
    return detrended(np.ascontiguousarray(windows[:, part]))


def compare(windows: Floats32, others: Floats32, lag: int = 0) -> Comparison:
    """Compare window ``k`` with ``others[k - lag]``, or with the only one. NaN if there is none."""
    return Comparison(*np.log(_compare(windows, others, lag)))


@njit(cache=True, nogil=True)
def _compare(windows: Floats32, others: Floats32, lag: int) -> Floats:
    result = np.empty((3, len(windows)))
    for k in range(len(windows)):
        if k < lag:
            result[0, k] = result[1, k] = result[2, k] = np.nan
            continue
        x, m = windows[k], others[min(k - lag, len(others) - 1)]
        xx, mm, xm = _dot(x, x) + 1e-9, _dot(m, m) + 1e-9, _dot(x, m)
        # The constants keep differences that no lead could show from counting.
        result[0, k] = 1.003 - xm / math.sqrt(xx * mm)
        result[1, k] = 1.003 - 2 * xm / (xx + mm)
        result[2, k] = math.sqrt(xx / mm)
    return result


@njit(cache=True, nogil=True, fastmath=True)
def _best_shifts(around: Floats32, dominant: Floats32) -> tuple[Floats, Floats]:
    """Return the shift, between samples, of each beat's highest correlation, and that value."""
    n, size, n_lags = len(around), len(dominant), 2 * _MAX_SHIFT + 1
    shifts, best, scores = np.empty(n), np.empty(n), np.empty(n_lags)
    middle, ramp_energy = (size - 1) / 2, (size**3 - size) / 12
    for k in range(n):
        x, top = around[k], 0
        # The window's mean and slope do not count in its energy. Their sums slide along with it.
        total = moment = squares = 0.0
        for i in range(size):
            total += x[i]
            moment += x[i] * (i - middle)
            squares += np.float64(x[i]) ** 2
        for lag in range(n_lags):
            if lag:
                old, new = np.float64(x[lag - 1]), np.float64(x[lag + size - 1])
                moment += old * (middle + 1) + new * middle - total
                total += new - old
                squares += new * new - old * old
            energy = squares - total * total / size - moment * moment / ramp_energy
            scores[lag] = _dot(x[lag : lag + size], dominant) / math.sqrt(max(energy, 1e-9))
            top = lag if scores[lag] > scores[top] else top
        shifts[k], best[k] = top - _MAX_SHIFT, scores[top]
        if 0 < top < n_lags - 1:  # the vertex of the parabola through three scores
            tilt = scores[top + 1] - scores[top - 1]
            offset = tilt / (2 * (2 * scores[top] - scores[top - 1] - scores[top + 1]) + 1e-9)
            shifts[k] += offset
            best[k] += offset * tilt / 4
        best[k] = min(best[k], 1.0)
    return shifts, best


@njit(cache=True, nogil=True, fastmath=True)
def local_means(windows: Floats32, weights: Floats32, overall: Floats32) -> Floats32:
    """Return for each beat the weighted mean of the others, the nearest counting most."""
    n, size = windows.shape
    means, totals = np.empty((n, size), np.float32), np.empty(n, np.float32)
    for k in range(n):
        totals[k] = _PRIOR_BEATS
        for i in range(size):
            means[k, i] = np.float32(_PRIOR_BEATS) * overall[0, i]
    for first, direction in ((0, 1), (n - 1, -1)):
        running, total = np.zeros(size, np.float32), np.float32(0)
        for k in range(first, first + direction * n, direction):
            kept = np.float32(1 - weights[k] / _MEMORY_BEATS)
            totals[k] += total
            total = kept * total + weights[k]
            for i in range(size):
                means[k, i] += running[i]
                running[i] = kept * running[i] + weights[k] * windows[k, i]
    for k in range(n):
        scale = np.float32(1) / totals[k]
        for i in range(size):
            means[k, i] *= scale
    return means
