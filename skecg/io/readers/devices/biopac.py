"""The text export of Biopac's AcqKnowledge."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.io.readers.clock import Clock, time_unit
from skecg.io.readers.table import Column, Table
from skecg.io.readers.text.export import (
    Export,
    bare,
    check_width,
    clock_of_steps,
    count_steps,
    find_line,
    to_number,
)

_INTERVAL = re.compile(r"(?i)([\d.,]+(?:e[-+]?\d+)?) *([a-zµμ]+)/sample$")
_COUNT = re.compile(r"(?i)(\d{1,3}) channels?$")
_HEADER = re.compile(r'(?i)[\s"]*(?:([a-zµμ]+)[\s",;|]+?)??CH\d+"? *([\t,;|]?)')
#: How many lines people may have added above the header.
_MAX_ADDED_LINES = 8
_HAS_NO_TIME = re.compile(r'[ "]*[\t,;|]')
_SAMPLE_COUNTS = re.compile(r'(?i)[\s",;|]*(?:\d+(?: samples)?(?:[\s",;|]+|$))+')


class Biopac(Export):
    """The interval, a name and a unit for each channel, a header, and a row of sample counts."""

    are_inputs = True
    may_group_thousands = False
    fs: float

    def __init__(self, interval_s: float, names: list[str], units: list[str]) -> None:
        if not interval_s:
            raise ValueError("its preamble gives no sampling interval.")
        self.fs, self.names, self.units = round(1 / interval_s, 6), names, units
        self.time_unit_s: float | None = None
        #: The samples of each channel, if stated. A slower channel has fewer.
        self.counts: list[int] = []

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise lines such as ``2 msec/sample`` and ``3 channels``."""
        interval, count = find_line(lines, _INTERVAL), find_line(lines, _COUNT)
        if not interval or not count or count[0] <= interval[0]:
            return None
        step = count[0] - interval[0]  # 2 in a file that was saved with double line breaks
        first = count[0] + step
        end = first + 2 * int(count[1][1]) * step
        described = [bare(line) for line in lines[first:end:step]]
        if len(lines) <= end or not described:
            raise ValueError("it is truncated in its list of channels.")
        seconds = to_number(interval[1][1]) * (time_unit(interval[1][2]) or 0)
        export = cls(seconds, described[::2], described[1::2])
        below = range(end, min(end + _MAX_ADDED_LINES, len(lines)))
        end = next((i for i in below if _HEADER.match(lines[i][:200])), end)
        export.n_hidden = end + step * export._read_header(lines[end : end + 3 * step : step])
        return export

    def _read_header(self, lines: list[str]) -> int:
        """Read the lines under the list of channels, and return how many are not samples."""
        if not (header := _HEADER.match(lines[0])):
            return 0
        self.time_unit_s = time_unit((header[1] or "").lower().replace("hrs", "h"))
        self.delimiter = header[2] or None
        if len(lines) < 3:
            return 1
        # A row without a time holds the counts, however a spreadsheet has written them.
        n_lines = 2 if header[1] and _HAS_NO_TIME.match(lines[1]) else 1
        if not _SAMPLE_COUNTS.fullmatch(lines[1][:2000]):
            return n_lines
        counts = [int(count) for count in re.findall(r"\d{1,18}", lines[1])]
        # Without a time column, only their being whole tells the counts from a row of samples.
        is_sample = not header[1] and (
            _SAMPLE_COUNTS.fullmatch(lines[2][:2000]) or min(counts) < 20
        )
        if len(counts) != len(self.names) or is_sample:
            return n_lines
        self.counts = counts
        return 2

    def describe(self, columns: list[Column]) -> list[Column]:
        """Give the columns after the time, if there is one, their names and units."""
        has_time = sum(column.kind != "empty" for column in columns) > len(self.names)
        has_time |= self.time_unit_s is not None
        check_width(columns, len(self.names) + has_time)
        time = replace(columns[0], name="time", role="clock" if self.time_unit_s else "unused")
        return [time] * has_time + [
            Column(name, "number", unit, "signal")
            for name, unit in zip(self.names, self.units, strict=True)
        ]

    def clock(self, table: Table, values: Mapping[int, Floats], lines: Indices) -> Clock:
        """Go by the stated interval, since the times have only six digits."""
        for position, j in zip(table.selection.positions, table.leads, strict=True):
            is_slower = self.counts and self.counts[position] < max(self.counts)
            if is_slower and np.isfinite(values[j]).sum() <= self.counts[position]:
                raise ValueError(
                    f"its channel {self.names[position]!r} has a lower rate than the file states. "
                    "Read the .acq file instead, or export that channel alone."
                )
        if table.clocks and np.isnan(values[table.clocks[0]][0]):
            raise ValueError(f"line {lines[0]} has no time. Export it again without editing it.")
        if not table.clocks or self.time_unit_s is None:
            return Clock()
        return clock_of_steps(count_steps(values[table.clocks[0]] * self.time_unit_s, self.fs))
