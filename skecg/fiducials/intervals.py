"""Measure the intervals of a table's beats, whatever has been done to its rows."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skecg.arrays import Floats, Mask
from skecg.points import pair_nearest, touches

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable

#: An R peak that was edited by less than this is still the same beat (AAMI EC57's window).
SAME_BEAT_MS = 150.0
_ENDS = {
    "pr": ("p_on", "qrs_on"),
    "p": ("p_on", "p_off"),
    "qrs": ("qrs_on", "qrs_off"),
    "qt": ("qrs_on", "t_off"),
}
STACKED = (
    "This table stacks the rows of several recordings, as pd.concat does, so its beats do not "
    "follow each other. Keep the tables apart in a FiducialTables, which has intervals() too."
)
_UNTRACEABLE = (
    "Rows were removed from this table and its r_peak was changed, so RR runs between the rows "
    "that are left. Measure the intervals first, or call accept_rows() if no beat is missing."
)
_ROWS_DIFFER = (
    "Rows of this table were removed or are out of time order, so {count} RR interval(s) and "
    'their QTc do not start at the previous beat. Pass rr="detected" to measure from each '
    'beat\'s true predecessor, or rr="rows" if the rows that are left are all the real beats.'
)


def measure_intervals(table: FiducialTable, rr: str | None) -> pd.DataFrame:
    """Return the frame that :meth:`FiducialTable.intervals` describes."""
    if rr not in (None, "detected", "rows"):
        raise ValueError(f'rr must be "detected", "rows" or None; got {rr!r}.')
    points, ms, gaps = table.to_points(), 1000 / table.fs, table.gaps
    columns = {"rr": _measure_rr(table, points["r_peak"], rr) * ms}
    for name, (first, last) in _ENDS.items():
        broken = touches(gaps, points[first], points[last])
        columns[name] = np.where(broken, np.nan, (points[last] - points[first]) * ms)
    seconds = np.where(columns["rr"] > 0, columns["rr"] / 1000, np.nan)
    columns["qtc_bazett"] = columns["qt"] / np.sqrt(seconds)
    columns["qtc_fridericia"] = columns["qt"] / np.cbrt(seconds)
    return pd.DataFrame(np.transpose(list(columns.values())), table.index, list(columns))


def removed_beats(table: FiducialTable, r_peaks: Floats) -> Floats | None:
    """Return the detected beats that have no row any more, or None if they cannot be told."""
    detected, present = table.detected_beats, r_peaks[np.isfinite(r_peaks)]
    if detected is None or np.array_equal(detected, present):
        return np.empty(0)
    missing, new = np.setdiff1d(detected, present), np.setdiff1d(present, detected)
    if not len(missing) or not len(new):
        return missing
    if len(new) > len(present) / 2:  # the whole column was shifted or rescaled
        return np.empty(0) if len(present) >= len(detected) else None
    reach = SAME_BEAT_MS / table.speed * table.fs / 1000
    return missing[pair_nearest(missing, new, reach) < 0]


def follows_directly(table: FiducialTable, r_peaks: Floats) -> Mask:
    """Flag the rows whose true predecessor is the beat in the rows just above."""
    previous, removed = _previous_row(r_peaks), removed_beats(table, r_peaks)
    is_next = previous == _previous_beat(r_peaks, np.empty(0) if removed is None else removed)
    return is_next & np.isfinite(_unbroken(table, previous, r_peaks))


def _measure_rr(table: FiducialTable, r_peaks: Floats, rr: str | None) -> Floats:
    """Return each row's RR in samples, with a warning if it may mislead."""
    by_rows = _unbroken(table, _previous_row(r_peaks), r_peaks)
    if table.attrs.get("stacked"):
        warnings.warn(STACKED, stacklevel=4)
        return np.where(by_rows > 0, by_rows, np.nan)
    if rr == "rows":
        return by_rows
    removed = removed_beats(table, r_peaks)
    if removed is None:
        warnings.warn(_UNTRACEABLE, stacklevel=4)
        return by_rows
    by_beats = _unbroken(table, _previous_beat(r_peaks, removed), r_peaks)
    if rr == "detected":
        return by_beats
    # The first row of a slice has no RR by rows. That is a loss, but not a wrong number.
    if count := int((np.isfinite(by_rows) & (by_rows != by_beats)).sum()):
        warnings.warn(_ROWS_DIFFER.format(count=count), stacklevel=4)
    return by_rows


def _previous_row(r_peaks: Floats) -> Floats:
    beats = np.flatnonzero(np.isfinite(r_peaks))
    previous = np.full(len(r_peaks), np.nan)
    previous[beats[1:]] = r_peaks[beats[:-1]]
    return previous


def _previous_beat(r_peaks: Floats, removed: Floats) -> Floats:
    beats = np.sort(np.concatenate([r_peaks[np.isfinite(r_peaks)], removed]))
    return np.concatenate([[np.nan], beats])[np.searchsorted(beats, r_peaks)]


def _unbroken(table: FiducialTable, previous: Floats, r_peaks: Floats) -> Floats:
    """Return the time since the previous beat, or NaN where a beat may have gone unseen."""
    broken = touches(table.gaps, previous, r_peaks)
    breaks = list(table.attrs.get("skips", ()))
    if table.marked is not None:
        breaks += table.marked[:, 1].tolist()
    if breaks:
        before, after = np.searchsorted(np.sort(breaks), [previous, r_peaks], side="right")
        broken |= before != after
    return np.where(broken, np.nan, r_peaks - previous)
