"""Compressed Haar details, one row for every four samples."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Fixed, Floats32, Signal
from skecg.preprocessing.convnet.unet import ONE, ROWS
from skecg.preprocessing.jit import OPTIONS

FRAME = 4  # samples at 250 Hz
N_FEATURES = 12
BLOCK = 64  # frames in one row of the coarsest level of any network

_REACH = 36  # samples beside a frame that its widest boxes cover
_GAIN = 24.0  # a detail of a 24th of the QRS is where compression sets in
# Each detail's box width, and where its two boxes meet within the frame. The level comes last.
_WIDTHS = np.array([1, 1, 1, 1, 2, 2, 4, 4, 8, 16, 32])
_CENTRES = np.array([1, 2, 3, 4, 1, 3, 0, 2, 2, 2, 2]) + _REACH
_AT_ONCE = 256  # frames, whose details stay in the processor's nearest cache


class Frames(NamedTuple):
    """The features of whole blocks, and which of them cover the signal."""

    features: Fixed  # of shape (n_frames, 12)
    own: slice
    first_middle: float  # of the first of its own frames, in samples
    sums: Signal  # sums[i] is the total of the signal before sample i, plus a constant


def frames_of(x: Signal, origin: int) -> Frames:
    """Return the features of a signal that lies ``origin`` samples into its recording.

    The blocks are laid from the recording's start, so that a gap or a chunk's border does not move
    the marks of the beats after it.
    """
    lead_in = origin % (BLOCK * FRAME)
    stop = -(-(lead_in + len(x)) // FRAME)
    features, sums = _features(x, lead_in, max(stop + -stop % BLOCK, ROWS * BLOCK))
    return Frames(features, slice(lead_in // FRAME, stop), (FRAME - 1) / 2 - lead_in % FRAME, sums)


def haar_features(x: Signal, lead_in: int, n_frames: int) -> Floats32:
    """Return, as floats, the features of frames that start ``lead_in`` samples before the signal.

    A detail is the mean of one box minus that of the box before it. It is compressed, so that a
    P wave's slopes are not lost beside those of the QRS. The signal is held level past its ends.
    """
    return _features(x, lead_in, n_frames)[0] * np.float32(1 / ONE)


def _features(x: Signal, lead_in: int, n_frames: int) -> tuple[Fixed, Signal]:
    start = _REACH + lead_in
    sums = np.empty(n_frames * FRAME + 2 * _REACH)
    sums[:start], sums[start : start + len(x)], sums[start + len(x) :] = x[0], x, x[-1]
    features = np.empty(n_frames * N_FEATURES, dtype=np.int16)
    _fill_features(sums, np.empty(_AT_ONCE * N_FEATURES, dtype=np.float32), features)
    return features.reshape(n_frames, N_FEATURES), sums[start : start + len(x) + 1]


@njit(fastmath={"arcp", "contract", "nnan", "ninf"}, **OPTIONS)
def _fill_features(sums: Signal, details: Floats32, out: Fixed) -> None:
    """Turn padded samples into their running total, in place, and fill in the features."""
    total = 0.0
    for i in range(len(sums)):
        sums[i], total = total, total + sums[i]
    # Unsigned indices spare numba a test for negative ones, which would prevent vector code.
    for first in range(0, len(out), len(details)):
        count = len(details) if first + len(details) < len(out) else len(out) - first
        for t in range(count // N_FEATURES):
            at = (first // N_FEATURES + t) * FRAME
            for k in range(N_FEATURES - 1):
                meet, width = np.uint64(at + _CENTRES[k]), np.uint64(_WIDTHS[k])
                detail = sums[meet + width] - 2 * sums[meet] + sums[meet - width]
                details[np.uint64(t * N_FEATURES + k)] = detail * (_GAIN / _WIDTHS[k])
            level = sums[np.uint64(at + _REACH + FRAME)] - sums[np.uint64(at + _REACH)]
            details[np.uint64((t + 1) * N_FEATURES - 1)] = level * (_GAIN / (2 * FRAME))
        for i in range(count):
            u = details[np.uint64(i)]
            root = math.sqrt(np.float32(1) + abs(u))  # u / (1 + |u|)^(3/4) is much like asinh
            out[np.uint64(first + i)] = np.int32(np.float32(ONE) * u / (root * math.sqrt(root)))
