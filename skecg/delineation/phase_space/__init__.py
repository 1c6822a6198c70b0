"""Plesnik's detector of the five peaks in the phase portrait."""

from skecg.delineation.phase_space.estimator import PhaseSpaceDetector

__all__ = ["PhaseSpaceDetector"]
