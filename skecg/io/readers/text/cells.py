"""Decode text files, split their lines, and read cells as numbers or times."""

import csv
import gzip
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.encoding import find_encoding

MISSING = frozenset(
    ("", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?")
)

_PLAIN: dict[int, str | None] = {
    **{code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)},  # full-width ASCII
    # The digits of Arabic, Persian, Devanagari, Bengali and Thai.
    **{zero + n: str(n) for zero in (0x660, 0x6F0, 0x966, 0x9E6, 0xE50) for n in range(10)},
    **dict.fromkeys(map(ord, "−–"), "-"),
    **dict.fromkeys(map(ord, "\xa0\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u061c\x1a")),
    **dict.fromkeys(map(ord, "’٬"), "'"),
}
_NUMBER = re.compile(
    r"(?i)[-+]?(?:(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?|inf(?:inity)?"
    r"|[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?)"
)
_CLOCK = re.compile(r"(?i)(?<![\d:])(?:(\d{1,4}):)?(\d{1,4}):(\d\d)(?:[.,:](\d+))? ?([ap]m)?")
_DAY = r"\d{1,4}(?:-\w{1,3}-|/\w{1,3}/|\.\d\d?\.)\d{1,4}"
_DATE = re.compile(_DAY)
_STAMP = re.compile(
    rf"(?i)\[?(?:(?:{_DAY}|\d+ days?|\d+年\d+月\d+日|(?:\d+ [a-z]+\.?|[a-z]+ \d+,?) \d{{4}})"
    rf",?[ T_]*)?{_CLOCK.pattern[4:]}(?: ?(?:Z|UTC|GMT|[-+]\d\d:?\d\d))?(?: {_DAY})?\]?"
)
_CONTROL = re.compile(r"[\0-\x08\x0e-\x1f]")
#: The share of control characters that text may have. A serial port sends a few as it opens.
_MAX_CONTROL = 0.01
#: The years that nanoseconds from 1970 can count.
_YEARS = range(1700, 2200)
_THOUSANDS = r"[1-9]\d{0,2}(?:%s\d{3})+"


def open_decoded(path: Path, newline: str | None = None) -> TextIO:
    """Open text, gzipped or not, in the encoding that its start shows and with any line ending."""
    with path.open("rb") as file:
        opener: Any = gzip.open if file.read(2) == b"\x1f\x8b" else open
    with opener(path, "rb") as file:
        start = file.read(2**16)
    encoding = find_encoding(start)
    text_start = start.decode(encoding, errors="replace")
    if "\0" in text_start and len(_CONTROL.findall(text_start)) > _MAX_CONTROL * len(text_start):
        raise ValueError("it is not a text file. Save a spreadsheet as .xlsx or as CSV.")
    text: TextIO = opener(path, "rt", encoding=encoding, errors="replace", newline=newline)
    return text


def normalise(text: str) -> str:
    """Replace typographic minus signs and spaces, and drop invisible characters."""
    if text.isascii() and "\x1a" not in text:
        return text
    return text.translate(_PLAIN)


def split(line: str, delimiter: str) -> list[str]:
    """Return a line's cells without padding or quotes. A space stands for any white space."""
    if delimiter == " ":
        cells = re.findall(r'"[^"]*"|\'[^\']*\'|\S+', line)
    elif '"' in line:
        try:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = line.split(delimiter)
    else:
        cells = line.split(delimiter)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def is_missing(cell: str) -> bool:
    """Tell whether a cell is empty or says that it has no value."""
    return cell.lower() in MISSING


def is_time(cell: str) -> bool:
    """Tell whether a cell is a time of day or an elapsed time, with or without a date."""
    return ":" in cell and len(cell) < 60 and bool(_STAMP.fullmatch(cell))


def is_value(cell: str) -> bool:
    """Tell whether a cell is a number, a time or a date."""
    return bool(_NUMBER.fullmatch(cell) or is_time(cell) or _DATE.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Tell whether a cell is a date alone."""
    return bool(_DATE.fullmatch(cell)) and not _NUMBER.fullmatch(cell)


class NumberColumn:
    """Reads one column block by block, and holds it to one decimal mark."""

    def __init__(self, may_group_thousands: bool = True) -> None:
        self.decimal: str | None = None
        self.may_group_thousands = may_group_thousands

    def parse(self, cells: Sequence[str], where: Callable[[int], str]) -> Floats:
        """Return the cells' values, with NaN where missing."""
        text = "\n".join(cells)
        self.decimal = self.decimal or _find_decimal(text, where, self.may_group_thousands)
        other = "." if self.decimal == "," else ","
        if other not in text and "_" not in text:
            try:
                return np.array(text.replace(",", ".").split("\n"), dtype=float)
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        grouped = re.compile(rf"[-+]?{_THOUSANDS % re.escape(other)}(?:[^{other}\d]\d+)?")
        for i, cell in enumerate(cell.strip().strip("'") for cell in cells):
            if is_missing(cell):
                continue
            if not _NUMBER.fullmatch(cell):
                raise ValueError(
                    f"{where(i)} has {cell[:40]!r} where a number is expected. "
                    "Correct it, or leave the cell empty for a gap."
                )
            try:
                if other in cell and not grouped.fullmatch(cell):
                    raise ValueError
                values[i] = float(re.sub(f"[ '{other}]", "", cell).replace(",", "."))
            except ValueError:
                raise ValueError(
                    f"{where(i)} has {cell[:40]!r} in a column whose decimal mark is "
                    f"{self.decimal or '.'!r}. Use one decimal mark."
                ) from None
        return values


def _find_decimal(text: str, where: Callable[[int], str], may_group: bool) -> str | None:
    """Return the decimal mark of cells, one a line, if they show it."""
    if "." not in text and "," not in text:
        return None
    # A mark is surely decimal unless it could group thousands.
    sure = re.search(r"(?m)([.,])(?:\d{0,2}|\d{4,})(?![\d])|(?<![\d.,])(?:0?|\d{4,})([.,])\d", text)
    if sure := sure or re.search(r"\.\d{3}(,)\d|,\d{3}(\.)\d|([.,])\d+[eE]", text):
        return next(mark for mark in sure.groups() if mark)
    if twice := re.search(r"([.,])\d{3}\1\d", text):
        return "," if twice[1] == "." else "."
    marked = re.search(r"(?m)^.*?([.,]).*$", text)
    assert marked is not None
    if may_group and re.search(r"(?m)^ *[-+]?\d{3} *$", text):  # 998 beside 1,002
        raise ValueError(
            f"{where(text.count(chr(10), 0, marked.start()))} has {marked[0][:40]!r}, where "
            f"{marked[1]!r} may mark decimals or thousands. Save it without thousands separators."
        )
    return marked[1]


class TimeColumn:
    """Reads time stamps block by block as seconds."""

    def __init__(self) -> None:
        self.last, self.passed = np.nan, 0.0

    def parse(self, cells: Sequence[str], where: Callable[[int], str]) -> Floats:
        """Return the cells' times, with NaN where missing."""
        if re.match(r"\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?!.*[AaPp][Mm])", cells[0]):
            import pandas as pd

            plain = [cell.strip().replace(",", ".").removesuffix(" UTC") for cell in cells]
            stamps = pd.to_datetime(plain, format="ISO8601", utc=True, errors="coerce")
            if not stamps.hasnans and all(year in _YEARS for year in stamps.year.unique()):
                return (stamps - pd.Timestamp(0, tz="UTC")).total_seconds().to_numpy()
        return np.array([self._clock(cell.strip(), i, where) for i, cell in enumerate(cells)])

    def _clock(self, cell: str, i: int, where: Callable[[int], str]) -> float:
        """Read the time of day alone, because 01/02 may be either of two dates."""
        if is_missing(cell):
            return np.nan
        if not (found := _CLOCK.search(cell)):
            raise ValueError(f"{where(i)} has {cell[:40]!r} where a time is expected.")
        hours, minutes, seconds, fraction, half = found.groups()
        hour = int(hours or 0) % 12 + 12 * (half.lower() == "pm") if half else int(hours or 0)
        time = 3600 * hour + 60 * int(minutes) + float(f"{seconds}.{fraction or 0}")
        period = 86_400 if hours else 3600
        if 0.9 * period < self.last - time < period:  # midnight, or the full hour of mm:ss
            self.passed += period
        self.last = time
        return time + self.passed
