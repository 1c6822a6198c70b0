"""The extended Kalman filter of the paper's equations (2) and (3).

The state is the phase, the waves, and then the Gaussians' amplitudes, spreads and centres.
``wave_of`` gives the state that each Gaussian drives: three waves of seven Gaussians make EKF25,
and one of five EKF17. Every change of the covariance writes both triangles with the same
arithmetic, so it is symmetric to the last bit.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Indices, Signal

PHASE, FIRST_WAVE = 0, 1  # places in the state
MEMORY = 0.3  # the share of a parameter's departure from the mean beat that the next keeps; tuned
OMEGA_SD = 0.1  # of the angular velocity, relative to it; the paper has this noise, but no value
GATE = 4.0  # SDs beyond which an innovation counts for less; chosen, against artefacts
REACH = 6.0  # spreads; chosen for speed, as a Gaussian is below 2e-8 of its height there
LEVEL_VARIANCE = 1e-3  # of the baseline where a beat begins; chosen, an SD of 3% of the QRS
# Chosen, so that an artefact cannot carry a Gaussian off to another wave.
SPREAD_RANGE = 2.0  # the factor by which a spread may differ from the mean beat's
CENTRE_RANGE = 3.0  # spreads by which a centre may


class Samples(NamedTuple):
    """Some beats laid end to end. All fields but the last have one value a sample."""

    signal: Signal  # the paper's s, NaN where it is unknown
    phase: Signal  # the paper's observed phase, in radians and not wrapped
    steps: Signal  # the paper's omega times delta: the phase gained on the way to the sample
    active: Indices  # the wave state in progress, which takes the process noise
    edges: Indices  # where the beats begin, and where the last one ends


class Noise(NamedTuple):
    """The variances of the paper's noise terms."""

    phase: float  # v1
    signal: float  # v2
    wave: Signal  # eta, at each sample
    parameters: Signal  # the covariance of u, from one beat to the next


class Misfit(NamedTuple):
    """The mean beat less its Gaussians, as a table over evenly spaced phases."""

    first_phase: float
    step: float
    values: Signal
    slopes: Signal  # by phase
    shares: Signal  # of shape (n_phases, n_gaussians): how far each Gaussian carries it along


class Filtered(NamedTuple):
    """The filter's estimates."""

    phase: Signal  # after each sample
    waves: Signal  # of shape (n_waves, n_times)
    misfit: Signal  # at each sample, as the Gaussians have moved it
    parameters: Signal  # of shape (n_beats, 3 * n_gaussians), after each beat
    covariance: Signal  # the last one


@njit(cache=True, nogil=True, inline="always")
def wrap(angle: float) -> float:
    """Return the same angle in (-pi, pi]."""
    return angle - 2 * math.pi * math.ceil(angle * (0.5 / math.pi) - 0.5)


@njit(cache=True, nogil=True, inline="always")
def _places(size: int, count: int, g: int) -> tuple[int, int, int]:
    """Return where one Gaussian's alpha, b and theta lie in a vector that ends with them all."""
    return size - 3 * count + g, size - 2 * count + g, size - count + g


@njit(cache=True, nogil=True, inline="always")
def increment(
    delta: float, alpha: float, b: float, step: float
) -> tuple[float, float, float, float]:
    """Return one term of the sums in the paper's equation (2), and its derivatives.

    ``delta`` is the phase less the centre. The derivatives are by amplitude, spread and phase;
    that by the centre is minus the last.
    """
    z = delta / b
    bell = step / b * math.exp(-0.5 * z * z)
    change = -alpha * z * bell
    return change, -z * bell, change * (z * z - 2) / b, alpha * bell * (z * z - 1) / b


@njit(cache=True, nogil=True, inline="always")
def predict(x: Signal, cov: Signal, step: float, wave_of: Indices, row: Signal) -> None:
    """Advance the state and its covariance by the paper's equation (2), without the noise.

    The Jacobian is the identity plus, for each Gaussian near the phase, four entries in its
    wave's row. Those depend on no wave, so they can be applied one Gaussian at a time.
    """
    n, count = len(x), len(wave_of)
    for g in range(count):
        w = wave_of[g]
        alpha, b, theta = _places(n, count, g)
        delta = wrap(x[PHASE] + step / 2 - x[theta])  # at the step's start every wave would lag
        if abs(delta) > REACH * x[b]:
            continue
        change, by_alpha, by_b, by_phase = increment(delta, x[alpha], x[b], step)
        x[w] += change
        for j in range(n):
            row[j] = by_alpha * cov[alpha, j] + by_b * cov[b, j]
            row[j] += by_phase * (cov[PHASE, j] - cov[theta, j])
        for j in range(n):
            cov[w, j] += row[j]
            cov[j, w] = cov[w, j]
        cov[w, w] += row[w] + by_alpha * row[alpha] + by_b * row[b]
        cov[w, w] += by_phase * (row[PHASE] - row[theta])
    x[PHASE] = wrap(x[PHASE] + step)


@njit(cache=True, nogil=True)
def update(
    x: Signal, cov: Signal, h: Signal, innovation: float, noise: float, gate: float, row: Signal
) -> None:
    """Take in one observation of the paper's equation (3), whose gradient by the state is ``h``."""
    n, variance = len(x), noise
    for j in range(n):
        row[j] = 0.0
    for i in range(n):
        weight = h[i]
        if weight != 0:
            for j in range(n):
                row[j] += weight * cov[i, j]
    for i in range(n):
        variance += h[i] * row[i]
    scale = 1 / math.sqrt(max(variance, (innovation / gate) ** 2))
    for j in range(n):
        row[j] *= scale
        x[j] += row[j] * scale * innovation
    for i in range(n):
        gain = row[i]
        for j in range(n):
            cov[i, j] -= gain * row[j]


@njit(cache=True, nogil=True, inline="always")
def moved_misfit(x: Signal, observed: float, initial: Signal, misfit: Misfit, h: Signal) -> float:
    """Our addition to equation (3): the misfit, moved and stretched as its Gaussians have been.

    It is read at the phase of the mean beat that corresponds to the present one. Its gradient by
    the phase, spreads and centres is written to ``h``. ``observed`` is the observed phase.
    """
    last, count = len(misfit.values) - 1, misfit.shares.shape[1]
    near = min(max(round((observed - misfit.first_phase) / misfit.step), 0), last)
    phase = observed + wrap(x[PHASE] - observed)
    source, h[PHASE] = phase, 1.0
    for g in range(count):
        _, b, theta = _places(len(x), count, g)
        _, mean_b, mean_theta = _places(len(initial), count, g)
        share = misfit.shares[near, g]
        h[b] = h[theta] = 0.0
        if share > 0:
            ratio, delta = initial[mean_b] / x[b], phase - x[theta]
            source += share * (initial[mean_theta] + ratio * delta - phase)
            h[PHASE] += share * (ratio - 1)
            h[b], h[theta] = -share * ratio * delta / x[b], -share * ratio
    place = min(max((source - misfit.first_phase) / misfit.step, 0.0), float(last))
    i = min(int(place), last - 1)
    part = place - i
    slope = misfit.slopes[i] + part * (misfit.slopes[i + 1] - misfit.slopes[i])
    h[PHASE] *= slope
    for j in range(len(x) - 2 * count, len(x)):
        h[j] *= slope
    return misfit.values[i] + part * (misfit.values[i + 1] - misfit.values[i])


@njit(cache=True, nogil=True)
def run_filter(
    samples: Samples, initial: Signal, wave_of: Indices, misfit: Misfit, noise: Noise
) -> Filtered:
    """Filter some beats, starting from their mean beat's parameters, ``initial``."""
    first_parameter, edges = wave_of[-1] + 1, samples.edges
    n, n_times = first_parameter + len(initial), len(samples.signal)
    x, cov, row = np.zeros(n), np.zeros((n, n)), np.zeros(n)
    phase_gradient, signal_gradient = np.zeros(n), np.zeros(n)
    phase_gradient[PHASE] = 1.0
    signal_gradient[FIRST_WAVE:first_parameter] = 1.0
    for j in range(len(initial)):
        x[first_parameter + j] = initial[j]
        for i in range(len(initial)):
            cov[first_parameter + j, first_parameter + i] = noise.parameters[j, i] / (1 - MEMORY**2)
    phases, waves, moved = np.empty(n_times), np.empty((wave_of[-1], n_times)), np.empty(n_times)
    parameters = np.empty((len(edges) - 1, len(initial)))

    for beat in range(len(edges) - 1):
        for k in range(edges[beat], edges[beat + 1]):
            observed, step, active = samples.phase[k], samples.steps[k], samples.active[k]
            if k == edges[beat]:
                _begin_beat(x, cov, observed, initial, noise, wave_of)
            else:
                predict(x, cov, step, wave_of, row)
                cov[PHASE, PHASE] += (OMEGA_SD * step) ** 2
                cov[active, active] += noise.wave[k]
                update(x, cov, phase_gradient, wrap(observed - x[PHASE]), noise.phase, np.inf, row)
            moved[k] = moved_misfit(x, observed, initial, misfit, signal_gradient)
            if not np.isnan(samples.signal[k]):
                innovation = samples.signal[k] - moved[k]
                for w in range(FIRST_WAVE, first_parameter):
                    innovation -= x[w]
                update(x, cov, signal_gradient, innovation, noise.signal, GATE, row)
            _constrain(x, initial, wave_of, active)
            phases[k] = x[PHASE]
            for w in range(FIRST_WAVE, first_parameter):
                waves[w - FIRST_WAVE, k] = x[w]
        for j in range(len(initial)):
            parameters[beat, j] = x[first_parameter + j]
    return Filtered(phases, waves, moved, parameters, cov)


@njit(cache=True, nogil=True, inline="always")
def _wave_value(x: Signal, wave_of: Indices, w: int) -> float:
    """Return the sum of one wave's Gaussians at the present phase."""
    total = 0.0
    for g in range(len(wave_of)):
        if wave_of[g] == w:
            alpha, b, theta = _places(len(x), len(wave_of), g)
            delta = wrap(x[PHASE] - x[theta])
            if abs(delta) <= REACH * x[b]:
                total += x[alpha] * math.exp(-0.5 * (delta / x[b]) ** 2)
    return total


@njit(cache=True, nogil=True, inline="always")
def _constrain(x: Signal, initial: Signal, wave_of: Indices, active: int) -> None:
    """Our addition: keep each Gaussian near the mean beat's, and the waves apart."""
    for g in range(len(wave_of)):
        _, b, theta = _places(len(x), len(wave_of), g)
        _, mean_b, mean_theta = _places(len(initial), len(wave_of), g)
        spread, centre = initial[mean_b], initial[mean_theta]
        x[b] = min(max(x[b], spread / SPREAD_RANGE), spread * SPREAD_RANGE)
        reach = CENTRE_RANGE * spread
        x[theta] = min(max(x[theta], centre - reach), centre + reach)
    for w in range(FIRST_WAVE, wave_of[-1] + 1):
        # No observation tells the waves apart, so the baseline is given to the active one.
        if w != active:
            level = x[w] - _wave_value(x, wave_of, w)
            x[w] -= level
            x[active] += level


@njit(cache=True, nogil=True)
def _begin_beat(
    x: Signal, cov: Signal, phase: float, initial: Signal, noise: Noise, wave_of: Indices
) -> None:
    """Step the parameters as in equation (2), but once a beat and drawn towards the mean beat.

    The waves start afresh, which is our addition. Only their sum is observed, so they would drift
    apart, and the variance of their differences would grow without limit.
    """
    first = len(x) - len(initial)
    for i in range(len(x)):
        for j in range(len(x)):
            cov[i, j] *= MEMORY**2 if min(i, j) >= first else 0.0
    for j in range(len(initial)):
        x[first + j] = initial[j] + MEMORY * (x[first + j] - initial[j])
        for i in range(len(initial)):
            cov[first + j, first + i] += noise.parameters[j, i]
    x[PHASE], cov[PHASE, PHASE] = wrap(phase), noise.phase
    for w in range(FIRST_WAVE, first):
        x[w] = _wave_value(x, wave_of, w)
        cov[w, w] = LEVEL_VARIANCE if w == FIRST_WAVE else 1e-12
