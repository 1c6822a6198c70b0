"""Read NumPy arrays piece by piece."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, select_channels
from skecg.io.readers.source import Source, as_leads, check_shape


def open_npy(path: Path, channels: Channels = None) -> Source:
    """Open an array whose longer axis is time."""
    n_leads, n_times = _map(path).shape
    if channels is None:
        check_shape(n_leads, n_times)
    selection = select_channels([""] * n_leads, channels)

    def read(start: int, stop: int, leads: Sequence[int]) -> Floats:
        # Mapped anew each time, so that the pages of earlier pieces are let go.
        piece = _map(path)[[selection.positions[lead] for lead in leads], start:stop]
        return np.ascontiguousarray(piece, dtype=np.float64)

    return Source(selection, n_times, None, read)


def _map(path: Path) -> NDArray[Any]:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OverflowError) as error:
        if "objects" in str(error):
            raise ValueError("it holds Python objects. Save a plain array of numbers.") from None
        raise ValueError(f"it is truncated, or not a NumPy array file ({error}).") from None
    return as_leads(np.asarray(array))
