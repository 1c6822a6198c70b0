"""Tell which beats of a table are clean, premature, or of the usual shape."""

import numpy as np
import pandas as pd

from skecg.arrays import Floats, Mask
from skecg.fiducials import BOUNDARIES, FiducialTable, Points
from skecg.recording import Recording

MIN_QUALITY = 0.5
PREMATURITY = 0.15
_LOCAL_BEATS = 11
_QRS_DISTANCE = 0.15
_WIDER_QRS_MS = 30.0
_BLOCK = 1 << 18  # samples read at a time, so that a file-backed day stays on disk


def has_only_peaks(table: FiducialTable, points: Points) -> bool:
    """Tell whether a table's method finds no boundaries, or several beats have none."""
    if table.attrs.get("peaks_only"):
        return True
    found = any(np.isfinite(points[name]).any() for name in BOUNDARIES)
    return not found and np.isfinite(points["r_peak"]).sum() > 1


def is_clean(table: FiducialTable) -> Mask:
    """Flag the rows whose signal quality is good, or was not rated."""
    if "quality" not in table:
        return np.ones(len(table), dtype=bool)
    return ~(table["quality"].to_numpy(dtype=float, na_value=np.nan) < MIN_QUALITY)


def is_premature(rr: Floats, prematurity: float = PREMATURITY) -> Mask:
    """Flag the beats that come early, given the interval before each (NaN if unknown)."""
    known = np.flatnonzero(np.isfinite(rr))
    early = np.zeros(len(rr), dtype=bool)
    if len(known) < 2:
        return early
    series = pd.Series(rr[known])
    # A median of single intervals would flip between short and long in bigeminy.
    pairs = series.rolling(2).mean()
    local = pairs.rolling(_LOCAL_BEATS, center=True, min_periods=1).median()
    # Breathing shortens RR gradually. An ectopic beat does so at a stroke, or else by far more.
    abrupt = ~(series >= (1 - prematurity) * series.shift())
    short, very_short = (series < (1 - k * prematurity) * local for k in (1, 2))
    early[known] = (short & abrupt) | very_short
    return early


def conducted_rr(rr: Floats, points: Points, fs: float) -> Floats:
    """Return each row's RR in ms, with NaN for a pause that holds a blocked P wave."""
    rr = rr.copy()
    beats = np.flatnonzero(np.isfinite(points["r_peak"]))
    spans_p = beats[1:][np.diff(beats) > 1]
    if len(spans_p):
        # A stray P wave in an interval of ordinary length is no block.
        pp = np.diff(points["p_peak"]) * 1000 / fs
        if np.isfinite(pp).any():
            rr[spans_p[rr[spans_p] > 1.5 * np.nanmedian(pp)]] = np.nan
    return rr


def has_usual_qrs(table: FiducialTable, points: Points, early: Mask) -> Mask:
    """Flag the beats whose QRS is like that of the beats that are on time.

    Shape decides when the table has its signal, because measured widths are far less steady.
    """
    r = points["r_peak"]
    usual = np.isfinite(r)
    if table.recording is None:
        width = (points["qrs_off"] - points["qrs_on"]) * 1000 / table.fs
        typical = width[np.isfinite(width) & ~early]
        return usual & ~(width > np.median(typical) + _WIDER_QRS_MS) if len(typical) else usual

    beats = np.flatnonzero(usual)
    half, slack = max(2, round(0.1 * table.fs)), max(1, round(0.05 * table.fs))
    reach = half + slack
    # An ectopic beat may look ordinary in one lead, so each lead has a veto.
    for lead in range(table.recording.n_leads) if table.lead is None else [table.lead]:
        windows = read_windows(table.recording, r[beats] - reach, 2 * reach + 1, lead)
        whole = np.isfinite(windows).all(axis=1)
        on_time = ~early[beats[whole]]
        if on_time.any():
            distance = _distance_from_median(windows[whole], on_time, slack, table.fs)
            # In a noisy lead ordinary beats differ too, and the limit rises with them.
            limit = max(_QRS_DISTANCE, 4 * np.median(distance[on_time]))
            usual[beats[whole][distance > limit]] = False
    return usual


def _distance_from_median(windows: Floats, typical: Mask, slack: int, fs: float) -> Floats:
    """Return the least ``|x - m|^2 / (|x|^2 + |m|^2)`` over shifts of up to ``slack`` samples."""
    median = detrend(np.median(detrend(windows[typical, slack:-slack]), axis=0))
    # The slack forgives a peak that jumps between an R and an S of equal size.
    best = np.zeros(len(windows))
    for lag in range(0, 2 * slack + 1, max(1, round(fs / 250))):
        shifted = detrend(windows[:, lag : lag + len(median)])
        energy = np.square(shifted).sum(axis=1) + median @ median
        best = np.maximum(best, 2 * shifted @ median / np.where(energy > 0, energy, np.inf))
    return 1 - best


def detrend(x: Floats) -> Floats:
    """Remove the least-squares line along the last axis."""
    ramp = np.linspace(-1, 1, x.shape[-1])
    return x - x.mean(axis=-1, keepdims=True) - (x @ ramp / (ramp @ ramp))[..., None] * ramp


def read_windows(recording: Recording, starts: Floats, size: int, lead: int) -> Floats:
    """Return an array (n_windows, size); a window that passes an end is all NaN."""
    first = starts.astype(np.int64)
    windows = np.full((len(first), size), np.nan)
    inside = (first >= 0) & (first + size <= recording.n_times)
    blocks = first // _BLOCK
    for block in np.unique(blocks[inside]):
        rows = np.flatnonzero(inside & (blocks == block))
        start = int(first[rows].min())
        samples = recording.read(start, int(first[rows].max()) + size, [lead])[0]
        windows[rows] = samples[first[rows, None] - start + np.arange(size)]
    windows[np.isinf(windows)] = np.nan
    return windows
