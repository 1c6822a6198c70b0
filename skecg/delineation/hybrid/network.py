"""A small U-Net from Haar features to the nine states of a beat.

Activations are arrays of shape (frames, channels), so halving or doubling the time resolution is
a reshape, and every layer is one matrix product.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.delineation.hybrid import kernels
from skecg.delineation.hybrid.features import FRAME, N_FEATURES, Floats, haar_features
from skecg.delineation.storage import Parameters
from skecg.delineation.training import STATES

#: Channels at frames of 16, 32, ... 512 ms. The coarse levels are cheap, and see the rhythm.
CHANNELS = (32, 48, 48, 48, 48, 48)
BLOCK = 2 ** (len(CHANNELS) - 1)  # frames


class Layer(NamedTuple):
    """A convolution over rows of ``inputs`` numbers."""

    taps: int
    inputs: int
    outputs: int
    skip: int | None = None  # the activation added to its output
    floor: np.float32 = np.float32(0)


def _layers() -> tuple[Layer, ...]:
    top = CHANNELS[0]
    layers = [Layer(5, N_FEATURES, top), Layer(3, top, top)]
    skips = []
    for fine, coarse in pairwise(CHANNELS):
        skips.append(len(layers))
        layers += [Layer(1, 2 * fine, coarse), Layer(3, coarse, coarse)]
    for coarse, fine in pairwise(CHANNELS[::-1]):
        layers += [Layer(1, coarse, 2 * fine, skips.pop()), Layer(3, fine, fine)]
    return (*layers, Layer(3, top, len(STATES), floor=np.float32(-1e30)))


LAYERS = _layers()
_NAMES = [(f"weights_{i}", f"bias_{i}") for i in range(len(LAYERS))]


def initial_parameters(rng: np.random.Generator) -> Parameters:
    """Return random weights. Layers that keep their width start near the identity."""
    parameters = {}
    for (weights, bias), layer in zip(_NAMES, LAYERS, strict=True):
        fan_in = layer.taps * layer.inputs
        w = rng.normal(0, np.sqrt(2 / fan_in), (fan_in, layer.outputs))
        if layer.taps == 3 and layer.inputs == layer.outputs:
            w *= 0.4
            w[layer.inputs : 2 * layer.inputs] += 0.8 * np.eye(layer.inputs)
        elif layer.skip is not None or layer.floor < 0:
            w *= 0.4
        parameters[weights] = w.astype(np.float32)
        parameters[bias] = np.zeros(layer.outputs, dtype=np.float32)
    return parameters


def forward(parameters: Parameters, features: Floats, n_crops: int = 1) -> list[Floats]:
    """Return the input and every layer's output. The last holds the logits."""
    activations = [features]
    for (weights, bias), layer in zip(_NAMES, LAYERS, strict=True):
        x = activations[-1].reshape(-1, layer.inputs)
        skip = x[:0] if layer.skip is None else activations[layer.skip].reshape(len(x), -1)
        w, b = parameters[weights], parameters[bias]
        activations.append(kernels.convolve(x, len(x) // n_crops, w, b, skip, layer.floor))
    return activations


def loss_and_gradients(
    parameters: Parameters, features: Floats, allowed: NDArray[np.uint16]
) -> tuple[float, Parameters]:
    """Backpropagate one batch: the crops' features end to end, and their allowed states."""
    n_crops = len(allowed)
    activations = forward(parameters, features, n_crops)
    logits = activations[-1].reshape(n_crops, -1, len(STATES))
    loss, dy = kernels.partial_label_loss(logits, allowed)
    gradients, skipped = {}, {}
    for i, layer in reversed(list(enumerate(LAYERS))):
        (weights, bias), y = _NAMES[i], activations[i + 1]
        x, dy = activations[i].reshape(-1, layer.inputs), dy.reshape(y.shape)
        if i + 1 in skipped:
            dy += skipped[i + 1].reshape(y.shape)
        dx, gradients[weights], gradients[bias] = kernels.convolve_backward(
            x, len(x) // n_crops, parameters[weights], y, dy, layer.floor
        )
        if layer.skip is not None:
            skipped[layer.skip] = dy
        dy = dx
    return loss, gradients


def classify(parameters: Parameters, x: NDArray[np.float64], origin: int) -> tuple[Floats, float]:
    """Return the logits of the frames that cover a signal, and where the first one's middle is.

    ``origin`` is the signal's position in its recording. The frames are laid from the recording's
    start, so that a gap or a chunk's border does not move the marks of the beats after it.
    """
    lead_in = origin % (BLOCK * FRAME)
    first, stop = lead_in // FRAME, -(-(lead_in + len(x)) // FRAME)
    features = haar_features(x, lead_in, stop + -stop % BLOCK)
    return forward(parameters, features)[-1][first:stop], (FRAME - 1) / 2 - lead_in % FRAME


def weights_of(parameters: Parameters) -> Parameters:
    """Return the network's own arrays, in the type and layout that the kernels take."""
    return {n: np.ascontiguousarray(parameters[n], np.float32) for names in _NAMES for n in names}
