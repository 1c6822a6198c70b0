"""Cut a search interval into what the filter takes: a padded window, a prior and a variance.

Removing the median is the paper's section 2. The rest are our additions.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats

_MAX_LAG = 2  # samples by which two beats may be misaligned; chosen
_AVERAGE_GAIN = 0.15  # the share of each beat in the running average of ``likeness``; chosen


def remove_median(x: Floats) -> tuple[Floats, float]:
    """Return an interval less its median, and that median."""
    level = float(np.sort(x)[len(x) // 2])
    return x - level, level


@njit(cache=True, nogil=True)
def padded(y: Floats, start: int, length: int) -> Floats:
    """Return ``y[start : start + length]``, going on at the level of each end beyond it."""
    window, last = np.empty(length), len(y) - 1
    before = (y[0] + y[min(1, last)] + y[min(2, last)]) / 3
    after = (y[last] + y[max(last - 1, 0)] + y[max(last - 2, 0)]) / 3
    for i in range(length):
        window[i] = before if start + i < 0 else after if start + i > last else y[start + i]
    return window


@njit(cache=True, nogil=True)
def location_prior(first: int, count: int, median: float, spread: float) -> Floats:
    """Return the prior of ``count`` successive delays from the QRS onset.

    The logarithm of the delay follows Student's t with 3 degrees of freedom.
    """
    prior, total = np.empty(count), 0.0
    for j in range(count):
        delay = max(abs(first + j), 1)
        prior[j] = 1 / (delay * (3 + (math.log(delay / median) / spread) ** 2) ** 2)
        total += prior[j]
    for j in range(count):
        prior[j] /= total
    return prior


@njit(cache=True, nogil=True, fastmath=True)
def change(y: Floats, at: int, old: Floats, old_at: int, basis: Floats) -> float:
    """Estimate σw² as half the mean squared difference of two beats' coefficients.

    Only noise in the span of the basis misleads the filter, and that is what this measures.
    """
    width = basis.shape[1]
    then, least = padded(old, old_at - width // 2, width), np.inf
    for lag in (-_MAX_LAG, 0, _MAX_LAG):
        now, total = padded(y, at + lag - width // 2, width), 0.0
        for g in range(len(basis)):
            difference = 0.0
            for i in range(width):
                difference += basis[g, i] * (now[i] - then[i])
            total += difference * difference
        least = min(least, total)
    return least / (2 * len(basis))


@njit(cache=True, nogil=True, fastmath=True)
def fit_window(y: Floats, waveform: Floats, j: int, polynomial: Floats) -> Floats:
    """Return the waveform at location ``j`` plus the polynomial that best fits the rest."""
    fit = np.zeros(len(y))
    for i in range(len(waveform)):
        fit[j + i] = waveform[i]
    for d in range(polynomial.shape[1]):
        weight = 0.0
        for i in range(len(y)):
            weight += polynomial[i, d] * (y[i] - fit[i])
        for i in range(len(y)):
            fit[i] += weight * polynomial[i, d]
    return fit


@njit(cache=True, nogil=True)
def subtract(y: Floats, wave: Floats, start: int, before: float, after: float) -> None:
    """Subtract a wave, less the line from ``before`` to ``after``, from ``y[start:]``."""
    for i in range(max(-start, 0), min(len(wave), len(y) - start)):
        y[start + i] -= wave[i] - before - (after - before) * i / max(len(wave) - 1, 1)


@njit(cache=True, nogil=True, fastmath=True)
def likeness(y: Floats, at: int, basis: Floats, average: Floats) -> float:
    """Return the cosine between a window's coefficients and a running average, and update that."""
    window = padded(y, at - basis.shape[1] // 2, basis.shape[1])
    own, energy, usual, product = np.zeros(len(basis)), 1e-30, 1e-30, 0.0
    for g in range(len(basis)):
        for i in range(len(window)):
            own[g] += basis[g, i] * window[i]
        energy += own[g] ** 2
        usual += average[g] ** 2
        product += own[g] * average[g]
    for g in range(len(basis)):  # each beat counts alike, however large
        average[g] += _AVERAGE_GAIN * (own[g] / math.sqrt(energy) - average[g])
    return product / math.sqrt(energy * usual)
