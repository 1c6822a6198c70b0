"""Run the filter over a lead: the first block of the paper's figure 1."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Indices, Mask, Signal
from skecg.delineation.ekf25.baseline import remove_baseline
from skecg.delineation.ekf25.kernels import FIRST_WAVE, Filtered, Noise, Samples, run_filter
from skecg.delineation.ekf25.model import MS, QRS_GAUSSIANS, Gaussians, Span
from skecg.delineation.ekf25.phase import Group, Intervals, group_beats, wrap_beats
from skecg.delineation.ekf25.template import FEW, Template, make_template
from skecg.delineation.ekf25.variation import attach_misfit, parameter_covariance
from skecg.preprocessing import Lead, detect_qrs
from skecg.preprocessing.qrs import dominant_deflection

#: For each number of states, the wave state that each Gaussian drives; the paper's sections 2, 3.
WAVE_OF = {25: np.array([1, 1, 2, 2, 2, 3, 3]), 17: np.ones(5, dtype=np.int64)}
VISIBLE_WIDTH = 2.5  # spreads; chosen, as a Gaussian has fallen to 4% of its height there
_CYCLE_WIDTH = 4.5  # spreads; chosen, so that no Gaussian reaches round the cycle
_LEAD_IN_WITHOUT_P = 100 * MS  # chosen to hold the start of a wide QRS
_EARLIEST_CUT, _LATEST_CUT = 0.4, 0.85  # shares of RR; chosen to keep each QRS in its own beat


class Settings(NamedTuple):
    """The hyperparameters that the filter depends on."""

    n_states: int
    omega: str
    observation_noise: float | None
    phase_noise: float
    process_noise: float | None
    parameter_noise: float


class Track(NamedTuple):
    """What the filter found in a lead. From ``r`` on, the last axis counts beats."""

    signal: Signal  # with its isoelectric level at zero
    components: Signal  # of shape (3, n_times): P, QRS and T
    r: Indices  # the dominant deflection
    gaussians: Gaussians  # in samples from r
    has_p: Mask
    has_t: Mask
    p_sign: Signal
    t_sign: Signal


def track(lead: Lead, settings: Settings) -> Track:
    """Find the beats, and filter each group of like beats from its own mean beat."""
    r = detect_qrs(lead)
    if lead.r_peaks is not None:
        r = np.sort(dominant_deflection(lead.signal, r))
    count = len(WAVE_OF[settings.n_states])
    groups = group_beats(lead.signal, r, settings.omega) if len(r) else []
    x = remove_baseline(lead.signal, groups) if groups else lead.signal
    found = Track(
        signal=x,
        components=np.zeros((3, len(x))),
        r=r,
        gaussians=Gaussians(*np.ones((3, count, len(r)))),
        has_p=np.ones(len(r), dtype=bool),
        has_t=np.ones(len(r), dtype=bool),
        p_sign=np.ones(len(r)),
        t_sign=np.ones(len(r)),
    )
    if not groups:
        return found
    per_wave = (count - QRS_GAUSSIANS) // 2
    templates = [make_template(wrap_beats(x, lead, g), g, per_wave) for g in groups]
    for group, template in zip(groups, templates, strict=True):
        found.has_p[group.beats], found.has_t[group.beats] = template.has_p, template.has_t
        found.p_sign[group.beats], found.t_sign[group.beats] = template.p_sign, template.t_sign
    _follow_neighbours(found.has_p, groups)
    cuts = _cuts(groups, templates, r, len(x))
    observed = np.where(lead.hidden, np.nan, x)
    mean_rr = float(np.mean(np.concatenate([group.rr.before for group in groups])))
    for group, template in zip(groups, templates, strict=True):
        own = Span(cuts[group.beats], cuts[group.beats + 1])
        _filter_group(observed, group, template, own, mean_rr, settings, found)
    return found


def _follow_neighbours(has_p: Mask, groups: list[Group]) -> None:
    """Deny an odd beat its P wave where the usual ones have none: alone, an f wave passes."""
    usual = np.zeros(len(has_p), dtype=bool)
    for group in groups:
        usual[group.beats] = len(group.beats) >= FEW
    if usual.any():
        odd = np.flatnonzero(~usual)
        has_p[odd] &= np.interp(odd, np.flatnonzero(usual), has_p[usual]) > 0


def _cuts(groups: list[Group], templates: list[Template], r: Indices, n_times: int) -> Indices:
    """Part neighbouring beats halfway from the end of one's T to the start of the other's P."""
    starts, stops = np.empty((2, len(r)))
    for group, template in zip(groups, templates, strict=True):
        beat = template.gaussians.span(VISIBLE_WIDTH)
        start = np.where(template.has_p, beat.start, -_LEAD_IN_WITHOUT_P)
        starts[group.beats] = group.r + start / group.pace.before
        stops[group.beats] = group.r + beat.stop / group.pace.after
    rr = np.diff(r)
    cuts = np.clip(
        (stops[:-1] + starts[1:]) / 2, r[:-1] + _EARLIEST_CUT * rr, r[:-1] + _LATEST_CUT * rr
    )
    return np.concatenate([[0], np.rint(cuts), [n_times]]).astype(np.int64)


def _filter_group(
    observed: Signal,
    group: Group,
    template: Template,
    own: Span,
    mean_rr: float,
    settings: Settings,
    found: Track,
) -> None:
    """Filter one group, whose beats ``own`` those samples, and write its share of ``found``."""
    edges = np.concatenate([[0], np.cumsum(own.stop - own.start)])
    beat = np.repeat(np.arange(len(group.r)), own.stop - own.start)
    at = np.arange(edges[-1]) + (own.start - edges[:-1])[beat]
    times = at - group.r[beat]
    pace = Intervals(group.pace.before[beat], group.pace.after[beat]).at(times)
    first, last = template.gaussians.span(_CYCLE_WIDTH)
    typical_rr = sum(group.typical_rr) / 2
    cycle = max(last - first, typical_rr)
    radians = 2 * np.pi / cycle
    # In a pause the phase waits, or it would come round to the waves again.
    offsets = np.clip(times * pace, last - cycle, first + cycle)
    phase = radians * offsets
    steps = np.diff(phase, prepend=0)
    if settings.omega == "constant":
        steps = np.where(steps == 0, 0, radians * typical_rr / mean_rr)

    wave_of, mean = WAVE_OF[settings.n_states], template.gaussians
    wave = np.searchsorted(mean.waves().qrs.span(), offsets)  # before, in or after the QRS
    active = np.minimum(FIRST_WAVE + wave, wave_of[-1])
    samples = Samples(observed[at], phase, steps, active, edges)
    initial = Gaussians(mean.amplitude, mean.spread * radians, mean.centre * radians)
    misfit = attach_misfit(template.misfit, mean, radians)
    noise = _noise(template, initial, wave, settings)
    filtered = run_filter(samples, np.concatenate(initial), wave_of, misfit, noise)

    if len(filtered.waves) == len(found.components):
        found.components[:, at] = filtered.waves
    else:  # EKF17's one state is divided by time
        found.components[wave, at] = filtered.waves[0]
    found.components[wave, at] += filtered.misfit
    in_samples = _in_samples(filtered, samples, group, own, radians)
    found.gaussians.amplitude[:, group.beats] = in_samples.amplitude
    found.gaussians.spread[:, group.beats] = in_samples.spread
    found.gaussians.centre[:, group.beats] = in_samples.centre + group.r - found.r[group.beats]


def _noise(template: Template, initial: Gaussians, wave: Indices, settings: Settings) -> Noise:
    """Return the variances that the user gave, and the template's for the others."""
    white, walk = settings.observation_noise, settings.process_noise
    return Noise(
        phase=float(settings.phase_noise),
        signal=float(template.observation_noise if white is None else white),
        wave=template.process_noise[wave] if walk is None else np.full(len(wave), float(walk)),
        parameters=settings.parameter_noise * parameter_covariance(initial),
    )


def _in_samples(
    filtered: Filtered, samples: Samples, group: Group, own: Span, radians: float
) -> Gaussians:
    """Turn each beat's spreads and centres from phases into samples from ``group.r``."""
    alpha, b, theta = filtered.parameters.T.reshape(3, -1, len(group.r))
    speed = group.pace.at(theta) * radians
    if len(samples.phase):
        # A centre lies where the filter's phase passes it, not quite where the observed one does.
        at = np.clip(np.rint(theta / speed) + group.r, own.start, own.stop - 1)
        at = (at - own.start + samples.edges[:-1]).astype(np.int64)
        ahead = (filtered.phase - samples.phase).take(at, mode="clip")
        theta = theta - ((ahead + np.pi) % (2 * np.pi) - np.pi)
    return Gaussians(amplitude=alpha, spread=b / speed, centre=theta / speed)
