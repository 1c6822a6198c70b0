"""The loops that clean every lead and judge every beat."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices, Signal
from skecg.preprocessing.jit import OPTIONS

_SUMS_IN_ANY_ORDER = {"reassoc", "contract"}

# A beat's window, in samples at 250 Hz: its reach before and after the R peak, and half its QRS.
_BEFORE, _AFTER, _HALF_QRS = 56, 72, 18
WINDOW = _BEFORE + _AFTER
_NEIGHBOURS = 4
#: The rows of the beats' evidence.
STEEPEST, PROMINENCE, LIKENESS, NORM = EVIDENCE = range(4)


@njit(**OPTIONS)
def high_pass_section(x: Signal, direction: int, level: float, a1: float, a2: float) -> None:
    """Run a second-order high-pass in place, forwards (1) or backwards (-1), from a level."""
    gain = (1 - a1 + a2) / 4
    x1 = x2 = level
    y1 = y2 = 0.0
    i = 0 if direction > 0 else len(x) - 1
    for _ in range(len(x)):
        x0 = x[i]
        y0 = (gain * (x0 - 2 * x1 + x2) - a2 * y2) - a1 * y1
        x[i] = y0
        x2, x1, y2, y1 = x1, x0, y1, y0
        i += direction


@njit(**OPTIONS)
def bridge_spikes(x: Signal, w: int, floor: float) -> None:
    """Bridge, in place, pulses of ``2 w`` samples that pass ``floor`` and leave a calm trace."""
    for i in range(2 * w, len(x) - 2 * w):
        rise = x[i] - x[i - w]
        if abs(rise) > floor:
            fall = x[i] - x[i + w]
            lesser = abs(rise) if abs(rise) < abs(fall) else abs(fall)
            before, after = abs(x[i - w] - x[i - 2 * w]), abs(x[i + w] - x[i + 2 * w])
            if rise * fall > 0 and lesser > floor and lesser > 4 * before and lesser > 4 * after:
                for j in range(1, 2 * w):
                    x[i - w + j] = x[i - w] + (rise - fall) * j / (2 * w)


@njit(fastmath=_SUMS_IN_ANY_ORDER, **OPTIONS)
def polyphase(padded: Signal, phases: Floats, down: int, out: Signal) -> None:
    """Filter and resample. Row ``p`` of ``phases`` serves outputs ``p / up`` past an input."""
    up, n_taps = phases.shape
    first = phase = 0
    whole, part = down // up, down % up
    for i in range(len(out)):
        window, total = padded[first:], 0.0
        for j in range(n_taps):
            total += phases[phase, j] * window[j]
        out[i] = total
        first, phase = first + whole, phase + part
        if phase >= up:
            first, phase = first + 1, phase - up


@njit(**OPTIONS)
def fill_ramps(edges: Indices, levels: Floats, out: Signal) -> None:
    """Draw a line from each level to the next, between the corresponding edges."""
    for k in range(len(edges) - 1):
        ramp, level = out[edges[k] : edges[k + 1]], levels[k]
        slope = (levels[k + 1] - level) / len(ramp)
        for i in range(len(ramp)):
            ramp[i] = level + slope * i


@njit(fastmath=_SUMS_IN_ANY_ORDER, **OPTIONS)
def measure_slopes(x: Signal, beats: Indices, slopes: Floats32, evidence: Floats) -> None:
    """Fill in the slope around each beat, smoothed to about 10 to 35 Hz, and what it tells.

    Both outputs start as zeros. ``evidence`` gets all its rows but ``LIKENESS``.
    """
    for k in range(len(beats)):
        before = steepest = after = power = 0.0
        for j in range(WINDOW):
            i, slope = beats[k] - _BEFORE + j, 0.0
            if 4 <= i < len(x) - 3:
                for step in range(4):
                    # Unsigned indices spare numba a test for negative ones.
                    slope += (x[np.uint64(i + step)] - x[np.uint64(i - 1 - step)]) / 4
                slopes[k, j], size, power = slope, abs(slope), power + slope * slope
                if j < _BEFORE - _HALF_QRS:
                    before += size
                elif j >= _BEFORE + _HALF_QRS:
                    after += size
                elif size > steepest:
                    steepest = size
        before, after = before / (_BEFORE - _HALF_QRS), after / (_AFTER - _HALF_QRS)
        # The quieter side counts, since an ectopic beat's T wave is as steep as its QRS.
        # A side that the end of the signal cuts off is not quiet, only missing.
        before = before if beats[k] >= _BEFORE else math.inf
        calm = after if after < before and beats[k] < len(x) - _AFTER else before
        evidence[STEEPEST, k], evidence[PROMINENCE, k] = steepest, steepest / (calm + 1e-11)
        evidence[NORM, k] = math.sqrt(power) + 1e-9


@njit(fastmath=_SUMS_IN_ANY_ORDER, **OPTIONS)
def match_neighbours(slopes: Floats32, evidence: Floats) -> None:
    """Raise each beat's ``LIKENESS`` to its best correlation with a neighbour, within a sample."""
    for k in range(len(slopes)):
        for j in range(k - _NEIGHBOURS if k > _NEIGHBOURS else 0, k):
            for lag in range(3):
                product = slopes[k, 1] * slopes[j, lag]
                for i in range(1, WINDOW - 2):
                    product += slopes[k, i + 1] * slopes[j, i + lag]
                correlation = product / (evidence[NORM, k] * evidence[NORM, j])
                if correlation > evidence[LIKENESS, k]:
                    evidence[LIKENESS, k] = correlation
                if correlation > evidence[LIKENESS, j]:
                    evidence[LIKENESS, j] = correlation
