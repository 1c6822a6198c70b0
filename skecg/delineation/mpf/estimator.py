"""The scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import Bunch

from skecg.arrays import Floats
from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.mpf import learning, tracker
from skecg.delineation.mpf.boundaries import RULES
from skecg.delineation.mpf.model import MAX_TERMS
from skecg.delineation.mpf.settings import KINDS, Options, make_settings
from skecg.delineation.mpf.stream import MPFStream
from skecg.delineation.seams import end_t_before_next_p
from skecg.engine import inputs
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.fiducials import Points
from skecg.preprocessing import WORKING_FS, Lead, detect_qrs
from skecg.recording import Recording

_AUTO = StrOptions({"auto"})

# What the arrays of a saved file may hold, since they set indices and divisors.
_RANGES = {
    "observation_noise": (1e-12, 1e6),
    "waveform_noise": (0, 1e6),
    "split": (0, 1),
    "locations": (0, 1e6),
    "widths": (1, 100),
    "levels": (0, 1),
    "shifts": (-10, 10),
    "qrs_levels": (0, 1),
    "qrs_shifts": (-10, 10),
    "p_waveform": (-1e3, 1e3),
    "t_waveform": (-1e3, 1e3),
}


class MPFDelineator(BaseDelineator):
    """Find P and T waves beat by beat with a marginalized particle filter.

    Between two QRS complexes, each wave is a sum of Hermite functions at an unknown location, or
    is absent. Particles carry the location, and one Kalman filter a particle carries the waveform
    from beat to beat [1]_. It needs no later beats, so it also runs live: see :meth:`stream`.

    The tables gain ``p_confidence`` and ``t_confidence``, the posterior that the wave exists. A
    wave is reported from 0.5 up. Both are 0 where a gap or an end hides the wave.

    Parameters
    ----------
    n_particles : int, default=200
        Particles for each of the two waves. In a clean signal a few do as well: see
        :ref:`mpf-particles`.
    n_hermite : int, default=20
        Hermite functions in a waveform, from 2 to 40.
    waveform_noise : float or "auto", default="auto"
        σα², the variance of each coefficient's step from beat to beat, with the QRS scaled to 1.
        The paper has 0.01.
    observation_noise : float or "auto", default="auto"
        σw², on that scale. A number holds throughout; the paper has 0.1. ``"auto"`` starts from
        the learned value, then follows the noise of the last seven beats.
    split : float or "auto", default="auto"
        The fraction of a non-QRS interval in which the T peak is sought. The P peak is sought in
        the rest. The paper has 0.5.
    resampling_threshold : float, default=0.7
        Resample when the effective number of particles falls to this fraction of them.
    baseline_degree : int or None, default=2
        Degree, up to 3, of the polynomial baseline under each wave. With None only the interval's
        median is removed.
    initial_waveform : {"auto", "hanning"}, default="auto"
        The learned typical wave, or the paper's Hanning window of half the QRS height.
    boundary_rule : {"auto", "amplitude", "curvature", "slope"}, default="auto"
        A wave ends where its flank is down to a fraction of its height, where it bends most, or
        where its slope is down to a fraction of the steepest. ``"auto"`` is the rule that came
        nearest the annotations.
    boundary_level : float or "auto", default="auto"
        That fraction; for ``"curvature"``, the fraction of the slope from which the bend is
        sought. ``"auto"`` learns one for each boundary, with a constant offset.
    width_change : float, default=0.2
        By how much a flank of a P wave, QRS or T wave may be expected to differ in width from the
        beats before, as a fraction. With 0 the boundaries are those of the filtered waveform, as
        in the paper: steadier, but almost blind to a change that lasts one beat.
    fs : float, optional
        Sampling rate in Hz of bare arrays, and of files that state none.
    lead : int, str or "all", optional
        Index or name; by default lead II if one is so named, else the first.
    random_state : int, RandomState or None, default=0
        Seed of the particles.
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
    waveform_noise_, observation_noise_, split_ : float
        As given, or as learned.
    initial_waveform_ : dict of str to ndarray
        For ``"p"`` and ``"t"``, at 250 Hz.
    boundary_rule_ : str
        The rule in use.
    boundary_level_ : dict of str to float
        Its level for ``p_on``, ``p_off``, ``t_on`` and ``t_off``.
    location_prior_ : dict of str to Bunch
        For ``"p"`` and ``"t"``: ``median_ms`` between QRS onset and peak at 60 beats a minute,
        the ``spread`` of its logarithm, and the ``rr_exponent`` that it grows with.
    parameters_ : dict of str to ndarray
        What was learned, or shipped.

    Notes
    -----
    Departures from the paper:

    - A polynomial baseline, the paper's future work, lies under each wave.
    - The variances and initial waveforms come from the data: the paper's exceed a P wave.
    - A wave's presence and location depend on the last beat's, and on a learned prior. In a
      rhythm that looks like atrial fibrillation a P wave needs more evidence.
    - A particle may start a fresh waveform of either sign, so that ectopic beats are followed.
    - Waveforms span a fixed 244 ms (P) or 484 ms (T), and are kept centred on their peak.
    - The expected P wave is subtracted before the T wave is sought, for fast rates.
    - The estimated waveform is stretched to fit each beat before its boundaries are read.
    - The filter hears the first five beats twice.

    An interval holds at most one P wave, so P waves without a QRS are not reported.

    References
    ----------
    .. [1] C. Lin, A. Giremus, C. Mailhes and J.-Y. Tourneret, "Beat-to-beat P and T wave
       delineation in ECG signals using a marginalized particle filter", 2012.

    Examples
    --------
    >>> from skecg import MPFDelineator
    >>> from skecg.datasets import make_ecg
    >>> recording, _ = make_ecg(10, p_wave="absent", random_state=0)
    >>> table = MPFDelineator().fit_transform([recording])[0]
    >>> table[["p_confidence", "t_confidence"]].median().round(1).tolist()
    [0.0, 1.0]
    """

    _name = "mpf"
    _extra_columns: ClassVar[dict[str, str]] = dict.fromkeys(tracker.CONFIDENCES, "float")
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "n_particles": [Interval(Integral, 1, 100_000, closed="both")],
        "n_hermite": [Interval(Integral, 2, 40, closed="both")],
        "waveform_noise": [Interval(Real, *_RANGES["waveform_noise"], closed="both"), _AUTO],
        "observation_noise": [Interval(Real, *_RANGES["observation_noise"], closed="both"), _AUTO],
        "split": [Interval(Real, 0, 1, closed="neither"), _AUTO],
        "resampling_threshold": [Interval(Real, 0, 1, closed="both")],
        "baseline_degree": [Interval(Integral, 0, MAX_TERMS, closed="left"), None],
        "initial_waveform": [StrOptions({"auto", "hanning"})],
        "boundary_rule": [StrOptions({"auto", *RULES})],
        "boundary_level": [Interval(Real, 0, 1, closed="neither"), _AUTO],
        "width_change": [Interval(Real, 0, 1, closed="both")],
        "random_state": ["random_state"],
    }

    def __init__(
        self,
        *,
        n_particles: int = 200,
        n_hermite: int = 20,
        waveform_noise: float | str = "auto",
        observation_noise: float | str = "auto",
        split: float | str = "auto",
        resampling_threshold: float = 0.7,
        baseline_degree: int | None = 2,
        initial_waveform: str = "auto",
        boundary_rule: str = "auto",
        boundary_level: float | str = "auto",
        width_change: float = 0.2,
        fs: float | None = None,
        lead: int | str | None = None,
        random_state: int | np.random.RandomState | None = 0,
        lead_names: Sequence[str] | None = None,
        species: str | float = "human",
        n_jobs: int | None = None,
        verbose: int = 0,
    ) -> None:
        super().__init__(
            fs=fs, lead=lead, lead_names=lead_names, species=species, n_jobs=n_jobs, verbose=verbose
        )
        self.n_particles = n_particles
        self.n_hermite = n_hermite
        self.waveform_noise = waveform_noise
        self.observation_noise = observation_noise
        self.split = split
        self.resampling_threshold = resampling_threshold
        self.baseline_degree = baseline_degree
        self.initial_waveform = initial_waveform
        self.boundary_rule = boundary_rule
        self.boundary_level = boundary_level
        self.width_change = width_change
        self.random_state = random_state

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A pickle of 0.1.0 has no width_change, and holds its settings in another form.
        super().__setstate__({"width_change": 0.0} | state)
        if "width_change" not in state and "parameters_" in state:
            self._configure(self.parameters_)

    def stream(self, fs: float | None = None) -> MPFStream:
        """Start delineating one live lead.

        Parameters
        ----------
        fs : float, optional
            Sampling rate in Hz; by default the estimator's. An estimator that is not fitted
            streams with the shipped parameters.

        Returns
        -------
        MPFStream
            Its ``push(samples)`` returns the beats finished so far, and ``flush()`` the rest.

        Examples
        --------
        >>> from skecg import MPFDelineator
        >>> from skecg.datasets import make_ecg
        >>> signal = make_ecg(10, 360, random_state=0)[0].signal
        >>> stream = MPFDelineator().stream(360)
        >>> tables = [stream.push(second) for second in signal.reshape(10, 360)]
        >>> sum(map(len, tables)) + len(stream.flush())
        10
        """
        fs = self.fs if fs is None else fs
        if fs is None:
            raise ValueError("A stream needs its sampling rate in Hz, as in stream(fs=250).")
        nothing = inputs.open_source(Recording([np.nan], fs), None)  # checks the rate
        fitted = self if hasattr(self, "parameters_") else clone(self).fit([nothing])
        fitted._runner().check_rate(nothing)
        return MPFStream(fitted._settings, fitted._seed, nothing.fs, fitted._speed)

    def waveforms(self, x: Any) -> Bunch:
        """Return each beat's estimated P and T waveforms, without their baseline.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.

        Returns
        -------
        Bunch
            With one row for each row of the table that ``transform`` gives:

            ``r_peak`` : ndarray of shape (n_beats,)
                Sample indices.
            ``p``, ``t`` : ndarray of shape (n_beats, 61) and (n_beats, 121)
                In the recording's unit, at 250 Hz. NaN where the wave is absent.
            ``p_location``, ``t_location`` : ndarray of shape (n_beats,)
                The recording's sample position of each waveform's middle.
            ``p_times``, ``t_times`` : ndarray of shape (61,) and (121,)
                In ms from that middle.
        """

        def delineate(lead: Lead) -> Points:
            beats = self._track(lead)
            points = tracker.to_points(beats)
            scales = lead.scale[points["r_peak"].astype(int)]
            for kind in KINDS:
                waves = [getattr(beat, kind.name) for beat in beats]
                points[kind.name] = np.full((len(waves), 2 * kind.half_width + 1), np.nan)
                for row, wave, scale in zip(points[kind.name], waves, scales, strict=True):
                    row[:] = wave.waveform * scale if wave.found else np.nan
                middles = np.array([wave.location for wave in waves])
                points[f"{kind.name}_location"] = lead.to_native(middles)
            return points

        points = self._find_details(self._open(x), delineate)
        found = Bunch(r_peak=points["r_peak"].astype(np.int64))
        for name, half in ((kind.name, kind.half_width) for kind in KINDS):
            found[name] = points.get(name, np.empty((0, 2 * half + 1)))
            found[f"{name}_location"] = points.get(f"{name}_location", np.empty(0))
            found[f"{name}_times"] = np.arange(-half, half + 1) * 1000 / WORKING_FS
        return found

    def reconstruct(self, x: Any) -> NDArray[np.float64]:
        """Return the signal with each non-QRS interval replaced by its waves and local baseline.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.

        Returns
        -------
        ndarray of shape (n_times,)
            In the recording's unit and at its rate, high-passed at 0.5 Hz, and NaN in gaps. The
            model has no QRS, so the complexes pass through.
        """

        def compute(leads: Sequence[Lead]) -> Floats:
            return (tracker.reconstruct(leads[0], self._track(leads[0])) * leads[0].scale)[None]

        recording = self._open(x)
        self._require_one_lead(recording)
        return self._trace(recording, compute, 1)[0]

    def _options(self) -> Options:
        given: dict[str, Any] = {field.name: getattr(self, field.name) for field in fields(Options)}
        given.update((name, None) for name, value in list(given.items()) if value == "auto")
        return Options(**given)

    def _learn(self, examples: list[Example]) -> Parameters:
        for example in examples:
            example.lead.seed = self._seed
        return learning.learn(examples, self._options())

    def _check_parameters(self, parameters: Parameters) -> None:
        super()._check_parameters(parameters)
        for name, (low, high) in _RANGES.items():
            if not low <= parameters[name].min() <= parameters[name].max() <= high:
                raise ValueError(f"its array {name!r} is out of range")
        medians, spreads, exponents = parameters["locations"].T
        if min(medians.min(), spreads.min()) < 0.01 or exponents.max() > 1:
            raise ValueError("its array 'locations' is out of range")

    def _configure(self, parameters: Parameters) -> None:
        self._settings = settings = make_settings(parameters, self._options())
        waves = {"p": settings.p, "t": settings.t}
        self.waveform_noise_ = settings.p.dynamics.waveform_noise
        self.observation_noise_ = settings.p.observation_noise
        self.split_ = settings.split
        self.initial_waveform_ = {name: wave.initial_waveform for name, wave in waves.items()}
        self.boundary_rule_ = RULES[settings.p.rule]
        self.boundary_level_, self.location_prior_ = {}, {}
        for name, wave in waves.items():
            self.boundary_level_[f"{name}_on"] = wave.onset.level
            self.boundary_level_[f"{name}_off"] = wave.offset.level
            median, spread, exponent = wave.location
            self.location_prior_[name] = Bunch(
                median_ms=median * 1000 / WORKING_FS, spread=spread, rr_exponent=exponent
            )

    def _track(self, lead: Lead) -> list[tracker.Beat]:
        return tracker.track(self._settings, lead, detect_qrs(lead).tolist())

    def _delineate(self, lead: Lead) -> Points:
        return tracker.to_points(self._track(lead))

    def _delineate_leads(self, leads: Sequence[Lead]) -> Points:
        return end_t_before_next_p(super()._delineate_leads(leads))
