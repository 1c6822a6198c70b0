"""Read the fiducial points off the filter's states: the later blocks of the paper's figure 1."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Indices, Signal
from skecg.delineation.ekf25 import model
from skecg.delineation.ekf25.model import MS, Blend, Gaussians, Span
from skecg.delineation.ekf25.tracking import VISIBLE_WIDTH, Settings, Track, track
from skecg.fiducials import BOUNDARIES, Points
from skecg.preprocessing import Lead

_SHALLOWEST_Q = 0.02  # or S; chosen to lie above the noise of a clean lead
_LONGEST_HALF_QRS = round(160 * MS)  # chosen: as far as the QRS's Gaussians are sought
_SAME_DEFLECTION = 8 * MS  # chosen: a peak farther from the detector's is another deflection


class Beats(NamedTuple):
    """All that is known of a lead's beats before beta, gamma and the widths are."""

    r: Indices
    gaussians: Gaussians  # in samples from r
    peaks: Points


def find_beats(lead: Lead, settings: Settings) -> Beats:
    """Filter a lead and find its peaks."""
    found = track(lead, settings)
    return Beats(found.r, found.gaussians, _find_peaks(found))


def read_points(beats: Beats, blend: Blend) -> Points:
    """Add to the peaks the boundaries of the paper's equations (5) and (6)."""
    ends = beats.r + model.boundaries(beats.gaussians, blend)
    points = dict(zip(BOUNDARIES, ends, strict=True))
    points |= {name: peaks.copy() for name, peaks in beats.peaks.items()}
    points["q_peak"][points["q_peak"] <= points["qrs_on"]] = np.nan
    points["s_peak"][points["s_peak"] >= points["qrs_off"]] = np.nan
    return points


def _find_peaks(found: Track) -> Points:
    """Apply the paper's rule (4) to every wave. Q, S and the second T peak are our additions."""
    x, r, denoised = found.signal, found.r, found.components.sum(axis=0)
    p, qrs, t = found.gaussians.waves()
    complexes = Span(*(r + bound for bound in qrs.span()))
    before = Span(np.append(0, complexes.stop[:-1])[: len(r)], complexes.start)
    after = Span(complexes.stop, np.append(complexes.start[1:], len(x))[: len(r)])

    def peak(wave: Gaussians, signs: Signal, room: Span) -> Signal:
        own = wave.span(VISIBLE_WIDTH)
        start, stop = np.maximum(r + own.start, room.start), np.minimum(r + own.stop, room.stop)
        centres = np.ascontiguousarray(r + wave.centre)
        return model.choose_peaks(x, denoised, start, np.maximum(start, stop), centres, signs)

    t_peak = np.where(found.has_t, peak(t, found.t_sign, after), np.nan)
    other_lobe = peak(t, -found.t_sign, after)
    # The detector has settled which deflection is the dominant one.
    up = np.where(x[r] >= 0, 1.0, -1.0)
    top = peak(qrs, up, complexes)
    top = np.where(np.abs(top - r) <= _SAME_DEFLECTION, top, r)
    _, qrs_wave, _ = found.components
    return {
        "p_peak": np.where(found.has_p, peak(p, found.p_sign, before), np.nan),
        "q_peak": _opposite_peak(qrs_wave, up, Span(complexes.start, top)),
        "r_peak": top,
        "s_peak": _opposite_peak(qrs_wave, up, Span(top, complexes.stop)),
        "t_peak": t_peak,
        "t_peak_2": np.where(t.is_biphasic() & (other_lobe != t_peak), other_lobe, np.nan),
    }


def _opposite_peak(qrs: Signal, up: Signal, stretch: Span) -> Signal:
    """Return where each stretch of the QRS turns on the other side of the baseline, if it does."""
    at = np.ceil(stretch.start)[:, None] + np.arange(_LONGEST_HALF_QRS)
    at = np.clip(np.minimum(at, np.floor(stretch.stop)[:, None]), 0, len(qrs) - 1).astype(np.int64)
    depth = -up[:, None] * qrs[at]
    deepest = at[np.arange(len(at)), depth.argmax(axis=1)]
    turns = (deepest > at[:, 0]) & (deepest < at[:, -1])
    return np.where(turns & (depth.max(axis=1) > _SHALLOWEST_Q), deepest, np.nan)
