"""The curves by which the networks see a median beat.

Half of them are sizes and angles of the heart's vector, which has one component a lead. They are
the same whatever the leads' number, order, sign and unit. The spatial velocity, on which ECG
machines set their thresholds, is one of them. The other half show each standard lead by itself, as
a cardiologist sees it, and are zero for a lead that is missing or has no name.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.features.measurement.cycles import AFTER_S, BEFORE_S
from skecg.preprocessing import WORKING_FS

FRAME = 2  # samples at 250 Hz
CENTRE = round(BEFORE_S * WORKING_FS)
N_SAMPLES = CENTRE + round(AFTER_S * WORKING_FS)
N_FRAMES = N_SAMPLES // FRAME
#: The independent leads of the twelve, which have curves of their own.
OWN_CURVES = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")
UNNAMED = -1
N_SHARED, N_CURVES = 32, 64

_REACH = 24
_QRS = slice(CENTRE - 20, CENTRE + 20)
_T_FRAMES = slice((CENTRE + 30) // FRAME, (CENTRE + 90) // FRAME)
_P_FRAMES = slice((CENTRE - 55) // FRAME, (CENTRE - 18) // FRAME)
_LARGEST_LEAD = 3.0  # times the median lead, so that one in another unit does not drown the rest
_KNEE = 0.004  # of the QRS; the curves are linear below it and logarithmic above


class Beat(NamedTuple):
    """A median beat at 250 Hz."""

    signal: Floats32  # (n_leads, N_SAMPLES); held level where it is not known
    known: Mask
    places: Indices  # each lead's position in OWN_CURVES, or UNNAMED


def _gaussian(order: int, sigma: float, delay: float = 0.0) -> Floats:
    """Return a filter that smooths, or gives the slope or the curvature, over ``sigma`` samples."""
    u = (np.arange(-_REACH, _REACH + 1) - delay) / sigma
    bell = np.exp(-0.5 * u * u)
    taps = bell * (1, u, u * u - 1)[order]
    if order:
        taps -= bell * taps.sum() / bell.sum()
    return taps / np.abs(taps).sum()


_FILTERS = {
    "level": _gaussian(0, 2),
    "early_slope": _gaussian(1, 0.6, -0.5),
    "late_slope": _gaussian(1, 0.6, 0.5),
    **{f"slope_{sigma}": _gaussian(1, sigma) for sigma in (1, 2, 4, 8)},
    **{f"bend_{sigma}": _gaussian(2, sigma) for sigma in (1, 2, 4, 8)},
}
_BANK = np.array([*_FILTERS.values()], dtype=np.float32)


def _rows(*names: str) -> list[int]:
    return [list(_FILTERS).index(name) for name in names]


_ANGLES = (
    _rows("level", "level", "slope_1", "slope_2", "slope_4", "slope_8", "slope_2"),
    _rows("slope_2", "slope_8", "bend_1", "bend_2", "bend_4", "bend_8", "slope_8"),
)
_PROJECTED = _rows("level", "slope_4", "bend_4")
_EQUALISED = _rows("slope_1", "slope_2", "slope_4", "bend_4")
_BY_LEAD = _rows("level", "slope_1", "slope_4", "bend_2")
_BY_LEAD_GAINS = np.array([0.3, 1.5, 1.5, 3], dtype=np.float32)[:, None, None]  # to a like size


def spatial_curves(median: Beat) -> Floats32:
    """Return the curves of a beat, of shape (N_FRAMES, N_CURVES)."""
    beat, known, places = median
    heights = np.ptp(beat[:, _QRS], axis=1) + np.float32(1e-30)
    allowed = np.minimum(heights, _LARGEST_LEAD * np.sort(heights)[(len(heights) - 1) // 2])
    allowed /= np.sqrt(np.square(allowed / allowed.max()).sum()) * allowed.max()
    beat = beat * (allowed / heights / _KNEE)[:, None]
    held = beat.take(np.arange(-_REACH, N_SAMPLES + _REACH), axis=1, mode="clip")
    around = sliding_window_view(held, 2 * _REACH + 1, axis=1)[:, ::FRAME].reshape(
        -1, 2 * _REACH + 1
    )
    vectors = (_BANK @ around.T).reshape(len(_BANK), len(beat), N_FRAMES)

    power = np.square(vectors)
    sizes = np.sqrt(power.sum(axis=1))
    first, second = _ANGLES
    products = np.einsum("flt,flt->ft", vectors[first], vectors[second])
    cosines = products / ((sizes[first] + 0.1) * (sizes[second] + 0.1))
    # A small lead with little noise may show a boundary that the large leads hide.
    noise = power[_rows("bend_1")[0]][:, known[::FRAME]]
    noise = np.sort(noise, axis=1)[:, noise.shape[1] // 2] + 1e-3
    equalised = np.sqrt((noise.mean() / (noise + 0.3 * noise.mean())) @ power[_EQUALISED])
    along_t = _direction(vectors[0, :, _T_FRAMES]) @ vectors[_PROJECTED]
    along_p = _direction(-vectors[-1, :, _P_FRAMES]) @ vectors[_PROJECTED]

    curves = np.zeros((N_CURVES, N_FRAMES), dtype=np.float32)
    shared, by_lead = curves[:N_SHARED], curves[N_SHARED:].reshape(len(_BY_LEAD), -1, N_FRAMES)
    shared[:-4] = np.concatenate(
        [
            np.arcsinh(2 * np.concatenate([sizes, equalised])) / 2 - 0.7,
            np.arcsinh(np.concatenate([along_t, along_p])) / 2,
            cosines,
        ]
    )
    times = (np.arange(N_FRAMES) * FRAME - CENTRE) / WORKING_FS
    shared[-4:-2] = 2 * times, np.tanh(10 * times)
    shared[-2], shared[-1] = 1 / len(beat), 1
    named = places != UNNAMED
    by_lead[:, places[named]] = np.arcsinh(_BY_LEAD_GAINS * vectors[_BY_LEAD][:, named]) / 2
    return (curves * known[::FRAME]).T


def _direction(vectors: Floats32) -> Floats32:
    """Return the unit vector along the longest of some vectors, of shape (n_leads, n)."""
    lengths = np.sqrt(np.square(vectors).sum(axis=0))
    return vectors[:, lengths.argmax()] / (lengths.max() + np.float32(1e-6))
