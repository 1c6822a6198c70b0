"""The filter's initial state: Gaussians fitted to the mean beat, wave by wave.

Gaussians are arrays of shape (3, n): amplitudes, spreads and centres, in samples from the R peak.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.least_squares import fit_gaussians
from skecg.delineation.ekf25.model import extent, gaussian_sum
from skecg.delineation.ekf25.phase import OFFSETS


class Prior(NamedTuple):
    """What keeps the Gaussians of a wave on that wave. Times are those of 60 beats a minute.

    Plain least squares spends a spare Gaussian on the ST level or the U wave, or plays two large
    ones against each other. The curve fits, but its spreads say nothing about the boundaries.
    """

    trust: float  # the cost of leaving the whole wave unexplained
    memory: float  # 0 fits the trace and 1 its slope, which a wandering level disturbs less
    floor: float  # a wave with less energy than this is trusted less
    ridge: float  # on amplitudes, in units of the wave's height
    tie: float  # on a pair's difference in amplitude or, if negative, on its sum
    spreads: tuple[float, float]  # usual for the first and the last Gaussian
    limits: tuple[float, float]  # of a spread
    spread_sd: float  # of a log spread
    ratio_sd: float  # of the log ratio of neighbours' spreads
    gap: float  # usual distance between neighbours
    gap_sd: float
    centre_sd: float


class Window(NamedTuple):
    """Where a wave is sought, where it is expected, and how much the rate stretches it."""

    start: float
    stop: float
    centre: float
    stretch: float


P = Prior(15, 0.8, 2e-3, 0.5, 2.0, (5.5, 4), (2, 12), 0.6, 0.3, 3, 10, 22)
QRS = Prior(400, 0.7, 1e-5, 0.6, 0.0, (1.3, 2.4), (1, 14), 0.4, 0.6, 6, 3, 5)
T = Prior(15, 1.0, 1e-5, 0.5, 8.0, (12, 10), (3, 30), 0.5, 0.7, 8, 5, 22)


def fit_mean_beat(mean: Signal, rr: Signal, per_wave: int) -> Signal:
    """Fit ``per_wave`` Gaussians to P, three to the QRS and ``per_wave`` to T, in that order.

    ``rr`` holds the typical interval before and after the beat. A wave for which there is no room
    gets amplitude 0.
    """
    # The dominant deflection is tried as the second, first and third Gaussian, narrow and wide.
    layouts = np.array([[-1.0, 0, 1], [0, 1, 2], [-2, -1, 0]])
    spreads = np.repeat([[2.2] * 3, [4.5] * 3], 3, axis=0)
    window = Window(-min(30, 0.25 * rr[0]), min(40, 0.3 * rr[1]), 0, 1)
    qrs = _fit(mean, QRS, window, spreads, np.vstack([6 * layouts, 12 * layouts]))[0]
    rest = mean - gaussian_sum(OFFSETS, qrs)

    stretch = np.sqrt(min(max(rr[0], 60), 400) / 250)
    start = min(extent(qrs, 3.5)[1] + 6, 0.25 * rr[1] + 4, 48)
    stop = min(max(rr[1] - 62, 0.66 * rr[1]), 150 * stretch)  # short of the next P wave
    centre = 65 * stretch + 0.8 * (extent(qrs, 2.5)[1] - 12)  # a wide QRS delays T
    t = _fit_lobes(rest, T, Window(start, stop, centre, stretch), per_wave)

    stretch = (min(max(rr[0], 60), 300) / 250) ** 0.2
    start = max(min(extent(t, 2)[1] - rr[0], -min(0.42 * rr[0], 55)), -105)
    stop = max(extent(qrs, 3.2)[0], -36, -0.2 * rr[0]) - 1
    p = _fit_lobes(rest, P, Window(start, stop, stop - 32 * stretch, stretch), per_wave)
    return np.hstack([p, qrs, t])


def _fit_lobes(y: Signal, prior: Prior, window: Window, count: int) -> Signal:
    """Fit a wave as one lobe and as two of opposite sign, and return the better."""
    spread = sum(prior.spreads) / 2
    lobes = np.append(_prominent_lobes(y, window, window.stretch * spread), window.centre)
    centres = lobes[:, None] + window.stretch * prior.gap * (np.arange(count) - (count - 1) / 2)
    one, cost = _fit(y, prior, window, np.full(centres.shape, window.stretch * spread), centres)
    cost = 0.75 * cost - 0.02 * prior.trust  # two lobes must be clearly better than one
    if count == 1 or cost < 0:
        return one
    spread *= 0.75
    pair = prior._replace(tie=-2, spreads=(spread, spread), gap=2.6 * spread, gap_sd=0.6 * spread)
    centres = one[2].mean() + window.stretch * pair.gap * np.array([[-1.0, 0], [0, 1]])
    two, other = _fit(y, pair, window, np.full((2, 2), window.stretch * spread), centres)
    return two if other < cost and two[0, 0] * two[0, 1] < 0 else one


def _inside(y: Signal, window: Window) -> tuple[Signal, Signal]:
    known = (window.start <= OFFSETS) & (window.stop >= OFFSETS) & np.isfinite(y)
    return OFFSETS[known], y[known]


def _prominent_lobes(y: Signal, window: Window, spread: float) -> Signal:
    """Return the offsets of up to three humps or dips of about that spread."""
    t, y = _inside(y, window)
    if len(t) < 3:
        return t
    half = round(3 * spread)
    z = np.arange(-half, half + 1) / spread
    hat = (1 - z * z) * np.exp(-0.5 * z * z)
    padded = y.take(np.arange(-half, len(y) + half), mode="clip")
    size = np.abs(np.convolve(padded, hat - hat.mean(), "valid"))
    peaks = np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])) + 1
    return t[peaks[np.argsort(-size[peaks])[:3]]]


def _fit(
    y: Signal, prior: Prior, window: Window, spreads: Signal, centres: Signal
) -> tuple[Signal, float]:
    """Return the best Gaussians in time order, and their cost, from one start a row."""
    count = centres.shape[1]
    t, y = _inside(y, window)
    if len(t) < 8:
        return np.array([np.zeros(count), spreads[-1], centres[-1]]), 0.0
    if prior.limits[0] >= 3:  # pairs of samples resolve so slow a wave as well, in half the time
        t, y = t[:-1:2] + 0.5, (y[:-1:2] + y[1::2]) / 2
    height = max(np.ptp(y), 1e-6)
    whitened = y[1:] - prior.memory * y[:-1]
    whitened -= whitened.mean() / 2
    weight = float(np.sqrt(prior.trust / (whitened @ whitened + prior.floor)))
    limits = [(-2 * height, 2 * height), np.log(prior.limits), (t[0], t[-1])]
    bounds = np.repeat(np.array(limits).T, count, axis=1)
    starts = np.hstack([0.7 * np.interp(centres, t, y), np.log(spreads), centres])
    starts = np.minimum(np.maximum(starts, bounds[0]), bounds[1])
    penalties = _penalties(prior, window, count, height)
    best, cost = fit_gaussians(starts, t, y, prior.memory, weight, penalties, bounds)
    best = best.reshape(3, count)
    best[1] = np.exp(best[1])
    return best[:, np.argsort(best[2])], cost


def _penalties(prior: Prior, window: Window, count: int, height: float) -> Signal:
    """Write a prior as rows of coefficients, each followed by the value that it should take."""
    rows = np.zeros((4 * count, 3 * count + 1))
    first, last = np.log(prior.spreads) + np.log(window.stretch)
    for g in range(count):
        alpha, b, theta = g, count + g, 2 * count + g
        usual = first + (last - first) * (g / (count - 1) if count > 1 else 0.5)
        rows[alpha, alpha] = prior.ridge / height
        rows[b, b], rows[b, -1] = 1 / prior.spread_sd, usual / prior.spread_sd
        rows[-1, theta] = 1 / (count * prior.centre_sd)
        if g:
            ratio, gap = rows[2 * count + 2 * g - 2 : 2 * count + 2 * g]
            ratio[b], ratio[b - 1] = 1 / prior.ratio_sd, -1 / prior.ratio_sd
            ratio[-1] = (last - first) / ((count - 1) * prior.ratio_sd)
            gap[theta], gap[theta - 1] = 1 / prior.gap_sd, -1 / prior.gap_sd
            gap[-1] = window.stretch * prior.gap / prior.gap_sd
    if count == 2:
        rows[-2, :2] = abs(prior.tie) / height, -prior.tie / height
    rows[-1, -1] = window.centre / prior.centre_sd
    return rows
