import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skecg.datasets import load_qtdb, make_ecg
from skecg.engine.beats import distance_to_nearest
from skecg.preprocessing import detect_qrs, prepare_lead


def simulate(duration=20, **options):
    recording, truth = make_ecg(duration, random_state=0, **options)
    return np.ravel(recording.signal).copy(), truth["r_peak"].dropna().to_numpy(int)


def detect(x):
    return detect_qrs(prepare_lead(x, 250))


def assert_same_beats(found, truth, length, atol=2):
    inner = truth[(truth > 10) & (truth < length - 10)]
    assert distance_to_nearest(inner, found).max() <= atol
    assert distance_to_nearest(found, truth).max() <= atol


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"amplitude": {"t": 6}},
        {"amplitude": {"t": 5}, "heart_rate": 120},
        {"amplitude": {"p": 3}},
        {"qrs": "wide"},
        {"qrs": "wide", "heart_rate": 180},
        {"qrs": "biphasic"},
        {"heart_rate": 22},
        {"heart_rate": 30},
        {"heart_rate": 200},
        {"heart_rate": 240},
        {"rhythm": "bigeminy"},
        {"rhythm": "bigeminy", "amplitude": {"t": 2}, "heart_rate": 90},
        {"rhythm": "af", "heart_rate": 130},
        {"rhythm": "av_block"},
        {"rhythm": "complete_block"},
    ],
    ids=str,
)
def test_finds_every_beat_and_nothing_else(options, sign):
    x, truth = simulate(**options)
    assert_same_beats(detect(sign * x), truth, len(x))


@pytest.mark.parametrize("length", [150, 250, 500, 750])
def test_short_strips_cut_anywhere(length):
    x, truth = simulate()
    for start in range(1000, 1250, 7):
        inside = truth[(truth >= start) & (truth < start + length)] - start
        if ((inside > 10) & (inside < length - 10)).any():
            found = detect(x[start : start + length])
            assert_same_beats(found, inside, length)


def test_noise_and_one_huge_artefact():
    x, truth = simulate(60)
    x += np.random.default_rng(0).normal(0, 0.1, len(x))
    x[5000:5020] += 30
    found = detect(x)
    assert_same_beats(found[abs(found - 5000) > 400], truth[abs(truth - 5000) > 400], len(x), 3)


def test_a_pause_stays_empty():
    x, truth = simulate(30)
    start, stop = truth[10] + 130, truth[15] + 130
    x[start:stop] = 0
    x += np.random.default_rng(0).normal(0, 0.01, len(x))
    assert_same_beats(detect(x), truth[(truth < start) | (truth > stop)], len(x))


def test_search_back_finds_a_small_beat():
    x, truth = simulate()
    x[truth[8] - 60 : truth[8] + 120] *= 0.25
    assert_same_beats(detect(x), truth, len(x))


def test_equal_r_and_s_keep_one_deflection():
    centres, t = np.arange(100, 7400, 200), np.arange(7500)[:, None]
    s = 1 + 0.15 * np.sin(np.arange(len(centres)))
    x = np.exp(-((t - centres) ** 2) / 12) - s * np.exp(-((t - centres - 9) ** 2) / 12)
    assert set(detect(x.sum(axis=1)) - centres) in ({0}, {9})


def test_an_impossible_rate_is_not_halved():
    recording, truth = make_ecg(15, 200, heart_rate=70, random_state=0)
    found = detect_qrs(prepare_lead(np.ravel(recording.signal), 1000))
    assert len(found) == pytest.approx(truth["r_peak"].count(), abs=1)


def test_given_beats_replace_detection():
    lead = prepare_lead(simulate()[0], 250, r_peaks=np.array([7, 900]))
    assert detect_qrs(lead).tolist() == [7, 900]


def test_flat_line_has_no_beats():
    assert len(detect(np.zeros(1000))) == 0


@settings(max_examples=30, deadline=None)
@given(st.integers(100, 3000), st.integers(0, 1000))
def test_beats_are_inside_and_apart_in_any_signal(length, seed):
    found = detect(np.random.default_rng(seed).standard_t(2, length).cumsum())
    assert found.dtype == np.int64
    assert ((found >= 0) & (found < length)).all()
    assert (np.diff(found) >= 50).all()


@pytest.mark.real_data
def test_records_with_tall_p_and_t_waves(data_home):
    names = ["sel33", "sel37", "sele0114", "sele0116", "sel231"]
    X, y = load_qtdb(records=names, leads=0, return_X_y=True, data_home=data_home)
    for recording, table in zip(X, y, strict=True):
        found, truth = detect(np.ravel(recording.signal)), table["r_peak"].dropna().to_numpy(int)
        assert distance_to_nearest(truth, found).max() < 37
        neighbours = np.diff(truth) < 1.3 * np.percentile(np.diff(truth), 20)
        assert (np.diff(np.searchsorted(found, truth + 37))[neighbours] == 1).all()
