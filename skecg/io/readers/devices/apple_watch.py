"""The ECG files in an export from Apple Health, whose preamble is in the phone's language.

No word is relied on. The last three fields are always the rate, the lead and the unit, and the
fields above them, which name the wearer, are never looked at.
"""

import re
from typing import Self

from skecg.io.readers.table import Column
from skecg.io.readers.text.export import PREAMBLE_LINES, Block, Export, to_number
from skecg.io.readers.text.layout import UNSPLIT
from skecg.io.readers.units import standard_unit
from skecg.leads import standard_name

_FIELD = re.compile(r'[\s"]*[^\d",;|\t][^",;|\t]*"?[,;|\t][\s"]*(.*?)[\s",;|]*')
#: Every model samples at about 512 Hz.
_RATE = re.compile(r"\D{0,12}(5[01]\d)(?:[.,;|\t٫\"]{1,3}(\d+))?\D{0,20}")
_SAMPLE = re.compile(r'[\s"]*[-+]?\d+(?:[.,;|\t٫"]{1,3}\d+){0,2}(?:[eE][-+]?\d+)?[\s",;|]*')
# A decimal comma is not quoted, so a spreadsheet splits the number there and saves two cells.
_TO_ONE_NUMBER = str.maketrans({'"': None, ";": ",", "|": ",", "\t": ",", "٫": ",", " ": None})


class AppleWatch(Export):
    """Fields of a name and a value, and then one sample a line in µV."""

    delimiter = UNSPLIT
    may_group_thousands = False

    def __init__(self, fs: float, lead: str, n_hidden: int) -> None:
        self.fs, self.lead, self.n_hidden = fs, lead, n_hidden

    @classmethod
    def recognise(cls, lines: list[str]) -> Self | None:
        """Recognise a rate near 512, a lead and a unit of µV, right above a column of numbers."""
        top = lines[: 2 * PREAMBLE_LINES]
        filled = [(i, line[:200]) for i, line in enumerate(top) if re.search(r"\w", line)]
        start = next((k for k, (_, line) in enumerate(filled) if _SAMPLE.fullmatch(line)), 0)
        fields = [_FIELD.fullmatch(line) for _, line in filled[max(start - 3, 0) : start]]
        values = [field[1] for field in fields if field]
        if len(values) < 3 or not (rate := _RATE.fullmatch(values[0])):
            return None
        lead, unit = values[1:]
        # The unit's name may be translated, or lost to a code page, but is then not in Latin.
        if standard_unit(unit) != "uV" and re.search(r"[a-uw-zA-UW-Z\d]|^V$", unit):
            return None
        is_other_lead = standard_name(lead) not in (None, "I")
        fs = to_number(f"{rate[1]}.{rate[2] or 0}")
        return cls(fs, lead if is_other_lead or lead == "I" else "Lead I", filled[start][0])

    def tidy(self, block: Block) -> list[str]:
        """Make each line one number."""
        return [line.translate(_TO_ONE_NUMBER).rstrip(",") for line in super().tidy(block)]

    def describe(self, columns: list[Column]) -> list[Column]:
        """Name the one column."""
        return [Column(self.lead, "number", "uV", "signal", is_ecg=True)]
