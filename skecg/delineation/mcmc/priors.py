"""The shapes that the extended model allows between two R peaks, and the priors on their knots.

Times are samples at 250 Hz for an RR interval of 0.8 s; levels are in units of the QRS. A prior
is a centre with a width below and a width above it.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mcmc.windows import Beats, find_beats
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.preprocessing.qrs import dominant_deflection

Prior = tuple[float, float, float]

_FLAT: Prior = (0.0, np.inf, np.inf)
_USUAL_RR = 200.0
_PRIOR_BEATS = 3  # what the vague priors below count for, beside the annotations
_LINE_STIFFNESS = 1.7  # else a sloping line takes the place of a wave's limb
_MOST_BEATS = 30  # of one lead, so that no patient outweighs the others


class Role(NamedTuple):
    """A kind of knot. Its position counts from the R peak before, or if negative the one after."""

    vague: Prior
    reach: tuple[int, int]
    stretch: float = 0.0  # the power of RR by which its times grow


_AFTER_R, _BEFORE_R = Role(_FLAT, (1, 45)), Role(_FLAT, (-45, -1))
_IN_T, _IN_P = Role(_FLAT, (10, 170), 0.5), Role(_FLAT, (-120, -8), 0.15)
#: In the order in which they can follow one another. A sign tells an upright lobe from an
#: inverted one; inside the QRS it is relative to the R peak.
ROLES = {
    "start": Role(_FLAT, (0, 0)),
    "s_peak": _AFTER_R,
    "r_after": _AFTER_R,
    "qrs_off": _AFTER_R._replace(vague=(13, 5, 8)),
    "t_on": _IN_T._replace(vague=(35, 15, 15), reach=(4, 130)),
    "t_first+": _IN_T._replace(vague=(50, 15, 15)),
    "t_first-": _IN_T._replace(vague=(50, 15, 15)),
    "t_peak+": _IN_T._replace(vague=(65, 15, 15)),
    "t_peak-": _IN_T._replace(vague=(65, 15, 15)),
    "t_off": _IN_T._replace(vague=(88, 15, 15), reach=(15, 200)),
    "u_peak+": _IN_T._replace(reach=(60, 230)),
    "u_peak-": _IN_T._replace(reach=(60, 230)),
    "u_off": _IN_T._replace(reach=(70, 260)),
    "p_on": _IN_P._replace(vague=(-52, 14, 10)),
    "p_first+": _IN_P,
    "p_first-": _IN_P,
    "p_peak+": _IN_P._replace(vague=(-39, 14, 10)),
    "p_peak-": _IN_P._replace(vague=(-39, 14, 10)),
    "p_off": _IN_P._replace(vague=(-26, 14, 10), reach=(-110, -3)),
    "qrs_on": _BEFORE_R._replace(vague=(-11, 7, 4)),
    "r_before": _BEFORE_R,
    "q_peak": _BEFORE_R,
    "stop": Role(_FLAT, (0, 0)),
}


class Link(NamedTuple):
    """A segment that may join two knots."""

    first: str
    last: str
    direction: int | None  # None is a straight line
    longest: int
    duration: Prior = _FLAT
    rise: Prior = _FLAT  # of its absolute value
    cost: float = 0.0  # minus the log of its prior odds


def _links() -> Iterator[Link]:
    lobe: Prior = (0.08, 0.04, np.inf)  # a further deflection should not be tiny
    yield Link("start", "qrs_off", 0, 45)
    yield Link("start", "s_peak", -1, 30, cost=1.5)
    yield Link("s_peak", "qrs_off", 1, 35, (6, 2, 4), lobe)
    yield Link("s_peak", "r_after", 1, 25, (6, 2, 3), lobe, 3)
    yield Link("r_after", "qrs_off", -1, 30, (6, 2, 3), lobe)
    yield Link("qrs_off", "t_on", None, 100, (22, 12, 12), (0, 1, 0.08))
    for sign, same, other in ((1, "+", "-"), (-1, "-", "+")):
        yield Link("t_on", f"t_peak{same}", sign, 90, (28, 10, 12), (0.2, 0.12, 0.5))
        yield Link("t_on", f"t_first{other}", -sign, 60, (18, 6, 10), lobe, 10)
        yield Link(f"t_first{other}", f"t_peak{same}", sign, 60, (20, 6, 8), lobe)
        yield Link(f"t_peak{same}", "t_off", -sign, 70, (22, 7, 10), (0.2, 0.12, 0.5))
        yield Link("t_off", f"u_peak{same}", sign, 50, (20, 7, 12), (0, 1, 0.03), 4)
        yield Link(f"u_peak{same}", "u_off", -sign, 60, (25, 8, 15), (0, 1, 0.03))
        yield Link("p_on", f"p_peak{same}", sign, 35, (13, 4, 5), (0.08, 0.04, 0.15))
        yield Link("p_on", f"p_first{other}", -sign, 25, (9, 2.5, 3), (0.06, 0.03, 0.15), 4)
        yield Link(f"p_first{other}", f"p_peak{same}", sign, 25, (10, 3, 3), (0.1, 0.04, 0.2))
        yield Link(f"p_peak{same}", "p_off", -sign, 35, (12, 4, 5), (0.08, 0.04, 0.15))
    no_t, no_p = 12, 5
    for first, cost in (("qrs_off", no_t), ("t_off", 0), ("u_off", 0)):
        yield Link(first, "p_on", None, 1000, _FLAT, (0, 1, 0.05), cost)
        yield Link(first, "qrs_on", None, 1000, _FLAT, (0, 1, 0.05), cost + no_p)
    yield Link("p_off", "qrs_on", None, 90, (13, 7, 12), (0, 1, 0.04))
    yield Link("qrs_on", "stop", 0, 45)
    yield Link("qrs_on", "q_peak", -1, 25, (5, 2, 2), lobe, 1.5)
    yield Link("qrs_on", "r_before", 1, 25, (5, 2, 3), lobe, 4.5)
    yield Link("r_before", "q_peak", -1, 25, (5, 2, 3), lobe)
    yield Link("q_peak", "stop", 1, 30)


#: Sorted by their last knot, so that one pass finds the best path.
LINKS = sorted(_links(), key=lambda link: list(ROLES).index(link.last))

#: The marks, and the segments between two marks, whose priors annotations can teach.
POINTS = ("qrs_off", "t_on", "t_peak", "t_off", "p_on", "p_peak", "p_off", "qrs_on")
SEGMENTS = (
    ("qrs_off", "t_on"),
    ("t_on", "t_peak"),
    ("t_peak", "t_off"),
    ("p_on", "p_peak"),
    ("p_peak", "p_off"),
    ("p_off", "qrs_on"),
)


def plain(name: str) -> str:
    """Return a role's name without its sign."""
    return name.rstrip("+-")


def stretch(rr: Floats | float, power: Floats | float) -> Floats:
    """Return the factor by which times grow with the RR interval."""
    return np.power(np.minimum(rr, 1.8 * _USUAL_RR) / _USUAL_RR, power)


_ROLE_OF = {plain(name): role for name, role in ROLES.items()}
_LINK_OF = {(plain(link.first), plain(link.last)): link for link in LINKS}


def learn_priors(examples: list[Example]) -> Parameters:
    """Return the priors on positions, durations and rises that annotated beats show."""
    measured = [_measure(example, find_beats(example.lead)) for example in examples]
    positions, durations, rises = (np.hstack(part) for part in zip(*measured, strict=True))
    links = [_LINK_OF[segment] for segment in SEGMENTS]
    learned = {
        "positions": [
            _summarise(values, _ROLE_OF[point].vague)
            for values, point in zip(positions, POINTS, strict=True)
        ],
        "durations": [
            _summarise(v, link.duration) for v, link in zip(durations, links, strict=True)
        ],
        "rises": [_summarise(v, link.rise) for v, link in zip(rises, links, strict=True)],
    }
    return {name: np.array(rows) for name, rows in learned.items()}


def _measure(example: Example, beats: Beats) -> tuple[Floats, Floats, Floats]:
    """Return the marks' positions and the segments' durations and rises, one column a beat."""
    x = example.lead.signal
    rows = np.flatnonzero(np.isfinite(example.points["r_peak"]))
    rows = rows[:: max(1, round(len(rows) / _MOST_BEATS))]
    marks = {point: example.points[point][rows] for point in POINTS}
    r = dominant_deflection(x, np.rint(example.points["r_peak"][rows]).astype(np.int64))
    rr = np.interp(r, beats.peaks, beats.pace) if len(beats.peaks) else np.full(len(r), _USUAL_RR)
    factors = {point: stretch(rr, _ROLE_OF[point].stretch) for point in POINTS}
    levels = {point: np.interp(marks[point], np.arange(len(x)), x) for point in POINTS}
    return (
        np.array([(marks[point] - r) / factors[point] for point in POINTS]),
        np.array([(marks[b] - marks[a]) / factors[b] for a, b in SEGMENTS]),
        np.array([np.abs(levels[b] - levels[a]) for a, b in SEGMENTS]),
    )


def _summarise(values: Floats, vague: Prior) -> Floats:
    """Return a median and the spread on each side of it, drawn towards the vague prior."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.array(vague, dtype=float)
    # The 5th and 95th centiles are 1.645 standard deviations out.
    low, centre, high = np.quantile(values, [0.05, 0.5, 0.95])
    centre = centre if vague[0] else 0.0  # a line is most likely level
    seen = np.array([centre, max(centre - low, 0) / 1.645, (high - centre) / 1.645])
    share = len(values) / (len(values) + _PRIOR_BEATS)
    mixed = share * seen + (1 - share) * np.array(vague)
    # One patient's beats are alike, and say little of how others vary.
    mixed[1:] = np.maximum(mixed[1:], 0.4 * np.array(vague[1:]))
    return mixed


class Graph(NamedTuple):
    """The priors of ROLES and LINKS as arrays: each row is a centre and two inverse widths."""

    positions: Floats
    durations: Floats
    rises: Floats


def make_graph(parameters: Parameters, weight: float) -> Graph:
    """Put learned priors in place of the vague ones, with their widths divided by √weight."""
    positions = dict(zip(POINTS, parameters["positions"], strict=True))
    durations = dict(zip(SEGMENTS, parameters["durations"], strict=True))
    rises = dict(zip(SEGMENTS, parameters["rises"], strict=True))
    pairs = [((plain(link.first), plain(link.last)), link) for link in LINKS]
    graph = Graph(
        np.array([positions.get(plain(name), role.vague) for name, role in ROLES.items()], float),
        np.array([durations.get(pair, link.duration) for pair, link in pairs], float),
        np.array([rises.get(pair, link.rise) for pair, link in pairs], float),
    )
    for priors in graph:
        priors[:, 1:] = np.sqrt(weight) / priors[:, 1:]
    graph.rises[[link.direction is None for link in LINKS], 1:] *= _LINE_STIFFNESS
    return graph
