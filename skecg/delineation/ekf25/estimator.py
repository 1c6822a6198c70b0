"""The EKF25 estimator."""

import warnings
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skecg.arrays import Signal
from skecg.constraints import Interval, Options, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.ekf25 import calibration, memory
from skecg.delineation.ekf25.model import Blend
from skecg.delineation.ekf25.points import find_beats, read_points
from skecg.delineation.ekf25.tracking import WAVE_OF, Settings, track
from skecg.delineation.seams import end_t_before_next_p
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.fiducials import Points
from skecg.preprocessing import Lead

_NAMES = {25: ("p1", "p2", "q", "r", "s", "t1", "t2"), 17: ("p", "q", "r", "s", "t")}
_COEFFICIENTS = [StrOptions({"auto"}), Real, "array-like"]
_VARIANCE = Interval(Real, 1e-12, 1e3, closed="both")
# One shipped file serves both models. The one not in use learns from every fifth lead, which is
# plenty for its few coefficients.
_SPARE_MODEL_STRIDE = 5


class EKF25Delineator(BaseDelineator):
    r"""Delineate with an extended Kalman filter that follows seven Gaussians from beat to beat.

    The 25 states are the cardiac phase, the P, QRS and T waves, and the amplitude :math:`\alpha`,
    spread :math:`b` and centre :math:`\theta` of two Gaussians for P, three for the QRS and two
    for T. A Gaussian ends at :math:`\theta \pm w b`, and a boundary of P or T is :math:`\beta`
    times its first Gaussian's bound plus :math:`\gamma` times its second's.

    Parameters
    ----------
    beta : "auto", float or sequence of 4 floats, default="auto"
        Weight of the first Gaussian, from 0 to 1, in P onset, P offset, T onset and T offset.
    gamma : None, "auto", float or sequence of 4 floats, default=None
        Weight of the second Gaussian, from 0 to 1. None is ``1 - beta``. Bounds count from the R
        peak, so a sum below 1 draws a boundary towards it. ``fit`` warns of a pair whose sum
        puts a boundary far from its place.
    width : "auto", float or sequence of 6 floats, default="auto"
        Spreads from a centre to its bound, up to 10, for the onset and offset of P, QRS and T.
        The paper has 3.
    observation_noise : float, optional
        Variance of the white noise in the signal, which is at 250 Hz and scaled to a QRS of 1.
        By default it is measured from the beats' scatter about their mean.
    phase_noise : float, default=1e-4
        Variance of the phase that the R peaks give, in squared radians.
    process_noise : float, optional
        Variance that a wave's state gains in 4 ms, in the units of ``observation_noise``. By
        default it is measured too, for each wave.
    parameter_noise : float, default=0.03
        Scales the variance that the Gaussians' parameters gain from one beat to the next. The
        default follows beat-to-beat changes of PR, QT and the waves' widths. A smaller value
        resists noise but reports less of each change, and near 0 every beat gets the mean beat's
        points.
    omega : {"beat", "linear", "constant"}, default="beat"
        The angular velocity. With ``"beat"`` it follows each beat's own RR as a heart does: P and
        QRS keep their length, T stretches a little, and diastole takes up the rest. With
        ``"linear"`` it is :math:`2\pi/RR` throughout each interval. ``"constant"`` is the
        paper's: that linear phase is observed, and one mean velocity drives the model.
    n_states : {25, 17}, default=25
        17 is the paper's baseline, EKF17: one state for the whole ECG and one Gaussian each for
        P and T, which leaves ``beta`` nothing to blend.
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
    beta_, gamma_ : ndarray of shape (4,)
        The weights in use.
    width_ : ndarray of shape (6,)
        The widths in use. What is ``"auto"`` is chosen to suit what is given.
    parameters_ : dict of str to ndarray
        Moments of the Gaussians and the annotations, from which those are solved.

    Notes
    -----
    Tables have a further column, ``t_peak_2``: the other peak of a biphasic T wave.

    A search over ``beta``, ``gamma`` or ``width`` reuses the filter's results from one candidate
    to the next. :doc:`/tuning` has the details.

    Departures from the paper, whose reasons are in :doc:`/methods/ekf25`:

    - The weights and widths are learned across patients, not set by trial for each record.
    - The angular velocity follows each beat's RR.
    - Beats are grouped by QRS shape, each group with its own mean beat and filter.
    - The fit to the mean beat has priors. What it leaves over is added to the observation, and
      moves with its wave.
    - Parameters step once a beat and revert towards the mean beat; the waves restart each beat.
    - A T wave ends no later than the next P wave begins.
    - Peaks are measured from the baseline, and a wave no larger than the noise is absent.

    A P wave without a QRS is not found, since the model has one P wave a cycle.

    References
    ----------
    Akhbari, Shamsollahi and Jutten, "Fiducial points extraction and characteristic waves
    detection in ECG signal using a model-based Bayesian framework", ICASSP, 2013.

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(10, random_state=0)
    >>> ekf = EKF25Delineator(beta=0.5).fit([recording], [truth])
    >>> ekf.gamma_.tolist()
    [0.5, 0.5, 0.5, 0.5]
    >>> ekf.score([recording], [truth]) > 0.95
    True
    >>> list(ekf.decompose(recording))
    ['denoised', 'p', 'qrs', 't']
    """

    _name = "ekf25"
    _extra_columns: ClassVar[dict[str, str]] = {"t_peak_2": "position"}
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "beta": _COEFFICIENTS,
        "gamma": [*_COEFFICIENTS, None],
        "width": _COEFFICIENTS,
        "observation_noise": [_VARIANCE, None],
        "phase_noise": [_VARIANCE],
        "process_noise": [_VARIANCE, None],
        "parameter_noise": [_VARIANCE],
        "omega": [StrOptions({"beat", "linear", "constant"})],
        "n_states": [Options(Integral, set(WAVE_OF))],
    }
    #: Whether the blend was learned or set, as in a search. Plain use keeps nothing in memory.
    _is_tuned = False

    def __init__(
        self,
        *,
        beta: str | float | Sequence[float] = "auto",
        gamma: str | float | Sequence[float] | None = None,
        width: str | float | Sequence[float] = "auto",
        observation_noise: float | None = None,
        phase_noise: float = 1e-4,
        process_noise: float | None = None,
        parameter_noise: float = 0.03,
        omega: str = "beat",
        n_states: int = 25,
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
        self.beta = beta
        self.gamma = gamma
        self.width = width
        self.observation_noise = observation_noise
        self.phase_noise = phase_noise
        self.process_noise = process_noise
        self.parameter_noise = parameter_noise
        self.omega = omega
        self.n_states = n_states

    def decompose(self, x: Any) -> pd.DataFrame:
        """Return the denoised signal and its P, QRS and T components.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.

        Returns
        -------
        DataFrame
            One row a sample, in the recording's unit with the isoelectric level at zero, and NaN
            in gaps. ``denoised`` is the sum of ``p``, ``qrs`` and ``t``. The PQ segment belongs
            to ``p``, and the ST segment and any U wave to ``t``.
        """
        recording = self._open(x)
        self._require_one_lead(recording)

        def compute(leads: Sequence[Lead]) -> Signal:
            return track(leads[0], self._settings).components * leads[0].scale

        p, qrs, t = self._trace(recording, compute, 3)
        return pd.DataFrame({"denoised": p + qrs + t, "p": p, "qrs": qrs, "t": t})

    def gaussians(self, x: Any) -> pd.DataFrame:
        """Return the Gaussians as the filter has them at the end of each beat.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.

        Returns
        -------
        DataFrame
            The rows of :meth:`transform`'s table. After ``r_peak`` come ``p1_amplitude`` (in the
            recording's unit), ``p1_spread`` (ms) and ``p1_centre`` (ms from the R peak), and the
            same for ``p2 q r s t1 t2``; with 17 states, for ``p q r s t``. They are NaN for an
            absent wave. ``q r s`` are the QRS's Gaussians in time order, whatever their signs.
        """
        recording = self._open(x)
        names = _NAMES[self._settings.n_states]

        def delineate(lead: Lead) -> Points:
            beats = find_beats(lead, self._settings)
            points = end_t_before_next_p(read_points(beats, self._blend))
            sample_ms, found = 1000 * lead.step / recording.fs, beats.gaussians
            return points | {
                "amplitude": (found.amplitude * lead.scale[beats.r]).T,
                "spread": found.spread.T * sample_ms,
                "centre": (found.centre + beats.r - points["r_peak"]).T * sample_ms,
            }

        points = self._find_details(recording, delineate)
        no_beats = np.empty((0, len(names)))
        frame = {"r_peak": pd.array(points["r_peak"], dtype="Int64")}
        for g, name in enumerate(names):
            absent = np.isnan(points[f"{name[0] if name[0] in 'pt' else 'r'}_peak"])
            for quantity in ("amplitude", "spread", "centre"):
                values = points.get(quantity, no_beats)[:, g]
                frame[f"{name}_{quantity}"] = np.where(absent, np.nan, values)
        return pd.DataFrame(frame)

    @property
    def _blend(self) -> Blend:
        return Blend(self.beta_, self.gamma_, self.width_)

    def _choices(self) -> list[calibration.Choice]:
        return calibration.list_choices(
            _expand("beta", self.beta, count=4, highest=1),
            None if self.gamma is None else _expand("gamma", self.gamma, count=4, highest=1),
            _expand("width", self.width, count=6, highest=10),
        )

    def _read_settings(self) -> Settings:
        return Settings(*(getattr(self, name) for name in Settings._fields))

    def _learn(self, examples: list[Example]) -> Parameters:
        choices, parameters = self._choices(), {}
        for n_states in WAVE_OF:
            settings = self._read_settings()._replace(n_states=n_states)
            stride = 1 if n_states == self.n_states else _SPARE_MODEL_STRIDE
            leads = [
                calibration.marked_terms(memory.MEMORY.find_beats(e.lead, settings), e.points)
                for e in examples[::stride]
            ]
            parameters[f"moments_{n_states}"] = calibration.learn_moments(leads, choices)
        self._is_tuned = True
        return parameters

    def _configure(self, parameters: Parameters) -> None:
        choices = self._choices()
        blend = calibration.solve_blend(parameters[f"moments_{self.n_states}"], choices)
        if warning := calibration.senseless_blend_warning(blend, choices):
            warnings.warn(warning, UserWarning, stacklevel=4)
        self.beta_, self.gamma_, self.width_ = blend
        self._settings = self._read_settings()
        given = self.beta, self.gamma, self.width
        self._is_tuned |= any(not isinstance(value, str | None) for value in given)

    def _delineate(self, lead: Lead) -> Points:
        find = memory.MEMORY.find_beats if self._is_tuned else find_beats
        return end_t_before_next_p(read_points(find(lead, self._settings), self._blend))

    def _reconcile(self, points: Points) -> Points:
        # Fusing leads and joining chunks can bring two waves together again.
        points = end_t_before_next_p(points)
        second = points["t_peak_2"]
        next_p = np.append(points["p_on"][1:], np.nan)
        return points | {"t_peak_2": np.where(second >= next_p, np.nan, second)}


def _expand(name: str, value: Any, count: int, highest: float) -> Signal:
    """Return one number a boundary, NaN for "auto"."""
    if isinstance(value, str):
        return np.full(count, np.nan)
    values = np.asarray(value)
    if (
        values.dtype.kind not in "iuf"
        or values.shape not in ((), (count,))
        or not ((values >= 0) & (values <= highest)).all()
    ):
        waves = "P and T" if count == 4 else "P, QRS and T"
        raise ValueError(
            f"{name} must be 'auto', one number from 0 to {highest}, or {count} of them for the "
            f"onset and offset of {waves}; got {value!r}."
        )
    return np.full(count, values, dtype=float)
