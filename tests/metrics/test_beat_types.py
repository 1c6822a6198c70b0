"""AAMI's report, against counts made by eye."""

import pytest
from sklearn.base import BaseEstimator

from skecg import FiducialTable
from skecg.labelling.lessons import allowed_classes
from skecg.labelling.tasks import BEAT_TYPE
from skecg.metrics import (
    beat_type_confusion,
    beat_type_report,
    beat_type_score,
    make_beat_type_scorer,
)
from skecg.metrics.matching import match_tables


def beats(types, **facts):
    columns = {"r_peak": list(types), "beat_type": list(types.values())}
    return FiducialTable.from_points(columns, fs=1000, **facts)


TRUTH = beats(
    {1000: "N", 2000: "V", 3000: "V", 4000: "S", 5000: "F", 6000: "V", 7000: "S"},
    marked=[(0, 10_000)],
    gaps=[(8000, 9000)],
)
# The beat at 3000 is missed by 151 ms, and the one at 8500 lies where the reference has a gap.
GIVEN = beats(
    {1000: "V", 2149: "V", 3151: "V", 4000: "S", 5000: "V", 6000: None, 7000: "N", 8500: "V"}
)


def test_missed_false_and_unlabelled_beats_count_and_fusion_does_not():
    report = beat_type_report(TRUTH, GIVEN)
    assert report.loc["V", ["n_true", "n_given", "n_right"]].tolist() == [3, 3, 1]
    assert report.loc["S", ["sensitivity", "ppv"]].tolist() == [0.5, 1]
    counts = beat_type_confusion(TRUTH, GIVEN)
    assert counts.loc["V"].to_dict() == {"N": 0, "S": 0, "V": 1, "unlabelled": 1, "no beat": 1}
    assert counts.loc["no beat", "V"] == 1


def test_the_scorer_pools_the_recordings():
    class Identity(BaseEstimator):
        def predict(self, X):
            return X

    scorer = make_beat_type_scorer("sensitivity", beat_types="V")
    assert scorer(Identity(), [GIVEN, beats({500: "V"})], [TRUTH, beats({500: "V"})]) == 2 / 4
    assert beat_type_score(TRUTH, GIVEN) == pytest.approx((1 / 3 + 2 / 3) / 2)


def test_mistakes_are_explained():
    with pytest.raises(ValueError, match="no column beat_type"):
        beat_type_report(TRUTH, GIVEN.drop(columns="beat_type"))
    with pytest.raises(ValueError, match="holds 'X'"):
        beat_type_report(beats({1: "X"}), GIVEN)
    with pytest.raises(ValueError, match="no beat of type S or V"):
        beat_type_score(beats({1000: "N"}), GIVEN)


def test_rows_outside_the_marked_stretches_are_no_truth():
    reviewed = beats({1000: "V", 2000: "V", 3000: "V", 4000: "V"}, marked=[(500, 2500)])
    given = beats({1010: "N", 2010: "V", 3000: "V", 4000: "V"})
    assert beat_type_score(reviewed, given, "sensitivity") == 0.5
    assert match_tables(reviewed, given, ["r_peak"], 150)["r_peak"].errors.tolist() == [10, 10]
    assert allowed_classes(BEAT_TYPE, given, reviewed).all(axis=1).tolist() == [0, 0, 1, 1]
