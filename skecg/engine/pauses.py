"""Tell a heart that paused from a stretch in which its beats could not be found."""

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Floats
from skecg.engine.gaps import Gap
from skecg.preprocessing import WORKING_FS, Lead

_PAUSE = 2.5 * WORKING_FS  # samples; from here on an RR interval would be reported as a finding
_SHORTEST_PAUSE, _SKIPPED = 1.4 * WORKING_FS, 1.7  # or from here on, if so many usual ones long
_AFTER_R, _BEFORE_R = round(0.6 * WORKING_FS), round(0.35 * WORKING_FS)  # hold the T and the P
_HALF_QRS, _SLOPE_SPAN = 15, 4  # samples
_LOUD = 0.6  # of the slope of the beats to either side; a blocked P wave stays well under it


def false_pauses(r_peaks: Floats, leads: Sequence[Lead]) -> list[Gap]:
    """Return as noise each long RR interval in which every lead moves as steeply as a QRS does.

    The beats are positions in the leads' ``signal``, and the gaps are in the recording's samples.
    """
    r_peaks = r_peaks[r_peaks == r_peaks]
    rr = r_peaks[1:] - r_peaks[:-1]
    if not np.count_nonzero(rr > _SHORTEST_PAUSE):
        return []
    gaps = []
    for k in np.flatnonzero(rr > np.clip(_SKIPPED * np.median(rr), _SHORTEST_PAUSE, _PAUSE)):
        before, after = int(r_peaks[k]), int(r_peaks[k + 1])
        has_a_gap = np.all([lead.hidden[before:after] for lead in leads], axis=0).any()
        if not has_a_gap and all(_is_loud(lead, before, after) for lead in leads):
            start, stop = leads[0].to_native(np.array([before + _AFTER_R, after - _BEFORE_R]))
            gaps.append(Gap(round(start), round(stop), "noise"))
    return gaps


def _is_loud(lead: Lead, before: int, after: int) -> bool:
    def steepest(start: int, stop: int) -> float:
        x = lead.signal[max(start, 0) : stop] * lead.scale[max(start, 0) : stop]
        return float(np.abs(x[_SLOPE_SPAN:] - x[:-_SLOPE_SPAN]).max())

    beside = min(steepest(r - _HALF_QRS, r + _HALF_QRS) for r in (before, after))
    return steepest(before + _AFTER_R, after - _BEFORE_R) > _LOUD * beside
