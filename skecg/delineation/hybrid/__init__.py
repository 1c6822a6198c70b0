"""The default delineator: Haar features, a small network and a hidden Markov model."""

from skecg.delineation.hybrid.estimator import HybridHMMDelineator
from skecg.delineation.hybrid.stream import HybridStream

__all__ = ["HybridHMMDelineator", "HybridStream"]
