"""The wavelet and hidden Markov model segmenter as an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np

from skecg.arrays import Indices
from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.seams import end_t_before_next_p
from skecg.delineation.wavelet_hmm import counts, kernels, model, plotting
from skecg.delineation.wavelet_hmm.fusion import RULES, Edges, Waves, fuse_levels
from skecg.delineation.wavelet_hmm.kernels import N_STATES, P1, Q1, T1
from skecg.delineation.wavelet_hmm.observations import QRS_LEVEL, Beats, detect_beats
from skecg.engine import beats, inputs
from skecg.engine.examples import Example
from skecg.engine.inputs import check_span
from skecg.engine.storage import Parameters
from skecg.fiducials import BOUNDARIES, FiducialTable, Points
from skecg.preprocessing import WORKING_FS, Lead
from skecg.preprocessing.filters import moving_mean
from skecg.preprocessing.recurrence import recurring_waves
from skecg.preprocessing.wavelets import check_wavelet, wavelet_details

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Chosen on QTDB and LUDB. Times are samples at 250 Hz.
_LOWEST_WAVE = 0.004  # of the QRS
_P_SMOOTHING, _T_SMOOTHING = 2, 3  # half widths of the moving means under which peaks are sought
_RECURRENCE_MARGIN = 2  # of baseline on each side of a P wave, when it is compared with others


class _Segmentation(NamedTuple):
    r_peaks: Indices
    centres: Indices  # of the QRS complexes
    waves: Waves  # one row a level


class WaveletHMMSegmenter(BaseDelineator):
    """Segment each beat with one hidden Markov model for each wavelet level, and fuse them.

    Parameters
    ----------
    wavelet : str, default="haar"
        A discrete wavelet of PyWavelets. The shipped densities are Haar's, so another needs
        annotations. Those that measure slope, such as ``"bior1.3"`` and ``"rbio3.1"``, suit best.
    levels : int or sequence of int, default=4
        The number of levels, from the finest, or the levels themselves, from 1 to 6. The Haar
        wavelet of level ``j`` spans ``4 * 2**j`` ms at any sampling rate.
    bandwidth : float or "auto", default="auto"
        Width of the Gaussian kernels after the change of variable, where coefficients spread
        over about -4 to 4. ``"auto"`` is Silverman's rule for each level and state.
    p_duration_ms : (float, float), default=(60, 190)
        A level whose P wave is shorter or longer has no say in that wave.
    fusion : {"weighted", "mean", "median"}, default="weighted"
        How the levels' boundaries are combined. ``"mean"`` is the paper's rule. ``"weighted"``
        favours the levels that resolve each wave, and follows changes from beat to beat better.
    qrs_threshold : float, default=0.35
        The fraction of a usual beat's coefficients that a QRS must reach.
    timing_weight : float, default=0.12
        Weight of the prior on when, from the QRS, each state occurs. 0 leaves it out.
    p_recurrence : float, default=0.5
        How alike, up to 1, the P waves of nearby beats must be. 0 keeps them all.
    fs : float, optional
        Sampling rate in Hz of bare arrays, and of files that state none.
    lead : int, str or "all", optional
        Index or name; by default lead II if one is so named, else the first.
    lead_names : sequence of str, optional
        The names of the leads of bare arrays.
    species : {"human", "dog", "rabbit", "mouse"} or float, default="human"
        Whose heart it is, or how many times faster than a person's its beat runs.
    n_jobs : int, optional
        Workers over recordings, or over the chunks of a long one.
    verbose : int, default=0
        Show progress if above 0.

    Attributes
    ----------
    levels_ : tuple of int
        The levels in use.
    bandwidth_ : ndarray of shape (n_levels, 10)
        The kernel width of each level and state. The states are iso1, P1, P2, iso2, Q1, Q2,
        iso3, T1, T2 and iso4.
    transitions_ : ndarray of shape (n_levels, 10, 10)
        Probability of going from the row's state to the column's.
    densities_ : ndarray of shape (n_levels, 128, 10)
        Each state's density of the bounded coefficient, in equal bins from -1 to 1.
    parameters_ : dict of str to ndarray
        The counts that those come from.

    Notes
    -----
    It departs from the paper in these ways; :doc:`/methods/wavelet_hmm` gives the reasons.

    - The four levels span 8 to 64 ms, not 2 to 16 ms.
    - Coefficients are measured against their mean size around the wave in question.
    - A wave's two states are its rising and its falling parts, learned from both polarities.
    - The beats are decoded as one chain, with a weak prior on each state's time and with the
      densities tempered.
    - By default each wave is read mostly from the levels that resolve it.
    - A P wave must recur before nearby beats, so that fibrillation is not taken for one.

    It finds at most one P wave a beat, and none that has no QRS.

    References
    ----------
    Lepage, Boucher, Blanc and Cornilly, "ECG segmentation and P-wave feature extraction:
    application to patients prone to atrial fibrillation", IEEE EMBS conference, 2001.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(10, random_state=0)
    >>> segmenter = WaveletHMMSegmenter().fit([recording])
    >>> len(segmenter.transform([recording])[0]) == len(truth)
    True
    >>> sorted(segmenter.segment_levels(recording))
    [1, 2, 3, 4]
    """

    _name = "wavelet-hmm"
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "wavelet": [str],
        "levels": [Interval(Integral, 1, model.MAX_LEVEL, closed="both"), "array-like"],
        "bandwidth": [Interval(Real, 0, np.inf, closed="neither"), StrOptions({"auto"})],
        "p_duration_ms": ["array-like"],
        "fusion": [StrOptions(set(RULES))],
        "qrs_threshold": [Interval(Real, 0, 1, closed="right")],
        "timing_weight": [Interval(Real, 0, 10, closed="both")],
        "p_recurrence": [Interval(Real, 0, 1, closed="both")],
    }

    def __init__(
        self,
        *,
        wavelet: str = "haar",
        levels: int | Sequence[int] = 4,
        bandwidth: float | str = "auto",
        p_duration_ms: tuple[float, float] = (60, 190),
        fusion: str = "weighted",
        qrs_threshold: float = 0.35,
        timing_weight: float = 0.12,
        p_recurrence: float = 0.5,
        fs: float | None = None,
        lead: int | str | None = None,
        lead_names: Sequence[str] | None = None,
        species: str | float = "human",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            fs=fs, lead=lead, lead_names=lead_names, species=species, n_jobs=n_jobs, verbose=verbose
        )
        self.wavelet = wavelet
        self.levels = levels
        self.bandwidth = bandwidth
        self.p_duration_ms = p_duration_ms
        self.fusion = fusion
        self.qrs_threshold = qrs_threshold
        self.timing_weight = timing_weight
        self.p_recurrence = p_recurrence

    def partial_fit(self, X: Any, y: Any, weight: float = 1.0) -> Self:
        """Add annotated beats to what was learned or shipped, to teach it new wave shapes.

        Parameters
        ----------
        X : array-like or sequence
            As in :meth:`fit`.
        y : sequence of FiducialTable
            One table of annotations a recording.
        weight : float, default=1
            How many times each new beat counts. With 1, learning in parts equals learning all
            at once. The shipped parameters hold over 10,000 beats, so a few new ones need more.

        Returns
        -------
        self
        """
        self._validate_params()
        if not isinstance(weight, Real) or not 0 < weight < np.inf:
            raise ValueError(f"weight must be a positive number; got {weight!r}.")
        sources = self._sources(X)
        tables = inputs.as_annotations(y, None, len(sources))
        if tables is None:
            raise ValueError(
                "partial_fit learns from annotations: give one table a recording as y."
            )
        old = getattr(self, "parameters_", None)
        if old is None:
            self._seed = self._draw_seed()
        else:
            self._check_same_wavelet(old)
        new = self._learn(self._examples(sources, tables))
        for name in counts.SHAPES:
            new[name] = weight * new[name] + (0 if old is None else old[name])
        return self._set_parameters(new)

    def segment_levels(self, x: Any) -> dict[int, FiducialTable]:
        """Return each level's own segmentation, before implausible waves are rejected.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.

        Returns
        -------
        dict of int to FiducialTable
            One table a level.
        """
        recording = self._open(x)
        return {
            level: self._table(
                self._find_details(recording, partial(self._one_level, level)), recording
            )
            for level in self.levels_
        }

    def plot_levels(
        self, x: Any, *, start: float | None = None, duration: float = 3.0, ax: Axes | None = None
    ) -> Axes:
        """Draw a trace with its fused waves, and each level's own waves under it.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.
        start : float, optional
            In seconds. By default just before the first beat.
        duration : float, default=3
            In seconds.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        recording = self._open(x)
        levels = self.segment_levels(recording)
        return plotting.plot_levels(self.transform([recording])[0], levels, start, duration, ax)

    def _learn(self, examples: list[Example]) -> Parameters:
        learned = counts.count(examples, self.wavelet, self.qrs_threshold)
        return learned | {"wavelet": np.frombuffer(self.wavelet.encode(), np.uint8).copy()}

    def _check_parameters(self, parameters: Parameters) -> None:
        for name, shape in counts.SHAPES.items():
            values = parameters[name]
            if values.shape != shape or not ((values >= 0) & (values < 1e100)).all():
                raise ValueError(f"its array {name!r} does not hold counts of shape {shape}")

    def _check_same_wavelet(self, parameters: Parameters) -> None:
        check_wavelet(self.wavelet)
        learned = parameters["wavelet"].tobytes().decode()
        if learned != self.wavelet:
            raise ValueError(
                f"The densities were learned with wavelet={learned!r}. For {self.wavelet!r}, "
                "call fit(X, y) with annotations."
            )

    def _chosen_levels(self) -> tuple[int, ...]:
        given = np.asarray(self.levels)
        levels = np.arange(1, given + 1) if given.ndim == 0 else given
        if (
            levels.dtype.kind not in "iu"
            or not 1 <= levels.min() <= levels.max() <= model.MAX_LEVEL
        ):
            raise ValueError(
                f"levels must be whole numbers from 1 to {model.MAX_LEVEL}; got {self.levels!r}."
            )
        return tuple(np.unique(levels).tolist())

    def _configure(self, parameters: Parameters) -> None:
        self._check_same_wavelet(parameters)
        levels = self._chosen_levels()
        self._p_limits = np.multiply(
            check_span("p_duration_ms", self.p_duration_ms), WORKING_FS / 1000
        )
        rows = np.subtract(levels, 1)
        histograms = parameters["coefficients"][rows].astype(float)
        histograms += histograms[:, ::-1, model.MIRROR]
        self._knows = {first: histograms[:, :, first].any() for first in (P1, Q1, T1)}
        if not self._knows[Q1]:
            raise ValueError(
                "The annotations hold no QRS onset or offset, and this method learns from "
                "boundaries. Mark some, or call fit(X) for the shipped parameters."
            )
        self.levels_ = levels
        if self.bandwidth == "auto":
            self.bandwidth_ = np.array([model.rule_of_thumb(level) for level in histograms])
        else:
            self.bandwidth_ = np.full((len(levels), N_STATES), float(self.bandwidth))
        self.densities_ = np.array(
            list(map(model.kernel_densities, histograms, self.bandwidth_, strict=True))
        )
        self.transitions_ = np.array(
            list(map(model.transition_matrix, parameters["transitions"][rows]))
        )
        after, before = (
            self.timing_weight * model.timing_table(parameters[name])
            for name in ("after_qrs", "before_qrs")
        )
        self._models = {
            level: model.LevelHMM(
                moves, model.emission_table(densities), after, before, model.EVIDENCE[level - 1]
            )
            for level, moves, densities in zip(
                levels, self.transitions_, self.densities_, strict=True
            )
        }

    def _segment(self, lead: Lead, levels: Sequence[int]) -> _Segmentation:
        """Run the paper's three steps: the transform, QRS detection, and each level's model."""
        details = wavelet_details(lead.signal, self.wavelet, max(*levels, QRS_LEVEL))
        r_peaks = centres = detect_beats(lead, details, self.qrs_threshold)
        found = np.empty((len(levels), len(BOUNDARIES), len(r_peaks)))
        if len(r_peaks):
            frame = Beats(details, r_peaks)
            centres, smooth = frame.anchors[1:-1], moving_mean(lead.signal, _P_SMOOTHING)
            for rows, level in zip(found, levels, strict=True):
                path = self._models[level].predict(frame.observations(level))
                rows[:] = kernels.read_waves(path.astype(np.int64), frame.anchors)
                kernels.share_merged_limbs(smooth, rows)
        p_on, p_off, qrs_on, qrs_off, t_on, t_off = found.swapaxes(0, 1)
        waves = Waves(Edges(p_on, p_off), Edges(qrs_on, qrs_off), Edges(t_on, t_off))
        return _Segmentation(r_peaks, centres, waves)

    def _one_level(self, level: int, lead: Lead) -> Points:
        found = self._segment(lead, [level])
        waves = Waves(*(Edges(wave.on.ravel(), wave.off.ravel()) for wave in found.waves))
        return _with_peaks(lead, found.r_peaks, waves, lowest=0)

    def _delineate(self, lead: Lead) -> Points:
        r_peaks, centres, by_level = self._segment(lead, self.levels_)
        if not len(r_peaks):
            return beats.no_beats()
        waves = fuse_levels(by_level, self.levels_, centres, self._p_limits, self.fusion)
        for bound in waves.qrs:  # fusion widens the QRS, which may take it past an end
            bound[(bound < 0) | (bound > len(lead.signal) - 1)] = np.nan
        points = _with_peaks(lead, r_peaks, waves, _LOWEST_WAVE)
        starts = np.maximum(waves.p.on - _RECURRENCE_MARGIN, 0)
        stops = waves.p.off + _RECURRENCE_MARGIN
        recurs = recurring_waves(lead.signal, centres, starts, stops, float(self.p_recurrence))
        points["p_peak"][~(recurs & self._knows[P1])] = np.nan
        if not self._knows[T1]:
            points["t_peak"][:] = np.nan
        return points

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return end_t_before_next_p(super()._delineate_leads(leads))


def _with_peaks(lead: Lead, r_peaks: Indices, waves: Waves, lowest: float) -> Points:
    """Return the points of beats from their boundaries. A wave without a peak is absent."""
    points = {
        "qrs_on": waves.qrs.on,
        "q_peak": kernels.side_peaks(lead.signal, r_peaks, waves.qrs.on),
        "r_peak": r_peaks.astype(float),
        "s_peak": kernels.side_peaks(lead.signal, r_peaks, waves.qrs.off),
        "qrs_off": waves.qrs.off,
    }
    for name, wave, half in (("p", waves.p, _P_SMOOTHING), ("t", waves.t, _T_SMOOTHING)):
        smooth = moving_mean(moving_mean(lead.signal, half), half)
        peaks, heights = kernels.wave_peaks(smooth, wave.on, wave.off)
        peaks[heights < lowest] = np.nan
        points |= {f"{name}_on": wave.on, f"{name}_peak": peaks, f"{name}_off": wave.off}
    return points
