"""From fiducial tables to numbers that describe a whole recording."""

from skecg.features.average import AveragePWave, average_p_wave
from skecg.features.hrv import HRVFeatures, nn_intervals
from skecg.features.intervals import IntervalFeatures
from skecg.features.measurement import MeasurementFeatures
from skecg.features.p_wave import PWaveFeatures
from skecg.features.rhythm import RhythmFeatures

__all__ = [
    "AveragePWave",
    "HRVFeatures",
    "IntervalFeatures",
    "MeasurementFeatures",
    "PWaveFeatures",
    "RhythmFeatures",
    "average_p_wave",
    "nn_intervals",
]
