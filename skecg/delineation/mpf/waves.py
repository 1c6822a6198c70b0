"""Follow one kind of wave: search its interval, then read the estimated waveform."""

from __future__ import annotations

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mpf import boundaries, model, windows
from skecg.delineation.mpf.kernels import NO_WAVE
from skecg.delineation.mpf.particles import WaveFilter
from skecg.delineation.mpf.settings import Kind, Settings, WaveSettings, choices
from skecg.preprocessing import WORKING_FS

LEAST_NOISE = 1e-5
_LEAST_HEIGHT = 0.01  # of the QRS
_GRAIN = 4  # the number of locations is a multiple of this, so that few geometries are built

# In an irregular rhythm a bump before the QRS is more likely fibrillation than a P wave.
_DOUBTFUL_CHOICES = choices(0.02, 0.7, 0.01)

#: What boundaries are read from: the smoothed wave, the index of its peak, and its sign.
Reading = tuple[Floats, int, float]


class Wave(NamedTuple):
    """One search interval's outcome. Positions are in the lead, and NaN without a wave."""

    confidence: float = 0.0
    on: float = math.nan
    peak: float = math.nan
    off: float = math.nan
    #: The waveform plus the baseline, over the padded window that begins at ``start``.
    start: int = 0
    fit: Floats = np.empty(0)
    #: ``H α``, and the position of its middle.
    waveform: Floats = np.empty(0)
    location: float = math.nan
    reading: Reading | None = None

    @property
    def found(self) -> bool:
        """Whether there is a wave."""
        return self.reading is not None


class WaveTracker:
    """A particle filter, with the estimate of the noise that it works under."""

    def __init__(self, own: WaveSettings, settings: Settings, rng: np.random.Generator) -> None:
        self._own = own
        self._filter = WaveFilter(
            own.dynamics, settings.n_particles, settings.resampling_threshold, rng
        )
        self._noise = own.observation_noise
        self._past: deque[tuple[Floats, int]] = deque(maxlen=2)  # two, for bigeminy
        self._changes: deque[float] = deque(maxlen=7)
        self._delay: int | None = None
        self._sign = 0.0

    def usual_delay(self, rr: float) -> float:
        """Return the prior's median distance between QRS onset and peak."""
        median, _, exponent = self._own.location
        return median * (rr / WORKING_FS) ** exponent

    def expected_delay(self, rr: float) -> float:
        """Return that distance as it was in the last wave, if there has been one."""
        return self.usual_delay(rr) if self._delay is None else abs(self._delay)

    def rewind(self) -> None:
        """Prepare to see the same beats again, which must not be compared with themselves."""
        self._past.clear()

    def step(
        self, y: Floats, start: int, first: int, last: int, anchor: int, rr: float, doubt: float
    ) -> Wave:
        """Look for the wave between two positions.

        ``y`` holds the samples from ``start`` on, and ``anchor`` is the QRS onset. A ``doubt``
        above 1 makes the wave unlikely beforehand, and multiplies an estimated noise variance.
        """
        own, half = self._own, self._own.kind.half_width
        first, last = max(first, start + 3), min(last, start + len(y) - 4)
        count = (last - first + 1) // _GRAIN * _GRAIN
        if count <= 0:
            return Wave()
        if first < anchor:  # a P wave: give up the locations farthest from the QRS
            first = last - count + 1
        prior = windows.location_prior(first - anchor, count, self.usual_delay(rr), own.location[1])
        window = windows.padded(y, first - half - start, count + 2 * half)
        if own.follows_noise:
            self._follow_noise(
                y, anchor - start, self._delay or first + int(prior.argmax()) - anchor
            )
        noise = self._noise * (doubt if own.follows_noise else 1)
        estimate = self._filter.step(
            window, prior, first - anchor, noise, _DOUBTFUL_CHOICES if doubt > 1 else None
        )

        shape = model.geometry(half, len(estimate.coefficients), own.dynamics.n_terms, count)
        confidence, waveform = estimate.presence, shape.hermite @ estimate.coefficients
        if confidence >= 0.5 and estimate.location != NO_WAVE:
            j = estimate.location + anchor - first
            fit = windows.fit_window(window, waveform, j, shape.polynomial)
            origin = first - half
            low, high = max(j, start - origin), min(j + len(waveform), start + len(y) - origin)
            seen = boundaries.smooth(fit[low:high], own.kind.smoothing)
            peak, height = boundaries.find_peak(seen, prior, low - half, own.kind.reach, self._sign)
            if abs(height) >= _LEAST_HEIGHT:
                at, self._sign = origin + low + peak, math.copysign(1, height)
                self._delay = at - anchor
                if abs(at - first - j) > 1:
                    self._filter.centre(estimate.location, at - first - j)
                reading = (seen, peak, self._sign)
                on, off = at + self._bound(reading, 0), at + self._bound(reading, 1)
                return Wave(confidence, on, at, off, origin, fit, waveform, first + j, reading)
            confidence = 0.0  # what the particles follow is flat, or only a slope
            if height == 0:
                self._filter.forget()
        fit = windows.fit_window(window, waveform[:0], 0, shape.polynomial)
        return Wave(min(confidence, 0.499), start=first - half, fit=fit)

    def _follow_noise(self, y: Floats, anchor: int, delay: int) -> None:
        """Estimate σw² from the signal alone, so that a lost wave is not taken for noise."""
        kind = self._own.kind
        if self._past:
            basis = model.detrended_basis(kind.half_width, self._filter.means.shape[1])
            changes = [
                windows.change(y, anchor + delay, z, at + delay, basis) for z, at in self._past
            ]
            self._changes.append(min(changes))
            self._noise = max(kind.inflation * median_low(self._changes), LEAST_NOISE)
        self._past.append((y, anchor))

    def _bound(self, reading: Reading, side: int) -> float:
        """Return the onset (0) or the offset (1), counted from the peak."""
        own = self._own
        offset = read_bound(reading, own.kind, side, own.rule, own.levels[side], own.widths[side])
        offset += own.shifts[side]
        return max(offset, 1) if side else min(offset, -1)


def read_bound(
    reading: Reading, kind: Kind, side: int, rule: int, level: float, usual: float
) -> float:
    """Return where a rule puts the onset (side 0) or the offset (1), counted from the peak."""
    direction = 2 * side - 1
    return direction * boundaries.wave_width(
        *reading, direction, kind.reach, kind.second_lobes[side], rule, level, usual
    )
