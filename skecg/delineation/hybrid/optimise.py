"""Train the network."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from skecg.delineation.hybrid import network
from skecg.delineation.hybrid.augment import CropSampler
from skecg.engine.parallel import progress_bar
from skecg.engine.storage import Parameters

BATCH = 12
WEIGHT_DECAY = 0.05


def train(
    parameters: Parameters, sampler: CropSampler, n_steps: int, learning_rate: float, verbose: bool
) -> Parameters:
    """Update the parameters in place, at a rate that falls to zero.

    Weight matrices step along their orthogonalised momentum (the Muon optimiser). Biases step
    along their momentum scaled by its running size, as in Adam.
    """
    momentum = {name: np.zeros_like(values) for name, values in parameters.items()}
    power = {name: np.zeros_like(values) for name, values in parameters.items()}
    for step in progress_bar(range(n_steps), n_steps, "step", verbose):
        rate = learning_rate * min((step + 1) / 30, 1.0, 1.25 * (1 - step / n_steps))
        _, gradients = network.loss_and_gradients(parameters, *sampler.batch(BATCH))
        for name, gradient in gradients.items():
            momentum[name] += 0.07 * (gradient - momentum[name])
            direction = 0.93 * momentum[name] + 0.07 * gradient
            if gradient.ndim == 2:
                parameters[name] *= 1 - rate * WEIGHT_DECAY
                parameters[name] -= rate * orthogonalise(direction)
            else:
                power[name] += max(0.01, 1 / (step + 1)) * (gradient**2 - power[name])
                parameters[name] -= 0.2 * rate * direction / (np.sqrt(power[name]) + 1e-8)
    return parameters


def orthogonalise(matrix: NDArray) -> NDArray:
    """Push every singular value to about 1, by Newton-Schulz steps."""
    if matrix.shape[0] < matrix.shape[1]:
        return orthogonalise(matrix.T).T
    x = matrix / (np.linalg.norm(matrix) + np.float32(1e-12))
    for _ in range(4):
        gram = x.T @ x
        x = 3.4445 * x + x @ (2.0315 * (gram @ gram) - 4.775 * gram)
    return x
