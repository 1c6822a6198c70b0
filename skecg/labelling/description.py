"""Turn a fiducial table and its signal into one row of numbers a beat."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Floats, Floats32, Indices, Records
from skecg.labelling import atrial, timing, twins, ventricular
from skecg.labelling.fibrillation import describe_fibrillation
from skecg.labelling.layout import as_matrix, new_features
from skecg.labelling.marks import Beats, describe_marks, normality
from skecg.labelling.templates import align_beats
from skecg.labelling.trace import TRACE_FS, read_trace
from skecg.leads import is_other
from skecg.preprocessing.jit import ALLOCATING
from skecg.recording import Recording

#: With fewer beats than this there is no dominant beat and no rhythm to set a beat against.
MIN_BEATS = 5
# The dominant beat is found anew for each block of at most this length.
_BLOCK_S = 35 * 60.0
# A block also looks at this much of its neighbours, so that its ends are judged in context.
_OVERLAP_S = 45.0
# Beats further apart than this are no context for each other.
_BREAK_S = 10.0
_MARGIN_S = 2.0
# Leads whose ordinary beats differ from each other by less than this are all equally clear.
_CLEAN_DISTANCE = 0.02
# Aligning two beats may bring them together, or even swap them.
_SHORTEST_RR_S = 0.05


class Description(NamedTuple):
    """The features of the beats in one block of one lead."""

    #: The beats' rows in the table.
    rows: Indices
    #: The beats that this block answers for. The others are context.
    own: slice
    #: Numbers the runs of beats that no long break divides.
    runs: Indices
    #: One record of :data:`~skecg.labelling.layout.FEATURES` a beat.
    features: Records
    #: (n_beats, n_samples): each beat less the dominant one.
    departures: Floats32

    @property
    def values(self) -> Floats32:
        """The features as an array (n_beats, n_features)."""
        return as_matrix(self.features)

    def clarity(self) -> Floats32:
        """Return how well the lead shows each beat: from 1 if it is flat or all noise, to 40."""
        qrs = self.features["qrs"]
        usual_distance = qrs["distance"] - qrs["excess_distance"]
        return 1 / (np.exp(usual_distance) + _CLEAN_DISTANCE)


def describe(beats: Beats) -> Iterator[list[Description]]:
    """Yield the features of a table's beats, with one description for each lead that it is of.

    They come block by block, so that a day needs little memory.
    """
    if len(beats.rows) < MIN_BEATS:
        return
    r_peak, fs = beats.marks["r_peak"].copy(), beats.fs
    leads = _leads(beats.recording, beats.lead)
    origin, span = float(r_peak[0]), float(r_peak[-1] + 1 - r_peak[0])
    n_blocks = math.ceil(span / (_BLOCK_S * fs))
    for block in range(n_blocks):
        start, stop = (origin + edge * (span / n_blocks) for edge in (block, block + 1))
        limits = start - _OVERLAP_S * fs, start, stop, stop + _OVERLAP_S * fs
        low, first, last, high = (bisect_left(r_peak, limit) for limit in limits)
        if first < last and high - low >= MIN_BEATS:
            rows, marks = beats.rows[low:high], beats.marks[low:high]
            own = slice(first - low, last - low)
            runs = _number_runs(r_peak[low:high], _BREAK_S * fs)
            yield [
                Description(rows, own, runs, *_describe_lead(beats.recording, lead, marks, fs))
                for lead in leads
            ]


def _leads(recording: Recording, delineated: int | None) -> list[int]:
    if delineated is not None:
        return [delineated]
    ecg = [at for at, name in enumerate(recording.leads or ()) if not is_other(name)]
    return ecg or list(range(recording.n_leads))


@njit(**ALLOCATING)
def _number_runs(r_peak: Floats, longest_step: float) -> Indices:
    runs = np.zeros(len(r_peak), np.int64)
    for k in range(1, len(runs)):
        runs[k] = runs[k - 1] + (r_peak[k] - r_peak[k - 1] > longest_step)
    return runs


def _describe_lead(
    recording: Recording, lead: int, marks: Records, fs: float
) -> tuple[Records, Floats32]:
    """Return the features and departures of a :class:`Description`.

    Each step writes its own fields of the records, and may read those of the steps before it.
    """
    r_peak, follows = marks["r_peak"], marks["follows"]
    start = max(int(r_peak[0] - _MARGIN_S * fs), 0)
    stop = min(int(r_peak[-1] + _MARGIN_S * fs), recording.n_times)
    trace = read_trace(recording, lead, start, stop, fs)
    positions = (r_peak - start) * (TRACE_FS / fs)
    early = timing.earliness(timing.log_intervals(positions, follows, 0.0))
    aligned = align_beats(trace, positions, normality(marks, early))

    features = new_features(len(marks))
    # Aligned beats give steadier intervals than peaks do.
    log_rr = timing.log_intervals(aligned.anchors, follows, _SHORTEST_RR_S)
    timing.describe_timing(log_rr, features)
    complexes, departures = ventricular.describe_complexes(aligned, features)
    residual = atrial.cancel_qrst(trace, aligned, features["local_rr"])
    p_waves = atrial.describe_p_waves(residual, aligned, early, features)
    twins.describe_twins(p_waves, complexes, aligned.references, features)
    describe_fibrillation(trace, residual, aligned, features)
    describe_marks(marks, aligned.membership, fs, features)
    return features, departures
