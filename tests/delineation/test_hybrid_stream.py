import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import skecg
from skecg import HybridHMMDelineator, SignalWarning
from skecg.datasets import add_noise, make_ecg
from skecg.fiducials import POINTS


def simulate(seconds, fs, **options):
    return add_noise(
        make_ecg(seconds, fs, random_state=0, **options)[0], snr_db=25, random_state=0
    ).signal


def streamed(x, fs, cuts, **options):
    stream = HybridHMMDelineator(**options).stream(fs)
    return [*(stream.push(piece) for piece in np.split(x, cuts)), stream.flush()]


def points(tables):
    return np.hstack([list(table.to_points().values()) for table in tables])


@pytest.mark.parametrize(
    ("fs", "options"),
    [(250, {}), (360, {"rhythm": "av_block"}), (500, {"rhythm": "af", "heart_rate": 130})],
)
def test_marks_agree_with_the_batch(fs, options):
    x = simulate(60, fs, **options)
    live, batch = points(streamed(x, fs, 1)), points([skecg.delineate(x, fs)])
    assert live.shape == batch.shape
    np.testing.assert_array_equal(live[POINTS.index("r_peak")], batch[POINTS.index("r_peak")])
    assert np.isclose(live, batch, rtol=0, atol=0.005 * fs, equal_nan=True).mean() > 0.98


@settings(max_examples=5)
@given(st.lists(st.integers(0, 3000), max_size=6))
def test_the_size_of_the_pieces_does_not_matter(cuts):
    x = simulate(12, 250)
    np.testing.assert_array_equal(
        points(streamed(x, 250, sorted(cuts))), points(streamed(x, 250, 1))
    )


def test_the_delay_is_as_stated():
    x, stream, delays = simulate(30, 250, heart_rate=73), HybridHMMDelineator(fs=250).stream(), []
    for piece in x.reshape(-1, 25):
        delays.extend((stream.n_samples + 25 - stream.push(piece)["r_peak"]) / 250)
    assert len(delays) > 28
    assert 3 <= min(delays) <= max(delays) <= 5


def test_gaps_are_reported_and_ranges_too():
    x = simulate(60, 250).copy()
    x[4000:5000], x[9000:11000] = np.nan, np.random.default_rng(0).normal(0, 0.6, 2000)
    tables = streamed(x, 250, 60, coverage=0.9)
    seconds = pd.Series(0.0, ["missing", "noise"])
    for table in tables:
        for (start, stop), cause in zip(table.gaps, table.gap_causes, strict=True):
            seconds[cause] += (stop - start) / 250
    assert seconds.tolist() == pytest.approx([4, 8], abs=0.7)
    assert not ((points(tables) > 9050) & (points(tables) < 10950)).any()
    assert all((t["t_off_low"] <= t["t_off"]).all() for t in tables)


def test_an_animal_needs_its_species():
    x = simulate(60, 250, heart_rate=110)  # played five times as fast
    assert sum(t["r_peak"].count() for t in streamed(x, 1250, 1, species="mouse")) in (109, 110)
    with pytest.warns(SignalWarning, match="species"):
        streamed(x, 1250, 1)


def test_misuse():
    with pytest.raises(ValueError, match="sampling rate"):
        HybridHMMDelineator().stream()
    stream = HybridHMMDelineator().stream(250)
    assert len(stream.flush()) == 0
    with pytest.raises(ValueError, match="flushed"):
        stream.push([0.0])
