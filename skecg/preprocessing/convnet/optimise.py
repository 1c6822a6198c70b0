"""Train a network by the Muon optimiser."""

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


class Muon:
    """Updates some weights in place.

    Weight matrices step along their orthogonalised momentum. Biases step along their momentum
    scaled by its running size, as in Adam.
    """

    def __init__(self, weights: Weights, weight_decay: float = _WEIGHT_DECAY) -> None:
        self.weights, self.weight_decay, self._n_steps = weights, weight_decay, 0
        self._momentum = {name: np.zeros_like(values) for name, values in weights.items()}
        self._power = {name: np.zeros_like(values) for name, values in weights.items()}

    def step(self, gradients: Weights, rate: float) -> None:
        """Take one step down these gradients."""
        self._n_steps += 1
        for name, gradient in gradients.items():
            weights, momentum, power = self.weights[name], self._momentum[name], self._power[name]
            momentum += (1 - _MOMENTUM) * (gradient - momentum)
            direction = _MOMENTUM * momentum + (1 - _MOMENTUM) * gradient
            if gradient.ndim == 2:
                weights *= 1 - rate * self.weight_decay
                weights -= rate * orthogonalise(direction)
            else:
                power += max(0.01, 1 / self._n_steps) * (gradient**2 - power)
                weights -= _BIAS_RATE * rate * direction / (np.sqrt(power) + 1e-8)


def descend(
    weights: Weights,
    next_gradients: Callable[[Weights], Weights],
    rates: Iterable[float],
    weight_decay: float = _WEIGHT_DECAY,
) -> Weights:
    """Update the weights in place, one step for each rate."""
    optimiser = Muon(weights, weight_decay)
    for rate in rates:
        optimiser.step(next_gradients(weights), rate)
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
