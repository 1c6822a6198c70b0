"""Read MATLAB files of version 7.3, which are HDF5 files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skecg.io.readers.channels import Channels
from skecg.io.readers.mat.variables import find_source
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.source import Source, check_parsed_size
from skecg.recording import MAX_LEADS

with needs_extra("formats", "MATLAB 7.3 files"):
    import h5py

_MAX_DEPTH = 8
_NUMERIC = ("", "double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)))


def open_mat_hdf5(path: Path, channels: Channels = None) -> Source:
    """Load a file, and find the recording among its variables."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            variables = dict(_Loader(file).walk(file, "", 0))
    except OSError, KeyError, RuntimeError, TypeError, OverflowError:
        raise ValueError("it is a truncated or damaged MATLAB 7.3 file.") from None
    return find_source(variables, channels)


class _Loader:
    """Loads a file's arrays, within the size limit, and follows no link to another file."""

    def __init__(self, file: Any) -> None:
        self.file, self.n_bytes = file, 0
        self.seen: set[Any] = set()

    def walk(self, group: Any, prefix: str, depth: int) -> Iterator[tuple[str, NDArray[Any]]]:
        for name in group:
            is_own = isinstance(group.get(name, getlink=True), h5py.HardLink)
            if not isinstance(name, str) or name.startswith("#") or not is_own:
                continue  # "#refs#" holds the contents of cells
            item = group[name]
            if isinstance(item, h5py.Dataset):
                if (array := self._array(item)) is not None:
                    yield prefix + name, array
            elif depth < _MAX_DEPTH and item.id not in self.seen and _class(item) in ("", "struct"):
                self.seen.add(item.id)
                yield from self.walk(item, f"{prefix}{name}.", depth + 1)

    def _array(self, item: Any, in_cell: bool = False) -> NDArray[Any] | None:
        """Return numbers, text or a cell of texts, and None for anything else."""
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty"):
            return None
        kind = _class(item)
        if kind not in ("char", "cell", *_NUMERIC) or (in_cell and kind != "char"):
            return None
        if item.external or item.is_virtual:
            raise ValueError("it keeps its data in other files, which are not followed.")
        self.n_bytes += item.size * item.dtype.itemsize
        check_parsed_size(self.n_bytes)
        array = np.asarray(item[()]).T  # MATLAB stores the last axis first
        if kind == "char":
            rows = np.atleast_2d(array).astype("<u2")
            return np.array([row.tobytes().decode("utf-16-le", "replace") for row in rows])
        if kind == "cell" and array.size <= MAX_LEADS:
            cells = [self._array(self.file[cell], in_cell=True) for cell in array.flat]
            return np.array(["" if cell is None else cell[0] for cell in cells])
        return array.squeeze() if array.dtype.kind in "iuf" else None


def _class(item: Any) -> str:
    name = item.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)
