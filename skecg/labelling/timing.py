"""Describe when each beat comes, against the rhythm around it."""

from __future__ import annotations

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats
from skecg.labelling.series import following, previous, running_median, running_quantile

# How many beats to either side make up a beat's surroundings.
_NEAR, _WIDE, _FAR = 6, 16, 90
# A step in log RR that breathing seldom makes.
_ABRUPT = 0.12
# The share of the way to a new interval that the tracked sinus interval moves, if the new one is
# like it, much longer, or much shorter.
_FOLLOW_LIKE, _FOLLOW_LONGER, _FOLLOW_SHORTER = 0.3, 0.06, 0.01
# Differences in log RR that are due to sampling alone.
_JITTER = 0.01


def local_log_rr(log_rr: Floats) -> Floats:
    """Return the logarithm of the usual interval around each beat."""
    # A median of single intervals would flip between short and long in bigeminy.
    return running_median(np.logaddexp(log_rr, following(log_rr)) - math.log(2), _NEAR)


def timing_features(log_rr: Floats) -> dict[str, Floats]:
    """Return features from the logarithm of the interval before each beat, in seconds."""
    after = following(log_rr)
    local, slow = local_log_rr(log_rr), running_quantile(log_rr, _WIDE, 0.85)
    step, early = log_rr - previous(log_rr), log_rr - local
    usual_step = running_quantile(np.abs(step), _WIDE, 0.35) + _JITTER
    sinus_before = _track_sinus(log_rr, local)
    sinus_after = _track_sinus(log_rr[::-1].copy(), local[::-1].copy())[::-1]
    nearest_pair, repeats = _recurrence(log_rr, after)
    return {
        "rr_unknown": np.isnan(log_rr),
        "next_rr_unknown": np.isnan(after),
        "rr": log_rr,
        "local_rr": local,
        "rr_to_local": early,
        "next_rr_to_local": after - local,
        "rr_to_slow": log_rr - slow,
        "rr_to_far": log_rr - running_quantile(log_rr, _FAR, 0.7),
        "rr_to_sinus_before": log_rr - sinus_before,
        "rr_to_sinus_after": log_rr - sinus_after,
        "rr_step": step,
        "next_rr_step": after - log_rr,
        "compensation": np.logaddexp(log_rr, after) - math.log(2) - local,
        "rr_step_size": np.log(np.abs(step) + _JITTER),
        "usual_rr_step": np.log(usual_step),
        "rr_step_surprise": np.arcsinh(step / usual_step),
        "next_rr_step_surprise": np.arcsinh((after - log_rr) / usual_step),
        "rr_surprise": np.arcsinh(early / usual_step),
        "nearest_rr_pair": np.log(nearest_pair + _JITTER),
        "rr_repeats": repeats,
    }


def variability_features(step: Floats) -> dict[str, Floats]:
    """Tell the kinds of variability apart, from the step in log RR to each beat.

    Breathing moves the rate smoothly, bigeminy makes it alternate, and AF leaves no two alike.
    """
    after, size = following(step), np.log(np.abs(step) + _JITTER)
    two_steps = step + previous(step)
    return {
        "rr_two_steps": two_steps,
        "near_two_steps": running_median(np.log(np.abs(two_steps) + _JITTER), _NEAR),
        "near_rr_step": running_median(size, _NEAR),
        "rr_alternation": running_median(np.arcsinh(step * after / (10 * _JITTER**2)), _NEAR),
        "rr_roughness": running_median(np.log(np.abs(step - after) + _JITTER) - size, _WIDE),
        "small_rr_step": running_quantile(size, _FAR, 0.15),
        "large_rr_step": running_quantile(size, _FAR, 0.75),
    }


@njit(cache=True, nogil=True)
def _track_sinus(log_rr: Floats, local: Floats) -> Floats:
    """Follow the sinus interval up to each beat, so that it is remembered through a fast run."""
    tracked, sinus = np.empty(len(log_rr)), np.nan
    for k in range(len(log_rr)):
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
    return tracked


@njit(cache=True, nogil=True)
def _recurrence(log_rr: Floats, after: Floats) -> tuple[Floats, Floats]:
    """Tell patterned irregularity, as of ectopic beats, from the random kind of AF.

    Returns the distance to the most similar pair of intervals nearby, and the share of the
    intervals nearby that equal this one.
    """
    n = len(log_rr)
    nearest, repeats = np.empty(n), np.empty(n)
    for k in range(n):
        least, equal, count = np.inf, 0, 0
        for j in range(max(k - _WIDE, 0), min(k + _WIDE + 1, n)):
            difference = abs(log_rr[j] - log_rr[k])
            if j != k and not math.isnan(difference):
                count += 1
                equal += difference < 3 * _JITTER
                distance = difference + abs(after[j] - after[k])
                least = distance if distance < least else least
        nearest[k] = least if least < np.inf else np.nan
        repeats[k] = equal / count if count else np.nan
    return nearest, repeats
