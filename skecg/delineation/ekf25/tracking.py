"""Run the filter over a lead, and read the fiducial points off its states."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Indices, Signal
from skecg.delineation.ekf25 import model
from skecg.delineation.ekf25.kernels import run_filter
from skecg.delineation.ekf25.phase import OFFSETS, Group, group_beats, remove_baseline, wrap_beats
from skecg.delineation.ekf25.template import FEW, Template, make_template
from skecg.fiducials import BOUNDARIES, Points
from skecg.preprocessing import Lead, detect_qrs
from skecg.preprocessing.qrs import dominant_deflection

#: For each number of states, the wave state that each Gaussian drives.
WAVE_OF = {25: np.array([1, 1, 2, 2, 2, 3, 3]), 17: np.ones(5, dtype=np.int64)}
_SMALLEST_Q = 0.02
_SAME_DEFLECTION = 2


class Settings(NamedTuple):
    """The hyperparameters that the filter depends on."""

    n_states: int
    omega: str
    observation_noise: float | None
    phase_noise: float
    process_noise: float | None
    parameter_noise: float


class Track(NamedTuple):
    """What the filter found in a lead."""

    signal: Signal  # with its isoelectric level at zero
    components: Signal  # of shape (3, n_times): P, QRS and T
    r: Indices  # each beat's dominant deflection
    gaussians: Signal  # of shape (3, n_gaussians, n_beats), in samples from r
    present: NDArray[np.bool_]  # of shape (3, n_beats)
    polarity: Signal  # of shape (2, n_beats): of the peaks of P and T


def track(lead: Lead, settings: Settings) -> Track:
    """Find the beats, and filter each group of like beats from its own mean beat."""
    r = detect_qrs(lead)
    if lead.r_peaks is not None:
        r = np.sort(dominant_deflection(lead.signal, r))
    count = len(WAVE_OF[settings.n_states])
    groups = group_beats(lead.signal, r, settings.omega) if len(r) else []
    x = remove_baseline(lead.signal, groups) if groups else lead.signal
    gaussians, present = np.ones((3, count, len(r))), np.ones((3, len(r)), dtype=bool)
    found = Track(x, np.zeros((3, len(x))), r, gaussians, present, np.ones((2, len(r))))
    if not groups:
        return found
    templates = [make_template(wrap_beats(x, lead, g), g, (count - 3) // 2) for g in groups]
    for group, template in zip(groups, templates, strict=True):
        found.present[:, group.beats] = template.present
        found.polarity[:, group.beats] = template.polarity[:, None]
    _follow_neighbours(found.present[0], groups)
    cuts = _cuts(groups, templates, r, len(x))
    observed = np.where(lead.hidden, np.nan, x)
    mean_rr = np.mean(np.concatenate([group.rr[0] for group in groups]))
    for group, template in zip(groups, templates, strict=True):
        _filter_group(observed, group, template, cuts, mean_rr, settings, found)
    return found


def _follow_neighbours(has_p: NDArray[np.bool_], groups: list[Group]) -> None:
    """Deny an odd beat its P wave where the usual ones have none: alone, an f wave passes."""
    usual = np.zeros(len(has_p), dtype=bool)
    for group in groups:
        usual[group.beats] = len(group.beats) >= FEW
    if usual.any():
        odd = np.flatnonzero(~usual)
        has_p[odd] &= np.interp(odd, np.flatnonzero(usual), has_p[usual]) > 0


def _cuts(groups: list[Group], templates: list[Template], r: Indices, n_times: int) -> Indices:
    """Part neighbouring beats halfway from the end of one's T to the start of the other's P."""
    spans = np.empty((2, len(r)))
    for group, template in zip(groups, templates, strict=True):
        start, stop = model.extent(template.gaussians, 2.5)
        start = np.where(template.present[0], start, -25)
        spans[:, group.beats] = group.r + np.array([start / group.pace[0], stop / group.pace[1]])
    rr = np.diff(r)
    cuts = np.clip((spans[1, :-1] + spans[0, 1:]) / 2, r[:-1] + 0.4 * rr, r[1:] - 0.15 * rr)
    return np.concatenate([[0], np.rint(cuts), [n_times]]).astype(np.int64)


def _filter_group(
    observed: Signal,
    group: Group,
    template: Template,
    cuts: Indices,
    mean_rr: float,
    settings: Settings,
    found: Track,
) -> None:
    """Filter one group, and write its beats' share of ``found``."""
    starts, stops = cuts[group.beats], cuts[group.beats + 1]
    edges = np.concatenate([[0], np.cumsum(stops - starts)])
    beat = np.repeat(np.arange(len(starts)), stops - starts)
    samples = np.arange(edges[-1]) + (starts - edges[:-1])[beat]
    times = samples - group.r[beat]
    first, last = model.extent(template.gaussians, 4.5)
    cycle = max(last - first, group.typical_rr.mean())
    # In a pause the phase waits, or it would come round to the waves again.
    offsets = np.clip(times * group.pace[(times > 0) * 1, beat], last - cycle, first + cycle)
    radians = 2 * np.pi / cycle
    phase = radians * offsets
    steps = np.diff(phase, prepend=0)
    if settings.omega == "constant":
        steps = np.where(steps == 0, 0, radians * group.typical_rr.mean() / mean_rr)

    wave_of = WAVE_OF[settings.n_states]
    region = np.searchsorted(model.extent(model.split_waves(template.gaussians)[1], 3), offsets)
    misfit = np.interp(offsets, OFFSETS, template.misfit)
    initial = template.gaussians * [[1], [radians], [radians]]
    walk, white = settings.process_noise, settings.observation_noise
    states, parameters, _ = run_filter(
        observed[samples] - misfit,
        phase,
        steps,
        np.minimum(region + 1, wave_of[-1]),
        template.process_noise[region] if walk is None else np.full(len(region), float(walk)),
        edges,
        initial.ravel(),
        settings.parameter_noise * _parameter_covariance(initial),
        wave_of,
        float(settings.phase_noise),
        float(template.observation_noise if white is None else white),
    )
    if len(states) == 4:
        found.components[:, samples] = states[1:]
    else:
        misfit += states[1]
    found.components[region, samples] += misfit

    # A centre lies where the filter's phase passes it, which is not quite where the observed does.
    alpha, b, theta = parameters.T.reshape(3, len(wave_of), -1)
    pace = np.where(theta > 0, group.pace[1], group.pace[0]) * radians
    if len(samples):
        at = np.clip(np.rint(theta / pace) + group.r, starts, stops - 1) - starts + edges[:-1]
        ahead = (states[0] - phase).take(at.astype(np.int64), mode="clip")
        theta = theta - ((ahead + np.pi) % (2 * np.pi) - np.pi)
    shift = group.r - found.r[group.beats]
    found.gaussians[:, :, group.beats] = alpha, b / pace, theta / pace + shift


def _parameter_covariance(gaussians: Signal) -> Signal:
    """Return how the parameters vary between beats: a wave mostly grows or moves as a whole."""
    waves = model.split_waves(gaussians)
    sizes = [wave.shape[1] for wave in waves]
    heights = np.repeat([np.abs(wave[0]).max() + 1e-3 for wave in waves], sizes)
    units = np.concatenate([np.copysign(heights, gaussians[0]), 0.5 * gaussians[1], gaussians[1]])
    family = np.repeat(np.arange(9), sizes * 3)
    correlation = 0.9 * (family[:, None] == family) + 0.1 * np.eye(len(family))
    return correlation * np.outer(units, units)


def read_points(found: Track, beta: Signal, gamma: Signal, width: Signal) -> Points:
    """Apply the peak rule, the bounds and the blend to every beat."""
    x, r = found.signal, found.r
    ends = r + model.boundaries(found.gaussians, beta, gamma, width)
    ends[5, :-1] = np.minimum(ends[5, :-1], ends[2, 1:])
    points = dict(zip(BOUNDARIES, ends, strict=True))
    denoised = found.components.sum(axis=0)
    p, qrs, t = model.split_waves(found.gaussians)
    earliest, latest = np.append(0, ends[3, :-1]), np.append(ends[2, 1:], len(x))

    def peak(wave: Signal, signs: Signal, low: Signal, high: Signal) -> Signal:
        start, stop = model.extent(wave, 2.5)
        start, stop = np.maximum(r + start, low), np.minimum(r + stop, high)
        centres = np.ascontiguousarray(r + wave[2])
        return model.choose_peaks(x, denoised, start, np.maximum(start, stop), centres, signs)

    points["p_peak"] = np.where(
        found.present[0], peak(p, found.polarity[0], earliest, ends[2]), np.nan
    )
    points["t_peak"] = np.where(
        found.present[2], peak(t, found.polarity[1], ends[3], latest), np.nan
    )
    second = peak(t, -found.polarity[1], ends[3], latest)
    biphasic = (t[0, 0] * t[0, -1] < 0) & (second != points["t_peak"])
    points["t_peak_2"] = np.where(biphasic, second, np.nan)

    # The detector has settled which deflection is the dominant one.
    up = np.where(x[r] >= 0, 1.0, -1.0)
    top = peak(qrs, up, ends[2], ends[3])
    top = points["r_peak"] = np.where(np.abs(top - r) <= _SAME_DEFLECTION, top, r)
    for name, start, stop in (("q_peak", ends[2], top), ("s_peak", top, ends[3])):
        points[name] = _opposite_peak(found.components[1], up, start, stop)
    return points


def _opposite_peak(qrs: Signal, up: Signal, starts: NDArray, stops: NDArray) -> Signal:
    """Return where each stretch of the QRS turns on the other side of the baseline, if it does."""
    at = np.ceil(starts)[:, None] + np.arange(40)
    at = np.clip(np.minimum(at, np.floor(stops)[:, None]), 0, len(qrs) - 1).astype(np.int64)
    depth = -up[:, None] * qrs[at]
    deepest = at[np.arange(len(at)), depth.argmax(axis=1)]
    turns = (deepest > at[:, 0]) & (deepest < at[:, -1])
    return np.where(turns & (depth.max(axis=1) > _SMALLEST_Q), deepest, np.nan)
