"""Read EDF, EDF+ and BDF files piece by piece.

``edfio`` loads a BDF file whole, and joins the pieces of an interrupted EDF+D recording without
their pauses, so the few fields that are needed are read here.
"""

import re
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from skecg.arrays import Floats, Indices
from skecg.io.readers.channels import Channels, select_channels
from skecg.io.readers.source import Source

# The signals' header holds each field for all signals in turn: bytes before it, and its width.
_FIELDS = {
    "label": (0, 16),
    "unit": (96, 8),
    "physical minimum": (104, 8),
    "physical maximum": (112, 8),
    "digital minimum": (120, 8),
    "digital maximum": (128, 8),
    "samples a record": (216, 8),
}
_BLOCK_BYTES = 2**23


def open_edf(path: Path, channels: Channels = None) -> Source:
    """Open the ECG channels of a file, at their own rate."""
    edf = _Edf(path)
    ordinary = [i for i in range(len(edf.labels)) if i not in edf.annotations]
    names, units = ([edf.fields[field][i] for i in ordinary] for field in ("label", "unit"))
    selection = select_channels(names, channels, units)
    selection = selection.fastest([edf.counts[i] for i in ordinary], channels)
    picked = [ordinary[i] for i in selection.positions]
    if edf.duration <= 0:
        raise ValueError(f"its records last {edf.duration} s, which gives no sampling rate.")
    count = edf.counts[picked[0]]
    fs, scales = float(count / edf.duration), [edf.scale(i) for i in picked]
    starts = edf.record_starts(fs, count) if edf.interrupted else None

    def read(start: int, stop: int, leads: Sequence[int]) -> Floats:
        samples = np.full((len(leads), stop - start), np.nan)
        first, last = start // count, -(-stop // count)
        if starts is not None:
            first, last = np.searchsorted(starts, [start - count + 1, stop]).tolist()
        step = max(_BLOCK_BYTES // edf.record_bytes, 1)
        for low in range(first, last, step):
            high = min(low + step, last)
            records = edf.read_records(low, high)
            begins = np.arange(low, high) * count if starts is None else starts[low:high]
            where = (begins[:, None] + np.arange(count)).ravel() - start
            inside = (where >= 0) & (where < stop - start)
            for row, lead in enumerate(leads):
                gain, offset = scales[lead]
                digital = edf.digital(records, picked[lead])
                samples[row, where[inside]] = (digital[inside] + offset) * gain
        return samples

    n_times = edf.n_records * count if starts is None else int(starts[-1]) + count
    return Source(selection, n_times, fs, read, warnings=edf.warnings)


class _Edf:
    """A file's header, checked against its size."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with path.open("rb") as file:
            main = file.read(256).decode("latin-1")
            if main[:8].strip() != "0" and main[1:8] != "BIOSEMI":
                raise ValueError("it is not an EDF or BDF file.")
            n = int(_number(main[252:256], "number of signals"))
            rest = file.read(256 * max(n, 0)).decode("latin-1")
        if n < 1 or len(rest) < 256 * n:
            raise ValueError(f"its header is truncated or damaged: it announces {n} signals.")
        self.fields = {
            name: [rest[before * n + i * size :][:size].strip(" \0") for i in range(n)]
            for name, (before, size) in _FIELDS.items()
        }
        self.labels = self.fields["label"]
        self.annotations = [i for i in range(n) if self.labels[i][1:] == "DF Annotations"]
        self.interrupted = main[193:197] == "DF+D"
        self.width = 3 if main[1:8] == "BIOSEMI" else 2
        self.duration = _number(main[244:252], "record duration")
        self.counts = [int(self._field("samples a record", i)) for i in range(n)]
        if min(self.counts) < 1:
            raise ValueError("its header is damaged: a signal has no samples in a record.")
        self.header_bytes, self.record_bytes = 256 * (n + 1), self.width * sum(self.counts)
        held, spare = divmod(path.stat().st_size - self.header_bytes, self.record_bytes)
        if held == 0:
            raise ValueError("it is truncated: it holds no whole data record.")
        self.n_records = held
        self.warnings = _mismatch(held, spare, int(_number(main[236:244], "number of records")))

    def _field(self, name: str, signal: int) -> Fraction:
        return _number(self.fields[name][signal], f"{name} of {self.labels[signal]!r}")

    def scale(self, signal: int) -> tuple[float, float]:
        """Return gain and offset, such that physical = (digital + offset) * gain."""
        low, high, digital_low, digital_high = (
            self._field(name, signal) for name in _FIELDS if name.endswith("mum")
        )
        if low == high or digital_low == digital_high:
            raise ValueError(f"the range of {self.labels[signal]!r} is empty in its header.")
        gain = (high - low) / (digital_high - digital_low)
        return float(gain), float(high / gain - digital_high)

    def read_records(self, first: int, last: int) -> NDArray[np.uint8]:
        """Return the bytes of some data records, one row a record."""
        size, offset = (last - first) * self.record_bytes, first * self.record_bytes
        raw = np.fromfile(self.path, np.uint8, size, offset=self.header_bytes + offset)
        return raw.reshape(last - first, self.record_bytes)

    def _bytes_of(self, records: NDArray[np.uint8], signal: int) -> NDArray[np.uint8]:
        before = self.width * sum(self.counts[:signal])
        return np.ascontiguousarray(records[:, before : before + self.width * self.counts[signal]])

    def digital(self, records: NDArray[np.uint8], signal: int) -> NDArray[np.signedinteger]:
        """Return one signal's integers in some records."""
        raw = self._bytes_of(records, signal).reshape(-1, self.width)
        if self.width == 2:
            return raw.view("<i2").ravel()
        return np.pad(raw, ((0, 0), (1, 0))).view("<i4").ravel() >> 8

    def record_starts(self, fs: float, count: int) -> Indices:
        """Return the sample at which each record of an interrupted recording begins."""
        if not self.annotations:
            raise ValueError("it is marked as interrupted (EDF+D), but has no record times.")
        onsets: list[float] = []
        step = max(_BLOCK_BYTES // self.record_bytes, 1)
        for low in range(0, self.n_records, step):
            records = self.read_records(low, min(low + step, self.n_records))
            for row in self._bytes_of(records, self.annotations[0]):
                onset = re.match(rb"[-+]\d{1,12}(\.\d*)?(?=\x14)", row.tobytes())
                if not onset:
                    raise ValueError(f"data record {len(onsets) + 1} has no start time.")
                onsets.append(float(onset[0]))
        starts = np.rint((np.array(onsets) - onsets[0]) * fs).astype(np.int64)
        if (np.diff(starts) < count - 1).any():  # rounding may take one sample
            raise ValueError("its data records overlap in time, or are out of order.")
        return starts


def _mismatch(held: int, spare_bytes: int, announced: int) -> tuple[str, ...]:
    """Word the warning for a file whose length is not the one in its header."""
    if announced in (-1, held):  # -1 is left by a recorder that was not stopped
        cut = f"its last data record is cut short, so its {held:,} whole records are read."
        return (cut,) if spare_bytes else ()
    cause = "is truncated" if held < announced else "is longer than its header says"
    return (
        f"it {cause}: it announces {announced:,} data records, and the {held:,} whole records "
        "that it holds are read.",
    )


def _number(text: str, name: str) -> Fraction:
    try:
        return Fraction(str(float(text.strip(" \0").replace(",", "."))))
    except ValueError:
        raise ValueError(f"its header is truncated or damaged: the {name} is {text!r}.") from None
