"""Check the structure of a MATLAB file before SciPy reads it.

``scipy.io.loadmat`` trusts the type codes and sizes in a version 5 file, so one wrong byte can
crash the interpreter, and with it a whole cohort.
"""

import math
import struct
import zlib
from collections.abc import Iterator

from skecg.io.readers.source import check_parsed_size

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _CHAR, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 4, 5, 15, 17
_COMPLEX = 0x800
_DAMAGED = "it is truncated or damaged."


def check_mat(data: bytes) -> None:
    """Raise ``ValueError`` unless every element has a known type and fits its container."""
    if 0 in data[:4]:
        return  # version 4, which SciPy reads in plain Python
    if data[126:128] not in (b"IM", b"MI"):
        raise ValueError("it is truncated, or not a MATLAB file.")
    order, size = "<" if data[126:128] == b"IM" else ">", 0
    try:
        for kind, body in _elements(memoryview(data)[128:], order):
            if kind == _COMPRESSED:
                kind, length = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))
                check_parsed_size(size := size + length)
                whole = zlib.decompressobj().decompress(body, length + 8)
                kind, body = next(_elements(memoryview(whole), order))
            if kind != _MATRIX:
                raise ValueError(_DAMAGED)
            _check_matrix(body, order)
    except struct.error, zlib.error, IndexError:
        raise ValueError(_DAMAGED) from None


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share the tag
            yield kind & 0xFFFF, data[at + 4 : at + 8][: kind >> 16]
            at += 8
            continue
        if at + 8 + length > len(data):
            raise ValueError(_DAMAGED)
        yield kind, data[at + 8 : at + 8 + length]
        at += 8 + length + (0 if kind == _COMPRESSED else -length % 8)


def _check_matrix(body: memoryview, order: str) -> None:
    if not (parts := list(_elements(body, order))):
        return
    flags, _ = struct.unpack(f"{order}II", parts[0][1])
    kind, sizes = flags & 0xFF, parts[1][1]
    sound = all(each in _PLAIN_TYPES or each == _MATRIX for each, _ in parts)
    if kind != _OPAQUE:
        shape = struct.unpack(f"{order}{len(sizes) // 4}i", sizes)
        sound &= len(shape) > 1 and min(shape) >= 0
        sound &= kind == _SPARSE or math.prod(shape) <= len(body)
    if _CHAR <= kind <= _LAST_NUMERIC:  # flags, shape, name, then the values
        expected = 4 + 2 * (kind == _SPARSE) + bool(flags & _COMPLEX)
        sound &= len(parts) == expected and all(each != _MATRIX for each, _ in parts)
    if not sound or not _CELL <= kind <= _OPAQUE:
        raise ValueError(_DAMAGED)
    for each, inner in parts:
        if each == _MATRIX:
            _check_matrix(inner, order)
