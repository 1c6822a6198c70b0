"""Weigh the atrial track's candidate P waves, given the beats. Times are in samples at 250 Hz."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices, Mask, Signal
from skecg.delineation.hybrid import conduction, repeats
from skecg.delineation.hybrid.kernels import HIGHEST, ON, TURN

_SURE = 0.98  # neighbours are not asked about a plain wave with this posterior
_FRAMES_OF_A_P = 7  # the cost of a blocked P wave is shared by about this many frames
_REFRACTORY = 50  # 200 ms; of two P waves so close, one is false


class Rules(NamedTuple):
    """The estimator's hyperparameters that concern P waves."""

    p_threshold: float
    neighbour_weight: float
    blocked_p_penalty: float


class Verdict(NamedTuple):
    """What became of each candidate."""

    confidence: Floats
    accepted: Mask
    conducted: Mask
    following: Indices  # the index of the next QRS


def judge(
    candidates: Floats, onsets: Floats, offsets: Floats, sums: Sequence[Signal], rules: Rules
) -> Verdict:
    """Accept or refuse each candidate, and give the accepted ones to their beats.

    ``onsets`` and ``offsets`` are those of the QRS complexes, and ``sums`` holds each lead's
    running total. One lead that shows a P wave is enough.
    """
    turns = candidates[TURN]
    on, following = np.fmin(candidates[ON], turns), onsets.searchsorted(turns)
    posterior = np.minimum(candidates[HIGHEST], 1 - 1e-4)
    log_odds = np.log(posterior / (1 - posterior))
    if len(onsets):
        own_beat = np.minimum(following, len(onsets) - 1)
        seen = [repeats.compare(s, candidates, own_beat, onsets, posterior < _SURE) for s in sums]
        if len(onsets) > 3:
            support = reduce(np.maximum, map(_support, seen))
            np.add(log_odds, rules.neighbour_weight * support, log_odds, where=support == support)
        log_odds[reduce(np.logical_and, (lead.are_unseen() for lead in seen))] = -np.inf
        # Nothing of a P wave can be seen inside a QRS.
        log_odds[(following > 0) & (turns <= offsets[following - 1])] = -np.inf

    def decide() -> Verdict:
        confidence = 0.5 + 0.5 * np.tanh(log_odds / 2)
        kept = _apart((confidence > 0) & (confidence >= rules.p_threshold), turns, log_odds)
        linked = kept.copy()
        linked[kept] = conduction.conducted(on[kept], following[kept], onsets)
        return Verdict(confidence, kept, linked, following)

    verdict = decide()
    # The soft prior on PR: a wave that no QRS follows in due time needs more evidence. One near the
    # end of the signal may only have lost its QRS.
    alone = verdict.accepted & ~verdict.conducted & (on < len(sums[0]) - conduction.USUAL_PR)
    if not np.count_nonzero(alone):
        return verdict
    log_odds[alone] -= rules.blocked_p_penalty / _FRAMES_OF_A_P
    return decide()


def _support(wave: repeats.Repeats) -> Floats:
    """Return what the neighbours add to each wave's log odds."""
    return -1.5 + 1.0 * wave.agreement + 2.5 * wave.coherence


def _apart(kept: Mask, times: Floats, log_odds: Floats) -> Mask:
    """Drop, in place, the weaker of any two waves that are closer than atria can beat."""
    rows = kept.nonzero()[0]
    close = (times[rows[1:]] - times[rows[:-1]] < _REFRACTORY).nonzero()[0]
    if len(close):
        first, second = rows[close], rows[close + 1]
        kept[np.where(log_odds[first] > log_odds[second], second, first)] = False
    return kept
