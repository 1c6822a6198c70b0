"""What a group's mean beat tells the filter: its Gaussians, its noise, and which waves exist."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Signal
from skecg.delineation.ekf25.initial import fit_mean_beat
from skecg.delineation.ekf25.model import extent, gaussian_sum, split_waves
from skecg.delineation.ekf25.phase import OFFSETS, Group, mean_beat

FEW = 4  # beats whose scatter about their own mean says little about the noise
_SMALLEST = 0.008  # a lower wave is none, however clean the signal
_WIDE_QRS = 28
_LAGS = 4, 24  # over fewer samples a recorder's own low-pass hides the noise


class Template(NamedTuple):
    """A group's typical beat. Times are offsets."""

    gaussians: Signal
    misfit: Signal  # the mean beat less the Gaussians, at OFFSETS
    present: NDArray[np.bool_]  # of shape (3, n_beats): P, QRS and T
    polarity: Signal  # the sign of the taller lobe of P and of T
    observation_noise: float
    process_noise: Signal  # in P, QRS and T


def make_template(rows: Signal, group: Group, per_wave: int) -> Template:
    """Describe a group from its phase-wrapped beats."""
    mean = mean_beat(rows)
    gaussians = fit_mean_beat(mean, group.typical_rr, per_wave)
    curve, known = gaussian_sum(OFFSETS, gaussians), np.isfinite(mean)
    misfit = np.zeros(len(OFFSETS))
    if known.any():
        misfit = np.interp(OFFSETS, OFFSETS[known], (mean - curve)[known])
    if len(rows) < FEW:  # most of their mean's detail is noise
        misfit = np.convolve(misfit, np.hanning(9) / 4, "same")
    scatter = rows - curve - misfit

    p, qrs, t = split_waves(gaussians)
    present = np.ones((3, len(rows)), dtype=bool)
    present[0] = _stands_out(p, curve + misfit, scatter, 1.0, 0.5)
    present[2] = _stands_out(t, curve + misfit, scatter, 0.4, -1)  # every QRS has a T wave
    start, stop = extent(qrs, 3)
    if group.typical_rr[0] < 0.8 * group.typical_rr[1] and stop - start > _WIDE_QRS:
        present[0] = False  # what precedes a wide premature beat is the last beat's T wave

    # White noise of variance r plus a random walk of q a step differ by 2 r + q L over L samples.
    spans = [_columns(wave) for wave in (p, qrs, t)]
    near, far = np.array([[_change(scatter[:, s], lag) for s in spans] for lag in _LAGS])
    if len(rows) < FEW:  # their wander is in the misfit, and cannot be told from it
        far = np.maximum(far, 1e-3)
    walk = np.maximum((far - near) / (_LAGS[1] - _LAGS[0]), 1e-7 + 0.003 * near)
    # A wave's own changes are for its Gaussians to follow, and P and T share the same wander.
    walk[[0, 2]] = walk[[0, 2]].min()
    polarity = np.array([_polarity(wave, curve + misfit) for wave in (p, t)])
    return Template(gaussians, misfit, present, polarity, max(near[0], near[2], 2e-6) / 2, walk)


def _polarity(wave: Signal, mean: Signal) -> float:
    """Decide for the whole group, so that a biphasic wave's peak does not jump between lobes."""
    signs = np.sign(wave[0])
    return signs[np.argmax(signs * np.interp(wave[2], OFFSETS, mean))]


def _columns(wave: Signal) -> slice:
    start, stop = np.searchsorted(OFFSETS, extent(wave, 3))
    return slice(start, stop + 1)


def _change(scatter: Signal, lag: int) -> float:
    """Return the variance of the change over a lag, from its upper quartile."""
    sizes = np.abs(scatter[:, lag:] - scatter[:, :-lag])
    sizes = sizes[np.isfinite(sizes)]
    rank = 3 * len(sizes) // 4
    return (np.partition(sizes, rank)[rank] / 1.15) ** 2 if len(sizes) else 0.0


def _stands_out(
    wave: Signal, mean: Signal, scatter: Signal, ratio: float, likeness: float
) -> NDArray[np.bool_]:
    """Tell in which beats a wave is ``ratio`` times larger than the noise, its own scatter.

    Its Gaussians must also correlate with the mean beat by more than ``likeness``.
    """
    span, count = _columns(wave), len(scatter)
    curves = np.array([gaussian_sum(OFFSETS[span], wave), mean[span]])
    height, nowhere = np.abs(curves[0]).max(initial=0), np.zeros(count, dtype=bool)
    if height < _SMALLEST or curves.shape[1] < 4:
        return nowhere
    t = OFFSETS[span] - OFFSETS[span].mean()
    curves -= curves.mean(axis=1, keepdims=True) + np.outer(curves @ t, t) / (t @ t)
    shape, seen = curves  # both blind to a sloping baseline
    if shape @ seen <= likeness * np.sqrt((shape @ shape) * (seen @ seen)):
        return nowhere
    if count < FEW:
        return np.full(count, height > 2.5 * ratio * np.sqrt(_change(scatter[:, span], 3)))
    gains = 1 + np.nan_to_num(scatter[:, span]) @ shape / (shape @ shape)
    noise = 1.48 * np.median(np.abs(gains - np.median(gains)))
    # A mean of few beats holds some noise, and the fit has picked its largest lobe.
    if ratio * noise * (1 + 4.5 / np.sqrt(count)) > 1:
        return nowhere
    return (np.abs(gains) > 0.3) | (np.abs(1 - gains) < 4 * noise)
