"""Measure how much wider or narrower a wave is in this beat than in the beats before it.

This is our addition. The paper's random walk treats all Hermite coefficients alike, so it either
lags behind a change of width or lets in the noise of every coefficient. A change of width has
only two degrees of freedom, one for each flank, and one beat is enough to measure those.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats

# The unknowns of the fit. LEFT and RIGHT are the logarithms of the two flanks' stretches.
_LEFT, _RIGHT, _SHIFT, _GAIN, _LEVEL, _TILT = range(6)
_N_UNKNOWNS = 6

# All chosen, on QTDB and LUDB.
_ITERATIONS = 4  # of Gauss-Newton
_SPAN = 1.4  # the fit covers so many times the wave's width, to see where it meets the baseline
_INFLATION = 2.0  # residuals that count as one independent sample
_SHIFT_SD = 2.0  # samples; the filter has already placed the wave
_GAIN_SD = 1.0  # of the usual height
_MOST_LOG_STRETCH = 0.4  # a wave that differs by half is another wave
_LEAST_VARIANCE = 1e-9  # QRS heights squared; keeps the equations solvable on a flat line


def follow_width(
    usual: Floats, own: Floats, peak: int, on: float, off: float, spread: float
) -> tuple[float, float]:
    """Move the usual wave's onset and offset, which count from its peak, to this beat's.

    Both arrays cover the same times. Each flank's stretch has a log-normal prior of SD ``spread``,
    so in a noisy beat it stays near 1.
    """
    start, stop = max(round(peak + _SPAN * on), 0), min(round(peak + _SPAN * off) + 1, len(own))
    if spread == 0 or stop - start < 2 * _N_UNKNOWNS:
        return on, off
    shift, left, right = fit_stretch(usual, own, peak, start, stop, spread)
    return shift + left * on, shift + right * off


@njit(cache=True, nogil=True)
def _interpolate(x: Floats, at: float) -> tuple[float, float]:
    """Return the value and the slope of the Catmull-Rom spline through ``x``."""
    last = len(x) - 1
    at = min(max(at, 0.0), float(last))
    i = int(at)
    t = at - i
    before, here, after, beyond = x[max(i - 1, 0)], x[i], x[min(i + 1, last)], x[min(i + 2, last)]
    linear = (after - before) / 2
    square = before - 2.5 * here + 2 * after - beyond / 2
    cube = (beyond - before) / 2 + 1.5 * (here - after)
    return here + t * (linear + t * (square + t * cube)), linear + t * (2 * square + 3 * t * cube)


@njit(cache=True, nogil=True)
def fit_stretch(
    usual: Floats, own: Floats, peak: int, start: int, stop: int, spread: float
) -> tuple[float, float, float]:
    """Return the MAP shift of the peak, and the factors on distances before and after it.

    The wave's height and a line under it are fitted too, so that neither passes for a stretch.
    """
    found, gradient = np.zeros(_N_UNKNOWNS), np.zeros(_N_UNKNOWNS)
    precisions = np.zeros(_N_UNKNOWNS)
    precisions[_LEFT] = precisions[_RIGHT] = max(spread, _LEAST_VARIANCE) ** -2
    precisions[_SHIFT], precisions[_GAIN] = _SHIFT_SD**-2, _GAIN_SD**-2
    for _ in range(_ITERATIONS):
        normal, target, error = np.zeros((_N_UNKNOWNS, _N_UNKNOWNS)), np.zeros(_N_UNKNOWNS), 0.0
        height, left, right = 1 + found[_GAIN], math.exp(-found[_LEFT]), math.exp(-found[_RIGHT])
        for i in range(start, stop):
            distance, ramp = i - peak - found[_SHIFT], (i - peak) / (stop - start)
            shrink = left if distance < 0 else right
            value, slope = _interpolate(usual, peak + distance * shrink)
            gradient[_SHIFT] = -height * slope * shrink
            gradient[_LEFT] = gradient[_SHIFT] * min(distance, 0.0)
            gradient[_RIGHT] = gradient[_SHIFT] * max(distance, 0.0)
            gradient[_GAIN], gradient[_LEVEL], gradient[_TILT] = value, 1.0, ramp
            residual = own[i] - height * value - found[_LEVEL] - found[_TILT] * ramp
            error += residual * residual
            for j in range(_N_UNKNOWNS):
                target[j] += gradient[j] * residual
                for k in range(_N_UNKNOWNS):
                    normal[j, k] += gradient[j] * gradient[k]
        variance = _INFLATION * error / (stop - start - _N_UNKNOWNS) + _LEAST_VARIANCE
        for j in range(_N_UNKNOWNS):
            normal[j, j] += variance * precisions[j]
            target[j] -= variance * precisions[j] * found[j]
        step = np.linalg.solve(normal, target)
        for j in range(_N_UNKNOWNS):
            found[j] += step[j]
        for j in (_LEFT, _RIGHT):
            found[j] = min(max(found[j], -_MOST_LOG_STRETCH), _MOST_LOG_STRETCH)
    return found[_SHIFT], math.exp(found[_LEFT]), math.exp(found[_RIGHT])
