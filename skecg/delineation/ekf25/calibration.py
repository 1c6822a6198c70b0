"""Learn the blend's coefficients and the bounds' widths from annotations.

A boundary is linear in four terms (see :func:`.model.boundary_terms`), so its squared error under
any coefficients follows from the 5 by 5 moments of those terms and the mark. The moments are what
is stored. Whichever coefficients a user fixes, the others can then be chosen to suit them.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.model import BLENDED, blend_weights, boundary_terms
from skecg.delineation.ekf25.tracking import Settings, track
from skecg.engine.beats import SAME_BEAT
from skecg.engine.examples import Example
from skecg.fiducials import BOUNDARIES
from skecg.metrics.matching import pair_nearest

_GRID = np.linspace(0, 1, 51)
_WIDTHS = 0.5, 6.0
_SCALE = 4.0  # samples; marks much farther than this from the estimate count for little
_PULL = 0.02  # towards the defaults, which so decide only what the marks leave open


class Choice(NamedTuple):
    """One boundary's coefficients. NaN asks for a learned value, and no gamma for 1 - beta."""

    beta: float
    gamma: float | None
    width: float


def list_choices(beta: Signal, gamma: Signal | None, width: Signal) -> list[Choice]:
    """Spread four ``beta`` and ``gamma`` and six widths over the six boundaries."""
    choices = [Choice(1.0, None, w) for w in width]
    for i, k in enumerate(BLENDED):
        choices[k] = Choice(beta[i], None if gamma is None else gamma[i], width[k])
    return choices


def solve(moments: Signal, choice: Choice, onset: bool) -> Signal:
    """Return the beta, gamma and width with the least squared error, keeping those given."""
    beta = _GRID if np.isnan(choice.beta) else np.array([choice.beta])
    if choice.gamma is None:
        gamma = 1 - beta
    else:
        gammas = _GRID if np.isnan(choice.gamma) else np.array([choice.gamma])
        beta, gamma = (grid.ravel() for grid in np.meshgrid(beta, gammas))
    zero = np.zeros(len(beta))
    # The error is (fixed + width * scaled) @ (terms, mark), so the best width has a closed form.
    fixed = np.array([beta, gamma, zero, zero, zero - 1])
    scaled = np.array([zero, zero, beta, gamma, zero])
    a = np.sum(scaled * (moments @ scaled), axis=0) + _PULL
    b = np.sum(scaled * (moments @ fixed), axis=0) - 3 * _PULL
    width = np.clip(-b / a, *_WIDTHS) if np.isnan(choice.width) else zero + choice.width
    cost = np.sum(fixed * (moments @ fixed), axis=0) + 2 * b * width + a * width**2
    cost += _PULL * ((beta - onset) ** 2 + (beta + gamma - 1) ** 2)
    best = np.argmin(cost)
    return np.array([beta[best], gamma[best], width[best]])


def robust_moments(data: Signal, choice: Choice, onset: bool) -> Signal:
    """Return the moments of rows of (terms, mark), reweighted to minimise a Cauchy loss."""
    weights = np.ones(len(data))
    for _ in range(25):
        moments = (data.T * weights) @ data
        errors = data[:, :4] @ blend_weights(*solve(moments, choice, onset)) - data[:, 4]
        weights = 1 / (1 + (errors / _SCALE) ** 2)
    return moments


def collect(examples: Sequence[Example], settings: Settings) -> list[Signal]:
    """Filter annotated leads, and return each boundary's rows of (terms, mark)."""
    parts = []
    for example in examples:
        found = track(example.lead, settings)
        partner = pair_nearest(example.points["r_peak"], found.r.astype(float), SAME_BEAT)
        beats = partner[partner >= 0]
        marks = np.array([example.points[name][partner >= 0] for name in BOUNDARIES])
        marks = np.where(np.repeat(found.present[:, beats], 2, axis=0), marks, np.nan)
        terms = boundary_terms(found.gaussians[:, :, beats])
        parts.append(np.concatenate([terms, (marks - found.r[beats])[:, None]], axis=1))
    return [rows.T[np.isfinite(rows[4])] for rows in np.concatenate(parts, axis=2)]
