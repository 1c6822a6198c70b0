"""Our addition: the filter's initial state, from Gaussians fitted to the mean beat wave by wave.

The paper does not say how its filter starts. Every constant here is tuned.
"""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Signal
from skecg.delineation.ekf25.least_squares import fit_gaussians
from skecg.delineation.ekf25.model import MS, QRS_GAUSSIANS, Gaussians
from skecg.delineation.ekf25.phase import OFFSETS, Intervals
from skecg.delineation.ekf25.priors import (
    P_PRIOR,
    QRS_PRIOR,
    T_PRIOR,
    WavePrior,
    Window,
    as_two_lobes,
    penalty_rows,
)

_SECOND = 1000 * MS
_SHORTEST_RR = 240 * MS  # waves shrink no further at faster rates

# A share is a fraction of the RR interval. A width is a number of spreads.
_QRS_BEFORE, _QRS_BEFORE_SHARE = 120 * MS, 0.25
_QRS_AFTER, _QRS_AFTER_SHARE = 160 * MS, 0.3
_QRS_START_SPREADS = np.repeat([9 * MS, 18 * MS], QRS_GAUSSIANS)  # a narrow and a wide complex
_QRS_START_GAP = 2.7  # spreads

_T_RATE_EXPONENT, _T_LONGEST_RR = 0.5, 1600 * MS  # Bazett's square root
_T_CENTRE = 260 * MS
_USUAL_QRS_END, _QRS_END_WIDTH, _T_DELAY = 48 * MS, 2.5, 0.8  # T lags by 0.8 of a QRS's excess
_T_CLEAR_WIDTH, _T_CLEARANCE = 3.5, 24 * MS  # from the QRS
_T_LATEST_START, _T_START_SHARE, _T_START_MARGIN = 192 * MS, 0.25, 16 * MS
_T_LATEST_STOP, _T_STOP_SHARE, _ROOM_FOR_P = 600 * MS, 0.66, 248 * MS

_P_RATE_EXPONENT, _P_LONGEST_RR = 0.2, 1200 * MS
_P_BEFORE_QRS = 128 * MS  # from the expected centre of P to the end of its window
_P_EARLIEST_START, _P_LATEST_START, _P_START_SHARE = 420 * MS, 220 * MS, 0.42
_P_EARLIEST_STOP, _P_STOP_SHARE = 144 * MS, 0.2
_P_CLEAR_OF_T, _P_CLEAR_OF_QRS = 2.0, 3.2  # widths

# Two lobes must cost less than this share of one lobe's cost, less this share of a miss.
_BIPHASIC_COST, _BIPHASIC_MARGIN = 0.75, 0.02
_SMALLER_LOBE = 0.1  # its least height, as a share of the larger one's
_LOBES_TRIED = 3
_FEWEST_SAMPLES = 8
_SLOW_SPREAD = 12 * MS  # pairs of samples resolve so slow a wave as well, in half the time
_START_AMPLITUDE = 0.7  # of the trace, since the Gaussians overlap
_LARGEST_AMPLITUDE = 2.0  # of the wave's height


class Fit(NamedTuple):
    """A wave's Gaussians, and the cost of their misfit and of their departure from the prior."""

    gaussians: Gaussians
    cost: float


def fit_mean_beat(mean: Signal, rr: Intervals, per_wave: int) -> Gaussians:
    """Fit ``per_wave`` Gaussians to P, three to the QRS and ``per_wave`` to T.

    A wave for which the RR intervals leave no room gets amplitude 0.
    """
    qrs = _fit_qrs(mean, rr)
    rest = mean - qrs.curve(OFFSETS)
    t = _fit_lobes(rest, T_PRIOR, _t_window(qrs, rr), per_wave)
    p = _fit_lobes(rest, P_PRIOR, _p_window(qrs, t, rr), per_wave)
    return Gaussians(*np.hstack([p, qrs, t]))


def _fit_qrs(mean: Signal, rr: Intervals) -> Gaussians:
    """Try the dominant deflection as the second, first and third Gaussian, narrow and wide."""
    layouts = np.array([[-1.0, 0, 1], [0, 1, 2], [-2, -1, 0]] * 2)
    spreads = _QRS_START_SPREADS[:, None] * np.ones(QRS_GAUSSIANS)
    window = Window(
        start=-min(_QRS_BEFORE, _QRS_BEFORE_SHARE * rr.before),
        stop=min(_QRS_AFTER, _QRS_AFTER_SHARE * rr.after),
        centre=0,
    )
    return _fit(mean, QRS_PRIOR, window, spreads, _QRS_START_GAP * spreads * layouts).gaussians


def _t_window(qrs: Gaussians, rr: Intervals) -> Window:
    """Seek T from just after the QRS to just short of the next P wave."""
    stretch = (min(max(rr.before, _SHORTEST_RR), _T_LONGEST_RR) / _SECOND) ** _T_RATE_EXPONENT
    latest_start = min(_T_START_SHARE * rr.after + _T_START_MARGIN, _T_LATEST_START)
    next_p = max(rr.after - _ROOM_FOR_P, _T_STOP_SHARE * rr.after)
    return Window(
        start=min(qrs.span(_T_CLEAR_WIDTH).stop + _T_CLEARANCE, latest_start),
        stop=min(next_p, _T_LATEST_STOP * stretch),
        centre=_T_CENTRE * stretch + _T_DELAY * (qrs.span(_QRS_END_WIDTH).stop - _USUAL_QRS_END),
        stretch=stretch,
    )


def _p_window(qrs: Gaussians, t: Gaussians, rr: Intervals) -> Window:
    """Seek P from the end of the previous T wave to the start of the QRS."""
    stretch = (min(max(rr.before, _SHORTEST_RR), _P_LONGEST_RR) / _SECOND) ** _P_RATE_EXPONENT
    previous_t = t.span(_P_CLEAR_OF_T).stop - rr.before
    latest_start = -min(_P_START_SHARE * rr.before, _P_LATEST_START)
    earliest_stop = -min(_P_STOP_SHARE * rr.before, _P_EARLIEST_STOP)
    stop = max(qrs.span(_P_CLEAR_OF_QRS).start, earliest_stop) - 1
    return Window(
        start=max(min(previous_t, latest_start), -_P_EARLIEST_START),
        stop=stop,
        centre=stop - _P_BEFORE_QRS * stretch,
        stretch=stretch,
    )


def _fit_lobes(y: Signal, prior: WavePrior, window: Window, count: int) -> Gaussians:
    """Fit a wave as one lobe and as two of opposite sign. Two must be clearly better."""
    spread = window.stretch * sum(prior.usual_spreads) / 2
    lobes = np.append(_prominent_lobes(y, window, spread), window.centre)
    places = np.arange(count) - (count - 1) / 2
    centres = lobes[:, None] + window.stretch * prior.usual_gap * places
    one = _fit(y, prior, window, np.full(centres.shape, spread), centres)
    cost_to_beat = _BIPHASIC_COST * one.cost - _BIPHASIC_MARGIN * prior.miss_cost
    if count == 1 or cost_to_beat < 0:
        return one.gaussians
    pair = as_two_lobes(prior)
    layouts = np.array([[-1.0, 0], [0, 1]])  # the other lobe before the one found, and after it
    centres = one.gaussians.centre.mean() + window.stretch * pair.usual_gap * layouts
    two = _fit(y, pair, window, window.stretch * np.array([pair.usual_spreads] * 2), centres)
    better = two.cost < cost_to_beat and _has_two_lobes(y, window, two.gaussians)
    return (two if better else one).gaussians


def _has_two_lobes(y: Signal, window: Window, wave: Gaussians) -> bool:
    """Tell whether the trace itself swings to both sides of the baseline, as the Gaussians do.

    Opposite Gaussians also fit a single lobe well that rises slowly and falls steeply.
    """
    if not wave.is_biphasic():
        return False
    heights = np.sign(wave.amplitude) * np.interp(wave.centre, *_inside(y, window))
    return bool(heights.min() > _SMALLER_LOBE * heights.max())


def _inside(y: Signal, window: Window) -> tuple[Signal, Signal]:
    known = (window.start <= OFFSETS) & (window.stop >= OFFSETS) & np.isfinite(y)
    return OFFSETS[known], y[known]


def _prominent_lobes(y: Signal, window: Window, spread: float) -> Signal:
    """Return the offsets of the largest humps or dips of about that spread."""
    t, y = _inside(y, window)
    if len(t) < 3:
        return t
    half = round(3 * spread)
    z = np.arange(-half, half + 1) / spread
    hat = (1 - z * z) * np.exp(-0.5 * z * z)
    padded = y.take(np.arange(-half, len(y) + half), mode="clip")
    size = np.abs(np.convolve(padded, hat - hat.mean(), "valid"))
    peaks = np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:])) + 1
    return t[peaks[np.argsort(-size[peaks])[:_LOBES_TRIED]]]


def _fit(y: Signal, prior: WavePrior, window: Window, spreads: Signal, centres: Signal) -> Fit:
    """Return the best fit from some starts, one a row of ``spreads`` and ``centres``."""
    count = centres.shape[1]
    t, y = _inside(y, window)
    if len(t) < _FEWEST_SAMPLES:
        return Fit(Gaussians(np.zeros(count), spreads[-1], centres[-1]), cost=0.0)
    if min(prior.spread_limits) >= _SLOW_SPREAD:
        t, y = t[:-1:2] + 0.5, (y[:-1:2] + y[1::2]) / 2
    height = max(np.ptp(y), 1e-6)
    whitened = y[1:] - prior.slope_weight * y[:-1]
    whitened -= whitened.mean() / 2
    weight = float(np.sqrt(prior.miss_cost / (whitened @ whitened + prior.faint_energy)))
    tallest = _LARGEST_AMPLITUDE * height
    limits = [(-tallest, tallest), np.log(prior.spread_limits), (t[0], t[-1])]
    bounds = np.repeat(np.array(limits).T, count, axis=1)
    starts = np.hstack([_START_AMPLITUDE * np.interp(centres, t, y), np.log(spreads), centres])
    penalties = penalty_rows(prior, window, count, height)
    best, cost = fit_gaussians(
        starts.clip(*bounds), t, y, prior.slope_weight, weight, penalties, bounds
    )
    amplitude, log_spread, centre = best.reshape(3, count)
    return Fit(Gaussians(amplitude, np.exp(log_spread), centre).select(np.argsort(centre)), cost)
