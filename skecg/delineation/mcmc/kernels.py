"""The sampler of the paper's section 3: sweeps of Metropolis-Hastings moves over one beat.

Our additions are the exact draw of the precision, the tempering of the likelihood, the moves along
ridges, and the adaptation of both kinds of move, which stops when the burn-in does.
"""

import math
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices, Mask
from skecg.delineation.mcmc.moves import (
    ACCEPTED,
    ALLOWANCE,
    JUMP,
    LEVEL,
    N_COLUMNS,
    STEP,
    TIME,
    TRIED,
    move_along_ridge,
    move_levels,
    move_offset,
    move_times,
)
from skecg.delineation.mcmc.segments import (
    WYY,
    inflation,
    inlined,
    kernel,
    running_sums,
    segment_error,
    segment_sums,
    store,
    stored,
)

GAMMA_SHAPE = GAMMA_RATE = 0.01  #: of the prior on the precision τ: the paper's section 3
#: The rate is a squared error that the prior adds to the data's. The paper's exceeds the tempered
#: error of a whole clean beat, so the extended model takes one that stays vague. Chosen.
EXTENDED_GAMMA_RATE = 0.002

# All chosen. Times are samples at 250 Hz, and levels are in QRS heights.
_BATCH = 25  # sweeps between two adaptations
_ACCEPTANCE = 0.44  # the best rate for a random walk in one dimension
_ADAPTATION = 3.0  # the change in a step's logarithm, for each unit of excess acceptance
_FIRST_TIME_STEP, _LONGEST_TIME_STEP = 1.0, 50.0
_FIRST_LEVEL_STEP, _LONGEST_LEVEL_STEP = 0.02, 1.0
_POWER_GAIN = 0.2  # the share of each batch in the running estimate of the likelihood's power
_OUTER_PERIOD = 4  # sweeps between two moves of a knot that belongs to a neighbouring beat
_SETTLING = 100  # sweeps before the ridges are first measured
_LEAP, _LEAP_CHANCE = 3.0, 0.25  # some jumps along a ridge are longer, to reach another mode


class Draws(NamedTuple):
    """What a chain gave. All but the steps have one row a sweep."""

    times: Floats
    levels: Floats
    precision: Floats
    error: Floats  #: the weighted sum of squares
    steps: Floats  #: the final sizes for the times, then the levels, then the ridges


@inlined
def draw_precision(
    error: float, n_seen: int, power: float, prior_rate: float, rng: np.random.Generator
) -> float:
    """Draw τ from its conjugate posterior, with the likelihood alone raised to ``power``."""
    shape = GAMMA_SHAPE + 0.5 * power * n_seen
    return rng.standard_gamma(shape) / (prior_rate + 0.5 * power * max(error, 0.0))


@kernel
def _adapt(moves: Floats, batch: int, largest: float) -> None:
    """Scale each step towards the best acceptance rate, by less and less."""
    for k in range(len(moves)):
        if moves[k, TRIED]:
            excess = moves[k, ACCEPTED] / moves[k, TRIED] - _ACCEPTANCE
            factor = math.exp(_ADAPTATION * excess / math.sqrt(batch))
            moves[k, STEP] = min(moves[k, STEP] * factor, largest)
        moves[k, TRIED] = moves[k, ACCEPTED] = 0


@inlined
def _propose(moves: Floats, first: int, stop: int, rng: np.random.Generator) -> None:
    """Draw the jumps of some knots. The others stay where they are."""
    for k in range(len(moves)):
        moves[k, JUMP] = 0.0
    for k in range(first, stop):
        moves[k, JUMP] = moves[k, STEP] * rng.standard_normal()
        moves[k, ALLOWANCE] = rng.standard_exponential()
        moves[k, TRIED] += 1


@kernel
def measure_ridges(times: Floats, levels: Floats, tied: Mask, first: int, stop: int) -> Floats:
    """Regress the times and levels around each of some knots on its time, over some draws."""
    ridges = np.zeros((len(tied), 2, 3))
    for k in range(first, stop):
        mean, spread = 0.0, 1e-12
        for sweep in range(len(times)):
            mean += times[sweep, k] / len(times)
        for sweep in range(len(times)):
            own = times[sweep, k] - mean
            spread += own * own
            for i in range(3):
                j = k - 1 + i
                ridges[k, TIME, i] += own * (times[sweep, j] - times[0, j])
                ridges[k, LEVEL, i] += 0.0 if tied[j] else own * (levels[sweep, j] - levels[0, j])
        for i in range(3):
            ridges[k, TIME, i] /= spread
            ridges[k, LEVEL, i] /= spread
    return ridges


@kernel
def run_chain(
    y: Floats,
    weights: Floats,
    times: Floats,
    levels: Floats,
    shapes: Indices,
    directions: Floats,
    tied: Mask,
    priors: Floats,
    own: tuple[int, int],
    extended: bool,
    n_iter: int,
    burn_in: int,
    rng: np.random.Generator,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Sweep over the precision, each time, each free level and the DC offset, ``n_iter`` times.

    The arrays are those of ``Knots``. ``y`` has one sample for each whole time before the last
    knot. The knots in ``range(*own)`` are those of the beat in question, and get most of the moves.
    If ``extended``, the likelihood is tempered by the ``inflation`` found in the burn-in.

    Returns the fields of ``Draws``.
    """
    n = len(times)
    times, levels = times.copy(), levels.copy()
    data, running = running_sums(y, weights)
    sums, errors = np.empty((n - 1, 5)), np.empty(n - 1)
    error = running[len(y), WYY]
    for k in range(n - 1):
        store(sums, k, segment_sums(data, running, times[k], times[k + 1], shapes[k]))
        errors[k] = segment_error(stored(sums, k), levels[k], levels[k + 1])
        error += errors[k]
    n_seen, anchor = 0, -1  # the anchor is a knot at the DC offset, if any is
    for t in range(len(y)):
        n_seen += weights[t] > 0
    moves = np.zeros((3 * n, N_COLUMNS))
    time_moves, level_moves, ridge_moves = moves[:n], moves[n : 2 * n], moves[2 * n :]
    for k in range(n):
        time_moves[k, STEP] = ridge_moves[k, STEP] = _FIRST_TIME_STEP
        level_moves[k, STEP] = _FIRST_LEVEL_STEP
        anchor = k if tied[k] else anchor
    own_first, own_stop = own
    ridge_first, ridge_stop = max(own_first, 2), min(own_stop, n - 2)  # the ends' times are fixed
    ridges, trial, trial_sums = np.zeros((0, 2, 3)), np.empty((2, n)), np.empty((n - 1, 5))
    time_chain, level_chain = np.empty((n_iter, n)), np.empty((n_iter, n))
    precision_chain, error_chain = np.empty(n_iter), np.empty(n_iter)
    power, prior_rate = 1.0, EXTENDED_GAMMA_RATE if extended else GAMMA_RATE

    for sweep in range(n_iter):
        batch = sweep // _BATCH
        if sweep < burn_in and sweep % _BATCH == 0:
            if extended:
                latest = 1 / inflation(y, weights, times, levels, shapes)
                power += (latest - power) * (_POWER_GAIN if sweep else 1)
            _adapt(time_moves, batch, _LONGEST_TIME_STEP)
            _adapt(level_moves, batch, _LONGEST_LEVEL_STEP)
            _adapt(ridge_moves, batch, _LONGEST_TIME_STEP)
            if sweep and sweep % _SETTLING == 0:
                past = slice(sweep // 4, sweep)  # the first draws are still on their way
                ridges = measure_ridges(
                    time_chain[past], level_chain[past], tied, ridge_first, ridge_stop
                )
        precision = draw_precision(error, n_seen, power, prior_rate, rng)
        gain = 0.5 * power * precision

        first, stop = own if sweep % _OUTER_PERIOD else (0, n)
        along_ridges = len(ridges) > 0 and sweep % 2 == 1  # the two kinds of move take turns
        if not along_ridges:
            _propose(time_moves, first, stop, rng)
            move_times(data, running, times, levels, shapes, priors, sums, errors, time_moves, gain)
        _propose(level_moves, first, stop, rng)
        offset = levels[anchor] if anchor >= 0 else -np.inf
        move_levels(levels, directions, tied, priors, sums, errors, level_moves, gain, offset)
        if anchor >= 0:
            move_offset(levels, directions, tied, sums, errors, level_moves, gain, anchor)
        if along_ridges:
            _propose(ridge_moves, ridge_first, ridge_stop, rng)
            for k in range(ridge_first, ridge_stop):
                if rng.random() < _LEAP_CHANCE:
                    ridge_moves[k, JUMP] *= _LEAP
                move_along_ridge(
                    data,
                    running,
                    times,
                    levels,
                    shapes,
                    directions,
                    priors,
                    sums,
                    errors,
                    ridge_moves,
                    gain,
                    k,
                    ridges,
                    trial,
                    trial_sums,
                )

        error = running[len(y), WYY]
        for k in range(n - 1):
            error += errors[k]
        for k in range(n):
            time_chain[sweep, k], level_chain[sweep, k] = times[k], levels[k]
        precision_chain[sweep], error_chain[sweep] = precision, error
    return time_chain, level_chain, precision_chain, error_chain, moves[:, STEP]
