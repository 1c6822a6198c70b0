"""The table of detection rates and errors that delineation papers print."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from skecg.fiducials import BOUNDARIES, POINTS, as_tables
from skecg.metrics.matching import WINDOW_MS, Matches, match_tables, nearer_lead_of

#: Largest acceptable SD of the error in ms, after the CSE working party.
CSE_TOLERANCES_MS = {"p_on": 10.2, "p_off": 12.7, "qrs_on": 6.5, "qrs_off": 11.6, "t_off": 30.6}


def delineation_report(y_true: Any, y_pred: Any, *, nearer_lead: bool = False) -> pd.DataFrame:
    """Compare detections with reference annotations, point by point.

    Parameters
    ----------
    y_true : FiducialTable or sequence of FiducialTable
        The reference, one table a recording.
    y_pred : FiducialTable or sequence of FiducialTable
        The detections. With ``nearer_lead``, a list of such, one for each lead.
    nearer_lead : bool, default=False
        Take each point from the lead that is nearest the reference, as most papers on the QT
        database do. It needs the answer to choose the lead, so it flatters: use it only to
        compare with such papers. The table's header says so.

    Returns
    -------
    DataFrame
        One row for each point that the reference has, then ``boundaries``, the mean over the
        onsets and offsets. The columns are

        ``n``
            Reference points.
        ``se``, ``ppv``, ``f1``
            Sensitivity, positive predictive value and F1 within 150 ms, in percent.
        ``f1_20ms``
            F1 when a match must be within 20 ms.
        ``mean``, ``sd``, ``sd_record``, ``mae``
            Errors of the matched points in ms: mean (detected minus reference), pooled SD, the
            recordings' own SDs averaged, and mean absolute error.
        ``within_cse``
            Whether the pooled SD is inside the CSE tolerance, for the points that have one.

    Notes
    -----
    Points of a kind are paired one to one within 150 ms, nearest first. An unpaired detection is
    false only where the reference was marked: in its ``marked`` stretches, or else around each
    of its beats.

    Examples
    --------
    >>> from skecg import FiducialTable
    >>> truth = FiducialTable.from_points({"r_peak": [100, 350, 600]}, fs=250)
    >>> found = FiducialTable.from_points({"r_peak": [101, 352]}, fs=250)
    >>> delineation_report(truth, found)[["se", "ppv", "mae"]].round(1)
              se    ppv  mae
    r_peak  66.7  100.0  6.0
    """
    truth = as_tables(y_true, "y_true")
    if nearer_lead and isinstance(y_pred, pd.DataFrame):
        raise ValueError("With nearer_lead, y_pred is a list with each lead's detections.")
    leads = [as_tables(p, "y_pred", len(truth)) for p in (y_pred if nearer_lead else [y_pred])]
    matches = [
        [match_tables(reference, lead[i], POINTS, WINDOW_MS) for lead in leads]
        for i, reference in enumerate(truth)
    ]
    rows = {}
    for point in POINTS:
        records = [nearer_lead_of([lead[point] for lead in record]) for record in matches]
        if any(len(record.errors) for record in records):
            rows[point] = _summarise(records)
    if not rows:
        raise ValueError("y_true holds no reference points.")
    report = pd.DataFrame.from_dict(rows, orient="index", dtype=float)
    boundaries = report[report.index.isin(BOUNDARIES)]
    if len(boundaries):
        report.loc["boundaries"] = boundaries.mean(skipna=False)
        report.loc["boundaries", "n"] = boundaries["n"].sum()
    tolerance = pd.Series(CSE_TOLERANCES_MS).reindex(report.index)
    report["within_cse"] = report["sd"].astype("Float64") <= tolerance.astype("Float64")
    report.columns.name = "nearer lead (oracle)" if nearer_lead else None
    return report.astype({"n": int})


def detection_rates(records: Sequence[Matches], tolerance_ms: float) -> dict[str, float]:
    """Return sensitivity, PPV and F1 as fractions, a hit being a match within the tolerance."""
    errors = np.concatenate([record.errors for record in records])
    claimed = np.isfinite(errors).sum() + sum(record.n_false for record in records)
    hits = np.count_nonzero(np.abs(errors) <= tolerance_ms)
    return {
        "sensitivity": hits / len(errors),
        "ppv": hits / max(claimed, 1),
        "f1": 2 * hits / (len(errors) + claimed),
    }


def _summarise(records: Sequence[Matches]) -> dict[str, float]:
    matched = [record.errors[np.isfinite(record.errors)] for record in records]
    pooled = np.concatenate(matched)
    spreads = [errors.std(ddof=1) for errors in matched if len(errors) > 1]
    rates = detection_rates(records, np.inf)
    return {
        "n": sum(len(record.errors) for record in records),
        "se": 100 * rates["sensitivity"],
        "ppv": 100 * rates["ppv"],
        "f1": 100 * rates["f1"],
        "f1_20ms": 100 * detection_rates(records, 20)["f1"],
        "mean": pooled.mean() if len(pooled) else np.nan,
        "sd": pooled.std() if len(pooled) else np.nan,
        "sd_record": float(np.mean(spreads)) if spreads else np.nan,
        "mae": np.abs(pooled).mean() if len(pooled) else np.nan,
    }
