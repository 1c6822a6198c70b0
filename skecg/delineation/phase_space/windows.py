from __future__ import annotations
from typing import Any
import numpy as np


def check_span(name: str, value: Any) -> tuple[float, float]:
    """Return a hyperparameter that is a pair of rising times in ms, or say what is wrong."""
    span = np.asarray(value)
    if span.shape != (2,) or span.dtype.kind not in "iuf" or not 0 <= span[0] < span[1] <= 2000:
        raise ValueError(
            f"{name} must be two times in ms, the shorter first, from 0 to 2000; got {value!r}."
        )
    return float(span[0]), float(span[1])
