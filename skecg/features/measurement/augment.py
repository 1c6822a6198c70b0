"""Vary a marked median beat, so that the network learns more than one hospital's resting ECGs."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.features.measurement.spatial import CENTRE, N_SAMPLES, UNNAMED, Beat

_SAMPLES = np.arange(N_SAMPLES, dtype=float)
_P_ON, _P_OFF, _QRS_ON, _QRS_OFF, _T_ON, _T_OFF = range(6)


class MarkedBeat(NamedTuple):
    """A median beat at 250 Hz with its reference. Positions and ``rr`` are in samples."""

    beat: Floats32
    known: Mask
    places: Indices  # as in spatial.Beat
    marks: Floats  # the six boundaries, NaN where unmarked
    rr: float  # NaN unless the rhythm is regular

    def unmarked(self) -> Beat:
        """Return what the networks are given."""
        return Beat(self.beat, self.known, self.places)


def vary(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Return the beat with other leads, intervals, wave heights, bandwidth and noise."""
    example = _other_names(_other_leads(example, rng), rng)
    if np.isfinite(example.marks).all() and np.isfinite(example.rr) and rng.random() < 0.3:
        example = _move_p_waves(example, rng)
    example = _stretch(_scale_waves(example, rng), rng)
    beat: np.ndarray = example.beat
    if rng.random() < 0.2:  # a monitor's bandwidth, or a low sampling rate
        beat = gaussian_filter1d(beat, rng.uniform(0.5, 1.3), axis=1)
    size = np.ptp(beat, axis=1).mean()
    if rng.random() < 0.3:
        noise = gaussian_filter1d(rng.normal(size=beat.shape), rng.uniform(0.3, 3), axis=1)
        beat = beat + noise * size * rng.uniform(0, 0.012)
    if rng.random() < 0.3:
        beat = beat + rng.normal(0, 0.03 * size, (len(beat), 1)) * (_SAMPLES - CENTRE) / CENTRE
    if len(beat) > 4 and rng.random() < 0.1:  # a loose electrode, which the other leads outvote
        sway = gaussian_filter1d(rng.normal(size=N_SAMPLES), rng.uniform(4, 16))
        beat[rng.integers(len(beat))] += sway / sway.std() * size * rng.uniform(0, 0.15)
    first, last = np.flatnonzero(example.known)[[0, -1]]
    held = beat[:, np.clip(np.arange(N_SAMPLES), first, last)]
    return example._replace(beat=held.astype(np.float32))


def _other_leads(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Keep only some of the leads, or change the size of each."""
    beat, places = example.beat, example.places
    if rng.random() >= 0.3:
        gains = rng.lognormal(0, 0.2, (len(beat), 1))
        return example._replace(beat=(beat * gains).astype(np.float32))
    chosen = rng.permutation(len(beat))[: rng.choice([1, 1, 1, 1, 2, 2, 3, 5, 6, 7])]
    if rng.random() < 0.3:  # Holter and patch leads are differences between other places
        differences = beat[chosen] - 0.5 * beat[rng.integers(len(beat), size=len(chosen))]
        return example._replace(beat=differences, places=np.full(len(chosen), UNNAMED))
    return example._replace(beat=beat[chosen], places=places[chosen])


def _other_names(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Drop the leads' names, as an array does, or mix them up, as swapped cables do."""
    draw = rng.random()
    if draw < 0.25:
        return example._replace(places=np.full_like(example.places, UNNAMED))
    if draw < 0.32:
        signs = rng.choice([1, 1, -1], (len(example.beat), 1))
        return example._replace(beat=example.beat * signs, places=rng.permutation(example.places))
    return example


def _move_p_waves(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Lengthen PR, which may put the next P on the T wave, or add the blocked P of a 2:1 block."""
    on, off = np.rint(example.marks[[_P_ON, _P_OFF]]).astype(int)
    wave = example.beat[:, on : off + 1]
    wave = wave - np.linspace(wave[:, 0], wave[:, -1], wave.shape[1], axis=1)
    beat, marks = example.beat.copy(), example.marks.copy()

    def add(start: float, sign: int) -> None:
        at = round(start) + np.arange(wave.shape[1])
        inside = (at >= 0) & (at < N_SAMPLES)
        beat[:, at[inside]] += sign * wave[:, inside]

    if example.rr > 240 and rng.random() < 0.4:
        add(on + example.rr / 2, 1)
        add(on - example.rr / 2, 1)
        return example._replace(beat=beat)
    room = example.rr - (marks[_T_OFF] - on) + 25  # the P wave may reach the T wave's downslope
    shift = round(rng.uniform(0, np.clip(room, 0, min(100, on - 5))))
    for start in (on, on + example.rr):
        add(start, -1)
        add(start - shift, 1)
    marks[[_P_ON, _P_OFF]] -= shift
    return example._replace(beat=beat, marks=marks)


def _scale_waves(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Change the height of everything else beside that of the QRS."""
    on, off = example.marks[[_QRS_ON, _QRS_OFF]]
    in_qrs = np.interp(_SAMPLES, [on - 2, on + 4, off - 4, off + 2], [0, 1, 1, 0])
    return example._replace(beat=example.beat * rng.lognormal(0, 0.25) ** in_qrs)


def _stretch(example: MarkedBeat, rng: np.random.Generator) -> MarkedBeat:
    """Stretch the whole beat, and then what precedes the QRS, the QRS and what follows it apart."""
    before, qrs, after = rng.lognormal(0, 0.08) * rng.lognormal(0, [0.08, 0.08, 0.12])
    if rng.random() < 0.08:
        qrs *= rng.uniform(1.2, 1.7)
    if rng.random() < 0.08:
        after *= rng.uniform(1.2, 1.6)
    on, off = example.marks[[_QRS_ON, _QRS_OFF]]
    new_on, new_off = CENTRE + rng.normal(0, 1.5) + qrs * (np.array([on, off]) - CENTRE)
    old = [on - 1000, on, off, off + 1000]
    new = [new_on - 1000 * before, new_on, new_off, new_off + 1000 * after]
    source = np.interp(_SAMPLES, new, old)
    beat = _cubic(example.beat, source)
    known = example.known.take(np.rint(source).astype(int), mode="clip")
    known &= (source > -1) & (source < N_SAMPLES)
    return example._replace(beat=beat, known=known, marks=np.interp(example.marks, old, new))


def _cubic(beat: Floats32, positions: Floats) -> Floats32:
    """Interpolate by Catmull and Rom's spline. Straight lines would blunt the QRS."""
    whole = np.floor(positions).astype(int)
    u = positions - whole
    a, b, c, d = (beat.take(whole + k, axis=1, mode="clip") for k in (-1, 0, 1, 2))
    return b + u / 2 * (c - a + u * (2 * a - 5 * b + 4 * c - d + u * (3 * (b - c) + d - a)))
