"""Learn the search windows and the threshold from annotated beats."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.phase_space.model import Portrait
from skecg.engine.beats import SAME_BEAT, distance_to_nearest
from skecg.engine.examples import Example
from skecg.metrics.matching import pair_nearest
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.threshold import local_rr, qt_stretch, select_beats

MS = 1000 / WORKING_FS
THRESHOLDS = np.linspace(0.1, 0.7, 13)
# For a wave that the annotations never mark: the nearest, usual and farthest time from R in ms.
_UNMARKED = {"p": (70.0, 150.0, 350.0), "t": (130.0, 270.0, 500.0), "qs": (20.0, 50.0, 100.0)}


def learn_threshold(examples: Sequence[Example], portraits: Sequence[Portrait]) -> float:
    """Return the middle one of the thresholds that miss and invent about the fewest beats."""
    errors = np.zeros(len(THRESHOLDS))
    for example, portrait in zip(examples, portraits, strict=True):
        marked = example.points["r_peak"][np.isfinite(example.points["r_peak"])]
        loops, sizes = portrait.candidates()
        # A loop where nobody looked may well be a beat.
        false = (example.allowed_states()[loops] > 0) & (
            distance_to_nearest(loops.astype(float), marked) > SAME_BEAT
        )
        for i, threshold in enumerate(THRESHOLDS):
            kept = select_beats(loops, sizes, threshold)
            missed = distance_to_nearest(marked, loops[kept].astype(float)) > SAME_BEAT
            errors[i] += missed.sum() + (kept & false).sum()
    slack = 0.001 * sum(len(example.points["r_peak"]) for example in examples)
    return float(np.median(THRESHOLDS[errors <= errors.min() + slack]))


def learn_windows(
    examples: Sequence[Example], portraits: Sequence[Portrait], threshold: float
) -> dict[str, Signal]:
    """Return the nearest, usual and farthest ms from R of P, of T, and of the QRS's ends."""
    times: dict[str, list[Signal]] = {name: [np.empty(0)] for name in _UNMARKED}
    for example, portrait in zip(examples, portraits, strict=True):
        points, found = example.points, portrait.r_peaks(threshold)
        # The windows hang on the R points that will be found, which may not be the marked ones.
        partner = pair_nearest(points["r_peak"], found.astype(float), SAME_BEAT)
        r = np.append(found, np.nan)[partner]
        stretch = np.append(qt_stretch(local_rr(found)), np.nan)[partner]
        times["p"].append(r - points["p_peak"])
        times["t"].append((points["t_peak"] - r) / stretch)
        for name in ("qrs_on", "q_peak", "s_peak", "qrs_off"):
            times["qs"].append(np.abs(points[name] - r))
    windows = {}
    for name, parts in times.items():
        values = np.concatenate(parts) * MS
        values = values[(values > 0) & (values < 1000)]
        if not len(values):
            windows[name] = np.array(_UNMARKED[name])
            continue
        low, usual, high = np.quantile(values, [0.005, 0.5, 0.95 if name == "qs" else 0.995])
        # The margins let a few beats of one patient serve for others.
        windows[name] = np.array([min(0.9 * low, 0.6 * usual), usual, max(1.1 * high, 1.5 * usual)])
    return windows
