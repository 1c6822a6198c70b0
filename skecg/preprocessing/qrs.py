"""Pan-Tompkins QRS detection, for the methods whose papers take the beats as given."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Indices, Signal
from skecg.preprocessing.filters import ranked
from skecg.preprocessing.lead import Lead

# In samples at 250 Hz.
_REFRACTORY, _SHORTEST_CYCLE = 50, 30
_P_REACH, _T_REACH = 80, 110  # how far from its QRS the steepest part of a P or T wave lies
_BLOCK = 500  # holds a beat even at 30 a minute
_HALF_QRS = 18

# A Gaussian's derivative is the band-pass (7 to 32 Hz) and the differentiator in one.
_SLOPE: Signal = np.arange(-6.0, 7.0) * np.exp(-0.5 * (np.arange(-6, 7) / 2.0) ** 2)
_WINDOW = np.hanning(33)[1:-1]


def detect_qrs(lead: Lead) -> Indices:
    """Find each beat's dominant deflection, or return the beats that the user gave.

    Parameters
    ----------
    lead : Lead
        A clean lead of any length.

    Returns
    -------
    ndarray of int
        Sorted indices of ``lead.signal``, at least 200 ms apart unless the user gave them or the
        whole lead beats faster than that.

    Notes
    -----
    The steps are Pan and Tompkins's: band-pass, slope, square, integrate, a threshold between
    the levels of noise and signal, a test for T waves, and a search back through long intervals.
    The whole lead is at hand, so the levels are medians over both sides of a beat. They need no
    learning period, and an artefact does not raise them. The search back may find nothing, so a
    pause stays a pause.
    """
    if lead.r_peaks is not None:
        return lead.r_peaks
    x = lead.signal
    slope: Signal = np.convolve(np.pad(x, len(_SLOPE) // 2, "edge"), _SLOPE, "valid")
    # Removing most of the local mean slope weakens a tall T wave more than a wide QRS.
    slope -= 0.85 * _smooth(slope, _WINDOW)
    envelope = np.sqrt(_smooth(slope * slope, _WINDOW))
    peaks = _isolated_peaks(envelope, _SHORTEST_CYCLE)
    if _is_racing(envelope, peaks):
        return np.unique(dominant_deflection(x, peaks))
    peaks = _isolated_peaks(envelope, _REFRACTORY)
    beats = dominant_deflection(x, peaks[_are_beats(envelope, peaks)])
    beats = beats[(beats > 0) & (beats < len(x) - 1)]  # else the peak itself was cut off
    return beats[np.diff(beats, prepend=-_REFRACTORY) >= _REFRACTORY]


def _is_racing(envelope: Signal, peaks: Indices) -> bool:
    """Tell whether like peaks come evenly at over 300 a minute, as under a wrong sampling rate.

    The refractory period would drop every other one, and leave a rate that looks plausible.
    """
    if len(peaks) < 8 or len(peaks) * _REFRACTORY < len(envelope):
        return False
    rr, heights = np.percentile([np.diff(peaks), envelope[peaks[1:]]], [10, 90], axis=1).T
    return bool(rr[0] > 0.8 * rr[1] and heights[0] > 0.6 * heights[1])


def _smooth(x: Signal, window: Signal) -> Signal:
    half = len(window) // 2
    return np.convolve(x, window / window.sum())[half:-half]


@njit(cache=True, nogil=True)
def _isolated_peaks(envelope: Signal, apart: int) -> Indices:
    """Return the local maxima that have no higher one less than ``apart`` away."""
    peaks = np.empty(len(envelope) // apart + 1, dtype=np.int64)
    count, last = 0, len(envelope) - 1
    for i, height in enumerate(envelope):
        if height < max(envelope[max(i - 1, 0)], envelope[min(i + 1, last)], 1e-6):
            continue
        if count == 0 or i - peaks[count - 1] >= apart:
            peaks[count] = i
            count += 1
        elif height > envelope[peaks[count - 1]]:
            peaks[count - 1] = i
    return peaks[:count]


@njit(cache=True, nogil=True)
def _levels(envelope: Signal, peaks: Indices) -> tuple[Signal, Signal]:
    """Return the height of the beats around each peak, and that of the trace between them."""
    count = max(len(envelope) // _BLOCK, 1)
    highest = np.zeros(count)
    for i in peaks:
        block = i * count // len(envelope)
        highest[block] = max(highest[block], envelope[i])
    signal, noise = np.empty(len(peaks)), np.empty(len(peaks))
    for k, i in enumerate(peaks):
        first = max(min(i * count // len(envelope) - 3, count - 7), 0)
        near = highest[first : first + 7].copy()
        signal[k] = ranked(near, len(near) // 2)
        near = envelope[max(i - 156, 0) : i + 157 : 13].copy()
        noise[k] = ranked(near, len(near) // 3)
    return signal, noise


@njit(cache=True, nogil=True)
def _are_beats(envelope: Signal, peaks: Indices) -> NDArray[np.bool_]:
    """Tell which peaks of the envelope are QRS complexes."""
    signal, noise = _levels(envelope, peaks)
    n = len(peaks)
    strength = np.zeros(n)
    for k, i in enumerate(peaks):
        height = envelope[i]
        strength[k] = (height - noise[k]) / max(signal[k] - noise[k], 0.3 * signal[k], 1e-6)
        for j in range(max(k - 2, 0), min(k + 3, n)):
            beside = -_P_REACH < i - peaks[j] < _T_REACH
            if beside and height < 0.5 * min(envelope[peaks[j]], 1.4 * signal[k]):
                strength[k] = 0.0  # the P or T wave of that beat
        # The QRS that such a wave belongs to may lie beyond the end.
        if not _P_REACH <= i < len(envelope) - _REFRACTORY and strength[k] < 0.4:
            strength[k] = 0.0
    sure = np.zeros(n, dtype=np.bool_)
    for k, i in enumerate(peaks):
        sure[k] = strength[k] > 0.45 or (strength[k] > 0.3 and envelope[i] > 6 * noise[k])
    beats, accepted = peaks[sure], sure.copy()
    index = np.flatnonzero(sure)
    intervals = np.zeros(max(len(beats) - 1, 0))
    for k in range(len(intervals)):
        intervals[k] = beats[k + 1] - beats[k]
    for k in range(len(intervals)):
        near = intervals[max(k - 5, 0) : k + 6].copy()
        rr = ranked(near, (len(near) - 1) // 2)
        previous = beats[k]
        while beats[k + 1] - previous > 1.5 * rr:
            best, height = -1, 0.15
            for j in range(index[k] + 1, index[k + 1]):
                fits = 0.5 * rr < peaks[j] - previous and beats[k + 1] - peaks[j] > 0.5 * rr
                if best >= 0 and peaks[j] - previous > 1.5 * rr:
                    break
                if fits and strength[j] > height and envelope[peaks[j]] > 2.5 * noise[j]:
                    best, height = j, strength[j]
            if best < 0:
                break
            accepted[best], previous = True, peaks[best]
    return accepted


@njit(cache=True, nogil=True)
def dominant_deflection(x: Signal, beats: Indices) -> Indices:
    """Move each beat to the extremum within 70 ms that is farthest from the level around it.

    Where R and S are nearly equal the beats that look like this one decide, so that the mark
    does not jump between the two.
    """
    n, last = len(beats), len(x) - 1
    at, size = np.empty((n, 2), dtype=np.int64), np.zeros((n, 2))
    around = np.empty(17)
    for k, i in enumerate(beats):
        for j in range(len(around)):
            around[j] = x[min(abs(i + 4 * j - 40), last)]
        level = ranked(around, len(around) // 2)
        for side in range(2):
            sign, at[k, side] = 1 - 2 * side, i
            for j in range(max(i - _HALF_QRS, 0), min(i + _HALF_QRS, last) + 1):
                turns = sign * x[j] >= max(sign * x[max(j - 1, 0)], sign * x[min(j + 1, last)])
                if turns and sign * (x[j] - level) > size[k, side]:
                    at[k, side], size[k, side] = j, sign * (x[j] - level)
    lean = np.empty(n)
    for k in range(n):
        lean[k] = (size[k, 0] - size[k, 1]) / (size[k, 0] + size[k, 1] + 1e-12)
    moved = np.empty(n, dtype=np.int64)
    for k in range(n):
        vote = lean[k]
        if abs(vote) < 0.35:
            for j in range(n):
                if abs(lean[j] - lean[k]) < 0.4:
                    vote += lean[j]
        moved[k] = at[k, 0 if vote >= 0 else 1]
    return moved
