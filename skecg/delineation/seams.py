"""Keep successive beats apart, for the methods whose model has no P wave on a T wave."""

import numpy as np

from skecg.fiducials import Points


def end_t_before_next_p(points: Points) -> Points:
    """Return the points with each T wave ending no later than the next beat begins.

    A method can overlap two waves when it finds them separately, or when levels or leads are
    fused. They then meet halfway through the overlap, but never beyond either peak. A P wave
    that peaks before the T wave does is that T wave seen twice, and is dropped.
    """
    moved = {name: points[name].copy() for name in ("p_on", "p_peak", "p_off", "t_off")}
    t_peak, t_off = points["t_peak"][:-1], moved["t_off"][:-1]
    p_on, p_peak, p_off = (moved[name][1:] for name in ("p_on", "p_peak", "p_off"))
    seen_twice = p_peak <= t_peak
    p_on[seen_twice] = p_peak[seen_twice] = p_off[seen_twice] = np.nan

    t_end, p_start = np.fmax(t_off, t_peak), np.fmin(p_on, p_peak)
    overlap = t_end > p_start
    seam = np.clip(np.floor((t_end + p_start) / 2), t_peak, p_peak)
    for boundary in (t_off, p_on):
        np.copyto(boundary, seam, where=overlap & np.isfinite(boundary))
    next_qrs = np.fmax(np.fmin(points["qrs_on"], points["r_peak"])[1:], t_peak)
    np.copyto(t_off, next_qrs, where=t_off > next_qrs)
    return points | moved
