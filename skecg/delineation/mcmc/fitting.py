"""Run the chain of one beat, and read the table's columns from it."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mcmc import kernels, model
from skecg.delineation.mcmc.diagnostics import has_converged
from skecg.delineation.mcmc.model import Knots
from skecg.delineation.mcmc.priors import Graph
from skecg.delineation.mcmc.start import Start, find_start, paper_times
from skecg.delineation.mcmc.windows import Beats, cut_interval
from skecg.fiducials import POINTS
from skecg.preprocessing import WORKING_FS, Lead

#: Each column of levels, and the point without which it is absent.
LEVEL_COLUMNS = {f"{wave}_amplitude": f"{wave}_peak" for wave in "pqrst"} | {
    "st_level": "qrs_off",
    "st_slope": "t_on",
}


class Chain(NamedTuple):
    """A beat's samples, model and draws. Times count from ``origin``, an index of the lead."""

    origin: int
    y: Floats
    seen: Floats
    knots: Knots
    times: Floats
    levels: Floats
    precision: Floats
    burn_in: int


class Sampler:
    """Fits the beats of one lead. Neighbouring beats share the search of the interval between."""

    def __init__(
        self, lead: Lead, beats: Beats, graph: Graph, paper: bool, n_iter: int, burn_in: int
    ) -> None:
        self.lead, self.beats, self.graph = lead, beats, graph
        self.paper, self.n_iter, self.burn_in = paper, n_iter, burn_in
        self._starts: dict[tuple[int | None, int | None], Start] = {}

    def _start(self, left: int | None, right: int | None) -> Start:
        if (left, right) not in self._starts:
            interval = cut_interval(self.lead, self.beats, left, right)
            self._starts[left, right] = find_start(interval, self.graph)
        return self._starts[left, right]

    def run(self, beat: int) -> Chain:
        """Sample the posterior from the previous R peak to the next."""
        peaks, peak = self.beats.peaks, int(self.beats.peaks[beat])
        origin = peak - int(self.beats.before[beat])
        follows = beat > 0 and peaks[beat - 1] == origin
        leads_on = beat + 1 < len(peaks) and peaks[beat + 1] == peak + self.beats.after[beat]
        before = self._start(beat - 1 if follows else None, beat)
        after = self._start(beat, beat + 1 if leads_on else None)
        y, weights = np.append(before.y, after.y), np.append(before.weights, after.weights)
        seen, sign = np.sign(weights), 1.0
        if self.paper:
            times = np.concatenate(
                [[0], paper_times(before.knots), len(before.y) + paper_times(after.knots)]
            )
            knots, weights = model.paper_knots(times, np.interp(times, np.arange(len(y)), y)), seen
        else:
            # With a mean weight of 1, the Gamma prior means what it does in the paper.
            weights *= seen.sum() / max(weights.sum(), 1e-12)
            # An inverted lead then gets the very same draws.
            knots, sign = model.join(before.knots, after.knots), self.beats.sign(beat)
        # A beat's place in the recording seeds it, whichever other beats are fitted.
        rng = np.random.default_rng(
            [self.lead.seed, round(self.lead.start / self.lead.step) + peak]
        )
        found = kernels.run_chain(
            sign * y,
            weights,
            knots.times,
            sign * knots.levels,
            knots.shapes,
            sign * knots.directions,
            knots.tied,
            knots.priors,
            own_knots(knots.names),
            not self.paper,
            self.n_iter,
            self.burn_in,
            rng,
        )
        draws = kernels.Draws(*found)
        return Chain(
            origin, y, seen, knots, draws.times, sign * draws.levels, draws.precision, self.burn_in
        )


def own_knots(names: tuple[str, ...]) -> tuple[int, int]:
    """Return the range of the middle beat's knots, with one more on each side."""
    r = names.index("r_peak", 1)
    first = min(k for k in range(r) if names[k] in ("p_on", "qrs_on"))
    last = max(k for k in range(r, len(names)) if names[k] in ("qrs_off", "t_off"))
    return first - 1, last + 2


def locate_points(chain: Chain) -> dict[str, int]:
    """Return the knot of each point that the middle beat has, in the order of the points."""
    names = chain.knots.names
    r = names.index("r_peak", 1)
    found = {name: k for k, name in enumerate(names[:r]) if name[0] in "pq" and name != "qrs_off"}
    found |= {name: k for k, name in enumerate(names) if k > r and name[0] in "st"}
    found |= {"r_peak": r, "qrs_off": names.index("qrs_off", r)}
    if chain.knots.tied.any():  # the paper's model has no PR or ST segment
        found |= {"p_off": found["qrs_on"], "t_on": found["qrs_off"]}
    else:
        level = chain.levels[chain.burn_in :].mean(axis=0)
        for wave in "pt":  # the peak of a biphasic wave is its larger lobe
            if f"{wave}_first" in found:
                base = (level[found[f"{wave}_on"]] + level[found[f"{wave}_off"]]) / 2
                lobes = found[f"{wave}_first"], found[f"{wave}_peak"]
                found[f"{wave}_peak"] = max(lobes, key=lambda k: abs(level[k] - base))
        for name in ("q_peak", "s_peak"):  # a notch that stays on the R wave's side is neither
            base = level[found["qrs_on"]]
            if name in found and (level[found[name]] - base) * (level[r] - base) >= 0:
                del found[name]
    return {point: found[point] for point in POINTS if point in found}


def level_draws(chain: Chain, points: dict[str, int]) -> dict[str, Floats]:
    """Return the amplitudes and ST level over the QRS onset's level, and the ST slope a second."""
    levels, base = chain.levels, chain.levels[:, points["qrs_on"]]
    draws = {
        f"{point[0]}_amplitude": levels[:, k] - base
        for point, k in points.items()
        if point.endswith("peak")
    }
    j = points["qrs_off"]
    draws["st_level"] = levels[:, j] - base
    if chain.knots.shapes[j] == model.LINE and "t_on" in points:
        length = chain.times[:, j + 1] - chain.times[:, j]
        draws["st_slope"] = (levels[:, j + 1] - levels[:, j]) / length * WORKING_FS
    return draws


def summarise(chain: Chain, scale: float) -> dict[str, float]:
    """Return a row of the table: medians, 95% credible intervals, levels and ``converged``."""
    points = locate_points(chain)
    times = np.ascontiguousarray(chain.times[chain.burn_in :, list(points.values())].T)
    quantiles = _quantiles(times)
    _, middles, _ = quantiles.T
    row: dict[str, float] = {}
    for point, (low, median, high) in zip(points, (chain.origin + quantiles).tolist(), strict=True):
        row |= {point: median, f"{point}_low": low, f"{point}_high": high}
    draws = level_draws(chain, points)
    _, medians, _ = _quantiles(np.array(list(draws.values()))[:, chain.burn_in :]).T
    row |= dict(zip(draws, (scale * medians).tolist(), strict=True))
    row["converged"] = has_converged(times[chain.seen[middles.astype(int)] > 0])
    return row


def _quantiles(draws: Floats) -> Floats:
    """Return the 2.5th, 50th and 97.5th centile of each row, far sooner than ``np.quantile``."""
    ranks = np.array([0.025, 0.5, 0.975]) * (draws.shape[1] - 1)
    ordered, below = np.sort(draws, axis=1), ranks.astype(int)
    return ordered[:, below] + (ranks - below) * (ordered[:, below + 1] - ordered[:, below])
