import importlib.util
import sys

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skecg import FiducialTable, HybridHMMDelineator
from skecg.datasets import load_ludb, load_qtdb
from skecg.fiducials import pair_nearest
from skecg.metrics import delineation_report, delineation_score, make_delineation_scorer


def table(marked=None, **points):
    return FiducialTable.from_points(points, fs=1000, marked=marked)


def beats(errors):
    r = 1000 * np.arange(1, len(errors) + 1)
    return table(r_peak=r, t_off=r + 300), table(r_peak=r, t_off=r + 300 + np.array(errors, float))


def test_report_by_hand():
    # Two hits within 20 ms, one beyond, one too far (a miss and a false point), and one absent.
    truth, found = beats([10, -20, 40, 200, np.nan])
    row = delineation_report(truth, found).loc["t_off"]
    expected = {"n": 5, "se": 60, "ppv": 75, "f1": 600 / 9, "f1_20ms": 400 / 9, "mean": 10}
    expected |= {"sd": 600**0.5, "sd_record": 30, "mae": 70 / 3, "within_cse": True}
    assert row.to_dict() == pytest.approx(expected)
    assert not delineation_report(*beats([40, -40])).loc["t_off", "within_cse"]


def test_per_record_sd_ignores_each_records_bias():
    report = delineation_report(*zip(beats([50, 50]), beats([-50, -50]), strict=True))
    assert report.loc["t_off", ["sd", "sd_record"]].tolist() == [50, 0]


def test_detections_are_false_only_where_someone_looked():
    found = table(r_peak=[1000, 1180, 2000, 5000])
    assert delineation_report(table(r_peak=[1000]), found).loc["r_peak", "ppv"] == 50
    marked = table(r_peak=[1000], marked=[(0, 5000)])
    assert delineation_report(marked, found).loc["r_peak", "ppv"] == pytest.approx(100 / 3)


def test_nearer_lead_is_labelled():
    (truth, first), (_, second) = beats([2, 50, np.nan]), beats([-30, 4, 6])
    report = delineation_report([truth], [[first], [second]], nearer_lead=True)
    assert report.loc["t_off", ["se", "mae"]].tolist() == [100, 4]
    assert "oracle" in str(report)


def test_peaks_only_detections():
    report = delineation_report(beats([0])[0], table(r_peak=[1000]))
    assert report.loc["boundaries", "f1"] == 0
    assert report.loc["t_off", "within_cse"] is pd.NA


@given(*[st.lists(st.integers(0, 60), max_size=12)] * 2)
def test_pairing_equals_brute_force(reference, detected):
    expected, pairs = [-1] * len(reference), np.ndindex(len(reference), len(detected))
    detected = sorted(detected)
    for i, j in sorted(pairs, key=lambda ij: abs(reference[ij[0]] - detected[ij[1]])):
        if abs(reference[i] - detected[j]) <= 7 and expected[i] < 0 and j not in expected:
            expected[i] = j
    assert (
        pair_nearest(np.array(reference, float), np.array(detected, float), 7).tolist() == expected
    )


@given(
    st.lists(st.integers(-200, 200), min_size=2, max_size=10),
    st.sampled_from(["mae", "sd"]),
    st.sampled_from([20, 150]),
)
def test_dropping_a_beat_never_improves_an_error(errors, metric, tolerance):
    def score(errors):
        return delineation_score(*beats(errors), metric, tolerance_ms=tolerance)

    for i in range(len(errors)):
        assert score([*errors[:i], np.nan, *errors[i + 1 :]]) >= score(errors) - 1e-6


@pytest.mark.parametrize(
    ("metric", "tolerance", "expected"),
    [
        ("f1", 150, 6 / 7),
        ("sensitivity", 20, 2 / 4),
        ("ppv", 20, 2 / 3),
        ("mae", 150, -(70 + 150) / 4),
        ("sd", 150, -(((1800 + 150**2) / 4) ** 0.5)),
    ],
)
def test_scorers(metric, tolerance, expected):
    truth, found = beats([10, -20, 40, np.nan])

    class Fixed(HybridHMMDelineator):
        def predict(self, X):
            return [found]

    scorer = make_delineation_scorer(metric, points="t_off", tolerance_ms=tolerance)
    assert scorer(Fixed(), [None], [truth]) == pytest.approx(expected)


def test_errors():
    truth, found = beats([0])
    for options in ({"metric": "f2"}, {"points": ["u_peak"]}, {"tolerance_ms": 0}):
        with pytest.raises(ValueError, match=r"choose from|positive"):
            make_delineation_scorer(**options)
    with pytest.raises(ValueError, match="2 tables for 1"):
        delineation_report([truth], [found, found])
    with pytest.raises(ValueError, match="true fs"):
        delineation_report(truth, FiducialTable.from_points({"r_peak": [1]}, fs=250))
    with pytest.raises(ValueError, match="marks none of p_on"):
        delineation_score(truth, found, points="p_on")


@pytest.mark.real_data
@pytest.mark.filterwarnings("ignore:rd(record|ann) is deprecated")  # the scorer calls them
@pytest.mark.parametrize("protocol", ["qtdb", "qtdb nearer lead", "ludb"])
def test_agrees_with_the_independent_scorer(data_home, protocol, monkeypatch):
    path = data_home.parent / "yardstick.py"
    if not path.exists():
        pytest.skip("the independent scorer yardstick.py is not beside SKECG_DATA")
    spec = importlib.util.spec_from_file_location("yardstick", path)
    yardstick = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "yardstick", yardstick)
    spec.loader.exec_module(yardstick)

    nearer = "nearer" in protocol
    leads = (0, 1) if nearer else (0,)
    if protocol == "ludb":
        data, cases = load_ludb(leads="v1"), list(yardstick.ludb(leads=["v1"]))
    else:
        data, cases = load_qtdb(), list(yardstick.qtdb(leads=leads))
    found = [HybridHMMDelineator(lead=lead).fit_transform(data.data) for lead in leads]
    position = {recording.name: i for i, recording in enumerate(data.data)}
    detections = [found[case.lead == "1"][position[case.record]].to_points() for case in cases]
    expected = pd.DataFrame(yardstick.score(cases, detections, nearer)).T
    report = delineation_report(data.target, found if nearer else found[0], nearer_lead=nearer)
    np.testing.assert_allclose(report[expected.columns], expected, atol=0.01)
