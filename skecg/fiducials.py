"""Tables of fiducial points: what delineators return and what annotations are."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from skecg.plot import plot_fiducials
from skecg.points import BOUNDARIES, INTERVAL_LABELS, PEAKS, POINTS, WAVES, Points, pair_nearest
from skecg.recording import Recording, check_fs

try:
    from pandas.api.internals import create_dataframe_from_blocks
except ImportError:  # before pandas 3
    create_dataframe_from_blocks = None

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = [
    "BOUNDARIES",
    "INTERVAL_LABELS",
    "PEAKS",
    "POINTS",
    "WAVES",
    "FiducialTable",
    "FiducialTables",
    "Points",
    "as_tables",
    "pair_nearest",
    "to_indices",
]

_NEUROKIT_NAMES = (
    "P_Onsets", "P_Peaks", "P_Offsets", "R_Onsets", "Q_Peaks", "R_Peaks", "S_Peaks", "R_Offsets",
    "T_Onsets", "T_Peaks", "T_Offsets",
)  # fmt: skip


class FiducialTable(pd.DataFrame):
    """A ``DataFrame`` with one row a beat, in time order.

    The first columns are nullable sample indices at the recording's own rate: ``p_on p_peak p_off
    qrs_on q_peak r_peak s_peak qrs_off t_on t_peak t_off``. An absent wave is ``<NA>``.
    ``r_peak`` is the dominant deflection of the QRS, whatever its sign. A P wave with no QRS has
    a row of its own.

    Parameters
    ----------
    *args, **kwargs
        As for ``DataFrame``. :meth:`from_points` also adds missing columns and sets their types.
    recording : Recording, optional
        The signal that the points belong to.

    Attributes
    ----------
    recording : Recording or None
        Kept through slicing, copying and pickling.

    Examples
    --------
    >>> points = {"qrs_on": [90, 340], "r_peak": [100, 350], "t_off": [190, 440]}
    >>> FiducialTable.from_points(points, fs=250).intervals()[["rr", "qt", "qtc_bazett"]]
           rr     qt  qtc_bazett
    0     NaN  400.0         NaN
    1  1000.0  400.0       400.0
    """

    _metadata: ClassVar[list[str]] = ["recording"]
    recording: Recording | None = None

    def __init__(self, *args: Any, recording: Recording | None = None, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if recording is not None:
            self.recording = recording

    @property
    def _constructor(self) -> type[FiducialTable]:
        return FiducialTable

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
        given = dict(points.items())
        if given and not any(point in given for point in POINTS):
            raise ValueError(f"None of the columns {list(given)} is one of {', '.join(POINTS)}.")
        absent = np.full(max(map(np.size, given.values()), default=0), np.nan)
        given, indices = dict.fromkeys(POINTS, absent) | given, {*POINTS, *positions}
        if any(np.shape(given[name]) != absent.shape for name in indices if name in given):
            raise ValueError("Each point needs one number a beat: put NaN where a wave is absent.")
        rounded = to_indices({name: v for name, v in given.items() if name in indices})
        columns = {
            name: rounded[name] if name in indices else np.array(v) for name, v in given.items()
        }
        table = _assemble(cls, columns)
        table.recording = recording
        facts = {
            "fs": None if fs is None else check_fs(fs),
            "lead": None if lead is None else int(lead),
            "marked": None if marked is None else _to_spans(marked),
            "gaps": _to_spans(gaps) or None,
            "gap_causes": list(map(str, gap_causes)) or None,
        }
        table.attrs = {key: value for key, value in facts.items() if value is not None}
        return table

    @property
    def fs(self) -> float:
        """The sampling rate in Hz that the indices count in."""
        if self.recording is not None:
            return self.recording.fs
        if "fs" not in self.attrs:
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
        return list(self.attrs.get("gap_causes", ["unknown"] * len(self.gaps)))

    def to_points(self) -> Points:
        """Return the eleven points as float arrays, with NaN where absent."""
        return {
            point: _to_floats(self[point]) if point in self else np.full(len(self), np.nan)
            for point in POINTS
        }

    def intervals(self) -> pd.DataFrame:
        """Return each beat's intervals in ms.

        Returns
        -------
        DataFrame
            Columns ``rr`` (from the table's previous QRS), ``pr``, ``p``, ``qrs``, ``qt``,
            ``qtc_bazett`` and ``qtc_fridericia``. An interval is NaN if one of its points is
            absent, and ``rr`` also across a gap or an unmarked stretch.
        """
        points, ms = self.to_points(), 1000 / self.fs
        beats = np.flatnonzero(np.isfinite(points["r_peak"]))
        rr = np.full(len(self), np.nan)
        r = points["r_peak"][beats]
        rr[beats[1:]] = np.where(self._follow_directly(r), np.diff(r) * ms, np.nan)
        qt = (points["t_off"] - points["qrs_on"]) * ms
        seconds = np.where(rr > 0, rr / 1000, np.nan)
        columns = {
            "rr": rr,
            "pr": (points["qrs_on"] - points["p_on"]) * ms,
            "p": (points["p_off"] - points["p_on"]) * ms,
            "qrs": (points["qrs_off"] - points["qrs_on"]) * ms,
            "qt": qt,
            "qtc_bazett": qt / np.sqrt(seconds),
            "qtc_fridericia": qt / np.cbrt(seconds),
        }
        return pd.DataFrame(columns, index=self.index)

    def _follow_directly(self, r: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Tell, for each pair of neighbouring beats, whether none can be missing between them."""
        breaks = np.array(self.attrs.get("skips", ()), dtype=np.int64)
        breaks = np.concatenate([breaks, self.gaps[:, 0]])
        if self.marked is not None:
            breaks = np.concatenate([breaks, self.marked[:, 1]])
        return np.diff(np.searchsorted(np.sort(breaks), r, side="right")) == 0

    def to_neurokit(self) -> dict[str, list[float]]:
        """Return the dictionary of waves that ``neurokit2.ecg_delineate`` gives.

        Returns
        -------
        dict
            ``ECG_P_Onsets`` to ``ECG_T_Offsets``, and ``ECG_R_Peaks``: lists with one index a
            QRS, NaN where absent. That format has no place for a P wave without a QRS.
        """
        points = self.to_points()
        beats = np.isfinite(points["r_peak"])
        return {
            f"ECG_{name}": [v if np.isnan(v) else int(v) for v in points[point][beats].tolist()]
            for name, point in zip(_NEUROKIT_NAMES, POINTS, strict=True)
        }

    def plot(
        self,
        reference: FiducialTable | None = None,
        *,
        start: float | None = None,
        duration: float = 10.0,
        lead: int | str | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw the trace with its waves shaded and its peaks marked.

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


class FiducialTables(list[FiducialTable]):
    """A list with one :class:`FiducialTable` a recording."""

    def to_frame(self) -> pd.DataFrame:
        """Stack the tables, after the columns ``recording`` (name or position) and ``beat``."""
        if not self:
            return pd.DataFrame(columns=["recording", "beat", *POINTS])
        names = [getattr(table.recording, "name", None) or i for i, table in enumerate(self)]
        frame = pd.concat([pd.DataFrame(table) for table in self], ignore_index=True)
        sizes = [len(table) for table in self]
        frame.insert(0, "recording", np.repeat(np.array(names, dtype=object), sizes))
        frame.insert(1, "beat", np.concatenate([np.arange(size) for size in sizes]))
        return frame

    def __getitem__(self, key: Any) -> Any:
        item = super().__getitem__(key)
        return FiducialTables(item) if isinstance(key, slice) else item

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        # Without this, numpy would unpack equally long tables into a 3-D array of numbers.
        array = np.empty(len(self), dtype=object)
        for i, table in enumerate(self):
            array[i] = table
        return array

    def __repr__(self) -> str:
        return f"FiducialTables({len(self)} recordings, {sum(map(len, self))} beats)"


def as_tables(tables: Any, name: str, expected: int | None = None) -> list[FiducialTable]:
    """Return one table, or a sequence of them, as a list of fiducial tables."""
    items = [tables] if isinstance(tables, pd.DataFrame) else list(tables)
    if not items or not all(isinstance(item, pd.DataFrame) for item in items):
        raise ValueError(f"{name} must hold one FiducialTable a recording.")
    if expected is not None and len(items) != expected:
        raise ValueError(
            f"{name} has {len(items)} tables for {expected} recordings: give one each, in order."
        )
    return [t if isinstance(t, FiducialTable) else FiducialTable.from_points(t) for t in items]


def _assemble(cls: type[FiducialTable], columns: dict[str, Any]) -> FiducialTable:
    """Skip the constructor's checks where pandas lets us: they cost more than a strip's beats."""
    arrays = list(columns.values())
    plain = all(a.dtype.kind in "biuf" and a.shape == (len(arrays[0]),) for a in arrays)
    if not plain or create_dataframe_from_blocks is None or cls is not FiducialTable:
        return cls(columns, copy=False)
    blocks = [
        (a[None] if isinstance(a, np.ndarray) else a, np.array([i])) for i, a in enumerate(arrays)
    ]
    frame = create_dataframe_from_blocks(
        blocks, pd.RangeIndex(len(arrays[0])), _index(tuple(columns)).view()
    )
    return cls(frame, copy=False)


@lru_cache(maxsize=16)
def _index(names: tuple[str, ...]) -> pd.Index:
    return pd.Index(names)


def _to_floats(values: Any) -> NDArray[np.float64]:
    if hasattr(values, "to_numpy"):
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if isinstance(values, list | tuple):
        values = [np.nan if value is pd.NA else value for value in values]
    return np.asarray(values, dtype=float)


def to_indices(columns: dict[str, Any]) -> dict[str, Any]:
    """Round equally long columns to nullable integers."""
    floats = np.array([_to_floats(values) for values in columns.values()])
    absent = ~np.isfinite(floats)
    whole = np.rint(np.where(absent, 0, floats)).astype(np.int64)
    return dict(zip(columns, map(pd.arrays.IntegerArray, whole, absent), strict=True))


def _to_spans(spans: Iterable[Iterable[int]]) -> list[list[int]]:
    # Plain lists, because pandas compares attrs with == and writes them to Parquet as JSON.
    return [[int(start), int(stop)] for start, stop in spans]
