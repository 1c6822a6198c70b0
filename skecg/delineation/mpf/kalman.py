"""The linear Gaussian part of the filter, as numba kernels. ``model`` explains the symbols.

``likelihoods`` is the Gaussian of the paper's equation (12), and ``correct`` its equation (13). The
baseline's terms in both are our addition.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices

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


@njit(cache=True, nogil=True, fastmath=True)
def _exp(x: float) -> float:
    """Return ``exp(x)`` to eight digits for ``x <= 0``, or 0 if it is negligible.

    Unlike the library's, this one vectorises.
    """
    t = max(x, -_NEGLIGIBLE) / 64
    e = 1 / 120 + t * (1 / 720 + t * (1 / 5040 + t * (1 / 40320 + t / 362880)))
    e = 1 + t * (1 + t * (1 / 2 + t * (1 / 6 + t * (1 / 24 + t * e))))
    for _ in range(6):
        e *= e
    return e if x >= -_NEGLIGIBLE else 0.0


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
) -> tuple[Floats, Floats, Indices]:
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
            for j in range(n_locations):
                predicted = a0 * reduced[0, d, j] + a1 * reduced[1, d, j]
                predicted += a2 * reduced[2, d, j] + a3 * reduced[3, d, j]
                b = levels[d, j] - (1 - gain) * predicted
                row[j] += half * b * b * inverses[d, j]
        best, low, high, energy = row[0], 0, n_locations, 0.0
        other = row[n_locations - 1]
        for j in range(n_locations // 2):  # two chains, since each comparison waits for the last
            best, other = max(best, row[2 * j]), max(other, row[2 * j + 1])
        best = max(best, other)
        while low < high - 1 and row[low] < best - _NEGLIGIBLE:
            low += 1
        while low < high - 1 and row[high - 1] < best - _NEGLIGIBLE:
            high -= 1
        for k in range(np.uint64(low), np.uint64(high)):  # unsigned, so that it vectorises
            row[k] = _exp(row[k] - best) * roots[k]
        for g in range(means.shape[1]):
            energy += means[i, g] ** 2
        log_scale[i] = best - no_wave - (energy / total + occam) / 2
        support[i, 0], support[i, 1] = low, high
    return scaled, log_scale, support


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def correct(
    means: Floats,
    variances: Floats,
    rows: Indices,
    locations: Indices,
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
