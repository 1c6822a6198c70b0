import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.utils.estimator_checks import check_estimator

from skecg import FisherSelector, PWaveFeatures
from skecg.datasets import make_ecg


def criterion(X, y):
    within = sum(np.atleast_2d(np.cov(X[y == c].T, ddof=0)) * np.sum(y == c) for c in set(y))
    total = np.atleast_2d(np.cov(X.T, ddof=0)) * len(y)
    return np.trace(np.linalg.solve(within, total - within))


def test_estimator_checks():
    check_estimator(FisherSelector(), on_skip=None)


@given(seed=st.integers(0, 999), n_classes=st.integers(2, 4))
def test_equals_a_search_with_full_scatter_matrices(seed, n_classes):
    rng = np.random.default_rng(seed)
    y = np.arange(40) % n_classes
    X = rng.normal(size=(40, 6)) @ rng.normal(size=(6, 6)) + rng.normal(size=(n_classes, 6))[y]
    chosen = []
    for _ in range(3):
        rest = set(range(6)) - set(chosen)
        chosen.append(max(rest, key=lambda j: criterion(X[:, [*chosen, j]], y)))
    selector = FisherSelector(3).fit(X * 10.0 ** np.arange(-9, 9, 3), y)
    assert selector.order_.tolist() == chosen
    assert selector.criterion_[-1] == pytest.approx(criterion(X[:, chosen], y), rel=1e-5)


def test_copies_and_constants_come_last():
    y = np.arange(60) % 2
    strong, weak = np.random.default_rng(0).normal(size=(2, 60)) + np.outer([3, 1], y)
    X = np.column_stack([np.full(60, 0.1), strong, strong, weak])
    assert FisherSelector(2).fit(X, y).get_support().tolist() == [False, True, False, True]
    assert FisherSelector(9).fit_transform(X, y).shape == (60, 4)
    assert FisherSelector(1).fit(np.column_stack([X, y]), y).order_.tolist() == [4]


def test_presets():
    names = PWaveFeatures().fit([make_ecg(random_state=0)[1]]).get_feature_names_out()
    y = np.arange(80) % 2
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, len(names))), columns=names)
    X[["p_duration", "p_poly_1", "p_poly_4"]] += 3 * y[:, None]
    three = set(FisherSelector("lepage3").fit(X, y).get_feature_names_out())
    assert three == {"p_shape_distance", "p_energy_whole_4_8hz", "p_energy_whole_31_62hz"}
    ten = names[FisherSelector("lepage10").fit(X.add_prefix("step__"), y).get_support()]
    assert len(ten) == 10
    assert three | {"p_poly_1", "p_poly_4"} < set(ten) - {"p_duration"}
    for k, data, message in [
        ("lepage3", X.to_numpy(), "set_output"),
        ("lepage3", X.iloc[:, :2], "p_energy_whole_4_8hz"),
        ("best", X, "k must be"),
        (0, X, "k must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            FisherSelector(k).fit(data, y)
