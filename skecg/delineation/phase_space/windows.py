"""Our addition: learn the search windows and the threshold from annotated beats."""

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.phase_space.model import Portrait, Window
from skecg.engine.beats import SAME_BEAT, distance_to_nearest
from skecg.engine.examples import Example
from skecg.metrics.matching import pair_nearest
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.threshold import local_rr, qt_stretch, select_beats

SAMPLE_MS = 1000 / WORKING_FS
THRESHOLDS = np.linspace(0.1, 0.7, 13)  # chosen to reach from a P wave's size to a small QRS's
_SLACK = 0.001  # of the beats; chosen, as fewer errors do not tell two thresholds apart
# In ms, for a wave that the annotations never mark; chosen to be wider than any normal beat's.
_UNMARKED = {
    "p": Window(nearest=70.0, usual=150.0, farthest=350.0),
    "t": Window(nearest=130.0, usual=270.0, farthest=500.0),
    "qs": Window(nearest=20.0, usual=50.0, farthest=100.0),
}
_LONGEST_MS = 1000  # chosen: a mark farther from R belongs to another beat
# The share of the marks that a window may leave out at either end; chosen. A QRS's ends lie
# beyond its Q and S, so more of those may go.
_LEFT_OUT = {"p": 0.005, "t": 0.005, "qs": 0.05}
# Chosen, so that a few beats of one patient serve for others.
_MARGIN = 0.1  # beyond the marks, as a share of their time from R
_NEAREST_AT_MOST, _FARTHEST_AT_LEAST = 0.6, 1.5  # of the usual time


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
    slack = _SLACK * sum(len(example.points["r_peak"]) for example in examples)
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
        values = np.concatenate(parts) * SAMPLE_MS
        values = values[(values > 0) & (values < _LONGEST_MS)]
        if not len(values):
            windows[name] = np.array(_UNMARKED[name])
            continue
        low, usual, high = np.quantile(values, [_LEFT_OUT[name], 0.5, 1 - _LEFT_OUT[name]])
        nearest = min((1 - _MARGIN) * low, _NEAREST_AT_MOST * usual)
        farthest = max((1 + _MARGIN) * high, _FARTHEST_AT_LEAST * usual)
        windows[name] = np.array(Window(nearest, usual, farthest))
    return windows
