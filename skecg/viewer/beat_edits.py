"""Edits of single beats. Each function returns the change, and does not make it."""

from dataclasses import replace

from skecg.points import BEAT_TYPES, WAVES
from skecg.viewer.marks import Change, EditError, Marks, Row
from skecg.viewer.order import (
    ATRIAL,
    PEAK_OF,
    VENTRICULAR,
    WAVE_OF,
    limits,
    room_for,
    samples_of,
)

#: Where a new point is put, in ms from its wave's peak: an ordinary beat, for the user to adjust.
_USUAL_OFFSET_MS = {
    "p_on": -50, "p_off": 50,
    "qrs_on": -44, "q_peak": -24, "s_peak": 24, "qrs_off": 48,
    "t_on": -100, "t_off": 80,
}  # fmt: skip
_NAMES = {
    "p_on": "P onset", "p_peak": "P peak", "p_off": "P end",
    "qrs_on": "QRS onset", "q_peak": "Q peak", "r_peak": "R peak", "s_peak": "S peak",
    "qrs_off": "QRS end",
    "t_on": "T onset", "t_peak": "T peak", "t_off": "T end",
}  # fmt: skip
#: A new P wave whose peak is further than this before an R peak is left to stand alone.
_LONGEST_P_TO_R_MS = 400


def move_point(marks: Marks, *, row_id: int, point: str, sample: int) -> Change:
    """Move a point, as far as its neighbours allow."""
    row = _row_with(marks, row_id, point)
    sample = limits(marks, row_id, point).clamp(sample)
    return Change(f"move {_NAMES[point]}", sample, {row_id: row.with_points({point: sample})})


def add_point(marks: Marks, *, row_id: int, point: str) -> Change:
    """Give a wave a boundary, or a Q or S peak, that it lacks."""
    row = marks.existing(row_id)
    if point not in _USUAL_OFFSET_MS or PEAK_OF[WAVE_OF[point]] not in row.points:
        raise EditError("Add the wave first, by its peak.")
    if point in row.points:
        raise EditError(f"This beat already has its {_NAMES[point]}.")
    row = _with_usual(marks, row_id, row, point)
    if point not in row.points:
        raise EditError(
            f"There is no room for the {_NAMES[point]}. Move the marks beside it first."
        )
    return Change(f"add {_NAMES[point]}", row.points[point], {row_id: row})


def delete_point(marks: Marks, *, row_id: int, point: str) -> Change:
    """Remove one point. A peak takes its wave with it, and a QRS its T wave too."""
    row, wave = _row_with(marks, row_id, point), WAVE_OF[point]
    if point != PEAK_OF[wave]:
        return Change(f"delete {_NAMES[point]}", row.points[point], {row_id: row.without(point)})
    rest = row.without(*(VENTRICULAR if wave == "qrs" else WAVES[wave]))
    return Change(f"delete {wave.upper()}", row.points[point], {row_id: rest})


def delete_beat(marks: Marks, *, row_id: int) -> Change:
    """Remove a row with all its waves."""
    marks.existing(row_id)
    return Change("delete beat", int(marks.times[row_id]), {row_id: Row()})


def set_beat_type(marks: Marks, *, row_id: int, beat_type: str | None) -> Change:
    """Change a beat's type, or with None make it unknown."""
    if beat_type not in (*BEAT_TYPES, None):
        raise EditError(f"A beat's type is one of {', '.join(BEAT_TYPES)}.")
    row = marks.existing(row_id)
    if "r_peak" not in row.points:
        raise EditError("A P wave without a QRS has no beat type.")
    rows = {row_id: replace(row, beat_type=beat_type)}
    return Change("change beat type", row.points["r_peak"], rows)


def toggle_conduction(marks: Marks, *, row_id: int) -> Change:
    """Part a P wave from its QRS, or join one that stands alone to the next QRS."""
    row = _row_with(marks, row_id, "p_peak")
    peak = row.points["p_peak"]
    if "r_peak" in row.points:
        rows = {marks.new_id: row.without(*VENTRICULAR), row_id: row.without(*ATRIAL)}
        return Change("part P from QRS", peak, rows)
    beat_id = _beat_after_p(marks, row)
    if beat_id is None:
        raise EditError("To be joined, a P wave must be the last one between two QRS complexes.")
    rows = {beat_id: marks.row(beat_id).with_points(row.points), row_id: Row()}
    return Change("join P to QRS", peak, rows)


def add_wave(marks: Marks, *, wave: str, sample: int) -> Change:
    """Add a P wave, a QRS or a T wave of the usual width, with its peak at a sample."""
    adders = {"p": _add_p, "qrs": _add_qrs, "t": _add_t}
    if wave not in adders:
        raise EditError(f"A wave is one of {', '.join(WAVES)}.")
    if not 0 <= sample < marks.n_times:
        raise EditError("That is outside the recording.")
    if any(gap.start <= sample < gap.stop for gap in marks.gaps):
        raise EditError("That stretch is unreadable. Select it and mark it as readable first.")
    return Change(f"add {wave.upper()}", sample, adders[wave](marks, sample))


def _add_p(marks: Marks, sample: int) -> dict[int, Row]:
    alone = Row(rhythm=_rhythm_near(marks, sample))
    beat_id = _beat_after_p(marks, Row({"p_peak": sample}))
    if beat_id is not None and _is_close(marks, sample, marks.row(beat_id)):
        return {beat_id: _with_wave(marks, beat_id, marks.row(beat_id), "p", sample)}
    return {marks.new_id: _with_wave(marks, marks.new_id, alone, "p", sample)}


def _add_t(marks: Marks, sample: int) -> dict[int, Row]:
    beat_id = marks.before("r_peak", sample)
    if beat_id is None or any(marks.times[beat_id] < gap.start < sample for gap in marks.gaps):
        raise EditError("A T wave needs a QRS before it. Add that first.")
    row = marks.row(beat_id)
    if "t_peak" in row.points:
        raise EditError("The beat before already has a T wave. Drag its marks, or delete it.")
    return {beat_id: _with_wave(marks, beat_id, row.without(*WAVES["t"]), "t", sample)}


def _add_qrs(marks: Marks, sample: int) -> dict[int, Row]:
    """Add a beat. It cuts short a T wave that it falls on, and takes the P wave just before it."""
    trial = replace(
        marks,
        points=marks.points.copy(),
        beat_types=marks.beat_types.copy(),
        rhythms=marks.rhythms.copy(),
    )
    rows = _make_room_for_qrs(marks, sample)
    trial.apply(Change("", sample, rows))
    beat_id = trial.new_id
    beat = _with_wave(trial, beat_id, Row(rhythm=_rhythm_near(marks, sample)), "qrs", sample)
    trial.apply(Change("", sample, {beat_id: beat}))

    p_id = trial.before("p_peak", sample)
    if p_id is not None:
        p_wave = trial.row(p_id)
        is_free = "r_peak" not in p_wave.points and _beat_after_p(trial, p_wave) == beat_id
        if is_free and _is_close(marks, p_wave.points["p_peak"], beat):
            beat, rows[p_id] = beat.with_points(p_wave.points), Row()
    return {beat_id: beat} | rows


def _make_room_for_qrs(marks: Marks, sample: int) -> dict[int, Row]:
    rows = {}
    onset = sample - marks.samples(-_USUAL_OFFSET_MS["qrs_on"])
    if (earlier_id := marks.before("r_peak", sample)) is not None:
        earlier = marks.row(earlier_id)
        if earlier.points.get("t_peak", -1) >= onset - 1:
            rows[earlier_id] = earlier.without(*WAVES["t"])
        elif earlier.points.get("t_off", -1) >= onset:
            rows[earlier_id] = earlier.with_points({"t_off": onset - 1})
    if (later_id := marks.after("r_peak", sample)) is not None:
        later = marks.row(later_id)
        if min(samples_of(later, ATRIAL), default=marks.n_times) <= sample:
            rows[later_id] = later.without(*ATRIAL)
            rows[marks.new_id] = later.without(*VENTRICULAR)
    return rows


def _beat_after_p(marks: Marks, p_wave: Row) -> int | None:
    """Return the id of the beat that a P wave could belong to, if there is one."""
    peak, samples = p_wave.points["p_peak"], samples_of(p_wave, ATRIAL)
    beat_id = marks.after("r_peak", min(samples) - 1)
    if beat_id is None:
        return None
    beat, next_p = marks.row(beat_id), marks.after("p_peak", peak)
    onset = min(beat.points.values())
    is_free = not samples_of(beat, ATRIAL) and max(samples) < onset
    is_last = next_p is None or marks.column("p_peak")[next_p] > onset
    is_unbroken = not any(peak < gap.start < onset for gap in marks.gaps)
    return beat_id if is_free and is_last and is_unbroken else None


def _is_close(marks: Marks, p_peak: int, beat: Row) -> bool:
    return beat.points["r_peak"] - p_peak <= marks.samples(_LONGEST_P_TO_R_MS)


def _with_wave(marks: Marks, row_id: int, row: Row, wave: str, sample: int) -> Row:
    """Return a row with a new wave, whose boundaries stop short of its neighbours."""
    row = row.with_points({PEAK_OF[wave]: sample})
    room = room_for(marks, row_id, row, PEAK_OF[wave])
    if not room.low <= sample <= room.high:
        raise EditError("Another wave is in the way. Move or delete it first.")
    for boundary in (WAVES[wave][0], WAVES[wave][-1]):
        row = _with_usual(marks, row_id, row, boundary)
    return row


def _with_usual(marks: Marks, row_id: int, row: Row, point: str) -> Row:
    """Return a row with a point near its usual place, or as it is if there is no room."""
    room, offset = room_for(marks, row_id, row, point), _USUAL_OFFSET_MS[point]
    if room.low > room.high:
        return row
    distance = marks.samples(offset) if offset > 0 else -marks.samples(-offset)
    return row.with_points({point: room.clamp(row.points[PEAK_OF[WAVE_OF[point]]] + distance)})


def _rhythm_near(marks: Marks, sample: int) -> str | None:
    """Return the rhythm that the beats on both sides share, so that a new row breaks no episode."""
    ids = marks.before("r_peak", sample), marks.after("r_peak", sample)
    rhythms = {marks.rhythms[row_id] for row_id in ids if row_id is not None}
    return rhythms.pop() if len(rhythms) == 1 else None


def _row_with(marks: Marks, row_id: int, point: str) -> Row:
    row = marks.existing(row_id)
    if point not in row.points:
        raise EditError(f"This beat has no {_NAMES.get(point, point)}.")
    return row
