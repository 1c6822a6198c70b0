"""Single figures of merit, for model selection."""

from collections.abc import Callable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.fiducials import BOUNDARIES, PEAKS, POINTS, as_tables
from skecg.metrics.matching import WINDOW_MS, Matches, match_tables
from skecg.metrics.report import detection_rates

_RATES = ("f1", "sensitivity", "ppv")
_ERRORS = ("mae", "sd")
_POINT_SETS = {"boundaries": BOUNDARIES, "peaks": PEAKS, "all": POINTS}


def delineation_score(
    y_true: Any,
    y_pred: Any,
    metric: str = "f1",
    *,
    points: str | Sequence[str] | None = None,
    tolerance_ms: float = WINDOW_MS,
) -> float:
    """Return one figure, averaged over the kinds of point that the reference has.

    Parameters
    ----------
    y_true, y_pred : FiducialTable or sequence of FiducialTable
        The reference and the detections, one table a recording.
    metric : {"f1", "sensitivity", "ppv", "mae", "sd"}, default="f1"
        The rates run from 0 to 1. The errors are in ms.
    points : str or sequence of str, optional
        Column names, or ``"boundaries"``, ``"peaks"`` or ``"all"``. By default the boundaries,
        or the peaks for a method that finds nothing else.
    tolerance_ms : float, default=150
        For a rate, how near a hit must be. For an error, the most that one point can cost.

    Returns
    -------
    float

    Notes
    -----
    A missed point costs ``"mae"`` and ``"sd"`` the whole tolerance, so that leaving out a hard
    beat never improves them. :func:`delineation_report` gives the customary errors, of the
    matched points alone.
    """
    names = _check_options(metric, points, tolerance_ms)
    truth = as_tables(y_true, "y_true")
    found = as_tables(y_pred, "y_pred", len(truth))
    if points is None and all(table.attrs.get("peaks_only") for table in found):
        names = PEAKS
    window = max(WINDOW_MS, tolerance_ms)
    matches = [match_tables(a, b, names, window) for a, b in zip(truth, found, strict=True)]
    by_point = [[record[point] for record in matches] for point in names]
    scores = [
        _score_point(records, metric, tolerance_ms)
        for records in by_point
        if any(len(record.errors) for record in records)
    ]
    if not scores:
        raise ValueError(f"y_true marks none of {', '.join(names)}: choose others with points=.")
    return float(np.mean(scores))


def make_delineation_scorer(
    metric: str = "f1",
    *,
    points: str | Sequence[str] | None = None,
    tolerance_ms: float = WINDOW_MS,
) -> Callable[..., float]:
    """Make a scorer for ``GridSearchCV`` and ``cross_val_score``. Greater is better.

    Parameters
    ----------
    metric : {"f1", "sensitivity", "ppv", "mae", "sd"}, default="f1"
        The errors are negated.
    points : str or sequence of str, optional
        As in :func:`delineation_score`.
    tolerance_ms : float, default=150
        As in :func:`delineation_score`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.

    Examples
    --------
    >>> scorer = make_delineation_scorer("mae", points=["qrs_on", "t_off"])
    """
    from sklearn.metrics import make_scorer

    _check_options(metric, points, tolerance_ms)
    return make_scorer(
        delineation_score,
        greater_is_better=metric in _RATES,
        metric=metric,
        points=points,
        tolerance_ms=tolerance_ms,
    )


def _check_options(
    metric: str, points: str | Sequence[str] | None, tolerance_ms: float
) -> Sequence[str]:
    """Refuse wrong options, and return the names of the points."""
    if metric not in _RATES + _ERRORS:
        raise ValueError(f"Unknown metric {metric!r}: choose from {', '.join(_RATES + _ERRORS)}.")
    if not isinstance(tolerance_ms, Real) or not 0 < tolerance_ms < np.inf:
        raise ValueError(f"tolerance_ms must be a positive number of ms; got {tolerance_ms!r}.")
    if points is None:
        return BOUNDARIES
    names = _POINT_SETS.get(points, (points,)) if isinstance(points, str) else tuple(points)
    if not names or not set(names) <= set(POINTS):
        choices = ", ".join([*POINTS, *_POINT_SETS])
        raise ValueError(f"Unknown points {points!r}: choose from {choices}.")
    return names


def _score_point(records: Sequence[Matches], metric: str, tolerance_ms: float) -> float:
    if metric in _RATES:
        return detection_rates(records, tolerance_ms)[metric]
    errors = np.concatenate([record.errors for record in records])
    if metric == "mae":
        return np.fmin(np.abs(errors), tolerance_ms).mean()
    return _capped_sd(errors, tolerance_ms)


def _capped_sd(errors: NDArray[np.float64], cap: float) -> float:
    """Return the least RMS distance from any centre, a miss or a far point counting as the cap.

    No point costs more than a miss at any centre, so dropping one cannot lower the minimum.
    """
    hits = np.sort(errors[np.isfinite(errors)])
    if not len(hits):
        return cap
    # The points within the cap of a centre change only as it passes one of these edges.
    edges = np.unique(np.concatenate([hits - cap, hits + cap]))
    centres = (edges[1:] + edges[:-1]) / 2
    low, high = np.searchsorted(hits, centres - cap), np.searchsorted(hits, centres + cap)
    sums, squares = (np.append(0, np.cumsum(values)) for values in (hits, hits**2))
    count = high - low
    scatter = squares[high] - squares[low] - (sums[high] - sums[low]) ** 2 / np.maximum(count, 1)
    return np.sqrt(max((scatter + (len(errors) - count) * cap**2).min(), 0) / len(errors))
