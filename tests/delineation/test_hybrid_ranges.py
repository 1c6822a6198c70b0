import numpy as np
import pytest

import skecg
from skecg import HybridHMMDelineator
from skecg.datasets import add_noise, load_ludb, make_ecg
from skecg.delineation.hybrid import ranges
from skecg.fiducials import BOUNDARIES, pair_nearest

RECORDING, TRUTH = make_ecg(12, 500, random_state=0)


def widths(table):
    return np.array([(table[f"{b}_high"] - table[f"{b}_low"]).mean() for b in BOUNDARIES])


def share_held(references, tables, boundary):
    held = []
    for reference, table in zip(references, tables, strict=True):
        marks = reference[boundary].dropna().to_numpy(float)
        ours = table[[boundary, f"{boundary}_low", f"{boundary}_high"]].dropna().to_numpy(float)
        partner = pair_nearest(marks, ours[:, 0], 0.15 * table.fs)
        marks, (_, low, high) = marks[partner >= 0], ours[partner[partner >= 0]].T
        held.extend((low <= marks) & (marks <= high))
    return np.mean(held)


@pytest.mark.parametrize("rhythm", ["sinus", "af", "av_block"])
def test_ranges_hold_their_boundary_and_move_no_mark(rhythm):
    recording = add_noise(
        make_ecg(12, 360, rhythm=rhythm, random_state=0)[0], snr_db=20, random_state=0
    )
    plain, table = (
        HybridHMMDelineator.shipped(coverage=c).transform([recording])[0] for c in (None, 0.9)
    )
    assert table[plain.columns].equals(plain)
    assert set(table.columns) - set(plain.columns) == set(ranges.COLUMNS)
    for b in BOUNDARIES:
        assert table[f"{b}_low"].isna().equals(table[b].isna())
        assert ((table[f"{b}_low"] <= table[b]) & (table[b] <= table[f"{b}_high"])).all()


def test_ranges_widen_with_coverage_and_with_noise():
    def mean_widths(coverage, snr_db):
        noisy = add_noise(RECORDING, snr_db=snr_db, random_state=0)
        return widths(HybridHMMDelineator.shipped(coverage=coverage).transform([noisy])[0])

    assert (mean_widths(0.5, 40) < mean_widths(0.9, 40)).all()
    assert mean_widths(0.9, 40).mean() < 0.92 * mean_widths(0.9, 10).mean()


def test_calibration_recovers_the_quantiles_of_a_known_error():
    rng = np.random.default_rng(0)
    at, spread = 200.0 * np.arange(5000), rng.uniform(0.5, 3, 5000)
    found = dict.fromkeys(BOUNDARIES, at) | {f"{b}_spread": spread for b in BOUNDARIES}
    marks = dict.fromkeys(BOUNDARIES, at + spread * rng.normal(1, 2, 5000))
    points = ranges.with_ranges(found, ranges.calibrate([(found, marks)]), 0.9)
    np.testing.assert_allclose((points["t_on_low"] - at) / spread, 1 - 2 * 1.645, atol=0.15)
    np.testing.assert_allclose((points["t_on_high"] - at) / spread, 1 + 2 * 1.645, atol=0.15)


def test_a_fit_calibrates_on_the_users_own_marks(tmp_path):
    rng, X, y = np.random.default_rng(0), [], []
    for seed in range(4):
        recording, truth = make_ecg(300, heart_rate=64 + seed, random_state=seed)
        X.append(add_noise(recording, snr_db=30, random_state=seed))
        y.append(truth.assign(t_off=truth["t_off"] + rng.integers(-10, 11, len(truth))))
    HybridHMMDelineator(fine_tune=True, n_steps=30, coverage=0.8).fit(X[:3], y[:3]).save(
        tmp_path / "m"
    )
    tables = skecg.load_delineator(tmp_path / "m").transform(X[3:])
    assert 0.68 < share_held(y[3:], tables, "t_off") < 0.95
    assert widths(tables[0])[-1] > 12


def test_a_network_without_its_own_calibration_says_so():
    tuned = HybridHMMDelineator(fine_tune=True, n_steps=1).fit([RECORDING], [TRUTH])
    with pytest.warns(UserWarning, match="calibrated for the shipped network"):
        assert (widths(tuned.set_params(coverage=0.9).transform([RECORDING])[0]) > 0).all()


@pytest.mark.real_data
def test_ranges_hold_the_marks_of_their_training_records():
    X, y = load_ludb(return_X_y=True)
    tables = HybridHMMDelineator.shipped(coverage=0.9).transform(X)
    assert all(0.85 < share_held(y, tables, boundary) < 0.97 for boundary in BOUNDARIES)
