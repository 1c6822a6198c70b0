"""The delineators by name. This imports none of them, so the command line can list them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import skecg

if TYPE_CHECKING:
    from skecg.delineation.base import BaseDelineator

METHODS = {
    "hybrid": "HybridHMMDelineator",
    "ekf25": "EKF25Delineator",
    "mpf": "MPFDelineator",
    "wavelet-hmm": "WaveletHMMSegmenter",
    "phase-space": "PhaseSpaceDetector",
    "mcmc": "MCMCBeatFitter",
}


def method_class(method: str) -> type[BaseDelineator]:
    """Return a delineator's class from its short name or its class name, in any case."""
    wanted = str(method).casefold().replace("_", "-")
    for short, name in METHODS.items():
        if wanted in (short, name.casefold()):
            return getattr(skecg, name)
    raise ValueError(f"Unknown method {method!r}: choose from {', '.join(METHODS)}.")
