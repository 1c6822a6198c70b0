"""Learn the priors from annotations, then the boundary settings from a run of the filter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.delineation.mpf import boundaries, complexes, model, windows
from skecg.delineation.mpf.settings import KINDS, Boundary, Kind, Location, Options, make_settings
from skecg.delineation.mpf.tracker import WARM_UP, track
from skecg.delineation.mpf.waves import LEAST_HEIGHT, LEAST_NOISE, read_bound
from skecg.engine.beats import SAME_BEAT
from skecg.engine.examples import Example
from skecg.engine.storage import Parameters
from skecg.fiducials import POINTS, Points, pair_nearest
from skecg.preprocessing import WORKING_FS, Lead, detect_qrs

# The paper learns nothing, so this module is our addition. Its constants were chosen. Times are
# samples at 250 Hz, and levels are in QRS heights.
_BEATS = 3000  # about so many marked beats are used
_LEAST_BEATS = 8  # of each lead
_PARTICLES = 32
# The levels that are tried, and those that stand where nothing is marked.
_LEVELS = {
    boundaries.AMPLITUDE: (0.05, 0.1, 0.2, 0.3, 0.4),
    boundaries.CURVATURE: (0.1, 0.3, 0.5, 0.7, 0.9),
    boundaries.SLOPE: (0.1, 0.2, 0.3, 0.4, 0.5),
}
_QRS_LEVELS = (0.02, 0.03, 0.05, 0.07, 0.1, 0.14)
_DEFAULT_LEVEL, _DEFAULT_QRS_LEVELS = 0.3, (0.1, 0.03)
_SPLITS = np.linspace(0.4, 0.85, 46)
_WORST_ERROR, _MOST_SHIFT = 15, 10
_SHIFT_COST = 0.02  # of equally good levels, the one that needs the least shift wins
_LEAST_SPREAD = 0.12  # a few recordings do not show how much patients differ
_SD_OVER_MAD = 1.5
_LAG = 6  # beats between the waves whose difference shows the drift
_DEFAULT_NOISE = 1e-3
_LEAST_DRIFT = 1 / 20  # of σw². A steady strip shows none, but the filter would then never adapt.


class _Textbook(NamedTuple):
    """What stands in for a wave where the marks are silent."""

    height: float
    rise: float
    fall: float
    location: Location


_TEXTBOOK = {
    "p": _Textbook(
        height=0.1, rise=12, fall=12, location=Location(median=28, spread=0.2, rr_exponent=0.1)
    ),
    "t": _Textbook(
        height=0.25, rise=28, fall=22, location=Location(median=82, spread=0.12, rr_exponent=0.45)
    ),
}
_TEXTBOOK_QRS_RISE, _TEXTBOOK_QRS_FALL = 10, 12


class _Run(NamedTuple):
    """Successive beats of one lead, and their marks: NaN for a beat that has none."""

    lead: Lead
    r_peaks: list[int]
    marks: Points


def learn(examples: Sequence[Example], options: Options) -> Parameters:
    """Return every learned array."""
    runs = [
        _choose_beats(example, max(_BEATS // len(examples), _LEAST_BEATS)) for example in examples
    ]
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
        "levels": np.full((len(boundaries.RULES), 2, 2), _DEFAULT_LEVEL),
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
        for i, (end, side) in enumerate((("on", -1), ("off", 1))):
            marked = marks[f"{kind.name}_{end}"] - peaks
            rows = np.flatnonzero(np.isfinite(marked))
            readings, width = [waves[n].reading for n in rows], float(learned["widths"][k, i])
            for rule, levels in _LEVELS.items() if readings else ():
                tried = [Boundary(level, shift=0, usual_width=width) for level in levels]
                found = [[read_bound(r, kind, side, rule, b) for r in readings] for b in tried]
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
    on = np.where(np.isnan(marks["qrs_on"]), r - _TEXTBOOK_QRS_RISE, marks["qrs_on"])
    off = np.where(np.isnan(marks["qrs_off"]), r + _TEXTBOOK_QRS_FALL, marks["qrs_off"])
    learned = {"locations": np.empty((2, 3)), "widths": np.empty((2, 2))}
    for k, kind in enumerate(KINDS):
        first, peak, last = (marks[f"{kind.name}_{end}"] for end in ("on", "peak", "off"))
        textbook = _TEXTBOOK[kind.name]
        widths = [_median(peak - first, textbook.rise), _median(last - peak, textbook.fall)]
        learned["widths"][k] = np.clip(widths, 2, kind.half_width)
        learned["locations"][k] = _fit_location(np.abs(peak - on), rr, textbook.location)
        learned[f"{kind.name}_waveform"] = _typical_waveform(runs, kind, *learned["widths"][k])
    # Each peak's place in its interval. The row before a run's first has no RR, and so gives NaN.
    room = np.maximum(rr - (off - on), 1)
    p_places = 1 - (on - marks["p_peak"]) / room
    t_places = (marks["t_peak"] - off)[:-1] / room[1:]
    return learned | {"split": np.array(_best_split(t_places, p_places))}


def _fit_location(delays: Floats, rr: Floats, default: Location) -> Location:
    """Fit a line in logarithms. Its slope keeps the default until the rates differ enough."""
    known = (delays > 0) & (rr > 0)
    if not known.any():
        return default
    x, y = np.log(rr[known] / WORKING_FS), np.log(delays[known])
    centred = x - x.mean()
    exponent = float(np.clip((centred @ y + default.rr_exponent) / (centred @ centred + 1), 0, 1))
    rest = y - exponent * x
    spread = _SD_OVER_MAD * float(np.median(np.abs(rest - np.median(rest))))
    return Location(float(np.exp(np.median(rest))), max(spread, _LEAST_SPREAD), exponent)


def _best_split(t_places: Floats, p_places: Floats) -> float:
    """Return the middle of the borders that leave the fewest peaks on the wrong side."""
    wrong = (t_places[:, None] > _SPLITS).sum(axis=0) + (p_places[:, None] < _SPLITS).sum(axis=0)
    return float(np.median(_SPLITS[wrong == wrong.min()]))


def _typical_waveform(runs: Sequence[_Run], kind: Kind, rise: float, fall: float) -> Floats:
    """Return the median of the marked waves, each made upright and cut from its baseline."""
    shapes = []
    lags = np.arange(-kind.half_width, kind.half_width + 1)
    for lead, _, marks in runs:
        points = np.transpose([marks[f"{kind.name}_{end}"] for end in ("on", "peak", "off")])
        for on, peak, off in points[np.isfinite(points[:, 1])].tolist():
            on, off = on if on < peak else peak - rise, off if off > peak else peak + fall
            times = np.clip(np.rint(peak + lags), round(on), round(off)).astype(int)
            shape = lead.signal.take(times, mode="clip")
            shape -= np.interp(times, times[[0, -1]], shape[[0, -1]])
            shapes.append(shape * np.sign(shape[kind.half_width]))
    waveform = np.median(shapes, axis=0) if shapes else np.zeros(len(lags))
    if waveform.max() < LEAST_HEIGHT:
        return _TEXTBOOK[kind.name].height * np.exp(
            -10 * (lags / (rise + fall)) ** 2
        )  # 8% at the ends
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
    noise = max(_median(noises, _DEFAULT_NOISE), LEAST_NOISE)
    drift = 2 * (_median(far, 0) - _median(near, 0)) / (_LAG - 1)
    return {
        "observation_noise": np.array(noise),
        "waveform_noise": np.array(max(drift, noise * _LEAST_DRIFT)),
    }


def _learn_qrs(runs: Sequence[_Run], marks: Points) -> Parameters:
    levels, shifts, found = np.array(_DEFAULT_QRS_LEVELS), np.zeros(2), []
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
    best = int((errors + _SHIFT_COST * np.abs(shifts)).argmin())
    return best, float(shifts[best]), float(errors[best])
