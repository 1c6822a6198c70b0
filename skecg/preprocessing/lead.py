"""The clean lead that a method's own code sees."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Mask, Signal
from skecg.preprocessing import blocks, faults, filters, kernels
from skecg.preprocessing.convnet.features import Frames, frames_of

WORKING_FS = 250.0
HIGH_PASS_HZ = 0.5


@dataclass
class Lead:
    """A stretch of one lead at 250 Hz, without wander, hum or gaps, and with its QRS near 1.

    Attributes
    ----------
    signal : ndarray of shape (n,)
        Finite float64 samples.
    scale : ndarray of shape (n,)
        ``signal * scale`` is in the recording's unit. It follows changes of gain.
    hidden : ndarray of bool of shape (n,)
        Where a gap was bridged.
    native : ndarray
        The filtered samples at the recording's own rate.
    faulty : ndarray of bool
        Where ``native`` was filled in, however briefly.
    start : int
        The recording's index of the first sample.
    step : float
        Samples of the recording for each sample of ``signal``.
    r_peaks : ndarray of int or None
        The user's beats, as indices of ``signal``. They replace QRS detection.
    seed : int
        For methods that sample.
    n_jobs : int
        Threads that a slow method may use for this stretch.
    speed : float
        How far time was stretched to make an animal's beat last as long as a person's. A sample
        of ``signal`` is truly ``4 / speed`` ms.
    """

    signal: Signal
    scale: Signal
    hidden: Mask
    native: Signal
    faulty: Mask
    start: int = 0
    step: float = 1.0
    r_peaks: NDArray[np.int64] | None = None
    seed: int = 0
    n_jobs: int = 1
    speed: float = 1.0
    _frames: Frames | None = field(default=None, init=False, repr=False, compare=False)

    def frames(self) -> Frames:
        """Return the features that the networks read. They are computed once."""
        if self._frames is None:
            self._frames = frames_of(self.signal, round(self.start / self.step))
        return self._frames

    def to_native(self, positions: NDArray) -> Signal:
        """Convert positions in ``signal`` to the recording's sample positions."""
        return self.start + positions * self.step

    def from_native(self, positions: NDArray) -> Signal:
        """Convert the recording's sample positions to positions in ``signal``."""
        return (positions - self.start) / self.step


def prepare_lead(
    samples: Signal,
    fs: float,
    *,
    start: int = 0,
    faulty: Mask | None = None,
    r_peaks: NDArray[np.int64] | None = None,
    speed: float = 1.0,
) -> Lead:
    """Bridge gaps, remove spikes, wander and hum, resample to 250 Hz and normalise.

    Parameters
    ----------
    samples : ndarray of shape (n_times,)
        Raw samples. They are not changed.
    fs : float
        Their rate in Hz.
    start : int, default=0
        The recording's index of the first sample.
    faulty : ndarray of bool, optional
        Unusable samples, if they are known already.
    r_peaks : ndarray of int, optional
        Known beats, as indices of the recording.
    speed : float, default=1
        How many times faster than a person's the beat runs. Time is stretched by as much.

    Returns
    -------
    Lead
    """
    x, fs = np.array(samples, dtype=np.float64), float(fs) / speed
    if faulty is None:
        faulty = faults.find_faults(x, fs)
    hidden = faults.bridge(x, fs, faulty)
    filters.remove_spikes(x, fs)
    native = filters.high_pass(x, fs, HIGH_PASS_HZ)
    up, down = filters.resampling_ratio(fs, WORKING_FS)
    x = filters.remove_mains(filters.resample(native, up, down), fs * up / down, speed)
    if up != down:
        any_hidden = np.count_nonzero(hidden)
        hidden = hidden[np.arange(len(x)) * down // up] if any_hidden else np.zeros(len(x), bool)
    signal, scale = _normalise(x, hidden)
    lead = Lead(signal, scale, hidden, native, faulty, start, down / up, speed=speed)
    if r_peaks is not None:
        inside = r_peaks[(r_peaks >= start) & (r_peaks < start + len(native))]
        positions = np.rint(lead.from_native(inside)).astype(np.int64)
        lead.r_peaks = np.unique(np.minimum(positions, len(x) - 1))
    return lead


def _normalise(x: Signal, hidden: Mask) -> tuple[Signal, Signal]:
    """Divide by the running median of each block's largest deflection."""
    lows, highs = blocks.block_extremes(x, WORKING_FS, hidden)
    levels = blocks.running_level(np.maximum(highs, -lows)).tolist()
    for k, level in enumerate(levels):
        if not level > 0:
            levels[k] = levels[k - 1] if k else max(x.max(), -x.min(), 1e-300)
    if min(levels) == max(levels):  # as in any strip
        return x / levels[0], np.full(len(x), levels[0])
    # The scale runs straight from one block's middle to the next one's.
    middles = [k * len(x) // (2 * len(levels)) for k in range(1, 2 * len(levels), 2)]
    edges, scale = np.array([0, *middles, len(x)]), np.empty(len(x))
    kernels.fill_ramps(edges, np.array([levels[0], *levels, levels[-1]]), scale)
    return x / scale, scale
