"""A table with a P wave on a T wave, a P wave without a QRS, and gaps of noise and fibrillation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skecg import FiducialTable, IntervalFeatures, Recording, SignalWarning
from skecg.features import nn_intervals

NAN = np.nan
# At 1000 Hz. The second row's P lies on the first row's T, and the third row's P is blocked.
R = np.array([500, 1100, NAN, 2600, 4000, 4800, 7000])
P = np.array([350, 800, 1800, 2450, 3850, 4650, 6850])


def bumps(peaks, half_width, height):
    distances = np.abs(np.arange(8000) - peaks[np.isfinite(peaks), None])
    return height * np.maximum(1 - distances / half_width, 0).sum(axis=0)


@pytest.fixture
def table():
    points = {
        "p_on": P - 40, "p_peak": P, "p_off": P + 40, "qrs_on": R - 40, "r_peak": R,
        "qrs_off": R + 40, "t_on": R + 120, "t_peak": R + 240, "t_off": R + 360,
        "beat_type": ["N", "N", None, "N", "N", "N", "N"], "rhythm": ["sinus"] * 7,
    }  # fmt: skip
    signal = bumps(P, 40, 0.15) + bumps(R, 40, 1) + bumps(R + 240, 120, 0.4)
    gaps = {"gaps": [(3100, 3700), (5300, 6700)], "gap_causes": ["noise", "fibrillation"]}
    return FiducialTable.from_points(points, Recording(signal, 1000, units="mV"), **gaps)


@pytest.mark.parametrize("rr", [None, "rows", "detected"])
def test_rr_passes_a_blocked_p_but_no_gap(table, rr):
    intervals = table.intervals(rr=rr)
    assert_array_equal(intervals["rr"], [NAN, 600, NAN, 1500, NAN, 800, NAN])
    assert_array_equal(intervals["pr"], [150, 300, NAN, 150, 150, 150, 150])
    assert_array_equal(intervals["p"], 80)


def test_dropping_the_blocked_p_removes_no_beat(table):
    beats = table.dropna(subset="r_peak")
    assert beats.intervals().equals(table.intervals().drop(index=2))


def test_every_p_has_its_own_height(table):
    assert_allclose(table.amplitudes()["p"], 0.15, atol=0.02)
    assert table.amplitudes().loc[2].drop("p").isna().all()
    assert np.isnan(table.beats()[2]).all()


def test_summaries_count_beats_and_not_rows(table):
    assert table.episodes()["n_beats"].tolist() == [3, 2, 1]
    assert IntervalFeatures(["n_beats"]).fit_transform([table]).item() == 6
    assert nn_intervals(table).dropna().tolist() == [600, 800]
    with pytest.warns(SignalWarning, match="In 2 place"):
        assert len(table.to_neurokit()["ECG_R_Peaks"]) == 6
