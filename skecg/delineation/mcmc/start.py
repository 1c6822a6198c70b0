"""Choose the shape of an RR interval, and the knots that its chains start from.

The paper starts from evenly spaced knots, so all of this is our addition.
"""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices
from skecg.delineation.mcmc import search
from skecg.delineation.mcmc.model import (
    COSINE,
    DURATION,
    PAPER_CYCLE,
    POSITION,
    RISE,
    Knots,
    mean_curve,
)
from skecg.delineation.mcmc.priors import LINKS, ROLES, Graph, plain, stretch
from skecg.delineation.mcmc.segments import ABOVE, BELOW, CENTRE, inflation
from skecg.delineation.mcmc.windows import Interval

# Times are samples at 250 Hz, levels are in QRS heights, and a bias is minus the log of prior odds.
# All were chosen, on QTDB and LUDB.
_R_WIDTH = 1.5  # of the prior that holds the R knot near the detected peak
_SIDE_PEAK = 0.8  # of the way from R to the QRS bound, where the paper's Q or S has no match
_FIRST_VARIANCE, _LEAST_MISFIT = 2e-3, 0.007  # of the search's residuals
_LEAST_HEIGHT = {"t": 0.012, "p": 0.01}
_P_ERRORS, _P_ERRORS_IRREGULAR = 3.0, 5.0  # standard errors by which a P wave must stand out
_SMOOTH = np.array([1, 2, 3, 2, 1]) / 9
_QRS_REACH = 16  # from each R peak, left unsmoothed

_T_BIAS = 4.0
_PR_SEGMENT = slice(-24, -13)  # before the closing R peak
_T_ZONE_START, _P_ROOM = 20, 30  # after the opening R peak, and before the closing one
_T_ZONE_END = 7.5  # times the square root of RR
_FLAT_T = 0.02

_TACHYCARDIA = 150  # the RR of 100 beats a minute
_PR_SHORTENING, _MOST_SHORTENING = 0.25, 11  # for each sample that RR is shorter still, and in all

_JITTER = 0.4  # by how much a half cosine misses a real limb in time
_BEND_WEIGHT = (
    0.05  # of the second difference beside the slope, so that a sharp peak counts as steep
)
_STEEPEST, _QUIETEST = 0.1, 0.005  # the most slope, and the least noise, that the weights assume
_BEND_OVER_SD = 0.6745 * np.sqrt(6)  # the median size of white noise's second difference

_NAMES = list(ROLES)
_INDEX = {name: k for k, name in enumerate(ROLES)}
_FIRST = np.array([_INDEX[link.first] for link in LINKS])
_LAST = np.array([_INDEX[link.last] for link in LINKS])
_SHAPES = np.array([link.segment.shape for link in LINKS])
_LONGEST = np.array([link.segment.longest for link in LINKS])
_TABLE = np.column_stack([_FIRST, _LAST, _SHAPES, _LONGEST])
_LONGEST_BY_SHAPE = np.array([_LONGEST[shape == _SHAPES].max() for shape in np.unique(_SHAPES)])
_DIRECTIONS = np.array([link.direction for link in LINKS], dtype=float)
_COSTS = np.array([link.cost for link in LINKS], dtype=float)
_REACH = np.array([(role.earliest, role.latest) for role in ROLES.values()])
_STRETCH = np.array([role.stretch for role in ROLES.values()])
_IN_P = np.array([name.startswith("p_") for name in ROLES])
_FROM_NEXT = np.arange(len(ROLES)) >= _INDEX["p_on"]


class Start(NamedTuple):
    """An RR interval's knots, and its samples and their weights up to the closing R peak."""

    knots: Knots
    y: Floats
    weights: Floats


def find_start(interval: Interval, graph: Graph) -> Start:
    """Return the most probable shape of the interval's template, at the interval's own levels."""
    factors = stretch(interval.pace, _STRETCH)
    positions = _stretched(graph.positions, factors)
    positions[_FROM_NEXT, CENTRE] += len(interval.y) - 1
    graph = Graph(positions, _stretched(graph.durations, factors[_LAST]), graph.rises)
    _shorten_pr(graph, interval.pace)
    directions = _DIRECTIONS.copy()
    directions[_INDEX["qrs_off"] >= _LAST] *= interval.signs[0]
    directions[_INDEX["qrs_on"] <= _FIRST] *= interval.signs[1]
    levels = _smoothed(interval.template)
    path, at = _choose_shape(interval, levels, graph, directions)

    priors = np.zeros((len(at), 3, 3))
    priors[:-1, POSITION] = positions[_FIRST[path]]
    priors[0, POSITION] = 0, 1 / _R_WIDTH, 1 / _R_WIDTH
    priors[:-1, DURATION], priors[:-1, RISE] = graph.durations[path], graph.rises[path]
    knots = Knots(
        ("r_peak", *(plain(_NAMES[role]) for role in _LAST[path[:-1]]), "r_peak"),
        at.astype(float),
        _smoothed(interval.y)[at],
        _SHAPES[path],
        directions[path],
        np.zeros(len(at), dtype=bool),
        priors,
    )
    return Start(knots, interval.y[:-1], _weights(interval.y, levels, interval)[:-1])


def paper_times(knots: Knots) -> Floats:
    """Place the paper's nine knots of an RR interval by those of the extended model."""
    n, found = knots.times[-1], dict(zip(knots.names, knots.times.tolist(), strict=True))
    found.setdefault("s_peak", _SIDE_PEAK * found["qrs_off"])
    found.setdefault("q_peak", n - _SIDE_PEAK * (n - found["qrs_on"]))
    known = [k for k, name in enumerate(PAPER_CYCLE) if name in found]
    return np.interp(np.arange(len(PAPER_CYCLE)), known, [found[PAPER_CYCLE[k]] for k in known])


def _choose_shape(
    interval: Interval, levels: Floats, graph: Graph, directions: Floats
) -> tuple[Indices, Indices]:
    """Return the links and the knots' samples of the best shape whose waves are all real."""
    n, template = len(levels) - 1, interval.template
    spans = np.clip(_REACH + n * _FROM_NEXT[:, None], 0, n)
    spans[1:-1] = np.clip(spans[1:-1], 1, n - 1)
    weights = _weights(template, levels, interval)
    errors = search.segment_errors(template, weights, levels, _LONGEST_BY_SHAPE)
    biases, costs = _t_wave_biases(levels, interval.pace), _COSTS.copy()

    def find(variance: float) -> tuple[Indices, Indices]:
        gain = 0.5 / variance
        return search.best_path(
            errors, gain, levels, spans, biases, _TABLE, directions, costs, *graph
        )

    # A first fit shows how large the residuals are, and how correlated. Its levels are only read
    # off the signal, so it is given half the trust.
    path, at = find(_FIRST_VARIANCE)
    error = errors[_SHAPES[path], at[:-1], at[1:]].sum()
    variance = 2 * (error / max(interval.seen.sum(), 1) + _LEAST_MISFIT**2)
    variance *= inflation(template, weights, at.astype(float), levels[at], _SHAPES[path])
    path, at = find(variance)
    for wave, least in _LEAST_HEIGHT.items():
        roles, onset = _FIRST[path].tolist(), _INDEX[f"{wave}_on"]
        if onset in roles:
            own = at[roles.index(onset) : roles.index(_INDEX[f"{wave}_off"]) + 1]
            chord = np.interp(own, own[[0, -1]], levels[own[[0, -1]]])
            tall = np.abs(levels[own] - chord).max() >= least
            if not tall or (wave == "p" and not _p_recurs(interval, own, levels[own])):
                costs[onset == _LAST] = np.inf
                path, at = find(variance)
    return path, at


def _p_recurs(interval: Interval, at: Indices, levels: Floats) -> bool:
    """Tell whether a P wave stands out from how that stretch varies between beats.

    Fibrillatory waves fit as well as P waves do, but they do not keep their distance from the QRS.
    """
    first = len(interval.y) - interval.others.shape[1]
    t = np.arange(max(at[0], first), at[-1] + 1)
    if len(interval.others) < 2 or len(t) < 3:
        return True
    wave = mean_curve(t.astype(float), at.astype(float), levels, np.full(len(at), COSINE))
    ramp = t - t.mean()
    wave -= wave.mean() + ramp * (wave @ ramp) / (ramp @ ramp)  # so wander does not count
    error = (interval.others[:, t - first] @ wave).std(ddof=1) / np.sqrt(interval.n_averaged)
    return bool(wave @ wave > (_P_ERRORS_IRREGULAR if interval.irregular else _P_ERRORS) * error)


def _t_wave_biases(levels: Floats, pace: float) -> Floats:
    """Favour a T wave that peaks far from the PR level, and starts and ends near it.

    Otherwise the return of an inverted T wave passes for the rise of an upright one.
    """
    distance = np.abs(levels - np.median(levels[_PR_SEGMENT]))
    end = max(min(int(_T_ZONE_END * np.sqrt(pace)), len(levels) - _P_ROOM), _T_ZONE_START + 1)
    distance = np.minimum(distance / (distance[_T_ZONE_START:end].max() + _FLAT_T), 1)
    biases = np.zeros((len(ROLES), len(levels)))
    biases[[_INDEX["t_on"], _INDEX["t_off"]]] = _T_BIAS * distance
    biases[[_INDEX["t_peak+"], _INDEX["t_peak-"]]] = _T_BIAS * (1 - distance)
    return biases


def _shorten_pr(graph: Graph, pace: float) -> None:
    """Move the priors on the P wave towards the QRS in tachycardia, in place.

    PR shortens more at such rates than resting records can teach. Each prior also widens towards
    where it was, so that a long PR stays possible.
    """
    shift = min(_PR_SHORTENING * max(_TACHYCARDIA - pace, 0), _MOST_SHORTENING)
    graph.positions[_IN_P, CENTRE] += shift
    graph.positions[_IN_P, BELOW] /= 1 + shift * graph.positions[_IN_P, BELOW]
    pr = _INDEX["p_off"] == _FIRST
    graph.durations[pr, CENTRE] = np.maximum(graph.durations[pr, CENTRE] - shift, 0)
    graph.durations[pr, ABOVE] /= 1 + shift * graph.durations[pr, ABOVE]


def _stretched(priors: Floats, factors: Floats) -> Floats:
    return priors * factors[:, None] ** np.array([1, -1, -1])


def _smoothed(y: Floats) -> Floats:
    """Smooth all but the QRS complexes at the two ends."""
    smooth = y.copy()
    smooth[_QRS_REACH:-_QRS_REACH] = np.convolve(y, _SMOOTH, "same")[_QRS_REACH:-_QRS_REACH]
    return smooth


def _weights(y: Floats, smooth: Floats, interval: Interval) -> Floats:
    """Return each sample's relative precision, which is 0 where it was not seen.

    A half cosine misses a real limb by a fraction of a sample, so steep samples count for less,
    unless white noise is larger still. Its size comes from the median second difference.
    """
    bends = np.sort(np.abs(y[2:] - 2 * y[1:-1] + y[:-2])[interval.seen[1:-1]])
    noise = bends[len(bends) // 2] / _BEND_OVER_SD if len(bends) else 0.0
    mirrored = np.concatenate([smooth[1:2], smooth, smooth[-2:-1]])
    early, late = mirrored[:-2], mirrored[2:]
    slope = 0.5 * np.abs(late - early) + _BEND_WEIGHT * np.abs(early + late - 2 * smooth)
    misfit = _JITTER * np.minimum(slope, _STEEPEST)
    return interval.seen / (1 + misfit**2 / (noise**2 + _QUIETEST**2))
