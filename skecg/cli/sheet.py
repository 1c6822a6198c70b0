"""Write measurements with one row a recording, as CSV or Parquet."""

import csv
import math
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.io import atomic_path
from skecg.io.dataset import import_parquet

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_PARQUET = (".parquet", ".pq")
_ROWS_AT_ONCE = 2000

# Text that a spreadsheet would run, or turn into a number, a date, a time or a truth value.
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t)?"
_NOT_TEXT = re.compile(
    r"\s*[-=+@'＝＋－＠#]|[\t\r\n]"
    rf"|(?=.*\d)(?:[\d\s.,:/%$€£()+-]|(?<=[\d.])[et]|(?<=[\d\s])[ap]m?|{_MONTH}(?:[eo]m?ber)?)+$"
    r"|\s*(?:true|false|na|n/a|nan|null|none|inf)\s*$",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """One recording's line."""

    recording: str
    file: str
    values: dict[str, float]
    warning: str


def check_format(path: Path) -> None:
    """Refuse an extension that cannot be written, before any work is done."""
    if path.suffix.lower() in _PARQUET:
        import_parquet()
    elif path.suffix.lower() not in _DELIMITERS:
        raise ValueError(f"{path} is no name for measurements: end it in .csv, .tsv or .parquet.")


def as_text(cell: str) -> str:
    """Put an apostrophe before text that a spreadsheet would not keep, such as 00123 or =x."""
    return f"'{cell}" if _NOT_TEXT.match(cell) else cell


def write_sheet(rows: Iterable[Row], names: Iterable[str], path: Path) -> None:
    """Write the rows as they come. A measurement that a row lacks is left empty."""
    columns = list(dict.fromkeys(names))
    with atomic_path(path) as temporary:
        if path.suffix.lower() in _PARQUET:
            _write_parquet(rows, columns, temporary)
        else:
            _write_text(rows, columns, temporary, _DELIMITERS[path.suffix.lower()])


def _write_text(rows: Iterable[Row], columns: list[str], path: Path, delimiter: str) -> None:
    with open(path, "w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter=delimiter)
        writer.writerow(["recording", "file", *columns, "warning"])
        for row in rows:
            values = (row.values.get(name, math.nan) for name in columns)
            numbers = ["" if math.isnan(value) else value for value in values]
            writer.writerow(
                [as_text(row.recording), as_text(row.file), *numbers, as_text(row.warning)]
            )


def _write_parquet(rows: Iterable[Row], columns: list[str], path: Path) -> None:
    import pyarrow as pa

    numbers = [(name, pa.float64()) for name in columns]
    text = pa.string()
    schema = pa.schema([("recording", text), ("file", text), *numbers, ("warning", text)])
    remaining = iter(rows)
    with open(path, "wb") as file, import_parquet().ParquetWriter(file, schema) as writer:
        while some := list(islice(remaining, _ROWS_AT_ONCE)):
            values = np.array([[row.values.get(name, np.nan) for name in columns] for row in some])
            arrays = [
                [row.recording for row in some],
                [row.file for row in some],
                *(pa.array(column, from_pandas=True) for column in values.T),
                [row.warning or None for row in some],
            ]
            writer.write_table(pa.table(arrays, schema=schema))
