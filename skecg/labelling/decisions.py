"""Turn the networks' probabilities into one beat type and one rhythm a beat."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices, Mask, Records
from skecg.labelling.description import MIN_BEATS, Description, describe
from skecg.labelling.marks import Beats
from skecg.labelling.network import Network
from skecg.labelling.series import NOISE_REACH, ordinary_level
from skecg.labelling.tasks import BEAT_TYPE, NOISE, RHYTHM
from skecg.labels import UNLABELLED
from skecg.preprocessing.jit import ALLOCATING

_N, _S = (BEAT_TYPE.classes.index(name) for name in "NS")
_SINUS, _AF, _FLUTTER, _OTHER, _NO_RHYTHM = map(
    RHYTHM.classes.index, ("sinus", "af", "flutter", "other", NOISE)
)
_NO_BEAT = BEAT_TYPE.classes.index(NOISE)
# What a change of rhythm costs, in summed log-probabilities of the beats that argue for it.
_SWITCH_COST = 8.0
# AF and flutter are hard to tell apart, so the evidence between the two counts for less.
_AF_OR_FLUTTER_WEIGHT = 0.25
# Added to each probability, so that no beat can rule a rhythm out.
_LEAST_PROBABILITY = 1e-6
# Peaks are noise where even the ordinary ones nearby are this far from the dominant beat and from
# the peak before. Among real beats that is so for fewer than 1 in 1,000.
_NOISE_LOG_DISTANCE = math.log(0.3)
# A P wave without a QRS takes the rhythm of the nearest beat, if that is no further than this.
_LONE_P_REACH_S = 3.0


class Labels(NamedTuple):
    """One value a beat: positions in the lists of classes, or UNLABELLED and NaN."""

    beat_type: Indices
    rhythm: Indices
    af_probability: Floats


def label_rows(beats: Beats, networks: Mapping[str, Network], af_threshold: float) -> Labels:
    """Label the rows of a table with the networks that there are."""
    labels = Labels(*_unknown(len(beats.p_peaks)))
    for leads in describe(beats):
        rows, own = leads[0].rows, leads[0].own
        for column, values in zip(labels, _decide(leads, networks, af_threshold), strict=True):
            column[rows[own]] = values[own]
    if 0 < len(beats.rows) < len(beats.p_peaks):
        takers, lenders = _nearest_beats(
            beats.rows, beats.marks["r_peak"], beats.p_peaks, _LONE_P_REACH_S * beats.fs
        )
        for column in (labels.rhythm, labels.af_probability):
            column[takers] = column[lenders]
    return labels


def _decide(
    leads: Sequence[Description], networks: Mapping[str, Network], af_threshold: float
) -> Labels:
    """Label the beats of one block."""
    runs = leads[0].runs
    beat_type, rhythm, af_probability = _unknown(len(runs))
    if RHYTHM.column in networks:
        probabilities = RHYTHM.probabilities(networks[RHYTHM.column], leads)
        scores, af_probability = _rhythm_scores(probabilities, float(af_threshold))
        rhythm = _best_path(scores, runs, _SWITCH_COST)
    if BEAT_TYPE.column in networks:
        beat_type = BEAT_TYPE.probabilities(networks[BEAT_TYPE.column], leads).argmax(axis=1)
    is_noise = reduce(np.logical_and, (_nothing_repeats(lead.features) for lead in leads))
    _withdraw(beat_type, rhythm, af_probability, is_noise, runs, leads[0].features)
    return Labels(beat_type, rhythm, af_probability)


@njit(**ALLOCATING)
def _unknown(n: int) -> tuple[Indices, Indices, Floats]:
    """Return the fields of ``n`` missing labels."""
    return np.full(n, UNLABELLED, np.int64), np.full(n, UNLABELLED, np.int64), np.full(n, np.nan)


@njit(**ALLOCATING)
def _nearest_beats(
    rows: Indices, r_peaks: Floats, p_peaks: Floats, reach: float
) -> tuple[Indices, Indices]:
    """Return the rows that are no beats but have one within reach, and the nearest one's row."""
    takers, lenders = np.empty(len(p_peaks), np.int64), np.empty(len(p_peaks), np.int64)
    n_found = n_beats = 0
    for row, p_peak in enumerate(p_peaks):
        if n_beats < len(rows) and rows[n_beats] == row:
            n_beats += 1
            continue
        # Sorting by r_peak moves these rows to the end, so the search goes by time.
        after = min(np.searchsorted(r_peaks, p_peak), len(rows) - 1)
        before = max(after - 1, 0)
        nearest = before if p_peak - r_peaks[before] <= r_peaks[after] - p_peak else after
        if abs(r_peaks[nearest] - p_peak) <= reach:
            takers[n_found], lenders[n_found] = row, rows[nearest]
            n_found += 1
    return takers[:n_found], lenders[:n_found]


@njit(**ALLOCATING)
def _nothing_repeats(features: Records) -> Mask:
    """Flag peaks in mere noise, which the networks have seen too seldom to be trusted with."""
    # A ventricular run is unlike the dominant beat too, but its beats are like each other.
    usual_step = ordinary_level(features["qrs_distance_from_previous"], NOISE_REACH)
    flags = np.empty(len(features), np.bool_)
    for k in range(len(features)):
        usual_distance = features[k]["qrs"]["distance"] - features[k]["qrs"]["excess_distance"]
        flags[k] = usual_distance > _NOISE_LOG_DISTANCE and usual_step[k] > _NOISE_LOG_DISTANCE
    return flags


@njit(**ALLOCATING)
def _withdraw(
    beat_type: Indices,
    rhythm: Indices,
    af_probability: Floats,
    is_noise: Mask,
    runs: Indices,
    features: Records,
) -> None:
    """Take back the labels of beats that cannot be judged, and of peaks that are no beats."""
    n_intervals = np.zeros(runs[-1] + 1)
    for k in range(len(runs)):
        n_intervals[runs[k]] += 1 - features[k]["rr_unknown"]
    for k in range(len(runs)):
        if is_noise[k] or rhythm[k] == _NO_RHYTHM or n_intervals[runs[k]] < MIN_BEATS - 1:
            beat_type[k], rhythm[k], af_probability[k] = UNLABELLED, UNLABELLED, np.nan
        elif beat_type[k] == _NO_BEAT:
            beat_type[k] = UNLABELLED
        elif beat_type[k] == _S and rhythm[k] in (_AF, _FLUTTER):
            beat_type[k] = _N  # no beat is due there, so none is premature


@njit(**ALLOCATING)
def _rhythm_scores(probabilities: Floats32, af_threshold: float) -> tuple[Floats, Floats]:
    """Return log-probabilities in which AF and flutter stand together against sinus and other.

    Also returns the probability of either of the two.
    """
    scores, af_probability = np.empty(probabilities.shape), np.empty(len(probabilities))
    af_log_odds = math.log(af_threshold / (1 - af_threshold))
    for k in range(len(scores)):
        given, score = probabilities[k], scores[k]
        score[_AF], score[_FLUTTER] = _pair_scores(
            given[_AF], given[_FLUTTER], _AF_OR_FLUTTER_WEIGHT
        )
        score[_AF] -= af_log_odds
        score[_FLUTTER] -= af_log_odds
        score[_SINUS], score[_OTHER] = _pair_scores(given[_SINUS], given[_OTHER], 1.0)
        score[_NO_RHYTHM] = math.log(given[_NO_RHYTHM] + _LEAST_PROBABILITY)
        # Further digits are the rounding of single precision, which varies from run to run.
        af_probability[k] = np.rint(1e4 * given[_AF] + 1e4 * given[_FLUTTER]) / 1e4
    return scores, af_probability


@njit(**ALLOCATING)
def _pair_scores(one: float, two: float, weight: float) -> tuple[float, float]:
    """Score the likelier of two classes by their joint probability, and the other below it."""
    one, two = one + _LEAST_PROBABILITY, two + _LEAST_PROBABILITY
    joint, lead = math.log(one + two), weight * math.log(one / two)
    return joint + min(lead, 0.0), joint + min(-lead, 0.0)


@njit(**ALLOCATING)
def _best_path(scores: Floats, runs: Indices, switch_cost: float) -> Indices:
    """Return the classes with the highest sum of scores, less a cost for each change (Viterbi)."""
    n, n_classes = scores.shape
    totals, origins = np.zeros(n_classes), np.empty((n, n_classes), np.int64)
    leader = 0
    for k in range(n):
        switched = totals[leader] - (switch_cost if k and runs[k] == runs[k - 1] else 0.0)
        for c in range(n_classes):
            origins[k, c] = c if totals[c] >= switched else leader
            totals[c] = max(totals[c], switched) + scores[k, c]
        for c in range(n_classes):
            leader = c if totals[c] > totals[leader] else leader
    path = np.empty(n, np.int64)
    for k in range(n - 1, -1, -1):
        path[k], leader = leader, origins[k, leader]
    return path
