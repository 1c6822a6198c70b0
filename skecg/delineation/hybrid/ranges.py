"""Ranges in which a cardiologist would mark each boundary, from the posterior's spread near it.

A boundary's error, divided by its spread, has much the same distribution in sharp and in vague
waves. Its quantiles, measured on patients that the network never saw, turn a spread into a range.
"""

from collections.abc import Iterable

import numpy as np

from skecg.arrays import Floats, Floats32
from skecg.delineation.hybrid.states import P_RISE, QRS_RISE, T_RISE
from skecg.fiducials import pair_nearest
from skecg.points import Points
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet.features import FRAME

BOUNDARIES = ("p_on", "p_off", "qrs_on", "qrs_off", "t_on", "t_off")
COLUMNS = tuple(f"{boundary}_{end}" for boundary in BOUNDARIES for end in ("low", "high"))
#: The probabilities at which the quantiles are stored.
LEVELS = np.linspace(0, 1, 201)
FEWEST_MARKS = 50  # of a boundary, to calibrate it

_RISE_OF = {"p": P_RISE, "qrs": QRS_RISE, "t": T_RISE}
_WINDOW = np.arange(-12, 14)  # frames around a boundary
_SAME_BOUNDARY = 0.15 * WORKING_FS  # samples; a mark farther off belongs to another wave


def spreads(points: Points, probabilities: Floats32, origin: float) -> Points:
    """Return each boundary's spread in samples: the area under ``q (1 - q)`` on its side.

    ``q`` is the wave's posterior over its highest. For a logistic edge that area is its scale.
    """
    found = {}
    for wave, rise in _RISE_OF.items():
        curve = probabilities[:, rise] + probabilities[:, rise + 1]
        on, off = ((points[f"{wave}_{end}"] - origin) / FRAME for end in ("on", "off"))
        middle = (np.fmin(on, off) + np.fmax(on, off)) / 2
        for name, at, limit in ((f"{wave}_on", on, np.minimum), (f"{wave}_off", off, np.maximum)):
            frames = np.nan_to_num(at).astype(int)[:, None] + _WINDOW
            frames = limit(frames, np.rint(np.nan_to_num(middle)).astype(int)[:, None])
            q = curve.take(frames, mode="clip").astype(float)
            highest = q.max(axis=1, initial=1e-6)
            area = _area(q / highest[:, None], frames[:, 1:] != frames[:, :-1])
            # A wave that the network is unsure of as a whole has less certain ends too.
            found[f"{name}_spread"] = np.where(at == at, FRAME * area / np.sqrt(highest), np.nan)
    return found


def _area(q: Floats, counts: Floats) -> Floats:
    """Integrate ``q (1 - q)`` exactly, where the log odds run straight from frame to frame."""
    q = q.clip(1e-5, 1 - 1e-5)
    rises, log_odds_rises = np.diff(q), np.diff(np.log(q / (1 - q)))
    level = np.abs(log_odds_rises) < 1e-6
    parts = np.where(level, (q * (1 - q))[:, 1:], rises / np.where(level, 1, log_odds_rises))
    return (parts * counts).sum(axis=1) + 0.01


def calibrate(pairs: Iterable[tuple[Points, Points]]) -> Floats:
    """Return the quantiles of error over spread, of shape (6, 201), from found and true points.

    A boundary with too few marks gets NaN.
    """
    errors: dict[str, list[float]] = {boundary: [] for boundary in BOUNDARIES}
    for found, marks in pairs:
        for boundary, values in errors.items():
            partner = pair_nearest(marks[boundary], found[boundary], _SAME_BOUNDARY)
            ours = partner[partner >= 0]
            error = marks[boundary][partner >= 0] - found[boundary][ours]
            values.extend(error / found[f"{boundary}_spread"][ours])
    too_few = np.full(len(LEVELS), np.nan)
    return np.array(
        [np.quantile(e, LEVELS) if len(e) >= FEWEST_MARKS else too_few for e in errors.values()]
    )


def with_ranges(points: Points, quantiles: Floats, coverage: float) -> Points:
    """Replace the spreads by each boundary's ``_low`` and ``_high``, which always hold it."""
    points, tail = dict(points), (1 - coverage) / 2
    for boundary, own in zip(BOUNDARIES, quantiles, strict=True):
        low, high = np.interp([tail, 1 - tail], LEVELS, own)
        spread = points.pop(f"{boundary}_spread")
        points[f"{boundary}_low"] = points[boundary] + min(low, 0) * spread
        points[f"{boundary}_high"] = points[boundary] + max(high, 0) * spread
    return points


def around_final_points(points: Points) -> Points:
    """Widen the ranges whose boundary was moved, to keep a row in order or off a dropout."""
    points = dict(points)
    for boundary in BOUNDARIES:
        for end, outermost in (("low", np.minimum), ("high", np.maximum)):
            points[f"{boundary}_{end}"] = outermost(points[f"{boundary}_{end}"], points[boundary])
    return points
