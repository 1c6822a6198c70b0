"""Score fiducial tables against reference annotations."""

from skecg.metrics.report import CSE_TOLERANCES_MS, delineation_report
from skecg.metrics.scorers import delineation_score, make_delineation_scorer

__all__ = [
    "CSE_TOLERANCES_MS",
    "delineation_report",
    "delineation_score",
    "make_delineation_scorer",
]
