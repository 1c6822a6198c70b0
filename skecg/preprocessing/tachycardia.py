"""Tell a ventricular tachycardia, whose beats can be marked, from flutter and fibrillation."""

from __future__ import annotations

import numpy as np

from skecg.arrays import Indices, Mask, Signal

# All in samples at 250 Hz.
_WINDOW = np.arange(-320, 320)
_LAGS = np.arange(25, 150)
_SHORTEST_BEAT = 65  # 230 a minute; ventricular flutter is taken to begin at about 250
_SLOPE_SPAN = 4
_PERIODIC = 0.7  # the least correlation of a steady rhythm with itself one beat later


def is_tachycardia(x: Signal, middles: Indices) -> Mask:
    """Tell whether the 2.6 s around each of some samples repeat steadily, and slowly enough."""
    windows = x.take(middles[:, None] + _WINDOW, mode="clip")
    slopes = windows[:, _SLOPE_SPAN:] - windows[:, :-_SLOPE_SPAN]
    products = np.fft.irfft(np.abs(np.fft.rfft(slopes, 1024)) ** 2)[:, _LAGS]
    power = np.cumsum(slopes**2, axis=1)
    early, late = power[:, -1 - _LAGS], power[:, -1:] - power[:, _LAGS - 1]
    correlation = products / np.sqrt(early * late + 1e-18)
    best = correlation.max(axis=1)
    # Every multiple of the period correlates too, so the first good lag counts.
    period = _LAGS[(correlation > 0.9 * best[:, None]).argmax(axis=1)]
    return (best > _PERIODIC) & (period >= _SHORTEST_BEAT)
