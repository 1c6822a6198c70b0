"""A stretch of labelled signal that is becoming a training crop, and changes to its timing."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices, Labels, Mask, Signal
from skecg.delineation.hybrid.training.lessons import UNKNOWN, Lesson, qrs_onsets
from skecg.engine.examples import P_FALL, P_RISE, PQ, QRS_FALL, QRS_RISE, ST, T_FALL, T_RISE, TP

_SMOOTHING = np.array([1, 4, 8, 10, 8, 4, 1]) / 36  # about a Gaussian of 6 ms
_WAVE_OF_PART = np.zeros(UNKNOWN + 1, dtype=int)
_WAVE_OF_PART[[P_RISE, P_FALL, QRS_RISE, QRS_FALL]] = 1, 1, 2, 2
_WIDTH_SPREAD = 0.18
_U_HEIGHT, _U_LENGTH = (0.1, 0.7), (40, 70)  # as shares of the T wave, and in samples
_EDGE = 64  # samples by which a crop may reach past the end of a recording


@dataclass
class Strip:
    """One signal, with a label and a part of the beat for each sample."""

    x: Signal
    allowed: Labels
    parts: NDArray[np.int8]

    def within(self, first: int, last: int) -> Mask:
        """Mark the samples whose part is one from ``first`` to ``last``."""
        return (self.parts >= first) & (self.parts <= last)

    def wave(self, inside: Mask) -> Signal:
        """Return how far the smoothed signal stands off the chords under some stretches."""
        wave, at, outside = np.zeros(len(self.x)), np.flatnonzero(inside), np.flatnonzero(~inside)
        if len(at) and len(outside):
            smooth = np.convolve(self.x, _SMOOTHING, "same")
            wave[at] = smooth[at] - np.interp(at, outside, smooth[outside])
        return wave

    def take(self, samples: Indices) -> Strip:
        """Return a copy of these samples."""
        return Strip(self.x[samples], self.allowed[samples], self.parts[samples])

    def relabel(self, where: Mask | slice, track: int, label: int | Labels) -> None:
        """Replace the labels of one track, given as all of its bits."""
        self.allowed[where] = self.allowed[where] & ~np.uint16(track) | label


def cut(lesson: Lesson, mix: Floats, middle: int, length: int) -> tuple[Strip, int]:
    """Return a mix of the leads around a sample, and where that sample then lies."""
    window = slice(max(middle - length // 2, 0), middle + length // 2)
    x = mix @ lesson.leads[:, window]
    return Strip(x, lesson.allowed[window], lesson.parts[window]), middle - window.start


def ring(lesson: Lesson, beats: slice, mix: Floats) -> Strip:
    """Return a mix of the leads over some whole beats, tilted so that its end joins its start."""
    x = mix @ lesson.leads[:, beats.start : beats.stop + 1]
    x = (x - np.linspace(0, x[-1] - x[0], len(x)))[:-1]
    return Strip(x, lesson.allowed[beats], lesson.parts[beats])


def usual_stretch(rng: np.random.Generator) -> Floats:
    """Return by how much each part of the beat is lengthened, for an ordinary heart."""
    stretch = np.full(UNKNOWN + 1, rng.lognormal(0, 0.08))
    if rng.random() < 0.3:
        stretch[[TP, PQ, ST]] *= rng.lognormal(0, 0.35, 3)
    return stretch


def hasten(stretch: Floats, haste: float) -> None:
    """Quicken a heart, by 0 to 1, as it does: mostly in TP, less in ST-T, and not in the QRS."""
    stretch[TP] *= 0.5 * (1 - haste) ** 2 + 0.01
    stretch[[PQ, ST]] *= 1 - 0.7 * haste
    stretch[[T_RISE, T_FALL]] *= 1 - 0.5 * haste
    stretch[[P_RISE, P_FALL]] *= 1 - 0.3 * haste


def as_an_infant(stretch: Floats, rng: np.random.Generator) -> None:
    """Shorten every wave, to the beat of a small child at about 150 to 230 a minute."""
    hasten(stretch, rng.uniform(0.5, 1))
    stretch *= rng.uniform(0.65, 0.9)
    stretch[[QRS_RISE, QRS_FALL]] *= rng.uniform(0.9, 1.2)
    stretch[ST] *= rng.uniform(0.2, 1)


def add_u_waves(strip: Strip, rng: np.random.Generator) -> None:
    """Put a lower, broad wave after each T wave, which is to be taken for neither T nor P."""
    in_t = strip.within(T_RISE, T_FALL)
    t_waves = strip.wave(in_t)
    height = t_waves[np.abs(t_waves).argmax()] * rng.uniform(*_U_HEIGHT)
    u_wave = height * np.hanning(rng.integers(*_U_LENGTH))
    ends = np.append(False, in_t[:-1] & ~in_t[1:])
    strip.x += np.convolve(ends, u_wave)[: len(ends)]


def vary_widths(strip: Strip, steps: Floats, rng: np.random.Generator) -> None:
    """Make each P wave and each QRS wider or narrower as a whole."""
    wave = _WAVE_OF_PART[strip.parts]
    run = np.cumsum(np.diff(wave, prepend=wave[0]) != 0)
    steps *= np.where(wave > 0, rng.lognormal(0, _WIDTH_SPREAD, run[-1] + 1)[run], 1)


def vary_each_beat(
    strip: Strip, steps: Floats, rng: np.random.Generator, rr_spread: float, pauses: bool
) -> None:
    """Give every part of every beat a length of its own.

    Without this the network learns to copy a wave's width from the neighbouring beats.
    """
    if rng.random() < 0.3:
        part = np.cumsum(np.diff(strip.parts, prepend=strip.parts[0]) != 0)
        steps *= rng.lognormal(0, rng.uniform(0.05, 0.2), part[-1] + 1)[part]
    if rr_spread or pauses:
        onsets = qrs_onsets(strip.parts)
        factors = rng.lognormal(0, rr_spread, len(onsets) + 1)
        if pauses:
            factors *= np.where(rng.random(len(factors)) < 0.2, rng.uniform(3, 15), 1)
        by_sample = np.repeat(factors, np.diff([0, *onsets, len(steps)]))
        steps *= np.where(strip.parts == TP, by_sample, 1)


def crop_start(middle: float, end: float, length: int, rng: np.random.Generator) -> float:
    """Return where a crop around some time begins. It hardly reaches past the signal's ends."""
    spare, start = end - length, middle - length * rng.uniform(0.3, 0.7)
    earliest, latest = min(spare, 0) - _EDGE * rng.random(), max(spare, 0) + _EDGE * rng.random()
    return float(min(max(start, earliest), latest))


def retimed(
    strip: Strip, steps: Floats, middle: int, length: int, rng: np.random.Generator
) -> Strip:
    """Resample so that each sample lasts its step, and keep ``length`` samples around one."""
    times, samples = np.cumsum(steps), np.arange(len(steps))
    start = crop_start(times[middle], times[-1], length, rng)
    at = np.interp(start + np.arange(length), times, samples)
    nearest, beyond = np.rint(at).astype(np.intp), (at == 0) | (at == samples[-1])
    result = Strip(np.interp(at, samples, strip.x), strip.allowed[nearest], strip.parts[nearest])
    result.allowed[beyond], result.parts[beyond] = 0, UNKNOWN
    return result
