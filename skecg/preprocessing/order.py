"""Plain signs of an orderly heartbeat, which overrule the network that finds unreadable signal.

A network can misjudge a kind of trace that it never saw, but noise does not repeat itself.
"""

import numpy as np

from skecg.arrays import Floats, Indices, Mask, Signal
from skecg.preprocessing.lead import WORKING_FS, Lead
from skecg.preprocessing.qrs import detect_qrs
from skecg.preprocessing.quality import beat_evidence

# All in samples at 250 Hz.
_WINDOW = np.arange(-320, 320)
_LAGS = np.arange(25, 150)
_SHORTEST_BEAT = 65  # 230 a minute; ventricular flutter is taken to begin at about 250
_SLOPE_SPAN = 4
_PERIODIC = 0.7  # the least correlation of a steady rhythm with itself one beat later
_ALIKE = 0.9  # the correlation of a beat with its most similar neighbour
_VOTERS, _LEAST_VOTES = 5, 4  # beats
_LONGEST_RR = 2 * WORKING_FS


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


def among_alike_beats(lead: Lead, times: Floats) -> Mask:
    """Tell which times lie between two complexes of a run in which nearly all look alike."""
    beats = detect_qrs(lead)
    if len(beats) < _VOTERS:
        return np.zeros(len(times), dtype=bool)
    alike = beat_evidence(lead.signal, beats)[2] > _ALIKE
    votes = np.convolve(
        np.pad(alike.astype(int), _VOTERS // 2, "reflect"), np.ones(_VOTERS), "valid"
    )
    sure = votes >= _LEAST_VOTES
    between = sure[1:] & sure[:-1] & (np.diff(beats) < _LONGEST_RR)
    return np.concatenate([[False], between, [False]])[beats.searchsorted(times)]
