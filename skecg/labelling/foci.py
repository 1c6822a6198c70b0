"""Let the beats of one ventricular focus decide together.

A focus fires again and again, and its beats all depart from the dominant beat in the same way.
Some come with a clear pause or a hidden P wave and some do not, so their joint verdict is better
than that of any one. Noise departs in a new way each time, and keeps its own verdict.
"""

from __future__ import annotations

import numpy as np

from skecg.arrays import Floats32

# The constants were chosen out of fold on MIT-BIH and SVDB, whose scores depend little on them.
#: Beats that are less likely than this to be ventricular are left as they are.
_LEAST_PROBABILITY = 0.003
#: At this distance between two departures, one beat counts 1/e in the verdict of the other.
_ALIKE = 0.08
#: The share of a beat's log odds that comes from the joint verdict.
_JOINT_SHARE = 0.7
#: A beat's own weight in that verdict, which decides when no other is like it.
_OWN_WEIGHT = 0.3
#: The time grows with the number of voters, so beyond this many only a sample votes.
_MOST_VOTERS = 384
#: Probabilities are kept this far from 0 and 1, so that no beat outvotes all the others.
_DOUBT = 1e-3


def pool_verdicts(probabilities: Floats32, departures: Floats32, column: int) -> Floats32:
    """Return probabilities (n_beats, n_classes) in which like beats agree more about one class.

    ``departures`` has a row for each beat: its samples less those of the dominant beat.
    """
    suspects = np.flatnonzero(probabilities[:, column] > _LEAST_PROBABILITY)
    if len(suspects) < 2:
        return probabilities
    own = probabilities[suspects]
    log_odds = np.log((own[:, column] + _DOUBT) / (1 - own[:, column] + _DOUBT))

    n_voters = min(len(suspects), _MOST_VOTERS)
    voters = np.arange(n_voters) * len(suspects) // n_voters
    weights = _likeness(departures[suspects], departures[suspects[voters]])
    weights[voters, np.arange(n_voters)] = 0
    own_weight = _OWN_WEIGHT * n_voters / len(suspects)
    votes = weights @ log_odds[voters] + own_weight * log_odds
    joint = votes / (weights.sum(axis=1) + own_weight)
    pooled = 1 / (1 + np.exp(-log_odds - _JOINT_SHARE * (joint - log_odds)))

    # The other classes share what is left as they did before.
    own[:, column] = 0
    own *= ((1 - pooled) / (own.sum(axis=1) + 1e-30))[:, None]
    own[:, column] = pooled
    result = probabilities.copy()
    result[suspects] = own
    return result


def _likeness(rows: Floats32, others: Floats32) -> Floats32:
    """Return a matrix that is 1 for equal rows, and falls to 0 as their shape or size differs."""
    energies = [np.einsum("ij,ij->i", x, x) + np.float32(1e-9) for x in (rows, others)]
    closeness = (rows @ others.T) / np.add.outer(*energies)  # 1/2 less half of the distance
    closeness -= np.float32(0.5)
    closeness *= np.float32(2 / _ALIKE)
    return np.exp(closeness, out=closeness)
