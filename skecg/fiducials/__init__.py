"""Tables of fiducial points: what delineators return and what annotations are."""

from skecg.fiducials.batch import FiducialTables, as_tables
from skecg.fiducials.columns import to_indices
from skecg.fiducials.table import FiducialTable
from skecg.points import BOUNDARIES, INTERVAL_LABELS, PEAKS, POINTS, WAVES, Points, pair_nearest

__all__ = [
    "BOUNDARIES",
    "INTERVAL_LABELS",
    "PEAKS",
    "POINTS",
    "WAVES",
    "FiducialTable",
    "FiducialTables",
    "Points",
    "as_tables",
    "pair_nearest",
    "to_indices",
]
