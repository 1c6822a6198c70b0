"""The median of a recording's dominant beats in every lead, before it is marked."""

from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats, Floats32, Indices, Mask
from skecg.features.measurement import cycles
from skecg.features.measurement.channels import ecg_channels
from skecg.features.measurement.cycles import median, windows
from skecg.features.measurement.dominant import dominant_family
from skecg.points import Points
from skecg.recording import Recording

_PREMATURE = 0.85  # of the usual RR interval
_LEVEL_S = 0.02  # the baseline is a mean over this time, which is one cycle of 50 Hz hum
_LEVEL_SEARCH_S = (0.16, 0.03)  # before the middle of the QRS
_NEIGHBOUR_S = 0.06  # a beat's window stops this far from the middle of another QRS
_NOISY_BEAT = 3.0  # times the usual beat's distance from the median
#: A lead is left out if the error of its median is above this share of its QRS, peak to peak.
_NOISY_LEAD = 0.1
_LEAST_STEEPNESS = 0.3  # of a lead's QRS, beside the steepest slope that follows it


class Template(NamedTuple):
    """A median beat whose QRS is centred ``cycles.BEFORE_S`` after its start."""

    signal: Floats  # (n_leads, n_times); NaN beyond the neighbouring beats and in unusable leads
    each: Floats32  # (n_leads, n_beats, n_times): the aligned beats, in a unit of their own
    channels: dict[str, int]  # each row's name, and its position in the recording
    beats: Indices  # the rows of the table that went into it
    centres: Indices  # where their QRS complexes are centred in the recording
    rate: float  # samples in one second of a human beat

    @property
    def centre(self) -> int:
        """The sample on which the beats are aligned."""
        return round(cycles.BEFORE_S * self.rate)

    @property
    def usable(self) -> Mask:
        """Which leads hold a beat."""
        return np.isfinite(self.signal[:, self.centre])


def build_template(recording: Recording, points: Points, rr: Floats, rate: float) -> Template:
    """Return the median of the beats that have the dominant shape and are not premature.

    ``points`` must hold a QRS. ``rr`` is the interval before each row, or NaN.
    """
    channels = ecg_channels(recording)
    rows = np.flatnonzero(np.isfinite(points["r_peak"]))
    r_peaks = points["r_peak"][rows].astype(np.int64)
    signal, read, positions = cycles.read_excerpts(recording, [*channels.values()], r_peaks, rate)
    rows, r_peaks = rows[read], r_peaks[read]
    # The squares of samples in volts, or in a converter's steps, must fit single precision.
    size = float(np.fmax.reduce(np.abs(signal), axis=None, initial=0.0)) or 1.0
    signal /= size

    widths = (points["qrs_off"] - points["qrs_on"])[rows]
    members, centres = dominant_family(signal, positions, rr[rows], widths, rate)
    if np.isfinite(points["p_peak"][rows[members]]).mean() > 0.5:  # in AF no beat is premature
        on_time = members & ~_is_premature(rr[rows])
        members = on_time if 3 * on_time.sum() >= members.sum() else members

    beats = _cut_out(_without_wander(signal, centres[members], rate), centres, members, rate)
    middle = _robust_median(beats, rate)
    in_recording = (r_peaks + centres - positions)[members]
    return Template(middle * size, beats, channels, rows[members], in_recording, rate)


def _is_premature(rr: Floats) -> Mask:
    """Flag the beats that come early beside the two intervals around theirs."""
    padded = np.concatenate([[np.nan], rr, [np.nan]])
    return rr < _PREMATURE * np.fmin(padded[:-2], padded[2:])


def _without_wander(signal: Floats32, centres: Indices, rate: float) -> Floats32:
    """Subtract straight lines between the beats' PQ segments, where the heart is silent."""
    first, last = (round(time * rate) for time in _LEVEL_SEARCH_S)
    width = max(round(_LEVEL_S * rate), 2)
    before = windows(signal, centres - first, first + width)
    shape = median(before - before[:, :, : first - last].mean(axis=2, keepdims=True), axis=1)
    shape = np.nan_to_num(shape / (np.ptp(shape, axis=1, keepdims=True) + 1e-30))
    spread = np.lib.stride_tricks.sliding_window_view(shape, width, axis=1).std(axis=2).sum(axis=0)
    spread = spread[: first - last - width + 1]
    # The last quiet stretch is the PQ segment. An earlier one may be the top of the P wave.
    start = np.flatnonzero(spread <= 1.5 * spread.min())[-1]
    levels = before[:, :, start : start + width].mean(axis=2)
    knots, times = centres - first + start + (width - 1) / 2, np.arange(signal.shape[1])
    level = np.full_like(signal, np.nan)
    for lead, own in enumerate(levels):
        if (known := np.isfinite(own)).any():
            level[lead] = _extended_line(times, knots[known], own[known], rate)
    return signal - level


def _extended_line(times: Indices, knots: Floats, levels: Floats32, rate: float) -> Floats:
    """Join the knots, and carry a steady drift on for a second past the first and the last."""
    if len(knots) > 1:
        drift = rate * float(levels[-1] - levels[0]) / max(knots[-1] - knots[0], 1)
        knots = np.concatenate([[knots[0] - rate], knots, [knots[-1] + rate]])
        levels = np.concatenate([[levels[0] - drift], levels, [levels[-1] + drift]])
    return np.interp(times, knots, levels)


def _cut_out(signal: Floats32, centres: Indices, members: Mask, rate: float) -> Floats32:
    """Return the members' windows, blank from the QRS before each and the QRS after it."""
    before, after = round(cycles.BEFORE_S * rate), round(cycles.AFTER_S * rate)
    beats = windows(signal, centres[members] - before, before + after)
    room = np.diff(centres, prepend=-np.inf, append=np.inf) - _NEIGHBOUR_S * rate
    room = np.maximum(room, _NEIGHBOUR_S * rate)
    times = np.arange(-before, after)
    beats[:, (times < -room[:-1][members, None]) | (times > room[1:][members, None])] = np.nan
    return beats


def _robust_median(beats: Floats32, rate: float) -> Floats:
    """Return each lead's median without its noisy beats, or NaN for a lead that is all noise."""
    centre, half = round(cycles.BEFORE_S * rate), round(_NEIGHBOUR_S * rate)
    present = np.isfinite(beats[:, :, centre]).sum(axis=1)
    middle = median(beats, axis=1)
    body = slice(centre - 4 * half, centre + 7 * half)  # the P wave to the T wave
    errors = np.square(beats[:, :, body] - middle[:, None, body])
    known = np.isfinite(errors)
    errors[~known] = 0
    scatter = np.sqrt(errors.sum(axis=2) / np.maximum(known.sum(axis=2), 1)).astype(np.float32)
    scatter[np.isnan(beats[:, :, centre])] = np.nan
    usual = median(scatter, axis=1)
    noisy = (scatter > _NOISY_BEAT * usual[:, None]) & (present[:, None] > 3)
    if (again := noisy.any(axis=1)).any():
        beats[noisy] = np.nan
        middle[again] = median(beats[again], axis=1)

    # Where few beats reach, as after the longest intervals of AF, the median would be theirs alone.
    counts = np.isfinite(beats).sum(axis=1)
    middle[3 * counts < counts[:, [centre]]] = np.nan
    # The median of n normal values errs by 1.25 standard deviations over the root of n.
    noise = 1.25 * usual / np.sqrt(np.maximum(counts[:, centre] - 1, 1))
    height = np.ptp(middle[:, centre - half : centre + half], axis=1)
    middle[~(noise < _NOISY_LEAD * height) | ~_has_qrs(middle, rate)] = np.nan
    return middle.astype(float)


def _has_qrs(middle: Floats32, rate: float) -> Mask:
    """Flag the leads that are steep at the QRS. An unnamed pulse wave is steep later."""
    centre, half = round(cycles.BEFORE_S * rate), round(_NEIGHBOUR_S * rate)
    lag = max(round(_LEVEL_S * rate), 1)
    slopes = np.abs(middle[:, lag:] - middle[:, :-lag])
    at_qrs = slopes[:, centre - half - lag : centre + half].max(axis=1)
    return at_qrs > _LEAST_STEEPNESS * np.fmax.reduce(slopes[:, centre : centre + 7 * half], axis=1)
