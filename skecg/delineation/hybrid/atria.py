"""Weigh the atrial track's candidate P waves, given the beats. Times are in samples at 250 Hz."""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices, Mask, Signal
from skecg.delineation.hybrid import conduction, repeats
from skecg.delineation.hybrid.kernels import HIGHEST, ON, TURN

# Log odds, rounded and shrunk from a logistic regression on the candidates of one fold.
_SURE = 6.0  # neighbours are not asked about a plain wave that has these already
_UNREPEATED, _AGREEMENT, _COHERENCE, _F_WAVES = -1.4, 3.0, 4.5, 10.0
_LIKE_NOISE, _MOST_SUPPORT = 2.9, 3.2
_COHERENT, _PROMINENT = 0.3, 2.2
_MIDWAY = 35  # half of the 280 ms before a QRS in which a usual P wave peaks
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
        seen = [repeats.compare(s, candidates, own_beat, onsets, log_odds < _SURE) for s in sums]
        # Farther from the QRS it is a T or U wave that repeats, and a blocked P wave need not.
        asked = (log_odds < _SURE) & (abs(onsets[own_beat] - turns - _MIDWAY) < _MIDWAY)
        if len(onsets) > 3 and np.count_nonzero(asked):
            support = reduce(np.maximum, map(_support, seen))
            on_t_wave = (following > 0) & (on < t_offsets[following - 1])
            np.minimum(support, 0, out=support, where=on_t_wave)
            asked &= support == support  # not NaN, as where the signal cuts the wave off
            log_odds[asked] += rules.neighbour_weight * support[asked]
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
    repeats_at_all = np.minimum(np.maximum(wave.coherence, 0) / _COHERENT, 1)
    # Where nothing repeats, a wave that is no larger than what the other beats have there is noise.
    as_noise = _LIKE_NOISE * (wave.prominence < _PROMINENT)
    support = _AGREEMENT * wave.agreement * repeats_at_all - as_noise * (1 - repeats_at_all)
    # A mere bend of the baseline repeats as well as a wave does.
    most = _MOST_SUPPORT * np.minimum(wave.usual_height / repeats.PLAIN, 1)
    return np.minimum(support + _COHERENCE * wave.coherence + _UNREPEATED, most)


def _apart(kept: Mask, times: Floats, log_odds: Floats) -> Mask:
    """Drop, in place, the weaker of any two waves that are closer than atria can beat."""
    rows = kept.nonzero()[0]
    close = (times[rows[1:]] - times[rows[:-1]] < _REFRACTORY).nonzero()[0]
    if len(close):
        first, second = rows[close], rows[close + 1]
        kept[np.where(log_odds[first] > log_odds[second], second, first)] = False
    return kept
