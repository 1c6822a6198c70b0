"""Turn the networks' probabilities into one beat type and one rhythm a beat."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices
from skecg.labelling.description import MIN_BEATS, Description
from skecg.labelling.network import Network
from skecg.labelling.tasks import BEAT_TYPE, NOISE, RHYTHM
from skecg.labels import UNLABELLED

_N, _S = (BEAT_TYPE.classes.index(name) for name in "NS")
_AF, _FLUTTER, _NO_RHYTHM = (RHYTHM.classes.index(name) for name in ("af", "flutter", NOISE))
_NO_BEAT = BEAT_TYPE.classes.index(NOISE)
# What a change of rhythm costs, in summed log-probabilities of the beats that argue for it.
_SWITCH_COST = 8.0
# AF and flutter are hard to tell apart, so the evidence between the two counts for less.
_AF_OR_FLUTTER_WEIGHT = 0.25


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
    description: Description, networks: Mapping[str, Network], af_threshold: float
) -> Labels:
    """Label the beats of one block with the networks that there are."""
    beat_type, rhythm, af_probability = Labels.unknown(len(description.rows))
    runs = description.runs
    if RHYTHM.column in networks:
        probabilities = RHYTHM.probabilities(networks[RHYTHM.column], description)
        rhythm = _best_path(_rhythm_scores(probabilities, af_threshold), runs, _SWITCH_COST)
        af_probability[:] = np.minimum(probabilities[:, _AF] + probabilities[:, _FLUTTER], 1)
    if BEAT_TYPE.column in networks:
        beat_type = BEAT_TYPE.probabilities(networks[BEAT_TYPE.column], description).argmax(axis=1)
        # Where the atria fibrillate or flutter no beat is due, so none is premature.
        beat_type[(beat_type == _S) & ((rhythm == _AF) | (rhythm == _FLUTTER))] = _N
    n_intervals = np.bincount(runs, weights=1 - description.feature("rr_unknown"))
    unreadable = (n_intervals[runs] < MIN_BEATS - 1) | (rhythm == _NO_RHYTHM)
    beat_type[unreadable | (beat_type == _NO_BEAT)] = UNLABELLED
    rhythm[unreadable], af_probability[unreadable] = UNLABELLED, np.nan
    return Labels(beat_type, rhythm, af_probability)


def _rhythm_scores(probabilities: Floats32, af_threshold: float) -> Floats:
    """Return log-probabilities in which AF and flutter stand together against the rest."""
    scores = np.log(probabilities + 1e-6, dtype=np.float64)
    pair = scores[:, _AF : _FLUTTER + 1]
    together = np.logaddexp(pair[:, :1], pair[:, 1:]) - math.log(af_threshold / (1 - af_threshold))
    pair[:] = together + _AF_OR_FLUTTER_WEIGHT * (pair - pair.max(axis=1, keepdims=True))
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
