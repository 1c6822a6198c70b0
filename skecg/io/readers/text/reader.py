"""Read CSV, TSV and plain text as people and devices save it."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, repeat
from pathlib import Path
from typing import TextIO

import numpy as np
from numpy.typing import NDArray

from skecg.exceptions import SignalWarning
from skecg.io.readers.clock import (
    INDEX_NAME,
    RATE_NAME,
    TIME_NAME,
    Clock,
    fit_clock,
    stated_rates,
    timed_source,
)
from skecg.io.readers.source import (
    Channels,
    Source,
    check_parsed_size,
    check_shape,
    is_ecg,
    lead_names,
    pick_channels,
)
from skecg.io.readers.text.cells import (
    NumberColumn,
    TimeColumn,
    is_missing,
    is_value,
    normalise,
    open_decoded,
    split,
)
from skecg.io.readers.text.layout import Layout, find_delimiter, find_layout, is_content
from skecg.recording import MAX_LEADS

_HEAD_LINES = 1000
_MAX_FOOTER_LINES = 20
_BLOCK_CHARS = 2**22
_MAX_LINE_CHARS = 2**26


def open_text(path: Path, channels: Channels = None) -> Source:
    """Parse a whole file."""
    check_parsed_size(path.stat().st_size)
    with open_decoded(path) as file:
        blocks = _read_blocks(file)
        lines = _read_head(blocks)
        delimiter = find_delimiter(lines[:_HEAD_LINES])
        lines, delimiter = _transpose_if_wide(lines, delimiter)
        layout = find_layout(lines[:_HEAD_LINES], delimiter)
        clocks, rates, leads = _assign_columns(layout, channels)
        parser = _Parser(layout, clocks + rates + leads)
        numbers, values = parser.parse(chain([lines[layout.start :]], blocks))
    columns = dict(zip(parser.columns, values, strict=True))
    stated = stated_rates(lines[: layout.start] + parser.footer)
    for j in rates:
        stated.update(np.unique(columns[j][np.isfinite(columns[j])])[:5].tolist())

    # A row with no value at all is a gap, unless it ends the file or times show it to be none.
    filled = np.isfinite(values).any(axis=0)
    if not filled.any():
        raise ValueError("it holds no rows of numbers.")
    keep = filled if clocks else np.arange(len(numbers)) < parser.end()
    if channels is None:
        leads = [j for j in leads if is_ecg(layout.names[j]) or np.isfinite(columns[j]).any()]
    check_shape(len(leads), int(keep.sum()))
    samples = np.stack([columns[j][keep] for j in leads])
    samples[np.isinf(samples)] = np.nan
    clock = _best_clock(layout, {j: columns[j][keep] for j in clocks}, numbers[keep])
    if len(layout.names) == 1:
        _warn_of_blank_lines(path, numbers[keep], parser.blanks)
    return timed_source(samples, lead_names(layout.names, leads), stated, clock)


def _read_blocks(file: TextIO) -> Iterator[list[str]]:
    while text := file.read(_BLOCK_CHARS):
        end = file.readline(_MAX_LINE_CHARS)
        if len(end) == _MAX_LINE_CHARS:
            raise ValueError(f"a line is over {_MAX_LINE_CHARS:,} characters long.")
        yield normalise(text + end).removesuffix("\n").split("\n")


def _read_head(blocks: Iterator[list[str]]) -> list[str]:
    lines: list[str] = []
    for block in blocks:
        lines += block
        if len(lines) >= _HEAD_LINES:
            break
    return lines


def _transpose_if_wide(lines: list[str], delimiter: str) -> tuple[list[str], str]:
    """Turn a file with one lead a line into one with a lead a column."""
    long = [i for i, line in enumerate(lines[:_HEAD_LINES]) if len(line) > 2 * MAX_LEADS]
    wide = [i for i in long if is_content(lines[i]) and _is_wide(lines[i], delimiter)]
    if not wide:
        return lines, delimiter
    if len(wide) > MAX_LEADS:
        raise ValueError(
            f"it has over {MAX_LEADS} rows and columns; the limit is {MAX_LEADS} leads."
        )
    rows = [split(line, delimiter) for line in lines[wide[0] :] if is_content(line)]
    if len({len(row) for row in rows}) > 1:
        raise ValueError("it has one lead a line, but the lines differ in length.")
    preamble = [f"# {line}" for line in lines[: wide[0]]]
    return preamble + [";".join(cells) + ";" for cells in zip(*rows, strict=True)], ";"


def _is_wide(line: str, delimiter: str) -> bool:
    cells = split(line[: 100 * MAX_LEADS], delimiter)
    return sum(is_value(cell) or cell.lower() == "nan" for cell in cells) > MAX_LEADS + 2


def _assign_columns(layout: Layout, channels: Channels) -> tuple[list[int], list[int], list[int]]:
    """Return the columns that hold times or sample numbers, the rate, and leads."""
    if {"r_peak", "qrs_on"} <= set(layout.names):
        raise ValueError("it is a table of fiducial points, not a signal. Use read_table.")
    roles = [_role(layout, j, channels) for j in range(len(layout.names))]
    clocks, rates, signals = (
        [j for j, each in enumerate(roles) if each == role] for role in ("clock", "rate", "signal")
    )
    if not signals:
        raise ValueError("it holds no column of samples.")
    picked = pick_channels([layout.names[j] for j in signals], channels, keep_unknown=False)
    return clocks, rates, [signals[i] for i in picked]


def _role(layout: Layout, j: int, channels: Channels) -> str | None:
    name, kind = layout.names[j], layout.kinds[j]
    is_time, is_index = TIME_NAME.search(name), INDEX_NAME.fullmatch(name)
    is_last = "number" not in layout.kinds[j + 1 :]
    if kind == "time":
        return "clock"
    if name in (channels or ()) or (is_ecg(name) and not is_time and name != "i"):
        return "signal"
    if kind != "number":  # a lead may be empty at first, and text in a lead is an error
        return "signal" if name and kind == "empty" and not (is_time or is_index) else None
    if RATE_NAME.fullmatch(name):
        return "rate"
    if (is_time or is_index or (j < 2 and not is_last)) and _counts_up(layout, j):
        return "clock"
    if is_time and not is_ecg(name) and layout.kinds.count("number") > 1:
        return "clock"
    return None if is_index and not is_last else "signal"


def _counts_up(layout: Layout, column: int) -> bool:
    """Tell whether a column runs steadily one way, as times do and no ECG does."""
    cells = [row[column] for row in layout.sample if is_value(row[column])]
    if len(cells) < 3:
        return False
    try:
        values = NumberColumn().parse(cells, str)
    except ValueError:
        return False  # the full parse will name the line
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 50:
        return len(steps) > 1 and bool(steps.min() > 0 and steps.max() < 1.6 * steps.min())
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return max(up, down) >= 50 * min(up, down) and max(up, down) > 0.04 * len(steps) + 10


def _best_clock(
    layout: Layout, columns: dict[int, NDArray[np.float64]], numbers: NDArray[np.int64]
) -> Clock | None:
    """Choose among time columns: a device's own clock may stand beside a phone's."""
    clocks, errors = [], []
    for j, times in columns.items():
        name = "s" if layout.kinds[j] == "time" else layout.names[j]
        try:
            clocks.append(fit_clock(times, name, lambda i: f"line {numbers[i]}"))
        except ValueError as error:
            wraps = INDEX_NAME.fullmatch(name) and np.mean(np.diff(times) == 1) > 0.9
            errors += [] if wraps else [error]
    if errors and not any(clock.fs for clock in clocks):
        raise errors[0]
    return min(
        clocks,
        key=lambda c: (c.fs is None, bool(c.rate_warning), c.positions is None, c.tolerance),
        default=None,
    )


def _warn_of_blank_lines(path: Path, numbers: NDArray[np.int64], blanks: list[int]) -> None:
    inside = [line for line in blanks if numbers[0] < line < numbers[-1]]
    if inside and len(inside) < len(numbers) - 1:  # not a double-spaced file
        warnings.warn(
            f"{path}: skipped {len(inside)} blank line(s) among the samples, the first at line "
            f"{inside[0]}. If they stand for missing samples, write NaN in them.",
            SignalWarning,
            stacklevel=2,
        )


class _Parser:
    """Reads some columns from the lines of data."""

    def __init__(self, layout: Layout, columns: Sequence[int]) -> None:
        self.layout, self.columns = layout, sorted(set(columns))
        self.readers = [
            TimeColumn() if layout.kinds[j] == "time" else NumberColumn() for j in self.columns
        ]
        self.blanks: list[int] = []
        #: Comments among the data, and the lines of text after it.
        self.footer: list[str] = []
        self._text_at: tuple[int, str] | None = None
        self._n_rows = self._n_written = 0

    def parse(self, blocks: Iterable[list[str]]) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Return each row's line number, and values of shape (n_columns, n_rows)."""
        first, numbers, values = self.layout.start + 1, [], []
        for lines in blocks:
            at, cells = self._split_plain(lines, first) or self._split_each(lines, first)
            first += len(lines)
            if not len(at):
                continue
            numbers.append(at)
            values.append(
                [
                    reader.parse(column, lambda i, at=at: f"line {at[i]}")  # type: ignore[misc]
                    for reader, column in zip(self.readers, cells, strict=True)
                ]
            )
            written = (i for i in range(len(at), 0, -1) if any(c[i - 1].strip() for c in cells))
            self._n_written = next((self._n_rows + i for i in written), self._n_written)
            self._n_rows += len(at)
        if not numbers:
            raise ValueError("it holds no rows of numbers.")
        return np.concatenate(numbers), np.concatenate(values, axis=1)

    def end(self) -> int:
        """Return the count of rows without the empty ones that spreadsheets leave at the end."""
        return self._n_written

    def _split_plain(
        self, lines: list[str], first: int
    ) -> tuple[NDArray[np.int64], list[list[str]]] | None:
        """Split a block at once, if all its lines are complete rows without quotes."""
        delimiter, width = self.layout.delimiter, len(self.layout.names)
        if delimiter == " ":
            lines = [" ".join(line.split()) for line in lines]
        text = delimiter.join(lines)
        if (
            self._text_at
            or any(mark in text for mark in ('"', "#", "%", "//"))
            or set(map(str.count, lines, repeat(delimiter))) != {width - 1}
            or not all(map(str.strip, lines))
            or not self._is_data(split(lines[-1], delimiter))
        ):
            return None
        cells = text.split(delimiter)
        return np.arange(first, first + len(lines)), [cells[j::width] for j in self.columns]

    def _split_each(
        self, lines: list[str], first: int
    ) -> tuple[NDArray[np.int64], list[list[str]]]:
        delimiter, width = self.layout.delimiter, len(self.layout.names)
        numbers, rows = [], []
        for number, line in enumerate(lines, first):
            if not line.strip() and delimiter not in line.replace(" ", ""):
                self.blanks.append(number)
                continue
            row = split(line, delimiter)
            if line.strip() and not (is_content(line) and self._is_data(row)):
                self.footer += [line] * (len(self.footer) < _HEAD_LINES)
                if is_content(line):
                    self._text_at = self._text_at or (number, line)
                    if number - self._text_at[0] > _MAX_FOOTER_LINES:
                        raise self._stray_text()
                continue
            if not any(row):
                row = [""] * width
            elif self._text_at:
                raise self._stray_text()
            if len(row) <= self.columns[-1] or any(row[width:]):
                raise ValueError(
                    f"line {number} has {len(row)} cell(s) where the others have {width}: "
                    "the file is truncated or its columns are mixed up."
                )
            numbers.append(number)
            rows.append(row)
        return np.array(numbers, np.int64), [[row[j] for row in rows] for j in self.columns]

    def _stray_text(self) -> ValueError:
        number, line = self._text_at or (0, "")
        return ValueError(
            f"line {number} has {line.strip()[:40]!r} where numbers are expected. "
            "Remove the line, or leave its cells empty for a gap."
        )

    def _is_data(self, row: list[str]) -> bool:
        """Tell a row of data, even a damaged one, from a line of text."""
        cell = row[self.columns[0] if self.columns[0] < len(row) else 0]
        return is_missing(cell) or is_value(cell) or cell.lstrip("+-.")[:1].isdigit()
