"""The default delineator: Haar features, a small network and a hidden Markov model."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from skecg.delineation.hybrid.estimator import HybridHMMDelineator
    from skecg.delineation.hybrid.stream import HybridStream

__all__ = ["HybridHMMDelineator", "HybridStream"]


def __getattr__(name: str) -> object:
    """Load the estimator on first use, since ``skecg.delineate`` does without scikit-learn."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.estimator"), name)
