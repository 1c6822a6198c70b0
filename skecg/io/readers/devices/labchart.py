"""The text export of ADInstruments' LabChart."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.io.readers.clock import Clock, pause_samples, time_unit
from skecg.io.readers.table import Column, Table
from skecg.io.readers.text.cells import split
from skecg.io.readers.text.export import (
    HIDDEN,
    PREAMBLE_LINES,
    Block,
    Export,
    check_width,
    clock_of_steps,
    count_steps,
    to_number,
)

_FIELD = re.compile(r'\s*"?([A-Za-z]+)=\s?"? *([\t,;|]?)(.*)')
_INTERVAL = re.compile(r"([\d.,]+(?:[eE][-+]?\d+)?) *([a-zµμ]*)")
_SECONDS_A_DAY = 86_400


@dataclass
class _Header:
    """The lines above one block, which is what LabChart records between Start and Stop."""

    line: int
    fields: dict[str, list[str]] = field(default_factory=dict)

    def start_s(self) -> float:
        """Return when the block began, or NaN."""
        try:
            return to_number(self.fields["ExcelDateTime"][0]) * _SECONDS_A_DAY
        except LookupError, ValueError:
            return np.nan


class LabChart(Export):
    """Lines such as ``Interval=`` and ``ChannelTitle=``, then rows that may begin with a time."""

    are_inputs = True
    may_group_thousands = False
    delimiter: str
    fs: float

    def __init__(self, fields: dict[str, list[str]], delimiter: str, first_row: str) -> None:
        self.fields, self.delimiter = fields, delimiter
        self.headers: list[_Header] = []
        self.comment = re.compile(rf'{re.escape(delimiter)} *"?#(\*|\d+) .*')
        self.width = len(list(filter(None, split(self.comment.sub("", first_row), delimiter))))
        interval = _INTERVAL.fullmatch(fields["Interval"][0] if fields["Interval"] else "")
        seconds = to_number(interval[1]) * (time_unit(interval[2] or "s") or 0) if interval else 0
        if not seconds:
            raise ValueError("its line Interval= gives no sampling interval.")
        self.fs = round(1 / seconds, 6)

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise the lines that give the interval and the titles."""
        found = {i: m for i, line in enumerate(lines[:PREAMBLE_LINES]) if (m := _FIELD.match(line))}
        by_key = {match[1]: match for match in reversed(found.values())}
        if not {"Interval", "ChannelTitle"} <= set(by_key):
            return None
        delimiter = by_key["Interval"][2] or "\t"
        fields = {key: _cells(match[3], delimiter) for key, match in by_key.items()}
        rows = (line for line in lines[min(found) :] if re.match(r'\s*"?([-+]?\d|NaN)', line))
        return cls(fields, delimiter, next(rows, ""))

    def tidy(self, block: Block) -> list[str]:
        """Hide each block's header, and take the comments off the rows."""
        lines = list(block.lines)
        for i, line in enumerate(lines):
            if "=" in line and (match := _FIELD.match(line)):
                if not self.headers or match[1] in self.headers[-1].fields:
                    self.headers.append(_Header(block.first + i))
                cells = self.headers[-1].fields[match[1]] = _cells(match[3], self.delimiter)
                self._check_same(match[1], cells, block.first + i)
                lines[i] = HIDDEN
            elif "#" in line:
                lines[i] = self.comment.sub("", line)
        return lines

    def _check_same(self, key: str, cells: list[str], line: int) -> None:
        first = self.fields.get(key, [])
        if key == "Range":  # the range may change, but not its unit
            cells, first = ([cell.split()[-1:] for cell in each] for each in (cells, first))  # type: ignore[assignment]
        if key in ("Interval", "ChannelTitle", "UnitName", "Range") and cells != first:
            raise ValueError(
                f"its blocks differ in {key}= (see line {line}). Export one block at a time."
            )

    def describe(self, columns: list[Column]) -> list[Column]:
        """Give the last columns their titles and units."""
        titles = self.fields["ChannelTitle"]
        check_width(columns, max(self.width, len(titles)))
        n_leading = max(self.width - len(titles), 0)
        described = [replace(column, name="", role="unused") for column in columns]
        if n_leading and columns[0].kind in ("number", "time"):
            described[0] = replace(columns[0], name="s", role="clock")
        for i, title in enumerate(titles):
            converted, measured = (
                [*self.fields.get(key, [])[i:], ""][0] for key in ("UnitName", "Range")
            )
            unit = measured.rpartition(" ")[2] if converted in ("", "*") else converted
            described[n_leading + i] = Column(title, "number", unit, "signal")
        return described

    def clock(self, table: Table, values: Mapping[int, Floats], lines: Indices) -> Clock:
        """Leave a gap for deleted rows, and for the pause between two blocks."""
        steps = np.ones(len(lines) - 1, np.int64)
        if table.clocks:
            steps = count_steps(values[table.clocks[0]], self.fs)
        firsts = np.searchsorted(lines, [header.line for header in self.headers]).tolist()
        for k in range(1, len(firsts)):
            if 0 < firsts[k] < len(lines):
                apart = self.headers[k].start_s() - self.headers[k - 1].start_s()
                pause, warning = pause_samples(
                    apart - (firsts[k] - firsts[k - 1]) / self.fs, self.fs
                )
                steps[firsts[k] - 1] = pause + 1
                self.warnings = warning or self.warnings
        return clock_of_steps(steps)


def _cells(text: str, delimiter: str) -> list[str]:
    cells = split(text, delimiter)
    while cells and not cells[-1]:
        cells.pop()
    return cells
