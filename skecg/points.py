"""The names of a beat's points, intervals and labels, and the pairing of two lists of points."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices, Mask

WAVES = {
    "p": ("p_on", "p_peak", "p_off"),
    "qrs": ("qrs_on", "q_peak", "r_peak", "s_peak", "qrs_off"),
    "t": ("t_on", "t_peak", "t_off"),
}
POINTS = (*WAVES["p"], *WAVES["qrs"], *WAVES["t"])
PEAKS = tuple(point for point in POINTS if point.endswith("peak"))
BOUNDARIES = tuple(point for point in POINTS if point not in PEAKS)

#: The ends of the range in which each boundary lies, for a delineator with ``coverage``.
RANGES = tuple(f"{point}_{end}" for point in BOUNDARIES for end in ("low", "high"))

#: AAMI EC57's normal, supraventricular and ventricular classes, and paced beats.
BEAT_TYPES = ("N", "S", "V", "paced")
RHYTHMS = ("sinus", "af", "flutter", "other")
#: The categorical columns of a labelled table. A beat that cannot be judged is missing in them.
CATEGORIES = {"beat_type": BEAT_TYPES, "rhythm": RHYTHMS}
GAP_CAUSES = ("missing", "flat", "noise", "fibrillation", "unknown")

INTERVAL_LABELS = {
    "rr": "RR",
    "pr": "PR",
    "p": "P",
    "qrs": "QRS",
    "qt": "QT",
    "qtc_bazett": "QTc (Bazett)",
    "qtc_fridericia": "QTc (Fridericia)",
}

#: Column name to one float a beat. Positions are in samples, and NaN is an absent point.
Points = dict[str, NDArray[Any]]


def row_times(points: Mapping[str, NDArray[Any]]) -> NDArray[np.float64]:
    """Return the position by which each row is ordered: its R peak, P peak or earliest point."""
    peaks = np.where(np.isnan(points["r_peak"]), points["p_peak"], points["r_peak"])
    return np.where(np.isnan(peaks), np.fmin.reduce([points[point] for point in POINTS]), peaks)


def pair_nearest(
    reference: NDArray[np.float64], detected: NDArray[np.float64], reach: float
) -> NDArray[np.intp]:
    """Pair two lists one to one, nearest first.

    Returns the index in ``detected`` for each reference, or -1. NaN pairs with nothing.
    """
    order = np.argsort(detected, kind="stable")[: np.isfinite(detected).sum()]
    first = np.searchsorted(detected[order], reference - reach, side="left")
    counts = np.searchsorted(detected[order], reference + reach, side="right") - first
    i = np.repeat(np.arange(len(reference)), counts)
    j = order[np.arange(len(i)) + np.repeat(first - np.cumsum(counts) + counts, counts)]
    nearest = np.argsort(np.abs(detected[j] - reference[i]), kind="stable")
    partner, used = [-1] * len(reference), set()
    for a, b in zip(i[nearest].tolist(), j[nearest].tolist(), strict=True):
        if partner[a] < 0 and b not in used:
            partner[a] = b
            used.add(b)
    return np.array(partner, dtype=np.intp)


def touches(spans: Indices, first: Floats, last: Floats) -> Mask:
    """Flag the stretches ``[first, last]`` that overlap any of the spans ``[start, stop)``."""
    if not len(spans):
        return np.zeros(np.shape(first), dtype=bool)
    begun = np.searchsorted(np.sort(spans[:, 0]), np.maximum(first, last), side="right")
    ended = np.searchsorted(np.sort(spans[:, 1]), np.minimum(first, last), side="right")
    return begun > ended


def is_reviewed(table: Any) -> Mask:
    """Flag a table's rows that lie in a marked stretch, or all of them if it names none."""
    if table.marked is None:
        return np.ones(len(table), dtype=bool)
    times = row_times(table.to_points())
    return touches(table.marked, times, times)
