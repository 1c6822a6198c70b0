"""Understand the units that files give their channels."""

import re
from functools import lru_cache

# A micro sign may arrive as a replacement character, or as the two characters of its UTF-8.
_VOLTS = {
    "V": r"v|volts?",
    "mV": r"mv|m(illi)?-?volts?|мв",
    "uV": r"(â?[uµμ\ufffd?]|î¼|micro-?|mikro)v(olts?)?|мкв",
    "nV": r"nv|nanovolts?",
}
_MILLIVOLTS = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
#: Units of motion, pressure, temperature, conductance and rate, which no ECG has.
_FOREIGN = re.compile(
    r"(?i)m?g|m/\(?s(ec)?(\^?2|²)\)?|dps|(deg|rad|°)/s(ec)?|[uµμ]t|gauss|mmhg|cmh2o|k?pa|%|bpm"
    r"|(°|deg ?)[cf]|[uµμ]siemens|microsiemens?|[uµμ]mho|k?ohms?|l/(s|min)"
)


@lru_cache(maxsize=256)
def _voltage(spelled: str) -> str | None:
    bare = spelled.strip(" ()[]").lower()
    return next((unit for unit, forms in _VOLTS.items() if re.fullmatch(forms, bare)), None)


def standard_unit(spelled: str) -> str | None:
    """Return "V", "mV" or "uV" for any spelling of them, and otherwise None."""
    unit = _voltage(spelled)
    return None if unit == "nV" else unit


def millivolts_in(spelled: str) -> float | None:
    """Return the millivolts in one of a unit, or None if it is no voltage."""
    return _MILLIVOLTS.get(_voltage(spelled) or "")


@lru_cache(maxsize=256)
def is_foreign(spelled: str) -> bool:
    """Tell whether a unit shows that its channel is not an ECG."""
    return bool(_FOREIGN.fullmatch(spelled.strip(" ()[]")))
