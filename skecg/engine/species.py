"""Hearts that beat faster than a person's: how much faster, and how to notice one."""

import numpy as np

from skecg.arrays import Signal

#: How many times faster than a person's each beat runs. These are about the ratios of the QRS and
#: QT durations, not of the heart rates, which overlap.
SPEEDS = {"human": 1.0, "dog": 1.5, "rabbit": 2.0, "mouse": 5.0}
SPEED_RANGE = (0.25, 20.0)

_WINDOW_S, _WINDOW_EVERY_S = 4.0, 60.0
_SAME_QRS_S = 0.04  # a mouse's beats are at least 70 ms apart
_FASTEST_HUMAN_BPM, _SLOWEST_RABBIT_BPM, _FASTEST_MOUSE_BPM = 320, 140, 1000
# A QRS's height over its steepest slope: 2 ms in a mouse, 6 in a rabbit, 10 or more in an infant.
_HUMAN_RISE_MS = 8.0
_LEAST_RISE = 2.5  # samples; at a low rate no QRS can seem to rise sooner
# Widths at half the height. A rabbit's QRS has 8 to 14 ms in PhysioZoo.
_PACING_SPIKE_MS, _WIDEST_RABBIT_MS = 4.0, 16.0
# Of the largest complex. A muscle's twitches between a person's beats are far smaller.
_LEAST_USUAL_SIZE = 0.5


def speed_of(species: str | float) -> float:
    """Return how many times faster than a person's the beat of a species runs."""
    return SPEEDS[species] if isinstance(species, str) else float(species)


def looks_like_an_animal(x: Signal, fs: float) -> list[bool]:
    """Tell, for a few seconds of each minute, whether the beats are too quick for a person's.

    This reads raw samples, since cleaning takes a mouse's QRS for a pacing spike, and a
    delineator may find any rate in what is left.
    """
    size, count = round(_WINDOW_S * fs), max(1, round(len(x) / (_WINDOW_EVERY_S * fs)))
    middles = [(2 * k + 1) * len(x) // (2 * count) for k in range(count)]
    return [_has_animal_beats(x[max(middle - size // 2, 0) :][:size], fs) for middle in middles]


def _has_animal_beats(x: Signal, fs: float) -> bool:
    """Tell whether sharp, even complexes are too fast, or both fast and too narrow."""
    lag = max(1, round(0.002 * fs))
    fewest = max(4, int(0.8 * _SLOWEST_RABBIT_BPM / 60 * len(x) / fs))
    if len(x) < 4 * fewest * lag or not np.isfinite(x).all():
        return False
    slopes = np.abs(x[lag:] - x[:-lag])
    steep = (slopes > 0.4 * slopes.max()).nonzero()[0]
    first_of_qrs = (steep[1:] - steep[:-1] > _SAME_QRS_S * fs).nonzero()[0]
    if len(first_of_qrs) + 1 < fewest:
        return False

    onsets = steep[first_of_qrs + 1]
    short, usual, long = np.percentile(np.diff(onsets), [25, 50, 75])
    bpm, half = 60 * fs / usual, round(0.75 * _SAME_QRS_S * fs)
    around = onsets[:, None] + np.arange(-half, half + 1)
    complexes = x.take(around, mode="clip")
    steepest = float(np.median(slopes.take(around, mode="clip").max(axis=1)))
    if np.median(slopes) > 0.15 * steepest or not _SLOWEST_RABBIT_BPM < bpm < _FASTEST_MOUSE_BPM:
        return False
    sizes = np.ptp(complexes, axis=1)
    if np.median(sizes) < _LEAST_USUAL_SIZE * sizes.max():
        return False
    rise_ms = np.median(sizes) / steepest * 1000 * lag / fs
    if bpm > _FASTEST_HUMAN_BPM:
        return bool(short > 0.6 * long and rise_ms < max(_HUMAN_RISE_MS, 1000 * _LEAST_RISE / fs))
    heights = np.abs(complexes - np.median(complexes, axis=1, keepdims=True))
    width_ms = np.median((heights > heights.max(axis=1, keepdims=True) / 2).sum(axis=1)) * 1000 / fs
    is_narrow = rise_ms < _HUMAN_RISE_MS and _PACING_SPIKE_MS < width_ms <= _WIDEST_RABBIT_MS
    return bool(short > 0.8 * long and is_narrow)
