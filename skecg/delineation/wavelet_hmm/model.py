"""The hidden Markov model of one level, and its kernel densities.

The transitions and the densities are those of the paper's section III. The prior on each state's
time, and the exponent on the densities, are our additions.
"""

import numpy as np
from hmmlearn.base import BaseHMM
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.delineation.wavelet_hmm import kernels
from skecg.delineation.wavelet_hmm.kernels import (
    FAR,
    IN_QRS,
    IN_WAVE,
    ISO1,
    ISO2,
    ISO3,
    ISO4,
    N_ROLES,
    N_STATES,
    P1,
    P2,
    Q1,
    Q2,
    T1,
    T2,
)

MAX_LEVEL = 6  #: its Haar wavelet spans 256 ms, as much as a whole T wave
N_BINS = 128  #: of each density; fixed by the format of saved counts
#: The exponent on each level's densities. Successive coefficients share most of their samples,
#: the more so the coarser the level, and would otherwise count as independent evidence.
#: Chosen on QTDB and LUDB.
EVIDENCE = (0.8, 0.7, 0.55, 0.4, 0.3, 0.2)
#: What each state becomes when the lead is turned upside down.
MIRROR = np.array([ISO1, P2, P1, ISO2, Q2, Q1, ISO3, T2, T1, ISO4])

#: The bins' centres in (-1, 1), and the change of variable that maps that onto the whole line.
GRID = (np.arange(N_BINS) + 0.5) * 2 / N_BINS - 1
UNBOUNDED = np.log((1 + GRID) / (1 - GRID))
_JACOBIAN = 2 / (1 - GRID**2)

# Floors, chosen so that nothing that training never saw can decide a whole path.
_LEAST_TRANSITION = _LEAST_ROLE = 1e-3
_LEAST_DENSITY = 1e-4
_LEAST_BANDWIDTH = 0.1  # in the unbounded variable; about three of the central bins
_SILVERMAN = 1.06  # the factor in his rule of thumb
_TIME_SMOOTHING = 3.0  # samples, the SD of a Gaussian; chosen
#: The most that the prior may favour each role. It should say where a wave cannot lie, and not pull
#: the boundaries to where they usually are. Chosen on QTDB and LUDB.
_MOST_PROBABLE = np.ones(N_ROLES)
_MOST_PROBABLE[[IN_WAVE, IN_QRS]] = 0.3, 0.1


def allowed_transitions() -> NDArray[np.bool_]:
    """Return the paper's figure 2, with the last state leading to the next beat's first."""
    allowed = np.zeros((N_STATES, N_STATES), dtype=bool)
    for state in range(N_STATES):
        allowed[state, [state, (state + 1) % N_STATES]] = True
        if state in (P2, Q2, T2):
            allowed[state, state - 1] = True
        elif state != ISO4:
            allowed[state, state + 2] = True
    return allowed


def transition_matrix(counts: Floats) -> Floats:
    """Turn counted transitions into probabilities. Every allowed one stays possible."""
    counts = counts + counts[MIRROR][:, MIRROR]
    shares = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)) + _LEAST_TRANSITION
    shares *= allowed_transitions()
    return shares / shares.sum(axis=1, keepdims=True)


def rule_of_thumb(counts: Floats) -> Floats:
    """Return Silverman's bandwidth for each column of a histogram, in the unbounded variable."""
    n = np.maximum(counts.sum(axis=0), 1)
    variance = UNBOUNDED**2 @ counts / n - (UNBOUNDED @ counts / n) ** 2
    return np.maximum(_SILVERMAN * np.sqrt(np.maximum(variance, 0)) * n**-0.2, _LEAST_BANDWIDTH)


def kernel_densities(counts: Floats, bandwidths: Floats) -> Floats:
    """Return the density on ``GRID`` of each column of a histogram.

    The Gaussian kernels are placed after the change of variable, so no mass leaks past the bounds:
    ``f(u) = φ'(u) / (n h) Σ K((φ(u) - φ(u_i)) / h)``.
    """
    densities = np.empty(counts.shape)
    for density, column, h in zip(densities.T, counts.T, bandwidths, strict=True):
        bumps = np.exp(-0.5 * ((UNBOUNDED[:, None] - UNBOUNDED) / h) ** 2) * _JACOBIAN[:, None]
        bumps /= bumps.sum(axis=0) * 2 / N_BINS  # on the grid, so that a narrow one has mass 1
        density[:] = bumps @ column / column.sum() if column.any() else 0.5
    return densities


def emission_table(densities: Floats) -> Floats:
    """Return the log density of the coefficient itself, for a scale of 1."""
    return np.log(
        (densities + _LEAST_DENSITY * _JACOBIAN[:, None]) * (1 - np.abs(GRID[:, None])) ** 2
    )


def timing_table(counts: Floats) -> Floats:
    """Return the log probability of each role at each time from a QRS."""
    times = np.arange(len(counts))
    smooth = np.exp(-0.5 * ((times[:, None] - times) / _TIME_SMOOTHING) ** 2) @ counts
    smooth[:, FAR] += _LEAST_ROLE
    shares = smooth / smooth.sum(axis=1, keepdims=True) + _LEAST_ROLE
    return np.log(np.minimum(shares, _MOST_PROBABLE))


class LevelHMM(BaseHMM):
    """The ten-state model of one level, for the observations of :func:`kernels.observe`."""

    def __init__(
        self, transitions: Floats, table: Floats, after: Floats, before: Floats, evidence: float
    ) -> None:
        super().__init__(n_components=N_STATES, params="", init_params="")
        self.transitions = self.transmat_ = transitions
        self.startprob_ = np.full(N_STATES, 1 / N_STATES)
        self.table = table
        self.after = after
        self.before = before
        self.evidence = evidence

    def _compute_log_likelihood(self, X: Floats) -> Floats:
        return kernels.log_emissions(X, self.table, self.after, self.before, self.evidence)
