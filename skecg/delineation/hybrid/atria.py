"""Weigh the atrial track's candidate P waves, given the beats. Times are in samples at 250 Hz."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices, Mask, Signal
from skecg.delineation.hybrid import conduction, repeats
from skecg.delineation.hybrid.kernels import HIGHEST, ON, TURN
from skecg.delineation.hybrid.repeats import (
    AGREEMENT,
    COHERENCE,
    PLAIN,
    PROMINENCE,
    UNSEEN,
    USUAL_HEIGHT,
)
from skecg.preprocessing.jit import OPTIONS

# Log odds, rounded and shrunk from a logistic regression on the candidates of one fold.
_SURE = 6.0  # neighbours are not asked about a plain wave that has these already
_UNREPEATED, _AGREEMENT, _COHERENCE, _F_WAVES = -1.4, 3.0, 4.5, 10.0
_LIKE_NOISE, _MOST_SUPPORT = 2.9, 3.2
_COHERENT, _PROMINENT = 0.3, 2.2
_FARTHEST_USUAL_PEAK = 70  # 280 ms before its QRS
_FEWEST_BEATS = 4  # among which a wave can be said to repeat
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


class Context(NamedTuple):
    """What is known of a stretch besides its candidates."""

    qrs_onsets: Floats
    qrs_offsets: Floats
    t_offsets: Floats
    f_waves: Floats  # for each candidate, the mean posterior of f waves in the seconds around it
    sums: Sequence[Signal]  # each lead's running total; one lead that shows a P wave is enough


def judge(candidates: Floats, context: Context, rules: Rules) -> Verdict:
    """Accept or refuse each candidate, and give the accepted ones to their beats."""
    onsets, offsets, t_offsets, f_waves, sums = context
    turns = candidates[TURN]
    on, following = np.fmin(candidates[ON], turns), onsets.searchsorted(turns)
    posterior = np.minimum(candidates[HIGHEST], 1 - 1e-4)
    log_odds = np.log(posterior / (1 - posterior)) - rules.neighbour_weight * _F_WAVES * f_waves
    if len(onsets):
        own_beat = np.minimum(following, len(onsets) - 1)
        seen = repeats.compare(sums, candidates, own_beat, onsets, log_odds < _SURE)
        weight = float(rules.neighbour_weight) if len(onsets) >= _FEWEST_BEATS else 0.0
        _weigh(on, turns, following, onsets, offsets, t_offsets, seen, weight, log_odds)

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


@njit(**OPTIONS)
def _weigh(
    on: Floats,
    turns: Floats,
    following: Indices,
    qrs_onsets: Floats,
    qrs_offsets: Floats,
    t_offsets: Floats,
    seen: Floats,
    weight: float,
    log_odds: Floats,
) -> None:
    """Add to each candidate's log odds what its neighbours say, as ``repeats.compare`` saw them."""
    for k in range(len(log_odds)):
        support, is_unseen = -np.inf, True
        for lead in range(len(seen)):
            is_unseen = is_unseen and seen[lead, UNSEEN, k] > 0
            coherence = seen[lead, COHERENCE, k]
            repeated = (
                0.0 if coherence < 0 else 1.0 if coherence > _COHERENT else coherence / _COHERENT
            )
            own = (
                _UNREPEATED
                + _COHERENCE * coherence
                + _AGREEMENT * seen[lead, AGREEMENT, k] * repeated
            )
            # Where nothing repeats, a wave no larger than what the other beats have there is noise.
            if seen[lead, PROMINENCE, k] < _PROMINENT:
                own -= _LIKE_NOISE * (1 - repeated)
            # A mere bend of the baseline repeats as well as a wave does.
            plainness = seen[lead, USUAL_HEIGHT, k] / PLAIN
            most = _MOST_SUPPORT * (plainness if plainness < 1 else 1.0)
            own = most if own > most else own
            support = own if own > support or own != own else support

        before = following[k] - 1
        own_beat = before + 1 if before + 1 < len(qrs_onsets) else before
        if before >= 0 and on[k] < t_offsets[before] and support > 0:
            support = 0.0
        # Farther from the QRS it is a T or U wave that repeats, and a blocked P wave need not.
        is_usual = 0 < qrs_onsets[own_beat] - turns[k] < _FARTHEST_USUAL_PEAK
        # The support is NaN where the signal cuts the wave off.
        if is_usual and log_odds[k] < _SURE and support == support:
            log_odds[k] += weight * support
        # Nothing of a P wave can be seen inside a QRS.
        if is_unseen or (before >= 0 and turns[k] <= qrs_offsets[before]):
            log_odds[k] = -np.inf


def _apart(kept: Mask, times: Floats, log_odds: Floats) -> Mask:
    """Drop, in place, the weaker of any two waves that are closer than atria can beat."""
    rows = kept.nonzero()[0]
    close = (times[rows[1:]] - times[rows[:-1]] < _REFRACTORY).nonzero()[0]
    if len(close):
        first, second = rows[close], rows[close + 1]
        kept[np.where(log_odds[first] > log_odds[second], second, first)] = False
    return kept
