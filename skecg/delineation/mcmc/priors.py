"""The shapes that the extended model allows between two R peaks, and the priors on their knots.

The paper's section 5 proposes further shapes and informed priors; their form here is ours. Times
are samples at 250 Hz for an RR interval of 0.8 s, and levels are in QRS heights. The constants were
chosen, from textbook beats and with QTDB and LUDB in view. Annotations replace those of the marks.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mcmc.model import COSINE, EASE_IN, EASE_OUT, LINE
from skecg.delineation.mcmc.windows import Beats, find_beats
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.preprocessing.qrs import dominant_deflection


class Prior(NamedTuple):
    """A density that is normal near its centre, with exponential tails."""

    centre: float
    below: float  #: its width on that side
    above: float


class Role(NamedTuple):
    """A kind of knot. Its position counts from the R peak before, or if negative the one after."""

    vague: Prior  #: on that position, where no annotation teaches another
    earliest: int
    latest: int
    stretch: float = 0.0  #: the power of RR by which its times grow


FLAT = Prior(centre=0.0, below=np.inf, above=np.inf)
WIDTHS = slice(1, None)  #: the two of them, where a prior is a row of an array
_USUAL_RR = 200.0
_SLOWEST = 1.8  # times that; longer pauses do not lengthen the waves further
_PRIOR_BEATS = 3  # what the vague priors below count for, beside the annotations
_LEAST_WIDTH = 0.4  # of the vague one: one patient's beats say little of how others vary
_LINE_STIFFNESS = 1.7  # else a sloping line takes the place of a wave's limb
_MOST_BEATS = 30  # of one lead, so that no patient outweighs the others

_AT_R = Role(FLAT, earliest=0, latest=0)
_AFTER_R = Role(FLAT, earliest=1, latest=45)
_BEFORE_R = Role(FLAT, earliest=-45, latest=-1)
_IN_T = Role(FLAT, earliest=10, latest=170, stretch=0.5)  # Bazett's square root
_IN_P = Role(FLAT, earliest=-120, latest=-8, stretch=0.15)
_T_FIRST = _IN_T._replace(vague=Prior(50, below=15, above=15))
_T_PEAK = _IN_T._replace(vague=Prior(65, below=15, above=15))
_U_PEAK = _IN_T._replace(earliest=60, latest=230)
_P_PEAK = _IN_P._replace(vague=Prior(-39, below=14, above=10))
#: In the order in which they can follow one another. A sign tells an upright lobe from an
#: inverted one; inside the QRS it is relative to the R peak.
ROLES = {
    "start": _AT_R,
    "s_peak": _AFTER_R,
    "r_after": _AFTER_R,
    "qrs_off": _AFTER_R._replace(vague=Prior(13, below=5, above=8)),
    "t_on": _IN_T._replace(vague=Prior(35, below=15, above=15), earliest=4, latest=130),
    "t_first+": _T_FIRST,
    "t_first-": _T_FIRST,
    "t_peak+": _T_PEAK,
    "t_peak-": _T_PEAK,
    "t_off": _IN_T._replace(vague=Prior(88, below=15, above=15), earliest=15, latest=200),
    "u_peak+": _U_PEAK,
    "u_peak-": _U_PEAK,
    "u_off": _IN_T._replace(earliest=70, latest=260),
    "p_on": _IN_P._replace(vague=Prior(-52, below=14, above=10)),
    "p_first+": _IN_P,
    "p_first-": _IN_P,
    "p_peak+": _P_PEAK,
    "p_peak-": _P_PEAK,
    "p_off": _IN_P._replace(vague=Prior(-26, below=14, above=10), earliest=-110, latest=-3),
    "qrs_on": _BEFORE_R._replace(vague=Prior(-11, below=7, above=4)),
    "r_before": _BEFORE_R,
    "q_peak": _BEFORE_R,
    "stop": _AT_R,
}


class Segment(NamedTuple):
    """A kind of segment, with its vague priors."""

    longest: int
    duration: Prior = FLAT
    rise: Prior = FLAT  #: of its absolute value
    shape: int = COSINE


def _near_level(width: float) -> Prior:
    return Prior(0, below=1, above=width)


_LOBE = Prior(0.08, below=0.04, above=np.inf)  # a further deflection should not be tiny
_T_HEIGHT, _P_HEIGHT = Prior(0.2, below=0.12, above=0.5), Prior(0.08, below=0.04, above=0.15)

_R_FROM_ONSET, _R_TO_OFFSET = (
    Segment(longest=45, shape=EASE_IN),
    Segment(longest=45, shape=EASE_OUT),
)
_R_LIMB = Segment(longest=30)
_Q_ONSET = Segment(longest=25, duration=Prior(6, below=4, above=6), rise=_LOBE, shape=EASE_IN)
_S_OFFSET = Segment(longest=35, duration=Prior(7, below=4, above=4), rise=_LOBE, shape=EASE_OUT)
_NOTCH = Segment(longest=25, duration=Prior(5.5, below=3, above=5), rise=_LOBE)
_ST = Segment(
    longest=100, duration=Prior(22, below=12, above=12), rise=_near_level(0.08), shape=LINE
)
_T_RISE = Segment(longest=90, duration=Prior(28, below=10, above=12), rise=_T_HEIGHT)
_T_FALL = Segment(longest=70, duration=Prior(22, below=7, above=10), rise=_T_HEIGHT)
_T_FIRST_LOBE = Segment(longest=60, duration=Prior(18, below=6, above=10), rise=_LOBE)
_T_BETWEEN_LOBES = Segment(longest=60, duration=Prior(20, below=6, above=8), rise=_LOBE)
_U_RISE = Segment(longest=50, duration=Prior(20, below=7, above=12), rise=_near_level(0.03))
_U_FALL = Segment(longest=60, duration=Prior(25, below=8, above=15), rise=_near_level(0.03))
_TP = Segment(longest=1000, rise=_near_level(0.05), shape=LINE)
_P_RISE = Segment(longest=35, duration=Prior(13, below=4, above=5), rise=_P_HEIGHT)
_P_FALL = Segment(longest=35, duration=Prior(12, below=4, above=5), rise=_P_HEIGHT)
_P_FIRST_LOBE = Segment(
    longest=25, duration=Prior(9, below=2.5, above=3), rise=Prior(0.06, below=0.03, above=0.15)
)
_P_BETWEEN_LOBES = Segment(
    longest=25, duration=Prior(10, below=3, above=3), rise=Prior(0.1, below=0.04, above=0.2)
)
_PR = Segment(longest=90, duration=Prior(13, below=7, above=12), rise=_near_level(0.04), shape=LINE)
_NO_T_COST, _NO_P_COST = 12, 5


class Link(NamedTuple):
    """A segment that may join two knots."""

    first: str
    last: str
    segment: Segment
    direction: int = 0  #: 1 if it must rise, and -1 if it must fall
    cost: float = 0.0  #: minus the log of its prior odds


def _links() -> Iterator[Link]:
    yield Link("start", "qrs_off", _R_TO_OFFSET)
    yield Link("start", "s_peak", _R_LIMB, direction=-1, cost=1.5)
    yield Link("s_peak", "qrs_off", _S_OFFSET, direction=1)
    yield Link("s_peak", "r_after", _NOTCH, direction=1, cost=3)
    yield Link("r_after", "qrs_off", _S_OFFSET, direction=-1)
    yield Link("qrs_off", "t_on", _ST)
    for sign, same, other in ((1, "+", "-"), (-1, "-", "+")):
        yield Link("t_on", f"t_peak{same}", _T_RISE, sign)
        yield Link("t_on", f"t_first{other}", _T_FIRST_LOBE, -sign, cost=10)
        yield Link(f"t_first{other}", f"t_peak{same}", _T_BETWEEN_LOBES, sign)
        yield Link(f"t_peak{same}", "t_off", _T_FALL, -sign)
        yield Link("t_off", f"u_peak{same}", _U_RISE, sign, cost=4)
        yield Link(f"u_peak{same}", "u_off", _U_FALL, -sign)
        yield Link("p_on", f"p_peak{same}", _P_RISE, sign)
        yield Link("p_on", f"p_first{other}", _P_FIRST_LOBE, -sign, cost=4)
        yield Link(f"p_first{other}", f"p_peak{same}", _P_BETWEEN_LOBES, sign)
        yield Link(f"p_peak{same}", "p_off", _P_FALL, -sign)
    for first, cost in (("qrs_off", _NO_T_COST), ("t_off", 0), ("u_off", 0)):
        yield Link(first, "p_on", _TP, cost=cost)
        yield Link(first, "qrs_on", _TP, cost=cost + _NO_P_COST)
    yield Link("p_off", "qrs_on", _PR)
    yield Link("qrs_on", "stop", _R_FROM_ONSET)
    yield Link("qrs_on", "q_peak", _Q_ONSET, direction=-1, cost=1.5)
    yield Link("qrs_on", "r_before", _Q_ONSET, direction=1, cost=4.5)
    yield Link("r_before", "q_peak", _NOTCH, direction=-1)
    yield Link("q_peak", "stop", _R_LIMB, direction=1)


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
    return np.power(np.minimum(rr, _SLOWEST * _USUAL_RR) / _USUAL_RR, power)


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
            _summarise(v, link.segment.duration) for v, link in zip(durations, links, strict=True)
        ],
        "rises": [_summarise(v, link.segment.rise) for v, link in zip(rises, links, strict=True)],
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
    centre = centre if vague.centre else 0.0  # a line is most likely level
    seen = np.array([centre, max(centre - low, 0) / 1.645, (high - centre) / 1.645])
    share = len(values) / (len(values) + _PRIOR_BEATS)
    mixed = share * seen + (1 - share) * np.array(vague)
    centre, below, above = mixed
    below, above = max(below, _LEAST_WIDTH * vague.below), max(above, _LEAST_WIDTH * vague.above)
    return np.array([centre, below, above])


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
        np.array([durations.get(pair, link.segment.duration) for pair, link in pairs], float),
        np.array([rises.get(pair, link.segment.rise) for pair, link in pairs], float),
    )
    for priors in graph:
        priors[:, WIDTHS] = np.sqrt(weight) / priors[:, WIDTHS]
    graph.rises[[link.segment.shape == LINE for link in LINKS], WIDTHS] *= _LINE_STIFFNESS
    return graph
