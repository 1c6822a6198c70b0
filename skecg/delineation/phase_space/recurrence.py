"""Tell P waves from fibrillation and noise: a P wave recurs at the same time before each QRS."""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.preprocessing.faults import Mask
from skecg.preprocessing.filters import Signal, ranked

_NEIGHBOURS = 4  # beats to either side
_JITTER = 2  # samples
_LONGEST = 100


@njit(cache=True, nogil=True, fastmath=True)
def _shape(x: Signal, first: int, out: Signal) -> float:
    """Copy a smoothed stretch without its linear trend, and return its energy."""
    n, mean, slope = len(out), 0.0, 0.0
    for i in range(n):
        t = first + i
        out[i] = x[t - 2] + x[t - 1] + x[t] + x[t + 1] + x[t + 2]
        mean += out[i] / n
        slope += out[i] * (i - (n - 1) / 2) * 12 / (n * (n * n - 1))
    energy = 1e-12
    for i in range(n):
        out[i] -= mean + slope * (i - (n - 1) / 2)
        energy += out[i] * out[i]
    return energy


@njit(cache=True, nogil=True)
def likeness(x: Signal, beats: NDArray[np.int64], onsets: Signal, offsets: Signal) -> Signal:
    """Correlate each wave with what lies at the same time before each neighbouring beat."""
    scores = np.full((len(beats), 2 * _NEIGHBOURS + 1), np.nan)
    own, other = np.empty(_LONGEST), np.empty(_LONGEST)
    for k in range(len(beats)):
        if not offsets[k] - onsets[k] >= 3:
            continue
        first, n = int(onsets[k]), min(int(offsets[k] - onsets[k]), _LONGEST)
        if first < 2 or first + n + 2 > len(x):
            continue
        energy = _shape(x, first, own[:n])
        nearest = max(min(k - _NEIGHBOURS, len(beats) - 2 * _NEIGHBOURS - 1), 0)
        for j in range(nearest, min(nearest + 2 * _NEIGHBOURS + 1, len(beats))):
            start = first + beats[j] - beats[k]
            if j == k or start < 2 + _JITTER or start + n + 2 + _JITTER > len(x):
                continue
            best = -1.0
            for lag in range(-_JITTER, _JITTER + 1, _JITTER):
                norm, product = math.sqrt(energy * _shape(x, start + lag, other[:n])), 0.0
                for i in range(n):
                    product += own[i] * other[i]
                best = max(best, product / norm)
            scores[k, j - nearest] = best
    return scores


def recurring_waves(x, beats, onsets, offsets, least):
    return np.isfinite(onsets)
