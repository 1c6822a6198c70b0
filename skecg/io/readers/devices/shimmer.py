"""The text exports of Shimmer's Consensys and ShimmerCapture."""

import re
from dataclasses import replace
from typing import Self

from skecg.io.readers.table import Column
from skecg.io.readers.text.cells import split
from skecg.io.readers.text.export import PREAMBLE_LINES, Export
from skecg.leads import standard_name

_STATE = r"(?:CAL|UNCAL|RAW)"
#: How many columns of their own people may have added.
_MAX_ADDED_COLUMNS = 1
#: The ECG unit's leads are named after their electrodes. Older programs number its channels.
_LEAD = re.compile(r"(?i)ECG[ _](?:(LA|LL|VX)[-_ ](RA|LA|RL))|EXG(\d)[ _](CH\d)")


class Shimmer(Export):
    """Names that end in ``_CAL`` or ``_UNCAL``, or have those words under them, and then units."""

    may_group_thousands = False

    def __init__(self, names: list[str], units: list[str]) -> None:
        self.names, self.units = names, units + [""] * len(names)

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise the words that say whether each column is calibrated."""
        top = [(i, line) for i, line in enumerate(lines[:PREAMBLE_LINES]) if line.strip()]
        for k, (_, line) in enumerate(top[:-1]):
            if "CAL" not in line and "RAW" not in line:
                continue
            delimiter = max("\t,;|", key=line.count)
            names = [cell for cell in split(line, delimiter) if cell]
            if k and all(re.fullmatch(_STATE, cell) for cell in names):
                above = split(top[k - 1][1], delimiter)
                names = [f"{name}_{state}" for name, state in zip(above, names, strict=False)]
            n_stated = sum(bool(re.search(f"._{_STATE}$", name)) for name in names)
            if n_stated < max(2, len(names) - _MAX_ADDED_COLUMNS):
                continue
            has_units = not re.match(r'\s*"?[-+]?\d', top[k + 1][1])
            export = cls(names, split(top[k + 1][1], delimiter) if has_units else [])
            export.n_hidden, export.delimiter = top[k + has_units][0] + 1, delimiter
            return export
        return None

    def describe(self, columns: list[Column]) -> list[Column]:
        """Name the leads I, II and III, and prefer the calibrated columns to the raw ones."""
        if len(columns) < len(self.names):
            raise ValueError(f"its header has {len(self.names)} names, but its rows fewer cells.")
        has_calibrated = any(_LEAD.search(n) and n.endswith("_CAL") for n in self.names)
        described = []
        for name, unit, column in zip(self.names, self.units, columns, strict=False):
            is_calibrated, lead = name.endswith("_CAL"), _LEAD.search(name)
            column = replace(column, name=name, unit=unit.strip("*"), alias=name)
            if "timestamp" in name.lower():
                # Raw time stamps count the ticks of a crystal, and start again.
                column = replace(column, name="time (ms)", role=None if is_calibrated else "unused")
            elif lead and (is_calibrated or not has_calibrated):
                electrodes = lead[1] and f"{lead[1]}-{lead[2]}"
                short = standard_name(electrodes) or electrodes if electrodes else lead[0]
                column = replace(column, name=short, role="signal", is_ecg=bool(electrodes) or None)
            elif column.kind == "number":
                is_exg = not has_calibrated and re.search("(?i)ecg_(ch|l)", name)
                column = replace(column, role="signal", is_ecg=None if is_exg else False)
            described.append(column)
        return described
