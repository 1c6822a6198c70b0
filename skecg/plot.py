"""Plots of fiducial tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from skecg.arrays import Floats
from skecg.points import BOUNDARIES, INTERVAL_LABELS, PEAKS, WAVES, is_reviewed, pair_nearest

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
    "gap": "#777777",
}
RHYTHM_COLORS = {"sinus": "#DDDDDD", "af": "#CC79A7", "flutter": "#E69F00", "other": "#56B4E9"}
_RHYTHM_NAMES = {"af": "AF"}

# Strips above and below the trace, each as (bottom, height) in fractions of the axes' height.
_RHYTHM_STRIP = (0.91, 0.09)
_BEAT_TYPE_HEIGHT = 0.86
# P has a lane of its own, so that it hides no T wave that it lies on.
_REFERENCE_STRIPS = {"p": (0.025, 0.025), "qrs": (0.0, 0.025), "t": (0.0, 0.025)}
_REFERENCE_PEAK_HEIGHT = 0.065
#: With more beats than this in view the letters would run together, so N is left out.
_MAX_LETTERS = 60
#: An episode or a gap that takes less of the view than this has no room for its name.
_MIN_NAMED_SHARE = 0.04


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
        shown = table if reference is None else reference
        earliest = np.fmin.reduce(np.concatenate([*shown.to_points().values(), [np.nan]]))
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
            _shade(ax, reference, wave, (first, stop), _REFERENCE_STRIPS[wave], alpha=1.0)
            peaks = reference.to_points()["r_peak" if wave == "qrs" else names[1]] / fs
            where = ax.get_xaxis_transform()
            heights = np.full(len(peaks), _REFERENCE_PEAK_HEIGHT)
            ax.plot(peaks, heights, "v", ms=4, c=COLORS[wave], transform=where)
    if reference is not None:
        ax.plot([], [], color="grey", linewidth=5, label="reference")
    _draw_ranges(ax, table, trace, first)
    _draw_gaps(ax, table, (first, stop))
    is_labelled = _draw_labels(ax, table, (first, stop))
    name = f"Lead {recording.leads[index]}" if recording.leads else "Amplitude"
    unit = recording.units[index] or "signal units"
    ax.set(xlim=(first / fs, stop / fs), xlabel="Time (s)", ylabel=f"{name} ({unit})")
    ax.set_title(recording.name or "", loc="left")
    ax.margins(y=0.12)
    if is_labelled:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.15 * (high - low))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=8, frameon=False, borderaxespad=0)
    return ax


def _floats(table: FiducialTable, name: str) -> Floats:
    return table[name].to_numpy(dtype=float, na_value=np.nan)


def _draw_ranges(ax: Axes, table: FiducialTable, trace: Floats, first: int) -> None:
    """Draw a bar through each boundary that has a range, from its low to its high end."""
    label = "range"
    for point in BOUNDARIES:
        names = (point, f"{point}_low", f"{point}_high")
        if all(name in table for name in names):
            at, low, high = (_floats(table, name) for name in names)
            shown = (at >= first) & (at < first + len(trace)) & np.isfinite(low + high)
            levels = trace[at[shown].astype(int) - first]
            ends = low[shown] / table.fs, high[shown] / table.fs
            ax.hlines(levels, *ends, color=COLORS["extra"], linewidth=3, label=label)
            label = ""


def _draw_gaps(ax: Axes, table: FiducialTable, shown: tuple[int, int]) -> None:
    """Hatch the gaps, and write the cause in each."""
    gaps = np.clip(table.gaps, *shown) / table.fs
    visible = gaps[:, 1] > gaps[:, 0]
    if visible.any():
        style = {"facecolor": "none", "edgecolor": COLORS["gap"], "hatch": "//", "linewidth": 0}
        _draw_bars(ax, gaps[visible], (0, 1), alpha=0.5, label="gap", **style)
    for (start, stop), cause in zip(gaps, table.gap_causes, strict=True):
        if stop > start and cause != "unknown":
            is_narrow = (stop - start) * table.fs < 2 * _MIN_NAMED_SHARE * (shown[1] - shown[0])
            box = {"facecolor": "white", "edgecolor": "none", "pad": 1.5}
            _write(ax, (start + stop) / 2, 0.75, cause, rotation=90 * is_narrow, bbox=box)


def _draw_labels(ax: Axes, table: FiducialTable, shown: tuple[int, int]) -> bool:
    """Draw the beat types, rhythms and probability of AF above the trace. Tell if there are any."""
    fs, points = table.fs, table.to_points()
    in_view = (points["r_peak"] >= shown[0]) & (points["r_peak"] < shown[1])
    if "beat_type" in table:
        typed = in_view & table["beat_type"].notna().to_numpy()
        for time, name in zip(points["r_peak"][typed] / fs, table["beat_type"][typed], strict=True):
            if name not in ("N", "normal"):
                _write(ax, time, _BEAT_TYPE_HEIGHT, str(name), weight="bold")
            elif name == "N" and typed.sum() <= _MAX_LETTERS:
                _write(ax, time, _BEAT_TYPE_HEIGHT, name, color=COLORS["gap"])
    if "rhythm" in table:
        for rhythm, episodes in table.episodes().groupby("rhythm", observed=True):
            spans = np.clip(episodes[["start", "stop"]].to_numpy(), *shown)
            spans = spans[spans[:, 1] > spans[:, 0]]
            name = _RHYTHM_NAMES.get(rhythm, str(rhythm))
            if len(spans):
                color = RHYTHM_COLORS.get(rhythm, RHYTHM_COLORS["other"])
                _draw_bars(ax, spans / fs, _RHYTHM_STRIP, color=color)
            for start, stop in spans[np.diff(spans)[:, 0] >= _MIN_NAMED_SHARE * np.ptp(shown)]:
                _write(ax, (start + stop) / 2 / fs, _RHYTHM_STRIP[0] + _RHYTHM_STRIP[1] / 2, name)
    if "af_probability" in table:
        heights = _RHYTHM_STRIP[0] + _RHYTHM_STRIP[1] * _floats(table, "af_probability")[in_view]
        times, where = points["r_peak"][in_view] / fs, ax.get_xaxis_transform()
        ax.plot(times, heights, "_", c=COLORS["p"], transform=where, clip_on=False, label="P(AF)")
    return "rhythm" in table or "af_probability" in table or "beat_type" in table


def _write(ax: Axes, time: float, height: float, text: str, **style: Any) -> None:
    where = ax.get_xaxis_transform()
    ax.text(time, height, text, transform=where, ha="center", va="center", size=8, **style)


def _draw_bars(ax: Axes, spans: Floats, strip: tuple[float, float], **style: Any) -> None:
    """Draw a bar for each row of start and stop times."""
    bars = [(start, stop - start) for start, stop in spans.tolist()]
    ax.broken_barh(bars, strip, transform=ax.get_xaxis_transform(), **style)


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
        spans = np.column_stack([on, off])[visible] / table.fs
        _draw_bars(ax, spans, height, facecolor=COLORS[wave], alpha=alpha, label=label)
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
        wanted, found = (table.intervals("detected")[interval].to_numpy() for table in tables)
        beats, offered = (table.to_points()["r_peak"] / table.fs for table in tables)
        beats[~is_reviewed(tables[0])] = np.nan
        partners = pair_nearest(beats, offered, reach=0.15 / tables[1].speed)
        pairs.append([wanted, np.append(found, np.nan)[partners]])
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
