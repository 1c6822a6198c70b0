"""Tell P waves from fibrillation and noise: a P wave recurs at the same time before each QRS."""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Mask, Signal
from skecg.preprocessing.filters import moving_mean, ranked

_NEIGHBOURS = 4  # beats to either side
_JITTER = 2  # samples


@njit(cache=True, nogil=True, fastmath=True)
def _correlation(a: Signal, b: Signal) -> float:
    """Return the correlation of two stretches once each has lost its linear trend."""
    n = len(a)
    sum_a = sum_b = tilt_a = tilt_b = aa = bb = ab = 0.0
    for i in range(n):
        ramp = i - (n - 1) / 2
        sum_a, sum_b = sum_a + a[i], sum_b + b[i]
        tilt_a, tilt_b = tilt_a + ramp * a[i], tilt_b + ramp * b[i]
        aa, bb, ab = aa + a[i] * a[i], bb + b[i] * b[i], ab + a[i] * b[i]
    ramps = n * (n * n - 1) / 12
    aa -= sum_a * sum_a / n + tilt_a * tilt_a / ramps
    bb -= sum_b * sum_b / n + tilt_b * tilt_b / ramps
    ab -= sum_a * sum_b / n + tilt_a * tilt_b / ramps
    return ab / math.sqrt(max(aa, 1e-12) * max(bb, 1e-12))


@njit(cache=True, nogil=True)
def recurring_waves(
    x: Signal, beats: NDArray[np.int64], onsets: Signal, offsets: Signal, least: float
) -> Mask:
    """Tell which waves are like what lies at the same time before the neighbouring beats.

    The median wave of nine beats must have a mean correlation of ``least`` with its neighbours,
    and the wave itself half of that. More is asked where most RR intervals jump by over 8%, as in
    fibrillation. Premature beats, which seldom have the usual P wave, are no witnesses and must
    meet the whole bar themselves. A wave with no neighbour to judge it is kept.
    """
    count, size = len(beats), 2 * _NEIGHBOURS + 1
    witness = np.ones(count, dtype=np.bool_)
    for k in range(1, count - 1):
        witness[k] = beats[k] - beats[k - 1] > 0.7 * (beats[k + 1] - beats[k])
    likeness = np.full(count, np.nan)
    smooth = moving_mean(x, 2)
    for k in range(count):
        if not (offsets[k] - onsets[k] >= 3 and onsets[k] >= 0 and offsets[k] <= len(x)):
            continue
        wave, total, seen = smooth[int(onsets[k]) : int(offsets[k])], 0.0, 0
        nearest = max(min(k - _NEIGHBOURS, count - size), 0)
        for j in range(nearest, min(nearest + size, count)):
            first = int(onsets[k]) + beats[j] - beats[k]
            if j != k and witness[j] and _JITTER <= first <= len(x) - len(wave) - _JITTER:
                best = -1.0
                for start in (first - _JITTER, first, first + _JITTER):
                    best = max(best, _correlation(wave, smooth[start : start + len(wave)]))
                total, seen = total + best, seen + 1
        if seen:
            likeness[k] = max(total / seen, 0.0)

    keep, scratch = np.ones(count, dtype=np.bool_), np.empty(size)
    for k in range(count):
        nearest, seen, jumps = max(min(k - _NEIGHBOURS, count - size), 0), 0, 0
        for j in range(nearest, min(nearest + size, count)):
            if 0 < j < count - 1:
                span = beats[j + 1] - beats[j - 1]
                jumps += abs(span - 2 * (beats[j] - beats[j - 1])) > 0.04 * span
            if witness[j] and np.isfinite(likeness[j]):
                scratch[seen], seen = likeness[j], seen + 1
        needed = least**0.6 if jumps > _NEIGHBOURS else least
        own = least / 2 if witness[k] else needed
        if likeness[k] < own or (seen and ranked(scratch[:seen], seen // 2) < needed):
            keep[k] = False
    return keep
