"""Tell heartbeats from what a detector finds in noise."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Signal

NOISE_QUALITY = 0.4  # peaks picked from noise seldom score more
_CERTAIN = 0.62  # and never this

# In samples at 250 Hz.
_BEFORE, _AFTER, _QRS = 56, 72, 18
_NEIGHBOURS = 4


@njit(cache=True, nogil=True, fastmath=True)
def _slopes_around(x: Signal, beats: NDArray[np.int64]) -> NDArray[np.float32]:
    """Return the slope, smoothed to about 10 to 35 Hz, in a window around each beat."""
    slopes = np.zeros((len(beats), _BEFORE + _AFTER), dtype=np.float32)
    for k, r in enumerate(beats):
        for i in range(max(r - _BEFORE, 4), min(r + _AFTER, len(x) - 3)):
            later = x[i] + x[i + 1] + x[i + 2] + x[i + 3]
            slopes[k, i - r + _BEFORE] = (later - x[i - 1] - x[i - 2] - x[i - 3] - x[i - 4]) / 4
    return slopes


@njit(cache=True, nogil=True, fastmath=True)
def _dot(a: NDArray[np.float32], b: NDArray[np.float32]) -> float:
    total = np.float32(0)
    for i in range(len(a)):
        total += a[i] * b[i]
    return float(total)


@njit(cache=True, nogil=True)
def beat_evidence(x: Signal, beats: NDArray[np.int64]) -> tuple[Signal, Signal, Signal]:
    """Return each beat's steepest slope, its prominence, and its likeness to a neighbour."""
    slopes = _slopes_around(x, beats)
    steepest, prominence, likeness = np.zeros((3, len(beats)))
    norms = np.empty(len(beats))
    for k, r in enumerate(beats):
        before = after = 1e-9
        for i, slope in enumerate(slopes[k]):
            if i < _BEFORE - _QRS:
                before += abs(slope)
            elif i >= _BEFORE + _QRS:
                after += abs(slope)
            else:
                steepest[k] = max(steepest[k], abs(slope))
        # The quieter side counts, since an ectopic beat's T wave is as steep as its QRS.
        # A side that the end of the signal cuts off is not quiet, only missing.
        calm = np.inf
        if r >= _BEFORE:
            calm = before / (_BEFORE - _QRS)
        if r + _AFTER < len(x):
            calm = min(calm, after / (_AFTER - _QRS))
        prominence[k] = steepest[k] / calm
        norms[k] = np.sqrt(_dot(slopes[k], slopes[k])) + 1e-9
        for j in range(max(k - _NEIGHBOURS, 0), k):
            for lag in range(3):
                product = _dot(slopes[k, 1:-1], slopes[j, lag : lag + _BEFORE + _AFTER - 2])
                correlation = product / (norms[k] * norms[j])
                likeness[k] = max(likeness[k], correlation)
                likeness[j] = max(likeness[j], correlation)
    return steepest, prominence, likeness


@njit(cache=True, nogil=True)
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
    n = len(beats)
    quality, real = np.empty(n), np.empty(n, dtype=np.bool_)
    for k in range(n):
        # Two estimates of noise over signal, scaled so that pure noise seldom gives under 0.6.
        beside = 4.2 / max(prominence[k], 4.2)
        unlike = 0.79 * np.sqrt(max(1 - likeness[k] ** 2, 0.0)) if likeness[k] > 0 else 1.0
        quality[k] = 1 - min(beside, unlike)
        real[k] = quality[k] >= NOISE_QUALITY
    for _ in range(2):  # a second vote removes the islands that chance leaves in long noise
        votes = real.copy()
        for k in range(n):
            near = votes[max(k - 3, 0) : k + 4]
            real[k] = 2 * near.sum() >= len(near)
    for k in range(n):
        real[k] &= quality[k] >= NOISE_QUALITY or steepest[k] > 0.08
        real[k] |= quality[k] >= _CERTAIN
    return quality, real
