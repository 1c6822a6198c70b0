"""Beats of one shape decide together whether they are ventricular."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skecg.labelling import foci

V = 2


def chances(ventricular):
    """Return rows of N, S, V and noise, in which S is three times as likely as N."""
    ventricular = np.asarray(ventricular)[:, None]
    return ((1 - ventricular) * [0.25, 0.75, 0, 0] + ventricular * [0, 0, 1, 0]).astype(np.float32)


def departures(shapes, seed=0):
    """Return noisy copies of one random wave for each number."""
    rng = np.random.default_rng(seed)
    waves = rng.normal(size=(max(shapes) + 1, 52))
    return (waves[shapes] + rng.normal(0, 0.1, (len(shapes), 52))).astype(np.float32)


def test_a_doubtful_beat_follows_its_focus_and_a_lone_one_does_not():
    before = chances([0.95] * 5 + [0.3] + [0.05] * 5 + [0.7] + [0.3, 0.7])
    after = foci.pool_verdicts(before, departures([0] * 6 + [1] * 6 + [2, 3]), V)
    assert (after[:12].argmax(axis=1) == V).tolist() == [True] * 6 + [False] * 6
    assert_allclose(after[12:], before[12:], atol=2e-3)
    assert_allclose(after[:, 1], 3 * after[:, 0], rtol=1e-5)


def test_a_small_departure_of_the_same_shape_is_another_focus():
    sizes = np.array([1] * 6 + [0.1], np.float32)[:, None]
    after = foci.pool_verdicts(chances([0.99] * 6 + [0.2]), sizes * departures([0] * 7), V)
    assert after[-1, V] == pytest.approx(0.2, abs=0.01)


def test_it_equals_a_plain_loop():
    rng = np.random.default_rng(1)
    before, waves = chances(rng.uniform(0.01, 0.99, 30)), departures(rng.integers(4, size=30))
    log_odds = np.log((before[:, V] + 1e-3) / (1.001 - before[:, V]))
    expected = []
    for k, x in enumerate(waves.astype(float)):
        weights = np.array([np.exp(-np.sum((x - y) ** 2) / (x @ x + y @ y) / 0.08) for y in waves])
        weights[k] = 0.3
        expected.append(0.3 * log_odds[k] + 0.7 * np.average(log_odds, weights=weights))
    after = foci.pool_verdicts(before, waves, V)[:, V]
    assert_allclose(np.log(after / (1 - after)), expected, atol=1e-3)


def test_a_sample_of_voters_stands_for_all(monkeypatch):
    rng = np.random.default_rng(2)
    shapes = rng.integers(2, size=600)
    before = chances(np.where(shapes, 0.8, 0.2) + rng.uniform(-0.15, 0.15, 600))
    sampled = foci.pool_verdicts(before, departures(shapes), V)
    monkeypatch.setattr(foci, "_MOST_VOTERS", 600)
    assert_allclose(sampled, foci.pool_verdicts(before, departures(shapes), V), atol=0.01)


@given(st.lists(st.floats(0, 0.9999), min_size=1, max_size=20), st.sampled_from([0, 1e-3, 1, 1e3]))
def test_they_stay_probabilities_and_clear_beats_stay_as_they_are(ventricular, size):
    before = chances(ventricular)
    after = foci.pool_verdicts(before, size * departures([0] * len(before)), V)
    assert (after >= 0).all()
    assert_allclose(after.sum(axis=1), 1, atol=1e-5)
    assert_array_equal(after[before[:, V] < 0.001], before[before[:, V] < 0.001])
