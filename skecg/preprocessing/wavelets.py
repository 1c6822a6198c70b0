"""The undecimated wavelet transform, with every level lined up with the signal."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Signal


def check_wavelet(wavelet: str) -> None:
    """Refuse a name that is not one of PyWavelets' discrete wavelets."""
    import pywt

    if wavelet not in pywt.wavelist(kind="discrete"):
        raise ValueError(
            f"Unknown wavelet {wavelet!r}: choose a discrete one of PyWavelets, such as 'haar', "
            "'bior1.3' or 'db2'."
        )


def wavelet_details(x: Signal, wavelet: str, n_levels: int) -> NDArray[np.float64]:
    """Return the detail coefficients of levels 1 to ``n_levels``, of shape (n_levels, n_times).

    Column ``t`` describes the step from sample ``t`` to the next. For the Haar wavelet, level
    ``j`` is half of: the mean of the ``2 ** (j - 1)`` samples after that step, minus the mean of
    as many before it. The signal may have any length; it is held constant beyond its ends.
    """
    import pywt

    shifts, gains, margin = _alignment(wavelet, n_levels)
    padded = np.pad(x, (margin, margin + -len(x) % 2**n_levels), mode="edge")
    levels = pywt.swt(padded, wavelet, n_levels, trim_approx=True)[:0:-1]
    details = np.empty((n_levels, len(x)))
    for row, level, shift, gain in zip(details, levels, shifts, gains, strict=True):
        np.multiply(level[margin + shift : margin + shift + len(x)], gain, out=row)
    return details


@lru_cache(maxsize=32)
def _alignment(wavelet: str, n_levels: int) -> tuple[list[int], list[float], int]:
    """Measure each level's delay and sign on an impulse, and the padding that its filters need."""
    import pywt

    check_wavelet(wavelet)
    margin = pywt.Wavelet(wavelet).dec_len * 2**n_levels
    lags = np.arange(-margin, margin)
    shifts, gains = [], []
    for response in pywt.swt((lags == 0) * 1.0, wavelet, n_levels, trim_approx=True)[:0:-1]:
        centre = np.average(lags, weights=response**2)
        shifts.append(int(np.floor(centre + 1 + 1e-9)))
        rising = response[lags < centre].sum() >= -1e-9
        gains.append((1.0 if rising else -1.0) / np.abs(response).sum())
    return shifts, gains, margin
