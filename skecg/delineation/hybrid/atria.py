"""Weigh the atrial track's candidate P waves, given the beats. Times are in samples at 250 Hz."""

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
    NEIGHBOURS,
    PROMINENCE,
    UNSEEN,
    USUAL_HEIGHT,
)
from skecg.preprocessing.jit import OPTIONS

# Log odds. They were chosen on candidates out of fold, to miss few of the P waves of QTDB, LUDB,
# MIT-BIH and RDB, and to invent few in AF and flutter.
_SURE = 6.0  # neighbours are not asked about a plain wave that has these already
_UNREPEATED, _AGREEMENT, _COHERENCE, _CONSENSUS, _F_WAVES = -1.2, 1.5, 8.0, 7.0, 14.0
_LIKE_NOISE, _MOST_SUPPORT, _BEFORE_ECTOPIC = 2.9, 3.5, 2.0
_CHANCE_COHERENCE, _COHERENT, _PROMINENT = 0.05, 0.15, 2.2
_CLEAR = 0.5  # the coherence and the consensus of neighbours whose P waves are clear
# A wave is not there if it is this small beside theirs, and holds this little of their shape.
_SMALL, _MISSING = 0.4, 0.15
_PLAIN_IN_THE_MEAN = 0.015  # of the QRS; the mean of twelve beats shows a lower wave than one does
#: The network gives f waves up to this posterior wherever P waves are faint, so it counts as none.
MERE_DOUBT = 0.15
_SAME_PLACE = 8  # 32 ms
_ECTOPIC_WIDENING = 1.2  # of a QRS, over those of the beats around it
_SHARED, _WIDENING = range(2)  # the rows that _poll_neighbours fills in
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
    log_odds = np.log(posterior / (1 - posterior))
    log_odds -= rules.neighbour_weight * _F_WAVES * np.maximum(f_waves - MERE_DOUBT, 0)
    if len(onsets):
        own_beat = np.minimum(following, len(onsets) - 1)
        seen = repeats.compare(sums, candidates, own_beat, onsets, log_odds < _SURE)
        poll = np.zeros((_WIDENING + 1, len(turns)))
        _poll_neighbours(turns, own_beat, onsets, offsets, posterior, poll)
        weight = float(rules.neighbour_weight) if len(onsets) >= _FEWEST_BEATS else 0.0
        _weigh(on, turns, following, onsets, offsets, t_offsets, seen, poll, weight, log_odds)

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
def _poll_neighbours(
    turns: Floats,
    own_beat: Indices,
    qrs_onsets: Floats,
    qrs_offsets: Floats,
    posterior: Floats,
    poll: Floats,
) -> None:
    """Compare each candidate with those of the beats around it.

    Its consensus is the mean posterior that those beats have at its place. Its widening is the
    width of its QRS over that of the beats which have P waves.
    """
    first, n_beats = 0, len(qrs_onsets)
    for k in range(len(turns)):
        beat, n_waves, widths = own_beat[k], 0.0, 0.0
        earliest = beat - NEIGHBOURS if beat > NEIGHBOURS else 0
        latest = beat + NEIGHBOURS if beat + NEIGHBOURS < n_beats else n_beats - 1
        while own_beat[first] < earliest:
            first += 1
        for j in range(first, len(turns)):
            other = own_beat[j]
            if other > latest:
                break
            if other == beat:
                continue
            if abs(qrs_onsets[other] - turns[j] - qrs_onsets[beat] + turns[k]) <= _SAME_PLACE:
                poll[_SHARED, k] += posterior[j] / (latest - earliest)
            width = qrs_offsets[other] - qrs_onsets[other]
            if width > 0:  # it is NaN if the signal cuts the QRS off
                n_waves, widths = n_waves + posterior[j], widths + posterior[j] * width
        if n_waves > 1:
            poll[_WIDENING, k] = (qrs_offsets[beat] - qrs_onsets[beat]) * n_waves / widths


@njit(**OPTIONS)
def _weigh(
    on: Floats,
    turns: Floats,
    following: Indices,
    qrs_onsets: Floats,
    qrs_offsets: Floats,
    t_offsets: Floats,
    seen: Floats,
    poll: Floats,
    weight: float,
    log_odds: Floats,
) -> None:
    """Add to each candidate's log odds what its neighbours say, as ``repeats.compare`` saw them."""
    for k in range(len(log_odds)):
        support, is_unseen = -np.inf, True
        for lead in range(len(seen)):
            coherence = seen[lead, COHERENCE, k]
            # Among clear P waves the network expects one more, even where a beat has none.
            among_clear = coherence > _CLEAR and poll[_SHARED, k] > _CLEAR
            size, agreement = seen[lead, PROMINENCE, k], seen[lead, AGREEMENT, k]
            is_missing = among_clear and size < _SMALL and size * agreement < _MISSING
            is_unseen = is_unseen and (seen[lead, UNSEEN, k] > 0 or is_missing)
            repeated = (
                0.0 if coherence < 0 else 1.0 if coherence > _COHERENT else coherence / _COHERENT
            )
            # In noise the network expects a P wave before every beat, so its consensus is worth
            # nothing until the signal itself repeats more than it does by chance.
            borne_out = (coherence - _CHANCE_COHERENCE) / _COHERENT
            borne_out = 0.0 if borne_out < 0 else 1.0 if borne_out > 1 else borne_out
            own = (
                _UNREPEATED
                + _CONSENSUS * poll[_SHARED, k] * borne_out
                + _COHERENCE * coherence
                + _AGREEMENT * agreement * repeated
            )
            # Where nothing repeats, a wave no larger than what the other beats have there is noise.
            if size < _PROMINENT:
                own -= _LIKE_NOISE * (1 - repeated)
            # A mere bend of the baseline repeats as well as a wave does.
            plainness = seen[lead, USUAL_HEIGHT, k] / _PLAIN_IN_THE_MEAN
            most = _MOST_SUPPORT * (plainness if plainness < 1 else 1.0)
            own = most if own > most else own
            support = own if own > support or own != own else support

        before = following[k] - 1
        own_beat = before + 1 if before + 1 < len(qrs_onsets) else before
        if before >= 0 and on[k] < t_offsets[before] and support > 0:
            support = 0.0
        if poll[_WIDENING, k] > _ECTOPIC_WIDENING:  # a ventricular beat seldom has a P wave
            support = -_BEFORE_ECTOPIC if support > -_BEFORE_ECTOPIC else support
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
    own = times[kept]
    close = (own[1:] - own[:-1] < _REFRACTORY).nonzero()[0]
    if len(close):
        rows = kept.nonzero()[0]
        first, second = rows[close], rows[close + 1]
        kept[np.where(log_odds[first] > log_odds[second], second, first)] = False
    return kept
