import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import erf

from skecg import FiducialTable, PWaveFeatures, Recording, SignalWarning
from skecg.datasets import add_noise, make_ecg
from skecg.screening import average_p_wave

# The simulator's P wave is a Gaussian of 0.15 mV and 20 ms, cut at 2.5 standard deviations.
EDGE = 0.15 * np.exp(-(2.5**2) / 2)
AMPLITUDE = 0.15 - EDGE
AREA = 0.15 * 20 * np.sqrt(2 * np.pi) * erf(2.5 / np.sqrt(2)) - 100 * EDGE


def simulate(fs=500, duration=30, **kwargs):
    return make_ecg(duration, fs, random_state=0, **kwargs)[1]


def with_signal(table, signal):
    table = table.copy()
    table.recording = Recording(signal, table.fs)
    return table


def measure(*tables, **kwargs):
    return PWaveFeatures(**kwargs).set_output(transform="pandas").fit_transform(list(tables))


def test_closed_forms():
    upright, inverted = (r for _, r in measure(simulate(), simulate(p_wave="inverted")).iterrows())
    names = ["p_duration", "pr_interval", "p_amplitude", "p_area"]
    assert_allclose(upright[names], [100, 160, AMPLITUDE, AREA], rtol=0.01)
    assert_allclose(inverted[names], [100, 160, -AMPLITUDE, AREA], rtol=0.01)
    assert upright["p_terminal_force"] == 0
    assert inverted["p_terminal_force"] == pytest.approx(100 * AMPLITUDE, rel=0.02)
    assert len(upright) == 55


@pytest.mark.parametrize("fs", [128, 250, 360, 4000])
@pytest.mark.parametrize("shape", ["normal", "biphasic"])
def test_features_agree_across_rates(fs, shape):
    frame = measure(*(simulate(rate, 120, p_wave=shape) for rate in (fs, 1000)))
    sizes = frame.filter(regex="energy|ratio_|amplitude|area|force|pr_|duration$")
    assert_allclose(sizes.iloc[0], sizes.iloc[1], rtol=0.1, atol=2e-4)
    assert_allclose(*frame.filter(like="poly").to_numpy(), atol=0.02)
    assert frame["p_shape_distance"].max() < 0.005


@settings(max_examples=8)
@given(gain=st.floats(1e-6, 1e4), offset=st.floats(-100, 100), slope=st.floats(-1e-3, 1e-3))
def test_gain_scales_and_drift_does_nothing(gain, offset, slope):
    table = simulate(duration=10, p_wave="biphasic")
    x = table.recording.signal
    frame = measure(table, with_signal(table, gain * (x + offset + slope * np.arange(len(x)))))
    for pattern, power in [("ratio|pr_", 0), ("amplitude|area|force|poly", 1), ("energy", 2)]:
        plain, changed = frame.filter(regex=pattern).to_numpy()
        assert_allclose(changed / gain**power, plain, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(
    "options",
    [
        {"ectopic_rate": 0.3, "ectopic": "atrial"},
        {"rhythm": "bigeminy", "ectopic": "atrial"},
        {"rhythm": "bigeminy"},
        {"rhythm": "av_block"},
    ],
)
def test_only_sinus_beats_are_averaged(options):
    table = simulate(**options).iloc[:-1]  # the last beat may be cut short
    average = average_p_wave(table)
    assert average.wave.max() == pytest.approx(AMPLITUDE, rel=0.01)
    assert len(average.durations) == (table["beat_type"] == "normal").sum()


def test_gaps_artefacts_and_poor_beats_are_left_out():
    table = simulate().assign(quality=[0.1] * 4 + [1.0] * 26)
    x = table.recording.signal.copy()
    x[table["p_peak"][10]] = np.nan
    x[table["p_peak"][11] : table["p_off"][11]] += 2
    average = average_p_wave(with_signal(table, x))
    assert len(average.durations) == 24
    assert average.wave.max() == pytest.approx(AMPLITUDE, rel=0.01)


@pytest.mark.parametrize("kind", ["white", "mains"])
def test_averaging_withstands_noise_and_jittered_marks(kind):
    table = simulate(duration=200)
    table = with_signal(table, add_noise(table.recording, kind, 15, random_state=0).signal)
    jitter = np.random.default_rng(0).integers(-6, 7, len(table))
    table["p_on"] += jitter
    table["p_off"] += jitter
    assert_allclose(average_p_wave(table).wave, average_p_wave(simulate()).wave, atol=0.02)


def test_variability():
    steady, other = simulate(heart_rate_std=0), simulate(heart_rate_std=0, width={"p": 1.2})
    odd = np.arange(steady.recording.n_times) // 500 % 2 == 1
    mixed = with_signal(steady, np.where(odd, other.recording.signal, steady.recording.signal))
    mixed.loc[1::2, "p_on"] = other.loc[1::2, "p_on"]
    frame = measure(steady, mixed)
    assert_allclose(frame["p_duration_sd"], [0, 10], atol=1.1)
    assert frame["p_shape_variability"][0] < 0.01 < 0.05 < frame["p_shape_variability"][1]


def test_dispersion_needs_two_leads_with_a_wave():
    table = simulate()
    x, short = table.recording.signal, simulate(width={"p": 0.7}).recording.signal
    noise = np.random.default_rng(0).normal(0, 0.05, len(x))
    frame = measure(with_signal(table, [x, -2 * x, noise]), with_signal(table, [x, short, 0 * x]))
    assert_allclose(frame["p_dispersion"], [0, 30 * np.sqrt(2 * np.log(10)) / 2.5], atol=2)
    assert "p_dispersion" not in measure(table)
    with pytest.warns(SignalWarning, match="two leads"):
        assert measure(with_signal(table, [x, 0 * x]))["p_dispersion"].isna().all()


def test_lead_is_the_delineated_one_unless_given():
    table = simulate()
    table = with_signal(table, np.outer([1, 2], table.recording.signal))
    table.attrs["lead"] = 1
    assert measure(table)["p_amplitude"][0] == pytest.approx(2 * AMPLITUDE, rel=0.01)
    assert measure(table, lead=0)["p_amplitude"][0] == pytest.approx(AMPLITUDE, rel=0.01)


def test_the_reference_comes_from_the_training_controls():
    tables = [simulate(), simulate(p_wave="biphasic")]
    step = PWaveFeatures(["p_shape_distance"])
    near, far = step.fit(tables, [0, 1]).transform(tables).ravel()
    assert near == 0
    assert far > 0.02
    assert step.transform(tables[1:]) == far
    assert_allclose(step.fit_transform(tables, [1, 0]).ravel(), [far, 0])
    assert_allclose(step.fit_transform(tables).ravel(), far / 2)


@pytest.mark.parametrize(
    "table",
    [
        simulate(duration=3),
        simulate(rhythm="af"),
        simulate().iloc[:0],
        FiducialTable.from_points({}),
        with_signal(simulate(), np.ones(15_000)),
    ],
)
def test_too_few_p_waves_give_nan_and_a_warning(table):
    with pytest.warns(SignalWarning, match="recording 1.*too few"):
        frame = measure(simulate(), table)
    assert frame.isna().sum(axis=1).tolist() == [0, 55]


def test_f_waves_marked_as_p_waves_give_no_average():
    table = simulate(rhythm="af", duration=60)
    x, qrs_on = table.recording.signal, table["qrs_on"].to_numpy(int)
    crests = np.array([q - 100 + x[q - 100 : q - 30].argmax() for q in qrs_on])
    table["p_on"], table["p_peak"], table["p_off"] = crests - 25, crests, crests + 25
    assert average_p_wave(table) is None


def test_bands_above_nyquist_give_nan_and_a_warning():
    with pytest.warns(SignalWarning, match="Nyquist"):
        row = measure(simulate(96)).iloc[0]
    assert set(row.index[row.isna()]) == set(row.filter(regex="31_62|20_50").index)
    assert measure(simulate(96), features=["p_duration"]).notna().all(axis=None)


def test_bad_input():
    table = simulate()
    peaks = FiducialTable.from_points(table[["p_peak", "r_peak"]], table.recording)
    for X, options, error, message in [
        ([peaks], {}, ValueError, "need wave boundaries"),
        ([FiducialTable.from_points(table, fs=500)], {}, ValueError, "no recording"),
        (table, {}, TypeError, r"pass \[table\]"),
        ([table.recording], {}, TypeError, "delineator"),
        ([pd.DataFrame(table)], {}, TypeError, "FiducialTables"),
        ([], {}, ValueError, "no tables"),
        ([table], {"features": ["p_width"]}, ValueError, "p_duration"),
        ([table], {"min_beats": 0}, ValueError, "min_beats"),
    ]:
        with pytest.raises(error, match=message):
            PWaveFeatures(**options).fit(X)
