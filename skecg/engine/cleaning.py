"""Divide raw samples into gaps, each with its cause, and the clean leads between them."""

from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices, Mask
from skecg.engine.gaps import Gap
from skecg.preprocessing import Lead, faults, prepare_lead, readability

SHORTEST_S = 0.4  # less cannot hold a QRS and the trace beside it
# Why a sample is unusable. Where leads differ the later cause is named, as it says more.
_CAUSES = ("", "fault", "flat", "noise", "fibrillation")
_FAULT, _FIBRILLATION = _CAUSES.index("fault"), _CAUSES.index("fibrillation")


class Reading(NamedTuple):
    """Some samples of a recording, made ready for a method."""

    stretches: list[list[Lead]]  # the usable leads of each stretch between long gaps
    gaps: list[Gap]  # where no lead is usable
    samples: Floats  # raw, of shape (n_leads, n_times)


def clean(
    samples: Floats,
    first: int,
    fs: float,
    speed: float = 1.0,
    r_peaks: Indices | None = None,
    trust: bool = False,
) -> Reading:
    """Clean the samples that begin at index ``first`` of a recording.

    Time is stretched by ``speed``, to that of a human heart. Noise and fibrillation become gaps,
    unless the beats are given or ``trust`` is set.
    """
    human_fs = fs / speed

    def prepare(faulty: Mask) -> list[dict[int, Lead]]:
        stretches = [
            {
                row: prepare_lead(
                    x[a:b], fs, start=first + a, faulty=bad[a:b], r_peaks=r_peaks, speed=speed
                )
                for row, (x, bad) in enumerate(zip(samples, faulty, strict=True))
                if b - a - np.count_nonzero(bad[a:b]) >= SHORTEST_S * human_fs
            }
            for a, b in _between_long_gaps(faulty, human_fs)
        ]
        return [stretch for stretch in stretches if stretch]

    faulty = np.array([faults.find_faults(x, human_fs) for x in samples])
    stretches, causes = prepare(faulty), faulty.astype(np.int8)
    found = _unreadable(stretches) if r_peaks is None and not trust else []
    if unreadable := [(row, gap) for row, gap in found if gap.cause != "pause"]:
        _add_causes(causes, unreadable, first)
        # Clean again, since the noise has bent the filters and the gain of the beats beside it.
        stretches = prepare(causes > 0)
    for (row, gap), leads in product(found, stretches):
        if gap.cause == "pause" and row in leads:
            start, stop = leads[row].from_native(np.array([gap.start, gap.stop])).astype(int)
            if 0 <= start < len(leads[row].signal):
                leads[row] = readability.hold_gain(leads[row], start, stop)
    gaps = _gaps(causes, samples, first, human_fs) if np.count_nonzero(causes) else []
    return Reading([list(stretch.values()) for stretch in stretches], gaps, samples)


def _between_long_gaps(faulty: Mask, fs: float) -> list[tuple[int, int]]:
    """Return the stretches to delineate. Short gaps stay inside, so beats keep their context."""
    spans = faults.runs(np.logical_and.reduce(faulty)).tolist() if np.count_nonzero(faulty) else []
    long = [edge for a, b in spans if b - a >= faults.BLOCK_S * fs for edge in (a, b)]
    edges = [0, *long, faulty.shape[1]]
    return list(zip(edges[::2], edges[1::2], strict=True))


def _unreadable(stretches: list[dict[int, Lead]]) -> list[tuple[int, Gap]]:
    """Return the row of a lead, and what cannot be read in it, in the recording's samples."""
    found = []
    for row, lead in (item for stretch in stretches for item in stretch.items()):
        for span in readability.find_unreadable(lead):
            stop = len(lead.native) if span.stop == len(lead.signal) else span.stop * lead.step
            start = lead.start + round(span.start * lead.step)
            found.append((row, Gap(start, lead.start + round(stop), span.cause)))
    return found


def _add_causes(causes: NDArray[np.int8], unreadable: list[tuple[int, Gap]], first: int) -> None:
    for row, gap in unreadable:
        inside = causes[row, gap.start - first : gap.stop - first]
        inside[inside != _FAULT] = _CAUSES.index(gap.cause)
    if len(causes) > 1:  # it is the heart that fibrillates, and not a lead
        voters = np.count_nonzero(causes != _FAULT, axis=0)
        votes = np.count_nonzero(causes == _FIBRILLATION, axis=0)
        causes[:, 2 * votes > voters] = _FIBRILLATION


def _gaps(causes: NDArray[np.int8], samples: Floats, first: int, fs: float) -> list[Gap]:
    """Return the stretches in which no lead is usable, divided where their cause changes."""
    gaps, named = [], causes.max(axis=0)
    for start, stop in faults.runs(causes.min(axis=0) > 0).tolist():
        if stop - start <= faults.BRIEF_S * fs:
            continue
        changes = start + 1 + np.flatnonzero(np.diff(named[start:stop]))
        for a, b in pairwise([start, *changes.tolist(), stop]):
            cause = faults.cause_of(samples[:, a:b]) if named[a] == _FAULT else _CAUSES[named[a]]
            gaps.append(Gap(first + a, first + b, cause))
    return gaps
