"""Pan-Tompkins QRS detection, for the methods whose papers take the beats as given."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skecg.preprocessing.filters import Signal
from skecg.preprocessing.lead import WORKING_FS, Lead

_SECOND = int(WORKING_FS)


def detect_qrs(lead: Lead) -> NDArray[np.int64]:
    """Find each beat's dominant deflection, or return the beats that the user gave.

    Parameters
    ----------
    lead : Lead
        A clean lead of any length.

    Returns
    -------
    ndarray of int
        Sorted indices of ``lead.signal``.
    """
    if lead.r_peaks is not None:
        return lead.r_peaks
    from sleepecg import detect_heartbeats

    x = lead.signal
    if np.ptp(x) == 0:
        return np.empty(0, dtype=np.int64)
    # The detector learns its thresholds on its first seconds and misses beats at the very ends,
    # so it first hears the opening once, and silence on both sides.
    opening = np.resize(x, 3 * _SECOND)
    padded = np.concatenate([opening, np.pad(x, _SECOND // 2, "linear_ramp")])
    sign = 1.0 if np.sum(x * x * x) >= 0 else -1.0  # it looks for upward peaks
    beats = detect_heartbeats(sign * padded, WORKING_FS) - len(opening) - _SECOND // 2
    beats = dominant_deflection(x, beats[(beats >= 0) & (beats < len(x))])
    return beats[np.diff(beats, prepend=-_SECOND) >= 0.2 * _SECOND]


def dominant_deflection(x: Signal, beats: NDArray[np.int64]) -> NDArray[np.int64]:
    """Move each beat to the sample within 60 ms that is farthest from the level around it."""
    windows = np.clip(beats[:, None] + np.arange(-40, 41), 0, len(x) - 1)
    level = np.median(x[windows], axis=1, keepdims=True)
    near = windows[:, 25:-25]
    return near[np.arange(len(beats)), np.abs(x[near] - level).argmax(axis=1)].astype(np.int64)
