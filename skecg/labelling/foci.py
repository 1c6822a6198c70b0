"""Let the beats of one ventricular focus decide together.

A focus fires again and again, and its beats all depart from the dominant beat in the same way.
Some come with a clear pause or a hidden P wave and some do not, so their joint verdict is better
than that of any one. Noise departs in a new way each time, and keeps its own verdict.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Indices
from skecg.labelling.templates import dot
from skecg.preprocessing.jit import ALLOCATING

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
    [suspects] = (probabilities[:, column] > _LEAST_PROBABILITY).nonzero()
    if len(suspects) < 2:
        return probabilities
    n_voters = min(len(suspects), _MOST_VOTERS)
    voters = np.arange(n_voters) * len(suspects) // n_voters
    rows = departures.take(suspects, axis=0)
    weights = rows @ rows.take(voters, axis=0).T
    _to_exponents(weights, rows, voters)
    return _vote(probabilities, column, suspects, voters, np.exp(weights, out=weights))


@njit(**ALLOCATING)
def _to_exponents(products: Floats32, rows: Floats32, voters: Indices) -> None:
    """Turn the rows' products with the voters' into log weights, which are 0 for equal rows."""
    voter_energies = np.empty(len(voters), np.float32)
    for j, voter in enumerate(voters):
        voter_energies[j] = dot(rows[voter], rows[voter]) + 2e-9
    for k in range(len(rows)):
        energy, row = dot(rows[k], rows[k]), products[k]
        for j in range(len(row)):
            distance = np.float32(1) - np.float32(2) * row[j] / (energy + voter_energies[j])
            row[j] = distance * np.float32(-1 / _ALIKE)
    for j, voter in enumerate(voters):
        products[voter, j] = -np.inf  # a beat's own vote has a weight of its own


@njit(**ALLOCATING)
def _vote(
    probabilities: Floats32, column: int, suspects: Indices, voters: Indices, weights: Floats32
) -> Floats32:
    log_odds, votes = np.empty(len(suspects)), np.empty(len(voters), np.float32)
    for k, beat in enumerate(suspects):
        chance = probabilities[beat, column]
        log_odds[k] = math.log((chance + _DOUBT) / (1 - chance + _DOUBT))
    for j, voter in enumerate(voters):
        votes[j] = log_odds[voter]
    result, ones = probabilities.copy(), np.ones(len(voters), np.float32)
    own_weight = _OWN_WEIGHT * len(voters) / len(suspects)
    for k, beat in enumerate(suspects):
        total = dot(weights[k], votes) + own_weight * log_odds[k]
        joint = total / (dot(weights[k], ones) + own_weight)
        pooled = 1 / (1 + math.exp(-log_odds[k] - _JOINT_SHARE * (joint - log_odds[k])))
        # The other classes share what is left as they did before.
        row, others = result[beat], 1e-30
        for c in range(len(row)):
            others += 0.0 if c == column else row[c]
        for c in range(len(row)):
            row[c] = pooled if c == column else row[c] * (1 - pooled) / others
    return result
