"""Train a network by the Muon optimiser."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import NDArray

from skecg.preprocessing.convnet.unet import Weights

_WEIGHT_DECAY = 0.05
_MOMENTUM = 0.93
_WARM_UP_STEPS = 30
_BIAS_RATE = 0.2  # of the matrices' rate


def learning_rates(peak: float, n_steps: int) -> list[float]:
    """Return each step's rate: a quick rise, a plateau for a fifth of the time, and a fall to 0."""
    return [
        peak * min((step + 1) / _WARM_UP_STEPS, 1.0, 1.25 * (1 - step / n_steps))
        for step in range(n_steps)
    ]


def descend(
    weights: Weights, next_gradients: Callable[[Weights], Weights], rates: Iterable[float]
) -> Weights:
    """Update the weights in place, one step for each rate.

    Weight matrices step along their orthogonalised momentum. Biases step along their momentum
    scaled by its running size, as in Adam.
    """
    momentum = {name: np.zeros_like(values) for name, values in weights.items()}
    power = {name: np.zeros_like(values) for name, values in weights.items()}
    for step, rate in enumerate(rates):
        for name, gradient in next_gradients(weights).items():
            momentum[name] += (1 - _MOMENTUM) * (gradient - momentum[name])
            direction = _MOMENTUM * momentum[name] + (1 - _MOMENTUM) * gradient
            if gradient.ndim == 2:
                weights[name] *= 1 - rate * _WEIGHT_DECAY
                weights[name] -= rate * orthogonalise(direction)
            else:
                power[name] += max(0.01, 1 / (step + 1)) * (gradient**2 - power[name])
                weights[name] -= _BIAS_RATE * rate * direction / (np.sqrt(power[name]) + 1e-8)
    return weights


def orthogonalise(matrix: NDArray) -> NDArray:
    """Push every singular value to about 1, by Newton-Schulz steps."""
    if matrix.shape[0] < matrix.shape[1]:
        return orthogonalise(matrix.T).T
    x = matrix / (np.linalg.norm(matrix) + np.float32(1e-12))
    for _ in range(4):
        gram = x.T @ x
        x = 3.4445 * x + x @ (2.0315 * (gram @ gram) - 4.775 * gram)
    return x
