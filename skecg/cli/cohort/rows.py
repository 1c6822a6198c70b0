"""Write a delineator's arrays in the layout of ``write_table``, without a frame for each strip.

The layout is that of :mod:`skecg.io.tables.frames`. Tests hold the two to the same output.
"""

import csv
import io
import json
import math
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skecg.engine.tables import Delineation
from skecg.fiducials import POINTS, FiducialTable, to_indices
from skecg.io import write_table
from skecg.io.dataset import import_parquet
from skecg.io.tables.facts import facts_of
from skecg.io.tables.frames import escape, to_frame

_SHORT_ROWS = 100
#: The Arrow schema, with its notes for pandas, of each set of columns met so far.
_SCHEMAS: dict[tuple[str, ...], Any] = {}


@dataclass(frozen=True)
class Rows:
    """One recording's table, as arrays."""

    found: Delineation
    fs: float
    name: str

    def __len__(self) -> int:
        return len(self.found.columns["r_peak"])

    def facts(self, **more: Any) -> str:
        """Return the text of the column ``skecg``."""
        dtypes = {
            name: "Int64" if name in self.found.positions else values.dtype.name
            for name, values in self.found.columns.items()
            if name not in POINTS
        }
        return json.dumps(facts_of(self.found.attrs(self.fs)) | {"dtypes": dtypes} | more)

    def to_table(self) -> FiducialTable:
        """Return the data frame."""
        table = self.found.to_table(None)
        table.attrs.update(fs=self.fs, name=self.name)
        return table


def file_content(table: Rows | FiducialTable, extension: str) -> bytes:
    """Return what ``write_table`` would put in a ``csv`` or ``parquet`` file."""
    if isinstance(table, Rows) and len(table):
        return _csv(table) if extension == "csv" else _parquet(table)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"table.{extension}")
        write_table(table.to_table() if isinstance(table, Rows) else table, path)
        return path.read_bytes()


def _csv(rows: Rows) -> bytes:
    cells: list[list[Any]] = []
    for name, values in rows.found.columns.items():
        if name in rows.found.positions:
            cells.append(["" if math.isnan(value) else int(value) for value in values.tolist()])
        else:
            cells.append(["" if math.isnan(value) else value for value in values.tolist()])
    n = len(rows)
    cells += [[escape(rows.name)] * n, [rows.fs] * n, [rows.facts(), *[""] * (n - 1)]]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow([*rows.found.columns, "recording", "fs", "skecg"])
    writer.writerows(zip(*cells, strict=True))
    return text.getvalue().encode()


def _parquet(rows: Rows) -> bytes:
    import pyarrow as pa

    if (names := tuple(rows.found.columns)) not in _SCHEMAS:
        example = to_frame([rows.to_table()], many=False)
        _SCHEMAS[names] = pa.Schema.from_pandas(example, preserve_index=False)
    n, schema = len(rows), _SCHEMAS[names]
    columns: list[Any] = [*rows.found.columns.values(), [rows.name] * n, [rows.fs] * n]
    columns.append([rows.facts(), *[""] * (n - 1)])
    arrays = [pa.array(c, t, from_pandas=True) for c, t in zip(columns, schema.types, strict=True)]
    content = io.BytesIO()
    # Dictionaries and statistics cost more time than they save in a table of a few rows.
    is_long = n > _SHORT_ROWS
    options = {"use_dictionary": is_long, "write_statistics": is_long}
    import_parquet().write_table(pa.Table.from_arrays(arrays, schema=schema), content, **options)
    return content.getvalue()


def stackable(table: FiducialTable, name: str) -> pd.DataFrame:
    """Lay out a table that has more than a delineator's columns, for :func:`stack`."""
    frame = to_frame([table], many=True).assign(recording=name)
    switches = [column for column, dtype in table.dtypes.items() if dtype.kind == "b"]
    return frame.astype(dict.fromkeys(switches, "boolean")) if switches else frame


def stack(tables: Sequence[Any]) -> pd.DataFrame:
    """Lay out the tables of one run, all ``Rows`` or all from :func:`stackable`, in one frame.

    The columns' types do not depend on the values, so that all parts of a dataset agree.
    """
    if not isinstance(tables[0], Rows):
        return pd.concat(tables, ignore_index=True)
    # A row without a beat number stands for an empty table.
    n_beats = np.array([len(rows) for rows in tables])
    sizes = np.maximum(n_beats, 1)
    starts, is_beat = np.cumsum(sizes) - sizes, np.repeat(n_beats > 0, sizes)
    beat = np.where(is_beat, np.arange(len(is_beat)) - np.repeat(starts, sizes), np.nan)
    names = np.array([rows.name for rows in tables], dtype=object)
    columns = {"recording": np.repeat(names, sizes)} | to_indices({"beat": beat})
    for name, example in tables[0].found.columns.items():
        values = np.full(len(is_beat), np.nan)
        values[is_beat] = np.concatenate([rows.found.columns[name] for rows in tables])
        if name in tables[0].found.positions:
            columns |= to_indices({name: values})
        elif example.dtype == bool:
            columns[name] = pd.arrays.BooleanArray(values == 1, ~is_beat)
        else:
            columns[name] = values
    columns["fs"] = np.repeat([rows.fs for rows in tables], sizes)
    columns["skecg"] = np.full(len(is_beat), "", dtype=object)
    columns["skecg"][starts] = [rows.facts(many=True) for rows in tables]
    return pd.DataFrame(columns, copy=False)
