"""From raw samples to a clean lead, and what several methods need of one."""

from skecg.preprocessing import numba_cache  # noqa: F401
from skecg.preprocessing.lead import WORKING_FS, Lead, prepare_lead
from skecg.preprocessing.qrs import detect_qrs
from skecg.preprocessing.quality import beat_quality

__all__ = ["WORKING_FS", "Lead", "beat_quality", "detect_qrs", "prepare_lead"]
