"""Find samples that hold no ECG: missing, stuck, or thrown far off scale."""

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Mask, Signal
from skecg.preprocessing.blocks import BLOCK_S, block_edges, block_extremes, running_level

BRIEF_S = 0.02  # a shorter dropout hides no wave
_STUCK_S = 0.2  # the top of a clipped QRS is shorter
_LONGEST_DRAWN_PAUSE_S = 8.0
_DRAWN_TURNS = 12  # a drawn beat turns at P, Q, R, S, T and few notches; noise turns far more often
_ARTEFACT_SIZE = 10  # times the usual size; ectopic beats reach five


def runs(mask: Mask) -> NDArray[np.intp]:
    """Return the ``[start, stop)`` of each run of True, of shape (n, 2)."""
    if not np.count_nonzero(mask):
        return np.empty((0, 2), dtype=np.intp)
    padded = np.zeros(len(mask) + 2, dtype=bool)
    padded[1:-1] = mask
    return (padded[1:] != padded[:-1]).nonzero()[0].reshape(-1, 2)


def find_faults(x: Signal, fs: float) -> Mask:
    """Mark the samples that are not finite, flat or clipped, or part of a huge artefact."""
    bad = ~np.isfinite(x)
    for start, stop in _stuck_runs(x, fs):
        bad[start:stop] = True
    if len(x):
        _mark_artefacts(x, fs, bad)
    return bad


def cause_of(samples: Floats) -> str:
    """Say why faulty samples, of shape (n_leads, n_times), are: "missing", "flat" or "noise"."""
    present = np.isfinite(samples)
    if 2 * np.count_nonzero(present.any(axis=0)) <= samples.shape[1]:
        return "missing"
    repeated = (samples[:, 1:] == samples[:, :-1]) | ~present[:, 1:]
    return "flat" if 2 * np.count_nonzero(repeated.all(axis=0)) >= repeated.shape[1] else "noise"


def _stuck_runs(x: Signal, fs: float) -> list[list[int]]:
    """Return the runs of one value that are neither a quiet baseline nor a drawn one."""
    shortest = int(_STUCK_S * fs)
    probes = x[:: max(shortest // 5, 1)]
    if b"\1\1\1\1" not in (probes[1:] == probes[:-1]).tobytes():  # any such run holds five probes
        return []
    spans = runs((x[1:] == x[:-1]) & np.isfinite(x[1:])) + np.array([0, 1])
    spans = spans[spans[:, 1] - spans[:, 0] >= shortest]
    if not len(spans):
        return []
    lengths = spans[:, 1] - spans[:, 0]
    long = lengths >= min(BLOCK_S * fs, len(x))
    stuck = long | _are_abrupt(x, spans, int(fs))
    if stuck.any():
        at_an_end = (spans[:, 0] == 0) | (spans[:, 1] == len(x))
        between_waves = (lengths <= _LONGEST_DRAWN_PAUSE_S * fs) & ~(long & at_an_end)
        stuck &= ~(between_waves & _on_drawn_baseline(x, spans, fs))
    return spans[stuck].tolist()


def _are_abrupt(x: Signal, spans: NDArray[np.intp], reach: int) -> Mask:
    """Tell a stuck stretch from a quiet baseline, which the trace glides into and out of."""
    before, after = spans[:, :1] + np.arange(-reach, 1), spans[:, 1:] + np.arange(-1, reach)
    around = x.take(np.hstack([before, after]), mode="clip")
    around[~np.isfinite(around)] = np.nan
    size = np.fmax.reduce(around, axis=1) - np.fmin.reduce(around, axis=1)
    steps = np.abs(np.diff(around, axis=1))
    resolution = np.where(steps > 0, steps, np.inf).min(axis=1)
    gentle = np.minimum(np.maximum(0.012 * size, 3.5 * resolution), 0.1 * size)
    return np.fmax(steps[:, reach - 1], steps[:, reach + 1]) > gentle


def _on_drawn_baseline(x: Signal, spans: NDArray[np.intp], fs: float) -> Mask:
    """Tell which constant runs are the baseline of an ECG that was drawn without noise.

    Such a level returns all through the signal, with only a few smooth waves in between. That
    sets it apart from an amplifier's limit, and from lost samples that were filled with zeros.
    """
    levels = x[spans[:, 0]]
    values, counts = np.unique(levels, return_counts=True)
    present = x[np.isfinite(x)]
    steps = np.diff(present)
    steps = steps[steps != 0]
    n_turns = np.count_nonzero((steps[1:] > 0) != (steps[:-1] > 0))
    is_drawn = (
        counts.max() >= max(2, len(present) / (2 * BLOCK_S * fs))
        and n_turns <= _DRAWN_TURNS * counts.max()
        and np.ptp(present) > 4 * np.abs(steps).min(initial=np.inf)  # not a flickering last bit
    )
    return (levels == values[counts.argmax()]) & is_drawn


def _mark_artefacts(x: Signal, fs: float, bad: Mask) -> None:
    lows, highs = block_extremes(x, fs, bad)
    sizes = highs - lows
    if sizes.max() <= _ARTEFACT_SIZE * sizes.min():
        return
    usual, centres = running_level(sizes, upper=True), running_level((highs + lows) / 2)
    edges, reach = block_edges(len(x), fs), int(0.1 * fs)
    for k in np.flatnonzero(sizes > _ARTEFACT_SIZE * usual):
        far = np.abs(x[edges[k] : edges[k + 1]] - centres[k]) > 4 * usual[k]
        for start, stop in runs(far) + edges[k]:
            bad[max(start - reach, 0) : stop - 1 + reach] = True


def bridge(x: Signal, fs: float, bad: Mask) -> Mask:
    """Fill the bad samples in place, so that filters can run. Return those that may hide a wave."""
    hidden = np.zeros(len(x), dtype=bool)
    reach = int(0.4 * fs)
    for start, stop in runs(bad):
        brief = stop - start <= BRIEF_S * fs
        hidden[start:stop] = not brief
        # A long gap starts from the baseline beside it, not from the last sample, which may be
        # the top of an R wave.
        width = 1 if brief else reach
        sides = (slice(max(start - width, 0), start), slice(stop, stop + width))
        levels = [float(np.median(x[s][~bad[s]])) for s in sides if not bad[s].all()] or [0.0]
        x[start:stop] = np.linspace(levels[0], levels[-1], stop - start + 2)[1:-1]
    return hidden
