"""Mark the same deflection in all beats of one shape.

Where R and S are nearly equal, breathing decides which is larger. A mark that hopped between them
would add tens of ms to the change from one RR interval to the next.
"""

import numpy as np

from skecg.arrays import Floats, Indices, Mask, Signal

_WINDOW = np.arange(-32, 33)  # samples at 250 Hz around the middle of a QRS
_NEAR = np.arange(-6, 7)  # how far a beat's own extremum may lie from that of its shape
_LAGS = np.arange(-10, 11)
_SAME_SHAPE = 0.75  # correlation
_MOST_SHAPES = 8
_UPRIGHT_BONUS = 1.15  # of two equal deflections the upright one is the R wave
_PLAINLY_LARGER = 2.5  # a beat keeps its own deflection if that is this many times the common one


def all_on_one_r_wave(x: Signal, onsets: Floats, r_peaks: Floats) -> bool:
    """Tell quickly whether every peak is upright and about as far into its QRS, so none hops."""
    whole = r_peaks > onsets
    on, r = onsets[whole].astype(np.intp), r_peaks[whole].astype(np.intp)
    return not len(r) or bool((x[r] > x[on]).all() and np.ptp(r - on) <= _NEAR[-1])


def common_deflections(x: Signal, onsets: Floats, r_peaks: Floats, offsets: Floats) -> Floats:
    """Return the R peaks, each moved to the deflection that is largest in its shape's mean."""
    chosen, whole = r_peaks.copy(), np.flatnonzero(np.isfinite(onsets + r_peaks + offsets))
    if len(whole) < 2:
        return chosen
    on, own, off = (
        np.rint(v[whole]).astype(np.int64).clip(0, len(x) - 1) for v in (onsets, r_peaks, offsets)
    )
    at = _middles(x, on, off)[:, None] + _WINDOW
    inside = (at >= on[:, None]) & (at <= off[:, None])
    complexes = (x.take(at, mode="clip") - x[on, None]) * inside
    units = complexes / np.sqrt(np.vecdot(complexes, complexes) + 1e-18)[:, None]
    alike, left = units @ units.T > _SAME_SHAPE, np.ones(len(whole), dtype=bool)
    for _ in range(_MOST_SHAPES):
        n_alike = np.count_nonzero(alike & left, axis=1) * left
        if n_alike.max() < 2:
            break
        core = alike[n_alike.argmax()] & left
        members, lags = _align(units, core, left)
        left[members] = False
        rows, columns = members[:, None], np.arange(len(_WINDOW)) + lags[:, None]
        mean = units[rows, columns.clip(0, len(_WINDOW) - 1)].sum(axis=0)
        peak = np.maximum(_UPRIGHT_BONUS * mean, -mean).argmax()
        near = (peak + lags[:, None] + _NEAR).clip(0, len(_WINDOW) - 1)
        sizes = complexes[rows, near] * np.sign(mean[peak])
        turns = (sizes[:, 1:-1] >= sizes[:, :-2]) & (sizes[:, 1:-1] >= sizes[:, 2:])
        sizes = sizes[:, 1:-1] * turns
        best = at[members, near[np.arange(len(near)), 1 + sizes.argmax(axis=1)]]
        moves = _PLAINLY_LARGER * sizes.max(axis=1) > np.abs(x[own[members]] - x[on[members]])
        chosen[whole[members[moves]]] = best[moves]
    return chosen


def _align(units: Floats, core: Mask, left: Mask) -> tuple[Indices, Indices]:
    """Return the beats that fit the mean of some when slid along it, and by how much each is."""
    mean = units[core].sum(axis=0)
    fits = units @ mean.take(np.arange(len(mean)) - _LAGS[:, None], mode="clip").T
    members = np.flatnonzero(core | left & (fits.max(axis=1) > _SAME_SHAPE * np.linalg.norm(mean)))
    return members, _LAGS[fits[members].argmax(axis=1)]


def _middles(x: Signal, on: Indices, off: Indices) -> Indices:
    """Return each QRS's centre of squared slope, which does not depend on which peak is larger."""
    at = np.minimum(((on + off) // 2)[:, None] + _WINDOW, off[:, None])
    at = np.maximum(at, on[:, None])
    weights = (x[at[:, 1:]] - x[at[:, :-1]]) ** 2 + 1e-18
    return np.rint(np.vecdot(weights, at[:, 1:]) / weights.sum(axis=1) - 0.5).astype(np.int64)
