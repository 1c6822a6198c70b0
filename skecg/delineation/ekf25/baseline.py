"""Our addition: put the isoelectric level at zero, where the Gaussians start from.

Every constant here is tuned. Costs are in heights of the QRS.
"""

import numpy as np
from scipy.ndimage import maximum_filter1d

from skecg.arrays import Signal
from skecg.delineation.ekf25.model import MS
from skecg.delineation.ekf25.phase import Group

_LEAD_IN = np.arange(-round(360 * MS), 1)  # the times before an R peak that are looked at
_CANDIDATES = np.arange(-round(164 * MS), -round(24 * MS))  # for the middle of the PQ segment
_SEGMENT = np.arange(-round(12 * MS), round(12 * MS) + 1)
_EARLINESS_COST = np.linspace(0.06, 0, len(_CANDIDATES))
_FAR_LEVEL, _FAR_LEVEL_COST = 0.25, 0.5  # a level this far from zero is within a wide QRS
_FLANK = round(28 * MS)  # by which a P wave has fallen to either side of its peak
_FLANK_DROP = 0.25  # the least share of its height by which it has
_NEAR_TOP = round(28 * MS)  # the stretch about a hump's top that counts as part of it
_TIP_COST = 0.8  # of the height of a wave on whose tip the segment would lie
_DIASTOLE_SHARE, _DIASTOLE_SHORTEST, _DIASTOLE_END = 0.5, 120 * MS, 40 * MS


def remove_baseline(x: Signal, groups: list[Group]) -> Signal:
    """Subtract a line through the beats' PQ segments."""
    knots = np.sort(np.concatenate([group.r + _pq_segment(x, group) for group in groups]))
    levels = x.take(knots[:, None] + _SEGMENT, mode="clip").mean(axis=1)
    return x - np.interp(np.arange(len(x)), knots, levels)


def _pq_segment(x: Signal, group: Group) -> int:
    """Return the time from R of the flattest late stretch that is not the top of the P wave."""
    mean = x.take(group.r[:, None] + _LEAD_IN, mode="clip").mean(axis=0)
    at = _CANDIDATES - _LEAD_IN[0]
    roughness = np.abs(np.diff(mean[at[:, None] + _SEGMENT])).sum(axis=1)
    far = np.maximum(np.abs(mean[at]) - _FAR_LEVEL, 0)

    # With a short PR, P runs into the QRS and its peak is the flattest place there is.
    earliest = max(_DIASTOLE_SHARE * group.typical_rr.before, _DIASTOLE_SHORTEST)
    diastole = np.median(mean[(-earliest <= _LEAD_IN) & (-_DIASTOLE_END > _LEAD_IN)])
    flanks = (mean[at] - mean[[at - _FLANK, at + _FLANK]]) / _FLANK_DROP
    heights = np.vstack([flanks, mean[at] - diastole])
    hump, dip = heights.min(axis=0).clip(0), -heights.max(axis=0).clip(max=0)
    # A true PQ segment is often beside a dip, but seldom beside the top of a hump.
    tip = np.maximum(maximum_filter1d(hump, _NEAR_TOP), dip)
    cost = roughness + _EARLINESS_COST + _FAR_LEVEL_COST * far + _TIP_COST * tip
    return int(_CANDIDATES[np.argmin(cost)])
