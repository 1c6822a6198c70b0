"""Find the delimiter, the header and the first data row from the first lines of a text file."""

import re
from collections import Counter
from dataclasses import dataclass

from skecg.io.readers.clock import TIME_NAME, stated_rates, time_unit
from skecg.io.readers.table import ECG_UNITS, Column, Kind, split_unit
from skecg.io.readers.text.cells import is_date, is_missing, is_time, is_value, split
from skecg.io.readers.units import is_foreign
from skecg.leads import is_ecg

COMMENTS = ("#", "%", "//")
#: The delimiter of one column of numbers with decimal commas: no line holds it.
UNSPLIT = "\x1f"
#: What a spreadsheet leaves in a cell that it could not compute or show.
_ERROR = re.compile(r"#N/A|#[A-Z/0]+[!?]|#{3,}[,;\t]")
#: A name and its value, as in a preamble.
_FIELD = re.compile(r"[:=]|[,;|\t] ?\d")
_MAX_COLUMNS = 2000
_UNIT = re.compile(
    rf"(?i)[(\[]?(?:{ECG_UNITS}|[hms:.]{{5,}}.*|[\d.]+ sec|samples|mmhg|bpm|%|-|)[)\]]?"
)
_STATED_UNIT = re.compile(rf'(?i)[\W]*units?[\s",;:=|]+({ECG_UNITS})[\s",;|]*')


@dataclass
class Layout:
    """How a file's lines are arranged."""

    delimiter: str
    #: Index of the first line of data.
    start: int
    columns: list[Column]
    #: The first rows of data.
    sample: list[list[str]]


def is_content(line: str) -> bool:
    """Tell whether a line is neither blank nor a comment."""
    bare = line.strip().lstrip('"')
    return bool(line.strip()) and (not bare.startswith(COMMENTS) or bool(_ERROR.match(bare)))


def find_delimiter(lines: list[str]) -> str:
    """Return the delimiter that cuts most of the data into values."""
    body = [line for line in lines if is_content(line) and re.search(r"\d", line)]
    body = _spread(body[len(body) // 2 :], 40)
    if not body:
        raise ValueError("it holds no rows of numbers.")

    def cut(delimiter: str) -> list[str]:
        cells = (cell for line in body for cell in split(line, delimiter)[:300])
        return [cell for cell in cells if not is_missing(cell)]

    def share_of_values(delimiter: str) -> float:
        cells = cut(delimiter)
        return sum(map(is_value, cells)) / max(len(cells), 1)

    common = [d for d in "\t;|" if sum(d in line for line in body) > len(body) / 2]
    best = max([*common, ","], key=share_of_values)
    if best != ",":
        return best
    # Cells such as "0.004 0.12" or "512 498" show that white space separates the columns.
    spaced = [cell.split() for cell in cut(",") if not is_time(cell)]
    glued = sum(len(words) > 1 and any(map(is_value, words)) for words in spaced)
    return " " if glued > len(body) / 2 and share_of_values(" ") >= share_of_values(",") else ","


def find_layout(lines: list[str], delimiter: str) -> Layout:
    """Describe a file from its first lines."""
    if delimiter == "," and _has_decimal_commas(lines):
        delimiter = UNSPLIT
    rows = {i: split(line, delimiter) for i, line in enumerate(lines) if is_content(line)}
    filled = [row for row in rows.values() if any(map(is_value, row))]
    body = _spread(filled[len(filled) // 2 :], 60)
    if not body:
        raise ValueError("it holds no rows of numbers.")
    width = Counter(map(len, body)).most_common(1)[0][0]
    if width > _MAX_COLUMNS:
        raise ValueError(f"it has {width:,} columns, and the limit is {_MAX_COLUMNS:,}.")
    kinds = [_kind([row[j] for row in body if j < len(row)]) for j in range(width)]
    start = _find_start(rows, kinds)
    if _is_numbered_header([row for i, row in rows.items() if i >= start]):
        start, headings = start + 1, [("", "")] * width
    else:
        headings = _find_headings(lines[:start], delimiter, kinds)
    kinds += ["empty"] * (len(headings) - width)
    columns = [Column(name, kind, unit) for (name, unit), kind in zip(headings, kinds, strict=True)]
    sample = [row for i, row in rows.items() if i >= start and len(row) >= width]
    return Layout(delimiter, start, columns, sample)


def _spread[T](items: list[T], count: int) -> list[T]:
    return items[:: max(len(items) // count, 1)]


def _kind(cells: list[str]) -> Kind:
    present = [cell for cell in cells if not is_missing(cell)]
    if not present:
        return "empty"
    if sum(map(is_time, present)) > len(present) / 2:
        return "time"
    numbers = sum(is_value(cell) and not is_date(cell) for cell in present)
    return "number" if numbers >= len(present) / 2 else "text"


def _has_decimal_commas(lines: list[str]) -> bool:
    """Tell one column of ``0,125`` from two columns of whole numbers."""
    content = [line.strip() for line in lines if is_content(line)]
    found = [re.fullmatch(r"([-+]?(?:0|[1-9]\d*))(?:,(\d+)([eE][-+]?\d+)?)?", c) for c in content]
    first = next((i for i, match in enumerate(found) if match), len(found))
    rest = [m for m, line in zip(found[first:], content[first:], strict=True) if m or "," in line]
    pairs = [match for match in rest if match and match[2]]
    if not pairs or rest.count(None) > 0.02 * len(rest) + (len(rest) > 20):
        return False
    whole = [int(pair[1][:18]) for pair in pairs]
    if len(whole) > 2 and whole == sorted(set(whole)):
        return False  # a column of times
    if any(p[1] == "-0" or p[3] or (p[2][0] == "0" and len(p[2]) > 1) for p in pairs):
        return True
    above = split(content[first - 1], ",") if first else []
    if len(above) == 2 and not _UNIT.fullmatch(above[1]):
        return False
    named_once = above and (is_ecg(above[0]) or _UNIT.fullmatch(above[-1]))
    # Among this many different fractions, some would begin with a zero.
    long = [pair[2] for pair in pairs if len(pair[2]) > 1]
    integers = len(long) > len(pairs) / 2 and max(len(set(long)), len(set(whole))) > 10
    if bool(named_once) != integers:
        return not integers
    raise ValueError(
        f"{pairs[0][0][:40]!r} may be one number with a decimal comma, or two numbers. "
        "Add a header row that names each column, such as 'ecg' or 'I,II'."
    )


def _find_start(rows: dict[int, list[str]], kinds: list[Kind]) -> int:
    """Return the first line that begins like the data, so that a damaged row is not skipped."""
    columns = [j for j, kind in enumerate(kinds) if kind in ("number", "time")]
    if not columns:
        raise ValueError("it holds no column of numbers.")

    def begins_like_data(row: list[str]) -> bool:
        cells = [row[j] for j in columns if j < len(row) and not is_missing(row[j])]
        return bool(cells) and is_value(cells[0]) and len(list(filter(None, row))) <= len(kinds)

    def is_header(row: list[str]) -> bool:
        return len(row) >= len(kinds) > 1 and not any(
            is_value(row[j]) or is_missing(row[j]) for j in columns
        )

    order = list(rows)
    first = next((n for n, i in enumerate(order) if begins_like_data(rows[i])), None)
    if first is None:
        raise ValueError("it holds no rows of numbers.")
    # Lines such as "2024" or "Age,61" above a header are not data, unlike a full row of values.
    for n in range(first, min(first + 100, len(order))):
        row = rows[order[n]]
        if is_header(row):
            first = next((m for m in range(n, len(order)) if begins_like_data(rows[order[m]])), n)
            break
        if sum(map(is_value, row)) >= len(columns) + (columns[0] > 0 and len(columns) == 1):
            break
    if first and _is_damaged([rows[i] for i in order[max(first - 3, 0) : first]], columns, kinds):
        first -= 1
    # Gaps at the very start are samples too.
    while first and _is_gap(rows[order[first - 1]], len(kinds)):
        first -= 1
    return order[first]


def _is_damaged(above: list[list[str]], columns: list[int], kinds: list[Kind]) -> bool:
    """Tell whether the last of the rows above the data is data too, with a bad first cell."""
    *headers, row = above
    if len(row) != len(kinds) or stated_rates([" ".join(row)]) or _has_known_name(row):
        return False
    if not all(is_value(row[j]) for j in columns[1:]):
        return False
    under_header = any(
        len(header) == len(row) and len(header[0].split()) <= 2 and _has_known_name(header)
        for header in headers
    )
    has_number = len(columns) > 1 or re.search(r"^#|\d$", row[columns[0]])
    return len(columns) > 2 or bool(under_header and has_number and not _FIELD.search(row[0]))


def _is_gap(row: list[str], width: int) -> bool:
    return len(row) == width and all(is_missing(cell) and "-" not in cell for cell in row)


def _is_numbered_header(rows: list[list[str]]) -> bool:
    """Recognise the header 0, 1, 2 that pandas writes for unnamed columns."""
    if len(rows) < 3:
        return False
    first, counting = rows[0], [str(j) for j in range(len(rows[0]))]
    if first == ["", *counting[:-1]]:
        return len(first) > 1 and rows[1][0] == "0"
    if first != counting or len(first) < 2:
        return False
    leading = [row[0] for row in rows[1:50]]
    return len(first) > 2 or (all("." in cell for cell in leading) and leading != sorted(leading))


def _find_headings(above: list[str], delimiter: str, kinds: list[Kind]) -> list[tuple[str, str]]:
    """Return each column's name and unit. The name of a time column has its unit in brackets."""
    width = len(kinds)
    used = max(j for j, kind in enumerate(kinds) if kind != "empty") + 1
    lines = [line for line in above if re.search(r"\w", line)]
    content = [line for line in lines if is_content(line)]
    names: list[str] | None = None
    units: list[str] = []
    for line in content[:-3:-1]:
        cells = _split_header(line, delimiter, width)
        if not units and len(content) > 1 and len(cells) >= used and all(map(_is_unit, cells)):
            units = cells
            continue
        is_title = delimiter == " " and len(cells) != width and not TIME_NAME.search(line[:9])
        if _is_header(cells, line, used) and not is_title:
            names = _fit_names(cells, line, width, used)
        break
    if names is None:
        comments = [line.strip().lstrip("#%/ ") for line in lines if not is_content(line)]
        names = _commented_header(comments, delimiter, width, used)
    if names is None:  # wearables name their one lead in the preamble
        stated = [re.fullmatch(r'(?i)lead[\s,;:=]+"?(\w[\w ]{0,30}?)[\s",;]*', c) for c in content]
        names = [match[1] for match in stated if match and used == 1][:1]
    names = names + [""] * (width - len(names))
    shared = next((found[1] for line in lines if (found := _STATED_UNIT.fullmatch(line[:200]))), "")
    headings = []
    for heading, unit in zip(names, units + [""] * len(names), strict=False):
        name, own = split_unit(heading)
        if re.fullmatch(r"[^\d:]+", unit) and time_unit(unit) and not is_foreign(unit):
            name = f"{heading or 'time'} ({unit})"
        headings.append((name, own or unit or shared))
    return headings


def _commented_header(
    comments: list[str], delimiter: str, width: int, used: int
) -> list[str] | None:
    """Find a header such as ``# time,ecg``, which ``numpy.savetxt`` writes."""
    for line in reversed(comments):
        cells = _split_header(line, delimiter, width)
        if len(cells) != width or not _is_header(cells, line, used):
            continue
        short = all(len(cell.split()) <= 3 and ":" not in cell for cell in cells)
        if short and (_has_known_name(cells) or (width > 1 and delimiter != " ")):
            return cells
    return None


def _has_known_name(cells: list[str]) -> bool:
    return any(is_ecg(split_unit(cell)[0]) or TIME_NAME.search(cell) for cell in cells)


def _split_header(line: str, delimiter: str, width: int) -> list[str]:
    cells = split(line, delimiter)
    if delimiter == " " and len(cells) != width:  # names with spaces in them
        joined = re.findall(r"(?i)(?:(?:lead|elapsed) )?\S+(?: [(\[]\S*[)\]]| #)?", line)
        options = (re.split(r"\s{2,}|\t", line.strip()), joined, split(line, ","))
        return next((option for option in options if len(option) == width), cells)
    return cells


def _is_unit(cell: str) -> bool:
    is_time_unit = re.fullmatch(r"\W?\w+\W?", cell) and time_unit(cell)
    return bool(_UNIT.fullmatch(cell) or is_time_unit or is_foreign(cell))


def _is_header(cells: list[str], line: str, used: int) -> bool:
    """Tell names from a title or a line of the preamble."""
    named = [cell for cell in cells if cell]
    if not named or stated_rates([line]) or (len(named) == 2 and is_value(named[1])):
        return False
    if re.fullmatch(r"(?i)(units?|lead)([,;:].*)?", named[0]) and len(named) <= 2 > used:
        return False
    return len(named) > 1 or ((used == 1 or not cells[0]) and not _FIELD.search(named[0]))


def _fit_names(cells: list[str], line: str, width: int, used: int) -> list[str] | None:
    """Match a header with the columns, or refuse one that shows them to be split wrongly."""
    if len(cells) >= used and not any(cells[width:]):
        return cells[:width]
    if not _has_known_name(cells) or any(len(c.split()) > 3 or ": " in c for c in cells):
        return None
    if len(cells) > width > 1 and not any(map(is_ecg, cells[width:])):
        return cells[:_MAX_COLUMNS]  # later columns that only some rows fill
    if len(cells) == used - 1 and line.startswith('"'):
        return ["", *cells]  # R's row names
    if used == 1 and not TIME_NAME.search(cells[0]):
        return None
    raise ValueError(
        f"its header {line.strip()[:60]!r} has {len(cells)} names, but its rows have {used} "
        "cells. Name each column; with decimal commas, separate the columns by semicolons."
    )
