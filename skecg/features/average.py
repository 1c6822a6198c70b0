"""The signal-averaged P wave of a recording."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Mask
from skecg.features.base import check_min_beats
from skecg.features.beats import (
    conducted_rr,
    detrend,
    has_only_peaks,
    is_clean,
    is_premature,
    read_windows,
)
from skecg.features.labelled import is_rhythm, is_type
from skecg.fiducials import FiducialTable, Points

MARGIN_MS = 40
_MAX_SHIFT_MS = 16
_MAX_BEATS = 1000
_PR_TOLERANCE_MS = 40.0
_MIN_RECURRENCE = 0.45


@dataclass(frozen=True, eq=False)
class AveragePWave:
    """The mean of a recording's clean sinus P waves, with one sample a millisecond.

    Attributes
    ----------
    wave : ndarray of shape (n_ms + 1,)
        From onset to offset in the chosen lead, less the line that joins its ends.
    context : ndarray of shape (n_leads, n_ms + 81)
        Every lead, from 40 ms before the onset to 40 ms after the offset, less the same line.
    noise : ndarray of shape (n_leads,)
        Standard error of each lead's mean.
    durations, pr_intervals : ndarray of shape (n_beats,)
        Of the beats that were averaged, in ms.
    residuals : ndarray of shape (n_beats,)
        RMS difference of each beat from the mean, over the RMS of the mean.
    """

    wave: Floats
    context: Floats
    noise: Floats
    durations: Floats
    pr_intervals: Floats
    residuals: Floats


def average_p_wave(
    table: FiducialTable, lead: int | str | None = None, *, min_beats: int = 5
) -> AveragePWave | None:
    """Align and average the P waves of a recording's clean sinus beats.

    Parameters
    ----------
    table : FiducialTable
        With wave boundaries and its recording.
    lead : int or str, optional
        By default the lead that was delineated; failing that lead II, or the first.
    min_beats : int, default=5
        Fewest beats worth averaging.

    Returns
    -------
    AveragePWave or None
        None if fewer than ``min_beats`` qualify, or if most beats do not show their mean wave one
        PR before the QRS, as in atrial fibrillation.

    Notes
    -----
    A beat qualifies if it has a whole P wave and a QRS, its ``quality`` is at least 0.5, it is
    not premature, and its PR is within 40 ms of the median. At most 1000, evenly spread, are
    interpolated to 1 kHz and shifted by up to 16 ms to match their median. Those that then
    differ from it by more than 2.5 times the typical amount are dropped.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> _, table = make_ecg(30, fs=500, random_state=0)
    >>> print(average_p_wave(table).wave.max().round(2))
    0.14
    """
    check_min_beats(min_beats)
    points = table.to_points()
    if has_only_peaks(table, points):
        raise ValueError(
            "P-wave features need wave boundaries, and this table has only peaks, as from "
            "PhaseSpaceDetector. Use a delineator that finds boundaries: HybridHMMDelineator."
        )
    if not np.isfinite(points["p_on"]).any():
        return None
    if table.recording is None:
        raise ValueError(
            "P-wave features need the signal, and this table has no recording: "
            "set table.recording to the Recording that it describes."
        )
    chosen = table.recording.lead_index(table.lead if lead is None else lead)
    on_time = is_clean(table) & np.isfinite(points["qrs_on"])
    on_time &= ~is_premature(
        conducted_rr(table.intervals(rr="detected")["rr"].to_numpy(), points, table.fs)
    )
    on_time &= ~is_type(table, "S", "V") & ~is_rhythm(table, "af", "flutter")
    rows = _thinned(_sinus_rows(points, on_time, table.fs))
    if len(rows) < min_beats:
        return None

    ms = 1000 / table.fs
    on, off, qrs_on = (points[name][rows] for name in ("p_on", "p_off", "qrs_on"))
    durations, pr = (off - on) * ms, (qrs_on - on) * ms
    length = max(8, round(central_mean(durations)))
    before = MARGIN_MS + _MAX_SHIFT_MS
    starts = (on + off) / 2 - (length / 2 + before) / ms
    size = length + 2 * before + 1

    beats = _read_at_1khz(table, starts, size, chosen)
    keep = np.flatnonzero(np.isfinite(beats).all(axis=1))
    if len(keep) < min_beats:
        return None
    shifts, residuals = _align(beats[keep], before, length + 1)
    typical = residuals <= max(2.5 * np.median(residuals), 0.25)
    keep, shifts, residuals = keep[typical], shifts[typical], residuals[typical]
    if len(keep) < min_beats or not np.isfinite(residuals).all():
        return None

    index = _MAX_SHIFT_MS + shifts[:, None] + np.arange(length + 2 * MARGIN_MS + 1)
    context = np.full((table.recording.n_leads, index.shape[1]), np.nan)
    noise = np.full(len(context), np.nan)
    for i in range(len(context)):
        waves = beats[keep] if i == chosen else _read_at_1khz(table, starts[keep], size, i)
        waves = level(np.take_along_axis(waves, index, axis=1), MARGIN_MS, MARGIN_MS + length)
        waves = waves[np.isfinite(waves).all(axis=1)]
        if len(waves) >= min_beats:
            context[i] = waves.mean(axis=0)
            noise[i] = math.sqrt(waves[:, MARGIN_MS:-MARGIN_MS].var(axis=0).mean() / len(waves))
    wave = context[chosen, MARGIN_MS:-MARGIN_MS]
    # Any bumps that a delineator calls P average to a wave, but f waves and noise keep no fixed
    # distance from the QRS.
    if not _recurs(table, points["qrs_on"][on_time] - np.median(pr[keep]) / ms, wave, chosen):
        return None
    return AveragePWave(wave, context, noise, durations[keep], pr[keep], residuals)


def central_mean(values: Floats) -> float:
    """Mean of the middle 80%: robust, and unlike a median not tied to the sampling grid."""
    cut = len(values) // 10
    return float(np.sort(values)[cut : len(values) - cut].mean())


def level(x: Floats, first: int, last: int) -> Floats:
    """Subtract, along the last axis, the line through two samples."""
    ramp = (np.arange(x.shape[-1]) - first) / (last - first)
    return x - x[..., first, None] - (x[..., last] - x[..., first])[..., None] * ramp


def _sinus_rows(points: Points, on_time: Mask, fs: float) -> NDArray[np.intp]:
    """Return the rows whose timing is that of a conducted sinus beat."""
    pr = (points["qrs_on"] - points["p_on"]) * 1000 / fs
    sinus = on_time & np.isfinite(pr) & (points["p_off"] > points["p_on"])
    if sinus.any():
        sinus &= np.abs(pr - np.median(pr[sinus])) <= _PR_TOLERANCE_MS
    return np.flatnonzero(sinus)


def _thinned(values: NDArray[Any]) -> NDArray[Any]:
    """Return no more values than are worth averaging, evenly spread."""
    return values[np.linspace(0, len(values) - 1, min(len(values), _MAX_BEATS)).round().astype(int)]


def _recurs(table: FiducialTable, starts: Floats, wave: Floats, lead: int) -> bool:
    """Tell whether most of the stretches that begin at these samples hold the wave."""
    stretches = _read_at_1khz(table, _thinned(starts), len(wave), lead)
    shape = detrend(wave)
    return bool(np.nanmedian(stretches @ shape) > _MIN_RECURRENCE * (shape @ shape))


def _read_at_1khz(table: FiducialTable, starts: Floats, size: int, lead: int) -> Floats:
    """Return ``size`` ms of a lead from each start, a fractional sample; NaN if not whole."""
    from scipy.interpolate import make_interp_spline

    assert table.recording is not None
    grid = np.arange(size) * table.fs / 1000
    first = np.floor(starts) - 2
    raw = read_windows(table.recording, first, math.ceil(grid[-1]) + 6, lead)
    whole = np.isfinite(raw).all(axis=1)
    beats = np.full((len(starts), size), np.nan)
    # Starts are whole or half samples less a constant, so they have at most two fractions.
    offsets = (starts - first).round(4)
    for offset in np.unique(offsets[whole]):
        rows = whole & (offsets == offset)
        # A spline, because sinc interpolation would spread the QRS's ringing into the P wave.
        spline = make_interp_spline(np.arange(raw.shape[1]), raw[rows], k=5, axis=1)
        beats[rows] = spline(offset + grid)
    return beats


def _align(beats: Floats, start: int, size: int) -> tuple[NDArray[np.intp], Floats]:
    """Return the shift in ms that best matches each beat to the median, and what then differs."""
    from scipy.ndimage import uniform_filter1d

    # Smoothing over the periods of 50 and 60 Hz stops the beats from lining up on mains hum.
    smooth = uniform_filter1d(uniform_filter1d(beats, 20, axis=1), 17, axis=1)
    lags = np.arange(-_MAX_SHIFT_MS, _MAX_SHIFT_MS + 1)
    template = detrend(np.median(detrend(smooth[:, start : start + size]), axis=0))
    costs = [
        np.square(detrend(smooth[:, start + lag : start + lag + size]) - template).sum(axis=1)
        for lag in lags
    ]
    shifts = lags[np.argmin(costs, axis=0)]
    aligned = detrend(np.take_along_axis(smooth, start + shifts[:, None] + np.arange(size), axis=1))
    template = np.median(aligned, axis=0)
    scale = np.linalg.norm(template)
    if scale <= 1e-9 * np.abs(beats).max():  # a flat lead
        return shifts, np.full(len(beats), np.inf)
    return shifts, np.linalg.norm(aligned - template, axis=1) / scale
