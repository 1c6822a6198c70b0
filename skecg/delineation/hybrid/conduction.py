"""Decide which P wave belongs to which QRS. Times are in samples at 250 Hz."""

import numpy as np

from skecg.arrays import Floats, Indices, Mask

USUAL_PR = 80  # 320 ms; up to here a P wave is taken to be conducted without more ado
LONGEST_PR = 160  # 640 ms
_SAME_PR = 10  # 40 ms
_WENCKEBACH_STEP = 35  # 140 ms; the most by which the PR grows from one beat to the next
_AROUND = np.arange(-4, 5)  # beats
# When P waves are conducted, a change of PR changes the RR too. A PR that wanders this many times
# as much as the RR does is a coincidence.
_DISSOCIATED = 2.5


def conducted(p_onsets: Floats, following: Indices, qrs_onsets: Floats) -> Mask:
    """Tell which P waves, in time order, are conducted to the QRS that follows each.

    That is the last P wave before a QRS, if its PR is usual, or long but like a neighbour's. Where
    atria and ventricles keep separate rates, none is.
    """
    is_last = following < len(qrs_onsets)
    is_last[:-1] &= following[:-1] != following[1:]
    beat = following[is_last]
    pr = np.full(len(qrs_onsets), np.nan)
    pr[beat] = qrs_onsets[beat] - p_onsets[is_last]
    steps = np.abs(pr[1:] - pr[:-1])
    linked = pr <= USUAL_PR
    if np.count_nonzero(linked) < len(beat):
        linked = _with_long_ones(pr, linked)
    if np.count_nonzero(steps > _SAME_PR) > 2:
        linked &= ~_dissociated(steps, np.diff(qrs_onsets))
    is_last[is_last] = linked[beat]
    return is_last


def _nearby(values: Floats, count: int) -> Floats:
    """Return for each of ``count`` beats the values around it, NaN beyond the ends."""
    padded = np.pad(
        values, (_AROUND[-1], _AROUND[-1] + count - len(values)), constant_values=np.nan
    )
    return padded[np.arange(count)[:, None] + _AROUND - _AROUND[0]]


def _with_long_ones(pr: Floats, usual: Mask) -> Mask:
    """Add the long PRs that a neighbour repeats, and those that grew from the beat before."""
    repeated = (np.abs(_nearby(pr, len(pr)) - pr[:, None]) <= _SAME_PR).sum(axis=1) > 2
    possible, growth = pr <= LONGEST_PR, np.diff(pr, prepend=np.nan)
    linked = usual | (repeated & possible)
    for beat in np.flatnonzero(possible & ~linked & (growth > 0) & (growth <= _WENCKEBACH_STEP)):
        linked[beat] = linked[beat - 1]
    return linked


def _dissociated(pr_steps: Floats, rr: Floats) -> Mask:
    """Tell where most PRs change, and by far more than the RR does."""
    count = len(rr) + 1
    pr_changes, rr_changes = _nearby(pr_steps, count), _nearby(np.abs(np.diff(rr)), count)
    known = np.count_nonzero(np.isfinite(rr_changes), axis=1)
    usual_rr_change = np.sort(rr_changes, axis=1)[np.arange(count), known // 2]
    wanders = pr_changes > np.maximum(_DISSOCIATED * usual_rr_change, _SAME_PR)[:, None]
    n_wandering = np.count_nonzero(wanders, axis=1)
    return (n_wandering > 2) & (3 * n_wandering >= 2 * np.isfinite(pr_changes).sum(axis=1))
