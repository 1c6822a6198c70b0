"""Undo Philips' XLI compression.

Each lead is a header of 8 bytes and a stream of 10-bit LZW codes. That stream gives the high
bytes and then the low bytes of 16-bit numbers, which are the errors of predicting each sample
from the two before it. The ``sierraecg`` package gives the same samples, but takes a Python step
for each byte and sets no limit on the size.
"""

import struct

import numpy as np

from skecg.arrays import Floats

_HEADER = struct.Struct("<I2xh")  # the bytes in the stream, and the first error
_CODE_BITS = 10
_END_CODE = 2**_CODE_BITS - 1
#: What is added to each stored error.
_ERROR_BIAS = 64
_DAMAGED = "its compressed samples are truncated or damaged."


def decode_xli(data: bytes, n_leads: int, n_times: int) -> Floats:
    """Return the counts of the first leads, with shape (n_leads, n_times)."""
    leads, at = [], 0
    for _ in range(n_leads):
        if at + _HEADER.size > len(data):
            raise ValueError(_DAMAGED)
        size, first_error = _HEADER.unpack_from(data, at)
        at += _HEADER.size + size
        expanded = _expand(data[at - size : at], 4 * n_times)
        high, low = np.frombuffer(expanded + bytes(len(expanded) % 2), np.uint8).reshape(2, -1)
        if len(high) < max(n_times, 3):
            raise ValueError(_DAMAGED)
        stored = (high.astype(np.int64) << 8 | low).astype(np.int16).astype(np.int64)
        # x[i] = 2 x[i-1] - x[i-2] - error[i], and the first two samples are stored as they are.
        errors = np.concatenate([[first_error], stored[2:-1] - _ERROR_BIAS])
        slopes = np.cumsum(np.concatenate([[stored[1] - stored[0]], -errors]))
        leads.append(np.cumsum(np.concatenate([stored[:1], slopes]))[:n_times].astype(np.int16))
    return np.array(leads, np.float64)


def _expand(stream: bytes, limit: int) -> bytes:
    """Decode LZW with codes of a fixed width."""
    bits = np.unpackbits(np.frombuffer(stream, np.uint8))
    codes = bits[: len(bits) - len(bits) % _CODE_BITS].reshape(-1, _CODE_BITS)
    strings = [bytes([byte]) for byte in range(256)]
    output, previous = bytearray(), b""
    for code in (codes @ (1 << np.arange(_CODE_BITS)[::-1])).tolist():
        if code == _END_CODE:
            break
        if code > len(strings) or len(output) > limit:
            raise ValueError(_DAMAGED)
        string = strings[code] if code < len(strings) else previous + previous[:1]
        if previous and len(strings) < _END_CODE:
            strings.append(previous + string[:1])
        output += string
        previous = string
    return bytes(output)
