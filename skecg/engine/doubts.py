"""Say what is suspicious about a result: no beats, an impossible rate, or an animal's heart."""

from collections.abc import Sequence

import numpy as np

from skecg.points import Points

PLAUSIBLE_BPM = (22, 250)
_SPECIES_HINT = 'set species to "dog", "rabbit", "mouse" or a number'


def describe_animal(fs: float, speed: float) -> str:
    """Return the warning for beats that look too quick for ``speed``."""
    expected = "a human heart" if speed == 1 else "that species"
    return (
        f"the beats are too fast and narrow for {expected}, so the marks are likely wrong. "
        f"For an animal's ECG, {_SPECIES_HINT}. Otherwise, is fs={fs:g} right?"
    )


def describe_doubt(points: Points, fs: float, speed: float, animal: Sequence[bool]) -> str:
    """Return the text of a warning, or nothing.

    ``animal`` tells, for some windows of the signal, whether they look too quick for ``speed``.
    """
    if 2 * sum(animal) >= max(len(animal), 1):
        return describe_animal(fs, speed)
    r_peaks = points["r_peak"][np.isfinite(points["r_peak"])]
    if not len(r_peaks):
        return (
            "no heartbeat found. The signal is too short, or flat, noise or fibrillation (see "
            f"gap_causes), or the lead, the species or the rate (fs={fs:g}) is wrong."
        )
    if len(r_peaks) >= 3:
        rr = np.sort(r_peaks[1:] - r_peaks[:-1])
        bpm = 60 * fs / max(rr[len(rr) // 2], 1)
        if not PLAUSIBLE_BPM[0] <= bpm / speed <= PLAUSIBLE_BPM[1]:
            return f"{bpm:.0f} beats a minute is hardly possible. Are fs={fs:g} and species right?"
    return ""
