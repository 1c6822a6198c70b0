"""Find the signal, its rate, and its leads' names and units among a MATLAB file's variables."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.io.readers.channels import Channels, select_channels
from skecg.io.readers.clock import (
    RATE_NAME,
    TIME_NAME,
    Clock,
    fit_clock,
    is_counter,
    pause_samples,
    time_unit,
    timed_source,
)
from skecg.io.readers.source import Source, as_leads, check_shape, reader_of
from skecg.leads import is_ecg, is_other

#: Arrays by name. The fields of a struct are named ``struct.field``.
Variables = dict[str, NDArray[Any]]

_SIGNALS = ("val", "signal", "signals", "sig", "data", "samples", "x")
_LABELS = ("leads", "lead_names", "labels", "channels", "sig_name")
_UNITS = ("unit", "units")
_LABCHART = {"data", "datastart", "dataend", "samplerate", "titles"}


def find_source(variables: Variables, channels: Channels) -> Source:
    """Return the recording that the variables hold."""
    if set(variables) >= _LABCHART:
        return _labchart_source(variables, channels)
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
    if len(chosen) == 1:
        names = _texts(variables, _LABELS, len(samples)) or names
    units = _texts(variables, _UNITS, len(samples)) or _texts(variables, _UNITS, 1) * len(samples)
    selection = select_channels(names, None if by_variable else channels, units, keep_unknown=True)
    if by_variable:
        selection = replace(selection, in_doubt=(False,) * len(selection.positions))
    elif channels is None and is_ecg(_leaf(chosen[0])) and not any(names):
        # Its name vouches for the matrix, but that may hold the times too.
        counters = [is_counter(samples[i].astype(float)) for i in selection.positions]
        selection = replace(selection, in_doubt=tuple(c and not all(counters) for c in counters))

    clock: Clock | None = None
    for name in times:
        if arrays[name].shape == (samples.shape[1],):
            clock = fit_clock(arrays[name].astype(float), _leaf(name), lambda i: f"sample {i}")
    return timed_source(samples[list(selection.positions)], selection, _rates(variables), clock)


def _texts(variables: Variables, names: tuple[str, ...], count: int) -> list[str]:
    """Return the strings of the last variable that has one of these names and this many."""
    for name, value in reversed(variables.items()):
        if value.dtype.kind == "U" and value.size == count and _leaf(name).lower() in names:
            return _strings(value)
    return []


def _strings(value: NDArray[Any]) -> list[str]:
    return [str(text).strip() for text in value.ravel().tolist()]


def _rates(variables: Variables) -> set[float]:
    rates = {
        float(value.real.item())
        for name, value in variables.items()
        if value.size == 1 and value.dtype.kind in "iufc" and RATE_NAME.fullmatch(_leaf(name))
    }
    # Biopac's AcqKnowledge gives the interval between samples.
    unit = time_unit("".join(_texts(variables, ("isi_units",), 1)))
    if unit and "isi" in variables and variables["isi"].size == 1 and variables["isi"].item():
        rates.add(round(1 / (float(variables["isi"].item()) * unit), 6))
    return rates


def _labchart_source(variables: Variables, channels: Channels) -> Source:
    """Read LabChart's export, in which one vector holds every block of every channel in turn."""
    names, data = _strings(variables["titles"]), variables["data"].ravel()
    starts, ends, rates, unit_numbers = (
        variables.get(key, np.zeros_like(variables["datastart"])).reshape(len(names), -1)
        for key in ("datastart", "dataend", "samplerate", "unittextmap")
    )
    unit_names = dict(enumerate(_strings(variables.get("unittext", np.array([]))), 1))
    units = [unit_names.get(int(row.max()), "") for row in unit_numbers]
    selection = select_channels(names, channels, units, are_inputs=True)
    selection = selection.fastest(rates.max(axis=1).tolist(), channels)
    picked = list(selection.positions)
    blocks = np.flatnonzero((starts[picked] > 0).all(axis=0))  # -1 marks a channel that was off
    if not len(blocks) or "scaleunits" in variables:
        raise ValueError(
            "its channels are empty or stored as integers. Export floating-point data."
        )
    used = np.ix_(np.array(picked), blocks)
    if np.ptp(rates[used]) or np.ptp(unit_numbers[used], axis=1).any():
        raise ValueError("its blocks differ in rate or unit. Export one block at a time.")
    fs = float(rates[used].max())
    pause, warnings = pause_samples(np.nan, fs)
    pieces = []
    for block in blocks:
        pieces.append(
            np.stack([data[int(starts[i, block]) - 1 : int(ends[i, block])] for i in picked])
        )
        pieces.append(np.full((len(picked), pause), np.nan))
    samples = np.concatenate(pieces[:-1], axis=1)
    source = Source(selection, samples.shape[1], fs, reader_of(samples))
    return source.with_warnings(warnings) if len(blocks) > 1 else source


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
