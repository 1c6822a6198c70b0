"""Uncover the atria's signal, and describe the P wave before each beat."""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices, Records
from skecg.labelling import templates
from skecg.labelling.series import NOISE_REACH, ordinary_level, running_median
from skecg.labelling.templates import (
    AFTER,
    BEFORE,
    AlignedBeats,
    P,
    Part,
    best_fits,
    compare,
    log_size,
    part_of,
)
from skecg.labelling.trace import TRACE_FS, cut_windows, to_samples
from skecg.preprocessing.jit import ALLOCATING, INLINED

#: Around an anchor, the samples in which the QRS hides the atria.
QRS_BEFORE, QRS_AFTER = to_samples(64), to_samples(88)
# The cancelled T wave ends this long before the next beat is due, so that it holds no P wave.
_P_ROOM, _TAPER = to_samples(200), to_samples(48)
# A beat whose steps in log RR differ from another's by this much counts 1/e as much in its mean.
_SAME_STEP = 0.08
# A beat that is this much early, in log RR, counts 1/e as much in the usual P wave.
_EARLY = 0.125
# How many beats to either side tell how far ordinary P waves are from the sinus one.
_SINUS_REACH = 90


@njit(**ALLOCATING)
def cancel_qrst(trace: Floats32, beats: AlignedBeats, local_log_rr: Floats32) -> Floats32:
    """Subtract the dominant QRS and T from the trace, which uncovers a P wave on a T wave."""
    residual = trace.copy()
    for k in range(len(beats.anchors)):
        end = math.exp(local_log_rr[k]) * TRACE_FS - _P_ROOM
        end = max(end, QRS_AFTER + _TAPER) if end < AFTER - 2 else AFTER - 2  # also if it is NaN
        first, local = math.ceil(beats.anchors[k]), beats.local[k]
        share, level = first - beats.anchors[k], local[BEFORE - QRS_BEFORE]
        for i in range(max(-QRS_BEFORE, -first), min(int(end), len(trace) - first)):
            left = local[BEFORE + i]
            value = left + share * (local[BEFORE + i + 1] - left) - level
            residual[first + i] -= beats.membership[k] * min((end - i) * (1 / _TAPER), 1.0) * value
    return residual


def describe_p_waves(
    residual: Floats32, beats: AlignedBeats, early: Floats, features: Records
) -> Floats32:
    """Write how the signal before each beat differs from the usual P wave, and return that signal.

    ``early`` is as :func:`~skecg.labelling.timing.earliness` returns it.
    """
    waves, sinus = _describe_each(residual, beats, early, features)
    # The mean of the P waves that come equally early shows a difference that noise hides in one.
    weights = _closeness(features, beats.references)
    sums = np.exp(weights, out=weights) @ waves.take(beats.references, axis=0)
    _describe_equally_early(weights, sums, waves, sinus, features)
    return waves


@njit(**ALLOCATING)
def _describe_each(
    residual: Floats32, beats: AlignedBeats, early: Floats, features: Records
) -> tuple[Floats32, Floats32]:
    """Describe and return the P waves, and as one row their mean where the sinus node leads."""
    size = P.stop - P.start
    waves = part_of(cut_windows(residual, beats.anchors, P.start - BEFORE, size), Part(0, size))
    # An ectopic focus may lead for long, so the beats after long intervals show the sinus P wave.
    sinus = templates.weighted_mean(waves, _punctuality(beats.membership, features["rr_to_slow"]))
    _describe_shapes(waves, sinus, beats, early, features)
    # The sinus P wave goes on through a ventricular beat, so it is sought at other PR intervals.
    shifts, correlation = best_fits(residual, beats.anchors, P, templates.unit_shapes(sinus)[0])
    _describe_shifts(shifts, correlation, features)
    return waves, sinus


@njit(**ALLOCATING)
def _punctuality(membership: Floats, lateness: Floats | Floats32) -> Floats32:
    """Return weights that favour dominant beats which are known not to be early."""
    weights = np.full(len(membership), 1e-6, np.float32)
    for k in range(len(weights)):
        if not math.isnan(lateness[k]):
            weights[k] += membership[k] * math.exp(min(lateness[k], 0.0) / _EARLY)
    return weights


@njit(**INLINED)
def _describe_shapes(
    waves: Floats32, sinus: Floats32, beats: AlignedBeats, early: Floats, features: Records
) -> None:
    n, size = waves.shape
    usual = templates.local_means(waves, _punctuality(beats.membership, early), sinus)
    uncancelled, usual_uncancelled = part_of(beats.windows, P), part_of(beats.local, P)
    steps, error = templates.distances_from_previous(waves), np.empty(size, np.float32)
    distance, overall_distance = np.empty(n), np.empty(n)
    for k in range(n):
        beat, local, overall = features[k], compare(waves[k], usual[k]), compare(waves[k], sinus[0])
        distance[k], overall_distance[k] = local.distance, overall.distance
        for i in range(size):
            error[i] = waves[k, i] - usual[k, i]
        beat["p_unlikeness"] = local.unlikeness
        beat["p_size"] = local.size
        beat["p_overall_unlikeness"] = overall.unlikeness
        beat["p_overall_size"] = overall.size
        beat["p_uncancelled_unlikeness"] = compare(uncancelled[k], usual_uncancelled[k]).unlikeness
        beat["p_distance_from_previous"] = steps[k]
        beat["p_distance_from_next"] = steps[k + 1]
        beat["usual_p_to_qrs"] = log_size(usual[k]) - beats.qrs_size[k]
        beat["p_error_to_qrs"] = log_size(error) - beats.qrs_size[k]
    usual_distance = ordinary_level(distance, NOISE_REACH)
    usual_overall_distance = ordinary_level(overall_distance, _SINUS_REACH)
    usual_unlikeness = running_median(features["p_unlikeness"], NOISE_REACH)
    usual_error = running_median(features["p_error_to_qrs"], NOISE_REACH)
    for k in range(n):
        beat = features[k]
        beat["p_excess_distance"] = distance[k] - usual_distance[k]
        beat["p_overall_excess"] = overall_distance[k] - usual_overall_distance[k]
        beat["usual_p_unlikeness"] = usual_unlikeness[k]
        beat["p_excess_error"] = beat["p_error_to_qrs"] - usual_error[k]


@njit(**ALLOCATING)
def _describe_shifts(shifts: Floats, correlation: Floats, features: Records) -> None:
    for k in range(len(features)):
        beat = features[k]
        beat["p_shift"] = math.asinh(shifts[k])
        beat["p_shift_size"] = math.log1p(abs(shifts[k]))
        beat["p_shifted_unlikeness"] = math.log(templates.BEST_CORRELATION - correlation[k])
    usual = running_median(features["p_shifted_unlikeness"], NOISE_REACH)
    for k in range(len(features)):
        features[k]["p_shifted_excess"] = features[k]["p_shifted_unlikeness"] - usual[k]


@njit(**ALLOCATING)
def _closeness(features: Records, references: Indices) -> Floats32:
    """Return minus the squared distance between the steps in RR around two beats.

    An unknown step is like no other, and no beat is counted as close to itself.
    """
    steps, next_steps = np.empty(len(references), np.float32), np.empty(len(references), np.float32)
    for j, beat in enumerate(references):
        steps[j], next_steps[j] = features[beat]["rr_step"], features[beat]["next_rr_step"]
    result, furthest = np.empty((len(features), len(references)), np.float32), np.float32(30)
    for k in range(len(result)):
        step, next_step, row = features[k]["rr_step"], features[k]["next_rr_step"], result[k]
        for j in range(len(row)):
            one, two = step - steps[j], next_step - next_steps[j]
            distance = (one * one + two * two) * np.float32(1 / _SAME_STEP**2)
            row[j] = -distance if distance < furthest else -furthest
    for j, beat in enumerate(references):
        result[beat, j] = -np.inf
    return result


@njit(**ALLOCATING)
def _describe_equally_early(
    weights: Floats32, sums: Floats32, waves: Floats32, sinus: Floats32, features: Records
) -> None:
    """Compare the sinus P wave with the mean of each beat's own and of the others in ``sums``."""
    ones, mean = np.ones(weights.shape[1], np.float32), np.empty(waves.shape[1], np.float32)
    for k in range(len(waves)):
        count = templates.dot(weights[k], ones)
        share = np.float32(1 / (count + 1))
        for i in range(len(mean)):
            mean[i] = (sums[k, i] + waves[k, i]) * share
        beat, comparison = features[k], compare(mean, sinus[0])
        beat["as_early_share"] = math.log(count / len(ones) + 0.003)
        beat["as_early_p_unlikeness"] = comparison.unlikeness
        beat["as_early_p_distance"] = comparison.distance
        beat["as_early_p_size"] = comparison.size
