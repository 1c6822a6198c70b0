"""Leads with the states that their marks allow on each track."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats32, Indices, Labels
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.states import (
    ANY_ATRIAL,
    ANY_P,
    ANY_VENTRICULAR,
    VENTRICULAR_STATE,
    bits,
)
from skecg.engine.examples import (
    P_FALL,
    P_RISE,
    PQ,
    QRS_FALL,
    QRS_RISE,
    ST,
    STATES,
    T_FALL,
    T_RISE,
    TP,
    Example,
)
from skecg.points import WAVES
from skecg.preprocessing.faults import runs

#: The part of a sample that the marks do not place in one of the nine parts of a beat.
UNKNOWN = len(STATES)

_HALF_P = 25  # samples at 250 Hz; how far from its peak an unmarked end of a P wave may lie
_RIM = 12  # samples beside a P wave in which no other can begin or end
_SHORTEST_LOOP = 3  # beats


@dataclass
class Lesson:
    """Clean leads at 250 Hz, of shape (n_leads, n_times), that share one set of labels."""

    leads: Floats32
    allowed: Labels
    variety: float = 1.0  # scales how often another rhythm is made of these beats
    # Of the crops that keep their rhythm, the share that is not varied at all. A varied wave no
    # longer ends quite where its mark says, but a few unvaried patients are learned by heart.
    plain_share: float = 0.0
    blend_share: float = 0.0  # of the varied crops, which are blended with another lesson's beats
    convention: str = ""  # names the way of marking; only lessons that share it are blended

    @cached_property
    def known(self) -> NDArray[np.int32]:
        """The samples that have a label."""
        return np.flatnonzero(self.allowed).astype(np.int32)

    @cached_property
    def parts(self) -> NDArray[np.int8]:
        """Which of the nine parts of a beat each sample most likely belongs to."""
        parts = _PART_OF_LABEL[self.allowed]
        for start, stop in runs(parts == TP):
            if start and stop < len(parts) and parts[start - 1] == P_FALL:
                parts[start:stop] = PQ if parts[stop] == QRS_RISE else TP
        return parts

    @cached_property
    def loop(self) -> slice | None:
        """The longest stretch of whole, fully marked beats, which can be laid end to end."""
        onsets = qrs_onsets(self.parts)
        spans = onsets.searchsorted(runs(self.parts != UNKNOWN)).reshape(-1, 2)
        first, stop = spans[np.diff(spans).argmax()] if len(spans) else (0, 0)
        return slice(onsets[first], onsets[stop - 1]) if stop - first > _SHORTEST_LOOP else None


def qrs_onsets(parts: NDArray[np.int8]) -> Indices:
    """Return the first sample of each QRS."""
    is_qrs = (parts == QRS_RISE) | (parts == QRS_FALL)
    return np.flatnonzero(is_qrs[1:] & ~is_qrs[:-1]) + 1


def _part_of(label: int) -> int:
    """Return the part of a beat that a label points to. In doubt, a wave wins over a segment."""
    if not 0 < (label & ANY_VENTRICULAR).bit_count() <= 3:
        return UNKNOWN
    for part in (QRS_RISE, QRS_FALL, T_RISE, T_FALL):
        if label & bits(VENTRICULAR_STATE[part]):
            return part
    if label & ANY_P and (label & ANY_ATRIAL).bit_count() <= 2:
        return P_RISE if label & bits(states.P_RISE) else P_FALL
    return TP if label & bits(states.REST) else ST


_PART_OF_LABEL = np.array([_part_of(label) for label in range(2 ** len(states.TRACK_STATES))], "i1")
_VENTRICULAR_LABEL = np.array(
    [
        bits(*(state for part, state in enumerate(VENTRICULAR_STATE) if label >> part & 1))
        for label in range(2 ** len(STATES))
    ],
    dtype=np.uint16,
)


def lessons_from(examples: Iterable[Example]) -> list[Lesson]:
    """Return one lesson for each stretch of each recording, with all of its leads."""
    together = defaultdict(list)
    for example in examples:
        together[example.recording, example.lead.start, len(example.lead.signal)].append(example)
    lessons = [
        Lesson(np.array([e.lead.signal for e in same], dtype=np.float32), labels_of(same[0]))
        for same in together.values()
    ]
    return [lesson for lesson in lessons if lesson.allowed.any()]


def labels_of(example: Example) -> Labels:
    """Return the states that an example's marks allow on both tracks."""
    # A state begins at the sample nearest to its mark. The next one would be late on average.
    example = replace(example, points={k: np.rint(v) for k, v in example.points.items()})
    # The ventricles are labelled as if no P wave were marked, since one may lie on a T wave.
    no_p = dict.fromkeys(WAVES["p"], np.full(len(example.points["r_peak"]), np.nan))
    allowed = _VENTRICULAR_LABEL[replace(example, points=example.points | no_p).allowed_states()]
    with_p = _VENTRICULAR_LABEL[example.allowed_states()]
    vague = _PART_OF_LABEL[allowed] == UNKNOWN
    allowed[vague] = with_p[vague]
    allowed |= _atrial_labels(example, reviewed=_PART_OF_LABEL[allowed] != UNKNOWN)
    allowed[example.lead.hidden] = 0
    return allowed


def _atrial_labels(example: Example, reviewed: NDArray[np.bool_]) -> Labels:
    """Label the P waves. Between two beats without one, the atria may rest or fibrillate."""
    allowed = np.where(reviewed, bits(states.NO_P, states.F_WAVE), 0).astype(np.uint16)
    waves = np.array([example.points[point] for point in WAVES["p"]])
    waves = waves[:, np.isfinite(waves[1])]
    r_peaks = example.points["r_peak"]
    for start, stop in pairwise([0, *r_peaks[np.isfinite(r_peaks)].astype(int), len(allowed)]):
        if ((waves[1] >= start) & (waves[1] < stop)).any():
            allowed[start:stop] &= np.uint16(bits(states.NO_P))
    for on, peak, off in waves.T:
        first = max(int(on if np.isfinite(on) else peak - _HALF_P), 0)
        last = int(off if np.isfinite(off) else peak + _HALF_P)
        allowed[max(first - _RIM, 0) : last + _RIM] = bits(states.NO_P)
        allowed[first : int(peak)] = bits(states.P_RISE) | bits(states.NO_P) * int(np.isnan(on))
        allowed[int(peak) : last] = bits(states.P_FALL) | bits(states.NO_P) * int(np.isnan(off))
    return allowed
