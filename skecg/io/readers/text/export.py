"""The points at which a device's export may depart from a plain table."""

import re
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.io.readers.clock import Clock
from skecg.io.readers.table import Column, Table

#: A device's preamble is looked for in this many lines.
PREAMBLE_LINES = 30
#: What a line becomes that the general reader should not see.
HIDDEN = "#"


class Block(NamedTuple):
    """Some lines of a file."""

    lines: list[str]
    #: The number of the first of them, counted from 1.
    first: int
    #: Whether the file ends in the last of them, without a line break.
    is_cut: bool = False
    #: Whether the file is known to end with them.
    is_last: bool = False


class Export:
    """A plain table. A device's subclass overrides what it needs to."""

    #: Whether the channels are inputs that may be wired to anything, or to nothing.
    are_inputs = False
    #: Whether a number such as 1.002 might have its thousands grouped.
    may_group_thousands = True
    #: The delimiter, if the preamble shows it.
    delimiter: str | None = None
    #: How many lines at the top the general reader should not see.
    n_hidden = 0
    #: The rate that the preamble states.
    fs: float | None = None
    #: Sentences for the user, which follow the file's name.
    warnings: tuple[str, ...] = ()

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Return the export that a file's first lines describe, if they are this device's."""
        return None

    def tidy(self, block: Block) -> list[str]:
        """Return a block's lines as those of a plain table, each in its place."""
        n = min(max(self.n_hidden + 1 - block.first, 0), len(block.lines))
        return [HIDDEN] * n + block.lines[n:] if n else block.lines

    def describe(self, columns: list[Column]) -> list[Column]:
        """Add what the preamble says to the columns that the general reader found."""
        return columns

    def calibrate(self, values: Mapping[int, Floats]) -> Mapping[int, Floats]:
        """Return the columns that were read, in the units that :meth:`describe` gave them."""
        return values

    def clock(self, table: Table, values: Mapping[int, Floats], lines: Indices) -> Clock | None:
        """Return what the times say. ``lines`` holds the line number of each row."""
        return table.best_clock(values, lambda i: f"line {lines[i]}")


def bare(line: str) -> str:
    """Take off the quotes and empty cells that a spreadsheet adds to a line of one cell."""
    line = line.strip().rstrip(',;|\t "')
    return line[1:].replace('""', '"') if line.startswith('"') else line


def to_number(text: str) -> float:
    """Read a number in a preamble, with either decimal mark."""
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise ValueError(f"its preamble has {text[:20]!r} where a number is expected.") from None


def check_width(columns: list[Column], announced: int) -> None:
    """Refuse rows that do not have the columns which the preamble announces."""
    filled = max(j for j, column in enumerate(columns) if column.kind != "empty") + 1
    if not filled <= announced <= len(columns):
        raise ValueError(
            f"its preamble describes {announced} columns, but its rows have {filled}. "
            "Export it again without editing it."
        )


def count_steps(seconds: Floats, fs: float) -> Indices:
    """Return the samples from each row to the next, by times printed to six digits or more."""
    steps = np.diff(seconds) * fs
    rounding = 2e-5 * abs(seconds[1:]) * fs
    is_jump = steps > 1.5 + rounding
    first = steps[:100][np.isfinite(steps[:100])]
    if len(first) and abs(np.median(first) - 1) > 0.1 + rounding[: len(first)].max():
        raise ValueError(
            f"it states a rate of {fs:g} Hz, but its times do not agree. "
            "Export it again without editing it."
        )
    return np.where(is_jump, np.minimum(np.rint(steps), 2**32), 1).astype(np.int64)


def clock_of_steps(steps: Indices) -> Clock:
    """Return the clock of rows that lie these many samples apart."""
    return Clock(positions=np.concatenate([[0], np.cumsum(steps)]) if (steps > 1).any() else None)


def find_line(lines: list[str], pattern: re.Pattern[str]) -> tuple[int, re.Match[str]] | None:
    """Return the index and the match of the first line of the preamble that starts so."""
    matches = (pattern.match(bare(line[:200])) for line in lines[:PREAMBLE_LINES])
    return next(((i, match) for i, match in enumerate(matches) if match), None)
