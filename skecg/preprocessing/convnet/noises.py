"""Synthetic noise and atrial waves at 250 Hz, to vary what a network is trained on."""

import numpy as np

from skecg.arrays import Signal
from skecg.preprocessing.lead import WORKING_FS

#: Each kind's band in Hz, and its usual size as a fraction of the QRS.
KINDS = {
    "wander": (0.1, 0.6, 0.15),
    "slow motion": (0.7, 3.0, 0.08),
    "quick motion": (1.5, 8.0, 0.05),
    "muscle": (10.0, 60.0, 0.02),
    "white": (0.1, 500.0, 0.03),
}
_LENGTH = 2**18
_BURST = 128  # samples over which a noise swells and fades


class Noises:
    """A long stretch of each kind of noise, of unit size, from which pieces are drawn."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng, self._bank = rng, {}
        frequency, samples = np.fft.rfftfreq(_LENGTH, 1 / WORKING_FS) + 1e-9, np.arange(_LENGTH)
        for kind, (low, high, _) in KINDS.items():
            response = 1 / np.sqrt((1 + (low / frequency) ** 6) * (1 + (frequency / high) ** 4))
            swell = rng.lognormal(0, 0.2 if kind == "white" else 0.5, _LENGTH // _BURST)
            bursts = rng.normal(size=_LENGTH) * np.interp(samples, samples[::_BURST], swell)
            noise = np.fft.irfft(np.fft.rfft(bursts) * response)
            self._bank[kind] = noise / noise.std()

    def take(self, kind: str, length: int) -> Signal:
        """Return a piece of one kind."""
        start = self.rng.integers(_LENGTH - length)
        return self._bank[kind][start : start + length]

    def blend(self, length: int) -> Signal:
        """Return about half of the kinds together, each at a random size."""
        levels = self.rng.exponential(0.7, len(KINDS)) * (self.rng.random(len(KINDS)) < 0.5)
        total = np.zeros(length)
        for level, (kind, (_, _, usual)) in zip(levels, KINDS.items(), strict=True):
            if level:
                total += level * usual * self.take(kind, length)
        return total

    def atrial_waves(self, length: int, flutter: bool) -> Signal:
        """Return a sawtooth of 4 to 8 Hz: steady as in flutter, or wavering as in fibrillation."""
        rng = self.rng
        disorder = 0.03 if flutter else rng.uniform(0.3, 1)
        drift, swell = (disorder * self.take("slow motion", length) for _ in range(2))
        phase = 2 * np.pi * np.cumsum(rng.uniform(4, 5.5 + 2.5 * disorder) + 2 * drift) / WORKING_FS
        shifts = rng.uniform(0, 2 * np.pi, 2)
        wave = np.sin(phase + shifts[0]) + rng.uniform(0, 0.5) * np.sin(2 * phase + shifts[1])
        return wave * (1 + 0.5 * swell)
