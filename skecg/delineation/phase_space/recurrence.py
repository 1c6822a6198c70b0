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
def _correlation(x: Signal, first: int, wave: Signal, energy: float, scratch: Signal) -> float:
    """Return a wave's best correlation with the signal near a place, or NaN beyond its ends."""
    if first < 2 + _JITTER or first + len(wave) + 2 + _JITTER > len(x):
        return np.nan
    best = -1.0
    for lag in range(-_JITTER, _JITTER + 1, _JITTER):
        norm, product = math.sqrt(energy * _shape(x, first + lag, scratch)), 0.0
        for i in range(len(wave)):
            product += wave[i] * scratch[i]
        best = max(best, product / norm)
    return best


@njit(cache=True, nogil=True)
def recurring_waves(
    x: Signal, beats: NDArray[np.int64], onsets: Signal, offsets: Signal, least: float
) -> Mask:
    """Tell which waves are like what lies at the same time before the neighbouring beats.

    The median wave of nine beats must have a mean correlation of ``least`` with its neighbours,
    and the wave itself half of that. Premature beats, which seldom have the usual P wave, are no
    witnesses. A wave with no neighbour to judge it is kept.
    """
    count, size = len(beats), 2 * _NEIGHBOURS + 1
    witness = np.ones(count, dtype=np.bool_)
    for k in range(1, count - 1):
        witness[k] = beats[k] - beats[k - 1] > 0.7 * (beats[k + 1] - beats[k])
    likeness = np.full(count, np.nan)
    wave, scratch = np.empty(_LONGEST), np.empty(_LONGEST)
    for k in range(count):
        if not (offsets[k] - onsets[k] >= 3 and 2 <= onsets[k] and offsets[k] + 2 <= len(x)):
            continue
        first, n = int(onsets[k]), min(int(offsets[k] - onsets[k]), _LONGEST)
        energy, total, seen = _shape(x, first, wave[:n]), 0.0, 0
        nearest = max(min(k - _NEIGHBOURS, count - size), 0)
        for j in range(nearest, min(nearest + size, count)):
            if j != k and witness[j]:
                r = _correlation(x, first + beats[j] - beats[k], wave[:n], energy, scratch[:n])
                if np.isfinite(r):
                    total, seen = total + r, seen + 1
        if seen:
            likeness[k] = max(total / seen, 0.0)

    keep = np.ones(count, dtype=np.bool_)
    for k in range(count):
        nearest, seen = max(min(k - _NEIGHBOURS, count - size), 0), 0
        for j in range(nearest, min(nearest + size, count)):
            if witness[j] and np.isfinite(likeness[j]):
                scratch[seen], seen = likeness[j], seen + 1
        if likeness[k] < least / 2 or (seen and ranked(scratch[:seen], seen // 2) < least):
            keep[k] = False
    return keep
