"""The likelihood and the priors, one segment at a time, as numba kernels.

A segment is ``middle + half * u`` with ``u`` running from -1 to 1, so its squared error follows
from five weighted sums: of 1, y, u, u² and uy. A move in time recomputes these for the two
segments beside the knot, and a move in level needs no sample at all.
"""

import math
from typing import Any

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices
from skecg.delineation.mcmc.model import EASE_IN, EASE_OUT, LINE

Sums = tuple[float, float, float, float, float]

#: The columns of the cumulative sums, where w is the weight and t the time.
W, WY, WT, WTT, WTY, WYY = range(6)
#: The columns of a prior: its centre, and the inverse of its width on each side.
CENTRE, BELOW, ABOVE = range(3)

_HUBER = 1.5  # widths from a prior's centre at which its tails turn exponential; chosen
_BLOCK = 12  # samples (48 ms) over which residuals are taken to be correlated; chosen

# Sums may be reordered, but infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
kernel = njit(cache=True, nogil=True, **_OPTIONS)
inlined = njit(forceinline=True, **_OPTIONS)


@inlined
def half_cosine(v: float) -> float:
    """Return sin(πv/2) on [-1, 1] within 1e-8. Unlike ``math.sin``, it vectorises."""
    s = v * v
    tail = 0.07968847424 + s * (-0.00467221942 + s * 0.00015081674)
    return v * (1.57079628989 + s * (-0.64596335814 + s * tail))


@inlined
def _skew(shape: int) -> float:
    return 0.5 if shape == EASE_IN else -0.5 if shape == EASE_OUT else 0.0


@inlined
def profile(v: float, shape: int) -> float:
    """Return a segment's ``u`` at the time ``v``. Both run from -1 to 1."""
    u = v if shape == LINE else half_cosine(v)
    return u + _skew(shape) * (u * u - 1)


@inlined
def penalty(value: float, centre: float, below: float, above: float) -> float:
    """Return minus the log of a prior that is normal near its centre, with exponential tails."""
    z = max((centre - value) * below, (value - centre) * above)
    core = min(z, _HUBER)
    return core * (z - 0.5 * core)


@inlined
def prior_cost(priors: Floats, k: int, kind: int, value: float) -> float:
    """Return the penalty of one of a knot's three priors."""
    return penalty(value, priors[k, kind, CENTRE], priors[k, kind, BELOW], priors[k, kind, ABOVE])


@kernel
def running_sums(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return w and wy as rows, and the cumulative sums of w, wy, wt, wt², wty and wy²."""
    data, running = np.empty((2, len(y))), np.zeros((len(y) + 1, 6))
    for t in range(len(y)):
        w, wy = weights[t], weights[t] * y[t]
        data[0, t], data[1, t] = w, wy
        for column, term in enumerate((w, wy, w * t, w * t * t, wy * t, wy * y[t])):
            running[t + 1, column] = running[t, column] + term
    return data, running


@inlined
def segment_sums(data: Floats, running: Floats, start: float, stop: float, shape: int) -> Sums:
    """Return the five sums over the samples in ``[start, stop)``."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    a, b = np.uint64(math.ceil(start)), np.uint64(math.ceil(stop))
    s1, sy = running[b, W] - running[a, W], running[b, WY] - running[a, WY]
    centre, scale = 0.5 * (start + stop), 2 / (stop - start)
    su = suu = suy = 0.0
    if shape == LINE and stop - start > 2:  # on a shorter line, the differences would cancel
        st = running[b, WT] - running[a, WT]
        su = scale * (st - centre * s1)
        suu = scale * scale * (running[b, WTT] - running[a, WTT] - centre * (2 * st - centre * s1))
        suy = scale * (running[b, WTY] - running[a, WTY] - centre * sy)
    else:
        for t in range(a, b):
            u = profile((np.int32(t) - centre) * scale, shape)
            wu = data[0, t] * u
            su += wu
            suu += wu * u
            suy += data[1, t] * u
    return s1, sy, su, suu, suy


@inlined
def segment_error(sums: Sums, first: float, last: float) -> float:
    """Return a segment's weighted squared error, less the sum of wy², which no move changes."""
    s1, sy, su, suu, suy = sums
    middle, half = 0.5 * (first + last), 0.5 * (last - first)
    return middle * (middle * s1 + 2 * (half * su - sy)) + half * (half * suu - 2 * suy)


@inlined
def stored(sums: Floats, k: int) -> Sums:
    """Return a row of a table of sums."""
    return sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3], sums[k, 4]


@inlined
def store(sums: Floats, k: int, values: Sums) -> None:
    """Write a row of a table of sums."""
    sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3], sums[k, 4] = values


@kernel
def inflation(y: Floats, weights: Floats, times: Floats, levels: Floats, shapes: Indices) -> float:
    """Return how many residuals are worth one independent sample: 1 for white noise.

    This is our addition. It is the variance of their moving sum over what independent residuals
    would give.
    """
    cumulative, squares, k = np.zeros(len(y) + 1), 1e-12, 0
    for t in range(len(y)):
        while k < len(times) - 2 and t >= times[k + 1]:
            k += 1
        u = profile(2 * (t - times[k]) / (times[k + 1] - times[k]) - 1, shapes[k])
        residual = y[t] - levels[k] - 0.5 * (levels[k + 1] - levels[k]) * (u + 1)
        cumulative[t + 1] = cumulative[t] + math.sqrt(weights[t]) * residual
        squares += weights[t] * residual * residual
    moving = 0.0
    for t in range(_BLOCK, len(y) + 1):
        moving += (cumulative[t] - cumulative[t - _BLOCK]) ** 2
    return max(moving / (_BLOCK * squares), 1.0)
