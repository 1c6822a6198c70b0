"""Excerpts of Holter records, altered to show what few of the marked patients do.

Each keeps its real beats and their types. The only new labels are those of the beats that are moved
forward to be atrial ectopic ones.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import resample_poly

from skecg import FiducialTable, Recording
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet.noises import Noises
from skecg.preprocessing.filters import high_pass, resampling_ratio

# Times are in samples at 250 Hz.
_LENGTH = round(240 * WORKING_FS)
_P_START, _P_END = 68, 16  # before the R peak
_SHORTEST_RR, _SLOW_RR = 85, 150
_FADE = 10

#: For some beats in a row: by how much the interval before each is scaled, and which are ectopic.
Timing = tuple[np.ndarray, np.ndarray]


def variant(recording: Recording, reference: FiducialTable, noises: Noises) -> FiducialTable:
    """Return the typed beats of an altered excerpt of a two-lead record, with its signal."""
    rng = noises.rng
    leads, beats = _excerpt(recording, reference, rng)
    x = _mix(leads, rng)
    if rng.random() < 0.35:
        x = _with_another_shape(x, _mix(leads, rng), beats["r_peak"].to_numpy(), rng)
    if rng.random() < 0.5:
        x, beats = _with_atrial_ectopy(x, beats, rng)
    x += rng.uniform(0.002, 0.008) * noises.take("muscle", len(x))  # no pause is exactly flat
    if rng.random() < 0.4:
        bursts = gaussian_filter1d(rng.normal(size=len(x) // 100 + 1), rng.uniform(1, 8))
        loudness = np.repeat(np.maximum(bursts / bursts.std() - 0.3, 0), 100)[: len(x)]
        x += 2 * gaussian_filter1d(loudness, 30) * noises.blend(len(x))
    fs = WORKING_FS * rng.lognormal(0, 0.08)
    return FiducialTable.from_points(beats, Recording(x.astype(np.float32), round(fs / 5) * 5))


def _excerpt(
    recording: Recording, reference: FiducialTable, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    up, down = resampling_ratio(recording.fs, WORKING_FS)
    size = _LENGTH * down // up
    start = rng.integers(recording.n_times - size)
    leads = resample_poly(np.nan_to_num(recording.read(start, start + size)), up, down, axis=1)
    beats = pd.DataFrame(reference[["beat_type", "rhythm", "symbol"]])
    beats["r_peak"] = np.rint((reference["r_peak"].to_numpy(float) - start) * up / down).astype(int)
    beats = beats[beats["r_peak"].between(0, leads.shape[1] - 1)].reset_index(drop=True)
    return np.array([high_pass(x, WORKING_FS, 0.3) for x in leads]), beats


def _mix(leads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a lead between the two, mostly near the first, whose QRS is about 1 high."""
    angle = rng.normal(0, 0.7)
    x = np.array([np.cos(angle), np.sin(angle)]) @ leads
    return x / (np.quantile(np.abs(x), 0.995) + 1e-9) * rng.choice([1, 1, 1, -1])


def _with_another_shape(
    x: np.ndarray, other: np.ndarray, r_peaks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Show runs of beats in another lead, as a bundle branch block or a turn in bed would."""
    changes = np.cumsum(rng.random(len(r_peaks) + 1) < 1 / rng.uniform(4, 60))
    by_beat = (rng.random(changes[-1] + 1) < 0.3)[changes]
    edges = np.clip([0, *(r_peaks - _P_START), len(x)], 0, len(x))
    share = gaussian_filter1d(np.repeat(by_beat, np.diff(edges)).astype(float), _FADE)
    return x + share * (other * rng.lognormal(0, 0.3) * rng.choice([1, 1, -1]) - x)


def _tachycardia(n: int, rng: np.random.Generator) -> Timing:
    """Start a run suddenly, and end it with a pause."""
    length = min(int(rng.lognormal(2.7, 1)) + 2, n - 1)
    run = rng.uniform(0.45, 0.72) * rng.lognormal(0, 0.015, length)
    return np.append(run, rng.uniform(1, 1.5)), np.arange(length + 1) < length


def _bigeminy(n: int, rng: np.random.Generator) -> Timing:
    """Bring every second or third beat forward, perhaps only a little."""
    ectopic = np.arange(min(rng.integers(6, 80), n)) % rng.integers(2, 4) == 0
    early, late = rng.uniform(0.62, 0.92), rng.uniform(1, 1.12)
    return np.where(ectopic, early, np.where(np.roll(ectopic, 1), late, 1)), ectopic


def _salvos(n: int, rng: np.random.Generator) -> Timing:
    """Let a focus fire again and again, with a slow sinus beat only in the pauses between."""
    ectopic = rng.random(n) < rng.uniform(0.6, 0.88)
    pauses = rng.uniform(1.3, 2.4) * rng.lognormal(0, 0.12, n)
    return np.where(ectopic, rng.uniform(0.6, 0.95), pauses), ectopic


def _sinus_arrhythmia(n: int, rng: np.random.Generator) -> Timing:
    """Vary the rate with breathing, and drop a beat now and then. No beat is ectopic."""
    phase = 2 * np.pi * np.cumsum(rng.lognormal(0, 0.2, n)) / rng.uniform(3.5, 9)
    dropped = rng.random(n) < 0.03 * rng.random()
    return np.exp(rng.uniform(0.03, 0.16) * np.sin(phase)) * (1 + dropped), np.zeros(n, dtype=bool)


_TIMINGS: dict[Callable[[int, np.random.Generator], Timing], float] = {
    _tachycardia: 0.35,
    _bigeminy: 0.25,
    _salvos: 0.15,
    _sinus_arrhythmia: 0.25,
}


def _with_atrial_ectopy(
    x: np.ndarray, beats: pd.DataFrame, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Lay the beats at new times, and give the ectopic ones another P wave."""
    r_peaks = beats["r_peak"].to_numpy()
    rr = np.diff(r_peaks, prepend=0)
    is_plain = beats["symbol"].isin(list("NLR")) & beats["rhythm"].fillna("sinus").eq("sinus")
    steps = np.abs(np.diff(np.log(rr + 1)))
    if is_plain.mean() < 0.9 or np.median(rr) < _SLOW_RR or np.quantile(steps, 0.7) > 0.06:
        return x, beats
    timing = rng.choice(list(_TIMINGS), p=list(_TIMINGS.values()))
    scales, ectopic, first = np.ones(len(rr)), np.zeros(len(rr), dtype=bool), rng.integers(2, 30)
    while first < len(rr) - 2:
        own, flags = timing(len(rr) - first, rng)
        scales[first : first + len(own)], ectopic[first : first + len(own)] = own, flags
        first += len(own) + rng.integers(5, 90)
    ectopic &= is_plain.to_numpy()
    moved = np.cumsum(np.maximum(np.rint(rr * scales), np.minimum(rr, _SHORTEST_RR))).astype(int)
    p_gain, p_shift = rng.uniform(-1, 0.8), rng.integers(-4, 10)

    y = np.zeros(moved[-1] + len(x) - r_peaks[-1] + rr.max())
    cuts = np.maximum(r_peaks - _P_START, 0)
    for k in np.flatnonzero(r_peaks[:-1] >= _P_START):
        beat = x[cuts[k] : cuts[k + 1] + 1]
        beat = (beat - np.linspace(beat[0], beat[-1], len(beat)))[:-1]
        if ectopic[k] and len(beat) > _P_START:
            before = beat[: _P_START - _P_END]
            wave = before - np.linspace(before[0], before[-1], len(before))
            before += p_gain * np.roll(wave, p_shift) - wave
        y[moved[k] - _P_START :][: len(beat)] += beat
    beats = beats.assign(r_peak=moved, beat_type=beats["beat_type"].mask(ectopic, "S"))
    return y[: moved[-1] - _P_START], beats.iloc[:-1][r_peaks[:-1] >= _P_START]
