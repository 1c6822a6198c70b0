from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import GridSearchCV

from benchmarks import tracking
from skecg import EKF25Delineator, PhaseSpaceDetector, Recording, read_recording
from skecg.datasets import add_noise, load_ludb, load_qtdb, make_ecg
from skecg.delineation.ekf25 import memory
from skecg.fiducials import BOUNDARIES
from skecg.metrics import delineation_score


def simulate(duration=20, snr_db=30, **options):
    recording, truth = make_ecg(duration, random_state=0, **options)
    return add_noise(recording, snr_db=snr_db, random_state=0), truth


def run(recording, **params):
    return EKF25Delineator(fs=250, **params).fit_transform([recording])[0]


def ends(table):
    return np.array([table.to_points()[name] for name in BOUNDARIES])


X, Y = simulate(heart_rate=70, heart_rate_std=6, snr_db=20)


@pytest.mark.parametrize(
    "params",
    [
        {"beta": 0.9},
        {"beta": [0.1, 0.2, 0.3, 0.4]},
        {"gamma": 0.1},
        {"width": 3},
        {"observation_noise": 0.1},
        {"phase_noise": 0.1},
        {"process_noise": 0.01},
        {"parameter_noise": 1e-6},
        {"omega": "linear"},
        {"n_states": 17},
    ],
    ids=str,
)
def test_every_hyperparameter_moves_boundaries(params):
    assert np.nanmean(np.abs(ends(run(X, **params)) - ends(run(X))) >= 1) > 0.05


def test_constant_omega_differs_from_linear():
    linear, constant = (ends(run(X, omega=o, phase_noise=0.01)) for o in ("linear", "constant"))
    assert np.nanmax(np.abs(linear - constant)) >= 1


def test_numbers_are_used_as_given_and_the_rest_learned():
    ekf = EKF25Delineator(beta=[0.6, 0.6, 0.1, 0.2]).fit([X], [Y])
    np.testing.assert_allclose(
        [ekf.beta_, ekf.gamma_], [[0.6, 0.6, 0.1, 0.2], [0.4, 0.4, 0.9, 0.8]]
    )
    papers = EKF25Delineator(beta=ekf.beta, width=3).fit([X], [Y])
    assert papers.width_.tolist() == [3] * 6
    assert ekf.score([X], [Y]) > papers.score([X], [Y])


def test_a_learned_gamma_makes_up_for_a_wrong_width():
    free, tied = (EKF25Delineator(gamma=g, width=5).fit([X], [Y]) for g in ("auto", None))
    assert free.beta_[3] + free.gamma_[3] < 0.9
    assert free.score([X], [Y]) > tied.score([X], [Y])


def test_learning_follows_the_annotators_habit():
    late = Y.copy()
    late["t_off"] += 8
    usual, shifted = (EKF25Delineator().fit([X], [y]).transform([X])[0] for y in (Y, late))
    np.testing.assert_allclose(np.nanmean(ends(shifted) - ends(usual), 1), [0] * 5 + [8], atol=1)


def test_unmarked_boundaries_keep_the_papers_width():
    partial = Y.copy()
    partial[["p_on", "p_peak", "p_off", "t_on"]] = None
    np.testing.assert_allclose(EKF25Delineator().fit([X], [partial]).width_[[0, 1, 4]], 3)


@pytest.mark.parametrize(
    "params", [{"beta": [0.5, 0.5]}, {"beta": 2}, {"gamma": np.nan}, {"width": ["a"] * 6}]
)
def test_bad_coefficients(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        EKF25Delineator(**params).fit([X])


def test_states_follow_each_beats_own_t_wave():
    t, r = np.arange(7500.0)[:, None], np.arange(120, 7400, 250)
    delays = 5 * np.sin(1.3 * np.arange(len(r)))
    heights = 0.3 + 0.05 * np.cos(0.7 * np.arange(len(r)))
    x = np.exp(-((t - r) ** 2) / 12) + heights * np.exp(-((t - r - 70 - delays) ** 2) / 250)
    x = x.sum(axis=1) + np.random.default_rng(0).normal(0, 0.005, len(t))
    ekf = EKF25Delineator(fs=250).fit([x])
    assert np.std(ekf.transform([x])[0].to_points()["t_off"] - r - delays) < 0.4 * np.std(delays)
    found = ekf.gaussians(x)
    assert np.corrcoef(found["t1_amplitude"] + found["t2_amplitude"], heights)[0, 1] > 0.8


@pytest.mark.real_data
@pytest.mark.parametrize("change", tracking.CHANGES)
def test_real_waves_are_followed(change, data_home):
    X, y = load_ludb(records=range(1, 10), leads="ii", return_X_y=True, data_home=data_home)
    beats = [beat for beat in map(tracking.median_beat, X, y, strict=True) if beat]
    assert len(beats) >= 3
    ekf = EKF25Delineator.shipped()
    slope = np.median([tracking.slope(ekf, beat, tracking.CHANGES[change]) for beat in beats])
    assert 0.9 < slope < 1.1 if "moves" in change else 0.7 < slope < 1.25


def test_a_notch_moves_with_its_wave():
    """No two Gaussians fit this P wave, so much of it is in the misfit."""
    times = np.array([-125, -100, -75, -20, 0, 20, 85, 135, 185.0])
    parts = [(-112, 0.1, 4), (-100, 0.06, 3), (-88, 0.1, 4), (0, 1, 5), (135, 0.3, 20)]
    x = sum(height * np.exp(-0.5 * ((tracking.TIMES - at) / sd) ** 2) for at, height, sd in parts)
    beat, change = tracking.Beat(x, times), tracking.CHANGES["P moves"]
    assert tracking.slope(EKF25Delineator.shipped(), beat, change) == pytest.approx(1, abs=0.1)
    assert tracking.slope(EKF25Delineator.shipped(parameter_noise=1e-9), beat, change) < 0.2


@pytest.mark.parametrize("method", [EKF25Delineator, PhaseSpaceDetector])
@pytest.mark.parametrize("rate", [100, 120, 140, 160])
@pytest.mark.parametrize(
    ("p_height", "t_height"), [(0.15, 0.3), (0.07, 0.3), (0.15, -0.3), (-0.12, 0.3), (-0.12, -0.3)]
)
def test_p_is_not_the_trough_beside_it_in_tachycardia(method, rate, p_height, t_height):
    r = 1 + np.arange(20) * 60 / rate
    t = np.arange(0, r[-1] + 1, 1 / 250)[:, None] - r
    qrs = [(-0.03, -0.1, 0.01), (0, 1, 0.01), (0.03, -0.3, 0.01)]
    waves = [(-0.1, p_height, 0.025), *qrs, (0.14 * (140 / rate) ** 0.7, t_height, 0.04)]
    x = sum(height * np.exp(-0.5 * ((t - at) / sd) ** 2).sum(axis=1) for at, height, sd in waves)
    x += np.random.default_rng(0).normal(0, 0.004, len(x))
    found = method.shipped(fs=250).transform([x])[0].to_points()["p_peak"] / 250
    assert np.mean(np.abs(found - (r - 0.1)) < 0.025) >= 0.9


@pytest.mark.real_data
@pytest.mark.parametrize("lead", [0, "all"])
def test_t_ends_before_the_next_p(lead, data_home):
    whole = read_recording(f"{data_home}/mitdb/109")
    table = run(Recording(whole.signal[:, : 60 * 360], 360), lead=lead)
    assert not (table["t_off"] > table["p_on"].shift(-1)).any()
    assert min(table["t_off"].count(), table["p_on"].count()) > 0.8 * len(table)


@pytest.mark.parametrize(("beta", "gamma"), [(0.9, 0.9), (0.7, 0.7), (0.2, 0.2), (0, 0)])
def test_a_senseless_blend_warns(beta, gamma):
    with pytest.warns(UserWarning, match=f"beta={beta} and gamma={gamma} cannot give a sensible"):
        ekf = EKF25Delineator(beta=beta, gamma=gamma).fit([X])
    assert ekf.score([X], [Y]) < 0.75


@pytest.mark.parametrize(
    "params", [{"beta": 0.6, "gamma": 0.4}, {"beta": 0.5, "gamma": 0.55}, {"width": 10}], ids=str
)
def test_a_sensible_blend_is_silent(params, recwarn):
    EKF25Delineator(**params).fit([X])
    assert not recwarn


@pytest.fixture
def filtering(monkeypatch):
    """An empty memory, and a count of the leads that it has had filtered."""
    monkeypatch.setattr(memory, "MEMORY", memory.Memory())
    monkeypatch.setattr(memory, "find_beats", Mock(wraps=memory.find_beats))
    return memory.find_beats


def test_a_search_over_the_blend_filters_nothing_again(filtering):
    records, marks = zip(*(simulate(8, heart_rate=rate) for rate in (60, 75)), strict=True)
    GridSearchCV(EKF25Delineator(), {"beta": ["auto"]}, cv=2).fit(records, marks)
    once = filtering.call_count
    grid = {"beta": [0.45, 0.55], "gamma": [0.5, None], "width": [2, "auto"]}
    search = GridSearchCV(EKF25Delineator(), grid, cv=2).fit(records, marks)
    assert filtering.call_count == once > 0
    assert len(set(search.cv_results_["mean_test_score"])) > 1
    EKF25Delineator(parameter_noise=0.1).fit(records, marks)
    assert filtering.call_count > once


def test_the_memory_changes_no_result_and_is_bounded(filtering, monkeypatch):
    given = Recording(X.signal, 250, r_peaks=Y["r_peak"][::2].to_numpy(int))
    plain = [run(x) for x in (X, given)]
    assert filtering.call_count == 0
    same = {"beta": EKF25Delineator.shipped().beta_}
    for x, expected in [*zip((X, given), plain, strict=True)] * 2:
        assert run(x, **same).equals(expected)
    assert filtering.call_count == 2
    monkeypatch.setattr(memory, "MAX_BYTES", 1)
    run(X.signal[:2000], **same)
    run(X, **same)
    assert filtering.call_count == 4


def test_own_rr_beats_constant_omega():
    x, truth = simulate(40, heart_rate_std=8)
    scores = [
        EKF25Delineator(omega=o).fit([x], [truth]).score([x], [truth]) for o in ("beat", "constant")
    ]
    assert scores[0] > max(scores[1], 0.93)


@pytest.mark.parametrize(
    "options",
    [
        {"p_wave": "inverted", "t_wave": "inverted"},
        {"p_wave": "biphasic", "t_wave": "biphasic"},
        {"delay_ms": {"t": 140}},
        {"delay_ms": {"p": -140}},
        {"heart_rate": 130},
    ],
    ids=str,
)
def test_shapes_and_timings(options):
    x, truth = simulate(**options)
    table = run(x)
    for point in ("p_on", "p_peak", "p_off", "q_peak", "s_peak", "t_peak", "t_off"):
        assert delineation_score(truth, table, points=point, tolerance_ms=30) > 0.9, point
    assert (table["t_peak_2"].count() > 0) == (options.get("t_wave") == "biphasic")


@pytest.mark.parametrize("wave", ["p", "t"])
@pytest.mark.parametrize(("gain", "snr_db"), [(0, 60), (0, 20), (0.02, 15)])
def test_a_wave_no_larger_than_the_noise_is_absent(wave, gain, snr_db):
    x, _ = simulate(snr_db=snr_db, amplitude={wave: gain})
    table = run(x)
    assert table.filter(regex=f"^{wave}_").isna().all().all()
    assert table[{"p": "t_peak", "t": "p_peak"}[wave]].count() >= len(table) - 1
    assert EKF25Delineator().fit([x]).gaussians(x)[f"{wave}1_centre"].isna().all()


@pytest.mark.parametrize("options", [{"ectopic_rate": 0.15}, {"rhythm": "bigeminy"}], ids=str)
def test_ectopic_beats_derail_nothing(options):
    x, truth = simulate(40, **options)
    table = run(x)
    assert delineation_score(truth, table, points=["p_peak", "t_peak"], tolerance_ms=20) > 0.95


def test_an_artefact_derails_nothing():
    x, truth = simulate()
    spoiled, at = x.signal.copy(), truth["t_peak"][8]
    spoiled[at - 20 : at + 20] += 0.8 * np.hanning(40) * np.sin(np.arange(40) / 6)
    before, after = (ends(t[t["r_peak"] > at + 100]) for t in (run(x), run(spoiled)))
    np.testing.assert_allclose(after, before, atol=2)


@pytest.mark.parametrize("n_states", [25, 17])
def test_decompose_denoises_and_separates(n_states):
    clean, truth = make_ecg(30, 500, random_state=0)
    noisy = 1000 * (clean.signal + np.random.default_rng(0).normal(0, 0.05, clean.n_times))
    parts = EKF25Delineator(fs=500, n_states=n_states).fit([noisy]).decompose(noisy) / 1000
    assert np.sqrt(np.mean((parts["denoised"] - clean.signal) ** 2)) < 0.025
    for wave, point in (("p", "p_peak"), ("qrs", "r_peak"), ("t", "t_peak")):
        at = truth[point].dropna().to_numpy(int)
        np.testing.assert_allclose(parts[wave][at].mean(), clean.signal[at].mean(), rtol=0.1)
        assert parts.drop(columns=[wave, "denoised"]).iloc[at].abs().max().max() < 0.01


def test_gaussians_give_the_tables_boundaries():
    x = make_ecg(10, 1000, random_state=0)[0]
    ekf = EKF25Delineator(beta=0.25, width=3).fit([x])
    table, found = ekf.transform([x])[0], ekf.gaussians(x)
    assert found["r_peak"].equals(table["r_peak"])
    first, second = (found[f"{g}_centre"] + 3 * found[f"{g}_spread"] for g in ("t1", "t2"))
    errors = found["r_peak"] + 0.25 * first + 0.75 * second - table["t_off"]
    assert errors.abs().max() <= 4
    assert found["r_amplitude"].median() == pytest.approx(1.1, rel=0.2)


def test_inspecting_no_ecg():
    ekf = EKF25Delineator(fs=250).fit([X])
    assert ekf.gaussians(np.zeros(1000)).shape == (0, 22)
    assert ekf.decompose(np.zeros(1000)).isna().all().all()
    with pytest.raises(ValueError, match="one lead"):
        ekf.set_params(lead="all").decompose(np.array([X.signal, X.signal]))


@pytest.mark.filterwarnings("ignore:.*hardly possible")
@settings(max_examples=60, deadline=None)
@given(
    st.sets(st.integers(0, 599), min_size=1, max_size=12),
    st.integers(0, 250),
    st.sampled_from(["beat", "linear", "constant"]),
    st.sampled_from([25, 17]),
)
def test_any_given_beats_get_one_ordered_row_each(beats, start, omega, n_states):
    recording = Recording(X.signal[start : start + 600], 250, r_peaks=sorted(beats))
    table = run(recording, omega=omega, n_states=n_states)
    assert sorted(table["r_peak"]) == sorted(beats)
    assert all((np.diff(row[np.isfinite(row)]) >= 0).all() for row in ends(table).T)


@pytest.mark.real_data
def test_both_t_peaks_of_sel301(data_home):
    (x,), (truth,) = load_qtdb(records="sel301", leads=0, return_X_y=True, data_home=data_home)
    table = run(x)
    marked = table[table["r_peak"].between(truth["r_peak"].min() - 20, truth["r_peak"].max() + 20)]
    assert marked["t_peak_2"].notna().mean() > 0.9
    first, second = marked[["t_peak", "t_peak_2"]].dropna().to_numpy(int).T
    signal = np.ravel(x.signal)
    assert (signal[first] < signal[second]).all()  # a negative lobe, then a positive one
    assert 60 < 4 * np.median(second - first) < 160
