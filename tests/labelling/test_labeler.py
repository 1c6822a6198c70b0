"""BeatLabeler as a user meets it, on simulated hearts whose labels are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline, make_union

import skecg
from skecg import BeatLabeler, FiducialTable, Recording
from skecg.datasets import add_noise, load_mitdb, make_ecg
from skecg.labelling import description, layout, marks
from skecg.metrics import beat_type_report, beat_type_score

LABELS = ["beat_type", "rhythm", "af_probability"]


def simulate(seconds=60, seed=0, **options):
    recording, truth = make_ecg(seconds, random_state=seed, **{"heart_rate": 70} | options)
    return add_noise(recording, snr_db=28, random_state=seed), truth


def label(table):
    return BeatLabeler.shipped().transform([table])[0]


ECTOPIC, ECTOPIC_TRUTH = simulate(ectopic_rate=0.1)


@pytest.fixture(scope="module")
def table():
    return skecg.delineate(ECTOPIC)


@pytest.fixture(scope="module")
def paroxysm():
    """Two minutes of sinus rhythm, with AF from 40 s to 80 s."""
    parts = [simulate(40, 1), simulate(40, 2, rhythm="af", heart_rate=100), simulate(40, 3)]
    return skecg.delineate(np.concatenate([part.signal for part, _ in parts]), 250)


@pytest.mark.parametrize(("ectopic", "beat_type"), [("ventricular", "V"), ("atrial", "S")])
def test_ectopic_beats_get_their_type(ectopic, beat_type):
    recording, truth = simulate(ectopic_rate=0.1, ectopic=ectopic)
    labelled = skecg.delineate(recording, labels=True)
    assert list(labelled)[-3:] == LABELS
    assert list(labelled["beat_type"].cat.categories) == ["N", "S", "V"]
    assert (beat_type_report(truth, labelled).loc[["N", beat_type], "f1"] == 1).all()
    assert labelled.episodes()["rhythm"].tolist() == ["sinus"]


@pytest.mark.parametrize("seconds", [2, 30])
def test_the_one_line_call_equals_the_transformer(seconds):
    recording, _ = make_ecg(seconds, 360, rhythm="av_block", random_state=0)
    at_once = skecg.delineate(recording, labels=True)
    in_steps = label(skecg.delineate(recording))
    pd.testing.assert_frame_equal(at_once, in_steps, check_exact=True)
    assert (at_once.attrs, at_once.recording) == (in_steps.attrs, recording)


def test_it_works_after_every_delineator(Delineator):
    recording, truth = simulate(20, ectopic_rate=0.15)
    [labelled] = make_pipeline(Delineator(), BeatLabeler()).fit_transform([recording])
    assert beat_type_score(truth, labelled, beat_types=["N", "V"]) == 1


def test_a_paroxysm_is_found_where_it_is(paroxysm):
    labelled = label(paroxysm)
    episodes = labelled.episodes()
    assert episodes["rhythm"].tolist() == ["sinus", "af", "sinus"]
    assert (episodes.loc[1, ["start", "stop"]] / 250).tolist() == pytest.approx([40, 80], abs=5)
    burden = skecg.RhythmFeatures(["af_burden"]).fit_transform([labelled]).item()
    assert burden == pytest.approx(1 / 3, abs=0.07)
    in_af = labelled[labelled["rhythm"] == "af"]
    assert in_af["af_probability"].median() > 0.8
    assert not (in_af["beat_type"] == "S").any()


def test_a_lower_threshold_calls_more_af(paroxysm):
    shares = [
        BeatLabeler.shipped(af_threshold=threshold)
        .transform([paroxysm])[0]["rhythm"]
        .isin(["af", "flutter"])
        .mean()
        for threshold in (1e-4, 0.5, 1 - 1e-4)
    ]
    assert shares[0] > shares[1] > shares[2]


def test_blocks_join_without_a_seam(paroxysm, monkeypatch):
    whole = label(paroxysm)
    monkeypatch.setattr(description, "_BLOCK_S", 25.0)
    assert (label(paroxysm)["rhythm"] == whole["rhythm"]).mean() > 0.97


@settings(max_examples=6)
@given(st.sampled_from([1e-6, 1e3, -1.0]), st.floats(-5, 5))
def test_gain_offset_and_polarity_change_nothing(table, gain, offset):
    other = table.copy()
    other.recording = Recording(gain * (ECTOPIC.signal + offset), ECTOPIC.fs)
    pd.testing.assert_frame_equal(label(other)[LABELS], label(table)[LABELS], atol=1e-3)


def test_an_animal_is_judged_at_its_own_speed(table):
    fast = skecg.delineate(ECTOPIC.signal, 8 * ECTOPIC.fs, species=8, labels=True)
    assert fast[LABELS[:2]].equals(label(table)[LABELS[:2]])


@pytest.mark.parametrize("noise", [0, 1])
def test_a_dead_first_lead_does_not_decide(noise):
    dead = np.random.default_rng(0).normal(0, noise, ECTOPIC.n_times)
    labelled = skecg.delineate([dead, ECTOPIC.signal], ECTOPIC.fs, lead="all", labels=True)
    assert beat_type_score(ECTOPIC_TRUTH, labelled, beat_types=["N", "V"]) == 1


@pytest.mark.parametrize("n_rows", [0, 1, 4])
def test_too_few_beats_get_no_label(table, n_rows):
    labelled = label(table.iloc[:n_rows])
    assert len(labelled) == n_rows
    assert labelled[LABELS].isna().all(axis=None)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("smoothing", [1, 9])
def test_peaks_in_noise_get_no_label(smoothing, seed):
    rng = np.random.default_rng(seed)
    noise = Recording(np.convolve(rng.normal(size=7500), np.ones(smoothing), "same"), 250)
    peaks = FiducialTable.from_points({"r_peak": rng.integers(100, 280, 25).cumsum()}, noise)
    assert label(peaks)[LABELS].isna().all(axis=None)


def test_a_gap_makes_no_beat_ectopic_and_no_af():
    signal = simulate()[0].signal.copy()
    signal[3000:3700] = signal[8000:8400] = np.nan
    labelled = skecg.delineate(signal, 250, labels=True)
    assert set(labelled["beat_type"].dropna()) == {"N"}
    assert labelled.episodes()["rhythm"].tolist() == ["sinus"] * 3


def test_a_blocked_p_wave_has_a_rhythm_but_no_beat_type():
    labelled = label(make_ecg(40, rhythm="av_block", heart_rate=75, random_state=0)[1])
    blocked = labelled["r_peak"].isna()
    assert blocked.sum() > 10
    assert labelled["beat_type"].isna().equals(blocked)
    assert set(labelled["rhythm"]) == {"sinus"}


def test_a_blocked_p_wave_keeps_its_rhythm_when_sorting_moves_it():
    table = skecg.delineate(make_ecg(30, 360, rhythm="av_block", random_state=0)[0])
    lone = label(table.sort_values("r_peak")).query("r_peak.isna()")
    assert len(lone) > 3
    assert lone["rhythm"].notna().all()


def test_the_one_line_call_sees_the_same_gaps_as_the_transformer():
    signal = ECTOPIC.signal.copy()
    signal[round(20 * ECTOPIC.fs) : round(23 * ECTOPIC.fs)] = np.nan
    at_once = skecg.delineate(signal, ECTOPIC.fs, labels=True)
    assert len(at_once.gaps) == 1
    pd.testing.assert_frame_equal(at_once, label(at_once))


def test_every_feature_is_written(table, monkeypatch):
    unwritten = 12345.0

    def marked_features(n_beats):
        features = layout.new_features(n_beats)
        layout.as_matrix(features)[:] = unwritten
        return features

    [[expected]] = description.describe(marks.read_beats(table))
    monkeypatch.setattr(description, "new_features", marked_features)
    [[described]] = description.describe(marks.read_beats(table))
    assert not (described.values == unwritten).any()
    np.testing.assert_array_equal(described.values, expected.values)


def test_fit_learns_from_the_given_labels_alone(table, tmp_path):
    """The reference swaps two names, so the shipped parameters cannot be behind a good score."""
    swapped = {"normal": "N", "ventricular": "S"}
    cases = [simulate(seed=seed, ectopic_rate=0.2) for seed in (1, 2, 3)]
    X = [skecg.delineate(recording) for recording, _ in cases]
    y = [truth.assign(beat_type=truth["beat_type"].map(swapped)) for _, truth in cases]
    labeler = clone(BeatLabeler(n_members=1, n_steps=60)).fit(X, y)
    truth = ECTOPIC_TRUTH.assign(beat_type=ECTOPIC_TRUTH["beat_type"].map(swapped))
    assert labeler.score([table], [truth]) == 1
    [labelled] = labeler.transform([table])
    assert labelled["rhythm"].isna().all()

    labeler.save(tmp_path / "labeler.npz")
    with np.load(tmp_path / "labeler.npz", allow_pickle=False) as stored:
        assert all(stored[name].dtype != object for name in stored)
    loaded = BeatLabeler.load(tmp_path / "labeler.npz")
    assert loaded.get_params() == labeler.get_params()
    assert loaded.transform([table])[0].equals(labelled)


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".skecg"])
def test_labels_survive_a_file(paroxysm, suffix, tmp_path):
    labelled = label(paroxysm)
    skecg.write_table(labelled, path := tmp_path / f"holter{suffix}")
    assert skecg.read_table(path).episodes().equals(labelled.episodes())
    assert skecg.read_table(path)["beat_type"].tolist() == labelled["beat_type"].tolist()


def test_class_labels_pass_by_and_the_index_stays():
    X = pd.Series([simulate(130, heart_rate=rate)[0] for rate in (60, 80)], index=["b", "a"])
    features = make_union(skecg.MeasurementFeatures(["qt"]), skecg.HRVFeatures(["mean_nn"]))
    steps = make_pipeline(skecg.HybridHMMDelineator(), BeatLabeler(), features, SimpleImputer())
    rows = steps.set_output(transform="pandas").fit_transform(X, [0, 1])
    assert rows.iloc[:, 1].to_dict() == pytest.approx({"b": 1000, "a": 750}, abs=10)


def test_mistakes_are_explained(table, tmp_path):
    with pytest.raises(NotFittedError, match=r"fit\(X\)"):
        BeatLabeler().transform([table])
    with pytest.raises(TypeError, match="Put a delineator"):
        BeatLabeler().fit([ECTOPIC])
    with pytest.raises(ValueError, match="no beat_type or rhythm"):
        BeatLabeler().fit([table], [table])
    with pytest.raises(ValueError, match="time order"):
        label(table.iloc[::-1])
    with pytest.raises(ValueError, match="needs the signal"):
        label(FiducialTable.from_points(table, fs=250))
    skecg.PhaseSpaceDetector.shipped().save(tmp_path / "other.npz")
    with pytest.raises(ValueError, match="load_delineator"):
        BeatLabeler.load(tmp_path / "other.npz")


@pytest.mark.real_data
def test_real_ventricular_beats_and_flutter(data_home):
    """The shipped parameters saw these records: this guards the code, and estimates nothing."""
    X, y = load_mitdb(records=119, leads=0, return_X_y=True)
    assert beat_type_score(y, skecg.delineate(X[0], labels=True), beat_types="V") > 0.99
    rhythms = pd.read_csv(data_home / "rdb" / "records.csv", index_col="record")["rhythm"]
    for rhythm in ("flutter", "af", "sinus"):
        names = rhythms.index[rhythms == rhythm][:10]
        tables = [skecg.delineate(data_home / "rdb" / name, labels=True) for name in names]
        assert pd.concat(t["rhythm"] for t in tables).mode().item() == rhythm


@pytest.mark.real_data
def test_a_slow_ventricular_rhythm_is_not_normal(data_home):
    """Record 207 ends with two minutes of an escape rhythm, in which no beat is early."""
    [recording], [reference] = load_mitdb(records=207, leads=0, return_X_y=True)
    escape = reference["r_peak"][reference["symbol"] == "E"]
    labelled = skecg.delineate(recording, labels=True)
    during = labelled[labelled["r_peak"].between(escape.iloc[10], escape.iloc[-10]).fillna(False)]
    assert len(during) > 70
    assert (during["beat_type"] == "V").mean() > 0.95
