"""Read the physiological recordings of the Brain Imaging Data Structure (BIDS)."""

import json
import re
from pathlib import Path
from typing import Any

from skecg.io.readers.channels import Channels
from skecg.io.readers.encoding import decode
from skecg.io.readers.sidecars import find_sidecars
from skecg.io.readers.source import Source
from skecg.io.readers.table import Column
from skecg.io.readers.text.export import Export, check_width
from skecg.io.readers.text.reader import open_text
from skecg.leads import is_ecg

_MAX_SIDECAR_BYTES = 2**24
_PULSE = re.compile(r"(?i)pleth|ppg|oximet")


def open_bids(path: Path, channels: Channels = None) -> Source:
    """Open a table without a header, whose rate and columns are given by JSON files."""
    sidecar: dict[str, Any] = {}
    for file in find_sidecars(path):
        try:
            with file.open("rb") as stream:
                sidecar.update(json.loads(decode(stream.read(_MAX_SIDECAR_BYTES))))
        except ValueError, TypeError, RecursionError:
            raise ValueError(f"its sidecar {file.name} is not valid JSON.") from None
    names, fs = sidecar.get("Columns"), sidecar.get("SamplingFrequency")
    if not isinstance(names, list) or not isinstance(fs, int | float):
        raise ValueError(
            f"it needs a sidecar {path.name[: -len('.tsv.gz')]}.json that gives its Columns and "
            "SamplingFrequency."
        )
    columns = [_column(str(name), sidecar.get(str(name))) for name in names]
    return open_text(path, channels, _Physio(columns, fs))


def _column(name: str, facts: Any) -> Column:
    """Describe a column. The name ``cardiac`` is used for an ECG and for a pulse alike."""
    facts = facts if isinstance(facts, dict) else {}
    words = " ".join(str(facts.get(key, "")) for key in ("Description", "LongName", "MeasureType"))
    known = None
    if name.lower().startswith("cardiac"):
        known = False if _PULSE.search(words) else is_ecg(words) or None
    is_time = name.lower() in ("time", "timestamp", "onset")
    return Column(
        name, "number", str(facts.get("Units", "")), "unused" if is_time else "signal", known
    )


class _Physio(Export):
    are_inputs = True
    may_group_thousands = False

    def __init__(self, columns: list[Column], fs: float) -> None:
        self.columns, self.fs = columns, float(fs)
        self.delimiter = "\t" if len(columns) == 1 else None

    def describe(self, columns: list[Column]) -> list[Column]:
        check_width(columns, len(self.columns))
        return self.columns
