"""Cut windows out of a recording, without reading a long file whole."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skecg.arrays import Floats
from skecg.recording import Recording

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable

_BLOCK = 1 << 17  # samples of each lead that are read at a time


def read_windows(
    recording: Recording,
    starts: Floats,
    size: int,
    leads: Sequence[int] | None = None,
    gaps: Any = (),
) -> Floats:
    """Return an array of shape (n_windows, n_leads, size), in the recording's own units.

    Samples outside the recording or in one of the gaps are NaN, and so is a window whose start is.
    """
    starts = np.asarray(starts, dtype=float)
    gaps = np.asarray(gaps, dtype=np.int64).reshape(-1, 2)
    n_leads = recording.n_leads if leads is None else len(leads)
    windows = np.full((len(starts), n_leads, size), np.nan)
    inside = np.flatnonzero((starts > -size) & (starts < recording.n_times))
    blocks = np.maximum(starts[inside], 0) // _BLOCK
    for block in np.unique(blocks):
        rows = inside[blocks == block]
        first = starts[rows].astype(np.int64)
        start, stop = int(first.min()), int(first.max()) + size
        samples = np.full((n_leads, stop - start), np.nan)
        read = recording.read(max(start, 0), min(stop, recording.n_times), leads)
        samples[:, max(-start, 0) :][:, : read.shape[1]] = read
        samples[np.isinf(samples)] = np.nan
        for gap_start, gap_stop in gaps[(gaps[:, 0] < stop) & (gaps[:, 1] > start)] - start:
            samples[:, max(gap_start, 0) : gap_stop] = np.nan
        every_window = np.lib.stride_tricks.sliding_window_view(samples, size, axis=1)
        windows[rows] = every_window[:, first - start].swapaxes(0, 1)
    return windows


def cut_beats(table: FiducialTable, before: float, after: float, leads: Any) -> Floats:
    """Return the array that :meth:`FiducialTable.beats` describes."""
    recording = signal_of(table)
    n_before, n_after = (
        round(ms * table.fs / 1000) if np.isfinite(ms) else -1 for ms in (before, after)
    )
    if n_before < 0 or n_after < 1:
        raise ValueError(
            "before and after are times in ms from the R peak, not in seconds, and neither is "
            f"negative; got {before!r} and {after!r}."
        )
    if leads is None:
        leads = range(recording.n_leads)
    chosen = [recording.lead_index(lead) for lead in ([leads] if np.ndim(leads) == 0 else leads)]
    starts = table.to_points()["r_peak"] - n_before
    windows = read_windows(recording, starts, n_before + n_after, chosen, table.gaps)
    windows *= np.nan_to_num(recording.millivolts[chosen], nan=1.0)[:, None]
    return windows


def signal_of(table: FiducialTable) -> Recording:
    """Return a table's recording, or say how to give it one."""
    if table.recording is None:
        raise ValueError(
            "This table has no signal, as after pd.concat of several recordings' tables or after "
            "reading it from a file. Use read_table(path, recording), or set table.recording."
        )
    return table.recording
