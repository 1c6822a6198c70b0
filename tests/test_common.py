"""The contract that every delineator keeps."""

import pickle

import numpy as np
import pandas as pd
import pytest
import wfdb
from scipy.signal import resample_poly
from sklearn import config_context
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

import skecg
from skecg import FiducialTable, FiducialTables, IntervalFeatures, Recording
from skecg.datasets import add_noise, make_ecg
from skecg.delineation import base
from skecg.engine import chunks
from skecg.fiducials import BOUNDARIES, POINTS
from skecg.metrics import delineation_score, make_delineation_scorer

RATES = (58, 66, 75, 84)
SIMULATED = [make_ecg(8, heart_rate=rate, random_state=rate) for rate in RATES]
X = [add_noise(recording, snr_db=35, random_state=0) for recording, _ in SIMULATED]
Y = [truth for _, truth in SIMULATED]

# Each is tested on ECG-shaped data instead, by the test that it names.
RAGGED = "recordings differ in length, so n_features_in_ has no meaning: test_input_forms"
TABLES = "the output is a list of tables, not a numeric array: "
EXPECTED_FAILURES = {
    "check_n_features_in": RAGGED,
    "check_n_features_in_after_fitting": RAGGED,
    "check_transformer_general": RAGGED,
    "check_transformer_data_not_an_array": RAGGED,
    "check_fit_score_takes_y": "score needs annotations, not class labels: test_table_layout",
    "check_estimators_pickle": TABLES + "test_clone_pickle_and_save",
    "check_pipeline_consistency": TABLES + "test_pipeline_with_pandas_output",
    "check_fit_idempotent": TABLES + "test_fitting_twice_gives_the_same",
    "check_methods_sample_order_invariance": TABLES + "test_batch_order_and_n_jobs",
    "check_methods_subset_invariance": TABLES + "test_batch_order_and_n_jobs",
    "check_estimators_empty_data_messages": "it wants the word 'feature': test_bad_input",
}


def quick(Delineator, **params):
    """An estimator whose training is short."""
    estimator = Delineator(**params)
    return estimator.set_params(n_steps=60) if "n_steps" in estimator.get_params() else estimator


def assert_same(first, second):
    assert len(first) == len(second)
    for a, b in zip(first, second, strict=True):
        assert len(a) > 0
        pd.testing.assert_frame_equal(a, b)


def seconds(table):
    return np.array(list(table.to_points().values())) / table.fs


@pytest.mark.filterwarnings("ignore::skecg.SignalWarning")
def test_scikit_learn_checks(Delineator):
    results = check_estimator(
        Delineator(fs=250), expected_failed_checks=EXPECTED_FAILURES, on_skip=None
    )
    assert sum(result["status"] == "passed" for result in results) >= 25


def test_table_layout(Delineator):
    estimator = Delineator().fit(X)
    tables = estimator.transform(X[:2])
    assert isinstance(tables, FiducialTables)
    assert_same(tables, estimator.predict(X[:2]))
    for table, recording, truth in zip(tables, X, Y, strict=False):
        assert isinstance(table, FiducialTable)
        assert table.recording is recording
        assert list(table.columns) == list(estimator.get_feature_names_out())
        assert tuple(table.columns[:11]) == POINTS
        assert all(table[point].dtype == "Int64" for point in POINTS)
        assert table["quality"].between(0, 1).all()
        assert table["r_peak"].dropna().is_monotonic_increasing
        assert all((np.diff(row[np.isfinite(row)]) >= 0).all() for row in seconds(table).T)
        assert delineation_score(truth, table, points=["p_peak", "r_peak", "t_peak"]) > 0.93
        assert table[list(BOUNDARIES)].notna().any().all() == Delineator._finds_boundaries
    points = "boundaries" if Delineator._finds_boundaries else "peaks"
    expected = delineation_score(Y[:2], tables, points=points, tolerance_ms=20)
    assert estimator.score(X[:2], Y[:2]) == expected > 0.5


def test_input_forms(Delineator, tmp_path):
    x = np.round(X[0].signal * 1000)
    estimator = Delineator(fs=250).fit([x])
    expected = estimator.transform([x])
    samples = x[:, None].astype(int)
    wfdb.wrsamp(
        "rec", 250, ["mV"], ["II"], d_signal=samples, fmt=["16"], adc_gain=[1], baseline=[0],
        write_dir=str(tmp_path),
    )  # fmt: skip
    for form in (x[None], x[None, None], pd.DataFrame([x]), [x.tolist()], [tmp_path / "rec"]):
        assert_same(estimator.transform(form), expected)
    assert_same(estimator.transform([x[:1000], x])[1:], expected)

    from_path = estimator.transform([str(tmp_path / "rec.hea")])[0]
    assert len(pickle.dumps(from_path.recording)) < x.nbytes / 4
    np.testing.assert_array_equal(np.ravel(from_path.recording.signal), x)


def test_lead_choice(Delineator):
    recording = Recording([X[0].signal, X[3].signal], 250, leads=["V1", "II"])
    first, second = Delineator().fit_transform([X[0], X[3]])
    for lead, expected in ((None, second), ("v1", first), (0, first), (-1, second)):
        assert_same(Delineator(lead=lead).fit_transform([recording]), [expected])
    with pytest.raises(ValueError, match="no lead 'V5': choose one of V1, II"):
        Delineator(lead="V5").fit_transform([recording])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (X[0].signal, r"pass \[signal\]"),
        (X[0], r"pass \[X\]"),
        (np.zeros((2000, 2)), r"pass \[X.T\]"),
        ([np.zeros((2000, 2))], r"pass signal.T"),
        (np.zeros((3, 0)), "not empty"),
        ([], "empty"),
        (Y, "annotations as y"),
    ],
)
def test_bad_input(Delineator, bad, message):
    with pytest.raises(ValueError, match=message):
        Delineator(fs=250).fit(bad)


def test_misuse(Delineator):
    with pytest.raises(ValueError, match="Set fs"):
        Delineator().fit([X[0].signal])
    with pytest.raises(ValueError, match="'fs' parameter"):
        Delineator(fs=-1).fit(X)
    with pytest.raises(NotFittedError, match="shipped"):
        Delineator().transform(X)
    with pytest.raises(ValueError, match="3 tables for 4 recordings"):
        Delineator().fit(X, Y[:3])
    with pytest.raises(ValueError, match="outside its 500 samples"):
        Delineator(fs=250).fit([X[0].signal[:500]], Y[:1])
    with pytest.raises(ValueError, match="same rate"):
        Delineator(fs=500).fit([X[0].signal], Y[:1])
    with pytest.raises(ValueError, match="no beat"):
        Delineator().fit(X[:1], [Y[0].iloc[:0]])


def test_clone_pickle_and_save(Delineator, tmp_path):
    estimator = quick(Delineator, fs=250, lead=0).fit(X[:2], Y[:2])
    expected = estimator.transform(X[3:])
    assert clone(estimator).get_params() == estimator.get_params()
    assert not hasattr(clone(estimator), "parameters_")
    assert_same(pickle.loads(pickle.dumps(estimator)).transform(X[3:]), expected)

    estimator.save(tmp_path / "model.npz")
    with np.load(tmp_path / "model.npz", allow_pickle=False) as arrays:
        assert all(array.dtype != object for array in arrays.values())
    loaded = skecg.load_delineator(tmp_path / "model.npz")
    assert type(loaded) is Delineator
    assert loaded.get_params() == estimator.get_params()
    assert_same(loaded.transform(X[3:]), expected)


def test_annotations_alone_are_learned_from(Delineator, monkeypatch):
    monkeypatch.setattr(base, "_read_shipped", None)
    estimator = quick(Delineator).fit(X[:3], Y[:3])
    assert estimator.score(X[3:], Y[3:]) > 0.7


def test_fitting_twice_gives_the_same(Delineator):
    estimator = quick(Delineator)
    first = estimator.fit(X[:1], Y[:1]).parameters_
    np.testing.assert_equal(estimator.fit(X[:1], [1], fiducials=Y[:1]).parameters_, first)
    shipped = Delineator().fit(X).parameters_
    np.testing.assert_equal(estimator.fit(X, ["a", "b", "a", "b"]).parameters_, shipped)
    assert any(not np.array_equal(first[name], shipped[name]) for name in shipped)


@pytest.mark.filterwarnings("ignore:.*no heartbeat")
def test_grid_search(Delineator):
    # The first lead runs backwards in time, so only the second can score.
    two_leads = [Recording([x.signal[::-1], x.signal], 250) for x in X]
    scorer = make_delineation_scorer("f1", tolerance_ms=20)
    search = GridSearchCV(
        quick(Delineator), {"lead": [0, 1]}, scoring=scorer, cv=2, n_jobs=2, error_score="raise",
        refit=False,
    ).fit(two_leads, Y)  # fmt: skip
    assert search.best_params_ == {"lead": 1}
    assert search.best_score_ > 0.6


def test_cross_val_predict(Delineator):
    tables = cross_val_predict(quick(Delineator), X, Y, cv=2)
    assert [table.recording for table in tables] == X
    assert all(isinstance(table, FiducialTable) for table in tables)
    assert delineation_score(Y, tables, points="r_peak") > 0.95


def test_pipeline_with_pandas_output(Delineator):
    pipeline = make_pipeline(Delineator()).set_output(transform="pandas")
    with config_context(transform_output="pandas"):
        tables = pipeline.fit_transform(X[:2], [0, 1])
    assert_same(tables, Delineator().fit_transform(X[:2]))
    assert list(pipeline.get_feature_names_out()) == list(tables[0].columns)


@pytest.mark.filterwarnings("ignore:.*boundar:skecg.SignalWarning")
def test_frozen_in_a_classifier(Delineator):
    trained = quick(Delineator).fit(X[:1], Y[:1])
    learned = trained.parameters_
    rr = IntervalFeatures().set_output(transform="pandas")
    pipeline = make_pipeline(FrozenEstimator(trained), rr)
    features = clone(pipeline).fit_transform(X, [0, 0, 1, 1]).filter(regex="^rr")
    assert trained.parameters_ is learned
    assert LogisticRegression().fit(features, [0, 0, 1, 1]).score(features, [0, 0, 1, 1]) == 1


def test_batch_order_and_n_jobs(Delineator):
    estimator = Delineator().fit(X)
    expected = estimator.transform(X)
    assert_same(estimator.transform(X[::-1]), expected[::-1])
    assert_same(estimator.transform(X[2:3]), expected[2:3])
    estimator.set_params(n_jobs=2)
    assert_same(estimator.transform(X), expected)
    assert_same(estimator.transform(X[2:3]), expected[2:3])


def test_chunks_lose_and_double_no_beat(Delineator, monkeypatch):
    recording, truth = make_ecg(48, heart_rate=70, random_state=0)
    monkeypatch.setattr(chunks, "CHUNK_S", 12.0)
    monkeypatch.setattr(chunks, "OVERLAP_S", 5.0)
    tables = Delineator().fit_transform([recording])
    assert delineation_score(truth, tables, points="r_peak", tolerance_ms=10) == 1
    assert_same(Delineator(n_jobs=2).fit_transform([recording]), tables)


@pytest.mark.parametrize(("gain", "offset"), [(1e-3, 0), (1e3, 0), (1, 5), (200, -1024)])
def test_gain_and_offset(Delineator, gain, offset):
    x = X[1].signal
    expected, found = Delineator(fs=250).fit_transform([x, gain * x + offset])
    np.testing.assert_allclose(seconds(found), seconds(expected), atol=0.0041)


@pytest.mark.parametrize(("up", "down"), [(2, 1), (36, 25), (4, 1)])
def test_resampling(Delineator, up, down):
    resampled = Recording(resample_poly(X[1].signal, up, down), 250 * up / down)
    expected, found = Delineator().fit_transform([X[1], resampled])
    assert len(found) == len(expected)
    shifts = (seconds(found) - seconds(expected)).ravel()
    shifts = shifts[np.isfinite(shifts)]
    assert abs(shifts.mean()) < 0.002
    assert np.mean(np.abs(shifts) <= 0.008) > 0.9


def test_given_r_peaks_replace_detection(Delineator):
    recording, truth = make_ecg(8, fs=360, random_state=0)
    given = np.delete(truth["r_peak"].dropna().to_numpy(int), 3)
    table = Delineator().fit_transform([Recording(recording.signal, 360, r_peaks=given)])[0]
    assert table["r_peak"].dropna().tolist() == given.tolist()
    assert table["t_peak"].count() >= len(given) - 2
