"""Read MATLAB files up to version 7."""

from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from skecg.io.readers.channels import Channels
from skecg.io.readers.mat.check import check_mat
from skecg.io.readers.mat.variables import find_source
from skecg.io.readers.source import Source, check_parsed_size


def open_mat(path: Path, channels: Channels = None) -> Source:
    """Load a file, and find the recording among its variables."""
    return find_source(dict(_flatten(_load(path), "")), channels)


def _load(path: Path) -> dict[str, Any]:
    check_parsed_size(path.stat().st_size)
    data = path.read_bytes()
    check_mat(data)
    try:
        return loadmat(BytesIO(data), simplify_cells=True)
    except (OSError, TypeError, ValueError, MatReadError) as error:
        raise ValueError(f"it is truncated or damaged ({error}).") from None


def _flatten(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Yield each array, with the fields of a struct named ``struct.field``."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.number | int | float | str):
            array = np.asarray(value)
            if array.dtype == object and all(isinstance(cell, str) for cell in array.flat):
                array = array.astype(str)
            yield prefix + name, array
