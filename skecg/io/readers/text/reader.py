"""Read CSV, TSV and plain text as people and devices save it."""

import gzip
import zlib
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.io.readers import devices
from skecg.io.readers.channels import Channels
from skecg.io.readers.clock import stated_rates
from skecg.io.readers.source import Source, check_parsed_size
from skecg.io.readers.table import Table
from skecg.io.readers.text.cells import NumberColumn, is_value, normalise, open_decoded, split
from skecg.io.readers.text.export import Block, Export
from skecg.io.readers.text.layout import Layout, find_delimiter, find_layout, is_content
from skecg.io.readers.text.rows import RowParser
from skecg.recording import MAX_LEADS

_HEAD_LINES = 1000
_BLOCK_CHARS = 2**22
_MAX_LINE_CHARS = 2**26


def open_text(path: Path, channels: Channels = None, export: Export | None = None) -> Source:
    """Parse a whole file."""
    check_parsed_size(path.stat().st_size)
    try:
        with open_decoded(path) as file:
            return read_blocks(_split_blocks(file), channels, export)
    except gzip.BadGzipFile, EOFError, zlib.error:
        raise ValueError("it is a truncated or damaged gzip file.") from None


def read_blocks(
    blocks: Iterator[Block], channels: Channels, export: Export | None = None
) -> Source:
    """Parse lines as ``export`` says, or as the device that they are recognised to come from."""
    head = _read_head(blocks)
    export = export or devices.recognise(head.lines)
    lines = export.tidy(head)
    delimiter = export.delimiter or find_delimiter(lines[:_HEAD_LINES])
    lines, delimiter = _transpose_if_wide(lines, delimiter)
    layout = find_layout(lines[:_HEAD_LINES], delimiter)
    columns = export.describe(layout.columns)
    layout = replace(layout, columns=columns + layout.columns[len(columns) :])
    table = Table(columns, lambda j: _first_values(layout, j), channels, export.are_inputs)
    parser = RowParser(layout, table.needed, export.may_group_thousands)
    numbers, values = parser.parse(chain([lines[layout.start :]], map(export.tidy, blocks)))

    # A row with no value at all is a gap, unless it ends the file or times show it to be none.
    filled = np.isfinite(values).any(axis=0)
    if not filled.any():
        raise ValueError("it holds no rows of numbers.")
    keep = filled if table.clocks else np.arange(len(numbers)) < parser.end()
    numbers = numbers[keep]
    by_column = export.calibrate(
        {j: row[keep] for j, row in zip(table.needed, values, strict=True)}
    )
    rates = {export.fs} if export.fs else stated_rates(lines[: layout.start] + parser.footer)
    source = table.source(by_column, rates, export.clock(table, by_column, numbers))
    skipped = _blank_line_warning(numbers, parser.blanks) if len(layout.columns) == 1 else []
    return source.with_warnings([*export.warnings, *skipped])


def _split_blocks(file: TextIO) -> Iterator[Block]:
    first, size = 1, 0
    while text := file.read(_BLOCK_CHARS):
        end = file.readline(_MAX_LINE_CHARS)
        if len(end) == _MAX_LINE_CHARS:
            raise ValueError(f"a line is over {_MAX_LINE_CHARS:,} characters long.")
        text += end
        check_parsed_size(size := size + len(text))  # a gzipped file's size says nothing
        lines = normalise(text).removesuffix("\n").split("\n")
        yield Block(lines, first, is_cut=not text.endswith("\n"), is_last=not end.endswith("\n"))
        first += len(lines)


def _read_head(blocks: Iterator[Block]) -> Block:
    head = Block([], 1)
    for block in blocks:
        head = block._replace(lines=head.lines + block.lines, first=1)
        if len(head.lines) >= _HEAD_LINES:
            break
    if not any(head.lines):
        raise ValueError(
            "the file is empty" + (", but for line breaks." if len(head.lines) > 1 else ".")
        )
    if not any(map(str.strip, head.lines)):
        raise ValueError("the file is empty, but for blank lines of spaces or tabs.")
    return head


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


def _first_values(layout: Layout, column: int) -> Floats:
    cells = [row[column] for row in layout.sample if is_value(row[column])]
    try:
        return NumberColumn().parse(cells, str) if cells else np.empty(0)
    except ValueError:
        return np.empty(0)  # the full parse will name the line


def _blank_line_warning(numbers: Indices, blanks: list[int]) -> list[str]:
    inside = [line for line in blanks if numbers[0] < line < numbers[-1]]
    if not inside or len(inside) >= len(numbers) - 1:  # a double-spaced file
        return []
    return [
        f"skipped {len(inside)} blank line(s) among the samples, the first at line {inside[0]}. "
        "If they stand for missing samples, write NaN in them."
    ]
