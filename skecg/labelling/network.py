"""A small network that classifies each beat from its own features and those of its neighbours.

The first layer gives each beat a vector ``h`` from its features. Each further layer adds

    relu([h(k), h(k - 1), h(k + 1), mean of h within the layer's reach] W + b)

to it, and the last one gives the logits of the classes. Arrays are float32. A leading axis holds
the members of an ensemble, which are trained apart and whose logits are averaged.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats32, Indices
from skecg.preprocessing.jit import ALLOCATING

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
        """Turn features (n_beats, n_features) into inputs of the same shape. Unknown is 0."""
        return _standardise(values, self.centre, self.spread)

    def probabilities(self, inputs: Floats32, runs: Indices) -> Floats32:
        """Return an array (n_beats, n_classes). Beats see only neighbours of their own run."""
        first, *middle, last = self.layers
        outputs = inputs @ first.weights
        h = np.zeros(outputs.shape, np.float32)
        _add_rectified(h, outputs, first.biases)
        for layer, reach in zip(middle, self.reaches.tolist(), strict=True):
            _add_rectified(h, gather_context(h, runs, reach) @ layer.weights, layer.biases)
        return softmax(_mean_logits(h @ last.weights, last.biases))


@njit(fastmath=True, **ALLOCATING)
def _add_rectified(h: Floats32, outputs: Floats32, biases: Floats32) -> None:
    """Add ``relu(outputs + biases)`` to ``h``. numpy needs three passes, which are slower."""
    for m in range(len(h)):
        for k in range(h.shape[1]):
            for i in range(h.shape[2]):
                h[m, k, i] += max(outputs[m, k, i] + biases[m, 0, i], np.float32(0))


@njit(**ALLOCATING)
def _mean_logits(outputs: Floats32, biases: Floats32) -> Floats32:
    n_members, n, n_classes = outputs.shape
    logits = np.zeros((n, n_classes), np.float32)
    for k in range(n):
        for c in range(n_classes):
            for m in range(n_members):
                logits[k, c] += (outputs[m, k, c] + biases[m, 0, c]) / n_members
    return logits


@njit(**ALLOCATING)
def softmax(logits: Floats32) -> Floats32:
    """Return the probabilities of each row of logits."""
    result = np.empty(logits.shape, np.float32)
    for k in range(len(logits)):
        row, highest, total = result[k], -np.inf, 0.0
        for logit in logits[k]:
            highest = max(highest, logit)
        for c in range(len(row)):
            row[c] = math.exp(logits[k, c] - highest)
            total += row[c]
        for c in range(len(row)):
            row[c] /= total
    return result


@njit(**ALLOCATING)
def _standardise(values: Floats32, centre: Floats32, spread: Floats32) -> Floats32:
    inputs = np.empty(values.shape, np.float32)
    limit = np.float32(_MAX_DEVIATIONS)
    for k in range(len(values)):
        given, row = values[k], inputs[k]
        for j in range(len(row)):
            z = (given[j] - centre[j]) / spread[j]
            z = z if z == z else np.float32(0)
            row[j] = limit if z > limit else -limit if z < -limit else z
    return inputs


@njit(**ALLOCATING)
def _neighbourhoods(runs: Indices, reach: int) -> tuple[Indices, Indices]:
    """Return for each beat the first beat within reach in its run, and the one after the last."""
    n = len(runs)
    low, high = np.empty(n, np.int64), np.empty(n, np.int64)
    for k in range(n):
        low[k] = max(low[k - 1], k - reach) if k and runs[k - 1] == runs[k] else k
        j = n - 1 - k
        high[j] = min(high[j + 1], j + reach + 1) if k and runs[j + 1] == runs[j] else j + 1
    return low, high


@njit(fastmath=True, **ALLOCATING)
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


@njit(fastmath=True, **ALLOCATING)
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
