"""From the states' logits to beats, by the Viterbi path through a cycle of states."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Floats32
from skecg.engine.beats import (
    P_OFF,
    P_ON,
    P_PEAK,
    QRS_OFF,
    QRS_ON,
    R_PEAK,
    T_OFF,
    T_ON,
    T_PEAK,
)
from skecg.engine.examples import (
    P_FALL,
    P_RISE,
    PQ,
    QRS_FALL,
    QRS_RISE,
    ST,
    STATES,
    T_FALL,
    T_RISE,
    TP,
)

N_STATES = len(STATES)
# The point that entering, or leaving, each state marks; -1 for none.
_ENTERS = np.array([-1, P_ON, P_PEAK, -1, QRS_ON, R_PEAK, -1, T_ON, T_PEAK])
_LEAVES = np.array([-1, -1, P_OFF, -1, -1, QRS_OFF, -1, -1, T_OFF])


def transition_costs(blocked_penalty: float) -> NDArray[np.float64]:
    """Return minus the log weight of each move, infinite where a heart cannot make it."""
    costs = np.full((N_STATES, N_STATES), np.inf)
    for state in range(N_STATES):
        costs[state, [state, (state + 1) % N_STATES]] = 0
    # A segment between two waves may be too short to see, and P may be absent.
    costs[[P_FALL, QRS_FALL, T_FALL, TP], [QRS_RISE, T_RISE, QRS_RISE, QRS_RISE]] = 0
    costs[T_FALL, P_RISE] = 0
    costs[[P_FALL, PQ], TP] = blocked_penalty
    costs[ST, TP] = 4.0  # no T wave
    return costs


@njit(cache=True, nogil=True, forceinline=True)
def _enter(
    state: int,
    sources: Any,
    score: Any,
    costs: NDArray[np.float64],
    logits: Floats32,
    came_from: Any,
) -> float:
    """Return a state's score one frame on, and note where its best path came from."""
    best, source = score[state], state
    for other in sources:
        moved = score[other] - costs[other, state]
        source = other if moved > best else source
        best = max(best, moved)
    came_from[state] = source
    return best + logits[state]


@njit(cache=True, nogil=True)
def viterbi(logits: Floats32, costs: NDArray[np.float64]) -> NDArray[np.int8]:
    """Return the best path. Logits serve as log posteriors: a frame's constant changes nothing."""
    came_from = np.zeros((len(logits), N_STATES), dtype=np.int8)
    z = logits[0].astype(np.float64)
    score = (z[0], z[1], z[2], z[3], z[4], z[5], z[6], z[7], z[8])
    for t in range(1, len(logits)):
        # The moves of finite cost, spelled out so that the scores stay in registers.
        frame = (score, costs, logits[t], came_from[t])
        score = (
            _enter(TP, (P_FALL, PQ, ST, T_FALL), *frame),
            _enter(P_RISE, (TP, T_FALL), *frame),
            _enter(P_FALL, (P_RISE,), *frame),
            _enter(PQ, (P_FALL,), *frame),
            _enter(QRS_RISE, (TP, P_FALL, PQ, T_FALL), *frame),
            _enter(QRS_FALL, (QRS_RISE,), *frame),
            _enter(ST, (QRS_FALL,), *frame),
            _enter(T_RISE, (QRS_FALL, ST), *frame),
            _enter(T_FALL, (T_RISE,), *frame),
        )
    path, state = np.empty(len(logits), dtype=np.int8), 0
    for s in range(N_STATES):
        if score[s] > score[state]:
            state = s
    for t in range(len(logits) - 1, -1, -1):
        path[t] = state
        state = came_from[t, state]
    return path


def posteriors(logits: Floats32) -> Floats32:
    """Return the softmax of each frame."""
    p = logits.T.copy()  # numpy is quick along the long axis
    p -= p.max(axis=0)
    np.exp(np.maximum(p, -30, out=p), out=p)
    p /= p.sum(axis=0)
    return p


@njit(cache=True, nogil=True)
def read_beats(
    path: NDArray[np.int8], logits: Floats32, probabilities: Floats32
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Return the points in frames, of shape (11, n), and the waves' confidences, of shape (3, n).

    A point lies where its two states' logits cross, which may be between frames. A confidence is
    the mean posterior of the wave's own states over its frames.
    """
    size = 1
    for t in range(1, len(path)):
        size += path[t] != path[t - 1] and (path[t] == P_RISE or path[t] == QRS_RISE)
    points = np.full((T_OFF + 1, size), np.nan)
    sums, counts = np.zeros((2, 3, size))
    row = 0
    for t in range(len(path)):
        a, b = path[max(t - 1, 0)], path[t]
        if a != b:
            before, after = logits[t - 1, a] - logits[t - 1, b], logits[t, b] - logits[t, a]
            share = before / (before + after) if before + after > 0 else 0.5
            time = t - 1 + min(max(share, 0.0), 1.0)
            if _LEAVES[a] >= 0:
                points[_LEAVES[a], row] = time
            if b == P_RISE or (b == QRS_RISE and a != PQ and a != P_FALL):
                row += 1
            if _ENTERS[b] >= 0:
                points[_ENTERS[b], row] = time
        if b % 3:
            wave = b // 3
            sums[wave, row] += probabilities[3 * wave + 1, t] + probabilities[3 * wave + 2, t]
            counts[wave, row] += 1
    for wave in range(3):
        for k in range(row + 1):
            sums[wave, k] = sums[wave, k] / counts[wave, k] if counts[wave, k] else np.nan
    return points[:, : row + 1].copy(), sums[:, : row + 1].copy()


def impose_beats(logits: Floats32, frames: NDArray[np.float64]) -> None:
    """Make the path pass through a QRS at each of these frames, and nowhere far from them."""
    at = np.clip(np.rint(frames).astype(int), 0, len(logits) - 1)
    far = np.ones(len(logits), dtype=bool)
    far[np.clip(at[:, None] + np.arange(-10, 11), 0, len(logits) - 1)] = False
    logits[far, QRS_RISE : QRS_FALL + 1] -= 1e3
    logits[at, QRS_RISE : QRS_FALL + 1] += 1e3
