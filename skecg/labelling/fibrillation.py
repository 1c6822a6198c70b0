"""Describe the signal between the complexes, in which AF and flutter show their waves."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Records
from skecg.labelling.atrial import QRS_AFTER, QRS_BEFORE
from skecg.labelling.templates import QRS, AlignedBeats, part_of
from skecg.labelling.trace import TRACE_FS, to_samples
from skecg.labelling.ventricular import polarity
from skecg.preprocessing.jit import ALLOCATING

# Flutter waves repeat every 160 to 340 ms, and those of AF sooner and less exactly.
_LAGS = np.array([to_samples(ms) for ms in range(16, 353, 16)])
_SHORTEST_FLUTTER_LAG = to_samples(160)
_AUTOCORRELATION_REACH = 4  # beats
_LONGEST_INTERVAL = int(1.5 * TRACE_FS)  # that is correlated, in samples
# The slopes of the mean beat are compressed beyond 1/30 of the size of its QRS.
_SLOPE_SAMPLES, _SLOPE_GAIN = to_samples(24), 30


def describe_fibrillation(
    trace: Floats32, residual: Floats32, beats: AlignedBeats, features: Records
) -> None:
    """Write the periodicity of the signal between the complexes, and the shape of its mean.

    Flutter that is conducted at a fixed ratio is part of the dominant beat and is cancelled with
    it, so the trace is examined as well as the residual.
    """
    for name, signal in (("trace", trace), ("residual", residual)):
        measured = _autocorrelation(signal, beats.anchors, _LAGS)
        _describe_activity(*measured, beats.qrs_size, features[name])
    _describe_mean_beat(beats, features)


@njit(**ALLOCATING)
def _describe_activity(
    correlation: Floats32, power: Floats, evenness: Floats, qrs_size: Floats, activity: Records
) -> None:
    for k in range(len(activity)):
        beat, highest, lowest = activity[k], -np.inf, np.inf
        for j in range(len(_LAGS)):
            lowest = min(lowest, correlation[k, j])
            if _LAGS[j] >= _SHORTEST_FLUTTER_LAG:
                highest = max(highest, correlation[k, j])
        beat["power"] = math.log(power[k] + 1e-9) / 2 - qrs_size[k]
        beat["evenness"] = evenness[k]
        beat["periodicity"] = highest
        beat["trough"] = lowest
        for j in range(len(beat["lag"])):
            beat["lag"][j] = correlation[k, 2 * j]


@njit(**ALLOCATING)
def _describe_mean_beat(beats: AlignedBeats, features: Records) -> None:
    """Write the slopes of the mean beat near each one, as if its QRS pointed up and had size 1."""
    sign = np.sign(polarity(part_of(beats.overall, QRS)[0]))
    for k in range(len(features)):
        mean, slopes = beats.local[k], features[k]["mean_beat"]
        scale = sign * _SLOPE_GAIN * math.exp(-beats.qrs_size[k])
        for i in range(len(slopes)):
            slope = scale * (mean[(i + 1) * _SLOPE_SAMPLES] - mean[i * _SLOPE_SAMPLES])
            # This is asinh, less the care near 0 that makes the library's slower.
            slopes[i] = math.copysign(math.log(abs(slope) + math.sqrt(slope**2 + 1)), slope)


@njit(fastmath=True, **ALLOCATING)
def _autocorrelation(
    signal: Floats32, anchors: Floats, lags: np.ndarray
) -> tuple[Floats32, Floats, Floats]:
    """Return the autocorrelation of the slope around each beat, with the complexes left out.

    Also returns the slope's power in the interval before each beat, and its mean size over its
    RMS, which is low if the interval has an isoelectric stretch.
    """
    n, n_lags = len(anchors), len(lags)
    slope = np.zeros(len(signal) + lags[-1], np.float32)
    edges, power, evenness = np.empty((n, 2), np.int64), np.empty(n), np.empty(n)
    for k in range(n):
        stop = min(max(int(anchors[k]) - QRS_BEFORE, 2), len(signal) - 2)
        start = max(int(anchors[k - 1]) + QRS_AFTER if k else 0, stop - _LONGEST_INTERVAL, 2)
        edges[k, 0], edges[k, 1] = start, max(stop, start)
        squares = sizes = np.float32(1e-9)
        # Loops that count from 0 need no check for negative indices, and are vectorised.
        own, x = slope[start:stop], signal[start - 2 :]
        for i in range(len(own)):
            own[i] = x[i + 4] + x[i + 3] - x[i + 1] - x[i]
            squares += own[i] * own[i]
            sizes += abs(own[i])
        count = max(stop - start, 1)
        power[k], evenness[k] = squares / count, sizes / math.sqrt(squares * count)
        # Each interval counts alike, so that one artefact cannot rule its neighbours.
        scale = np.float32(1 / math.sqrt(power[k]))
        for i in range(len(own)):
            own[i] *= scale
    sums = np.zeros((n + 1, n_lags + 1))
    for k in range(n):
        own = slope[edges[k, 0] : edges[k, 1]]
        sums[k + 1, n_lags] = sums[k, n_lags] + len(own)
        for j in range(n_lags):
            later, total = slope[edges[k, 0] + lags[j] :], np.float32(0)
            for i in range(len(own)):
                total += own[i] * later[i]
            sums[k + 1, j] = sums[k, j] + total
    correlation = np.empty((n, n_lags), np.float32)
    for k in range(n):
        low, high = max(k - _AUTOCORRELATION_REACH, 0), min(k + _AUTOCORRELATION_REACH + 1, n)
        count = sums[high, n_lags] - sums[low, n_lags] + 1
        for j in range(n_lags):
            correlation[k, j] = (sums[high, j] - sums[low, j]) / count
    return correlation, power, evenness
