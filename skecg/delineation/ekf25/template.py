"""Our addition: what a group's mean beat tells the filter about its shape, noise and waves."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Mask, Signal
from skecg.delineation.ekf25.initial import fit_mean_beat
from skecg.delineation.ekf25.model import MS, Gaussians
from skecg.delineation.ekf25.phase import OFFSETS, Group, mean_beat

FEW = 4  # beats; chosen, as the scatter of fewer about their own mean says little about the noise
_FEW_SMOOTHING = np.hanning(9) / 4  # chosen: most detail under 30 ms in their mean is noise
_FEW_WANDER = 1e-3  # the least variance of their change over the long lag; tuned
_FEW_HEIGHT = 2.5  # SDs of the noise that their waves must reach; tuned
_FEW_LAG = round(12 * MS)  # over which that noise is measured

# Chosen: a recorder's own low-pass hides the noise over less, and wander shows over the longer.
_SHORT_LAG, _LONG_LAG = round(16 * MS), round(96 * MS)
_LEAST_WHITE, _LEAST_WALK = 1e-6, 1e-7  # variances; chosen to keep the filter well conditioned
_WALK_PER_WHITE = 0.006  # the least process noise for each unit of observation noise; tuned
_P_WANDER = 4  # tuned: so small a wave must allow for more wander than is measured
_QUARTILE_SDS, _MAD_TO_SD = 1.15, 1.48  # properties of the normal distribution

# Which waves are present; all tuned.
_LOWEST_WAVE = 0.008  # a lower wave is none, however clean the signal
_WIDE_QRS, _PREMATURE = 112 * MS, 0.8  # the second is the ratio of the RR before to that after
_SELECTION_BIAS = 4.5  # the fit picks the largest lobe of the noise, which n beats cut by root n
_LEAST_GAIN, _GAIN_SDS = 0.3, 4  # a beat lacks the wave only if both say so


class Evidence(NamedTuple):
    """What it takes to believe in a wave."""

    size: float  # in SDs of its own size from beat to beat
    likeness: float  # the correlation of its Gaussians with the mean beat


_P_EVIDENCE = Evidence(size=0.9, likeness=0.5)
_T_EVIDENCE = Evidence(size=0.25, likeness=-1)  # every QRS has a T wave, if it can be seen


class Template(NamedTuple):
    """A group's typical beat. Times are offsets."""

    gaussians: Gaussians
    misfit: Signal  # the mean beat less the Gaussians, at OFFSETS
    has_p: Mask  # of each beat
    has_t: Mask
    p_sign: float  # of the taller lobe
    t_sign: float
    observation_noise: float
    process_noise: Signal  # in P, QRS and T


def make_template(rows: Signal, group: Group, per_wave: int) -> Template:
    """Describe a group from its phase-wrapped beats."""
    mean = mean_beat(rows)
    gaussians = fit_mean_beat(mean, group.typical_rr, per_wave)
    curve, known = gaussians.curve(OFFSETS), np.isfinite(mean)
    misfit = np.zeros(len(OFFSETS))
    if known.any():
        misfit = np.interp(OFFSETS, OFFSETS[known], (mean - curve)[known])
    if len(rows) < FEW:
        misfit = np.convolve(misfit, _FEW_SMOOTHING, "same")
    beat = curve + misfit
    scatter = rows - beat

    p, qrs, t = gaussians.waves()
    has_p = _stands_out(p, beat, scatter, _P_EVIDENCE)
    qrs_span, rr = qrs.span(), group.typical_rr
    if rr.before < _PREMATURE * rr.after and qrs_span.stop - qrs_span.start > _WIDE_QRS:
        has_p[:] = False  # what precedes a wide premature beat is the last beat's T wave
    white, walk = _measure_noise(gaussians, scatter)
    return Template(
        gaussians=gaussians,
        misfit=misfit,
        has_p=has_p,
        has_t=_stands_out(t, beat, scatter, _T_EVIDENCE),
        p_sign=_polarity(p, beat),
        t_sign=_polarity(t, beat),
        observation_noise=white,
        process_noise=walk,
    )


def _measure_noise(gaussians: Gaussians, scatter: Signal) -> tuple[float, Signal]:
    """Return the variance r of the white noise, and q of each wave's random walk.

    Together they make the scatter change with a variance of 2 r + q L over L samples.
    """
    waves = [scatter[:, _columns(wave)] for wave in gaussians.waves()]
    short = np.array([_change(wave, _SHORT_LAG) for wave in waves])
    long = np.array([_change(wave, _LONG_LAG) for wave in waves])
    if len(scatter) < FEW:  # their wander is in the misfit, and cannot be told from it
        long = np.maximum(long, _FEW_WANDER)
    white_p, white_qrs, white_t = short / 2
    walk_p, walk_qrs, walk_t = (long - short) / (_LONG_LAG - _SHORT_LAG)
    # A wave's own changes are for its Gaussians to follow, and P and T share the same wander.
    wander, quiet = min(walk_p, walk_t), min(white_p, white_t)
    least = _LEAST_WALK + _WALK_PER_WHITE * np.array([quiet, white_qrs, quiet])
    walk = np.maximum([_P_WANDER * wander, walk_qrs, wander], least)
    return max(white_p, white_t, _LEAST_WHITE), walk


def _polarity(wave: Gaussians, mean: Signal) -> float:
    """Decide for the whole group, so that a biphasic wave's peak does not jump between lobes."""
    signs = np.sign(wave.amplitude)
    return signs[np.argmax(signs * np.interp(wave.centre, OFFSETS, mean))]


def _columns(wave: Gaussians) -> slice:
    start, stop = np.searchsorted(OFFSETS, wave.span())
    return slice(start, stop + 1)


def _change(scatter: Signal, lag: int) -> float:
    """Return the variance of the change over a lag, from its upper quartile."""
    sizes = np.abs(scatter[:, lag:] - scatter[:, :-lag])
    sizes = sizes[np.isfinite(sizes)]
    rank = 3 * len(sizes) // 4
    return (np.partition(sizes, rank)[rank] / _QUARTILE_SDS) ** 2 if len(sizes) else 0.0


def _stands_out(wave: Gaussians, mean: Signal, scatter: Signal, needed: Evidence) -> Mask:
    """Tell in which beats a wave is larger than the noise, which is its own scatter."""
    columns, count = _columns(wave), len(scatter)
    curves = np.array([wave.curve(OFFSETS[columns]), mean[columns]])
    shape, seen = curves
    height, nowhere = np.abs(shape).max(initial=0), np.zeros(count, dtype=bool)
    if height < _LOWEST_WAVE or len(shape) < 4:
        return nowhere
    # Without their straight lines, both are blind to a sloping baseline.
    t = OFFSETS[columns] - OFFSETS[columns].mean()
    curves -= curves.mean(axis=1, keepdims=True) + np.outer(curves @ t, t) / (t @ t)
    if shape @ seen <= needed.likeness * np.sqrt((shape @ shape) * (seen @ seen)):
        return nowhere
    if count < FEW:
        noise = np.sqrt(_change(scatter[:, columns], _FEW_LAG))
        return np.full(count, height > _FEW_HEIGHT * needed.size * noise)
    gains = 1 + np.nan_to_num(scatter[:, columns]) @ shape / (shape @ shape)
    noise = _MAD_TO_SD * np.median(np.abs(gains - np.median(gains)))
    if needed.size * noise * (1 + _SELECTION_BIAS / np.sqrt(count)) > 1:
        return nowhere
    return (np.abs(gains) > _LEAST_GAIN) | (np.abs(1 - gains) < _GAIN_SDS * noise)
