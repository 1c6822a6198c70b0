"""The paper's rules for reading fiducial points off Gaussians: equations (4) to (6).

Gaussians are arrays of shape (3, n_gaussians, ...): amplitudes, spreads and centres. Those of P
come first, then the three of the QRS, then those of T.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import njit

from skecg.arrays import Signal

#: The direction in which each of the six boundaries lies from its wave.
SIDES = np.array([-1.0, 1, -1, 1, -1, 1])
#: Which of the six are blends of two Gaussians' bounds.
BLENDED = [0, 1, 4, 5]


def split_waves(gaussians: Signal) -> tuple[Signal, Signal, Signal]:
    """Return the Gaussians of P, of the QRS and of T."""
    count = (gaussians.shape[1] - 3) // 2
    return gaussians[:, :count], gaussians[:, count:-count], gaussians[:, -count:]


def gaussian_sum(t: Signal, gaussians: Signal) -> Signal:
    """Return the curve of one beat's Gaussians at some times."""
    alpha, b, theta = gaussians
    return alpha @ np.exp(-0.5 * ((t - theta[:, None]) / b[:, None]) ** 2)


def extent(gaussians: Signal, width: float) -> tuple[Any, Any]:
    """Return the earliest and the latest of the Gaussians' bounds, for one beat or for each."""
    _, b, theta = gaussians
    return (theta - width * b).min(axis=0), (theta + width * b).max(axis=0)


def boundary_terms(gaussians: Signal) -> Signal:
    """Return, for each boundary and beat, the two centres and two spreads that place it.

    The shape is (6, 4, n_beats), and an onset's spreads are negative. A QRS boundary rests on the
    outermost Gaussian alone, which then stands in both places, as does a lone P or T Gaussian.
    So do the lobes of a biphasic T wave, whose inner bounds are no boundaries of the wave.
    """
    p, qrs, t = split_waves(gaussians)
    outermost = [
        np.take_along_axis(qrs, np.argmax(side * qrs[2] + 3 * qrs[1], axis=0)[None, None], axis=1)
        for side in (-1, 1)
    ]
    lobes = [np.where(t[0, 0] * t[0, -1] < 0, t[:, [end]], t) for end in (0, -1)]
    return np.array(
        [
            [theta[0], theta[-1], side * b[0], side * b[-1]]
            for side, (_, b, theta) in zip(SIDES, [p, p, *outermost, *lobes], strict=True)
        ]
    )


def blend_weights(beta: Signal, gamma: Signal, width: Signal) -> Signal:
    """Return the weights of those four terms: the bounds (5) put into the blend (6)."""
    return np.stack(np.broadcast_arrays(beta, gamma, beta * width, gamma * width), axis=-1)


def boundaries(gaussians: Signal, beta: Signal, gamma: Signal, width: Signal) -> Signal:
    """Return the six boundaries of each beat, from four ``beta`` and ``gamma`` and six widths."""
    first, second = np.ones(6), np.zeros(6)
    first[BLENDED], second[BLENDED] = beta, gamma
    return np.einsum("kj,kjn->kn", blend_weights(first, second, width), boundary_terms(gaussians))


@njit(cache=True, nogil=True)
def choose_peaks(
    signal: Signal, wave: Signal, starts: Signal, stops: Signal, centres: Signal, signs: Signal
) -> Signal:
    """Apply rule (4): of the Gaussians' centres and the wave's own peak, take the tallest.

    ``wave`` is the filter's estimate, and ``centres`` has one row a Gaussian. Height is that of
    ``signal`` over the line between the wave's ends, in the direction of a beat's sign.
    """
    peaks, last = np.full(len(starts), np.nan), len(signal) - 1
    for k in range(len(starts)):
        if not (starts[k] < last and stops[k] > 0):
            continue
        a, b = max(round(starts[k]), 0), min(round(stops[k]), last)
        # An end that the record cuts off is not on the baseline, which is zero.
        left, right = wave[a] if a > 0 else 0.0, wave[b] if b < last else 0.0
        slope = (right - left) / max(b - a, 1)
        own, tallest = a, -np.inf
        for i in range(a, b + 1):
            height = signs[k] * (wave[i] - slope * i)
            if height > tallest:
                own, tallest = i, height
        tallest = -np.inf
        for g in range(len(centres) + 1):
            i = min(max(round(centres[g - 1, k]), a), b) if g else own
            height = signs[k] * (signal[i] - slope * i)
            if height > tallest:
                peaks[k], tallest = i, height
        if own in (0, last):
            peaks[k] = np.nan
    return peaks
