"""Train the network by gradient descent, on beats whose class may be only partly known."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.labelling.network import Layer, Network, gather_context, scatter_context, softmax
from skecg.preprocessing.convnet import optimise
from skecg.preprocessing.convnet.unet import Weights

_LEARNING_RATE = 0.02
_EXCERPTS_A_STEP = 24


class Examples(NamedTuple):
    """The beats of all training recordings, end to end."""

    #: (n_beats, n_features)
    values: Floats32
    runs: Indices
    #: (n_beats, n_classes): the classes that each beat may have. All of them if it is unlabelled.
    allowed: Mask
    #: The relative chance that a training excerpt is centred on each beat.
    emphasis: Floats


class Recipe(NamedTuple):
    """The size of a network, and how it is trained."""

    width: int
    reaches: tuple[int, ...]
    excerpt_beats: int
    #: The share of features that are hidden throughout an excerpt.
    feature_dropout: float
    #: In standard deviations of each feature: an offset for a whole excerpt, as between patients.
    feature_shift: float
    #: The share of excerpts that continue the one before, as if the rhythm had suddenly changed.
    splices: float = 0.0
    weight_decay: float = 0.1


class Blackout(NamedTuple):
    """Features that some delineators cannot give, and the share of excerpts trained without."""

    features: Mask
    share: float


def train(
    examples: Examples,
    recipe: Recipe,
    blackouts: Sequence[Blackout],
    n_members: int,
    n_steps: int,
    seed: int,
) -> Network:
    """Return an ensemble of networks."""
    sample = examples.values[:: max(len(examples.runs) // 20_000, 1)]
    known = np.ma.masked_invalid(sample.astype(float))
    centre = known.mean(axis=0).filled(0).astype(np.float32)
    spread = known.std(axis=0).filled(0).astype(np.float32)
    spread[spread < 1e-4] = np.inf  # nothing can be learned about a feature that never varies
    network = Network(centre, spread, np.array(recipe.reaches), [])
    batches = _Batches(network.standardise(examples.values), examples, recipe, blackouts)
    members = [
        _train_member(batches, recipe, n_steps, np.random.default_rng([seed, member]))
        for member in range(n_members)
    ]
    for layers in zip(*members, strict=True):
        weights, biases = (np.stack(arrays) for arrays in zip(*layers, strict=True))
        network.layers.append(Layer(weights, biases))
    return network


class _Batches:
    """Draws excerpts of consecutive beats, and disguises their features."""

    def __init__(
        self, inputs: Floats32, examples: Examples, recipe: Recipe, blackouts: Sequence[Blackout]
    ) -> None:
        self.inputs, self.examples = inputs, examples
        self.recipe, self.blackouts = recipe, blackouts
        self.chances = np.cumsum(examples.emphasis) / examples.emphasis.sum()

    def draw(self, rng: np.random.Generator) -> tuple[Floats32, Indices, Mask]:
        """Return inputs, runs and allowed classes."""
        runs, size = self.examples.runs, self.recipe.excerpt_beats
        centres = np.searchsorted(self.chances[:-1], rng.random(_EXCERPTS_A_STEP), side="right")
        first = np.searchsorted(runs, runs[centres], side="left")
        stop = np.searchsorted(runs, runs[centres], side="right")
        starts = np.maximum(np.minimum(centres - size // 2, stop - size), first)
        beats = starts[:, None] + np.arange(size)
        excerpts = np.nonzero(beats < stop[:, None])[0]
        beats = beats[beats < stop[:, None]]

        shape = _EXCERPTS_A_STEP, self.inputs.shape[1]
        shifts = self.recipe.feature_shift * rng.standard_normal(shape, np.float32)
        kept = rng.random(shape) >= self.recipe.feature_dropout
        gains = (kept / (1 - self.recipe.feature_dropout)).astype(np.float32)
        for blackout in self.blackouts:
            gains[np.ix_(rng.random(_EXCERPTS_A_STEP) < blackout.share, blackout.features)] = 0
        inputs = (self.inputs[beats] + shifts[excerpts]) * gains[excerpts]
        spliced = np.cumsum(rng.random(_EXCERPTS_A_STEP) >= self.recipe.splices, dtype=np.int64)
        return inputs, spliced[excerpts], self.examples.allowed[beats]


def _train_member(
    batches: _Batches, recipe: Recipe, n_steps: int, rng: np.random.Generator
) -> list[Layer]:
    """Train one network, from random weights."""
    width, n_classes = recipe.width, batches.examples.allowed.shape[1]
    shapes = [(batches.inputs.shape[1], width), *[(4 * width, width)] * len(recipe.reaches)]
    layers = [
        Layer(
            rng.standard_normal(shape, np.float32) / math.sqrt(2 * shape[0]),
            np.zeros((1, shape[1]), np.float32),
        )
        for shape in [*shapes, (width, n_classes)]
    ]

    def next_gradients(_: Weights) -> Weights:
        return _by_name(gradients(layers, recipe.reaches, *batches.draw(rng)))

    rates = optimise.learning_rates(_LEARNING_RATE, n_steps)
    optimise.descend(_by_name(layers), next_gradients, rates, recipe.weight_decay)
    return layers


def _by_name(layers: list[Layer]) -> Weights:
    """Return views of one member's arrays, as the optimiser takes them."""
    weights = {f"weights_{i}": layer.weights for i, layer in enumerate(layers)}
    return weights | {f"bias_{i}": layer.biases[0] for i, layer in enumerate(layers)}


def gradients(
    layers: list[Layer], reaches: Sequence[int], inputs: Floats32, runs: Indices, allowed: Mask
) -> list[Layer]:
    """Return one member's gradient of the mean of ``-log(probability of the allowed classes)``."""
    first, *middle, last = layers
    h = entry = np.maximum(inputs @ first.weights + first.biases, 0)
    passed = []
    for layer, reach in zip(middle, reaches, strict=True):
        context = gather_context(h[None], runs, reach)[0]
        added = np.maximum(context @ layer.weights + layer.biases, 0)
        passed.append((layer, reach, context, added > 0))
        h = h + added
    logits = h @ last.weights + last.biases
    slope = (softmax(logits) - softmax(np.where(allowed, logits, -np.inf))) / len(h)
    slope[np.abs(slope) < 1e-12] = 0

    result = [_layer_gradient(h, slope)]
    slope = slope @ last.weights.T
    for layer, reach, context, active in reversed(passed):
        inner = slope * active
        result.append(_layer_gradient(context, inner))
        slope += scatter_context(inner @ layer.weights.T, runs, reach)
    result.append(_layer_gradient(inputs, slope * (entry > 0)))
    return result[::-1]


def _layer_gradient(inputs: Floats32, slope: Floats32) -> Layer:
    return Layer(inputs.T @ slope, slope.sum(axis=0, keepdims=True))
