"""The hybrid delineator's parameters, fit and outputs."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from sklearn.utils._param_validation import Interval, StrOptions

from skecg.delineation import beats
from skecg.delineation.base import BaseDelineator
from skecg.delineation.hybrid import decode, network
from skecg.delineation.hybrid.features import FRAME, Floats
from skecg.delineation.hybrid.peaks import place_peaks
from skecg.delineation.storage import Parameters
from skecg.delineation.training import STATES, Example
from skecg.fiducials import POINTS, Points
from skecg.preprocessing import WORKING_FS, Lead

_CONFIDENCES = ("p_confidence", "qrs_confidence", "t_confidence")
PK = [2, 4, 4, 6]


class HybridHMMDelineator(BaseDelineator):
    """DOC."""

    _name = "hybrid"
    _extra_columns: ClassVar[dict[str, str]] = dict.fromkeys(_CONFIDENCES, "float")
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "p_penalty": [Interval(Real, None, None, closed="neither")],
        "blocked_p_penalty": [Interval(Real, 0, None, closed="left")],
        "n_steps": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "learning_rate": [Interval(Real, 0, 1, closed="right"), StrOptions({"auto"})],
        "fine_tune": ["boolean"],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        *,
        p_penalty: float = 2.0,
        blocked_p_penalty: float = 8.0,
        n_steps: int | str = "auto",
        learning_rate: float | str = "auto",
        fine_tune: bool = False,
        fs: float | None = None,
        lead: int | str | None = None,
        n_jobs: int | None = None,
        verbose: int = 0,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        super().__init__(fs=fs, lead=lead, n_jobs=n_jobs, verbose=verbose)
        self.p_penalty = p_penalty
        self.blocked_p_penalty = blocked_p_penalty
        self.n_steps = n_steps
        self.learning_rate = learning_rate
        self.fine_tune = fine_tune
        self.random_state = random_state

    def state_posteriors(self, recording: Any) -> pd.DataFrame:
        """Return the probability of each state at each sample, before decoding.

        Parameters
        ----------
        recording : array-like, Recording or path
            One recording.

        Returns
        -------
        DataFrame of shape (n_times, 9)
            Columns ``tp p_rise p_fall pq qrs_rise qrs_fall st t_rise t_fall``; "rise" is the
            part before the wave's peak, whatever its sign. Rows sum to 1, or are NaN in a gap.
        """

        def compute(leads: Sequence[Lead]) -> Floats:
            logits, first, _ = self._classify(leads)
            frames, samples = first + FRAME * np.arange(len(logits)), np.arange(len(leads[0].signal))
            return decode.posteriors(np.array([np.interp(samples, frames, s) for s in logits.T]).T)

        curves = self._trace(self._open(recording), compute, len(STATES))
        return pd.DataFrame(curves.T, columns=list(STATES))

    def _learn(self, examples: list[Example]) -> Parameters:
        from skecg.delineation.hybrid.augment import CropSampler  # delineating needs neither
        from skecg.delineation.hybrid.optimise import train

        rng = np.random.default_rng(self._seed)
        sampler = CropSampler(examples, rng)
        n_steps, rate = self.n_steps, self.learning_rate
        if isinstance(n_steps, str):
            n_steps = int(np.clip((20 if self.fine_tune else 60) * sampler.seconds**0.5, 100, 20000))
        if isinstance(rate, str):
            rate = 0.002 if self.fine_tune else 0.015
        start = self._shipped_parameters() if self.fine_tune else network.initial_parameters(rng)
        weights = train(network.weights_of(start), sampler, n_steps, rate, self.verbose > 0)
        return weights | {"n_steps": np.array(n_steps), "learning_rate": np.array(rate)}

    def _configure(self, parameters: Parameters) -> None:
        self.n_steps_ = int(parameters["n_steps"])
        self.learning_rate_ = float(parameters["learning_rate"])
        self._weights = network.weights_of(parameters)
        self._costs = decode.transition_costs(self.p_penalty, self.blocked_p_penalty)

    def _delineate(self, lead: Lead) -> Points:
        return self._decode(*self._classify([lead]))

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return beats.screen(self._decode(*self._classify(leads)), leads)

    def _classify(self, leads: Sequence[Lead]) -> tuple[Floats, float, Lead]:
        """Return the leads' mean logits, where the first frame lies, and the best lead."""
        origin = round(leads[0].start / leads[0].step)
        results = [network.classify(self._weights, lead.signal, origin) for lead in leads]
        if len(leads) == 1:
            return *results[0], leads[0]
        first = results[0][1]
        weights = np.array(
            [self._trust(z.copy(), first, lead) for (z, _), lead in zip(results, leads, strict=True)]
        )
        best = leads[int(np.round(weights.mean(axis=1), 1).argmax())]
        shares = (weights / weights.sum(axis=0)).astype(np.float32)
        return np.einsum("lt,lts->ts", shares, np.array([z for z, _ in results])), first, best

    def _trust(self, logits: Floats, first: float, lead: Lead) -> Floats:
        """Weigh a lead at each frame by the quality of its own beats nearby."""
        found = beats.screen(self._decode(logits, first, lead), [lead])
        frames = first + FRAME * np.arange(len(logits))
        weight = np.zeros(len(frames))
        if len(times := beats.anchors(found)):
            near = beats.distance_to_nearest(frames, times) < 1.5 * WORKING_FS
            weight = np.interp(frames, times, found["quality"]) * near
        shown = ~lead.hidden[np.clip(frames.astype(int), 0, len(lead.hidden) - 1)]
        return (weight + 1e-3) * (shown + 1e-6)

    def _decode(self, logits: Floats, first: float, lead: Lead) -> Points:
        probabilities = decode.posteriors(logits)
        if lead.r_peaks is not None:
            logits = logits.copy()
            decode.impose_beats(logits, (lead.r_peaks - first) / FRAME)
        path = decode.viterbi(logits, self._costs)
        frames, confidences = decode.read_beats(path, logits, probabilities)
        # A mark is the first sample of its state, half a sample after the states cross.
        points = first + FRAME * frames + 0.5
        place_peaks(points, lead.signal, *PK)
        return dict(zip((*POINTS, *_CONFIDENCES), (*points, *confidences), strict=True))
