"""Make AV block, a long PR and P on T out of sinus beats, by moving their own real P waves.

The databases hold almost no marked beats of these kinds. Times are in samples at 250 Hz.
"""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Indices, Labels, Signal
from skecg.delineation.hybrid.states import (
    ANY_ATRIAL,
    ANY_VENTRICULAR,
    F_WAVE,
    NO_P,
    REST,
    bits,
)
from skecg.delineation.hybrid.training.lessons import qrs_onsets
from skecg.delineation.hybrid.training.strip import Strip
from skecg.engine.examples import P_FALL, P_RISE, QRS_FALL, QRS_RISE, T_FALL, TP
from skecg.preprocessing.faults import runs

_LONGEST_PR = 140
_EARLIEST_AFTER_QRS = 45  # from a QRS onset to the next conducted P wave
_SHORTEST_PP = 100
_FAINT, _PLAIN = 0.035, 0.14  # heights of a P wave, as fractions of the QRS


class _PWave(NamedTuple):
    """One real P wave, without the trace under it."""

    shape: Signal
    labels: Labels
    pr: int  # from its onset to that of its QRS


def remove_p_waves(strip: Strip) -> None:
    """Leave the chord under each P wave, as in a junctional rhythm or fine fibrillation."""
    strip.x -= strip.wave(strip.within(P_RISE, P_FALL))
    strip.relabel(strip.allowed > 0, ANY_ATRIAL, bits(NO_P, F_WAVE))


def disturb(strip: Strip, kind: str, rng: np.random.Generator) -> None:
    """Give the atria another timing: "long_pr", "dropped", "two_to_one" or "complete"."""
    beats, wave = qrs_onsets(strip.parts), _take_p_wave(strip, rng)
    if wave is None or len(beats) < 3:
        return
    remove_p_waves(strip)
    strip.relabel(strip.allowed > 0, ANY_ATRIAL, bits(NO_P))
    # One more beat to either side, whose P waves may reach into the strip.
    around = np.concatenate([[2 * beats[0] - beats[1]], beats, [2 * beats[-1] - beats[-2]]])
    onsets = _TIMINGS[kind](strip, around, wave.pr, rng)
    for onset in np.rint(onsets).astype(int):
        first, stop = max(onset, 0), min(onset + len(wave.shape), len(strip.x))
        if first < stop:
            own = slice(first - onset, stop - onset)
            strip.x[first:stop] += wave.shape[own] * rng.lognormal(0, 0.08)
            strip.relabel(slice(first, stop), ANY_ATRIAL, wave.labels[own])
    # Nobody could mark a P wave inside a QRS.
    strip.relabel(strip.within(QRS_RISE, QRS_FALL), ANY_ATRIAL, 0)


def _take_p_wave(strip: Strip, rng: np.random.Generator) -> _PWave | None:
    """Return one of the strip's P waves, made plain to see, or None if few beats have one."""
    inside, beats = strip.within(P_RISE, P_FALL), qrs_onsets(strip.parts)
    spans = [(a, b) for a, b in runs(inside) if a > 0 and len(beats) and b <= beats[-1]]
    if not spans or len(spans) < len(beats) - 2:
        return None
    start, stop = spans[rng.integers(len(spans))]
    shape = strip.wave(inside)[start:stop]
    if np.ptp(shape) < _FAINT:
        shape *= min(rng.uniform(_FAINT, _PLAIN) / max(np.ptp(shape), 1e-9), 4)
    pr = beats[np.searchsorted(beats, stop)] - start
    return _PWave(shape, strip.allowed[start:stop] & np.uint16(ANY_ATRIAL), int(pr))


def _longest_pr(beats: Indices, pr: int) -> float:
    return max(min(_LONGEST_PR, np.diff(beats).min() - _EARLIEST_AFTER_QRS), pr)


def _long_pr(strip: Strip, beats: Indices, pr: int, rng: np.random.Generator) -> Floats:
    """First-degree block. At a quick rate the P wave then lies on the T wave."""
    return beats - rng.uniform(pr, _longest_pr(beats, pr)) + rng.normal(0, 0.7, len(beats))


def _dropped(strip: Strip, beats: Indices, pr: int, rng: np.random.Generator) -> Floats:
    """Second-degree block: every few P waves one is not conducted, with or without Wenckebach."""
    cycle = rng.integers(2, 6)
    place = (np.arange(len(beats)) + rng.integers(cycle)) % cycle
    complexes = runs(strip.within(QRS_RISE, T_FALL))
    for start, stop in complexes[np.isin(complexes[:, 0], beats[place == cycle - 1])]:
        before = strip.x[max(2 * start - stop, 0) : start]
        roughness = np.median(np.abs(np.diff(before))) if len(before) > 1 else 0.0
        strip.x[start:stop] = np.linspace(strip.x[start - 1], strip.x[stop - 1], stop - start)
        strip.x[start:stop] += rng.normal(0, roughness, stop - start)
        strip.relabel(slice(start, stop), ANY_VENTRICULAR, bits(REST))
        strip.parts[start:stop] = TP
    growth = rng.uniform(0, _longest_pr(beats, pr) - pr) * (rng.random() < 0.5)
    onsets = beats - pr - growth * np.sqrt(place / (cycle - 1))
    if rng.random() < 0.25:  # a premature atrial beat, too early to be conducted
        onsets -= (place == cycle - 1) * rng.uniform(0.2, 0.4) * np.diff(beats).min()
    return onsets


def _two_to_one(strip: Strip, beats: Indices, pr: int, rng: np.random.Generator) -> Floats:
    """Every second (or third) P wave is conducted. The P-P that holds a QRS is a little shorter."""
    conducted = beats - pr * rng.uniform(1, 1.5)
    intervals = np.diff(conducted)
    ratio = min(int(np.median(intervals) // _SHORTEST_PP), 2 + (rng.random() < 0.15))
    shares = np.arange(1, ratio) / max(ratio, 1) * rng.uniform(0.9, 1.02)
    return np.append(conducted, conducted[:-1, None] + intervals[:, None] * shares)


def _complete(strip: Strip, beats: Indices, pr: int, rng: np.random.Generator) -> Floats:
    """Third-degree block, or a pacemaker: the atria keep a rate of their own."""
    period = rng.uniform(_SHORTEST_PP * 1.2, 270)
    steps = period * rng.lognormal(0, 0.025, int(len(strip.x) / period) + 4)
    return np.cumsum(steps) - period * rng.uniform(1, 2)


_TIMINGS = {
    "long_pr": _long_pr,
    "dropped": _dropped,
    "two_to_one": _two_to_one,
    "complete": _complete,
}
