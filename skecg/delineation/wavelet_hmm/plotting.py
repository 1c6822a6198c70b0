"""Each level's segmentation under the trace, as in the paper's figure 3."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from skecg.fiducials import WAVES, FiducialTable
from skecg.plot import COLORS, get_axes
from skecg.preprocessing import WORKING_FS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_levels(
    fused: FiducialTable,
    levels: Mapping[int, FiducialTable],
    start: float | None,
    duration: float,
    ax: Axes | None,
) -> Axes:
    """Draw the fused table as usual, and a row of bars for each level below it."""
    ax = fused.plot(start=start, duration=duration, ax=get_axes(ax, (11, 4.5)))
    (left, right), (bottom, top) = ax.get_xlim(), ax.get_ylim()
    row = 0.09 * (top - bottom)
    ticks = [tick for tick in ax.get_yticks() if bottom <= tick <= top]
    labels = [f"{tick:.4g}" for tick in ticks]
    for i, (level, table) in enumerate(levels.items(), start=1):
        points, y = table.to_points(), bottom - i * row
        ticks.append(y)
        labels.append(f"level {level}, {2**level * 1000 / WORKING_FS:g} ms")
        for wave, names in WAVES.items():
            on, off = points[names[0]] / table.fs, points[names[-1]] / table.fs
            shown = (off >= left) & (on <= right)
            spans = np.column_stack([on, off - on])[shown].tolist()
            ax.broken_barh(spans, (y - 0.3 * row, 0.6 * row), facecolor=COLORS[wave])
    ax.set_yticks(ticks, labels)
    ax.set_ylim(bottom - (len(levels) + 0.7) * row, top)
    return ax
