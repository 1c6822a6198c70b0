"""Summarise a labelled table as runs of one rhythm."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from skecg.fiducials.intervals import STACKED, follows_directly

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable


def find_episodes(table: FiducialTable) -> pd.DataFrame:
    """Return the frame that :meth:`FiducialTable.episodes` describes."""
    if "rhythm" not in table:
        raise ValueError(
            "This table has no rhythm column. Delineate with labels=True, or pass the table "
            "through a BeatLabeler."
        )
    if table.attrs.get("stacked"):
        raise ValueError(STACKED)
    r_peaks = table.to_points()["r_peak"]
    beats = np.argsort(r_peaks, kind="stable")[: np.isfinite(r_peaks).sum()]
    r_peaks, rhythms = r_peaks[beats], pd.Categorical(table["rhythm"])[beats]
    follows = follows_directly(table, r_peaks)

    continues = follows & (rhythms.codes == np.roll(rhythms.codes, 1))
    first = np.flatnonzero(~continues)
    last = np.append(first, len(beats))[1:] - 1
    # An episode lasts until the next beat, if that is known.
    until = np.where(np.roll(follows, -1), np.roll(r_peaks, -1), r_peaks + 1)
    start, stop = r_peaks[first].astype(np.int64), until[last].astype(np.int64)
    seconds = np.where(last > first, r_peaks[last] - r_peaks[first], np.nan) / table.fs
    episodes = pd.DataFrame(
        {
            "rhythm": rhythms[first],
            "start": start,
            "stop": stop,
            "duration": (stop - start) * 1000 / table.fs,
            "n_beats": last - first + 1,
            "heart_rate": 60 * (last - first) / seconds,
        }
    )
    return episodes[episodes["rhythm"].notna()].reset_index(drop=True)
