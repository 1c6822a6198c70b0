"""Draw the labelled beat of the manual's first page, from the simulator's known truth."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from skecg.arrays import Floats
from skecg.datasets import make_ecg
from skecg.plot import COLORS
from skecg.points import WAVES

FS = 1000  # so that a sample is a millisecond
WAVE_NAMES = {"p": "P wave", "qrs": "QRS", "t": "T wave"}
#: Where each column's name stands, in typographic points from the mark.
NAME_OFFSETS = {
    "p_on": (-20, 26), "p_peak": (0, 34), "p_off": (-16, -26),
    "qrs_on": (-14, 62), "q_peak": (-32, -34), "r_peak": (44, -4), "s_peak": (38, -18),
    "qrs_off": (26, 44), "t_on": (24, -22), "t_peak": (0, 28), "t_off": (26, 26),
}  # fmt: skip
#: Each interval's name, its two ends, and the height of its arrow in mV.
INTERVALS = [
    ("p", "p_on", "p_off", -0.65),
    ("qrs", "qrs_on", "qrs_off", -0.65),
    ("pr", "p_on", "qrs_on", -0.85),
    ("qt", "qrs_on", "t_off", -0.85),
]
WAVE_NAMES_MV, RR_MV = 1.52, 1.28


def name_the_points(ax: Axes, signal: Floats, beat: dict[str, int]) -> None:
    """Shade the three waves, and write each column's name beside its mark."""
    for wave, columns in WAVES.items():
        colour, onset, offset = COLORS[wave], beat[columns[0]], beat[columns[-1]]
        ax.axvspan(onset, offset, color=colour, alpha=0.13, linewidth=0)
        style = {"color": colour, "ha": "center", "va": "center"}
        ax.text((onset + offset) / 2, WAVE_NAMES_MV, WAVE_NAMES[wave], weight="bold", **style)
        for column in columns:
            mark = beat[column], signal[beat[column]]
            ax.plot(*mark, "o", color=colour, markersize=5)
            ax.annotate(
                column,
                mark,
                NAME_OFFSETS[column],
                textcoords="offset points",
                family="monospace",
                arrowprops={"arrowstyle": "-", "color": colour, "linewidth": 0.7},
                **style,
            )


def draw_interval(ax: Axes, name: str, start: int, stop: int, height: float) -> None:
    """Draw a double arrow with the interval's name above it."""
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0}
    ax.annotate("", (start, height), (stop, height), arrowprops=arrow)
    ax.text((start + stop) / 2, height + 0.04, name, ha="center", family="monospace")


def main() -> None:
    """Draw the second of two beats, so that its RR interval is in view."""
    recording, truth = make_ecg(5, FS, heart_rate=80, heart_rate_std=0, random_state=0)
    columns = [column for wave in WAVES.values() for column in wave]
    previous_r = int(truth["r_peak"].iloc[0])
    beat = {column: int(truth[column].iloc[1]) for column in columns}
    signal = recording.signal[: beat["t_off"] + 110]

    figure, ax = plt.subplots(figsize=(10, 4.4), layout="constrained")
    ax.plot(np.arange(len(signal)), signal, color=COLORS["signal"], linewidth=1.4)
    name_the_points(ax, signal, beat)
    for name, start, stop, height in INTERVALS:
        draw_interval(ax, name, beat[start], beat[stop], height)
    draw_interval(ax, "rr", previous_r, beat["r_peak"], RR_MV)
    ax.text(
        previous_r + 220, 0.5, "the previous beat", color=COLORS["gap"], ha="center", style="italic"
    )
    ax.set(xlim=(previous_r - 60, len(signal)), ylim=(-0.95, 1.65))
    ax.set(xlabel="Time (ms)", ylabel="Voltage (mV)")
    ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(Path(__file__).parent.parent / "docs/images/beat.png", dpi=120)


if __name__ == "__main__":
    main()
