"""QRS bounds, which delimit the search intervals, from a running average of similar beats."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats

REACH = 50  # samples on each side of the R peak
_CORE, _MAX_LAG = 20, 3
_SHAPES, _DEPTH, _MISMATCH = 4, 6, 0.15
_MARGIN = 4
_FAR = 38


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

    def measure(self, x: Floats, r: int, levels: list[float], shifts: list[float]) -> Complex:
        """Take in a beat and return its points, given the settings of its onset and offset."""
        average, centre = self.add(x, r)
        on = min(centre + qrs_bound(average, -1, levels[0]) + shifts[0], r - 1)
        off = max(centre + qrs_bound(average, 1, levels[1]) + shifts[1], r + 1)
        q, s = _side_peaks(x, r, round(on), round(off))
        return Complex(on, q, r, s, off)


@njit(cache=True, nogil=True)
def _average(x: Floats, r: int, averages: Floats, counts: Floats, ages: Floats) -> tuple[int, int]:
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
    # The slope tells an ST segment from a QRS less well than it does a PQ segment.
    bend_weight, floor_weight = (0.125, 1.5) if side < 0 else (0.75, 2.0)
    activity, top = np.empty(len(beat) - 2 * _MARGIN), 0.0
    for i in range(_MARGIN, len(beat) - _MARGIN):
        slope = (beat[i + 1] - beat[i - 1]) / 2
        bend = bend_weight * (beat[i + _MARGIN] - 2 * beat[i] + beat[i - _MARGIN])
        activity[i - _MARGIN] = np.sqrt(slope * slope + bend * bend)
        if abs(i - REACH) < _CORE:
            top = max(top, activity[i - _MARGIN])
    low, floor = 0.0, top
    for _ in range(12):  # the lower quartile, by bisection
        below = 0
        for value in activity:
            below += 1 if value < (low + floor) / 2 else 0
        if 4 * below < len(activity):
            low = (low + floor) / 2
        else:
            floor = (low + floor) / 2
    threshold = level * np.sqrt(0.2 * top) + floor_weight * floor + 1e-12
    votes, best, bound = 0.0, -np.inf, 0
    for distance in range(3, REACH - _MARGIN):
        # Far out it takes more, or a steep T wave at a fast rate would pass for the QRS.
        needed = threshold * (1 + (distance / _FAR) ** 4)
        votes += min(activity[REACH - _MARGIN + side * distance] / needed, 3.0) - 1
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
        edge, deepest = off if k else on, 0.02 * height * height
        for i in range(min(edge, r) + 1, max(edge, r)):
            if (x[edge] - x[i]) * height > deepest:
                found[k], deepest = i, (x[edge] - x[i]) * height
    return found[0], found[1]
