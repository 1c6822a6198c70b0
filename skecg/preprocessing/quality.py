"""Tell heartbeats from what a detector finds in noise."""

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Signal
from skecg.preprocessing import kernels

NOISE_QUALITY = 0.4  # peaks picked from noise seldom score more
_CERTAIN = 0.62  # and never this
_TINY_SLOPE = 0.08  # of the usual QRS height, in 16 ms
_VOTERS = 7  # beats


def beat_evidence(x: Signal, beats: NDArray[np.int64]) -> tuple[Signal, Signal, Signal]:
    """Return each beat's steepest slope, its prominence, and its likeness to a neighbour."""
    beats = np.ascontiguousarray(beats, dtype=np.int64)
    slopes = np.zeros((len(beats), kernels.WINDOW), np.float32)
    evidence = np.zeros((len(kernels.EVIDENCE), len(beats)))
    kernels.measure_slopes(x, beats, slopes, evidence)
    kernels.match_neighbours(slopes, evidence)
    return evidence[kernels.STEEPEST], evidence[kernels.PROMINENCE], evidence[kernels.LIKENESS]


def beat_quality(x: Signal, beats: NDArray[np.int64]) -> tuple[Signal, NDArray[np.bool_]]:
    """Score beats from 0 (noise) to 1 (clean), and tell which are beats at all.

    A beat scores by standing out from the trace beside it, or by looking like a neighbour. The
    first serves ectopic and lone beats, the second fast rates and wide complexes.

    Parameters
    ----------
    x : ndarray of shape (n_times,)
        The ``signal`` of a :class:`Lead`.
    beats : ndarray of int of shape (n_beats,)
        Sorted QRS positions.

    Returns
    -------
    quality : ndarray of shape (n_beats,)
    real : ndarray of bool of shape (n_beats,)
        False where most beats around score like noise, or a tiny one does.
    """
    steepest, prominence, likeness = beat_evidence(x, beats)
    # Two estimates of noise over signal, scaled so that pure noise seldom gives under 0.6.
    beside = 4.2 / np.maximum(prominence, 4.2)
    unlike = np.where(likeness > 0, 0.79 * np.sqrt(np.maximum(1 - likeness**2, 0.0)), 1.0)
    quality = 1 - np.minimum(beside, unlike)
    good = quality >= NOISE_QUALITY
    if np.count_nonzero(good) == len(good):
        return quality, good
    # A second vote removes the islands that chance leaves in long noise.
    real = _majority(_majority(good)) & (good | (steepest > _TINY_SLOPE))
    return quality, real | (quality >= _CERTAIN)


def _majority(votes: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Tell where at least half of the nearest votes are True."""
    balance = np.convolve(np.where(votes, 1, -1), np.ones(_VOTERS, dtype=int))
    return balance[_VOTERS // 2 : -(_VOTERS // 2)] >= 0
