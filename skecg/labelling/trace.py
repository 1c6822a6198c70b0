"""The smooth, slowly sampled copy of a lead in which the labeller compares beats.

Time here is a person's: an animal's recording is read as if it had been slowed down.
"""

import math

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Signal
from skecg.preprocessing.filters import high_pass
from skecg.preprocessing.jit import ALLOCATING
from skecg.recording import Recording

TRACE_FS = 125.0
# A mean over 18 ms removes nine tenths of the hum at both 50 and 60 Hz.
_SMOOTHING_S = 0.018
_HIGH_PASS_HZ = 0.7
_SAMPLES_A_READ = 1 << 20


def to_samples(ms: float) -> int:
    """Convert a duration to samples of the trace."""
    return round(ms * TRACE_FS / 1000)


def read_trace(recording: Recording, lead: int, start: int, stop: int, fs: float) -> Floats32:
    """Return the samples from ``start`` to ``stop`` as a trace whose typical size is 1.

    Sample ``i`` of the trace lies at ``start + i * fs / TRACE_FS`` in the recording.
    """
    step, half_width = fs / TRACE_FS, max(_SMOOTHING_S * fs, 1.0) / 2
    trace = np.empty(max(math.ceil((stop - start) / step), 2))
    piece, last_value = max(int(_SAMPLES_A_READ / step), 1), math.nan
    for first in range(0, len(trace), piece):
        part = trace[first : first + piece]
        centre = start + first * step
        low = max(math.floor(centre - half_width), 0)
        samples = recording.read(low, math.ceil(centre + len(part) * step + half_width) + 1, [lead])
        last_value = _average(samples[0], centre - low, step, half_width, last_value, part)
    if math.isnan(trace[0]):  # the stretch opens with missing samples
        missing = np.isnan(trace)
        trace[missing] = 0.0 if missing.all() else trace[missing.argmin()]
    return _to_unit_size(high_pass(trace, TRACE_FS, _HIGH_PASS_HZ))


@njit(**ALLOCATING)
def _to_unit_size(trace: Signal) -> Floats32:
    total, result = 0.0, np.empty(len(trace), np.float32)
    for value in trace:
        total += abs(value)
    scale = len(trace) / total if total else 1.0
    for i in range(len(trace)):
        result[i] = trace[i] * scale
    return result


@njit(**ALLOCATING)
def _average(
    samples: Signal, centre: float, step: float, half_width: float, held: float, means: Signal
) -> float:
    """Write the mean around every ``step``-th position, holding the last one where it is NaN."""
    n = len(samples)
    for i in range(len(means)):
        middle = centre + i * step + 0.5
        low, high = min(max(middle - half_width, 0.0), n - 0.5), min(middle + half_width, n - 1e-6)
        # Unsigned indices need no check for being negative, which took half of the time.
        first, last = np.uint32(low), np.uint32(high)
        total = samples[last] * (high - last) - samples[first] * (low - first)
        for j in range(first, last):
            total += samples[j]
        if math.isfinite(total):
            held = total / (high - low)
        means[i] = held
    return held


@njit(**ALLOCATING)
def cut_windows(trace: Floats32, anchors: Floats, offset: int, size: int) -> Floats32:
    """Return windows (n_anchors, size) that begin ``offset`` samples after each anchor.

    Anchors may lie between samples. The trace's ends are held.
    """
    windows, last = np.empty((len(anchors), size), np.float32), len(trace) - 1
    for k in range(len(anchors)):
        first = math.floor(anchors[k]) + offset
        share = np.float32(anchors[k] + offset - first)
        if first >= 0 and first + size <= last:
            inside = trace[first : first + size + 1]
            for i in range(size):
                windows[k, i] = inside[i] + share * (inside[i + 1] - inside[i])
        else:
            for i in range(size):
                left = trace[min(max(first + i, 0), last)]
                windows[k, i] = left + share * (trace[min(max(first + i + 1, 0), last)] - left)
    return windows
