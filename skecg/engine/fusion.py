"""One table from the beats that several leads gave."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.engine import beats
from skecg.fiducials import WAVES, Points, pair_nearest
from skecg.preprocessing import WORKING_FS, Lead


def fuse_leads(results: Sequence[Points], leads: Sequence[Lead]) -> Points:
    """Keep the beats that half of the working leads saw, each point at their median.

    A wave counts if half of the leads that saw the beat have it. Other columns are medians too.
    """
    pairs = [pair for pair in zip(results, leads, strict=True) if len(pair[0]["r_peak"])]
    if len(pairs) <= 1:
        return beats.concatenate(results)
    results, leads = zip(*sorted(pairs, key=lambda pair: -pair[0]["quality"].mean()), strict=True)
    with_qrs = [beats.select(result, np.isfinite(result["r_peak"])) for result in results]
    beat_times = [result["r_peak"] for result in with_qrs]
    fused = _vote(with_qrs, leads, beat_times)
    # P waves without a QRS vote among themselves, since one may lie right beside a beat.
    alone = [beats.select(result, np.isnan(result["r_peak"])) for result in results]
    if not any(len(result["p_peak"]) for result in alone):
        return fused
    lone_p = _vote(alone, leads, beat_times)
    is_new = pair_nearest(lone_p["p_peak"], fused["p_peak"], beats.SAME_BEAT) < 0
    return beats.in_time_order(beats.concatenate([fused, beats.select(lone_p, is_new)]))


def _vote(results: Sequence[Points], leads: Sequence[Lead], beat_times: Sequence[Floats]) -> Points:
    """Fuse rows of one kind. The best lead comes first."""
    lead_times = [beats.anchors(result) for result in results]
    times = lead_times[0]
    for own in lead_times[1:]:
        times = np.append(times, own[pair_nearest(own, times, beats.SAME_BEAT) < 0])
    times = np.sort(times)
    rows = np.array([pair_nearest(times, own, beats.SAME_BEAT) for own in lead_times])
    seen = rows >= 0
    working = seen | [_is_working(*pair, times) for pair in zip(leads, beat_times, strict=True)]
    # The best lead breaks a tie, or each of two leads would add its false beats.
    tie_break = np.where(working[0], np.where(seen[0], 0.5, -0.5), 0.5)
    keep = 2 * seen.sum(axis=0) + tie_break > working.sum(axis=0)

    fused: Points = {}
    votes = {}
    for name in results[0]:
        stack = np.array(
            [beats.pad_blank(r[name].astype(float))[i] for r, i in zip(results, rows, strict=True)]
        )
        votes[name] = np.isfinite(stack).sum(axis=0)
        fused[name] = _median(stack, votes[name])
        if results[0][name].dtype == bool:
            fused[name] = fused[name] > 0.5
    for peak in ("p_peak", "q_peak", "s_peak", "t_peak"):
        for point in WAVES.get(peak[0], (peak,)):
            fused[point][2 * votes[peak] < seen.sum(axis=0)] = np.nan
    return beats.in_time_order(beats.select(fused, keep))


def _is_working(lead: Lead, own: NDArray[np.float64], times: NDArray[np.float64]) -> NDArray:
    """Tell where a lead has a vote: not in or beside a gap, nor in a long run without beats."""
    edges = np.concatenate([[0], own, [len(lead.signal)]])
    around = np.rint(times[:, None] + np.arange(-25, 26)).astype(int)
    in_gap = lead.hidden.take(around, mode="clip").any(axis=1)
    return (np.diff(edges)[np.searchsorted(own, times)] < 3 * WORKING_FS) & ~in_gap


def _median(stack: NDArray[np.float64], count: NDArray[np.intp]) -> NDArray[np.float64]:
    """Return the median of the finite values. ``np.nanmedian`` would warn where there is none."""
    middle = np.stack([np.maximum(count - 1, 0) // 2, count // 2])
    return np.take_along_axis(np.sort(stack, axis=0), middle, axis=0).mean(axis=0)
