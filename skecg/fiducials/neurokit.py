"""Hand a table to code that was written for NeuroKit2."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from skecg.exceptions import SignalWarning
from skecg.fiducials.intervals import STACKED, follows_directly
from skecg.points import POINTS

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable

_NAMES = (
    "P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "Q_Peaks", "R_Peaks", "S_Peaks", "R_Offsets",
    "T_Onsets", "T_Peaks", "T_Offsets",
)  # fmt: skip


def to_waves(table: FiducialTable, split: bool) -> Any:
    """Return what :meth:`FiducialTable.to_neurokit` describes."""
    points = table.to_points()
    beats = np.flatnonzero(np.isfinite(points["r_peak"]))
    breaks = np.flatnonzero(~follows_directly(table, points["r_peak"])[beats])[1:]

    def waves(rows: Any) -> dict[str, list[float]]:
        return {
            f"ECG_{name}": [v if np.isnan(v) else int(v) for v in points[point][rows].tolist()]
            for name, point in zip(_NAMES, POINTS, strict=True)
        }

    if table.attrs.get("stacked"):
        warnings.warn(STACKED, stacklevel=3)
    elif len(breaks) and not split:
        warnings.warn(
            f"In {len(breaks)} place(s) a gap, an unmarked stretch or removed rows lie between "
            "two of these R peaks, and NeuroKit2's HRV would take each for one long RR interval. "
            "Use to_neurokit(split=True) for one dictionary an unbroken run of beats.",
            SignalWarning,
            stacklevel=3,
        )
    return [waves(rows) for rows in np.split(beats, breaks) if len(rows)] if split else waves(beats)
