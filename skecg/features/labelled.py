"""What the labels of a table say about the whole recording: ectopic beats, their runs, and AF."""

import numpy as np

from skecg.arrays import Indices, Mask
from skecg.fiducials import FiducialTable
from skecg.labelling import shipped_labeler
from skecg.labels import BEAT_TYPES, RHYTHMS, UNLABELLED, label_codes

_MS_AN_HOUR = 3.6e6


def can_be_labelled(table: FiducialTable) -> bool:
    """Tell whether a table has labels, or the signal to find them in."""
    return (
        "beat_type" in table or "rhythm" in table or table.recording is not None or not len(table)
    )


def with_labels(table: FiducialTable) -> FiducialTable:
    """Return a table with its own labels, or else with those of the shipped labeller."""
    if not can_be_labelled(table):
        raise ValueError(
            "This table has no column beat_type, and no recording in which to find the ectopic "
            'beats. If they are all normal, say so with table.assign(beat_type="N").'
        )
    has_labels = "beat_type" in table or "rhythm" in table
    return table if has_labels else shipped_labeler().transform([table])[0]


def is_type(table: FiducialTable, *beat_types: str) -> Mask:
    """Flag the rows of some beat types."""
    return np.isin(label_codes(table, "beat_type"), [BEAT_TYPES.index(name) for name in beat_types])


def is_rhythm(table: FiducialTable, *rhythms: str) -> Mask:
    """Flag the rows in some rhythms."""
    return np.isin(label_codes(table, "rhythm"), [RHYTHMS.index(name) for name in rhythms])


def run_lengths(flagged: Mask, follows: Mask) -> Indices:
    """Return the length of each run of flagged beats. A run ends where ``follows`` is False."""
    continues = flagged & follows & np.concatenate([[False], flagged[:-1]])
    return np.bincount(np.cumsum(flagged & ~continues)[flagged])[1:]


def pac_measures(atrial: Mask, follows: Mask, total_ms: float) -> dict[str, float]:
    """Return the rates of premature atrial beats and of their runs, and the longest run."""
    runs = run_lengths(atrial, follows)
    n_beats, n_runs = int(atrial.sum()), int((runs > 1).sum())
    rates = _rates("pac", n_beats, total_ms) | _rates("pac_runs", n_runs, total_ms)
    return rates | {"longest_pac_run": float(runs.max(initial=0))}


def _rates(name: str, count: float, total_ms: float) -> dict[str, float]:
    rate = count * _MS_AN_HOUR / total_ms
    return {f"{name}_per_hour": rate, f"log_{name}_per_hour": np.log10(1 + rate)}


def arrhythmia_measures(table: FiducialTable) -> dict[str, float]:
    """Return the rates of ectopic beats and the AF burden, over the time that has labels."""
    beats = np.isfinite(table.to_points()["r_peak"])
    rr = table.intervals(rr="detected")["rr"].to_numpy()[beats]
    timed, values = rr > 0, {}
    if (typed := timed & (label_codes(table, "beat_type")[beats] != UNLABELLED)).any():
        atrial, ventricular = (is_type(table, name)[beats] & typed for name in "SV")
        values = pac_measures(atrial, table.follows_directly()[beats], rr[typed].sum())
        values |= _rates("pvc", ventricular.sum(), rr[typed].sum())
    if (judged := timed & (label_codes(table, "rhythm")[beats] != UNLABELLED)).any():
        fibrillating = judged & is_rhythm(table, "af", "flutter")[beats]
        values["af_burden"] = rr[fibrillating].sum() / rr[judged].sum()
    return values
