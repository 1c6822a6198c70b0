"""Annotated leads, as a method's ``_learn`` sees them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from skecg.engine import beats, chunks
from skecg.fiducials import POINTS, FiducialTable, Points
from skecg.preprocessing import WORKING_FS, Lead
from skecg.recording import Recording

#: The parts of a beat. Each of the nine marks below starts the next one.
STATES = ("tp", "p_rise", "p_fall", "pq", "qrs_rise", "qrs_fall", "st", "t_rise", "t_fall")
MARKS = tuple(point for point in POINTS if point not in ("q_peak", "s_peak"))
TP, P_RISE, P_FALL, PQ, QRS_RISE, QRS_FALL, ST, T_RISE, T_FALL = range(9)

_WAVE_BITS = tuple(0b11 << first for first in (P_RISE, QRS_RISE, T_RISE))
_ANY = 2 ** len(STATES) - 1
_RIM = 12  # samples beside a marked stretch that at least are not its outermost wave


@dataclass
class Example:
    """A clean lead with its annotations.

    Attributes
    ----------
    lead : Lead
        Marked beats and some seconds around them.
    points : dict of str to ndarray
        The eleven points as positions in ``lead.signal``, one row a beat, NaN where unmarked.
        A wave whose peak is unmarked is absent. A boundary alone may simply have been left out.
    marked : ndarray of shape (n, 2) or None
        Stretches in which every wave is marked. If None, unmarked beats may lie anywhere.
    recording : int
        Position in ``X``. The leads of one recording share it.
    """

    lead: Lead
    points: Points
    marked: NDArray[np.float64] | None
    recording: int

    def allowed_states(self) -> NDArray[np.uint16]:
        """Return for each sample the states that the marks allow, as bits; 0 where unknown.

        Mostly one bit is set. Where a T onset is unmarked, say, ST and T rise both are.
        """
        allowed = np.zeros(len(self.lead.signal), dtype=np.uint16)
        times = np.array([self.points[mark] for mark in MARKS]).T
        rows, kinds = np.nonzero(np.isfinite(times))
        if not len(rows):
            return allowed
        at = np.clip(np.ceil(times[rows, kinds]), 0, len(allowed)).astype(int)
        marks = list(zip(at.tolist(), kinds.tolist(), rows.tolist(), strict=True))
        for time, kind, _ in marks:
            if kind % 3 != 1:
                side = slice(time, time + _RIM) if kind % 3 else slice(max(time - _RIM, 0), time)
                allowed[side] = _ANY & ~_WAVE_BITS[kind // 3]
        for (start, first, row), (stop, second, next_row) in pairwise(marks):
            if row == next_row or self._nothing_between(start, stop):
                allowed[start:stop] = _states_between(first, second)
        allowed[self.lead.hidden] = 0
        return allowed

    def _nothing_between(self, start: int, stop: int) -> bool:
        """Tell whether the stretch between two beats is known to hold no other."""
        if self.marked is not None:
            return bool(((self.marked[:, 0] <= start + 1) & (stop - 1 <= self.marked[:, 1])).any())
        if stop - start > 1.5 * WORKING_FS:
            return False
        reach = int(0.6 * WORKING_FS)
        first = max(start - reach, 0)
        x = self.lead.signal[first : stop + reach]
        slope = np.abs(x[4:] - x[:-4])
        between = slope[start - first : max(stop - first - 4, 0)]
        return stop - start < 0.4 * WORKING_FS or between.max(initial=0) < 0.4 * slope.max()


def _states_between(first: int, second: int) -> int:
    """Return the bits of the states that can lie between two successive marks."""
    steps = (second - first - 1) % len(MARKS) + 1
    bits = sum(1 << (first + 1 + k) % len(STATES) for k in range(steps))
    for wave, wave_bits in enumerate(_WAVE_BITS):
        if wave not in (first // 3, second // 3):  # unmarked altogether, so absent
            bits &= ~wave_bits
    if first // 3 != 0:
        bits &= ~(1 << PQ)
    if first // 3 == 0 and second // 3 != 2:
        bits &= ~(1 << ST)
    return bits


def make_examples(
    recording: Recording, table: FiducialTable, leads: Sequence[int], index: int, speed: float = 1.0
) -> Iterator[Example]:
    """Yield the marked stretches of some leads of one recording."""
    points = _checked_points(recording, table, index)
    times = beats.anchors(points)
    if not len(times):
        return
    last = min(int(times.max()) + 1, recording.n_times)
    for chunk in chunks.plan_chunks(int(times.min()), last, recording.fs / speed):
        if not ((times >= chunk.start) & (times < chunk.stop)).any():
            continue
        for stretch in chunks.read_chunk(recording, chunk, leads, speed, trust=True).stretches:
            for lead in stretch:
                start = max(chunk.start, lead.start)
                stop = min(chunk.stop, lead.start + len(lead.native))
                own = beats.select(points, (times >= start) & (times < stop))
                for name, values in own.items():
                    values = lead.from_native(values)
                    own[name] = np.where(
                        (values >= 0) & (values <= len(lead.signal) - 1), values, np.nan
                    )
                if len(own["r_peak"]):
                    marked = None if table.marked is None else lead.from_native(table.marked)
                    for a, b in np.ceil(lead.from_native(table.gaps)).clip(0).astype(int):
                        lead.hidden[a:b] = True  # the annotator could not read it either
                    yield Example(lead, own, marked, index)


def _checked_points(recording: Recording, table: FiducialTable, index: int) -> Points:
    """Return the annotated beats in time order, or say why they cannot be this recording's."""
    name = recording.name or f"X[{index}]"
    if (table.recording is not None or "fs" in table.attrs) and not np.isclose(
        table.fs, recording.fs
    ):
        raise ValueError(
            f"The annotations of {name} count samples at {table.fs:g} Hz, but its signal is at "
            f"{recording.fs:g} Hz. Give both the same rate."
        )
    points = table.to_points()
    matrix = np.array(list(points.values()))
    if (matrix < 0).any() or (matrix > recording.n_times).any():
        raise ValueError(
            f"The annotations of {name} lie outside its {recording.n_times} samples. They must "
            "be sample indices of that recording, and y must be in the order of X."
        )
    times = beats.anchors(points)
    if table.marked is not None:  # beats outside were not reviewed, and may be a model's guesses
        starts, stops = np.sort(table.marked, axis=0).T
        times[starts.searchsorted(times, "right") <= stops.searchsorted(times, "right")] = np.nan
    return beats.select(points, np.argsort(times, kind="stable")[: np.isfinite(times).sum()])
