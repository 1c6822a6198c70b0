import pickle

import numpy as np
import pytest
from sklearn import config_context
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import (
    GridSearchCV,
    StratifiedGroupKFold,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import RobustScaler

import skecg
from skecg import FiducialTables, PWaveFeatures, SignalWarning, make_af_pipeline
from skecg.datasets import load_afpdb, make_ecg

Y = np.arange(12) % 2
TABLES = FiducialTables(
    make_ecg(12, width={"p": 0.9 + 0.45 * label + 0.01 * i}, random_state=i)[1]
    for i, label in enumerate(Y)
)
X = [table.recording for table in TABLES]


class Oracle(TransformerMixin, BaseEstimator):
    """Look up the true tables, and count the work."""

    calls = 0

    def __init__(self, lead=None):
        self.lead = lead

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        Oracle.calls += len(X)
        known = {table.recording.signal.tobytes(): table for table in TABLES}
        return FiducialTables(known[recording.signal.tobytes()] for recording in X)


def test_default_is_an_ordinary_pipeline_that_finds_long_p_waves():
    screen = make_af_pipeline()
    assert type(screen) is Pipeline
    assert screen.fit(X[:8], Y[:8]).predict(X[8:]).tolist() == Y[8:].tolist()
    names = screen[:-1].get_feature_names_out().tolist()
    assert names == ["p_duration", "pr_interval", "log_pac_per_hour", "log_pac_runs_per_hour"]
    assert pickle.loads(pickle.dumps(screen)).score(X[8:], Y[8:]) == 1


@pytest.mark.parametrize(("k", "count"), [(2, 2), ("lepage3", 3), ("lepage10", 10)])
def test_selection(k, count):
    screen = clone(make_af_pipeline("passthrough", k=k)).fit(TABLES, Y)
    assert screen[-1].n_features_in_ == count
    assert screen.score(TABLES, Y) == 1


def test_a_search_over_every_step_delineates_once_for_each_delineator(tmp_path):
    grid = [
        {"delineator__lead": [None, 0]},
        {"selector__k": [1], "features__p_wave__min_beats": [3], "imputer__strategy": ["mean"]},
        {"scaler": [RobustScaler()], "classifier__shrinkage": [0.5]},
    ]
    Oracle.calls = 0
    search = GridSearchCV(make_af_pipeline(Oracle(), memory=tmp_path), grid, cv=2).fit(X, Y)
    assert search.cv_results_["mean_test_score"].tolist() == [1] * 4
    assert Oracle.calls == 2 * len(X)


def test_the_cache_keeps_arrays_and_rewritten_files_apart(tmp_path):
    delineator = skecg.HybridHMMDelineator(fs=250)
    signals = np.array([recording.signal for recording in X[:2]])
    step = make_af_pipeline(delineator, memory=tmp_path)[0].fit(signals)
    step.transform(signals[1:])
    for cached, plain in zip(
        step.transform(signals), delineator.fit_transform(signals), strict=True
    ):
        assert cached.equals(plain)
    for n_times in (2000, 3000):
        np.save(tmp_path / "a.npy", signals[0, :n_times])
        assert step.transform([tmp_path / "a.npy"])[0].recording.n_times == n_times


@pytest.mark.parametrize("cached", [False, True])
def test_a_frozen_delineator_and_several_scorers(tmp_path, cached):
    frozen = FrozenEstimator(skecg.HybridHMMDelineator().fit(X))
    screen = make_af_pipeline(frozen, memory=tmp_path if cached else None)
    scoring = {"auc": "roc_auc", "se": skecg.sensitivity_scorer, "sp": skecg.specificity_scorer}
    with config_context(transform_output="pandas"):
        scores = cross_validate(screen, X, Y, cv=[np.split(np.arange(12), [8])], scoring=scoring)
    assert [scores[f"test_{name}"][0] for name in scoring] == [1, 1, 1]


def test_a_recording_without_beats_is_imputed():
    screen = make_af_pipeline("passthrough").fit(TABLES, Y)
    with pytest.warns(SignalWarning):
        assert np.isfinite(screen.predict_proba([TABLES[0].iloc[:0]])).all()


@pytest.mark.parametrize(
    "name", ["WaveletHMMSegmenter", "EKF25Delineator", "MPFDelineator", "MCMCBeatFitter"]
)
def test_every_delineator_with_boundaries_serves(name):
    screen = make_af_pipeline(getattr(skecg, name)(), rhythm=False)
    durations = screen[:2].fit_transform(X[:2])["p_duration"]
    assert 50 < durations[0] < durations[1] < 200


def test_a_delineator_without_boundaries_is_refused():
    with pytest.raises(ValueError, match="need wave boundaries"):
        make_af_pipeline(skecg.PhaseSpaceDetector()).fit(X[:4], Y[:4])


@pytest.mark.real_data
@pytest.mark.filterwarnings("ignore::skecg.SignalWarning")
def test_plain_pipeline_on_afpdb(data_home):
    records = [f"{group}{i:02d}" for group in "np" for i in range(1, 9)]
    af = load_afpdb(duration=20, records=records, data_home=data_home, download_if_missing=False)
    steps = PWaveFeatures(), SimpleImputer(), LinearDiscriminantAnalysis()
    screen = make_pipeline(skecg.WaveletHMMSegmenter(), *steps)
    cv = StratifiedGroupKFold(2)
    assert np.isfinite(cross_val_score(screen, af.data, af.target, groups=af.groups, cv=cv)).all()
    assert 70 < np.nanmedian(screen[:2].fit_transform(af.data)[:, 0]) < 150


@pytest.mark.parametrize("cached", [False, True])
def test_memory_does_not_change_what_an_unreadable_file_does(tmp_path, cached):
    paths = [tmp_path / f"{i}.npy" for i in range(5)]
    for path, recording in zip(paths[:4], X, strict=False):
        np.save(path, recording.signal)
    delineator = skecg.HybridHMMDelineator(fs=250)
    screen = make_af_pipeline(delineator, memory=tmp_path / "cache" if cached else None)
    screen.fit(paths[:4], Y[:4])
    for _ in range(2):  # the bad file is the only one that is not in the cache
        with pytest.warns(SignalWarning) as caught:
            screen.fit(paths, Y[:5])
        assert sum("4.npy: skipped" in str(warning.message) for warning in caught) == 1
        with pytest.raises(OSError, match=r"4\.npy"):
            screen.predict(paths[4:])
    np.save(paths[4], X[4].signal)
    assert screen.fit(paths, Y[:5]).predict(paths[4:]).tolist() == [Y[4]]


def test_logarithms_and_shares_of_the_energies():
    names = [f"p_energy_whole_{band}hz" for band in ("1_2", "2_4", "4_8", "8_16", "16_31", "31_62")]
    raw, log, share = (
        make_af_pipeline("passthrough", k=3, rhythm=False, energies=scale)[:2]
        .fit_transform(TABLES[:2])[names]
        .to_numpy()
        for scale in ("raw", "log", "share")
    )
    assert log == pytest.approx(np.log10(raw))
    assert share == pytest.approx(raw / raw.sum(axis=1, keepdims=True))
    with pytest.raises(ValueError, match="energies must be"):
        PWaveFeatures(energies="db").fit(TABLES)
