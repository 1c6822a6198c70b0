"""What MPFDelineator adds to the common contract."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skecg
from skecg import FiducialTable, MPFDelineator, Recording
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.fiducials import BOUNDARIES
from skecg.metrics import delineation_report, delineation_score
from skecg.preprocessing import prepare_lead


def simulate(duration=20, fs=250, snr_db=30, **options):
    recording, truth = make_ecg(duration, fs, random_state=2, **options)
    return add_noise(recording, snr_db=snr_db, random_state=2), truth


def run(recording, **params):
    return MPFDelineator(**params).fit_transform([recording])[0]


@pytest.mark.parametrize(
    "options",
    [
        {"p_wave": "inverted", "t_wave": "inverted"},
        {"p_wave": "biphasic", "t_wave": "biphasic"},
        {"heart_rate": 170},
        {"rhythm": "bigeminy"},
        {"ectopic_rate": 0.2, "ectopic": "atrial"},
        {"delay_ms": {"p": -120, "t": 120}},
    ],
    ids=["inverted", "biphasic", "t_runs_into_p", "bigeminy", "atrial_ectopy", "long_pr_and_qt"],
)
def test_every_boundary_is_found(options):
    recording, truth = simulate(**options)
    table = run(recording)
    for point in BOUNDARIES:
        assert delineation_score(truth, table, points=point, tolerance_ms=30) > 0.92, point


def test_fast_fibrillation_keeps_the_t_wave_out_of_the_qrs():
    recording, truth = simulate(rhythm="af", heart_rate=130)
    assert (
        delineation_score(truth, run(recording), points=["qrs_off", "t_peak"], tolerance_ms=30)
        > 0.9
    )


@pytest.mark.parametrize(
    "options", [{"ectopic_rate": 0.25}, {"p_wave": "absent"}, {"t_wave": "absent"}]
)
def test_confidence_tells_which_waves_exist(options):
    recording, truth = simulate(**options)
    table = run(recording)
    for wave in "pt":
        confidence, there = table[f"{wave}_confidence"], truth[f"{wave}_peak"].notna()
        assert table[f"{wave}_peak"].notna().equals(there)
        assert confidence[there].between(0.9, 1).all()
        assert confidence[~there].between(0, 0.3).all()


def test_irregularity_alone_loses_no_small_p_wave():
    recording, truth = simulate(30, snr_db=22, heart_rate_std=12, amplitude={"p": 0.5})
    assert delineation_score(truth, run(recording), points="p_peak", tolerance_ms=30) > 0.95


def test_a_faint_wave_gets_a_middling_confidence():
    recording, _ = simulate(60, snr_db=12, amplitude={"p": 0.25})
    assert run(recording)["p_confidence"].between(0.02, 0.98).sum() > 5


@pytest.mark.parametrize(
    "given",
    [
        {"n_particles": 3},
        {"n_hermite": 8},
        {"waveform_noise": 0.01},
        {"observation_noise": 0.1},
        {"split": 0.2},
        {"resampling_threshold": 0.0},
        {"baseline_degree": None},
        {"initial_waveform": "hanning"},
        {"boundary_rule": "curvature"},
        {"boundary_level": 0.8},
        {"width_change": 0},
        {"random_state": 1},
    ],
    ids=lambda given: next(iter(given)),
)
def test_every_hyperparameter_has_an_effect(given):
    recording, _ = simulate(10, snr_db=12)
    assert not run(recording, **given).equals(run(recording))


def test_particles_matter_where_the_signal_leaves_the_wave_in_doubt():
    recording, truth = simulate(120, snr_db=6, amplitude={"p": 0.7})
    one, many = (
        delineation_score(truth, run(recording, n_particles=n), points="p_peak", tolerance_ms=20)
        for n in (1, 200)
    )
    assert many > one + 0.05


def test_numbers_are_used_as_given():
    recording, truth = simulate(10)
    given = {
        "waveform_noise": 0.01,
        "observation_noise": 0.1,
        "split": 0.5,
        "boundary_rule": "amplitude",
    }
    estimator = MPFDelineator(boundary_level=0.1, **given).fit([recording], [truth])
    assert {name: getattr(estimator, f"{name}_") for name in given} == given
    assert set(estimator.boundary_level_.values()) == {0.1}


def test_fit_learns_the_priors():
    def fit(**options):
        recording, truth = simulate(**options)
        return MPFDelineator().fit([recording], [truth])

    usual = fit()
    other = fit(snr_db=15, delay_ms={"p": -60, "t": 160}, amplitude={"p": 2})
    for wave, ms in (("p", 60), ("t", 160)):
        later = other.location_prior_[wave].median_ms - usual.location_prior_[wave].median_ms
        assert later == pytest.approx(ms, abs=8)
    ratio = other.initial_waveform_["p"].max() / usual.initial_waveform_["p"].max()
    assert ratio == pytest.approx(2, rel=0.2)
    assert other.observation_noise_ > 5 * usual.observation_noise_
    assert other.waveform_noise_ > usual.waveform_noise_
    assert fit(delay_ms={"t": 200}).split_ > usual.split_ + 0.03


def test_fit_learns_an_annotators_habit():
    recording, truth = simulate()
    early = truth.assign(t_off=truth["t_off"] - 8)
    table = MPFDelineator().fit([recording], [early]).transform([recording])[0]
    assert delineation_score(early, table, points="t_off", tolerance_ms=8) > 0.9


@pytest.mark.parametrize(
    "marked", [["r_peak"], ["r_peak", "t_peak", "t_off"], ["r_peak", "p_peak"]]
)
@pytest.mark.parametrize("rows", [slice(None), slice(3, 4)], ids=["all", "one_beat"])
def test_fit_from_few_marks(marked, rows):
    recording, truth = simulate(10)
    marks = FiducialTable.from_points(truth[marked].iloc[rows], recording)
    table = MPFDelineator().fit([recording], [marks]).transform([recording])[0]
    assert delineation_score(truth, table, tolerance_ms=40) > 0.9


def test_marks_that_match_no_beat_are_refused():
    recording, truth = simulate(10)
    marks = FiducialTable.from_points({"r_peak": truth["r_peak"][:-1] + 120}, recording)
    with pytest.raises(ValueError, match="r_peak"):
        MPFDelineator().fit([recording], [marks])


def test_waveforms_are_in_the_recordings_unit_and_stay_centred():
    recording, truth = simulate(60, fs=500, ectopic_rate=0.1)
    estimator = MPFDelineator(fs=500).fit([recording])
    found = estimator.waveforms(1000 * recording.signal)
    np.testing.assert_array_equal(found.r_peak, estimator.transform([recording])[0]["r_peak"])
    np.testing.assert_array_equal(np.isnan(found.p).all(axis=1), truth["p_peak"].isna())
    normal = truth["p_peak"].notna().to_numpy()
    for wave, height in (("p", 150), ("t", 300)):
        shapes, times = found[wave][normal], found[f"{wave}_times"]
        assert np.median(np.ptp(shapes, axis=1)) == pytest.approx(height, rel=0.2)
        peak_ms = times[shapes.argmax(axis=1)]
        assert np.median(np.abs(peak_ms)) <= 8
        peaks = found[f"{wave}_location"][normal] + peak_ms / 2
        np.testing.assert_allclose(peaks, truth[f"{wave}_peak"][normal].to_numpy(float), atol=8)


def test_reconstruction_removes_noise_between_the_complexes():
    clean, truth = make_ecg(30, 360, random_state=2)
    x = add_noise(clean, snr_db=12, random_state=2).signal.copy()
    x[-720:-360] = np.nan
    rebuilt = MPFDelineator(fs=360).fit([x]).reconstruct(x)
    np.testing.assert_array_equal(np.isnan(rebuilt), np.isnan(x))
    between = np.r_[
        tuple(map(slice, truth["qrs_off"][:25] + 5, truth["qrs_on"][1:26] - 5, strict=True))
    ]
    target = prepare_lead(clean.signal, 360).native
    assert np.var((rebuilt - target)[between]) < 0.15 * np.var((x - clean.signal)[between])


def test_inspecting_a_flat_line():
    estimator, x = MPFDelineator(fs=250).fit([np.zeros(9)]), np.zeros(1000)
    assert estimator.waveforms(x).t.shape == (0, 121)
    assert np.isnan(estimator.reconstruct(x)).all()


@given(st.integers(100, 900), st.lists(st.floats(0, 1), max_size=12), st.integers(0, 99))
def test_any_given_beats_in_noise_keep_their_rows(length, places, seed):
    x = np.random.default_rng(seed).normal(size=length).cumsum()
    r_peaks = np.unique(np.r_[0, np.multiply(places, length - 1)].astype(int) // 4 * 4)
    recording = Recording(x, 250, r_peaks=r_peaks)
    estimator = MPFDelineator(n_particles=5).fit([recording])
    found = estimator.waveforms(recording)
    np.testing.assert_array_equal(found.r_peak, r_peaks)
    assert np.isfinite(estimator.reconstruct(recording)).all()


@pytest.mark.parametrize(("name", "value"), [("locations", 0), ("shifts", 1e9), ("widths", 0)])
def test_a_file_with_wild_numbers_is_refused(name, value, tmp_path):
    estimator = MPFDelineator(fs=250).fit([np.zeros(9)])
    estimator.parameters_[name][:] = value
    estimator.save(tmp_path / "model.npz")
    with pytest.raises(ValueError, match=name):
        skecg.load_delineator(tmp_path / "model.npz")


@pytest.mark.real_data
def test_unseen_qtdb_records(data_home):
    X, y = load_qtdb(return_X_y=True, margin=4, data_home=data_home)
    estimator = MPFDelineator(n_particles=50).fit(X[::5], y[::5])
    scores = delineation_report(y[1::5], estimator.transform(X[1::5])).loc["boundaries"]
    assert scores["f1"] > 94.1
    assert scores["f1_20ms"] > 60
    assert scores["mae"] < 24
