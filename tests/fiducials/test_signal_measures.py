"""Amplitudes, cut-out beats and episodes, against signals drawn with known heights."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skecg import FiducialTable, Recording
from skecg.fiducials import windows

NAN = np.nan
R = np.arange(500, 5000, 1000)
# Each point's distance in ms from the R peak.
AT = {
    "p_on": -200, "p_peak": -150, "p_off": -100, "qrs_on": -40, "q_peak": -25, "r_peak": 0,
    "s_peak": 25, "qrs_off": 50, "t_on": 160, "t_peak": 260, "t_off": 360,
}  # fmt: skip
HEIGHTS = {"p": 0.15, "q": -0.1, "r": 1.2, "s": -0.3, "t": 0.4, "st_j": 0.1, "st_60": 0.1}


def draw(p=0.15, q=-0.1, r=1.2, s=-0.3, t=0.4, st=0.1):
    corners = [0, p, 0, 0, q, r, s, st, st, t, 0]
    times = R[:, None] + list(AT.values())
    return np.interp(np.arange(5000), times.ravel(), np.tile(corners, len(R)))


def mark(signal, units="mV", fs=1000, **known):
    recording = Recording(signal, fs, units=units)
    return FiducialTable.from_points({p: R + ms for p, ms in AT.items()}, recording, **known)


def assert_heights(amplitudes, **changes):
    expected = HEIGHTS | changes
    assert list(amplitudes) == list(expected)
    assert_allclose(amplitudes, [list(expected.values())] * len(amplitudes), atol=0.011)


@pytest.mark.parametrize(("units", "gain"), [("mV", 1), ("uV", 1000), ("V", 0.001)])
@pytest.mark.parametrize("lead", [0, None])
def test_amplitudes_are_in_millivolts(units, gain, lead):
    assert_heights(mark(gain * (draw() + 3), units, lead=lead).amplitudes())


def test_each_lead_has_its_own_unit_and_peaks():
    table = mark([draw(), draw(p=-0.1, t=-0.3)], [None, "mV"], lead=0)
    assert table.amplitudes().isna().all().all()
    assert_heights(table.assign(t_peak=R + 200).amplitudes(lead=1), p=-0.1, t=-0.3)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        ({"q": 0.2, "r": -1, "s": -0.3}, {"q": 0, "r": 0.2, "s": -1}),  # rS
        ({"q": -0.3, "r": -1, "s": -0.3}, {"q": -1, "r": 0, "s": 0}),  # QS, with a raised ST
        ({"q": -1, "r": -0.5, "s": 0.4}, {"q": -1, "r": 0.4, "s": 0}),  # Qr
        ({"q": 0.3, "s": 0.3}, {"q": 0, "s": 0}),  # R alone
    ],
)
def test_q_r_and_s_have_their_clinical_names(shape, expected):
    assert_heights(mark(draw(**shape)).amplitudes(), **expected)


def test_baseline_wander_is_not_st_deviation():
    table = mark(draw() + np.arange(5000) * 0.0005)
    assert_heights(table.amplitudes()[:-1])
    pd.testing.assert_frame_equal(table[::-1].amplitudes(), table.amplitudes()[::-1])


def test_a_faster_heart_has_an_earlier_st_point():
    table = mark(draw(), fs=5000)
    table.attrs["speed"] = 5.0
    assert_heights(table.amplitudes())


def test_absent_waves_and_gaps_have_no_amplitude():
    table = mark(draw(), gaps=[(1700, 1800)])
    table.loc[2, ["p_on", "p_peak", "p_off"]] = pd.NA
    table.loc[3, "qrs_on":] = pd.NA
    lost = [row.index[row.isna()].tolist() for _, row in table.amplitudes().iterrows()]
    assert lost == [[], ["t"], ["p"], list(HEIGHTS)[1:], []]
    assert table[:0].amplitudes().shape == (0, 7)


def test_beats_are_cut_around_each_r_peak(monkeypatch):
    monkeypatch.setattr(windows, "_BLOCK", 2048)
    ramp = np.arange(5000.0)
    table = mark([ramp, -ramp], ["uV", None], fs=500, gaps=[(1510, 1520)])
    table.loc[2, "r_peak"] = pd.NA
    expected = np.add.outer(R, np.arange(-600.0, 550))
    expected[(expected < 0) | (expected >= 5000) | ((expected >= 1510) & (expected < 1520))] = NAN
    expected[2] = NAN
    beats = table.beats(before=1200, after=1100)
    assert_allclose(beats, np.stack([expected / 1000, -expected], axis=1))
    assert_array_equal(table[::-1].beats(1200, 1100, leads=1), beats[::-1, 1:])
    assert table[:0].beats().shape == (0, 2, 400)


def test_what_cannot_be_cut_is_explained():
    with pytest.raises(ValueError, match="in ms"):
        mark(draw()).beats(0.2, 0.4)
    with pytest.raises(ValueError, match="no signal"):
        FiducialTable.from_points({"r_peak": R}, fs=250).amplitudes()


def test_episodes_end_at_gaps_and_at_unknown_or_removed_beats():
    rhythm = ["sinus", "sinus", None, "sinus", "af", "af", None, "af", "af", "af", "af"]
    r_peak = [0, 100, NAN, 200, 300, 350, 400, 500, 550, 900, 950]
    table = FiducialTable.from_points(
        {"r_peak": r_peak, "rhythm": rhythm}, fs=100, gaps=[(600, 800)]
    )
    assert table.episodes().to_numpy().tolist() == [
        ["sinus", 0, 300, 3000, 3, 60],
        ["af", 300, 400, 1000, 2, 120],
        ["af", 500, 551, 510, 2, 120],
        ["af", 900, 951, 510, 2, 120],
    ]
    pd.testing.assert_frame_equal(table[::-1].episodes(), table.episodes())
    assert table[table["rhythm"] == "af"].episodes()["start"].tolist() == [300, 500, 900]
    assert list(table[:0].episodes()) == list(table.episodes())
    with pytest.raises(ValueError, match="labels=True"):
        table.drop(columns="rhythm").episodes()
