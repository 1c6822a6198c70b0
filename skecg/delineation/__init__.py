"""The delineators: ``base`` holds their contract, and each method has a package.

A method is registered by its line in ``skecg/__init__.pyi``. This module imports none of them, so
that the command line can list them at once.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import skecg

if TYPE_CHECKING:
    from skecg.delineation.base import BaseDelineator

#: Each method's short name, which is that of its package, to its class's name. The default leads.
METHODS = {"hybrid": "HybridHMMDelineator"} | {
    home.removeprefix(f"{__name__}.").replace("_", "-"): name
    for name, home in skecg._HOMES.items()
    if home.startswith(f"{__name__}.") and name != "BaseDelineator"
}


def method_class(method: str) -> type[BaseDelineator]:
    """Return a delineator's class from its short name or its class name, in any case."""
    wanted = str(method).casefold().replace("_", "-")
    for short, name in METHODS.items():
        if wanted in (short, name.casefold()):
            return getattr(skecg, name)
    raise ValueError(f"Unknown method {method!r}: choose from {', '.join(METHODS)}.")


def shipped_path(method: str) -> Path:
    """Return the file of a method's shipped parameters, from its short name."""
    return Path(__file__).parent / method.replace("-", "_") / "parameters.npz"
