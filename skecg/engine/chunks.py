"""Cut a recording into overlapping chunks of clean leads, and join the beats found in them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.engine import beats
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


def read_chunk(
    recording: Recording, chunk: Chunk, leads: Sequence[int]
) -> tuple[Iterator[list[Lead]], NDArray[np.intp]]:
    """Return the usable leads of each stretch between long gaps, and the chunk's gaps."""
    fs, overlap = recording.fs, round(OVERLAP_S * recording.fs)
    first = max(chunk.start - overlap, 0)
    samples = recording.read(first, min(chunk.stop + overlap, recording.n_times), leads)
    faulty = [faults.find_faults(x, fs) for x in samples]
    gaps = faults.runs(faulty[0] if len(faulty) == 1 else np.logical_and.reduce(faulty))
    lengths = gaps[:, 1] - gaps[:, 0]
    # Short gaps are bridged, so that the beats beside them keep their context.
    edges = [0, *gaps[lengths >= faults.BLOCK_S * fs].ravel().tolist(), samples.shape[1]]

    def stretches() -> Iterator[list[Lead]]:
        for a, b in zip(edges[::2], edges[1::2], strict=True):
            usable = [
                prepare_lead(
                    x[a:b], fs, start=first + a, faulty=bad[a:b], r_peaks=recording.r_peaks
                )
                for x, bad in zip(samples, faulty, strict=True)
                if b - a - np.count_nonzero(bad[a:b]) >= SHORTEST_S * fs
            ]
            if usable:
                yield usable

    own = np.clip(gaps[lengths > faults.BRIEF_S * fs] + first, chunk.start, chunk.stop)
    return stretches(), own[own[:, 1] > own[:, 0]]


def join_chunks(parts: Sequence[Points], chunks: Sequence[Chunk], fs: float) -> Points:
    """Join neighbouring chunks' beats, with none lost or doubled.

    Two chunks may place one beat a sample apart, on either side of their border. So the cut is
    made nearby, in the middle of the longest stretch in which neither has a beat.
    """
    if len(parts) == 1:
        return parts[0]
    times = [beats.anchors(part) for part in parts]
    cuts, reach = [-np.inf], _SEAM_S * fs
    for chunk, pair in zip(chunks[1:], pairwise(times), strict=True):
        near = np.clip(np.concatenate(pair) - chunk.start, -reach, reach)
        near = np.unique([-reach, *near, reach])
        widest = np.diff(near).argmax()
        cuts.append(chunk.start + near[widest : widest + 2].mean())
    spans = pairwise([*cuts, np.inf])
    return beats.concatenate(
        [
            beats.select(part, (t >= a) & (t < b))
            for part, t, (a, b) in zip(parts, times, spans, strict=True)
        ]
    )


def join_gaps(parts: Sequence[NDArray[np.intp]]) -> NDArray[np.intp]:
    """Merge the gaps that a border between chunks cut in two."""
    if len(parts) == 1:
        return parts[0]
    edges, counts = np.unique(np.concatenate(parts), return_counts=True)
    return edges[counts == 1].reshape(-1, 2)
