"""Follow one kind of wave: search its interval, then read the estimated waveform.

``particles`` holds the paper's filter. This module prepares its window, its prior and σw², which
are our additions, and turns its estimate into a peak and two boundaries.
"""

import math
from collections import deque
from statistics import median_low
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.mpf import boundaries, model, windows
from skecg.delineation.mpf.kernels import NO_WAVE
from skecg.delineation.mpf.particles import WaveFilter
from skecg.delineation.mpf.settings import Boundary, Kind, Settings, WaveSettings, choices
from skecg.delineation.mpf.stretch import follow_width
from skecg.preprocessing import WORKING_FS

# Times are samples at 250 Hz, and levels are in QRS heights. All were chosen.
LEAST_NOISE = 1e-5  #: σw²
LEAST_HEIGHT = 0.01
_PRESENT = 0.5  # the posterior from which a wave is reported
_UNREPORTED = 0.499  # the most confidence that a wave may show if it is not
_GRAIN = 4  # the number of locations is a multiple of this, so that few geometries are built
_EDGE = 3  # no peak lies nearer an end of its interval
_NOISE_MEMORY = 7  # beats

# In an irregular rhythm a bump before the QRS is more likely fibrillation than a P wave.
_FIBRILLATION_CHOICES = choices(returns=0.02, vanishes=0.7, restart=0.01)


class Reading(NamedTuple):
    """What boundaries are read from."""

    wave: Floats  #: smoothed, and on its baseline
    peak: int  #: an index of it
    sign: float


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

    @property
    def points(self) -> tuple[float, float, float]:
        """The onset, the peak and the offset."""
        return self.on, self.peak, self.off


class WaveTracker:
    """A particle filter, with the estimate of the noise that it works under."""

    def __init__(self, own: WaveSettings, settings: Settings, rng: np.random.Generator) -> None:
        self._own, self._width_change = own, settings.width_change
        self._filter = WaveFilter(
            own.dynamics, settings.n_particles, settings.resampling_threshold, rng
        )
        self._noise = own.observation_noise
        self._past: deque[tuple[Floats, int]] = deque(maxlen=2)  # two, for bigeminy
        self._changes: deque[float] = deque(maxlen=_NOISE_MEMORY)
        self._delay: int | None = None
        self._sign = 0.0

    def usual_delay(self, rr: float) -> float:
        """Return the prior's median distance between QRS onset and peak."""
        location = self._own.location
        return location.median * (rr / WORKING_FS) ** location.rr_exponent

    def expected_delay(self, rr: float) -> float:
        """Return that distance as it was in the last wave, if there has been one."""
        return self.usual_delay(rr) if self._delay is None else abs(self._delay)

    def rewind(self) -> None:
        """Prepare to see the same beats again, which must not be compared with themselves."""
        self._past.clear()

    def step(
        self,
        y: Floats,
        start: int,
        first: int,
        last: int,
        anchor: int,
        rr: float,
        noise_factor: float,
    ) -> Wave:
        """Look for the wave between two positions.

        ``y`` holds the samples from ``start`` on, and ``anchor`` is the QRS onset. A
        ``noise_factor`` above 1 multiplies an estimated σw², and lowers the prior of a wave.
        """
        own, half = self._own, self._own.kind.half_width
        first, last = max(first, start + _EDGE), min(last, start + len(y) - 1 - _EDGE)
        count = (last - first + 1) // _GRAIN * _GRAIN
        if count <= 0:
            return Wave()
        if first < anchor:  # a P wave: give up the locations farthest from the QRS
            first = last - count + 1
        origin, delay = first - half, first - anchor  # of the window, and of its first location
        prior = windows.location_prior(delay, count, self.usual_delay(rr), own.location.spread)
        window = windows.padded(y, origin - start, count + 2 * half)
        if own.follows_noise:
            self._follow_noise(y, anchor - start, self._delay or delay + int(prior.argmax()))
        noise = self._noise * (noise_factor if own.follows_noise else 1)
        estimate = self._filter.step(
            window, prior, delay, noise, _FIBRILLATION_CHOICES if noise_factor > 1 else None
        )

        shape = model.geometry(half, len(estimate.coefficients), own.dynamics.n_terms, count)
        confidence, waveform = estimate.presence, shape.hermite @ estimate.coefficients
        if confidence >= _PRESENT and estimate.location != NO_WAVE:
            j = estimate.location - delay
            fit = windows.fit_window(window, waveform, j, shape.polynomial)
            seen = slice(max(j, start - origin), min(j + len(waveform), start + len(y) - origin))
            smooth = boundaries.smooth(fit[seen], own.kind.smoothing)
            peak, height = boundaries.find_peak(
                smooth, prior, seen.start - half, own.kind.reach, self._sign
            )
            if abs(height) >= LEAST_HEIGHT:
                at, self._sign = origin + seen.start + peak, math.copysign(1, height)
                self._delay = at - anchor
                if abs(at - first - j) > 1:
                    self._filter.centre(estimate.location, at - first - j)
                reading = Reading(smooth, peak, self._sign)
                on, off = self._bounds(reading, fit[seen], window[seen])
                return Wave(
                    confidence=confidence,
                    on=at + on,
                    peak=at,
                    off=at + off,
                    start=origin,
                    fit=fit,
                    waveform=waveform,
                    location=first + j,
                    reading=reading,
                )
            confidence = 0.0  # what the particles follow is flat, or only a slope
            if height == 0:
                self._filter.forget()
        baseline = windows.fit_window(window, np.empty(0), 0, shape.polynomial)
        return Wave(min(confidence, _UNREPORTED), start=origin, fit=baseline)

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

    def _bounds(self, reading: Reading, fit: Floats, samples: Floats) -> tuple[float, float]:
        """Return this beat's onset and offset, counted from the peak."""
        own = self._own
        on = min(read_bound(reading, own.kind, -1, own.rule, own.onset), -1)
        off = max(read_bound(reading, own.kind, 1, own.rule, own.offset), 1)
        on, off = follow_width(fit, samples, reading.peak, on, off, self._width_change)
        return min(on, -1), max(off, 1)


def read_bound(reading: Reading, kind: Kind, side: int, rule: int, boundary: Boundary) -> float:
    """Return where a rule puts the onset (side -1) or the offset (1), counted from the peak."""
    before, after = kind.second_lobes
    lobe = before if side < 0 else after
    width = boundaries.wave_width(
        *reading, side, kind.reach, lobe, rule, boundary.level, boundary.usual_width
    )
    return side * width + boundary.shift
