"""An animal's ECG is a person's, run faster. Without ``species`` it gets a warning."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

import skecg
from skecg import Recording, SignalWarning
from skecg.datasets import add_noise, make_ecg
from skecg.engine.species import looks_like_an_animal
from skecg.preprocessing import prepare_lead

RECORDING, TRUTH = make_ecg(12, 250, heart_rate=110, random_state=0)
X = add_noise(RECORDING, snr_db=35, random_state=0).signal


def spikes(bpm, sigma_ms, fs=1000, seconds=8):
    """Draw an R and an S wave for each beat."""
    t = np.arange(seconds * fs) / fs
    ms = 1000 * ((t + 30 / bpm) % (60 / bpm) - 30 / bpm) / sigma_ms
    noise = np.random.default_rng(0).normal(0, 0.005, len(t))
    return np.exp(-0.5 * ms**2) - 0.4 * np.exp(-0.5 * (ms - 2.5) ** 2) + noise


def test_a_faster_heart_gets_the_same_marks(Delineator):
    x = X.copy()
    x[1500:1700] = np.nan
    (human,) = Delineator(fs=250).fit_transform([x])
    (mouse,) = Delineator(fs=1250, species=5).fit_transform([x])
    np.testing.assert_equal(mouse.to_points(), human.to_points())
    np.testing.assert_allclose(mouse.intervals()["rr"], human.intervals()["rr"] / 5)
    assert mouse.gaps.tolist() == human.gaps.tolist() == [[1500, 1700]]
    assert (mouse.fs, mouse.attrs["speed"]) == (1250, 5)
    assert "speed" not in human.attrs


def test_traces_are_stretched_too():
    human = skecg.EKF25Delineator.shipped(fs=250).decompose(X)
    fast = skecg.EKF25Delineator.shipped(fs=500, species=2).decompose(X)
    np.testing.assert_allclose(fast, human)


def test_hum_keeps_to_the_true_time():
    clean = spikes(600, 2)  # its fifth and sixth harmonics lie on the mains frequencies
    hum = 0.5 * np.sin(2 * np.pi * 50 * np.arange(len(clean)) / 1000)
    lead = prepare_lead(clean, 1000, speed=4)
    np.testing.assert_allclose(lead.signal * lead.scale, lead.native, atol=1e-9)
    lead = prepare_lead(X[:2500] + 3 * hum[:2500], 1000, speed=4)
    assert np.corrcoef(lead.signal, X[:2500])[0, 1] > 0.9


@pytest.mark.parametrize(("bpm", "sigma_ms"), [(600, 1.5), (380, 3), (210, 3.5)])
def test_an_animal_without_species_is_warned_of(bpm, sigma_ms):
    with pytest.warns(SignalWarning, match="set species"):
        skecg.delineate(spikes(bpm, sigma_ms), 1000)


@pytest.mark.parametrize("fs", [250, 1000])
def test_fast_human_rhythms_are_no_animals(fs):
    t = np.arange(8 * fs) / fs
    paced = spikes(170, 25, fs)
    paced[np.rint(np.arange(0.3, 8, 60 / 170) * fs).astype(int)] += 5
    signals = {
        "a steep fall from R to S": gaussian_filter1d(np.exp(-(-t % 0.36) / 0.05), 0.002 * fs),
        "a twitching muscle": spikes(60, 12, fs) + 0.25 * spikes(450, 2, fs),
        "infant": spikes(220, 6, fs),
        "supraventricular tachycardia": spikes(290, 7, fs),
        "ventricular flutter": np.sin(2 * np.pi * 5.5 * t),
        "hum": np.sin(2 * np.pi * 50 * t),
        "noise": np.random.default_rng(0).normal(size=len(t)),
        "paced": paced,
    }
    assert [name for name, x in signals.items() if any(looks_like_an_animal(x, fs))] == []


@pytest.mark.parametrize("species", ["cat", 0, True, None, [2]])
def test_an_unknown_species_is_refused(species):
    with pytest.raises(ValueError, match="species"):
        skecg.delineate(RECORDING, species=species)


def test_a_rate_too_low_for_the_species_is_refused():
    with pytest.raises(ValueError, match="too low for this species"):
        skecg.delineate(Recording(X, 128), species="mouse")


def test_an_animals_marks_are_learned_in_stretched_time():
    recording, truth = make_ecg(20, 250, random_state=0)
    marks = skecg.FiducialTable.from_points(truth.to_points(), fs=1250)
    method = skecg.WaveletHMMSegmenter
    person = method(fs=250).fit([recording.signal], [truth])
    mouse = method(fs=1250, species="mouse").fit([recording.signal], [marks])
    for name, values in person.parameters_.items():
        np.testing.assert_allclose(mouse.parameters_[name], values, rtol=1e-3, atol=1e-6)
