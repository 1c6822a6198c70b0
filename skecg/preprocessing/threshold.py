"""An adaptive threshold that picks the beats from a curve which peaks at each QRS."""

import numpy as np
from numba import njit

from skecg.arrays import Indices, Mask, Signal
from skecg.preprocessing import WORKING_FS, blocks
from skecg.preprocessing.filters import ranked

# In samples at 250 Hz.
_REFRACTORY = 40
_P_REACH, _T_REACH = 75, 100


def candidates(curve: Signal, hidden: Mask) -> tuple[Indices, Signal]:
    """Return the peaks that nothing within 160 ms exceeds, and their relative heights.

    A height of 1 is the median, over 18 s, of the highest point in each 2 s. 0 is that of the
    lowest point, which steady noise lifts.
    """
    lows, highs = blocks.block_extremes(curve, WORKING_FS, hidden)
    return _peaks(curve, blocks.running_level(lows), blocks.running_level(highs))


@njit(cache=True, nogil=True)
def _peaks(curve: Signal, floors: Signal, levels: Signal) -> tuple[Indices, Signal]:
    n, count = len(curve), 0
    peaks, heights = np.empty(n // _REFRACTORY + 1, np.int64), np.empty(n // _REFRACTORY + 1)
    i = 0
    while i < n:
        j, stop = i + 1, min(i + _REFRACTORY + 1, n)
        while j < stop and curve[j] <= curve[i]:
            j += 1
        if j == stop:
            block = i * len(levels) // n
            floor, span = floors[block], levels[block] - floors[block]
            if curve[i] > 1e-9 and curve[max(i - _REFRACTORY, 0) : i + 1].max() == curve[i]:
                peaks[count], heights[count] = i, (curve[i] - floor) / span if span > 0 else 1.0
                count += 1
        i = j
    return peaks[:count], heights[:count]


@njit(cache=True, nogil=True)
def usual_intervals(times: Indices) -> Signal:
    """Return for each beat the median of the nine RR intervals around it; inf for a lone one."""
    usual, window = np.full(len(times), np.inf), np.empty(9)
    for k in range(len(times)):
        first = max(min(k - 4, len(times) - 10), 0)
        count = min(9, len(times) - 1 - first)
        for j in range(count):
            window[j] = times[first + j + 1] - times[first + j]
        if count:
            usual[k] = ranked(window[:count], count // 2)
    return usual


def local_rr(beats: Indices) -> Signal:
    """Return the usual RR interval at each beat in seconds, held between 0.24 and 2."""
    rr = usual_intervals(beats) / WORKING_FS
    return np.clip(np.where(np.isfinite(rr), rr, 0.88), 0.24, 2.0)


def qt_stretch(rr: Signal) -> Signal:
    """Return how QT grows with a relative RR: as its square root, and more slowly above 1."""
    return np.minimum(np.sqrt(rr), np.cbrt(rr))


@njit(cache=True, nogil=True)
def select_beats(peaks: Indices, heights: Signal, threshold: float) -> Mask:
    """Tell which candidates are beats.

    The threshold rises beside a tall beat, where its P and T waves lie, and for a peak that
    merely splits a usual interval. It falls in an interval that is long enough to hide a beat.
    """
    keep = heights >= threshold
    for k in range(len(peaks)):
        for j in range(max(k - 2, 0), min(k + 3, len(peaks))):
            if -_P_REACH < peaks[k] - peaks[j] < _T_REACH and heights[k] < 0.5 * min(
                heights[j], 1.3
            ):
                keep[k] = False

    rows = np.flatnonzero(keep)
    usual = usual_intervals(peaks[rows])
    before = 0
    for k in range(1, len(rows) - 1):
        a, b, c = rows[before], rows[k], rows[k + 1]
        if peaks[c] - peaks[a] < 1.3 * usual[k] and heights[b] < 0.8 * min(heights[a], heights[c]):
            keep[b] = False
        else:
            before = k

    rows = np.flatnonzero(keep)
    usual = usual_intervals(peaks[rows])
    for k in range(len(rows) - 1):
        last, end = rows[k], rows[k + 1]
        while peaks[end] - peaks[last] > 1.5 * usual[k]:
            best = last
            for j in range(last + 1, end):
                clear = min(peaks[j] - peaks[last], peaks[end] - peaks[j]) > 0.5 * usual[k]
                if clear and heights[j] >= 0.45 * threshold:
                    if best != last and peaks[j] - peaks[last] > 1.4 * usual[k]:
                        break
                    if best == last or heights[j] > heights[best]:
                        best = j
            if best == last:
                break
            keep[best], last = True, best
    return keep
