"""Tell an ECG from other signals by its looks, for channels whose names say nothing.

An ECG has sharp deflections that stand out, recur at a heart's rate and resemble each other.
A pulse wave or a breath recurs too but is smooth, and noise, EEG and EMG do not repeat a shape.
"""

import re
from enum import Enum

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from skecg.arrays import Floats
from skecg.io.readers.channels import HOW_TO_CHOOSE, Selection
from skecg.io.readers.clock import is_counter
from skecg.io.readers.source import Source
from skecg.io.readers.units import millivolts_in

#: A long recording is judged on this many stretches of this length, spread over it.
_STRETCHES, _STRETCH_S = 5, 10.0
#: A shorter signal may hold too few beats to judge.
_MIN_S = 4.5
#: Widths of two moving averages. Their difference keeps the QRS, about 10 to 40 Hz in a person.
_FINE_S, _COARSE_S = 0.012, 0.06
#: The least time between beats, and the length of the shape that is compared.
_BEAT_S = 0.2
_MIN_BEATS_PER_S = 0.4
#: Beats are also looked for at this many times a person's speed, which finds a mouse's.
_ANIMAL_SPEED = 4
# The next four lie between what ECG databases and simulated pulse, breath and EEG signals give.
#: The part of a beat's height that lies in the QRS band.
_MIN_SHARPNESS = 0.16
#: A beat's steepest fall over its steepest rise, or the reverse. A pulse falls slowly.
_MIN_SYMMETRY = 0.28
#: A beat's height in the QRS band, over the median size of that band.
_MIN_PROMINENCE = 5.0
#: The median correlation of a beat with the beat that is most like it.
_MIN_RESEMBLANCE = 0.93
#: With this many leads, one that is flat or noisy is a bad electrode and keeps its place.
_LEAD_SET = 8
#: The names of a motion sensor's axes, which are also those of Frank's leads.
_AXIS = re.compile(r"(?i)(?:axis[ _-]?)?([xyz])(?:[ _-]?axis)?")
#: Gravity in g, m/s² and mg, and how far the mean of a worn accelerometer may lie from it.
_GRAVITY, _GRAVITY_TOLERANCE = (1.0, 9.81, 1000.0), 0.2
_NONE_FOUND = "no channel is named as an ECG or looks like one"


class Looks(Enum):
    """What a signal looks like."""

    ECG = "an ECG"
    COUNTER = "a counter or a clock"
    SWITCH = "an on-off signal"
    SLOW = "a slow wave, such as a pulse or breathing"
    FLAT = "a flat line"
    UNCLEAR = "noise"


def looks_of(signal: Floats, fs: float) -> Looks:
    """Judge some seconds of one channel."""
    signal = signal[np.isfinite(signal)]
    if is_counter(signal):
        return Looks.COUNTER
    if not len(signal) or signal.min() == signal.max():
        return Looks.FLAT
    if len(signal) < max(_MIN_S * fs / 2, 50) or abs(signal).max() > 1e100:
        return Looks.UNCLEAR
    if _is_on_or_off(signal):
        return Looks.SWITCH
    signal = signal - np.median(signal)
    looks = _looks_at(signal, fs)
    if looks is Looks.UNCLEAR and _looks_at(signal, fs / _ANIMAL_SPEED) is Looks.ECG:
        return Looks.ECG
    return looks


def _is_on_or_off(signal: Floats) -> bool:
    """Tell whether a signal jumps between levels. A QRS has more samples on its sides than top."""
    level = (signal - signal.min()) / np.ptp(signal)
    low, high = np.sum(level < 0.2), np.sum(level > 0.8)
    return len(np.unique(signal)) <= 4 or bool(len(signal) - low - high < 0.1 * min(low, high))


def _looks_at(signal: Floats, fs: float) -> Looks:
    def samples(seconds: float) -> int:
        return 2 * int(seconds * fs / 2) + 1

    if samples(_COARSE_S) < 3:
        return Looks.UNCLEAR
    smooth = uniform_filter1d(signal, samples(_FINE_S))
    if fs >= 200:  # a mean over one period takes out mains hum, at 50 Hz and mostly at 60 Hz
        smooth = uniform_filter1d(smooth, round(fs / 52))
    band = smooth - uniform_filter1d(smooth, samples(_COARSE_S))
    size, half = abs(band), samples(_BEAT_S) // 2
    peaks = np.flatnonzero(size == maximum_filter1d(size, 4 * half + 1))
    peaks = peaks[(peaks >= half) & (peaks < len(signal) - half) & (size[peaks] > 0)]
    peaks = peaks[np.diff(peaks, prepend=-half) > half]
    fewest = max(round(_MIN_BEATS_PER_S * len(signal) / fs), 3)
    if len(peaks) < fewest:
        return Looks.UNCLEAR
    peaks = peaks[size[peaks] >= 0.5 * np.sort(size[peaks])[-fewest]]
    around = peaks[:, None] + np.arange(-half, half + 1)
    beats = band[around]
    height = np.median(np.ptp(beats, axis=1))
    if height < _MIN_SHARPNESS * np.median(np.ptp(smooth[around], axis=1)):
        return Looks.SLOW
    if np.median(size[peaks]) < _MIN_PROMINENCE * np.median(size):
        return Looks.SLOW if band.std() < 0.03 * smooth.std() else Looks.UNCLEAR
    slopes = np.diff(smooth[around], axis=1)
    rise, fall = np.median(slopes.max(axis=1)), -np.median(slopes.min(axis=1))
    if min(rise, fall) < _MIN_SYMMETRY * max(rise, fall):
        return Looks.SLOW
    beats = beats / np.linalg.norm(beats, axis=1, keepdims=True)
    resemblance = np.median((beats @ beats.T - 2 * np.eye(len(beats))).max(axis=1))
    return Looks.ECG if resemblance >= _MIN_RESEMBLANCE else Looks.UNCLEAR


def choose_by_signal(source: Source, fs: float) -> tuple[list[int], str]:
    """Return the rows of a source to keep as leads, and what to tell the user about the choice."""
    selection = source.selection
    rows = list(range(len(selection.positions)))
    is_bare_signal = selection.n_channels == 1 and not selection.names[0]
    # The noise records that are added to ECGs for stress tests are what their names say.
    is_noise = all(re.fullmatch(r"noise\d*", name) for name in selection.names)
    if not any(selection.in_doubt) or is_bare_signal or is_noise:
        return rows, ""
    if _feels_gravity(source, fs):
        raise ValueError(f"its channels are an accelerometer's axes, not an ECG. {HOW_TO_CHOOSE}")
    looks = _judge(source, fs)
    kept = _keep(selection, looks)
    if not kept:
        found = _describe(selection, looks, rows)
        raise ValueError(f"{_NONE_FOUND}: {found}. {HOW_TO_CHOOSE}")
    if len(kept) < len(rows):
        chosen = ", ".join(selection.label(row) for row in kept)
        others = _describe(selection, looks, [row for row in rows if row not in kept])
        how = f"{chosen} {'was' if len(kept) == 1 else 'were'} chosen by the signal"
        return (
            kept,
            f"not every channel's name tells what it is, so {how}; {others}. {HOW_TO_CHOOSE}",
        )
    found = _describe(selection, looks, rows)
    if Looks.ECG in looks and (selection.are_inputs or _are_axes(selection)):
        return kept, f"no channel is named as an ECG, but by the signal {found}. {HOW_TO_CHOOSE}"
    # Of a file's only channel no choice was made, and the delineator reports it if it is noise.
    is_one_unclear = looks in ([Looks.UNCLEAR], [Looks.FLAT]) and not selection.is_mixed
    if Looks.ECG in looks or is_one_unclear or source.n_times < _MIN_S * fs:
        return kept, ""
    return kept, f"{_NONE_FOUND}: {found}. {HOW_TO_CHOOSE}"


def _are_axes(selection: Selection) -> bool:
    axes = (_AXIS.fullmatch(name) for name in selection.names)
    return [axis and axis[1].lower() for axis in axes] == ["x", "y", "z"]


def _feels_gravity(source: Source, fs: float) -> bool:
    """Recognise an accelerometer by its mean, since the jolts of walking can resemble beats."""
    if not _are_axes(source.selection) or any(map(millivolts_in, source.selection.units)):
        return False
    axes = source.read(0, min(max(round(_STRETCH_S * fs), 1), source.n_times), range(3))
    pull = np.linalg.norm(np.nan_to_num(axes).mean(axis=1))
    return any(abs(pull / gravity - 1) < _GRAVITY_TOLERANCE for gravity in _GRAVITY)


def _judge(source: Source, fs: float) -> list[Looks]:
    """Return the looks of each row. One stretch with clear beats makes an ECG."""
    length = min(max(round(_STRETCH_S * fs), 1), source.n_times)
    count = min(_STRETCHES, source.n_times // length)
    seen: list[list[Looks]] = [
        [] if is_open else [Looks.ECG] for is_open in source.selection.in_doubt
    ]
    for part in range(count):
        start = (source.n_times - length) * (2 * part + 1) // (2 * count)
        if rows := [row for row, looks in enumerate(seen) if Looks.ECG not in looks]:
            for row, signal in zip(rows, source.read(start, start + length, rows), strict=True):
                seen[row].append(looks_of(signal, fs))
    return [Looks.ECG if Looks.ECG in each else max(each, key=each.count) for each in seen]


def _keep(selection: Selection, looks: list[Looks]) -> list[int]:
    def rows_like(*kinds: Looks) -> list[int]:
        return [row for row, each in enumerate(looks) if each in kinds]

    clear = rows_like(Looks.ECG)
    if not clear:
        if _are_axes(selection):
            return []  # Frank's leads would have shown beats
        if selection.is_mixed and not rows_like(Looks.UNCLEAR, Looks.FLAT):
            return []
        if selection.are_inputs:
            live = rows_like(Looks.UNCLEAR) or rows_like(Looks.FLAT)
            return live if len(live) == 1 else []
        possible = rows_like(Looks.UNCLEAR, Looks.FLAT, Looks.SLOW, Looks.SWITCH)
        is_plain_array = not any(selection.names) and len(looks) == selection.n_channels
        return possible or (rows_like(*Looks) if is_plain_array else [])
    if selection.are_inputs:
        return clear
    # Leads are known by their position, so a poor one stays unless it would be the default.
    if len(looks) >= _LEAD_SET and len(clear) > len(looks) / 2:
        return rows_like(Looks.ECG, Looks.UNCLEAR, Looks.FLAT, Looks.SLOW)
    if not all(selection.in_doubt):
        return clear
    return [row for row in rows_like(Looks.ECG, Looks.UNCLEAR, Looks.FLAT) if row >= clear[0]]


def _describe(selection: Selection, looks: list[Looks], rows: list[int]) -> str:
    clauses = []
    for kind in Looks:
        if labels := [selection.label(row) for row in rows if looks[row] is kind]:
            listing = ", ".join(labels[:8]) + ", ..." * (len(labels) > 8)
            clauses.append(f"{listing} look{'s' * (len(labels) == 1)} like {kind.value}")
    return "; ".join(clauses)
