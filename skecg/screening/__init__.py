"""Features of whole recordings, and screening for proneness to atrial fibrillation."""

from skecg.screening.average import AveragePWave, average_p_wave
from skecg.screening.evaluation import evaluate_screening, sensitivity_scorer, specificity_scorer
from skecg.screening.intervals import IntervalFeatures
from skecg.screening.p_wave import PWaveFeatures
from skecg.screening.pipeline import make_af_pipeline
from skecg.screening.rhythm import RhythmFeatures
from skecg.screening.selection import FisherSelector

__all__ = [
    "AveragePWave",
    "FisherSelector",
    "IntervalFeatures",
    "PWaveFeatures",
    "RhythmFeatures",
    "average_p_wave",
    "evaluate_screening",
    "make_af_pipeline",
    "sensitivity_scorer",
    "specificity_scorer",
]
