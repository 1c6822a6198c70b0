import pickle
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skecg
from skecg import HybridHMMDelineator
from skecg.datasets import add_noise, load_ludb, load_qtdb, make_ecg
from skecg.engine.examples import STATES
from skecg.metrics import delineation_report, delineation_score

RECORDING, TRUTH = make_ecg(12, random_state=0)


@pytest.mark.parametrize(
    ("heart_rate", "snr_db"), [(45, 60), (60, 30), (90, 24), (130, 60), (150, 60)]
)
@pytest.mark.parametrize(("absent", "present"), ["pt", "tp"])
def test_an_absent_wave_is_not_guessed(absent, present, heart_rate, snr_db):
    recording, truth = make_ecg(
        20, heart_rate=heart_rate, **{f"{absent}_wave": "absent"}, random_state=0
    )
    table = skecg.delineate(add_noise(recording, snr_db=snr_db, random_state=0))
    assert table[f"{absent}_peak"].count() == 0
    assert not (table[f"{absent}_confidence"] >= 0.5).any()
    assert delineation_score(truth, table, points=f"{present}_peak", tolerance_ms=20) > 0.9
    assert table[f"{present}_confidence"].median() > 0.7


def test_a_blocked_p_wave_has_its_own_row():
    recording, truth = make_ecg(20, rhythm="av_block", heart_rate=70, random_state=0)
    table = skecg.delineate(recording)
    blocked, found = (t[t["r_peak"].isna()] for t in (truth, table))
    assert len(blocked) > 5
    assert delineation_score(blocked, found, points="p_peak", tolerance_ms=20) > 0.9


@pytest.mark.parametrize(("fs", "sign"), [(250, 1), (1000, 1), (360, -1)])
def test_peaks_sit_on_extrema(fs, sign):
    recording, truth = make_ecg(12, fs, random_state=0)
    table = skecg.delineate(sign * recording.signal, fs)
    for point, tolerance_ms in (("q", 0), ("r", 0), ("s", 0), ("p", 2), ("t", 4)):
        reach = max(tolerance_ms, 1000 / fs) + 0.01
        assert delineation_score(truth, table, points=f"{point}_peak", tolerance_ms=reach) == 1


def test_no_q_or_s_where_there_is_none():
    x = RECORDING.signal.copy()
    for on, off in TRUTH[["qrs_on", "qrs_off"]].to_numpy(int):
        x[on : off + 1] = np.hanning(off + 1 - on) ** 2
    table = skecg.delineate(x, 250)
    assert table[["q_peak", "r_peak", "s_peak"]].count().tolist() == [0, len(TRUTH), 0]


def test_state_posteriors():
    recording, truth = make_ecg(12, 500, random_state=0)
    x = recording.signal.copy()
    x[4000:4500] = np.nan
    posteriors = HybridHMMDelineator(fs=500).fit([x]).state_posteriors(x)
    assert tuple(posteriors.columns) == STATES
    np.testing.assert_allclose(posteriors.sum(axis=1, skipna=False), 1 + 0 * x, atol=1e-5)
    beat = truth.loc[2]
    assert posteriors.loc[beat["p_peak"] - 8].idxmax() == "p_rise"
    assert posteriors.loc[beat["t_peak"] + 15].idxmax() == "t_fall"


def test_the_tracks_tell_fibrillating_atria():
    for rhythm, least, most in (("sinus", 0, 0.05), ("af", 0.7, 1)):
        recording, _ = make_ecg(12, rhythm=rhythm, heart_rate=80, random_state=0)
        tracks = HybridHMMDelineator.shipped().state_posteriors(recording, tracks=True)
        np.testing.assert_allclose(tracks.loc[:, "rest":"t_fall"].sum(axis=1), 1)
        np.testing.assert_allclose(tracks.loc[:, "no_p":"f_wave"].sum(axis=1), 1)
        assert least <= tracks["f_wave"].mean() <= most


def test_a_pickle_without_the_integer_network_still_delineates():
    old = skecg.load_delineator(Path(__file__).parents[1] / "stored" / "v1" / "hybrid.npz")
    expected = old.transform([RECORDING])[0]
    del old._network, old.coverage  # as 0.1.0 pickled it
    assert pickle.loads(pickle.dumps(old)).transform([RECORDING])[0].equals(expected)


def test_fine_tuning_follows_other_marks():
    def shifted(truth):
        return truth.assign(t_off=truth["t_off"] + 10)

    tuned = HybridHMMDelineator(fine_tune=True, n_steps=80).fit([RECORDING], [shifted(TRUTH)])
    other, truth = make_ecg(12, heart_rate=66, random_state=1)
    before, after = (
        delineation_score(shifted(truth), t, "mae", points="t_off")
        for t in (skecg.delineate(other), tuned.transform([other]))
    )
    assert after < 12 < 25 < before


@pytest.mark.real_data
def test_ten_records_give_a_usable_model():
    X, y = load_qtdb(return_X_y=True)
    model = HybridHMMDelineator(n_steps=600).fit(X[:100:10], y[:100:10])
    report = delineation_report(y[5::10], model.transform(X[5::10]))
    assert report.loc["boundaries", "f1"] > 92
    assert report.loc["boundaries", "f1_20ms"] > 58


@pytest.mark.real_data
def test_shipped_parameters_fit_their_training_records():
    X, y = load_ludb(return_X_y=True)
    assert HybridHMMDelineator().fit(X).score(X, y) > 0.88


@settings(max_examples=40)
@given(
    seed=st.integers(0, 10**6),
    rhythm=st.sampled_from(["sinus", "af", "av_block", "complete_block", "bigeminy"]),
    fs=st.sampled_from([128, 250, 360]),
    lead=st.sampled_from([0, "all"]),
)
@pytest.mark.filterwarnings("ignore::skecg.SignalWarning")
def test_any_damaged_signal_gives_an_orderly_table(seed, rhythm, fs, lead):
    rng = np.random.default_rng(seed)
    x = make_ecg(20, fs, rhythm=rhythm, heart_rate=rng.uniform(45, 150), random_state=seed)[
        0
    ].signal
    x = np.outer([1, -0.6], x[rng.integers(fs) :][: int(fs * 20 ** rng.random()) // 2])
    x += rng.normal(0, 0.1 * rng.random() ** 3, x.shape)
    for _ in range(rng.integers(4)):
        part = x[: rng.integers(1, 3), rng.integers(x.shape[1]) :][:, : rng.integers(1, 4 * fs)]
        part[:] = [np.nan, 0.4, rng.normal(0, 1, part.shape)][rng.integers(3)]
    [table] = HybridHMMDelineator.shipped(fs=fs, lead=lead, coverage=0.9).transform([x])

    points = np.array(list(table.to_points().values()))
    assert not ((points < 0) | (points >= x.shape[1]) | (points < np.fmax.accumulate(points))).any()
    assert (np.diff(table["r_peak"].fillna(table["p_peak"]).to_numpy(int)) >= 0).all()
    assert (np.diff(table.gaps.ravel()) >= 0).all()
    assert not any(((points >= start) & (points < stop)).any() for start, stop in table.gaps)
    confidences = table.filter(like="confidence").fillna(0).to_numpy()
    assert ((confidences >= 0) & (confidences <= 1 + 1e-6)).all()
