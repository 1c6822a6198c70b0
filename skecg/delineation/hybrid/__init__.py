"""The default delineator: Haar features, a small network and a hidden Markov model."""

from skecg.delineation.hybrid.estimator import HybridHMMDelineator

__all__ = ["HybridHMMDelineator"]
