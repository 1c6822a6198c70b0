"""The file format of a saved delineator: an ``.npz`` of numbers with a JSON header.

The member ``header`` holds the format's version, the class's name and its hyperparameters. Every
other member is one learned array. Nothing is pickled, so opening a file runs no code from it.
"""

import io
import json
import math
import os
import zipfile
import zlib
from tokenize import TokenError
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import skecg
from skecg.io import atomic_path

#: Version 2 has the layout of version 1. Its hyperparameters and arrays may be ones that a reader
#: of version 1 does not know; each method takes its arrays of either version.
FORMAT_VERSION = 2
MAX_BYTES = 256 * 2**20

#: What a delineator learned: named arrays of numbers.
Parameters = dict[str, NDArray[Any]]


class Saved(NamedTuple):
    """The contents of a file."""

    estimator: str
    hyperparameters: dict[str, Any]
    parameters: Parameters
    seed: int


def write_model(path: str | os.PathLike[str], saved: Saved) -> None:
    """Write a file atomically, under exactly the name given."""
    header = {
        "format": FORMAT_VERSION,
        "skecg": skecg.__version__,
        "estimator": saved.estimator,
        "hyperparameters": {name: _encode(v) for name, v in saved.hyperparameters.items()},
        "seed": saved.seed,
    }
    arrays: dict[str, Any] = {f"learned.{name}": v for name, v in saved.parameters.items()}
    with atomic_path(path) as temporary, open(temporary, "wb") as file:
        np.savez_compressed(file, header=np.frombuffer(json.dumps(header).encode(), "u1"), **arrays)


def read_model(path: str | os.PathLike[str]) -> Saved:
    """Read a file, or say why it is not a saved delineator."""
    with open(path, "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                    raise ValueError(f"it unpacks to more than {MAX_BYTES // 2**20} MB")
                header = json.loads(_read_array(archive, "header.npy").tobytes())
                if header["format"] in range(1, FORMAT_VERSION + 1):
                    return _read_members(archive, header)
                newer = header["format"] > FORMAT_VERSION
        except (
            *(ValueError, KeyError, TypeError, AttributeError, EOFError, OSError, RuntimeError),
            *(OverflowError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error),
        ) as error:
            raise ValueError(
                f"{path} is not a delineator saved by skecg, or is damaged ({error}). "
                "Save it again with delineator.save(path)."
            ) from None
    advice = "upgrade skecg to open it" if newer else "no release wrote that"
    raise ValueError(f"{path} has format version {header['format']}: {advice}.")


def _read_members(archive: zipfile.ZipFile, header: dict[str, Any]) -> Saved:
    parameters = {
        name.removeprefix("learned.").removesuffix(".npy"): _read_array(archive, name)
        for name in archive.namelist()
        if name.startswith("learned.")
    }
    hyperparameters = {name: _decode(v) for name, v in header["hyperparameters"].items()}
    return Saved(str(header["estimator"]), hyperparameters, parameters, int(header["seed"]))


def _read_array(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    """Read one member, trusting its header's shape only if the bytes are there."""
    member = io.BytesIO(archive.read(name))
    np.lib.format.read_magic(member)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    data = member.read()
    if dtype.kind not in "biuf" or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"{name} is not a whole array of numbers")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C").copy()


def _encode(value: Any) -> Any:
    if isinstance(value, np.random.RandomState):
        return None  # the seed that it gave is stored
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | range):
        return {"tuple": [_encode(item) for item in value]}
    return [_encode(item) for item in value] if isinstance(value, list) else value


def _decode(value: Any) -> Any:
    if isinstance(value, dict) and list(value) == ["tuple"]:
        return tuple(_decode(item) for item in value["tuple"])
    return [_decode(item) for item in value] if isinstance(value, list) else value
