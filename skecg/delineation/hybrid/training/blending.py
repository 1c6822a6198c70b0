"""Make a new patient out of two, by adding their beats mark upon mark.

A network learns a few hundred patients by heart, and with them the whims of whoever marked each.
If one patient's beats are warped until their marks fall on another's, those marks also hold for
the sum of the two, which is a shape that the network has not seen.
"""

from collections import Counter
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices, Signal
from skecg.delineation.hybrid.training.lessons import UNKNOWN, Lesson, qrs_onsets
from skecg.delineation.hybrid.training.strip import Strip

_FEWEST_BEATS = 3


class Pattern(NamedTuple):
    """What two beats must have in common for their marks to be laid on each other."""

    convention: str
    parts: tuple[int, ...]  # in their order, from one QRS onset to the next
    states: int  # the bits of all the states that its labels allow


class Cycles(NamedTuple):
    """The longest run of a lesson's beats that have its commonest pattern."""

    pattern: Pattern
    edges: Indices  # the first sample of each part of each beat, and the sample after the last


def cycles_of(lesson: Lesson) -> Cycles | None:
    """Return the beats that can be blended, or None if too few in a row are marked alike."""
    if lesson.loop is None:
        return None
    changes = np.flatnonzero(np.diff(lesson.parts)) + 1
    firsts = changes.searchsorted(qrs_onsets(lesson.parts))
    patterns = [
        Pattern(
            lesson.convention,
            tuple(lesson.parts[changes[first:stop]].tolist()),
            int(np.bitwise_or.reduce(lesson.allowed[changes[first] : changes[stop]])),
        )
        for first, stop in pairwise(firsts)
    ]
    [(usual, _)] = Counter(p for p in patterns if UNKNOWN not in p.parts).most_common(1)
    rows = groupby(range(len(patterns)), patterns.__getitem__)
    beats = max((list(row) for pattern, row in rows if pattern == usual), key=len)
    if len(beats) < _FEWEST_BEATS:
        return None
    return Cycles(usual, changes[firsts[beats[0]] : firsts[beats[-1] + 1] + 1])


def blend(own: Strip, own_edges: Indices, other: Signal, edges: Indices, share: float) -> Floats:
    """Add, in place, a share of another patient's beats to a strip of beats of the same pattern.

    Both signals hold just the beats between their edges, and end at the level at which they begin.
    Returns by how much to lengthen each sample, so that the durations are blended too.
    """
    lengths = np.resize(np.diff(edges), len(own_edges) - 1)  # its beats repeat as often as needed
    at = np.interp(np.arange(len(own.x)), own_edges - own_edges[0], np.cumsum([0, *lengths]))
    warped = np.interp(at % len(other), np.arange(len(other)), other)
    if np.cov(own.x, warped)[0, 1] < 0:  # the waves would cancel, and leave marks on nothing
        warped = -warped
    own.x += share * (warped - own.x)
    return np.repeat((lengths / np.diff(own_edges)) ** share, np.diff(own_edges))
