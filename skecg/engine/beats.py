"""Make a method's points keep the table's promises: in the signal, in order, and real."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from skecg.engine.matrix import (  # noqa: F401  (0.1.0 had the rows' names here)
    P_OFF,
    P_ON,
    P_PEAK,
    Q_PEAK,
    QRS_OFF,
    QRS_ON,
    R_PEAK,
    S_PEAK,
    T_OFF,
    T_ON,
    T_PEAK,
    Matrix,
    blank_unseen,
    put_in_order,
    to_samples,
)
from skecg.fiducials import POINTS, Points, pair_nearest
from skecg.preprocessing import WORKING_FS, Lead, beat_quality

SAME_BEAT = 0.15 * WORKING_FS
_ALL_POINTS = frozenset(POINTS)
_GAP_GUARD = 8  # samples; the edge of a gap can look like a QRS


def anchors(points: Points) -> NDArray[np.float64]:
    """Return the time of each row: its QRS, or else its P wave."""
    r_peaks = points["r_peak"]
    return np.where(r_peaks == r_peaks, r_peaks, points["p_peak"])


def distance_to_nearest(
    times: NDArray[np.float64], others: NDArray[np.float64]
) -> NDArray[np.float64]:
    """Return how far each time is from the nearest of some sorted others."""
    after = np.searchsorted(others, times)
    padded = np.concatenate([[-np.inf], others, [np.inf]])
    return np.minimum(times - padded[after], padded[after + 1] - times)


def select(points: Points, rows: NDArray | slice) -> Points:
    """Return some rows of every column."""
    return {name: values[rows] for name, values in points.items()}


def in_time_order(points: Points) -> Points:
    """Sort the rows by their QRS, or else their P wave, and drop those that have neither."""
    times = anchors(points)
    if not len(times) or (times[0] == times[0] and _all(times[1:] >= times[:-1])):
        return points
    return select(points, np.argsort(times, kind="stable")[: np.count_nonzero(times == times)])


def _all(flags: NDArray[np.bool_]) -> bool:
    return np.count_nonzero(flags) == flags.size  # a third of the time of all(), for a strip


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
    points = found
    if not found.keys() >= _ALL_POINTS:
        points = dict.fromkeys(POINTS, np.full(len(found["r_peak"]), np.nan)) | found
    given = leads[0].r_peaks
    if given is not None:
        points = _keep_given(points | {p: np.asarray(points[p], float) for p in POINTS}, given)
    hidden = leads[0].hidden
    for lead in leads[1:]:
        hidden = hidden & lead.hidden
    points = drop_unseen(points, hidden, guard=given is None)

    is_beat = np.isfinite(points["r_peak"])
    r_peaks = np.rint(points["r_peak"][is_beat]).astype(np.int64)
    if not len(r_peaks):
        return no_beats()
    quality, real = beat_quality(leads[0].signal, r_peaks)
    for lead in leads[1:]:
        other, also_real = beat_quality(lead.signal, r_peaks)
        quality, real = np.maximum(quality, other), real | also_real
    if len(r_peaks) < len(is_beat):  # a P wave without a QRS stands or falls with the beat before
        owner = np.maximum(is_beat.cumsum() - 1, 0)
        quality, real = quality[owner], real[owner]
    points["quality"] = quality
    all_stay = given is not None or _all(real)
    return points if all_stay else select(points, real)


def drop_unseen(points: Points, hidden: NDArray[np.bool_], guard: bool = True) -> Points:
    """Remove the points that lie outside the signal or in ``hidden``, and sort the rows.

    A wave goes with its peak, and a whole beat with its QRS. With ``guard``, so does a beat just
    beside a hidden stretch.
    """
    matrix = np.array([points[point] for point in POINTS], dtype=float)
    seen = (matrix > -0.5) & (matrix < len(hidden) - 0.5)
    if np.count_nonzero(hidden):
        at = np.rint(np.where(seen, matrix, 0)).astype(np.intp)
        seen &= ~hidden[at]
        if guard:
            around = at[R_PEAK, :, None] + np.arange(-_GAP_GUARD, _GAP_GUARD + 1)
            seen[R_PEAK] &= ~hidden.take(around, mode="clip").any(axis=1)
    return keep_seen(points, matrix, seen)


def keep_seen(points: Points, matrix: Matrix, seen: NDArray[np.bool_]) -> Points:
    """Keep the points that are ``seen``, with their peak and their QRS. ``matrix`` is changed."""
    blank_unseen(matrix, seen)
    return in_time_order(points | dict(zip(POINTS, matrix, strict=True)))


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


def to_native(points: Points, lead: Lead, positions: Sequence[str], snap: bool) -> Points:
    """Convert to whole sample indices of the recording, which never go backwards in a row."""
    matrix, last = np.array([points[point] for point in POINTS], float), len(lead.native) - 1
    reach = math.ceil(lead.step)  # the extremum at the recording's rate lies between our samples
    to_samples(matrix, lead.signal, lead.native, lead.step, reach if snap else 0)
    if np.count_nonzero(lead.faulty):
        _step_off_dropouts(matrix, lead.faulty, 6 * reach)
    put_in_order(matrix)
    matrix += lead.start
    native = points | dict(zip(POINTS, matrix, strict=True))
    for name in positions:
        if name in points:
            values = np.clip(np.rint(points[name] * lead.step), 0, last) + lead.start
            native[name] = np.where(np.isnan(native[owner_of(name)]), np.nan, values)
    return in_time_order(native)  # an R peak may have moved past a lone P wave


def owner_of(position: str) -> str:
    """Return the point that a column such as ``p_on_low`` is named after, and goes with."""
    return next((point for point in POINTS if position.startswith(point)), "r_peak")


def _step_off_dropouts(matrix: Matrix, faulty: NDArray[np.bool_], reach: int) -> None:
    """Move points off the dropouts too brief to hide a wave, to the nearest true sample."""
    on_fault = np.isfinite(matrix) & faulty[np.nan_to_num(matrix).astype(np.intp)]
    steps = np.array(sorted(range(1 - reach, reach), key=abs))
    options = np.clip(matrix[on_fault].astype(np.intp)[:, None] + steps, 0, len(faulty) - 1)
    matrix[on_fault] = options[np.arange(len(options)), faulty[options].argmin(axis=1)]


def restore_given(points: Points, given: NDArray[np.int64], fs: float) -> Points:
    """Put the user's own R peaks back, which resampling rounded."""
    matrix = np.array([points[point] for point in POINTS])
    partner = pair_nearest(matrix[R_PEAK], given.astype(float), SAME_BEAT * fs / WORKING_FS)
    matrix[R_PEAK, partner >= 0] = np.sort(given[partner[partner >= 0]])
    put_in_order(matrix)
    return in_time_order(points | dict(zip(POINTS, matrix, strict=True)))
