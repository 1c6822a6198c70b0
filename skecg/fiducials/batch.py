"""The tables of several recordings."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from skecg.fiducials.table import FiducialTable
from skecg.points import INTERVAL_LABELS, POINTS


class FiducialTables(list[FiducialTable]):
    """A list with one :class:`FiducialTable` a recording.

    Besides a position or a slice, it can be indexed with a list of positions or a boolean mask.

    Examples
    --------
    >>> peaks = [[0, 250], [0, 200], [0, 125]]
    >>> tables = FiducialTables(FiducialTable.from_points({"r_peak": r}, fs=250) for r in peaks)
    >>> tables[[True, False, True]].intervals()["rr"].dropna().tolist()
    [1000.0, 500.0]
    """

    def to_frame(self) -> pd.DataFrame:
        """Stack the tables, after the columns ``recording`` (name or position) and ``beat``."""
        if not self:
            return pd.DataFrame(columns=["recording", "beat", *POINTS])
        return self._stack([pd.DataFrame(table) for table in self])

    def intervals(self, rr: str | None = None) -> pd.DataFrame:
        """Return the intervals of every recording's beats in ms, each measured at its own rate.

        Parameters
        ----------
        rr : {"detected", "rows"}, optional
            As in :meth:`FiducialTable.intervals`.

        Returns
        -------
        DataFrame
            The columns ``recording`` and ``beat``, then those of :meth:`FiducialTable.intervals`.
            Its rows are those of :meth:`to_frame`.
        """
        nothing = pd.DataFrame(columns=list(INTERVAL_LABELS), dtype=float)
        # The table of a file that could not be read is empty, and has no rate.
        return self._stack([t.intervals(rr) if len(t) else nothing for t in self] or [nothing])

    def _stack(self, frames: list[pd.DataFrame]) -> pd.DataFrame:
        names = [getattr(table.recording, "name", None) or i for i, table in enumerate(self)]
        sizes = np.array([len(table) for table in self], dtype=np.int64)
        frame = pd.concat(frames, ignore_index=True)
        frame.insert(0, "recording", np.repeat(np.array(names, dtype=object), sizes))
        frame.insert(1, "beat", np.arange(len(frame)) - np.repeat(sizes.cumsum() - sizes, sizes))
        return frame

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, slice):
            return FiducialTables(super().__getitem__(key))
        if isinstance(key, int) or np.ndim(key) != 1:
            return super().__getitem__(key)
        chosen = np.asarray(self._align(key))
        if len(chosen) and chosen.dtype.kind not in "biu":
            raise TypeError("Choose tables by position, or with a mask of True and False alone.")
        positions = np.arange(len(self))[chosen].tolist() if len(chosen) else []
        return FiducialTables(map(super().__getitem__, positions))

    def _align(self, key: Any) -> Any:
        """Put a mask that was made from the input frame, sorted since, in the tables' order."""
        if isinstance(key, pd.Series) and key.dtype.kind == "b":
            index = row_index(self)
            if index is not None and index.is_unique and set(index) == set(key.index):
                return key.loc[index]
        return key

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[np.object_]:
        # Without this, numpy would unpack equally long tables into a 3-D array of numbers.
        array = np.empty(len(self), dtype=object)
        for i, table in enumerate(self):
            array[i] = table
        return array

    def __repr__(self) -> str:
        return f"FiducialTables({len(self)} recordings, {sum(map(len, self))} beats)"


def carry_index(X: Any, tables: Iterable[FiducialTable]) -> FiducialTables:
    """Return the tables of the recordings in ``X``, each with its label if ``X`` has an index.

    The label rides on the table, so it outlasts any later step that filters, copies or reorders.
    """
    if not isinstance(X, pd.Series | pd.DataFrame):
        return FiducialTables(tables)
    labelled = FiducialTables(table.copy(deep=False) for table in tables)
    for i, table in enumerate(labelled):
        table.row_label = X.index[i : i + 1]
    return labelled


def row_index(tables: Sequence[FiducialTable]) -> pd.Index | None:
    """Return the labels that the recordings had in a ``Series`` or frame, if all had one."""
    labels: list[Any] = [table.row_label for table in tables]
    if not labels or any(label is None for label in labels):
        return None
    return labels[0].append(labels[1:])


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
