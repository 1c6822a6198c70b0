"""The phase portrait of a lead, and the five peaks in it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Indices, Signal
from skecg.delineation.phase_space import kernels
from skecg.fiducials import Points
from skecg.preprocessing import WORKING_FS, Lead
from skecg.preprocessing.filters import moving_mean
from skecg.preprocessing.qrs import dominant_deflection
from skecg.preprocessing.recurrence import recurring_waves
from skecg.preprocessing.threshold import candidates, local_rr, qt_stretch, select_beats

_LOWEST_WAVE = 0.012  # of the QRS


class _Wave(NamedTuple):
    """How a slow wave is looked at. Times are samples at 250 Hz."""

    smoothing: int
    flank: int
    spread: float
    share: float


_P, _T = _Wave(2, 18, 1.0, 0.15), _Wave(3, 35, 0.6, 0.0)  # ectopic T waves can be huge


class Windows(NamedTuple):
    """Where the peaks are sought, in samples from R. T's times are those of 60 beats a minute."""

    #: The nearest, usual and farthest time.
    p: Signal
    t: Signal
    qs: float


def embed(y: Signal, lag: int) -> tuple[Signal, Signal]:
    """Return the coordinates ``y(t)`` and ``y(t + lag)``, each point timed by their middle."""
    padded = np.pad(y, (lag // 2, lag - lag // 2), "edge")
    return padded[: len(y)], padded[lag:]


class Portrait:
    """A lead in the plane of its value and its delayed value."""

    def __init__(self, lead: Lead, low_pass_hz: float, lag: int) -> None:
        # A lead has had the high-pass half of the paper's band-pass already.
        self.y = kernels.low_pass(lead.signal, WORKING_FS, low_pass_hz)
        self.lead, self.lag = lead, lag
        self.turns = kernels.turning(*embed(moving_mean(self.y, 1), lag))

    def candidates(self) -> tuple[Indices, Signal]:
        """Return the loops that may be a QRS, and their sizes as fractions of a usual one."""
        return candidates(moving_mean(self.turns, 10), self.lead.hidden)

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
        rest, rr = kernels.resting_levels(self.y, onsets), local_rr(r)

        first, usual, last = (r + time * qt_stretch(rr) for time in windows.t)
        last = np.minimum(last, r + 0.62 * np.append(np.diff(r), rr[-1] * WORKING_FS))
        stop = np.minimum(last + _T.flank, np.append(onsets[1:], len(self.y)))
        levels = [rest, np.append(rest[1:], rest[-1])]
        t = self._tips(_T, r, [offsets, first, usual, last, stop, r], levels)

        # P is sought only once the T wave before it has had time to fall.
        previous = np.append(0, np.fmax(t, offsets)[:-1])
        clear = previous + np.minimum(0.3 * (r - previous), 40)
        clear[0] = 0
        last, usual, first = (r - time for time in windows.p)
        first = np.maximum(first, clear)
        start = np.maximum(first - _P.flank, previous)
        p = self._tips(_P, r, [start, first, usual, last, onsets + 3, r], [rest, rest])
        ends = np.minimum(p + _P.flank, onsets + 2)
        p[~recurring_waves(self.y, r, p - _P.flank, ends, p_recurrence)] = np.nan

        q, s = (self._side_peaks(r, rest, side * round(windows.qs)) for side in (-1, 1))
        return {"p_peak": p, "q_peak": q, "r_peak": r.astype(float), "s_peak": s, "t_peak": t}

    def _side_peaks(self, r: Indices, rest: Signal, reach: int) -> Signal:
        """Return Q or S: of the farthest point's two samples, the one that is farther from R."""
        u, v = embed(self.y, self.lag)
        at = kernels.farthest_turn(u, v, r, self.y[r], rest, reach)
        delayed = np.abs(v[at] - self.y[r]) > np.abs(u[at] - self.y[r])
        peaks = np.clip(at - self.lag // 2 + self.lag * delayed, 0, len(u) - 1)
        return np.where((at >= 0) & ((peaks - r) * reach > 0), peaks, np.nan)

    def _tips(self, wave: _Wave, r: Indices, times: list[NDArray], levels: list[Signal]) -> Signal:
        """Return one kind of slow wave's peaks, from a portrait smoothed to suit it."""
        u, v = embed(moving_mean(moving_mean(self.y, wave.smoothing), wave.smoothing), self.lag)
        spans, rest = np.rint(np.column_stack(times)).astype(np.int64), np.column_stack(levels)
        tips, heights = kernels.wave_tips(u, v, self.y[r], spans, rest, wave.flank, wave.spread)
        # A tip far smaller than those of both neighbouring beats is a ripple where none is.
        around = np.pad(heights, 1, "reflect")
        lowest = np.maximum(wave.share * np.minimum(around[:-2], around[2:]), _LOWEST_WAVE)
        # The middle of an odd delay lies between two samples.
        return np.where(heights >= lowest, tips + self.lag % 2 / 2, np.nan)
