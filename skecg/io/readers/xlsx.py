"""Read Excel workbooks. A sheet is laid out as a text file is, so the text reader does the work."""

import datetime
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from skecg.io.readers.channels import Channels
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.source import Source, check_parsed_size
from skecg.io.readers.text.cells import normalise
from skecg.io.readers.text.export import Block
from skecg.io.readers.text.reader import read_blocks

_BLOCK_ROWS = 50_000
#: The most rows that a sheet can have.
_MAX_ROWS = 2**20
_NOT_A_WORKBOOK = "it is truncated, protected by a password, or not an Excel workbook."


def open_xlsx(path: Path, channels: Channels = None) -> Source:
    """Read the first sheet with a column named as an ECG, or else the longest with samples."""
    with needs_extra("formats", "Excel workbooks"):
        import defusedxml  # noqa: F401  (with it, openpyxl refuses XML entities)
        import openpyxl

    sources: dict[str, Source] = {}
    errors: list[tuple[int, str]] = []
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # of styles, which are not needed
        try:
            with zipfile.ZipFile(file) as archive:
                check_parsed_size(sum(member.file_size for member in archive.infolist()))
            try:
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            except ValueError, OSError, TypeError:
                raise ValueError(_NOT_A_WORKBOOK) from None
            for sheet in book.worksheets:
                rows = _Rows(sheet)
                try:
                    sources[sheet.title] = read_blocks(rows.blocks(), channels)
                except ValueError as error:
                    errors.append((rows.count, str(error)))
        except zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, EOFError, RuntimeError:
            raise ValueError(_NOT_A_WORKBOOK) from None
    return _choose_sheet(list(sources.values()), errors)


def _choose_sheet(sources: list[Source], errors: list[tuple[int, str]]) -> Source:
    """Choose among the sheets that could be read. ``errors`` has the others' lengths and faults."""
    longest = max(errors, default=(0, "it has no sheet."))
    # A few numbers on a sheet of notes must not stand in for the sheet that could not be read.
    sources = [source for source in sources if 10 * source.n_times > longest[0]]
    if not sources:
        raise ValueError(longest[1])
    most = max(source.n_times for source in sources)
    sources = [source for source in sources if 10 * source.n_times > most]
    first, *others = [s for s in sources if not any(s.selection.in_doubt)] or sources
    if not others:
        return first
    return first.with_warnings(
        [f"{len(others) + 1} of its sheets may hold an ECG, and only the first of them is read."]
    )


class _Rows:
    """A sheet's rows as lines of text."""

    def __init__(self, sheet: Any) -> None:
        sheet.reset_dimensions()  # some programs state them wrongly
        self.rows = islice(sheet.iter_rows(values_only=True), _MAX_ROWS)
        self.count = self.width = 0

    def blocks(self) -> Iterator[Block]:
        while rows := list(islice(self.rows, _BLOCK_ROWS)):
            self.width = self.width or max(2, *map(len, rows))
            lines = ["\t".join([*map(_text, row), *[""] * (self.width - len(row))]) for row in rows]
            self.count += len(rows)
            yield Block(lines, self.count - len(rows) + 1)


def _text(value: Any) -> str:
    if isinstance(value, float):
        text = repr(value)
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.002 is not 1,002
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat(timespec="microseconds")
    return "" if value is None else " ".join(normalise(str(value)).split())
