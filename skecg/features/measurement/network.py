"""A small U-Net from a median beat's spatial curves to the places of its six boundaries."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from skecg.arrays import Floats32
from skecg.engine.storage import Parameters
from skecg.features.measurement.spatial import N_CURVES
from skecg.points import BOUNDARIES
from skecg.preprocessing.convnet.unet import Layer

#: Channels at frames of 8, 16, ... 128 ms.
CHANNELS = (24, 32, 32, 32, 32)
#: One score a frame for each boundary, and a last one that says whether there is a P wave.
N_OUTPUTS = len(BOUNDARIES) + 1


def _layers() -> tuple[Layer, ...]:
    top = CHANNELS[0]
    layers, skips = [Layer(1, N_CURVES, top), Layer(3, top, top)], []
    for fine, coarse in pairwise(CHANNELS):
        skips.append(len(layers))
        layers += [Layer(1, 2 * fine, coarse), Layer(3, coarse, coarse)]
    layers.append(Layer(5, CHANNELS[-1], CHANNELS[-1], len(layers)))
    for coarse, fine in pairwise(CHANNELS[::-1]):
        layers += [Layer(1, coarse, 2 * fine, skips.pop()), Layer(3, fine, fine)]
    return (*layers, Layer(1, top, N_OUTPUTS))


LAYERS = _layers()


def neighbourhoods(x: Floats32, layer: Layer) -> Floats32:
    """Return one row a frame of every beat, holding the frames that the layer's taps reach."""
    if layer.taps == 1:
        return x.reshape(-1, layer.inputs)
    x, half = x.reshape(len(x), -1, layer.inputs), layer.taps // 2
    padded = np.zeros((len(x), x.shape[1] + 2 * half, layer.inputs), dtype=x.dtype)
    padded[:, half:-half] = x
    shape = (*x.shape[:2], layer.taps * layer.inputs)
    return np.ndarray(shape, x.dtype, padded, strides=padded.strides).copy().reshape(-1, shape[2])


def forward(parameters: Parameters, curves: Floats32) -> tuple[Floats32, list[Floats32]]:
    """Return the scores, of shape (n_beats, n_frames, N_OUTPUTS), and every layer's input."""
    x, inputs = curves.reshape(len(curves), -1), []
    for i, layer in enumerate(LAYERS):
        inputs.append(x)
        y = neighbourhoods(x, layer) @ parameters[f"weights_{i}"]
        y += parameters[f"bias_{i}"]
        x = y.reshape(len(curves), -1)
        if layer.skip is not None:
            x += inputs[layer.skip]
        if i < len(LAYERS) - 1:
            np.maximum(x, 0, out=x)
    return x.reshape(len(curves), -1, N_OUTPUTS), inputs
