"""Decide whether the median beat's P wave is a real one that leads to its QRS."""

import numpy as np

from skecg.features.measurement.template import Template
from skecg.points import Points

_BIN_MS = 16.0  # a P wave survives means over this time, and muscle noise does not
_MARGIN_MS = 16.0
_STEADY_MS = 30.0  # P waves this near their usual place have one PR interval
#: Two shares from 0 to 1 are added to the network's log odds: each weight, and the share that adds
#: nothing. They were set by eye, to part sinus rhythm from AF and flutter in one lead and in eight.
_REPEAT_WEIGHT, _REPEAT_NEUTRAL = 6.0, 0.9
_STEADY_WEIGHT, _STEADY_NEUTRAL = 3.0, 0.7


def is_conducted(
    template: Template, points: Points, p_on: float, p_off: float, log_odds: float
) -> bool:
    """Weigh the median beat's shape, its P wave's repeatability and the beats' own P waves.

    The shape alone tells flutter waves from P waves. The other two expose the bump that chance
    leaves in the median of a few beats of AF, or of complete AV block.
    """
    lead_ms = (points["r_peak"] - points["p_peak"]) * 1000 / template.rate
    blocked = np.isfinite(points["p_peak"]) & np.isnan(points["r_peak"])
    # In a Wenckebach block the median holds only the first beat of each group, so ask them all.
    has_block = blocked.sum() >= max(2, 0.1 * len(blocked))
    lead_ms = lead_ms[np.isfinite(points["r_peak"])] if has_block else lead_ms[template.beats]
    found = lead_ms[np.isfinite(lead_ms)]
    n_steady = (np.abs(found - np.median(found)) <= _STEADY_MS).sum() if len(found) else 0
    if 2 * len(found) >= len(lead_ms) and n_steady < (0.75 if has_block else 0.5) * len(found):
        return False  # there are P waves, but no one PR interval
    if np.isfinite(repeats := repeatability(template, p_on, p_off)):
        log_odds += _REPEAT_WEIGHT * (repeats - _REPEAT_NEUTRAL)
    return bool(log_odds + _STEADY_WEIGHT * (n_steady / len(lead_ms) - _STEADY_NEUTRAL) > 0)


def repeatability(template: Template, p_on: float, p_off: float) -> float:
    """Return the share of the signal between two marks that is the same in every beat.

    It is near 1 for a conducted P wave, and near 0 for fibrillation waves and dissociated P waves.
    """
    per_ms = template.rate / 1000
    width = max(round(_BIN_MS * per_ms), 1)
    start = max(round(p_on - _MARGIN_MS * per_ms), 0)
    n_bins = max(round((p_off + _MARGIN_MS * per_ms - start) / width), 4)
    waves = template.each[template.usable, :, start : start + n_bins * width]
    waves = waves.reshape(*waves.shape[:2], n_bins, width).mean(axis=3, dtype=float)
    ramp = np.linspace(-1, 1, n_bins)
    waves -= waves.mean(axis=2, keepdims=True) + (waves @ ramp / (ramp @ ramp))[..., None] * ramp
    shapes = waves / (np.linalg.norm(waves, axis=2, keepdims=True) + 1e-300)
    count = np.isfinite(shapes[:, :, 0]).sum(axis=1)
    # The mean correlation of all pairs of beats, in each lead that has a pair.
    total = np.square(np.nansum(shapes, axis=1)).sum(axis=1)
    alike = ((total - count) / np.maximum(count * (count - 1), 1))[count > 1]
    # A P wave may be invisible in most leads, so the best third of them decide.
    return float(np.sort(alike)[-max(len(alike) // 3, 1) :].mean()) if len(alike) else np.nan
