"""A small U-Net from Haar features to the nine states of a beat."""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats32
from skecg.delineation.hybrid import kernels
from skecg.delineation.hybrid.features import FRAME, N_FEATURES, haar_features
from skecg.delineation.hybrid.kernels import NO_FLOOR, PAD
from skecg.delineation.hybrid.simd import LANES
from skecg.engine.examples import STATES
from skecg.engine.storage import Parameters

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
    # The kernels work in sixteens, so the last layer has outputs to spare.
    return (*layers, Layer(3, top, LANES, floor=NO_FLOOR))


LAYERS = _layers()
_PLAN = np.array([(*layer[:3], layer.skip or -1) for layer in LAYERS])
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


def _padded(crops: Floats32) -> Floats32:
    """Lay out an array of shape (n_crops, n_frames, channels) as an activation."""
    rows = np.zeros((len(crops), crops[0].size + 2 * PAD), dtype=np.float32)
    rows[:, PAD:-PAD] = crops.reshape(len(crops), -1)
    return rows


def forward(parameters: Parameters, features: Floats32) -> tuple[Floats32, list[Floats32]]:
    """Return the last layer, of shape (n_crops, n_frames, 16), and every layer's input."""
    x, kept = _padded(features), []
    for (weights, bias), layer in zip(_NAMES, LAYERS, strict=True):
        kept.append(x)
        skip = x[:0] if layer.skip is None else kept[layer.skip]
        w, b = parameters[weights], parameters[bias]
        x = kernels.convolve(x, layer.inputs, w, b, skip, layer.floor)
    return x[:, PAD:-PAD].reshape(len(x), -1, LANES), kept


def loss_and_gradients(
    parameters: Parameters, features: Floats32, allowed: NDArray[np.uint16]
) -> tuple[float, Parameters]:
    """Backpropagate one batch of crops, given the states allowed at each of their samples."""
    logits, inputs = forward(parameters, features)
    loss, dy = kernels.partial_label_loss(logits.copy(), allowed, len(STATES))
    dy, gradients, skipped = _padded(dy), {}, {}
    for i, layer in reversed(list(enumerate(LAYERS))):
        (weights, bias), w = _NAMES[i], parameters[_NAMES[i][0]]
        gradients[weights], gradients[bias] = kernels.weight_gradients(
            inputs[i], layer.inputs, len(w), dy
        )
        if layer.skip is not None:
            skipped[layer.skip] = dy
        if i:  # the input's gradient is a convolution too, with the taps reversed
            back = w.reshape(layer.taps, layer.inputs, -1)[::-1].transpose(0, 2, 1)
            back = np.ascontiguousarray(back).reshape(-1, layer.inputs)
            no_bias = np.zeros(layer.inputs, dtype=np.float32)
            dy = kernels.convolve(
                dy, layer.outputs, back, no_bias, skipped.get(i, dy[:0]), NO_FLOOR
            )
            dy *= inputs[i] > 0
    return loss, gradients


def pack(parameters: Parameters) -> Floats32:
    """Return all weights end to end, for :func:`infer`."""
    return np.concatenate([values.ravel() for values in weights_of(parameters).values()])


def infer(packed: Floats32, features: Floats32) -> Floats32:
    """Return the states' logits for one sequence: :func:`forward` in one kernel."""
    return kernels.run_layers(features, _PLAN, packed, len(STATES))


def classify(packed: Floats32, x: NDArray[np.float64], origin: int) -> tuple[Floats32, float]:
    """Return the logits of the frames that cover a signal, and where the first one's middle is.

    ``origin`` is the signal's position in its recording. The frames are laid from the recording's
    start, so that a gap or a chunk's border does not move the marks of the beats after it.
    """
    lead_in = origin % (BLOCK * FRAME)
    first, stop = lead_in // FRAME, -(-(lead_in + len(x)) // FRAME)
    features = haar_features(x, lead_in, max(stop + -stop % BLOCK, kernels.ROWS * BLOCK))
    return infer(packed, features)[first:stop], (FRAME - 1) / 2 - lead_in % FRAME


def weights_of(parameters: Parameters) -> Parameters:
    """Return the network's own arrays, in the type and layout that the kernels take."""
    return {n: np.ascontiguousarray(parameters[n], np.float32) for names in _NAMES for n in names}
