"""A summary of each recording's intervals."""

from collections.abc import Sequence

import numpy as np

from skecg.features.base import Measured, TableFeatures
from skecg.features.beats import has_only_peaks
from skecg.fiducials import FiducialTable

_INTERVALS = ("rr", "pr", "p", "qrs", "qt", "qtc_bazett", "qtc_fridericia")


class IntervalFeatures(TableFeatures):
    """Summarise each recording by its median intervals, beat count and signal quality.

    Parameters
    ----------
    features : sequence of str, optional
        The columns to return; by default all of those in the Notes.
    min_beats : int, default=1
        An interval that fewer beats have is NaN.

    Attributes
    ----------
    features_ : list of str
        The output's columns.

    Notes
    -----
    ``rr``, ``pr``, ``p``, ``qrs``, ``qt``, ``qtc_bazett``, ``qtc_fridericia``
        Medians in ms of :meth:`FiducialTable.intervals`. RR starts at each beat's true
        predecessor, so rows may be filtered first.
    ``n_beats``
        Number of QRS complexes.
    ``quality``
        Mean of the table's ``quality`` column. Annotations have none, and get NaN silently.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> _, table = make_ecg(10, fs=500, heart_rate_std=0)
    >>> IntervalFeatures(["rr", "qt", "n_beats"]).fit_transform([table]).round(-1)
    array([[1000.,  400.,   10.]])
    """

    _FEATURES = (*_INTERVALS, "n_beats", "quality")
    _OPTIONAL = ("quality",)

    def __init__(self, features: Sequence[str] | None = None, *, min_beats: int = 1) -> None:
        self.features = features
        self.min_beats = min_beats

    def _measure(self, table: FiducialTable) -> Measured:
        points = table.to_points()
        values = {"n_beats": float(np.isfinite(points["r_peak"]).sum())}
        if not len(table):
            return values, ["no beats were found"]
        intervals = table.intervals(rr="detected")
        values |= intervals.median().where(intervals.count() >= self.min_beats).to_dict()
        if "quality" in table:
            values["quality"] = table["quality"].astype(float).mean()
        if has_only_peaks(table, points):
            return values, ["only peaks were found, and every interval but RR needs boundaries"]
        return values, []
