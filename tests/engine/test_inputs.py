"""Each form of input reaches the right lead, and each result the right patient."""

import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer

from skecg import HybridHMMDelineator, IntervalFeatures, PWaveFeatures, SignalWarning, delineate
from skecg.datasets import make_ecg
from skecg.engine.inputs import as_source, as_sources

RATES = [50, 60, 75]
RECORDINGS = [make_ecg(12, 250, heart_rate=r, heart_rate_std=0, random_state=0)[0] for r in RATES]
ECG, OTHER = RECORDINGS[0].signal, RECORDINGS[2].signal
TIME = np.arange(len(ECG)) / 250
FRAME = pd.DataFrame({"time": TIME, "ABP": 90 + np.sin(9 * TIME), "V1 (mV)": ECG, "chest": OTHER})
INDEXES = [
    pd.Index([2, 0, 1]),
    pd.Index(["c", "a", "a"], name="patient"),
    pd.MultiIndex.from_tuples([("b", 2), ("a", 1), ("b", 1)], names=["site", "id"]),
]


def every_other_beat(tables):
    return [table[::2] for table in tables]


@pytest.mark.parametrize("index", INDEXES, ids=["shuffled", "repeated", "levels"])
@pytest.mark.parametrize("column", ["ecg", ["ecg"]])
def test_features_stay_with_their_patient(index, column):
    patients = pd.DataFrame({"ecg": RECORDINGS, "bpm": RATES}, index=index)
    features = make_union(IntervalFeatures(["rr"]), PWaveFeatures(["p_duration"], min_beats=1))
    steps = make_pipeline(HybridHMMDelineator(), features)
    columns = make_column_transformer((steps, column), remainder="passthrough")
    columns.set_output(transform="pandas")
    for result in (columns.fit_transform(patients), columns.transform(patients[::-1])[::-1]):
        pd.testing.assert_index_equal(result.index, index)
        assert_allclose(60_000 / result.iloc[:, 0], result.iloc[:, -1], atol=0.5)


@pytest.mark.filterwarnings("ignore:When `set_output` is configured")
def test_the_index_outlasts_a_step_that_filters_beats():
    X = pd.Series(RECORDINGS, index=[30, 10, 20])
    steps = make_pipeline(
        HybridHMMDelineator(), FunctionTransformer(every_other_beat), IntervalFeatures(["rr"])
    )
    assert isinstance(steps.fit_transform(X), np.ndarray)
    with config_context(transform_output="pandas"):
        tables = steps[0].transform(X)
        rr = steps[-1].transform(every_other_beat(tables))["rr"]
        assert steps[-1].transform(
            tables[(X.index.to_series() > 15).sort_index()]
        ).index.tolist() == [30, 20]
        assert steps[-1].transform(pd.Series(np.asarray(tables))).index.tolist() == [0, 1, 2]
    assert rr.to_dict() == pytest.approx({30: 1200, 10: 1000, 20: 800}, abs=8)


def test_a_frame_gives_its_ecg_and_its_rate():
    stamps = pd.to_datetime(TIME, unit="s")
    for frame in (FRAME, FRAME.set_index("time"), FRAME.assign(time=stamps, note="text")):
        recording = as_source(frame, None)
        assert (recording.leads, recording.units) == (("V1",), ("mV",))
        assert recording.fs == pytest.approx(250)
        assert_array_equal(recording.signal, ECG)
    assert as_source(pd.Series(ECG, stamps), None).fs == pytest.approx(250)
    pd.testing.assert_frame_equal(delineate(FRAME), delineate(ECG, 250))
    with pytest.warns(SignalWarning, match="instead of fs=500"):
        assert delineate(FRAME, 500).fs == pytest.approx(250)
    with pytest.raises(ValueError, match="fs="):
        delineate(FRAME.drop(columns="time"))


@pytest.mark.parametrize(
    ("lead", "expected"),
    [("v1", ECG), ("V1 (mV)", ECG), (2, ECG), ("Chest", OTHER), (3, OTHER), (-1, OTHER)],
)
def test_lead_names_or_counts_any_column_of_a_frame(lead, expected):
    frames = [FRAME] if isinstance(lead, str) else [FRAME, pd.DataFrame(FRAME.to_numpy())]
    for frame in frames:
        recording = as_source(frame, 250, lead=lead)
        assert_array_equal(recording.read(leads=[recording.lead_index(lead)])[0], expected)


def test_lead_names_name_only_what_has_no_names():
    both = np.array([OTHER, ECG])
    for bare in (both, pd.DataFrame(both.T)):
        assert as_source(bare, 250, ["V1", "II"]).lead_index() == 1
        with pytest.raises(ValueError, match="1 lead names for 2"):
            as_source(bare, 250, ["II"])
    assert as_source(FRAME, 250, ["II"]).leads == ("V1",)


def test_a_batch_may_have_its_leads_last():
    X = np.random.default_rng(0).normal(size=(3, 1000, 12))
    for form in (X, X.transpose(0, 2, 1)):
        assert_array_equal([each.signal.T for each in as_sources(form, 100)], X)


def test_one_frame_is_not_taken_for_a_batch():
    with pytest.raises(ValueError, match=r"pass \[X\]"):
        as_sources(FRAME, 250)


@pytest.fixture
def wfdb_path(tmp_path):
    """A pressure and an ECG in microvolts, whose eighth sample is missing."""
    digital = np.rint(np.column_stack([FRAME["ABP"], ECG * 1000])).astype(int)
    digital[7, 1] = -(2**15)
    wfdb.wrsamp(
        "r", 250, ["mmHg", "uV"], ["ABP", "II"], d_signal=digital, fmt=["16"] * 2,
        adc_gain=[1, 1], baseline=[0, 0], write_dir=str(tmp_path),
    )  # fmt: skip
    return tmp_path / "r"


@pytest.mark.parametrize("is_legacy", [False, True])
@pytest.mark.parametrize("kind", ["physical", "digital"])
@pytest.mark.parametrize("layout", ["uniform", "expanded"])
def test_a_wfdb_record_brings_its_rate_names_and_units(wfdb_path, layout, kind, is_legacy):
    record = wfdb.read_record(wfdb_path, layout=layout, kind=kind)
    (recording,) = as_sources([record.to_legacy_record() if is_legacy else record], None)
    assert (recording.name, recording.fs, recording.leads) == ("r", 250, ("II",))
    expected = np.where(np.arange(len(ECG)) == 7, np.nan, ECG)
    assert_allclose(recording.signal * recording.millivolts, expected, atol=0.001)


@pytest.mark.parametrize("read", [wfdb.read_header, wfdb.rdheader])
def test_a_wfdb_header_is_refused_for_want_of_samples(wfdb_path, read):
    with pytest.raises(ValueError, match=r"no samples.*wfdb\.read_record"):
        as_source(read(str(wfdb_path)), None)


def test_wfdb_segments_are_refused_until_they_are_joined(wfdb_path):
    path = wfdb_path.with_name("whole.hea")
    path.write_text(f"whole/2 2 250 {2 * len(ECG)}\n" + f"r {len(ECG)}\n" * 2)
    with pytest.raises(ValueError, match=r"segments.*wfdb\.read_record"):
        as_source(wfdb.read_segments(path, layout="uniform"), None)
    assert as_source(wfdb.read_record(path, layout="uniform"), None).n_times == 2 * len(ECG)
