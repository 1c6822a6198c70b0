"""Describe the atria's signal: the P wave before each beat, and the waves of AF and flutter."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32
from skecg.labelling import templates
from skecg.labelling.series import NOISE_REACH, following, ordinary_level, running_median
from skecg.labelling.templates import AFTER, BEFORE, QRS, AlignedBeats, P, compare, part_of
from skecg.labelling.trace import TRACE_FS, cut_windows, to_samples
from skecg.labelling.ventricular import mean_of_twins

# Around an anchor, the samples in which the QRS hides the atria.
_QRS_BEFORE, _QRS_AFTER = to_samples(64), to_samples(88)
# Flutter waves repeat every 160 to 340 ms, and those of AF sooner and less exactly.
_LAGS = np.array([to_samples(ms) for ms in range(16, 353, 16)])
_FLUTTER_LAGS = to_samples(160) <= _LAGS
_AUTOCORRELATION_REACH = 4  # beats
_LONGEST_INTERVAL = int(1.5 * TRACE_FS)  # that is correlated, in samples
# The cancelled T wave ends this long before the next beat is due, so that it holds no P wave.
_P_ROOM, _TAPER = to_samples(200), to_samples(48)
# A beat whose steps in log RR differ from another's by this much counts 1/e as much in its mean.
_SAME_STEP = 0.08


def cancel_qrst(trace: Floats32, beats: AlignedBeats, local_rr: Floats) -> Floats32:
    """Subtract the dominant QRS and T from the trace, which uncovers a P wave on a T wave."""
    ends = np.fmax(np.fmin(local_rr * TRACE_FS - _P_ROOM, AFTER - 2), _QRS_AFTER + _TAPER)
    return _subtract(trace, beats.anchors, beats.local, beats.membership, ends)


class PWaves(NamedTuple):
    """The signal before each beat, without the T wave of the beat before."""

    each: Floats32
    sinus: Floats32  # their mean where the sinus node leads, as one row


def cut_p_waves(residual: Floats32, beats: AlignedBeats, rr_to_slow: Floats) -> PWaves:
    """Return the P waves. ``rr_to_slow`` is the log of each interval over the long ones nearby."""
    waves = part_of(cut_windows(residual, beats.anchors - BEFORE, P.stop), P)
    # An ectopic focus may lead for long, so the beats after long intervals show the sinus P wave.
    late = beats.membership * np.exp(8 * np.minimum(rr_to_slow, 0)) + 1e-6
    return PWaves(waves, templates.weighted_mean(waves, np.where(np.isnan(late), 1e-6, late)))


def p_features(
    p_waves: PWaves, beats: AlignedBeats, early: Floats, traits: dict[str, Floats]
) -> dict[str, Floats]:
    """Return how the signal before each beat differs from the usual P wave.

    ``early`` is the logarithm of each interval over the local one, 0 where unknown.
    """
    waves, sinus = p_waves
    on_time = beats.membership * np.exp(8 * np.minimum(early, 0)) + 1e-6
    usual = templates.local_means(waves, on_time.astype(np.float32), sinus)
    local, overall, last = compare(waves, usual), compare(waves, sinus), compare(waves, waves, 1)
    uncancelled = compare(part_of(beats.windows, P), part_of(beats.local, P))
    qrs = _log_size(part_of(beats.local, QRS))
    error: np.ndarray = _log_size(waves - usual) - qrs
    return {
        "p_unlikeness": local.unlikeness,
        "p_size": local.size,
        "p_excess_distance": local.distance - ordinary_level(local.distance),
        "p_overall_unlikeness": overall.unlikeness,
        "p_overall_size": overall.size,
        "p_overall_excess": overall.distance - ordinary_level(overall.distance, 90),
        "p_uncancelled_unlikeness": uncancelled.unlikeness,
        "p_distance_from_previous": last.distance,
        "p_distance_from_next": following(last.distance),
        "usual_p_unlikeness": running_median(local.unlikeness, NOISE_REACH),
        "usual_p_to_qrs": _log_size(usual) - qrs,
        "p_error_to_qrs": error,
        "p_excess_error": error - running_median(error, NOISE_REACH),
    } | mean_of_twins("p", templates.unit_shapes(waves), traits, alike=0.1)


def p_origin_features(
    residual: Floats32, p_waves: PWaves, beats: AlignedBeats, traits: dict[str, Floats]
) -> dict[str, Floats]:
    """Return signs of whether each beat's P wave comes from the sinus node.

    The sinus P wave is sought at other PR intervals too, as it goes on through a ventricular beat.
    And the P waves of all the beats that come equally early are averaged, which shows a difference
    that noise hides in any one of them.
    """
    waves, sinus = p_waves
    [shape] = templates.unit_shapes(sinus)
    shifts, correlation = templates.best_fits(residual, beats.anchors + P.start - BEFORE, shape)
    unlikeness = np.log(1.003 - correlation)

    references = templates.reference_beats(len(waves))
    steps = np.array([traits["rr_step"], traits["next_rr_step"]], np.float32) / _SAME_STEP
    exponents = _closeness(steps, np.ascontiguousarray(steps[:, references]))
    weights = np.exp(exponents, out=exponents)
    weights[references, np.arange(len(references))] = 0
    count = weights.sum(axis=1)
    alike = compare((weights @ waves[references] + waves) / (count[:, None] + 1), sinus)
    return {
        "p_shift": np.arcsinh(shifts),
        "p_shift_size": np.log1p(np.abs(shifts)),
        "p_shifted_unlikeness": unlikeness,
        "p_shifted_excess": unlikeness - running_median(unlikeness, NOISE_REACH),
        "as_early_share": np.log(count / len(references) + 0.003),
        "as_early_p_unlikeness": alike.unlikeness,
        "as_early_p_distance": alike.distance,
        "as_early_p_size": alike.size,
    }


def fibrillation_features(
    trace: Floats32, residual: Floats32, beats: AlignedBeats
) -> dict[str, Floats]:
    """Return the periodicity of the signal between the complexes, and the shape of its mean.

    Flutter that is conducted at a fixed ratio is part of the dominant beat and is cancelled with
    it, so the trace is examined as well as the residual.
    """
    features: dict[str, np.ndarray] = {}
    qrs = _log_size(part_of(beats.local, QRS))
    for name, signal in (("trace", trace), ("residual", residual)):
        correlation, power, evenness = _autocorrelation(signal, beats.anchors, _LAGS)
        slow = correlation[:, _FLUTTER_LAGS]
        features |= {
            f"{name}_power": np.log(power + 1e-9) / 2 - qrs,
            f"{name}_evenness": evenness,
            f"{name}_periodicity": slow.max(axis=1),
            f"{name}_trough": correlation.min(axis=1),
        }
        features |= {f"{name}_lag_{_LAGS[i]}": correlation[:, i] for i in range(0, len(_LAGS), 2)}
    # The slopes of the mean beat every 24 ms, as if its QRS pointed up.
    core = part_of(beats.overall, QRS)[0]
    slopes = (beats.local[:, 3::3] - beats.local[:, :-3:3]) * np.sign(core @ np.abs(core))
    shape = np.arcsinh(slopes * (30 * np.exp(-qrs))[:, None])
    return features | {f"mean_beat_{i}": shape[:, i] for i in range(shape.shape[1])}


@njit(cache=True, nogil=True)
def _closeness(steps: Floats32, others: Floats32) -> Floats32:
    """Return minus the squared distance between pairs of steps. An unknown one is like no other."""
    result, furthest = np.empty((steps.shape[1], others.shape[1]), np.float32), np.float32(30)
    for k in range(len(result)):
        before, after, row = steps[0, k], steps[1, k], result[k]
        for j in range(len(row)):
            one, two = before - others[0, j], after - others[1, j]
            distance = one * one + two * two
            row[j] = -distance if distance < furthest else -furthest
    return result


def _log_size(windows: Floats32) -> Floats32:
    return np.log(np.einsum("ij,ij->i", windows, windows) + 1e-6) / 2


@njit(cache=True, nogil=True, fastmath=True)
def _subtract(
    trace: Floats32, anchors: Floats, local: Floats32, membership: Floats, ends: Floats
) -> Floats32:
    residual = trace.copy()
    for k in range(len(anchors)):
        first = math.ceil(anchors[k])
        share, level = first - anchors[k], local[k, BEFORE - _QRS_BEFORE]
        stop = min(int(ends[k]), len(trace) - first)
        for i in range(max(-_QRS_BEFORE, -first), stop):
            left = local[k, BEFORE + i]
            value = left + share * (local[k, BEFORE + i + 1] - left) - level
            residual[first + i] -= membership[k] * min((ends[k] - i) / _TAPER, 1.0) * value
    return residual


@njit(cache=True, nogil=True, fastmath=True)
def _autocorrelation(
    signal: Floats32, anchors: Floats, lags: np.ndarray
) -> tuple[Floats32, Floats, Floats]:
    """Return the autocorrelation of the slope around each beat, with the complexes left out.

    Also returns the slope's power in the interval before each beat, and its mean size over its
    RMS, which is low if the interval has an isoelectric stretch.
    """
    n, n_lags = len(anchors), len(lags)
    slope = np.zeros(len(signal) + lags[-1], np.float32)
    edges, power, evenness = np.empty((n, 2), np.int64), np.empty(n), np.empty(n)
    for k in range(n):
        stop = min(max(int(anchors[k]) - _QRS_BEFORE, 2), len(signal) - 2)
        start = max(int(anchors[k - 1]) + _QRS_AFTER if k else 0, stop - _LONGEST_INTERVAL, 2)
        edges[k, 0], edges[k, 1] = start, max(stop, start)
        squares = sizes = np.float32(1e-9)
        # Loops that count from 0 need no check for negative indices, and are vectorised.
        own, x = slope[start:stop], signal[start - 2 :]
        for i in range(len(own)):
            own[i] = x[i + 4] + x[i + 3] - x[i + 1] - x[i]
            squares += own[i] * own[i]
            sizes += abs(own[i])
        count = max(stop - start, 1)
        power[k], evenness[k] = squares / count, sizes / math.sqrt(squares * count)
        # Each interval counts alike, so that one artefact cannot rule its neighbours.
        scale = np.float32(1 / math.sqrt(power[k]))
        for i in range(len(own)):
            own[i] *= scale
    sums = np.zeros((n + 1, n_lags + 1))
    for k in range(n):
        own = slope[edges[k, 0] : edges[k, 1]]
        sums[k + 1, n_lags] = sums[k, n_lags] + len(own)
        for j in range(n_lags):
            later, total = slope[edges[k, 0] + lags[j] :], np.float32(0)
            for i in range(len(own)):
                total += own[i] * later[i]
            sums[k + 1, j] = sums[k, j] + total
    correlation = np.empty((n, n_lags), np.float32)
    for k in range(n):
        low, high = max(k - _AUTOCORRELATION_REACH, 0), min(k + _AUTOCORRELATION_REACH + 1, n)
        count = sums[high, n_lags] - sums[low, n_lags] + 1
        for j in range(n_lags):
            correlation[k, j] = (sums[high, j] - sums[low, j]) / count
    return correlation, power, evenness
