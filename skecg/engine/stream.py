"""What every running delineation does: take samples in pieces, and hand back finished beats."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skecg.arrays import Floats
from skecg.engine import beats
from skecg.engine.gaps import Gap, join_gaps
from skecg.engine.tables import Delineation, table_columns
from skecg.fiducials import FiducialTable
from skecg.points import POINTS, Points
from skecg.recording import Recording

# In seconds of a human heart.
CONTEXT_S = 24.0  # holds the 18 s over which a lead's gain is measured
LOOK_AHEAD_S = 3.5  # what the networks need to see after a sample to judge it


class Stream(ABC):
    """A running delineation of one lead.

    Samples are taken in blocks, counted from the first, so the result does not depend on how they
    were pushed. A method implements ``_look``, which is called after each block.

    Parameters
    ----------
    fs : float
        The sampling rate in Hz.
    speed : float
        How many times faster than a person's the beat runs.
    extra_columns : mapping
        As a delineator's ``_extra_columns``.
    block_s, window_s : float
        The length of a block, and how much of the past is held, in seconds of a human heart.
    """

    def __init__(
        self,
        fs: float,
        speed: float,
        extra_columns: Mapping[str, str],
        *,
        block_s: float,
        window_s: float,
    ) -> None:
        self.fs, self.n_samples = fs, 0
        self._speed, self._extra_columns = speed, dict(extra_columns)
        self._human_fs = fs / speed  # samples in a second of a human heart
        self._block = round(block_s * self._human_fs)
        self._window = round(window_s * self._human_fs)
        self._buffer = np.empty(2 * (self._window + self._block))
        self._buffer_start = 0
        self._gaps: list[Gap] = []  # that the next table reports
        self._closed = False
        self._n_rows = 0
        self._empty = self._build(beats.no_beats())

    @abstractmethod
    def _look(self, final: bool) -> list[Points]:
        """Return the rows that are newly finished, in samples since the start of the stream."""

    def _is_due(self) -> bool:
        """Tell whether to look after this block."""
        return True

    def push(self, samples: ArrayLike) -> FiducialTable:
        """Take the next samples, and return the beats that they finish.

        Parameters
        ----------
        samples : array-like of shape (n_times,), or a number
            In any unit. Push NaN for samples that were lost, so that time stays right.

        Returns
        -------
        FiducialTable
            Often empty. It has the columns of ``transform``, in samples since the start of the
            stream. Each beat is returned once, and the index numbers the beats.
        """
        if self._closed:
            raise ValueError("This stream was flushed. Call stream(fs) for a new one.")
        x, parts = self._check(samples), []
        while len(x):
            count = min(len(x), self._block - self.n_samples % self._block)
            self._store(x[:count])
            x = x[count:]
            if self.n_samples % self._block == 0 and self._is_due():
                parts += self._look(final=False)
        return self._table(parts)

    def flush(self) -> FiducialTable:
        """End the stream, and return the beats that were still waiting.

        Returns
        -------
        FiducialTable
        """
        parts = [] if self._closed else self._look(final=True)
        self._closed = True
        return self._table(parts)

    def __repr__(self) -> str:
        seconds = self.n_samples / self.fs
        return f"{type(self).__name__}({seconds:.6g} s at {self.fs:g} Hz, {self._n_rows} beats)"

    def _since(self, start: int) -> Floats:
        """Return a view of the samples from ``start`` on, which is at most a window ago."""
        return self._buffer[start - self._buffer_start : self.n_samples - self._buffer_start]

    def _check(self, samples: ArrayLike) -> Floats:
        if np.ndim(samples) > 1:
            raise ValueError(
                f"A stream takes one lead, of shape (n_times,); got {np.shape(samples)}. "
                "Make one stream for each lead."
            )
        if np.ndim(samples) == 0:
            samples = np.reshape(samples, 1)
        return Recording(samples, self.fs).read()[0] if np.size(samples) else np.empty(0)

    def _store(self, x: Floats) -> None:
        held = self.n_samples - self._buffer_start
        if held + len(x) > len(self._buffer):
            keep = len(self._buffer) // 2
            self._buffer[:keep] = self._buffer[held - keep : held]
            self._buffer_start, held = self.n_samples - keep, keep
        self._buffer[held : held + len(x)] = x
        self.n_samples += len(x)

    def _table(self, parts: list[Points]) -> FiducialTable:
        count = sum(len(part["r_peak"]) for part in parts)
        if not count and not self._gaps:
            return self._empty.copy()
        table = self._build(beats.concatenate(parts))
        table.index = pd.RangeIndex(self._n_rows, self._n_rows + count)
        self._n_rows += count
        self._gaps = []
        return table

    def _build(self, points: Points) -> FiducialTable:
        positions = [name for name, kind in self._extra_columns.items() if kind == "position"]
        columns, gaps = table_columns(points, self._extra_columns), join_gaps([self._gaps])
        result = Delineation(columns, (*POINTS, *positions), gaps, speed=self._speed)
        table = result.to_table(None)
        table.attrs["fs"] = self.fs
        return table
