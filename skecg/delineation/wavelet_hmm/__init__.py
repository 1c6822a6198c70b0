"""Lepage's segmentation: one hidden Markov model for each wavelet level, then fusion."""

from skecg.delineation.wavelet_hmm.estimator import WaveletHMMSegmenter

__all__ = ["WaveletHMMSegmenter"]
