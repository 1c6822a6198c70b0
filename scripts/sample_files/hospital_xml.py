"""Write the XML of GE MUSE, Philips and HL7 aECG."""

import base64
import struct
import zlib

import numpy as np

from scripts.sample_files.sample import (
    EIGHT_LEADS,
    SECRET,
    Sample,
    in_millivolts,
    pack_bits,
    twelve_leads,
)

_BEAT_SAMPLES = 300


def _base64(data: bytes) -> str:
    return base64.encodebytes(data).decode()


def muse(seed: int = 0, fs: int = 500, all_twelve: bool = False, rhythm: bool = True) -> Sample:
    """Write a median beat, and then the rhythm."""
    leads = twelve_leads(fs, seed)

    def lead_data(name: str, values: np.ndarray) -> str:
        raw = values.astype("<i2").tobytes()
        return (
            f"<LeadData><LeadSampleCountTotal>{len(values)}</LeadSampleCountTotal>"
            "<LeadAmplitudeUnitsPerBit>5</LeadAmplitudeUnitsPerBit>"
            f"<LeadAmplitudeUnits>MICROVOLTS</LeadAmplitudeUnits><LeadID>{name.upper()}</LeadID>"
            f"<LeadSampleSize>2</LeadSampleSize><LeadDataCRC32>{zlib.crc32(raw)}</LeadDataCRC32>"
            f"<WaveFormData>\n{_base64(raw)}</WaveFormData></LeadData>\n"
        )

    def waveform(kind: str, stop: int | None) -> str:
        stored = (lead_data(n, leads[n][:stop]) for n in (leads if all_twelve else EIGHT_LEADS))
        return (
            f"<Waveform><WaveformType>{kind}</WaveformType><SampleBase>{fs}</SampleBase>"
            f"<SampleExponent>0</SampleExponent>\n{''.join(stored)}</Waveform>\n"
        )

    text = (
        '<?xml version="1.0" encoding="ISO-8859-1"?>\n<!DOCTYPE RestingECG SYSTEM "restecg.dtd">\n'
        f"<RestingECG><PatientDemographics><PatientID>{SECRET}</PatientID>"
        f"<PatientLastName>Ø{SECRET}</PatientLastName></PatientDemographics>\n"
        f"{waveform('Median', _BEAT_SAMPLES)}{waveform('Rhythm', None) * rhythm}</RestingECG>\n"
    )
    return Sample("muse.xml", text.encode("latin-1"), fs, in_millivolts(leads))


def _lzw(data: bytes) -> bytes:
    """Compress to codes of 10 bits, the highest of which ends the stream."""
    known, codes, run = {bytes([byte]): byte for byte in range(256)}, [], b""
    for byte in (data[i : i + 1] for i in range(len(data))):
        if run + byte not in known:
            codes.append(known[run])
            if len(known) < 1023:
                known[run + byte] = len(known)
            run = b""
        run += byte
    return pack_bits("".join(f"{code:010b}" for code in (*codes, known[run], 1023)))


def _xli(values: np.ndarray) -> bytes:
    errors = -np.diff(values, 2)
    stored = np.concatenate([values[:2], errors[1:] + 64, [64]]).astype(">i2")
    stream = _lzw(stored.view(np.uint8).reshape(-1, 2).T.tobytes())
    return struct.pack("<IHh", len(stream), 1, errors[0]) + stream


def philips(
    seed: int = 0, version: str = "1.04", compressed: bool = True, calibration: bool = True
) -> Sample:
    """Write the leads, each followed by zeros and a calibration pulse of 1 mV."""
    fs, leads = 500, twelve_leads(500, seed)
    tail = np.repeat([0, 200, 0], [70, 100, 50]) if calibration else np.empty(0, int)
    stored = {name: np.concatenate([values, tail]) for name, values in leads.items()}
    if compressed:  # III, aVR, aVL and aVF are then their departures from what I and II give
        one, two, three = stored["I"], stored["II"], stored["III"]
        stored["III"], stored["aVR"] = two - one - three, -stored["aVR"] - (one + two) // 2
        stored["aVL"] = (one - three) // 2 - stored["aVL"]
        stored["aVF"] = (two + three) // 2 - stored["aVF"]
    data = b"".join(_xli(v) if compressed else v.astype("<i2").tobytes() for v in stored.values())
    if version == "1.03":
        attributes = f'compressflag="{compressed}"' + ' compressmethod="XLI"' * compressed
        settings = (
            "<acquisitiontype>STD-12</acquisitiontype><signalresolution>5</signalresolution>"
            "<numberchannelsallocated>12</numberchannelsallocated>"
        )
    else:
        attributes = f'numberofleads="12" leadlabels="{" ".join(leads)}" resolution="5"'
        attributes += ' compression="XLI"' * compressed
        settings = "<resolution>5</resolution>"
    beat = _base64(leads["I"][:_BEAT_SAMPLES].astype("<i2").tobytes())
    encoding = "utf-8" if version == "1.03" else "utf-16"
    text = (
        f'<?xml version="1.0" encoding="{encoding}"?>\n'
        '<restingecgdata xmlns="http://www3.medical.philips.com">\n<documentinfo>'
        f"<documenttype>PhilipsECG</documenttype><documentversion>{version}</documentversion>"
        f"</documentinfo>\n<dataacquisition><signalcharacteristics><samplingrate>{fs}"
        f"</samplingrate>{settings}</signalcharacteristics></dataacquisition>\n"
        f"<patient><generalpatientdata><patientid>{SECRET}</patientid></generalpatientdata>"
        f'</patient>\n<waveforms><parsedwaveforms dataencoding="Base64" {attributes} '
        f'durationperchannel="{2 * len(stored["I"])}">{_base64(data)}</parsedwaveforms>\n'
        '<repbeats dataencoding="Base64"><repbeat leadname="I">'
        f'<waveform duration="600">{beat}</waveform></repbeat></repbeats></waveforms>\n'
        "</restingecgdata>\n"
    )
    return Sample("philips.xml", text.encode(encoding), fs, in_millivolts(leads))


def aecg(seed: int = 0, fs: int = 500, in_turns: bool = False, rhythm: bool = True) -> Sample:
    """Write a rhythm with its representative beat. ``in_turns`` records the chest leads later."""
    leads = twelve_leads(fs, seed)

    def sequence_set(names: list[str], second: int = 0, stop: int | None = None) -> str:
        time = (
            '<code code="TIME_ABSOLUTE"/><value xsi:type="GLIST_TS">'
            f'<head value="202401011000{second:02}.000"/>'
            f'<increment value="{1 / fs:.6f}" unit="s"/></value>'
        )
        sequences = [
            f'<code code="MDC_ECG_LEAD_{name.upper()}"/><value xsi:type="SLIST_PQ">'
            '<origin value="0" unit="uV"/><scale value="5" unit="uV"/>'
            f"<digits>{' '.join(map(str, leads[name][:stop]))}</digits></value>"
            for name in names
        ]
        parts = (f"<component><sequence>{s}</sequence></component>\n" for s in (time, *sequences))
        return f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>"

    names, expected = list(leads), in_millivolts(leads)
    sets = sequence_set(names)
    if in_turns:
        sets = sequence_set(names[:6]) + sequence_set(names[6:], second=3)
        gap = np.full(3 * fs, np.nan)
        expected = {n: np.r_[gap, v] if n[0] == "V" else np.r_[v, gap] for n, v in expected.items()}
    text = (
        '<?xml version="1.0" encoding="utf-8"?>\n<!-- an example -->\n<AnnotatedECG '
        'xmlns="urn:hl7-org:v3" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance">\n'
        f"<subjectDemographicPerson><name>{SECRET}</name></subjectDemographicPerson>\n"
        f'<component><series><code code="RHYTHM"/>{sets * rhythm}<derivation><derivedSeries>'
        f'<code code="REPRESENTATIVE_BEAT"/>{sequence_set(names, stop=_BEAT_SAMPLES)}'
        "</derivedSeries></derivation></series></component></AnnotatedECG>\n"
    )
    return Sample("aecg.xml", text.encode(), fs, expected)
