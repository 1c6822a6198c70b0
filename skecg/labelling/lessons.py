"""Turn delineated tables and their reference labels into trained networks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Mask
from skecg.fiducials import FiducialTable
from skecg.labelling.description import Description
from skecg.labelling.layout import NAMES
from skecg.labelling.network import Network
from skecg.labelling.tasks import BEAT_TYPE, Task
from skecg.labelling.training import Blackout, Examples, train
from skecg.labels import UNLABELLED, label_codes
from skecg.metrics.beat_types import match_beats

# The shares of training excerpts without the delineator's confidences, and without any of its
# waves, so that the labeller also works after methods that give less.
_WITHOUT_CONFIDENCES, _WITHOUT_MARKS = 0.15, 0.15


class Lesson(NamedTuple):
    """One block of beats, and what is known of their classes in one task."""

    description: Description
    #: (n_beats, n_classes)
    allowed: Mask
    #: The relative chance that a training excerpt is centred on each beat.
    emphasis: Floats


def allowed_classes(task: Task, table: FiducialTable, reference: FiducialTable) -> Mask:
    """Return for each row of a delineated table the classes that its reference allows."""
    matches = match_beats(reference, table)
    found = matches.partners >= 0
    codes = np.full(len(table), UNLABELLED)
    codes[matches.partners[found]] = label_codes(reference, task.column)[found]
    if task is BEAT_TYPE and (codes != UNLABELLED).any():
        codes[matches.false] = len(task.classes) - 1
    return (codes[:, None] == np.arange(len(task.classes))) | (codes[:, None] == UNLABELLED)


def make_lesson(description: Description, allowed: Mask) -> Lesson:
    """Join a block with the allowed classes of its table's rows.

    A class weighs by the square root of its number of beats in the block, so that neither the
    commonest class nor one patient with many ectopic beats drowns the rest.
    """
    allowed = allowed[description.rows]
    # Training reads only the features, and the rest would add a third to its memory.
    description = description._replace(departures=description.departures[:, :0].copy())
    kinds = allowed @ 2 ** np.arange(allowed.shape[1])
    return Lesson(description, allowed, ~allowed.all(axis=1) / np.sqrt(np.bincount(kinds)[kinds]))


def learn(
    task: Task, lessons: Sequence[Lesson], n_members: int, n_steps: int, seed: int
) -> Network:
    """Train one task's ensemble."""
    descriptions = [lesson.description for lesson in lessons]
    positions = task.features()
    offsets = np.cumsum([0] + [description.runs[-1] + 1 for description in descriptions[:-1]])
    examples = Examples(
        np.concatenate([d.values.take(positions, axis=1) for d in descriptions]),
        np.concatenate([d.runs + offset for d, offset in zip(descriptions, offsets, strict=True)]),
        np.concatenate([lesson.allowed for lesson in lessons]),
        np.concatenate([lesson.emphasis for lesson in lessons]),
    )
    names = np.array(NAMES)[positions]
    blackouts = [
        Blackout(np.char.endswith(names, "_confidence"), _WITHOUT_CONFIDENCES),
        Blackout(np.char.startswith(names, "marked_"), _WITHOUT_MARKS),
    ]
    return train(examples, task.recipe, blackouts, n_members, n_steps, seed)
