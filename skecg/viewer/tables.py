"""Turn a table into marks that can be edited, and the edited marks into a table again."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skecg.arrays import Floats, Mask
from skecg.engine.gaps import Gap
from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.fiducials.intervals import STACKED, removed_beats
from skecg.labels import BEAT_TYPES as JUDGED_TYPES
from skecg.labels import label_codes
from skecg.points import BEAT_TYPES, BOUNDARIES, POINTS, RANGES, RHYTHMS, WAVES, row_times
from skecg.recording import Recording
from skecg.viewer.marks import Marks
from skecg.viewer.spans import Span, merge

#: Columns that describe the signal or the rhythm, and stay true when a mark moves.
_NOT_OF_MARKS = ("quality", "af_probability")


def starting_table(table: FiducialTable) -> FiducialTable:
    """Return a table in time order, whose ``skips`` say everywhere that beats may be missing."""
    if table.attrs.get("stacked"):
        raise ValueError(STACKED)
    points = table.to_points()
    removed = removed_beats(table, points["r_peak"])
    if removed is None:
        raise ValueError(
            "Rows were removed from this table and its r_peak was changed, so its RR intervals "
            "are unknown. If no beat is missing, view table.accept_rows()."
        )
    skips = {*table.attrs.get("skips", ()), *removed.astype(int).tolist()}
    # Beyond a reference's marked stretches the beats are unmarked; in our own file they are not.
    if table.marked is not None and "review" not in table.attrs:
        skips.update(table.marked[:, 1].tolist())
    start = table[np.isfinite(row_times(points))].accept_rows().reset_index(drop=True)
    if skips:
        start.attrs["skips"] = sorted(skips)
    return start


def to_marks(start: FiducialTable, recording: Recording) -> Marks:
    """Return the marks of a starting table. Each row's id is its position there."""
    gaps = zip(start.gaps.tolist(), start.gap_causes, strict=True)
    return Marks(
        points=_matrix(start),
        beat_types=_labels(start, "beat_type", JUDGED_TYPES),
        rhythms=_labels(start, "rhythm", RHYTHMS),
        gaps=sorted(Gap(first, stop, cause) for (first, stop), cause in gaps),
        reviewed=_marked(start),
        skips=start.attrs.get("skips", []),
        n_times=recording.n_times,
        human_fs=recording.fs / start.speed,
    )


def to_table(marks: Marks, start: FiducialTable, recording: Recording) -> FiducialTable:
    """Return the marks as a table, with those of the starting table's columns that still hold."""
    frame = pd.DataFrame(start).reindex(range(marks.new_id))
    frame.attrs = {}
    before = _matrix(FiducialTable(frame))
    moved = (before != marks.points) & ~(np.isnan(before) & np.isnan(marks.points))
    for name in frame.columns.difference([*POINTS, *_NOT_OF_MARKS]):
        if frame[name].dtype.kind in "iuf" and (stale := _depends_on(name, moved)).any():
            frame[name] = frame[name].mask(stale)
    if "af_probability" in frame:
        renamed = _labels(frame, "rhythm", RHYTHMS) != marks.rhythms
        frame["af_probability"] = frame["af_probability"].mask(renamed)
    frame[list(POINTS)] = marks.points
    for name, labels, known in (
        ("beat_type", marks.beat_types, BEAT_TYPES),
        ("rhythm", marks.rhythms, RHYTHMS),
    ):
        used = set(labels) - {None}
        if used or name in frame:
            frame[name] = pd.Categorical(labels, [*known, *sorted(used - set(known))])

    table = FiducialTable.from_points(
        frame.take(marks.order),
        recording,
        fs=recording.fs,
        lead=start.lead,
        marked=marks.reviewed,
        gaps=marks.unreadable,
        gap_causes=[gap.cause for gap in marks.gaps],
    )
    if marks.skips:
        table.attrs["skips"] = list(marks.skips)
    if "speed" in start.attrs:
        table.attrs["speed"] = start.speed
    if start.attrs.get("peaks_only") and table[list(BOUNDARIES)].isna().all(axis=None):
        table.attrs["peaks_only"] = True
    return table


def certainty(start: FiducialTable) -> Floats:
    """Return for each row how sure the delineator was of its least sure wave; NaN if it is silent.

    An absent wave is as sure as its confidence is low. Without confidences, ``quality`` serves.
    """
    points, sureness = start.to_points(), []
    for wave, names in WAVES.items():
        if f"{wave}_confidence" in start:
            confidence = to_floats(start[f"{wave}_confidence"])
            is_present = np.isfinite([points[name] for name in names]).any(axis=0)
            sureness.append(np.where(is_present, confidence, 1 - confidence))
    if sureness:
        return np.fmin.reduce(sureness)
    return to_floats(start["quality"]) if "quality" in start else np.full(len(start), np.nan)


def _depends_on(column: str, moved: Mask) -> Mask:
    """Flag the rows in which a further column was measured from a point that has changed."""
    prefix = str(column).partition("_")[0]
    if column in RANGES:
        sources: tuple[str, ...] = (column.rpartition("_")[0],)
    else:
        sources = WAVES.get(prefix, POINTS)
    return np.asarray(moved[:, [POINTS.index(point) for point in sources]].any(axis=1))


def _matrix(table: FiducialTable) -> Floats:
    return np.column_stack(list(table.to_points().values()))


def _marked(table: FiducialTable) -> list[Span]:
    return [] if table.marked is None else merge(Span(*span) for span in table.marked.tolist())


def _labels(frame: pd.DataFrame, column: str, classes: tuple[str, ...]) -> NDArray[np.object_]:
    """Return a column's labels under their usual names, and None where there is none."""
    labels = np.array([*classes, None], dtype=object)[label_codes(frame, column)]
    if column == "beat_type" and column in frame:
        for unjudged in ("paced", "F", "Q"):
            labels[frame[column].isin([unjudged]).to_numpy()] = unjudged
    return labels
