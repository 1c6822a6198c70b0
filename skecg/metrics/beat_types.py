"""Score beat types as ANSI/AAMI EC57 does: beat by beat, with missed and false beats counted."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skecg.arrays import Indices, Mask
from skecg.fiducials import FiducialTable, as_tables
from skecg.labels import BEAT_TYPES, UNLABELLED, label_codes
from skecg.metrics.matching import WINDOW_MS, common_rate, in_marked_signal, reviewed_points
from skecg.points import pair_nearest

_METRICS = ("f1", "sensitivity", "ppv")
_NO_TYPE, _NO_BEAT = len(BEAT_TYPES), len(BEAT_TYPES) + 1


class BeatMatches(NamedTuple):
    """The pairing of the beats of one recording."""

    #: For each row of the reference, its row among the detections, or -1.
    partners: Indices
    #: For each row of the detections, whether it is a beat where the reference has none.
    false: Mask


def match_beats(reference: FiducialTable, detected: FiducialTable) -> BeatMatches:
    """Pair R peaks within 150 ms. Nothing counts in the reference's gaps or unmarked signal."""
    fs = common_rate(reference, detected)
    truth, found = reviewed_points(reference), detected.to_points()["r_peak"]
    reach = WINDOW_MS * fs / 1000 / detected.speed
    partners = pair_nearest(truth["r_peak"], found, reach)
    false = np.isfinite(found) & in_marked_signal(reference, truth, "r_peak", fs, found)
    false[partners[partners >= 0]] = False
    for start, stop in reference.gaps:
        false &= (found < start) | (found >= stop)
    return BeatMatches(partners, false)


def beat_type_confusion(y_true: Any, y_pred: Any) -> pd.DataFrame:
    """Count the beats by their true type (rows) and the type that they were given (columns).

    Parameters
    ----------
    y_true, y_pred : FiducialTable or sequence of FiducialTable
        The reference and the labelled detections, one table a recording.

    Returns
    -------
    DataFrame
        Rows and columns ``N``, ``S``, ``V``, ``unlabelled`` and ``no beat``. The last column holds
        the beats that were missed, and the last row the detections that are no beat.
    """
    truth = as_tables(y_true, "y_true")
    found = as_tables(y_pred, "y_pred", len(truth))
    for name, tables in (("y_true", truth), ("y_pred", found)):
        if not all("beat_type" in table for table in tables):
            raise ValueError(
                f"A table of {name} has no column beat_type. BeatLabeler adds it to detections, "
                "and load_mitdb and load_svdb give references that have it."
            )
    counts = np.zeros((_NO_BEAT + 1, _NO_BEAT + 1), np.int64)
    for reference, detected in zip(truth, found, strict=True):
        matches = match_beats(reference, detected)
        true, given = _types(reference), _types(detected)
        is_beat = np.isfinite(reviewed_points(reference)["r_peak"])
        np.add.at(counts, (true[is_beat], np.append(given, _NO_BEAT)[matches.partners[is_beat]]), 1)
        np.add.at(counts[_NO_BEAT], given[matches.false], 1)
    names = [*BEAT_TYPES, "unlabelled", "no beat"]
    return pd.DataFrame(counts, pd.Index(names, name="true"), pd.Index(names, name="given"))


def _types(table: FiducialTable) -> Indices:
    codes = label_codes(table, "beat_type")
    return np.where(codes == UNLABELLED, _NO_TYPE, codes)


def beat_type_report(y_true: Any, y_pred: Any) -> pd.DataFrame:
    """Return the sensitivity and positive predictive value of each of AAMI's beat types.

    Parameters
    ----------
    y_true, y_pred : FiducialTable or sequence of FiducialTable
        The reference and the labelled detections, one table a recording.

    Returns
    -------
    DataFrame
        One row each for ``N``, ``S`` and ``V``, with the counts ``n_true``, ``n_given`` and
        ``n_right``, and the rates ``sensitivity``, ``ppv`` and ``f1`` from 0 to 1. A rate with
        nothing to count is NaN.

    Notes
    -----
    The beats of all recordings are pooled, and two beats match within 150 ms. A beat that was
    missed or left unlabelled lowers the sensitivity, and a labelled detection that is no beat
    lowers the PPV. Reference beats without a type, such as fusion beats, count neither way.

    Examples
    --------
    >>> beats = {"r_peak": [100, 300, 420, 700]}
    >>> truth = FiducialTable.from_points(beats | {"beat_type": list("NNVN")}, fs=250)
    >>> given = FiducialTable.from_points(beats | {"beat_type": list("NVVN")}, fs=250)
    >>> beat_type_report(truth, given).loc["V", ["sensitivity", "ppv"]].tolist()
    [1.0, 0.5]
    """
    counts = beat_type_confusion(y_true, y_pred).drop(index="unlabelled")
    types = list(BEAT_TYPES)
    report = pd.DataFrame(
        {
            "n_true": counts.loc[types].sum(axis=1),
            "n_given": counts[types].sum(),
            "n_right": [counts.loc[name, name] for name in types],
        },
        index=pd.Index(types, name="beat_type"),
    )
    return report.assign(
        sensitivity=report["n_right"] / report["n_true"],
        ppv=report["n_right"] / report["n_given"],
        f1=2 * report["n_right"] / (report["n_true"] + report["n_given"]),
    )


def beat_type_score(
    y_true: Any, y_pred: Any, metric: str = "f1", *, beat_types: str | Sequence[str] = ("S", "V")
) -> float:
    """Return one rate of :func:`beat_type_report`, averaged over some beat types.

    Parameters
    ----------
    y_true, y_pred : FiducialTable or sequence of FiducialTable
        The reference and the labelled detections, one table a recording.
    metric : {"f1", "sensitivity", "ppv"}, default="f1"
        The rate.
    beat_types : str or sequence of str, default=("S", "V")
        The types to average over. One that the reference lacks is left out, and one that was
        never given has a PPV of 0.

    Returns
    -------
    float
        From 0 to 1.
    """
    names = _check_options(metric, beat_types)
    report = beat_type_report(y_true, y_pred).loc[names]
    if not report["n_true"].any():
        raise ValueError(
            f"y_true has no beat of type {' or '.join(names)}: choose others with beat_types=."
        )
    return float(report.loc[report["n_true"] > 0, metric].fillna(0).mean())


def make_beat_type_scorer(
    metric: str = "f1", *, beat_types: str | Sequence[str] = ("S", "V")
) -> Callable[..., float]:
    """Make a scorer of beat types for ``GridSearchCV`` and ``cross_val_score``.

    Parameters
    ----------
    metric : {"f1", "sensitivity", "ppv"}, default="f1"
        As in :func:`beat_type_score`.
    beat_types : str or sequence of str, default=("S", "V")
        As in :func:`beat_type_score`.

    Returns
    -------
    callable
        ``scorer(estimator, X, y)``.
    """
    from sklearn.metrics import make_scorer

    _check_options(metric, beat_types)
    return make_scorer(beat_type_score, metric=metric, beat_types=beat_types)


def _check_options(metric: str, beat_types: str | Sequence[str]) -> list[str]:
    if metric not in _METRICS:
        raise ValueError(f"Unknown metric {metric!r}: choose from {', '.join(_METRICS)}.")
    names = [beat_types] if isinstance(beat_types, str) else list(beat_types)
    if not names or not set(names) <= set(BEAT_TYPES):
        raise ValueError(f"Unknown beat_types {beat_types!r}: choose from {', '.join(BEAT_TYPES)}.")
    return names
