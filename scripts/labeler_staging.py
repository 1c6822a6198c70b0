"""Stage an arrhythmia with the real beats of a patient in sinus rhythm.

Few of the marked patients have any one arrhythmia, and this gives each to most of them. The labels
come from the plan, and are no annotator's. Times are in samples at 250 Hz.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.ndimage import gaussian_filter1d

from scripts.labeler_rhythms import Plan

#: A beat is cut this long before its R peak, and its P wave ends this long before it.
P_START, _P_END = 68, 16
_T_START, _T_END = 15, 130  # after the R peak
_TIMES = np.arange(-P_START, _T_END)
_FASTEST_HOST_RR = 130  # in a faster heart the cuts would fall in the T waves


class Shapes(NamedTuple):
    """What is added to a sinus beat to make it another kind, at each of ``_TIMES``."""

    ventricular: np.ndarray
    aberrant: np.ndarray


def is_steady(beats: pd.DataFrame) -> bool:
    """Tell whether the beats are nearly all in a regular sinus rhythm that is not fast."""
    rr = np.diff(beats["r_peak"])
    steps = np.abs(np.diff(np.log(rr + 1)))
    return bool(
        _is_sinus(beats).mean() >= 0.9
        and np.median(rr) >= _FASTEST_HOST_RR
        and np.quantile(steps, 0.7) <= 0.06
    )


def _is_sinus(beats: pd.DataFrame) -> np.ndarray:
    is_conducted = beats["symbol"].isin(list("NLR"))
    return (is_conducted & beats["rhythm"].fillna("sinus").eq("sinus")).to_numpy()


def stage(
    x: np.ndarray, other_lead: np.ndarray, beats: pd.DataFrame, plan: Plan, rng: Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Return the signal with its beats laid as planned, and those beats with their new labels."""
    r_peaks, is_sinus = beats["r_peak"].to_numpy(), _is_sinus(beats)
    foci = [_shapes(x, other_lead * sign, r_peaks[is_sinus], rng) for sign in (1, -1)]
    moved, usual_rr = np.cumsum(np.rint(plan.rr)).astype(int), np.median(np.diff(r_peaks))
    is_chaotic = np.isin(plan.rhythm, ["af", "flutter"])
    p_shift, p_sizes = rng.integers(-5, 9), []
    # An atrial beat is conducted worse the sooner it comes after this.
    refractory = usual_rr * rng.uniform(0.65, 0.9)

    y = np.zeros(moved[-1] + len(x))
    is_whole = (r_peaks[:-1] >= P_START) & (np.diff(r_peaks) > P_START) & (moved[:-1] >= P_START)
    for k in np.flatnonzero(is_whole):
        beat = _without_line(x[r_peaks[k] - P_START : r_peaks[k + 1] - P_START + 1])[:-1]
        out = y[moved[k] - P_START :]
        if is_sinus[k] and (is_chaotic[k] or plan.beat_type[k] != "N"):
            p_wave = _without_line(beat[: P_START - _P_END])
            beat[: len(p_wave)] -= p_wave
            p_sizes.append(np.ptp(p_wave))
            if plan.beat_type[k] == "V":
                _add(beat, foci[plan.focus[k]].ventricular * rng.lognormal(0, 0.05))
                _add(out[int(plan.p_delay[k]) :], p_wave * (not is_chaotic[k]))
            else:
                _add(
                    beat, foci[0].aberrant * np.clip(8 * (refractory - plan.rr[k]) / usual_rr, 0, 2)
                )
                _add(beat, plan.p_gain * np.roll(p_wave, p_shift) * (not is_chaotic[k]))
            if plan.rhythm[k] != "sinus":
                beat = _with_shorter_qt(beat, plan.rr[k] / usual_rr)
        _add(out, beat)
    y = y[: moved[-1] - P_START]
    if is_chaotic.any():
        during = np.repeat(is_chaotic, np.diff(moved, prepend=0))[: len(y)].astype(float)
        waves = _atrial_waves(len(y), plan.atrial_cycle, "flutter" in plan.rhythm, rng)
        y += np.median(p_sizes) * waves * gaussian_filter1d(during, 10)

    # The patient's own ectopic beats stay what they are, but no beat is premature in AF.
    types = beats["beat_type"].mask(is_sinus | (is_chaotic & beats["beat_type"].eq("S")), "N")
    for beat_type in "SV":
        types = types.mask(is_sinus & (plan.beat_type == beat_type), beat_type)
    staged = beats.assign(r_peak=moved, beat_type=types, rhythm=plan.rhythm)
    return y, staged.iloc[:-1][is_whole]


def _add(signal: np.ndarray, wave: np.ndarray) -> None:
    signal[: len(wave)] += wave[: len(signal)]


def _without_line(piece: np.ndarray) -> np.ndarray:
    return piece - np.linspace(piece[0], piece[-1], len(piece))


def _with_shorter_qt(beat: np.ndarray, rr_scale: float) -> np.ndarray:
    """Shorten the T wave by the cube root of the interval, after Fridericia."""
    times, start = np.arange(len(beat)), P_START + _T_START
    source = np.where(
        times < start, times, start + (times - start) / np.clip(rr_scale**0.33, 0.6, 1)
    )
    return np.interp(source, times, beat, right=0)


def _median_qrst(x: np.ndarray, r_peaks: np.ndarray) -> np.ndarray:
    inside = r_peaks[(r_peaks > P_START) & (r_peaks < len(x) - _T_END)]
    beat = np.median(x[inside[:, None] + _TIMES], axis=0)
    onset = P_START - _P_END - 4
    fade = np.clip((_T_END - _TIMES) / 30, 0, 1) * (np.arange(len(beat)) >= onset)
    return (beat - beat[onset]) * fade


def _shapes(x: np.ndarray, other_lead: np.ndarray, r_peaks: np.ndarray, rng: Generator) -> Shapes:
    """Make up a ventricular beat and a bundle branch block from the beat in another lead."""
    own, other = _median_qrst(x, r_peaks), _median_qrst(other_lead, r_peaks)
    turned = own + rng.uniform(0.1, 1) * (np.roll(other, rng.integers(-3, 4)) - own)
    half_width = _P_END * rng.triangular(1.1, 1.3, 2.4)
    source = np.interp(
        _TIMES, [-P_START, -half_width, half_width, _T_END], [-P_START, -_P_END, _P_END, _T_END]
    )
    ventricular = np.interp(source, _TIMES, turned) * rng.lognormal(0, 0.3) - own
    # The ventricular gradient stays about the same, so T loses the area that the QRS gains.
    t_wave = np.exp(-0.5 * np.square((_TIMES - rng.uniform(55, 75)) / 15))
    gained = ventricular[np.abs(_TIMES) <= 25].sum()
    ventricular -= gained * rng.uniform(0.3, 1) * t_wave / t_wave.sum()
    # A bundle branch block leaves the start of the QRS as it is.
    late_forces = np.roll(other, rng.integers(3, 9)) * (_TIMES > -3) * rng.uniform(-0.5, 0.5)
    return Shapes(ventricular, late_forces * (rng.random() < 0.5) - own * rng.uniform(-0.1, 0.2))


def _atrial_waves(length: int, cycle: float, is_flutter: bool, rng: Generator) -> np.ndarray:
    """Return steady or wavering waves, in units of the P wave's height."""

    def sway(samples: float) -> np.ndarray:
        noise = gaussian_filter1d(rng.normal(size=length), samples)
        return noise / noise.std() * (0.12 if is_flutter else 1)

    phase = 2 * np.pi * np.cumsum(1 + 0.18 * sway(25)) / cycle
    wave = np.sin(phase) + rng.uniform(0, 0.5) * np.sin(2 * phase + rng.uniform(0, 2 * np.pi))
    return wave * (1 + 0.4 * sway(40)) * rng.uniform(0.08, 0.7 if is_flutter else 0.4)
