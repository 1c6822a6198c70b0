"""Annotated PhysioNet databases, a simulator with known truth, and noise."""

from skecg.datasets.afpdb import load_afpdb
from skecg.datasets.arrhythmia import load_mitdb, load_svdb
from skecg.datasets.ludb import load_ludb
from skecg.datasets.noise import add_noise
from skecg.datasets.qtdb import load_qtdb
from skecg.datasets.simulator import make_ecg

__all__ = [
    "add_noise",
    "load_afpdb",
    "load_ludb",
    "load_mitdb",
    "load_qtdb",
    "load_svdb",
    "make_ecg",
]
