"""Convert between tables and WFDB annotations in the ``( peak )`` convention.

Beat types are the beats' symbols, and rhythms are ``+`` marks. That convention alone cannot hold
every table, so the files written here add: each bracket's wave in ``num`` (0 P, 1 QRS, 2 T), each
mark's row in ``subtype``, and ``name=value`` notes for the Q and S peaks, the boundaries' ranges,
``af_probability`` and any label that the symbols do not give. Notes at sample 0 hold the rate and
the table's facts.
"""

import json
import math
from collections.abc import Mapping
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skecg.arrays import Floats
from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.io.tables import symbols
from skecg.io.tables.facts import column_facts, table_facts
from skecg.io.tables.mit import Mark, decode, encode
from skecg.io.tables.waves import N_TAGS, NAMES, NORMAL, NOTE, OFF, ON, P, Row, T, to_rows
from skecg.points import CATEGORIES, POINTS, RANGES, Points, row_times

_RATE_NOTE, _FACTS_NOTE = "## time resolution: ", "skecg:"
_FACTS_PER_NOTE = 240  # characters; a note holds at most 255
_NUMBER_COLUMNS = (*RANGES, "af_probability")
_BEAT_CODES = frozenset(symbols.BEAT_CODES.values())


def read_points(path: Path, fs: float) -> Points:
    """Return the points of an annotation file, one row a beat, as sample indices at ``fs``."""
    marks = decode(path.read_bytes())
    rate = find_facts(marks)[0] or fs
    return {name: np.rint(v * (fs / rate)) for name, v in to_points(marks, rate).items()}


def to_points(marks: list[Mark], fs: float, *, tagged: bool = False) -> Points:
    """Return the marks' points. ``tagged`` says that they were written by :func:`to_bytes`."""
    rows = to_rows(marks, fs, tagged=tagged)
    return {point: _column(rows, point) for point in POINTS}


def to_columns(
    marks: list[Mark], fs: float, facts: dict[str, Any] | None, labels: bool
) -> dict[str, Any]:
    """Return the points, the columns that the facts list, and the labels if asked for."""
    rows = to_rows(marks, fs, tagged=facts is not None)
    columns: dict[str, Any] = {point: _column(rows, point) for point in POINTS}
    stored = facts or {}
    for name in dict.fromkeys([*stored.get("dtypes", ()), *(CATEGORIES if labels else ())]):
        if name in _NUMBER_COLUMNS:
            columns[name] = _column(rows, name)
        elif name in CATEGORIES:
            known = stored.get("categories", {}).get(name, CATEGORIES[name])
            values = _standard_labels(name, marks, _column(rows, "code"), columns)
            noted = _column(rows, name)
            for row in np.flatnonzero((noted >= -1) & (noted < len(known))):
                values[row] = None if noted[row] < 0 else known[int(noted[row])]
            added = [label for label in dict.fromkeys(values) if label not in (*known, None)]
            columns[name] = pd.Categorical(values, [*known, *added])
    return columns


def find_facts(marks: list[Mark]) -> tuple[float | None, dict[str, Any] | None]:
    """Return the rate and the facts that the notes at sample 0 give."""
    notes = [mark.note for mark in marks if mark.code == NOTE and mark.sample == 0]
    rates = [float(note.removeprefix(_RATE_NOTE)) for note in notes if note.startswith(_RATE_NOTE)]
    if rates and not 0 < rates[0] < math.inf:
        raise ValueError(f"it states a time resolution of {rates[0]:g} Hz.")
    text = "".join(note.removeprefix(_FACTS_NOTE) for note in notes if note.startswith(_FACTS_NOTE))
    return rates[0] if rates else None, json.loads(text) if text else None


def check_one_lead(marks: list[Mark], fs: float) -> None:
    """Refuse a file that marks the same beats in several leads, whose marks would be mixed."""
    beats = [mark for mark in marks if mark.code in _BEAT_CODES]
    twice = sum(a.chan != b.chan and b.sample - a.sample < 0.1 * fs for a, b in pairwise(beats))
    if twice > len(beats) / 4:
        raise ValueError("it marks each beat in several channels. Keep one channel a file.")


def to_bytes(table: FiducialTable) -> bytes:
    """Return an annotation file that holds a table's points, ranges and labels exactly."""
    points, lead = table.to_points(), table.lead or 0
    kept = [name for name in table if name in _NUMBER_COLUMNS or _holds_labels(table, name)]
    facts = table_facts(table) | (column_facts(table, kept) if kept else {})
    numbers = points | {name: to_floats(table[name]) for name in kept if name not in CATEGORIES}
    labels = {name: _to_objects(table[name]) for name in kept if name in CATEGORIES}

    codes = np.full(len(table), float(NORMAL))
    if "beat_type" in labels:
        codes[:] = [symbols.beat_code(label) for label in labels["beat_type"]]
    codes[np.isnan(points["r_peak"])] = np.nan
    marks = []
    if "rhythm" in labels:
        marks = symbols.rhythm_marks(points["r_peak"], labels["rhythm"].tolist(), lead)
    for name, wanted in labels.items():
        known = facts.get("categories", {}).get(name, CATEGORIES[name])
        differs = wanted != _standard_labels(name, marks, codes, points)
        numbers[name] = np.where(differs, pd.Index(known).get_indexer(wanted), np.nan)

    numbers["code"] = codes
    for i, values in enumerate(zip(*(column.tolist() for column in numbers.values()), strict=True)):
        row = {name: v for name, v in zip(numbers, values, strict=True) if math.isfinite(v)}
        if min((row[point] for point in POINTS if point in row), default=-1) < 0:
            raise ValueError(f"WFDB annotations cannot hold row {i}: it is empty or negative.")
        marks += _row_marks(row, i % N_TAGS + 1, lead)
    marks.sort(key=lambda mark: mark.sample)  # stable, so ties stay in the order of their points
    back = to_points(marks, table.fs, tagged=True)
    if not all(np.array_equal(back[p], points[p], equal_nan=True) for p in POINTS):
        raise ValueError("WFDB annotations need the rows in time order: sort the table.")
    text = json.dumps(facts, separators=(",", ":"))
    notes = [_RATE_NOTE + np.format_float_positional(table.fs, trim="-")]
    for start in range(0, len(text), _FACTS_PER_NOTE):
        notes.append(_FACTS_NOTE + text[start : start + _FACTS_PER_NOTE])
    return encode([*(Mark(0, NOTE, note=note) for note in notes), *marks])


def _holds_labels(table: FiducialTable, name: str) -> bool:
    """Tell a column of labels from a user's own text under the same name."""
    if name not in CATEGORIES:
        return False
    return table[name].dtype == "category" or table[name].dropna().isin(CATEGORIES[name]).all()


def _to_objects(column: pd.Series) -> Any:
    return np.where(column.isna(), None, column.to_numpy(dtype=object))


def _standard_labels(name: str, marks: list[Mark], codes: Floats, points: Mapping[str, Any]) -> Any:
    """Return the beat types that the rows' codes give, or the rhythms that the marks give."""
    if name == "beat_type":
        return symbols.beat_types(codes)
    return symbols.rhythms_at(marks, row_times(points))


def _row_marks(row: Row, tag: int, lead: int) -> list[Mark]:
    peak_codes = (P, int(row.pop("code", NORMAL)), T)
    first = int(min(row[point] for point in POINTS if point in row))
    marks = {
        name: Mark(int(row.pop(name)), code, wave if code in (ON, OFF) else 0, tag, lead)
        for wave, names in enumerate(NAMES)
        for name, code in zip(names, (ON, peak_codes[wave], OFF), strict=True)
        if name in row
    }
    # What is left has no mark of its own. A range is noted on its boundary, the rest on the beat.
    for name, value in row.items():
        host = name.rpartition("_")[0] if name in RANGES else "r_peak"
        mark = marks.setdefault(host, Mark(first, NOTE, 0, tag, lead))
        mark.note = f"{mark.note} {name}={repr(value).removesuffix('.0')}".lstrip()
    return list(marks.values())


def _column(rows: list[Row], name: str) -> Floats:
    return np.array([row.get(name, np.nan) for row in rows], float)
