"""The Metropolis-Hastings moves, as numba kernels that change the chain's state in place.

``move_times``, ``move_levels`` and ``move_offset`` are the random walks of the paper's section 3,
accepted by its equation (1). ``move_along_ridge`` is our addition.
"""

from skecg.arrays import Floats, Indices, Mask
from skecg.delineation.mcmc.model import DURATION, POSITION, RISE
from skecg.delineation.mcmc.segments import (
    inlined,
    prior_cost,
    segment_error,
    segment_sums,
    store,
    stored,
)

#: The columns of a table of moves, which has one row a knot. A move is accepted if it raises minus
#: the log posterior by less than its allowance, which is minus the log of a uniform draw. A jump of
#: 0 is no move.
STEP, JUMP, ALLOWANCE, TRIED, ACCEPTED = range(5)
N_COLUMNS = 5
#: The two rows of a ridge, and of a trial state.
TIME, LEVEL = range(2)


@inlined
def move_times(
    data: Floats,
    running: Floats,
    times: Floats,
    levels: Floats,
    shapes: Indices,
    priors: Floats,
    sums: Floats,
    errors: Floats,
    moves: Floats,
    gain: float,
) -> None:
    """Propose a new time for each inner knot in turn. ``gain`` is half the precision."""
    for k in range(1, len(times) - 1):
        before, old, after = times[k - 1], times[k], times[k + 1]
        new = old + moves[k, JUMP]
        if new == old or not before < new < after:
            continue
        cost = prior_cost(priors, k, POSITION, new) - prior_cost(priors, k, POSITION, old)
        cost += prior_cost(priors, k - 1, DURATION, new - before)
        cost -= prior_cost(priors, k - 1, DURATION, old - before)
        cost += prior_cost(priors, k, DURATION, after - new) - prior_cost(
            priors, k, DURATION, after - old
        )
        left = segment_sums(data, running, before, new, shapes[k - 1])
        right = segment_sums(data, running, new, after, shapes[k])
        left_error = segment_error(left, levels[k - 1], levels[k])
        right_error = segment_error(right, levels[k], levels[k + 1])
        cost += gain * (left_error + right_error - errors[k - 1] - errors[k])
        if cost < moves[k, ALLOWANCE]:
            times[k], errors[k - 1], errors[k] = new, left_error, right_error
            store(sums, k - 1, left)
            store(sums, k, right)
            moves[k, ACCEPTED] += 1


@inlined
def move_levels(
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
        if tied[k] or moves[k, JUMP] == 0:
            continue
        old = levels[k]
        new = old + moves[k, JUMP]
        cost = left_error = right_error = 0.0
        allowed = k > 1 or new + levels[1 - k] > 2 * offset  # the paper's β is positive
        if k > 0:
            before = levels[k - 1]
            allowed &= directions[k - 1] * (new - before) >= 0
            left_error = segment_error(stored(sums, k - 1), before, new)
            cost += gain * (left_error - errors[k - 1])
            cost += prior_cost(priors, k - 1, RISE, abs(new - before))
            cost -= prior_cost(priors, k - 1, RISE, abs(old - before))
        if k < last:
            after = levels[k + 1]
            allowed &= directions[k] * (after - new) >= 0
            right_error = segment_error(stored(sums, k), new, after)
            cost += gain * (right_error - errors[k])
            cost += prior_cost(priors, k, RISE, abs(after - new))
            cost -= prior_cost(priors, k, RISE, abs(after - old))
        if allowed & (cost < moves[k, ALLOWANCE]):
            levels[k] = new
            if k > 0:
                errors[k - 1] = left_error
            if k < last:
                errors[k] = right_error
            moves[k, ACCEPTED] += 1


@inlined
def move_offset(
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
    new = levels[anchor] + moves[anchor, JUMP]
    allowed, change = new != levels[anchor] and levels[0] + levels[1] > 2 * new, 0.0
    for k in range(len(errors)):
        first, last = new if tied[k] else levels[k], new if tied[k + 1] else levels[k + 1]
        allowed &= directions[k] * (last - first) >= 0
        change += segment_error(stored(sums, k), first, last) - errors[k]
    if allowed and gain * change < moves[anchor, ALLOWANCE]:
        for k in range(len(levels)):
            levels[k] = new if tied[k] else levels[k]
        for k in range(len(errors)):
            errors[k] = segment_error(stored(sums, k), levels[k], levels[k + 1])
        moves[anchor, ACCEPTED] += 1


@inlined
def _segment_priors(priors: Floats, k: int, times: Floats, levels: Floats) -> float:
    """Return the penalties on a knot's time, and on the duration and rise that follow it."""
    return (
        prior_cost(priors, k, POSITION, times[k])
        + prior_cost(priors, k, DURATION, times[k + 1] - times[k])
        + prior_cost(priors, k, RISE, abs(levels[k + 1] - levels[k]))
    )


@inlined
def move_along_ridge(
    data: Floats,
    running: Floats,
    times: Floats,
    levels: Floats,
    shapes: Indices,
    directions: Floats,
    priors: Floats,
    sums: Floats,
    errors: Floats,
    moves: Floats,
    gain: float,
    k: int,
    ridges: Floats,
    trial: Floats,
    trial_sums: Floats,
) -> None:
    """Propose a new time for knot ``k``, with the times and levels around it following along.

    The data fix where a limb is steepest far better than where it starts or ends, so one knot can
    go far only if its neighbours make up for it. ``ridges[k, TIME]`` and ``ridges[k, LEVEL]`` say
    how far knots ``k - 1`` to ``k + 1`` move for each sample of the jump.
    """
    new_times, new_levels = trial[TIME], trial[LEVEL]
    for j in range(k - 2, k + 3):
        new_times[j], new_levels[j] = times[j], levels[j]
    for i in range(3):
        new_times[k - 1 + i] += moves[k, JUMP] * ridges[k, TIME, i]
        new_levels[k - 1 + i] += moves[k, JUMP] * ridges[k, LEVEL, i]
    for j in range(k - 2, k + 2):
        in_order = new_times[j] < new_times[j + 1]
        if not in_order or directions[j] * (new_levels[j + 1] - new_levels[j]) < 0:
            return
    cost = 0.0
    for j in range(k - 2, k + 2):
        new = segment_sums(data, running, new_times[j], new_times[j + 1], shapes[j])
        store(trial_sums, j, new)
        cost += gain * (segment_error(new, new_levels[j], new_levels[j + 1]) - errors[j])
        cost += _segment_priors(priors, j, new_times, new_levels)
        cost -= _segment_priors(priors, j, times, levels)
    if cost < moves[k, ALLOWANCE]:
        for j in range(k - 2, k + 2):
            times[j], levels[j] = new_times[j], new_levels[j]
            store(sums, j, stored(trial_sums, j))
            errors[j] = segment_error(stored(sums, j), new_levels[j], new_levels[j + 1])
        moves[k, ACCEPTED] += 1
