"""Edits of stretches of the recording. Each function returns the change, and does not make it."""

from dataclasses import replace

from skecg.engine.gaps import Gap, clip_gaps, join_gaps
from skecg.points import RHYTHMS, WAVES
from skecg.viewer.marks import Change, EditError, Marks, Row
from skecg.viewer.order import PEAK_OF
from skecg.viewer.spans import Span, merge, subtract

#: The causes that a user may give a gap. Only the recording says that samples are missing.
CHOSEN_CAUSES = ("noise", "flat", "fibrillation")


def mark_reviewed(marks: Marks, *, start: int, stop: int) -> Change:
    """Add a stretch to the reviewed ones, without the beats that its ends cut through.

    Part of such a beat was not looked at, and training would take all of it.
    """
    span = _checked(marks, start, stop)
    joined = next(s for s in merge([*marks.reviewed, span]) if s.start <= span.start < s.stop)
    start, stop = span
    for row_id in marks.overlapping(span):
        samples = marks.row(row_id).points.values()
        if min(samples) < joined.start:
            start = max(start, max(samples) + 1)
        if max(samples) >= joined.stop:
            stop = min(stop, min(samples))
    if start >= stop:
        raise EditError("That stretch holds no whole beat. Select a longer one.")
    reviewed = merge([*marks.reviewed, Span(start, stop)])
    skips = [skip for skip in marks.skips if not start <= skip < stop]  # no beat is missing here
    return Change("mark as reviewed", start, reviewed=reviewed, skips=skips)


def mark_unreviewed(marks: Marks, *, start: int, stop: int) -> Change:
    """Take a stretch out of the reviewed ones, with the whole of each beat that it touches."""
    span = _checked(marks, start, stop)
    reviewed = subtract(marks.reviewed, _with_whole_beats(marks, span))
    return Change("mark as not reviewed", span.start, reviewed=reviewed)


def mark_unreadable(marks: Marks, *, start: int, stop: int, cause: str) -> Change:
    """Make a stretch a gap with this cause, and remove the marks in it."""
    if cause not in CHOSEN_CAUSES:
        raise EditError(f"The cause of a gap is one of {', '.join(CHOSEN_CAUSES)}.")
    span = _checked(marks, start, stop)
    kept, new = _gaps_without(marks, span), [span]
    for gap in kept:
        new = subtract(new, Span(gap.start, gap.stop))
    gaps = join_gaps([kept, [Gap(*piece, cause) for piece in new]])
    rows = {row_id: _outside(marks.row(row_id), span) for row_id in marks.overlapping(span)}
    return Change("mark as unreadable", span.start, rows, gaps)


def mark_readable(marks: Marks, *, start: int, stop: int) -> Change:
    """Take a stretch out of the gaps.

    Its beats have no marks yet. So it is not reviewed, and until it is, no RR interval spans it.
    """
    span = _checked(marks, start, stop)
    freed = clip_gaps((gap for gap in marks.gaps if gap.cause != "missing"), *span)
    if not freed:
        raise EditError("That stretch has no gap to remove. Missing samples stay a gap.")
    reviewed = marks.reviewed
    for gap in freed:
        reviewed = subtract(reviewed, Span(gap.start, gap.stop))
    return Change(
        "mark as readable",
        span.start,
        gaps=_gaps_without(marks, span),
        reviewed=reviewed,
        skips=sorted({*marks.skips, *(gap.start for gap in freed)}),
    )


def set_rhythm(marks: Marks, *, start: int, stop: int, rhythm: str) -> Change:
    """Name the rhythm of the beats in a stretch."""
    if rhythm not in RHYTHMS:
        raise EditError(f"A rhythm is one of {', '.join(RHYTHMS)}.")
    span = _checked(marks, start, stop)
    inside = [i for i in marks.overlapping(span) if span.start <= marks.times[i] < span.stop]
    rows = {row_id: replace(marks.row(row_id), rhythm=rhythm) for row_id in inside}
    return Change("change rhythm", span.start, rows)


def _gaps_without(marks: Marks, span: Span) -> list[Gap]:
    """Return the gaps less a stretch. Those of missing samples are facts, and stay whole."""
    gaps = []
    for gap in marks.gaps:
        whole = [Span(gap.start, gap.stop)]
        pieces = whole if gap.cause == "missing" else subtract(whole, span)
        gaps += [Gap(*piece, gap.cause) for piece in pieces]
    return gaps


def _with_whole_beats(marks: Marks, span: Span) -> Span:
    samples = [span.start, span.stop - 1]
    for row_id in marks.overlapping(span):
        samples += marks.row(row_id).points.values()
    return Span(min(samples), max(samples) + 1)


def _outside(row: Row, span: Span) -> Row:
    """Drop a row's points in a stretch. A wave goes with its peak, and a beat with its QRS."""
    lost = [name for name, sample in row.points.items() if span.start <= sample < span.stop]
    if "r_peak" in lost:
        return Row()
    for wave, peak in PEAK_OF.items():
        if peak in lost:
            lost += WAVES[wave]
    return row.without(*lost)


def _checked(marks: Marks, start: int, stop: int) -> Span:
    span = Span(max(start, 0), min(stop, marks.n_times))
    if span.start >= span.stop:
        raise EditError("That stretch holds none of the recording.")
    return span
