"""From the logits of both tracks to rows of a table."""

from collections.abc import Sequence

import numpy as np

from skecg.arrays import Floats
from skecg.delineation.hybrid import atria, conduction, ranges, repeats, tracks
from skecg.delineation.hybrid.kernels import MEAN, OFF, ON, TURN
from skecg.delineation.hybrid.network import Logits
from skecg.delineation.hybrid.nine_states import f_waves_by_rhythm
from skecg.delineation.hybrid.peaks import place_peaks
from skecg.delineation.hybrid.states import F_WAVE
from skecg.engine import matrix
from skecg.points import POINTS, Points
from skecg.preprocessing import Lead
from skecg.preprocessing.convnet.features import FRAME

CONFIDENCES = ("p_confidence", "qrs_confidence", "t_confidence")
_P_CONFIDENCE, _QRS_CONFIDENCE, _T_CONFIDENCE = range(len(POINTS), len(POINTS) + 3)
# The rows of a result that take a wave's onset, turn and offset.
_P, _T = slice(matrix.P_ON, matrix.P_OFF + 1), slice(matrix.T_ON, matrix.T_OFF + 1)
_QRS = slice(matrix.QRS_ON, matrix.QRS_OFF + 1, 2)
_ENDS = slice(ON, OFF + 1)
# In samples at 250 Hz: how far a wave's foot reaches past its mark, and the shortest stretch of
# which it can be said that it holds no T wave.
_CLEARANCE, _SHORTEST_BASELINE = 5, 25


def decode(
    logits: Logits, leads: Sequence[Lead], rules: atria.Rules, with_spreads: bool = False
) -> Points:
    """Return a row for each QRS, and then one for each P wave that stands alone.

    With ``with_spreads``, a column ``<boundary>_spread`` tells how unsure each boundary is.
    """
    values, given = logits.values, leads[0].r_peaks
    if given is not None:
        values = tracks.with_given_beats(values, (given - logits.first) / FRAME)
    probabilities = tracks.posteriors(values)
    qrs, t = tracks.ventricular_waves(values, probabilities)
    p = tracks.p_candidates(probabilities)
    # Most ECGs have no f wave at all, and the mean takes a fiftieth of a strip's time.
    has_f_waves = np.count_nonzero(probabilities[:, F_WAVE] > atria.MERE_DOUBT)
    f_waves = tracks.f_waves_around(probabilities, p[TURN]) if has_f_waves else np.zeros(p.shape[1])
    origin = logits.first + 0.5  # a mark is its state's first sample, just after the states cross
    for waves in (p, qrs, t):
        waves[_ENDS] = origin + FRAME * waves[_ENDS]

    sums = [lead.frames().sums for lead in leads]
    onsets = np.fmin(qrs[ON], qrs[TURN])
    if not logits.knows_f_waves:
        f_waves = f_waves_by_rhythm(onsets, p[TURN])
    np.copyto(t, np.nan, where=repeats.are_unseen(sums, t, np.arange(len(onsets)), onsets))
    context = atria.Context(onsets, qrs[OFF], t[OFF], f_waves, sums)
    verdict = atria.judge(p, context, rules)
    _drop_t_that_is_only_a_p(t, p[:, verdict.accepted], context)
    rows = _rows(p, qrs, t, verdict)
    _place_peaks(rows[: len(POINTS)], logits, leads)
    rows[_T_CONFIDENCE, np.isnan(rows[matrix.T_PEAK])] = 0
    points = dict(zip((*POINTS, *CONFIDENCES), rows, strict=True))
    return points | ranges.spreads(points, probabilities, origin) if with_spreads else points


def _drop_t_that_is_only_a_p(t: Floats, p: Floats, context: atria.Context) -> None:
    """Blank each T wave that ends in a P wave, if all from its QRS to that P is a bare baseline.

    In a fast heart with a flat T wave, the ventricular track takes the rise of the P wave for it.
    """
    if not p.size:
        return
    starts = context.qrs_offsets
    next_p = p.take(p[TURN].searchsorted(starts), axis=1, mode="clip")
    stops = next_p[ON] - _CLEARANCE
    ends_in_p = (stops < t[OFF]) & (t[OFF] < next_p[OFF] + _CLEARANCE)
    beats = (ends_in_p & (stops > starts + _SHORTEST_BASELINE)).nonzero()[0]
    if len(beats):
        starts, stops = starts[beats] + _CLEARANCE, stops[beats]
        between = np.array([starts, (starts + stops) / 2, stops])
        t[:, beats[repeats.are_unseen(context.sums, between, beats, context.qrs_onsets)]] = np.nan


def _rows(p: Floats, qrs: Floats, t: Floats, verdict: atria.Verdict) -> Floats:
    """Return the points and the confidences, of shape (14, n_rows)."""
    alone, n_beats = verdict.accepted & ~verdict.conducted, qrs.shape[1]
    rows = np.full((_T_CONFIDENCE + 1, n_beats + np.count_nonzero(alone)), np.nan)
    rows[_QRS, :n_beats], rows[_QRS_CONFIDENCE, :n_beats] = qrs[_ENDS], qrs[MEAN]
    rows[_T, :n_beats], rows[_T_CONFIDENCE, :n_beats] = t[_ENDS], t[MEAN]
    rows[_P, n_beats:], rows[_P_CONFIDENCE, n_beats:] = p[_ENDS, alone], verdict.confidence[alone]

    # A beat without a P wave gets the confidence of its best refused candidate.
    rows[_P_CONFIDENCE, :n_beats] = 0
    refused = (~verdict.accepted & (verdict.following < n_beats)).nonzero()[0]
    if len(refused):
        pr = qrs[TURN, verdict.following[refused]] - p[TURN, refused]
        refused = refused[pr <= conduction.USUAL_PR]
        np.maximum.at(rows[_P_CONFIDENCE], verdict.following[refused], verdict.confidence[refused])
    owners = verdict.following[verdict.conducted]
    rows[_P, owners] = p[_ENDS, verdict.conducted]
    rows[_P_CONFIDENCE, owners] = verdict.confidence[verdict.conducted]
    # The tracks are decoded apart, so a P wave's end may pass the onset of its QRS.
    np.copyto(
        rows[matrix.P_OFF], rows[matrix.QRS_ON], where=rows[matrix.P_OFF] > rows[matrix.QRS_ON]
    )
    return rows


def _place_peaks(points: Floats, logits: Logits, leads: Sequence[Lead]) -> None:
    if logits.peak_lead is None:
        place_peaks(points, leads[0].signal)
        return
    frames = (np.nan_to_num(np.fmin.reduce(points)) - logits.first) // FRAME
    choice = logits.peak_lead.take(frames.astype(int), mode="clip")
    for index in np.unique(choice):
        own = np.ascontiguousarray(points[:, choice == index])
        place_peaks(own, leads[index].signal)
        points[:, choice == index] = own
