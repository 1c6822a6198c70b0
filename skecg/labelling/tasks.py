"""The labeller's two networks: what each one sees, what it tells, and how it is stored."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats32, Indices
from skecg.engine.storage import Parameters
from skecg.labelling.description import Description
from skecg.labelling.foci import pool_verdicts
from skecg.labelling.layout import NAMES
from skecg.labelling.network import Layer, Network
from skecg.labelling.training import Recipe
from skecg.labels import BEAT_TYPES, RHYTHMS

#: The last class of both tasks. It is for what is no heartbeat, and is reported as ``<NA>``.
NOISE = "noise"


class Task(NamedTuple):
    """One column of labels."""

    column: str
    classes: tuple[str, ...]
    recipe: Recipe
    #: Parts of the names of the features that it does without.
    ignores: tuple[str, ...]
    #: How many of them a saved network may read, from the first on.
    n_features: tuple[int, ...]
    #: The class about which the beats of one shape decide together.
    pooled: str | None = None

    def features(self) -> Indices:
        """Return the positions of its features among those of a description."""
        return _positions_without(self.ignores)

    def probabilities(self, network: Network, leads: Sequence[Description]) -> Floats32:
        """Return an array (n_beats, n_classes). Each lead votes by its clarity at the beat."""
        used, runs = self.features()[: len(network.centre)], leads[0].runs
        inputs = (network.standardise(lead.values.take(used, axis=1)) for lead in leads)
        votes = [network.probabilities(each, runs) for each in inputs]
        if self.pooled is not None:
            column = self.classes.index(self.pooled)
            votes = [
                pool_verdicts(vote, lead.departures, column)
                for vote, lead in zip(votes, leads, strict=True)
            ]
        if len(leads) == 1:
            return votes[0]
        weights = np.array([lead.clarity() for lead in leads])[:, :, None]
        return (weights * votes).sum(axis=0) / weights.sum(axis=0)


# Beat types are marked for few patients. The shape of the mean beat would tell those apart, and
# the network would learn each one's habits.
BEAT_TYPE = Task(
    "beat_type",
    (*BEAT_TYPES, NOISE),
    Recipe(
        width=40,
        reaches=(3, 10),
        excerpt_beats=32,
        feature_dropout=0.1,
        feature_shift=0.5,
        weight_decay=0.2,
    ),
    ignores=("mean_beat_", "_lag_"),
    n_features=(93, 108),
    pooled="V",
)
RHYTHM = Task(
    "rhythm",
    (*RHYTHMS, NOISE),
    Recipe(
        width=48,
        reaches=(2, 6, 24),
        excerpt_beats=40,
        feature_dropout=0.2,
        feature_shift=0.25,
        splices=0.1,
    ),
    ignores=(),
    n_features=(152, 167),
)
TASKS = (BEAT_TYPE, RHYTHM)


@cache
def _positions_without(parts: tuple[str, ...]) -> Indices:
    return np.flatnonzero([not any(part in name for part in parts) for name in NAMES])


def to_parameters(task: Task, network: Network) -> Parameters:
    """Return a network as named arrays. Half precision is plenty for the weights."""
    arrays: Parameters = {
        "centre": network.centre,
        "spread": network.spread,
        "reaches": network.reaches,
    }
    for i, layer in enumerate(network.layers):
        arrays[f"weights_{i}"] = layer.weights.astype(np.float16)
        arrays[f"biases_{i}"] = layer.biases.astype(np.float16)
    return {f"{task.column}.{name}": values for name, values in arrays.items()}


def from_parameters(task: Task, parameters: Parameters) -> Network | None:
    """Return a task's network, or None if it was not learned. Refuse arrays that do not fit."""
    prefix = f"{task.column}."
    arrays = {
        name.removeprefix(prefix): np.ascontiguousarray(values, np.float32)
        for name, values in parameters.items()
        if name.startswith(prefix)
    }
    if not arrays:
        return None
    reaches = arrays["reaches"]
    if reaches.ndim != 1 or not ((reaches >= 1) & (reaches <= 10_000)).all():
        raise ValueError(f"its array '{prefix}reaches' is out of range")
    n_members, n_features, width = arrays["weights_0"].shape
    if n_features not in task.n_features:
        raise ValueError(f"its array '{prefix}weights_0' has the wrong shape or values")
    sizes = [(n_features, width), *[(4 * width, width)] * len(reaches), (width, len(task.classes))]
    shapes: dict[str, tuple[int, ...]] = {"centre": (n_features,), "spread": (n_features,)}
    for i, (n_inputs, n_outputs) in enumerate(sizes):
        shapes[f"weights_{i}"] = n_members, n_inputs, n_outputs
        shapes[f"biases_{i}"] = n_members, 1, n_outputs
    for name, shape in shapes.items():
        valid = arrays[name] > 0 if name == "spread" else np.isfinite(arrays[name])
        if arrays[name].shape != shape or not valid.size or not valid.all():
            raise ValueError(f"its array '{prefix}{name}' has the wrong shape or values")
    layers = [Layer(arrays[f"weights_{i}"], arrays[f"biases_{i}"]) for i in range(len(sizes))]
    return Network(arrays["centre"], arrays["spread"], reaches.astype(np.int64), layers)
