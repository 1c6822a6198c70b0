"""Our addition: bounded least squares for a sum of Gaussians.

SciPy's solver would take most of the run time.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Signal

# Chosen for speed; the result is tested against SciPy's.
_ITERATIONS = 40
_TOLERANCE = 2e-4  # the share of the cost that a step must gain
_FIRST_DAMPING, _EASING, _STIFFENING = 0.1, 4, 6  # Marquardt's factor, and how it changes
_REACH = 5  # spreads beyond which a Gaussian is taken as zero


@njit(cache=True, nogil=True, error_model="numpy")
def _linearise(
    p: Signal,
    t: Signal,
    y: Signal,
    slope_weight: float,
    weight: float,
    prior: Signal,
    normal: Signal,
) -> float:
    """Return the cost at ``p``; fill ``normal`` with J'J and, in its last row, J'r."""
    size, count = len(p), len(p) // 3
    columns = np.zeros((size + 1, len(t) + len(prior)))
    for k in range(len(t)):
        columns[size, k] = y[k]
    for g in range(count):
        alpha, inverse, theta = p[g], math.exp(-p[count + g]), p[2 * count + g]
        for k in range(len(t)):
            z = (t[k] - theta) * inverse
            if abs(z) < _REACH:
                bell = math.exp(-0.5 * z * z)
                columns[g, k] = bell
                columns[count + g, k] = alpha * bell * z * z
                columns[2 * count + g, k] = alpha * bell * z * inverse
                columns[size, k] -= alpha * bell
    for i in range(size + 1):
        level = 0.0
        for k in range(len(t) - 1):
            columns[i, k] = weight * (columns[i, k + 1] - slope_weight * columns[i, k])
            level += columns[i, k]
        for k in range(len(t) - 1):
            columns[i, k] -= 0.5 * level / (len(t) - 1)
        columns[i, len(t) - 1] = 0.0
        for k in range(len(prior)):
            columns[i, len(t) + k] = prior[k, i]
    for k in range(len(prior)):
        for i in range(size):
            columns[size, len(t) + k] -= prior[k, i] * p[i]
    for i in range(size + 1):
        for j in range(i + 1):
            total = 0.0
            for k in range(columns.shape[1]):
                total += columns[i, k] * columns[j, k]
            normal[i, j] = total
    return normal[size, size]


@njit(cache=True, nogil=True, error_model="numpy")
def _step(p: Signal, normal: Signal, damping: float, bounds: Signal, moved: Signal) -> None:
    """Take a damped Gauss-Newton step by Cholesky, holding what presses against a bound."""
    size = len(p)
    factor = np.zeros((size + 1, size))
    for j in range(size):
        pull = normal[size, j]
        held = (p[j] <= bounds[0, j] and pull < 0) or (p[j] >= bounds[1, j] and pull > 0)
        for i in range(j, size + 1):
            total = normal[i, j]
            if i == j:
                total = total * (1 + damping) + (1e20 if held else 1e-9)
            for k in range(j):
                total -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(total, 1e-12)) if i == j else total / factor[j, j]
    for j in range(size - 1, -1, -1):
        for i in range(j + 1, size):
            factor[size, j] -= factor[i, j] * factor[size, i]
        factor[size, j] /= factor[j, j]
        moved[j] = min(max(p[j] + factor[size, j], bounds[0, j]), bounds[1, j])


@njit(cache=True, nogil=True)
def fit_gaussians(
    starts: Signal,
    t: Signal,
    y: Signal,
    slope_weight: float,
    weight: float,
    prior: Signal,
    bounds: Signal,
) -> tuple[Signal, float]:
    """Run Levenberg-Marquardt from each start, and return the best result and its cost.

    A vector ``p`` holds all amplitudes, then all log spreads, then all centres. With ``e`` the
    misfit at the times ``t``, and ``d = e[1:] - slope_weight * e[:-1]``, the cost is the sum of
    the squares of ``weight * (d - d.mean() / 2)`` and of ``prior[:, :-1] @ p - prior[:, -1]``.
    ``bounds`` holds the lowest and the highest ``p``.
    """
    size = starts.shape[1]
    normal, tried = np.empty((size + 1, size + 1)), np.empty((size + 1, size + 1))
    best, lowest = starts[0].copy(), np.inf
    for k in range(len(starts)):
        p, moved, damping = starts[k].copy(), np.empty(size), _FIRST_DAMPING
        cost = _linearise(p, t, y, slope_weight, weight, prior, normal)
        for _ in range(_ITERATIONS):
            _step(p, normal, damping, bounds, moved)
            gain = cost - _linearise(moved, t, y, slope_weight, weight, prior, tried)
            if gain > 0:
                p, moved, normal, tried = moved, p, tried, normal
                cost, damping = cost - gain, damping / _EASING
            else:
                damping *= _STIFFENING
            if abs(gain) < _TOLERANCE * cost:
                break
        if cost < lowest:
            best, lowest = p, cost
    return best, lowest
