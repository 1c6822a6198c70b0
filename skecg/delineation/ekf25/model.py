"""The Gaussians, and the paper's rules for reading fiducial points off them: (4) to (6)."""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Signal
from skecg.preprocessing import WORKING_FS

MS = WORKING_FS / 1000  # samples in a millisecond
PAPER_WIDTH = 3.0  # spreads from a Gaussian's centre to its bound; the paper's equation (5)
QRS_GAUSSIANS = 3  # the paper's Q, R and S
#: Which of the six boundaries are blends of two Gaussians' bounds: those of P and T.
BLENDED = [0, 1, 4, 5]
EARLIER, LATER = -1, 1


class Span(NamedTuple):
    """A stretch of time, or one for each beat."""

    start: Any
    stop: Any


class Gaussians(NamedTuple):
    """Gaussians in time order. Each field has one row a Gaussian, and may have a column a beat."""

    amplitude: Signal  # the paper's alpha
    spread: Signal  # b
    centre: Signal  # theta, counted from the R peak

    def select(self, index: Any) -> Gaussians:
        """Index all three fields alike."""
        return Gaussians(self.amplitude[index], self.spread[index], self.centre[index])

    def waves(self) -> Waves:
        """Divide a whole beat's Gaussians among its waves."""
        per_wave = (len(self.centre) - QRS_GAUSSIANS) // 2
        return Waves(
            p=self.select(np.s_[:per_wave]),
            qrs=self.select(np.s_[per_wave:-per_wave]),
            t=self.select(np.s_[-per_wave:]),
        )

    def curve(self, times: Signal) -> Signal:
        """Return the sum of one beat's Gaussians at some times."""
        z = (times - self.centre[:, None]) / self.spread[:, None]
        return self.amplitude @ np.exp(-0.5 * z * z)

    def span(self, width: float = PAPER_WIDTH) -> Span:
        """Return the earliest and the latest of the bounds of the paper's equation (5)."""
        reach = width * self.spread
        return Span((self.centre - reach).min(axis=0), (self.centre + reach).max(axis=0))

    def is_biphasic(self) -> Any:
        """Tell whether a wave's first and last Gaussians have opposite signs."""
        return self.amplitude[0] * self.amplitude[-1] < 0


class Waves(NamedTuple):
    """The Gaussians of each wave."""

    p: Gaussians
    qrs: Gaussians
    t: Gaussians


class Blend(NamedTuple):
    """The coefficients of equations (5) and (6)."""

    beta: Signal  # for P onset, P offset, T onset and T offset
    gamma: Signal
    width: Signal  # for all six boundaries


def boundaries(gaussians: Gaussians, blend: Blend) -> Signal:
    """Apply the paper's equations (5) and (6). The result has shape (6, n_beats)."""
    beta, gamma = np.ones(6), np.zeros(6)
    beta[BLENDED], gamma[BLENDED] = blend.beta, blend.gamma
    weights = blend_weights(beta, gamma, blend.width)
    return np.einsum("kj,kjn->kn", weights, boundary_terms(gaussians))


def blend_weights(beta: Any, gamma: Any, width: Any) -> Signal:
    """Return the weights of the four :func:`boundary_terms`: equation (5) put into (6)."""
    return np.stack(np.broadcast_arrays(beta, gamma, beta * width, gamma * width), axis=-1)


def boundary_terms(gaussians: Gaussians) -> Signal:
    """Return the two centres and two spreads that place each boundary: shape (6, 4, n_beats).

    An onset's spreads are negative. Where a boundary rests on one Gaussian, that stands in both
    places.
    """
    p, qrs, t = gaussians.waves()
    return np.array(
        [
            [wave.centre[0], wave.centre[-1], side * wave.spread[0], side * wave.spread[-1]]
            for wave, side in (
                (p, EARLIER),
                (p, LATER),
                (_outermost(qrs, EARLIER), EARLIER),
                (_outermost(qrs, LATER), LATER),
                (_outer_lobe(t, EARLIER), EARLIER),
                (_outer_lobe(t, LATER), LATER),
            )
        ]
    )


def _outermost(qrs: Gaussians, side: int) -> Gaussians:
    """Our addition: take the Gaussian that reaches farthest, which is not always Q or S."""
    farthest = np.argmax(side * qrs.centre + PAPER_WIDTH * qrs.spread, axis=0)
    return qrs.select((farthest[None], np.arange(len(farthest))))


def _outer_lobe(t: Gaussians, side: int) -> Gaussians:
    """Our addition: a biphasic T wave's inner bounds are no boundaries, so take one lobe."""
    lobe = t.select([0 if side == EARLIER else -1])
    return Gaussians(*np.where(t.is_biphasic(), lobe, t))


@njit(cache=True, nogil=True)
def choose_peaks(
    signal: Signal, wave: Signal, starts: Signal, stops: Signal, centres: Signal, signs: Signal
) -> Signal:
    """Apply the paper's rule (4): of the Gaussians' centres and the wave's peak, take the tallest.

    ``wave`` is the filter's estimate, and ``centres`` has one row a Gaussian. So that inverted
    waves work, height is that of ``signal`` over the line between the wave's ends, in the
    direction of a beat's sign.
    """
    peaks, last = np.full(len(starts), np.nan), len(signal) - 1
    for k in range(len(starts)):
        if not (starts[k] < last and stops[k] > 0):
            continue
        start, stop = max(round(starts[k]), 0), min(round(stops[k]), last)
        # An end that the record cuts off is not on the baseline, which is zero.
        left, right = wave[start] if start > 0 else 0.0, wave[stop] if stop < last else 0.0
        slope = (right - left) / max(stop - start, 1)
        own, tallest = start, -np.inf
        for i in range(start, stop + 1):
            height = signs[k] * (wave[i] - slope * i)
            if height > tallest:
                own, tallest = i, height
        tallest = -np.inf
        for g in range(len(centres) + 1):
            i = min(max(round(centres[g - 1, k]), start), stop) if g else own
            height = signs[k] * (signal[i] - slope * i)
            if height > tallest:
                peaks[k], tallest = i, height
        if own in (0, last):
            peaks[k] = np.nan
    return peaks
