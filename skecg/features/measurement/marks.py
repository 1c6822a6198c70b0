"""Place the global boundaries of the waves on a median beat."""

from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats32
from skecg.engine import storage
from skecg.engine.storage import Parameters
from skecg.features.measurement import spatial
from skecg.features.measurement.conduction import is_conducted
from skecg.features.measurement.spatial import CENTRE, FRAME, N_FRAMES, N_SAMPLES
from skecg.features.measurement.template import Template
from skecg.points import BOUNDARIES, Points
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.unet import ONE, unet_layers

SHIPPED = Path(__file__).with_name("parameters.npz")
#: A U-Net with frames of 8, 16, ... 256 ms.
LAYERS = unet_layers(spatial.N_CURVES, 1, (32,) * 6)
#: Each frame has a score for each boundary, and then one that says whether there is a P wave.
P_SCORE = len(BOUNDARIES)
#: The frames whose P_SCORE is averaged into the log odds of a P wave: the 240 ms before the QRS.
P_FRAMES = slice((CENTRE - 60) // FRAME, CENTRE // FRAME)
#: Each frame's time in ms from the middle of the QRS.
TIMES_MS = (np.arange(N_FRAMES, dtype=np.float32) * FRAME - CENTRE) * np.float32(1000 / WORKING_FS)

#: A boundary is not reported if the network's standard deviation for it is larger, in ms.
#: Each limit refuses up to about one in a hundred of RDB's patients, scored out of fold.
_WIDEST_SPREAD_MS = {"p_on": 17, "p_off": 22, "qrs_on": 25, "qrs_off": 18, "t_on": 80, "t_off": 34}


class Estimate(NamedTuple):
    """What the networks say of a beat. The arrays run over ``points.BOUNDARIES``."""

    times_ms: Floats32  # from the middle of the QRS
    spreads_ms: Floats32  # the standard deviation of each time
    p_log_odds: float


def networks_of(parameters: Parameters) -> list[Network]:
    """Return the networks whose weights lie along the first axis of each parameter."""
    members = zip(*parameters.values(), strict=True)
    return [Network(LAYERS, dict(zip(parameters, own, strict=True))) for own in members]


@cache
def shipped_networks() -> list[Network]:
    """Return the networks that ``scripts/train_median_beat.py`` trained."""
    return networks_of(storage.read_model(SHIPPED).parameters)


def network_input(template: Template) -> spatial.Beat:
    """Return the independent leads at 250 Hz, level beyond their ends."""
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
    place_of = {name: place for place, name in enumerate(spatial.OWN_CURVES)}
    places = [place_of.get(name, spatial.UNNAMED) for name in names if name not in spare]
    return spatial.Beat(resampled.astype(np.float32), known, np.array(places))


def posteriors(scores: Floats32) -> Floats32:
    """Return each boundary's probability in each frame, of shape (n_beats, 6, n_frames)."""
    p = scores[:, :, :P_SCORE].transpose(0, 2, 1).copy()
    p -= p.max(axis=2, keepdims=True)
    np.exp(np.maximum(p, -30, out=p), out=p)
    return p / p.sum(axis=2, keepdims=True)


def estimate(networks: Sequence[Network], beat: spatial.Beat) -> Estimate:
    """Return the mean and the spread of each boundary, from the mean of the networks' scores."""
    curves = np.rint(ONE * spatial.spatial_curves(beat)).astype(np.int16)
    each = np.array([network.run(curves) for network in networks], np.float32)
    scores: Floats32 = each.mean(axis=0) / np.float32(ONE)
    [p] = posteriors(scores[None])
    times = p @ TIMES_MS
    spreads = np.sqrt((p * np.square(TIMES_MS - times[:, None])).sum(axis=1))
    return Estimate(times, spreads, float(scores[P_FRAMES, P_SCORE].mean()))


def mark_template(
    template: Template, points: Points, networks: Sequence[Network]
) -> dict[str, float]:
    """Return the six boundaries as positions in the template, with NaN for a doubtful wave.

    ``points`` are those of the recording's own beats. They tell whether P waves are conducted.
    """
    times, spreads, p_log_odds = estimate(networks, network_input(template))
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
        and is_conducted(template, points, p_on, p_off, p_log_odds)
    ):
        marks["p_on"] = marks["p_off"] = np.nan
    marks["p_off"] = float(np.minimum(marks["p_off"], marks["qrs_on"]))
    marks["t_on"] = max(marks["t_on"], marks["qrs_off"])  # the first is kept if either is NaN
    return marks
