"""The raw text files of the OpenBCI GUI."""

import re
from dataclasses import replace
from typing import Self

from skecg.io.readers.table import Column
from skecg.io.readers.text.export import HIDDEN, PREAMBLE_LINES, Block, Export, find_line

_TITLE = re.compile(r"%\s*OpenBCI Raw")
_COUNT = re.compile(r"(?i)%\s*Number of channels\W+(\d{1,3})")
_EXG = re.compile(r"E[XE]G Channel \d+")


class OpenBci(Export):
    """A counter, then the board's inputs in µV, then accelerometer, auxiliary and time columns."""

    are_inputs = True
    may_group_thousands = False

    def __init__(self, n_inputs: int | None) -> None:
        self.n_inputs = n_inputs

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise the title. The general reader finds the rate below it."""
        if not find_line(lines, _TITLE):
            return None
        count = find_line(lines, _COUNT)
        return cls(int(count[1][1]) if count else None)

    def tidy(self, block: Block) -> list[str]:
        """Hide the row of zeros that the GUI may write before the board's first sample."""
        lines = list(block.lines)
        if block.first == 1:
            rows = [i for i, line in enumerate(lines[:PREAMBLE_LINES]) if line[:1].isdigit()][:2]
            zeros = re.compile(rf"(?:0(?:\.0+)?[,;\t] *){{{1 + (self.n_inputs or 1)}}}")
            if [bool(zeros.match(lines[i])) for i in rows] == [True, False]:
                lines[rows[0]] = HIDDEN
        return lines

    def describe(self, columns: list[Column]) -> list[Column]:
        """Keep time by the counter, as the time stamps show only when the computer got a packet."""
        counter, *others = columns
        if not any(_EXG.fullmatch(column.name) for column in others):  # no header before GUI 5
            n_inputs = self.n_inputs or len(others)
            names = [f"EXG Channel {j}" if j < n_inputs else "" for j in range(len(others))]
            others = [replace(c, name=name) for c, name in zip(others, names, strict=True)]
        described = [replace(counter, name="Sample Index", role="clock")]
        for column in others:
            if column.kind != "number":
                described.append(replace(column, role="unused"))
            elif _EXG.fullmatch(column.name):
                described.append(replace(column, unit="uV", role="signal"))
            else:
                described.append(replace(column, role="signal", is_ecg=False))
        return described
