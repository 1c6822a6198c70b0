"""Running summaries of a series with one value a beat, in which NaN is unknown."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats

#: How many beats to either side tell how noisy the lead is at a beat.
NOISE_REACH = 16


def previous(values: Floats) -> Floats:
    """Return each beat's predecessor's value."""
    shifted = np.empty(len(values))
    shifted[0], shifted[1:] = np.nan, values[:-1]
    return shifted


def following(values: Floats) -> Floats:
    """Return each beat's successor's value."""
    shifted = np.empty(len(values))
    shifted[-1], shifted[:-1] = np.nan, values[1:]
    return shifted


@njit(cache=True, nogil=True)
def running_quantile(values: Floats, reach: int, quantile: float) -> Floats:
    """Return a quantile of the known values within ``reach`` beats of each, or NaN."""
    n, count = len(values), 0
    result, ordered = np.empty(n), np.empty(2 * reach + 2)
    for k in range(-reach, n):
        if k + reach < n and not math.isnan(values[k + reach]):
            i = count
            while i > 0 and ordered[i - 1] > values[k + reach]:
                ordered[i] = ordered[i - 1]
                i -= 1
            ordered[i] = values[k + reach]
            count += 1
        if k > reach and not math.isnan(values[k - reach - 1]):
            count -= 1
            for i in range(count):
                ordered[i] = ordered[i + (ordered[i] >= values[k - reach - 1])]
        if k >= 0:
            result[k] = ordered[int(quantile * (count - 1) + 0.5)] if count else np.nan
    return result


def running_median(values: Floats, reach: int) -> Floats:
    """Return the median of the known values within ``reach`` beats of each, or NaN."""
    return running_quantile(values, reach, 0.5)


def ordinary_level(distances: Floats, reach: int = NOISE_REACH) -> Floats:
    """Return the distance of the ordinary beats near each one, even if most are ectopic."""
    return running_quantile(distances, reach, 0.3)


def median(values: Floats) -> float:
    """Return the (upper) median of the known values, or NaN, sooner than numpy's function does."""
    known = np.sort(values[values == values])
    return float(known[len(known) // 2]) if len(known) else math.nan
