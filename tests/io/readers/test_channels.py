"""The ECG is found among other signals in every format, and the user hears of any doubt."""

import warnings

import edfio
import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose
from scipy.io import savemat
from scipy.signal import lfilter

import skecg
from scripts.sample_files.sample import MV_A_COUNT, counts, noise, pulse
from skecg.io.readers.likeness import Looks, looks_of
from skecg.leads import is_ecg, is_other

FS = 250
ECG = counts(FS, seconds=10) * MV_A_COUNT
N = len(ECG)
EEG, PULSE, COUNTER = lfilter([0.01], [1, -0.95], noise(N)), pulse(N, FS), np.arange(N) % 256.0
PIN = (np.arange(N) % 500 > 250) * 1.0
#: The jolts of walking, which recur at a heart's rate and resemble each other.
STEPS = np.convolve(
    np.arange(N) % 140 == 0, np.exp(-np.arange(60) / 12) * np.sin(np.arange(60) / 2.5)
)[:N]


def write_csv(path, columns):
    pd.DataFrame(columns).to_csv(path.with_suffix(".csv"), index=False)
    return path.with_suffix(".csv")


def write_parquet(path, columns):
    pd.DataFrame(columns).to_parquet(path.with_suffix(".parquet"))
    return path.with_suffix(".parquet")


def write_wfdb(path, columns):
    n, signals = len(columns), np.transpose(list(columns.values()))
    options = {"fmt": ["16"] * n, "write_dir": str(path.parent)}
    wfdb.wrsamp(path.name, FS, ["mV"] * n, list(columns), signals, **options)
    return path


def write_edf(path, columns):
    signals = [edfio.EdfSignal(values, FS, label=name) for name, values in columns.items()]
    edfio.Edf(signals).write(path.with_suffix(".edf"))
    return path.with_suffix(".edf")


def write_mat(path, columns):
    labels = np.array(list(columns), object)
    savemat(path.with_suffix(".mat"), {"data": list(columns.values()), "labels": labels})
    return path.with_suffix(".mat")


def default_lead(path, **options):
    """Return the lead that would be delineated, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        recording = skecg.read_recording(path, fs=FS, **options)
    return recording.read()[recording.lead_index()], " ".join(str(w.message) for w in caught)


@pytest.fixture(params=[write_csv, write_parquet, write_wfdb, write_edf, write_mat])
def write(request, tmp_path):
    return lambda columns: request.param(tmp_path / "a", columns)


def test_a_name_settles_it_in_silence(write):
    lead, said = default_lead(write({"F3-M2": EEG, "O1": -EEG, "CHEST": PULSE, "EKG": ECG}))
    assert_allclose(lead, ECG, atol=1e-4)
    assert said == ""


def test_otherwise_the_signal_does_and_the_user_is_told(write):
    path = write({"ch1": EEG, "ch2": PULSE, "ch3": COUNTER, "ch4": PIN, "ch5": ECG})
    lead, said = default_lead(path)
    assert_allclose(lead, ECG, atol=1e-4)
    assert "ch5 was chosen by the signal" in said
    assert "ch3 looks like a counter" in said
    assert_allclose(default_lead(path, channels="ch2")[0], PULSE, atol=1e-4)


def test_the_last_channel_left_is_not_taken_in_silence(write):
    assert "T3 looks like noise" in default_lead(write({"Fp1": EEG, "T3": -EEG}))[1]


@pytest.mark.parametrize(
    "columns",
    [
        {"EEG": ECG, "ABP": PULSE},
        {"value": COUNTER},
        {"channel 0": PULSE, "ambient": EEG},
        {"x": EEG, "y": -EEG, "z": 1 + EEG},
    ],
    ids=" ".join,
)
def test_a_file_without_an_ecg_asks_for_channels(write, columns):
    with pytest.raises(ValueError, match=r"ECG.*channels="):
        default_lead(write(columns))


@pytest.mark.parametrize("gravity", [1, 9.81, 1000])
def test_an_accelerometer_is_no_ecg_even_while_walking(gravity, tmp_path):
    axes = {"x-axis": STEPS + 0.1 * EEG, "y-axis": 0.3 + EEG, "z-axis": 0.95 + STEPS}
    with pytest.raises(ValueError, match="accelerometer"):
        default_lead(write_csv(tmp_path / "a", {n: gravity * v for n, v in axes.items()}))


def test_franks_leads_are_an_ecg(write):
    lead, said = default_lead(write({"X": ECG, "Y": 0.5 * ECG, "Z": -ECG}))
    assert_allclose(lead, ECG, atol=1e-4)
    assert "by the signal" in said


@pytest.mark.parametrize(
    "columns",
    [
        {"ecg_index": np.arange(N), "ecg_value": ECG},
        {"ECG sample": COUNTER, "ECG": ECG},
        {"ECG_Rate": 60 + PULSE, "ECG_R_Peaks": PIN > 0, "ECG_Clean": ECG},
        {"lead_off": PIN, "adc": ECG},
        {"D1": PIN, "A1": ECG},
        {"V1": np.arange(N) / FS, "V2": PULSE, "V3": ECG},
    ],
    ids=" ".join,
)
def test_a_column_that_is_only_named_like_a_lead(columns, tmp_path):
    assert_allclose(default_lead(write_csv(tmp_path / "a", columns))[0], ECG)


def test_the_times_in_a_matrix_are_no_lead(tmp_path):
    matrix = np.c_[np.arange(N) / FS, ECG]
    savemat(tmp_path / "a.mat", {"ecg": matrix})
    np.save(tmp_path / "a.npy", matrix)
    for name in ("a.mat", "a.npy"):
        assert_allclose(default_lead(tmp_path / name)[0], ECG)


@pytest.mark.parametrize("name", ["ECG", "ekg2", "ECG - ECG100C", "Lead aVF", "MLII", "V5", "ЭКГ"])
def test_names_of_an_ecg(name):
    assert is_ecg(name)


@pytest.mark.parametrize("name", ["C3-M2", "EMG chin", "ECG_Quality", "AccX", "yacc", "Resp", "HR"])
def test_names_of_other_signals(name):
    assert is_other(name)
    assert not is_ecg(name)


@pytest.mark.real_data
@pytest.mark.parametrize("name", ["qtdb/sel100", "mitdb/107", "svdb/800", "physiozoo/Mouse_24"])
def test_real_ecgs_look_like_one(data_home, name):
    recording = skecg.open_recording(data_home / name, channels=0)
    assert looks_of(recording.read(0, int(10 * recording.fs))[0], recording.fs) is Looks.ECG
