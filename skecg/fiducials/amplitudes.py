"""Measure the heights of the waves and the level of the ST segment."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skecg.arrays import Floats, Mask
from skecg.fiducials.intervals import follows_directly
from skecg.fiducials.windows import read_windows, signal_of
from skecg.points import POINTS, Points, row_times

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable

AMPLITUDES = ("p", "q", "r", "s", "t", "st_j", "st_60")

#: Levels are means over one period of 50 Hz mains, which cancels it and most of 60 Hz.
LEVEL_MS = 20.0
#: P and T are averaged over this long, so that a spike of noise is not taken for their peak.
#: It lowers a P wave of normal width by less than 1%.
SMOOTHING_MS = 10.0
ST_DELAY_MS = 60.0
#: A smaller share of the QRS's whole height is noise. For a complex of 1 mV this is the 30 µV
#: that IEC 60601-2-25 asks of the smallest wave.
MIN_DEFLECTION = 0.03

#: How far from its R peak a beat's waves are sought.
_BEFORE_MS, _AFTER_MS = 900.0, 1100.0
#: Baseline wander is not interpolated between beats that are further apart than this.
_MAX_WANDER_MS = 2000.0
_SAMPLES_AT_ONCE = 1 << 20


def measure_amplitudes(table: FiducialTable, lead: int | str | None) -> pd.DataFrame:
    """Return the frame that :meth:`FiducialTable.amplitudes` describes."""
    recording = signal_of(table)
    index = recording.lead_index(table.lead if lead is None else lead)
    millivolts = recording.millivolts[index]
    heights = np.full((len(table), len(AMPLITUDES)), np.nan)
    if np.isfinite(millivolts) and len(table):
        points, per_ms = table.to_points(), table.fs / 1000 / table.speed
        starts = row_times(points) - round(_BEFORE_MS * per_ms)
        size = round((_BEFORE_MS + _AFTER_MS) * per_ms)
        slopes = _baseline_slopes(table, points, index, per_ms)
        for rows in np.array_split(np.argsort(starts), len(table) * size // _SAMPLES_AT_ONCE + 1):
            traces = read_windows(recording, starts[rows], size, [index], table.gaps)[:, 0]
            traces -= slopes[rows, None] * np.arange(size)
            inside = {point: points[point][rows] - starts[rows] for point in POINTS}
            found = wave_amplitudes(traces, inside, table.fs, table.speed, index == table.lead)
            heights[rows] = np.transpose([found[name] for name in AMPLITUDES]) * millivolts
    return pd.DataFrame(heights, table.index, list(AMPLITUDES))


def wave_amplitudes(
    traces: Floats,
    points: Mapping[str, ArrayLike],
    fs: float,
    speed: float = 1.0,
    at_peaks: bool = False,
) -> dict[str, Floats]:
    """Measure one beat in each trace, in the traces' unit.

    Parameters
    ----------
    traces : ndarray of shape (n_traces, n_times)
        Several beats of one lead, or several leads of one beat.
    points : mapping
        Positions in the traces, each one number or one a trace, and NaN where absent.
    fs : float
        Sampling rate in Hz.
    speed : float, default=1
        How many times faster than a person's the beat runs.
    at_peaks : bool, default=False
        Whether ``p_peak`` and ``t_peak`` were found in this lead. If not, each wave is measured
        at its largest deflection.

    Returns
    -------
    dict of str to ndarray of shape (n_traces,)
        One entry for each of ``AMPLITUDES``; see :meth:`skecg.FiducialTable.amplitudes`.
    """
    per_ms = fs / 1000 / speed
    at = {
        point: np.broadcast_to(np.rint(np.asarray(points.get(point, np.nan), float)), len(traces))
        for point in POINTS
    }
    n_level = _level_samples(per_ms)
    waves = traces - _mean(traces, at["qrs_on"] - n_level, n_level)[:, None]
    half = int(SMOOTHING_MS * per_ms / 2)

    def peak(values: Floats, wave: str) -> Floats:
        largest = _largest_between(values, at[f"{wave}_on"], at[f"{wave}_off"])
        marked = at[f"{wave}_peak"]
        use_mark = np.isfinite(marked) & (at_peaks | np.isnan(at[f"{wave}_on"] + at[f"{wave}_off"]))
        return _mean(values, np.where(use_mark, marked, largest) - half, 2 * half + 1)

    # A P wave may ride on a T wave or have no QRS, so it stands on the line between its own ends.
    first, last = _mean(traces, at["p_on"] - half, half + 1), _mean(traces, at["p_off"], half + 1)
    slope = (last - first) / np.maximum(at["p_off"] - at["p_on"], 1)
    line = first[:, None] + slope[:, None] * (np.arange(traces.shape[1]) - at["p_on"][:, None])
    q, r, s = _qrs_deflections(waves, at["qrs_on"], at["qrs_off"])
    st_start = at["qrs_off"] + round(ST_DELAY_MS * per_ms) - n_level // 2
    return {
        "p": peak(np.where(np.isfinite(slope)[:, None], traces - line, waves), "p"),
        "q": q,
        "r": r,
        "s": s,
        "t": peak(waves, "t"),
        "st_j": _mean(waves, at["qrs_off"], half + 1),
        "st_60": _mean(waves, st_start, n_level),
    }


def _qrs_deflections(waves: Floats, onset: Floats, offset: Floats) -> tuple[Floats, Floats, Floats]:
    """Return Q, R and S as cardiologists name them: R points up, and a QS complex is a Q wave."""
    inside, whole = _between(waves, onset, offset)
    complexes = np.where(inside & whole[:, None], waves, 0.0)
    least = MIN_DEFLECTION * np.ptp(complexes, axis=1)
    r = complexes.max(axis=1)
    # A raised ST segment lifts the end of a QS or rS complex, which does not make it an R wave.
    rises_to_end = (r - _mean(complexes, offset, 1) <= least) & (-complexes.min(axis=1) > r)
    before_trough = np.arange(waves.shape[1]) < complexes.argmin(axis=1)[:, None]
    upward = np.where(rises_to_end[:, None] & ~before_trough, 0.0, complexes)
    r = upward.max(axis=1)
    r_at = np.where(r > least, upward.argmax(axis=1), waves.shape[1])
    after_r = np.arange(waves.shape[1]) > r_at[:, None]
    q = np.where(after_r, 0.0, complexes).min(axis=1)
    s = np.where(after_r, complexes, 0.0).min(axis=1)
    q, r, s = (np.where(whole, np.where(abs(h) > least, h, 0.0), np.nan) for h in (q, r, s))
    return q, r, s


def _largest_between(waves: Floats, first: Floats, last: Floats) -> Floats:
    inside, whole = _between(waves, first, last)
    return np.where(whole, np.where(inside, np.abs(waves), -1.0).argmax(axis=1), np.nan)


def _between(traces: Floats, first: Floats, last: Floats) -> tuple[Mask, Mask]:
    """Flag each trace's samples from first to last, and the traces that have all of them."""
    times = np.arange(traces.shape[1])
    inside = (times >= first[:, None]) & (times <= last[:, None])
    n_finite = (inside & np.isfinite(traces)).sum(axis=1)
    return inside, (n_finite > 0) & (n_finite == last - first + 1)


def _mean(traces: Floats, first: Floats, count: int) -> Floats:
    """Return the mean of ``count`` samples of each trace, or NaN if any is outside it."""
    fits = (first >= 0) & (first + count <= traces.shape[1])
    columns = np.where(fits, first, 0).astype(np.intp)[:, None] + np.arange(count)
    samples = np.take_along_axis(traces, np.minimum(columns, traces.shape[1] - 1), axis=1)
    return np.where(fits, samples.mean(axis=1), np.nan)


def _level_samples(per_ms: float) -> int:
    return max(1, round(LEVEL_MS * per_ms))


def _baseline_slopes(table: FiducialTable, points: Points, lead: int, per_ms: float) -> Floats:
    """Return the baseline's rise a sample, from each beat's isoelectric level to the next one's.

    It is 0 where the next beat is unknown, far away, or begins before this T wave has ended.
    """
    n_level = _level_samples(per_ms)
    starts = points["qrs_on"] - n_level
    levels = read_windows(signal_of(table), starts, n_level, [lead], table.gaps)[:, 0].mean(axis=1)
    beats = np.argsort(points["r_peak"])[: np.isfinite(points["r_peak"]).sum()]
    this, following = beats[:-1], beats[1:]
    distance = starts[following] - starts[this]
    usable = follows_directly(table, points["r_peak"][beats])[1:]
    usable &= (distance > 0) & (distance <= _MAX_WANDER_MS * per_ms)
    usable &= ~(starts[following] < points["t_off"][this])
    slopes = np.zeros(len(table))
    slopes[this[usable]] = (levels[following] - levels[this])[usable] / distance[usable]
    return np.nan_to_num(slopes)
