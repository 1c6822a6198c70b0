"""Read DICOM waveforms. Only the waveforms are decoded, and so no field that names a patient."""

import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from skecg.io.readers.channels import Channels
from skecg.io.readers.registry import needs_extra
from skecg.io.readers.resting import LEAD_CODES, ONLY_A_BEAT, Lead, resting_source
from skecg.io.readers.source import Source, check_parsed_size
from skecg.io.readers.units import millivolts_in
from skecg.leads import is_ecg, standard_name

#: The classes of 12-lead, general and ambulatory ECG, in which every channel is a lead.
_ECG_CLASSES = "1.2.840.10008.5.1.4.1.1.9.1."
_SAMPLE_TYPES = {"SB": "i1", "UB": "u1", "SS": "i2", "US": "u2", "SL": "i4", "UL": "u4"}
#: A lead's number in the coding schemes SCPECG and MDC.
_LEAD_CODE = re.compile(r"(?:5\.6\.3-9-|2:)(\d{1,4})")
_BEAT_LABEL = re.compile(r"(?i)median|average|representative|template|beat")
_LONGEST_BEAT_S = 2


class _Group(NamedTuple):
    """Channels that were sampled together."""

    fs: float
    leads: list[Lead]
    is_beat: bool

    @property
    def size(self) -> float:
        return sum(len(lead.samples) for lead in self.leads) / self.fs


class _UnreadableError(ValueError):
    """A fault worded here. The messages of ``pydicom`` may quote the file, and are not shown."""


def open_dicom(path: Path, channels: Channels = None) -> Source:
    """Open the rhythm recording, and not the median beat that often follows it."""
    with needs_extra("formats", "DICOM"):
        import pydicom

    check_parsed_size(path.stat().st_size)
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="pydicom")
        try:
            wanted = ["SOPClassUID", "WaveformSequence"]
            dataset = pydicom.dcmread(file, force=True, specific_tags=wanted)
            order = ">" if dataset.original_encoding[1] is False else "<"
            all_are_leads = str(dataset.get("SOPClassUID", _ECG_CLASSES)).startswith(_ECG_CLASSES)
            items = dataset.get("WaveformSequence") or []
            groups = [_read_group(item, order, all_are_leads) for item in items]
        except _UnreadableError, DeprecationWarning, FutureWarning:
            raise
        except Exception:  # pydicom raises many kinds on damaged input
            raise ValueError("it is a truncated or damaged DICOM file.") from None
    if not any(group.leads for group in groups):
        raise ValueError("it holds no ECG waveform, or is truncated before it.")
    rhythms = sorted((g for g in groups if g.leads and not g.is_beat), key=lambda g: -g.size)
    if not rhythms:
        raise ValueError(ONLY_A_BEAT)
    # Further groups are other leads, recorded in turn, unless they only repeat the same ones.
    leads, n_unread = list(rhythms[0].leads), 0
    for group in rhythms[1:]:
        is_new = {lead.name for lead in group.leads} - {lead.name for lead in leads}
        if is_new and group.fs == rhythms[0].fs:
            leads += group.leads
        else:
            n_unread += 1
    unread = f"it holds {n_unread + 1} recordings, and the largest is read."
    return resting_source(leads, rhythms[0].fs, channels).with_warnings([unread] * (n_unread > 0))


def _read_group(item: Any, order: str, all_are_leads: bool) -> _Group:
    fs, n_times = float(item.SamplingFrequency), int(item.NumberOfWaveformSamples)
    definitions = item.ChannelDefinitionSequence
    if item.WaveformSampleInterpretation not in _SAMPLE_TYPES:
        raise _UnreadableError("its samples are companded, as sound is, or of an unknown type.")
    dtype = np.dtype(order + _SAMPLE_TYPES[item.WaveformSampleInterpretation])
    count = n_times * len(definitions)
    spare_bytes = len(item.WaveformData) - count * dtype.itemsize
    if not fs > 0 or spare_bytes < 0 or item.NumberOfWaveformChannels != len(definitions):
        raise _UnreadableError("its waveform is truncated, or does not match its description.")
    counts = np.frombuffer(item.WaveformData, dtype, count).reshape(n_times, -1).T
    values = counts.astype(np.float64)
    padding = item.get("WaveformPaddingValue")
    # Some writers give 0 for it, which a signal passes through all the time.
    if padding and (invalid := np.frombuffer(padding, dtype, 1)[0]):
        values[counts == invalid] = np.nan
    start = round(float(item.get("MultiplexGroupTimeOffset") or 0) * fs / 1000)
    leads = [_read_lead(each, row, start) for each, row in zip(definitions, values, strict=True)]
    is_short = n_times < _LONGEST_BEAT_S * fs
    is_beat = bool(_BEAT_LABEL.search(str(item.get("MultiplexGroupLabel", "")))) or (
        is_short and item.get("WaveformOriginality") == "DERIVED"
    )
    return _Group(fs, [lead for lead in leads if all_are_leads or is_ecg(lead.name)], is_beat)


def _read_lead(channel: Any, counts: Any, start: int) -> Lead:
    source = (channel.get("ChannelSourceSequence") or [{}])[0]
    code = _LEAD_CODE.fullmatch(str(source.get("CodeValue", "")))
    meaning, label = str(source.get("CodeMeaning") or ""), str(channel.get("ChannelLabel") or "")
    coded = LEAD_CODES.get(int(code[1])) if code else None
    name = standard_name(meaning) or coded or standard_name(label) or meaning or label
    if not (sensitivity := channel.get("ChannelSensitivity")):
        return Lead(name, counts, start, unit="")
    unit = str((channel.get("ChannelSensitivityUnitsSequence") or [{}])[0].get("CodeValue", ""))
    gain = float(sensitivity) * float(channel.get("ChannelSensitivityCorrectionFactor") or 1)
    samples = counts * gain + float(channel.get("ChannelBaseline") or 0)
    if factor := millivolts_in(unit):
        return Lead(name, samples * factor, start)
    return Lead(name, samples, start, unit=re.sub(r"[\[\]]", "", unit))  # as in mm[Hg]
