"""From the logits of each track to its waves, in frames."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Fixed, Floats, Floats32, Mask
from skecg.delineation.hybrid import kernels
from skecg.delineation.hybrid.states import (
    ATRIAL,
    F_WAVE,
    P_FALL,
    P_RISE,
    QRS_FALL,
    QRS_RISE,
    REST,
    ST,
    T_FALL,
    T_RISE,
    TRACK_STATES,
    VENTRICULAR,
)
from skecg.preprocessing.convnet.tile import LARGEST
from skecg.preprocessing.convnet.unet import ONE

#: The ventricles' moves, with their costs in log probability. A segment between two waves may be
#: too short to see, and now and then a T wave is absent.
MOVES = {
    REST: {T_FALL: 0, ST: 4},
    QRS_RISE: {REST: 0, T_FALL: 0},
    QRS_FALL: {QRS_RISE: 0},
    ST: {QRS_FALL: 0},
    T_RISE: {ST: 0, QRS_FALL: 0},
    T_FALL: {T_RISE: 0},
}
_SOURCES = np.array([[*sources, state][:2] for state, sources in MOVES.items()], dtype=np.uint8)
_COSTS = ONE * np.array([[*sources.values(), 0][:2] for sources in MOVES.values()], dtype=np.int64)
_LEAST_LOG = np.float32(-24)  # of a posterior; far smaller floats are slow to compute with
_FAINTEST_P = 0.03  # the posterior from which a P wave is worth weighing
_QRS_REACH = 10  # frames from a given R peak in which its QRS must lie


def posteriors(logits: Fixed) -> Floats32:
    """Return the probability of each state, of shape (n_frames, 10). Each track sums to 1."""
    # Each state's frames lie together, which numpy and the readers of one state are quickest with.
    curves = logits.T[: len(TRACK_STATES)].astype(np.float32, order="C")
    by_track = [curves[track.start : track.stop] for track in (VENTRICULAR, ATRIAL)]
    for own in by_track:
        own -= np.maximum.reduce(own)
    curves *= np.float32(1 / ONE)
    np.exp(np.maximum(curves, _LEAST_LOG, out=curves), out=curves)
    for own in by_track:
        own /= np.add.reduce(own)
    return curves.T


def ventricular_path(logits: Fixed) -> NDArray[np.uint8]:
    """Return the most probable sequence of ventricular states."""
    came_from = np.empty((len(logits), len(MOVES)), dtype=np.uint8)
    path, scores = np.empty(len(logits), dtype=np.uint8), np.zeros((2, len(MOVES)), dtype=np.int64)
    kernels.viterbi(logits, _SOURCES, _COSTS, scores, came_from, path)
    return path


def ventricular_waves(logits: Fixed, probabilities: Floats32) -> tuple[Floats, Floats]:
    """Return each QRS and its T wave, as columns that ``kernels.read_waves`` describes.

    A beat without a T wave has NaN. A T wave before the first QRS is left out.
    """
    path = ventricular_path(logits)
    qrs = _waves(probabilities, QRS_RISE, (path == QRS_RISE) | (path == QRS_FALL))
    found = _waves(probabilities, T_RISE, path >= T_RISE)
    beat = qrs[kernels.TURN].searchsorted(found[kernels.TURN], "right") - 1
    first, t = beat.searchsorted(0), np.full(qrs.shape, np.nan)
    t[:, beat[first:]] = found[:, first:]
    return qrs, t


def p_candidates(probabilities: Floats32) -> Floats:
    """Return every stretch in which the atrial track sees some chance of a P wave."""
    return _waves(
        probabilities, P_RISE, probabilities[:, P_RISE] + probabilities[:, P_FALL] > _FAINTEST_P
    )


def f_waves_around(probabilities: Floats32, frames: Floats) -> Floats:
    """Return the mean posterior of f waves in the seconds around each of some frames."""
    means = np.empty(len(frames))
    kernels.means_around(probabilities.T, F_WAVE, frames, means)
    return means


def _waves(probabilities: Floats32, rise: int, inside: Mask) -> Floats:
    room = np.empty((kernels.MEAN + 1, len(inside) // 2 + 1))
    count = kernels.read_waves(probabilities.T, rise, inside, room)
    return room[:, :count].copy()


def with_given_beats(logits: Fixed, frames: Floats) -> Fixed:
    """Return logits whose path has a QRS at each of these frames, and none far from them."""
    logits, last = logits.copy(), len(logits) - 1
    at = np.clip(np.rint(frames).astype(int), 0, last)
    far = np.ones(len(logits), dtype=bool)
    far[np.clip(at[:, None] + np.arange(-_QRS_REACH, _QRS_REACH + 1), 0, last)] = False
    logits[far, QRS_RISE : QRS_FALL + 1] = -LARGEST
    logits[at[:, None], [REST, ST, T_RISE, T_FALL]] = -LARGEST
    return logits
