"""Turn the networks' probabilities into one beat type and one rhythm a beat."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.labelling.description import MIN_BEATS, Description
from skecg.labelling.network import Network
from skecg.labelling.series import ordinary_level
from skecg.labelling.tasks import BEAT_TYPE, NOISE, RHYTHM
from skecg.labels import UNLABELLED

_N, _S = (BEAT_TYPE.classes.index(name) for name in "NS")
_SINUS, _AF, _FLUTTER, _OTHER, _NO_RHYTHM = map(
    RHYTHM.classes.index, ("sinus", "af", "flutter", "other", NOISE)
)
_NO_BEAT = BEAT_TYPE.classes.index(NOISE)
# What a change of rhythm costs, in summed log-probabilities of the beats that argue for it.
_SWITCH_COST = 8.0
# AF and flutter are hard to tell apart, so the evidence between the two counts for less.
_AF_OR_FLUTTER_WEIGHT = 0.25
# Peaks are noise where even the ordinary ones nearby are this far from the dominant beat and from
# the peak before. Among real beats that is so for fewer than 1 in 1,000.
_NOISE_LOG_DISTANCE = math.log(0.3)


class Labels(NamedTuple):
    """One value a beat: positions in the lists of classes, or UNLABELLED and NaN."""

    beat_type: Indices
    rhythm: Indices
    af_probability: Floats

    @classmethod
    def unknown(cls, n: int) -> Labels:
        """Return ``n`` missing labels."""
        return cls(np.full(n, UNLABELLED), np.full(n, UNLABELLED), np.full(n, np.nan))


def decide(
    leads: Sequence[Description], networks: Mapping[str, Network], af_threshold: float
) -> Labels:
    """Label the beats of one block with the networks that there are."""
    runs = leads[0].runs
    beat_type, rhythm, af_probability = Labels.unknown(len(runs))
    if RHYTHM.column in networks:
        probabilities = RHYTHM.probabilities(networks[RHYTHM.column], leads)
        rhythm = _best_path(_rhythm_scores(probabilities, af_threshold), runs, _SWITCH_COST)
        # Further digits are the rounding of single precision, which varies from run to run.
        af_probability = probabilities[:, [_AF, _FLUTTER]].sum(axis=1, dtype=float).round(4)
    if BEAT_TYPE.column in networks:
        beat_type = BEAT_TYPE.probabilities(networks[BEAT_TYPE.column], leads).argmax(axis=1)
        # Where the atria fibrillate or flutter no beat is due, so none is premature.
        beat_type[(beat_type == _S) & ((rhythm == _AF) | (rhythm == _FLUTTER))] = _N
    n_intervals = np.bincount(runs, weights=1 - leads[0].feature("rr_unknown"))
    unreadable = (n_intervals[runs] < MIN_BEATS - 1) | (rhythm == _NO_RHYTHM)
    unreadable |= np.all([_nothing_repeats(lead) for lead in leads], axis=0)
    beat_type[unreadable | (beat_type == _NO_BEAT)] = UNLABELLED
    rhythm[unreadable], af_probability[unreadable] = UNLABELLED, np.nan
    return Labels(beat_type, rhythm, af_probability)


def _nothing_repeats(lead: Description) -> Mask:
    """Flag peaks in mere noise, which the networks have seen too seldom to be trusted with."""
    unlike = lead.usual_distance() > _NOISE_LOG_DISTANCE
    if not unlike.any():
        return unlike
    # A ventricular run is unlike the dominant beat too, but its beats are like each other.
    steps = lead.feature("qrs_distance_from_previous").astype(float)
    return unlike & (ordinary_level(steps) > _NOISE_LOG_DISTANCE)


def _rhythm_scores(probabilities: Floats32, af_threshold: float) -> Floats:
    """Return log-probabilities in which AF and flutter stand together against sinus and other."""
    scores = np.log(probabilities + 1e-6, dtype=np.float64)
    for pair, weight in (([_AF, _FLUTTER], _AF_OR_FLUTTER_WEIGHT), ([_SINUS, _OTHER], 1.0)):
        one, two = scores[:, pair].T
        scores[:, pair] = (np.logaddexp(one, two) + weight * ([one, two] - np.maximum(one, two))).T
    scores[:, [_AF, _FLUTTER]] -= math.log(af_threshold / (1 - af_threshold))
    return scores


@njit(cache=True, nogil=True)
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
