"""Encode and decode the MIT annotation format that WFDB uses.

``wfdb.read_annotations`` takes about forty times as long for a short file, and LUDB has 2,400.

A file is a series of 16-bit words, each a 6-bit code and a 10-bit value, ending in a zero word.
"""

import struct
from collections.abc import Iterable
from dataclasses import dataclass

_SKIP, _NUM, _SUB, _CHAN, _AUX = range(59, 64)


@dataclass(slots=True)
class Mark:
    """One annotation."""

    sample: int
    code: int
    num: int = 0
    subtype: int = 0
    chan: int = 0
    note: str = ""


def decode(data: bytes) -> list[Mark]:
    """Return the annotations in a file's bytes."""
    words = struct.unpack_from(f"<{len(data) // 2}H", data)
    marks: list[Mark] = []
    i = sample = num = chan = 0
    try:
        while word := words[i]:
            code, value, i = word >> 10, word & 1023, i + 1
            if code < _SKIP:
                sample += value
                marks.append(Mark(sample, code, num, 0, chan))
            elif code == _SKIP:
                sample += ((words[i] << 16 | words[i + 1]) ^ 2**31) - 2**31
                i += 2
            elif code == _NUM:  # num and chan carry over to later marks
                num = marks[-1].num = value & 255
            elif code == _CHAN:
                chan = marks[-1].chan = value & 255
            elif code == _SUB:
                marks[-1].subtype = value & 255
            else:
                marks[-1].note = data[2 * i : 2 * i + (value & 255)].decode("latin-1").rstrip("\0")
                i += ((value & 255) + 1) // 2
    except IndexError:
        raise ValueError("it is truncated, or not a WFDB annotation file.") from None
    if any(words[i:]):
        raise ValueError("it is damaged, or not a WFDB annotation file.")
    return marks


def encode(marks: Iterable[Mark]) -> bytes:
    """Return the bytes of a file of annotations, which must be in time order."""
    data, sample, num, chan = bytearray(), 0, 0, 0

    def put(code: int, value: int) -> None:
        data.extend(struct.pack("<H", code << 10 | value))

    for mark in marks:
        while mark.sample - sample > 1023:
            step = min(mark.sample - sample, 2**31 - 1)
            put(_SKIP, 0)
            data.extend(struct.pack("<HH", step >> 16, step & 0xFFFF))
            sample += step
        put(mark.code, mark.sample - sample)
        if mark.subtype:
            put(_SUB, mark.subtype)
        if mark.chan != chan:
            put(_CHAN, mark.chan)
        if mark.num != num:
            put(_NUM, mark.num)
        if note := mark.note.encode("ascii"):
            put(_AUX, len(note))
            data.extend(note + b"\0" * (len(note) % 2))
        sample, num, chan = mark.sample, mark.num, mark.chan
    put(0, 0)
    return bytes(data)
