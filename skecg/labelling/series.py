"""Running summaries of a series with one value a beat, in which NaN is unknown."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32
from skecg.preprocessing.jit import ALLOCATING

#: How many beats to either side tell how noisy the lead is at a beat.
NOISE_REACH = 16


@njit(**ALLOCATING)
def value_at(values: Floats, k: int) -> float:
    """Return the value of beat ``k``, or NaN if there is no such beat."""
    return values[k] if 0 <= k < len(values) else np.nan


@njit(inline="always", **ALLOCATING)
def running_quantile(values: Floats | Floats32, reach: int, quantile: float) -> Floats:
    """Return a quantile of the known values within ``reach`` beats of each, or NaN."""
    # One type for each argument, or numba would compile the kernel anew for each constant reach.
    return _slide(values.astype(np.float64), min(reach, len(values)), quantile)


@njit(**ALLOCATING)
def _slide(values: Floats, reach: int, quantile: float) -> Floats:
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


@njit(inline="always", **ALLOCATING)
def running_median(values: Floats | Floats32, reach: int) -> Floats:
    """Return the median of the known values within ``reach`` beats of each, or NaN."""
    return running_quantile(values, reach, 0.5)


@njit(inline="always", **ALLOCATING)
def ordinary_level(distances: Floats | Floats32, reach: int) -> Floats:
    """Return the distance of the ordinary beats near each one, even if most are ectopic."""
    return running_quantile(distances, reach, 0.3)


@njit(**ALLOCATING)
def overall_quantile(values: Floats, quantile: float) -> float:
    """Return a quantile of all the known values, or NaN.

    This is Hoare's selection. numba takes seconds to compile its own, and the time of
    ``filters.ranked`` grows with the square of the number of beats.
    """
    known, count = np.empty(len(values)), 0
    for value in values:
        known[count] = value
        count += not math.isnan(value)
    rank, low, high = int(quantile * count), 0, count - 1
    while low < high:
        pivot, left, right = known[rank], low, high
        while left <= right:
            while known[left] < pivot:
                left += 1
            while known[right] > pivot:
                right -= 1
            if left <= right:
                known[left], known[right] = known[right], known[left]
                left, right = left + 1, right - 1
        low, high = left if right < rank else low, right if rank < left else high
    return known[rank] if count else np.nan
