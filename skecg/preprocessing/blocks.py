"""The size of a signal over blocks of two seconds, and its running level over several blocks."""

from functools import lru_cache

import numpy as np

from skecg.arrays import Floats, Indices, Mask, Signal

BLOCK_S = 2.0  # long enough to hold a beat at 30 a minute
NEIGHBOURHOOD = 9  # blocks


@lru_cache(maxsize=32)
def block_edges(n_times: int, fs: float) -> Indices:
    """Divide a signal into equal blocks of at least 2 s, if it is that long."""
    count = max(1, int(n_times / (BLOCK_S * fs)))
    edges = np.arange(0, (count + 1) * n_times, n_times) // count
    edges.flags.writeable = False  # every caller gets the same array
    return edges


def block_extremes(x: Signal, fs: float, bad: Mask) -> tuple[Floats, Floats]:
    """Return the least and greatest good sample of each block; NaN if under half are good."""
    edges = block_edges(len(x), fs)
    starts = edges[:-1]
    if not np.count_nonzero(bad):
        return np.minimum.reduceat(x, starts), np.maximum.reduceat(x, starts)
    good = np.where(bad, np.nan, x)
    lows, highs = np.fmin.reduceat(good, starts), np.fmax.reduceat(good, starts)
    too_few = 2 * np.add.reduceat(bad, starts, dtype=np.intp) > np.diff(edges)
    lows[too_few] = highs[too_few] = np.nan
    return lows, highs


def running_level(values: Floats, upper: bool = False) -> Floats:
    """Return each block's local median (or upper quartile), passing over NaN.

    A median keeps the edge where the gain changes, and ignores a lone outlier.
    """
    count = len(values)
    if count <= NEIGHBOURHOOD:  # a strip is one neighbourhood, and Python sorts it sooner
        known = sorted(value for value in values.tolist() if value == value) or [np.nan]
        return np.full(count, known[max(len(known) // 2, len(known) - 3 if upper else 0)])
    firsts = np.clip(np.arange(count) - NEIGHBOURHOOD // 2, 0, count - NEIGHBOURHOOD)
    windows = np.sort(values[firsts[:, None] + np.arange(NEIGHBOURHOOD)], axis=1)  # NaN goes last
    n_known = np.count_nonzero(windows == windows, axis=1)
    return windows[np.arange(count), np.maximum(n_known // 2, n_known - 3 if upper else 0)]
