"""The estimator that fits each beat by Markov-chain Monte Carlo."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.mcmc.fitting import LEVEL_COLUMNS, Sampler, summarise
from skecg.delineation.mcmc.posterior import BeatPosterior
from skecg.delineation.mcmc.priors import WIDTHS, learn_priors, make_graph
from skecg.delineation.mcmc.windows import find_beats
from skecg.delineation.seams import end_t_before_next_p
from skecg.engine.beats import SAME_BEAT, distance_to_nearest
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.fiducials import POINTS, Points
from skecg.preprocessing import WORKING_FS, Lead

_LEAST_DRAWS = 8  # split R-hat needs two halves, each with some lags
_MOST_SWEEPS = 1_000_000  # a beat's chains then take about 400 MB


class MCMCBeatFitter(BaseDelineator):
    """Fit half cosines to each beat by MCMC, and give every point a credible interval.

    The model runs from the previous R peak to the next. Its knots are the fiducial points, and the
    table holds their posterior medians.

    Parameters
    ----------
    model : {"extended", "paper"}, default="extended"
        ``"paper"`` is the published model: 17 turning points under uniform priors, upright waves,
        and no PR or ST segment. ``"extended"`` adds those segments, inverted, biphasic and absent
        waves, and learned priors.
    n_iter : int, default=2000
        Sweeps for each beat, burn-in included.
    burn_in : int, default=1000
        The first sweeps, during which step sizes adapt. They are discarded.
    prior_weight : float, default=1
        A factor on the precision of the priors on the knots; 0 makes them uniform. With
        ``model="paper"`` the priors only choose where the chains start.
    fs : float, optional
        Sampling rate in Hz of bare arrays, and of files that state none.
    lead : int, str or "all", optional
        Index or name; by default lead II if one is so named, else the first. With ``"all"`` each
        column is the median over the usable leads, so the bounds are no longer credible intervals.
    lead_names : sequence of str, optional
        The names of the leads of bare arrays.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs.
    n_jobs : int, optional
        Workers over recordings, or over the beats of one. Results do not depend on it.
    verbose : int, default=0
        Show progress if above 0.
    random_state : int or RandomState, default=0
        Seed of the chains.

    Attributes
    ----------
    parameters_ : dict of str to ndarray
        The priors on the knots' ``positions`` and on the segments' ``durations`` and ``rises``:
        each row is a centre, the width below it and the width above it.

    Notes
    -----
    The tables have these further columns.

    ``<point>_low``, ``<point>_high``
        The point's 95% credible interval, as sample indices. It is the uncertainty *given the
        model*, and holds a cardiologist's mark far less often than 95% of the time.
    ``p_amplitude``, ``q_amplitude``, ``r_amplitude``, ``s_amplitude``, ``t_amplitude``
        Heights above the level at QRS onset, in the recording's unit.
    ``st_level``, ``st_slope``
        The same at QRS offset, and the ST segment's slope in that unit a second.
    ``converged``
        Whether every point has a split R-hat below 1.1 and an effective sample size of 20 or more.

    Both models depart from the paper in starting from a search of the data instead of from evenly
    spaced knots, in drawing the precision from its conjugate posterior, in also moving neighbouring
    knots together, and in adapting the moves during the burn-in. The extended model also lets the
    QRS start and end more gently than a half cosine, trusts steep samples less, and tempers the
    likelihood by the residuals' correlation, because real misfit is not white noise. A P wave
    without a QRS is not reported.

    References
    ----------
    Bodisco, D'Netto, Kelson, Banks, Hayward and Parker, "Characterising an ECG signal using
    statistical modelling: a feasibility study", ANZIAM Journal, 2014.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(4, random_state=0)
    >>> fitter = MCMCBeatFitter().fit([recording])
    >>> beat = fitter.transform([recording])[0].iloc[1]
    >>> bool(beat.t_off_low <= beat.t_off <= beat.t_off_high)
    True
    >>> len(fitter.posterior(recording, beat.r_peak).chains)
    2000
    """

    _name = "mcmc"
    _snaps_peaks = False
    _extra_columns: ClassVar[dict[str, str]] = {
        **{f"{point}_{end}": "position" for point in POINTS for end in ("low", "high")},
        **dict.fromkeys(LEVEL_COLUMNS, "float"),
        "converged": "bool",
    }
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "model": [StrOptions({"extended", "paper"})],
        "n_iter": [Interval(Integral, _LEAST_DRAWS, _MOST_SWEEPS, closed="both")],
        "burn_in": [Interval(Integral, 0, None, closed="left")],
        "prior_weight": [Interval(Real, 0, 1e6, closed="both")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        *,
        model: str = "extended",
        n_iter: int = 2000,
        burn_in: int = 1000,
        prior_weight: float = 1.0,
        fs: float | None = None,
        lead: int | str | None = None,
        lead_names: Sequence[str] | None = None,
        species: str | float = "human",
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(
            fs=fs, lead=lead, lead_names=lead_names, species=species, n_jobs=n_jobs, verbose=verbose
        )
        self.model = model
        self.n_iter = n_iter
        self.burn_in = burn_in
        self.prior_weight = prior_weight
        self.random_state = random_state

    def posterior(self, x: Any, r_peak: int) -> BeatPosterior:
        """Return the chains of one beat: the very draws that :meth:`transform` summarises.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.
        r_peak : int
            A sample index within 150 ms of the beat's R peak, such as the table's ``r_peak``.

        Returns
        -------
        BeatPosterior
        """
        recording = self._open(x)
        if isinstance(r_peak, bool) or not isinstance(r_peak, Real) or not np.isfinite(r_peak):
            raise ValueError(f"r_peak must be the sample index of a beat; got {r_peak!r}.")
        offers: dict[int, tuple[Sampler, int]] = {}

        def offer_nearest(lead: Lead) -> Points:
            # Chunks overlap, so the base class decides whose version of the beat counts.
            sampler = self._sampler(lead)
            peaks = sampler.beats.peaks.astype(float)
            distances = np.abs(peaks - lead.from_native(np.array(r_peak)))
            offer = np.full(len(peaks), np.nan)
            if len(peaks) and distances.min() <= SAME_BEAT:
                offer[distances.argmin()] = key = len(offers)
                offers[key] = sampler, int(distances.argmin())
            return {"r_peak": peaks, "offer": offer}

        found = self._find_details(recording, offer_nearest)
        offered = found.get("offer", np.empty(0))
        if not np.isfinite(offered).any():
            nearest = distance_to_nearest(np.array([float(r_peak)]), found["r_peak"])[0]
            hint = (
                f"the nearest is {nearest:.0f} samples away" if nearest < np.inf else "it has none"
            )
            raise ValueError(
                f"No beat of this recording is within {1000 * SAME_BEAT / WORKING_FS:g} ms of "
                f"sample {r_peak}: {hint}. Give a value from the table's r_peak column."
            )
        sampler, beat = offers[int(np.nanmin(offered))]
        return BeatPosterior(sampler.run(beat), sampler.lead, recording.fs)

    def _learn(self, examples: list[Example]) -> Parameters:
        return learn_priors(examples)

    def _check_parameters(self, parameters: Parameters) -> None:
        super()._check_parameters(parameters)
        for name in ("positions", "durations", "rises"):
            priors = parameters[name]
            if not ((np.abs(priors) < 1e6).all() and (priors[:, WIDTHS] > 1e-6).all()):
                raise ValueError(f"its array {name!r} does not hold centres and positive widths")

    def _configure(self, parameters: Parameters) -> None:
        if self.n_iter - self.burn_in < _LEAST_DRAWS:
            raise ValueError(
                f"n_iter={self.n_iter} includes burn_in={self.burn_in}, and must exceed it by "
                f"{_LEAST_DRAWS} or more. Half of n_iter is a good burn_in."
            )
        self._graph = make_graph(parameters, self.prior_weight)
        self._settings = (self.model == "paper", int(self.n_iter), int(self.burn_in))

    def _sampler(self, lead: Lead) -> Sampler:
        return Sampler(lead, find_beats(lead), self._graph, *self._settings)

    def _delineate(self, lead: Lead) -> Points:
        sampler = self._sampler(lead)
        peaks = sampler.beats.peaks

        def fit_beats(beats: Any) -> list[dict[str, float]]:
            return [summarise(sampler.run(beat), lead.scale[peaks[beat]]) for beat in beats]

        # Runs of consecutive beats, because neighbours share the search between them.
        runs = np.array_split(np.arange(len(peaks)), max(min(lead.n_jobs, len(peaks)), 1))
        if len(runs) == 1:
            rows = fit_beats(runs[0])
        else:
            with ThreadPoolExecutor(len(runs)) as pool:
                rows = [row for part in pool.map(fit_beats, runs) for row in part]
        kinds = dict.fromkeys(POINTS, "position") | self._extra_columns
        return {
            name: np.array(
                [row.get(name, np.nan) for row in rows], bool if kind == "bool" else float
            )
            for name, kind in kinds.items()
        }

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return end_t_before_next_p(super()._delineate_leads(leads))

    def _reconcile(self, points: Points) -> Points:
        # By now a point may have been dropped, moved by the user's R peak or fused across leads.
        points = dict(points)
        for point in POINTS:
            at = points[point]
            for name, bound in ((f"{point}_low", np.minimum), (f"{point}_high", np.maximum)):
                points[name] = bound(np.where(np.isnan(points[name]), at, points[name]), at)
        for name, owner in LEVEL_COLUMNS.items():
            points[name] = np.where(np.isnan(points[owner]), np.nan, points[name])
        return points
