"""Parse WFDB headers.

The ``wfdb`` package takes five times as long for a header, is slow to import, and puts 250 Hz in
place of a missing rate. This parser is strict and quick.
"""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from skecg.io.readers.encoding import decode
from skecg.io.readers.registry import WFDB_PACKAGE_ADVICE

MAX_HEADER_BYTES = 2**24

# Each field of a signal line may be the last. Some writers leave out numbers and still give a name.
_SIGNAL = re.compile(
    r"""(?x) ([^\s/\\:\0]+)                         # file, in the header's own folder
    \s+ (\d+) (?:x(\d+))? (?::(\d+))? (?:\+(\d+))?  # format, samples a frame, skew, byte offset
    (?: \s+ ([-+]?[\d.]++(?:[eE][-+]?\d+)?)         # gain
        (?:\(([-+]?\d+)\))? (/?(?![\d(,])\S*)?      # baseline, unit
        (?: \s+[-+]?\d+(?!\S)                       # resolution
            (?: \s+([-+]?\d+)(?!\S)                 # the converter's zero
                (?:\s+[-+]?\d+(?!\S)){0,3} )? )?    # first value, checksum, block size
        (?:\s+(.*))?                                # name
    )?"""
)


class Signal(NamedTuple):
    """One signal line."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    name: str
    #: Empty if the signal is not calibrated.
    unit: str


@dataclass
class Header:
    """A record's header. It has signals, or else segments as (name, frames)."""

    fs: float | None = None
    n_frames: int | None = None
    signals: list[Signal] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)
    #: Lines after the announced ones, which WFDB ignores.
    extra_lines: list[str] = field(default_factory=list)


def read_header(path: Path) -> Header:
    """Read a ``.hea`` file."""
    with open(path, "rb", buffering=0) as file:
        if os.fstat(file.fileno()).st_size > MAX_HEADER_BYTES:
            raise ValueError(f"{path.name} is too large to be a WFDB header.")
        text = decode(file.readall())
    if text.lstrip().startswith("{"):
        raise ValueError(f"{path.name} is a WFDB header in JSON. {WFDB_PACKAGE_ADVICE}")
    header, lines = Header(), []
    for line in map(str.strip, text.splitlines()):
        if line.startswith("#"):
            header.comments.append(line.strip("# \t"))
        elif line.strip("\x1a"):
            lines.append(line)
    line = lines[0] if lines else ""
    try:
        name, count, *rest = line.split()
        if rest:
            header.fs = float(re.split(r"[/(]", rest[0])[0])
        if len(rest) > 1:
            header.n_frames = _count(rest[1]) or None
        n_lines = _count(name.partition("/")[2] if "/" in name else count)
        for line in lines[1 : n_lines + 1]:
            if "/" in name:
                segment, frames = line.split()[:2]
                header.segments.append((_local(segment), _count(frames)))
            else:
                header.signals.append(_parse_signal(line))
    except ValueError, OverflowError:
        raise ValueError(f"{path.name} is not a valid WFDB header at {line[:80]!r}.") from None
    if len(lines) - 1 < n_lines:
        kind = "segments" if "/" in name else "signals"
        raise ValueError(f"{path.name} announces {n_lines} {kind} but lists {len(lines) - 1}.")
    header.extra_lines = lines[n_lines + 1 :]
    return header


def _parse_signal(line: str) -> Signal:
    if not (found := _SIGNAL.fullmatch(line)):
        raise ValueError
    file, kind, per_frame, skew, offset, gain, baseline, unit, zero, name = found.groups("")
    calibration = float(gain or 0)
    return Signal(
        file=file,
        format=int(kind),
        per_frame=int(per_frame or 1) or 1,
        skew=int(skew or 0),
        offset=int(offset or 0),
        gain=calibration or 200.0,  # the format's default, as mV is the default unit
        baseline=float(int(baseline or zero or 0)),
        name=name,
        unit=(unit or "mV").removeprefix("/") if calibration else "",
    )


def _count(text: str) -> int:
    if int(text) < 0:
        raise ValueError
    return int(text)


def _local(name: str) -> str:
    """Keep a header from naming files outside its own folder."""
    if re.search(r"[/\\:\0]", name):
        raise ValueError
    return name
