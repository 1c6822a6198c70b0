"""Read SCP-ECG files.

A file is a row of numbered sections. Those read here are 2 (Huffman tables), 3 (leads), 4 (where
the beats are), 5 (the reference beat) and 6 (the rhythm). Section 1 names the patient, and is
never decoded. The format counts samples from 1, and includes the end of a range.
"""

import binascii
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels
from skecg.io.readers.resting import LEAD_CODES, ONLY_A_BEAT, Lead, resting_source
from skecg.io.readers.scp import huffman
from skecg.io.readers.source import Source, check_parsed_size

_TABLES, _LEADS, _BEATS, _REFERENCE, _RHYTHM, _LONG_RHYTHM = 2, 3, 4, 5, 6, 12
_FIRST_SECTION_AT = 6
_SECTION_HEADER = struct.Struct("<HHIxB6x")  # checksum, number, length, protocol version
_POINTER = struct.Struct("<HII")  # number, length, position
_DAMAGED = "it is truncated, or not an SCP-ECG file."
#: From version 3.0 on, the byte that marked bimodal compression names the Huffman table.
_VERSION_3, _USES_DEFAULT_TABLE = 30, 2
#: A lead has at most 65,535 bytes, of one bit a sample, and each may stand for four samples.
_MAX_SAMPLES = 2**21


class _Waveforms(NamedTuple):
    """Section 5 or 6."""

    millivolts_a_count: float
    interval_us: int
    #: How many times the samples were differenced.
    order: int
    flag: int
    leads: list[bytes]


class _Beat(NamedTuple):
    """One QRS in section 4, in samples counted from 0."""

    is_subtracted: bool
    start: int
    fiducial: int
    stop: int


def open_scp(path: Path, channels: Channels = None) -> Source:
    """Open the rhythm recording, and undo whichever compressions it uses."""
    check_parsed_size(path.stat().st_size)
    try:
        file = _File(path.read_bytes())
        leads = [file.read_lead(i) for i in range(len(file.spans))]
    except struct.error, IndexError:
        raise ValueError(_DAMAGED) from None
    return resting_source(leads, file.fs, channels).with_warnings(file.warnings[:1])


class _File:
    def __init__(self, data: bytes) -> None:
        self.warnings: list[str] = []
        self.has_long_rhythm = False
        self.sections, version = self._split(data)
        if self.has_long_rhythm and _RHYTHM not in self.sections:
            raise ValueError("it is a long-term recording of SCP-ECG 3. Convert it to EDF.")
        if _RHYTHM not in self.sections or _LEADS not in self.sections:
            raise ValueError(ONLY_A_BEAT)
        n_leads, flags = self.sections[_LEADS][:2].ljust(2, b"\0")
        #: Each lead's first sample, last sample and code.
        self.spans = [
            struct.unpack_from("<IIB", self.sections[_LEADS], 2 + 9 * i) for i in range(n_leads)
        ]
        self.rhythm = self._waveforms(_RHYTHM)
        self.tables = (
            huffman.read_tables(self.sections[_TABLES]) if _TABLES in self.sections else []
        )
        if version >= _VERSION_3 and self.rhythm.flag == _USES_DEFAULT_TABLE:
            self.tables = [huffman.DEFAULT_TABLE]
        self.is_subtracted = bool(flags & 1)
        is_bimodal = version < _VERSION_3 and self.rhythm.flag == 1
        interval_us = self.rhythm.interval_us
        if self.is_subtracted or is_bimodal:
            if not {_BEATS, _REFERENCE} <= set(self.sections):
                raise ValueError("it lacks the reference beat that its compression needs.")
            self.reference = self._waveforms(_REFERENCE)
            interval_us = self.reference.interval_us
        self.fs = _rate(interval_us)
        self.decimation = round(self.rhythm.interval_us / interval_us)
        if not self.decimation or (self.decimation > 1 and not is_bimodal):
            raise ValueError("its reference beat and its rhythm have different sampling rates.")

    def _split(self, data: bytes) -> tuple[dict[int, bytes], int]:
        """Return the needed sections without their headers, and the protocol's version."""
        _, first, length, version = _SECTION_HEADER.unpack_from(data, _FIRST_SECTION_AT)
        if first != 0 or not _SECTION_HEADER.size < length <= len(data):
            raise ValueError(_DAMAGED)
        sections, start = {}, _FIRST_SECTION_AT + _SECTION_HEADER.size
        for at in range(start, _FIRST_SECTION_AT + length - _POINTER.size + 1, _POINTER.size):
            number, size, position = _POINTER.unpack_from(data, at)
            if number == _LONG_RHYTHM and size > _SECTION_HEADER.size:
                self.has_long_rhythm = True
            if (
                not _TABLES <= number <= _RHYTHM
                or size <= _SECTION_HEADER.size
                or number in sections
            ):
                continue
            section = data[position - 1 : position - 1 + size]
            checksum, found, *_ = _SECTION_HEADER.unpack_from(section)
            if found != number or len(section) < size:
                raise ValueError(_DAMAGED)
            if checksum != binascii.crc_hqx(section[2:], 0xFFFF):
                self.warnings.append(
                    f"section {number} does not match its checksum, so its samples may be damaged."
                )
            sections[number] = section[_SECTION_HEADER.size :]
        return sections, version

    def _waveforms(self, number: int) -> _Waveforms:
        section, n_leads = self.sections[number], len(self.spans)
        nanovolts, interval_us, order, flag, *sizes = struct.unpack_from(
            f"<HHBB{n_leads}H", section
        )
        ends = np.cumsum([6 + 2 * n_leads, *sizes]).tolist()
        if not nanovolts or not interval_us or order > 2 or ends[-1] > len(section):
            raise ValueError(_DAMAGED)
        leads = [section[ends[i] : ends[i + 1]] for i in range(n_leads)]
        return _Waveforms(nanovolts / 1e6, interval_us, order, flag, leads)

    def _decode(self, waveforms: _Waveforms, lead: int, count: int) -> Floats:
        """Return up to ``count`` samples in mV."""
        data = waveforms.leads[lead]
        if self.tables:
            values = np.array(huffman.decode(data, self.tables, count), np.float64)
        else:
            values = np.frombuffer(data, "<i2", min(len(data) // 2, count)).astype(np.float64)
        if waveforms.order == 2 and len(values) > 1:  # the first two are stored as they are
            values[1] -= 2 * values[0]
        for _ in range(waveforms.order):
            values = np.cumsum(values)
        return values * waveforms.millivolts_a_count

    def read_lead(self, lead: int) -> Lead:
        first, last, code = self.spans[lead]
        start, n_times = max(first - 1, 0), last - first + 1
        if not 0 < n_times <= _MAX_SAMPLES:
            raise ValueError(_DAMAGED)
        times = np.arange(n_times) if self.decimation == 1 else self._stored_times(start, n_times)
        samples = self._decode(self.rhythm, lead, len(times))
        if len(samples) < max(len(times) - 1, 1):  # some writers are one short
            raise ValueError("one of its leads holds fewer samples than it announces.")
        if self.decimation > 1:
            samples = np.interp(np.arange(n_times), times[: len(samples)], samples)
        if self.is_subtracted:
            self._add_reference_beats(samples, lead, start)
        return Lead(LEAD_CODES.get(code, ""), samples, start)

    def _beats(self) -> list[_Beat]:
        section = self.sections[_BEATS]
        (n_beats,) = struct.unpack_from("<H", section, 4)
        fields = (struct.unpack_from("<HIII", section, 6 + 14 * k) for k in range(n_beats))
        return [_Beat(kind == 0 and b > 0, a - 1, at - 1, b) for kind, a, at, b in fields]

    def _stored_times(self, start: int, n_times: int) -> Floats:
        """Return the times of the samples that bimodal compression keeps.

        It keeps all of them in a protected zone around each QRS, and elsewhere the means of a few.
        """
        n_beats, step = len(self._beats()), self.decimation
        zones = np.array(
            struct.unpack_from(f"<{2 * n_beats}I", self.sections[_BEATS], 6 + 14 * n_beats)
        )
        zones = np.clip(zones.reshape(-1, 2) - [start + 1, start], 0, n_times).astype(int)
        times, at = [], 0
        for begin, end in [
            *(zone for zone in zones.tolist() if zone[1] > zone[0]),
            (n_times, n_times),
        ]:
            # The standard makes the stretches between zones whole. Others have no one reading.
            if begin < at or (begin < n_times and (begin - at) % step):
                raise ValueError("its bimodal compression does not follow the standard.")
            times += [
                at + (step - 1) / 2 + step * np.arange((begin - at) // step),
                np.arange(begin, end),
            ]
            at = end
        return np.concatenate(times)

    def _add_reference_beats(self, samples: Floats, lead: int, start: int) -> None:
        length_ms, fiducial = struct.unpack_from("<HH", self.sections[_BEATS])
        reference = self._decode(self.reference, lead, round(length_ms * self.fs / 1000))
        for beat in self._beats():
            origin = beat.fiducial - (fiducial - 1)  # where the reference beat's first sample falls
            begin = max(beat.start, origin, start)
            end = min(beat.stop, origin + len(reference), start + len(samples))
            if beat.is_subtracted and begin < end:
                samples[begin - start : end - start] += reference[begin - origin : end - origin]


def _rate(interval_us: int) -> float:
    """Return the roundest rate whose interval is this in whole microseconds: 300 Hz for 3,333."""
    exact = 1e6 / interval_us
    return next(
        fs for fs in (round(exact, -1), round(exact, 0), exact) if abs(1e6 / fs - interval_us) < 1
    )
