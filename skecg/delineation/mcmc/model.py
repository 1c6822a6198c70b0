"""Bodisco's beat model: half cosines between knots. Times are samples from the previous R peak."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices

#: What a knot's three priors are on: its time, and the duration and rise of the next segment.
POSITION, DURATION, RISE = range(3)

#: The shapes of a segment. The paper has the half cosine, and a line between waves. The last two
#: are our addition: a squared half cosine, which starts or ends more gently, as a QRS does.
COSINE, LINE, EASE_IN, EASE_OUT = range(4)

#: The nine knots that the paper's model has for each RR interval, ending at the next R peak.
PAPER_CYCLE = (
    "s_peak",
    "qrs_off",
    "t_peak",
    "t_off",
    "p_on",
    "p_peak",
    "qrs_on",
    "q_peak",
    "r_peak",
)
_PAPER_DIRECTIONS = (-1, 1, 1, 0, 0, 1, -1, -1, 1)
_PAPER_BASELINE = ("t_off", "p_on", "qrs_on")
_LEAST_RISE = 1e-3  # QRS heights; chosen, so that a chain starts inside its constraints


class Knots(NamedTuple):
    """The form of a model, and the values that its chain starts from.

    Attributes
    ----------
    names : tuple of str
        The role of each knot, from one R peak to another.
    times, levels : ndarray of shape (n_knots,)
        The first and last times are fixed. Levels include the DC offset.
    shapes : ndarray of int of shape (n_knots - 1,)
        Each segment's: COSINE, LINE, EASE_IN or EASE_OUT.
    directions : ndarray of shape (n_knots - 1,)
        1 where a segment must rise, -1 where it must fall, else 0.
    tied : ndarray of bool of shape (n_knots,)
        Knots whose level is the DC offset.
    priors : ndarray of shape (n_knots, 3, 3)
        For POSITION, DURATION and RISE: a centre, and the inverse widths below and above it.
        Zeros give a uniform prior.
    """

    names: tuple[str, ...]
    times: Floats
    levels: Floats
    shapes: Indices
    directions: Floats
    tied: NDArray[np.bool_]
    priors: Floats


def mean_curve(t: Floats, times: Floats, levels: Floats, shapes: Indices) -> Floats:
    """Return the model's mean, DC offset included: the paper's table 1, written by its knots."""
    k = np.clip(np.searchsorted(times, t, side="right") - 1, 0, len(times) - 2)
    fraction = (t - times[k]) / (times[k + 1] - times[k])
    cosine = (1 - np.cos(np.pi * fraction)) / 2
    profiles = {COSINE: cosine, LINE: fraction, EASE_IN: cosine**2, EASE_OUT: 1 - (1 - cosine) ** 2}
    profile = np.select([shapes[k] == shape for shape in profiles], list(profiles.values()))
    return levels[k] + (levels[k + 1] - levels[k]) * profile


def paper_knots(times: Floats, levels: Floats) -> Knots:
    """Return the paper's model, given both ends and δ1 to δ17, with levels made admissible."""
    names = ("r_peak", *PAPER_CYCLE, *PAPER_CYCLE)
    tied = np.isin(names, _PAPER_BASELINE)
    directions = np.tile(np.array(_PAPER_DIRECTIONS, dtype=float), 2)
    offset = np.median(levels[tied])
    heights = np.where(tied, 0, levels - offset)
    for k, name in enumerate(names):
        if name in ("p_peak", "q_peak"):
            sign = directions[k - 1]
            heights[k] = sign * max(sign * heights[k], _LEAST_RISE)
    heights[0] = max(heights[0], abs(heights[1]) + _LEAST_RISE)  # α1 and β are positive
    return Knots(
        names,
        times,
        offset + admissible(heights, directions),
        np.where(tied[:-1] & tied[1:], LINE, COSINE),
        directions,
        tied,
        np.zeros((len(names), 3, 3)),
    )


def admissible(levels: Floats, directions: Floats) -> Floats:
    """Move levels just far enough for each segment to go in its direction."""
    moved = levels.copy()
    for k, direction in enumerate(directions):
        if direction and direction * (moved[k + 1] - moved[k]) <= 0:
            moved[k + 1] = moved[k] + direction * _LEAST_RISE
    return moved


def join(before: Knots, after: Knots) -> Knots:
    """Join two RR intervals at the R peak that they share."""
    shift = before.times[-1]
    priors = np.concatenate([before.priors[:-1], after.priors])
    priors[len(before.times) - 1 :, POSITION, 0] += shift
    directions = np.concatenate([before.directions, after.directions])
    return Knots(
        before.names[:-1] + after.names,
        np.concatenate([before.times[:-1], after.times + shift]),
        admissible(np.concatenate([before.levels[:-1], after.levels]), directions),
        np.concatenate([before.shapes, after.shapes]),
        directions,
        np.concatenate([before.tied[:-1], after.tied]),
        priors,
    )
