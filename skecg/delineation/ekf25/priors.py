"""Our addition: what keeps the Gaussians of a wave on that wave in the fit to the mean beat.

Plain least squares spends a spare Gaussian on the ST level or the U wave, or plays two large ones
against each other. The curve then fits, but its spreads say nothing about the boundaries.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.model import MS


@dataclass(frozen=True, kw_only=True)
class WavePrior:
    """Beliefs about a wave's Gaussians at 60 beats a minute. A departure of one SD costs 1."""

    miss_cost: float  # of leaving the whole wave unexplained
    slope_weight: float  # 0 fits the trace and 1 its slope, which baseline wander disturbs less
    faint_energy: float  # in squared heights; the trace of a fainter wave counts for less
    amplitude_sd: float  # about zero, in units of the wave's height
    pair_sd: float  # of the difference between two Gaussians' amplitudes, in the same unit
    usual_spreads: tuple[float, float]  # of the first and the last Gaussian
    spread_limits: tuple[float, float]
    log_spread_sd: float
    log_ratio_sd: float  # of the ratio of neighbours' spreads
    usual_gap: float  # between neighbours' centres
    gap_sd: float
    centre_sd: float  # of the mean centre, about the time at which the wave is expected
    height_exponent: float = 0.0  # of the usual spreads: a tall wave is seen to be wider
    biphasic: bool = False  # if so, pair_sd is that of the amplitudes' sum


# All three are tuned.
P_PRIOR = WavePrior(
    miss_cost=15,
    slope_weight=0.8,
    faint_energy=2e-3,
    amplitude_sd=2.0,
    pair_sd=0.5,
    usual_spreads=(22 * MS, 16 * MS),
    spread_limits=(8 * MS, 48 * MS),
    log_spread_sd=0.6,
    log_ratio_sd=0.3,
    usual_gap=12 * MS,
    gap_sd=40 * MS,
    centre_sd=88 * MS,
)
QRS_PRIOR = WavePrior(
    miss_cost=400,
    slope_weight=0.7,
    faint_energy=1e-5,
    amplitude_sd=1.67,
    pair_sd=np.inf,
    usual_spreads=(5.2 * MS, 9.6 * MS),
    spread_limits=(4 * MS, 56 * MS),
    log_spread_sd=0.4,
    log_ratio_sd=0.6,
    usual_gap=24 * MS,
    gap_sd=12 * MS,
    centre_sd=20 * MS,
)
T_PRIOR = WavePrior(
    miss_cost=15,
    slope_weight=1.0,
    faint_energy=1e-5,
    amplitude_sd=2.0,
    pair_sd=0.125,
    usual_spreads=(48 * MS, 40 * MS),
    spread_limits=(12 * MS, 120 * MS),
    log_spread_sd=0.5,
    log_ratio_sd=0.7,
    usual_gap=32 * MS,
    gap_sd=20 * MS,
    centre_sd=88 * MS,
    height_exponent=0.2,
)

_USUAL_HEIGHT, _HEIGHT_RANGE = 0.18, (0.25, 4)  # a wave's, and the multiples of it that count

# The two lobes of a biphasic wave; tuned.
_LOBE_SPREAD = 0.75  # of the spread of a wave with one lobe
_LOBE_GAP, _LOBE_GAP_SD = 2.6, 0.6  # spreads of a lobe
_LOBE_PAIR_SD = 0.5


class Window(NamedTuple):
    """Where a wave is sought, where it is expected, and how much the heart rate stretches it."""

    start: float
    stop: float
    centre: float
    stretch: float = 1.0


def as_two_lobes(prior: WavePrior) -> WavePrior:
    """Return the prior of the same wave if it is biphasic."""
    spread = _LOBE_SPREAD * sum(prior.usual_spreads) / 2
    return replace(
        prior,
        biphasic=True,
        pair_sd=_LOBE_PAIR_SD,
        usual_spreads=(spread, spread),
        usual_gap=_LOBE_GAP * spread,
        gap_sd=_LOBE_GAP_SD * spread,
    )


def penalty_rows(prior: WavePrior, window: Window, count: int, height: float) -> Signal:
    """Write a prior as rows of coefficients, each followed by the value that it should take.

    The coefficients are those of ``count`` amplitudes, log spreads and centres, in that order.
    """
    terms = np.eye(3 * count + 1)
    amplitude, log_spread, centre = terms[:-1].reshape(3, count, -1)
    value = terms[-1]
    low, high = _HEIGHT_RANGE
    widening = min(max(height / _USUAL_HEIGHT, low), high) ** prior.height_exponent
    first, last = np.log(prior.usual_spreads) + np.log(window.stretch * widening)
    place = np.arange(count) / (count - 1) if count > 1 else np.array([0.5])
    log_spread = log_spread + np.outer(first + (last - first) * place, value)
    partner = amplitude[1:] if prior.biphasic else -amplitude[1:]
    return np.vstack(
        [
            amplitude / (prior.amplitude_sd * height),
            (amplitude[:-1] + partner) / (prior.pair_sd * height),
            log_spread / prior.log_spread_sd,
            (log_spread[1:] - log_spread[:-1]) / prior.log_ratio_sd,
            (centre[1:] - centre[:-1] + window.stretch * prior.usual_gap * value) / prior.gap_sd,
            (centre.sum(axis=0) / count + window.centre * value) / prior.centre_sd,
        ]
    )
