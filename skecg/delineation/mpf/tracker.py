"""Take a lead's beats one at a time, and search each non-QRS interval for its T and P waves.

The paper's section 2.1 splits the interval in two, and finds the T wave and then the P wave. The
warm-up, the handling of gaps and fast rates, and the test for fibrillation are our additions.
"""

import math
from collections import deque
from collections.abc import Sequence
from itertools import pairwise
from statistics import median, median_low
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mpf import model, windows
from skecg.delineation.mpf.complexes import Complex, Templates
from skecg.delineation.mpf.settings import P, Settings
from skecg.delineation.mpf.waves import Wave, WaveTracker
from skecg.fiducials import POINTS, Points
from skecg.preprocessing import Lead

CONFIDENCES = ("p_confidence", "t_confidence")
WARM_UP = 5  # beats

# Times are samples at 250 Hz. All were chosen, on QTDB and LUDB.
LONGEST_RR = 600  #: the two ends of a longer pause are searched apart
_FIRST_RR = 200.0  # until one has been seen
_RR_GAIN = 0.3  # the share of each new interval in the running RR
_AFTER_QRS, _BEFORE_QRS = 2, 1  # left out beside each complex
_USUAL_QRS = 26
_T_ROOM, _P_ROOM = 280, 150  # the most that is read on a side without a neighbour
_T_PAST_PEAK, _P_PAST_PEAK = 8, 5  # the least that must be seen beyond the expected peak
_T_CUT, _P_CUT = 3, 1  # a boundary this near a gap or an end is not the wave's own
_LEAST_ST = 12  # from QRS offset to T peak
_LATEST_T = 1.9  # times its usual delay
_NEAREST_P, _FARTHEST_P = 11, 95  # from P peak to QRS onset
_LEAST_TP = 4  # from T offset to P peak
_LEAST_P_SEARCH = 30  # left for the P wave, however late the T wave ends

# The test for atrial fibrillation.
_RR_MEMORY, _SHAPE_MEMORY = 7, 11  # beats
_IRREGULAR = 0.03  # median change of RR, as a fraction
_ALIKE = 0.6  # the cosine above which the stretches before successive complexes hold a P wave
_MOST_NOISE_FACTOR = 8.0
_P_BASIS = model.detrended_basis(P.half_width, n_hermite=12)
_P_MIDDLE = P.half_width + 2  # of that stretch, before the QRS onset


class Beat(NamedTuple):
    """One row of the table, with the waveforms that it was read from."""

    p: Wave
    qrs: Complex
    t: Wave = Wave()


class Tracker:
    """The state that one beat hands to the next. Its size does not grow."""

    def __init__(self, settings: Settings, seed: int) -> None:
        rng = np.random.default_rng(seed)
        self._settings, self._templates = settings, Templates()
        self._p = WaveTracker(settings.p, settings, rng)
        self._t = WaveTracker(settings.t, settings, rng)
        self._rr = _FIRST_RR
        self._recent: deque[float] = deque(maxlen=2)
        self._jumps: deque[float] = deque(maxlen=_RR_MEMORY)
        self._usual_p = np.zeros(len(_P_BASIS))
        self._likenesses: deque[float] = deque(maxlen=_SHAPE_MEMORY)
        self._last_p: tuple[int, Floats] | None = None
        self._pending: Beat | None = None  # without its T wave

    @property
    def pending(self) -> float | None:
        """The R peak of the beat that waits for its T wave."""
        return None if self._pending is None else self._pending.qrs.r

    def warm_up(self, lead: Lead, r_peaks: Sequence[int]) -> None:
        """Hear the first beats once beforehand, so that they are delineated as well as the rest."""
        r_peaks = r_peaks[:WARM_UP]
        if len(r_peaks) > 1:
            self._rr = min(median_low(b - a for a, b in pairwise(r_peaks)), LONGEST_RR)
        complexes = [self._measure(lead, r) for r in r_peaks]
        for before, after in pairwise(complexes):
            self._search(lead, before, after)
        self._recent.clear()
        self._usual_p.fill(0)
        self._p.rewind()
        self._t.rewind()

    def add(self, lead: Lead, r: int) -> list[Beat]:
        """Take the next QRS, and return the beat before it, if one was waiting."""
        qrs = self._measure(lead, r)
        if self._pending is None:
            self._pending = Beat(self._search_before(lead, qrs, 0), qrs)
            return []
        t, p = self._search(lead, self._pending.qrs, qrs)
        finished, self._pending = self._pending._replace(t=t), Beat(p, qrs)
        return [finished]

    def finish(self, lead: Lead) -> list[Beat]:
        """Return the waiting beat, if any, without a QRS after it."""
        if self._pending is None:
            return []
        beat, self._pending = self._pending, None
        return [beat._replace(t=self._search_after(lead, beat.qrs, len(lead.signal)))]

    def slide(self, samples: float) -> None:
        """Count positions in a lead that begins that much later."""
        if self._pending is not None:
            p, qrs = self._pending.p, self._pending.qrs
            p = Wave(p.confidence, p.on - samples, p.peak - samples, p.off - samples)
            self._pending = Beat(p, Complex(*(point - samples for point in qrs)))

    def _measure(self, lead: Lead, r: int) -> Complex:
        return self._templates.measure(lead.signal, r, self._settings)

    def _search(self, lead: Lead, before: Complex, after: Complex) -> tuple[Wave, Wave]:
        """Return the T and P waves between two complexes."""
        start, stop = round(before.off) + _AFTER_QRS, round(after.on) - _BEFORE_QRS
        rr = after.r - before.r
        if stop - start < _LEAST_ST:
            return Wave(), Wave()
        if rr > LONGEST_RR or lead.hidden[start:stop].any():
            return self._search_after(lead, before, stop), self._search_before(lead, after, start)
        self._rr += _RR_GAIN * (rr - self._rr)
        if len(self._recent) == 2:  # the nearer of two, so that bigeminy counts as regular
            self._jumps.append(min(abs(rr - old) for old in self._recent) / rr)
        self._recent.append(rr)

        y, level = windows.remove_median(lead.signal[start:stop])
        border = start + round(self._settings.split * len(y))
        without_p = y.copy()
        if self._last_p is not None:  # or at fast rates the T waveform would take it in
            delay, shape = self._last_p
            windows.subtract(without_p, shape, round(after.on) + delay - start, shape[0], shape[-1])
        # A premature beat does not bring the T wave before it forward.
        reach = round(self._settings.split * self._usual_room())
        t = self._find_t(without_p, start, max(border, start + reach), before)
        if t.found:
            shape = t.fit[: round(min(t.off, stop)) - t.start + 1]
            windows.subtract(y, shape, t.start - start, shape[-1], shape[-1])
            border = max(border, min(round(t.off) + _LEAST_TP, stop - _LEAST_P_SEARCH))
        p = self._find_p(y, start, border, after)
        if t.off > p.on:  # they run into each other
            seam = min(max(p.on, t.peak + 1), p.peak)
            t, p = t._replace(off=seam), p._replace(on=seam)
        limits = (before.off, after.on)
        return _place(t, level, *limits), _place(p, level, *limits)

    def _search_after(self, lead: Lead, qrs: Complex, stop: int) -> Wave:
        """Return the T wave of a beat that an end, a gap or a pause follows."""
        start = round(qrs.off) + _AFTER_QRS
        stop = min(stop, start + _T_ROOM)
        hidden = np.flatnonzero(lead.hidden[start:stop])
        stop = start + int(hidden[0]) if len(hidden) else stop
        if stop < max(qrs.on + self._t.expected_delay(self._rr) + _T_PAST_PEAK, start + _LEAST_ST):
            return Wave()
        y, level = windows.remove_median(lead.signal[start:stop])
        t = self._find_t(y, start, start + round(self._settings.split * self._usual_room()), qrs)
        return _place(
            t if t.off < stop - _T_CUT else t._replace(off=math.nan), level, qrs.off, stop
        )

    def _search_before(self, lead: Lead, qrs: Complex, start: int) -> Wave:
        """Return the P wave of a beat that follows the start, a gap or a pause."""
        stop = max(round(qrs.on) - _BEFORE_QRS, 0)
        start = max(start, stop - _P_ROOM)
        hidden = np.flatnonzero(lead.hidden[start:stop])
        start += int(hidden[-1]) + 1 if len(hidden) else 0
        if start > min(qrs.on - self._p.expected_delay(self._rr) - _P_PAST_PEAK, stop - _LEAST_ST):
            return Wave()
        y, level = windows.remove_median(lead.signal[start:stop])
        p = self._find_p(
            y, start, stop - round((1 - self._settings.split) * self._usual_room()), qrs
        )
        return _place(p if p.on > start + _P_CUT else p._replace(on=math.nan), level, start, qrs.on)

    def _usual_room(self) -> float:
        return self._rr - _USUAL_QRS

    def _find_t(self, y: Floats, start: int, border: int, qrs: Complex) -> Wave:
        anchor = round(qrs.on)
        last = min(border, anchor + round(_LATEST_T * self._t.usual_delay(self._rr)))
        return self._t.step(y, start, start + _LEAST_ST, last, anchor, self._rr, noise_factor=1)

    def _find_p(self, y: Floats, start: int, border: int, qrs: Complex) -> Wave:
        anchor = round(qrs.on)
        noise_factor = self._fibrillation_factor(y, anchor - start)
        first = max(border, anchor - _FARTHEST_P)
        p = self._p.step(y, start, first, anchor - _NEAREST_P, anchor, self._rr, noise_factor)
        self._last_p = None
        if p.found:
            on, off = max(round(p.on), p.start), round(min(p.off, qrs.on))
            self._last_p = (on - anchor, p.fit[on - p.start : off - p.start + 1])
        return p

    def _fibrillation_factor(self, y: Floats, anchor: int) -> float:
        """Return over 1 if the rhythm looks like AF: irregular, with no shape before each QRS."""
        heard = self._usual_p.any()
        likeness = windows.likeness(y, anchor - _P_MIDDLE, _P_BASIS, self._usual_p)
        if heard:
            self._likenesses.append(likeness)
        if not self._jumps or not self._likenesses or median_low(self._likenesses) > _ALIKE:
            return 1.0
        return min(max(median(self._jumps) / _IRREGULAR, 1.0) ** 2, _MOST_NOISE_FACTOR)


def _place(wave: Wave, level: float, low: float, high: float) -> Wave:
    """Put a wave back on its interval's median, and keep it inside. NaN stays NaN."""
    on, off = low if wave.on < low else wave.on, high if wave.off > high else wave.off
    return wave._replace(on=on, off=off, fit=wave.fit + level)


def track(settings: Settings, lead: Lead, r_peaks: Sequence[int]) -> list[Beat]:
    """Delineate the given beats of a whole lead."""
    tracker = Tracker(settings, lead.seed)
    tracker.warm_up(lead, r_peaks)
    return [beat for r in r_peaks for beat in tracker.add(lead, r)] + tracker.finish(lead)


def to_points(beats: Sequence[Beat]) -> Points:
    """Return the table's columns."""
    rows = [(*p.points, *qrs, *t.points, p.confidence, t.confidence) for p, qrs, t in beats]
    names = (*POINTS, *CONFIDENCES)
    columns = np.array(rows, dtype=float).reshape(-1, len(names)).T.copy()
    return dict(zip(names, columns, strict=True))


def reconstruct(lead: Lead, beats: Sequence[Beat]) -> Floats:
    """Return the lead with the samples between its complexes replaced by the fitted model."""
    x = lead.signal.copy()
    for before, after in pairwise([None, *beats, None]):
        t, p = before.t if before else Wave(), after.p if after else Wave()
        fitted = [wave for wave in (t, p) if len(wave.fit)]
        if not fitted:
            continue
        start = max(round(before.qrs.off) if before else 0, fitted[0].start, 0)
        stop = min(round(after.qrs.on) if after else len(x), fitted[-1].start + len(fitted[-1].fit))
        times = np.arange(start, min(stop, len(x)))
        early, late = (w.fit.take(times - w.start, mode="clip") for w in (fitted[0], fitted[-1]))
        # Fade from one window's fit to the other's, where neither has its wave.
        end = t.start + len(t.fit)
        low = max(t.off if t.off > p.start else p.start, start) if p.start < end else end
        high = min(p.on if p.on < end else end, stop) if p.start < end else p.start
        share = np.clip((times - low) / max(high - low, 1), 0, 1)
        x[times] = early + share * (late - early)
    return x
