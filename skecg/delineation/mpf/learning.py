"""Learn the priors from annotations, then the boundary settings from a run of the filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.delineation.mpf import boundaries, complexes, model, windows
from skecg.delineation.mpf.settings import KINDS, Options, make_settings
from skecg.delineation.mpf.tracker import WARM_UP, track
from skecg.delineation.mpf.waves import LEAST_NOISE, read_bound
from skecg.engine.beats import SAME_BEAT
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.fiducials import POINTS, Points, pair_nearest
from skecg.preprocessing import WORKING_FS, Lead, detect_qrs

_BEATS = 3000  # about so many marked beats are used
_PARTICLES = 32
_LEVELS = ((0.05, 0.1, 0.2, 0.3, 0.4), (0.1, 0.3, 0.5, 0.7, 0.9), (0.1, 0.2, 0.3, 0.4, 0.5))
_QRS_LEVELS = (0.02, 0.03, 0.05, 0.07, 0.1, 0.14)
_WORST_ERROR, _MOST_SHIFT = 15, 10  # samples
_LEAST_SPREAD = 0.12  # a few recordings do not show how much patients differ
_LAG = 6  # beats

# What stands in where the marks are silent: a textbook beat, in samples and QRS heights.
_HEIGHTS = (0.1, 0.25)
_WIDTHS = ((12.0, 12.0), (28.0, 22.0))
_LOCATIONS = ((28.0, 0.2, 0.1), (82.0, 0.12, 0.45))


class _Run(NamedTuple):
    """Successive beats of one lead, and their marks: NaN for a beat that has none."""

    lead: Lead
    r_peaks: list[int]
    marks: Points


def learn(examples: Sequence[Example], options: Options) -> Parameters:
    """Return every learned array."""
    runs = [_choose_beats(example, max(_BEATS // len(examples), 8)) for example in examples]
    runs = [run for run in runs if run.r_peaks]
    if not runs:
        raise ValueError(
            "No marked r_peak lies within 150 ms of a detected QRS. Check that the marks belong to "
            "these signals, or give the beats as Recording(signal, fs, r_peaks=...)."
        )
    marks = {point: np.concatenate([run.marks[point] for run in runs]) for point in POINTS}
    learned = _learn_priors(runs, marks) | _learn_qrs(runs, marks)
    learned |= _learn_variances(runs, options.n_hermite)
    learned |= {
        "levels": np.full((len(boundaries.RULES), 2, 2), 0.3),
        "shifts": np.zeros((len(boundaries.RULES), 2, 2)),
        "rule_errors": np.array([1.0, 1.0, 0.0]),
    }
    quick = replace(options, n_particles=min(options.n_particles, _PARTICLES))
    settings = make_settings(learned, quick)
    beats = [beat for run in runs for beat in track(settings, run.lead, run.r_peaks)]
    errors = np.zeros(len(boundaries.RULES))
    for k, kind in enumerate(KINDS):
        waves = [getattr(beat, kind.name) for beat in beats]
        peaks = np.array([wave.peak for wave in waves])
        for i, end in enumerate(("on", "off")):
            marked = marks[f"{kind.name}_{end}"] - peaks
            rows = np.flatnonzero(np.isfinite(marked))
            readings, width = [waves[n].reading for n in rows], float(learned["widths"][k, i])
            for rule, levels in enumerate(_LEVELS if readings else ()):
                found = [[read_bound(r, kind, i, rule, v, width) for r in readings] for v in levels]
                best, shift, error = _best_level(np.array(found), marked[rows])
                learned["levels"][rule, k, i], learned["shifts"][rule, k, i] = levels[best], shift
                errors[rule] += error
    return learned | {"rule_errors": errors} if errors.any() else learned


def _choose_beats(example: Example, most: int) -> _Run:
    """Take the first marked beats, and enough before them for the filter to settle."""
    detected = detect_qrs(example.lead)
    row = pair_nearest(detected.astype(float), example.points["r_peak"], SAME_BEAT)
    marked = np.flatnonzero(row >= 0)
    kept = slice(0, 0)
    if len(marked):
        kept = slice(max(marked[0] - WARM_UP // 2, 0), min(marked[-1], marked[0] + most) + 2)
    marks = {point: np.append(example.points[point], np.nan)[row[kept]] for point in POINTS}
    return _Run(example.lead, detected[kept].tolist(), marks)


def _median(values: Sequence[float] | Floats, default: float) -> float:
    finite = np.asarray(values)[np.isfinite(values)]
    return float(np.median(finite)) if len(finite) else default


def _learn_priors(runs: Sequence[_Run], marks: Points) -> Parameters:
    """Learn where the waves lie and what they look like."""
    r = np.concatenate([run.r_peaks for run in runs])
    rr = np.concatenate([np.diff([np.nan, *run.r_peaks]) for run in runs]).astype(float)
    on = np.where(np.isnan(marks["qrs_on"]), r - 10, marks["qrs_on"])
    off = np.where(np.isnan(marks["qrs_off"]), r + 12, marks["qrs_off"])
    learned = {"locations": np.empty((2, 3)), "widths": np.empty((2, 2))}
    for k, kind in enumerate(KINDS):
        first, peak, last = (marks[f"{kind.name}_{end}"] for end in ("on", "peak", "off"))
        widths = [_median(peak - first, _WIDTHS[k][0]), _median(last - peak, _WIDTHS[k][1])]
        learned["widths"][k] = np.clip(widths, 2, kind.half_width)
        learned["locations"][k] = _fit_location(np.abs(peak - on), rr, *_LOCATIONS[k])
        learned[f"{kind.name}_waveform"] = _typical_waveform(runs, k, learned["widths"][k])
    # Each peak's place in its interval. The row before a run's first has no RR, and so gives NaN.
    room = np.maximum(rr - (off - on), 1)
    p_places = 1 - (on - marks["p_peak"]) / room
    t_places = (marks["t_peak"] - off)[:-1] / room[1:]
    return learned | {"split": np.array(_best_split(t_places, p_places))}


def _fit_location(
    delays: Floats, rr: Floats, median: float, spread: float, exponent: float
) -> tuple[float, float, float]:
    """Fit a line in logarithms. Its slope keeps the default until the rates differ enough."""
    known = (delays > 0) & (rr > 0)
    if not known.any():
        return median, spread, exponent
    x, y = np.log(rr[known] / WORKING_FS), np.log(delays[known])
    centred = x - x.mean()
    exponent = float(np.clip((centred @ y + exponent) / (centred @ centred + 1), 0, 1))
    rest = y - exponent * x
    spread = 1.5 * float(np.median(np.abs(rest - np.median(rest))))
    return float(np.exp(np.median(rest))), max(spread, _LEAST_SPREAD), exponent


def _best_split(t_places: Floats, p_places: Floats) -> float:
    """Return the middle of the borders that leave the fewest peaks on the wrong side."""
    borders = np.linspace(0.4, 0.85, 46)
    wrong = (t_places[:, None] > borders).sum(axis=0) + (p_places[:, None] < borders).sum(axis=0)
    return float(np.median(borders[wrong == wrong.min()]))


def _typical_waveform(runs: Sequence[_Run], k: int, widths: Floats) -> Floats:
    """Return the median of the marked waves, each made upright and cut from its baseline."""
    kind, shapes = KINDS[k], []
    lags = np.arange(-kind.half_width, kind.half_width + 1)
    for lead, _, marks in runs:
        points = np.transpose([marks[f"{kind.name}_{end}"] for end in ("on", "peak", "off")])
        for on, peak, off in points[np.isfinite(points[:, 1])].tolist():
            on, off = on if on < peak else peak - widths[0], off if off > peak else peak + widths[1]
            times = np.clip(np.rint(peak + lags), round(on), round(off)).astype(int)
            shape = lead.signal.take(times, mode="clip")
            shape -= np.interp(times, times[[0, -1]], shape[[0, -1]])
            shapes.append(shape * np.sign(shape[kind.half_width]))
    waveform = np.median(shapes, axis=0) if shapes else np.zeros(len(lags))
    if waveform.max() < 0.01:
        return _HEIGHTS[k] * np.exp(-2.5 * (lags / widths.mean()) ** 2)
    return waveform


def _learn_variances(runs: Sequence[_Run], n_hermite: int) -> Parameters:
    """Match moments: waves ``n`` beats apart differ by ``2 σw² + n σα²`` in each coefficient."""
    near, far, noises = [], [], []
    for kind in KINDS:
        basis = model.detrended_basis(kind.half_width, n_hermite)
        for lead, _, marks in runs:
            waves = []
            for peak, on, off in zip(
                *(marks[p] for p in (f"{kind.name}_peak", "qrs_on", "qrs_off")), strict=True
            ):
                if np.isfinite(peak):
                    start = max(round(off if off < peak else peak - kind.half_width), 0)
                    stop = round(on if on > peak else peak + kind.half_width) + 1
                    waves.append((lead.signal[start:stop], round(peak) - start))
            for now, last, old in zip(waves[_LAG:], waves[_LAG - 1 :], waves, strict=False):
                near.append(windows.change(*now, *last, basis))
                far.append(windows.change(*now, *old, basis))
            for now, last in zip(waves[1:3], waves, strict=False):
                noises.append(kind.inflation * windows.change(*now, *last, basis))
    noise = max(_median(noises, 1e-3), LEAST_NOISE)
    drift = 2 * (_median(far, 0) - _median(near, 0)) / (_LAG - 1)
    # A steady strip shows no drift, but a filter without any would never adapt.
    return {
        "observation_noise": np.array(noise),
        "waveform_noise": np.array(max(drift, noise / 20)),
    }


def _learn_qrs(runs: Sequence[_Run], marks: Points) -> Parameters:
    levels, shifts, found = np.array([0.1, 0.03]), np.zeros(2), []
    for lead, r_peaks, _ in runs:
        templates = complexes.Templates()
        for r in r_peaks:
            beat, centre = templates.add(lead.signal, r)
            found += [
                centre + complexes.qrs_bound(beat, s, v) for s in (-1, 1) for v in _QRS_LEVELS
            ]
    table = np.reshape(found, (-1, 2, len(_QRS_LEVELS)))
    for i, marked in enumerate((marks["qrs_on"], marks["qrs_off"])):
        known = np.isfinite(marked)
        if known.any():
            best, shifts[i], _ = _best_level(table[known, i].T, marked[known])
            levels[i] = _QRS_LEVELS[best]
    return {"qrs_levels": levels, "qrs_shifts": shifts}


def _best_level(found: NDArray, marked: Floats) -> tuple[int, float, float]:
    """Return the row that is nearest the marks once its bias is gone, that bias, and its error."""
    misses = marked - found
    # The mean of the middle half: a median of whole samples could only be a whole sample.
    quarter = len(marked) // 4
    shifts = np.sort(misses, axis=1)[:, quarter : len(marked) - quarter].mean(axis=1)
    shifts = np.clip(shifts, -_MOST_SHIFT, _MOST_SHIFT)
    errors = np.minimum(np.abs(misses - shifts[:, None]), _WORST_ERROR).mean(axis=1)
    best = int((errors + 0.02 * np.abs(shifts)).argmin())  # of equals, the one that needs least
    return best, float(shifts[best]), float(errors[best])
