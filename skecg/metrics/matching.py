"""Pair detected points with reference points."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skecg.fiducials import WAVES, FiducialTable, Points

WINDOW_MS = 150.0

# Where a wave of a marked beat would lie, in seconds from its QRS.
_BEAT_WINDOWS_S = {"p": (-0.4, 0.0), "qrs": (-0.2, 0.2), "t": (0.0, 0.6)}
_WAVE_OF = {point: wave for wave, points in WAVES.items() for point in points}


class Matches(NamedTuple):
    """The outcome for one kind of point in one recording."""

    #: Detected minus reference in ms, for each reference point; NaN if it was missed.
    errors: NDArray[np.float64]
    n_false: int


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


def match_tables(
    reference: FiducialTable, detected: FiducialTable, points: Iterable[str], window_ms: float
) -> dict[str, Matches]:
    """Match each kind of point within the window."""
    fs = _common_rate(reference, detected)
    truth, found = reference.to_points(), detected.to_points()
    matches = {}
    for point in points:
        wanted, offered = (p[point][np.isfinite(p[point])] for p in (truth, found))
        partner = pair_nearest(wanted, offered, window_ms * fs / 1000)
        errors = (np.append(offered, np.nan)[partner] - wanted) * 1000 / fs
        rest = np.delete(offered, partner[partner >= 0])
        starts, ends = _looked_at(reference, truth, point, fs)
        covering = np.searchsorted(starts, rest, "right") - np.searchsorted(ends, rest, "left")
        matches[point] = Matches(errors, int(np.count_nonzero(covering)))
    return matches


def _looked_at(reference: FiducialTable, truth: Points, point: str, fs: float) -> NDArray:
    """Return the sorted starts and inclusive ends of where such a point would have been marked."""
    if reference.marked is not None:
        spans = reference.marked - np.array([0, 1])
    else:
        # Annotators often leave out the T onset of a T wave that they do mark.
        beats = truth["r_peak"][np.isfinite(truth["t_on" if point == "t_on" else "r_peak"])]
        spans = beats[np.isfinite(beats), None] + np.multiply(_BEAT_WINDOWS_S[_WAVE_OF[point]], fs)
    return np.sort(spans.T, axis=1)


def _common_rate(reference: FiducialTable, detected: FiducialTable) -> float:
    rates = [t.fs for t in (reference, detected) if t.recording is not None or "fs" in t.attrs]
    if len(rates) == 2 and not np.isclose(*rates):
        raise ValueError(
            f"The reference counts samples at {rates[0]:g} Hz and the detections at "
            f"{rates[1]:g} Hz. Give the delineator the recording's true fs."
        )
    return rates[0] if rates else reference.fs


def nearer_lead_of(leads: Sequence[Matches]) -> Matches:
    """Keep, point by point, the lead that is nearest the reference."""
    errors = np.stack([lead.errors for lead in leads])
    best = np.nan_to_num(np.abs(errors), nan=np.inf).argmin(axis=0)
    return Matches(errors[best, np.arange(len(best))], min(lead.n_false for lead in leads))


def as_tables(tables: Any, name: str, expected: int | None = None) -> list[FiducialTable]:
    """Return one table, or a sequence of them, as a list of fiducial tables."""
    items = [tables] if isinstance(tables, pd.DataFrame) else list(tables)
    if not items or not all(isinstance(item, pd.DataFrame) for item in items):
        raise ValueError(f"{name} must hold one FiducialTable a recording.")
    if expected is not None and len(items) != expected:
        raise ValueError(
            f"{name} has {len(items)} tables for {expected} recordings: give one each, in order."
        )
    return [t if isinstance(t, FiducialTable) else FiducialTable.from_points(t) for t in items]
