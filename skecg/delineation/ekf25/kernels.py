"""The extended Kalman filter of equations (2) and (3).

The state is the phase, the waves, and then the Gaussians' amplitudes, spreads and centres.
``wave_of`` gives the state that each Gaussian drives: three waves of seven Gaussians make EKF25,
and one of five EKF17. Every change of the covariance writes both triangles with the same
arithmetic, so it is symmetric to the last bit.
"""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from skecg.arrays import Indices, Signal

MEMORY = 0.3  # the share of a parameter's departure from the mean beat that the next beat keeps
OMEGA_SD = 0.1  # of the angular velocity, relative to it
GATE = 4.0  # standard deviations beyond which an innovation counts for less
REACH = 6.0  # spreads beyond which a Gaussian is below 2e-8 of its height
LEVEL_VARIANCE = 1e-3  # of a wave's state where a beat begins
SPREAD_RANGE = 2.0  # the factor by which a spread may differ from the mean beat's
CENTRE_RANGE = 3.0  # spreads by which a centre may


@njit(cache=True, nogil=True, inline="always")
def wrap(angle: float) -> float:
    """Return the same angle in (-pi, pi]."""
    return angle - 2 * math.pi * math.ceil(angle * (0.5 / math.pi) - 0.5)


@njit(cache=True, nogil=True, inline="always")
def increment(
    delta: float, alpha: float, b: float, step: float
) -> tuple[float, float, float, float]:
    """Return what a Gaussian adds to its wave in a step, and the derivatives of that.

    ``delta`` is the phase less the centre. The derivatives are by amplitude, spread and phase;
    that by the centre is minus the last.
    """
    z = delta / b
    bell = step / b * math.exp(-0.5 * z * z)
    change = -alpha * z * bell
    return change, -z * bell, change * (z * z - 2) / b, alpha * bell * (z * z - 1) / b


@njit(cache=True, nogil=True, inline="always")
def predict(x: Signal, cov: Signal, step: float, wave_of: Indices, row: Signal) -> None:
    """Advance the state and its covariance by one sample, without the process noise.

    The Jacobian is the identity plus, for each Gaussian near the phase, four entries in its
    wave's row. Those depend on no wave, so they can be applied one Gaussian at a time.
    """
    n, count = len(x), len(wave_of)
    for g in range(count):
        w, alpha, b, theta = wave_of[g], n - 3 * count + g, n - 2 * count + g, n - count + g
        delta = wrap(x[0] + step / 2 - x[theta])  # at the step's start every wave would lag
        if abs(delta) > REACH * x[b]:
            continue
        change, by_alpha, by_b, by_phase = increment(delta, x[alpha], x[b], step)
        x[w] += change
        for j in range(n):
            row[j] = by_alpha * cov[alpha, j] + by_b * cov[b, j]
            row[j] += by_phase * (cov[0, j] - cov[theta, j])
        for j in range(n):
            cov[w, j] += row[j]
            cov[j, w] = cov[w, j]
        cov[w, w] += row[w] + by_alpha * row[alpha] + by_b * row[b]
        cov[w, w] += by_phase * (row[0] - row[theta])
    x[0] = wrap(x[0] + step)


@njit(cache=True, nogil=True)
def update(
    x: Signal, cov: Signal, first: int, stop: int, innovation: float, noise: float, row: Signal
) -> None:
    """Take in one observation of the sum of the states from ``first`` up to ``stop``."""
    n, variance = len(x), noise
    for j in range(n):
        row[j] = cov[first, j]
    for i in range(first + 1, stop):
        for j in range(n):
            row[j] += cov[i, j]
    for i in range(first, stop):
        variance += row[i]
    if first:
        variance = max(variance, (innovation / GATE) ** 2)
    scale = 1 / math.sqrt(variance)
    for j in range(n):
        row[j] *= scale
        x[j] += row[j] * scale * innovation
    for i in range(n):
        gain = row[i]
        for j in range(n):
            cov[i, j] -= gain * row[j]


@njit(cache=True, nogil=True)
def _wave_value(x: Signal, wave_of: Indices, w: int) -> float:
    """Return the sum of one wave's Gaussians at the present phase."""
    n, count, total = len(x), len(wave_of), 0.0
    for g in range(count):
        if wave_of[g] == w:
            delta, b = wrap(x[0] - x[n - count + g]), x[n - 2 * count + g]
            if abs(delta) <= REACH * b:
                total += x[n - 3 * count + g] * math.exp(-0.5 * (delta / b) ** 2)
    return total


@njit(cache=True, nogil=True)
def run_filter(
    signal: Signal,
    phase: Signal,
    steps: Signal,
    active: Indices,
    process_noise: Signal,
    edges: Indices,
    initial: Signal,
    parameter_noise: Signal,
    wave_of: Indices,
    phase_noise: float,
    observation_noise: float,
) -> tuple[Signal, Signal, Signal]:
    """Filter some beats that are laid end to end.

    Parameters
    ----------
    signal, phase : ndarray of shape (n_times,)
        The two observations. The signal is NaN where it is unknown.
    steps : ndarray of shape (n_times,)
        The phase that the angular velocity adds on the way to each sample.
    active, process_noise : ndarray of shape (n_times,)
        The wave state that takes process noise at each sample, and its variance.
    edges : ndarray of int of shape (n_beats + 1,)
        Where the beats begin and end.
    initial : ndarray of shape (3 * n_gaussians,)
        The mean beat's parameters.
    parameter_noise : ndarray of shape (3 * n_gaussians, 3 * n_gaussians)
        The covariance that they gain from beat to beat.
    wave_of : ndarray of int of shape (n_gaussians,)
        The state that each Gaussian drives, from 1 up.
    phase_noise, observation_noise : float
        Variances of the two observations.

    Returns
    -------
    states : ndarray of shape (1 + n_waves, n_times)
        Phase and waves after each sample.
    parameters : ndarray of shape (n_beats, 3 * n_gaussians)
        The other states after each beat.
    cov : ndarray of shape (n_states, n_states)
        The last covariance.
    """
    count, lead = len(wave_of), wave_of[-1] + 1
    n = lead + 3 * count
    x, cov, row = np.zeros(n), np.zeros((n, n)), np.zeros(n)
    for j in range(3 * count):
        x[lead + j] = initial[j]
        for i in range(3 * count):
            cov[lead + j, lead + i] = parameter_noise[j, i] / (1 - MEMORY**2)
    states, parameters = np.empty((lead, len(signal))), np.empty((len(edges) - 1, 3 * count))
    for beat in range(len(edges) - 1):
        for k in range(edges[beat], edges[beat + 1]):
            if k == edges[beat]:
                _begin_beat(x, cov, phase[k], initial, parameter_noise, wave_of)
                cov[0, 0] = phase_noise
            else:
                predict(x, cov, steps[k], wave_of, row)
                cov[0, 0] += (OMEGA_SD * steps[k]) ** 2
                cov[active[k], active[k]] += process_noise[k]
                update(x, cov, 0, 1, wrap(phase[k] - x[0]), phase_noise, row)
            if not np.isnan(signal[k]):
                innovation = signal[k]
                for w in range(1, lead):
                    innovation -= x[w]
                update(x, cov, 1, lead, innovation, observation_noise, row)
            for g in range(count):
                b, theta = initial[count + g], initial[2 * count + g]
                i, j = lead + count + g, lead + 2 * count + g
                x[i] = min(max(x[i], b / SPREAD_RANGE), b * SPREAD_RANGE)
                x[j] = min(max(x[j], theta - CENTRE_RANGE * b), theta + CENTRE_RANGE * b)
            for w in range(1, lead):
                # No observation tells the waves apart, so the baseline is given to the active one.
                if w != active[k]:
                    level = x[w] - _wave_value(x, wave_of, w)
                    x[w] -= level
                    x[active[k]] += level
            for i in range(lead):
                states[i, k] = x[i]
        for j in range(3 * count):
            parameters[beat, j] = x[lead + j]
    return states, parameters, cov


@njit(cache=True, nogil=True)
def _begin_beat(
    x: Signal, cov: Signal, phase: float, initial: Signal, noise: Signal, wave_of: Indices
) -> None:
    """Take the parameters' autoregressive step, and start the waves afresh.

    Only the waves' sum is observed. Left alone they would drift apart, and the variance of their
    differences would grow without limit.
    """
    lead = len(x) - len(initial)
    for i in range(len(x)):
        for j in range(len(x)):
            cov[i, j] *= MEMORY**2 if min(i, j) >= lead else 0.0
    for j in range(len(initial)):
        x[lead + j] = initial[j] + MEMORY * (x[lead + j] - initial[j])
        for i in range(len(initial)):
            cov[lead + j, lead + i] += noise[j, i]
    x[0] = wrap(phase)
    for w in range(1, lead):
        x[w], cov[w, w] = _wave_value(x, wave_of, w), LEVEL_VARIANCE if w == 1 else 1e-12
