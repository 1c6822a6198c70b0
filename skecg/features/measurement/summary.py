"""A recording's median beat as a table, and its measurements as a Series."""

import warnings
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from skecg.exceptions import SignalWarning
from skecg.features.measurement.beat import Analysis, MedianBeat, analyse
from skecg.features.measurement.channels import ecg_channels
from skecg.features.measurement.frontal import frontal_axis
from skecg.fiducials import FiducialTable
from skecg.fiducials.amplitudes import AMPLITUDES, SMOOTHING_MS, wave_amplitudes
from skecg.leads import STANDARD_LEADS
from skecg.recording import Recording

#: The measurements of the whole ECG. Those of each lead follow them.
SUMMARY = (
    "heart_rate", "rr", "p", "pr", "qrs", "qt", "qtc_bazett", "qtc_fridericia",
    "p_axis", "qrs_axis", "t_axis", "n_beats", "n_averaged",
)  # fmt: skip
_PREFIXES = {name: name if name.startswith("st_") else f"{name}_amp" for name in AMPLITUDES}
_ENDS = {
    "p": ("p_on", "p_off"),
    "pr": ("p_on", "qrs_on"),
    "qrs": ("qrs_on", "qrs_off"),
    "qt": ("qrs_on", "t_off"),
}
#: The median beat shows at least this much before the QRS and after it, if the next beat allows.
_SHOWN_MS = (300.0, 550.0)
_MARGIN_MS = 60.0  # and this much beyond its first and last mark


def measurement_names(leads: Sequence[str] = STANDARD_LEADS) -> list[str]:
    """Return the index of :func:`skecg.measure` for a recording that has these leads."""
    return [*SUMMARY, *(f"{prefix}_{lead}" for lead in leads for prefix in _PREFIXES.values())]


def measure_table(table: FiducialTable) -> pd.Series:
    """Measure a recording whose beats have been found, as :func:`skecg.measure` does.

    Parameters
    ----------
    table : FiducialTable
        The beats, with their recording. All of its leads are measured.

    Returns
    -------
    Series
    """
    analysis = analyse(table)
    warn_of(analysis.problems, table)
    if analysis.beat is not None:
        leads = analysis.beat.leads
    else:
        leads = [] if table.recording is None else [*ecg_channels(table.recording)]
    values, index = measurements(analysis, table), _index(tuple(leads))
    name = getattr(table.recording, "name", None)
    return pd.Series(
        np.array([values.get(key, np.nan) for key in index.tolist()]), index.view(), name=name
    )


def median_beat_of(table: FiducialTable) -> FiducialTable:
    """Return the median of beats that have been found, as :func:`skecg.median_beat` does.

    Parameters
    ----------
    table : FiducialTable
        The beats, with their recording. All of its leads are used.

    Returns
    -------
    FiducialTable
    """
    analysis = analyse(table)
    warn_of(analysis.problems, table)
    if (beat := analysis.beat) is None:
        return FiducialTable.from_points(
            {"r_peak": [], "n_averaged": np.empty(0, int)}, fs=table.fs
        )
    shown = shown_part(beat, table.fs / table.speed)
    units = ["mV" if known else None for known in beat.in_millivolts]
    name = getattr(table.recording, "name", None)
    recording = Recording(beat.signal[:, shown], table.fs, beat.leads, name, units=units)
    points = {point: [position - shown.start] for point, position in beat.points.items()}
    median = FiducialTable.from_points(points | {"n_averaged": [len(beat.averaged)]}, recording)
    if table.speed != 1:
        median.attrs["speed"] = table.speed
    return median


def shown_part(beat: MedianBeat, rate: float) -> slice:
    """Return the samples that hold one cycle."""
    per_ms, onset, marks = rate / 1000, beat.points["qrs_on"], [*beat.points.values()]
    start = min(onset - _SHOWN_MS[0] * per_ms, np.nanmin(marks) - _MARGIN_MS * per_ms)
    stop = max(onset + _SHOWN_MS[1] * per_ms, np.nanmax(marks) + _MARGIN_MS * per_ms)
    known = np.flatnonzero(np.isfinite(beat.signal).any(axis=0))
    return slice(max(round(start), int(known[0])), min(round(stop), int(known[-1]) + 1))


def measurements(analysis: Analysis, table: FiducialTable) -> dict[str, float]:
    """Return what can be measured, by name."""
    rr, beat = analysis.rr_ms, analysis.beat
    values = {"heart_rate": 60_000 / rr, "rr": rr, "n_beats": analysis.n_beats, "n_averaged": 0}
    if beat is None:
        return values
    values["n_averaged"] = len(beat.averaged)
    for name, (first, last) in _ENDS.items():
        values[name] = (beat.points[last] - beat.points[first]) * 1000 / table.fs
    values["qtc_bazett"] = values["qt"] / np.sqrt(rr / 1000)
    values["qtc_fridericia"] = values["qt"] / np.cbrt(rr / 1000)
    if any(beat.in_millivolts):
        heights = wave_amplitudes(beat.signal, beat.points, table.fs, table.speed)
        for name, prefix in _PREFIXES.items():
            each = np.where(beat.in_millivolts, heights[name], np.nan).tolist()
            values |= {f"{prefix}_{lead}": h for lead, h in zip(beat.leads, each, strict=True)}
    return values | _axes(beat, table.fs / table.speed)


def _axes(beat: MedianBeat, rate: float) -> dict[str, float]:
    axes: dict[str, float] = {}
    if beat.frontal is None:
        return axes
    for wave in ("p", "qrs", "t"):
        first, last = beat.points[f"{wave}_on"], beat.points[f"{wave}_off"]
        if first < last:
            pair = beat.frontal[:, round(first) : round(last) + 1]
            if wave != "qrs":
                width = min(max(round(SMOOTHING_MS * rate / 1000), 1), pair.shape[1])
                pair = np.array([np.convolve(x, np.ones(width) / width, "valid") for x in pair])
            if wave == "p":  # it may ride on a T wave, so it stands on the line between its ends
                pair = pair - np.linspace(pair[:, 0], pair[:, -1], pair.shape[1], axis=1)
            axes[f"{wave}_axis"] = frontal_axis(pair)
    return axes


def warn_of(problems: Sequence[str], table: FiducialTable) -> None:
    """Say why some measurements are NaN."""
    if problems:
        name = getattr(table.recording, "name", None) or "The recording"
        message = f"{name} cannot be measured in full: {'; '.join(problems)}."
        warnings.warn(message, SignalWarning, stacklevel=4)


@lru_cache(maxsize=16)
def _index(leads: tuple[str, ...]) -> pd.Index:
    return pd.Index(measurement_names(leads))
