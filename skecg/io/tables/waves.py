"""Gather WFDB annotations in the ``( peak )`` convention into the rows of a table."""

import re
from dataclasses import dataclass
from itertools import pairwise

from skecg.io.tables.mit import Mark
from skecg.io.tables.symbols import BEAT_CODES

NORMAL, NOTE, P, T, U, ON, OFF = 1, 22, 24, 27, 29, 39, 40
#: Each wave's points. Its position here is the number that its brackets carry in ``num``.
NAMES = (("p_on", "p_peak", "p_off"), ("qrs_on", "r_peak", "qrs_off"), ("t_on", "t_peak", "t_off"))
_P_WAVE, _QRS, _T_WAVE = range(3)
_WAVE_OF = {P: _P_WAVE, **dict.fromkeys(BEAT_CODES.values(), _QRS), T: _T_WAVE}
# Peaks further apart than this are not parts of one beat.
_MAX_P_TO_R_S, _MAX_R_TO_T_S = 0.6, 1.0
#: Rows are numbered modulo 127. A mark may belong to a row up to 16 before the last mark's.
N_TAGS, _MAX_BACK = 127, 16
_NOTED_VALUE = re.compile(r"\b(\w+)=(-?\d+(?:\.\d*)?(?:e[-+]?\d+)?)(?!\S)")

#: A row's points, the values in its marks' notes, and its beat's annotation code as "code".
Row = dict[str, float]


@dataclass
class _Wave:
    kind: int
    tag: int
    values: Row


def to_rows(marks: list[Mark], fs: float, *, tagged: bool) -> list[Row]:
    """Return one row a beat. ``tagged`` says that skecg wrote the file, and numbered its rows."""
    rows = _tagged_rows(marks) if tagged else None
    return _group_waves(_find_waves(marks, tagged), fs) if rows is None else rows


def _values(mark: Mark) -> Row:
    """Return what one mark says, but for the position of a bracket."""
    values = {name: float(v) for name, v in _NOTED_VALUE.findall(mark.note)} if mark.note else {}
    if mark.code in _WAVE_OF:
        values[NAMES[_WAVE_OF[mark.code]][1]] = mark.sample
    if _WAVE_OF.get(mark.code) == _QRS:
        values["code"] = mark.code
    return values


def _bracket_values(mark: Mark, kind: int) -> Row:
    return _values(mark) | {NAMES[kind][0 if mark.code == ON else 2]: mark.sample}


def _tagged_rows(marks: list[Mark]) -> list[Row] | None:
    """Return the rows that the tags give, or None if marks were added in an editor."""
    rows: dict[int, Row] = {}
    index = 0
    for mark in marks:
        if mark.code in (ON, OFF) and mark.num < len(NAMES):
            found = _bracket_values(mark, mark.num)
        elif mark.code in _WAVE_OF or (mark.code == NOTE and mark.subtype):
            found = _values(mark)
        else:
            continue
        index += (mark.subtype - 1 - index + _MAX_BACK) % N_TAGS - _MAX_BACK
        if not mark.subtype or found.keys() & rows.setdefault(index, {}).keys():
            return None
        rows[index].update(found)
    return [rows[index] for index in sorted(rows)]


def _overlap_by_number(marks: list[Mark]) -> bool:
    """Tell whether waves overlap in a file whose brackets say which wave they belong to."""
    onsets = [(a, b) for a, b in pairwise(marks) if a.code == ON and b.code in _WAVE_OF]
    agreeing = [onset.num for onset, peak in onsets if onset.num == _WAVE_OF[peak.code]]
    if len(set(agreeing)) < 2 or len(agreeing) <= len(onsets) / 2:
        return False
    open_waves: set[int] = set()
    for mark in marks:
        if mark.code == ON:
            open_waves.add(mark.num)
        elif mark.code == OFF and mark.num in open_waves:
            open_waves.remove(mark.num)
            if open_waves:
                return True
    return False


def _find_waves(marks: list[Mark], tagged: bool) -> list[_Wave]:
    """Give each peak its brackets. U waves and a biphasic T's second peak are left out.

    A bracket belongs to the peak beside it. Where waves overlap that is ambiguous, and the
    bracket's ``num`` decides if it can be trusted.
    """
    marks = [mark for mark in marks if mark.code in _WAVE_OF or mark.code in (U, ON, OFF)]
    all_numbered = not tagged and _overlap_by_number(marks)
    waves: list[_Wave] = []
    onsets: dict[int, Mark] = {}
    unclosed: dict[int, _Wave] = {}
    for before, mark in pairwise([Mark(0, 0), *marks]):
        tag = mark.subtype if tagged else 0
        if mark.code == ON:
            if all_numbered or tag:
                onsets[mark.num] = mark
        elif mark.code == OFF:
            kind = mark.num if all_numbered or tag else _WAVE_OF.get(before.code, -1)
            wave = unclosed.pop(kind, None)
            if wave and not _differ(tag, wave.tag):
                wave.values |= _bracket_values(mark, kind)
        elif mark.code != U and not mark.code == before.code == T:
            kind = _WAVE_OF[mark.code]
            waves.append(wave := _Wave(kind, tag, _values(mark)))
            unclosed[kind], onset = wave, onsets.pop(kind, None)
            if before.code == ON and not (all_numbered or (tagged and before.subtype)):
                onset = before
            if onset and not _differ(tag, onset.subtype):
                wave.values |= _bracket_values(onset, kind)
    return waves


def _differ(tag: int, other: int) -> bool:
    """Tell whether two marks are known to belong to different rows."""
    return bool(tag and other and tag != other)


def _group_waves(waves: list[_Wave], fs: float) -> list[Row]:
    """Join each QRS with the P wave just before it and the first T wave after it.

    Marks that skecg wrote stay in the rows that their tags give.
    """
    rows: list[_Wave] = []
    beat: _Wave | None = None
    for wave in waves:
        peak_name = NAMES[wave.kind][1]
        peak = wave.values[peak_name]
        own = [row for row in rows[-_MAX_BACK:] if row.tag == wave.tag] if wave.tag else []
        row = own[-1] if own else None
        if row is None and wave.kind == _QRS and rows:
            near = peak - rows[-1].values.get("p_peak", -float("inf")) <= _MAX_P_TO_R_S * fs
            row = rows[-1] if near else None
        elif row is None and wave.kind == _T_WAVE and beat:
            row = beat if peak - beat.values["r_peak"] <= _MAX_R_TO_T_S * fs else None
        if row is None or peak_name in row.values or _differ(wave.tag, row.tag):
            rows.append(row := wave)
        row.values |= wave.values
        row.tag = row.tag or wave.tag
        if wave.kind == _QRS:
            beat = row
    return [row.values for row in rows]
