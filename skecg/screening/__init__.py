"""Features of whole recordings, and screening for proneness to atrial fibrillation."""

# These four modules were in this package in 0.1.0, and programs may reach them through it.
from skecg.features import average, intervals, p_wave, rhythm  # noqa: F401
from skecg.features.average import AveragePWave, average_p_wave
from skecg.features.intervals import IntervalFeatures
from skecg.features.p_wave import PWaveFeatures
from skecg.features.rhythm import RhythmFeatures
from skecg.screening.evaluation import evaluate_screening, sensitivity_scorer, specificity_scorer
from skecg.screening.pipeline import make_af_pipeline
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
