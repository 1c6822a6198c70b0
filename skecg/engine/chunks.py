"""Cut a recording into overlapping chunks of clean leads, and join the beats found in them."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skecg.engine import beats
from skecg.engine.cleaning import Reading, clean
from skecg.fiducials import Points
from skecg.recording import Recording

CHUNK_S = 300.0
OVERLAP_S = 10.0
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
    recording: Recording,
    chunk: Chunk,
    leads: Sequence[int],
    speed: float = 1.0,
    trust: bool = False,
) -> Reading:
    """Read and clean a chunk, and the signal beside it.

    With ``trust``, or where the recording comes with its beats, noise is not made a gap: a person
    has said that it can be read.
    """
    overlap = round(OVERLAP_S * recording.fs / speed)
    first = max(chunk.start - overlap, 0)
    samples = recording.read(first, min(chunk.stop + overlap, recording.n_times), leads)
    return clean(samples, first, recording.fs, speed, recording.r_peaks, trust)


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
