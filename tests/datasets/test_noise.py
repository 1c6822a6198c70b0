import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import periodogram

from skecg import Recording
from skecg.datasets import add_noise, make_ecg

ECG = make_ecg(random_state=0)[0]
LEADS = np.array([ECG.signal, 100 * ECG.signal + 7])


def snr(clean, noisy):
    return 10 * np.log10(np.nanvar(clean, axis=-1) / np.nanvar(noisy - clean, axis=-1))


def strongest_hz(noise, fs):
    f, power = periodogram(noise, fs)
    return f[power.argmax(axis=-1)]


@given(st.sampled_from(["white", "mains"]), st.floats(-20, 60))
def test_each_lead_gets_the_snr_and_keeps_its_gaps(kind, snr_db):
    clean = LEADS.copy()
    clean[0, 100:900] = np.nan
    noisy = add_noise(clean, kind, snr_db, fs=250, random_state=0)
    assert_allclose(snr(clean, noisy), snr_db, atol=1e-6)
    assert_array_equal(np.isnan(noisy), np.isnan(clean))


def test_the_type_is_kept():
    noisy = add_noise(Recording(LEADS, 250, ["I", "II"], "rest", [125]), random_state=0)
    assert (noisy.fs, noisy.leads, noisy.name) == (250, ("I", "II"), "rest")
    assert noisy.r_peaks.tolist() == [125]
    assert_array_equal(noisy.signal, add_noise(LEADS, random_state=0))
    frame = add_noise(pd.DataFrame(LEADS.T, columns=["I", "II"]), random_state=0)
    assert_array_equal(frame["II"], noisy.signal[1])
    assert add_noise(ECG.signal).shape == ECG.signal.shape


@pytest.mark.parametrize("hz", [50, 60])
def test_mains_frequency(hz):
    assert strongest_hz(add_noise(ECG, "mains", mains_hz=hz).signal - ECG.signal, 250) == hz


@pytest.mark.parametrize("seconds", [5, 30])
def test_recorded_noise_is_resampled_and_may_be_shorter_than_the_ecg(tmp_path, seconds):
    (tmp_path / "nstdb").mkdir()
    tones = np.sin(2 * np.pi * np.outer(np.arange(360 * seconds) / 360, [7, 19]))
    (1000 * tones).astype("<i2").tofile(tmp_path / "nstdb" / "em.dat")
    (tmp_path / "nstdb" / "em.hea").write_text(f"em 2 360 {len(tones)}\n" + "em.dat 16\n" * 2)
    options = {"fs": 250, "data_home": tmp_path, "download_if_missing": False}
    noisy, other = (add_noise(LEADS, "em", 6, random_state=s, **options) for s in (0, 1))
    assert_allclose(strongest_hz(noisy - LEADS, 250), [7, 19], atol=0.2)
    assert_allclose(snr(LEADS, noisy), 6)
    assert not np.allclose(noisy, other)
    with pytest.raises(OSError, match=r"ma\.hea"):
        add_noise(LEADS, "ma", **options)


@pytest.mark.real_data
@pytest.mark.parametrize(("kind", "top_hz"), [("bw", 1), ("em", 10), ("ma", 50)])
def test_nstdb(data_home, kind, top_hz):
    noisy = add_noise(ECG, kind, 0, data_home=data_home, download_if_missing=False, random_state=0)
    assert snr(ECG.signal, noisy.signal) == pytest.approx(0, abs=1e-9)
    assert strongest_hz(noisy.signal - ECG.signal, 250) < top_hz


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (ECG, {"kind": "pink"}, "kind must be"),
        (ECG, {"snr_db": np.nan}, "snr_db"),
        (ECG, {"fs": 360}, "contradicts"),
        (LEADS, {"kind": "mains"}, "sampling rate"),
        (LEADS, {"kind": "mains", "fs": 100}, "half the sampling rate"),
    ],
)
def test_bad_arguments(signal, options, message):
    with pytest.raises(ValueError, match=message):
        add_noise(signal, **options)
