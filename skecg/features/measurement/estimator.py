"""The measurements of an ECG machine, as a step of a pipeline."""

from collections.abc import Sequence

from skecg.features.base import Measured, TableFeatures, check_min_beats
from skecg.features.measurement.beat import analyse
from skecg.features.measurement.summary import SUMMARY, measurement_names, measurements
from skecg.fiducials import FiducialTable

_COUNTS = ("n_beats", "n_averaged")
_RHYTHM = ("heart_rate", "rr", *_COUNTS)
#: Any readable ECG gives these, whatever its leads, unit and rhythm.
_EXPECTED = ("heart_rate", "rr", "qrs", "qt", "qtc_bazett", "qtc_fridericia")


class MeasurementFeatures(TableFeatures):
    """Summarise each recording by what an ECG machine prints: rate, intervals and axes.

    The tables give the beats. Everything but the rate is then measured on the median beat of all
    the recording's leads, as :func:`skecg.measure` does, whichever lead was delineated.

    Parameters
    ----------
    features : sequence of str or "all", optional
        The columns to return, named as in :func:`skecg.measure`. By default they are the eleven
        from ``heart_rate`` to ``t_axis``. ``"all"`` adds the counts of beats, and the amplitudes
        of the twelve standard leads, such as ``r_amp_V5``.
    min_beats : int, default=1
        If fewer beats make up the median beat, only the rate is measured.

    Attributes
    ----------
    features_ : list of str
        The output's columns.

    Notes
    -----
    A feature that the leads, the unit or the rhythm do not allow is NaN without a warning: the
    axes of a single lead, the amplitudes of an array, or PR in atrial fibrillation.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> _, table = make_ecg(10, fs=500, heart_rate=75, heart_rate_std=0)
    >>> MeasurementFeatures(["heart_rate", "qrs", "qrs_axis"]).fit_transform([table]).round(-1)
    array([[80., 90., nan]])
    """

    _FEATURES = tuple(measurement_names())
    _OPTIONAL = tuple(name for name in _FEATURES if name not in _EXPECTED)

    def __init__(self, features: Sequence[str] | None = None, *, min_beats: int = 1) -> None:
        self.features = features
        self.min_beats = min_beats

    def _check_parameters(self) -> list[str]:
        check_min_beats(self.min_beats)
        if self.features is None:
            return [name for name in SUMMARY if name not in _COUNTS]
        if isinstance(self.features, str) and self.features == "all":
            return list(self._FEATURES)
        return super()._check_parameters()

    def _measure(self, table: FiducialTable) -> Measured:
        analysis = analyse(table)
        values, problems = measurements(analysis, table), analysis.problems
        if 0 < values["n_averaged"] < self.min_beats:
            return {name: values[name] for name in _RHYTHM}, ["too few beats are alike"]
        return values, problems
