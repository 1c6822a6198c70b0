"""What every writer takes and gives."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from skecg.datasets import make_ecg

#: Stands for a patient's name and ID in the files, so that a leak can be searched for.
SECRET = "SECRET4711"
MV_A_COUNT = 0.005
EIGHT_LEADS = ("I", "II", "V1", "V2", "V3", "V4", "V5", "V6")


class Sample(NamedTuple):
    """A file, and what a reader must find in it."""

    file_name: str
    content: bytes
    fs: float
    #: Each lead's samples in ``unit``, with NaN in gaps.
    leads: Mapping[str, np.ndarray]
    unit: str | None = "mV"
    states_rate: bool = True
    #: The files that belong beside it.
    beside: Mapping[str, bytes] = {}
    #: Words of the warning that reading it gives.
    warning: str = ""


def counts(fs: float, seed: int = 0, seconds: float = 6) -> np.ndarray:
    """Return a simulated lead in whole multiples of ``MV_A_COUNT``."""
    signal = make_ecg(seconds, fs, heart_rate=75, random_state=seed)[0].signal
    return np.rint(1.2 * signal / abs(signal).max() / MV_A_COUNT).astype(int)


def twelve_leads(fs: float, seed: int = 0) -> dict[str, np.ndarray]:
    """Return counts of twelve different leads. They are even, so that halves are whole."""
    lead = counts(fs, seed, seconds=3)
    rng = np.random.default_rng(seed)
    leads = {
        name: 2 * np.rint(lead * rng.uniform(0.2, 1) + rng.normal(0, 1, len(lead))).astype(int)
        for name in EIGHT_LEADS
    }
    one, two = leads.pop("I"), leads.pop("II")
    augmented = {"aVR": -(one + two) // 2, "aVL": one - two // 2, "aVF": two - one // 2}
    return {"I": one, "II": two, "III": two - one, **augmented, **leads}


def in_millivolts(leads: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Convert counts."""
    return {name: values * MV_A_COUNT for name, values in leads.items()}


def pulse(n_times: int, fs: float) -> np.ndarray:
    """Return a smooth wave at a heart's rate, as a finger's pulse is."""
    phase = 2 * np.pi * 1.25 * np.arange(n_times) / fs
    return np.round(np.sin(phase) + 0.3 * np.sin(2 * phase), 4)


def noise(n_times: int, seed: int = 0) -> np.ndarray:
    """Return what an input gives that is wired to nothing."""
    return np.round(np.random.default_rng(seed).normal(size=n_times), 3)


def pack_bits(bits: str) -> bytes:
    """Return the bytes that a string of 0 and 1 spells, padded with zeros."""
    return np.packbits(np.frombuffer(bits.encode(), np.uint8) - ord("0")).tobytes()
