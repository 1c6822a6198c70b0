"""Read the numbers in the rows of a text file."""

from collections.abc import Iterable, Sequence
from itertools import repeat

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.io.readers.text.cells import NumberColumn, TimeColumn, is_missing, is_value, split
from skecg.io.readers.text.layout import Layout, is_content

#: The lines of text that may follow the data.
_MAX_FOOTER_LINES = 20
#: The lines of text and comment that are kept, to look for a rate in them.
_MAX_KEPT_LINES = 1000


class RowParser:
    """Reads some columns from the lines of data."""

    def __init__(self, layout: Layout, columns: Sequence[int], may_group_thousands: bool) -> None:
        self.layout, self.columns = layout, sorted(set(columns))
        self.readers = [
            TimeColumn() if layout.columns[j].kind == "time" else NumberColumn(may_group_thousands)
            for j in self.columns
        ]
        self.blanks: list[int] = []
        #: Comments among the data, and the lines of text after it.
        self.footer: list[str] = []
        self._text_at: tuple[int, str] | None = None
        self._n_rows = self._n_written = 0

    def parse(self, blocks: Iterable[list[str]]) -> tuple[Indices, Floats]:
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

    def _split_plain(self, lines: list[str], first: int) -> tuple[Indices, list[list[str]]] | None:
        """Split a block at once, if all its lines are complete rows without quotes."""
        delimiter, width = self.layout.delimiter, len(self.layout.columns)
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

    def _split_each(self, lines: list[str], first: int) -> tuple[Indices, list[list[str]]]:
        delimiter, width = self.layout.delimiter, len(self.layout.columns)
        numbers, rows = [], []
        for number, line in enumerate(lines, first):
            if not line.strip() and delimiter not in line.replace(" ", ""):
                self.blanks.append(number)
                continue
            row = split(line, delimiter)
            if line.strip() and not (is_content(line) and self._is_data(row)):
                self.footer += [line] * (len(self.footer) < _MAX_KEPT_LINES)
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
