"""The table of one recording's fiducial points."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skecg.fiducials import combine
from skecg.fiducials.amplitudes import measure_amplitudes
from skecg.fiducials.columns import build_frame, to_floats
from skecg.fiducials.episodes import find_episodes
from skecg.fiducials.intervals import STACKED, follows_directly, measure_intervals
from skecg.fiducials.neurokit import to_waves
from skecg.fiducials.windows import cut_beats
from skecg.plot import plot_fiducials
from skecg.points import POINTS, Points, row_times
from skecg.recording import Recording, check_fs

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from skecg.viewer import Viewer


class FiducialTable(pd.DataFrame):
    """A ``DataFrame`` with one row a beat, in time order.

    The first columns are nullable sample indices at the recording's own rate: ``p_on p_peak p_off
    qrs_on q_peak r_peak s_peak qrs_off t_on t_peak t_off``. An absent wave is ``<NA>``.
    ``r_peak`` is the dominant deflection of the QRS, whatever its sign. A P wave with no QRS has
    a row of its own, and a P wave may lie on the previous beat's T wave or QRS.

    Parameters
    ----------
    *args, **kwargs
        As for ``DataFrame``. :meth:`from_points` also adds missing columns and sets their types.
    recording : Recording, optional
        The signal that the points belong to.

    Attributes
    ----------
    recording : Recording or None
        Kept through filtering, sorting, joining and pickling, as are the other attributes.
    detected_beats : ndarray or None
        The R peaks that the table was built with, by which it knows that rows were removed.
    row_label : pandas.Index or None
        The recording's one label in the ``Series`` or frame that the delineator was given.

    Examples
    --------
    >>> points = {"qrs_on": [90, 340], "r_peak": [100, 350], "t_off": [190, 440]}
    >>> FiducialTable.from_points(points, fs=250).intervals()[["rr", "qt", "qtc_bazett"]]
           rr     qt  qtc_bazett
    0     NaN  400.0         NaN
    1  1000.0  400.0       400.0
    """

    _metadata: ClassVar[list[str]] = ["recording", "detected_beats", "row_label"]
    recording: Recording | None = None
    detected_beats: NDArray[np.float64] | None = None
    row_label: pd.Index | None = None

    def __init__(self, *args: Any, recording: Recording | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if recording is not None:
            self.recording = recording
            self.detected_beats = _finite(self.to_points()["r_peak"])

    @property
    def _constructor(self) -> type[FiducialTable]:
        return FiducialTable

    def __finalize__(self, other: Any, method: str | None = None, **kwargs: Any) -> Self:
        """Take over what the inputs of a pandas operation knew. pandas calls this on its result."""
        super().__finalize__(other, method=method, **kwargs)
        if method in ("merge", "concat") and not isinstance(other, pd.DataFrame):
            parts = [other.left, other.right] if method == "merge" else list(other.objs)
            tables = [part for part in parts if isinstance(part, FiducialTable)]
            n_columns = sum(part.shape[1] if part.ndim == 2 else 1 for part in parts)
            if method == "merge" or self.shape[1] == n_columns:
                combine.inherit_from_join(self, tables)
            else:
                combine.inherit_from_stack(self, tables)
        return self

    @classmethod
    def from_points(
        cls,
        points: Mapping[str, ArrayLike] | pd.DataFrame,
        recording: Recording | None = None,
        *,
        fs: float | None = None,
        lead: int | None = None,
        marked: Iterable[Iterable[int]] | None = None,
        gaps: Iterable[Iterable[int]] = (),
        gap_causes: Iterable[str] = (),
        positions: Iterable[str] = (),
    ) -> FiducialTable:
        """Build a table from columns of sample indices.

        Parameters
        ----------
        points : mapping or DataFrame
            Some or all of the eleven points, with NaN where absent; they are rounded. Other
            columns follow them unchanged.
        recording : Recording, optional
            The signal.
        fs : float, optional
            The rate in Hz, when there is no recording to give it.
        lead : int, optional
            The recording's lead in which the points were found.
        marked : sequence of (start, stop), optional
            See :attr:`marked`.
        gaps : sequence of (start, stop), optional
            See :attr:`gaps`.
        gap_causes : sequence of str, optional
            See :attr:`gap_causes`.
        positions : sequence of str, optional
            Further columns that hold sample indices.

        Returns
        -------
        FiducialTable
        """
        frame, r_peaks = build_frame(points, positions)
        if cls is FiducialTable:
            table = as_table(frame, recording, r_peaks)
        else:
            table = cls(frame, copy=False)
            table.recording, table.detected_beats = recording, _finite(r_peaks)
        facts = table.attrs
        if fs is not None:
            facts["fs"] = check_fs(fs)
        if lead is not None:
            facts["lead"] = int(lead)
        if marked is not None:
            facts["marked"] = _to_spans(marked)
        if spans := _to_spans(gaps):
            facts["gaps"] = spans
        if causes := [str(cause) for cause in gap_causes]:
            if len(causes) != len(spans):
                raise ValueError(f"Got {len(causes)} causes for {len(spans)} gaps: give one a gap.")
            facts["gap_causes"] = causes
        return table

    @property
    def fs(self) -> float:
        """The sampling rate in Hz that the indices count in."""
        if self.recording is not None:
            return self.recording.fs
        if "fs" not in self.attrs:
            if self.attrs.get("stacked"):
                raise ValueError(STACKED)
            raise ValueError(
                "This table has no sampling rate. Build it with "
                "FiducialTable.from_points(points, recording) or from_points(points, fs=...)."
            )
        return self.attrs["fs"]

    @property
    def lead(self) -> int | None:
        """Index of the lead that was delineated, or None if the points serve every lead."""
        return self.attrs.get("lead")

    @property
    def speed(self) -> float:
        """How many times faster than a person's the beat runs, as set by ``species``."""
        return self.attrs.get("speed", 1.0)

    @property
    def marked(self) -> NDArray[np.int64] | None:
        """Stretches ``[start, stop)`` in which every wave is marked, of shape (n, 2).

        None means that only the listed beats were looked at. Signal outside is unknown: it is
        not learned as baseline, and detections in it are not counted as false.
        """
        spans = self.attrs.get("marked")
        return None if spans is None else np.array(spans, dtype=np.int64).reshape(-1, 2)

    @property
    def gaps(self) -> NDArray[np.int64]:
        """Stretches ``[start, stop)`` of unusable signal, of shape (n, 2)."""
        return np.array(self.attrs.get("gaps", ()), dtype=np.int64).reshape(-1, 2)

    @property
    def gap_causes(self) -> list[str]:
        """Why each gap is one: "missing", "flat", "noise", "fibrillation", or else "unknown"."""
        causes, n_gaps = self.attrs.get("gap_causes", ()), len(self.attrs.get("gaps", ()))
        return list(causes) if len(causes) == n_gaps else ["unknown"] * n_gaps

    def to_points(self) -> Points:
        """Return the eleven points as float arrays, with NaN where absent."""
        plain = pd.DataFrame(self, copy=False)  # or each column would get a deep copy of the gaps
        return {
            point: to_floats(plain[point].array) if point in plain else np.full(len(self), np.nan)
            for point in POINTS
        }

    def intervals(self, rr: str | None = None) -> pd.DataFrame:
        """Return each beat's intervals in ms.

        Parameters
        ----------
        rr : {"detected", "rows"}, optional
            Where each RR interval starts. ``"detected"`` is the beat that really came before,
            even if its row was removed or the rows were sorted. ``"rows"`` is the QRS in the
            rows above, which is right if the removed rows were false detections. The default
            gives the numbers of ``"rows"``, and warns if ``"detected"`` contradicts any.

        Returns
        -------
        DataFrame
            Columns ``rr``, ``pr``, ``p``, ``qrs``, ``qt``, ``qtc_bazett`` and
            ``qtc_fridericia``, with the table's index. An interval is NaN if one of its points is
            absent or if it spans a gap, and ``rr`` also across an unmarked stretch.

        Examples
        --------
        >>> table = FiducialTable.from_points({"r_peak": [100, 350, 550]}, fs=250)
        >>> table.drop(index=1).intervals(rr="detected")["rr"].tolist()
        [nan, 800.0]
        """
        return measure_intervals(self, rr)

    def follows_directly(self) -> NDArray[np.bool_]:
        """Flag the beats that come straight after the QRS in the rows above them.

        Returns
        -------
        ndarray of bool, one a row
            False after a gap, an unmarked stretch or a removed beat, and for a row with no QRS.
        """
        return follows_directly(self, self.to_points()["r_peak"])

    def accept_rows(self) -> FiducialTable:
        """Return a copy that takes its rows for all the beats, as after deleting false ones.

        Returns
        -------
        FiducialTable
            In time order. Its RR intervals run between its rows, with no warning.
        """
        points = self.to_points()
        table = self.take(np.argsort(row_times(points), kind="stable"))
        table.detected_beats = np.sort(_finite(points["r_peak"]))
        table.attrs.pop("stacked", None)
        return table

    def amplitudes(self, lead: int | str | None = None) -> pd.DataFrame:
        """Return the height of each beat's waves and the level of its ST segment, in mV.

        Parameters
        ----------
        lead : int or str, optional
            By default the lead that was delineated.

        Returns
        -------
        DataFrame
            Columns ``p``, ``q``, ``r``, ``s``, ``t``, ``st_j`` (at the end of the QRS) and
            ``st_60`` (60 ms later), with the table's index. A value is NaN if its wave is absent
            or touches a gap. All are NaN unless ``Recording.units`` gives the lead's unit.

        Notes
        -----
        Heights are signed, and count from the level of the 20 ms before the QRS. Baseline wander
        is taken to run straight from there to the same place in the next row's beat. A P wave
        counts from the line between its own ends, since it may lie on a T wave.

        Q, R and S are named as cardiologists name them, whichever of them ``r_peak`` marks: R is
        the highest point, and Q and S are the lowest before and after it. One that the complex
        lacks is 0, and a complex with no R is a Q wave.
        """
        return measure_amplitudes(self, lead)

    def beats(
        self,
        before: float = 300.0,
        after: float = 500.0,
        leads: Sequence[int | str] | int | str | None = None,
    ) -> NDArray[np.float64]:
        """Cut each beat out of the recording, aligned on its R peak.

        Parameters
        ----------
        before, after : float, default=300 and 500
            How many ms to take on each side of the R peak.
        leads : int, str or a sequence of them, optional
            By default every lead.

        Returns
        -------
        ndarray of shape (n_beats, n_leads, n_times)
            One unfiltered beat for each row, so that a mask over the table also selects beats.
            Leads whose unit is known are in mV, and the others as recorded. Samples in a gap or
            beyond the recording are NaN, and so is the whole of a row with no QRS.
        """
        return cut_beats(self, before, after, leads)

    def episodes(self) -> pd.DataFrame:
        """Return one row for each run of beats in one rhythm.

        Returns
        -------
        DataFrame
            Columns ``rhythm``, ``start`` and ``stop`` (sample indices), ``duration`` (ms),
            ``n_beats`` and ``heart_rate`` (beats a minute). An episode runs from its first R peak
            to the next beat after it, or to its own last R peak if that beat is unknown. A gap,
            a removed beat or a beat with no rhythm ends it.

        Examples
        --------
        >>> beats = {"r_peak": [0, 250, 500, 620, 800], "rhythm": ["sinus"] * 2 + ["af"] * 3}
        >>> FiducialTable.from_points(beats, fs=250).episodes()
          rhythm  start  stop  duration  n_beats  heart_rate
        0  sinus      0   500    2000.0        2        60.0
        1     af    500   801    1204.0        3       100.0
        """
        return find_episodes(self)

    def to_neurokit(self, *, split: bool = False) -> Any:
        """Return the dictionary of waves that ``neurokit2.ecg_delineate`` gives.

        Parameters
        ----------
        split : bool, default=False
            Whether to return a list, with one dictionary for each unbroken run of beats. A
            dictionary cannot show a gap or a removed beat, so one that spans any gives a warning.

        Returns
        -------
        dict or list of dict
            ``ECG_P_Onsets`` to ``ECG_T_Offsets``, and ``ECG_R_Peaks``: lists with one index a
            QRS, NaN where absent. That format has no place for a P wave without a QRS.
        """
        return to_waves(self, split)

    def plot(
        self,
        reference: FiducialTable | None = None,
        *,
        start: float | None = None,
        duration: float = 10.0,
        lead: int | str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the trace with its waves, gaps and labels.

        Parameters
        ----------
        reference : FiducialTable, optional
            Annotations, drawn as bars under the trace.
        start : float, optional
            Seconds from the recording's start; by default just before the first beat of the
            reference, or of this table.
        duration : float, default=10
            Seconds to show.
        lead : int or str, optional
            By default the lead that was delineated.
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_fiducials(self, reference, start=start, duration=duration, lead=lead, ax=ax)

    def view(self, output: str | os.PathLike[str] | None = None, **options: Any) -> Viewer:
        """Review and correct the marks in a browser. It needs the ``viewer`` extra.

        Parameters
        ----------
        output : path-like, optional
            The file that the page saves to; by default ``NAME.reviewed.csv``.
        **options
            ``port``, ``browser`` and ``block``, as for :func:`skecg.viewer.view`.

        Returns
        -------
        Viewer
            Its ``table`` holds the corrected marks.
        """
        # The viewer is built on this module, so it can only be loaded once it is called for.
        return import_module("skecg.viewer").view(self, output, **options)


def as_table(
    frame: pd.DataFrame, recording: Recording | None, r_peaks: NDArray[np.float64]
) -> FiducialTable:
    """Make a table of a frame that nothing else holds, the way that unpickling does.

    The constructor would copy each column's block twice, which is half the cost of a small table.
    """
    state = frame.__getstate__()
    state.pop("_metadata", None)  # a plain frame's list, which would hide the table's
    table = FiducialTable.__new__(FiducialTable)
    table.__setstate__(state | {"recording": recording, "detected_beats": _finite(r_peaks)})
    return table


def _finite(values: NDArray[np.float64]) -> NDArray[np.float64]:
    return values[np.isfinite(values)]


def _to_spans(spans: Iterable[Iterable[int]]) -> list[list[int]]:
    # Plain lists, because pandas compares attrs with == and writes them to Parquet as JSON.
    return [[int(start), int(stop)] for start, stop in spans]
