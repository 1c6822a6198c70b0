"""Read a wave's peak and boundaries from its estimated waveform.

The paper cites its authors' earlier work for this: the amplitude and curvature rules. The slope
rule, and the handling of inverted and biphasic waves, are our additions.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats
from skecg.delineation.mpf.windows import padded

RULES = ("amplitude", "curvature", "slope")
AMPLITUDE, CURVATURE, SLOPE = range(3)

# Factors without a unit, all chosen on QTDB and LUDB.
_INVERTED = (
    0.65  # on a trough's score: a dip beside an upright wave is commoner than an inverted one
)
_LOYALTY = 1.5  # on the score of an extremum of the last beat's sign
_PRIOR_POWER = 0.3  # on the location prior, in that score
_PULL = 0.2  # of a boundary towards the usual width, where the flank leaves it open
_NEXT_WAVE = 0.5  # of the fall so far: a rise of this much ends the search for the steepest part
_PAST_FOOT = 0.2  # and one of this much ends the flank
_LOBE_REACH = 1.3  # times ``reach``: how far a second lobe's peak may lie from the first
_LOBE_WIDTH = 0.6  # of the usual width, since a second lobe is the narrower


@njit(cache=True, nogil=True, fastmath=True)
def smooth(h: Floats, width: float) -> Floats:
    """Apply a Gaussian, since the last Hermite functions ripple more than any wave does."""
    reach = int(3 * width)
    wide, smoothed = padded(h, -reach, len(h) + 2 * reach), np.zeros(len(h))
    for k in range(-reach, reach + 1):
        weight = math.exp(-0.5 * (k / width) ** 2) / (width * math.sqrt(2 * math.pi))
        shifted = wide[reach + k :]
        for i in range(len(h)):
            smoothed[i] += weight * shifted[i]
    return smoothed


@njit(cache=True, nogil=True)
def find_peak(
    h: Floats, prior: Floats, offset: int, reach: int, last_sign: float
) -> tuple[int, float]:
    """Return the extremum that stands out most from both sides, and its signed height.

    ``prior[offset + i]`` weighs ``h[i]``, and the height is 0 if no extremum has a prior. One of
    the last beat's sign counts for more, so that the peak of a biphasic wave keeps to
    one lobe.
    """
    best, peak, height = 0.0, 0, 0.0
    for i in range(max(1, -offset), min(len(h) - 1, len(prior) - offset)):
        if (h[i] - h[i - 1]) * (h[i] - h[i + 1]) > 0:
            sign = 1.0 if h[i] > h[i - 1] else -1.0
            before = after = 0.0
            for k in range(1, reach + 1):
                before = max(before, sign * (h[i] - h[max(i - k, 0)]))
                after = max(after, sign * (h[i] - h[min(i + k, len(h) - 1)]))
            own = math.sqrt(before * after)
            score = own * prior[offset + i] ** _PRIOR_POWER * (1.0 if sign > 0 else _INVERTED)
            if sign == last_sign:
                score *= _LOYALTY
            if score > best:
                best, peak, height = score, i, sign * own
    return peak, height


@njit(cache=True, nogil=True)
def _descend(flank: Floats, reach: int) -> tuple[int, float, int]:
    """Return where a flank falls fastest, that slope, and the foot: its lowest point after."""
    steepest, slope, lowest = 0, 1e-12, flank[0]
    for i in range(1, min(reach, len(flank) - 1)):
        lowest = min(lowest, flank[i])
        if 2 * i > reach and flank[i] - lowest > _NEXT_WAVE * (flank[0] - lowest):
            break
        if (flank[i - 1] - flank[i + 1]) / 2 > slope:
            steepest, slope = i, (flank[i - 1] - flank[i + 1]) / 2
    foot = steepest
    for i in range(steepest, len(flank)):
        if flank[i] < flank[foot]:
            foot = i
        elif flank[i] - flank[foot] > _PAST_FOOT * (flank[0] - flank[foot]):
            break
    return steepest, slope, foot


@njit(cache=True, nogil=True)
def outer_flank(
    h: Floats, peak: int, sign: float, side: int, reach: int, second_lobe: float
) -> tuple[Floats, int]:
    """Return the wave's outermost flank before (-1) or after (1) its peak, and where it begins.

    The flank falls from its first sample outwards, whatever the sign of the wave. The wave is
    biphasic if beside the main lobe lies an opposite one of ``second_lobe`` times its height,
    both measured from the level on the far side.
    """
    flank, far = np.empty(peak + 1 if side < 0 else len(h) - peak), sign * h[peak]
    for i in range(len(flank)):
        flank[i] = sign * h[peak + side * i]
    for i in range(2 * reach):
        if 0 <= peak - side * i < len(h):
            far = min(far, sign * h[peak - side * i])
    _, _, foot = _descend(flank, reach)
    other = np.empty(len(flank) - foot)
    for i in range(len(other)):
        other[i] = -flank[foot + i]
    _, _, other_foot = _descend(other[:reach], reach)
    back = other[0] - other[other_foot]
    if foot < _LOBE_REACH * reach and min(far - flank[foot], back) > second_lobe * (flank[0] - far):
        return other, foot
    return flank, 0


@njit(cache=True, nogil=True)
def find_boundary(flank: Floats, reach: int, rule: int, level: float, usual: float) -> float:
    """Return how far along a falling flank the wave ends.

    ``AMPLITUDE``: where it is down to ``level`` times its height. ``SLOPE``: where its slope is
    down to ``level`` times the steepest, with a pull towards the ``usual`` distance.
    ``CURVATURE``: where it bends most, once its slope is down to that.
    """
    steepest, slope, foot = _descend(flank, reach)
    if rule == AMPLITUDE:
        target = flank[foot] + level * (flank[0] - flank[foot])
        for i in range(1, foot + 1):
            if flank[i] <= target < flank[i - 1]:
                return i - (target - flank[i]) / (flank[i - 1] - flank[i])
        return float(foot)
    # The point that a tilted line touches from below: ripples do not move it as they would the
    # first crossing of a threshold on the slope.
    pull, at, least = (_PULL / usual if rule == SLOPE else 0.0), foot, np.inf
    for i in range(max(steepest, 1), foot + 1):
        cost = flank[i] + slope * (level * i + pull * (i - usual) ** 2)
        if cost < least:
            at, least = i, cost
    if rule == CURVATURE:
        most = 0.0
        for i in range(max(at, 1), min(foot + 1, len(flank) - 1)):
            if flank[i - 1] - 2 * flank[i] + flank[i + 1] > most:
                at, most = i, flank[i - 1] - 2 * flank[i] + flank[i + 1]
    return float(at)


@njit(cache=True, nogil=True)
def wave_width(
    h: Floats,
    peak: int,
    sign: float,
    side: int,
    reach: int,
    second_lobe: float,
    rule: int,
    level: float,
    usual: float,
) -> float:
    """Return the distance from a wave's peak to its onset (side -1) or its offset (1)."""
    flank, top = outer_flank(h, peak, sign, side, reach, second_lobe)
    return top + find_boundary(flank, reach, rule, level, _LOBE_WIDTH * usual if top else usual)
