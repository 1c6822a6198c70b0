"""Measure a whole ECG as a machine does, on the median beat of all its leads.

``channels`` finds the beats, and ``cycles`` reads the signal around them. ``dominant`` aligns them
and ``template`` takes their median. ``marks`` places the boundaries, by networks that read the
curves of ``spatial``. ``beat`` joins those steps, and ``summary``, ``estimator`` and ``paper``
report.
"""

from skecg.features.measurement.channels import find_beats, with_units
from skecg.features.measurement.estimator import MeasurementFeatures
from skecg.features.measurement.paper import plot_ecg
from skecg.features.measurement.summary import (
    SUMMARY,
    measure_table,
    measurement_names,
    median_beat_of,
)

__all__ = [
    "SUMMARY",
    "MeasurementFeatures",
    "find_beats",
    "measure_table",
    "measurement_names",
    "median_beat_of",
    "plot_ecg",
    "with_units",
]
