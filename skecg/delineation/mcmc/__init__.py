"""Bodisco's piecewise half-cosine model of a beat, fitted by Markov-chain Monte Carlo."""

from skecg.delineation.mcmc.estimator import MCMCBeatFitter
from skecg.delineation.mcmc.posterior import BeatPosterior

__all__ = ["BeatPosterior", "MCMCBeatFitter"]
