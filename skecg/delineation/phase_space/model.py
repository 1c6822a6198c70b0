"""The phase portrait of a lead, and the five peaks in it."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Indices, Signal
from skecg.delineation.phase_space import kernels
from skecg.delineation.phase_space.kernels import MS, Search
from skecg.fiducials import Points
from skecg.preprocessing import WORKING_FS, Lead
from skecg.preprocessing.filters import moving_mean
from skecg.preprocessing.qrs import dominant_deflection
from skecg.preprocessing.recurrence import recurring_waves
from skecg.preprocessing.threshold import candidates, local_rr, qt_stretch, select_beats

# All tuned.
_QRS_SMOOTHING = round(4 * MS)  # half the length of a moving mean, as is the next
_LOOP_SMOOTHING = round(40 * MS)
_LOWEST_WAVE = 0.012
_T_LATEST_SHARE = 0.62  # of the RR interval
_T_FALL_SHARE, _T_LONGEST_FALL = 0.3, 160 * MS  # of the time from a T peak to the next R
_P_OVERLAP = 12 * MS  # of P's stretch with the QRS loop, whose onset tends to be early
_P_COMPARED_OVERLAP = 8 * MS  # likewise, of what must recur


class _Wave(NamedTuple):
    """How a slow wave is looked at."""

    smoothing: int  # half the length of a moving mean, which is run twice
    flank: int  # how far to either side a tip's height is measured
    spread: float  # the log ratio to the usual time from R that halves a tip's claim
    least_share: float  # of the lower of the neighbouring beats' tips


# Tuned. T has no least share, because an ectopic neighbour's T wave can be huge.
_P = _Wave(smoothing=round(8 * MS), flank=round(72 * MS), spread=1.0, least_share=0.15)
_T = _Wave(smoothing=round(12 * MS), flank=round(140 * MS), spread=0.6, least_share=0.0)


class Window(NamedTuple):
    """The times from R at which a peak is sought."""

    nearest: float
    usual: float
    farthest: float


class Windows(NamedTuple):
    """Where the peaks are sought, in samples from R. T's times are those of 60 beats a minute."""

    p: Signal  # the fields of a Window
    t: Signal
    qs: float


def embed(y: Signal, lag: int) -> tuple[Signal, Signal]:
    """Return the coordinates of the paper's equation (1), ``y(t)`` and ``y(t + lag)``.

    A point is timed by their middle. Timed by the first, every tip would be half a delay early.
    """
    padded = np.pad(y, (lag // 2, lag - lag // 2), "edge")
    return padded[: len(y)], padded[lag:]


class Portrait:
    """A lead in the plane of its value and its delayed value."""

    def __init__(self, lead: Lead, low_pass_hz: float, lag: int) -> None:
        # A lead has had the high-pass half of the paper's band-pass already.
        self.y = kernels.low_pass(lead.signal, WORKING_FS, low_pass_hz)
        self.lead, self.lag = lead, lag
        self.turns = kernels.turning(*embed(moving_mean(self.y, _QRS_SMOOTHING), lag))

    def candidates(self) -> tuple[Indices, Signal]:
        """Return the loops that may be a QRS, and their sizes as fractions of a usual one."""
        return candidates(moving_mean(self.turns, _LOOP_SMOOTHING), self.lead.hidden)

    def r_peaks(self, threshold: float) -> Indices:
        """Return the tips of the loops that pass the adaptive threshold, or the user's beats."""
        if self.lead.r_peaks is not None:
            return self.lead.r_peaks
        loops, sizes = self.candidates()
        tips = dominant_deflection(self.y, loops[select_beats(loops, sizes, threshold)])
        return tips[(tips > 0) & (tips < len(self.y) - 1)]  # else the tip itself was cut off

    def peaks(self, r: Indices, windows: Windows, p_recurrence: float) -> Points:
        """Find the other four peaks of one or more beats by their distance from each R point."""
        onsets, offsets = (kernels.loop_end(self.turns, r, direction) for direction in (-1, 1))
        rest = kernels.resting_levels(self.y, onsets)
        t = self._t_peaks(r, Window(*windows.t), onsets, offsets, rest)
        p = self._p_peaks(r, Window(*windows.p), np.fmax(t, offsets), onsets, rest)
        ends = np.minimum(p + _P.flank, onsets + _P_COMPARED_OVERLAP)
        p[~recurring_waves(self.y, r, p - _P.flank, ends, p_recurrence)] = np.nan
        q, s = (self._side_peaks(r, rest, side * round(windows.qs)) for side in (-1, 1))
        return {"p_peak": p, "q_peak": q, "r_peak": r.astype(float), "s_peak": s, "t_peak": t}

    def _t_peaks(
        self, r: Indices, window: Window, onsets: Indices, offsets: Indices, rest: Signal
    ) -> Signal:
        """Seek T after each QRS loop, in a window that stretches with the heart rate."""
        rr = local_rr(r)
        stretch, next_rr = qt_stretch(rr), np.append(np.diff(r), rr[-1] * WORKING_FS)
        latest = r + np.minimum(window.farthest * stretch, _T_LATEST_SHARE * next_rr)
        search = Search(
            r=r,
            start=offsets,
            stop=_whole(np.minimum(latest + _T.flank, np.append(onsets[1:], len(self.y)))),
            earliest=_whole(r + window.nearest * stretch),
            usual=_whole(r + window.usual * stretch),
            latest=_whole(latest),
            start_level=rest,
            stop_level=np.append(rest[1:], rest[-1]),
        )
        return self._tips(_T, search)

    def _p_peaks(
        self, r: Indices, window: Window, last_peaks: Signal, onsets: Indices, rest: Signal
    ) -> Signal:
        """Seek P before each QRS loop, once the last wave before it has had time to fall."""
        previous = np.append(0, last_peaks[:-1])
        clear = previous + np.minimum(_T_FALL_SHARE * (r - previous), _T_LONGEST_FALL)
        clear[0] = 0
        earliest = np.maximum(r - window.farthest, clear)
        search = Search(
            r=r,
            # With the T wave's limb for a flank, the gap between T and P would pass for a wave.
            start=_whole(np.maximum(earliest - _P.flank, clear)),
            stop=_whole(onsets + _P_OVERLAP),
            earliest=_whole(earliest),
            usual=_whole(r - window.usual),
            latest=_whole(r - window.nearest),
            start_level=rest,
            stop_level=rest,
        )
        return self._tips(_P, search)

    def _side_peaks(self, r: Indices, rest: Signal, reach: int) -> Signal:
        """Return Q or S: of the farthest point's two samples, the one that is farther from R."""
        u, v = embed(self.y, self.lag)
        at = kernels.farthest_turn(u, v, r, self.y[r], rest, reach)
        delayed = np.abs(v[at] - self.y[r]) > np.abs(u[at] - self.y[r])
        peaks = np.clip(at - self.lag // 2 + self.lag * delayed, 0, len(u) - 1)
        return np.where((at >= 0) & ((peaks - r) * reach > 0), peaks, np.nan)

    def _tips(self, wave: _Wave, search: Search) -> Signal:
        """Return one kind of slow wave's peaks, from a portrait smoothed to suit it."""
        u, v = embed(moving_mean(moving_mean(self.y, wave.smoothing), wave.smoothing), self.lag)
        tips, heights = kernels.wave_tips(u, v, self.y[search.r], search, wave.flank, wave.spread)
        # A tip far smaller than those of both neighbouring beats is a ripple where none is.
        around = np.pad(heights, 1, "reflect")
        lowest = np.maximum(wave.least_share * np.minimum(around[:-2], around[2:]), _LOWEST_WAVE)
        # The middle of an odd delay lies between two samples.
        return np.where(heights >= lowest, tips + self.lag % 2 / 2, np.nan)


def _whole(times: NDArray[np.floating]) -> Indices:
    return np.rint(times).astype(np.int64)
