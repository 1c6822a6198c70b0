"""Read WFDB records piece by piece."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skecg.io.readers.source import (
    Channels,
    Source,
    check_shape,
    fastest_channels,
    lead_names,
    pick_channels,
)
from skecg.io.readers.wfdb.header import Header, read_header

_BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 32 / 3, 311: 32 / 3}
_FLAC = {508: 8, 516: 16, 524: 24}
#: The formats of nearly all ECG databases are decoded here, and the others by ``wfdb``.
_DIRECT = {16: 16, 212: 12, **_FLAC}


def open_wfdb(path: Path, channels: Channels = None) -> Source:
    """Open a record by its header."""
    header = read_header(path)
    segments = _open_segments(path, header)
    layout = segments[0][2].header.signals if segments else []
    names = [signal.name for signal in layout]
    picked = pick_channels(names, channels, keep_unknown=True)
    picked = fastest_channels(picked, [signal.per_frame for signal in layout], channels)
    per_frame = layout[picked[0]].per_frame
    n_frames = sum(frames for _, frames in header.segments) or segments[0][2].n_frames
    if header.n_frames not in (None, n_frames):
        raise ValueError(f"it announces {header.n_frames} samples, but its segments {n_frames}.")
    by_name = bool(header.segments) and header.segments[0][1] == 0  # a variable layout

    def read(start: int, stop: int, leads: Sequence[int]) -> NDArray[np.float64]:
        first, last = start // per_frame, -(-stop // per_frame)
        samples = np.full((len(leads), (last - first) * per_frame), np.nan)
        for begin, end, segment in segments:
            low, high = max(first, begin), min(last, end)
            if low >= high:
                continue
            signals, wanted = segment.header.signals, [picked[lead] for lead in leads]
            if by_name:
                present = [signal.name for signal in signals]
                wanted = [present.index(names[i]) if names[i] in present else -1 for i in wanted]
            rows = [row for row, i in enumerate(wanted) if i >= 0]
            if any(signals[wanted[row]].per_frame != per_frame for row in rows):
                raise ValueError(f"{segment.path.name} has another rate than the record.")
            pieces = segment.read(low - begin, high - begin, [wanted[row] for row in rows])
            for row, piece in zip(rows, pieces, strict=True):
                samples[row, (low - first) * per_frame : (high - first) * per_frame] = piece
        skipped = start - first * per_frame
        return np.ascontiguousarray(samples[:, skipped : skipped + stop - start])

    fs = None if header.fs is None else header.fs * per_frame
    return Source(len(picked), n_frames * per_frame, fs, lead_names(names, picked), read)


def _open_segments(path: Path, header: Header) -> list[tuple[int, int, _Segment]]:
    """Return each stretch's first frame, end and files. A plain record is one stretch."""
    if not header.segments:
        whole = _Segment(path, header)
        return [(0, whole.n_frames, whole)]
    segments: list[tuple[int, int, _Segment]] = []
    begin = 0
    for name, frames in header.segments:
        if name != "~":
            part = path.with_name(f"{name}.hea")
            if not part.is_file():
                raise FileNotFoundError(f"{path}: its segment {part.name} is missing.")
            segment = _Segment(part, read_header(part), has_samples=frames > 0)
            first = segments[0][2] if segments else segment
            same_signals = len(segment.header.signals) == len(first.header.signals)
            if (
                segment.n_frames != frames
                or segment.header.fs != header.fs
                or not (same_signals or header.segments[0][1] == 0)
            ):
                raise ValueError(f"{part.name} differs from it in length, rate or signals.")
            segments.append((begin, begin + frames, segment))
        begin += frames
    return segments


class _Segment:
    """The signal files of one header, checked against it."""

    def __init__(self, path: Path, header: Header, has_samples: bool = True) -> None:
        self.path, self.header = path, header
        self.files: dict[str, list[int]] = {}
        for i, signal in enumerate(header.signals):
            self.files.setdefault(signal.file, []).append(i)
        self.n_frames = 0
        if has_samples and self.files:
            check_shape(1, header.n_frames or 1)
            held = {name: self._count_frames(name) for name in self.files}
            self.n_frames = header.n_frames or max(held.values())
            for name, frames in held.items():
                if frames < self.n_frames:
                    raise ValueError(
                        f"{name} is truncated or belongs to another header: it holds {frames:,} "
                        f"samples a signal, and {path.name} announces {self.n_frames:,}."
                    )

    def _count_frames(self, name: str) -> int:
        signals, file = [self.header.signals[i] for i in self.files[name]], self.path.parent / name
        if not file.is_file():
            raise FileNotFoundError(f"{self.path}: its signal file {name} is missing.")
        first = signals[0]
        if any(signal.format != first.format for signal in signals):
            raise ValueError(f"the signals in {name} have different formats.")
        if first.format in _FLAC:
            import soundfile  # comes with wfdb

            info = soundfile.info(str(file))
            if info.format != "FLAC" or info.channels != len(signals):
                raise ValueError(f"{name} does not hold the {len(signals)} FLAC signals announced.")
            return (info.frames - first.offset) // first.per_frame
        if first.format not in _BITS:
            raise ValueError(f"{first.format} is not a WFDB signal format.")
        n_samples = int(max(file.stat().st_size - first.offset, 0) * 8 / _BITS[first.format] + 1e-3)
        return n_samples // sum(signal.per_frame for signal in signals)

    def read(self, start: int, stop: int, wanted: list[int]) -> list[NDArray[np.float64]]:
        """Return some frames of some signals in physical units."""
        signals = self.header.signals
        if any(signals[i].format not in _DIRECT or signals[i].skew for i in wanted):
            return self._read_with_wfdb(start, stop, wanted)
        frames, pieces = {}, []
        for i in wanted:
            signal = signals[i]
            if signal.file not in frames:
                frames[signal.file] = self._read_frames(signal.file, start, stop)
            column = sum(signals[j].per_frame for j in self.files[signal.file] if j < i)
            digital = frames[signal.file][:, column : column + signal.per_frame].ravel()
            piece = (digital - signal.baseline) / signal.gain
            piece[digital == -(2 ** (_DIRECT[signal.format] - 1))] = np.nan
            pieces.append(piece)
        return pieces

    def _read_frames(self, name: str, start: int, stop: int) -> NDArray[np.signedinteger]:
        """Return a file's integers, one row a frame."""
        signals = [self.header.signals[i] for i in self.files[name]]
        width, offset = sum(signal.per_frame for signal in signals), signals[0].offset
        first, count, file = start * width, (stop - start) * width, self.path.parent / name
        if signals[0].format == 16:
            digital = np.fromfile(file, "<i2", count, offset=offset + 2 * first)
        elif signals[0].format in _FLAC:
            import soundfile

            n = signals[0].per_frame
            raw, _ = soundfile.read(
                str(file), (stop - start) * n, offset + start * n, dtype="int32"
            )
            by_signal = raw.reshape(-1, n, len(signals)).transpose(0, 2, 1)
            digital = by_signal.ravel() >> (32 - _FLAC[signals[0].format])
        else:  # two samples in three bytes
            n_bytes = 3 * ((first % 2 + count + 1) // 2)
            raw = np.fromfile(file, np.uint8, n_bytes, offset=offset + first // 2 * 3)
            low, middle, high = np.pad(raw, (0, -len(raw) % 3)).astype(np.int16).reshape(-1, 3).T
            pairs = np.stack([low | (middle & 0x0F) << 8, high | (middle & 0xF0) << 4], axis=1)
            digital = ((pairs.ravel() ^ 0x800) - 0x800)[: len(raw) * 2 // 3][first % 2 :][:count]
        if len(digital) < count:
            raise ValueError(f"{name} has been truncated since it was opened.")
        return digital.reshape(-1, width)

    def _read_with_wfdb(
        self, start: int, stop: int, wanted: list[int]
    ) -> list[NDArray[np.float64]]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # its own use of pandas
            import wfdb

        # Format 8 stores differences, so its samples depend on all earlier ones.
        from_start = any(self.header.signals[i].format == 8 for i in wanted)
        whole = self.header.n_frames is None  # wfdb cannot seek in these
        first, distinct = 0 if from_start or whole else start, sorted(set(wanted))
        record = wfdb.rdrecord(
            str(self.path.with_suffix("")),
            sampfrom=first,
            sampto=None if whole else stop,
            channels=distinct,
            smooth_frames=False,
        )
        pieces = []
        for i in wanted:
            n = self.header.signals[i].per_frame
            samples = record.e_p_signal[distinct.index(i)]
            pieces.append(samples[(start - first) * n : (stop - first) * n])
        return pieces
