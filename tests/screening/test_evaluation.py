import numpy as np
import pytest
from sklearn.dummy import DummyClassifier
from sklearn.neighbors import KNeighborsClassifier

from skecg.screening import evaluate_screening, sensitivity_scorer, specificity_scorer


def test_scorers():
    model = KNeighborsClassifier(1).fit([[0], [1]], [0, 1])
    X, y = [[1], [1], [1], [0], [0], [1]], [1, 1, 1, 1, 0, 0]
    assert sensitivity_scorer(model, X, y) == 0.75
    assert specificity_scorer(model, X, y) == 0.5


def test_a_patient_is_never_on_both_sides():
    # Each patient's two records are identical, and their labels unrelated to them.
    groups = np.repeat(np.arange(60), 2)
    X, y = np.random.default_rng(0).normal(size=(60, 5))[groups], groups % 2
    table = evaluate_screening(KNeighborsClassifier(1), X, y, groups, random_state=0)
    scores = table[["sensitivity", "specificity"]].mean(axis=1)
    assert scores["resubstitution"] == 1
    assert scores["holdout"] == pytest.approx(0.5, abs=0.12)
    assert scores["mean"] == pytest.approx((1 + scores["holdout"]) / 2)
    leaky = evaluate_screening(KNeighborsClassifier(1), X, y, random_state=0)
    assert leaky.loc["holdout", "sensitivity"] > 0.68


def test_training_sets_are_balanced():
    priors = []

    class Spy(DummyClassifier):
        def fit(self, X, y):
            priors.append(np.bincount(y).tolist())
            return super().fit(X, y)

    evaluate_screening(Spy(), np.zeros((40, 1)), [0] * 10 + [1] * 30)
    assert priors == [[5, 5]] * 10


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        ([1, 1, 2, 2], {}, "for cases"),
        ([0, 0, 1, 1], {"groups": [1, 2, 2, 3]}, "Patient 2"),
        ([0, 1, 1, 1], {}, "two patients"),
        ([0, 0, 1, 1], {"train_size": 1}, "train_size"),
        ([0, 0, 1, 1], {"n_draws": 0}, "n_draws"),
    ],
)
def test_bad_input(y, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate_screening(DummyClassifier(), np.zeros((4, 1)), y, **options)
