"""The layers of a U-Net, and the way its activations lie in memory.

An activation has one row a sequence: ``PAD`` zeros, the frames' channels end to end, and ``PAD``
zeros. A convolution then reads each frame's neighbourhood where it lies, and halving or doubling
the time resolution is just reading the same numbers in wider or narrower rows.
"""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba import config
from numpy.typing import NDArray

from skecg.arrays import Floats32

LANES = 16  # the kernels compute this many outputs at once, so every layer has a multiple
ROWS = 6  # a tile of 6 by 16 sums fills twelve of AVX2's sixteen registers
# AVX-512 has the registers for a tile twice as wide, and is kept busy only by one. numba compiles
# for the host unless it is told the features.
_FEATURES = config.CPU_FEATURES  # type: ignore[attr-defined]
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
WIDE = 2 * LANES if "+avx512bw" in _FEATURES else LANES
CACHE_LINE = 64  # bytes; a vector that straddles two lines takes twice as long to load
PAD = 64  # at least the channels of the taps to one side
ONE = 256  # 1.0 as a fixed-point feature, activation or logit; so none can pass 128

#: Each layer's ``weights_<i>``, of shape (taps * inputs, outputs), and its ``bias_<i>``.
Weights = dict[str, Floats32]


class Layer(NamedTuple):
    """A convolution over rows of ``inputs`` numbers. All but the last layer are rectified."""

    taps: int
    inputs: int
    outputs: int
    skip: int | None = None  # the layer whose input is added to this one's output


def unet_layers(inputs: int, first_taps: int, channels: Sequence[int]) -> tuple[Layer, ...]:
    """Return a U-Net with these channels at frames that double in length from level to level."""
    top = channels[0]
    layers, skips = [Layer(first_taps, inputs, top), Layer(3, top, top)], []
    for fine, coarse in pairwise(channels):
        skips.append(len(layers))
        layers += [Layer(1, 2 * fine, coarse), Layer(3, coarse, coarse)]
    for coarse, fine in pairwise(channels[::-1]):
        layers += [Layer(1, coarse, 2 * fine, skips.pop()), Layer(3, fine, fine)]
    return (*layers, Layer(3, top, LANES))


def aligned_empty(size: int, dtype: type[np.generic]) -> NDArray:
    """Return an unfilled vector that begins on a cache line."""
    spare = np.empty(size + CACHE_LINE, dtype)
    first = -spare.__array_interface__["data"][0] % CACHE_LINE // spare.itemsize
    return spare[first : first + size]


def aligned(values: NDArray, dtype: type[np.generic]) -> NDArray:
    """Return a copy that begins on a cache line."""
    copy = aligned_empty(values.size, dtype).reshape(values.shape)
    copy[...] = values
    return copy


def weight_shapes(layers: Sequence[Layer]) -> dict[str, tuple[int, ...]]:
    """Return the name and shape of each of a network's arrays."""
    shapes: dict[str, tuple[int, ...]] = {}
    for i, layer in enumerate(layers):
        shapes[f"weights_{i}"] = (layer.taps * layer.inputs, layer.outputs)
        shapes[f"bias_{i}"] = (layer.outputs,)
    return shapes


def weights_of(layers: Sequence[Layer], parameters: Mapping[str, NDArray]) -> Weights:
    """Return a copy of the network's own arrays, in the type and layout that the kernels take."""
    return {name: aligned(parameters[name], np.float32) for name in weight_shapes(layers)}


def initial_weights(layers: Sequence[Layer], rng: np.random.Generator) -> Weights:
    """Return random weights. Layers that keep their width start near the identity."""
    weights = {}
    for i, layer in enumerate(layers):
        fan_in = layer.taps * layer.inputs
        w = rng.normal(0, np.sqrt(2 / fan_in), (fan_in, layer.outputs))
        if layer.skip is not None or i == len(layers) - 1:
            w *= 0.4
        elif layer.taps == 3 and layer.inputs == layer.outputs:
            w *= 0.4
            w[layer.inputs : 2 * layer.inputs] += 0.8 * np.eye(layer.inputs)
        weights[f"weights_{i}"] = aligned(w, np.float32)
        weights[f"bias_{i}"] = np.zeros(layer.outputs, dtype=np.float32)
    return weights


def multiply_adds(layers: Sequence[Layer]) -> float:
    """Return the network's cost for each row of its input."""
    rows, width, total = 1.0, layers[0].inputs, 0.0
    for layer in layers:
        rows, width = rows * width / layer.inputs, layer.outputs
        total += rows * layer.taps * layer.inputs * layer.outputs
    return total
