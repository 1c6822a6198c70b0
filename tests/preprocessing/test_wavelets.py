import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg.preprocessing.wavelets import wavelet_details


@given(st.integers(1, 200), st.integers(1, 6))
def test_haar_is_a_difference_of_means(n, n_levels):
    x = np.random.default_rng(n).normal(size=n)
    details = wavelet_details(x, "haar", n_levels)
    assert details.shape == (n_levels, n)
    for level, found in enumerate(details):
        steps, t = np.arange(2**level), np.arange(n)[:, None]
        after, before = x[np.minimum(t + 1 + steps, n - 1)], x[np.maximum(t - steps, 0)]
        np.testing.assert_allclose(found, (after - before).mean(axis=1) / 2, atol=1e-12)


@pytest.mark.parametrize("wavelet", ["haar", "bior1.3", "rbio3.1"])
def test_every_level_peaks_on_a_rising_step(wavelet):
    details = wavelet_details((np.arange(300) > 140) * 1.0, wavelet, 5)
    assert details.argmax(axis=1).tolist() == [140] * 5


def test_a_shift_only_shifts():
    x = np.random.default_rng(0).normal(size=400)
    whole, shifted = wavelet_details(x, "db2", 4), wavelet_details(x[3:], "db2", 4)
    np.testing.assert_allclose(shifted[:, 70:], whole[:, 73:], atol=1e-12)


@pytest.mark.parametrize("wavelet", ["morl", "hair"])
def test_unknown_wavelet(wavelet):
    with pytest.raises(ValueError, match="choose a discrete one"):
        wavelet_details(np.zeros(10), wavelet, 2)
