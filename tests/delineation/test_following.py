"""The particle filter, the wavelet HMM and MCMC report this beat, and keep beats apart."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import tracking
from skecg import MCMCBeatFitter, MPFDelineator, Recording, WaveletHMMSegmenter
from skecg.datasets import load_ludb
from skecg.delineation.seams import end_t_before_next_p
from skecg.fiducials import POINTS

METHODS = {
    "mpf": lambda: MPFDelineator.shipped(n_particles=30),
    "wavelet-hmm": WaveletHMMSegmenter.shipped,
    "mcmc": lambda: MCMCBeatFitter.shipped(n_iter=300, burn_in=150),
}
each_method = pytest.mark.parametrize("make", METHODS.values(), ids=METHODS)
PATIENTS = ["2", "4", "5", "12", "23", "25", "26"]  # LUDB's first with a slow rate and clear waves
QRS = [(-0.03, -0.1, 0.01), (0, 1, 0.01), (0.03, -0.3, 0.01)]


def gaussians(t, waves):
    """Each wave is a time in seconds, a height and a standard deviation."""
    return sum(height * np.exp(-0.5 * ((t - at) / width) ** 2) for at, height, width in waves)


@pytest.mark.real_data
@each_method
def test_a_change_is_reported_in_its_own_beat(make, data_home):
    X, y = load_ludb(leads="ii", records=PATIENTS, return_X_y=True, data_home=data_home)
    beats = [beat for beat in map(tracking.median_beat, X, y, strict=True) if beat]
    assert len(beats) >= 4
    for name, change in tracking.CHANGES.items():
        slope = np.median([tracking.slope(make(), beat, change) for beat in beats])
        assert 0.9 < slope < 1.1 if "moves" in name else 0.7 < slope < 1.2, name


def test_without_width_change_the_filter_reports_the_usual_width():
    beat = tracking.Beat(
        gaussians(tracking.TIMES / tracking.FS, [(-0.16, 0.15, 0.022), *QRS, (0.27, 0.3, 0.04)]),
        np.array([-0.21, -0.16, -0.11, -0.052, 0, 0.052, 0.18, 0.27, 0.36]) * tracking.FS,
    )
    change = tracking.CHANGES["P widens"]
    assert tracking.slope(MPFDelineator.shipped(width_change=0), beat, change) < 0.4
    assert tracking.slope(MPFDelineator.shipped(), beat, change) > 0.7


@each_method
@pytest.mark.parametrize(("p_sign", "t_sign"), [(1, 1), (-1, 1), (1, -1)])
@pytest.mark.parametrize(("rate", "pr"), [(140, 0.1), (140, 0.13), (160, 0.1)])
def test_the_p_peak_in_tachycardia(make, p_sign, t_sign, rate, pr):
    beats = 1 + np.arange(12) * 60 / rate
    t = np.arange(0, beats[-1] + 1, 1 / 500)
    waves = [(-pr, 0.15 * p_sign, 0.025), *QRS, (0.14, 0.3 * t_sign, 0.04)]
    x = gaussians(t[:, None] - beats, waves).sum(axis=1)
    x += np.random.default_rng(0).normal(0, 0.005, len(t))
    table = make().transform([Recording(x, 500)])[0]
    assert (np.abs(table.to_points()["p_peak"] / 500 - (beats - pr)) < 0.025).sum() >= 11
    assert not (table["t_off"] > table["p_on"].shift(-1)).any()


def two_beats(**points):
    usual = np.array([0, 10, 20, 30, 35, 40, 45, 50, 70, 90, 110.0])
    found = dict(zip(POINTS, np.transpose([usual, usual + 100]), strict=True))
    return found | {name: np.array(values, dtype=float) for name, values in points.items()}


def test_overlapping_waves_meet_halfway():
    parted = end_t_before_next_p(two_beats())
    assert (parted["t_off"].tolist(), parted["p_on"].tolist()) == ([105, 210], [0, 105])


def test_a_p_wave_that_is_the_t_wave_again_is_dropped():
    parted = end_t_before_next_p(two_beats(p_on=[0, 75], p_peak=[10, 88], t_off=[135, 210]))
    assert np.isnan([parted[name][1] for name in ("p_on", "p_peak", "p_off")]).all()
    assert parted["t_off"][0] == 130  # the next QRS onset


@given(st.integers(91, 160), st.integers(51, 109))
def test_no_t_wave_outlasts_the_next_p_onset(t_off, p_on):
    points = two_beats(t_off=[t_off, 210], p_on=[0, p_on])
    parted = end_t_before_next_p(points)
    assert 90 <= parted["t_off"][0] <= parted["p_on"][1] <= 110
    if t_off <= p_on:
        np.testing.assert_equal(parted, points)
