"""From learned arrays and hyperparameters to what the filters run on.

Times are samples at 250 Hz, and levels are in QRS heights. The constants belong to our additions,
and were chosen on QTDB and LUDB. The paper's own values are hyperparameters of the estimator.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mpf import model
from skecg.delineation.mpf.boundaries import RULES
from skecg.delineation.mpf.particles import Dynamics
from skecg.engine.storage import Parameters


class Kind(NamedTuple):
    """The constants that tell a P wave from a T wave."""

    name: str
    half_width: int  #: L, which the paper sets to a sixth of the interval
    reach: int  #: from a peak to the steepest part of its flank, at most
    smoothing: float  #: SD of the Gaussian under which the waveform is read
    #: Least height of a biphasic wave's lesser lobe, before and after the greater, over that.
    second_lobes: tuple[float, float]
    jitter: float  #: scale of the change of location from beat to beat
    #: Prior that the wave is there after a beat without it, and that it is not after one with it.
    returns: float
    vanishes: float
    #: Noise is not white within the basis either. This factor keeps the posterior from being
    #: sure of what only the lowest functions say.
    inflation: float


P = Kind(
    name="p",
    half_width=30,
    reach=16,
    smoothing=2.5,
    second_lobes=(0.4, 0.5),
    jitter=1.5,
    returns=0.1,
    vanishes=0.02,
    inflation=3.0,
)
T = Kind(
    name="t",
    half_width=60,
    reach=40,
    smoothing=4.0,
    second_lobes=(0.7, 0.5),
    jitter=2.0,
    returns=0.5,
    vanishes=1e-4,
    inflation=1.5,
)
KINDS = (P, T)

_WANDER = 0.1**2  # variance of each term of the baseline
_FRESH_SIZES = np.array([0.3, -0.3, 1.0, -1.0, 3.0, -3.0])  # times the initial waveform
_FRESH_SPREAD = 0.025  # variance of each coefficient, over the waveform's energy
_RESTART = 1e-3  # prior that a wave is unlike the last beat's
_STAY = 0.9  # prior that a wave lies within _STEP_REACH of the last beat's
_STEP_REACH = 12
_STEP_FREEDOM = 4  # degrees of freedom of Student's t, which that step follows
_HANNING_HEIGHT = 0.5  # the paper's section 4


class Location(NamedTuple):
    """The prior on the delay between QRS onset and a wave's peak."""

    median: float  #: at 60 beats a minute
    spread: float  #: of its logarithm
    rr_exponent: float  #: the power of RR that it grows with


class Boundary(NamedTuple):
    """What was learned of one onset or offset."""

    level: float  #: of the rule that reads it
    shift: float  #: a constant to add
    usual_width: float = 0.0  #: from the peak; the QRS needs none


@dataclass(frozen=True)
class Options:
    """The hyperparameters that shape the filters. None stands for "auto"."""

    n_particles: int
    n_hermite: int
    waveform_noise: float | None
    observation_noise: float | None
    split: float | None
    resampling_threshold: float
    baseline_degree: int | None
    initial_waveform: str | None
    boundary_rule: str | None
    boundary_level: float | None
    width_change: float


@dataclass(frozen=True)
class WaveSettings:
    """All that is fixed about the P wave, or the T wave."""

    kind: Kind
    dynamics: Dynamics
    initial_waveform: Floats
    observation_noise: float
    follows_noise: bool
    location: Location
    rule: int  #: an index of ``RULES``
    onset: Boundary
    offset: Boundary


@dataclass(frozen=True)
class Settings:
    """All that is fixed about a tracker."""

    p: WaveSettings
    t: WaveSettings
    qrs_onset: Boundary
    qrs_offset: Boundary
    width_change: float
    split: float
    n_particles: int
    resampling_threshold: float


def make_settings(learned: Parameters, options: Options) -> Settings:
    """Take each setting from the options if it is given there, and else as it was learned."""
    qrs_onset, qrs_offset = _boundaries(learned["qrs_levels"], learned["qrs_shifts"])
    return Settings(
        p=_wave_settings(P, learned, options),
        t=_wave_settings(T, learned, options),
        qrs_onset=qrs_onset,
        qrs_offset=qrs_offset,
        width_change=float(options.width_change),
        split=_choose(options.split, learned["split"]),
        n_particles=options.n_particles,
        resampling_threshold=options.resampling_threshold,
    )


def _boundaries(*fields: Floats) -> list[Boundary]:
    """Return an onset and an offset, given the pair of values of each field."""
    return [Boundary(*map(float, values)) for values in zip(*fields, strict=True)]


def _choose(given: float | None, learned: Floats) -> float:
    return float(learned if given is None else given)


def _wave_settings(kind: Kind, learned: Parameters, options: Options) -> WaveSettings:
    k = KINDS.index(kind)
    waveform = learned[f"{kind.name}_waveform"].astype(float)
    if options.initial_waveform == "hanning":
        waveform = _HANNING_HEIGHT * np.hanning(len(waveform))
    fresh = np.outer(
        _FRESH_SIZES, waveform @ model.hermite_basis(kind.half_width, options.n_hermite)
    )
    jumps = np.arange(-_STEP_REACH, _STEP_REACH + 1) / kind.jitter
    steps = (1 + jumps**2 / _STEP_FREEDOM) ** (-(_STEP_FREEDOM + 1) / 2)
    dynamics = Dynamics(
        half_width=kind.half_width,
        n_terms=0 if options.baseline_degree is None else options.baseline_degree + 1,
        wander=_WANDER,
        waveform_noise=_choose(options.waveform_noise, learned["waveform_noise"]),
        fresh_means=fresh,
        fresh_variances=_FRESH_SPREAD * (fresh**2).sum(axis=1),
        choices=choices(kind.returns, kind.vanishes, _RESTART),
        step_prior=_STAY * steps / steps.sum(),
    )
    rule = int(learned["rule_errors"].argmin())
    if options.boundary_rule is not None:
        rule = RULES.index(options.boundary_rule)
    levels, shifts = learned["levels"][rule, k], learned["shifts"][rule, k]
    if options.boundary_level is not None:  # the learned constants go with the learned levels
        levels, shifts = np.full(2, options.boundary_level), np.zeros(2)
    onset, offset = _boundaries(levels, shifts, learned["widths"][k])
    return WaveSettings(
        kind=kind,
        dynamics=dynamics,
        initial_waveform=waveform,
        observation_noise=_choose(options.observation_noise, learned["observation_noise"]),
        follows_noise=options.observation_noise is None,
        location=Location(*map(float, learned["locations"][k])),
        rule=rule,
        onset=onset,
        offset=offset,
    )


def choices(returns: float, vanishes: float, restart: float) -> Floats:
    """Return ``Dynamics.choices``. A wave that returns is ten times likelier to be a new one."""
    rows = ((returns, 10 * restart), (1 - vanishes, restart))
    return np.array([[1 - there, there * (1 - new), there * new] for there, new in rows])
