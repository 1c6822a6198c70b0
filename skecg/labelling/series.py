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
    n, size, count = len(values), 2 * reach + 2, 0
    # The window is kept sorted from index 1 on, and filled up with infinity. Each step rewrites all
    # of it without a branch, which is quicker than finding a value's place.
    result, ordered, fewer = np.empty(n), np.full(size + 2, np.inf), np.full(size + 2, np.inf)
    ordered[0] = fewer[0] = -np.inf
    for k in range(-reach, n):
        old = values[k - reach - 1] if k > reach else np.nan
        new = values[k + reach] if k + reach < n else np.nan
        count += math.isnan(old) - math.isnan(new)
        old, new = np.inf if math.isnan(old) else old, np.inf if math.isnan(new) else new
        for i in range(size):
            here, above = ordered[i + 1], ordered[i + 2]
            fewer[i + 1] = here if here < old else above
        for i in range(size):
            below, here = fewer[i], fewer[i + 1]
            lower = here if here < new else new
            ordered[i + 1] = below if below > lower else lower
        if k >= 0:
            result[k] = ordered[1 + int(quantile * (count - 1) + 0.5)] if count else np.nan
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
