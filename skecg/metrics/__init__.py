"""Score fiducial tables against reference annotations."""

from skecg.metrics.beat_types import (
    beat_type_confusion,
    beat_type_report,
    beat_type_score,
    make_beat_type_scorer,
)
from skecg.metrics.report import CSE_TOLERANCES_MS, delineation_report
from skecg.metrics.scorers import delineation_score, make_delineation_scorer

__all__ = [
    "CSE_TOLERANCES_MS",
    "beat_type_confusion",
    "beat_type_report",
    "beat_type_score",
    "delineation_report",
    "delineation_score",
    "make_beat_type_scorer",
    "make_delineation_scorer",
]
