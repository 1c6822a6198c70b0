"""Turn WFDB annotations in the ``( peak )`` convention into fiducial points."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from skecg.fiducials import POINTS, Points
from skecg.io._mit import Mark, decode

_NORMAL, _NOTE, _P, _T, _U, _ON, _OFF = 1, 22, 24, 27, 29, 39, 40
_BEATS = (*range(1, 14), 25, 30, 34, 35, 38, 41)
_WAVE_OF = {_P: 0, **dict.fromkeys(_BEATS, 1), _T: 2}
_NAMES = (("p_on", "p_peak", "p_off"), ("qrs_on", "r_peak", "qrs_off"), ("t_on", "t_peak", "t_off"))
# Peaks further apart than this are not parts of one beat.
_MAX_P_TO_R_S, _MAX_R_TO_T_S = 0.6, 1.0

Row = dict[str, int]


def read_points(path: Path, fs: float) -> Points:
    """Return the points of an annotation file, one row a beat."""
    return _to_columns(_group_waves(_find_waves(decode(path.read_bytes())), fs))


def _find_waves(marks: list[Mark]) -> list[tuple[int, Row]]:
    """Give each peak its brackets. U waves and a biphasic T's second peak are left out."""
    marks = [mark for mark in marks if mark.code in _WAVE_OF or mark.code in (_U, _ON, _OFF)]
    codes = [0, *(mark.code for mark in marks), 0]
    waves: list[tuple[int, Row]] = []
    for i, mark in enumerate(marks):
        before, after = codes[i], codes[i + 2]
        if mark.code not in _WAVE_OF:
            continue
        on, peak, off = _NAMES[_WAVE_OF[mark.code]]
        if not mark.code == before == _T:
            waves.append((_WAVE_OF[mark.code], {peak: mark.sample}))
        if before == _ON:
            waves[-1][1][on] = marks[i - 1].sample
        if after == _OFF:
            waves[-1][1][off] = marks[i + 1].sample
    return waves


def _group_waves(waves: list[tuple[int, Row]], fs: float) -> list[Row]:
    """Join each QRS with the P wave just before it and the first T wave after it."""
    rows: list[Row] = []
    beat: Row = {}
    for kind, wave in waves:
        last = rows[-1] if rows else {}
        if kind == 1:
            lone_p = "p_peak" in last and "r_peak" not in last
            if not (lone_p and wave["r_peak"] - last["p_peak"] <= _MAX_P_TO_R_S * fs):
                rows.append({})
            beat = rows[-1]
            beat.update(wave)
        elif (
            kind == 2
            and beat
            and "t_peak" not in beat
            and wave["t_peak"] - beat["r_peak"] <= _MAX_R_TO_T_S * fs
        ):
            beat.update(wave)
        else:
            rows.append(wave)
    return rows


def _to_columns(rows: list[Row]) -> Points:
    return {point: np.array([row.get(point, np.nan) for row in rows], float) for point in POINTS}
