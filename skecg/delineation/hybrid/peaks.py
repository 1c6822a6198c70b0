"""Put the peaks on the signal's own extrema."""

from __future__ import annotations

import numpy as np
from numba import njit

from skecg.arrays import Signal
from skecg.engine.beats import P_PEAK, Q_PEAK, QRS_OFF, QRS_ON, R_PEAK, S_PEAK, T_PEAK, Matrix

_LEAST_DEFLECTION = 0.02  # of the dominant one; a smaller Q or S is a ripple
_SMOOTHING = ((P_PEAK, 2), (T_PEAK, 4))  # half widths in samples


@njit(cache=True, nogil=True)
def place_peaks(points: Matrix, x: Signal) -> None:
    """Replace, in place, the states' turning points by extrema, and add Q and S."""
    for beat in points.T:
        for row, half in _SMOOTHING:
            if np.isfinite(beat[row]):
                beat[row] = _slow_peak(x, beat[row - 1], beat[row], beat[row + 1], half)
        if np.isfinite(beat[QRS_ON]) or np.isfinite(beat[QRS_OFF]):
            _place_qrs(x, beat)


@njit(cache=True, nogil=True)
def _smoothed(x: Signal, i: int, half: int) -> float:
    total = 0.0
    for j in range(-half, half + 1):
        total += (half + 1 - abs(j)) * x[min(max(i + j, 0), len(x) - 1)]
    return total


@njit(cache=True, nogil=True)
def _slow_peak(x: Signal, on: float, guess: float, off: float, half: int) -> float:
    """Return the lightly smoothed signal's extremum that is nearest the guess, within the wave.

    One that turns the way the wave does is sought close by, and failing that any. A wave that is
    only a shoulder on a slope has none, and keeps the guess.
    """
    centre, side = round(guess), 2 * half + 2
    bend = 2 * _smoothed(x, centre, half)
    bend -= _smoothed(x, centre - side, half) + _smoothed(x, centre + side, half)
    for direction, reach in ((bend, half + 2), (0.0, 6 * half)):
        for distance in range(2 * reach + 1):
            i = centre + (distance + 1) // 2 * (1 if distance % 2 else -1)
            if i <= on or i >= off:
                continue
            here = _smoothed(x, i, half)
            left, right = here - _smoothed(x, i - 1, half), here - _smoothed(x, i + 1, half)
            if right != 0 and left * right >= 0 and right * direction >= 0:
                return i + 0.5 * (left - right) / (left + right)
        if np.isnan(on + off):  # an end of the signal cut the peak off
            return np.nan
    return guess


@njit(cache=True, nogil=True)
def _place_qrs(x: Signal, beat: Signal) -> None:
    """Find the deflection farthest from the level at the onset, and those against it."""
    last = len(x) - 1
    on = min(max(round(beat[QRS_ON]), 0), last) if np.isfinite(beat[QRS_ON]) else 0
    off = min(max(round(beat[QRS_OFF]), on), last) if np.isfinite(beat[QRS_OFF]) else last
    level = x[on] if np.isfinite(beat[QRS_ON]) else x[off]
    r = on
    for i in range(on, off + 1):
        if abs(x[i] - level) > abs(x[r] - level):
            r = i
    if r == 0 or r == last:  # the end of the signal cut the peak off
        beat[R_PEAK] = np.nan
        return
    beat[R_PEAK], height = r, x[r] - level
    for row, start, stop in ((Q_PEAK, on, r), (S_PEAK, r + 1, off + 1)):
        deepest = _LEAST_DEFLECTION * height**2
        for i in range(max(start, 1), min(stop, last)):
            turns = (x[i - 1] - x[i]) * height >= 0 and (x[i + 1] - x[i]) * height >= 0
            if turns and (level - x[i]) * height > deepest:
                beat[row], deepest = i, (level - x[i]) * height
