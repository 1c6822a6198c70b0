"""Delineate a live signal, sample by sample or in pieces of any size."""

from __future__ import annotations

from collections import deque

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skecg.arrays import Floats
from skecg.delineation.mpf.complexes import REACH
from skecg.delineation.mpf.settings import Settings
from skecg.delineation.mpf.tracker import CONFIDENCES, LONGEST_RR, WARM_UP, Beat, Tracker, to_points
from skecg.engine import beats, cleaning
from skecg.fiducials import POINTS, FiducialTable, Points
from skecg.preprocessing import WORKING_FS, Lead, detect_qrs, faults, filters, prepare_lead
from skecg.preprocessing.quality import NOISE_QUALITY
from skecg.recording import Recording

_COLUMNS = (*POINTS, *CONFIDENCES, "quality")
_WINDOW_S = 10.0
# The detector takes its scale from the window, so most of that must hold ECG. After a silence
# the window is short, and grows again from the first beats.
_SILENCE_S, _LONGEST_WARM_UP_S = 4.5, 3.3
_CONVINCING = 0.55  # in so short a window, noise now and then reaches the usual threshold
_BLOCK_S = 0.04
_STEEP = 0.3  # of the steepest block nearby: a QRS may lie in it
_NEARBY_BLOCKS, _IDLE_BLOCKS = 50, 12


class MPFStream:
    """A running delineation of one lead. :meth:`MPFDelineator.stream` makes it.

    Attributes
    ----------
    fs : float
        The sampling rate in Hz.
    n_samples : int
        How many samples have been pushed.

    Notes
    -----
    Samples are taken in blocks of 40 ms, counted from the first, so the result does not depend on
    how they were pushed. When a QRS may have passed, the last ten seconds are cleaned and searched
    as a recording would be, and the new beats go to the particle filters. A beat is returned about
    0.25 s after the next R peak, or 3 s after its own if none comes. The first beats, and those
    after 4.5 s without one, wait for a warm-up of five beats or 4 s.
    """

    def __init__(self, settings: Settings, seed: int, fs: float) -> None:
        self.fs, self.n_samples = fs, 0
        self._tracker = Tracker(settings, seed)
        self._block = round(_BLOCK_S * fs)
        up, down = filters.resampling_ratio(fs, WORKING_FS)
        self._step = down / up
        self._window = round(_WINDOW_S * fs)
        self._buffer = np.empty(2 * (self._window + self._block))
        self._buffer_start = 0
        self._steepness: deque[float] = deque(maxlen=_NEARBY_BLOCKS)
        self._idle = 0  # blocks since the last look
        self._earliest = 0  # the first sample that a window may hold
        self._start = 0  # of the last window
        self._last_r = -np.inf  # in that window, at 250 Hz
        self._quality = np.nan  # of the waiting beat
        self._warm = self._closed = False
        self._n_beats = 0
        self._empty = FiducialTable.from_points(dict.fromkeys(_COLUMNS, np.empty(0)), fs=fs)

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
        return f"MPFStream({seconds:.6g} s at {self.fs:g} Hz, {self._n_beats} beats)"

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

    def _is_due(self) -> bool:
        """Tell whether to look now. Looking after every block would only cost more."""
        held = self.n_samples - self._buffer_start
        block = self._buffer[max(held - self._block - 1, 0) : held]
        swing = float(block.max()) - float(block.min())
        self._steepness.append(swing if swing < np.inf else 0.0)
        self._idle += 1
        age = round(REACH / WORKING_FS / _BLOCK_S) + 1  # of the newest block that can hold a beat
        if self._idle >= _IDLE_BLOCKS:
            return True
        if not self._warm:
            return False
        newest = (self.n_samples - self._start) / self._step - REACH
        steep = self._steepness[-age] > _STEEP * max(self._steepness)
        return steep and newest >= self._last_r + REACH

    def _look(self, final: bool) -> list[Points]:
        """Search the last seconds for new beats, and return those that they finish."""
        self._idle = 0
        lead = self._clean_window()
        if lead is None:
            return []
        found = beats.keep_real({"r_peak": detect_qrs(lead).astype(float)}, [lead])
        r_peaks, quality = found["r_peak"].astype(int), found["quality"]
        ready = r_peaks >= self._last_r + REACH
        if not final:
            ready &= r_peaks < len(lead.signal) - REACH
            # A doubtful beat may be where noise begins, so it waits for a good one to follow.
            ready &= r_peaks <= r_peaks[quality >= NOISE_QUALITY].max(initial=-1)
        if not self._warm and ready.any():
            waited = (len(lead.signal) - r_peaks[0]) / WORKING_FS
            if not (final or ready.sum() >= WARM_UP or waited >= _LONGEST_WARM_UP_S):
                return []
            if quality[ready].max() < _CONVINCING:
                return []
            self._tracker.warm_up(lead, r_peaks[ready].tolist())
            self._warm = True
            self._earliest = max(
                self._earliest, round(lead.start + r_peaks[0] * lead.step - self.fs)
            )

        finished: list[Beat] = []
        qualities = [] if self._tracker.pending is None else [self._quality]
        for r, self._quality in zip(r_peaks[ready].tolist(), quality[ready].tolist(), strict=True):
            finished += self._tracker.add(lead, r)
            qualities.append(self._quality)
            self._last_r = r
        if final or len(lead.signal) - self._last_r > LONGEST_RR + REACH:
            finished += self._tracker.finish(lead)
        if not finished:
            return []
        points = to_points(finished) | {"quality": np.array(qualities[: len(finished)])}
        for name in POINTS:  # a QRS bound may reach into a gap, or past an end
            at = points[name]
            outside = ~((at > -0.5) & (at < len(lead.signal) - 0.5))
            at[outside | lead.hidden[np.where(outside, 0, np.rint(at)).astype(int)]] = np.nan
        points = beats.select(points, np.isfinite(points["r_peak"]))
        return [beats.to_native(points, lead, (), snap=True)]

    def _clean_window(self) -> Lead | None:
        """Return the last seconds as a lead, if any are usable, and count positions in it."""
        last_beat, silence = self._start + self._last_r * self._step, round(_SILENCE_S * self.fs)
        if self._warm and self._tracker.pending is None and self.n_samples - last_beat > silence:
            self._warm, self._earliest = False, round(last_beat + self.fs)  # past its T wave
        start = max(self._earliest, self.n_samples - (self._window if self._warm else silence))
        x = self._buffer[start - self._buffer_start : self.n_samples - self._buffer_start]
        faulty = faults.find_faults(x, self.fs) if len(x) else np.empty(0, dtype=bool)
        # A fault is dropped whole, since a short rest of it would no longer be recognised.
        skipped = int(faulty.argmin()) if len(x) and self._tracker.pending is None else 0
        start, x, faulty = start + skipped, x[skipped:], faulty[skipped:]
        moved = (start - self._start) / self._step
        self._earliest = self._start = start
        self._last_r -= moved
        self._tracker.slide(moved)
        usable = len(x) - np.count_nonzero(faulty) >= cleaning.SHORTEST_S * self.fs
        if not usable and self._tracker.pending is None:
            return None
        return prepare_lead(x, self.fs, start=start, faulty=faulty)

    def _table(self, parts: list[Points]) -> FiducialTable:
        points = beats.concatenate(parts) if parts else {"r_peak": np.empty(0)}
        count = len(points["r_peak"])
        if not count:
            return self._empty.copy()
        table = FiducialTable.from_points({name: points[name] for name in _COLUMNS}, fs=self.fs)
        table.index = pd.RangeIndex(self._n_beats, self._n_beats + count)
        self._n_beats += count
        return table
