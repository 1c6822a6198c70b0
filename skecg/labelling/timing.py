"""Describe when each beat comes, against the rhythm around it."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Records
from skecg.labelling.series import running_median, running_quantile, value_at
from skecg.labelling.trace import TRACE_FS
from skecg.preprocessing.jit import ALLOCATING

# How many beats to either side make up a beat's surroundings.
_NEAR, _WIDE, _FAR = 6, 16, 90
# A step in log RR that breathing seldom makes.
_ABRUPT = 0.12
# The share of the way to a new interval that the tracked sinus interval moves, if the new one is
# like it, much longer, or much shorter.
_FOLLOW_LIKE, _FOLLOW_LONGER, _FOLLOW_SHORTER = 0.3, 0.06, 0.01
# Differences in log RR that are due to sampling alone.
_JITTER = 0.01


@njit(**ALLOCATING)
def log_intervals(positions: Floats, follows: Floats, shortest_s: float) -> Floats:
    """Return the logarithm of the seconds since the beat before, or NaN where ``follows`` is 0.

    The positions are in samples of the trace.
    """
    log_rr = np.full(len(positions), np.nan)
    for k in range(1, len(positions)):
        if follows[k]:
            log_rr[k] = math.log(max((positions[k] - positions[k - 1]) / TRACE_FS, shortest_s))
    return log_rr


@njit(**ALLOCATING)
def earliness(log_rr: Floats) -> Floats:
    """Return the logarithm of each interval over the usual one if it is shorter, and else 0."""
    early = running_median(_pair_means(log_rr), _NEAR)
    for k in range(len(early)):
        early[k] = log_rr[k] - early[k] if log_rr[k] < early[k] else 0.0
    return early


@njit(**ALLOCATING)
def _pair_means(log_rr: Floats) -> Floats:
    """Return the logarithm of the mean of the intervals before and after each beat.

    The usual interval is a median of these. One of single intervals would flip between short and
    long in bigeminy.
    """
    means = np.empty(len(log_rr))
    for k in range(len(log_rr)):
        means[k] = math.log((math.exp(log_rr[k]) + math.exp(value_at(log_rr, k + 1))) / 2)
    return means


@njit(**ALLOCATING)
def describe_timing(log_rr: Floats, features: Records) -> None:
    """Write features from the logarithm of the interval before each beat, in seconds."""
    steps, step_sizes = np.empty(len(log_rr)), np.empty(len(log_rr))
    for k in range(len(log_rr)):
        steps[k] = log_rr[k] - value_at(log_rr, k - 1)
        step_sizes[k] = abs(steps[k]) + _JITTER
    pairs = _pair_means(log_rr)
    local, usual_steps = running_median(pairs, _NEAR), running_quantile(step_sizes, _WIDE, 0.35)
    slow, far = running_quantile(log_rr, _WIDE, 0.85), running_quantile(log_rr, _FAR, 0.7)
    sinus_before, sinus_after = _track_sinus(log_rr, local)
    for k in range(len(log_rr)):
        beat, before, after = features[k], log_rr[k], value_at(log_rr, k + 1)
        beat["rr_unknown"] = math.isnan(before)
        beat["next_rr_unknown"] = math.isnan(after)
        beat["rr"] = before
        beat["local_rr"] = local[k]
        beat["rr_to_local"] = before - local[k]
        beat["next_rr_to_local"] = after - local[k]
        beat["rr_to_slow"] = before - slow[k]
        beat["rr_to_far"] = before - far[k]
        beat["rr_to_sinus_before"] = before - sinus_before[k]
        beat["rr_to_sinus_after"] = before - sinus_after[k]
        beat["rr_step"] = steps[k]
        beat["next_rr_step"] = after - before
        beat["compensation"] = pairs[k] - local[k]
        beat["rr_step_size"] = math.log(step_sizes[k])
        beat["usual_rr_step"] = math.log(usual_steps[k])
        beat["rr_step_surprise"] = math.asinh(steps[k] / usual_steps[k])
        beat["next_rr_step_surprise"] = math.asinh((after - before) / usual_steps[k])
        beat["rr_surprise"] = math.asinh((before - local[k]) / usual_steps[k])
    _describe_recurrence(log_rr, features)
    _describe_variability(steps, features)


@njit(**ALLOCATING)
def _describe_variability(steps: Floats, features: Records) -> None:
    """Tell the kinds of variability apart, from the step in log RR to each beat.

    Breathing moves the rate smoothly, bigeminy makes it alternate, and AF leaves no two alike.
    """
    n = len(steps)
    size, two_steps, alternation, roughness = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    for k in range(n):
        step, before, after = steps[k], value_at(steps, k - 1), value_at(steps, k + 1)
        features[k]["rr_two_steps"] = step + before
        size[k] = math.log(abs(step) + _JITTER)
        two_steps[k] = math.log(abs(step + before) + _JITTER)
        alternation[k] = math.asinh(step * after / (10 * _JITTER**2))
        roughness[k] = math.log(abs(step - after) + _JITTER) - size[k]
    near_two_steps, near_size = running_median(two_steps, _NEAR), running_median(size, _NEAR)
    alternation, roughness = running_median(alternation, _NEAR), running_median(roughness, _WIDE)
    small, large = running_quantile(size, _FAR, 0.15), running_quantile(size, _FAR, 0.75)
    for k in range(n):
        beat = features[k]
        beat["near_two_steps"] = near_two_steps[k]
        beat["near_rr_step"] = near_size[k]
        beat["rr_alternation"] = alternation[k]
        beat["rr_roughness"] = roughness[k]
        beat["small_rr_step"] = small[k]
        beat["large_rr_step"] = large[k]


@njit(**ALLOCATING)
def _track_sinus(log_rr: Floats, local: Floats) -> tuple[Floats, Floats]:
    """Follow the sinus interval up to each beat, so that it is remembered through a fast run.

    It is followed from the start, and from the end.
    """
    n = len(log_rr)
    forwards, backwards = np.empty(n), np.empty(n)
    for tracked, first, direction in ((forwards, 0, 1), (backwards, n - 1, -1)):
        sinus = np.nan
        for k in range(first, first + direction * n, direction):
            if math.isnan(sinus):
                sinus = local[k]
            tracked[k] = sinus
            change = log_rr[k] - sinus
            if abs(change) <= _ABRUPT:
                sinus += _FOLLOW_LIKE * change
            elif change > 0:
                sinus += _FOLLOW_LONGER * change
            elif change < 0:
                sinus += _FOLLOW_SHORTER * change
    return forwards, backwards


@njit(**ALLOCATING)
def _describe_recurrence(log_rr: Floats, features: Records) -> None:
    """Tell patterned irregularity, as of ectopic beats, from the random kind of AF.

    Writes the distance to the most similar pair of intervals nearby, and the share of the
    intervals nearby that equal this one.
    """
    n = len(log_rr)
    for k in range(n):
        least, equal, count, after = np.inf, 0, 0, value_at(log_rr, k + 1)
        for j in range(max(k - _WIDE, 0), min(k + _WIDE + 1, n)):
            difference = abs(log_rr[j] - log_rr[k])
            if j != k and not math.isnan(difference):
                count += 1
                equal += difference < 3 * _JITTER
                distance = difference + abs(value_at(log_rr, j + 1) - after)
                least = distance if distance < least else least
        features[k]["nearest_rr_pair"] = math.log(least + _JITTER) if least < np.inf else np.nan
        features[k]["rr_repeats"] = equal / count if count else np.nan
