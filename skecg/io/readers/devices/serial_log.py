"""What an Arduino prints to its serial port, as a terminal or the Serial Monitor saves it."""

import re
from dataclasses import replace
from typing import Self

from skecg.io.readers.table import Column
from skecg.io.readers.text.export import HIDDEN, Block, Export, bare

_LINES_LOOKED_AT = 500
#: The time of arrival that the Serial Monitor puts before a line.
_STAMP = re.compile(r"^\d\d:\d\d:\d\d[.,:]\d{3} -> ?")
#: A name for the Serial Plotter, as in "ECG:512".
_LABEL = re.compile(r"(?<![\w.])>?([A-Za-z_]\w{0,30}) ?[:=] ?(?=[-+]?\d)")
_NUMBERS = re.compile(r"[-+]?\d+(?:\.\d+)?(?:[ ,;\t]+(?:[-+]?\d+(?:\.\d+)?|!))*[ ,;\t]*")
#: SparkFun's sketch for the AD8232 prints this in place of a sample while an electrode is off.
_LEADS_OFF = re.compile(r'(?i)[\s"]*(?:!|leads?[ -]off\W*)[\s",;]*')
_ENDS_IN_LEADS_OFF = re.compile(r'[-+\d\s.,;"]*![\s",;]*')
_NEIGHBOURS = 20


class SerialLog(Export):
    """Rows of numbers that may have labels and times, and may start or stop within a line."""

    def __init__(self, labels: list[str], row: str, is_certain: bool) -> None:
        self.labels = labels
        #: A row without samples.
        self.gap = re.sub(r"[-+.\d!]+", "NaN", row)
        #: False for a bare column of counts, which any program may have written.
        self.is_certain = is_certain
        #: The last few rows so far.
        self.latest: list[str] = []

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise stamps, labels, a sign for leads off, or a bare column of whole numbers."""
        top = [line.strip()[:200] for line in lines[:_LINES_LOOKED_AT] if line.strip()]
        unstamped = [_STAMP.sub("", line).replace('"', "") for line in top]
        rows = [_LABEL.sub("", line) for line in unstamped if not _LEADS_OFF.fullmatch(line)]
        numeric = [row for row in rows if _NUMBERS.fullmatch(row)]
        if len(top) < _NEIGHBOURS or len(rows) - len(numeric) > 0.1 * len(top) + 2:
            return None
        middle = unstamped[len(top) // 2]
        labels = _LABEL.findall(middle)
        is_certain = bool(
            labels
            or _STAMP.match(top[-1])
            or len(rows) < len(top)
            or any(_ENDS_IN_LEADS_OFF.fullmatch(line[:200]) for line in lines if "!" in line)
        )
        is_bare = all(map(str.isdigit, numeric)) or (
            len(numeric) == len(rows)
            and not any("." in row for row in numeric)
            and len({_count_cells(row) for row in numeric[1:-1]}) == 1
        )
        if not (is_certain or is_bare):
            return None
        return cls(labels, numeric[len(numeric) // 2] if numeric else "0", is_certain)

    def tidy(self, block: Block) -> list[str]:
        """Leave the numbers alone on each line, and make a gap of a line that is incomplete."""
        lines = list(block.lines)
        for i, line in enumerate(lines):
            if not line.isdigit():
                # The stamps show when the computer got a burst of lines, so they give no rate.
                line = _STAMP.sub("", line)
                if _LEADS_OFF.fullmatch(line):
                    line, self.is_certain = self.gap, True
                elif line.startswith("=~=~"):  # PuTTY's title
                    line = HIDDEN
                elif self.labels and _LABEL.findall(line) == self.labels:
                    line = _LABEL.sub("", line)
                lines[i] = re.sub(r"(?<=[ ,;\t])!", "NaN", line) if line[:1].isdigit() else line
        if not self.latest:
            first = next((i for i, line in enumerate(lines) if re.search(r"\d", line)), 0)
            if _is_fragment(lines[first], lines[first + 1 : first + 1 + _NEIGHBOURS]):
                lines[first] = self.gap
        filled = [i for i, line in enumerate(lines) if line.strip()]
        self.latest = (self.latest + [lines[i] for i in filled])[-1 - _NEIGHBOURS :]
        if filled and len(self.latest) > 1 and self._is_cut(block):
            lines[filled[-1]] = HIDDEN
        return lines

    def _is_cut(self, block: Block) -> bool:
        """Tell whether the recording was stopped within a block's last line."""
        *above, line = self.latest
        if block.is_last and _is_fragment(line, above):
            return True
        if not (block.is_cut and self.is_certain) or line == self.gap:
            return False
        return len(line) < len(above[-1]) or not _NUMBERS.fullmatch(line)

    def describe(self, columns: list[Column]) -> list[Column]:
        """Name the columns after the labels."""
        if len(self.labels) != sum(column.kind != "empty" for column in columns):
            return columns
        return [replace(c, name=label) for c, label in zip(columns, self.labels, strict=False)]


def _count_cells(row: str) -> int:
    return len(re.findall(r"[^ ,;\t]+", row))


def _is_fragment(line: str, neighbours: list[str]) -> bool:
    """Tell whether a row has lost cells, or a count digits and so lies far below its neighbours."""
    widths = {_count_cells(each) for each in neighbours if each.strip()}
    if len(widths) == 1 and _NUMBERS.fullmatch(line) and _count_cells(line) < min(widths):
        return True
    line, neighbours = bare(line), [bare(each) for each in neighbours]
    counts = [int(each) for each in neighbours if each.isdecimal() and len(each) < 10]
    if not line.isdecimal() or len(counts) < _NEIGHBOURS / 2:
        return False
    has_lost_digits = len(line) < len(str(min(counts)))
    return has_lost_digits and min(counts) - int(line) > 2 * (max(counts) - min(counts)) + 10
