"""Build a delineator's table from its arrays."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from skecg.fiducials import FiducialTable
from skecg.points import POINTS, Points
from skecg.recording import Recording


def build_table(
    points: Points,
    extra_columns: Mapping[str, str],
    recording: Recording | None,
    lead: int | str | None,
    gaps: Any,
) -> FiducialTable:
    """Return the eleven points, the extra columns and ``quality``.

    ``extra_columns`` gives each one's type: "float", "bool" or "position". ``gaps`` is None if
    the recording was not read.
    """
    extras = {**extra_columns, "quality": "float"}
    columns = {point: points[point] for point in POINTS}
    for name, kind in extras.items():
        columns[name] = np.asarray(points.get(name, ()), bool if kind == "bool" else float)
    found_in = None
    if recording is not None and gaps is not None and lead != "all":
        found_in = recording.lead_index(lead)
    return FiducialTable.from_points(
        columns,
        recording,
        fs=None if recording is None else recording.fs,
        lead=found_in,
        gaps=() if gaps is None else gaps,
        positions=[name for name, kind in extras.items() if kind == "position"],
    )
