"""Read a recording from the columns of a data frame."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, check_channels
from skecg.io.readers.clock import RATE_NAME, TIME_NAME
from skecg.io.readers.settle import settle
from skecg.io.readers.source import Source
from skecg.io.readers.table import Column, Kind, Table, split_unit
from skecg.io.readers.text.cells import TimeColumn, is_time
from skecg.recording import Recording, check_fs

_FIRST_ROWS = 1000


def frame_recording(
    frame: pd.DataFrame,
    fs: float | None = None,
    channels: Sequence[int | str] | int | str | None = None,
    name: str | None = None,
) -> Recording:
    """Return the ECG in a data frame, choosing its columns and rate as for a text file.

    Parameters
    ----------
    frame : pandas.DataFrame
        One row a sample. Times may be in a column or in the index.
    fs, channels
        As for :func:`skecg.read_recording`.
    name : str, optional

    Returns
    -------
    Recording

    Examples
    --------
    >>> frame = pd.DataFrame({"time_ms": [0, 4, 8], "resp": [7, 7, 8], "II (mV)": [0.1, 0.3, 0.2]})
    >>> recording = frame_recording(frame)
    >>> recording, recording.units
    (Recording(0.012 s at 250 Hz, lead II), ('mV',))
    """
    given, chosen = None if fs is None else check_fs(fs), check_channels(channels)
    subject = name or "the DataFrame"
    try:
        source = frame_source(frame, chosen)
        rate, rows, leads, units = settle(source, given, subject)
    except ValueError as error:
        raise ValueError(f"Cannot read {subject}: {error}") from None
    samples = source.read(0, source.n_times, rows)
    samples.flags.writeable = False  # which spares a copy
    return Recording(samples[0] if len(rows) == 1 else samples, rate, leads, name, units=units)


def frame_source(frame: pd.DataFrame, channels: Channels) -> Source:
    """Find the times and the leads among a frame's columns and its index."""
    if frame.empty:
        raise ValueError("it holds no samples.")
    labelled = [*_index_columns(frame.index), *frame.items()]
    series = [_with_plain_type(values) for _, values in labelled]
    columns = []
    for (label, _), values in zip(labelled, series, strict=True):
        name, unit = split_unit(_heading(label))
        columns.append(Column(name, _kind(values), unit, alias=_heading(label)))
    table = Table(columns, lambda j: _numbers(series[j].iloc[:_FIRST_ROWS], columns[j]), channels)
    values = {j: _numbers(series[j], columns[j]) for j in table.needed}
    rates = {
        float(value)
        for key, value in frame.attrs.items()
        if RATE_NAME.fullmatch(str(key)) and isinstance(value, int | float)
    }
    return table.source(values, rates, table.best_clock(values, lambda i: f"row {i}"))


def _index_columns(index: pd.Index) -> list[tuple[Any, pd.Series]]:
    """Return the levels of the index that hold times. Plain row numbers say nothing."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    return [
        (level.name or "time", level.to_series())
        for level in levels
        if level.dtype.kind in "mMf" or TIME_NAME.search(str(level.name))
    ]


def _heading(label: Any) -> str:
    if isinstance(label, tuple):
        return " ".join(filter(None, map(_heading, label)))
    return label.strip() if isinstance(label, str) else ""


def _with_plain_type(values: pd.Series) -> pd.Series:
    """Turn a column of Python objects, or of numbers as text, into numbers where it allows."""
    if values.dtype.kind not in "OU":
        return values
    values = values.infer_objects()
    if values.dtype.kind in "OU":
        try:
            return pd.to_numeric(values.astype(object))
        except TypeError, ValueError:
            pass
    return values


def _kind(values: pd.Series) -> Kind:
    if values.dtype.kind in "mM":
        return "time"
    if types.is_any_real_numeric_dtype(values.dtype):
        return "number" if values.iloc[:_FIRST_ROWS].notna().any() else "empty"
    return "time" if is_time(str(values.iloc[0])) else "text"


def _numbers(values: pd.Series, column: Column) -> Floats:
    if column.kind == "text":
        raise ValueError(f"its column {column.name!r} holds {values.dtype} values, not numbers.")
    if values.dtype.kind in "mM":
        values = (values - values.min()).dt.total_seconds()
    elif column.kind == "time":
        return TimeColumn().parse([str(cell) for cell in values], lambda i: f"row {i}")
    return values.to_numpy(dtype=np.float64, na_value=np.nan)
