import copy
import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import gaussian_kde, norm

import skecg
from skecg import Recording, WaveletHMMSegmenter
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.delineation.wavelet_hmm import fusion, kernels, model
from skecg.delineation.wavelet_hmm.kernels import ISO1, ISO2, ISO3, ISO4, P1, P2, Q1, Q2, T1, T2
from skecg.fiducials import BOUNDARIES, WAVES
from skecg.metrics import delineation_report, delineation_score
from skecg.preprocessing import prepare_lead


def simulate(seed=0, snr_db=30, **options):
    recording, truth = make_ecg(12, random_state=seed, **options)
    return add_noise(recording, snr_db=snr_db, random_state=seed), truth


def run(recording, **params):
    return WaveletHMMSegmenter(**params).fit_transform([recording])[0]


X, Y = zip(simulate(0), simulate(1, heart_rate=80), strict=True)


def test_transitions_are_the_papers():
    allowed = model.allowed_transitions()
    beyond_the_next = {(a, b) for a, b in np.argwhere(allowed).tolist() if (b - a) % 10 > 1}
    skips = {(ISO1, P2), (P1, ISO2), (ISO2, Q2), (Q1, ISO3), (ISO3, T2), (T1, ISO4)}
    assert beyond_the_next == skips | {(P2, P1), (Q2, Q1), (T2, T1)}
    for learned in WaveletHMMSegmenter().fit(X, Y).transitions_:
        np.testing.assert_array_equal(learned > 0, allowed)
        np.testing.assert_allclose(learned.sum(axis=1), 1)


def histogram(coefficients, scale):
    bins = [kernels.bin_of(d, scale, model.N_BINS) for d in coefficients]
    return np.bincount(bins, minlength=model.N_BINS)[:, None].astype(float)


def test_densities_match_scipy_after_the_change_of_variable():
    d = np.random.default_rng(0).gamma(2, 1, 2000) - 1
    u = d / (np.abs(d) + 1)
    z = np.log((1 + u) / (1 - u))
    expected = gaussian_kde(z, 0.3 / z.std(ddof=1))(model.UNBOUNDED) * 2 / (1 - model.GRID**2)
    found = model.kernel_densities(histogram(d, 1.0), np.array([0.3]))[:, 0]
    np.testing.assert_allclose(found, expected, atol=0.02)
    silverman = 1.06 * z.std() * len(z) ** -0.2
    assert model.rule_of_thumb(histogram(d, 1.0)) == pytest.approx(silverman, rel=0.01)


@given(st.integers(0, model.N_BINS - 1), st.floats(1e-3, 50))
def test_no_mass_leaks_past_the_bounds(where, bandwidth):
    counts = np.eye(model.N_BINS)[:, [where]]
    assert model.kernel_densities(counts, np.array([bandwidth])).mean() * 2 == pytest.approx(1)


def test_emissions_are_densities_of_the_coefficient_on_any_scale():
    d = np.random.default_rng(0).normal(0.1, 0.2, 50_000)
    probes = np.array([-0.15, 0.1, 0.3])
    for scale in (0.1, 0.4):
        densities = model.kernel_densities(histogram(d, scale), np.array([0.06]))
        table = np.tile(model.emission_table(densities), 10)
        rows = np.array([[probe, scale, scale, scale, 100, 100, 0.3] for probe in probes])
        flat = np.zeros((kernels.N_TIMES, kernels.N_ROLES))
        found = kernels.log_emissions(rows, table, flat, flat, 1.0)[:, T1]
        np.testing.assert_allclose(found, norm(0.1, 0.2).logpdf(probes), atol=0.1)


def test_decoding_finds_the_likeliest_path():
    hmm = WaveletHMMSegmenter().fit(X)._models[2]
    rows = np.array([[d, 0.1, 1, 0.1, 200, 40, 0.8] for d in (0, 0.3, -0.2, 0)])
    emissions = hmm._compute_log_likelihood(rows)
    paths = np.array(list(itertools.product(range(10), repeat=4)))
    scores = np.exp(emissions[np.arange(4), paths].sum(axis=1))
    scores *= hmm.transmat_[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    np.testing.assert_array_equal(hmm.predict(rows), paths[scores.argmax()])


def test_reading_a_path():
    beat = [ISO1, P2, P1, ISO2, ISO2, Q1, Q2, Q1, ISO3, T1, T2, T2, ISO4]
    waves = kernels.read_waves(np.array((beat * 2)[1:-1]), np.array([-5, 5, 18, 40]))
    np.testing.assert_array_equal(waves[:, 0], [np.nan, 2, 4, 7, 8, 11])
    np.testing.assert_array_equal(waves[:, 1], [13, 15, 17, 20, 21, np.nan])


@pytest.mark.parametrize(("rule", "onset"), [("mean", 104), ("median", 102)])
def test_fusion_drops_implausible_durations(rule, onset):
    first = [[100, 130], [102, 130], [110, 130], [125, 130], [20, 130]]
    edges = np.stack([first, [[100, 105]] * 5], axis=-1).astype(float)
    plausible = fusion.drop_implausible(fusion.Edges(*edges.swapaxes(0, 1)), 15, 47)
    fused = fusion.combine(plausible, range(1, 6), fusion.P_WEIGHTING, rule)
    np.testing.assert_array_equal(fused, [[onset, np.nan], [130, np.nan]])


def test_weighted_fusion_trims_the_blur_and_discounts_a_level_that_disagrees():
    weighting = fusion.Weighting((1, 1, 1), onset_blur=0, offset_blur=0.25)
    onsets = np.array([[100, np.nan], [100, np.nan], [160, 300]])
    offsets = np.array([[200.5, np.nan], [201, np.nan], [202, 352]])
    fused = fusion.combine(fusion.Edges(onsets, offsets), (1, 2, 3), weighting, "weighted")
    np.testing.assert_allclose(fused.off, [200, 350])
    np.testing.assert_allclose(fused.on, [112, 300], atol=0.2)  # votes of 2, 2 and 1


def test_turning_the_lead_over_changes_nothing():
    upside_down = Recording(-X[0].signal, 250)
    pd.testing.assert_frame_equal(run(upside_down), run(X[0]))


@pytest.mark.parametrize("shape", ["inverted", "biphasic"])
@pytest.mark.parametrize("wave", ["p_wave", "t_wave"])
def test_wave_shapes(wave, shape):
    recording, truth = simulate(**{wave: shape})
    assert delineation_score(truth, run(recording), tolerance_ms=40) > 0.9


@pytest.mark.parametrize("wave", ["p", "t"])
def test_an_absent_wave_is_not_reported(wave):
    table = run(simulate(snr_db=35, **{f"{wave}_wave": "absent"})[0])
    assert len(table) == 12
    assert table[list(WAVES[wave])].count().max() <= 1


def test_bigeminy_keeps_the_p_waves_of_sinus_beats():
    recording, truth = simulate(rhythm="bigeminy")
    assert delineation_score(truth, run(recording), points="p_peak", tolerance_ms=20) > 0.9


def test_q_and_s():
    assert delineation_score(Y[0], run(X[0]), points=["q_peak", "s_peak"], tolerance_ms=8) == 1


@pytest.mark.parametrize(
    "params",
    [
        {"levels": 2},
        {"levels": (3, 5)},
        {"bandwidth": 1.0},
        {"p_duration_ms": (150, 190)},
        {"fusion": "mean"},
        {"fusion": "median"},
        {"qrs_threshold": 0.01},
        {"timing_weight": 0},
        {"p_recurrence": 1},
    ],
    ids=str,
)
def test_each_hyperparameter_acts_on_the_shipped_parameters(params, tmp_path):
    recording = simulate(snr_db=20, heart_rate=45)[0]
    segmenter = WaveletHMMSegmenter(**params).fit([recording])
    table = segmenter.transform([recording])[0]
    assert not table.equals(run(recording))
    segmenter.save(tmp_path / "model.npz")
    assert skecg.load_delineator(tmp_path / "model.npz").transform([recording])[0].equals(table)


@pytest.mark.parametrize("wavelet", ["bior1.3", "rbio3.1", "db2"])
def test_another_wavelet_needs_annotations(wavelet):
    segmenter = WaveletHMMSegmenter(wavelet=wavelet)
    with pytest.raises(ValueError, match="with annotations"):
        segmenter.fit(X)
    assert segmenter.fit(X[:1], Y[:1]).score(X[1:], Y[1:]) > 0.6


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *[("levels", value) for value in (0, 7, (), (0, 1), (2.5,), ("a",))],
        *[("p_duration_ms", value) for value in ((190, 60), (60,), (60, np.nan), ("a", "b"))],
        ("wavelet", "morl"),
    ],
)
def test_bad_hyperparameters(name, value):
    with pytest.raises(ValueError, match=name):
        WaveletHMMSegmenter(**{name: value}).fit(X)


def test_partial_fit_adds_up_to_fit():
    parts = WaveletHMMSegmenter().partial_fit(X[:1], Y[:1]).partial_fit(X[1:], Y[1:])
    np.testing.assert_equal(parts.parameters_, WaveletHMMSegmenter().fit(X, Y).parameters_)


def test_partial_fit_teaches_the_shipped_model_a_new_shape():
    new = {"delay_ms": {"p": -150}, "width": {"p": 1.5}, "p_wave": "biphasic"}
    (taught, marks), (unseen, truth) = simulate(0, **new), simulate(1, **new)
    shipped = WaveletHMMSegmenter().fit(X)
    adapted = copy.deepcopy(shipped).partial_fit([taught], [marks], weight=1000)
    assert adapted.score([unseen], [truth]) > shipped.score([unseen], [truth]) + 0.1
    assert adapted.score(X, Y) > 0.8
    np.testing.assert_equal(WaveletHMMSegmenter().fit(X).parameters_, shipped.parameters_)


def test_partial_fit_refuses():
    segmenter = WaveletHMMSegmenter().fit(X)
    with pytest.raises(ValueError, match="learns from annotations"):
        segmenter.partial_fit(X, [0, 1])
    with pytest.raises(ValueError, match="weight"):
        segmenter.partial_fit(X, Y, weight=0)
    with pytest.raises(ValueError, match="learned with wavelet='haar'"):
        segmenter.set_params(wavelet="db2").partial_fit(X, Y)


def without(table, names):
    table = table.copy()
    for name in names:
        table[name] = pd.array([pd.NA] * len(table), "Int64")
    return table


def test_learning_from_partial_marks():
    def fitted(unmarked):
        return WaveletHMMSegmenter().fit(X[:1], [without(Y[0], unmarked)]).transform(X[1:])[0]

    assert delineation_score(Y[1], fitted(["t_on"]), tolerance_ms=40) > 0.9
    table = fitted(WAVES["p"])
    assert table["p_peak"].count() == 0
    assert delineation_score(Y[1], table, points=["qrs_off", "t_off"], tolerance_ms=40) > 0.9
    with pytest.raises(ValueError, match="learns from boundaries"):
        fitted(BOUNDARIES)


def test_levels_fuse_to_the_table_and_are_drawn():
    recording = make_ecg(6, fs=500, random_state=0)[0]
    segmenter = WaveletHMMSegmenter(levels=(2, 4), fusion="mean").fit([recording])
    levels, fused = segmenter.segment_levels(recording), segmenter.transform([recording])[0]
    for point in ("qrs_on", "p_off"):
        mean = np.mean([table.to_points()[point] for table in levels.values()], axis=0)
        np.testing.assert_allclose(fused.to_points()[point], mean, atol=1)
    ax = segmenter.plot_levels(recording, start=1, duration=1)
    labels = [label.get_text() for label in ax.get_yticklabels()]
    assert labels[-2:] == ["level 2, 16 ms", "level 4, 64 ms"]
    t_bar = ax.collections[-1].get_paths()[0].get_extents().intervalx
    np.testing.assert_allclose(t_bar * 500, levels[4].loc[1, ["t_on", "t_off"]].astype(float))


def test_a_damaged_file_is_refused(tmp_path):
    segmenter = WaveletHMMSegmenter().fit(X)
    segmenter.parameters_["after_qrs"] = segmenter.parameters_["after_qrs"][:10]
    segmenter.save(tmp_path / "model.npz")
    with pytest.raises(ValueError, match="after_qrs"):
        skecg.load_delineator(tmp_path / "model.npz")


@given(st.integers(100, 900), st.none() | st.sets(st.integers(0, 99), max_size=6))
def test_any_lead_and_any_given_beats_stay_in_bounds(n, given_beats):
    lead = prepare_lead(np.random.default_rng(n).normal(size=n).cumsum(), 250)
    if given_beats is not None:
        lead.r_peaks = np.array(sorted(given_beats), dtype=np.int64)
    points = np.array(list(WaveletHMMSegmenter(levels=2).fit(X)._delineate(lead).values()))
    assert not ((points < 0) | (points >= n)).any()


@pytest.mark.real_data
def test_unseen_patients(data_home):
    records = ["sel100", "sel103", "sel16265", "sele0104", "sel123", "sel16272", "sele0106"]
    X, y = load_qtdb(records=records, return_X_y=True, data_home=data_home)
    found = WaveletHMMSegmenter().fit(X[:4], y[:4]).transform(X[4:])
    assert delineation_report(y[4:], found).loc["boundaries", "f1"] > 94
