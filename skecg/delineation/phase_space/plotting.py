"""The phase portrait with its marked points, as in the paper's figure 2."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

from numpy.typing import NDArray

from skecg.arrays import Signal
from skecg.plot import COLORS, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLES = {
    "p_peak": ("o", "p"),
    "q_peak": ("D", "extra"),
    "r_peak": ("s", "qrs"),
    "s_peak": ("^", "fit"),
    "t_peak": ("X", "t"),
}


def plot_portrait(
    u: Signal, v: Signal, peaks: Mapping[str, NDArray], delay_ms: float, title: str, ax: Axes | None
) -> Axes:
    """Draw a trajectory, and mark on it the peaks, given as indices of its points."""
    ax = get_axes(ax, (5, 5))
    ax.plot(u, v, color=COLORS["signal"], linewidth=0.5, alpha=0.6)
    for name, (marker, colour) in _STYLES.items():
        at = peaks[name]
        ax.plot(u[at], v[at], marker, ms=5, color=COLORS[colour], label=name[0].upper())
    ax.set(xlabel="y(t) (signal units)", ylabel=f"y(t + {delay_ms:g} ms) (signal units)")
    ax.set_aspect("equal", adjustable="datalim")
    ax.set_title(title, loc="left")
    ax.legend(frameon=False)
    return ax
