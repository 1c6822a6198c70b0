"""The decoder's parts, each against plain mathematics."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit, softmax

from skecg.delineation.hybrid import (
    atria,
    conduction,
    kernels,
    nine_states,
    ranges,
    repeats,
    states,
    tracks,
    viterbi,
)
from skecg.preprocessing.convnet.unet import ONE


def random_logits(seed, n_frames):
    return np.random.default_rng(seed).integers(-6 * ONE, 6 * ONE, (n_frames, 16), dtype="int16")


@given(st.integers(0, 10**6))
def test_viterbi_equals_enumeration(seed):
    logits, costs = random_logits(seed, 5), np.where(np.eye(6), 0, np.inf)
    for state, sources in viterbi.MOVES.items():
        costs[list(sources), state] = ONE * np.array(list(sources.values()))

    def score(paths):
        return logits[np.arange(5), paths].sum(1) - costs[paths[:, :-1], paths[:, 1:]].sum(1)

    best = score(np.array(list(product(range(6), repeat=5)))).max()
    assert score(viterbi.ventricular_path(logits)[None]) == best


def test_each_track_has_its_own_softmax():
    logits = random_logits(0, 50)
    expected = np.hstack([softmax(logits[:, :6] / ONE, 1), softmax(logits[:, 6:10] / ONE, 1)])
    np.testing.assert_allclose(tracks.posteriors(logits), expected, atol=1e-6)


def test_nine_states_map_onto_the_tracks():
    logits = random_logits(0, 50)
    tp, p_rise, p_fall, pq, *beat = softmax(logits[:, :9] / ONE, 1).T
    expected = [tp + p_rise + p_fall + pq, *beat, 1 - p_rise - p_fall, p_rise, p_fall, 0 * tp]
    np.testing.assert_allclose(
        tracks.posteriors(nine_states.to_tracks(logits)).T, expected, atol=2e-3
    )


def logistic_p_wave(on, off, scale):
    frames, probabilities = np.arange(80), np.zeros((80, 10), "f")
    inside = expit(np.minimum(frames - on, off - frames) / scale)
    probabilities[:, states.P_RISE] = inside * (frames < 40)
    probabilities[:, states.P_FALL] = inside * (frames >= 40)
    return probabilities


@pytest.mark.parametrize("scale", [0.2, 0.5, 1.2])
def test_ends_and_spreads_of_a_logistic_wave(scale):
    probabilities = logistic_p_wave(20.3, 58.6, scale)
    [wave] = tracks.p_candidates(probabilities).T
    np.testing.assert_allclose(wave[: kernels.HIGHEST], [20.3, 39.5, 58.6], atol=0.01)
    points = {
        name: np.array([4 * 20.3 if "on" in name else 4 * 58.6]) for name in ranges.BOUNDARIES
    }
    spreads = ranges.spreads(points, probabilities, 0)
    assert spreads["p_on_spread"] == pytest.approx(4 * scale, abs=0.06)
    assert spreads["p_off_spread"] == pytest.approx(4 * scale, abs=0.06)


def test_an_end_that_the_signal_cuts_off_is_absent():
    [wave] = tracks.p_candidates(logistic_p_wave(-9, 58.6, 0.5)).T
    assert np.isnan(wave[kernels.ON])


def test_repeats_equal_plain_numpy():
    x, beats = np.random.default_rng(0).normal(size=1000), np.arange(100.0, 1000, 100)
    wave = np.array([[462.5], [470], [476.5]])  # with its margins, ten boxes of two samples
    found = repeats.compare([np.r_[0, x.cumsum()]], wave, np.array([4]), beats, np.array([True]))
    boxes = np.array([x[int(b) - 40 : int(b) - 20].reshape(10, 2).mean(1) for b in beats])
    boxes -= np.polynomial.polynomial.polyval(
        np.arange(10), np.polyfit(range(10), boxes.T, 1)[::-1]
    )
    own, others = boxes[4], np.delete(boxes, 4, axis=0)
    products = others @ others.T
    expected = [np.ptp(own), np.ptp(others.mean(0)), np.corrcoef(own, others.mean(0))[0, 1]]
    expected += [products[~np.eye(8, dtype=bool)].mean() / products.diagonal().mean()]
    expected += [np.sqrt(own @ own / products.diagonal().mean())]
    np.testing.assert_allclose(found[0, : repeats.UNSEEN, 0], expected, atol=1e-6)


def test_the_poll_of_neighbours_follows_its_definition():
    rng = np.random.default_rng(0)
    own_beat = np.sort(rng.integers(30, size=60))
    to_qrs, posterior, poll = rng.uniform(20, 60, 60), rng.random(60), np.zeros((2, 60))
    onsets, widths = 200.0 * np.arange(30), rng.uniform(20, 40, 30)
    turns = onsets[own_beat] - to_qrs
    atria._poll_neighbours(turns, own_beat, onsets, onsets + widths, posterior, poll)
    for k, beat in enumerate(own_beat):
        around = [j for j in range(30) if 0 < abs(j - beat) <= 6]
        near = np.isin(own_beat, around)
        same_place = near & (np.abs(to_qrs - to_qrs[k]) <= 8)
        consensus = posterior[same_place].sum() / len(around)
        widening = widths[beat] / np.average(widths[own_beat[near]], weights=posterior[near])
        assert poll[:, k] == pytest.approx([consensus, widening])


def conducted(p_onsets, qrs_onsets):
    p, qrs = np.sort(p_onsets) / 4, np.array(qrs_onsets) / 4
    return conduction.conducted(p, qrs.searchsorted(p), qrs).tolist()


def test_conduction():
    beats = 1000 * np.arange(1.0, 11)
    assert conducted(beats - 450, beats) == [True] * 10
    assert conducted(np.r_[beats - 160, beats - 660], beats) == [False, True] * 10
    # One long PR among usual ones is a blocked P wave and an escape beat.
    lone = np.where(np.arange(10) == 4, 520, 160)
    assert conducted(beats - lone, beats) == (lone == 160).tolist()
    p, pr = 800 * np.arange(15.0), np.tile([200, 310, 380, 430, np.nan], 3)
    assert conducted(p, (p + pr)[pr > 0]) == (pr > 0).tolist()
    assert not any(conducted(np.arange(100.0, 15000, 640), 1490 * np.arange(1.0, 11)))


def test_f_waves_are_averaged_over_the_seconds_around_a_frame():
    probabilities = np.zeros((2000, 10), "f")
    probabilities[1000:, states.F_WAVE] = 0.8
    means = tracks.f_waves_around(probabilities, np.array([0.0, 700, 998, 1300, 1999]))
    np.testing.assert_allclose(means, [0, 0, 0.4, 0.8, 0.8], atol=0.01)
