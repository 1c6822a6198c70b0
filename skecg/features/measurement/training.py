"""Train the network that marks median beats. Measuring needs none of this."""

from __future__ import annotations

import numpy as np

from skecg.arrays import Floats32
from skecg.engine.storage import Parameters
from skecg.features.measurement.marks import P_FRAMES, TIMES_MS, posteriors
from skecg.features.measurement.network import LAYERS, forward, neighbourhoods
from skecg.preprocessing.convnet.optimise import orthogonalise

BATCH = 16
LEARNING_RATE, WEIGHT_DECAY, MOMENTUM = 0.012, 0.1, 0.92
#: How far a reference mark is blurred, and beyond which error its pull stops growing, in ms.
_BLUR_MS = np.array([5, 5, 5, 5, 12, 8], dtype=np.float32)
_WEIGHTS = np.array([1, 1, 1, 1, 0.3, 1.5], dtype=np.float32)
_MEAN_WEIGHT = 0.5
#: The columns of the targets: the six boundaries in ms from the middle of the QRS, 1 or 0 for a P
#: wave, and the QRS and QT intervals in ms for a reference that gives no boundaries.
MARKS, HAS_P, INTERVALS, N_TARGETS = slice(0, 6), 6, slice(7, 9), 9
TO_INTERVALS = np.array([[0, 0, -1, 1, 0, 0], [0, 0, -1, 0, 0, 1]], dtype=np.float32)
_INTERVAL_BLUR_MS = np.array([6, 10], dtype=np.float32)
_INTERVAL_WEIGHTS = np.array([1.0, 2.0], dtype=np.float32)


def initial_parameters(rng: np.random.Generator) -> Parameters:
    """Return random weights. Layers that keep their width start near the identity."""
    parameters = {}
    for i, layer in enumerate(LAYERS):
        fan_in = layer.taps * layer.inputs
        weights = rng.normal(0, np.sqrt(2 / fan_in), (fan_in, layer.outputs))
        if layer.taps == 3 or layer.skip is not None:
            weights *= 0.4
        if layer.taps == 3:
            weights[layer.inputs : 2 * layer.inputs] += 0.8 * np.eye(layer.inputs)
        parameters[f"weights_{i}"] = weights.astype(np.float32)
        parameters[f"bias_{i}"] = np.zeros(layer.outputs, dtype=np.float32)
    return parameters


def loss_of_scores(scores: Floats32, targets: Floats32) -> tuple[float, Floats32]:
    """Return the mean loss of a batch, and its gradient.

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

    given = np.isfinite(targets[:, INTERVALS]) * _INTERVAL_WEIGHTS
    errors = (means @ TO_INTERVALS.T - np.nan_to_num(targets[:, INTERVALS])) / _INTERVAL_BLUR_MS
    sizes = np.sqrt(1 + errors * errors)
    loss += (given * sizes).sum()
    pull += (given * errors / sizes / _INTERVAL_BLUR_MS) @ TO_INTERVALS

    by_frame = weights[:, :, None] * (p - wanted)
    by_frame += pull[:, :, None] * p * (TIMES_MS - means[:, :, None])
    gradient = np.zeros_like(scores)
    gradient[:, :, :-1] = by_frame.transpose(0, 2, 1)

    known, has_p = np.isfinite(targets[:, HAS_P]), np.nan_to_num(targets[:, HAS_P])
    log_odds = scores[:, P_FRAMES, -1].mean(axis=1)
    loss += (known * (np.logaddexp(0, log_odds) - has_p * log_odds)).sum()
    slope = known * (0.5 + 0.5 * np.tanh(log_odds / 2) - has_p)
    gradient[:, P_FRAMES, -1] = slope[:, None] / (P_FRAMES.stop - P_FRAMES.start)
    return float(loss) / len(scores), gradient / np.float32(len(scores))


def loss_and_gradients(
    parameters: Parameters, curves: Floats32, targets: Floats32
) -> tuple[float, Parameters]:
    """Backpropagate one batch."""
    scores, inputs = forward(parameters, curves)
    loss, dy = loss_of_scores(scores, targets)
    gradients, skipped = {}, {}
    for i, layer in reversed(list(enumerate(LAYERS))):
        rows = dy.reshape(-1, layer.outputs)
        gradients[f"weights_{i}"] = neighbourhoods(inputs[i], layer).T @ rows
        gradients[f"bias_{i}"] = np.ones(len(rows), rows.dtype) @ rows
        if layer.skip is not None:
            skipped[layer.skip] = dy
        if i:  # the input's gradient is a convolution too, with the taps reversed
            back = parameters[f"weights_{i}"].reshape(layer.taps, layer.inputs, -1)[::-1]
            back = back.transpose(0, 2, 1).reshape(-1, layer.inputs)
            around = neighbourhoods(dy, layer._replace(inputs=layer.outputs))
            dy = (around @ back).reshape(len(curves), -1)
            if i in skipped:
                dy += skipped[i]
            dy *= inputs[i] > 0
    return loss, gradients


def train(
    curves: np.ndarray, targets: Floats32, rows: np.ndarray, n_steps: int, seed: int = 0
) -> Parameters:
    """Return weights learned from some rows of the examples, by the Muon optimiser."""
    rng = np.random.default_rng(seed)
    parameters = initial_parameters(rng)
    momentum = {name: np.zeros_like(values) for name, values in parameters.items()}
    for step in range(n_steps):
        rate = LEARNING_RATE * min((step + 1) / 30, 1 - step / n_steps)
        batch = rows[rng.integers(len(rows), size=BATCH)]
        _, gradients = loss_and_gradients(
            parameters, curves[batch].astype(np.float32), targets[batch]
        )
        for name, gradient in gradients.items():
            momentum[name] += (1 - MOMENTUM) * (gradient - momentum[name])
            direction = MOMENTUM * momentum[name] + (1 - MOMENTUM) * gradient
            if gradient.ndim == 2:
                parameters[name] *= 1 - rate * WEIGHT_DECAY
                parameters[name] -= rate * orthogonalise(direction)
            else:
                parameters[name] -= rate * direction / (np.linalg.norm(direction) + 1e-8)
    return parameters
