"""MCMCBeatFitter as users call it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import skecg
from skecg import FiducialTable, MCMCBeatFitter, Recording
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.delineation.mcmc.model import mean_curve
from skecg.engine import chunks
from skecg.fiducials import POINTS
from skecg.metrics import delineation_report

QUICK = {"n_iter": 300, "burn_in": 150}


def simulate(duration=6, snr_db=30, **options):
    recording, truth = make_ecg(duration, random_state=0, **options)
    return add_noise(recording, snr_db=snr_db, random_state=0), truth


def fit(recording, **params):
    return MCMCBeatFitter(**params).fit_transform([recording])[0]


def median_error(truth, table, point):
    return np.median(np.abs(table.to_points()[point] - truth.to_points()[point])) * 1000 / truth.fs


def assert_bounded(table):
    for point in POINTS:
        low, at, high = (table[point + end] for end in ("_low", "", "_high"))
        assert low.dtype == high.dtype == "Int64"
        assert low.isna().equals(at.isna())
        assert high.isna().equals(at.isna())
        assert ((low <= at) & (at <= high)).all()
    for wave in "pqrst":
        assert table[f"{wave}_amplitude"][table[f"{wave}_peak"].isna()].isna().all()


@pytest.mark.parametrize("model", ["paper", "extended"])
@pytest.mark.parametrize(
    "options",
    [
        {"snr_db": np.inf},
        {"snr_db": 6},
        {"snr_db": np.inf, "delay_ms": {"t": 100}},
        {"snr_db": np.inf, "delay_ms": {"t": 100}, "amplitude": {"t": 2}},
    ],
    ids=["clean", "6_db", "delayed_t", "delayed_enlarged_t"],
)
def test_the_papers_experiments(model, options):
    recording, truth = simulate(12, **options)
    table = fit(recording, model=model)
    assert median_error(truth, table, "r_peak") <= 4
    assert median_error(truth, table, "p_peak") <= 12
    assert median_error(truth, table, "t_peak") <= 12
    assert_bounded(table)


def test_the_papers_model_has_no_pr_or_st_segment():
    recording, truth = simulate()
    fitter = MCMCBeatFitter(model="paper").fit([recording])
    table = fitter.transform([recording])[0]
    assert table["p_off"].tolist() == table["qrs_on"].tolist()
    assert table["qrs_off"].tolist() == table["t_on"].tolist()
    assert table["st_slope"].isna().all()
    posterior = fitter.posterior(recording, truth["r_peak"][2])
    assert posterior.knot_times.shape == (2000, 19)
    assert posterior.knot_times[0, [0, -1]].tolist() == truth["r_peak"][[1, 3]].tolist()
    np.testing.assert_array_equal(posterior.knot_times[:, 5], posterior.chains["p_on"])


@pytest.mark.parametrize(
    ("options", "absent"),
    [
        ({"p_wave": "inverted", "t_wave": "inverted"}, []),
        ({"qrs": "inverted"}, []),
        ({"p_wave": "biphasic", "t_wave": "biphasic"}, []),
        ({"qrs": "biphasic"}, ["q_peak"]),
        ({"qrs": "wide"}, ["q_peak", "s_peak"]),
        ({"p_wave": "absent"}, ["p_on", "p_peak", "p_off"]),
        ({"t_wave": "absent"}, ["t_on", "t_peak", "t_off"]),
        ({"delay_ms": {"p": -120}}, []),
        ({"ectopic": "atrial", "ectopic_rate": 0.25, "duration": 15}, []),
    ],
    ids=str,
)
def test_shapes_from_the_first_beat_to_the_last(options, absent):
    recording, truth = simulate(**options)
    truth, table = truth.dropna(subset="r_peak"), fit(recording, **QUICK)
    # The gentle start that real complexes have is too gentle for the simulator's wide one.
    bound_ms = 20 if options.get("qrs") == "wide" else 16
    for point in POINTS:
        if point in absent:
            assert table[point].isna().all()
        else:
            assert median_error(truth, table, point) <= (8 if "peak" in point else bound_ms), point
    assert_bounded(table)


def test_levels_are_in_the_recordings_unit():
    times = np.array([0, 7, 14, 44, 68, 90, 145, 158, 171, 187, 192, 200.0])
    microvolts = np.array([1000, -300, 100, 160, 400, 0, 0, -150, 0, 0, -120, 1000.0])
    beat = mean_curve(np.arange(200.0), times, microvolts, np.isin(np.arange(11), [2, 5, 8]))
    row = fit(Recording(np.tile(beat, 9)[100:-100] + 50, 250)).iloc[2:-2].median()
    expected = {"p": -150, "q": -120, "r": 1000, "s": -300, "t": 400}
    for wave, height in expected.items():
        assert row[f"{wave}_amplitude"] == pytest.approx(height, abs=25)
    assert row["st_level"] == pytest.approx(100, abs=15)
    assert row["st_slope"] == pytest.approx(60 / 0.12, rel=0.3)


def test_intervals_widen_with_noise_and_short_chains_are_flagged():
    quiet, noisy = (fit(simulate(10, snr_db)[0]) for snr_db in (30, 6))
    widths = [(table["t_off_high"] - table["t_off_low"]).mean() for table in (quiet, noisy)]
    assert widths[1] > 1.5 * widths[0]
    assert noisy["converged"].dtype == bool
    assert noisy["converged"].mean() >= 0.9
    assert not fit(simulate()[0], n_iter=40, burn_in=10)["converged"].any()


def test_seeds_and_threads():
    recording, _ = simulate()
    table = fit(recording, **QUICK)
    pd.testing.assert_frame_equal(fit(recording, n_jobs=4, **QUICK), table, check_exact=True)
    assert not fit(recording, random_state=1, **QUICK)["st_level"].equals(table["st_level"])


def test_learned_priors_follow_the_marks_and_move_the_fit():
    recording, truth = simulate(20, snr_db=10)
    late = truth.assign(t_off=(truth["t_off"] + 10).clip(upper=recording.n_times - 1))

    def t_off(marks, **params):
        fitter = MCMCBeatFitter(**QUICK, **params).fit([recording], [marks])
        return fitter.transform([recording])[0]["t_off"].mean()

    assert t_off(late) > t_off(truth) + 1
    assert t_off(late, prior_weight=100) > t_off(late) + 1
    assert t_off(late, prior_weight=0) == t_off(truth, prior_weight=0)


def test_beat_labels_alone_leave_vague_priors_that_work():
    recording, truth = simulate()
    labels = FiducialTable.from_points({"r_peak": truth["r_peak"]}, recording)
    assert MCMCBeatFitter(**QUICK).fit([recording], [labels]).score([recording], [truth]) > 0.9


@pytest.mark.filterwarnings("ignore:.*hardly possible")
@given(
    st.lists(st.integers(0, 1499), max_size=8, unique=True),
    st.sampled_from(["paper", "extended"]),
    st.sampled_from([-5, 30]),
)
def test_any_given_peaks_keep_their_intervals(peaks, model, snr_db):
    x = simulate(snr_db=snr_db)[0].signal.copy()
    x[600:900] = np.nan
    peaks = sorted({*peaks, 125})
    table = fit(Recording(x, 250, r_peaks=peaks), model=model, n_iter=20, burn_in=10)
    assert set(table["r_peak"]) <= set(peaks)
    assert_bounded(table)


def test_fused_leads_keep_their_intervals():
    leads = [simulate(snr_db=10, **options)[0].signal for options in ({}, {"qrs": "wide"})]
    assert_bounded(fit(Recording(leads, 250), lead="all", **QUICK))


def test_the_posterior_holds_the_tables_draws(monkeypatch):
    monkeypatch.setattr(chunks, "CHUNK_S", 8.0)
    monkeypatch.setattr(chunks, "OVERLAP_S", 4.0)
    recording, _ = simulate(16, fs=360)
    fitter = MCMCBeatFitter(**QUICK).fit([recording])
    table = fitter.transform([recording])[0]
    for _, row in table.iloc[[0, 6, 7, 8, 9, -1]].iterrows():
        posterior = fitter.posterior(recording, row["r_peak"])
        summary = posterior.summary()
        for point in POINTS:
            bounds = summary.loc[point, ["low", "median", "high"]].round().tolist()
            assert bounds == row[[f"{point}_low", point, f"{point}_high"]].tolist()
        assert summary.loc["t_amplitude", "median"] == pytest.approx(row["t_amplitude"])
        points = summary.loc[list(POINTS)]
        assert row["converged"] == ((points["r_hat"] < 1.1) & (points["ess"] >= 20)).all()
    assert "150 draws" in repr(posterior)


def test_plots():
    recording, truth = simulate(fs=500, p_wave="absent")
    posterior = MCMCBeatFitter().fit([recording]).posterior(recording, truth["r_peak"][2])
    signal, curve = (line.get_xydata() for line in posterior.plot_fit().lines[:2])
    np.testing.assert_allclose(signal[[0, -1], 0], truth["r_peak"][[1, 3]] / 500, atol=0.008)
    assert np.corrcoef(signal[:, 1], curve[:, 1])[0, 1] > 0.99
    ax = posterior.plot_trace("t_off")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), posterior.chains["t_off"] / 500)
    assert ax.get_ylabel() == "t_off (s)"
    assert len(ax.child_axes[0].collections) == 1
    with pytest.raises(ValueError, match="no chain 'p_on': choose from qrs_on"):
        posterior.plot_trace()


def test_misuse(tmp_path):
    recording, truth = simulate()
    with pytest.raises(ValueError, match="n_iter=500 includes burn_in=1000"):
        fit(recording, n_iter=500)
    with pytest.raises(ValueError, match="'model' parameter"):
        fit(recording, model="best")
    fitter = MCMCBeatFitter().fit([recording])
    with pytest.raises(ValueError, match="nearest is 100 samples away"):
        fitter.posterior(recording, truth["r_peak"][1] + 100)
    with pytest.raises(ValueError, match="it has none"):
        fitter.posterior(Recording(np.zeros(1000), 250), 500)
    with pytest.raises(ValueError, match="sample index"):
        fitter.posterior(recording, pd.NA)
    fitter.parameters_["durations"][0, 1] = 0
    fitter.save(tmp_path / "damaged.npz")
    with pytest.raises(ValueError, match="positive widths"):
        skecg.load_delineator(tmp_path / "damaged.npz")


@pytest.mark.real_data
def test_new_patients_beat_neurokit(data_home):
    names = ["sel100", "sel16265", "sele0104", "sel30", "sel123", "sel16272", "sele0203", "sel32"]
    X, y = load_qtdb(records=names, margin=2, return_X_y=True, data_home=data_home)
    found = MCMCBeatFitter(**QUICK).fit(X[:4], y[:4]).transform(X[4:])
    scores = delineation_report(y[4:], found).loc["boundaries"]
    assert scores["f1"] > 94.1
    assert scores["f1_20ms"] > 56.1
    assert scores["mae"] < 26.9


@pytest.mark.real_data
def test_nine_real_beats_in_ten_converge(data_home):
    names = ["sel100", "sel16265", "sele0104", "sel30", "sel123", "sele0203"]
    X, _ = load_qtdb(records=names, leads=0, return_X_y=True, data_home=data_home)
    tables = MCMCBeatFitter.shipped(fs=250).transform([x.signal[:2500] for x in X])
    assert pd.concat([table["converged"] for table in tables]).mean() > 0.9
