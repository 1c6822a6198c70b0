"""The particle filter's inner loops. ``model`` explains the symbols."""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.delineation.mpf.model import Floats

Ints = NDArray[np.int64]

NO_WAVE = -(10**6)  # a location far from any window
_SAME_PLACE = 2  # samples
_NEGLIGIBLE = 20.0  # a likelihood this many nats under a particle's best counts as 0


@njit(cache=True, nogil=True, fastmath=True)
def project(
    y: Floats, hermite: Floats, polynomial: Floats, rotation: Floats, coupling: Floats
) -> tuple[Floats, Floats]:
    """Reduce a window to what the likelihood needs of it.

    Returns ``c_j = (B_j H)' y`` as the columns of a (G, J) array, and ``sums`` (1 + 2D, J), which
    is ``|c_j|²``, then ``R_j' Φ' y``, then ``U_j' c_j``.
    """
    n_hermite, n_terms, n_locations = coupling.shape
    shifted = np.empty((len(hermite), n_locations))
    for k in range(len(hermite)):
        row, source = shifted[k], y[k:]
        for j in range(n_locations):
            row[j] = source[j]
    c = np.dot(hermite.T, shifted)
    sums = np.zeros((1 + 2 * n_terms, n_locations))
    for g in range(n_hermite):
        for j in range(n_locations):
            sums[0, j] += c[g, j] * c[g, j]
        for d in range(n_terms):
            fitted = sums[1 + n_terms + d]
            for j in range(n_locations):
                fitted[j] += coupling[g, d, j] * c[g, j]
    for e in range(n_terms):
        moment = 0.0
        for k in range(len(y)):
            moment += polynomial[k, e] * y[k]
        for d in range(n_terms):
            for j in range(n_locations):
                sums[1 + d, j] += rotation[j, e, d] * moment
    return c, sums


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def likelihoods(
    means: Floats,
    variances: Floats,
    span: Floats,
    reduced: Floats,
    c: Floats,
    sums: Floats,
    overlap: Floats,
    noise: float,
    wander: float,
) -> tuple[Floats, Floats, Ints]:
    """Return each waveform's likelihood at each location, over that of no wave.

    ``α ~ N(means[i], variances[i] I)`` and ``γ ~ N(0, wander I)`` are integrated out. The ratio
    is ``scaled[i, j] * exp(log_scale[i])`` for ``j`` in ``range(*support[i])``, and negligible
    elsewhere.
    """
    n_terms, n_locations = overlap.shape
    scaled, moments = np.dot(means, c), np.dot(means, span)
    log_scale, support = np.empty(len(means)), np.empty((len(means), 2), np.int64)
    shrink, half, no_wave = 1 + noise / wander, 0.5 / noise, 0.0
    for d in range(n_terms):
        no_wave += half * sums[1 + d, 0] ** 2 / shrink
    gain, occam, roots = -1.0, 0.0, np.empty(n_locations)
    levels, inverses = np.empty((n_terms, n_locations)), np.empty((n_terms, n_locations))
    for i in range(len(means)):
        total, row = variances[i] + noise, scaled[i]
        if i == 0 or variances[i] != variances[i - 1]:  # neighbours mostly share their history
            gain, occam = variances[i] / total, means.shape[1] * math.log(total / noise)
            for j in range(n_locations):
                roots[j] = 1.0
            for d in range(n_terms):
                for j in range(n_locations):
                    levels[d, j] = sums[1 + d, j] - gain * sums[1 + n_terms + d, j]
                    inverses[d, j] = 1 / (shrink - gain * overlap[d, j])
                    roots[j] *= shrink * inverses[d, j]
            for j in range(n_locations):
                roots[j] = math.sqrt(roots[j])
        for j in range(n_locations):
            row[j] = half * gain * sums[0, j] + row[j] / total
        a0, a1, a2, a3 = moments[i, 0], moments[i, 1], moments[i, 2], moments[i, 3]
        for d in range(n_terms):
            u0, u1, u2, u3 = reduced[0, d], reduced[1, d], reduced[2, d], reduced[3, d]
            level, inverse = levels[d], inverses[d]
            for j in range(n_locations):
                b = level[j] - (1 - gain) * (a0 * u0[j] + a1 * u1[j] + a2 * u2[j] + a3 * u3[j])
                row[j] += half * b * b * inverse[j]
        best, low, high, energy = row[0], 0, n_locations, 0.0
        for j in range(n_locations):
            best = row[j] if row[j] > best else best
        while low < high - 1 and row[low] < best - _NEGLIGIBLE:
            low += 1
        while low < high - 1 and row[high - 1] < best - _NEGLIGIBLE:
            high -= 1
        for j in range(low, high):
            row[j] = math.exp(row[j] - best) * roots[j] if row[j] >= best - _NEGLIGIBLE else 0.0
        for g in range(means.shape[1]):
            energy += means[i, g] ** 2
        log_scale[i] = best - no_wave - (energy / total + occam) / 2
        support[i, 0], support[i, 1] = low, high
    return scaled, log_scale, support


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
    support: Ints,
    prior: Floats,
    first: int,
    previous: Ints,
    step_prior: Floats,
    choices: Floats,
    uniforms: Floats,
) -> tuple[Ints, Ints, Floats, Floats]:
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


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def correct(
    means: Floats,
    variances: Floats,
    rows: Ints,
    locations: Ints,
    coupling: Floats,
    c: Floats,
    sums: Floats,
    overlap: Floats,
    noise: float,
    wander: float,
    normals: Floats,
) -> None:
    """Draw each particle's baseline, and run its Kalman correction in place, equation (13)."""
    n_hermite, n_terms = means.shape[1], len(overlap)
    observed = np.empty(n_hermite)
    for i in range(len(rows)):
        row, j = rows[i], locations[i]
        if j < 0:
            continue
        gain = variances[row] / (variances[row] + noise)
        for g in range(n_hermite):
            observed[g] = c[g, j]
        for d in range(n_terms):
            predicted = 0.0
            for g in range(n_hermite):
                predicted += coupling[g, d, j] * means[row, g]
            b = sums[1 + d, j] - gain * sums[1 + n_terms + d, j] - (1 - gain) * predicted
            m = 1 + noise / wander - gain * overlap[d, j]
            baseline = b / m + math.sqrt(noise / m) * normals[i, d]
            for g in range(n_hermite):
                observed[g] -= baseline * coupling[g, d, j]
        for g in range(n_hermite):
            means[i, g] = means[row, g] + gain * (observed[g] - means[row, g])
        variances[i] = gain * noise


@njit(cache=True, nogil=True)
def systematic_resample(weights: Floats, uniform: float) -> Ints:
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
    weights: Floats, drawn: Ints, first: int, means: Floats, locations: Ints
) -> tuple[int, Floats]:
    """Store the locations. Return their MAP, and the mean waveform there: equation (14)."""
    votes, best = np.zeros(max(drawn.max(), 0) + 1), 0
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
def centre(means: Floats, locations: Ints, moved: Floats, location: int, shift: int) -> None:
    """Give the particles near a location their moved waveforms, and move them the other way."""
    for i in range(len(locations)):
        if abs(locations[i] - location) <= _SAME_PLACE:
            locations[i] += shift
            for g in range(means.shape[1]):
                means[i, g] = moved[i, g]
