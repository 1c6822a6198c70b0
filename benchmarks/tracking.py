"""How much of a known beat-to-beat change a delineator reports.

A patient's median beat is repeated, and each copy is warped between the cardiologists' marks so
that one interval changes by a known amount. The slope of the measured interval on that amount is 1
for a delineator that follows the beat, and 0 for one that reports the usual beat.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skecg import BaseDelineator, FiducialTable, Recording
from skecg.arrays import Signal
from skecg.engine.examples import MARKS

FS, N_BEATS = 500, 48
BEFORE, AFTER = 200, 300  # samples of a copy about its R peak, which makes 60 beats a minute
TIMES = np.arange(-BEFORE, AFTER, dtype=float)
FADE = 25  # samples over which a copy comes to rest beyond its outermost marks
LARGEST_CHANGE = 6  # samples, to either side


class Change(NamedTuple):
    """The interval that is measured, and how far marks move for each ms that it gains."""

    start: str
    stop: str
    moves: dict[str, float]


CHANGES = {
    "P moves": Change("p_on", "qrs_on", {"p_on": -1, "p_peak": -1, "p_off": -1}),
    "T moves": Change("qrs_on", "t_off", {"t_on": 1, "t_peak": 1, "t_off": 1}),
    "P widens": Change("p_on", "p_off", {"p_on": -1, "p_peak": -0.5}),
    "QRS widens": Change("qrs_on", "qrs_off", {"qrs_on": -0.5, "qrs_off": 0.5}),
    "T's tail lengthens": Change("qrs_on", "t_off", {"t_off": 1}),
}


class Beat(NamedTuple):
    """A median beat at TIMES, 1 from peak to peak, and the times of its nine marks."""

    signal: Signal
    marks: Signal


def median_beat(recording: Recording, table: FiducialTable) -> Beat | None:
    """Return a 500 Hz lead's beat, or None unless its P and T are clear and have room to move."""
    marks = table[list(MARKS)].dropna().astype(int)
    peaks = [r for r in marks["r_peak"] if BEFORE <= r <= recording.n_times - AFTER]
    if len(peaks) < 5:
        return None
    times = marks.sub(marks["r_peak"], axis=0).median()
    ends = times[["p_on", "t_off"]].to_numpy() + np.array([-FADE, FADE])
    crowded = times.diff().min() < 2 * LARGEST_CHANGE or np.ptp(ends) > np.diff(peaks).min()
    if crowded or ends[0] - 2 * FADE < -BEFORE or ends[1] + 2 * FADE > AFTER:
        return None
    x = np.median([np.ravel(recording.signal)[r - BEFORE : r + AFTER] for r in peaks], axis=0)
    x -= np.interp(TIMES, ends, np.interp(ends, TIMES, x))
    x *= np.interp(TIMES, [ends[0] - FADE, *ends, ends[1] + FADE], [0, 1, 1, 0]) / np.ptp(x)
    p_height, t_height = np.abs(np.interp(times[["p_peak", "t_peak"]], TIMES, x))
    return Beat(x, times.to_numpy()) if p_height > 0.05 and t_height > 0.1 else None


def _warped(beat: Beat, change: Change, amounts: Signal) -> Iterator[Signal]:
    moves = np.array([change.moves.get(mark, 0) for mark in MARKS])
    for amount in amounts:
        delays = amount * moves
        yield np.interp(TIMES - np.interp(TIMES, beat.marks + delays, delays), TIMES, beat.signal)


def slope(delineator: BaseDelineator, beat: Beat, change: Change, noise: float = 0.01) -> float:
    """Return the slope under white noise of that SD, or NaN if most beats lack the interval."""
    rng = np.random.default_rng(0)
    amounts = rng.uniform(-LARGEST_CHANGE, LARGEST_CHANGE, N_BEATS)
    x = np.concatenate(list(_warped(beat, change, amounts)))
    points = delineator.transform([Recording(x + rng.normal(0, noise, len(x)), FS)])[0].to_points()
    measured = points[change.stop] - points[change.start]
    found = np.isfinite(measured + points["r_peak"])  # a P wave alone belongs to no copy
    if found.sum() < N_BEATS / 2:
        return np.nan
    copies = (points["r_peak"][found] // len(TIMES)).astype(int)
    return float(np.polyfit(amounts[copies], measured[found], 1)[0])
