"""From the logits of each track to its waves, in frames."""

import numpy as np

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
from skecg.delineation.hybrid.viterbi import ventricular_path
from skecg.preprocessing.convnet.tile import LARGEST
from skecg.preprocessing.convnet.unet import ONE

_LEAST_LOG = np.float32(-24)  # of a posterior; far smaller floats are slow to compute with
_FAINTEST_P = 0.03  # the posterior from which a P wave is worth weighing
_QRS_REACH = 10  # frames from a given R peak in which its QRS must lie
_STEP, _N_STEPS = 4, 70  # the mean of f waves takes every fourth frame, and so many to either side


def posteriors(logits: Fixed) -> Floats32:
    """Return the probability of each state, of shape (n_frames, 10). Each track sums to 1."""
    # Each state's frames lie together, which numpy and the readers of one state are quickest with.
    curves = logits.T[: len(TRACK_STATES)].astype(np.float32, order="C")
    by_track = [curves[track.start : track.stop] for track in (VENTRICULAR, ATRIAL)]
    for own in by_track:
        own -= np.maximum.reduce(own)
    curves *= np.float32(1 / ONE)
    np.exp(curves.clip(_LEAST_LOG, np.float32(0), out=curves), out=curves)
    for own in by_track:
        own /= np.add.reduce(own)
    return curves.T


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
    """Return the mean posterior of f waves in the 4.5 s to either side of some frames."""
    totals = np.add.accumulate(probabilities[::_STEP, F_WAVE], dtype=float)
    middles = frames.astype(np.int64) // _STEP
    starts = np.maximum(middles - _N_STEPS, 0)
    stops = np.minimum(middles + _N_STEPS, len(totals) - 1)
    return (totals[stops] - totals[starts]) / np.maximum(stops - starts, 1)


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
