"""Write workbooks, Parquet, MATLAB 7.3, BIDS and Biopac's own files."""

import gzip
import io
import json
import struct

import h5py
import numpy as np
import openpyxl
import pandas as pd

from scripts.sample_files.sample import MV_A_COUNT, SECRET, Sample, counts, pulse

_FS = 200


def _frame(seed: int) -> pd.DataFrame:
    ecg = 5.0 * counts(_FS, seed)
    time = np.arange(len(ecg)) / _FS
    return pd.DataFrame({"Time (s)": time, "Pleth": pulse(len(ecg), _FS), "ECG (uV)": ecg})


def workbook(seed: int = 0) -> Sample:
    """Write a sheet of notes, and then one with a title above its table."""
    frame, book = _frame(seed), openpyxl.Workbook()
    for row in (["Subject", SECRET], ["Age", 61], ["Weight", 70.5]):
        book.active.append(row)
    sheet = book.create_sheet("Data")
    for row in (["Resting ECG"], [], list(frame), *frame.to_numpy().tolist()):
        sheet.append(row)
    book.save(content := io.BytesIO())
    return Sample("ecg.xlsx", content.getvalue(), _FS, {"ECG": frame["ECG (uV)"].to_numpy() / 1000})


def parquet(seed: int = 0, time_is_index: bool = False) -> Sample:
    """Write a frame as pandas does."""
    frame = _frame(seed)
    if time_is_index:
        frame.index = pd.to_datetime(frame.pop("Time (s)"), unit="s").rename(None)
    leads = {"ECG": frame["ECG (uV)"].to_numpy() / 1000}
    return Sample("ecg.parquet", frame.to_parquet(), _FS, leads)


def matlab_73(seed: int = 0) -> Sample:
    """Write a struct with a matrix, its rate, its unit and a cell of channel names."""
    frame, content = _frame(seed), io.BytesIO()

    def put(group: h5py.Group, name: str, value: np.ndarray | str, kind: str) -> h5py.Dataset:
        if isinstance(value, str):
            value = np.frombuffer(value.encode("utf-16-le"), "<u2")
        item = group.create_dataset(name, data=np.atleast_2d(value).T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(content, "w", userblock_size=512) as file:
        record, cells = file.create_group("record"), file.create_group("#refs#")
        record.attrs["MATLAB_class"] = np.bytes_("struct")
        put(record, "data", frame[["Pleth", "ECG (uV)"]].to_numpy(), "double")
        put(record, "Fs", np.array(float(_FS)), "double")
        put(record, "unit", "µV", "char")
        labels = [put(cells, name, name, "char").ref for name in ("Pleth", "II")]
        put(record, "labels", np.array(labels, h5py.ref_dtype), "cell")
    header = b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\x02IM"
    leads = {"II": frame["ECG (uV)"].to_numpy() / 1000}
    return Sample("ecg.mat", header + content.getvalue()[len(header) :], _FS, leads)


def bids(seed: int = 0) -> Sample:
    """Write a table without a header, and a sidecar that every recording of its task shares."""
    frame = _frame(seed).iloc[:, 1:]
    text = frame.to_csv(sep="\t", header=False, index=False)
    sidecar = {
        "SamplingFrequency": _FS,
        "Columns": ["respiratory", "cardiac"],
        "cardiac": {"Description": "ECG", "Units": "uV"},
    }
    return Sample(
        "sub-01_task-rest_physio.tsv.gz",
        gzip.compress(text.encode(), mtime=0),
        _FS,
        {"cardiac": frame["ECG (uV)"].to_numpy() / 1000},
        beside={"task-rest_physio.json": json.dumps(sidecar).encode()},
    )


def acq(seed: int = 0, name: str = "ECG100C") -> Sample:
    """Write revision 42 of AcqKnowledge's format, with a pulse and an ECG in 16 bits."""
    ecg = counts(_FS, seed)
    graph = struct.pack("<hllhhhd", 0, 42, 2976, 2, 0, 0, 1000 / _FS).ljust(2976, b"\0")

    def channel(number: int, title: str, unit: str) -> bytes:
        fields = (256, number, title.encode(), unit.encode(), len(ecg), MV_A_COUNT, 0, number, 1)
        return struct.pack("<lh40s22x20slddh140xh4x", *fields)

    channels = channel(1, "Analog input", "Volts") + channel(2, name, "mV")
    foreign, types, markers = struct.pack("<hh", 4, 0), struct.pack("<4h", *[2] * 4), bytes(8)
    journal = struct.pack("<Ihl", 0x11223344, 0, 0)
    frames = np.c_[200 * pulse(len(ecg), _FS), ecg].astype("<i2").tobytes()
    content = graph + channels + foreign + types + frames + markers + journal
    warning = "" if "ECG" in name else "by the signal"
    return Sample("rest.acq", content, _FS, {name: ecg * MV_A_COUNT}, warning=warning)
