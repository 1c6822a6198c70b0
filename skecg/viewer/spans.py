"""Sets of samples, as sorted lists of stretches ``[start, stop)``."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Mask
from skecg.points import touches


class Span(NamedTuple):
    """The samples ``[start, stop)``."""

    start: int
    stop: int


def merge(spans: Iterable[Span]) -> list[Span]:
    """Sort stretches, and join those that touch or overlap."""
    merged: list[Span] = []
    for span in sorted(spans):
        if merged and span.start <= merged[-1].stop:
            merged[-1] = Span(merged[-1].start, max(merged[-1].stop, span.stop))
        elif span.start < span.stop:
            merged.append(span)
    return merged


def subtract(spans: Iterable[Span], hole: Span) -> list[Span]:
    """Return what is left of some stretches without another."""
    pieces = []
    for start, stop in spans:
        pieces += [Span(start, min(stop, hole.start)), Span(max(start, hole.stop), stop)]
    return [piece for piece in pieces if piece.start < piece.stop]


def covers(spans: Sequence[Span], times: Floats) -> Mask:
    """Flag the times that lie in any of the stretches."""
    return touches(np.array(spans, dtype=np.int64).reshape(-1, 2), times, times)
