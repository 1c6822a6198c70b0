"""Annotated PhysioNet databases, a simulator with known truth, and noise."""

from skecg.datasets.noise import add_noise
from skecg.datasets.simulator import make_ecg

__all__ = ["add_noise", "make_ecg"]
