"""The particle part of the filter, as numba kernels. ``model`` explains the symbols."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices
from skecg.delineation.mpf.kalman import correct, likelihoods, project

NO_WAVE = -(10**6)  # a location far from any window
_SAME_PLACE = 2  # samples within which particles are taken to follow the same wave; chosen


@njit(cache=True, nogil=True)
def advance(
    particles: tuple[Floats, Floats, Indices, Floats],
    geometry: tuple[Floats, Floats, Floats, Floats, Floats, Floats, Floats],
    y: Floats,
    prior: Floats,
    first: int,
    step_prior: Floats,
    choices: Floats,
    constants: tuple[float, float, float, float],
    uniforms: Floats,
    normals: Floats,
) -> tuple[float, int, Floats, float]:
    """Run one iteration of the paper's Algorithm 1 in place, and return an ``Estimate``."""
    means, variances, locations, log_weights = particles
    hermite, polynomial, rotation, coupling, overlap, span, reduced = geometry
    waveform_noise, noise, wander, threshold = constants
    n = len(locations)
    for i in range(n):
        variances[i] += waveform_noise  # equation (11)
    c, sums = project(y, hermite, polynomial, rotation, coupling)
    scaled, log_scale, support = likelihoods(
        means, variances, span, reduced, c, sums, overlap, noise, wander
    )
    rows, drawn, log_factors, presences = propose(
        scaled, log_scale, support, prior, first, locations, step_prior, choices, uniforms
    )
    correct(means, variances, rows, drawn, coupling, c, sums, overlap, noise, wander, normals)
    weights, log_evidence, effective = reweigh(log_weights, log_factors)
    location, coefficients = estimate(weights, drawn, first, len(prior), means, locations)
    presence = 0.0
    for i in range(n):
        presence += weights[i] * presences[i]
    if effective <= threshold * n:
        old_means, old_variances, old_locations = means.copy(), variances.copy(), locations.copy()
        for i, k in enumerate(systematic_resample(weights, uniforms[n])):
            variances[i], locations[i] = old_variances[k], old_locations[k]
            log_weights[i] = -math.log(n)
            for g in range(means.shape[1]):
                means[i, g] = old_means[k, g]
    return min(presence, 1.0), location, coefficients, log_evidence


@njit(cache=True, nogil=True)
def _draw(masses: Floats, target: float) -> int:
    """Return the first index at which the running sum passes the target."""
    last = 0
    for j in range(len(masses)):
        if masses[j] > 0:
            last, target = j, target - masses[j]
            if target < 0:
                break
    return last


@njit(cache=True, nogil=True, error_model="numpy")
def propose(
    scaled: Floats,
    log_scale: Floats,
    support: Indices,
    prior: Floats,
    first: int,
    previous: Indices,
    step_prior: Floats,
    choices: Floats,
    uniforms: Floats,
) -> tuple[Indices, Indices, Floats, Floats]:
    """Draw each particle's location from the optimal proposal, equation (12).

    The rows of ``scaled`` are the particles' waveforms and then the fresh ones; it is overwritten.
    ``choices`` is that of ``Dynamics``. A particle's own waveform moves from ``previous`` as
    ``step_prior`` says, and otherwise follows ``prior``, as a fresh one does.

    Returns the row and the location drawn (counted from ``first``; -1 for no wave), the logarithm
    of the factor on the weight, and the probability of a wave.
    """
    n, reach = len(previous), len(step_prior) // 2
    n_fresh, n_locations = len(scaled) - n, len(prior)
    fresh_scale = log_scale[n]
    for k in range(n_fresh):
        fresh_scale = max(fresh_scale, log_scale[n + k])
    fresh, fresh_mass = np.zeros(n_fresh * n_locations), 0.0
    for k in range(n_fresh):
        factor = math.exp(log_scale[n + k] - fresh_scale) / n_fresh
        for j in range(support[n + k, 0], support[n + k, 1]):
            fresh[k * n_locations + j] = scaled[n + k, j] * prior[j] * factor
            fresh_mass += fresh[k * n_locations + j]

    rows, locations = np.empty(n, np.int64), np.empty(n, np.int64)
    log_factors, presence = np.empty(n), np.empty(n)
    for i in range(n):
        own, start, rest, mass = scaled[i], previous[i] - first - reach, 1.0, 0.0
        for j in range(max(start, 0), min(start + len(step_prior), n_locations)):
            rest -= step_prior[j - start]
        low, high = support[i, 0], support[i, 1]
        for j in range(low, high):
            stay = step_prior[j - start] if 0 <= j - start < len(step_prior) else 0.0
            own[j] *= stay + rest * prior[j]
            mass += own[j]
        had = 0 if previous[i] == NO_WAVE else 1
        own_scale = log_scale[i] if choices[had, 1] > 0 else -np.inf
        top = max(0.0, own_scale, fresh_scale)
        none = choices[had, 0] * math.exp(-top)
        same = choices[had, 1] * mass * math.exp(own_scale - top)
        new = choices[had, 2] * fresh_mass * math.exp(fresh_scale - top)
        log_factors[i] = top + math.log(none + same + new)
        presence[i] = (same + new) / (none + same + new)
        u = uniforms[i] * (none + same + new)
        rows[i], locations[i] = i, -1
        if u < same:
            locations[i] = low + _draw(own[low:high], u / same * mass)
        elif u < same + new:
            drawn = _draw(fresh, (u - same) / new * fresh_mass)
            rows[i], locations[i] = n + drawn // n_locations, drawn % n_locations
    return rows, locations, log_factors, presence


@njit(cache=True, nogil=True)
def reweigh(log_weights: Floats, log_factors: Floats) -> tuple[Floats, float, float]:
    """Update and normalise in place. Return the weights, the log evidence and N_eff."""
    weights, top, total, squares = np.empty(len(log_weights)), -np.inf, 0.0, 0.0
    for i in range(len(weights)):
        log_weights[i] += log_factors[i]
        top = max(top, log_weights[i])
    for i in range(len(weights)):
        weights[i] = math.exp(log_weights[i] - top)
        total += weights[i]
    log_evidence = top + math.log(total)
    for i in range(len(weights)):
        log_weights[i] -= log_evidence
        weights[i] /= total
        squares += weights[i] ** 2
    return weights, log_evidence, 1 / squares


@njit(cache=True, nogil=True)
def estimate(
    weights: Floats, drawn: Indices, first: int, count: int, means: Floats, locations: Indices
) -> tuple[int, Floats]:
    """Store the locations. Return their MAP, and the mean waveform there: equation (14)."""
    votes, best = np.zeros(count), 0
    for i, j in enumerate(drawn):
        locations[i] = first + j if j >= 0 else NO_WAVE
        if j >= 0:
            votes[j] += weights[i]
            best = j if votes[j] > votes[best] else best
    coefficients, total = np.zeros(means.shape[1]), 0.0
    for i, j in enumerate(drawn):
        if j >= 0 and abs(j - best) <= _SAME_PLACE and weights[i] > 0:
            total += weights[i]
            share = weights[i] / total
            for g in range(len(coefficients)):
                coefficients[g] += share * (means[i, g] - coefficients[g])
    return (first + best if total > 0 else NO_WAVE), coefficients


@njit(cache=True, nogil=True)
def systematic_resample(weights: Floats, uniform: float) -> Indices:
    """Return the ancestors under a comb of equally spaced teeth."""
    n = len(weights)
    ancestors, k, reached = np.empty(n, np.int64), 0, weights[0]
    for i in range(n):
        while reached <= (i + uniform) / n and k < n - 1:
            k += 1
            reached += weights[k]
        ancestors[i] = k
    return ancestors


@njit(cache=True, nogil=True)
def centre(means: Floats, locations: Indices, moved: Floats, location: int, shift: int) -> None:
    """Give the particles near a location their moved waveforms, and move them the other way."""
    for i in range(len(locations)):
        if abs(locations[i] - location) <= _SAME_PLACE:
            locations[i] += shift
            for g in range(means.shape[1]):
                means[i, g] = moved[i, g]
