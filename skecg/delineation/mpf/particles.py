"""The marginalized particle filter of one kind of wave: Algorithm 1 of the paper."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mpf import kernels, model
from skecg.delineation.mpf.kernels import NO_WAVE

# Before the first beat a particle has no waveform of its own. The odds of a wave were chosen.
_FIRST_CHOICES = np.array([[0.1, 0.0, 0.9]] * 2)


@dataclass(frozen=True)
class Dynamics:
    """How a wave changes from beat to beat."""

    half_width: int  #: L
    n_terms: int  #: of the polynomial baseline
    wander: float  #: variance of each of those terms, for one sample
    waveform_noise: float  #: σα²
    #: Coefficients (K, G) and variances (K,) of the waveforms that a particle may start from.
    fresh_means: Floats
    fresh_variances: Floats
    #: Prior of no wave, the particle's own and a fresh one (columns), after a beat without a
    #: wave and after one with it (rows).
    choices: Floats
    step_prior: Floats  #: of each change of location, centred on none


class Estimate(NamedTuple):
    """Equation (14) for one beat."""

    presence: float  #: the posterior that there is a wave
    location: int  #: the MAP, or NO_WAVE
    coefficients: Floats
    log_evidence: float  #: of the window, over that of no wave


class WaveFilter:
    """Particles of a wave's location, each with a Kalman filter of its Hermite coefficients."""

    def __init__(
        self, dynamics: Dynamics, n_particles: int, threshold: float, rng: np.random.Generator
    ) -> None:
        self.dynamics, self.threshold, self.rng = dynamics, float(threshold), rng
        # The fresh waveforms follow the particles', so that one product serves them all.
        rows = np.r_[np.zeros(n_particles, dtype=int), : len(dynamics.fresh_means)]
        self._means, self._variances = dynamics.fresh_means[rows], dynamics.fresh_variances[rows]
        self.locations = np.full(n_particles, NO_WAVE)
        self.log_weights = np.full(n_particles, -math.log(n_particles))
        self._blank = True

    @property
    def means(self) -> Floats:
        """Each particle's Kalman mean, of shape (n_particles, G)."""
        return self._means[: len(self.locations)]

    @property
    def variances(self) -> Floats:
        """Each particle's Kalman covariance, as a multiple of the identity."""
        return self._variances[: len(self.locations)]

    def step(
        self, y: Floats, prior: Floats, first: int, noise: float, choices: Floats | None = None
    ) -> Estimate:
        """Take in one beat.

        ``prior[j]`` is the probability of location ``first + j``, at which the waveform covers
        ``y[j : j + 2 L + 1]``, and ``noise`` is σw². ``choices`` replaces that of the dynamics
        for this beat.
        """
        dynamics, n = self.dynamics, len(self.locations)
        shape = model.geometry(
            dynamics.half_width, self._means.shape[1], dynamics.n_terms, len(prior)
        )
        if choices is None:
            choices = dynamics.choices
        found = kernels.advance(
            (self._means, self._variances, self.locations, self.log_weights),
            shape[:],  # numba takes a plain tuple faster
            y,
            prior,
            first,
            dynamics.step_prior,
            _FIRST_CHOICES if self._blank else choices,
            (dynamics.waveform_noise, noise, dynamics.wander * len(y), self.threshold),
            self.rng.random(n + 1),
            self.rng.standard_normal((n, dynamics.n_terms)),
        )
        self._blank = False
        return Estimate(*found)

    def centre(self, location: int, shift: int) -> None:
        """Trade a shift of the waveform for one of the location, in the particles near it.

        This is our addition: without it the wave drifts out of its window.
        """
        move = model.shift_operator(self.dynamics.half_width, self._means.shape[1], shift)
        kernels.centre(self._means, self.locations, self._means @ move, location, shift)

    def forget(self) -> None:
        """Have the next beat start from a fresh waveform, if it has a wave."""
        self._blank = True
