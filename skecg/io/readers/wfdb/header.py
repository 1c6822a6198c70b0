"""Parse WFDB headers.

The ``wfdb`` package takes 20 ms a header, several times the cost of delineating a strip, and
reads a damaged rate as 250 Hz. This parser is strict and quick.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

MAX_HEADER_BYTES = 2**24

_FORMAT = re.compile(r"(\d+)(?:x(\d+))?(?::(\d+))?(?:\+(\d+))?")
_GAIN = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(?:\(([-+]?\d+)\))?(?:/?(?![\d(,])\S*)?")


@dataclass(frozen=True)
class Signal:
    """One signal line."""

    file: str
    format: int
    per_frame: int
    skew: int
    offset: int
    gain: float
    baseline: float
    name: str


@dataclass
class Header:
    """A record's header. It has signals, or else segments as (name, frames)."""

    fs: float | None = None
    n_frames: int | None = None
    signals: list[Signal] = field(default_factory=list)
    segments: list[tuple[str, int]] = field(default_factory=list)
    comments: list[str] = field(default_factory=list)


def read_header(path: Path) -> Header:
    """Read a ``.hea`` file."""
    if path.stat().st_size > MAX_HEADER_BYTES:
        raise ValueError(f"{path.name} is too large to be a WFDB header.")
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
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
    except (ValueError, OverflowError):
        raise ValueError(f"{path.name} is not a valid WFDB header at {line[:80]!r}.") from None
    if len(lines) - 1 != n_lines:
        kind = "segments" if "/" in name else "signals"
        raise ValueError(f"{path.name} announces {n_lines} {kind} but lists {len(lines) - 1}.")
    return header


def _parse_signal(line: str) -> Signal:
    fields = line.split(None, 8)
    layout = _FORMAT.fullmatch(fields[1] if len(fields) > 1 else "")
    scale = _GAIN.fullmatch(fields[2] if len(fields) > 2 else "0")
    if not layout or not scale:
        raise ValueError
    # Some writers leave out trailing numbers and still give a name.
    n_numbers = 3
    while n_numbers < min(len(fields), 8) and re.fullmatch(r"[-+]?\d+", fields[n_numbers]):
        n_numbers += 1
    return Signal(
        file=_local(fields[0]),
        format=int(layout[1]),
        per_frame=int(layout[2] or 1) or 1,
        skew=int(layout[3] or 0),
        offset=int(layout[4] or 0),
        gain=float(scale[1]) or 200.0,  # the format's default
        baseline=float(int(scale[2] or (fields[4] if n_numbers > 4 else 0))),
        name=" ".join(fields[n_numbers:]),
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
