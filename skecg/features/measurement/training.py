"""Train the network that marks median beats. Measuring needs none of this."""

import numpy as np

from skecg.arrays import Floats32
from skecg.features.measurement.marks import LAYERS, P_FRAMES, P_SCORE, TIMES_MS, posteriors
from skecg.preprocessing.convnet import gradients, optimise
from skecg.preprocessing.convnet.unet import Weights, initial_weights

BATCH = 16
LEARNING_RATE, WEIGHT_DECAY = 0.012, 0.12
#: How far a reference mark is blurred, and beyond which error its pull stops growing, in ms.
_BLUR_MS = np.array([5, 5, 5, 5, 12, 8], dtype=np.float32)
_WEIGHTS = np.array([1, 1, 1, 1, 0.3, 1.5], dtype=np.float32)
_MEAN_WEIGHT = 0.5
#: The columns of the targets: the six boundaries in ms from the middle of the QRS, 1 or 0 for a P
#: wave, and the QRS and QT intervals in ms for a reference that gives no boundaries.
MARKS, HAS_P, INTERVALS, N_TARGETS = slice(0, 6), 6, slice(7, 9), 9
TO_INTERVALS = np.array([[0, 0, -1, 1, 0, 0], [0, 0, -1, 0, 0, 1]], dtype=np.float32)
_INTERVAL_BLUR_MS = np.array([6, 10], dtype=np.float32)
_INTERVAL_WEIGHT = 2.0


def loss_of_scores(scores: Floats32, targets: Floats32) -> tuple[float, Floats32]:
    """Return the summed loss of some beats, and its gradient.

    A boundary costs its cross-entropy against the blurred mark, plus a smoothed absolute error
    of its mean, which is what gets reported. An interval costs only the latter. NaN is unknown.
    """
    weights = np.isfinite(targets[:, MARKS]) * _WEIGHTS
    marks, p = np.nan_to_num(targets[:, MARKS]), posteriors(scores)
    wanted = np.exp(
        -0.5 * np.minimum(np.square((TIMES_MS - marks[:, :, None]) / _BLUR_MS[:, None]), 60)
    )
    wanted /= wanted.sum(axis=2, keepdims=True)
    means = p @ TIMES_MS
    errors = (means - marks) / _BLUR_MS
    sizes = np.sqrt(1 + errors * errors)
    loss = (weights * (_MEAN_WEIGHT * sizes - (wanted * np.log(p)).sum(axis=2))).sum()
    pull = weights * _MEAN_WEIGHT * errors / sizes / _BLUR_MS

    given = np.isfinite(targets[:, INTERVALS]) * _INTERVAL_WEIGHT
    errors = (means @ TO_INTERVALS.T - np.nan_to_num(targets[:, INTERVALS])) / _INTERVAL_BLUR_MS
    sizes = np.sqrt(1 + errors * errors)
    loss += (given * sizes).sum()
    pull += (given * errors / sizes / _INTERVAL_BLUR_MS) @ TO_INTERVALS

    by_frame = weights[:, :, None] * (p - wanted)
    by_frame += pull[:, :, None] * p * (TIMES_MS - means[:, :, None])
    gradient = np.zeros_like(scores)
    gradient[:, :, :P_SCORE] = by_frame.transpose(0, 2, 1)

    known, has_p = np.isfinite(targets[:, HAS_P]), np.nan_to_num(targets[:, HAS_P])
    log_odds = scores[:, P_FRAMES, P_SCORE].mean(axis=1)
    loss += (known * (np.logaddexp(0, log_odds) - has_p * log_odds)).sum()
    slope = known * (0.5 + 0.5 * np.tanh(log_odds / 2) - has_p)
    gradient[:, P_FRAMES, P_SCORE] = slope[:, None] / (P_FRAMES.stop - P_FRAMES.start)
    return float(loss), gradient


def loss_and_gradients(
    weights: Weights, curves: Floats32, targets: Floats32
) -> tuple[float, Weights]:
    """Backpropagate one batch."""
    return gradients.differentiate(
        LAYERS, weights, curves, lambda scores, beats: loss_of_scores(scores, targets[beats])
    )


def train(
    curves: np.ndarray, targets: Floats32, rows: np.ndarray, n_steps: int, seed: int
) -> Weights:
    """Return one network's weights, learned from some rows of the examples."""
    rng = np.random.default_rng(seed)

    def next_gradients(weights: Weights) -> Weights:
        batch = rows[rng.integers(len(rows), size=BATCH)]
        return loss_and_gradients(weights, curves[batch].astype(np.float32), targets[batch])[1]

    rates = optimise.learning_rates(LEARNING_RATE, n_steps)
    return optimise.descend(initial_weights(LAYERS, rng), next_gradients, rates, WEIGHT_DECAY)
