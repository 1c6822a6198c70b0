"""Filters that shift nothing in time: baseline, mains, pacing spikes and resampling."""

from __future__ import annotations

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numba import njit

from skecg.arrays import Signal


@njit(cache=True, nogil=True)
def high_pass(x: Signal, fs: float, cutoff: float) -> Signal:
    """Run a second-order Butterworth high-pass forwards and backwards.

    The ends are mirrored. The usual odd extension would turn a record that stops on an R peak
    into a step of twice its height.
    """
    k = math.tan(math.pi * cutoff / fs)
    b = 1 / (1 + math.sqrt(2) * k + k * k)
    a1, a2 = 2 * (k * k - 1) * b, (1 - math.sqrt(2) * k + k * k) * b
    n = len(x)
    pad = min(n - 1, int(1.5 * fs / cutoff))
    y = np.empty(n + 2 * pad)
    for i in range(pad):
        y[i], y[pad + n + i] = x[pad - i], x[n - 2 - i]
    for i in range(n):
        y[pad + i] = x[i]
    for view in (y[::1], y[::-1]):
        x1 = x2 = view[: max(pad // 3, 1)].mean()
        y1 = y2 = 0.0
        for i in range(len(view)):
            x0 = view[i]
            y0 = (b * (x0 - 2 * x1 + x2) - a2 * y2) - a1 * y1
            view[i] = y0
            x2, x1, y2, y1 = x1, x0, y1, y0
    return y[pad : pad + n]


@njit(cache=True, nogil=True)
def remove_spikes(x: Signal, fs: float) -> None:
    """Bridge, in place, pacing spikes: pulses under 8 ms wide that rise from a calm trace."""
    if fs < 200:  # at such rates a narrow R wave is one sample too
        return
    w = max(1, round(0.004 * fs))
    total = 0.0
    probes = range(w, len(x), 7)
    for i in probes:
        total += abs(x[i] - x[i - w])
    floor = 12 * total / max(len(probes), 1)
    for i in range(2 * w, len(x) - 2 * w):
        rise = x[i] - x[i - w]
        if abs(rise) <= floor:
            continue
        fall = x[i] - x[i + w]
        outside = max(abs(x[i - w] - x[i - 2 * w]), abs(x[i + w] - x[i + 2 * w]))
        if rise * fall > 0 and min(abs(rise), abs(fall)) > max(floor, 4 * outside):
            for j in range(1, 2 * w):
                x[i - w + j] = x[i - w] + (x[i + w] - x[i - w]) * j / (2 * w)


@njit(cache=True, nogil=True)
def _tone_amplitude(x: Signal, fs: float, frequency: float) -> float:
    """Return a tone's median amplitude over up to nine half-second windows (Goertzel)."""
    size = int(fs / 2)
    count = min(9, len(x) // size)
    c = 2 * math.cos(2 * math.pi * frequency / fs)
    amplitudes = np.empty(count)
    for k in range(count):
        start = k * (len(x) // count)
        s1 = s2 = 0.0
        for i in range(size):
            s1, s2 = x[start + i] * i * (size - i) + c * s1 - s2, s1
        amplitudes[k] = math.sqrt(max(s1 * s1 + s2 * s2 - c * s1 * s2, 0.0))
    return ranked(amplitudes, count // 2)


@njit(cache=True, nogil=True)
def ranked(values: Signal, rank: int) -> float:
    """Return the value of that rank in a short array, which is partly sorted in place."""
    for i in range(rank + 1):  # numba takes seconds to compile np.median
        for j in range(i + 1, len(values)):
            if values[j] < values[i]:
                values[i], values[j] = values[j], values[i]
    return values[rank]


def remove_mains(x: Signal, fs: float, speed: float = 1.0) -> Signal:
    """Subtract hum at 50 or 60 Hz, if it stands out from the frequencies beside it.

    ``fs`` is the rate once time is stretched by ``speed``; the hum keeps to the true time.
    """
    fs *= speed
    if len(x) < fs:
        return x
    # The harmonics of a fast heart lie far apart, and one of them must not pass for hum.
    offsets = [5.0 + 2.5 * k for k in range(max(math.ceil(speed) - 1, 1))]
    for mains in (50.0, 60.0):
        beside = max(_tone_amplitude(x, fs, mains + sign * d) for d in offsets for sign in (-1, 1))
        if mains < fs / 2 and _tone_amplitude(x, fs, mains) > 4 * beside:
            x = x - _track_tone(x, fs, mains)
    return x


def _track_tone(x: Signal, fs: float, frequency: float) -> Signal:
    """Follow a tone's amplitude and phase. Unlike a notch, this does not ring at the ends."""
    from scipy.ndimage import uniform_filter1d

    carrier = np.exp(2j * np.pi * frequency / fs * np.arange(len(x)))
    envelope, weight = x * carrier.conj(), np.ones(len(x))
    for _ in range(2):
        envelope = uniform_filter1d(envelope, round(0.4 * fs) + 1, mode="constant")
        weight = uniform_filter1d(weight, round(0.4 * fs) + 1, mode="constant")
    return 2 * (envelope * carrier).real / weight


@lru_cache(maxsize=32)
def resampling_ratio(fs: float, target: float) -> tuple[int, int]:
    """Return small whole numbers ``up, down`` with ``fs * up / down`` within 0.2% of the target."""
    ratio = Fraction(target / fs).limit_denominator(500)
    return ratio.numerator, ratio.denominator


@lru_cache(maxsize=32)
def _anti_alias(factor: int) -> Signal:
    """Design scipy's default resampling filter once, not for each ten-second strip."""
    taps = np.sinc(np.arange(-10 * factor, 10 * factor + 1) / factor)
    taps *= np.kaiser(len(taps), 5.0)
    return taps / taps.sum()


def resample(x: Signal, up: int, down: int) -> Signal:
    """Resample so that output sample ``i`` lies at input position ``i * down / up``."""
    if up == down:
        return x
    from scipy.signal import resample_poly  # slow to import, and 250 Hz does without

    return resample_poly(x, up, down, window=_anti_alias(max(up, down)), padtype="edge")


@njit(cache=True, nogil=True)
def moving_mean(x: Signal, half: int) -> Signal:
    """Return the mean over ``half`` samples to either side, the signal's ends being held."""
    last, share, total = len(x) - 1, 1 / (2 * half + 1), 0.0
    for j in range(-half, half + 1):
        total += x[min(max(j, 0), last)]
    means = np.empty(len(x))
    for i in range(len(x)):
        means[i] = total * share
        total += x[min(i + half + 1, last)] - x[max(i - half, 0)]
    return means
