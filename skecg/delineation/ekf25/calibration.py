"""Our addition: learn beta, gamma and the widths from annotations. The paper sets them by trial.

A boundary is linear in four terms (see :func:`.model.boundary_terms`), so its squared error under
any coefficients follows from the 5 by 5 moments of those terms and the mark. The moments are what
is stored. Whichever coefficients a user fixes, the others can then be chosen to suit them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.model import (
    BLENDED,
    MS,
    PAPER_WIDTH,
    Blend,
    Gaussians,
    blend_weights,
    boundaries,
    boundary_terms,
)
from skecg.delineation.ekf25.points import Beats
from skecg.engine.beats import SAME_BEAT
from skecg.fiducials import BOUNDARIES, Points
from skecg.metrics.matching import pair_nearest

_WEIGHTS = np.linspace(0, 1, 51)  # the betas and gammas tried; the paper's lie on a grid of 0.1
_WIDTH_LIMITS = 0.5, 6.0  # spreads; chosen around the paper's 3
_LOSS_SCALE = 16 * MS  # chosen near the score's tolerance: far greater errors count for little
_REWEIGHTINGS = 25  # chosen: enough to settle
_PULL = 0.02  # towards the defaults; chosen small, to decide only what the marks leave open

# A typical beat at 60 a minute and its six boundaries, rounded from fits to QTDB and LUDB.
_TYPICAL_BEAT = Gaussians(
    amplitude=np.ones((7, 1)),
    spread=np.array([[23.0, 18, 6, 9, 10, 44, 35]]).T * MS,
    centre=np.array([[-160.0, -140, -22, 0, 22, 255, 285]]).T * MS,
)
_TYPICAL_BOUNDARIES_MS = np.array([-208.0, -96, -45, 50, 168, 362])
_SENSELESS_MS = 40.0  # chosen: twice the tolerance of the score


class Choice(NamedTuple):
    """One boundary's coefficients. NaN asks for a learned value, and no gamma for 1 - beta."""

    beta: float
    gamma: float | None
    width: float
    is_onset: bool


class Coefficients(NamedTuple):
    """One boundary's coefficients in equations (5) and (6)."""

    beta: float
    gamma: float
    width: float


def list_choices(beta: Signal, gamma: Signal | None, width: Signal) -> list[Choice]:
    """Spread four ``beta`` and ``gamma`` and six widths over the six boundaries."""
    choices = [
        Choice(beta=1.0, gamma=None, width=w, is_onset=name.endswith("_on"))
        for name, w in zip(BOUNDARIES, width, strict=True)
    ]
    for i, k in enumerate(BLENDED):
        choices[k] = choices[k]._replace(beta=beta[i], gamma=None if gamma is None else gamma[i])
    return choices


def marked_terms(beats: Beats, marks: Points) -> Signal:
    """Return the four terms and the mark of each boundary: shape (6, 5, n_beats), NaN if absent."""
    partner = pair_nearest(marks["r_peak"], beats.r.astype(float), SAME_BEAT)
    paired = partner >= 0
    found = partner[paired]
    times = np.array([marks[name][paired] for name in BOUNDARIES]) - beats.r[found]
    peaks = [beats.peaks[name][found] for name in ("p_peak", "r_peak", "t_peak")]
    times[np.isnan(peaks).repeat(2, axis=0)] = np.nan
    terms = boundary_terms(beats.gaussians.select(np.s_[:, found]))
    return np.concatenate([terms, times[:, None]], axis=1)


def learn_moments(leads: Sequence[Signal], choices: Sequence[Choice]) -> Signal:
    """Return the moments of the six boundaries, from each lead's :func:`marked_terms`."""
    by_boundary = np.concatenate(leads, axis=2).transpose(0, 2, 1)
    return np.array(
        [
            robust_moments(rows[np.isfinite(rows).all(axis=1)], choice)
            for rows, choice in zip(by_boundary, choices, strict=True)
        ]
    )


def robust_moments(rows: Signal, choice: Choice) -> Signal:
    """Return the moments of rows of (terms, mark), reweighted to minimise a Cauchy loss."""
    weights = np.ones(len(rows))
    for _ in range(_REWEIGHTINGS):
        moments = (rows.T * weights) @ rows
        errors = rows @ np.append(blend_weights(*solve(moments, choice)), -1)
        weights = 1 / (1 + (errors / _LOSS_SCALE) ** 2)
    return moments


def solve(moments: Signal, choice: Choice) -> Coefficients:
    """Return the coefficients with the least squared error, keeping those given."""
    beta = _WEIGHTS if np.isnan(choice.beta) else np.array([choice.beta])
    if choice.gamma is None:
        gamma = 1 - beta
    else:
        gammas = _WEIGHTS if np.isnan(choice.gamma) else np.array([choice.gamma])
        beta, gamma = (grid.ravel() for grid in np.meshgrid(beta, gammas))
    zero = np.zeros(len(beta))
    # The error is (fixed + width * scaled) @ (terms, mark), so the best width has a closed form.
    fixed = np.array([beta, gamma, zero, zero, zero - 1])
    scaled = np.array([zero, zero, beta, gamma, zero])
    square = np.sum(scaled * (moments @ scaled), axis=0) + _PULL
    cross = np.sum(scaled * (moments @ fixed), axis=0) - PAPER_WIDTH * _PULL
    width = zero + choice.width
    if np.isnan(choice.width):
        width = np.clip(-cross / square, *_WIDTH_LIMITS)
    cost = np.sum(fixed * (moments @ fixed), axis=0) + 2 * cross * width + square * width**2
    cost += _PULL * ((beta - choice.is_onset) ** 2 + (beta + gamma - 1) ** 2)
    best = np.argmin(cost)
    return Coefficients(beta[best], gamma[best], width[best])


def solve_blend(moments: Signal, choices: Sequence[Choice]) -> Blend:
    """Solve for all six boundaries."""
    beta, gamma, width = np.transpose(list(map(solve, moments, choices, strict=True)))
    return Blend(beta[BLENDED], gamma[BLENDED], width)


def senseless_blend_warning(blend: Blend, choices: Sequence[Choice]) -> str:
    """Word the worst boundary that a given beta and gamma misplace, if one is far off."""
    if any(c.gamma is None or np.isnan(c.beta + c.gamma) for c in (choices[k] for k in BLENDED)):
        return ""  # what is learned suits the user's marks, however unusual those are
    total = blend.beta + blend.gamma
    times = boundaries(_TYPICAL_BEAT, blend)[BLENDED, 0] / MS
    usual = _TYPICAL_BOUNDARIES_MS[BLENDED]
    # A width may make up for the sum, and a wrong width is not the sum's fault.
    harm = np.minimum(np.abs(times - usual), np.abs((total - 1) * usual))
    worst = np.argmax(harm)
    if harm[worst] <= _SENSELESS_MS:
        return ""
    error = times[worst] - usual[worst]
    return (
        f"beta={blend.beta[worst]:g} and gamma={blend.gamma[worst]:g} cannot give a sensible "
        f"{BOUNDARIES[BLENDED[worst]]}. They add up to {total[worst]:g}, which multiplies its time "
        f"from the R peak and puts it {abs(error):.0f} ms too {'late' if error > 0 else 'early'} "
        "in a typical beat. Keep beta + gamma near 1; gamma=None does that."
    )
