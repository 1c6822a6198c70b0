"""Read MATLAB files up to version 7."""

from __future__ import annotations

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from skecg.io.readers.clock import RATE_NAME, TIME_NAME, Clock, fit_clock, timed_source
from skecg.io.readers.mat.check import check_mat
from skecg.io.readers.source import (
    Channels,
    Source,
    as_leads,
    check_parsed_size,
    check_shape,
    is_ecg,
    is_other,
    lead_names,
    pick_channels,
)

_SIGNALS = ("val", "signal", "signals", "sig", "data", "samples", "x")
_LABELS = ("leads", "lead_names", "labels", "channels", "sig_name")


def open_mat(path: Path, channels: Channels = None) -> Source:
    """Load a file, and find its signal, rate and lead names among the variables."""
    variables = dict(_flatten(_load(path), ""))
    numeric = {name: v for name, v in variables.items() if v.dtype.kind in "iufc"}
    arrays = {name: v for name, v in numeric.items() if v.size > 1}
    times = [name for name in arrays if TIME_NAME.search(_leaf(name))]
    signals = {name: v for name, v in arrays.items() if name not in times}

    by_variable = channels is not None and all(channel in signals for channel in channels)
    chosen = [str(c) for c in channels] if channels and by_variable else _find_signals(signals)
    blocks = [as_leads(signals[name]) for name in chosen]
    if len({block.shape[1] for block in blocks}) > 1:
        raise _ambiguous(chosen)
    samples = np.concatenate(blocks) if len(blocks) > 1 else blocks[0]
    check_shape(*samples.shape)

    names = [_leaf(name) for name in chosen]
    if len(names) != len(samples) or names[0] in _SIGNALS:
        names = [""] * len(samples)
    for name, value in variables.items():
        is_text = value.dtype.kind == "U" and value.size == len(samples)
        if is_text and len(chosen) == 1 and _leaf(name).lower() in _LABELS:
            names = [label.strip() for label in value.ravel().tolist()]
    picked = pick_channels(names, None if by_variable else channels, keep_unknown=True)

    rates = {
        float(value.real.item())
        for name, value in numeric.items()
        if value.size == 1 and RATE_NAME.fullmatch(_leaf(name))
    }
    clock: Clock | None = None
    for name in times:
        if arrays[name].shape == (samples.shape[1],):
            clock = fit_clock(arrays[name].astype(float), _leaf(name), lambda i: f"sample {i}")
    return timed_source(samples[picked], lead_names(names, picked), rates, clock)


def _load(path: Path) -> dict[str, Any]:
    check_parsed_size(path.stat().st_size)
    data = path.read_bytes()
    check_mat(data)
    try:
        return loadmat(BytesIO(data), simplify_cells=True)
    except (OSError, TypeError, ValueError, MatReadError) as error:
        raise ValueError(f"it is truncated or damaged ({error}).") from None


def _flatten(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each array, with the fields of a struct named ``struct.field``."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.number | int | float | str):
            array = np.asarray(value)
            if array.dtype == object and all(isinstance(cell, str) for cell in array.flat):
                array = array.astype(str)
            yield prefix + name, array


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _find_signals(arrays: dict[str, NDArray[Any]]) -> list[str]:
    if not arrays:
        raise ValueError("it holds no array of numbers.")
    if named := [name for name in arrays if is_ecg(_leaf(name))]:
        return named
    usual = [name for name in arrays if _leaf(name).lower() in _SIGNALS]
    candidates = usual or [name for name in arrays if not is_other(_leaf(name))]
    if len(candidates) != 1:
        raise _ambiguous(list(arrays))
    return candidates


def _ambiguous(names: list[str]) -> ValueError:
    return ValueError(
        f"it is not clear which of its variables ({', '.join(names[:30])}) is the ECG. "
        "Name it 'ecg', or choose with read_recording(path, channels=[...])."
    )
