"""QRS bounds, which delimit the search intervals.

The paper takes them as given, so all of this is our addition. They are read from a running average
of similar beats, which is then stretched to fit the present one.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats
from skecg.delineation.mpf.settings import Settings
from skecg.delineation.mpf.stretch import follow_width
from skecg.delineation.mpf.windows import padded

# Times are samples at 250 Hz, and levels are in QRS heights. All were chosen, on QTDB and LUDB.
REACH = 50  #: on each side of the R peak
_CORE = 20  # on each side of it, over which beats are compared
_MAX_LAG = 3  # by which a beat is moved to match an average
_SHAPES, _DEPTH = 4, 6  # how many averages are kept, and how many beats each remembers
_MISMATCH = 0.15  # the energy of two beats' difference in slope, over that of both
_BEND_STEP = 4  # of the second difference
_NEAREST, _FAR = 3, 38  # the least distance of a bound, and that at which its threshold has doubled
_USUAL_SLOPE = 0.2  # the steepest in a usual QRS, for one sample
_MOST_VOTE = 3.0  # thresholds; so that no steep sample outvotes a long calm
_BISECTIONS = 12
_RIPPLE = 0.02  # of the R wave's height. A smaller turn is no Q or S wave.
# The slope tells an ST segment from a QRS less well than it does a PQ segment. So after the QRS the
# bend counts for more, and so does the level of activity around it.
_BEND_BEFORE, _BEND_AFTER = 0.125, 0.75
_FLOOR_BEFORE, _FLOOR_AFTER = 1.5, 2.0


class Complex(NamedTuple):
    """One QRS, as positions in the lead."""

    on: float
    q: float
    r: float
    s: float
    off: float


class Templates:
    """The running averages of the last few QRS shapes."""

    def __init__(self) -> None:
        self._averages = np.zeros((_SHAPES, 2 * REACH + 1))
        self._counts, self._ages = np.zeros(_SHAPES), np.zeros(_SHAPES)

    def add(self, x: Floats, r: int) -> tuple[Floats, int]:
        """Take in a beat. Return the average of its shape, and where that is centred in ``x``."""
        shape, centre = _average(x, r, self._averages, self._counts, self._ages)
        return self._averages[shape], centre

    def measure(self, x: Floats, r: int, settings: Settings) -> Complex:
        """Take in a beat and return its points."""
        average, centre = self.add(x, r)
        onset, offset = settings.qrs_onset, settings.qrs_offset
        on = qrs_bound(average, -1, onset.level) + onset.shift
        off = qrs_bound(average, 1, offset.level) + offset.shift
        own = padded(x, centre - REACH, len(average))
        on, off = follow_width(average, own, REACH, on, off, settings.width_change)
        on, off = min(centre + on, r - 1), max(centre + off, r + 1)
        q, s = _side_peaks(x, r, round(on), round(off))
        return Complex(on, q, r, s, off)


@njit(cache=True, nogil=True)
def _average(x: Floats, r: int, averages: Floats, counts: Floats, ages: Floats) -> tuple[int, int]:
    """Add a beat to the likest average, or start one. Return its row, and the beat's centre."""
    beat = np.empty(2 * (REACH + _MAX_LAG) + 1)
    for i in range(len(beat)):
        beat[i] = x[min(max(r - REACH - _MAX_LAG + i, 0), len(x) - 1)]
    best, shape, lag, oldest = _MISMATCH, -1, _MAX_LAG, 0
    for k in range(len(averages)):
        ages[k] += 1
        if counts[k] == 0 or (counts[oldest] > 0 and ages[k] > ages[oldest]):
            oldest = k
        for start in range(2 * _MAX_LAG + 1):
            error, energy = 0.0, 1e-12
            for i in range(REACH - _CORE, REACH + _CORE):
                own = beat[start + i + 2] - beat[start + i - 2]
                usual = averages[k, i + 2] - averages[k, i - 2]
                error += (own - usual) ** 2
                energy += own * own + usual * usual
            if error / energy < best:
                best, shape, lag = error / energy, k, start
    if shape < 0:
        shape, counts[oldest] = oldest, 0
    counts[shape], ages[shape] = min(counts[shape] + 1, _DEPTH), 0
    for i in range(averages.shape[1]):
        averages[shape, i] += (beat[lag + i] - averages[shape, i]) / counts[shape]
    return shape, r + lag - _MAX_LAG


@njit(cache=True, nogil=True)
def qrs_bound(beat: Floats, side: int, level: float) -> int:
    """Return how far from the middle of a beat its activity lasts, before (-1) or after (1).

    Each sample votes by its slope and bend against a threshold, and the bound is where the sum
    of the votes is greatest. So a short calm inside a notched complex does not end it.
    """
    bend_weight = _BEND_BEFORE if side < 0 else _BEND_AFTER
    floor_weight = _FLOOR_BEFORE if side < 0 else _FLOOR_AFTER
    activity, top = np.empty(len(beat) - 2 * _BEND_STEP), 0.0
    for i in range(_BEND_STEP, len(beat) - _BEND_STEP):
        slope = (beat[i + 1] - beat[i - 1]) / 2
        bend = bend_weight * (beat[i + _BEND_STEP] - 2 * beat[i] + beat[i - _BEND_STEP])
        activity[i - _BEND_STEP] = np.sqrt(slope * slope + bend * bend)
        if abs(i - REACH) < _CORE:
            top = max(top, activity[i - _BEND_STEP])
    low, floor = 0.0, top
    for _ in range(_BISECTIONS):  # the lower quartile, by bisection
        below = 0
        for value in activity:
            below += 1 if value < (low + floor) / 2 else 0
        if 4 * below < len(activity):
            low = (low + floor) / 2
        else:
            floor = (low + floor) / 2
    threshold = level * np.sqrt(_USUAL_SLOPE * top) + floor_weight * floor + 1e-12
    votes, best, bound = 0.0, -np.inf, 0
    for distance in range(_NEAREST, REACH - _BEND_STEP):
        # Far out it takes more, or a steep T wave at a fast rate would pass for the QRS.
        needed = threshold * (1 + (distance / _FAR) ** 4)
        votes += min(activity[REACH - _BEND_STEP + side * distance] / needed, _MOST_VOTE) - 1
        if votes > best:
            best, bound = votes, distance
    return side * bound


@njit(cache=True, nogil=True)
def _side_peaks(x: Floats, r: int, on: int, off: int) -> tuple[float, float]:
    """Return the deflections opposite to the dominant one, before and after it, or NaN."""
    on, off = max(on, 0), min(off, len(x) - 1)
    height = x[r] - (x[on] + x[off]) / 2
    found = np.full(2, np.nan)
    for k in range(2):
        edge, deepest = off if k else on, _RIPPLE * height * height
        for i in range(min(edge, r) + 1, max(edge, r)):
            if (x[edge] - x[i]) * height > deepest:
                found[k], deepest = i, (x[edge] - x[i]) * height
    return found[0], found[1]
