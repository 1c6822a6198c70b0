import numpy as np
import pytest
from sklearn.pipeline import make_union

from skecg import (
    FiducialTable,
    HybridHMMDelineator,
    IntervalFeatures,
    PWaveFeatures,
    Recording,
    RhythmFeatures,
    SignalWarning,
)
from skecg.datasets import make_ecg


def simulate(**kwargs):
    return make_ecg(180, random_state=0, **kwargs)[1]


def measure(table, step=None):
    return (step or RhythmFeatures()).set_output(transform="pandas").fit_transform([table]).iloc[0]


def test_variability_of_known_intervals():
    rr = np.array([800, 820, 790, 810, 850, 800])
    row = measure(FiducialTable.from_points({"r_peak": np.cumsum([0, *rr])}, fs=1000))
    assert row["heart_rate"] == pytest.approx(60_000 / rr.mean())
    assert row["sdnn"] == pytest.approx(rr.std(ddof=1))
    assert row["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(rr) ** 2)))
    assert row["rr_irregularity"] == pytest.approx(32 / rr.mean())
    assert (row["pac_per_hour"], row["no_p_share"]) == (0, 1)


@pytest.mark.parametrize("with_signal", [True, False])
@pytest.mark.parametrize("heart_rate", [50, 90])
@pytest.mark.parametrize("kind", ["atrial", "ventricular"])
def test_only_atrial_premature_beats_count(kind, heart_rate, with_signal):
    table = simulate(ectopic_rate=0.1, ectopic=kind, heart_rate=heart_rate)
    if not with_signal:
        table = FiducialTable.from_points(table, fs=table.fs)
    row = measure(table)
    assert row["pac_per_hour"] == pytest.approx(20 * sum(table.beat_type == "atrial"), rel=0.06)
    assert row["log_pac_per_hour"] == np.log10(1 + row["pac_per_hour"])
    assert row["sdnn"] == pytest.approx(measure(simulate(heart_rate=heart_rate))["sdnn"], rel=0.15)
    assert row["no_p_share"] == pytest.approx(np.mean(table.beat_type == "ventricular"), abs=0.01)


def test_a_ventricular_beat_need_show_in_only_one_lead():
    table = simulate(ectopic_rate=0.1)
    x, r = table.recording.signal, table["r_peak"].dropna().to_numpy(int)
    alike = np.convolve(np.bincount(r, minlength=len(x)), np.hanning(15), "same")
    noise = np.random.default_rng(0).normal(size=len(x))
    for leads, found in ([alike, noise], True), ([alike, noise, x, 0 * x], False):
        several = FiducialTable.from_points(table, Recording(leads, table.fs))
        assert (measure(several)["pac_per_hour"] > 0) == found


@pytest.mark.real_data
@pytest.mark.parametrize(("record", "marked"), [("sel100", 19), ("sel820", 86), ("sel803", 0)])
def test_counts_agree_with_the_beat_labels_of_qtdb(data_home, record, marked):
    (table,) = HybridHMMDelineator(lead="all").fit_transform([data_home / "qtdb" / record])
    assert measure(table)["pac_per_hour"] / 4 == pytest.approx(marked, rel=0.1, abs=2)


def test_atrial_bigeminy_is_counted():
    table = simulate(rhythm="bigeminy", ectopic="atrial")
    row = measure(table, RhythmFeatures(["pac_per_hour", "heart_rate"]))
    assert row["pac_per_hour"] == pytest.approx(30 * row["heart_rate"], rel=0.02)


def test_breathing_blocks_and_missed_beats_are_not_premature_beats():
    step = RhythmFeatures(["pac_per_hour"])
    for table in simulate(heart_rate_std=3), simulate(rhythm="av_block"), simulate().drop([9, 50]):
        assert measure(table, step)["pac_per_hour"] == 0


def test_gaps_and_poor_beats_give_no_interval():
    r = np.array([0, 1, 2, 3, 4, 20, 21, 22, 22.4, 23, 24, 25]) * 1000
    columns = {"r_peak": r, "quality": np.where(r == 22_400, 0.1, 1)}
    row = measure(FiducialTable.from_points(columns, fs=1000, gaps=[(5000, 19_000)]))
    assert row[["heart_rate", "pac_per_hour", "sdnn"]].tolist() == [60, 0, 0]


@pytest.mark.parametrize("step", [RhythmFeatures(), IntervalFeatures()])
def test_an_empty_table_gives_nan_and_a_warning(step):
    with pytest.warns(SignalWarning, match="recording 0"):
        row = measure(FiducialTable.from_points({}), step)
    assert row.dropna().to_dict() in ({}, {"n_beats": 0})


def test_interval_summary():
    table = simulate(fs=1000, heart_rate_std=0)
    row = measure(table.assign(quality=0.75), IntervalFeatures())
    assert row.tolist() == pytest.approx([1000, 160, 100, 90, 400, 400, 400, 180, 0.75], abs=1e-6)
    assert np.isnan(measure(table, IntervalFeatures())["quality"])


def test_missing_intervals_are_explained():
    with pytest.warns(SignalWarning, match="pr, p"):
        assert np.isnan(measure(simulate(rhythm="af"), IntervalFeatures())["pr"])
    peaks = FiducialTable.from_points({"r_peak": [0, 250, 500]}, fs=250)
    with pytest.warns(SignalWarning, match="needs boundaries"):
        assert measure(peaks, IntervalFeatures())["rr"] == 1000


def test_union():
    union = make_union(PWaveFeatures(), RhythmFeatures(), IntervalFeatures())
    frame = union.set_output(transform="pandas").fit_transform([simulate(), simulate(fs=360)])
    assert frame.shape == (2, 55 + 7 + 9)
    assert frame.columns.tolist() == union.get_feature_names_out().tolist()
