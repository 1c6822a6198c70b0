"""The hidden Markov model of one level, its kernel densities, and the fusion of levels."""

from __future__ import annotations

import numpy as np
from hmmlearn.base import BaseHMM
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.delineation.wavelet_hmm import kernels
from skecg.delineation.wavelet_hmm.kernels import ISO4, N_STATES, P2, Q2, T2

MAX_LEVEL = 6
N_BINS = 128
#: The exponent on each level's densities. Successive coefficients share most of their samples,
#: the more so the coarser the level, and would otherwise count as independent evidence.
EVIDENCE = (0.8, 0.7, 0.55, 0.4, 0.3, 0.2)
#: What each state becomes when the lead is turned upside down.
MIRROR = np.array([0, 2, 1, 3, 5, 4, 6, 8, 7, 9])

#: The bins' centres in (-1, 1), and the change of variable that maps that onto the whole line.
GRID = (np.arange(N_BINS) + 0.5) * 2 / N_BINS - 1
UNBOUNDED = np.log((1 + GRID) / (1 - GRID))
_JACOBIAN = 2 / (1 - GRID**2)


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
    shares = (counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)) + 1e-3
    shares *= allowed_transitions()
    return shares / shares.sum(axis=1, keepdims=True)


def rule_of_thumb(counts: Floats) -> Floats:
    """Return Silverman's bandwidth for each column of a histogram, in the unbounded variable."""
    n = np.maximum(counts.sum(axis=0), 1)
    variance = UNBOUNDED**2 @ counts / n - (UNBOUNDED @ counts / n) ** 2
    return np.maximum(1.06 * np.sqrt(np.maximum(variance, 0)) * n**-0.2, 0.1)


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
    """Return the log density of the coefficient itself, for a scale of 1.

    A faint floor keeps one coefficient that training never saw from deciding a whole path.
    """
    return np.log((densities + 1e-4 * _JACOBIAN[:, None]) * (1 - np.abs(GRID[:, None])) ** 2)


def timing_table(counts: Floats) -> Floats:
    """Return the log probability of each role at each time from a QRS."""
    times = np.arange(len(counts))
    smooth = np.exp(-0.5 * ((times[:, None] - times) / 3) ** 2) @ counts
    smooth[:, 0] += 1e-3
    return np.log(smooth / smooth.sum(axis=1, keepdims=True) + 1e-3)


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


def fuse_levels(edges: Floats, shortest: float, longest: float, rule: str) -> Floats:
    """Combine one wave's onsets and offsets, of shape (n_levels, 2, n_beats), over the levels.

    A level whose wave has an implausible duration has no say. Where none has, the result is NaN.
    """
    duration = edges[:, 1] - edges[:, 0]
    plausible = (duration >= shortest) & (duration <= longest)
    return combine(np.where(plausible[:, None], edges, np.nan), rule)


def combine(values: Floats, rule: str) -> Floats:
    """Return the mean or median of the finite values along the first axis."""
    any_finite = np.isfinite(values).any(axis=0)
    average = np.nanmean if rule == "mean" else np.nanmedian
    return np.where(any_finite, average(np.where(any_finite, values, 0), axis=0), np.nan)
