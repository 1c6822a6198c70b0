"""Real recordings, altered to show more leads, rates and kinds of noise than the databases do."""

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d
from scipy.signal import hilbert, resample_poly

from scripts import labeler_rhythms
from scripts.labeler_staging import P_START, is_steady, stage
from skecg import FiducialTable, Recording
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.convnet.noises import Noises
from skecg.preprocessing.filters import high_pass, resampling_ratio

# Times are in samples at 250 Hz.
_LENGTH = round(240 * WORKING_FS)
_FADE = 10


def variant(recording: Recording, reference: FiducialTable, noises: Noises) -> FiducialTable:
    """Return the typed beats of an altered excerpt of a two-lead record, with its signal."""
    rng = noises.rng
    leads, beats = _excerpt(recording, reference, rng)
    x = _mix(leads, rng)
    if rng.random() < 0.35:
        x = _with_another_shape(x, _mix(leads, rng), beats["r_peak"].to_numpy(), rng)
    return FiducialTable.from_points(beats, _recorded_again(x, noises))


def staged(recording: Recording, reference: FiducialTable, noises: Noises) -> FiducialTable | None:
    """Return an excerpt with a staged arrhythmia, or None if it has one of its own."""
    rng, shares = noises.rng, labeler_rhythms.SHARES
    leads, beats = _excerpt(recording, reference, rng)
    if not is_steady(beats):
        return None
    make_plan = rng.choice(list(shares), p=list(shares.values()))
    plan = make_plan(np.diff(beats["r_peak"], prepend=0), rng)
    x, beats = stage(_mix(leads, rng), _mix(leads, rng), beats, plan, rng)
    return FiducialTable.from_points(beats, _recorded_again(x, noises))


def held_otherwise(strip: Recording, noises: Noises) -> Recording:
    """Return most of a one-lead strip, with a turn of phase in place of another lead."""
    rng, [x] = noises.rng, _at_working_rate(strip.read(), strip.fs)
    size = int(len(x) * rng.uniform(0.6, 1))
    x = x[rng.integers(len(x) - size + 1) :][:size]
    turned = np.real(hilbert(x) * np.exp(1j * rng.normal(0, 0.35)))
    return _recorded_again(_unit_height(turned, rng), noises)


def another_lead(resting: Recording, noises: Noises) -> Recording:
    """Return a new lead of a resting ECG: a limb lead near II, or a mix of any."""
    rng, leads = noises.rng, _at_working_rate(resting.read(), resting.fs)
    one, two = (leads[resting.lead_index(name)] for name in ("I", "II"))
    if rng.random() < 0.6:
        angle = np.radians(rng.normal(60, 50))
        x = np.cos(angle) * one + np.sin(angle) * (2 * two - one) / np.sqrt(3)
    else:
        x = (rng.normal(size=len(leads)) * (rng.random(len(leads)) < 0.4)) @ leads + 0.3 * two
    return _recorded_again(_unit_height(x, rng), noises)


def _recorded_again(x: np.ndarray, noises: Noises) -> Recording:
    """Add noise to a signal whose QRS is about 1 high, and play it a little faster or slower."""
    rng = noises.rng
    x = x + rng.uniform(0.002, 0.008) * noises.take("muscle", len(x))  # no pause is exactly flat
    draw = rng.random()
    if draw < 0.3:
        bursts = gaussian_filter1d(rng.normal(size=len(x) // 100 + 1), rng.uniform(1, 8))
        bursts = (bursts - bursts.mean()) / bursts.std()
        loudness = np.repeat(np.maximum(bursts - 0.3, 0), 100)[: len(x)]
        x += 2 * gaussian_filter1d(loudness, 30) * noises.blend(len(x))
    elif draw < 0.6:
        x += rng.uniform(0, 0.5) * noises.blend(len(x))
    fs = WORKING_FS * rng.lognormal(0, 0.08)
    return Recording(x.astype(np.float32), round(fs / 5) * 5)


def _at_working_rate(leads: np.ndarray, fs: float) -> np.ndarray:
    resampled = resample_poly(np.nan_to_num(leads), *resampling_ratio(fs, WORKING_FS), axis=1)
    return np.array([high_pass(x, WORKING_FS, 0.3) for x in resampled])


def _unit_height(x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Make the QRS about 1 high, and now and then turn it upside down."""
    return x / (np.quantile(np.abs(x), 0.995) + 1e-9) * rng.choice([1, 1, 1, -1])


def _excerpt(
    recording: Recording, reference: FiducialTable, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    up, down = resampling_ratio(recording.fs, WORKING_FS)
    size = _LENGTH * down // up
    start = rng.integers(recording.n_times - size)
    leads = _at_working_rate(recording.read(start, start + size), recording.fs)
    beats = pd.DataFrame(reference[["beat_type", "rhythm", "symbol"]])
    beats["r_peak"] = np.rint((reference["r_peak"].to_numpy(float) - start) * up / down).astype(int)
    beats = beats[beats["r_peak"].between(0, leads.shape[1] - 1)].reset_index(drop=True)
    return leads, beats


def _mix(leads: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a lead between the two, mostly near the first, whose QRS is about 1 high."""
    angle = rng.normal(0, 0.7)
    return _unit_height(np.array([np.cos(angle), np.sin(angle)]) @ leads, rng)


def _with_another_shape(
    x: np.ndarray, other: np.ndarray, r_peaks: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Show runs of beats in another lead, as a bundle branch block or a turn in bed would."""
    changes = np.cumsum(rng.random(len(r_peaks) + 1) < 1 / rng.uniform(4, 60))
    by_beat = (rng.random(changes[-1] + 1) < 0.3)[changes]
    edges = np.clip([0, *(r_peaks - P_START), len(x)], 0, len(x))
    share = gaussian_filter1d(np.repeat(by_beat, np.diff(edges)).astype(float), _FADE)
    return x + share * (other * rng.lognormal(0, 0.3) * rng.choice([1, 1, -1]) - x)
