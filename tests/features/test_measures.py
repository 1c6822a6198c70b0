import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import dblquad
from scipy.special import erf

from skecg.features import p_shape as measures

SIGMA = 10.0
T = np.arange(121) - 60.0
GAUSSIAN = np.exp(-0.5 * (T / SIGMA) ** 2)
U = np.linspace(0, 1, 101)


def test_repartition_of_a_half_sine_and_its_distance_from_a_box():
    sine = measures.repartition(-3 * np.sin(np.pi * np.linspace(0, 1, 140)))
    assert_allclose(sine, (1 - np.cos(np.pi * U)) / 2, atol=1e-4)
    distance = measures.shape_distance(sine, measures.repartition(np.ones(80)))
    assert distance == pytest.approx(1 / np.pi - 1 / 4, abs=1e-4)


def test_repartition_of_a_wave_with_no_net_area():
    assert measures.repartition(np.sin(2 * np.pi * U))[50] == pytest.approx(0.5)


def test_polynomial_is_recovered():
    u = np.linspace(-1, 1, 90)
    assert_allclose(measures.polynomial(2 - u + 3 * u**4), [2, -1, 0, 0, 3], atol=1e-10)


def test_terminal_force():
    biphasic = 0.1 * np.sin(2 * np.pi * U)
    assert measures.terminal_force(biphasic) == pytest.approx(0.1 * 50, rel=0.03)
    assert measures.terminal_force(-biphasic) == 0
    assert measures.terminal_force(GAUSSIAN) == 0


@pytest.mark.parametrize("band", [(0, 20), (20, 30), (20, 50)])
def test_band_energy_of_a_gaussian(band):
    low, high = erf(2 * np.pi * SIGMA * np.array(band) / 1000)
    expected = SIGMA * np.sqrt(np.pi) * (high - low)
    assert measures.band_energy(GAUSSIAN, *band) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("band", measures.BANDS)
def test_morlet_energies_of_a_gaussian(band):
    def power(t, hz):  # a Gaussian convolved with a Gabor function, in closed form
        omega = 2 * np.pi * hz / 1000
        variance = SIGMA**2 + (6 / omega) ** 2
        return SIGMA**2 / variance * np.exp(-(t**2 + 36 * SIGMA**2) / variance) / hz

    w = np.linspace(1, 12, 2001)
    admissibility = np.trapezoid(np.exp(-((w - 6) ** 2)) / w, w) / 2
    # Off centre, so that the windows at the two ends differ.
    energies = measures.morlet_energies(np.concatenate([GAUSSIAN, np.zeros(10)]))
    spans = [(-92, -28), (-60, 4), (-60, 70), (6, 70), (38, 102)]
    for window, span in zip(measures.WINDOWS, spans, strict=True):
        expected = dblquad(power, *measures.BANDS[band], *span)[0] / admissibility
        assert energies[measures.energy_name(window, band)] == pytest.approx(expected, rel=5e-3)


def test_morlet_energy_is_normalised_to_the_signal():
    t = np.arange(2000) / 1000
    burst = np.hanning(2000) * np.sin(2 * np.pi * 22 * t)
    energies = measures.morlet_energies(burst)
    total = sum(energies[f"p_energy_whole_{band}hz"] for band in ("0_16", "16_31", "31_62"))
    assert total == pytest.approx(burst @ burst, rel=0.01)
