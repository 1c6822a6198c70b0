"""The loops over samples: observations, emissions, and the waves of a state path.

The ten states are the paper's. The scales and the roles are our additions. Samples are at 250 Hz.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices, Signal

#: The paper's states. The first of a wave's two is its rising part, and the second its falling.
ISO1, P1, P2, ISO2, Q1, Q2, ISO3, T1, T2, ISO4 = range(10)
N_STATES = 10
#: The columns of an observation. Each group of states sees the coefficient on its own scale.
COEFFICIENT, P_SCALE, QRS_SCALE, T_SCALE, SINCE, UNTIL, PHASE = range(7)
SCALE_OF = np.array([P_SCALE] * 4 + [QRS_SCALE] * 2 + [T_SCALE] * 4)

N_TIMES = 300  # rate-corrected samples from a QRS; any later time is like the last
#: What a state is to a QRS: far from it, in its P or T wave, in the segment between, or in it.
FAR, IN_WAVE, IN_SEGMENT, IN_QRS = range(4)
N_ROLES = 4
#: Each state's role after the QRS before it, and before the QRS after it.
ROLE_AFTER = np.array([FAR, FAR, FAR, FAR, IN_QRS, IN_QRS, IN_SEGMENT, IN_WAVE, IN_WAVE, FAR])
ROLE_BEFORE = np.array([FAR, IN_WAVE, IN_WAVE, IN_SEGMENT, IN_QRS, IN_QRS, FAR, FAR, FAR, FAR])
#: The rows of ``read_waves``.
P_ON, P_OFF, QRS_ON, QRS_OFF, T_ON, T_OFF = range(6)

_NEAR = 50  # samples (200 ms): no part of a QRS is farther from its centre, and no P follows sooner
_MIDWAY = 0.05  # of an RR interval, on each side of its middle: no QRS lasts across that
# Chosen, for ``share_merged_limbs``.
_TOUCHING = 8  # samples between two waves, at most
_LOWEST_LIMB = 0.05  # of the QRS
_SECOND_LIMB = 0.2  # of the first: a P wave that has less has only one
_RIPPLE = 0.02  # of the R wave's height; chosen. A smaller turn is no Q or S wave.
_FORBIDDEN = -1e3  # finite, so that some path exists even between beats that touch


@njit(cache=True, nogil=True)
def mean_magnitude(d: Signal, starts: Floats, stops: Floats) -> Floats:
    """Return the mean of ``|d|`` in each span, or 0 where that lies outside the signal."""
    means = np.zeros(len(starts))
    for k in range(len(starts)):
        first, last = max(int(starts[k]), 0), min(int(stops[k]), len(d))
        for t in range(first, last):
            means[k] += abs(d[t]) / (last - first)
    return means


@njit(cache=True, nogil=True)
def observe(
    d: Signal,
    anchors: Indices,
    p_scales: Floats,
    qrs_scales: Floats,
    t_scales: Floats,
    t_stretch: Floats,
    p_stretch: Floats,
) -> Floats:
    """Return one observation a sample. The outer anchors lie beyond the ends of ``d``."""
    X = np.empty((len(d), PHASE + 1))
    for k in range(len(anchors) - 1):
        start, stop = anchors[k], anchors[k + 1]
        for t in range(max(start, 0), min(stop, len(d))):
            phase = (t - start) / (stop - start)
            X[t, COEFFICIENT], X[t, PHASE] = d[t], phase
            X[t, P_SCALE], X[t, T_SCALE] = p_scales[k + 1], t_scales[k]
            X[t, QRS_SCALE] = qrs_scales[k + (phase >= 0.5)]
            X[t, SINCE] = min(int((t - start) / t_stretch[k]), N_TIMES - 1)
            X[t, UNTIL] = min(int((stop - 1 - t) / p_stretch[k + 1]), N_TIMES - 1)
    return X


@njit(cache=True, nogil=True)
def bin_of(coefficient: float, scale: float, n_bins: int) -> int:
    """Return the bin of ``u = d / (|d| + scale)`` among equal ones from -1 to 1."""
    u = coefficient / (abs(coefficient) + scale)
    return min(int((u + 1) * n_bins / 2), n_bins - 1)


@njit(cache=True, nogil=True)
def count_states(X: Floats, states: Indices, bins: Floats, after: Floats, before: Floats) -> None:
    """Add each sample whose state is known to the histograms of coefficients and of times."""
    for t, s in enumerate(states):
        if s >= 0:
            bins[bin_of(X[t, COEFFICIENT], X[t, SCALE_OF[s]], len(bins)), s] += 1
            in_qrs, late = Q1 <= s <= Q2, X[t, PHASE] >= 0.5
            after[int(X[t, SINCE]), FAR if in_qrs and late else ROLE_AFTER[s]] += 1
            before[int(X[t, UNTIL]), FAR if in_qrs and not late else ROLE_BEFORE[s]] += 1


@njit(cache=True, nogil=True)
def log_emissions(X: Floats, table: Floats, after: Floats, before: Floats, weight: float) -> Floats:
    """Look up each state's weighted log density at each sample, and add the prior on its time."""
    out = np.empty((len(X), N_STATES))
    bins, logs = np.zeros(SINCE, dtype=np.int64), np.zeros(SINCE)
    for t in range(len(X)):
        for column in range(P_SCALE, SINCE):
            bins[column] = bin_of(X[t, COEFFICIENT], X[t, column], len(table))
            if t == 0 or X[t, column] != X[t - 1, column]:
                logs[column] = math.log(X[t, column])
        since, until, phase = int(X[t, SINCE]), int(X[t, UNTIL]), X[t, PHASE]
        for s in range(N_STATES):
            role_after, role_before = ROLE_AFTER[s], ROLE_BEFORE[s]
            if Q1 <= s <= Q2:
                role_after, role_before = (FAR, role_before) if phase >= 0.5 else (role_after, FAR)
                allowed = min(since, until) <= _NEAR and abs(phase - 0.5) >= _MIDWAY
            else:
                allowed = phase > 0 and (s > Q2 or since >= _NEAR or until <= _NEAR)
            density = table[bins[SCALE_OF[s]], s] - logs[SCALE_OF[s]]
            prior = after[since, role_after] + before[until, role_before]
            out[t, s] = weight * density + (prior if allowed else _FORBIDDEN)
    return out


@njit(cache=True, nogil=True)
def read_waves(path: Indices, anchors: Indices) -> Floats:
    """Return the onsets and offsets of P, QRS and T, of shape (6, n_beats).

    They are read outwards from each QRS. A boundary that the path does not reach is NaN.
    """
    waves = np.full((6, len(anchors) - 2), np.nan)
    for k in range(len(anchors) - 2):
        t, limit = anchors[k + 1], max(anchors[k], 0)
        for edge, low, high in ((QRS_ON, Q1, Q2), (P_OFF, ISO2, ISO2), (P_ON, P1, P2)):
            while t > limit and low <= path[t - 1] <= high:
                t -= 1
            if t > limit:
                waves[edge, k] = t
        t, limit = anchors[k + 1], min(anchors[k + 2], len(path))
        for edge, low, high in ((QRS_OFF, Q1, Q2), (T_ON, ISO3, ISO3), (T_OFF, T1, T2)):
            while t < limit and low <= path[t] <= high:
                t += 1
            if t < limit:
                waves[edge, k] = t
    return waves


@njit(cache=True, nogil=True)
def share_merged_limbs(x: Signal, waves: Floats) -> None:
    """Give a P wave back its first limb where the T wave took it, in the rows of ``read_waves``.

    At a fast rate, the return of an inverted T wave runs straight on into the rise of an upright P
    wave, or the reverse. The path then changes wave only at the P peak.
    """
    for k in range(1, waves.shape[1]):
        t_on, t_off, p_on, p_off = (
            waves[T_ON, k - 1],
            waves[T_OFF, k - 1],
            waves[P_ON, k],
            waves[P_OFF, k],
        )
        if not (t_on < t_off and p_on - t_off <= _TOUCHING and p_on < p_off):
            continue
        turn, level = int((t_off + p_on) / 2), x[int(p_off)]
        sign = math.copysign(1, x[turn] - level)
        height = sign * (x[turn] - level)
        t_wave, p_wave = sign * (x[int(t_on) : turn] - level), sign * (x[turn : int(p_off)] - level)
        one_limb = max(p_wave.max() - height, -p_wave.min()) < _SECOND_LIMB * height
        if one_limb and height > _LOWEST_LIMB and t_wave.min() < -height:
            t_peak = t_on + t_wave.argmin()
            waves[T_OFF, k - 1] = waves[P_ON, k] = max(2 * turn - p_off, (t_peak + turn) // 2)


@njit(cache=True, nogil=True)
def wave_peaks(x: Signal, onsets: Floats, offsets: Floats) -> tuple[Floats, Floats]:
    """Return each wave's peak, and its height over the line that joins its ends."""
    peaks, heights = np.full(len(onsets), np.nan), np.zeros(len(onsets))
    for k in range(len(onsets)):
        if not offsets[k] - onsets[k] >= 2:
            continue
        first, last = int(onsets[k]), min(int(offsets[k]), len(x) - 1)
        height, top = 0.0, first
        for t in range(first + 1, last):
            above = x[t] - x[first] - (x[last] - x[first]) * (t - first) / (last - first)
            if abs(above) > abs(height):
                height, top = above, t
        # On a sloping line the signal's own extremum lies a little way uphill, if it has one.
        t, step = top, 1 if (x[top + 1] - x[top]) * height > 0 else -1
        while first < t < last and (x[t + step] - x[t]) * height > 0:
            t += step
        peaks[k], heights[k] = t if first < t < last else top, abs(height)
    return peaks, heights


@njit(cache=True, nogil=True)
def side_peaks(x: Signal, r_peaks: Indices, boundaries: Floats) -> Floats:
    """Return the deepest turn against the R wave between it and one boundary of its QRS."""
    peaks = np.full(len(r_peaks), np.nan)
    for k, r in enumerate(r_peaks):
        if np.isfinite(boundaries[k]):
            end = min(int(boundaries[k]), len(x) - 1)
            height = x[r] - x[end]
            deepest = _RIPPLE * height * height
            for t in range(min(r, end) + 1, max(r, end)):
                if (x[end] - x[t]) * height > deepest:
                    peaks[k], deepest = t, (x[end] - x[t]) * height
    return peaks
