"""A small network that classifies each beat from its own features and those of its neighbours.

The first layer gives each beat a vector ``h`` from its features. Each further layer adds

    relu([h(k), h(k - 1), h(k + 1), mean of h within the layer's reach] W + b)

to it, and the last one gives the logits of the classes. Arrays are float32. A leading axis holds
the members of an ensemble, which are trained apart and whose logits are averaged.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Indices

#: Standardised features are cut off here, so that a wild value cannot decide alone.
_MAX_DEVIATIONS = 4.0


class Layer(NamedTuple):
    """Weights (n_members, n_inputs, n_outputs) and biases (n_members, 1, n_outputs)."""

    weights: Floats32
    biases: Floats32


class Network(NamedTuple):
    """What was learned for one task."""

    #: The mean and standard deviation of each feature in training.
    centre: Floats32
    spread: Floats32
    #: For each layer between the first and the last, the beats to either side that it averages.
    reaches: Indices
    layers: list[Layer]

    def standardise(self, values: Floats32) -> Floats32:
        """Turn features (n_features, n_beats) into inputs (n_beats, n_features). Unknown is 0."""
        return _standardise(values, self.centre, self.spread).T

    def probabilities(self, inputs: Floats32, runs: Indices) -> Floats32:
        """Return an array (n_beats, n_classes). Beats see only neighbours of their own run."""
        first, *middle, last = self.layers
        h = _rectified(inputs, first)
        for layer, reach in zip(middle, self.reaches, strict=True):
            h += _rectified(gather_context(h, runs, reach), layer)
        return softmax((h @ last.weights + last.biases).sum(axis=0) / len(h))


def _rectified(inputs: Floats32, layer: Layer) -> Floats32:
    outputs = inputs @ layer.weights
    _add_and_rectify(outputs, layer.biases)
    return outputs


@njit(cache=True, nogil=True, fastmath=True)
def _add_and_rectify(outputs: Floats32, biases: Floats32) -> None:
    """Add the biases and clip at zero, in place. numpy needs two passes, which are slower."""
    for m in range(len(outputs)):
        for k in range(outputs.shape[1]):
            for i in range(outputs.shape[2]):
                outputs[m, k, i] = max(outputs[m, k, i] + biases[m, 0, i], np.float32(0))


def softmax(logits: Floats32) -> Floats32:
    """Return the probabilities of logits, along the last axis."""
    odds = np.exp(logits - logits.max(axis=-1, keepdims=True))
    return odds / odds.sum(axis=-1, keepdims=True)


@njit(cache=True, nogil=True)
def _standardise(values: Floats32, centre: Floats32, spread: Floats32) -> Floats32:
    inputs = np.empty(values.shape, np.float32)
    limit = np.float32(_MAX_DEVIATIONS)
    for j in range(len(values)):
        given, row, offset, scale = values[j], inputs[j], centre[j], np.float32(1) / spread[j]
        for k in range(len(row)):
            z = (given[k] - offset) * scale
            z = z if z == z else np.float32(0)
            row[k] = limit if z > limit else -limit if z < -limit else z
    return inputs


@njit(cache=True, nogil=True)
def _neighbourhoods(runs: Indices, reach: int) -> tuple[Indices, Indices]:
    """Return for each beat the first beat within reach in its run, and the one after the last."""
    n = len(runs)
    low, high = np.empty(n, np.int64), np.empty(n, np.int64)
    for k in range(n):
        low[k] = max(low[k - 1], k - reach) if k and runs[k - 1] == runs[k] else k
        j = n - 1 - k
        high[j] = min(high[j + 1], j + reach + 1) if k and runs[j + 1] == runs[j] else j + 1
    return low, high


@njit(cache=True, nogil=True, fastmath=True)
def gather_context(h: Floats32, runs: Indices, reach: int) -> Floats32:
    """Return (n_members, n_beats, 4 * width): each beat, its two neighbours, and the mean nearby.

    A beat at the end of a run stands in for the neighbour that it lacks.
    """
    n_members, n, width = h.shape
    low, high = _neighbourhoods(runs, reach)
    context, sums = np.empty((n_members, n, 4, width), np.float32), np.zeros((n + 1, width))
    for m in range(n_members):
        for k in range(n):
            for i in range(width):
                sums[k + 1, i] = sums[k, i] + h[m, k, i]
        for k in range(n):
            for part, j in enumerate((k, max(k - 1, low[k]), min(k + 1, high[k] - 1))):
                source, target = h[m, j], context[m, k, part]
                for i in range(width):
                    target[i] = source[i]
            upper, lower, target = sums[high[k]], sums[low[k]], context[m, k, 3]
            share = 1 / (high[k] - low[k])
            for i in range(width):
                target[i] = (upper[i] - lower[i]) * share
    return context.reshape(n_members, n, 4 * width)


@njit(cache=True, nogil=True, fastmath=True)
def scatter_context(gradient: Floats32, runs: Indices, reach: int) -> Floats32:
    """Carry one member's gradient (n_beats, 4 * width) back through :func:`gather_context`."""
    n, width = len(gradient), gradient.shape[1] // 4
    low, high = _neighbourhoods(runs, reach)
    parts = gradient.reshape(n, 4, width)
    result, sums = np.zeros((n, width), np.float32), np.zeros((n + 1, width))
    for k in range(n):
        share = 1 / (high[k] - low[k])
        for i in range(width):
            sums[k + 1, i] = sums[k, i] + parts[k, 3, i] * share
    for k in range(n):
        for part, j in enumerate((k, max(k - 1, low[k]), min(k + 1, high[k] - 1))):
            source, target = parts[k, part], result[j]
            for i in range(width):
                target[i] += source[i]
        upper, lower, target = sums[high[k]], sums[low[k]], result[k]
        for i in range(width):
            target[i] += upper[i] - lower[i]
    return result
