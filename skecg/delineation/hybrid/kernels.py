"""The decoder's loop over frames, which finds the waves' ends."""

import math

from numba import njit

from skecg.arrays import Floats, Floats32, Mask
from skecg.preprocessing.jit import OPTIONS

#: The rows that :func:`read_waves` fills in.
ON, TURN, OFF, HIGHEST, MEAN = range(5)
_SURE = 1 - 1e-6  # the greatest posterior that float32 can tell from 1


@njit(**OPTIONS)
def read_waves(curves: Floats32, rise: int, inside: Mask, out: Floats) -> int:
    """Fill in each wave's ends and turn in frames, and its highest and mean posterior; count them.

    ``curves`` has a row of posteriors for each state, and a wave's two are ``rise`` and the next.
    Each run of ``inside`` is one wave. An end lies where the posterior passes half of its highest,
    which is the median of where it is, given that the wave is there. It is NaN if the signal cuts
    it off.
    """
    n_frames, fall, k, stop = len(inside), rise + 1, 0, 0
    for start in range(n_frames):
        if start < stop or not inside[start]:
            continue
        highest = total = lead = best_lead = 0.0
        turn, stop = start - 1, start
        while stop < n_frames and inside[stop]:
            here = curves[rise, stop] + curves[fall, stop]
            highest = here if here > highest else highest
            total, lead = total + here, lead + (curves[rise, stop] - curves[fall, stop])
            if lead > best_lead:
                best_lead, turn = lead, stop
            stop += 1
        share = 0.5
        if start <= turn < stop - 1:
            before = curves[rise, turn] - curves[fall, turn]
            share = before / (before - (curves[rise, turn + 1] - curves[fall, turn + 1]))
        out[HIGHEST, k], out[MEAN, k], out[TURN, k] = highest, total / (stop - start), turn + share
        level = highest / 2
        for side in range(2):
            step, t, end = 2 * side - 1, start + side * (stop - 1 - start), math.nan
            while curves[rise, t] + curves[fall, t] < level:
                t -= step
            while 0 <= t + step < n_frames:
                inner = (curves[rise, t] + curves[fall, t]) * _SURE
                outer = (curves[rise, t + step] + curves[fall, t + step]) * _SURE
                if outer < level or outer > inner:  # the latter is the next wave of its kind
                    # Training interpolates the logits between frames, and so must this.
                    odds = inner / (1 - inner)
                    share = math.log(odds * (1 - level) / level) / math.log(odds / outer - odds)
                    end = t + step * (share if 0 < share < 1 else 0.5)
                    break
                t += step
            out[2 * side, k] = end
        k += 1
    return k
