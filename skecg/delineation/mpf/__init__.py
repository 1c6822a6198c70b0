"""The marginalized particle filter of Lin, Giremus, Mailhes and Tourneret (2012)."""

from skecg.delineation.mpf.estimator import MPFDelineator
from skecg.delineation.mpf.stream import MPFStream

__all__ = ["MPFDelineator", "MPFStream"]
