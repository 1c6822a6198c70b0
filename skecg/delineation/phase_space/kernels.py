"""The loops over samples: filters, and distances in the portrait."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from skecg.arrays import Indices, Signal
from skecg.preprocessing import WORKING_FS
from skecg.preprocessing.filters import ranked

MS = WORKING_FS / 1000  # samples in a millisecond

# The QRS loop; all tuned.
_TURN = round(24 * MS)  # the trajectory swings out and back within twice this
_LOOP_CORE = round(40 * MS)  # the sharpest turn lies this near R
_SHORTEST_HALF_QRS, _LONGEST_HALF_QRS = round(24 * MS), round(140 * MS)
_AT_REST, _REST_TIME = 0.1, round(16 * MS)  # a share of the sharpest turn, and for how long
_LEVEL_REACH = round(8 * MS)  # the isoelectric level is the median within this

# Q and S; chosen to lie just above the noise of a clean lead.
_LEAST_SWING = 0.02  # beyond the isoelectric level and back, as a share of the distance from R
_RETURN_TIME = round(20 * MS)  # within which the trajectory must turn back

# P and T; all tuned.
_CLEARANCE = 0.3  # of the R point from the tallest other wave
_UPRIGHT = 1.3  # most P and T waves point up, so a dip must be that much clearer to win
_LOPSIDED = 2.5  # a tip is at most this many times as tall as its shorter flank
_LEVEL_WEIGHT = 0.4  # of a tip's distance from the isoelectric level, in its claim
_LEVEL_LIMIT = 3.0  # heights of the tip, beyond which that distance is baseline wander
_LEAST_CLAIM = 0.1  # of its height, for a tip on the wrong side of that level


class Search(NamedTuple):
    """Where each beat's P or T wave is sought. Every field has one value a beat."""

    r: Indices
    start: Indices  # of the stretch that is free of other waves
    stop: Indices
    earliest: Indices  # time of a tip
    usual: Indices
    latest: Indices
    start_level: Signal  # the isoelectric level at the stretch's ends
    stop_level: Signal


@njit(cache=True, nogil=True)
def low_pass(x: Signal, fs: float, cutoff: float) -> Signal:
    """Run the fourth-order Butterworth low-pass of the paper's section 3.1, in both directions."""
    k = math.tan(math.pi * cutoff / fs)
    # Two second-order sections, each with the numerator (1, 2, 1) times its gain.
    d1, d2 = 2 * math.sin(math.pi / 8), 2 * math.cos(math.pi / 8)
    n1, n2 = 1 / (1 + d1 * k + k * k), 1 / (1 + d2 * k + k * k)
    g1, a1, b1 = k * k * n1, 2 * (k * k - 1) * n1, (1 - d1 * k + k * k) * n1
    g2, a2, b2 = k * k * n2, 2 * (k * k - 1) * n2, (1 - d2 * k + k * k) * n2
    y = x.copy()
    for view in (y[::1], y[::-1]):
        x1 = x2 = u1 = u2 = v1 = v2 = view[0]
        for i in range(len(view)):
            x0 = view[i]
            u0 = (g1 * (x0 + 2 * x1 + x2) - b1 * u2) - a1 * u1
            v0 = (g2 * (u0 + 2 * u1 + u2) - b2 * v2) - a2 * v1
            view[i] = v0
            x2, x1, u2, u1, v2, v1 = x1, x0, u1, u0, v1, v0
    return y


@njit(cache=True, nogil=True, fastmath=True)
def turning(u: Signal, v: Signal) -> Signal:
    """Return each point's distance from the midpoint of those 24 ms before and after it.

    It is large where the trajectory swings out and back, and 0 where it moves steadily.
    """
    turns, last = np.empty(len(u)), len(u) - 1
    for t in range(len(u)):
        before, after = max(t - _TURN, 0), min(t + _TURN, last)
        du, dv = u[t] - (u[before] + u[after]) / 2, v[t] - (v[before] + v[after]) / 2
        turns[t] = math.sqrt(du * du + dv * dv)
    return turns


@njit(cache=True, nogil=True)
def loop_end(turns: Signal, r_peaks: Indices, direction: int) -> Indices:
    """Return where each QRS loop has come to rest, going backwards (-1) or forwards (1)."""
    ends, last = np.empty(len(r_peaks), dtype=np.int64), len(turns) - 1
    for k, r in enumerate(r_peaks):
        level = _AT_REST * turns[max(r - _LOOP_CORE, 0) : r + _LOOP_CORE + 1].max()
        ends[k], lowest = r, np.inf
        for step in range(_SHORTEST_HALF_QRS, _LONGEST_HALF_QRS):
            t = min(max(r + direction * step, 0), last)
            motion = 0.0
            for j in range(_REST_TIME):
                motion = max(motion, turns[min(max(t + direction * j, 0), last)])
            if motion * step < lowest:  # if it never rests, the calmest early moment will do
                ends[k], lowest = t, motion * step
            if motion < level:
                ends[k] = t
                break
    return ends


@njit(cache=True, nogil=True)
def distance_from_r(u: float, v: float, r_height: float) -> float:
    """Return the paper's Euclidean distance from the R point.

    That point is taken on the diagonal. With a long delay no sample of the loop lies near there.
    """
    return math.sqrt((u - r_height) ** 2 + (v - r_height) ** 2)


@njit(cache=True, nogil=True)
def farthest_turn(
    u: Signal, v: Signal, r_peaks: Indices, r_heights: Signal, rest: Signal, reach: int
) -> Indices:
    """Return the Q or S points: the farthest from R within ``reach``, which is negative for Q.

    The trajectory must pass the isoelectric level ``rest`` and turn back. If not, it gives -1.
    """
    points, direction = np.full(len(r_peaks), -1, dtype=np.int64), 1 if reach > 0 else -1
    for k, r in enumerate(r_peaks):
        farthest, at = (1 + _LEAST_SWING) * distance_from_r(rest[k], rest[k], r_heights[k]), r
        for step in range(1, abs(reach) + _RETURN_TIME + 1):
            t = r + direction * step
            if not 0 <= t < len(u):
                break
            distance = distance_from_r(u[t], v[t], r_heights[k])
            turned_back = distance < (1 - _LEAST_SWING) * farthest and abs(t - at) <= _RETURN_TIME
            if distance > farthest:
                farthest, at = distance, t
            elif turned_back and 0 < abs(at - r) <= abs(reach):
                points[k] = at
    return points


@njit(cache=True, nogil=True)
def resting_levels(y: Signal, onsets: Indices) -> Signal:
    """Return the level just before each QRS loop, where the portrait has its centre."""
    levels = np.empty(len(onsets))
    for k, t in enumerate(onsets):
        near = y[max(t - _LEVEL_REACH, 0) : t + _LEVEL_REACH + 1].copy()
        levels[k] = ranked(near, len(near) // 2)
    return levels


@njit(cache=True, nogil=True)
def wave_tips(
    u: Signal, v: Signal, r_heights: Signal, search: Search, flank: int, spread: float
) -> tuple[Signal, Signal]:
    """Return the tip of each beat's P or T loop, and how far it stands out.

    A tip is a minimum of the distance from the R point, or a maximum if the wave points away from
    R. Of several, the one wins that stands out most from the ``flank`` samples on both sides and
    from the isoelectric level, less so the farther it is from the usual time. ``spread`` is the
    logarithm of the ratio of times, from R, that halves its claim.
    """
    tips, heights = np.full(len(search.r), np.nan), np.zeros(len(search.r))
    for k in range(len(search.r)):
        start, stop = max(search.start[k], 0), min(search.stop[k], len(u))
        if stop - start < 3:
            continue
        side = 1.0 if r_heights[k] >= search.start_level[k] else -1.0
        # A wave as tall as R would pass through the R point and seem to have two tips, so then
        # that point is moved out along the diagonal.
        beyond = 0.0
        for t in range(start, stop):
            beyond = max(beyond, side * (u[t] - r_heights[k]) + _CLEARANCE)
        pole = r_heights[k] + side * beyond
        distance = np.empty(stop - start)
        for t in range(start, stop):
            distance[t - start] = distance_from_r(u[t], v[t], pole)

        best, drift = 0.0, search.stop_level[k] - search.start_level[k]
        for t in range(max(search.earliest[k], start + 1), min(search.latest[k] + 1, stop - 1)):
            i = t - start
            left, right = distance[i] - distance[i - 1], distance[i] - distance[i + 1]
            if left * right < 0 or left == 0:
                continue
            sign = 1.0 if left > 0 else -1.0
            before, after = _drop(distance, i, -1, flank, sign), _drop(distance, i, 1, flank, sign)
            # A ripple beside another wave has one long flank, which must not make it tall.
            height = min(math.sqrt(before * after), _LOPSIDED * min(before, after))
            level = search.start_level[k] + drift * i / (stop - start)
            away = sign * (distance[i] - distance_from_r(level, level, pole))
            claim = height + _LEVEL_WEIGHT * min(away, _LEVEL_LIMIT * height)
            claim = max(claim, _LEAST_CLAIM * height)
            claim *= _UPRIGHT if sign * side < 0 else 1.0
            ratio = (abs(t - search.r[k]) + 1) / (abs(search.usual[k] - search.r[k]) + 1)
            claim /= 1 + (math.log(ratio) / spread) ** 2
            if claim > best:
                best, heights[k] = claim, height
                tips[k] = t + 0.5 * (left - right) / (left + right)
    return tips, heights


@njit(cache=True, nogil=True)
def _drop(distance: Signal, i: int, direction: int, flank: int, sign: float) -> float:
    """Return how far the distance falls back on one side of a turn, before it passes that turn."""
    deepest = 0.0
    for step in range(1, flank + 1):
        j = i + direction * step
        if not 0 <= j < len(distance) or sign * (distance[i] - distance[j]) < 0:
            break
        deepest = max(deepest, sign * (distance[i] - distance[j]))
    return deepest
