"""Let neighbouring beats settle a doubtful P wave.

In one beat, an f wave of atrial fibrillation can look just like a P wave, and a faint P wave like
nothing. But a P wave repeats before each QRS of a steady rhythm, and an f wave does not.
"""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Floats32, Signal
from skecg.engine.examples import P_FALL, P_RISE, PQ
from skecg.preprocessing.filters import ranked

_NEIGHBOURS = 6  # beats to each side
_WINDOW = (62, 6)  # samples before the QRS onset whose shape is compared
_REACH = 24  # frames before the QRS onset in which its P wave may lie
# The most log odds that neighbours can take or add, so that a plain case stays as it is.
_LIMITS = (-4.0, 3.2)
_FAINTEST, _PLAIN = 0.012, 0.05  # heights of a wave, as fractions of the QRS


@njit(cache=True, nogil=True)
def shape_agreement(x: Signal, onsets: NDArray[np.int64]) -> Signal:
    """Return the mean correlation of the slope before each QRS with that before its neighbours."""
    n, size = len(onsets), (_WINDOW[0] - _WINDOW[1]) // 2
    shapes = np.zeros((n, size))
    for k in range(n):
        first, mean, norm = onsets[k] - _WINDOW[0], 0.0, 1e-18
        for j in range(size):
            i = first + 2 * j
            if 4 <= i < len(x) - 4:
                for lag in range(1, 5):
                    shapes[k, j] += x[i + lag] - x[i - lag]
            mean += shapes[k, j] / size
        for j in range(size):
            norm += (shapes[k, j] - mean) ** 2
        for j in range(size):
            shapes[k, j] = (shapes[k, j] - mean) / np.sqrt(norm)
    agreement = np.zeros(n)
    for k in range(n):
        low, high = max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, n)
        for other in range(low, high):
            for j in range(size if other != k else 0):
                agreement[k] += shapes[k, j] * shapes[other, j]
        agreement[k] /= max(high - low - 1, 1)
    return agreement


@njit(cache=True, nogil=True)
def neighbours_log_odds(x: Signal, onsets: NDArray[np.int64]) -> Signal:
    """Return what the rhythm and the repeating shape add to each beat's log odds of a P wave."""
    n = len(onsets)
    log_odds = np.zeros(n)
    if n < 4:
        return log_odds
    agreement, log_rr = shape_agreement(x, onsets), np.zeros(n)
    for k in range(1, n):
        log_rr[k] = np.log(max(onsets[k] - onsets[k - 1], 1))
    scratch = np.empty(2 * _NEIGHBOURS + 1)
    for k in range(n):
        low, high = max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, n)
        usual = 0.0
        for j in range(low, high):
            usual += agreement[j] / (high - low)
        # RR is compared one and two beats back, because bigeminy and 3:2 block are orderly too.
        irregularity = 0.15
        for lag in (1, 2):
            count = 0
            for j in range(max(low, lag + 1), high):
                scratch[count] = abs(log_rr[j] - log_rr[j - lag])
                count += 1
            irregularity = min(irregularity, ranked(scratch[:count], count // 2))
        value = 1.5 + 4 * agreement[k] + 8 * usual - 60 * irregularity
        # A beat unlike the others, such as an ectopic one, gets no P wave from them.
        log_odds[k] = min(max(value, _LIMITS[0]), _LIMITS[1], max(8 * agreement[k], 0.0))
    return log_odds


@njit(cache=True, nogil=True)
def settle_p_waves(
    logits: Floats32,
    probabilities: Floats32,
    onsets: NDArray[np.int64],
    context: Signal,
    least: float,
) -> Signal:
    """Return each beat's probability of a P wave, and make the logits agree with the verdict.

    ``onsets`` are the QRS onsets in frames. An accepted wave's posteriors are scaled to peak near
    1, which conditions them on its being there; a bias added to all would widen it instead.
    """
    confidence = np.zeros(len(onsets))
    for k, onset in enumerate(onsets):
        first = max(onset - _REACH, onsets[k - 1] if k else 0, 0)
        seen = 1e-4
        for t in range(first, onset):
            seen = max(seen, probabilities[P_RISE, t] + probabilities[P_FALL, t])
        odds = seen / max(1 - seen, 1e-4) * np.exp(context[k])
        confidence[k] = odds / (1 + odds)
        for t in range(first, onset):
            shift = -20.0
            if confidence[k] >= least:
                old = probabilities[P_RISE, t] + probabilities[P_FALL, t] + probabilities[PQ, t]
                new = min(old * 0.95 / seen, 0.97)
                shift = np.log(new * (1 - old) / (old * (1 - new))) if new > old else 0.0
            for state in range(P_RISE, PQ + 1):
                logits[t, state] += shift
    return confidence


@njit(cache=True, nogil=True)
def _height(wave: Signal) -> float:
    """Return how far a lightly smoothed wave swings about the chord under it."""
    n, low, high = len(wave) - 3, 0.0, 0.0
    first, last = wave[0] + wave[1] + wave[2] + wave[3], wave[-1] + wave[-2] + wave[-3] + wave[-4]
    for i in range(n):
        level = wave[i] + wave[i + 1] + wave[i + 2] + wave[i + 3]
        level -= first + (last - first) * i / (n - 1)
        low, high = min(low, level), max(high, level)
    return (high - low) / 4


@njit(cache=True, nogil=True)
def is_visible(x: Signal, waves: Signal, onsets: Signal) -> NDArray[np.bool_]:
    """Tell which waves, given as rows of onsets, peaks and offsets, are really in the signal.

    Some annotated waves show only in another lead, so the network expects one even on a bare
    baseline. A faint wave must therefore also show in the mean of the beats around it.
    """
    visible = np.ones(len(onsets), dtype=np.bool_)
    for k in range(len(onsets)):
        on, peak, off = waves[0, k], waves[1, k], waves[2, k]
        # A wave that an end of the signal cuts is taken as symmetric.
        on, off = (
            on if np.isfinite(on) else 2 * peak - off,
            off if np.isfinite(off) else 2 * peak - on,
        )
        if np.isnan(on + off):
            continue
        start, stop = max(int(on) - 2, 0), min(int(off) + 3, len(x))
        if stop - start < 5:
            continue
        height = _height(x[start:stop])
        if height > _PLAIN:
            continue
        total, count = np.zeros(stop - start), 0
        for j in range(max(k - _NEIGHBOURS, 0), min(k + _NEIGHBOURS + 1, len(onsets))):
            first = start + onsets[j] - onsets[k] if j != k else start
            if 0 <= first <= len(x) - len(total):
                count += 1
                for i in range(len(total)):
                    total[i] += x[int(first) + i]
        visible[k] = height > _FAINTEST / 2 and _height(total) > _FAINTEST * count
    return visible
