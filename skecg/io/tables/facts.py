"""What every format keeps beside a table's columns and rate, as JSON.

Format 1 has ``lead``, ``marked``, ``gaps``, ``skips`` and the columns' ``dtypes``. Format 2 adds
``gap_causes``, ``speed``, ``peaks_only``, ``stacked``, the R peaks of ``removed`` rows, the
``categories`` of categorical columns, of which some may be ``ordered``, and ``review``, by which
the viewer knows a file that it saved. All are optional, so a file of format 1 is read as one of
format 2.
"""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skecg.fiducials import FiducialTable
from skecg.fiducials.columns import to_floats
from skecg.fiducials.intervals import removed_beats

VERSION = 2
KEPT_ATTRS = (
    "lead", "marked", "gaps", "skips", "gap_causes", "speed", "peaks_only", "stacked", "review",
)  # fmt: skip


def facts_of(attrs: Mapping[str, Any]) -> dict[str, Any]:
    """Return the facts of a table that has these ``attrs`` and has lost no rows."""
    kept = {key: np.asarray(attrs[key]).tolist() for key in KEPT_ATTRS if key in attrs}
    return {"version": VERSION, **{key: v for key, v in kept.items() if v is not None}}


def table_facts(table: FiducialTable) -> dict[str, Any]:
    """Return a table's facts, but for those of its columns."""
    facts = facts_of(table.attrs)
    r_peaks = to_floats(table["r_peak"]) if "r_peak" in table else np.empty(0)
    removed = removed_beats(table, r_peaks)
    if removed is not None and len(removed):
        facts["removed"] = removed.astype(np.int64).tolist()
    return facts


def column_facts(table: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
    """Return what is needed to give columns their types again."""
    dtypes = {name: table[name].dtype for name in names}
    categorical = {
        name: dtype
        for name, dtype in dtypes.items()
        if isinstance(dtype, pd.CategoricalDtype)
        and all(isinstance(category, str | Real) for category in dtype.categories)
    }
    facts: dict[str, Any] = {"dtypes": {name: str(dtype) for name, dtype in dtypes.items()}}
    if categorical:
        facts["categories"] = {name: d.categories.tolist() for name, d in categorical.items()}
    if ordered := [name for name, dtype in categorical.items() if dtype.ordered]:
        facts["ordered"] = ordered
    return facts


def check_version(facts: dict[str, Any]) -> None:
    """Refuse a table from a later release."""
    if facts.get("version", VERSION) > VERSION:
        raise ValueError(
            f"it has table format {facts['version']}, and this release reads up to {VERSION}. "
            "Upgrade skecg."
        )


def apply_facts(table: FiducialTable, facts: dict[str, Any]) -> None:
    """Give a table that was just read its facts."""
    table.attrs.update({key: facts[key] for key in KEPT_ATTRS if key in facts})
    if not (isinstance(table.speed, Real) and 0 < table.speed < math.inf):
        raise ValueError(f"its speed is {table.speed!r}, which is not a positive number.")
    if "removed" in facts and table.detected_beats is not None:
        table.detected_beats = np.union1d(table.detected_beats, np.array(facts["removed"], float))
