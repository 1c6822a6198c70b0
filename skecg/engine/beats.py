"""Make a method's points keep the table's promises: in the signal, in order, and real."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numba import njit
from numpy.typing import NDArray

from skecg.fiducials import POINTS, Points, pair_nearest
from skecg.preprocessing import WORKING_FS, Lead, beat_quality

#: The eleven points as rows and the beats as columns.
Matrix = NDArray[np.float64]

P_ON, P_PEAK, P_OFF, QRS_ON, Q_PEAK, R_PEAK, S_PEAK, QRS_OFF, T_ON, T_PEAK, T_OFF = range(11)
SAME_BEAT = 0.15 * WORKING_FS
_GAP_GUARD = 8  # samples; the edge of a gap can look like a QRS


def anchors(points: Points) -> NDArray[np.float64]:
    """Return the time of each row: its QRS, or else its P wave."""
    return np.where(np.isnan(points["r_peak"]), points["p_peak"], points["r_peak"])


def distance_to_nearest(
    times: NDArray[np.float64], others: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return how far each time is from the nearest of some sorted others."""
    after = np.searchsorted(others, times)
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    return np.minimum(times - padded[after], padded[after + 1] - times)


def select(points: Points, rows: NDArray) -> Points:
    """Return some rows of every column."""
    return {name: values[rows] for name, values in points.items()}


def concatenate(parts: Sequence[Points]) -> Points:
    """Stack the rows of several results."""
    filled = [part for part in parts if len(part["r_peak"])] or [no_beats()]
    if len(filled) == 1:
        return filled[0]
    return {name: np.concatenate([part[name] for part in filled]) for name in filled[0]}


def no_beats() -> Points:
    """Return a result without rows."""
    return {name: np.empty(0) for name in (*POINTS, "quality")}


def keep_real(found: Points, leads: Sequence[Lead]) -> Points:
    """Drop what lies outside the signal, in a gap or in noise; sort; and add ``quality``."""
    count = len(found["r_peak"])
    matrix = np.full((len(POINTS), count), np.nan)
    for row, point in enumerate(POINTS):
        if point in found:
            matrix[row] = found[point]
    points = found | dict(zip(POINTS, matrix, strict=True))
    hidden = leads[0].hidden
    for lead in leads[1:]:
        hidden = hidden & lead.hidden
    given = leads[0].r_peaks
    if given is not None:
        points = _keep_given(points, given)
        matrix = np.array([points[point] for point in POINTS])
        points |= dict(zip(POINTS, matrix, strict=True))
    _drop_unseen(matrix, hidden, given is None)

    times = anchors(points)
    rows = np.argsort(times, kind="stable")[: np.count_nonzero(times == times)]
    is_beat = np.isfinite(matrix[R_PEAK, rows])
    r_peaks = np.rint(times[rows[is_beat]]).astype(np.int64)
    if not len(r_peaks):
        return no_beats()
    quality, real = beat_quality(leads[0].signal, r_peaks)
    for lead in leads[1:]:
        other, also_real = beat_quality(lead.signal, r_peaks)
        quality, real = np.maximum(quality, other), real | also_real
    # A P wave without a QRS stands or falls with the beat before it.
    owner = np.maximum(np.cumsum(is_beat) - 1, 0)
    keep = real[owner] | (given is not None)
    return select(points, rows[keep]) | {"quality": quality[owner[keep]]}


def _keep_given(points: Points, given: NDArray[np.int64]) -> Points:
    """Return exactly one row for each given beat, and the P waves that have no QRS."""
    partner = pair_nearest(given.astype(float), points["r_peak"], SAME_BEAT)
    rows = np.concatenate([partner, np.flatnonzero(np.isnan(points["r_peak"]))])
    kept = select({name: pad_blank(values) for name, values in points.items()}, rows)
    kept["r_peak"][: len(given)] = given
    return kept


def pad_blank(values: NDArray) -> NDArray:
    """Append an empty row, which the index -1 of an unpaired beat then selects."""
    blank = np.full((1, *values.shape[1:]), np.nan if values.dtype.kind == "f" else 0, values.dtype)
    return np.concatenate([values, blank])


@njit(cache=True, nogil=True)
def _drop_unseen(matrix: Matrix, hidden: NDArray[np.bool_], guard: bool) -> None:
    for beat in matrix.T:
        had_qrs = np.isfinite(beat[R_PEAK])
        for row in range(len(beat)):
            if not -0.5 < beat[row] < len(hidden) - 0.5:
                beat[row] = np.nan
                continue
            i = round(beat[row])
            reach = _GAP_GUARD if guard and row == R_PEAK else 0
            for j in range(max(i - reach, 0), min(i + reach + 1, len(hidden))):
                if hidden[j]:
                    beat[row] = np.nan
        if np.isnan(beat[P_PEAK]) or (had_qrs and np.isnan(beat[R_PEAK])):
            beat[:QRS_ON] = np.nan
        if np.isnan(beat[R_PEAK]):
            beat[QRS_ON:] = np.nan
        if np.isnan(beat[T_PEAK]):
            beat[T_ON:] = np.nan


def to_native(points: Points, lead: Lead, positions: Sequence[str], snap: bool) -> Points:
    """Convert to whole sample indices of the recording, which never go backwards in a row."""
    matrix = np.array([points[point] for point in POINTS])
    snapped = np.zeros(len(POINTS), dtype=bool)
    snapped[Q_PEAK : S_PEAK + 1] = snap
    _settle(matrix, lead.signal, lead.native, lead.faulty, lead.step, snapped)
    native = points | dict(zip(POINTS, matrix + lead.start, strict=True))
    last = len(lead.native) - 1
    for name in positions:
        if name in points:
            # Such a column is named after its point, as in p_on_low, and goes when that does.
            owner = next((point for point in POINTS if name.startswith(point)), "r_peak")
            values = np.clip(np.rint(points[name] * lead.step), 0, last) + lead.start
            native[name] = np.where(np.isnan(native[owner]), np.nan, values)
    return native


@njit(cache=True, nogil=True)
def _settle(
    matrix: Matrix,
    signal: NDArray[np.float64],
    native: NDArray[np.float64],
    faulty: NDArray[np.bool_],
    step: float,
    snapped: NDArray[np.bool_],
) -> None:
    last, reach = len(native) - 1, int(np.ceil(step))
    for beat in matrix.T:
        for row in range(len(beat)):
            if np.isnan(beat[row]):
                continue
            i = min(max(round(beat[row] * step), 0), last)
            if snapped[row]:  # the extremum at the recording's own rate lies between our samples
                k = round(beat[row])
                bend = 2 * signal[k] - signal[max(k - 2, 0)] - signal[min(k + 2, len(signal) - 1)]
                for j in range(max(i - reach, 0), min(i + reach, last) + 1):
                    if bend * (native[j] - native[i]) > 0:
                        i = j
            if faulty[i]:  # step off a dropout too brief to hide a wave
                for distance in range(1, 6 * reach):
                    for j in (max(i - distance, 0), min(i + distance, last)):
                        if faulty[i] and not faulty[j]:
                            i = j
            beat[row] = i
    put_in_order(matrix)


@njit(cache=True, nogil=True)
def put_in_order(matrix: Matrix) -> None:
    """Move points that go backwards up to their neighbour, outwards from the R peak."""
    for beat in matrix.T:
        for direction in (-1, 1):
            limit = beat[R_PEAK]
            for distance in range(1, R_PEAK + 1):
                row = R_PEAK + direction * distance
                if direction * (beat[row] - limit) < 0:
                    beat[row] = limit
                if np.isfinite(beat[row]):
                    limit = beat[row]


def restore_given(points: Points, given: NDArray[np.int64], fs: float) -> Points:
    """Put the user's own R peaks back, which resampling rounded."""
    matrix = np.array([points[point] for point in POINTS])
    partner = pair_nearest(matrix[R_PEAK], given.astype(float), SAME_BEAT * fs / WORKING_FS)
    matrix[R_PEAK, partner >= 0] = np.sort(given[partner[partner >= 0]])
    put_in_order(matrix)
    return points | dict(zip(POINTS, matrix, strict=True))
