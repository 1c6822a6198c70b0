"""Delineate a live signal, sample by sample or in pieces of any size."""

from collections import deque

import numpy as np

from skecg.delineation.mpf.complexes import REACH
from skecg.delineation.mpf.settings import Settings
from skecg.delineation.mpf.tracker import CONFIDENCES, LONGEST_RR, WARM_UP, Beat, Tracker, to_points
from skecg.engine import beats, cleaning
from skecg.engine.gaps import clip_gaps
from skecg.engine.stream import CONTEXT_S, LOOK_AHEAD_S, Stream
from skecg.points import POINTS, Points
from skecg.preprocessing import WORKING_FS, Lead, detect_qrs, faults, filters, prepare_lead
from skecg.preprocessing.quality import NOISE_QUALITY

# Times are those of a human heart.
_WINDOW_S = 10.0
# The detector takes its scale from the window, so most of that must hold ECG. After a silence
# the window is short, and grows again from the first beats.
_SILENCE_S, _LONGEST_WARM_UP_S = 4.5, 3.3
_CONVINCING = 0.55  # in so short a window, noise now and then reaches the usual threshold
_BLOCK_S = 0.04
_STEEP = 0.3  # of the steepest block nearby: a QRS may lie in it
_NEARBY_BLOCKS, _IDLE_BLOCKS = 50, 12


class MPFStream(Stream):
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

    Gaps are reported 3.5 to 5 s late, so a false beat where noise or fibrillation begins may have
    been returned by then.
    """

    def __init__(self, settings: Settings, seed: int, fs: float, speed: float = 1.0) -> None:
        columns = dict.fromkeys(CONFIDENCES, "float")
        super().__init__(fs, speed, columns, block_s=_BLOCK_S, window_s=CONTEXT_S)
        self._tracker = Tracker(settings, seed)
        up, down = filters.resampling_ratio(self._human_fs, WORKING_FS)
        self._step = down / up
        self._steepness: deque[float] = deque(maxlen=_NEARBY_BLOCKS)
        self._idle = 0  # blocks since the last look
        self._earliest = 0  # the first sample that a window may hold
        self._start = 0  # of the last window
        self._last_r = -np.inf  # in that window, at 250 Hz
        self._quality = np.nan  # of the waiting beat
        self._warm = False
        self._judged = 0  # the gaps before this sample have been reported

    def _is_due(self) -> bool:
        """Tell whether to look now. Looking after every block would only cost more."""
        block = self._since(max(self.n_samples - self._block - 1, 0))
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
        self._report_gaps(final)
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
                self._earliest, round(lead.start + r_peaks[0] * lead.step - self._human_fs)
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

    def _report_gaps(self, final: bool) -> None:
        """Judge, about once a second, the signal that is old enough to be seen in its context."""
        stop = self.n_samples if final else self.n_samples - round(LOOK_AHEAD_S * self._human_fs)
        if stop - self._judged >= (1 if final else self._human_fs):
            start = max(self.n_samples - self._window, 0)
            reading = cleaning.clean(self._since(start)[None], start, self.fs, self._speed)
            self._gaps += clip_gaps(reading.gaps, self._judged, stop)
            self._judged = stop

    def _clean_window(self) -> Lead | None:
        """Return the last seconds as a lead, if any are usable, and count positions in it."""
        fs, last_beat = self._human_fs, self._start + self._last_r * self._step
        window, silence = round(_WINDOW_S * fs), round(_SILENCE_S * fs)
        if self._warm and self._tracker.pending is None and self.n_samples - last_beat > silence:
            self._warm, self._earliest = False, round(last_beat + fs)  # past its T wave
        start = max(self._earliest, self.n_samples - (window if self._warm else silence))
        x = self._since(start)
        faulty = faults.find_faults(x, fs) if len(x) else np.empty(0, dtype=bool)
        # A fault is dropped whole, since a short rest of it would no longer be recognised.
        skipped = int(faulty.argmin()) if len(x) and self._tracker.pending is None else 0
        start, x, faulty = start + skipped, x[skipped:], faulty[skipped:]
        moved = (start - self._start) / self._step
        self._earliest = self._start = start
        self._last_r -= moved
        self._tracker.slide(moved)
        usable = len(x) - np.count_nonzero(faulty) >= cleaning.SHORTEST_S * fs
        if not usable and self._tracker.pending is None:
            return None
        return prepare_lead(x, self.fs, start=start, faulty=faulty, speed=self._speed)
