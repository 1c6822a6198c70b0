"""Our addition: how a beat may differ from its group's mean beat.

The paper gives each parameter a noise u of its own and does not state the variances. Here a wave
grows, moves or stretches mostly as a whole, and carries its part of the misfit along.
"""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.kernels import Misfit
from skecg.delineation.ekf25.model import Gaussians
from skecg.delineation.ekf25.phase import OFFSETS


class Variation(NamedTuple):
    """Standard deviations of a wave's change from beat to beat, if ``parameter_noise`` were 1."""

    growth: float  # of the whole wave, in its height
    shift: float  # of the whole wave, in its mean spread
    stretch: float  # of the whole wave about its middle, as a fraction
    own_amplitude: float  # of one Gaussian alone, in the wave's height
    own_spread: float  # of one Gaussian alone, in its spread
    own_centre: float  # likewise; this lets a wave's tail lengthen while its peak stays


# Tuned, to follow known changes of each wave at the least cost in accuracy.
P_VARIATION = Variation(
    growth=0.7, shift=4.0, stretch=0.7, own_amplitude=0.1, own_spread=0.05, own_centre=0.1
)
QRS_VARIATION = Variation(
    growth=0.7, shift=1.0, stretch=0.3, own_amplitude=0.3, own_spread=0.2, own_centre=0.3
)
T_VARIATION = Variation(
    growth=0.7, shift=1.5, stretch=0.4, own_amplitude=0.3, own_spread=0.05, own_centre=0.5
)
_LOWEST_WAVE = 1e-3  # chosen, so that an absent wave's amplitudes have some variance
# Tuned. A Gaussian carries most of the misfit where it exceeds this share of its height. It is
# higher for T, whose neighbours, the ST level and the U wave, do not move with it.
_CARRYING_LEVEL, _T_CARRYING_LEVEL = 0.02, 0.2
_LEAST_SHARE = 0.01  # chosen for speed: a Gaussian with less is left out of a sample's update
_SLOW_SMOOTHING = np.hanning(9)[1:-1] / 4  # over 28 ms; tuned


def parameter_covariance(gaussians: Gaussians) -> Signal:
    """Return the covariance of the paper's u: all amplitudes, then spreads, then centres."""
    count, first = len(gaussians.centre), 0
    changes = []  # independent ways to change, each a row of Gaussians
    variations = P_VARIATION, QRS_VARIATION, T_VARIATION
    own = np.empty((3, count))
    for wave, sd in zip(gaussians.waves(), variations, strict=True):
        columns = slice(first, first + len(wave.centre))
        first = columns.stop
        height = np.abs(wave.amplitude).max() + _LOWEST_WAVE
        ways = np.zeros((3, 3, count))
        growth, shift, stretch = (Gaussians(*way[:, columns]) for way in ways)
        growth.amplitude[:] = sd.growth * np.copysign(height, wave.amplitude)
        shift.centre[:] = sd.shift * wave.spread.mean()
        stretch.spread[:] = sd.stretch * wave.spread
        stretch.centre[:] = sd.stretch * (wave.centre - sum(wave.span()) / 2)
        changes.append(ways.reshape(3, -1))
        own[:, columns] = Gaussians(
            amplitude=np.full(len(wave.centre), sd.own_amplitude * height),
            spread=sd.own_spread * wave.spread,
            centre=sd.own_centre * wave.spread,
        )
    together = np.vstack(changes)
    return together.T @ together + np.diag(own.ravel() ** 2)


def attach_misfit(misfit: Signal, gaussians: Gaussians, radians: float) -> Misfit:
    """Tie each part of the misfit to the Gaussians around it. ``radians`` is an offset's phase."""
    bells = np.exp(-0.5 * ((OFFSETS[:, None] - gaussians.centre) / gaussians.spread) ** 2)
    p, qrs, _ = gaussians.waves()
    in_t = np.arange(len(gaussians.centre)) >= len(p.centre) + len(qrs.centre)
    grips = bells / np.where(in_t, _T_CARRYING_LEVEL, _CARRYING_LEVEL)
    shares = grips / (grips.sum(axis=1, keepdims=True) + 1)
    slope = np.gradient(misfit)
    # Outside the QRS the finest detail is noise, and its slope would hold the waves back.
    start, stop = qrs.span()
    in_qrs = (start <= OFFSETS) & (stop >= OFFSETS)
    return Misfit(
        first_phase=OFFSETS[0] * radians,
        step=radians,
        values=misfit,
        slopes=np.where(in_qrs, slope, np.convolve(slope, _SLOW_SMOOTHING, "same")) / radians,
        shares=np.where(shares < _LEAST_SHARE, 0, shares),
    )
