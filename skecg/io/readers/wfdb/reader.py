"""Read WFDB records piece by piece."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels, Selection, select_channels
from skecg.io.readers.source import Source
from skecg.io.readers.wfdb.header import Header, read_header
from skecg.io.readers.wfdb.segment import Segment
from skecg.leads import find_lead


class _Stretch(NamedTuple):
    """A segment and its place in the record, in frames."""

    begin: int
    end: int
    segment: Segment
    #: The segment's signal for each selected channel, or None where it lacks that one.
    signals: list[int | None]


def open_wfdb(path: Path, channels: Channels = None) -> Source:
    """Open a record by its header. Only the signal files of the selected channels must exist."""
    header = read_header(path)
    parts = _read_segment_headers(path, header)
    layout = parts[0][1].signals if parts else header.signals
    names, units = [signal.name for signal in layout], [signal.unit for signal in layout]
    selection = select_channels(names, channels, units, keep_unknown=True)
    selection = selection.fastest([signal.per_frame for signal in layout], channels)
    warnings: tuple[str, ...] = ()
    if channels is None and not parts:
        selection, warnings = _without_missing_files(path, header, selection)
    picked = selection.positions
    per_frame = layout[picked[0]].per_frame
    fs = None if header.fs is None else header.fs * per_frame
    if parts:
        return _join_segments(header, parts, selection, fs)
    whole = Segment(path, header, picked)

    def read(start: int, stop: int, leads: Sequence[int]) -> Floats:
        first, skipped = divmod(start, per_frame)
        samples = whole.read(first, -(-stop // per_frame), [picked[lead] for lead in leads])
        return np.ascontiguousarray(samples[:, skipped : skipped + stop - start])

    return Source(selection, whole.n_frames * per_frame, fs, read, warnings=warnings)


def _without_missing_files(
    path: Path, header: Header, selection: Selection
) -> tuple[Selection, tuple[str, ...]]:
    """Leave out the leads whose file is missing, unless that would change the default lead."""
    files = [header.signals[i].file for i in selection.positions]
    if len(set(files)) == 1:
        return selection, ()
    missing = sorted(name for name in set(files) if not path.with_name(name).is_file())
    if not missing or {files[0], files[find_lead(selection.names, "II") or 0]} & set(missing):
        return selection, ()
    lost = ", ".join(selection.label(row) for row, name in enumerate(files) if name in missing)
    kept = selection.take([row for row, name in enumerate(files) if name not in missing])
    return kept, (f"it is read without {lost}, because {', '.join(missing)} is missing.",)


def _read_segment_headers(path: Path, header: Header) -> list[tuple[Path, Header]]:
    """Return the headers of a multi-segment record's segments, leaving out the empty ones."""
    parts = [path.with_name(f"{name}.hea") for name, _ in header.segments if name != "~"]
    for part in parts:
        if not part.is_file():
            raise FileNotFoundError(f"{path}: its segment {part.name} is missing.")
    return [(part, read_header(part)) for part in parts]


def _find_stretches(
    header: Header, parts: list[tuple[Path, Header]], selection: Selection
) -> list[_Stretch]:
    by_name = header.segments[0][1] == 0  # a variable layout
    stretches, remaining, end = [], iter(parts), 0
    for name, frames in header.segments:
        begin, end = end, end + frames
        if name == "~":
            continue
        path, part = next(remaining)
        differs = ValueError(f"{path.name} differs from it in length, rate or signals.")
        if part.fs != header.fs or not (by_name or len(part.signals) == selection.n_channels):
            raise differs
        if frames == 0:
            continue
        signals: list[int | None] = list(selection.positions)
        if by_name:
            present = [signal.name for signal in part.signals]
            signals = [present.index(n) if n in present else None for n in selection.names]
        if wanted := [i for i in signals if i is not None]:
            stretches.append(_Stretch(begin, end, Segment(path, part, wanted), signals))
            if stretches[-1].segment.n_frames != frames:
                raise differs
    return stretches


def _join_segments(
    header: Header, parts: list[tuple[Path, Header]], selection: Selection, fs: float | None
) -> Source:
    n_frames = sum(frames for _, frames in header.segments)
    stretches = _find_stretches(header, parts, selection)
    if header.n_frames not in (None, n_frames):
        raise ValueError(f"it announces {header.n_frames} samples, but its segments {n_frames}.")
    per_frame = parts[0][1].signals[selection.positions[0]].per_frame

    def read(start: int, stop: int, leads: Sequence[int]) -> Floats:
        (first, skipped), last = divmod(start, per_frame), -(-stop // per_frame)
        samples = np.full((len(leads), (last - first) * per_frame), np.nan)
        for begin, end, segment, signals in stretches:
            low, high = max(first, begin), min(last, end)
            held = {row: i for row, lead in enumerate(leads) if (i := signals[lead]) is not None}
            if low >= high or not held:
                continue
            if any(segment.header.signals[i].per_frame != per_frame for i in held.values()):
                raise ValueError(f"{segment.path.name} has another rate than the record.")
            piece = segment.read(low - begin, high - begin, list(held.values()))
            samples[list(held), (low - first) * per_frame : (high - first) * per_frame] = piece
        return np.ascontiguousarray(samples[:, skipped : skipped + stop - start])

    return Source(selection, n_frames * per_frame, fs, read)
