"""The phase-space detector as an estimator."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from skecg.constraints import Interval, StrOptions
from skecg.delineation.base import BaseDelineator
from skecg.delineation.phase_space import plotting
from skecg.delineation.phase_space.model import Portrait, Window, Windows
from skecg.delineation.phase_space.windows import SAMPLE_MS, learn_threshold, learn_windows
from skecg.engine import beats
from skecg.engine.examples import Example
from skecg.engine.inputs import check_span
from skecg.engine.storage import Parameters
from skecg.fiducials import PEAKS, Points
from skecg.preprocessing import WORKING_FS, Lead

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AUTO = StrOptions({"auto"})
_LONGEST_WINDOW_MS = 2000  # chosen: training gives none longer, so a file that has one is damaged


class PhaseSpaceDetector(BaseDelineator):
    """Find the P, Q, R, S and T peaks in a lead's phase portrait. It finds no boundaries.

    Parameters
    ----------
    delay_ms : float, default=4
        The delay between the portrait's two coordinates, rounded to a multiple of 4 ms. It opens
        the loops of :meth:`plot_portrait`, but up to 28 ms it hardly moves their tips. A long delay
        hides small Q and S waves, and from 40 ms misplaces P and T.
        :ref:`phase-space-delay` explains why.
    low_pass_hz : float, default=100
        The upper edge of the band-pass, below 125 Hz. The lower edge is 0.5 Hz.
    threshold : float or "auto", default="auto"
        The fraction of a usual QRS loop's size that a beat must reach.
    p_window_ms : (float, float) or "auto", default="auto"
        The least and the most time by which the P peak precedes R.
    qs_window_ms : float or "auto", default="auto"
        How far from R the Q and S peaks may lie.
    t_window_ms : (float, float) or "auto", default="auto"
        The least and the most time by which the T peak follows R at 60 beats a minute. At other
        rates the window stretches as QT does.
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
    threshold_, qs_window_ms_ : float
        The values in use: as given, or as learned.
    p_window_ms_, t_window_ms_ : (float, float)
        Likewise.
    parameters_ : dict of str to ndarray
        What was learned, or shipped.

    Notes
    -----
    The filter, the embedding, an adaptive threshold for R and the distance from the R point are
    the paper's. The rule for the threshold and the windows are ours, because the text available
    to us stops before them. :doc:`/methods/phase_space` describes them, and these additions:

    - P and T are sought in a smoothed portrait, and may point towards R or away from it.
    - The R point is moved outwards when another wave is as tall as R.
    - A P wave must recur before nearby beats, so that fibrillation is not taken for one.

    It finds at most one P wave a beat, and none that has no QRS.

    References
    ----------
    Plesnik, Malgina, Tasič and Zajc, "Detection of the electrocardiogram fiducial points in the
    phase space using the euclidian distance measure", Medical Engineering & Physics, 2012.
    doi:10.1016/j.medengphy.2012.01.005

    Examples
    --------
    >>> from skecg.datasets import make_ecg
    >>> recording, truth = make_ecg(10, random_state=0)
    >>> table = PhaseSpaceDetector().fit_transform([recording])[0]
    >>> table["r_peak"].equals(truth["r_peak"])
    True
    >>> int(table["qrs_on"].count())
    0
    """

    _name = "phase-space"
    _finds_boundaries = False
    _parameter_constraints: ClassVar[dict[str, list[Any]]] = {
        **BaseDelineator._parameter_constraints,
        "delay_ms": [Interval(Real, SAMPLE_MS / 2, 60, closed="right")],
        "low_pass_hz": [Interval(Real, 5, WORKING_FS / 2, closed="left")],
        "threshold": [Interval(Real, 0, 1, closed="right"), _AUTO],
        "p_window_ms": ["array-like", _AUTO],
        "qs_window_ms": [Interval(Real, SAMPLE_MS, 200, closed="both"), _AUTO],
        "t_window_ms": ["array-like", _AUTO],
        "p_recurrence": [Interval(Real, 0, 1, closed="both")],
    }

    def __init__(
        self,
        *,
        delay_ms: float = 4,
        low_pass_hz: float = 100,
        threshold: float | str = "auto",
        p_window_ms: tuple[float, float] | str = "auto",
        qs_window_ms: float | str = "auto",
        t_window_ms: tuple[float, float] | str = "auto",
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
        self.delay_ms = delay_ms
        self.low_pass_hz = low_pass_hz
        self.threshold = threshold
        self.p_window_ms = p_window_ms
        self.qs_window_ms = qs_window_ms
        self.t_window_ms = t_window_ms
        self.p_recurrence = p_recurrence

    def plot_portrait(
        self, x: Any, *, start: float = 0.0, duration: float = 10.0, ax: Axes | None = None
    ) -> Axes:
        """Draw the phase portrait of a stretch, with its peaks marked.

        Parameters
        ----------
        x : array-like, Recording or path
            One recording.
        start : float, default=0
            In seconds.
        duration : float, default=10
            In seconds.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        recording = self._open(x)
        self._require_one_lead(recording)
        if not 0 <= start < recording.duration or not duration > 0:
            raise ValueError(
                f"start must be from 0 to {recording.duration:g} and duration above 0, in seconds."
            )
        first = int(start * recording.fs)
        stop = int(min((start + duration) * recording.fs, recording.n_times))
        u, v = self._trace(recording, self._coordinates, 2)[:, first:stop]
        points = self.transform([recording])[0].to_points()
        peaks = {
            name: points[name][(points[name] >= first) & (points[name] < stop)].astype(int) - first
            for name in PEAKS
        }
        return plotting.plot_portrait(
            u, v, peaks, self._lag() * SAMPLE_MS, recording.name or "", ax
        )

    def _coordinates(self, leads: Sequence[Lead]) -> NDArray[np.float64]:
        y = self._portrait(leads[0]).y * leads[0].scale
        return np.array([y, np.pad(y, (0, self._lag()), "edge")[self._lag() :]])

    def _lag(self) -> int:
        return round(self.delay_ms / SAMPLE_MS)

    def _portrait(self, lead: Lead) -> Portrait:
        return Portrait(lead, float(self.low_pass_hz), self._lag())

    def _learn(self, examples: list[Example]) -> Parameters:
        portraits = [self._portrait(example.lead) for example in examples]
        threshold = learn_threshold(examples, portraits)
        return {"threshold": np.array(threshold)} | learn_windows(examples, portraits, threshold)

    def _check_parameters(self, parameters: Parameters) -> None:
        super()._check_parameters(parameters)
        for name in ("threshold", "p", "qs", "t"):
            if not ((parameters[name] > 0) & (parameters[name] <= _LONGEST_WINDOW_MS)).all():
                raise ValueError(f"its array {name!r} is out of range")

    def _configure(self, parameters: Parameters) -> None:
        p = _window("p_window_ms", self.p_window_ms, parameters["p"])
        t = _window("t_window_ms", self.t_window_ms, parameters["t"])
        self.p_window_ms_, self.t_window_ms_ = (p.nearest, p.farthest), (t.nearest, t.farthest)
        self.qs_window_ms_ = float(
            Window(*parameters["qs"]).farthest if self.qs_window_ms == "auto" else self.qs_window_ms
        )
        self.threshold_ = float(
            parameters["threshold"] if self.threshold == "auto" else self.threshold
        )
        self._windows = Windows(
            np.divide(p, SAMPLE_MS), np.divide(t, SAMPLE_MS), self.qs_window_ms_ / SAMPLE_MS
        )

    def _delineate(self, lead: Lead) -> Points:
        portrait = self._portrait(lead)
        r_peaks = portrait.r_peaks(self.threshold_)
        if not len(r_peaks):
            return beats.no_beats()
        return portrait.peaks(r_peaks, self._windows, float(self.p_recurrence))


def _window(name: str, given: Any, learned: NDArray) -> Window:
    """Return a wave's window in ms, with the ends that the user gave."""
    window = Window(*learned.tolist())
    if isinstance(given, str):
        return window
    nearest, farthest = check_span(name, given)
    return Window(nearest, min(max(window.usual, nearest), farthest), farthest)
