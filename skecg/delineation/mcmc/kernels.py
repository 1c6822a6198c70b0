"""The Metropolis-Hastings sampler.

A segment is ``middle + half * u`` with ``u`` running from -1 to 1, so its squared error follows
from five weighted sums: of 1, y, u, u² and uy. A move in time recomputes these for the two
segments beside the knot, and a move in level needs no sample at all.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numba import njit

from skecg.arrays import Floats, Mask
from skecg.delineation.mcmc.model import DURATION, POSITION, RISE

Sums = tuple[float, float, float, float, float]

GAMMA_SHAPE = GAMMA_RATE = 0.01
_HUBER = 1.5
_BATCH = 25  # sweeps between two adaptations
_ACCEPTANCE = 0.44  # the best rate for a random walk in one dimension
_BLOCK = 12  # samples over which residuals are taken to be correlated
# The columns of a table of moves. A move is accepted if it raises minus the log posterior by
# less than its allowance, which is minus the log of a uniform draw.
_STEP, _JUMP, _ALLOWANCE, _ACCEPTED = range(4)

# Sums may be reordered, but infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "arcp", "nsz"},
}
kernel = njit(cache=True, nogil=True, **_OPTIONS)
inlined = njit(forceinline=True, **_OPTIONS)


@inlined
def half_cosine(v: float) -> float:
    """Return sin(πv/2) on [-1, 1] within 1e-8. Unlike ``math.sin``, it vectorises."""
    s = v * v
    tail = 0.07968847424 + s * (-0.00467221942 + s * 0.00015081674)
    return v * (1.57079628989 + s * (-0.64596335814 + s * tail))


@inlined
def penalty(value: float, centre: float, below: float, above: float) -> float:
    """Return minus the log of a prior that is normal near its centre, with exponential tails."""
    z = max((centre - value) * below, (value - centre) * above)
    core = min(z, _HUBER)
    return core * (z - 0.5 * core)


@inlined
def _prior(priors: Floats, k: int, kind: int, value: float) -> float:
    return penalty(value, priors[k, kind, 0], priors[k, kind, 1], priors[k, kind, 2])


@kernel
def running_sums(y: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return w and wy as rows, and the cumulative sums of w, wy, wt, wt², wty and wy²."""
    data, running = np.empty((2, len(y))), np.zeros((len(y) + 1, 6))
    for t in range(len(y)):
        w, wy = weights[t], weights[t] * y[t]
        data[0, t], data[1, t] = w, wy
        for column, term in enumerate((w, wy, w * t, w * t * t, wy * t, wy * y[t])):
            running[t + 1, column] = running[t, column] + term
    return data, running


@inlined
def segment_sums(data: Floats, running: Floats, start: float, stop: float, straight: bool) -> Sums:
    """Return the five sums over the samples in ``[start, stop)``."""
    # Unsigned indices spare the test for negative ones, which would stop vectorisation.
    a, b = np.uint64(math.ceil(start)), np.uint64(math.ceil(stop))
    s1, sy = running[b, 0] - running[a, 0], running[b, 1] - running[a, 1]
    centre, scale = 0.5 * (start + stop), 2 / (stop - start)
    su = suu = suy = 0.0
    if straight and stop - start > 2:  # on a shorter line, the differences would cancel
        st = running[b, 2] - running[a, 2]
        su = scale * (st - centre * s1)
        suu = scale * scale * (running[b, 3] - running[a, 3] - centre * (2 * st - centre * s1))
        suy = scale * (running[b, 4] - running[a, 4] - centre * sy)
    else:
        for t in range(a, b):
            u = (np.int32(t) - centre) * scale
            u = u if straight else half_cosine(u)
            wu = data[0, t] * u
            su += wu
            suu += wu * u
            suy += data[1, t] * u
    return s1, sy, su, suu, suy


@inlined
def segment_error(sums: Sums, first: float, last: float) -> float:
    """Return a segment's weighted squared error, less the sum of wy², which no move changes."""
    s1, sy, su, suu, suy = sums
    middle, half = 0.5 * (first + last), 0.5 * (last - first)
    return middle * (middle * s1 + 2 * (half * su - sy)) + half * (half * suu - 2 * suy)


@inlined
def _stored(sums: Floats, k: int) -> Sums:
    return sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3], sums[k, 4]


@inlined
def _store(sums: Floats, k: int, values: Sums) -> None:
    sums[k, 0], sums[k, 1], sums[k, 2], sums[k, 3], sums[k, 4] = values


@kernel
def inflation(y: Floats, weights: Floats, times: Floats, levels: Floats, straight: Mask) -> float:
    """Return how many residuals are worth one independent sample: 1 for white noise.

    It is the variance of their moving sum over what independent residuals would give.
    """
    cumulative, squares, k = np.zeros(len(y) + 1), 1e-12, 0
    for t in range(len(y)):
        while k < len(times) - 2 and t >= times[k + 1]:
            k += 1
        u = 2 * (t - times[k]) / (times[k + 1] - times[k]) - 1
        u = u if straight[k] else half_cosine(u)
        residual = y[t] - levels[k] - 0.5 * (levels[k + 1] - levels[k]) * (u + 1)
        cumulative[t + 1] = cumulative[t] + math.sqrt(weights[t]) * residual
        squares += weights[t] * residual * residual
    moving = 0.0
    for t in range(_BLOCK, len(y) + 1):
        moving += (cumulative[t] - cumulative[t - _BLOCK]) ** 2
    return max(moving / (_BLOCK * squares), 1.0)


@inlined
def _move_times(
    data: Floats,
    running: Floats,
    times: Floats,
    levels: Floats,
    straight: Mask,
    priors: Floats,
    sums: Floats,
    errors: Floats,
    moves: Floats,
    gain: float,
) -> None:
    """Propose a new time for each inner knot in turn. ``gain`` is half the precision."""
    for k in range(1, len(times) - 1):
        before, old, after = times[k - 1], times[k], times[k + 1]
        new = old + moves[k, _JUMP]
        if not before < new < after:
            continue
        cost = _prior(priors, k, POSITION, new) - _prior(priors, k, POSITION, old)
        cost += _prior(priors, k - 1, DURATION, new - before)
        cost -= _prior(priors, k - 1, DURATION, old - before)
        cost += _prior(priors, k, DURATION, after - new) - _prior(priors, k, DURATION, after - old)
        left = segment_sums(data, running, before, new, straight[k - 1])
        right = segment_sums(data, running, new, after, straight[k])
        left_error = segment_error(left, levels[k - 1], levels[k])
        right_error = segment_error(right, levels[k], levels[k + 1])
        cost += gain * (left_error + right_error - errors[k - 1] - errors[k])
        if cost < moves[k, _ALLOWANCE]:
            times[k], errors[k - 1], errors[k] = new, left_error, right_error
            _store(sums, k - 1, left)
            _store(sums, k, right)
            moves[k, _ACCEPTED] += 1


@inlined
def _move_levels(
    levels: Floats,
    directions: Floats,
    tied: Mask,
    priors: Floats,
    sums: Floats,
    errors: Floats,
    moves: Floats,
    gain: float,
    offset: float,
) -> None:
    """Propose a new level for each free knot in turn. Without a DC offset, ``offset`` is -inf."""
    last = len(levels) - 1
    for k in range(last + 1):
        if tied[k]:
            continue
        old = levels[k]
        new = old + moves[k, _JUMP]
        cost = left_error = right_error = 0.0
        allowed = k > 1 or new + levels[1 - k] > 2 * offset  # the paper's β is positive
        if k > 0:
            before = levels[k - 1]
            allowed &= directions[k - 1] * (new - before) >= 0
            left_error = segment_error(_stored(sums, k - 1), before, new)
            cost += gain * (left_error - errors[k - 1])
            cost += _prior(priors, k - 1, RISE, abs(new - before))
            cost -= _prior(priors, k - 1, RISE, abs(old - before))
        if k < last:
            after = levels[k + 1]
            allowed &= directions[k] * (after - new) >= 0
            right_error = segment_error(_stored(sums, k), new, after)
            cost += gain * (right_error - errors[k])
            cost += _prior(priors, k, RISE, abs(after - new))
            cost -= _prior(priors, k, RISE, abs(after - old))
        if allowed & (cost < moves[k, _ALLOWANCE]):
            levels[k] = new
            if k > 0:
                errors[k - 1] = left_error
            if k < last:
                errors[k] = right_error
            moves[k, _ACCEPTED] += 1


@inlined
def _move_offset(
    levels: Floats,
    directions: Floats,
    tied: Mask,
    sums: Floats,
    errors: Floats,
    moves: Floats,
    gain: float,
    anchor: int,
) -> None:
    """Propose a new DC offset. Only the paper's model ties knots to it, under uniform priors."""
    new = levels[anchor] + moves[anchor, _JUMP]
    allowed, change = levels[0] + levels[1] > 2 * new, 0.0
    for k in range(len(errors)):
        first, last = new if tied[k] else levels[k], new if tied[k + 1] else levels[k + 1]
        allowed &= directions[k] * (last - first) >= 0
        change += segment_error(_stored(sums, k), first, last) - errors[k]
    if allowed and gain * change < moves[anchor, _ALLOWANCE]:
        for k in range(len(levels)):
            levels[k] = new if tied[k] else levels[k]
        for k in range(len(errors)):
            errors[k] = segment_error(_stored(sums, k), levels[k], levels[k + 1])
        moves[anchor, _ACCEPTED] += 1


@inlined
def _adapt(moves: Floats, batch: int, largest: float) -> None:
    """Scale each step towards the best acceptance rate, by less and less."""
    for k in range(len(moves)):
        excess = moves[k, _ACCEPTED] / _BATCH - _ACCEPTANCE
        moves[k, _STEP] = min(moves[k, _STEP] * math.exp(3 * excess / math.sqrt(batch)), largest)
        moves[k, _ACCEPTED] = 0


@kernel
def run_chain(
    y: Floats,
    weights: Floats,
    times: Floats,
    levels: Floats,
    straight: Mask,
    directions: Floats,
    tied: Mask,
    priors: Floats,
    correlated: bool,
    n_iter: int,
    burn_in: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Sweep over the precision, each time, each free level and the DC offset, ``n_iter`` times.

    The arrays are those of ``Knots``. ``y`` has one sample for each whole time before the last
    knot. If ``correlated``, the likelihood is tempered by the ``inflation`` found in the burn-in.

    Returns each sweep's times, levels, precision and squared error, and the final step sizes.
    """
    n = len(times)
    times, levels = times.copy(), levels.copy()
    data, running = running_sums(y, weights)
    sums, errors = np.empty((n - 1, 5)), np.empty(n - 1)
    error = running[len(y), 5]
    for k in range(n - 1):
        _store(sums, k, segment_sums(data, running, times[k], times[k + 1], straight[k]))
        errors[k] = segment_error(_stored(sums, k), levels[k], levels[k + 1])
        error += errors[k]
    n_seen, anchor = 0, -1  # the anchor is a knot at the DC offset, if any is
    for t in range(len(y)):
        n_seen += weights[t] > 0
    moves = np.zeros((2 * n, 4))
    time_moves, level_moves = moves[:n], moves[n:]
    for k in range(n):
        time_moves[k, _STEP], level_moves[k, _STEP] = 1.0, 0.02
        anchor = k if tied[k] else anchor
    time_chain, level_chain = np.empty((n_iter, n)), np.empty((n_iter, n))
    precision_chain, error_chain = np.empty(n_iter), np.empty(n_iter)
    power = 1.0

    for sweep in range(n_iter):
        if sweep < burn_in and sweep % _BATCH == 0:
            if correlated:
                latest = 1 / inflation(y, weights, times, levels, straight)
                power = 0.8 * power + 0.2 * latest if sweep else latest
            if sweep:
                _adapt(time_moves, sweep // _BATCH, 50.0)
                _adapt(level_moves, sweep // _BATCH, 1.0)
        # The Gamma prior is conjugate, so the precision is drawn exactly.
        rate = power * (GAMMA_RATE + 0.5 * max(error, 0.0))
        precision = rng.standard_gamma(GAMMA_SHAPE + 0.5 * power * n_seen) / rate
        gain = 0.5 * power * precision
        for k in range(2 * n):
            moves[k, _JUMP] = moves[k, _STEP] * rng.standard_normal()
            moves[k, _ALLOWANCE] = rng.standard_exponential()

        _move_times(data, running, times, levels, straight, priors, sums, errors, time_moves, gain)
        offset = levels[anchor] if anchor >= 0 else -np.inf
        _move_levels(levels, directions, tied, priors, sums, errors, level_moves, gain, offset)
        if anchor >= 0:
            _move_offset(levels, directions, tied, sums, errors, level_moves, gain, anchor)

        error = running[len(y), 5]
        for k in range(n - 1):
            error += errors[k]
        for k in range(n):
            time_chain[sweep, k], level_chain[sweep, k] = times[k], levels[k]
        precision_chain[sweep], error_chain[sweep] = precision, error
    return time_chain, level_chain, precision_chain, error_chain, moves[:, _STEP]
