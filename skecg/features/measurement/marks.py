"""Place the global boundaries of the waves on a median beat."""

from __future__ import annotations

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats32, Mask
from skecg.engine import storage
from skecg.engine.storage import Parameters
from skecg.features.measurement import network
from skecg.features.measurement.conduction import is_conducted
from skecg.features.measurement.spatial import CENTRE, FRAME, N_FRAMES, N_SAMPLES, spatial_curves
from skecg.features.measurement.template import Template
from skecg.points import BOUNDARIES, Points
from skecg.preprocessing import WORKING_FS

SHIPPED = Path(__file__).with_name("parameters.npz")
#: The frames whose last score is averaged into the log odds of a P wave: the 240 ms before the QRS.
P_FRAMES = slice((CENTRE - 60) // FRAME, CENTRE // FRAME)
#: Each frame's time in ms from the middle of the QRS.
TIMES_MS = (np.arange(N_FRAMES, dtype=np.float32) * FRAME - CENTRE) * np.float32(1000 / WORKING_FS)

#: A boundary is not reported if the network's standard deviation for it is larger, in ms.
#: Each limit refuses about one in a hundred of RDB's patients, scored out of fold.
_WIDEST_SPREAD_MS = {"p_on": 17, "p_off": 22, "qrs_on": 20, "qrs_off": 15, "t_on": 80, "t_off": 33}


class Estimate(NamedTuple):
    """What the network says of some beats. The last axis runs over ``points.BOUNDARIES``."""

    times_ms: Floats32  # from the middle of the QRS
    spreads_ms: Floats32  # the standard deviation of each time
    p_log_odds: Floats32


@cache
def shipped_parameters() -> Parameters:
    """Return the weights that ``scripts/train_median_beat.py`` learned. Do not change them."""
    return storage.read_model(SHIPPED).parameters


def network_input(template: Template) -> tuple[Floats32, Mask]:
    """Return the independent leads at 250 Hz, level beyond their ends, and where they are known."""
    names = [
        name for name, usable in zip(template.channels, template.usable, strict=True) if usable
    ]
    # The other limb leads follow from I and II, and would only change the leads' weights.
    spare = ("III", "aVR", "aVL", "aVF") if {"I", "II"} <= set(names) else ()
    beat = template.signal[template.usable][[name not in spare for name in names]]
    samples = np.arange(beat.shape[1])
    finite = np.isfinite(beat)
    beat = np.array(
        [np.interp(samples, samples[ok], x[ok]) for x, ok in zip(beat, finite, strict=True)]
    )
    beat /= np.abs(beat).max()

    step = template.rate / WORKING_FS
    wanted = template.centre + (np.arange(N_SAMPLES) - CENTRE) * step
    if step > 1:  # the mean over each new sample's own time, so that noise does not alias
        edges = np.append(wanted - step / 2, wanted[-1] + step / 2)
        sums = [np.interp(edges, samples + 0.5, x) for x in np.cumsum(beat, axis=1)]
        resampled = np.diff(sums, axis=1) / step
        resampled[:, [0, -1]] = resampled[:, [1, -2]]
    else:
        from scipy.interpolate import CubicSpline

        resampled = CubicSpline(samples, beat, axis=1)(np.clip(wanted, 0, samples[-1]))
    known = np.interp(wanted, samples, finite.mean(axis=0)) > 0.5
    return resampled.astype(np.float32), known


def posteriors(scores: Floats32) -> Floats32:
    """Return each boundary's probability in each frame, of shape (n_beats, 6, n_frames)."""
    p = scores[:, :, :-1].transpose(0, 2, 1).copy()
    p -= p.max(axis=2, keepdims=True)
    np.exp(np.maximum(p, -30, out=p), out=p)
    return p / p.sum(axis=2, keepdims=True)


def estimate(parameters: Parameters, curves: Floats32) -> Estimate:
    """Return the mean and the spread of each boundary, given (n_beats, n_frames, n_curves).

    The first axis of each parameter runs over networks, whose scores are averaged.
    """
    members = (
        dict(zip(parameters, own, strict=True)) for own in zip(*parameters.values(), strict=True)
    )
    scores = np.mean([network.forward(member, curves)[0] for member in members], axis=0)
    p = posteriors(scores)
    times = p @ TIMES_MS
    spreads = np.sqrt((p * np.square(TIMES_MS - times[:, :, None])).sum(axis=2))
    return Estimate(times, spreads, scores[:, P_FRAMES, -1].mean(axis=1))


def mark_template(template: Template, points: Points, parameters: Parameters) -> dict[str, float]:
    """Return the six boundaries as positions in the template, with NaN for a doubtful wave.

    ``points`` are those of the recording's own beats. They tell whether P waves are conducted.
    """
    curves = spatial_curves(*network_input(template))
    times, spreads, p_log_odds = (values[0] for values in estimate(parameters, curves[None]))
    per_ms = template.rate / 1000
    marks = {
        point: template.centre + float(time) * per_ms
        if spread < _WIDEST_SPREAD_MS[point]
        else np.nan
        for point, time, spread in zip(BOUNDARIES, times, spreads, strict=True)
    }
    p_on, p_off = marks["p_on"], marks["p_off"]
    if not (
        p_on < p_off
        and p_on < marks["qrs_on"]
        and is_conducted(template, points, p_on, p_off, float(p_log_odds))
    ):
        marks["p_on"] = marks["p_off"] = np.nan
    marks["p_off"] = float(np.minimum(marks["p_off"], marks["qrs_on"]))
    marks["t_on"] = max(marks["t_on"], marks["qrs_off"])  # the first is kept if either is NaN
    return marks
