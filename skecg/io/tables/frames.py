"""The flat layout that CSV and Parquet files of fiducial points share.

After a table's own columns come ``recording``, ``fs`` and ``skecg``. The last holds the table's
facts as JSON in its first row, or in the column's name if the file has no rows. Several tables
are stacked, with ``recording`` and ``beat`` first.
"""

import csv
import json
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skecg.arrays import Floats, Indices
from skecg.fiducials import POINTS, FiducialTable, to_indices
from skecg.io.readers.text.cells import is_missing, open_decoded
from skecg.io.tables.facts import check_version, column_facts, facts_of, table_facts
from skecg.points import row_times

_FACTS = "skecg"
# A spreadsheet runs a cell that begins like this. The quote is escaped so that it can be undone.
_FORMULA = re.compile(r"\s*[-=+@'＝＋－＠]|[\t\r\n]")
_NUMERIC = re.compile(r"(?i)(u?int|float)(8|16|32|64)")


@dataclass
class Stored:
    """One table as a file holds it."""

    #: The points as floats, and the other columns as arrays of their own types.
    columns: dict[str, Any]
    fs: float | None
    name: str | None
    facts: dict[str, Any]


def to_frame(tables: Sequence[FiducialTable], *, many: bool) -> pd.DataFrame:
    """Lay tables out for a file."""
    names = [getattr(table.recording, "name", None) or table.attrs.get("name") for table in tables]
    keys = [name or (str(i) if many else "") for i, name in enumerate(names)]
    first = ["recording", "beat", *["table"] * (len(set(keys)) < len(keys))] if many else []
    last = ["fs", _FACTS] if many else ["recording", "fs", _FACTS]
    frames = []
    for i, table in enumerate(tables):
        extras = [name for name in table.columns if name not in POINTS]
        if bad := [n for n in extras if not isinstance(n, str) or n in (*first, *last, "table")]:
            raise ValueError(f"A stored table cannot have a column named {bad[0]!r}: rename it.")
        facts = table_facts(table) | column_facts(table, extras)
        # One constructor call: each later change to a frame costs as much as delineating a strip.
        columns = to_indices(table.to_points()) | {name: table[name].array for name in extras}
        if many:
            facts["many"] = True
            columns["beat"] = pd.array(range(len(table)), dtype="Int64")
            if not len(table):  # a row without a beat number stands for an empty table
                columns = dict(pd.DataFrame(columns).reindex([0]))
        elif not len(table):
            facts |= {"fs": table.fs, "recording": names[i]}
            return pd.DataFrame(columns | {f"{_FACTS} {json.dumps(facts)}": []})
        columns |= {"recording": keys[i], "fs": table.fs} | (
            {"table": i} if "table" in first else {}
        )
        columns[_FACTS] = [json.dumps(facts), *[""] * (len(table) - 1)]
        frames.append(pd.DataFrame(columns, copy=False))
        if not many:
            return frames[0]
    if not frames:
        facts = facts_of({}) | {"many": True}
        return pd.DataFrame(columns=[*first, *POINTS, f"{_FACTS} {json.dumps(facts)}"])
    stacked = pd.concat(frames, ignore_index=True)
    return stacked[[*first, *(name for name in stacked if name not in first + last), *last]]


def from_frame(frame: pd.DataFrame) -> list[Stored] | Stored:
    """Undo :func:`to_frame`. The file may also be the user's own, with points alone."""
    plain = {name: str(name).strip().lower() for name in frame}
    known = (*POINTS, "fs", "recording")
    frame = frame.rename(columns={name: new for name, new in plain.items() if new in known})
    if frame.columns.has_duplicates:
        raise ValueError(
            f"it has two columns named {frame.columns[frame.columns.duplicated()][0]}."
        )
    in_name = next((name for name in frame if str(name).startswith(_FACTS + " {")), None)
    notes = frame[_FACTS].to_numpy(dtype=object) if _FACTS in frame else np.full(len(frame), None)
    facts = _find_facts([in_name.removeprefix(_FACTS)] if in_name else notes)
    if not any(point in frame for point in POINTS):
        raise ValueError(f"none of its columns is one of {', '.join(POINTS)}.")
    key = "table" if "table" in frame and _FACTS in frame else "recording"
    many = bool(facts.get("many") or (key in frame and frame[key].nunique() > 1))
    columns = _FileColumns(frame.drop(columns=[in_name] if in_name else []), many)
    if not many:
        return columns.to_stored(np.arange(len(frame)), facts)
    if not len(frame):
        return []
    owner = pd.factorize(frame[key], use_na_sentinel=False)[0]
    groups = np.split(np.argsort(owner, kind="stable"), np.bincount(owner).cumsum()[:-1])
    return [columns.to_stored(rows, _find_facts(notes[rows])) for rows in groups]


def _find_facts(cells: Iterable[Any]) -> dict[str, Any]:
    facts: dict[str, Any] = next((json.loads(c) for c in cells if isinstance(c, str) and c), {})
    check_version(facts)
    return facts


class _FileColumns:
    """A file's columns, parsed once, from which the rows of each table are taken."""

    def __init__(self, frame: pd.DataFrame, many: bool) -> None:
        self.many = many
        self.points = {point: _whole_numbers(frame[point]) for point in POINTS if point in frame}
        nothing = np.full(len(frame), np.nan)
        self.times = row_times(dict.fromkeys(POINTS, nothing) | self.points)
        self.rates = _to_numbers(frame["fs"]).to_numpy() if "fs" in frame else nothing
        self.names = frame["recording"].to_numpy(object) if "recording" in frame else nothing
        self.is_row = np.ones(len(frame), dtype=bool)
        if many and "beat" in frame:  # a row without a beat number stands for an empty table
            self.is_row = frame["beat"].notna().to_numpy() | np.isfinite(self.times)
        layout = {*POINTS, "recording", "fs", _FACTS, *["beat", "table"] * many}
        self.others = {name: frame[name].array for name in frame if name not in layout}

    def to_stored(self, rows: Indices, facts: dict[str, Any]) -> Stored:
        """Return the table in some rows."""
        rates = np.unique(self.rates[rows][~np.isnan(self.rates[rows])]).tolist()
        if len(rates) > 1:
            raise ValueError(f"one table has several rates: {rates[0]:g} and {rates[1]:g} Hz.")
        name = next((str(n) for n in self.names[rows] if not pd.isna(n)), facts.get("recording"))
        rows = rows[self.is_row[rows]]
        if not facts:  # people list their own marks in any order
            rows = rows[np.isfinite(self.times[rows])]
            rows = rows[np.argsort(self.times[rows], kind="stable")]
        columns: dict[str, Any] = {point: values[rows] for point, values in self.points.items()}
        dtypes = facts.get("dtypes", {})
        for column in dict.fromkeys([*(n for n in dtypes if n in self.others), *self.others]):
            values = self.others[column][rows]
            is_another_tables = facts and self.many and column not in dtypes and values.isna().all()
            if not is_another_tables:
                columns[column] = restore_column(column, values, facts)
        return Stored(columns, rates[0] if rates else facts.get("fs"), name or None, facts)


def restore_column(name: str, values: Any, facts: dict[str, Any]) -> Any:
    """Give a column the type that a table's facts name."""
    column = pd.Series(values, name=name, dtype=object if str(values.dtype) == "object" else None)
    if (categories := facts.get("categories", {}).get(name)) is None:
        return _restore(column, facts.get("dtypes", {}).get(name))
    # Numbers may have become text or floats, and an editor may have added categories.
    known = {str(category): category for category in categories}
    known |= {str(float(c)): c for c in categories if not isinstance(c, str)}
    codes, labels = pd.factorize(column)
    labels = [known.setdefault(str(label), label) for label in labels]
    categories = pd.Index(list(known.values())).unique()
    codes = np.append(categories.get_indexer(labels), -1)[codes]
    return pd.Categorical.from_codes(codes, categories, name in facts.get("ordered", ()))


def _to_numbers(column: pd.Series) -> pd.Series:
    if column.dtype.kind in "iuf":
        return column.astype(float)
    values = np.full(len(column), np.nan)
    for i, cell in enumerate(column.tolist()):
        if isinstance(cell, str) and re.fullmatch(r"\s*[1-9]\d{0,2},\d{3}\s*", cell):
            raise ValueError(f"{column.name} is {cell!r}. Save it without thousands separators.")
        if not (pd.isna(cell) or is_missing(str(cell).strip())):
            try:
                values[i] = float(str(cell).replace(",", "."))
            except ValueError:
                raise ValueError(
                    f"{column.name} is {cell!r} in row {i + 1}: not a number."
                ) from None
    return pd.Series(values, column.index)


def _whole_numbers(column: pd.Series) -> Floats:
    values = _to_numbers(column)
    wrong = values.notna() & ((values != np.rint(values)) | (values.abs() > 2**53))
    if wrong.any():
        raise ValueError(
            f"{column.name} is {values[wrong].iloc[0]:g} in row {np.argmax(wrong) + 1}, but points "
            "are whole sample indices. Multiply times in seconds by the rate, and round them."
        )
    return values.to_numpy()


def _restore(column: pd.Series, dtype: str | None) -> pd.Series:
    """Give a column its type again, unless it was edited so that it no longer fits."""
    if str(column.dtype) == dtype and column.dtype.kind != "O":
        return column
    try:
        if dtype in ("bool", "boolean"):
            truth = column.map(lambda v: {"true": True, "false": False}[str(v).lower()], "ignore")
            return truth.astype("boolean").astype(dtype)
        if dtype is None:
            return column if column.dtype.kind != "O" else pd.to_numeric(column)
        if _NUMERIC.fullmatch(dtype):
            numbers = _to_numbers(column) if column.dtype.kind == "O" else column
            whole = "int" not in dtype.lower() or (numbers.dropna() % 1 == 0).all()
            return numbers.astype(dtype) if whole else numbers
        if re.fullmatch(r"category|object|str|string|(datetime|timedelta)64\[.*\]", dtype):
            return column.astype(dtype).where(column.notna())
    except KeyError, TypeError, ValueError:
        pass
    return column


def escape(cell: Any) -> Any:
    """Quote text that a spreadsheet would run as a formula. Anything else is returned as it is."""
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(frame: pd.DataFrame, path: Path, delimiter: str) -> None:
    """Write text that is safe to open in a spreadsheet."""
    texts = [name for name, dtype in frame.dtypes.items() if dtype.kind == "O"]
    risky = [name for name in texts if any(escape(cell) is not cell for cell in frame[name])]
    safe = frame.assign(**{name: frame[name].map(escape) for name in risky}) if risky else frame
    # With CRLF, cells that hold either character are quoted.
    header = [escape(name) for name in frame]
    safe.to_csv(path, sep=delimiter, header=header, index=False, lineterminator="\r\n")


def read_csv(path: Path) -> pd.DataFrame:
    """Read every cell as text, also after a spreadsheet has saved the file."""

    def unescape(cell: str) -> str | None:
        return (cell[1:] if cell[:1] == "'" and _FORMULA.match(cell, 1) else cell) or None

    with open_decoded(path, newline="") as file:
        lines = file.readlines()
    names_point = re.compile(rf"(?i)(?<!\w)({'|'.join(POINTS)})(?!\w)")
    start = next((i for i, s in enumerate(lines) if s[0] != "#" and names_point.search(s)), None)
    if start is None:
        raise ValueError(f"none of its columns is one of {', '.join(POINTS)}.")
    delimiter = max(",;\t", key=re.sub(r'"[^"]*"', "", lines[start]).count)
    csv.field_size_limit(max(csv.field_size_limit(), 2**27))  # a long record has many gaps
    reader = csv.reader(lines[start:], delimiter=delimiter, strict=True)
    header, rows = [unescape(name) for name in next(reader)], []
    for row in reader:
        if any(row) and (len(row) < len(header) or any(row[len(header) :])):
            raise ValueError(
                f"line {start + reader.line_num} has {len(row)} cells, and the header "
                f"{len(header)}: the file is truncated or its columns are mixed up."
            )
        if any(row):
            rows.append([unescape(cell) for cell in row[: len(header)]])
    frame = pd.DataFrame(rows, columns=header, dtype=object)
    return frame.loc[:, [name is not None for name in header]]
