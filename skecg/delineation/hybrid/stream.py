"""Delineate a live lead by running the hybrid again over its last seconds."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING

import numpy as np

from skecg.engine import beats, chunks
from skecg.engine.cleaning import clean
from skecg.engine.doubts import describe_animal
from skecg.engine.gaps import clip_gaps
from skecg.engine.stream import CONTEXT_S, LOOK_AHEAD_S, Stream
from skecg.exceptions import SignalWarning
from skecg.points import Points
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.filters import resampling_ratio

if TYPE_CHECKING:
    from skecg.delineation.hybrid.estimator import HybridHMMDelineator

# All in seconds of a human heart.
_BLOCK_S = 1.0
_SEAM_S = 0.5  # how far the end of a table may move, to fall between two beats
_ANIMAL_VOTES = 3  # looks that must find an animal's beats before the warning is given


class HybridStream(Stream):
    """A running delineation, as :meth:`skecg.HybridHMMDelineator.stream` returns it.

    Each second it delineates the last 24 s as ``transform`` would. It returns a beat 3 to 5 s after
    its R peak, when the network has seen what follows, and an unreadable stretch likewise.

    Attributes
    ----------
    fs : float
        The sampling rate in Hz.
    n_samples : int
        How many were pushed so far.
    """

    def __init__(self, delineator: HybridHMMDelineator, fs: float) -> None:
        self._delineator, self._runner = delineator, delineator._runner()
        speed, columns = self._runner.speed, delineator._extra_columns
        super().__init__(fs, speed, columns, block_s=_BLOCK_S, window_s=CONTEXT_S)
        self._done = 0  # rows before this sample have been returned
        self._animal_votes = 0

    def _is_due(self) -> bool:
        return self.n_samples > (LOOK_AHEAD_S + _SEAM_S) * self._human_fs

    def _look(self, final: bool) -> list[Points]:
        if not self.n_samples:
            return []
        # From such a start, resampling gives the very samples that it gives for the whole signal.
        start = max(self.n_samples - self._window, 0)
        start += -start % resampling_ratio(self._human_fs, WORKING_FS)[1]
        reading = clean(self._since(start)[None], start, self.fs, self._speed)
        found = self._runner.find_in(reading, self._delineator._delineate_leads, self.fs)
        self._warn_of_an_animal(found.animal)

        stop = self.n_samples
        if not final:
            border, reach = stop - LOOK_AHEAD_S * self._human_fs, _SEAM_S * self._human_fs
            stop = max(round(chunks.find_seam([found.points], border, reach)), self._done)
        rows = slice(*np.searchsorted(beats.anchors(found.points), [self._done, stop]))
        self._gaps += clip_gaps(found.gaps, self._done, stop)
        self._done, new = stop, beats.select(found.points, rows)
        return [self._delineator._reconcile(new)] if len(new["r_peak"]) else []

    def _warn_of_an_animal(self, votes: list[bool]) -> None:
        if any(votes):
            self._animal_votes += 1
            if self._animal_votes == _ANIMAL_VOTES:
                text = describe_animal(self.fs, self._speed)
                warnings.warn(f"In this stream {text}", SignalWarning, stacklevel=4)
