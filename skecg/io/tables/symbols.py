"""WFDB's standard beat symbols and rhythm notes, and the labels that they stand for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.io.tables.mit import Mark

#: The annotation code of each beat symbol, from WFDB's ecgcodes.h.
BEAT_CODES = {
    "N": 1, "L": 2, "R": 3, "a": 4, "V": 5, "F": 6, "J": 7, "A": 8, "S": 9, "E": 10, "j": 11,
    "/": 12, "Q": 13, "B": 25, "?": 30, "e": 34, "n": 35, "f": 38, "r": 41,
}  # fmt: skip
_RHYTHM_CHANGE = 28  # the symbol "+"

# AAMI EC57's classes. The first symbol of each is the one written. Fusion (F) and unclassifiable
# (Q, ?) beats have no type.
_SYMBOLS = {"N": "NLRBej", "S": "SAaJn", "V": "VEr", "paced": "/f"}
_TYPE_OF_CODE = {BEAT_CODES[s]: name for name, symbols in _SYMBOLS.items() for s in symbols}

# The notes of the MIT-BIH databases, which have none for "other" or for an unknown rhythm.
_NOTES = {"sinus": "(N", "af": "(AFIB", "flutter": "(AFL", "other": "(OTHER", None: "(UNKNOWN"}
_RHYTHM_OF_NOTE = {note: name for name, note in _NOTES.items()} | {
    "(NSR": "sinus",
    "(SBR": "sinus",
    "(AF": "af",
    "(NOISE": None,
}


def beat_code(beat_type: Any) -> int:
    """Return the code that is written for a beat type, or for a beat without one."""
    return BEAT_CODES[_SYMBOLS.get(beat_type, "Q")[0]]


def beat_types(codes: Floats) -> NDArray[np.object_]:
    """Return the beat type of each annotation code, or None."""
    return np.array([_TYPE_OF_CODE.get(code) for code in codes.tolist()], dtype=object)


def rhythm_marks(r_peaks: Floats, rhythms: Sequence[Any], lead: int) -> list[Mark]:
    """Return a mark for each beat at which the rhythm changes."""
    marks, current = [], _NOTES[None]
    for row in np.argsort(r_peaks, kind="stable")[: np.isfinite(r_peaks).sum()]:
        note = _NOTES.get(rhythms[row], _NOTES["other"])
        if note != current:
            marks.append(Mark(int(r_peaks[row]), _RHYTHM_CHANGE, chan=lead, note=note))
            current = note
    return marks


def rhythms_at(marks: Sequence[Mark], samples: Floats) -> NDArray[np.object_]:
    """Return the rhythm in force at each sample, or None before the first rhythm note."""
    changes = [mark for mark in marks if mark.code == _RHYTHM_CHANGE and mark.note[:1] == "("]
    rhythms = [None, *(_RHYTHM_OF_NOTE.get(mark.note.strip(), "other") for mark in changes)]
    in_force = np.searchsorted([mark.sample for mark in changes], samples, side="right")
    return np.array(rhythms, dtype=object)[np.where(np.isnan(samples), 0, in_force)]
