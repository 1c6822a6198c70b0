"""Cut a recording into overlapping chunks of clean leads, and join the beats found in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.engine import beats
from skecg.engine.gaps import Gap, clip_gaps
from skecg.fiducials import Points
from skecg.preprocessing import Lead, faults, prepare_lead
from skecg.recording import Recording

CHUNK_S = 300.0
OVERLAP_S = 10.0
SHORTEST_S = 0.4  # less cannot hold a QRS and the trace beside it
_SEAM_S = 2.0


class Chunk(NamedTuple):
    """The samples ``[start, stop)`` that a chunk answers for. It also reads some beyond them."""

    start: int
    stop: int


def plan_chunks(start: int, stop: int, fs: float) -> list[Chunk]:
    """Divide a stretch evenly. The plan depends on nothing else, so neither do the results."""
    count = max(1, round((stop - start) / (CHUNK_S * fs)))
    edges = [start + k * (stop - start) // count for k in range(count + 1)]
    return [Chunk(a, b) for a, b in pairwise(edges)]


class Reading(NamedTuple):
    """A chunk and the signal beside it."""

    stretches: Iterator[list[Lead]]  # the usable leads of each stretch between long gaps
    gaps: list[Gap]  # of the chunk itself, where no lead has usable samples
    samples: Floats  # raw, of shape (n_leads, n_times)


def read_chunk(
    recording: Recording, chunk: Chunk, leads: Sequence[int], speed: float = 1.0
) -> Reading:
    """Read and clean a chunk. Its time is stretched by ``speed``, to that of a human heart."""
    fs = recording.fs / speed
    overlap = round(OVERLAP_S * fs)
    first = max(chunk.start - overlap, 0)
    samples = recording.read(first, min(chunk.stop + overlap, recording.n_times), leads)
    faulty = [faults.find_faults(x, fs) for x in samples]
    spans = faults.runs(faulty[0] if len(faulty) == 1 else np.logical_and.reduce(faulty)).tolist()
    # Short gaps are bridged, so that the beats beside them keep their context.
    long = [edge for a, b in spans if b - a >= faults.BLOCK_S * fs for edge in (a, b)]
    edges = [0, *long, samples.shape[1]]

    def stretches() -> Iterator[list[Lead]]:
        for a, b in zip(edges[::2], edges[1::2], strict=True):
            usable = [
                prepare_lead(
                    x[a:b],
                    recording.fs,
                    start=first + a,
                    faulty=bad[a:b],
                    r_peaks=recording.r_peaks,
                    speed=speed,
                )
                for x, bad in zip(samples, faulty, strict=True)
                if b - a - np.count_nonzero(bad[a:b]) >= SHORTEST_S * fs
            ]
            if usable:
                yield usable

    gaps = [
        Gap(first + a, first + b, faults.cause_of(samples[:, a:b]))
        for a, b in spans
        if b - a > faults.BRIEF_S * fs
    ]
    return Reading(stretches(), clip_gaps(gaps, chunk.start, chunk.stop), samples)


def join_chunks(parts: Sequence[Points], chunks: Sequence[Chunk], fs: float) -> Points:
    """Join neighbouring chunks' beats, with none lost or doubled."""
    if len(parts) == 1:
        return parts[0]
    borders = zip(chunks[1:], pairwise(parts), strict=True)
    cuts = [find_seam(pair, chunk.start, _SEAM_S * fs) for chunk, pair in borders]
    kept = []
    for part, (a, b) in zip(parts, pairwise([-np.inf, *cuts, np.inf]), strict=True):
        kept.append(beats.select(part, slice(*np.searchsorted(beats.anchors(part), [a, b]))))
    return beats.concatenate(kept)


def find_seam(versions: Sequence[Points], border: float, reach: float) -> float:
    """Return where to pass from one version of the beats to another, within reach of a border.

    Two versions may place one beat a sample apart, or one may give a P wave a row of its own that
    the other gives to the next beat. So the seam is the middle of the longest stretch in which
    neither has a peak, and which does not part a P wave from its QRS.
    """
    p, r = (np.concatenate([v[name] for v in versions]) - border for name in ("p_peak", "r_peak"))
    near = (np.fmax(p, r) >= -reach) & (np.fmin(p, r) <= reach)
    p, r = p[near], r[near]
    peaks = np.concatenate([p, r])
    edges = np.unique([-reach, *peaks[np.abs(peaks) < reach], reach])
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
    parts_a_beat = ((p < middles[:, None]) & (middles[:, None] < r)).any(axis=1)
    # Where one beat's P wave precedes the R peak before it, only slivers may be left.
    return border + middles[np.where(parts_a_beat, widths / 10, widths).argmax()]
