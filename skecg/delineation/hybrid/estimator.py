"""The hybrid delineator's parameters, fit and outputs."""

import warnings
from collections.abc import Mapping, Sequence
from copy import copy
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skecg.arrays import Floats
from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.hybrid import atria, network, ranges
from skecg.delineation.hybrid.decode import decode
from skecg.delineation.hybrid.model import DEFAULT_RULES, EXTRA_COLUMNS, Model
from skecg.delineation.hybrid.posteriors import as_one_cycle, by_sample
from skecg.delineation.hybrid.states import TRACK_STATES
from skecg.delineation.hybrid.stream import HybridStream
from skecg.engine import beats, inputs
from skecg.engine.examples import STATES, Example
from skecg.engine.storage import Parameters
from skecg.points import Points
from skecg.preprocessing import Lead
from skecg.preprocessing.convnet.unet import weight_shapes
from skecg.recording import Recording

_HELD_OUT_EVERY = 3  # one recording in so many calibrates the ranges of a user's own fit


class HybridHMMDelineator(BaseDelineator):
    """The default delineator: a wavelet HMM whose emissions come from a small neural network.

    Haar details at six scales go through a U-Net with two outputs, one for the ventricles and one
    for the atria. Each is decoded by itself, so a P wave may lie on a T wave, or have a row of its
    own where no QRS follows it. The table gains ``p_confidence``, ``qrs_confidence`` and
    ``t_confidence``, from 0 to 1.

    Parameters
    ----------
    p_threshold : float, default=0.5
        The least ``p_confidence`` at which a beat gets a P wave.
    neighbour_weight : float, default=1
        How much the same place in the neighbouring beats counts towards ``p_confidence``. With 0,
        the network decides alone.
    blocked_p_penalty : float, default=8
        The cost, in log probability, of a P wave that no QRS follows.
    coverage : float, optional
        A probability such as 0.9. Each onset and offset then gains the columns ``<boundary>_low``
        and ``<boundary>_high``: a range that holds a cardiologist's mark that often. With
        annotations, ``fit`` then trains a second network to calibrate the ranges on a third of the
        recordings.
    n_steps : int or "auto", default="auto"
        Training steps. "auto" grows with the square root of the annotated time.
    learning_rate : float or "auto", default="auto"
        The rate at which training starts. "auto" is lower when fine-tuning.
    fine_tune : bool, default=False
        Start ``fit(X, y)`` from the shipped network, not from random weights. That network has
        seen QTDB, LUDB and MIT-BIH among others, so do not cross-validate on those with it.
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
        The network's weights, and the calibration of its ranges.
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
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "p_threshold": [Interval(Real, 0, 1, closed="both")],
        "neighbour_weight": [Interval(Real, 0, 10, closed="both")],
        "blocked_p_penalty": [Interval(Real, 0, None, closed="left")],
        "coverage": [Interval(Real, 0, 0.99, closed="right"), None],
        "n_steps": [Interval(Integral, 1, None, closed="left"), StrOptions({"auto"})],
        "learning_rate": [Interval(Real, 0, 1, closed="right"), StrOptions({"auto"})],
        "fine_tune": ["boolean"],
        "random_state": ["random_state"],
    }
    coverage: float | None = None  # for pickles of 0.1.0

    def __init__(
        self,
        *,
        p_threshold: float = DEFAULT_RULES.p_threshold,
        neighbour_weight: float = DEFAULT_RULES.neighbour_weight,
        blocked_p_penalty: float = DEFAULT_RULES.blocked_p_penalty,
        coverage: float | None = None,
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
        self.coverage = coverage
        self.n_steps = n_steps
        self.learning_rate = learning_rate
        self.fine_tune = fine_tune
        self.random_state = random_state

    def state_posteriors(self, recording: Any, tracks: bool = False) -> pd.DataFrame:
        """Return the probability of each state at each sample, before decoding.

        Parameters
        ----------
        recording : array-like, Recording or path
            One recording.
        tracks : bool, default=False
            Give the two tracks as the network does, instead of merged into one cycle.

        Returns
        -------
        DataFrame of shape (n_times, 9) or (n_times, 10)
            Columns ``tp p_rise p_fall pq qrs_rise qrs_fall st t_rise t_fall``, which sum to 1.
            "rise" is the part before the wave's peak, whatever its sign. With ``tracks`` they are
            ``rest qrs_rise qrs_fall st t_rise t_fall`` for the ventricles and ``no_p p_rise p_fall
            f_wave`` for the atria, and each track sums to 1. Rows in a gap are NaN.
        """

        def compute(leads: Sequence[Lead]) -> Floats:
            logits = self._model.classify(leads)
            curves = by_sample(logits, len(leads[0].signal))
            return curves if tracks else as_one_cycle(curves, decode(logits, leads, self._rules))

        names = TRACK_STATES if tracks else STATES
        curves = self._trace(self._open(recording), compute, len(names))
        return pd.DataFrame(curves.T, columns=list(names))

    def stream(self, fs: float | None = None) -> HybridStream:
        """Start delineating one lead whose samples arrive in pieces.

        A beat is returned 3 to 5 s after its R peak, since the network looks that far ahead. An
        unfitted delineator uses the shipped parameters.

        Parameters
        ----------
        fs : float, optional
            Sampling rate in Hz; by default the delineator's own ``fs``.

        Returns
        -------
        HybridStream
            Its ``push(samples)`` and ``flush()`` each return a table of the beats just finished.
        """
        fs = self.fs if fs is None else fs
        if fs is None:
            raise ValueError("A stream needs its sampling rate in Hz, as in stream(fs=250).")
        nothing = inputs.open_source(Recording([np.nan], fs), None)  # checks the rate
        fitted = copy(self) if hasattr(self, "parameters_") else self.shipped(**self.get_params())
        fitted._runner().check_rate(nothing)
        return HybridStream(fitted, nothing.fs)

    @property
    def _extra_columns(self) -> Mapping[str, str]:  # type: ignore[override]
        if self.coverage is None:
            return EXTRA_COLUMNS
        return EXTRA_COLUMNS | dict.fromkeys(ranges.COLUMNS, "position")

    @property
    def _rules(self) -> atria.Rules:
        return atria.Rules(self.p_threshold, self.neighbour_weight, self.blocked_p_penalty)

    @property
    def _model(self) -> Model:
        return Model(self._network, self._rules)

    def _learn(self, examples: list[Example]) -> Parameters:
        parameters = self._train(examples)
        if self.coverage is not None:
            parameters["range_quantiles"] = self._calibrate(examples)
        return parameters

    def _train(self, examples: list[Example]) -> Parameters:
        from skecg.delineation.hybrid.training.loop import learn  # delineating does not need it

        start = self._shipped_parameters() if self.fine_tune else None
        return learn(
            examples, start, self.n_steps, self.learning_rate, self._seed, self.verbose > 0
        )

    def _calibrate(self, examples: list[Example]) -> Floats:
        """Measure errors on recordings that a second network, trained alike, has not seen."""
        held_out = sorted({e.recording for e in examples})[1::_HELD_OUT_EVERY]
        if not held_out:
            return ranges.calibrate([])
        second = copy(self)._set_parameters(
            self._train([e for e in examples if e.recording not in held_out])
        )
        return ranges.calibrate(
            (second._with_spreads(e.lead), e.points) for e in examples if e.recording in held_out
        )

    def _with_spreads(self, lead: Lead) -> Points:
        return self._model.points([lead], with_spreads=True)

    def _configure(self, parameters: Parameters) -> None:
        self.n_steps_ = int(parameters["n_steps"])
        self.learning_rate_ = float(parameters["learning_rate"])
        self._network = network.from_parameters(parameters)

    def _check_parameters(self, parameters: Parameters) -> None:
        shapes = weight_shapes(network.layers_of(parameters)) | {"n_steps": (), "learning_rate": ()}
        for name, shape in shapes.items():
            if name not in parameters or parameters[name].shape != shape:
                raise ValueError(f"its array {name!r} is missing or has the wrong shape")
            if not np.isfinite(parameters[name]).all():
                raise ValueError(f"its array {name!r} is not finite")
        quantiles = parameters.get("range_quantiles", ranges.calibrate([]))
        if quantiles.shape != (len(ranges.BOUNDARIES), len(ranges.LEVELS)):
            raise ValueError("its array 'range_quantiles' has the wrong shape")

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "parameters_" in state and "_network" not in state:  # pickled by 0.1.0
            self._configure(self.parameters_)

    def _delineate(self, lead: Lead) -> Points:
        return self._decode([lead])

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return beats.keep_real(self._decode(leads), leads)

    def _reconcile(self, points: Points) -> Points:
        return points if self.coverage is None else ranges.around_final_points(points)

    def _decode(self, leads: Sequence[Lead]) -> Points:
        points = self._model.points(leads, with_spreads=self.coverage is not None)
        if self.coverage is None:
            return points
        return ranges.with_ranges(points, self._range_quantiles(), self.coverage)

    def _range_quantiles(self) -> Floats:
        """Return this network's calibration, completed with a warning by the shipped one."""
        own = self.parameters_.get("range_quantiles", ranges.calibrate([]))
        lacking = ~np.isfinite(own.sum(axis=1))
        if not lacking.any():
            return own
        warnings.warn(
            f"The ranges of {', '.join(np.array(ranges.BOUNDARIES)[lacking])} are calibrated for "
            "the shipped network, not for this one, so they may hold a mark more or less often "
            f"than coverage says. To calibrate them, set coverage before fit(X, y), and give three "
            f"or more recordings with {_HELD_OUT_EVERY * ranges.FEWEST_MARKS} marks of each.",
            stacklevel=2,
        )
        return np.where(lacking[:, None], self._shipped_parameters()["range_quantiles"], own)
