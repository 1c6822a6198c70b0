"""The labeller's mathematics, each part against a plain and slow version."""

from itertools import pairwise, product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal

from skecg.labelling import decisions, series, templates, training
from skecg.labelling.network import Layer, Network


def test_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    shapes = [(5, 4), (16, 4), (16, 4), (4, 3)]
    layers = [
        Layer(*(rng.standard_normal(size, np.float32) / 3 for size in (shape, (1, shape[1]))))
        for shape in shapes
    ]
    inputs, runs = rng.standard_normal((12, 5), np.float32), np.repeat([0, 1], [7, 5])
    allowed = np.eye(3, dtype=bool)[rng.integers(3, size=12)] | (rng.random((12, 3)) < 0.3)

    def loss(layers):
        stacked = [Layer(layer.weights[None], layer.biases[None]) for layer in layers]
        chances = Network(None, None, np.array([1, 3]), stacked).probabilities(inputs, runs)
        return -np.log((chances * allowed).sum(axis=1), dtype=float).mean()

    for i, slope in enumerate(training.gradients(layers, (1, 3), inputs, runs, allowed)):
        step = np.float32(1e-4) * np.sign(slope.weights)
        up, down = (
            loss([*layers[:i], layers[i]._replace(weights=layers[i].weights + s), *layers[i + 1 :]])
            for s in (step, -step)
        )
        assert (up - down) / 2 == pytest.approx((slope.weights * step).sum(), rel=0.02)


@given(st.integers(0, 1000), st.integers(0, 6))
def test_the_rhythm_path_is_the_best_of_all(seed, break_at):
    scores, runs = np.random.default_rng(seed).normal(size=(6, 3)), np.arange(6) >= break_at

    def total(path):
        changes = sum(
            a != b and r == s for (a, r), (b, s) in pairwise(zip(path, runs, strict=True))
        )
        return scores[range(6), path].sum() - 1.5 * changes

    found = decisions._best_path(scores, runs.astype(np.int64), 1.5)
    assert_allclose(total(found), max(map(total, product(range(3), repeat=6))))


@given(st.lists(st.sampled_from([np.nan, -1.0, 0.0, 0.5, 2.0, 7.0]), min_size=1), st.integers(1, 5))
def test_running_medians_equal_those_of_pandas(values, reach):
    window = pd.Series(values).rolling(2 * reach + 1, center=True, min_periods=1)
    expected = window.quantile(0.5, interpolation="higher")
    assert_array_equal(series.running_median(np.array(values), reach), expected)


@given(
    st.lists(st.one_of(st.sampled_from([np.nan, 0.0, 1.0]), st.floats(-9, 9)), max_size=40),
    st.sampled_from([0.5, 0.75]),
)
def test_overall_quantiles_equal_those_of_sorting(values, quantile):
    known = sorted(value for value in values if not np.isnan(value))
    expected = known[int(quantile * len(known))] if known else np.nan
    assert_array_equal(series.overall_quantile(np.array(values, float), quantile), expected)


def test_best_fits_equal_correlations_of_detrended_windows():
    rng = np.random.default_rng(0)
    trace = (50 + rng.normal(size=400).cumsum()).astype(np.float32)
    shape = signal.detrend(trace[203:231])
    shape /= np.linalg.norm(shape)
    starts = np.arange(20, 340, 20)
    anchors = starts + float(templates.BEFORE - templates.QRS.start)
    shifts, best = templates.best_fits(trace, anchors, templates.QRS, shape.astype(np.float32))
    lags = np.arange(-7, 8)
    windows = signal.detrend(
        trace[(starts[:, None] + lags)[..., None] + np.arange(28)].astype(float)
    )
    correlations = windows @ shape / np.linalg.norm(windows, axis=2)
    assert_allclose(shifts, lags[correlations.argmax(axis=1)], atol=0.5)
    # Between samples the best fit is a little better than at any.
    assert_allclose(best, correlations.max(axis=1) + 0.02, atol=0.021)
