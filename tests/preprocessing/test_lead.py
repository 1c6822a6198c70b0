import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfiltfilt

from skecg.datasets import make_ecg
from skecg.preprocessing import beat_quality, faults, filters, prepare_lead


def ecg(fs=250, **options):
    return make_ecg(20, fs, random_state=0, **options)[0].signal.copy()


def test_high_pass_equals_scipy():
    x = np.random.default_rng(0).normal(size=6000).cumsum()
    expected = sosfiltfilt(butter(2, 0.5, "high", fs=250, output="sos"), x)
    np.testing.assert_allclose(
        filters.high_pass(x, 250.0, 0.5)[2000:4000], expected[2000:4000], atol=1e-4
    )


@given(st.floats(100, 2000))
def test_resampling_shifts_nothing(fs):
    t = np.arange(int(12 * fs)) / fs
    lead = prepare_lead(
        np.exp(-0.5 * ((t - 11) / 0.02) ** 2) + 0.1 * np.sin(60 * (t - 11) + np.pi / 2), fs, start=7
    )
    assert lead.step == pytest.approx(fs / 250, rel=0.002)
    top = np.maximum(lead.signal * lead.scale - 0.5, 0)
    centre = top @ np.arange(len(top)) / top.sum()
    assert (lead.to_native(centre) - 7) / fs == pytest.approx(11, abs=3e-4)


@pytest.mark.parametrize("hz", [49.9, 60.0])
def test_hum_goes_and_a_clean_signal_stays(hz):
    x = ecg()
    assert filters.remove_mains(x, 250.0) is x
    hum = 0.3 * np.sin(2 * np.pi * hz * np.arange(len(x)) / 250 + 1)
    assert np.abs(filters.remove_mains(x + hum, 250.0) - x).max() < 0.04


@pytest.mark.parametrize("fs", [250.0, 500.0, 2000.0])
def test_spikes_go_and_r_waves_stay(fs):
    x = ecg(fs, width={"qrs": 0.7})
    paced = x.copy()
    paced[int(0.9 * fs) :: int(fs)] += 3
    filters.remove_spikes(paced, fs)
    np.testing.assert_allclose(paced, x, atol=0.01)


@pytest.mark.parametrize("step", [1e-9, 0.005, 0.03])
def test_a_quiet_baseline_is_no_fault(step):
    x = np.round(ecg(heart_rate=40) / step) * step
    assert not faults.find_faults(x, 250.0).any()


def test_large_ectopic_beats_are_no_fault():
    x = ecg()
    x[2000:2250] *= 6
    assert not faults.find_faults(x, 250.0).any()


def test_scale_restores_the_unit():
    lead = prepare_lead(300 * ecg(), 250)
    assert np.abs(lead.signal).max() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(lead.signal * lead.scale, lead.native, atol=1e-9)


def test_the_largest_peaks_of_noise_are_no_beats():
    x = prepare_lead(np.random.default_rng(0).normal(size=150_000), 250).signal
    peaks = np.abs(x).reshape(-1, 150).argmax(axis=1) + np.arange(0, len(x), 150)
    quality, real = beat_quality(x, peaks)
    assert np.median(quality) < 0.3
    assert not real.any()
