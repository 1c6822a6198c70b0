"""Training crops: the annotated beats, varied as hearts, leads and recorders vary."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter1d

from skecg.arrays import Floats32, Signal
from skecg.delineation.hybrid.features import FRAME, haar_features
from skecg.engine.examples import (
    P_FALL,
    P_RISE,
    PQ,
    QRS_FALL,
    QRS_RISE,
    ST,
    STATES,
    T_FALL,
    T_RISE,
    TP,
    Example,
)
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.faults import runs
from skecg.preprocessing.filters import high_pass

Labels = NDArray[np.uint16]

CROP_FRAMES = 384
_CROP = CROP_FRAMES * FRAME
_P = 1 << P_RISE | 1 << P_FALL
_QRS = 1 << QRS_RISE | 1 << QRS_FALL
_ST_T = 1 << ST | 1 << T_RISE | 1 << T_FALL
# The lowest state in each set of allowed states; the last index stands for "unknown".
_FIRST_STATE = np.array([(b & -b).bit_length() - 1 for b in range(2 ** len(STATES))])


class _Source:
    """The leads that share one set of marks, each split into the parts that can be scaled."""

    def __init__(self, examples: list[Example]) -> None:
        self.allowed = examples[0].allowed_states()
        self.known = np.flatnonzero(self.allowed)
        self.leads = np.array([self._parts(e.lead.signal) for e in examples], dtype=np.float32)

    def _parts(self, x: Signal) -> Signal:
        """Return the signal, and how far its P and its ST-T stand off the chords under them."""
        smooth, parts = gaussian_filter1d(x, 1.5), np.zeros((3, len(x)))
        parts[0] = x
        for part, bits in zip(parts[1:], (_P, _ST_T), strict=True):
            for a, b in runs(_within(self.allowed, bits)):
                part[a:b] = smooth[a:b] - np.linspace(smooth[a], smooth[b - 1], b - a)
        return parts


def _within(allowed: Labels, bits: int) -> NDArray[np.bool_]:
    return (allowed > 0) & (allowed | bits == bits)


class CropSampler:
    """Draws batches of augmented crops from annotated leads."""

    def __init__(self, examples: list[Example], rng: np.random.Generator) -> None:
        together = defaultdict(list)
        for example in examples:
            together[example.recording, example.lead.start, len(example.lead.signal)].append(
                example
            )
        self.sources = [s for s in map(_Source, together.values()) if len(s.known)]
        if not self.sources:
            raise ValueError("The annotations mark no wave's onset or offset, so nothing to learn.")
        sizes = np.array([len(s.known) * len(s.leads) for s in self.sources])
        self.seconds = sizes.sum() / WORKING_FS
        # Several leads can be mixed into many more, so they are worth drawing more often.
        weights = sizes * np.array([1.5 if len(s.leads) > 1 else 1 for s in self.sources])
        self._cumulative = np.cumsum(weights) / weights.sum()
        self.rng = rng
        self._noises = _noise_bank(rng)

    def batch(self, size: int) -> tuple[Floats32, Labels]:
        """Return the crops' features, and the states allowed at each sample."""
        crops = [self.crop() for _ in range(size)]
        features = np.array([haar_features(x, 0, CROP_FRAMES) for x, _ in crops])
        return features, np.array([allowed for _, allowed in crops])

    def crop(self) -> tuple[Signal, Labels]:
        """Return one stretch of signal and its labels."""
        rng = self.rng
        source = self.sources[np.searchsorted(self._cumulative[:-1], rng.random())]
        middle = source.known[rng.integers(len(source.known))]
        window = slice(max(middle - 2 * _CROP, 0), middle + 2 * _CROP)
        # Few annotated patients are in AF, so some are made: no P, irregular RR, and f waves.
        fibrillates = rng.random() < 0.1
        allowed = source.allowed[window].copy()
        x = self._reshape_waves(source.leads[:, :, window], allowed, fibrillates)
        x, allowed = self._retime(x, allowed, middle - window.start, fibrillates)
        if fibrillates:
            x += self._atrial_waves() * rng.exponential(0.025)
        if rng.random() < 0.15:  # a monitor's low-pass, or a low sampling rate
            x = gaussian_filter1d(x, rng.uniform(0.5, 1.3))
        x = high_pass(x + self._noise(), WORKING_FS, 0.5) if rng.random() < 0.4 else x
        size = np.sort(np.abs(x).reshape(3, -1).max(axis=1))[1:].mean()
        x *= np.exp(rng.normal(0, 0.2)) / max(size, 0.2) * (-1 if rng.random() < 0.25 else 1)
        if rng.random() < 0.03:  # an electrode comes off
            off = slice(*np.sort(rng.integers(0, _CROP, 2)))
            x[off], allowed[off] = self._noise()[off], 1 << TP
        return x, allowed

    def _reshape_waves(self, leads: Floats32, allowed: Labels, no_p: bool) -> Signal:
        """Mix the leads, scale or remove P, scale T and block beats. Labels change in place."""
        rng = self.rng
        mix = rng.normal(0, 0.5, len(leads)) * (rng.random() < 0.5)
        mix[rng.integers(len(leads))] = 1
        x, p, t = (mix @ leads.reshape(len(leads), -1)).reshape(3, -1)
        draw = rng.random()
        if no_p or draw < 0.04:
            x = x - p
            allowed[_within(allowed, _P | 1 << PQ)] = 1 << TP
        elif draw < 0.4:
            x = x + p * (np.exp(rng.normal(0, 0.4)) * (-1 if draw < 0.09 else 1) - 1)
        if rng.random() < 0.2:
            x = x + t * (np.exp(rng.normal(0, 0.55)) * (-1 if rng.random() < 0.2 else 1) - 1)
        if rng.random() < 0.04:
            for a, b in runs(_within(allowed, _QRS | _ST_T))[rng.integers(3) :: rng.integers(2, 4)]:
                if a and allowed[a - 1] == 1 << PQ:
                    x[a:b] = np.linspace(x[a - 1], x[b - 1], b - a)
                    allowed[a:b] = 1 << TP
                    before = allowed[max(a - 100, 0) : a]
                    before[before == 1 << PQ] = 1 << PQ | 1 << TP
        return x

    def _retime(
        self, x: Signal, allowed: Labels, middle: int, irregular: bool
    ) -> tuple[Signal, Labels]:
        """Change the heart rate as a heart does: mostly in TP, less in ST-T, hardly in the QRS."""
        rng = self.rng
        stretch = np.full(len(STATES) + 1, np.exp(rng.normal(0, 0.08)))
        draw = rng.random()
        if draw < 0.15:
            haste = rng.random()
            stretch[TP] *= 0.5 * (1 - haste) ** 2 + 0.01
            stretch[[PQ, ST]] *= 1 - 0.7 * haste
            stretch[[T_RISE, T_FALL]] *= 1 - 0.5 * haste
            stretch[[P_RISE, P_FALL]] *= 1 - 0.3 * haste
        elif draw < 0.22:
            stretch[TP] *= rng.uniform(1.5, 4)
            stretch[ST:-1] *= rng.uniform(1, 1.3)
        elif draw < 0.45:
            stretch[[TP, PQ, ST]] *= np.exp(rng.normal(0, 0.35, 3))
        states = _FIRST_STATE[allowed]
        steps = stretch[states]
        if irregular or rng.random() < 0.15:
            beat = np.cumsum(np.diff(states, prepend=0) * (states == QRS_FALL) > 0)
            spread = rng.uniform(0.4, 1) if irregular else rng.uniform(0, 0.3)
            factors = rng.lognormal(-0.5 * irregular, spread, beat[-1] + 1)
            steps *= np.where(states == TP, factors[beat], 1)
        times = np.cumsum(steps)
        spare = times[-1] - _CROP
        start = times[middle] - _CROP * rng.uniform(0.3, 0.7)
        start = np.clip(start, min(spare, 0) - 64 * rng.random(), max(spare, 0) + 64 * rng.random())
        at = np.interp(start + np.arange(_CROP), times, np.arange(len(x)))
        labels = allowed[np.rint(at).astype(int)]
        labels[(at == 0) | (at == len(x) - 1)] = 0
        return np.interp(at, np.arange(len(x)), x), labels

    def _atrial_waves(self) -> Signal:
        """Return a sawtooth of 4 to 8 Hz: steady as in flutter, or wavering as in fibrillation."""
        rng = self.rng
        disorder = rng.uniform(0.3, 1) if rng.random() < 0.75 else 0.03
        drift, swell = (disorder * self._take(self._noises[1], _CROP) for _ in range(2))
        phase = 2 * np.pi * np.cumsum(rng.uniform(4, 5.5 + 2.5 * disorder) + 2 * drift) / WORKING_FS
        shifts = rng.uniform(0, 2 * np.pi, 2)
        wave = np.sin(phase + shifts[0]) + rng.uniform(0, 0.5) * np.sin(2 * phase + shifts[1])
        return wave * (1 + 0.5 * swell)

    def _noise(self) -> Signal:
        """Return a random blend of wander, electrode motion, muscle and white noise."""
        rng = self.rng
        levels = np.array([0.15, 0.08, 0.05, 0.02, 0.025]) * rng.exponential(0.7, 5)
        levels *= rng.random(5) < 0.5
        return levels @ np.array([self._take(noise, _CROP) for noise in self._noises])

    def _take(self, noise: Signal, length: int) -> Signal:
        start = self.rng.integers(len(noise) - length)
        return noise[start : start + length]


def _noise_bank(rng: np.random.Generator) -> list[Signal]:
    """Return unit noises, from slow to fast."""
    n = 2**18
    frequency = np.fft.rfftfreq(n, 1 / WORKING_FS) + 1e-9
    bank = []
    for low, high in ((0.1, 0.6), (0.7, 3), (1.5, 8), (10, 60), (0.1, 500)):
        response = 1 / np.sqrt((1 + (low / frequency) ** 6) * (1 + (frequency / high) ** 4))
        bursts = np.interp(np.arange(n), np.arange(0, n, 128), rng.lognormal(0, 0.5, n // 128))
        noise = np.fft.irfft(np.fft.rfft(rng.normal(size=n) * bursts) * response)
        bank.append(noise / noise.std())
    return bank
