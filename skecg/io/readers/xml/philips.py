"""Read Philips' Sierra ECG XML, versions 1.03 and 1.04."""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from skecg.arrays import Floats
from skecg.io.readers.channels import Channels
from skecg.io.readers.resting import ONLY_A_BEAT, Lead, resting_source
from skecg.io.readers.source import Source, check_parsed_size, check_shape
from skecg.io.readers.xml.document import from_base64, from_digits, number, read_document
from skecg.io.readers.xml.xli import decode_xli
from skecg.leads import STANDARD_LEADS, standard_name
from skecg.recording import check_fs

#: The calibration pulse is 1 mV for 200 ms, after 100 ms of zeros, in the last second.
_PULSE_MV, _PULSE_TOLERANCE_MV, _SHORTEST_PULSE_S, _BEFORE_PULSE_S = 1.0, 0.05, 0.15, 0.1


def open_philips(path: Path, channels: Channels = None) -> Source:
    """Open the recording, without the calibration pulse that ends it."""
    root = read_document(path)
    waveforms = root.find(".//parsedwaveforms")
    if waveforms is None:
        raise ValueError(ONLY_A_BEAT)

    def setting(attribute: str, *elements: str) -> str | None:
        """Look among the waveforms' attributes, as in 1.04, and then where 1.03 has it."""
        texts = (root.findtext(f".//signalcharacteristics/{name}") for name in elements)
        return waveforms.get(attribute) or next(filter(None, texts), None)

    fs = check_fs(number(setting("samplespersecond", "samplingrate"), "sampling rate"))
    microvolts = number(setting("resolution", "resolution", "signalresolution"), "resolution")
    n_leads = int(
        number(
            setting("numberofleads", "numberchannelsvalid", "numberchannelsallocated"),
            "number of leads",
        )
    )
    n_times = round(number(waveforms.get("durationperchannel"), "duration") * fs / 1000)
    check_shape(n_leads, n_times)
    check_parsed_size(8 * n_leads * n_times)
    names = waveforms.get("leadlabels", "").split()
    if not names and (setting("leadset", "acquisitiontype") or "").strip() in ("STD-12", "10-WIRE"):
        names = list(STANDARD_LEADS)
    names = [standard_name(name) or name for name in [*names, *[""] * n_leads][:n_leads]]

    counts = _read_counts(waveforms, n_leads, n_times)
    counts -= number(setting("signaloffset", "signaloffset"), "offset", 0)
    if tuple(names[:6]) == STANDARD_LEADS[:6]:
        _restore_limb_leads(counts)
    samples = counts * microvolts / 1000
    measured = [i for i, name in enumerate(names) if name not in STANDARD_LEADS[2:6]]
    end = _end_of_ecg(samples[measured] if measured else samples, fs)
    leads = [Lead(name, row[:end]) for name, row in zip(names, samples, strict=True)]
    return resting_source(leads, fs, channels)


def _read_counts(waveforms: Element, n_leads: int, n_times: int) -> Floats:
    method = waveforms.get("compression") or waveforms.get("compressmethod") or "Uncompressed"
    if waveforms.get("compressflag", "").lower() == "false":
        method = "Uncompressed"
    if method == "XLI":
        return decode_xli(from_base64(waveforms.text), n_leads, n_times)
    if method != "Uncompressed":
        raise ValueError(f"its samples are compressed by {method[:20]!r}, and only XLI is read.")
    if waveforms.get("dataencoding", "").lower() == "plain":
        counts = from_digits(waveforms.text)
    else:
        raw = from_base64(waveforms.text)
        counts = np.frombuffer(raw, "<i2", len(raw) // 2).astype(np.float64)
    if len(counts) < n_leads * n_times or len(counts) % n_times:
        raise ValueError("its samples are truncated, or do not fit the duration that it states.")
    return counts[: n_leads * n_times].reshape(n_leads, n_times)


def _restore_limb_leads(counts: Floats) -> None:
    """Restore III, aVR, aVL and aVF if they are stored as their departures from I and II.

    Compression does that. Programs that undo the compression may restore them or not.
    """
    one, two, three, avr, avl, avf = counts[:6]
    as_leads = abs(three - (two - one)).sum() + abs(avr + (one + two) / 2).sum()
    if as_leads < abs(three).sum() + abs(avr).sum():
        return
    three[:] = two - one - three
    avr[:] = -avr - (one + two) // 2
    avl[:] = (one - three) // 2 - avl
    avf[:] = (two + three) // 2 - avf


def _end_of_ecg(samples: Floats, fs: float) -> int:
    """Return where the calibration pulse, and the zeros that pad the ECG up to it, begin."""
    end = samples.shape[1]
    tail = max(end - round(fs), 0)
    at_pulse = abs(samples[:, tail:] - _PULSE_MV) < _PULSE_TOLERANCE_MV
    pulse = np.flatnonzero(at_pulse.mean(axis=0) > 0.5)  # a lead that is off may lack it
    if len(pulse) >= max(_SHORTEST_PULSE_S * fs, 1):
        end = max(tail + int(pulse[0]) - round(_BEFORE_PULSE_S * fs), 0)
    live = np.flatnonzero(samples[:, :end].any(axis=0))
    return int(live[-1]) + 1 if len(live) else end
