"""Write simulated ECGs in every format that skecg reads, for the tests and the fuzzer.

The writers follow each format's description and share no code with the readers.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from pydicom import uid

from scripts.sample_files import containers, devices, hospital_binary, hospital_xml
from scripts.sample_files.sample import SECRET, Sample
from skecg import Recording, SignalWarning, read_recording

__all__ = ["DEVICES", "FORMS", "HOSPITAL", "SECRET", "Sample", "misreading", "read", "save"]

#: Takes a seed for the signal.
Writer = Callable[[int], Sample]

HOSPITAL: dict[str, Writer] = {
    "MUSE": hospital_xml.muse,
    "MUSE, twelve leads at 250 Hz": partial(hospital_xml.muse, fs=250, all_twelve=True),
    "Philips 1.03": partial(hospital_xml.philips, version="1.03"),
    "Philips 1.03, plain": partial(hospital_xml.philips, version="1.03", compressed=False),
    "Philips 1.04": hospital_xml.philips,
    "Philips 1.04, plain": partial(hospital_xml.philips, compressed=False),
    "Philips, no pulse": partial(hospital_xml.philips, calibration=False),
    "aECG": hospital_xml.aecg,
    "aECG at 360 Hz, in turns": partial(hospital_xml.aecg, fs=360, in_turns=True),
    "DICOM": hospital_binary.dicom,
    "DICOM, implicit": partial(hospital_binary.dicom, syntax=uid.ImplicitVRLittleEndian, unit="mV"),
    "DICOM, big-endian": partial(hospital_binary.dicom, syntax=uid.ExplicitVRBigEndian),
    "SCP-ECG": hospital_binary.scp,
    "SCP-ECG, plain": partial(hospital_binary.scp, huffman=False, order=0),
    "SCP-ECG, beat subtracted": partial(hospital_binary.scp, order=1, subtracted=True),
    "ISHNE": hospital_binary.ishne,
    "ISHNE, all samples counted": partial(hospital_binary.ishne, fs=180, counts_all_leads=True),
}
DEVICES: dict[str, Writer] = {
    "BITalino": devices.opensignals,
    "BITalino, sensor not chosen": partial(devices.opensignals, sensor="RAW"),
    "biosignalsplux": partial(devices.opensignals, is_plux=True),
    "LabChart": devices.labchart,
    "LabChart, untitled": partial(devices.labchart, title="Channel 2", has_time=False),
    "LabChart, blocks and commas": partial(devices.labchart, decimal=",", n_blocks=2),
    "Biopac": devices.biopac,
    "Biopac, ms and commas": partial(devices.biopac, time="milliSec", delimiter=","),
    "Biopac, no time": partial(devices.biopac, time=""),
    "Consensys": devices.shimmer,
    "ShimmerCapture": partial(devices.shimmer, is_capture=True, delimiter=","),
    "OpenBCI": devices.openbci,
    "OpenBCI 4, Daisy": partial(devices.openbci, has_header=False, fs=125),
    "Polar": devices.polar,
    "Polar, drifting": partial(devices.polar, drift=0.004, loses_a_packet=True),
    **{
        f"Apple Watch, {language}": partial(devices.apple_watch, language=language)
        for language in devices.APPLE_LANGUAGES
    },
    "Arduino": devices.arduino,
    "Arduino, stamped": partial(devices.arduino, template="{stamp} {count}"),
    "Arduino, labelled": partial(devices.arduino, template="ECG:{count}", name="ECG"),
    "Arduino, with millis": partial(devices.arduino, template="ms:{ms},ECG:{count}", name="ECG"),
}
FORMS: dict[str, Writer] = {
    **HOSPITAL,
    **DEVICES,
    "Excel": containers.workbook,
    "Parquet": containers.parquet,
    "Parquet, time in the index": partial(containers.parquet, time_is_index=True),
    "MATLAB 7.3": containers.matlab_73,
    "BIDS": containers.bids,
    "AcqKnowledge": containers.acq,
    "AcqKnowledge, untitled": partial(containers.acq, name="Input 2"),
}


def save(sample: Sample, folder: Path) -> Path:
    """Write a sample's files, and return the main one."""
    for name, content in {sample.file_name: sample.content, **sample.beside}.items():
        (folder / name).write_bytes(content)
    return folder / sample.file_name


def read(sample: Sample, folder: Path) -> tuple[Recording, str]:
    """Save and read a sample. Return the recording and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SignalWarning)
        fs = None if sample.states_rate else sample.fs
        recording = read_recording(save(sample, folder), fs=fs)
    return recording, " ".join(str(warning.message) for warning in caught)


def misreading(sample: Sample, folder: Path) -> str:
    """Say how a sample is misread, or return nothing if it is read exactly."""
    recording, said = read(sample, folder)
    names = recording.leads or ("",) * recording.n_leads
    if names != tuple(sample.leads) or set(recording.units) != {sample.unit}:
        return f"leads {names} in {recording.units}, not {tuple(sample.leads)} in {sample.unit}"
    if not np.isclose(recording.fs, sample.fs, rtol=1e-4):
        return f"{recording.fs} Hz, not {sample.fs}"
    if sample.warning not in said or (said and not sample.warning):
        return f"the warning {said!r}, not {sample.warning!r}"
    found, expected = recording.read(), np.array(list(sample.leads.values()))
    if found.shape != expected.shape:
        return f"{recording.n_times} samples, not {expected.shape[1]}"
    n_wrong = np.sum(~np.isclose(found, expected, rtol=1e-12, atol=1e-9, equal_nan=True))
    return f"{n_wrong} wrong samples" if n_wrong else ""
