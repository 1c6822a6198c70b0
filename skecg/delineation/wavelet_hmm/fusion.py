"""Combine the levels' segmentations into one.

Section III of the paper excludes the levels whose wave has an implausible duration, and averages
the rest: that is ``"mean"``. The ``"weighted"`` rule is our addition. With equal weights, two kinds
of level report the usual beat and dilute the others. The finest sees little but noise in a P or T
wave, so the prior places its boundaries. The coarsest spans most of a QRS, so it finds about the
same width in every one.

Times are samples at 250 Hz. The constants were chosen on QTDB and LUDB.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices

RULES = ("weighted", "mean", "median")


class Edges(NamedTuple):
    """One wave's boundaries, each of shape (n_levels, n_beats), or (n_beats,) once fused."""

    on: Floats
    off: Floats


class Waves(NamedTuple):
    """The boundaries of each wave of some beats."""

    p: Edges
    qrs: Edges
    t: Edges


class Weighting(NamedTuple):
    """How the ``"weighted"`` rule treats one wave."""

    #: The say of levels 1 to 6. None is 0, so that any level can stand in for the others.
    level_weights: tuple[float, ...]
    #: A wavelet sees a wave from outside it. These fractions of its span are taken off each end.
    onset_blur: float
    offset_blur: float


P_WEIGHTING = Weighting((0.2, 0.7, 1.0, 0.8, 0.1, 0.02), onset_blur=0.0, offset_blur=0.2)
QRS_WEIGHTING = Weighting((0.3, 1.0, 0.7, 0.02, 0.01, 0.01), onset_blur=0.3, offset_blur=0.28)
T_WEIGHTING = Weighting((0.2, 0.5, 1.0, 1.0, 0.3, 0.05), onset_blur=0.1, offset_blur=0.1)

_AGREEMENT = 5.0  # samples; a level this far from another gets half of that one's support
# A QRS starts and ends too gently for the fine levels to see. Cardiologists mark its onset and
# offset so many times farther from its centre.
_QRS_ONSET_REACH, _QRS_OFFSET_REACH = 1.36, 1.18
_MOST_GROWTH = 4.0  # samples; the ends of a wide complex are no gentler
_SHORTEST_T = 10  # samples; the model cannot skip a wave, so an absent one shows as a sliver


def fuse_levels(
    waves: Waves, levels: Sequence[int], centres: Indices, p_limits: Floats, rule: str
) -> Waves:
    """Return one set of boundaries, NaN where no level has a plausible wave.

    ``centres`` are those of the QRS complexes, and ``p_limits`` bound the P wave's duration.
    """
    p = combine(drop_implausible(waves.p, *p_limits), levels, P_WEIGHTING, rule)
    t = combine(drop_implausible(waves.t, _SHORTEST_T, np.inf), levels, T_WEIGHTING, rule)
    qrs = combine(waves.qrs, levels, QRS_WEIGHTING, rule)
    if rule == "weighted":
        # The QRS grows into the segments beside it, and never into another wave.
        before = np.minimum((_QRS_ONSET_REACH - 1) * (centres - qrs.on), _MOST_GROWTH)
        after = np.minimum((_QRS_OFFSET_REACH - 1) * (qrs.off - centres), _MOST_GROWTH)
        on = np.fmax(qrs.on - before, np.minimum(p.off, qrs.on))
        off = np.fmin(qrs.off + after, np.maximum(t.on, qrs.off))
        qrs = Edges(on, off)
    return Waves(p, qrs, t)


def drop_implausible(edges: Edges, shortest: float, longest: float) -> Edges:
    """Blank each level's wave that is too short or too long: the paper's medical grounds."""
    duration = edges.off - edges.on
    plausible = (duration >= shortest) & (duration <= longest)
    return Edges(np.where(plausible, edges.on, np.nan), np.where(plausible, edges.off, np.nan))


def combine(edges: Edges, levels: Sequence[int], weighting: Weighting, rule: str) -> Edges:
    """Reduce one wave's boundaries over the levels that have them."""
    if rule != "weighted":
        return Edges(_average(edges.on, rule), _average(edges.off, rule))
    level = np.array(levels)[:, None]
    weights, span = np.array(weighting.level_weights)[level - 1], 2.0**level
    span = np.fmin(span, edges.off - edges.on)  # so that no wave is trimmed away
    return Edges(
        _mean_of_agreeing(edges.on + weighting.onset_blur * span, weights),
        _mean_of_agreeing(edges.off - weighting.offset_blur * span, weights),
    )


def _average(values: Floats, rule: str) -> Floats:
    any_finite = np.isfinite(values).any(axis=0)
    average = np.nanmean if rule == "mean" else np.nanmedian
    return np.where(any_finite, average(np.where(any_finite, values, 0), axis=0), np.nan)


def _mean_of_agreeing(values: Floats, weights: Floats) -> Floats:
    """Return a weighted mean in which a level also counts for more the more others are near it."""
    weights, values = weights * np.isfinite(values), np.nan_to_num(values)
    nearness = 1 / (1 + ((values[:, None] - values) / _AGREEMENT) ** 2)
    weights = weights * (nearness * weights).sum(axis=1)
    total = weights.sum(axis=0)
    return (weights * values).sum(axis=0) / np.where(total > 0, total, np.nan)
