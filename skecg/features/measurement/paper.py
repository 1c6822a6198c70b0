"""Draw a recording on ECG paper, with its median beats and its measurements."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.features.measurement.beat import Analysis, MedianBeat, analyse
from skecg.features.measurement.channels import ecg_channels
from skecg.features.measurement.frontal import LIMB_WEIGHTS
from skecg.features.measurement.summary import measurements, shown_part, warn_of
from skecg.fiducials import FiducialTable
from skecg.fiducials.windows import signal_of
from skecg.leads import STANDARD_LEADS
from skecg.plot import COLORS
from skecg.points import WAVES
from skecg.preprocessing import faults, filters
from skecg.recording import Recording

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MM_PER_S, MM_PER_MV = 25.0, 10.0
HIGH_PASS_HZ = 0.3
# Everything is laid out in mm on an A4 page, from its lower left corner.
_PAGE = (297.0, 210.0)
_GRID_X, _GRID_Y = (15, 280), (10, 180)
_LEFT, _WIDTH = 25.0, 250.0
_ROWS_Y = (160.0, 130.0, 100.0, 70.0)
_MEDIAN_Y, _MEDIAN_BAND = 30.0, (14.0, 46.0)
_MOST_LEADS = 18
_UNCALIBRATED_MM = 15.0  # the height given to a lead whose unit is unknown
_FINE, _BOLD = "#F7D6D6", "#E8A0A0"
_HEADER = (
    (("Heart rate", "heart_rate", "/min"), ("RR", "rr", "ms"), ("P", "p", "ms")),
    (("PR", "pr", "ms"), ("QRS", "qrs", "ms"), ("QT", "qt", "ms")),
    (("QTc Bazett", "qtc_bazett", "ms"), ("QTc Fridericia", "qtc_fridericia", "ms")),
    (("P axis", "p_axis", "°"), ("QRS axis", "qrs_axis", "°"), ("T axis", "t_axis", "°")),
)


class _Trace(NamedTuple):
    """One lead of the page."""

    samples: Floats
    mm_per_unit: float
    calibrated: bool


def plot_ecg(table: FiducialTable, *, start: float = 0.0, figure: Figure | None = None) -> Figure:
    """Draw a recording whose beats have been found, as :func:`skecg.plot_ecg` does.

    Parameters
    ----------
    table : FiducialTable
        The beats, with their recording.
    start : float, default=0
        Seconds from the recording's start to the left edge of the page.
    figure : matplotlib.figure.Figure, optional
        An empty figure to draw on; by default a new one from pyplot. It is resized to A4.

    Returns
    -------
    matplotlib.figure.Figure
    """
    recording = signal_of(table)
    if not 0 <= start < recording.duration:
        raise ValueError(f"start must be from 0 to {recording.duration:g} seconds; got {start!r}.")
    analysis = analyse(table)
    warn_of(analysis.problems, table)
    mm_per_sample = MM_PER_S * table.speed / recording.fs
    first = int(start * recording.fs)
    stop = min(first + round(_WIDTH / mm_per_sample), recording.n_times)
    traces = _read_traces(recording, first, stop, recording.fs / table.speed)

    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    ax = _blank_page(figure)
    rhythm_y = _draw_strips(ax, traces, mm_per_sample)
    _mark_beats(ax, table, analysis, (first, stop), mm_per_sample, rhythm_y)
    if analysis.beat is not None:
        _draw_median_beats(ax, analysis.beat, traces, mm_per_sample)
    _write_header(ax, table, analysis)
    calibrated = all(trace.calibrated for trace in traces.values())
    scale = f"{MM_PER_MV:g} mm/mV" if calibrated else "* unit unknown, height not to scale"
    footer = (
        f"{MM_PER_S * table.speed:g} mm/s    {scale}    strips from {start:g} s, drawn with a "
        f"{HIGH_PASS_HZ * table.speed:g} Hz high-pass    ● beat in the median"
    )
    ax.text(_GRID_X[0], 5.5, footer, size=7.5)
    ax.text(_GRID_X[1], 5.5, "skecg: for research, not for diagnosis", size=7.5, ha="right")
    return figure


def _read_traces(recording: Recording, first: int, stop: int, rate: float) -> dict[str, _Trace]:
    """Return the page's leads without their wander, with the limb leads that I and II give."""
    channels = dict(list(ecg_channels(recording).items())[:_MOST_LEADS])
    traces = {}
    samples = recording.read(first, stop, [*channels.values()])
    for (name, at), x in zip(channels.items(), samples, strict=True):
        missing = ~np.isfinite(x)
        faults.bridge(x, rate, missing)
        x = filters.high_pass(x, rate, HIGH_PASS_HZ) if len(x) > rate else x
        x = np.where(missing, np.nan, x - np.median(x))
        if np.isfinite(millivolts := recording.millivolts[at]):
            traces[name] = _Trace(x * millivolts, MM_PER_MV, True)
        else:
            traces[name] = _Trace(x, _UNCALIBRATED_MM / (np.ptp(np.nan_to_num(x)) or 1), False)
    if "I" in traces and "II" in traces and traces["I"].calibrated == traces["II"].calibrated:
        for name, (one, two) in LIMB_WEIGHTS.items():
            derived = one * traces["I"].samples + two * traces["II"].samples
            traces.setdefault(name, traces["II"]._replace(samples=derived))
    return {name: traces[name] for name in (*STANDARD_LEADS, *traces) if name in traces}


def _blank_page(figure: Figure) -> Axes:
    figure.set_size_inches(_PAGE[0] / 25.4, _PAGE[1] / 25.4)
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, _PAGE[0]), ylim=(0, _PAGE[1]), aspect="equal")
    ax.set_axis_off()
    for step, color, width in ((1, _FINE, 0.3), (5, _BOLD, 0.5)):
        style: dict[str, Any] = {"colors": color, "linewidths": width, "zorder": 0, "snap": False}
        ax.vlines(np.arange(_GRID_X[0], _GRID_X[1] + 1, step), *_GRID_Y, **style)
        ax.hlines(np.arange(_GRID_Y[0], _GRID_Y[1] + 1, step), *_GRID_X, **style)
    return ax


def _draw(ax: Axes, x: Floats, y: Floats, name: str | None = None) -> None:
    ax.plot(x, y, color=COLORS["signal"], linewidth=0.6, solid_joinstyle="round", gid=name)


def _draw_strips(ax: Axes, traces: dict[str, _Trace], mm_per_sample: float) -> float:
    """Draw few leads whole, or many in columns over a rhythm strip. Return the last row's y."""
    names = list(traces)
    if len(names) <= len(_ROWS_Y):
        rows = [[name] for name in names]
    else:
        names += [""] * (-len(names) % 3)
        rows = [names[0::3], names[1::3], names[2::3], ["II" if "II" in traces else names[0]]]
    heights = (
        _ROWS_Y if len(rows) == len(_ROWS_Y) else np.linspace(190, 50, len(rows) + 2)[1:-1] // 5 * 5
    )
    for y, row in zip(heights, rows, strict=True):
        if traces[row[0]].calibrated:  # the pulse of 1 mV and 200 ms
            _draw(
                ax, np.array([16, 17, 17, 22, 22, 23]), y + MM_PER_MV * np.array([0, 0, 1, 1, 0, 0])
            )
        for column, name in enumerate(filter(None, row)):
            samples, mm_per_unit, calibrated = traces[name]
            x = np.arange(len(samples)) * mm_per_sample
            width = len(samples) * mm_per_sample / len(row)
            left = column * width
            own = (x >= left + 0.5 * (column > 0)) & (x < left + width)
            _draw(ax, _LEFT + x[own], y + samples[own] * mm_per_unit, name)
            _name_lead(ax, _LEFT + left + 1, y + 10, name, calibrated)
            if column:  # where one lead gives way to the next
                ax.vlines([_LEFT + left] * 2, [y - 5, y + 2], [y - 2, y + 5], COLORS["gap"], lw=1)
    return float(heights[-1])


def _name_lead(ax: Axes, x: float, y: float, name: str, calibrated: bool) -> None:
    ax.text(x, y, name + "*" * (not calibrated), size=9, weight="bold", parse_math=False)


def _mark_beats(
    ax: Axes,
    table: FiducialTable,
    analysis: Analysis,
    shown: tuple[int, int],
    mm_per_sample: float,
    y: float,
) -> None:
    """Underline each beat's own waves and the gaps, and put a dot under the median's beats."""
    places = {
        name: _LEFT + (at - shown[0]) * mm_per_sample for name, at in table.to_points().items()
    }
    right = _LEFT + (shown[1] - shown[0]) * mm_per_sample
    for wave, (first, *_, last) in WAVES.items():
        on, off = np.clip([places[first], places[last]], _LEFT, right)
        visible = off > on
        height = y - (11 if wave == "p" else 12)  # a P wave may lie on a T wave
        ax.hlines(np.full(visible.sum(), height), on[visible], off[visible], COLORS[wave], lw=2.5)
    for ends, cause in zip(table.gaps, table.gap_causes, strict=True):
        on, off = np.clip(_LEFT + (ends - shown[0]) * mm_per_sample, _LEFT, right)
        if off > on:
            ax.fill_between([on, off], y - 13, y - 10, color=COLORS["gap"], alpha=0.4, lw=0)
            ax.text((on + off) / 2, y - 14, f"gap: {cause}", size=7, ha="center", va="top")
    if analysis.beat is not None:
        x = places["r_peak"][analysis.beat.averaged]
        x = x[(x >= _LEFT) & (x <= right)]
        ax.plot(x, np.full(len(x), y - 14.5), "o", color=COLORS["signal"], markersize=2.5)


def _draw_median_beats(
    ax: Axes, beat: MedianBeat, traces: dict[str, _Trace], mm_per_sample: float
) -> None:
    """Draw the median beats side by side, each under the same global marks."""
    leads = [(name, x) for name, x in zip(beat.leads, beat.signal, strict=True) if name in traces]
    shown, width = shown_part(beat, MM_PER_S / mm_per_sample), _WIDTH / max(len(leads), 8)
    # A cycle too long for its cell loses its margins first.
    marks = [*beat.points.values()]
    middle, half = (np.nanmin(marks) + np.nanmax(marks)) / 2, (width - 1) / 2 / mm_per_sample
    samples = np.arange(
        max(shown.start, round(middle - half)), min(shown.stop, round(middle + half))
    )
    for i, (name, signal) in enumerate(leads):
        left, trace = _LEFT + i * width, traces[name]
        x = left + (samples - samples[0]) * mm_per_sample
        _draw(ax, x, _MEDIAN_Y + signal[samples] * trace.mm_per_unit, f"median {name}")
        _name_lead(ax, left, _MEDIAN_BAND[1] + 1, name, trace.calibrated)
        for wave, (first, *_, last) in WAVES.items():
            ends = (
                left
                + (np.array([beat.points[first], beat.points[last]]) - samples[0]) * mm_per_sample
            )
            if np.isfinite(ends).all():
                ax.fill_between(ends, *_MEDIAN_BAND, color=COLORS[wave], alpha=0.2, linewidth=0)
    ax.text(19.5, _MEDIAN_Y, "Median beat", size=8, rotation=90, ha="center", va="center")


def _write_header(ax: Axes, table: FiducialTable, analysis: Analysis) -> None:
    values, recording = measurements(analysis, table), signal_of(table)
    name = recording.name or "ECG"
    name = name if len(name) <= 28 else f"…{name[-27:]}"
    ax.text(_GRID_X[0], 198, name, size=12, weight="bold", parse_math=False)
    counts = f"{values['n_beats']} beats in {recording.duration:.0f} s, "
    counts += f"{values['n_averaged']} in the median"
    ax.text(_GRID_X[0], 192.5, counts, size=9)
    for i, wave in enumerate(WAVES):
        ax.text(
            _GRID_X[0] + (0, 6, 17)[i], 187, wave.upper(), size=9, weight="bold", color=COLORS[wave]
        )
    for column, entries in enumerate(_HEADER):
        for row, (label, key, unit) in enumerate(entries):
            x, y, value = 105 + 46 * column, 198 - 5.5 * row, values.get(key, np.nan)
            ax.text(x, y, label, size=9)
            text = f"{round(value)}" if np.isfinite(value) else "–"
            ax.text(x + 32, y, text, size=10, weight="bold", ha="right")
            ax.text(x + 32.7, y, unit if np.isfinite(value) else "", size=8)
    if analysis.problems:
        ax.text(
            _GRID_X[0],
            182,
            f"Not measured in full: {'; '.join(analysis.problems)}.",
            size=8,
            parse_math=False,
        )
