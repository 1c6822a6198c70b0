"""Read a recording's beats into aligned windows, a bounded number of them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg.arrays import Floats, Floats32, Indices
from skecg.preprocessing import faults, filters
from skecg.recording import Recording

#: A window reaches this far from the middle of its QRS: a PR of 600 ms and a QT of 800 ms fit.
BEFORE_S, AFTER_S = 0.704, 0.832
#: A recording with more beats is sampled in runs, spread evenly from its start to its end.
MOST_BEATS, RUN_BEATS = 192, 12
_MOST_SAMPLES = 4_000_000  # in all windows, which is what limits a recording at a very high rate
_LONGEST_RR_S = 4.0  # a run is not read across a longer pause or gap
_MARGIN_S = 1.2  # a window, and the shift that aligns it


class Excerpts(NamedTuple):
    """Stretches of a recording laid end to end, with NaN around each and where it is faulty."""

    signal: Floats32  # (n_leads, n_times)
    beats: Indices  # which of the recording's beats are in them
    positions: Indices  # and where, in ``signal``


def read_excerpts(
    recording: Recording, leads: Sequence[int], r_peaks: Indices, rate: float
) -> Excerpts:
    """Read the signal around the beats, without pacing spikes or hum.

    ``rate`` is the sampling rate divided by the species' speed.
    """
    margin = round(_MARGIN_S * rate)
    most = int(np.clip(_MOST_SAMPLES / (len(leads) * 2 * rate), 2 * RUN_BEATS, MOST_BEATS))
    beats = np.arange(len(r_peaks))
    if len(beats) > most:
        firsts = np.linspace(0, len(beats) - RUN_BEATS, most // RUN_BEATS).astype(int)
        beats = (firsts[:, None] + np.arange(RUN_BEATS)).ravel()
    breaks = np.flatnonzero(np.diff(r_peaks[beats]) > _LONGEST_RR_S * rate) + 1
    padding = np.full((len(leads), margin), np.nan, dtype=np.float32)
    parts, positions, length = [padding], [], margin
    for run in np.split(r_peaks[beats], breaks):
        start = max(int(run[0]) - margin, 0)
        samples = recording.read(start, min(int(run[-1]) + margin, recording.n_times), leads)
        parts += [np.array([_clean(x, recording.fs, rate) for x in samples], np.float32), padding]
        positions.append(run - start + length)
        length += samples.shape[1] + margin
    return Excerpts(np.concatenate(parts, axis=1), beats, np.concatenate(positions))


def _clean(x: Floats, fs: float, rate: float) -> Floats:
    """Filter nothing else away: a high-pass filter would move the ST segment."""
    hidden = faults.bridge(x, rate, faults.find_faults(x, rate))
    x -= x.mean()  # a large offset would cost precision
    filters.remove_spikes(x, rate)
    if fs > 140:
        x = filters.remove_mains(x, fs)
    x[hidden] = np.nan
    return x


def windows(signal: Floats32, starts: Indices, size: int) -> Floats32:
    """Return a copy of shape (n_leads, n_windows, size)."""
    return sliding_window_view(signal, size, axis=1)[:, starts]


def median(values: Floats32, axis: int, least: int = 1) -> Floats32:
    """Return the median of the finite values, or NaN where there are fewer than ``least``.

    ``np.nanmedian`` takes ten times as long, and warns.
    """
    ordered = np.moveaxis(values, axis, -1).copy()
    ordered.sort(axis=-1)
    size = ordered.shape[-1]
    count = np.isfinite(values).sum(axis=axis)
    rows = np.arange(0, ordered.size, size).reshape(count.shape)
    middle = ordered.take(rows + np.maximum(count - 1, 0) // 2) + ordered.take(rows + count // 2)
    return np.where(count >= least, middle / 2, np.float32(np.nan))
