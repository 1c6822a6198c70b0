"""From learned arrays and hyperparameters to what the filters run on. Times are in samples."""

from __future__ import annotations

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
    half_width: int  #: L
    reach: int  #: from a peak to the steepest part of its flank, at most
    smoothing: float
    #: Least height of a biphasic wave's lesser lobe, before and after the greater, over that.
    second_lobes: tuple[float, float]
    jitter: float  #: scale of the change of location from beat to beat
    #: Prior that the wave is there after a beat without it, and that it is not after one with it.
    returns: float
    vanishes: float
    #: Noise is not white within the basis either. This factor keeps the posterior from being
    #: sure of what only the lowest functions say.
    inflation: float


P = Kind("p", 30, 16, 2.5, (0.4, 0.5), 1.5, 0.1, 0.02, 3.0)
T = Kind("t", 60, 40, 4.0, (0.7, 0.5), 2.0, 0.5, 1e-4, 1.5)
KINDS = (P, T)

_WANDER = 0.1**2  # of the QRS height, squared
_FRESH_SIZES = np.array([0.3, -0.3, 1.0, -1.0, 3.0, -3.0])  # times the initial waveform
_FRESH_SPREAD = 0.025  # variance of each coefficient, over the waveform's energy
_RESTART = 1e-3
_STAY, _STEP_REACH = 0.9, 12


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


@dataclass(frozen=True)
class WaveSettings:
    """All that is fixed about the P wave, or the T wave."""

    kind: Kind
    dynamics: Dynamics
    initial_waveform: Floats
    observation_noise: float
    follows_noise: bool
    #: The median delay between QRS onset and peak at 60 beats a minute, the spread of its
    #: logarithm, and the power of RR that it grows with.
    location: list[float]
    rule: int
    #: For the onset and the offset: the rule's level, the usual distance from the peak, and a
    #: constant to add.
    levels: list[float]
    widths: list[float]
    shifts: list[float]


@dataclass(frozen=True)
class Settings:
    """All that is fixed about a tracker."""

    p: WaveSettings
    t: WaveSettings
    qrs_levels: list[float]
    qrs_shifts: list[float]
    split: float
    n_particles: int
    resampling_threshold: float


def make_settings(learned: Parameters, options: Options) -> Settings:
    """Take each setting from the options if it is given there, and else as it was learned."""
    return Settings(
        _wave_settings(0, learned, options),
        _wave_settings(1, learned, options),
        learned["qrs_levels"].astype(float).tolist(),
        learned["qrs_shifts"].astype(float).tolist(),
        _choose(options.split, learned["split"]),
        options.n_particles,
        options.resampling_threshold,
    )


def _choose(given: float | None, learned: Floats) -> float:
    return float(learned if given is None else given)


def _wave_settings(k: int, learned: Parameters, options: Options) -> WaveSettings:
    kind = KINDS[k]
    waveform = learned[f"{kind.name}_waveform"].astype(float)
    if options.initial_waveform == "hanning":
        waveform = 0.5 * np.hanning(len(waveform))
    fresh = np.outer(
        _FRESH_SIZES, waveform @ model.hermite_basis(kind.half_width, options.n_hermite)
    )
    steps = (1 + (np.arange(-_STEP_REACH, _STEP_REACH + 1) / kind.jitter) ** 2 / 4) ** -2.5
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
    return WaveSettings(
        kind,
        dynamics,
        waveform,
        _choose(options.observation_noise, learned["observation_noise"]),
        options.observation_noise is None,
        learned["locations"][k].astype(float).tolist(),
        rule,
        levels.astype(float).tolist(),
        learned["widths"][k].astype(float).tolist(),
        shifts.astype(float).tolist(),
    )


def choices(returns: float, vanishes: float, restart: float) -> Floats:
    """Return ``Dynamics.choices``. A wave that returns is ten times likelier to be a new one."""
    rows = ((returns, 10 * restart), (1 - vanishes, restart))
    return np.array([[1 - there, there * (1 - new), there * new] for there, new in rows])
