"""The hybrid delineator's parameters, fit and outputs."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skecg.arrays import Floats32
from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.hybrid import agreement, decode, network
from skecg.delineation.hybrid.features import FRAME
from skecg.delineation.hybrid.peaks import place_peaks
from skecg.engine import beats
from skecg.engine.examples import STATES, Example
from skecg.engine.storage import Parameters
from skecg.fiducials import POINTS, Points
from skecg.preprocessing import WORKING_FS, Lead

_CONFIDENCES = ("p_confidence", "qrs_confidence", "t_confidence")


class _Frames(NamedTuple):
    """The classifier's output for one stretch."""

    logits: Floats32
    first: float  # the first frame's middle, in samples
    peak_lead: NDArray[np.intp] | None = None  # of several leads, the one to read peaks from

    def middles(self) -> NDArray[np.float64]:
        return self.first + FRAME * np.arange(len(self.logits), dtype=float)


class HybridHMMDelineator(BaseDelineator):
    """The default delineator: a wavelet HMM whose emissions come from a small neural network.

    Haar details at six scales go through a U-Net that gives the posteriors of nine states, and
    the Viterbi path through the heart's cycle turns those into waves. The table gains
    ``p_confidence``, ``qrs_confidence`` and ``t_confidence``, from 0 to 1.

    Parameters
    ----------
    p_threshold : float, default=0.5
        The least ``p_confidence`` at which a beat gets a P wave.
    neighbour_weight : float, default=1
        How much the rhythm and the neighbouring beats' shape count towards ``p_confidence``. With
        0, the network decides alone.
    blocked_p_penalty : float, default=8
        The cost, in log probability, of a P wave that no QRS follows.
    n_steps : int or "auto", default="auto"
        Training steps. "auto" grows with the square root of the annotated time.
    learning_rate : float or "auto", default="auto"
        The rate at which training starts. "auto" is lower when fine-tuning.
    fine_tune : bool, default=False
        Start ``fit(X, y)`` from the shipped network, not from random weights. That network has
        seen QTDB and LUDB, so do not cross-validate on those with this option.
    fs : float, optional
        Sampling rate in Hz of bare arrays, and of files that state none.
    lead : int, str or "all", optional
        Index or name; by default lead II if one is so named, else the first. With ``"all"`` the
        leads' log posteriors are averaged, and training uses every lead.
    lead_names : sequence of str, optional
        The names of the leads of bare arrays.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs.
    n_jobs : int, optional
        Workers over recordings, or over the chunks of a long one.
    verbose : int, default=0
        Show progress if above 0.
    random_state : int, RandomState or None, default=0
        Seeds training. Delineating is not random.

    Attributes
    ----------
    parameters_ : dict of str to ndarray
        The network's weights.
    n_steps_ : int
        The steps that it was trained for.
    learning_rate_ : float
        The rate that it was trained at.

    Notes
    -----
    The idea of a hidden Markov model over Haar details is that of [1]_, which
    :class:`~skecg.WaveletHMMSegmenter` follows closely. Here one classifier of all scales takes
    the place of its densities and of its fusion of levels.

    References
    ----------
    .. [1] R. Lepage, J.-M. Boucher, J.-J. Blanc and J.-C. Cornilly, "ECG segmentation and P-wave
       feature extraction: application to patients prone to atrial fibrillation", IEEE EMBS, 2001.

    Examples
    --------
    >>> from skecg import HybridHMMDelineator
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(10, random_state=0)
    >>> delineator = HybridHMMDelineator().fit([recording])
    >>> delineator.score([recording], [truth]) > 0.8
    True
    """

    _name = "hybrid"
    _extra_columns: ClassVar[dict[str, str]] = dict.fromkeys(_CONFIDENCES, "float")
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "p_threshold": [Interval(Real, 0, 1, closed="both")],
        "neighbour_weight": [Interval(Real, 0, 10, closed="both")],
        "blocked_p_penalty": [Interval(Real, 0, None, closed="left")],
        "n_steps": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "learning_rate": [Interval(Real, 0, 1, closed="right"), StrOptions({"auto"})],
        "fine_tune": ["boolean"],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        *,
        p_threshold: float = 0.5,
        neighbour_weight: float = 1.0,
        blocked_p_penalty: float = 8.0,
        n_steps: int | str = "auto",
        learning_rate: float | str = "auto",
        fine_tune: bool = False,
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
        self.p_threshold = p_threshold
        self.neighbour_weight = neighbour_weight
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

        def compute(leads: Sequence[Lead]) -> Floats32:
            frames, samples = self._classify(leads), np.arange(len(leads[0].signal))
            logits = [np.interp(samples, frames.middles(), state) for state in frames.logits.T]
            return decode.posteriors(np.array(logits).T)

        curves = self._trace(self._open(recording), compute, len(STATES))
        return pd.DataFrame(curves.T, columns=list(STATES))

    def _learn(self, examples: list[Example]) -> Parameters:
        from skecg.delineation.hybrid.augment import CropSampler  # delineating needs neither
        from skecg.delineation.hybrid.optimise import train

        rng = np.random.default_rng(self._seed)
        sampler = CropSampler(examples, rng)
        n_steps, rate = self.n_steps, self.learning_rate
        if isinstance(n_steps, str):
            n_steps = int(
                np.clip((20 if self.fine_tune else 50) * sampler.seconds**0.5, 100, 20000)
            )
        if isinstance(rate, str):
            rate = 0.002 if self.fine_tune else 0.015
        start = self._shipped_parameters() if self.fine_tune else network.initial_parameters(rng)
        weights = train(network.weights_of(start), sampler, n_steps, rate, self.verbose > 0)
        return weights | {"n_steps": np.array(n_steps), "learning_rate": np.array(rate)}

    def _configure(self, parameters: Parameters) -> None:
        self.n_steps_ = int(parameters["n_steps"])
        self.learning_rate_ = float(parameters["learning_rate"])
        self._weights = network.pack(parameters)
        self._costs = decode.transition_costs(self.blocked_p_penalty)

    def _delineate(self, lead: Lead) -> Points:
        return self._decode(self._classify([lead]), [lead])

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return beats.keep_real(self._decode(self._classify(leads), leads), leads)

    def _classify(self, leads: Sequence[Lead]) -> _Frames:
        """Return one lead's logits, or the mean of several, each weighted as it can be trusted."""
        if len(leads) == 1:
            origin = round(leads[0].start / leads[0].step)
            return _Frames(*network.classify(self._weights, leads[0].signal, origin))
        each = [self._classify([lead]) for lead in leads]
        trust = np.array([self._trust(*pair) for pair in zip(each, leads, strict=True)])
        shares = (trust / trust.sum(axis=0)).astype(np.float32)
        logits = np.einsum("lt,lts->ts", shares, np.array([frames.logits for frames in each]))
        # Peaks belong to one lead: the first that is nearly as good as the best.
        return _Frames(logits, each[0].first, (trust > 0.6 * trust.max(axis=0)).argmax(axis=0))

    def _trust(self, frames: _Frames, lead: Lead) -> NDArray[np.float64]:
        """Weigh a lead at each frame by the quality of its own beats nearby."""
        found = beats.keep_real(self._decode(frames, [lead]), [lead])
        middles = frames.middles()
        weight = np.zeros(len(middles))
        if len(times := beats.anchors(found)):
            near = beats.distance_to_nearest(middles, times) < 1.5 * WORKING_FS
            weight = np.interp(middles, times, found["quality"]) * near
        shown = ~lead.hidden.take(middles.astype(int), mode="clip")
        return (weight + 1e-3) * (shown + 1e-6)

    def _decode(self, frames: _Frames, leads: Sequence[Lead]) -> Points:
        logits, given = frames.logits.copy(), leads[0].r_peaks
        probabilities = decode.posteriors(logits)
        if given is not None:
            decode.impose_beats(logits, (given - frames.first) / FRAME)

        # A first pass finds the beats, so that each one's P wave can be weighed against the others.
        path = decode.viterbi(logits, self._costs)
        onsets = decode.read_beats(path, logits, probabilities)[0][beats.QRS_ON]
        onsets = onsets[np.isfinite(onsets)]
        samples = np.rint(frames.first + FRAME * onsets).astype(np.int64)
        context = [agreement.neighbours_log_odds(lead.signal, samples) for lead in leads]
        context = self.neighbour_weight * np.max(context, axis=0)  # one lead's P wave is enough
        has_p = agreement.settle_p_waves(
            logits, probabilities, onsets.astype(np.int64) + 1, context, float(self.p_threshold)
        )

        path = decode.viterbi(logits, self._costs)
        crossings, confidences = decode.read_beats(path, logits, probabilities)
        if len(onsets):
            rows = np.isfinite(crossings[beats.QRS_ON])
            same = np.searchsorted(onsets, crossings[beats.QRS_ON, rows] - 6)
            confidences[0, rows] = has_p.take(same, mode="clip")
        # A mark is the first sample of its state, half a sample after the states cross.
        points = frames.first + FRAME * crossings + 0.5
        for wave, on, off in ((0, beats.P_ON, beats.P_OFF), (2, beats.T_ON, beats.T_OFF)):
            spans = points[on : off + 1], points[beats.QRS_ON]
            unseen = ~np.any([agreement.is_visible(lead.signal, *spans) for lead in leads], axis=0)
            points[on : off + 1, unseen], confidences[wave, unseen] = np.nan, 0
        if frames.peak_lead is None:
            place_peaks(points, leads[0].signal)
        else:
            choice = frames.peak_lead[np.nan_to_num(np.fmin.reduce(crossings)).astype(int)]
            for index in np.unique(choice):
                own = points[:, choice == index].copy()
                place_peaks(own, leads[index].signal)
                points[:, choice == index] = own
        confidences[2, np.isnan(points[beats.T_PEAK])] = 0
        return dict(zip((*POINTS, *_CONFIDENCES), (*points, *confidences), strict=True))
