"""Find the most probable shape and knots of an RR interval by dynamic programming.

Knots lie on whole samples, at the level that the signal has there. The cost of a path is then a
sum over its segments, and the best of all paths can be found exactly. The paper has one shape and
no search, so this is our addition.
"""

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.delineation.mcmc.model import COSINE, EASE_IN, EASE_OUT, LINE
from skecg.delineation.mcmc.segments import (
    ABOVE,
    BELOW,
    CENTRE,
    WYY,
    inlined,
    kernel,
    penalty,
    profile,
    running_sums,
    segment_error,
    segment_sums,
)

#: Columns of the table of links.
FIRST, LAST, SHAPE, LONGEST = range(4)


@inlined
def _cost(priors: Floats, row: int, value: float) -> float:
    return penalty(value, priors[row, CENTRE], priors[row, BELOW], priors[row, ABOVE])


@kernel
def segment_errors(y: Floats, weights: Floats, levels: Floats, longest: Indices) -> Floats:
    """Return the squared errors of segments, by shape, first sample and last sample.

    ``longest`` holds for each shape the greatest length that is needed.
    """
    n = len(y)
    data, running = running_sums(y, weights)
    errors = np.empty((len(longest), n, n))
    for shape in (COSINE, EASE_IN, EASE_OUT):
        for length in range(1, min(longest[shape] + 1, n)):
            count = n - length
            total, rise = np.zeros(count), levels[length:] - levels[:count]
            for i in range(length):
                samples, weight = y[i:], weights[i:]
                u = 0.5 + 0.5 * profile(2 * i / length - 1, shape)
                for a in range(count):
                    total[a] += weight[a] * (samples[a] - levels[a] - rise[a] * u) ** 2
            for a in range(count):
                errors[shape, a, a + length] = total[a]
    for a in range(n):
        for b in range(a + 1, n):
            sums = segment_sums(data, running, float(a), float(b), LINE)
            errors[LINE, a, b] = (
                segment_error(sums, levels[a], levels[b]) + running[b, WYY] - running[a, WYY]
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
            by_length[length] = _cost(durations, j, length)
        centre, below, above = rises[j, CENTRE], rises[j, BELOW], rises[j, ABOVE]
        direction = directions[j]
        for a in range(spans[first, 0], spans[first, 1] + 1):
            so_far = best[first, a] + biases[first, a] + costs[j]
            if so_far == np.inf:
                continue
            so_far += _cost(positions, first, a)
            low, high = max(a + 1, spans[last, 0]), min(a + longest, spans[last, 1]) + 1
            # Views that start at zero let the loop vectorise.
            error, ends = errors[links[j, SHAPE], a, low:high], levels[low:high]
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
