"""Measures of one isolated P wave, given with one sample a millisecond from onset to offset."""

import math
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg.arrays import Floats

#: The paper's bands in Hz: six octaves, and three equal bands of which the second is an octave.
BANDS = {
    "1_2": (62.5 / 64, 62.5 / 32),
    "2_4": (62.5 / 32, 62.5 / 16),
    "4_8": (62.5 / 16, 62.5 / 8),
    "8_16": (62.5 / 8, 15.625),
    "16_31": (15.625, 31.25),
    "31_62": (31.25, 62.5),
    "0_16": (0.0, 15.625),
    "31_47": (31.25, 46.875),
}
_OCTAVES = ("1_2", "2_4", "4_8", "8_16", "16_31", "31_62")
WINDOWS = ("onset", "early", "whole", "late", "offset")
#: Numerator and denominator bands in Hz.
RATIOS = {
    "p_power_ratio_20_50": ((20.0, 50.0), (0.0, 20.0)),
    "p_power_ratio_20_30": ((20.0, 30.0), (0.0, 30.0)),
}
REPARTITION_POINTS = 101
_OMEGA = 6.0  # Morlet's centre frequency, in radians a standard deviation
_REACH_MS = 64
_EDGES = (0.0, *(62.5 / 2**k for k in range(6, 0, -1)), 46.875, 62.5)


def repartition(wave: Floats) -> Floats:
    """Return the running integral of ``|wave|``, from 0 to 1, over time scaled to [0, 1]."""
    size = np.abs(wave)
    running = np.concatenate([[0], np.cumsum(size[1:] + size[:-1])])
    u = np.linspace(0, len(wave) - 1, REPARTITION_POINTS)
    return np.interp(u, np.arange(len(wave)), running / running[-1])


def shape_distance(first: Floats, second: Floats) -> float:
    """Return the area between two repartition functions."""
    return float(np.trapezoid(np.abs(first - second), dx=1 / (len(first) - 1)))


def polynomial(wave: Floats) -> Floats:
    """Return the least-squares quartic's coefficients, constant first, over time in [-1, 1]."""
    return np.polynomial.polynomial.polyfit(np.linspace(-1, 1, len(wave)), wave, 4).astype(float)


def terminal_force(wave: Floats) -> float:
    """Return depth times duration in ms of a negative lobe that ends the wave, else 0."""
    # Ripples under a tenth of the amplitude are not lobes.
    last = np.flatnonzero(np.abs(wave) >= 0.1 * np.abs(wave).max())[-1]
    if wave[last] >= 0:
        return 0.0
    start = max(np.flatnonzero(wave[:last] >= 0), default=0)
    stop = last + min(np.flatnonzero(wave[last:] >= 0), default=len(wave) - 1 - last)
    return float(-wave[start:stop].min() * (stop - start))


def band_energy(wave: Floats, low: float, high: float) -> float:
    """Return the wave's Fourier energy between two frequencies in Hz, in units squared x ms."""
    # Integrating the spectrum over a band weights the autocorrelation by a difference of sincs.
    lags = np.arange(1 - len(wave), len(wave))
    below_high, below_low = (f / 500 * np.sinc(f / 500 * lags) for f in (high, low))
    return float(np.correlate(wave, wave, "full") @ (below_high - below_low))


def morlet_energies(wave: Floats) -> dict[str, float]:
    """Return the scalogram's integral over each window and band, in units squared x ms.

    The signal is zero outside the wave. Over all times and frequencies the integral would equal
    the wave's energy.
    """
    end = len(wave) - 1
    frequencies, weights = _quadrature()
    sigma = (_OMEGA / (2 * np.pi) * 1000 / frequencies)[:, None]
    z = np.arange(-end - _REACH_MS, end + _REACH_MS + 1) / sigma
    wavelets = np.exp(1j * _OMEGA * z - z * z / 2) / (sigma * math.sqrt(2 * np.pi))
    # Column j is the time j - _REACH_MS from the onset.
    power = np.abs(sliding_window_view(wavelets, len(wave), axis=1) @ wave[::-1]) ** 2
    # Admissibility: the integral of exp(-(w - omega)^2) / w, halved for a real signal.
    admissibility = math.sqrt(np.pi) / _OMEGA * (1 + 0.5 / _OMEGA**2 + 0.75 / _OMEGA**4) / 2
    spans = ((-32, 32), (0, 64), (0, end), (end - 64, end), (end - 32, end + 32))
    energies = {}
    for window, (start, stop) in zip(WINDOWS, spans, strict=True):
        inside = power[:, _REACH_MS + start : _REACH_MS + stop + 1]
        density = np.trapezoid(inside, axis=1) * weights / admissibility
        for band, (low, high) in BANDS.items():
            chosen = (frequencies > low) & (frequencies < high)
            energies[energy_name(window, band)] = float(density[chosen].sum())
    return energies


def rescale_energies(energies: dict[str, float], scale: str) -> dict[str, float]:
    """Return the energies as they are ("raw"), as logarithms ("log") or as shares ("share")."""
    if scale == "log":
        return {name: math.log10(e) if e > 0 else math.nan for name, e in energies.items()}
    if scale == "share":
        shares: dict[str, float] = {}
        for window in WINDOWS:
            total = sum(energies[energy_name(window, band)] for band in _OCTAVES) or math.nan
            shares |= {
                energy_name(window, b): energies[energy_name(window, b)] / total for b in BANDS
            }
        return shares
    return energies


def energy_name(window: str, band: str) -> str:
    """Name the energy of a window and a band."""
    return f"p_energy_{window}_{band}hz"


@cache
def _quadrature() -> tuple[Floats, Floats]:
    """Return Gauss-Legendre frequencies between the bands' edges, and their weights df / f."""
    nodes, weights = np.polynomial.legendre.leggauss(6)
    low, half = np.array(_EDGES[:-1])[:, None], np.diff(_EDGES)[:, None] / 2
    frequencies = low + half * (1 + nodes)
    return frequencies.ravel(), (half * weights / frequencies).ravel()


def active_span(wave: Floats) -> float:
    """Return the ms from the first to the last time that ``|wave|`` is a tenth of its peak."""
    size = np.abs(wave)
    above = np.flatnonzero(size >= 0.1 * size.max())
    return float(above[-1] - above[0] + 1)
