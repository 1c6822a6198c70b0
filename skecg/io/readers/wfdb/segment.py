"""Decode the signal files of one WFDB header."""

import os
import stat
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats
from skecg.io.readers.source import check_shape
from skecg.io.readers.wfdb.header import Header, Signal

#: Bits a sample, by format.
_BITS = {8: 8, 16: 16, 24: 24, 32: 32, 61: 16, 80: 8, 160: 16, 212: 12, 310: 32 / 3, 311: 32 / 3}
_FLAC = {508: 8, 516: 16, 524: 24}
#: The formats that store whole integers. The unsigned ones count from their lowest value.
_PLAIN = {16: "<i2", 32: "<i4", 61: ">i2", 80: "u1", 160: "<u2"}
#: The formats of nearly all ECG databases are decoded here, and the others by ``wfdb``.
_DIRECT = {kind: int(_BITS[kind]) for kind in (*_PLAIN, 24, 212)} | _FLAC

Integers = NDArray[np.signedinteger]


class Segment:
    """The files that hold some of a header's signals, checked against that header."""

    def __init__(self, path: Path, header: Header, wanted: Sequence[int]) -> None:
        self.path, self.header = path, header
        check_shape(1, header.n_frames or 1)
        names = dict.fromkeys(header.signals[i].file for i in wanted)
        self.files = {name: _SignalFile(path, header, name) for name in names}
        held = {name: file.count_frames() for name, file in self.files.items()}
        self.n_frames = header.n_frames or max(held.values())
        for name, frames in held.items():
            if frames < self.n_frames:
                raise ValueError(
                    f"{name} is truncated or belongs to another header: it holds {frames:,} "
                    f"samples a signal, and {path.name} announces {self.n_frames:,}."
                )
            # If the count of signals is what is wrong, each sample would go to the wrong lead.
            is_listed_again = any(line.split()[0] == name for line in header.extra_lines)
            if is_listed_again and frames != header.n_frames:
                raise ValueError(
                    f"{path.name} announces {len(header.signals)} signals but lists more, and the "
                    f"size of {name} does not show which is right. Correct its first line."
                )

    def read(self, start: int, stop: int, wanted: list[int]) -> Floats:
        """Return some frames of signals that share a rate, in physical units."""
        signals = [self.header.signals[i] for i in wanted]
        if any(signal.format not in _DIRECT or signal.skew for signal in signals):
            return self._read_with_wfdb(start, stop, wanted)
        frames = {name: self.files[name].read(start, stop) for name in {s.file for s in signals}}
        samples = np.empty((len(wanted), (stop - start) * signals[0].per_frame))
        for row, i, signal in zip(samples, wanted, signals, strict=True):
            digital = self.files[signal.file].extract(frames[signal.file], i, start, stop)
            row[:] = digital
            invalid = -(2 ** (_DIRECT[signal.format] - 1))
            if row.min() == invalid:
                row[row == invalid] = np.nan
            row -= signal.baseline
            row /= signal.gain
        return samples

    def _read_with_wfdb(self, start: int, stop: int, wanted: list[int]) -> Floats:
        import wfdb

        if self.header.extra_lines:
            raise ValueError(
                f"in this signal format, {self.path.name} may hold only comments after its "
                "signals. Start each further line with #."
            )
        # Format 8 stores differences, so its samples depend on all earlier ones.
        from_start = any(self.header.signals[i].format == 8 for i in wanted)
        whole = self.header.n_frames is None  # wfdb cannot seek in these
        first, distinct = 0 if from_start or whole else start, sorted(set(wanted))
        record = wfdb.read_record(
            self.path.with_suffix(""),
            layout="expanded",
            start=first,
            stop=None if whole else stop,
            channels=distinct,
        )
        pieces = []
        for i in wanted:
            n = self.header.signals[i].per_frame
            samples = record.signals.values[distinct.index(i)]
            pieces.append(samples[(start - first) * n : (stop - first) * n])
        return np.array(pieces)


class _SignalFile:
    """One file, in which the samples of its signals take turns frame by frame."""

    def __init__(self, header_path: Path, header: Header, name: str) -> None:
        self.header_path, self.name = header_path, name
        self.path = os.path.join(os.path.dirname(header_path), name)
        self.signals: dict[int, Signal] = {}
        #: Where each signal's samples begin in a frame, and the samples in a whole frame.
        self.columns: dict[int, int] = {}
        self.width = 0
        for i, signal in enumerate(header.signals):
            if signal.file == name:
                self.signals[i], self.columns[i] = signal, self.width
                self.width += signal.per_frame
        self.first = next(iter(self.signals.values()))

    def count_frames(self) -> int:
        """Return how many frames the file holds."""
        try:
            status = os.stat(self.path)
        except FileNotFoundError:
            status = None
        if status is None or not stat.S_ISREG(status.st_mode):
            raise FileNotFoundError(f"{self.header_path}: its signal file {self.name} is missing.")
        first = self.first
        if any(signal.format != first.format for signal in self.signals.values()):
            raise ValueError(f"the signals in {self.name} have different formats.")
        if first.format in _FLAC:
            return (self._count_flac_samples() - first.offset) // first.per_frame
        if first.format not in _BITS:
            raise ValueError(f"{first.format} is not a WFDB signal format.")
        n_samples = int(max(status.st_size - first.offset, 0) * 8 / _BITS[first.format] + 1e-3)
        return n_samples // self.width

    def _count_flac_samples(self) -> int:
        """Read the length from FLAC's first block, which is quicker than starting a decoder."""
        with open(self.path, "rb", buffering=0) as file:
            start = file.read(26)
        # The last 8 bytes: 20 bits of rate, 3 of channels less one, 5 of depth, 36 of length.
        fields = int.from_bytes(start[18:], "big")
        if start[:4] != b"fLaC" or (fields >> 41 & 7) + 1 != len(self.signals):
            raise ValueError(
                f"{self.name} does not hold the {len(self.signals)} FLAC signals announced."
            )
        if n_samples := fields & (2**36 - 1):
            return n_samples
        import soundfile

        return int(soundfile.info(self.path).frames)

    def read(self, start: int, stop: int) -> Integers:
        """Return some frames as they are stored, for :meth:`extract`."""
        first, count = start * self.width, (stop - start) * self.width
        if self.first.format in _FLAC:
            stored, size = self._read_flac(start, stop), count
        elif self.first.format != 212:
            n_bytes = _DIRECT[self.first.format] // 8
            stored, size = self._read_bytes(n_bytes * first, n_bytes * count), n_bytes * count
        else:  # two samples in three bytes
            offset = first // 2 * 3
            size = (3 * (first + count) + 1) // 2 - offset
            stored = self._read_bytes(offset, size)
        if stored.size < size:
            raise ValueError(f"{self.name} has been truncated since it was opened.")
        return stored

    def _read_bytes(self, offset: int, size: int) -> Integers:
        with open(self.path, "rb") as file:
            file.seek(self.first.offset + offset)
            return np.frombuffer(file.read(size), np.int8)

    def _read_flac(self, start: int, stop: int) -> Integers:
        import soundfile

        n, bits = self.first.per_frame, 32 if self.first.format == 524 else 16
        with soundfile.SoundFile(self.path) as file:
            if position := self.first.offset + start * n:
                file.seek(position)
            stored: Integers = file.read((stop - start) * n, f"int{bits}", always_2d=True)
        spare_bits = bits - _FLAC[self.first.format]
        return stored >> spare_bits if spare_bits else stored

    def extract(self, stored: Integers, signal: int, start: int, stop: int) -> Integers:
        """Return one signal's integers, and leave the others undecoded."""
        column, n = self.columns[signal], self.signals[signal].per_frame
        if self.first.format in _FLAC:
            return stored[:, list(self.signals).index(signal)]
        if self.first.format == 24:
            triples = stored.reshape(-1, self.width, 3)[:, column : column + n].reshape(-1, 3)
            return np.pad(triples, ((0, 0), (1, 0))).view("<i4").ravel() >> 8
        if kind := _PLAIN.get(self.first.format):
            own = stored.view(kind).reshape(-1, self.width)[:, column : column + n].reshape(-1)
            return own.astype(int) - 2 ** (8 * own.itemsize - 1) if "u" in kind else own
        # In format 212 the middle byte of three holds the high four bits of both samples. Two
        # frames fill whole bytes, so each of a signal's samples in them recurs at a fixed step.
        digital = np.empty((stop - start) * n, np.int16)
        for k in range(min(2 * n, len(digital))):
            pair, second = divmod(start * self.width % 2 + k // n * self.width + column + k % n, 2)
            out = digital[k :: 2 * n]
            low = stored[3 * pair + 2 * second :: 3 * self.width][: len(out)]
            middle = stored[3 * pair + 1 :: 3 * self.width][: len(out)]
            out[:] = (middle if second else middle << 4) >> 4
            out <<= 8
            out |= low.view(np.uint8)
        return digital
