"""Decide what a table knows after pandas has joined or stacked it with others.

pandas keeps ``attrs`` only if all parts have equal ones, and never the recording. That loses the
rate when a column is joined on, and passes two patients off as one when their rates are equal.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from skecg.fiducials.table import FiducialTable


def inherit_from_join(result: FiducialTable, sides: Sequence[FiducialTable]) -> None:
    """Give columns that were set side by side the facts of the table whose beats they hold."""
    sides = [side for side in sides if _has_rate(side) or side.attrs.get("stacked")]
    if len(sides) > 1 and list(result.columns).count("r_peak") == 1:
        beats = result["r_peak"].dropna()
        sides = [s for s in sides if "r_peak" in s and beats.isin(s["r_peak"]).all()] or sides
    if sides:
        _inherit(result, sides[0])


def inherit_from_stack(result: FiducialTable, parts: Sequence[FiducialTable]) -> None:
    """Give stacked rows their recording's facts, or mark them as coming from several."""
    already = any(part.attrs.get("stacked") for part in parts)
    parts = [part for part in parts if _has_rate(part)]
    parts = [part for part in parts if len(part) or len(part.gaps)] or parts[:1]
    # Every table cut from one original shares that original's array of beats.
    origins = list({(id(part.detected_beats), id(part.recording)): part for part in parts}.values())
    if already or not _are_pieces(origins):
        result.attrs["stacked"] = True
    elif origins:
        _inherit(result, next((o for o in origins if o.recording is not None), origins[0]))
        if len(origins) > 1:
            _add_up(result, origins)


def _has_rate(table: FiducialTable) -> bool:
    return table.recording is not None or "fs" in table.attrs


def _inherit(result: FiducialTable, source: FiducialTable) -> None:
    result.attrs = deepcopy(source.attrs)
    for name in source._metadata:
        setattr(result, name, getattr(source, name))


def _are_pieces(tables: Sequence[FiducialTable]) -> bool:
    """Tell whether tables can be successive pieces of one recording, as a stream's are."""
    if len(tables) < 2:
        return True
    recordings = [table.recording for table in tables if table.recording is not None]
    identities: list[set[Any]] = [
        {getattr(recording, "path", id(recording)) for recording in recordings},
        {table.attrs["name"] for table in tables if "name" in table.attrs},
        {table.fs for table in tables},
    ]
    if any(len(values) > 1 for values in identities):
        return False
    # A table of one beat is a row that is being added, and may fall anywhere.
    spans = sorted((beats.min(), beats.max()) for beats in map(_beats, tables) if len(beats) > 1)
    return all(earlier[1] < later[0] for earlier, later in pairwise(spans))


def _beats(table: FiducialTable) -> Any:
    beats = table.to_points()["r_peak"] if table.detected_beats is None else table.detected_beats
    return beats[np.isfinite(beats)]


def _add_up(result: FiducialTable, pieces: Sequence[FiducialTable]) -> None:
    result.detected_beats = np.unique(np.concatenate([_beats(piece) for piece in pieces]))
    causes = {
        tuple(gap): cause
        for piece in pieces
        for gap, cause in zip(piece.gaps.tolist(), piece.gap_causes, strict=True)
    }
    marked = {tuple(span) for piece in pieces for span in piece.attrs.get("marked", ())}
    facts = {
        "gaps": [list(gap) for gap in sorted(causes)],
        "gap_causes": [causes[gap] for gap in sorted(causes)],
        "marked": [list(span) for span in sorted(marked)],
        "skips": sorted({skip for piece in pieces for skip in piece.attrs.get("skips", ())}),
    }
    result.attrs.update({name: values for name, values in facts.items() if values})
