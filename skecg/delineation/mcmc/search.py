"""Find the most probable shape and knots of an RR interval by dynamic programming.

Knots lie on whole samples, at the level that the signal has there. The cost of a path is then a
sum over its segments, and the best of all paths can be found exactly.
"""

from __future__ import annotations

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.delineation.mcmc.kernels import (
    half_cosine,
    kernel,
    penalty,
    running_sums,
    segment_error,
    segment_sums,
)

#: Columns of the table of links.
FIRST, LAST, STRAIGHT, LONGEST = range(4)


@kernel
def segment_errors(y: Floats, weights: Floats, levels: Floats, longest: int) -> Floats:
    """Return the squared errors of half cosines (0) and lines (1), by first and last sample."""
    n = len(y)
    data, running = running_sums(y, weights)
    errors, shape = np.empty((2, n, n)), np.empty(longest)
    for length in range(1, min(longest + 1, n)):
        for i in range(length):
            shape[i] = 0.5 + 0.5 * half_cosine(2 * i / length - 1)
        count = n - length
        total, rise = np.zeros(count), levels[length:] - levels[:count]
        for i in range(length):
            samples, weight, u = y[i:], weights[i:], shape[i]
            for a in range(count):
                total[a] += weight[a] * (samples[a] - levels[a] - rise[a] * u) ** 2
        for a in range(count):
            errors[0, a, a + length] = total[a]
    for a in range(n):
        for b in range(a + 1, n):
            sums = segment_sums(data, running, float(a), float(b), True)
            errors[1, a, b] = (
                segment_error(sums, levels[a], levels[b]) + running[b, 5] - running[a, 5]
            )
    return errors


@kernel
def best_path(
    errors: Floats,
    gain: float,
    levels: Floats,
    spans: Indices,
    biases: Floats,
    links: Indices,
    directions: Floats,
    costs: Floats,
    positions: Floats,
    durations: Floats,
    rises: Floats,
) -> tuple[Indices, Indices]:
    """Return the links of the cheapest path from the first role to the last, and its knots.

    ``spans`` holds each role's first and last possible sample, ``biases`` a further cost for each
    role at each sample, and ``gain`` is half the precision.
    """
    n, n_roles = len(levels), len(spans)
    best = np.full((n_roles, n), np.inf)
    origin = np.zeros((n_roles, n), dtype=np.int64)  # the link and the sample that led here
    best[0, 0] = 0.0
    by_length = np.empty(n)
    for j in range(len(links)):
        first, last = links[j, FIRST], links[j, LAST]
        longest = min(links[j, LONGEST], n - 1)
        for length in range(longest + 1):
            by_length[length] = penalty(length, durations[j, 0], durations[j, 1], durations[j, 2])
        centre, below, above, direction = rises[j, 0], rises[j, 1], rises[j, 2], directions[j]
        for a in range(spans[first, 0], spans[first, 1] + 1):
            so_far = best[first, a] + biases[first, a] + costs[j]
            if so_far == np.inf:
                continue
            so_far += penalty(a, positions[first, 0], positions[first, 1], positions[first, 2])
            low, high = max(a + 1, spans[last, 0]), min(a + longest, spans[last, 1]) + 1
            # Views that start at zero let the loop vectorise.
            error, ends = errors[links[j, STRAIGHT], a, low:high], levels[low:high]
            held, came, timing = best[last, low:high], origin[last, low:high], by_length[low - a :]
            level = levels[a]
            for i in range(high - low):
                rise = ends[i] - level
                cost = (
                    so_far + gain * error[i] + timing[i] + penalty(abs(rise), centre, below, above)
                )
                better = (cost < held[i]) & (direction * rise >= 0)
                held[i] = cost if better else held[i]
                came[i] = j * n + a if better else came[i]
    path, knots = np.zeros(n_roles, dtype=np.int64), np.zeros(n_roles, dtype=np.int64)
    k, role = n_roles - 1, n_roles - 1
    knots[k] = n - 1
    while role > 0:
        path[k], knots[k - 1] = divmod(origin[role, knots[k]], n)
        role = links[path[k], FIRST]
        k -= 1
    return path[k + 1 :], knots[k:]
