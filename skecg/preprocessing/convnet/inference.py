"""Run a trained U-Net in 16-bit integers."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.arrays import Fixed, Indices
from skecg.preprocessing.convnet.tile import LARGEST, compute_tile
from skecg.preprocessing.convnet.unet import LANES, ONE, PAD, ROWS, WIDE, Layer, aligned
from skecg.preprocessing.jit import OPTIONS

# Weights get at most this many bits after the point. A sum then overflows only if its result is
# sixteen times what an activation can hold.
_WEIGHT_BITS = 12
_NO_SKIP = -(2**40)  # stays negative whatever position is added to it
# The columns of a plan, which has one row a layer.
_SOURCE, _TARGET, _SKIP, _LENGTH, _INPUTS, _OUTPUTS, _N_PAIRS, _FLOOR = range(8)


class Network:
    """A U-Net's weights, rounded and laid out for :meth:`run`.

    Parameters
    ----------
    layers : sequence of Layer
    weights : mapping
        Each layer's ``weights_<i>`` and ``bias_<i>``, in floating point.
    """

    def __init__(self, layers: Sequence[Layer], weights: Mapping[str, NDArray]) -> None:
        self.layers = tuple(layers)
        matrices, biases, shifts = [], [], []
        for i in range(len(layers)):
            matrix, bias = (weights[f"{name}_{i}"].astype(float) for name in ("weights", "bias"))
            largest = max(np.abs(matrix).max(), np.abs(bias).max() / ONE, 1e-9)
            shift = min(_WEIGHT_BITS, math.floor(math.log2(LARGEST / largest)))
            if shift < 1:
                raise ValueError("the network's weights are too large to be those of a trained one")
            pairs = np.rint(matrix * 2**shift).reshape(len(matrix) // 2, 2, -1, LANES)
            matrices.append(pairs.transpose(2, 0, 3, 1).ravel())
            biases.append(np.rint((bias * ONE + 0.5) * 2**shift))  # the half makes the shift round
            shifts.append(shift)
        self._weights = aligned(np.concatenate(matrices), np.int16)
        self._biases = np.concatenate(biases).astype(np.int32)
        self._shifts = np.array(shifts, dtype=np.int64)

    def run(self, features: Fixed) -> Fixed:
        """Return the logits, of shape (n_rows, 16), in units of ``1 / ONE``.

        The features must fill six or more whole rows of the coarsest level.
        """
        plan, size = _plan(self.layers, features.size)
        # One allocation, which malloc keeps for the next chunk. Many smaller ones go back to the
        # system each time, and faulting them in again costs a fifth of the time.
        pool = np.empty(size, dtype=np.int16)
        pool[:PAD] = 0
        pool[PAD : PAD + features.size] = features.ravel()
        _run_layers(pool, plan, self._weights, self._biases, self._shifts)
        start, length = plan[-1, _TARGET], plan[-1, _LENGTH]
        return pool[start : start + length * LANES].reshape(length, LANES)


@lru_cache(maxsize=64)
def _plan(layers: tuple[Layer, ...], n_features: int) -> tuple[Indices, int]:
    """Return where in one pool each layer reads and writes, and the pool's size."""
    sizes = [n_features]
    for layer in layers:
        if sizes[-1] % layer.inputs or sizes[-1] < ROWS * layer.inputs:
            raise ValueError(f"{n_features} features do not fill the network's coarsest level.")
        sizes.append(sizes[-1] // layer.inputs * layer.outputs)
    # Activations take turns in two places, but for those that a later layer adds to its own.
    starts = [PAD + i % 2 * (max(sizes) + PAD) for i in range(len(sizes))]
    end = PAD + 2 * (max(sizes) + PAD)
    for kept in (layer.skip for layer in layers if layer.skip is not None):
        starts[kept], end = end, end + sizes[kept] + PAD
    plan = np.empty((len(layers), 8), dtype=np.int64)
    for i, (row, layer) in enumerate(zip(plan, layers, strict=True)):
        row[_SOURCE], row[_TARGET], row[_LENGTH] = (
            starts[i],
            starts[i + 1],
            sizes[i] // layer.inputs,
        )
        row[_SKIP] = _NO_SKIP if layer.skip is None else starts[layer.skip]
        row[_INPUTS], row[_OUTPUTS] = layer.inputs, layer.outputs
        row[_N_PAIRS] = layer.taps * layer.inputs // 2
        row[_FLOOR] = -LARGEST if i == len(layers) - 1 else 0
    return plan, end


@njit(**OPTIONS)
def _run_layers(
    pool: Fixed, plan: Indices, weights: Fixed, biases: NDArray[np.int32], shifts: Indices
) -> None:
    """Compute each layer in turn, from the features at the start of the pool."""
    first_weight = first_bias = 0
    for i in range(len(plan)):
        source, length, n_pairs = plan[i, _SOURCE], plan[i, _LENGTH], plan[i, _N_PAIRS]
        inputs, outputs = plan[i, _INPUTS], plan[i, _OUTPUTS]
        target, skip, shift, floor = plan[i, _TARGET], plan[i, _SKIP], shifts[i], plan[i, _FLOOR]
        for j in range(PAD):
            pool[source - PAD + j] = pool[source + length * inputs + j] = 0
        source -= n_pairs - inputs // 2  # back to the first tap
        for first in range(0, length, ROWS):
            t = first if first + ROWS < length else length - ROWS
            for j in range(0, outputs, WIDE):
                at = t * outputs + j
                own_weights = first_weight + 2 * n_pairs * j
                compute_tile(
                    pool, weights, biases, source + t * inputs, inputs, target + at, outputs,
                    outputs - j, skip + at, own_weights, n_pairs, first_bias + j, shift, floor,
                )  # fmt: skip
        first_weight += 2 * n_pairs * outputs
        first_bias += outputs
