"""Compressed Haar details, one row for every four samples."""

from __future__ import annotations

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Floats32

FRAME = 4  # samples at 250 Hz
N_FEATURES = 12
_REACH = 36

# Each feature's box width, and where its two boxes meet within the frame. Width 0 is the level.
_WIDTHS = np.array([1, 1, 1, 1, 2, 2, 4, 4, 8, 16, 32, 0])
_CENTRES = np.array([1, 2, 3, 4, 1, 3, 0, 2, 2, 2, 2, 0])


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def haar_features(x: NDArray[np.float64], lead_in: int, n_frames: int) -> Floats32:
    """Return the features of frames that start ``lead_in`` samples before the signal.

    A detail is the mean of one box minus that of the box before it. It is compressed, so that a
    P wave's slopes are not lost beside those of the QRS. The signal is held level past its ends.
    """
    sums = np.empty(n_frames * FRAME + 2 * _REACH)
    total = 0.0
    for i in range(len(sums)):
        sums[i] = total
        total += x[min(max(i - _REACH - lead_in, 0), len(x) - 1)]
    features = np.empty((n_frames, N_FEATURES), dtype=np.float32)
    for t in range(n_frames):
        for k in range(N_FEATURES - 1):
            i, width = _REACH + FRAME * t + _CENTRES[k], _WIDTHS[k]
            features[t, k] = (sums[i + width] - 2 * sums[i] + sums[i - width]) * (1 / width)
        i = _REACH + FRAME * t
        features[t, -1] = (sums[i + FRAME] - sums[i]) / (2 * FRAME)
    flat = features.reshape(-1)
    for i in range(len(flat)):
        u = np.float32(24) * flat[i]
        root = np.sqrt(np.float32(1) + abs(u))
        flat[i] = u / (root * np.sqrt(root))  # like asinh, but it vectorises
    return features
