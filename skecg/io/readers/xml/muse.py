"""Read the RestingECG XML of GE's MUSE."""

import zlib
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from skecg.io.readers.channels import Channels
from skecg.io.readers.resting import ONLY_A_BEAT, Lead, in_millivolts, resting_source
from skecg.io.readers.source import Source
from skecg.io.readers.xml.document import from_base64, number, read_document
from skecg.recording import check_fs

_INVALID = -(2**15)
#: A waveform that does not state its type is a median beat if it is shorter than this.
_LONGEST_BEAT_S = 2


def open_muse(path: Path, channels: Channels = None) -> Source:
    """Open the rhythm waveform. MUSE stores eight leads, and the other four follow from them."""
    for waveform in read_document(path).iter("Waveform"):
        kind = (waveform.findtext("WaveformType") or "").strip().lower()
        if kind not in ("rhythm", ""):
            continue
        exponent = np.clip(_field(waveform, "SampleExponent", 0), -9, 9)
        fs = check_fs(float(_field(waveform, "SampleBase") * 10**exponent))
        warnings: list[str] = []
        leads = [_read_lead(data, fs, warnings) for data in waveform.iter("LeadData")]
        source = resting_source(leads, fs, channels)
        if kind or source.n_times > _LONGEST_BEAT_S * fs:
            return source.with_warnings(warnings[:1])
    raise ValueError(ONLY_A_BEAT)


def _field(element: Element, name: str, default: float | None = None) -> float:
    return number(element.findtext(name), name, default)


def _read_lead(data: Element, fs: float, warnings: list[str]) -> Lead:
    name, raw = (data.findtext("LeadID") or "").strip(), from_base64(data.findtext("WaveFormData"))
    size = _field(data, "LeadSampleSize", 2)
    if size not in (1, 2, 4):
        raise ValueError(f"its samples have {size:g} bytes each, which MUSE does not write.")
    if len(raw) % size or len(raw) < size * _field(data, "LeadSampleCountTotal", 0):
        raise ValueError("one of its leads is truncated: it holds fewer samples than it announces.")
    if _field(data, "LeadDataCRC32", 0) % 2**32 not in (0, zlib.crc32(raw)):
        warnings.append("a lead does not match its checksum, so the file was edited or damaged.")
    counts = np.frombuffer(raw, f"<i{size:.0f}")
    unit = data.findtext("LeadAmplitudeUnits") or "MICROVOLTS"
    per_count = in_millivolts(_field(data, "LeadAmplitudeUnitsPerBit"), unit.strip())
    samples = np.where(counts == _INVALID, np.nan, counts * per_count)
    return Lead(name, samples, round(_field(data, "LeadTimeOffset", 0) * fs / 1000))
