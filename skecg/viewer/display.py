"""What the page is told about the marks: one window's, one beat's, and the whole record's."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from skecg.arrays import Floats
from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.points import POINTS, RHYTHMS, touches
from skecg.viewer.order import limits
from skecg.viewer.review import Review
from skecg.viewer.spans import Span, covers

#: The overview has about one bin a pixel.
N_BINS = 1200
ECTOPIC_TYPES = ("S", "V")


def describe_window(review: Review, span: Span) -> dict[str, Any]:
    """Return the rows, gaps and reviewed stretches that reach into a window."""
    marks = review.marks
    ids, rr = marks.overlapping(span), rr_intervals(review)
    rows = [
        {"id": i, "time": int(marks.times[i]), "rr": _number(rr[i]), **asdict(marks.row(i))}
        for i in ids
    ]
    return {
        "rows": rows,
        "gaps": [g._asdict() for g in marks.gaps if g.start < span.stop and g.stop > span.start],
        "reviewed": [
            s._asdict() for s in marks.reviewed if s.start < span.stop and s.stop > span.start
        ],
    }


def describe_beat(review: Review, row_id: int) -> dict[str, Any] | None:
    """Return a row with its intervals in ms and the limits of its points, or None if it is gone."""
    marks = review.marks
    row = marks.row(row_id)
    if not row.points:
        return None
    previous = marks.before("r_peak", marks.times[row_id])
    pair = marks.points[[row_id] if previous is None else [previous, row_id]]
    table = FiducialTable.from_points(
        dict(zip(POINTS, pair.T, strict=True)), fs=review.recording.fs, gaps=marks.unreadable
    )
    table.attrs["skips"] = marks.skips
    is_original = row_id < len(review.start)
    return {
        "id": row_id,
        "time": int(marks.times[row_id]),
        "number": int((marks.column("r_peak") <= marks.times[row_id]).sum()),
        "intervals": {name: _number(ms) for name, ms in table.intervals().iloc[-1].items()},
        "limits": {point: limits(marks, row_id, point)._asdict() for point in row.points},
        "ranges": _ranges(review.start, row_id, row.points) if is_original else {},
        "certainty": _number(review.certainty[row_id]) if is_original else None,
        "is_reviewed": bool(covers(marks.reviewed, marks.times[[row_id]])[0]),
        **asdict(row),
    }


def describe_record(review: Review) -> dict[str, Any]:
    """Return the overview: heart rate, rhythm, ectopic beats, gaps and counts."""
    marks = review.marks
    beats = marks.order[np.isfinite(marks.column("r_peak")[marks.order])]
    times, rr, types = marks.times[beats], rr_intervals(review)[beats], marks.beat_types[beats]
    bins = (times * N_BINS // marks.n_times).astype(int)
    ectopic = {name: types == name for name in ECTOPIC_TYPES}
    return {
        "rate": _heart_rate(times, rr, bins),
        "rhythms": {name: _runs(times, rr, marks.rhythms[beats] == name) for name in RHYTHMS},
        "ectopic": {  # one a bin is all that can be seen
            name: times[is_type][np.unique(bins[is_type], return_index=True)[1]].tolist()
            for name, is_type in ectopic.items()
        },
        "gaps": marks.gaps,
        "reviewed": marks.reviewed,
        "counts": {
            "beats": len(beats),
            "reviewed": int(covers(marks.reviewed, times).sum()),
            **{name: int(is_type.sum()) for name, is_type in ectopic.items()},
        },
    }


def rr_intervals(review: Review) -> Floats:
    """Return by id each beat's RR in ms, or NaN if the beat before may have gone unseen."""
    marks = review.marks
    r_peaks = marks.column("r_peak")
    beats = marks.order[np.isfinite(r_peaks[marks.order])]
    first, last = r_peaks[beats[:-1]], r_peaks[beats[1:]]
    skips = marks.skips
    broken = touches(np.array(marks.unreadable).reshape(-1, 2), first, last)
    broken |= np.searchsorted(skips, first, "right") != np.searchsorted(skips, last, "right")
    rr = np.full(len(r_peaks), np.nan)
    rr[beats[1:]] = np.where(broken | (last == first), np.nan, last - first)
    return rr * 1000 / review.recording.fs


def _heart_rate(times: Floats, rr: Floats, bins: Any) -> dict[str, list[float | None]]:
    """Return the mean, lowest and highest rate in each bin that has a beat."""
    if not len(times):
        return {"time": [], "mean": [], "low": [], "high": []}
    starts = np.unique(bins, return_index=True)[1]
    counts, totals = np.add.reduceat([np.isfinite(rr), np.nan_to_num(rr)], starts, axis=1)
    intervals = {
        "mean": np.where(counts, totals, np.nan) / np.maximum(counts, 1),
        "low": np.fmax.reduceat(rr, starts),
        "high": np.fmin.reduceat(rr, starts),
    }
    # A bin that opens after a break stays empty, so that the line does not cross the break.
    is_break = np.isnan(rr[starts]) & (np.diff(bins[starts], prepend=0) > 1)
    rates = {name: np.where(is_break, np.nan, 60_000 / ms) for name, ms in intervals.items()}
    columns = {"time": times[starts], **rates}
    return {name: [_number(value) for value in values] for name, values in columns.items()}


def _runs(times: Floats, rr: Floats, is_member: Any) -> list[list[float]]:
    """Return the first and last sample of each unbroken run of flagged beats."""
    follows = np.isfinite(rr)
    continues = is_member & np.roll(is_member, 1) & follows
    until = np.where(np.roll(follows, -1), np.roll(times, -1), times)
    firsts, lasts = is_member & ~continues, is_member & ~np.roll(continues, -1)
    return np.column_stack([times[firsts], until[lasts]]).tolist()


def _ranges(start: FiducialTable, row_id: int, points: dict[str, int]) -> dict[str, list[float]]:
    """Return the delineator's range around each boundary that is still where it put it."""
    row, ranges = start.iloc[[row_id]], {}
    for point, sample in points.items():
        names = [point, f"{point}_low", f"{point}_high"]
        if all(name in row for name in names):
            found, *ends = (float(to_floats(row[name])[0]) for name in names)
            if found == sample and np.isfinite(ends).all():
                ranges[point] = ends
    return ranges


def _number(value: float) -> float | None:
    return round(float(value), 3) if math.isfinite(value) else None
