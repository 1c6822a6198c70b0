"""The most probable path through the ventricular states."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Fixed, Indices
from skecg.delineation.hybrid.states import QRS_FALL, QRS_RISE, REST, ST, T_FALL, T_RISE
from skecg.preprocessing.convnet.unet import ONE
from skecg.preprocessing.jit import OPTIONS

#: The ventricles' moves, with their costs in log probability. A segment between two waves may be
#: too short to see, and now and then a T wave is absent.
MOVES = {
    REST: {T_FALL: 0, ST: 4},
    QRS_RISE: {REST: 0, T_FALL: 0},
    QRS_FALL: {QRS_RISE: 0},
    ST: {QRS_FALL: 0},
    T_RISE: {ST: 0, QRS_FALL: 0},
    T_FALL: {T_RISE: 0},
}
# A state may last, or be entered from two sources. The kernel reads these tables as constants,
# which lets it keep the scores in registers.
_N_STATES = len(MOVES)
_SOURCES = np.array([[*sources, state][:2] for state, sources in MOVES.items()], dtype=np.uint8)
_COSTS = ONE * np.array([[*sources.values(), 0][:2] for sources in MOVES.values()], dtype=np.int64)


def ventricular_path(logits: Fixed) -> NDArray[np.uint8]:
    """Return the most probable sequence of ventricular states.

    Logits serve as log posteriors, since a frame's constant changes nothing.
    """
    path = np.empty(len(logits), dtype=np.uint8)
    scores = np.empty((len(logits) + 1, _N_STATES), dtype=np.int64)
    scores[0] = 0
    _fill_path(logits, scores, path)
    return path


@njit(**OPTIONS)
def _fill_path(logits: Fixed, scores: Indices, path: NDArray[np.uint8]) -> None:
    """Fill in each state's best score after each frame, and then trace the best one back."""
    n_frames = len(logits)
    for t in range(n_frames):
        for s in range(_N_STATES):
            best = scores[t, s]
            for k in range(2):
                moved = scores[t, _SOURCES[s, k]] - _COSTS[s, k]
                best = moved if moved > best else best
            scores[t + 1, s] = best + logits[t, s]
    state = 0
    for s in range(_N_STATES):
        state = s if scores[n_frames, s] > scores[n_frames, state] else state
    for t in range(n_frames - 1, -1, -1):
        path[t], best = state, scores[t + 1, state] - logits[t, state]
        if scores[t, state] != best:  # integers, so the sums repeat exactly
            by_first = scores[t, _SOURCES[state, 0]] - _COSTS[state, 0] == best
            state = _SOURCES[state, 0 if by_first else 1]
