"""Decode the Huffman-coded numbers of SCP-ECG."""

import struct
from typing import NamedTuple

_DEFAULT_TABLE_ID = 19999
_ENTRY = struct.Struct("<BBBhI")
_LONGEST_PREFIX = 32
#: The default table has a code for each number up to this size.
_LARGEST_CODED = 8


class Code(NamedTuple):
    """What a prefix stands for."""

    value: int = 0
    #: If not 0, the value is instead in this many bits that follow.
    n_bits: int = 0
    #: Whether ``value`` is the number of the table to go on with.
    is_switch: bool = False


#: Codes by their prefix, written in the characters 0 and 1.
Table = dict[str, Code]

DEFAULT_TABLE: Table = {
    "0": Code(0),
    **{"1" * n + "00": Code(n) for n in range(1, _LARGEST_CODED + 1)},
    **{"1" * n + "01": Code(-n) for n in range(1, _LARGEST_CODED + 1)},
    "1111111110": Code(n_bits=8),
    "1111111111": Code(n_bits=16),
}


def read_tables(section: bytes) -> list[Table]:
    """Return the tables of section 2."""
    (n_tables,) = struct.unpack_from("<H", section)
    if n_tables == _DEFAULT_TABLE_ID:
        return [DEFAULT_TABLE]
    tables, at = [], 2
    for _ in range(n_tables):
        (n_codes,) = struct.unpack_from("<H", section, at)
        at, table = at + 2, {}
        for _ in range(n_codes):
            n_prefix, n_total, mode, value, prefix = _ENTRY.unpack_from(section, at)
            at += _ENTRY.size
            if not 0 < n_prefix <= _LONGEST_PREFIX:
                raise ValueError("its Huffman table is damaged.")
            first_bit_first = f"{prefix:032b}"[::-1][:n_prefix]
            table[first_bit_first] = Code(value, min(max(n_total - n_prefix, 0), 32), mode == 0)
        tables.append(table)
    return tables


def decode(data: bytes, tables: list[Table], count: int) -> list[int]:
    """Return up to ``count`` numbers, and fewer if the data ends."""
    bits = bin(int.from_bytes(b"\x01" + data, "big"))[3:]
    lengths = [sorted({len(prefix) for prefix in table}) for table in tables]
    values: list[int] = []
    at = current = 0
    while len(values) < count:
        for length in lengths[current]:
            if (code := tables[current].get(bits[at : at + length])) is not None:
                break
        else:
            break
        at += length + code.n_bits
        if at > len(bits):
            break
        if code.is_switch:
            if not 1 <= code.value <= len(tables):
                raise ValueError("its Huffman table is damaged.")
            current = code.value - 1
        elif code.n_bits:
            field = bits[at - code.n_bits : at]
            values.append(int(field, 2) - (1 << code.n_bits) * (field[0] == "1"))
        else:
            values.append(code.value)
    return values
