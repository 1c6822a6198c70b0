"""Find a patient's dominant beat, align every beat with it, and compare windows of beats."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices
from skecg.labelling.series import overall_quantile
from skecg.labelling.trace import cut_windows, to_samples
from skecg.preprocessing.jit import ALLOCATING, INLINED


class Part(NamedTuple):
    """The samples ``[start, stop)`` of a window. A kernel is compiled anew for each ``slice``."""

    start: int
    stop: int


# A beat's window, and its parts, in samples of the trace.
BEFORE, AFTER = to_samples(416), to_samples(480)
QRS = Part(BEFORE - to_samples(96), BEFORE + to_samples(128))
ST_T = Part(BEFORE + to_samples(80), BEFORE + to_samples(360))
P = Part(BEFORE - to_samples(296), BEFORE - to_samples(56))
#: Unlikeness is measured from a little above 1, so that what no lead could show does not count.
BEST_CORRELATION = 1.003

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
    """How a window ``x`` compares with another, ``m``, both without their trend."""

    #: ``log(1 - correlation)``, which ignores size.
    unlikeness: float
    #: ``log(|x - m|^2 / (|x|^2 + |m|^2))``.
    distance: float
    #: ``log(|x| / |m|)``.
    size: float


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
    #: The logarithm of the size of the QRS in ``local``.
    qrs_size: Floats
    #: The beats that all are compared with, where comparing every pair would take too long.
    references: Indices


@njit(**ALLOCATING)
def align_beats(trace: Floats32, r_peaks: Floats, normality: Floats) -> AlignedBeats:
    """Find the dominant beat: the commonest shape when each counts by its ``normality``."""
    n, references = len(r_peaks), _reference_beats(len(r_peaks))
    dominant = _commonest_shape(trace, r_peaks, normality, references)
    shifts, correlation = best_fits(trace, r_peaks, QRS, dominant)
    # In a noisy lead ordinary beats differ too, so the limit widens with them.
    limit = 1.5 * (_ALIKE + 1 - overall_quantile(correlation, 0.75))
    anchors, membership, qrs_size = np.empty(n), np.empty(n), np.empty(n)
    weights = np.empty(n, np.float32)
    for k in range(n):
        # A beat of another shape has no best fit, and stays where the delineator put it.
        anchors[k] = r_peaks[k] + (shifts[k] if correlation[k] > 0.7 else 0.0)
        membership[k] = math.exp(-(((1 - correlation[k]) / limit) ** 2))
        weights[k] = membership[k] * normality[k] + 1e-6
    windows = cut_windows(trace, anchors, -BEFORE, BEFORE + AFTER)
    overall = weighted_mean(windows, weights)
    local = local_means(windows, weights, overall)
    complexes = part_of(local, QRS)
    for k in range(n):
        qrs_size[k] = log_size(complexes[k])
    return AlignedBeats(anchors, windows, local, overall, membership, qrs_size, references)


@njit(inline="always", **ALLOCATING)
def best_fits(
    trace: Floats32, anchors: Floats, part: Part, shape: Floats32
) -> tuple[Floats, Floats]:
    """Return how far from one part of each beat a unit shape fits best, and the correlation."""
    offset, size = part.start - BEFORE - _MAX_SHIFT, len(shape) + 2 * _MAX_SHIFT
    return _best_shifts(cut_windows(trace, anchors, offset, size), shape)


@njit(**ALLOCATING)
def _reference_beats(n_beats: int) -> Indices:
    """Choose beats from all over a stretch, in neighbouring pairs so that bigeminy shows both."""
    references = np.empty(min(n_beats, _MAX_REFERENCES), np.int64)
    for j in range(len(references)):
        spread = (j // 2) * (n_beats - 1) // (_MAX_REFERENCES // 2) + j % 2
        references[j] = spread if n_beats > _MAX_REFERENCES else j
    return references


@njit(**INLINED)
def _commonest_shape(
    trace: Floats32, r_peaks: Floats, normality: Floats, references: Indices
) -> Floats32:
    """Return the mean unit shape of the complexes that are like the one with the most votes."""
    n = len(references)
    peaks = np.empty(n)
    for j in range(n):
        peaks[j] = r_peaks[references[j]]
    shapes = unit_shapes(cut_windows(trace, peaks, QRS.start - BEFORE, QRS.stop - QRS.start))
    votes, leader, most = np.empty((n, n), np.float32), 0, 0.0
    for j in range(n):
        _, slope, _ = energies(shapes[j])  # which favours narrow complexes
        for k in range(n):
            likeness = math.exp((dot(shapes[k], shapes[j]) - 1) / _ALIKE)
            votes[k, j] = likeness * normality[references[j]] * slope
    for k in range(n):
        total = 0.0
        for j in range(n):
            total += votes[k, j]
        if total > most:
            leader, most = k, total
    return unit_shapes(weighted_mean(shapes, votes[leader]))[0]


@njit(**ALLOCATING)
def weighted_mean(windows: Floats32, weights: Floats32) -> Floats32:
    """Return the mean window, of shape (1, size)."""
    mean, total = np.zeros((1, windows.shape[1]), np.float32), 1e-30
    for weight in weights:
        total += weight
    for k in range(len(windows)):
        share = np.float32(weights[k] / total)
        for i in range(windows.shape[1]):
            mean[0, i] += share * windows[k, i]
    return mean


@njit(**INLINED)
def unit_shapes(windows: Floats32) -> Floats32:
    """Remove each window's least-squares line, and scale what remains to length 1."""
    shapes = part_of(windows, Part(0, windows.shape[1]))
    for k in range(len(shapes)):
        scale = np.float32(1 / math.sqrt(dot(shapes[k], shapes[k]) + 1e-12))
        for i in range(shapes.shape[1]):
            shapes[k, i] *= scale
    return shapes


@njit(fastmath=True, **INLINED)
def part_of(windows: Floats32, part: Part) -> Floats32:
    """Return one part of each window, without its least-squares line."""
    n, size = len(windows), part.stop - part.start
    result, middle = np.empty((n, size), np.float32), np.float32((size - 1) / 2)
    for k in range(n):
        x, mean, slope = windows[k, part.start :], np.float32(0), np.float32(0)
        for i in range(size):
            mean += x[i]
            slope += x[i] * (np.float32(i) - middle)
        mean, slope = np.float32(mean / size), np.float32(slope * 12 / (size**3 - size))
        for i in range(size):
            result[k, i] = x[i] - mean - slope * (np.float32(i) - middle)
    return result


@njit(fastmath=True, **INLINED)
def dot(a: Floats32, b: Floats32) -> np.float32:
    """Return the inner product. numba's own needs scipy's BLAS, and is slower for short rows."""
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@njit(**INLINED)
def log_size(window: Floats32) -> float:
    """Return the logarithm of a window's length as a vector."""
    return math.log(dot(window, window) + 1e-6) / 2


@njit(**INLINED)
def energies(x: Floats32) -> tuple[float, float, float]:
    """Return the energy of a window, of its slope and of its bend. None is ever 0."""
    slope, bend = (x[1] - x[0]) ** 2 + 1e-6, 1e-6
    for i in range(len(x) - 2):
        before, after = x[i + 1] - x[i], x[i + 2] - x[i + 1]
        slope += after**2
        bend += (after - before) ** 2
    return float(dot(x, x)) + 1e-6, slope, bend


@njit(**INLINED)
def compare(x: Floats32, m: Floats32) -> Comparison:
    """Compare one window with another."""
    xx, mm, xm = dot(x, x) + 1e-9, dot(m, m) + 1e-9, dot(x, m)
    unlikeness = BEST_CORRELATION - xm / math.sqrt(xx * mm)
    distance = BEST_CORRELATION - 2 * xm / (xx + mm)
    return Comparison(math.log(unlikeness), math.log(distance), math.log(xx / mm) / 2)


@njit(**INLINED)
def distances_from_previous(windows: Floats32) -> Floats:
    """Return the n + 1 distances around n windows: NaN, from each to the next, and NaN."""
    distances = np.full(len(windows) + 1, np.nan)
    for k in range(1, len(windows)):
        distances[k] = compare(windows[k], windows[k - 1]).distance
    return distances


@njit(**INLINED)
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
            scores[lag] = dot(x[lag : lag + size], dominant) / math.sqrt(max(energy, 1e-9))
            top = lag if scores[lag] > scores[top] else top
        shifts[k], best[k] = top - _MAX_SHIFT, scores[top]
        if 0 < top < n_lags - 1:  # the vertex of the parabola through three scores
            tilt = scores[top + 1] - scores[top - 1]
            offset = tilt / (2 * (2 * scores[top] - scores[top - 1] - scores[top + 1]) + 1e-9)
            shifts[k] += offset
            best[k] += offset * tilt / 4
        best[k] = min(best[k], 1.0)
    return shifts, best


@njit(**ALLOCATING)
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
