"""Ask the neighbouring beats whether a doubtful wave is really there.

In one beat, an f wave of atrial fibrillation or a ripple of noise can look just like a P wave, and
a faint P wave like nothing. But a true wave comes again at the same distance from each QRS.
"""

import math
from collections.abc import Sequence

import numpy as np
from numba import njit

from skecg.arrays import Floats, Indices, Mask, Signal
from skecg.delineation.hybrid.kernels import OFF, ON, TURN
from skecg.preprocessing.jit import OPTIONS

# Heights of a wave, as fractions of the QRS.
FAINTEST, PLAIN = 0.008, 0.04
HALF_WAVE = 12  # samples from its turn at which an end that the signal cuts off is taken to lie

NEIGHBOURS = 6  # beats to each side
_N_BOXES = 10  # a wave is described by its mean over this many equal parts
_MARGIN = 3  # samples beside the wave that count with it
# A straight line through the boxes, of mean 0 and norm 1.
_RAMP = np.arange(_N_BOXES) - (_N_BOXES - 1) / 2
_RAMP /= np.linalg.norm(_RAMP)


#: The rows of a comparison, which has a column for each wave. Those that need the neighbours are
#: NaN for a wave that was not in doubt.
ROWS = range(6)
(
    HEIGHT,  # of its own swing about a straight line, as a fraction of the QRS
    USUAL_HEIGHT,  # of the neighbours' mean
    AGREEMENT,  # its correlation with that mean
    COHERENCE,  # the share of the neighbours' power that they have in common
    PROMINENCE,  # its size over that of a single neighbour, as RMS
    UNSEEN,  # 1 if the wave is not in the signal, else 0
) = ROWS


def compare(
    sums: Sequence[Signal], waves: Floats, own_beat: Indices, beats: Floats, unsure: Mask
) -> Floats:
    """Compare the waves that are ``unsure`` or faint with the same place in the beats around them.

    ``sums`` holds each lead's running total, and ``own_beat`` each wave's index in ``beats``. The
    result has the shape (n_leads, 6, n_waves).
    """
    out, shapes = np.full((len(sums), len(ROWS), waves.shape[1]), np.nan), np.empty((3, _N_BOXES))
    for lead, own_sums in enumerate(sums):
        _compare(own_sums, waves, own_beat, beats, unsure, shapes, out[lead])
    return out


def are_unseen(sums: Sequence[Signal], waves: Floats, own_beat: Indices, beats: Floats) -> Mask:
    """Flag the waves that no lead shows. The arguments are those of ``compare``."""
    none = np.zeros(len(own_beat), dtype=bool)
    return np.logical_and.reduce(compare(sums, waves, own_beat, beats, unsure=none)[:, UNSEEN])


@njit(**OPTIONS)
def _compare(
    sums: Signal,
    waves: Floats,
    own_beat: Indices,
    beats: Floats,
    unsure: Mask,
    shapes: Floats,
    out: Floats,
) -> None:
    """Fill in one lead's comparison. ``shapes`` is scratch of shape (3, 10)."""
    own, other, total = 0, 1, 2
    n_boxes = shapes.shape[1]  # not the constant, or the loops are unrolled and slow to compile
    for k in range(waves.shape[1]):
        on, turn, off, beat = waves[ON, k], waves[TURN, k], waves[OFF, k], own_beat[k]
        start = (on if on == on else turn - HALF_WAVE) - _MARGIN + 0.5
        width = ((off if off == off else turn + HALF_WAVE) + _MARGIN + 0.5 - start) / n_boxes
        width, count, power = width if width > 1 else 1.0, 0, 0.0
        for visit in range(2 * NEIGHBOURS + 1):  # itself, and then its neighbours
            j = beat + (visit + 1) // 2 * (visit % 2 * 2 - 1)
            first = start + beats[j] - beats[beat] if 0 <= j < len(beats) else np.nan
            if not 0 <= first < len(sums) - n_boxes * width - 1:
                if visit:
                    continue
                break
            row, mean, slope, a = other if visit else own, 0.0, 0.0, int(first)
            for i in range(n_boxes):
                b = int(first + (i + 1) * width + 1e-6)
                shapes[row, i] = level = (sums[b] - sums[a]) / (b - a)
                mean, slope, a = mean + level, slope + level * _RAMP[i], b
            mean /= n_boxes
            if visit:
                count += 1
                for i in range(n_boxes):
                    level = shapes[other, i] - mean - slope * _RAMP[i]
                    shapes[total, i] += level
                    power += level * level
                continue
            low = high = 0.0
            for i in range(n_boxes):
                shapes[own, i] = level = shapes[own, i] - mean - slope * _RAMP[i]
                shapes[total, i] = 0.0
                low, high = level if level < low else low, level if level > high else high
            out[HEIGHT, k] = high - low
            if high - low >= PLAIN and not unsure[k]:
                break
        if count:
            low = high = product = own_power = total_power = 0.0
            for i in range(n_boxes):
                level, own_level = shapes[total, i], shapes[own, i]
                low, high = level if level < low else low, level if level > high else high
                product += own_level * level
                own_power += own_level * own_level
                total_power += level * level
            out[USUAL_HEIGHT, k] = (high - low) / count
            out[AGREEMENT, k] = product / math.sqrt(own_power * total_power + 1e-24)
            out[COHERENCE, k] = (total_power - power) / ((count - 1) * power + 1e-12)
            out[PROMINENCE, k] = math.sqrt(own_power * count / (power + 1e-24))
        # Some annotated waves show only in another lead, so the network expects one even on a bare
        # baseline. A faint wave must therefore also show in the mean of the beats around it.
        least = PLAIN if out[USUAL_HEIGHT, k] < FAINTEST else FAINTEST / 2
        out[UNSEEN, k] = out[HEIGHT, k] < least
