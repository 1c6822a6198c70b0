"""Plots of fiducial tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skecg.points import INTERVAL_LABELS, PEAKS, WAVES, pair_nearest

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skecg.fiducials import FiducialTable

#: Okabe and Ito's colours, which colour-blind readers can tell apart.
COLORS = {
    "p": "#0072B2",
    "qrs": "#D55E00",
    "t": "#009E73",
    "signal": "#222222",
    "fit": "#CC79A7",
    "extra": "#E69F00",
}


def get_axes(ax: Axes | None, figsize: tuple[float, float] = (11, 3.2)) -> Axes:
    """Return the given axes, or those of a new figure."""
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=figsize, layout="constrained")[1]


def plot_fiducials(
    table: FiducialTable,
    reference: FiducialTable | None = None,
    *,
    start: float | None = None,
    duration: float = 10.0,
    lead: int | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a trace with its waves. See :meth:`skecg.FiducialTable.plot`."""
    recording = table.recording
    if recording is None:
        raise ValueError("This table has no signal to draw: set table.recording first.")
    fs, points = recording.fs, table.to_points()
    if start is None:
        first_row = (table if reference is None else reference).iloc[:1].to_points()
        earliest = np.fmin.reduce(np.concatenate([*first_row.values(), [np.nan]]))
        start = 0.0 if not earliest > fs else earliest / fs - 0.5
    if not 0 <= start < recording.duration or not duration > 0:
        raise ValueError(
            f"start must be from 0 to {recording.duration:g} and duration above 0, in seconds."
        )
    index = recording.lead_index(table.lead if lead is None else lead)
    first, stop = int(start * fs), int(min((start + duration) * fs, recording.n_times))
    trace = recording.read(first, stop, [index])[0]

    ax = get_axes(ax)
    ax.plot(np.arange(first, stop) / fs, trace, color=COLORS["signal"], linewidth=0.9)
    for wave, names in WAVES.items():
        label: str | None = wave.upper()
        if _shade(ax, table, wave, (first, stop), (0, 1), alpha=0.22, label=label):
            label = None
        peaks = np.concatenate([points[name] for name in names if name in PEAKS])
        peaks = peaks[(peaks >= first) & (peaks < stop)].astype(int)
        ax.plot(peaks / fs, trace[peaks - first], "o", ms=3.5, color=COLORS[wave], label=label)
        if reference is not None:
            _shade(ax, reference, wave, (first, stop), (0, 0.04), alpha=1.0)
            peaks = reference.to_points()["r_peak" if wave == "qrs" else names[1]] / fs
            where = ax.get_xaxis_transform()
            ax.plot(peaks, np.full(len(peaks), 0.055), "v", ms=4, c=COLORS[wave], transform=where)
    if reference is not None:
        ax.plot([], [], color="grey", linewidth=5, label="reference")
    name = f"Lead {recording.leads[index]}" if recording.leads else "Amplitude"
    ax.set(xlim=(first / fs, stop / fs), xlabel="Time (s)", ylabel=f"{name} (signal units)")
    ax.set_title(recording.name or "", loc="left")
    ax.margins(y=0.12)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, frameon=False, borderaxespad=0)
    return ax


def _shade(
    ax: Axes,
    table: FiducialTable,
    wave: str,
    shown: tuple[int, int],
    height: tuple[float, float],
    alpha: float,
    label: str | None = None,
) -> bool:
    """Shade one kind of wave, from its peak where a boundary is absent. Tell if there was any."""
    points = table.to_points()
    matrix = np.array([points[name] for name in WAVES[wave]])
    on, off = np.fmin.reduce(matrix), np.fmax.reduce(matrix)
    visible = (off >= shown[0]) & (on < shown[1]) & np.isfinite(matrix[[0, -1]]).any(axis=0)
    if visible.any():
        fs = table.fs
        ax.broken_barh(
            list(zip(on[visible] / fs, (off - on)[visible] / fs, strict=True)),
            height,
            transform=ax.get_xaxis_transform(),
            facecolor=COLORS[wave],
            alpha=alpha,
            label=label,
        )
    return bool(visible.any())


def plot_bland_altman(
    y_true: FiducialTable | Sequence[FiducialTable],
    y_pred: FiducialTable | Sequence[FiducialTable],
    interval: str = "qt",
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot how an interval differs from the reference's, against the mean of the two.

    Each dot is a beat whose QRS is within 150 ms of a reference beat's. The lines are the mean
    difference and the 95% limits of agreement, 1.96 SD to either side.

    Parameters
    ----------
    y_true, y_pred : FiducialTable or sequence of FiducialTable
        The reference and the detections, one table a recording.
    interval : {"qt", "rr", "pr", "p", "qrs", "qtc_bazett", "qtc_fridericia"}, default="qt"
        A column of :meth:`~skecg.FiducialTable.intervals`.
    ax : matplotlib.axes.Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.axes.Axes
    """
    if interval not in INTERVAL_LABELS:
        raise ValueError(
            f"Unknown interval {interval!r}: choose from {', '.join(INTERVAL_LABELS)}."
        )
    truth = _listed(y_true, "y_true")
    pairs = []
    for tables in zip(truth, _listed(y_pred, "y_pred", len(truth)), strict=True):
        wanted, found = (table.intervals()[interval].to_numpy() for table in tables)
        beats, offered = (table.to_points()["r_peak"] / table.fs for table in tables)
        pairs.append([wanted, np.append(found, np.nan)[pair_nearest(beats, offered, reach=0.15)]])
    both = np.concatenate(pairs, axis=1)
    reference, detected = both[:, np.isfinite(both).all(axis=0)]
    name = INTERVAL_LABELS[interval]
    if len(reference) < 2:
        raise ValueError(
            f"Fewer than two beats have a {name} interval in both. All but RR need a delineator "
            "that finds boundaries."
        )
    difference = detected - reference
    bias, limit = difference.mean(), 1.96 * difference.std(ddof=1)

    ax = get_axes(ax, (6, 4))
    opacity = min(0.7, 12 / len(difference) ** 0.5)
    ax.scatter((detected + reference) / 2, difference, s=12, c=COLORS["p"], alpha=opacity, lw=0)
    ax.axhline(bias, color=COLORS["signal"], label=f"mean {bias:+.1f} ms")
    label = f"95% limits {bias - limit:+.1f} to {bias + limit:+.1f} ms"
    ax.axhline(bias - limit, color=COLORS["qrs"], linestyle="--", label=label)
    ax.axhline(bias + limit, color=COLORS["qrs"], linestyle="--")
    ax.set(xlabel=f"{name}, mean of both (ms)", ylabel=f"{name}, detected − reference (ms)")
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False, borderaxespad=0)
    return ax


def _listed(tables: Any, name: str, expected: int | None = None) -> list[FiducialTable]:
    """Return one table, or a sequence of them, as a list."""
    items = [tables] if hasattr(tables, "columns") else list(tables)
    if not items or not all(hasattr(item, "intervals") for item in items):
        raise ValueError(f"{name} must hold one FiducialTable a recording.")
    if expected not in (None, len(items)):
        raise ValueError(
            f"{name} has {len(items)} tables for {expected} recordings: give one each, in order."
        )
    return items
