"""The decoder's loops over frames: the Viterbi path and the waves' ends."""

from __future__ import annotations

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Fixed, Floats, Floats32, Indices
from skecg.preprocessing.jit import OPTIONS

#: The rows that :func:`read_waves` fills in.
ON, TURN, OFF, HIGHEST, MEAN = range(5)
_SURE = 1 - 1e-6  # the greatest posterior that float32 can tell from 1


@njit(**OPTIONS)
def viterbi(
    logits: Fixed,
    sources: NDArray[np.uint8],
    costs: Indices,
    scores: Indices,
    came_from: NDArray[np.uint8],
    path: NDArray[np.uint8],
) -> None:
    """Fill in the best path. Logits serve as log posteriors: a frame's constant changes nothing.

    A state may last, or be entered from its two ``sources`` at their ``costs``. ``scores`` is
    scratch of shape (2, n_states), and starts as zeros.
    """
    n_states, n_frames = len(sources), len(logits)
    for t in range(n_frames):
        old, new = np.uint64(t & 1), np.uint64(~t & 1)
        for s in range(n_states):
            best, source = scores[old, s], np.uint8(s)
            for k in range(2):
                moved = scores[old, sources[s, k]] - costs[s, k]
                source = sources[s, k] if moved > best else source
                best = moved if moved > best else best
            came_from[t, s], scores[new, s] = source, best + logits[t, s]
    state = 0
    for s in range(n_states):
        state = s if scores[n_frames & 1, s] > scores[n_frames & 1, state] else state
    for t in range(n_frames - 1, -1, -1):
        path[t] = state
        state = came_from[t, state]


@njit(**OPTIONS)
def read_waves(wave: Floats32, rising: Floats32, edges: Indices, out: Floats) -> None:
    """Fill in, for each wave, its ends and turn in frames, and its highest and mean posterior.

    ``wave`` is the posterior of both of its states, and ``rising`` the first's less the second's.
    ``edges`` holds each wave's first frame and the one after its last. An end lies where the
    posterior passes half of its highest, which is the median of where it is, given that the wave
    is there. ``out`` starts as NaN, and an end that the signal cuts off stays so.
    """
    for k in range(out.shape[1]):
        start, stop = edges[2 * k], edges[2 * k + 1]
        highest = total = lead = best_lead = 0.0
        turn = start - 1
        for t in range(start, stop):
            here = wave[t]
            highest = here if here > highest else highest
            total, lead = total + here, lead + rising[t]
            if lead > best_lead:
                best_lead, turn = lead, t
        share = 0.5
        if start <= turn < stop - 1:
            before = rising[turn]
            share = before / (before - rising[turn + 1])
        out[HIGHEST, k], out[MEAN, k], out[TURN, k] = highest, total / (stop - start), turn + share
        level = highest / 2
        for side in range(2):
            step, t = 2 * side - 1, start + side * (stop - 1 - start)
            while wave[t] < level:
                t -= step
            while 0 <= t + step < len(wave):
                inside, outside = wave[t] * _SURE, wave[t + step] * _SURE
                if outside < level or outside > inside:  # the latter is the next wave of its kind
                    # Training interpolates the logits between frames, and so must this.
                    odds = inside / (1 - inside)
                    share = math.log(odds * (1 - level) / level) / math.log(odds / outside - odds)
                    out[2 * side, k] = t + step * (share if 0 < share < 1 else 0.5)
                    break
                t += step
