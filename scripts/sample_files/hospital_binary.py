"""Write DICOM waveforms, SCP-ECG and ISHNE."""

import binascii
import io
import struct

import numpy as np
import pydicom
from pydicom import uid

from scripts.sample_files.sample import (
    EIGHT_LEADS,
    SECRET,
    Sample,
    in_millivolts,
    pack_bits,
    twelve_leads,
)

#: The lead numbers of SCP-ECG.
_CODES = dict(zip(EIGHT_LEADS, range(1, 9), strict=True)) | {
    "III": 61, "aVR": 62, "aVL": 63, "aVF": 64,
}  # fmt: skip
_BEAT_SAMPLES = 300


def _item(**fields: object) -> pydicom.Dataset:
    item = pydicom.Dataset()
    item.update(fields)
    return item


def dicom(
    seed: int = 0, syntax: str = uid.ExplicitVRLittleEndian, unit: str = "uV", rhythm: bool = True
) -> Sample:
    """Write a median beat before the rhythm, with the leads named only by their codes."""
    fs, leads = 500, twelve_leads(500, seed)
    order = ">" if syntax == uid.ExplicitVRBigEndian else "<"
    channels = [
        _item(
            ChannelSourceSequence=[_item(CodeValue=f"5.6.3-9-{_CODES[name]}")],
            ChannelSensitivity={"uV": "2.5", "mV": "0.0025"}[unit],
            ChannelSensitivityUnitsSequence=[_item(CodeValue=unit)],
            ChannelSensitivityCorrectionFactor="2",
            ChannelBaseline="0",
        )
        for name in leads
    ]

    def group(label: str, stop: int | None) -> pydicom.Dataset:
        frames = np.transpose(list(leads.values()))[:stop]
        return _item(
            MultiplexGroupLabel=label,
            NumberOfWaveformChannels=len(leads),
            NumberOfWaveformSamples=len(frames),
            SamplingFrequency=str(fs),
            ChannelDefinitionSequence=channels,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=frames.astype(f"{order}i2").tobytes(),
        )

    dataset = _item(
        SOPClassUID=uid.TwelveLeadECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        PatientName=SECRET,
        PatientID=SECRET,
        WaveformSequence=[group("MEDIAN BEAT", _BEAT_SAMPLES), *[group("RHYTHM", None)] * rhythm],
    )
    dataset.file_meta = pydicom.FileMetaDataset(_item(TransferSyntaxUID=syntax))
    pydicom.dcmwrite(content := io.BytesIO(), dataset, enforce_file_format=True)
    return Sample("ecg.dcm", content.getvalue(), fs, in_millivolts(leads))


def _huffman(values: np.ndarray) -> bytes:
    """Encode with the standard's default table."""

    def code(value: int) -> str:
        if abs(value) <= 8:
            return "1" * abs(value) + ("0" if value == 0 else "00" if value > 0 else "01")
        if -128 <= value < 128:
            return f"1111111110{value % 2**8:08b}"
        return f"1111111111{value % 2**16:016b}"

    return pack_bits("".join(map(code, values.tolist())))


def _with_checksum(data: bytes) -> bytes:
    return struct.pack("<H", binascii.crc_hqx(data, 0xFFFF)) + data


def _section(number: int, body: bytes) -> bytes:
    body += bytes(len(body) % 2)
    mark = b"SCPECG" if number == 0 else bytes(6)
    return _with_checksum(struct.pack("<HIBB", number, 16 + len(body), 20, 20) + mark + body)


def scp_file(bodies: dict[int, bytes]) -> bytes:
    """Return the file that holds these sections."""
    sections = {number: _section(number, body) for number, body in sorted(bodies.items())}
    pointers, at = struct.pack("<HII", 0, 136, 7), 7 + 136
    for number in range(1, 12):
        size = len(sections.get(number, b""))
        pointers += struct.pack("<HII", number, size, at if size else 0)
        at += size
    content = _section(0, pointers) + b"".join(sections.values())
    return _with_checksum(struct.pack("<I", 6 + len(content)) + content)


def scp(
    seed: int = 0,
    huffman: bool = True,
    order: int = 2,
    subtracted: bool = False,
    rhythm: bool = True,
) -> Sample:
    """Write eight leads as differences of some order, perhaps less a reference beat."""
    fs, leads = 500, twelve_leads(500, seed)
    residual = {name: leads[name].copy() for name in EIGHT_LEADS}
    reference = {name: leads[name][100 : 100 + _BEAT_SAMPLES] for name in EIGHT_LEADS}
    # Each beat has its fiducial at the reference's sample 101, and uses its samples 21 to 280.
    fiducials = (201, 601, 1001)
    for name, at in ((name, at) for name in EIGHT_LEADS for at in fiducials if subtracted):
        residual[name][at - 81 : at + 179] -= reference[name][20:280]

    def waveforms(signals: dict[str, np.ndarray]) -> bytes:
        differences = [np.r_[values[:order], np.diff(values, order)] for values in signals.values()]
        data = [_huffman(d) if huffman else d.astype("<i2").tobytes() for d in differences]
        header = struct.pack("<HHBB8H", 5000, 10**6 // fs, order, 0, *map(len, data))
        return header + b"".join(data)

    spans = (struct.pack("<IIB", 1, len(leads["I"]), _CODES[name]) for name in EIGHT_LEADS)
    beats = (struct.pack("<HIII", 0, at - 80, at, at + 179) for at in fiducials)
    bodies = {
        1: struct.pack("<BH", 2, len(SECRET) + 1) + SECRET.encode() + b"\0\xff\0\0",
        3: bytes([8, 8 << 3 | 4 | subtracted]) + b"".join(spans),
        4: struct.pack("<HHH", 2 * _BEAT_SAMPLES, 101, len(fiducials)) + b"".join(beats),
        5: waveforms(reference),
    }
    bodies |= {2: struct.pack("<H", 19999)} if huffman else {}
    bodies |= {6: waveforms(residual)} if rhythm else {}
    return Sample("ecg.scp", scp_file(bodies), fs, in_millivolts(leads))


def ishne(seed: int = 0, fs: int = 200, counts_all_leads: bool = False) -> Sample:
    """Write three leads after a free text, with a stretch in which one electrode is off."""
    twelve = twelve_leads(fs, seed)
    leads = {name: twelve[name] for name in ("V1", "II", "V5")}
    frames, expected = np.transpose(list(leads.values())), in_millivolts(leads)
    frames[50:60, 0], expected["V1"][50:60] = -(2**15), np.nan
    n_samples, unused = frames.size if counts_all_leads else len(frames), [-9] * 9
    header = struct.pack(
        "<4Ih40s40s20s2h12hh12h12h12hh40sh80s80s88x",
        *(len(SECRET), n_samples, 522, 522 + len(SECRET), 1, *[SECRET.encode()] * 3, 1, 1),
        *(1, 1, 1970, 1, 1, 2024, 1, 1, 2024, 10, 0, 0),
        *(3, 11, 6, 15, *unused, 1, 1, 1, *unused, 5000, 5000, 5000, *unused),
        *(0, b"digital", fs, b"", b""),
    )
    content = b"ISHNE1.0" + _with_checksum(header + SECRET.encode())
    return Sample("holter.ecg", content + frames.astype("<i2").tobytes(), fs, expected)
