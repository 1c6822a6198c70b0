"""Cut a lead into RR intervals, each with a quieter copy averaged over similar beats nearby."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices
from skecg.preprocessing import Lead
from skecg.preprocessing.qrs import detect_qrs, dominant_deflection

# The window from R peak to R peak is the paper's section 2. The average is our addition, and only
# chooses the shape. Times are samples at 250 Hz. All constants were chosen, on QTDB and LUDB.
_SHORTEST_RR, _LONGEST_RR, _LONE_RR = 50, 550, 220  # the last is for a beat without a neighbour
_RR_REACH = 5  # intervals on each side of a beat that give its usual RR
_LAST_RR_SHARE = 0.25  # in the RR that QT has adapted to
_IRREGULAR = 0.07  # the median change between successive RR intervals, as a share of them
_PREMATURE = 0.85  # of the RR that QT has adapted to
_QRS = np.arange(-15, 16)
_AROUND_QRS = np.arange(-40, 41)  # its median is the level of the QRS

# Each interval is averaged in two parts: one that holds the T wave, and one the P wave.
_P_PART, _SHORTEST_P_PART = 85, 25
_SHORTEST_T_PART = 6.7  # times the square root of RR
_FADE = 6  # on each side of the border
# Another beat has room for a part if its interval is so much longer, or has that share of this one.
_T_ROOM, _T_ROOM_SHARE = 25, 0.9
_P_ROOM, _P_ROOM_SHARE = 90, 0.85
_SEARCHED, _AVERAGED = 12, 8  # beats on each side, and how many of them go into a template
_FEWEST_OF_A_KIND = 3  # beats
_UNLIKE_QRS = 0.3  # the energy of two complexes' difference, as a share of the energy of one
_OUTLIER = 3.0  # standard deviations from the others, beyond which a beat is its own template
_ALWAYS_ALIKE = 1e-4  # the variance of a difference, in QRS heights squared


class Beats(NamedTuple):
    """The beats of a lead.

    Attributes
    ----------
    peaks : ndarray of int
        The dominant deflections.
    before, after : ndarray of int
        Samples to the neighbouring R peaks, or to stand-ins at the ends and in pauses.
    pace : ndarray
        The RR interval that the beat's QT has adapted to.
    irregular : ndarray of bool
        Where the RR intervals around a beat vary as they do in atrial fibrillation.
    shapes : ndarray of shape (n_beats, 31)
        The QRS complexes, less their level.
    """

    peaks: Indices
    before: Indices
    after: Indices
    pace: Floats
    irregular: NDArray[np.bool_]
    shapes: Floats

    def sign(self, beat: int | None) -> float:
        """Return -1 if a beat's dominant deflection is negative, else 1."""
        return -1.0 if beat is not None and self.shapes[beat, len(_QRS) // 2] < 0 else 1.0


class Interval(NamedTuple):
    """The samples from one R peak to the next, both included.

    Attributes
    ----------
    y : ndarray
        The samples.
    seen : ndarray of bool
        False in gaps and beyond the ends of the lead.
    template : ndarray
        The mean of similar beats, aligned on the nearer R peak.
    others : ndarray of shape (n, length)
        What precedes the QRS in the beats like the one that ends this interval.
    n_averaged : int
        The number of beats in that part of the template.
    signs : tuple of float
        Of the two R peaks.
    pace : float
    irregular : bool
        As in ``Beats``.
    """

    y: Floats
    seen: NDArray[np.bool_]
    template: Floats
    others: Floats
    n_averaged: int
    signs: tuple[float, float]
    pace: float
    irregular: bool


def find_beats(lead: Lead) -> Beats:
    """Detect the beats, or centre the user's own on their dominant deflections."""
    x, peaks = lead.signal, detect_qrs(lead)
    if lead.r_peaks is not None:
        peaks = np.sort(dominant_deflection(x, peaks))
    rr = np.clip(np.diff(peaks), _SHORTEST_RR, _LONGEST_RR)
    known = rr if len(rr) else np.array([_LONE_RR])
    near = sliding_window_view(np.pad(known, _RR_REACH, "symmetric"), 2 * _RR_REACH)[: len(peaks)]
    usual = np.median(near, axis=1)
    irregular = np.median(np.abs(np.diff(near)), axis=1) > _IRREGULAR * usual
    ends = usual.astype(np.int64)
    before, after = np.append(ends[:1], rr), np.append(rr, ends[-1:])
    around = x[np.clip(peaks[:, None] + _AROUND_QRS, 0, len(x) - 1)]
    shapes = around[:, len(_AROUND_QRS) // 2 + _QRS] - np.median(around, axis=1, keepdims=True)
    pace = usual + _LAST_RR_SHARE * (before - usual)
    return Beats(peaks, before, after, pace, irregular, shapes)


def cut_interval(lead: Lead, beats: Beats, left: int | None, right: int | None) -> Interval:
    """Return the interval between two beats. One may be None: a stand-in that is not seen."""
    if left is not None:
        start, n, pace = beats.peaks[left], beats.after[left], beats.pace[left]
    else:
        assert right is not None
        n, pace = beats.before[right], beats.pace[right]
        start = beats.peaks[right] - n
    index = np.arange(start, start + n + 1)
    inside = np.clip(index, 0, len(lead.signal) - 1)
    y, seen = lead.signal[inside], (index == inside) & ~lead.hidden[inside]

    # The T wave keeps its distance from the QRS before it, and the P wave from the one after.
    split = int(min(max(n - _P_PART, _SHORTEST_T_PART * np.sqrt(pace)), n - _SHORTEST_P_PART))
    head, tail = np.arange(split + _FADE), np.arange(split - _FADE - n, 1)
    t_rows = _alike(lead, beats, left, head, beats.after >= min(split + _T_ROOM, _T_ROOM_SHARE * n))
    roomy = beats.before >= min(n - split + _P_ROOM, _P_ROOM_SHARE * n)
    # A premature beat has its own P wave, if any, so the two kinds are kept apart where possible.
    early = beats.before < _PREMATURE * beats.pace
    p_rows = _alike(
        lead, beats, right, tail, roomy & (early == (right is not None and early[right]))
    )
    if len(p_rows) < _FEWEST_OF_A_KIND:
        p_rows = _alike(lead, beats, right, tail, roomy)
    t_part, _ = _average(y[: len(head)], seen[: len(head)], t_rows)
    p_part, count = _average(y[-len(tail) :], seen[-len(tail) :], p_rows)
    ending, beginning = t_part[-2 * _FADE :], p_part[: 2 * _FADE]
    step = ending.mean() - beginning.mean()
    seam = ending + np.linspace(0, 1, 2 * _FADE) * (beginning + step - ending)
    template = np.concatenate([t_part[: -2 * _FADE], seam, p_part[2 * _FADE :] + step])
    signs = beats.sign(left), beats.sign(right)
    irregular = right is not None and bool(beats.irregular[right])
    return Interval(y, seen, template, p_rows, count, signs, float(pace), irregular)


def _alike(
    lead: Lead, beats: Beats, beat: int | None, offsets: Indices, roomy: NDArray[np.bool_]
) -> Floats:
    """Return the same stretch of the nearest beats that have a similar QRS and room for it."""
    if beat is None:
        return np.empty((0, len(offsets)))
    near = np.arange(max(beat - _SEARCHED, 0), min(beat + _SEARCHED + 1, len(beats.peaks)))
    near = near[np.argsort(np.abs(near - beat), kind="stable")[1:]]
    own, peaks = beats.shapes[beat], beats.peaks[near]
    similar = ((beats.shapes[near] - own) ** 2).sum(axis=1) < _UNLIKE_QRS * (own @ own)
    whole = (peaks + offsets[0] >= 0) & (peaks + offsets[-1] < len(lead.signal))
    index = peaks[similar & whole & roomy[near], None] + offsets
    return lead.signal[index[~lead.hidden[index].any(axis=1)][:_AVERAGED]]


def _average(own: Floats, seen: NDArray[np.bool_], rows: Floats) -> tuple[Floats, int]:
    """Average a stretch with others, unless it is unlike them. Also return how many went in."""
    if len(rows) < 2 or not seen.all():
        return own, 1
    mean = rows.mean(axis=0)
    if (own - mean).var() > _OUTLIER**2 * (rows - mean).var(axis=1).mean() + _ALWAYS_ALIKE:
        return own, 1
    return (own + len(rows) * mean) / (len(rows) + 1), len(rows) + 1
