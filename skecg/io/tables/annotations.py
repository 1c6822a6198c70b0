"""Convert between fiducial points and WFDB annotations in the ``( peak )`` convention.

That convention alone cannot hold every table, so the files written here add, in fields that
viewers do not show: each bracket's wave in ``num`` (0 P, 1 QRS, 2 T), each mark's row in
``subtype``, and the Q and S peaks in the beat's note. Notes at sample 0 hold the rate and facts.
"""

from __future__ import annotations

import json
import math
import re
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from skecg.fiducials import POINTS, Points
from skecg.io.tables.mit import Mark, decode, encode

_NORMAL, _NOTE, _P, _T, _U, _ON, _OFF = 1, 22, 24, 27, 29, 39, 40
_BEATS = (*range(1, 14), 25, 30, 34, 35, 38, 41)
_WAVE_OF = {_P: 0, **dict.fromkeys(_BEATS, 1), _T: 2}
_NAMES = (("p_on", "p_peak", "p_off"), ("qrs_on", "r_peak", "qrs_off"), ("t_on", "t_peak", "t_off"))
# Peaks further apart than this are not parts of one beat.
_MAX_P_TO_R_S, _MAX_R_TO_T_S = 0.6, 1.0

_PEAK_CODES = (_P, _NORMAL, _T)
_INNER = ("q_peak", "s_peak")
_RATE_NOTE, _FACTS_NOTE = "## time resolution: ", "skecg:"
# Rows are numbered modulo 127. A mark may belong to a row up to 16 before the last mark's.
_N_TAGS, _MAX_BACK = 127, 16

Row = dict[str, int]


def read_points(path: Path, fs: float) -> Points:
    """Return the points of an annotation file, one row a beat."""
    return to_points(decode(path.read_bytes()), fs)


def to_points(marks: list[Mark], fs: float, *, tagged: bool = False) -> Points:
    """Return the marks' points. ``tagged`` says that they were written by :func:`to_bytes`."""
    rows = _tagged_rows(marks) if tagged else None
    return _to_columns(_group_waves(_find_waves(marks), fs) if rows is None else rows)


def find_facts(marks: list[Mark]) -> tuple[float | None, dict[str, Any] | None]:
    """Return the rate and the facts that the notes at sample 0 give."""
    notes = [mark.note for mark in marks if mark.code == _NOTE and mark.sample == 0]
    rates = [float(note.removeprefix(_RATE_NOTE)) for note in notes if note.startswith(_RATE_NOTE)]
    text = "".join(note.removeprefix(_FACTS_NOTE) for note in notes if note.startswith(_FACTS_NOTE))
    return rates[0] if rates else None, json.loads(text) if text else None


def check_one_lead(marks: list[Mark], fs: float) -> None:
    """Refuse a file that marks the same beats in several leads, whose marks would be mixed."""
    beats = [mark for mark in marks if mark.code in _BEATS]
    twice = sum(a.chan != b.chan and b.sample - a.sample < 0.1 * fs for a, b in pairwise(beats))
    if twice > len(beats) / 4:
        raise ValueError("it marks each beat in several channels. Keep one channel a file.")


def to_bytes(points: Points, fs: float, facts: dict[str, Any]) -> bytes:
    """Return an annotation file that holds the points exactly."""
    marks: list[Mark] = []
    for i, values in enumerate(zip(*(points[point].tolist() for point in POINTS), strict=True)):
        row = {p: int(v) for p, v in zip(POINTS, values, strict=True) if not math.isnan(v)}
        if not row or min(row.values()) < 0:
            raise ValueError(f"WFDB annotations cannot hold row {i}: it is empty or negative.")
        marks += _row_marks(row, i % _N_TAGS + 1, facts.get("lead", 0))
    marks.sort(key=lambda mark: mark.sample)  # stable, so ties stay in the order of their points
    back = to_points(marks, fs, tagged=True)
    if not all(np.array_equal(back[point], points[point], equal_nan=True) for point in POINTS):
        raise ValueError("WFDB annotations need the rows in time order: sort the table.")
    text = json.dumps(facts, separators=(",", ":"))
    notes = [_RATE_NOTE + np.format_float_positional(fs, trim="-")]
    notes += [_FACTS_NOTE + text[i : i + 240] for i in range(0, len(text), 240)]
    return encode([*(Mark(0, _NOTE, note=note) for note in notes), *marks])


def _row_marks(row: Row, tag: int, lead: int) -> list[Mark]:
    marks = {
        name: Mark(row[name], code, wave if code in (_ON, _OFF) else 0, tag, lead)
        for wave, names in enumerate(_NAMES)
        for name, code in zip(names, (_ON, _PEAK_CODES[wave], _OFF), strict=True)
        if name in row
    }
    if note := " ".join(f"{name}={row[name]}" for name in _INNER if name in row):
        marks.setdefault("r_peak", Mark(min(row.values()), _NOTE, 0, tag, lead)).note = note
    return list(marks.values())


def _inner_peaks(mark: Mark) -> Row:
    found = re.findall(r"\b([qs]_peak)=(\d+)", mark.note) if mark.note else ()
    return {name: int(sample) for name, sample in found}


def _tagged_rows(marks: list[Mark]) -> list[Row] | None:
    """Return the rows that the tags give, or None if marks were added in an editor."""
    rows: dict[int, Row] = {}
    index = 0
    for mark in marks:
        found = _inner_peaks(mark)
        if mark.code in _WAVE_OF:
            found[_NAMES[_WAVE_OF[mark.code]][1]] = mark.sample
        elif mark.code in (_ON, _OFF) and mark.num < len(_NAMES):
            found[_NAMES[mark.num][0 if mark.code == _ON else 2]] = mark.sample
        if not found:
            continue
        index += (mark.subtype - 1 - index + _MAX_BACK) % _N_TAGS - _MAX_BACK
        if not mark.subtype or found.keys() & rows.setdefault(index, {}).keys():
            return None
        rows[index].update(found)
    return [rows[index] for index in sorted(rows)]


def _find_waves(marks: list[Mark]) -> list[tuple[int, Row]]:
    """Give each peak its brackets. U waves and a biphasic T's second peak are left out."""
    marks = [mark for mark in marks if mark.code in _WAVE_OF or mark.code in (_U, _ON, _OFF)]
    codes = [0, *(mark.code for mark in marks), 0]
    waves: list[tuple[int, Row]] = []
    for i, mark in enumerate(marks):
        before, after = codes[i], codes[i + 2]
        if mark.code not in _WAVE_OF:
            continue
        on, peak, off = _NAMES[_WAVE_OF[mark.code]]
        if not mark.code == before == _T:
            waves.append((_WAVE_OF[mark.code], {peak: mark.sample} | _inner_peaks(mark)))
        if before == _ON:
            waves[-1][1][on] = marks[i - 1].sample
        if after == _OFF:
            waves[-1][1][off] = marks[i + 1].sample
    return waves


def _group_waves(waves: list[tuple[int, Row]], fs: float) -> list[Row]:
    """Join each QRS with the P wave just before it and the first T wave after it."""
    rows: list[Row] = []
    beat: Row = {}
    for kind, wave in waves:
        last = rows[-1] if rows else {}
        if kind == 1:
            lone_p = "p_peak" in last and "r_peak" not in last
            if not (lone_p and wave["r_peak"] - last["p_peak"] <= _MAX_P_TO_R_S * fs):
                rows.append({})
            beat = rows[-1]
            beat.update(wave)
        elif (
            kind == 2
            and beat
            and "t_peak" not in beat
            and wave["t_peak"] - beat["r_peak"] <= _MAX_R_TO_T_S * fs
        ):
            beat.update(wave)
        else:
            rows.append(wave)
    return rows


def _to_columns(rows: list[Row]) -> Points:
    return {point: np.array([row.get(point, np.nan) for row in rows], float) for point in POINTS}
