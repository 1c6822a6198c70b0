"""The live stream."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skecg import FiducialTable, MPFDelineator
from skecg.datasets import add_noise, make_ecg
from skecg.fiducials import POINTS
from skecg.metrics import delineation_score


def simulate(duration=20, fs=250, **options):
    recording, truth = make_ecg(duration, fs, random_state=4, **options)
    return add_noise(recording, snr_db=30, random_state=4).signal.copy(), truth


def run(pieces, fs=250):
    stream = MPFDelineator().stream(fs)
    return pd.concat([*map(stream.push, pieces), stream.flush()])


BROKEN = simulate(24, ectopic_rate=0.1)[0]
BROKEN[3000:3300], BROKEN[4000:4030] = np.nan, np.inf


@settings(max_examples=5)
@given(st.lists(st.integers(0, len(BROKEN)), min_size=1, max_size=40))
def test_the_sizes_pushed_do_not_matter(cuts):
    pd.testing.assert_frame_equal(
        run(np.split(BROKEN, sorted(cuts))), run([BROKEN]), check_exact=True
    )


def test_numbers_one_at_a_time():
    counts = np.round(200 * simulate(7, 128)[0]).astype(np.int16)
    table = run(counts.tolist(), 128)
    assert len(table) == 7
    pd.testing.assert_frame_equal(table, run([counts], 128))


@pytest.mark.parametrize("fs", [100, 250, 257.3, 360, 1000])
def test_close_to_transform(fs):
    x, _ = simulate(24, fs, ectopic_rate=0.1)
    x += 0.2 * np.sin(2 * np.pi * 0.2 * np.arange(len(x)) / fs) + 5
    table, expected = run([x], fs), MPFDelineator(fs=fs).fit_transform([x])[0]
    assert isinstance(table, FiducialTable)
    assert table.fs == fs
    assert table.dtypes.equals(expected.dtypes)
    assert table.index.equals(expected.index)
    assert delineation_score(expected, table, points=POINTS, tolerance_ms=12) > 0.95


@pytest.mark.parametrize(
    "options",
    [
        {"heart_rate": 30},
        {"heart_rate": 75},
        {"heart_rate": 190},
        {"rhythm": "af", "heart_rate": 90},
    ],
)
def test_a_beat_is_out_before_the_second_after_it(options):
    x, truth = simulate(16, **options)
    r_peaks, stream, out = truth["r_peak"].dropna().to_numpy(int), MPFDelineator().stream(250), 0
    for n, piece in enumerate(np.split(x, r_peaks)[:-1]):  # all that comes before beat n
        out += len(stream.push(piece))
        if n >= 7:
            assert out == n - 1


def test_memory_is_constant():
    x, _ = simulate(120)
    stream, sizes = MPFDelineator(n_particles=20).stream(250), []
    for piece in np.split(x, 6):
        assert len(stream.push(piece)) >= 18
        sizes.append(len(pickle.dumps(stream)))
    assert max(sizes) < sizes[0] + 1000


def test_a_pickled_stream_goes_on():
    stream = MPFDelineator().stream(250)
    first = stream.push(BROKEN[:2500])
    stream = pickle.loads(pickle.dumps(stream))
    table = pd.concat([first, stream.push(BROKEN[2500:]), stream.flush()])
    pd.testing.assert_frame_equal(table, run([BROKEN]))


@pytest.mark.parametrize("seconds", [1.3, 4, 14])
@pytest.mark.parametrize("fill", ["nan", "rail", "quiet", "loud"])
def test_nothing_is_found_where_the_signal_is_lost(fill, seconds):
    x, truth = simulate(20 + seconds)
    start, stop = 2450, 2450 + round(250 * seconds)
    noise = np.random.default_rng(0).normal(size=stop - start)
    fills = {"nan": np.nan, "rail": 4, "quiet": 0.003 * noise, "loud": 0.12 * noise}
    x[start:stop] = fills[fill]
    table = run([x])
    if fill in ("quiet", "loud"):  # where noise meets calm can pass for a QRS
        table = table[
            ~(table["r_peak"] - start).abs().lt(25) & ~(table["r_peak"] - stop).abs().lt(25)
        ]
    for point in ["r_peak"] if fill in ("quiet", "loud") else POINTS:
        assert not table[point].between(start, stop - 1).any()
    assert delineation_score(truth, table, "ppv", points="r_peak") == 1
    clear = truth[~truth["r_peak"].between(start - 150, stop + 150)]
    assert delineation_score(clear, table, "sensitivity", points="r_peak") == 1
    assert delineation_score(clear, table, "sensitivity", tolerance_ms=30) > 0.95


def test_a_heavily_noisy_lead_still_starts():
    x, truth = simulate(20)
    x += np.random.default_rng(0).normal(0, 0.13, len(x))
    assert delineation_score(truth, run([x]), points="r_peak") > 0.9


def test_the_last_beat_before_a_silence_is_not_held_back():
    x, truth = simulate(10)
    stream = MPFDelineator().stream(250)
    assert len(stream.push(np.r_[x, np.full(750, np.nan)])) == len(truth)


@pytest.mark.parametrize(
    "x",
    [
        [],
        [1.0],
        np.zeros(4000),
        np.full(4000, np.nan),
        np.random.default_rng(1).normal(size=15_000),
    ],
    ids=["nothing", "one_sample", "flat", "nan", "noise"],
)
def test_no_ecg_gives_no_beats(x):
    table = run([x])
    assert len(table) == 0
    assert list(table.columns[-3:]) == ["p_confidence", "t_confidence", "quality"]


def test_a_stream_shorter_than_the_warm_up():
    x, truth = simulate(2)
    assert delineation_score(truth, run([x]), tolerance_ms=30) == 1


def test_a_fitted_estimator_streams_what_it_learned():
    x, truth = simulate()
    early = truth.assign(t_off=truth["t_off"] - 8)
    table = MPFDelineator(fs=250).fit([x], [early]).stream().push(x)
    assert delineation_score(early, table, points="t_off", tolerance_ms=8) > 0.9


def test_misuse():
    for fs, message in ((None, "sampling rate"), (-1, "sampling rate"), (0.25, "too low")):
        with pytest.raises(ValueError, match=message):
            MPFDelineator().stream(fs)
    stream = MPFDelineator().stream(250)
    for samples, message in ((np.zeros((2, 50)), "one lead"), (["a"], "numbers"), ([1j], "real")):
        with pytest.raises(ValueError, match=message):
            stream.push(samples)
    assert stream.n_samples == 0
    assert len(stream.flush()) == len(stream.flush()) == 0
    with pytest.raises(ValueError, match="flushed"):
        stream.push([0.0])


def test_no_interval_spans_a_gap():
    x = simulate(60)[0]
    x[4000:5000], x[9000:11000] = np.nan, np.random.default_rng(0).normal(0, 0.6, 2000)
    table = run(np.split(x, 60))
    seconds = pd.Series(np.diff(table.gaps).ravel() / 250).groupby(list(table.gap_causes)).sum()
    assert seconds.to_dict() == pytest.approx({"missing": 4, "noise": 8}, abs=0.7)
    assert table.intervals()["rr"].max() < 1300


def test_an_animal_is_streamed_at_its_own_speed():
    x = simulate(30, heart_rate=110)[0]  # played five times as fast
    stream = MPFDelineator(species="mouse").stream(1250)
    table = pd.concat([stream.push(x), stream.flush()])
    pd.testing.assert_frame_equal(table, run([x]), check_exact=True)
    assert len(table) in (54, 55)
