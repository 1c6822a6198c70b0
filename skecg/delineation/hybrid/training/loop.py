"""The training loop of the hybrid's network."""

from collections.abc import Sequence

import numpy as np
from tqdm.auto import tqdm

from skecg.arrays import Floats32, Labels
from skecg.delineation.hybrid.network import LAYERS
from skecg.delineation.hybrid.states import ATRIAL, VENTRICULAR
from skecg.delineation.hybrid.training.crops import CropSampler
from skecg.delineation.hybrid.training.lessons import lessons_from
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet import gradients, optimise
from skecg.preprocessing.convnet.unet import Weights, initial_weights, weights_of

BATCH_SIZE = 10
LEARNING_RATE, _FINE_TUNING_RATE = 0.015, 0.002


def learn(
    examples: list[Example],
    start: Parameters | None,
    n_steps: int | str,
    rate: float | str,
    seed: int,
    verbose: bool,
) -> Parameters:
    """Train on annotated leads, from ``start`` or else from random weights, and resolve "auto"."""
    lessons, rng = lessons_from(examples), np.random.default_rng(seed)
    if not lessons:
        raise ValueError("The annotations mark no wave's onset or offset, so nothing to learn.")
    sizes = np.array([len(lesson.known) * len(lesson.leads) for lesson in lessons], dtype=float)
    if isinstance(n_steps, str):
        per_root_second = 50 if start is None else 20
        n_steps = int(np.clip(per_root_second * np.sqrt(sizes.sum() / WORKING_FS), 100, 20000))
    if isinstance(rate, str):
        rate = LEARNING_RATE if start is None else _FINE_TUNING_RATE
    # Several leads can be mixed into many more, so they are worth drawing more often.
    sampler = CropSampler(lessons, sizes * [1.5 if len(x.leads) > 1 else 1 for x in lessons], rng)
    weights = initial_weights(LAYERS, rng) if start is None else weights_of(LAYERS, start)
    train(weights, sampler, optimise.learning_rates(rate, n_steps), verbose)
    return {**weights, "n_steps": np.array(n_steps), "learning_rate": np.array(rate)}


def train(
    weights: Weights,
    sampler: CropSampler,
    rates: Sequence[float],
    verbose: bool = False,
) -> Weights:
    """Update the weights in place, with one batch for each learning rate."""
    progress = tqdm(rates, "Training", unit="step", disable=not verbose)
    return optimise.descend(
        weights, lambda weights: gradients_of(weights, *sampler.batch(BATCH_SIZE)), progress
    )


def gradients_of(weights: Weights, features: Floats32, allowed: Labels) -> Weights:
    """Return the gradients of both tracks' loss on a batch of crops."""
    tracks = (VENTRICULAR, ATRIAL)
    return gradients.loss_and_gradients(LAYERS, weights, features, allowed, tracks)[1]
