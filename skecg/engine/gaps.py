"""The stretches of a recording that cannot be read, each with its cause."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skecg.engine import beats
from skecg.points import POINTS, Points


class Gap(NamedTuple):
    """The samples ``[start, stop)``: "missing", "flat", "noise" or "fibrillation"."""

    start: int
    stop: int
    cause: str


def clip_gaps(gaps: Iterable[Gap], start: int, stop: int) -> list[Gap]:
    """Return the parts of the gaps that lie in ``[start, stop)``."""
    clipped = (Gap(max(gap.start, start), min(gap.stop, stop), gap.cause) for gap in gaps)
    return [gap for gap in clipped if gap.stop > gap.start]


def join_gaps(parts: Iterable[Sequence[Gap]]) -> list[Gap]:
    """Sort gaps that do not overlap, and merge those that touch and have one cause."""
    joined: list[Gap] = []
    for gap in sorted(gap for part in parts for gap in part):
        if joined and joined[-1].stop == gap.start and joined[-1].cause == gap.cause:
            joined[-1] = joined[-1]._replace(stop=gap.stop)
        else:
            joined.append(gap)
    return joined


def outside_gaps(points: Points, gaps: Sequence[Gap], positions: Sequence[str] = ()) -> Points:
    """Remove the points that lie in some sorted gaps, and the ``positions`` named after them."""
    if not gaps:
        return points
    edges = np.array([(gap.start, gap.stop) for gap in gaps]).ravel()
    matrix = np.array([points[point] for point in POINTS])
    kept = beats.keep_seen(
        points, matrix, np.isfinite(matrix) & (edges.searchsorted(matrix, "right") % 2 == 0)
    )
    for name in set(positions) & set(kept):
        kept[name] = np.where(np.isnan(kept[beats.owner_of(name)]), np.nan, kept[name])
    return kept
