"""Find the row that a key goes to."""

import numpy as np

from skecg.viewer.display import ECTOPIC_TYPES
from skecg.viewer.marks import EditError
from skecg.viewer.review import Review
from skecg.viewer.spans import covers


def next_in_time(review: Review, sample: float, *, ectopic: bool, backwards: bool) -> int:
    """Return the id of the next row, or of the next ectopic beat, beyond a sample."""
    marks = review.marks
    ids = marks.order
    if ectopic:
        ids = ids[np.logical_or.reduce([marks.beat_types[ids] == name for name in ECTOPIC_TYPES])]
    ids = ids[marks.times[ids] < sample][::-1] if backwards else ids[marks.times[ids] > sample]
    if not len(ids):
        what = "ectopic beat" if ectopic else "beat"
        raise EditError(f"There is no {'earlier' if backwards else 'later'} {what}.")
    return int(ids[0])


def next_uncertain(review: Review, last_id: int | None, *, backwards: bool) -> int:
    """Go on through the unreviewed rows from the least certain up, after the one visited last."""
    marks, ranked = review.marks, review.least_certain_first
    if not len(ranked):
        raise EditError("These marks come with no confidence or quality to go by.")
    if len(position := np.flatnonzero(ranked == last_id)):
        ranked = ranked[: position[0]][::-1] if backwards else ranked[position[0] + 1 :]
    times = marks.times[ranked]
    ranked = ranked[np.isfinite(times) & ~covers(marks.reviewed, times)]
    if not len(ranked):
        raise EditError(f"No {'less certain' if backwards else 'further'} beat is left to review.")
    return int(ranked[0])
