"""The marks under review, and the changes that can be made to them and taken back."""

import json
import math
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices
from skecg.engine.gaps import Gap
from skecg.points import POINTS, row_times
from skecg.viewer.spans import Span

#: The lists of the marks that a change replaces whole.
_LISTS = ("gaps", "reviewed", "skips")


def ascending(values: Floats) -> Indices:
    """Return the positions of the values that are not NaN, from the lowest value up."""
    known = np.flatnonzero(~np.isnan(values))
    return known[np.argsort(values[known], kind="stable")]


class EditError(ValueError):
    """An edit that cannot be made. Its message is shown on the page."""


@dataclass(frozen=True)
class Row:
    """A beat, or a P wave alone. A row without points has been deleted."""

    #: The sample of each point that is present.
    points: dict[str, int] = field(default_factory=dict)
    beat_type: str | None = None
    rhythm: str | None = None

    def with_points(self, points: dict[str, int]) -> Row:
        """Return a copy with some points added or moved."""
        return replace(self, points=self.points | points)

    def without(self, *names: str) -> Row:
        """Return a copy without some points. A beat's type goes with its QRS."""
        points = {name: sample for name, sample in self.points.items() if name not in names}
        if not points:
            return Row()
        return Row(points, self.beat_type if "r_peak" in points else None, self.rhythm)


@dataclass(frozen=True)
class Change:
    """One step of undo: the new content of all that an edit touches."""

    description: str
    #: Where it happens, so that the page can show what was undone.
    sample: int
    #: By id. The first is the row that the edit is about.
    rows: dict[int, Row] = field(default_factory=dict)
    #: The whole new lists, or None if they stay as they are.
    gaps: list[Gap] | None = None
    reviewed: list[Span] | None = None
    skips: list[int] | None = None

    def to_json(self) -> str:
        """Return the change as text."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Change:
        """Read what :meth:`to_json` wrote."""
        stored = json.loads(text)
        gaps, reviewed = stored["gaps"], stored["reviewed"]
        return cls(
            stored["description"],
            stored["sample"],
            {int(row_id): Row(**row) for row_id, row in stored["rows"].items()},
            None if gaps is None else [Gap(*gap) for gap in gaps],
            None if reviewed is None else [Span(*span) for span in reviewed],
            stored["skips"],
        )


@dataclass
class Marks:
    """The rows of one recording, its gaps and its reviewed stretches.

    A row's id is its position in the arrays. It never changes: new rows are appended, and deleted
    ones stay as blanks.
    """

    #: (n_ids, 11), NaN where absent.
    points: Floats
    beat_types: NDArray[np.object_]
    rhythms: NDArray[np.object_]
    gaps: list[Gap]
    reviewed: list[Span]
    #: Sorted samples at which beats may be missing, so that no RR interval spans them.
    skips: list[int]
    n_times: int
    #: The rate at which this heart would look like a person's. Typical durations count in it.
    human_fs: float

    @cached_property
    def times(self) -> Floats:
        """By id, the sample by which each row is ordered; NaN if it was deleted."""
        return row_times(dict(zip(POINTS, self.points.T, strict=True)))

    @cached_property
    def order(self) -> Indices:
        """The ids of the rows in time order."""
        return ascending(self.times)

    @cached_property
    def _peaks(self) -> dict[str, tuple[Indices, Floats]]:
        """For P and R peaks, the ids of the rows that have one, and its samples, in time order."""
        ids = {peak: ascending(self.column(peak)) for peak in ("p_peak", "r_peak")}
        return {peak: (ids[peak], self.column(peak)[ids[peak]]) for peak in ids}

    @cached_property
    def _extents(self) -> tuple[Floats, Floats]:
        return reduce(np.fmin, self.points.T), reduce(np.fmax, self.points.T)

    @property
    def new_id(self) -> int:
        """The id that the next new row takes."""
        return len(self.points)

    @property
    def unreadable(self) -> list[Span]:
        """The gaps without their causes."""
        return [Span(gap.start, gap.stop) for gap in self.gaps]

    def column(self, point: str) -> Floats:
        """Return one point of every row, by id."""
        return self.points[:, POINTS.index(point)]

    def samples(self, milliseconds: float) -> int:
        """Convert a duration of a person's beat to samples of this recording, at least one."""
        return max(round(milliseconds * self.human_fs / 1000), 1)

    def row(self, row_id: int) -> Row:
        """Return a row, which is blank if there is none of that id."""
        if not 0 <= row_id < len(self.points):
            return Row()
        samples = zip(POINTS, self.points[row_id].tolist(), strict=True)
        points = {name: int(sample) for name, sample in samples if not math.isnan(sample)}
        return Row(points, self.beat_types[row_id], self.rhythms[row_id])

    def existing(self, row_id: int) -> Row:
        """Return a row that must be there."""
        row = self.row(row_id)
        if not row.points:
            raise EditError("That beat is no longer there.")
        return row

    def overlapping(self, span: Span) -> list[int]:
        """Return in time order the ids of the rows that reach into a stretch."""
        first, last = self._extents
        return self.order[((first < span.stop) & (last >= span.start))[self.order]].tolist()

    def before(self, peak: str, sample: float) -> int | None:
        """Return the id of the row that has the last P or R peak before a sample."""
        ids, samples = self._peaks[peak]
        n_earlier = samples.searchsorted(sample, "left")
        return int(ids[n_earlier - 1]) if n_earlier else None

    def after(self, peak: str, sample: float) -> int | None:
        """Return the id of the row that has the first P or R peak after a sample."""
        ids, samples = self._peaks[peak]
        position = samples.searchsorted(sample, "right")
        return int(ids[position]) if position < len(ids) else None

    def apply(self, change: Change) -> Change:
        """Make a change, and return the one that takes it back."""
        before: dict[str, Any] = {"rows": {row_id: self.row(row_id) for row_id in change.rows}}
        for name in _LISTS:
            if (new := getattr(change, name)) is not None:
                before[name] = getattr(self, name)
                setattr(self, name, new)
        if change.rows:
            self._set_rows(change.rows)
        return replace(change, **before)

    def is_altered_by(self, change: Change) -> bool:
        """Tell whether a change would make any difference."""
        return any(self.row(row_id) != row for row_id, row in change.rows.items()) or any(
            getattr(change, name) not in (None, getattr(self, name)) for name in _LISTS
        )

    def _set_rows(self, rows: dict[int, Row]) -> None:
        if (n_new := max(rows) + 1 - len(self.points)) > 0:
            blanks: list[Any] = [None] * n_new
            self.points = np.vstack([self.points, np.full((n_new, len(POINTS)), np.nan)])
            self.beat_types = np.append(self.beat_types, blanks)
            self.rhythms = np.append(self.rhythms, blanks)
        for row_id, row in rows.items():
            self.points[row_id] = [row.points.get(name, np.nan) for name in POINTS]
            self.beat_types[row_id], self.rhythms[row_id] = row.beat_type, row.rhythm
        for cached in ("times", "order", "_peaks", "_extents"):
            vars(self).pop(cached, None)
