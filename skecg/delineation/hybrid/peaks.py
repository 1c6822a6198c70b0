"""Put the peaks on the signal's own extrema."""

import numpy as np
from numba import njit

from skecg.arrays import Floats, Signal
from skecg.delineation.hybrid.deflection import all_on_one_r_wave, common_deflections
from skecg.engine.matrix import P_PEAK, Q_PEAK, QRS_OFF, QRS_ON, R_PEAK, S_PEAK, T_PEAK, Matrix
from skecg.preprocessing.jit import OPTIONS

_LEAST_DEFLECTION = 0.02  # of the dominant one; a smaller Q or S is a ripple
_SMOOTHING = ((P_PEAK, 2), (T_PEAK, 4))  # half widths in samples
_REACH = 6  # half widths; how far from the network's guess an extremum is sought
_RIVAL = 0.6  # a deflection of this share of the largest may be the largest in the next beat


def place_peaks(points: Matrix, x: Signal) -> None:
    """Replace, in place, the states' turning points by extrema, and add Q and S."""
    for row, half in _SMOOTHING:
        _place_slow_peaks(x, points, row, half, np.empty(2 * _REACH * half + 3))
    points[R_PEAK], rivalry = np.nan, np.zeros(points.shape[1])
    _place_qrs(x, points, rivalry)
    if np.count_nonzero(rivalry > _RIVAL) and not all_on_one_r_wave(
        x, points[QRS_ON], points[R_PEAK]
    ):
        points[R_PEAK] = common_deflections(x, *points[[QRS_ON, R_PEAK, QRS_OFF]])
        _place_qrs(x, points, rivalry)


@njit(**OPTIONS)
def _place_slow_peaks(x: Signal, points: Matrix, row: int, half: int, smooth: Floats) -> None:
    """Move each guess to the lightly smoothed signal's nearest extremum within the wave.

    One that turns the way the wave does is sought close by, and failing that any. A wave that is
    only a shoulder on a slope has none, and keeps the guess.
    """
    middle, last, side = len(smooth) // 2, len(x) - 1, 2 * half + 2
    for beat in range(points.shape[1]):
        on, guess, off = points[row - 1, beat], points[row, beat], points[row + 1, beat]
        if guess != guess:  # NaN
            continue
        first = int(guess + 0.5) - middle
        is_cut = on != on or off != off  # then the end of the signal may have taken the peak
        best, least, skipped = np.nan if is_cut else guess, np.inf, middle - side
        while least >= len(smooth) and skipped >= 0:  # close by, and then everywhere
            for i in range(skipped, len(smooth) - skipped):
                total = 0.0
                for j in range(-half, half + 1):
                    at = first + i + j
                    total += (half + 1 - abs(j)) * x[0 if at < 0 else at if at < last else last]
                smooth[i] = total
            bend = 2 * smooth[middle] - smooth[middle - side] - smooth[middle + side]
            for i in range(skipped + 1, len(smooth) - skipped - 1):
                here = smooth[i]
                left, right, cost = here - smooth[i - 1], here - smooth[i + 1], abs(i - middle)
                if right != 0 and left * right >= 0 and not (first + i <= on or first + i >= off):
                    if right * bend < 0 or cost > half + 2:
                        if is_cut:
                            continue
                        cost += len(smooth)
                    if cost < least:
                        best, least = first + i + 0.5 * (left - right) / (left + right), cost
            skipped -= middle - side
        points[row, beat] = best


@njit(**OPTIONS)
def _place_qrs(x: Signal, points: Matrix, rivalry: Floats) -> None:
    """Find R, where it is NaN, as the deflection farthest from the onset's level; then Q and S.

    ``rivalry`` gets the size of each beat's next largest deflection, as a share of R.
    """
    last = len(x) - 1
    for beat in range(points.shape[1]):
        start, end, given = points[QRS_ON, beat], points[QRS_OFF, beat], points[R_PEAK, beat]
        if start != start and end != end:  # NaN: a P wave alone
            continue
        on = (int(start + 0.5) if start < last else last) if start > 0 else 0
        off = (int(end + 0.5) if end > on else on) if end < last else last
        level, r = x[on if start == start else off], on
        for i in range(on, off + 1):
            r = i if abs(x[i] - level) > abs(x[r] - level) else r
        r = int(given) if given == given else r
        points[Q_PEAK, beat] = points[S_PEAK, beat] = np.nan
        if r == 0 or r == last:  # the end of the signal cut the peak off
            continue
        points[R_PEAK, beat], height = r, x[r] - level
        deepest = _LEAST_DEFLECTION
        for i in range(on if on else 1, off + 1 if off < last else last):
            size = (x[i] - level) / height
            if i == r:
                deepest = _LEAST_DEFLECTION
            elif (x[i] - x[i - 1]) * (x[i] - x[i + 1]) >= 0:
                rivalry[beat] = abs(size) if abs(size) > rivalry[beat] else rivalry[beat]
                if -size > deepest and (x[i - 1] + x[i + 1] - 2 * x[i]) * height >= 0:
                    points[Q_PEAK if i < r else S_PEAK, beat], deepest = i, -size
