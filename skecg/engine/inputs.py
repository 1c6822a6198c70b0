"""Turn what users pass as ``X``, ``y`` and hyperparameters into checked values."""

import os
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from skecg.fiducials import FiducialTable, as_tables
from skecg.fiducials.batch import carry_index as carry_index
from skecg.io import open_recording
from skecg.io.readers.frame import frame_recording
from skecg.io.readers.table import split_unit
from skecg.io.readers.wfdb.record import from_wfdb_record, is_wfdb_record
from skecg.leads import find_lead, is_ecg
from skecg.recording import MAX_LEADS, Recording

MIN_FS = 50.0

#: A recording, or the path of one that a worker will open.
Source = Recording | str


def as_sources(
    X: Any,
    fs: float | None,
    lead_names: Sequence[str] | None = None,
    lead: int | str | None = None,
) -> list[Source]:
    """Check ``X`` and return one source a recording, without opening any file."""
    if isinstance(X, Recording | str | os.PathLike) or is_wfdb_record(X):
        raise ValueError("X is a sequence of recordings. For a single one, pass [X].")
    if hasattr(X, "toarray"):
        raise TypeError("Sparse input is not supported: pass X.toarray().")
    if isinstance(X, pd.DataFrame):
        if 0 < X.shape[1] <= 16 and len(X) >= 200 and any(d.kind in "iuf" for d in X.dtypes):
            raise ValueError(
                f"A frame of shape {X.shape} would be {len(X)} recordings of {X.shape[1]} samples. "
                "For one recording with a column for each lead, pass [X]. For one recording a "
                "row, pass only the column that holds them."
            )
        X = X.to_numpy()
    elif not hasattr(X, "__iter__") and hasattr(X, "__array__"):
        X = np.asarray(X)
    if not hasattr(X, "__iter__") or isinstance(X, dict):
        raise ValueError(f"X must be a sequence of recordings; got {type(X).__name__}.")
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.shape[1] == 1 and X.dtype.kind in "OU":
        X = X[:, 0]  # a column of paths or recordings
    if isinstance(X, np.ndarray) and X.ndim == 2 and 0 < X.shape[1] <= 16 and len(X) >= 200:
        raise ValueError(
            f"X of shape {X.shape} would be {len(X)} recordings of {X.shape[1]} samples. For one "
            "recording with a column for each lead, pass [X.T]."
        )
    if isinstance(X, np.ndarray) and X.ndim == 3 and 0 < X.shape[2] <= MAX_LEADS < X.shape[1]:
        X = X.transpose(0, 2, 1)  # leads last, as wfdb reads them; no ECG has that many leads
    items = list(X)
    if not items:
        raise ValueError("X is empty: give at least one recording.")
    if isinstance(items[0], int | float | np.number):
        raise ValueError(
            "X is one-dimensional, but each of its items must be a whole recording. Reshape your "
            "data: pass [signal], or call skecg.delineate(signal, fs)."
        )
    return [as_source(item, fs, lead_names, lead) for item in items]


def as_source(
    item: Any,
    fs: float | None,
    lead_names: Sequence[str] | None = None,
    lead: int | str | None = None,
) -> Source:
    """Return one array, frame, ``wfdb`` record, recording or path as a source.

    ``lead_names`` names the leads of an array or frame that has no names of its own. ``lead`` is
    the one that will be asked for, which a frame keeps even if it is not named as an ECG.
    """
    if isinstance(item, Recording):
        return item
    if isinstance(item, str | os.PathLike):
        return os.path.abspath(item)  # workers may have another working directory
    if isinstance(item, FiducialTable):
        raise ValueError("X holds fiducial tables. Give signals as X, and annotations as y.")
    if isinstance(item, pd.DataFrame):
        return _from_frame(item, fs, lead_names, lead)
    if isinstance(item, pd.Series) and item.index.dtype.kind in "mM":
        return frame_recording(item.to_frame(), fs)
    if is_wfdb_record(item):
        return from_wfdb_record(item)
    if fs is None:
        raise ValueError(
            "An array does not tell its sampling rate. Set fs in Hz, as in "
            "delineate(signal, fs=250) or HybridHMMDelineator(fs=250), or pass "
            "Recording(signal, fs)."
        )
    return Recording(item, fs, lead_names)


def _from_frame(
    frame: pd.DataFrame, fs: float | None, lead_names: Sequence[str] | None, lead: int | str | None
) -> Recording:
    """Return a frame's ECG columns, or else those among which ``lead`` finds the one it means."""
    if lead_names is not None and not any(isinstance(label, str) for label in frame.columns):
        if len(lead_names) != frame.shape[1]:
            raise ValueError(f"Got {len(lead_names)} lead names for {frame.shape[1]} columns.")
        frame = frame.set_axis(list(lead_names), axis="columns")
    labels = [
        c if isinstance(c, str) and c.strip() else f"channel {i}" for i, c in enumerate(frame)
    ]
    position = find_lead(labels, lead) if isinstance(lead, str) else lead
    if lead == "all" or position is None or not -len(labels) <= position < len(labels):
        return frame_recording(frame, fs)

    label = labels[position]
    if isinstance(lead, str) and is_ecg(label) and split_unit(label)[0] == label:
        return frame_recording(frame, fs)
    asked = frame_recording(frame.set_axis(labels, axis="columns"), fs, channels=label)
    if isinstance(lead, str):
        return Recording(asked.signal, asked.fs, [label], units=asked.units)
    # A number counts all the frame's columns, so each must keep its place.
    if asked.n_times != len(frame):
        raise ValueError("This frame's times have gaps. Give lead as its column's name.")
    columns = [
        values.to_numpy(float, na_value=np.nan) if is_numeric_dtype(values) else np.nan
        for _, values in frame.items()
    ]
    units: list[str | None] = [None] * len(labels)
    units[position] = asked.units[0]
    signal = np.array([np.broadcast_to(values, len(frame)) for values in columns])
    return Recording(signal, asked.fs, labels, units=units)


def open_source(source: Source, fs: float | None) -> Recording:
    """Open a path lazily, and refuse a rate that cannot hold a QRS."""
    recording = source if isinstance(source, Recording) else open_recording(source, fs=fs)
    if recording.fs < MIN_FS:
        raise ValueError(
            f"A rate of {recording.fs:g} Hz is too low to delineate (the least is {MIN_FS:g}). "
            "fs is in samples a second: is this a period, or kHz?"
        )
    return recording


def as_annotations(y: Any, fiducials: Any, count: int) -> list[FiducialTable] | None:
    """Return the annotation tables given to ``fit``, or None if there are only class labels."""
    if fiducials is not None:
        return as_tables(fiducials, "fiducials", count)
    if isinstance(y, pd.DataFrame):
        return as_tables(y, "y", count) if isinstance(y, FiducialTable) or "r_peak" in y else None
    items = list(y) if hasattr(y, "__iter__") and getattr(y, "ndim", 1) > 0 else []
    if any(isinstance(item, pd.DataFrame | dict) for item in items):
        return as_tables(items, "y", count)
    return None


def check_span(name: str, value: Any) -> tuple[float, float]:
    """Return a hyperparameter that is a pair of rising times in ms, or say what is wrong."""
    span = np.asarray(value, dtype=object)
    numbers = span.shape == (2,) and all(isinstance(time, Real) for time in span)
    if not numbers or not 0 <= span[0] < span[1] <= 2000:
        raise ValueError(
            f"{name} must be two times in ms, the shorter first, from 0 to 2000; got {value!r}."
        )
    return float(span[0]), float(span[1])
