"""A delineator's result as plain arrays, and the table that is built from them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from skecg.engine.gaps import Gap
from skecg.fiducials.columns import frame_of_arrays
from skecg.fiducials.table import FiducialTable, as_table
from skecg.points import POINTS, Points
from skecg.recording import Recording


class Delineation(NamedTuple):
    """What a table holds, without the cost of a data frame.

    Attributes
    ----------
    columns : dict of str to ndarray
        The table's columns in order: float, bool or categorical. Positions are whole numbers, or
        NaN.
    positions : tuple of str
        The columns that hold sample indices.
    gaps : list of Gap
        What could not be read.
    lead : int or None
        The lead that was delineated, or None for all.
    speed : float
        How many times faster than a person's the beat was taken to run.
    peaks_only : bool
        Whether the method finds no boundaries.
    warning : str
        What is doubtful about the result, or nothing.
    """

    columns: Points
    positions: tuple[str, ...]
    gaps: Sequence[Gap] = ()
    lead: int | None = None
    speed: float = 1.0
    peaks_only: bool = False
    warning: str = ""

    def attrs(self, fs: float | None) -> dict[str, Any]:
        """Return the table's ``attrs``, given the recording's rate."""
        facts = {
            "fs": fs,
            "lead": self.lead,
            "gaps": [[gap.start, gap.stop] for gap in self.gaps] or None,
            "gap_causes": [gap.cause for gap in self.gaps] or None,
            "peaks_only": self.peaks_only or None,
            "speed": None if self.speed == 1 else self.speed,
        }
        return {key: value for key, value in facts.items() if value is not None}

    def to_table(self, recording: Recording | None) -> FiducialTable:
        """Return the data frame."""
        frame = frame_of_arrays(self.columns, self.positions)
        table = as_table(frame, recording, self.columns["r_peak"])
        table.attrs.update(self.attrs(None if recording is None else recording.fs))
        return table


def table_columns(points: Points, extra_columns: Mapping[str, str]) -> Points:
    """Return the eleven points, the extra columns and ``quality``.

    ``extra_columns`` gives each one's type: "float", "bool" or "position".
    """
    columns = {point: points[point] for point in POINTS}
    for name, kind in {**extra_columns, "quality": "float"}.items():
        columns[name] = np.asarray(points.get(name, ()), bool if kind == "bool" else float)
    return columns
