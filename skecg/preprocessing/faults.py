"""Find samples that hold no ECG: missing, stuck, or thrown far off scale."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Floats, Mask, Signal
from skecg.preprocessing.filters import ranked

BLOCK_S = 2.0  # long enough to hold a beat at 30 a minute
NEIGHBOURHOOD = 9  # blocks
BRIEF_S = 0.02  # a shorter dropout hides no wave


def runs(mask: Mask) -> NDArray[np.intp]:
    """Return the ``[start, stop)`` of each run of True, of shape (n, 2)."""
    if not mask.any():
        return np.empty((0, 2), dtype=np.intp)
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def find_faults(x: Signal, fs: float) -> Mask:
    """Mark the samples that are not finite, flat or clipped, or part of a huge artefact."""
    bad = ~np.isfinite(x)
    _mark_stuck(x, fs, bad)
    _mark_artefacts(x, fs, bad)
    return bad


def cause_of(samples: Floats) -> str:
    """Say why faulty samples, of shape (n_leads, n_times), are: "missing", "flat" or "noise"."""
    present = np.isfinite(samples)
    if 2 * np.count_nonzero(present.any(axis=0)) <= samples.shape[1]:
        return "missing"
    repeated = (samples[:, 1:] == samples[:, :-1]) | ~present[:, 1:]
    return "flat" if 2 * np.count_nonzero(repeated.all(axis=0)) >= repeated.shape[1] else "noise"


@njit(cache=True, nogil=True)
def _mark_stuck(x: Signal, fs: float, bad: Mask) -> None:
    n, shortest, start = len(x), int(0.2 * fs), 0
    while start + shortest <= n:
        if x[start] != x[start + shortest - 1]:
            start += 1
            continue
        stop = start + 1
        while stop < n and x[stop] == x[start]:
            stop += 1
        if stop - start >= shortest and (
            stop - start >= min(BLOCK_S * fs, n) or _is_abrupt(x, start, stop, int(fs))
        ):
            bad[start:stop] = True
        start = stop


@njit(cache=True, nogil=True)
def _is_abrupt(x: Signal, start: int, stop: int, reach: int) -> bool:
    """Tell a stuck stretch from a quiet baseline, which the trace glides into and out of."""
    low = high = x[start]
    resolution = np.inf
    for i in range(max(start - reach, 1), min(stop + reach, len(x))):
        if np.isfinite(x[i]):
            low, high = min(low, x[i]), max(high, x[i])
            if abs(x[i] - x[i - 1]) > 0:
                resolution = min(resolution, abs(x[i] - x[i - 1]))
    gentle = min(max(0.012 * (high - low), 3.5 * resolution), 0.1 * (high - low))
    before, after = x[max(start - 1, 0)], x[min(stop, len(x) - 1)]
    return abs(before - x[start]) > gentle or abs(after - x[start]) > gentle


@njit(cache=True, nogil=True)
def block_extremes(x: Signal, fs: float, bad: Mask) -> tuple[Signal, Signal]:
    """Return the least and greatest good sample of equal blocks; NaN if under half are good."""
    count = max(1, int(len(x) / (BLOCK_S * fs)))
    lows, highs = np.full(count, np.nan), np.full(count, np.nan)
    for k in range(count):
        start, stop = k * len(x) // count, (k + 1) * len(x) // count
        low, high, good = np.inf, -np.inf, 0
        for i in range(start, stop):
            if not bad[i]:
                low, high, good = min(low, x[i]), max(high, x[i]), good + 1
        if 2 * good >= stop - start:
            lows[k], highs[k] = low, high
    return lows, highs


@njit(cache=True, nogil=True)
def running_level(values: Signal, upper: bool) -> Signal:
    """Return each block's local median (or upper quartile), passing over NaN.

    A median keeps the edge where the gain changes, and ignores a lone outlier.
    """
    levels, window = np.full(len(values), np.nan), np.empty(NEIGHBOURHOOD)
    for k in range(len(values)):
        first = max(0, min(k - NEIGHBOURHOOD // 2, len(values) - NEIGHBOURHOOD))
        count = 0
        for value in values[first : first + NEIGHBOURHOOD]:
            if np.isfinite(value):
                window[count] = value
                count += 1
        if count:
            levels[k] = ranked(window[:count], max(count // 2, count - 3 if upper else 0))
    return levels


@njit(cache=True, nogil=True)
def _mark_artefacts(x: Signal, fs: float, bad: Mask) -> None:
    lows, highs = block_extremes(x, fs, bad)
    usual, centres = running_level(highs - lows, True), running_level((highs + lows) / 2, False)
    reach = int(0.1 * fs)
    for k in range(len(lows)):
        if highs[k] - lows[k] > 10 * usual[k]:  # ectopic beats reach five times the others
            for i in range(k * len(x) // len(lows), (k + 1) * len(x) // len(lows)):
                if abs(x[i] - centres[k]) > 4 * usual[k]:
                    bad[max(i - reach, 0) : i + reach] = True


def bridge(x: Signal, fs: float, bad: Mask) -> Mask:
    """Fill the bad samples in place, so that filters can run. Return those that may hide a wave."""
    hidden = np.zeros(len(x), dtype=bool)
    reach = int(0.4 * fs)
    for start, stop in runs(bad):
        brief = stop - start <= BRIEF_S * fs
        hidden[start:stop] = not brief
        # A long gap starts from the baseline beside it, not from the last sample, which may be
        # the top of an R wave.
        width = 1 if brief else reach
        sides = (slice(max(start - width, 0), start), slice(stop, stop + width))
        levels = [float(np.median(x[s][~bad[s]])) for s in sides if not bad[s].all()] or [0.0]
        x[start:stop] = np.linspace(levels[0], levels[-1], stop - start + 2)[1:-1]
    return hidden
