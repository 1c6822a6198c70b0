"""Filters that shift nothing in time: baseline, mains, pacing spikes and resampling."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numba import njit

from skecg.arrays import Floats, Signal
from skecg.preprocessing import kernels

_MAINS_HZ = (50.0, 60.0)
_RESAMPLING_LOBES = 10  # to either side, as in scipy's resample_poly


def high_pass(x: Signal, fs: float, cutoff: float) -> Signal:
    """Run a second-order Butterworth high-pass forwards and backwards.

    The ends are mirrored. The usual odd extension would turn a record that stops on an R peak
    into a step of twice its height.
    """
    k = math.tan(math.pi * cutoff / fs)
    b = 1 / (1 + math.sqrt(2) * k + k * k)
    a1, a2 = 2 * (k * k - 1) * b, (1 - math.sqrt(2) * k + k * k) * b
    pad = min(len(x) - 1, int(1.5 * fs / cutoff))
    y = np.concatenate([x[pad:0:-1], x, x[-2 : -2 - pad : -1]], dtype=np.float64)
    lead_in = max(pad // 3, 1)
    kernels.high_pass_section(y, 1, y[:lead_in].sum() / lead_in, a1, a2)
    kernels.high_pass_section(y, -1, y[-lead_in:].sum() / lead_in, a1, a2)
    return y[pad : pad + len(x)]


def remove_spikes(x: Signal, fs: float) -> None:
    """Bridge, in place, pacing spikes: pulses under 8 ms wide that rise from a calm trace."""
    width = max(1, round(0.004 * fs))
    if fs >= 200 and len(x) > width:  # at lower rates a narrow R wave is one sample too
        steps = np.abs(x[width::7] - x[:-width:7])
        kernels.bridge_spikes(x, width, 12 * steps.sum() / len(steps))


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
    size = int(fs / 2)
    count = min(9, len(x) // size)
    windows = x[: len(x) // count * count].reshape(count, -1)[:, :size]
    amplitudes = np.abs((windows @ _tones(fs, speed)).view(np.complex128))
    amplitudes.sort(axis=0)
    medians = amplitudes[count // 2].reshape(len(_MAINS_HZ), -1).tolist()
    for mains, (hum, *beside) in zip(_MAINS_HZ, medians, strict=True):
        if mains < fs / 2 and hum > 4 * max(beside):
            x = x - _track_tone(x, fs, mains)
    return x


@lru_cache(maxsize=32)
def _tones(fs: float, speed: float) -> Floats:
    """Return half a second of tapered cosines and sines, at and beside each mains frequency."""
    # The harmonics of a fast heart lie far apart, and one of them must not pass for hum.
    offsets = 5.0 + 2.5 * np.arange(max(math.ceil(speed) - 1, 1))
    frequencies = np.add.outer(_MAINS_HZ, [0, *offsets, *-offsets]).ravel()
    i = np.arange(int(fs / 2))[:, None]
    return (i * (len(i) - i) * np.exp(2j * np.pi * frequencies / fs * i)).view(np.float64)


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
def _anti_alias(up: int, down: int) -> tuple[Floats, int]:
    """Return scipy's default resampling filter, one row a phase, and how far back it reaches."""
    factor = max(up, down)
    half = _RESAMPLING_LOBES * factor
    taps = np.sinc(np.arange(-half, half + 1) / factor) * np.kaiser(2 * half + 1, 5.0)
    reach = half // up
    n_taps = -(-(2 * reach + 2) // 16) * 16  # whole vectors are quicker, even with zeros in them
    index = half + np.arange(up)[:, None] - (np.arange(n_taps) - reach) * up
    inside = (index >= 0) & (index <= 2 * half)
    return np.where(inside, taps.take(index, mode="clip"), 0.0) * up / taps.sum(), reach


def resample(x: Signal, up: int, down: int) -> Signal:
    """Resample so that output sample ``i`` lies at input position ``i * down / up``.

    The result is that of ``scipy.signal.resample_poly`` with the ends held, which takes longer to
    import and to run.
    """
    if up == down:
        return x
    phases, reach = _anti_alias(up, down)
    padded = np.empty(len(x) + phases.shape[1])
    padded[:reach], padded[reach : reach + len(x)], padded[reach + len(x) :] = x[0], x, x[-1]
    resampled = np.empty(-(-len(x) * up // down))
    kernels.polyphase(padded, phases, down, resampled)
    return resampled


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
