"""Pair detected points with reference points."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.fiducials import WAVES, FiducialTable, Points, pair_nearest
from skecg.points import is_reviewed

WINDOW_MS = 150.0

# Where a wave of a marked beat would lie, in seconds from its QRS.
_BEAT_WINDOWS_S = {"p": (-0.4, 0.0), "qrs": (-0.2, 0.2), "t": (0.0, 0.6)}
_WAVE_OF = {point: wave for wave, points in WAVES.items() for point in points}


class Matches(NamedTuple):
    """The outcome for one kind of point in one recording."""

    #: Detected minus reference in ms, for each reference point; NaN if it was missed.
    errors: NDArray[np.float64]
    n_false: int


def match_tables(
    reference: FiducialTable, detected: FiducialTable, points: Iterable[str], window_ms: float
) -> dict[str, Matches]:
    """Match each kind of point within the window."""
    fs = common_rate(reference, detected)
    truth, found = reviewed_points(reference), detected.to_points()
    matches = {}
    for point in points:
        wanted, offered = (p[point][np.isfinite(p[point])] for p in (truth, found))
        partner = pair_nearest(wanted, offered, window_ms * fs / 1000)
        errors = (np.append(offered, np.nan)[partner] - wanted) * 1000 / fs
        rest = np.delete(offered, partner[partner >= 0])
        false = in_marked_signal(reference, truth, point, fs, rest)
        matches[point] = Matches(errors, int(false.sum()))
    return matches


def reviewed_points(reference: FiducialTable) -> Points:
    """Return a reference's points, with NaN in the rows that lie outside its marked stretches.

    The viewer saves every beat, but such rows are still the model's own output.
    """
    points = reference.to_points()
    if reference.marked is None:
        return points
    reviewed = is_reviewed(reference)
    return {name: np.where(reviewed, values, np.nan) for name, values in points.items()}


def in_marked_signal(
    reference: FiducialTable, truth: Points, point: str, fs: float, positions: NDArray[np.float64]
) -> NDArray[np.bool_]:
    """Flag the positions at which the reference would have marked such a point."""
    starts, ends = _looked_at(reference, truth, point, fs)
    return np.searchsorted(starts, positions, "right") != np.searchsorted(ends, positions, "left")


def _looked_at(reference: FiducialTable, truth: Points, point: str, fs: float) -> NDArray:
    """Return the sorted starts and inclusive ends of where such a point would have been marked."""
    if reference.marked is not None:
        spans = reference.marked - np.array([0, 1])
    else:
        # Annotators often leave out the T onset of a T wave that they do mark.
        beats = truth["r_peak"][np.isfinite(truth["t_on" if point == "t_on" else "r_peak"])]
        spans = beats[np.isfinite(beats), None] + np.multiply(_BEAT_WINDOWS_S[_WAVE_OF[point]], fs)
    return np.sort(spans.T, axis=1)


def common_rate(reference: FiducialTable, detected: FiducialTable) -> float:
    """Return the rate that both tables count in, or say that they differ."""
    rates = [t.fs for t in (reference, detected) if t.recording is not None or "fs" in t.attrs]
    if len(rates) == 2 and not np.isclose(rates[0], rates[1]):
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
