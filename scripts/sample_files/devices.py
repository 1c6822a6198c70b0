"""Write the text that laboratory programs and wearables export."""

import json
from collections.abc import Iterable, Sequence

import numpy as np

from scripts.sample_files.sample import MV_A_COUNT, SECRET, Sample, counts, noise, pulse

_BY_SIGNAL = "by the signal"


def _rows(columns: Iterable[Sequence[object]], delimiter: str, end: str = "") -> list[str]:
    return [delimiter.join(map(str, row)) + end for row in zip(*columns, strict=True)]


def _text(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()


def _millivolts(fs: float, seed: int) -> np.ndarray:
    return np.round(counts(fs, seed) * MV_A_COUNT, 3)


def opensignals(seed: int = 0, is_plux: bool = False, sensor: str = "ECG") -> Sample:
    """Write a BITalino's or a biosignalsplux's counts, of which some samples were lost."""
    fs, bits = 200, 16 if is_plux else 10
    ecg = counts(fs, seed) * (100 if is_plux else 2) + 2 ** (bits - 1)
    n, inputs = len(ecg), ["CH1", "CH2"] if is_plux else ["A1", "A2"]
    digital = ["DI"] if is_plux else ["I1", "I2", "O1", "O2"]
    device = {
        "sensor": ["RAW" if sensor == "RAW" else "BVP", sensor],
        "column": ["nSeq", *digital, *inputs],
        "device": "biosignalsplux" if is_plux else "bitalino_rev",
        "sampling rate": fs,
        "resolution": [16, 16] if is_plux else [4, 1, 1, 1, 1, 10, 10],
    }
    counter = np.arange(n) % (2**16 if is_plux else 16)
    columns = [counter, *[[0] * n] * len(digital), (500 + 200 * pulse(n, fs)).astype(int), ecg]
    rows = _rows(columns, "\t", "\t")
    del rows[700:705]
    preamble = ["# OpenSignals Text File Format", f"# {json.dumps({'00:01': device})}"]
    content = _text([*preamble, "# EndOfHeader", *rows])
    raw = np.where(np.isin(np.arange(n), range(700, 705)), np.nan, ecg)
    if sensor == "RAW":
        return Sample("opensignals.txt", content, fs, {inputs[1]: raw}, None, warning=_BY_SIGNAL)
    # The transfer functions of the two sensors' data sheets.
    millivolts = (raw / 2**bits - 0.5) * (3000 / 1019 if is_plux else 3300 / 1100)
    return Sample("opensignals.txt", content, fs, {f"ECG {inputs[1]}": millivolts})


def labchart(
    seed: int = 0, title: str = "ECG", has_time: bool = True, decimal: str = ".", n_blocks: int = 1
) -> Sample:
    """Write blocks that start 8 s apart, with a comment on one row."""
    fs, ecg = 200, _millivolts(200, seed)
    times = [np.round(np.arange(len(ecg)) / fs, 3)] * has_time
    rows = _rows([*times, pulse(len(ecg), fs), ecg], "\t")
    rows[40] += "\t#* Standing up "
    lines = []
    for block in range(n_blocks):
        lines += [
            "Interval=\t0.005 s",
            f"ExcelDateTime=\t{45356.5 + 8 * block / 86400:.16e}\t05/03/24 12:00:00.0",
            "TimeFormat=\tStartOfBlock",
            "DateFormat=\t",
            f"ChannelTitle=\tChannel 1\t{title}",
            "Range=\t10.000 V\t20.000 mV",
            *rows,
        ]
    content = _text(line.replace(".", decimal) for line in lines)
    joined = np.tile(np.r_[ecg, np.full(2 * fs, np.nan)], n_blocks)[: -2 * fs]
    return Sample("chart.txt", content, fs, {title: joined}, warning=_BY_SIGNAL * (title != "ECG"))


def biopac(seed: int = 0, time: str = "min", delimiter: str = "\t") -> Sample:
    """Write AcqKnowledge's export, with times to six digits in some unit, or none."""
    fs, ecg = 200, _millivolts(200, seed)
    n, seconds = len(ecg), {"min": 60, "sec": 1, "milliSec": 0.001, "": None}[time]
    times = [[f"{i / fs / seconds:.6G}" for i in range(n)]] if seconds else []
    lines = [
        *("rest.acq", "5 msec/sample", "2 channels", "PPG - PPG100C", "Volts", "ECG100C", "mV"),
        delimiter.join([time] * bool(time) + ["CH1", "CH2", ""]),
        delimiter.join([""] * bool(time) + [str(n), str(n), ""]),
        *_rows([*times, pulse(n, fs), ecg], delimiter, delimiter),
    ]
    return Sample("biopac.txt", _text(lines), fs, {"ECG100C": ecg})


def shimmer(seed: int = 0, is_capture: bool = False, delimiter: str = "\t") -> Sample:
    """Write Consensys's two rows of header, or ShimmerCapture's four."""
    fs = 256
    leads = {"I": _millivolts(fs, seed), "II": _millivolts(fs, seed + 1)}
    n = len(leads["I"])
    names = [
        "Timestamp_Unix",
        "Accel_LN_X",
        "ECG_EMG_Status1",
        "ECG_LA-RA_24BIT",
        "ECG_LL-RA_24BIT",
    ]
    header = [[f"S_01_{name}_CAL" for name in names]]
    if is_capture:
        header = [["S_01"] * 5, names, ["CAL"] * 5]
    header.append(["ms", "m/(s^2)", "no_units", "mV", "mV"])
    times = [f"{1.7e12 + 1000 * i / fs:.16E}" for i in range(n)]
    lines = [
        *[f'"sep={delimiter}"'] * (not is_capture),
        *(delimiter.join([*row, ""]) for row in header),
        *_rows([times, noise(n, seed), [128.0] * n, *leads.values()], delimiter, delimiter),
    ]
    return Sample("shimmer.csv", _text(lines), fs, leads)


def openbci(seed: int = 0, has_header: bool = True, fs: int = 250) -> Sample:
    """Write inputs that are railed, noisy, an ECG and off. At 125 Hz the counter goes in twos."""
    ecg = 5.0 * counts(fs, seed) + 6000
    n = len(ecg)
    arrived = np.arange(n) // 50 * 50 / fs  # the computer's time, at which a packet came
    stamps = [f"10:15:{seconds:06.3f}" for seconds in arrived]
    lines = ["%OpenBCI Raw EEG Data", "%Number of channels = 4", f"%Sample Rate = {fs} Hz"]
    if has_header:
        inputs = ", ".join(f"EXG Channel {j}" for j in range(4))
        lines.append(f"Sample Index, {inputs}, Accel Channel 0, Timestamp (Formatted), Timestamp")
    counter = np.arange(n) * (2 if fs == 125 else 1) % 256
    signals = [[-187500.02] * n, 40 * noise(n, seed), ecg, [0.0] * n, noise(n, seed + 1)]
    lines += _rows([counter, *signals, stamps, 1.7e9 + arrived], ", ")
    leads = {"EXG Channel 2": ecg}
    return Sample("OpenBCI-RAW.txt", _text(lines), fs, leads, "uV", warning=_BY_SIGNAL)


def polar(seed: int = 0, drift: float = 0, loses_a_packet: bool = False) -> Sample:
    """Write the Sensor Logger's file. The strap's rate swings by the fraction ``drift``."""
    fs, ecg = 130, 5 * counts(130, seed, seconds=20)
    n = len(ecg)
    times = np.cumsum(1 + drift * np.sin(2 * np.pi * np.arange(n) / n)) / fs
    phone = [f"2024-03-05T10:15:{seconds:06.3f}" for seconds in times]
    sensor = 599616050941733632 + np.rint(1e9 * times).astype(np.int64)
    rows = _rows([phone, sensor, np.round(1000 * (times - times[0]), 6), ecg], ";")
    expected = ecg.astype(float)
    if loses_a_packet:
        rows[730:803], expected[730:803] = [], np.nan
    header = "Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"
    return Sample("polar.txt", _text([header, *rows]), fs, {"ecg": expected}, "uV")


#: By language: the last three fields, and the marks for thousands and decimals.
APPLE_LANGUAGES = {
    "en": ("Sample Rate,512.469 hertz", "Lead,Lead I", "Unit,µV", "", "."),
    "en-grouped": ("Sample Rate,512.469 hertz", "Lead,Lead I", "Unit,µV", ",", "."),
    "de": ("Messrate,512,469 Hertz", "Ableitung,Ableitung I", "Einheit,µV", ".", ","),
    "fr": ('Fréquence,"512,469\xa0hertz"', "Dérivation,Dérivation I", "Unité,µV", "\u202f", ","),
    "ru": ('Частота,"512,469 герц"', "Отведение,Отведение I", "Единица,мкВ", "", ","),
    "ja": ("サンプルレート,512.469ヘルツ", "リード,リードI", "単位,µV", "", "."),
    "ar": ("معدل العينة,\u200f٥١٢٫٤٦٩ هرتز", "القطب,القطب I", "الوحدة,ميكروفولت", "", "٫"),
}


def apple_watch(seed: int = 0, language: str = "en") -> Sample:
    """Write a file of Apple Health's export."""
    rate, lead, unit, thousands, decimal = APPLE_LANGUAGES[language]
    ecg = np.round(5 * counts(512, seed, seconds=3) + noise(3 * 512, seed), 3)
    marks = str.maketrans({",": thousands, ".": decimal})
    if language == "ar":
        marks |= {ord("0") + digit: 0x660 + digit for digit in range(10)}
    samples = [f"{value:,.3f}".rstrip("0").rstrip(".").translate(marks) for value in ecg]
    fields = [f"Name,{SECRET}", 'Born,"Jan 1, 1970"', "Version,1.90", 'Device,"Watch6,2"']
    content = _text([*fields, rate, ",", ",", lead, unit, ",", *samples])
    return Sample("ecg_2024-03-05.csv", content, 512.469, {"Lead I": ecg}, "uV")


def arduino(seed: int = 0, template: str = "{count}", name: str = "") -> Sample:
    """Write a serial log in which an electrode comes off, and whose last line is cut."""
    fs, ecg = 250, counts(250, seed) + 500
    rows = [
        template.format(count=count, ms=4 * i, stamp=f"10:15:{i // 8 * 0.032:06.3f} ->")
        for i, count in enumerate(ecg)
    ]
    rows[1200:1250] = ["10:15:04.800 -> !" if "stamp" in template else "!"] * 50
    expected = np.where(np.isin(np.arange(len(ecg)), range(1200, 1250)), np.nan, ecg)
    content = _text(rows) + rows[-1][:-2].encode()
    return Sample("serial.txt", content, fs, {name: expected}, None, states_rate="{ms}" in template)
