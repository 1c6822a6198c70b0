"""Align the beats on their QRS, and choose those of the dominant shape."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.features.measurement.cycles import median, windows

_HALF_QRS_S = 0.1
_SLOPE_S = 0.012  # slopes are differences over this time, which hides wander and most noise
_SLACK_S = 0.02  # how far correlation may move a beat
#: Distances between shapes run from 0 (equal) through 1 (unrelated) to 2 (opposite).
_ALIKE, _NEVER_ALIKE = 0.12, 0.6
_RIVAL_SHARE = 0.25  # of the beats, for a second shape to be considered
_WIDER_S, _EARLIER = 0.02, 0.9


class Family(NamedTuple):
    """The beats of one shape."""

    members: Mask
    centres: Indices  # of every beat's QRS; those of the members are aligned to a sample


def dominant_family(
    signal: Floats32, positions: Indices, rr: Floats, widths: Floats, rate: float
) -> Family:
    """Return the commonest shape of QRS, unless it looks ectopic beside another common one.

    ``rr`` is the interval before each beat, and ``widths`` its QRS duration in samples; or NaN.
    """
    half, lag = round(_HALF_QRS_S * rate), max(round(_SLOPE_S * rate), 1)
    slopes = np.zeros_like(signal)
    slopes[:, lag // 2 : lag // 2 - lag] = signal[:, lag:] - signal[:, :-lag]
    slopes[np.isnan(slopes)] = 0
    slopes *= _lead_weights(slopes, positions, half)[:, None]
    centres = _centres_of_energy(np.einsum("lt,lt->t", slopes, slopes), positions, half)

    slack = max(round(_SLACK_S * rate), 1)
    distances = _distances(slopes, centres, half, slack, step=max(lag // 3, 1))
    # In a noisy recording like beats differ too, and the limit rises with them.
    limit = float(np.clip(3 * np.median(_nearest(distances)), _ALIKE, _NEVER_ALIKE))
    members = _largest_family(distances, limit, np.ones(len(centres), dtype=bool))
    if (~members).sum() >= max(_RIVAL_SHARE * len(members), 2):
        rival = _largest_family(distances, limit, ~members)
        common = rival.sum() >= max(_RIVAL_SHARE * len(members), 2)
        if common and _looks_ectopic(members, rival, rr, widths / rate):
            members = rival

    own = np.flatnonzero(members)
    template = windows(
        slopes, centres[own[[distances[own][:, own].sum(axis=1).argmin()]]] - half, 2 * half
    )
    wide = windows(slopes, centres[own] - half - slack, 2 * (half + slack))
    shifted = np.lib.stride_tricks.sliding_window_view(wide, 2 * half, axis=2)
    centres[own] += np.einsum("lbst,lt->bs", shifted, template[:, 0]).argmax(axis=1) - slack
    return Family(members, centres)


def _lead_weights(slopes: Floats32, positions: Indices, half: int) -> Floats32:
    """Bring the leads to one size whatever their units, and turn down the noisy ones."""
    power = np.square(windows(slopes, positions - half, 2 * half)).mean(axis=2, dtype=np.float32)
    at_qrs = median(power, axis=1)
    beside = windows(slopes, np.concatenate([positions - 2 * half, positions + half]), half)
    noise = np.square(beside).mean(axis=(1, 2), dtype=np.float32)
    clarity = at_qrs / (at_qrs + 10 * noise + 1e-36)
    return np.divide(clarity, np.sqrt(at_qrs + 1e-36), dtype=np.float32)


def _centres_of_energy(energy: Floats32, positions: Indices, half: int) -> Indices:
    """Return the middle of each QRS. A peak would jump between an R and an S of equal size."""
    offsets = np.arange(-half, half + 1)
    centres = positions
    for _ in range(2):
        weights = energy[centres[:, None] + offsets].astype(float)
        weights = np.maximum(weights - 0.05 * weights.max(axis=1, keepdims=True), 0) + 1e-30
        centres = centres + np.rint(weights @ offsets / weights.sum(axis=1)).astype(np.int64)
    return centres


def _distances(slopes: Floats32, centres: Indices, half: int, slack: int, step: int) -> Floats32:
    """Return ``|x - y|^2 / (|x|^2 + |y|^2)`` for each pair of beats, at its best shift."""
    wide = windows(slopes, centres - half - slack, 2 * (half + slack) + 1).transpose(1, 0, 2)

    def shapes(shift: int) -> Floats32:
        return wide[:, :, slack + shift :][:, :, : 2 * half : step].reshape(len(centres), -1)

    fixed = shapes(0)
    energy = np.square(fixed).sum(axis=1) + 1e-30
    shifts = np.unique(np.linspace(-slack / 2, slack / 2, 7).round().astype(int))
    products = np.max([fixed @ shapes(shift).T for shift in shifts], axis=0)
    return 1 - 2 * np.maximum(products, products.T) / (energy[:, None] + energy)


def _nearest(distances: Floats32) -> Floats32:
    """Return each beat's distance from the nearest other one."""
    return np.sort(distances, axis=1)[:, min(1, len(distances) - 1)]


def _largest_family(distances: Floats32, limit: float, among: Mask) -> Mask:
    alike = (distances <= limit) & among
    np.fill_diagonal(alike, among)
    closeness = np.where(alike, 2 - distances, 0).sum(axis=1)
    return alike[np.where(among, closeness, -1).argmax()]


def _looks_ectopic(family: Mask, rival: Mask, rr: Floats, widths_s: Floats) -> bool:
    """Tell whether a family is wider than its rival, or else comes earlier, as in bigeminy."""
    wider = _typical(widths_s[family]) - _typical(widths_s[rival])
    if abs(wider) > _WIDER_S:
        return wider > 0
    return _typical(rr[family]) < _EARLIER * _typical(rr[rival])


def _typical(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan
