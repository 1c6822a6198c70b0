import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import periodogram

from skecg.datasets import make_ecg
from skecg.fiducials import POINTS, WAVES

SHAPES = ["normal", "inverted", "biphasic"]
RHYTHMS = ["sinus", "bigeminy", "af", "av_block", "complete_block"]


def medians(**kwargs):
    return make_ecg(20, 1000, heart_rate_std=0, **kwargs)[1].intervals().median()


def test_resting_intervals_are_physiological():
    assert_allclose(medians()[["rr", "p", "pr", "qrs", "qt"]], [1000, 100, 160, 90, 400], atol=1)


def test_qt_follows_the_rate_while_p_and_qrs_hardly_do():
    slow, fast = medians(heart_rate=40), medians(heart_rate=120)
    assert slow["qtc_fridericia"] == pytest.approx(400, abs=2)
    assert fast["qtc_bazett"] == pytest.approx(400, abs=2)
    assert fast["qrs"] == pytest.approx(slow["qrs"], abs=1)
    assert fast["p"] == pytest.approx(slow["p"], rel=0.1)


@pytest.mark.parametrize("heart_rate", [30, 60, 150, 200])
def test_sinus_waves_never_overlap(heart_rate):
    _, table = make_ecg(30, 1000, heart_rate=heart_rate, random_state=0)
    points = table[list(POINTS)].to_numpy(float, na_value=np.nan).ravel()
    assert (np.diff(points[np.isfinite(points)]) >= 0).all()
    assert len(table) == pytest.approx(heart_rate / 2, abs=1)


@pytest.mark.parametrize("shape", SHAPES)
def test_truth_matches_the_trace(shape):
    recording, table = make_ecg(5, 1000, p_wave=shape, qrs=shape, t_wave=shape, random_state=0)
    x, beat = recording.signal, table.iloc[2]
    for wave, names in WAVES.items():
        on, off, peak = beat[names[0]], beat[names[-1]], beat[names[len(names) // 2]]
        assert abs(on + np.argmax(np.abs(x[on:off])) - peak) <= 1, wave
        assert (x[peak] < 0) == (shape == "inverted")
        assert np.abs(x[[on, off]]).max() < 0.07 * abs(x[peak])
    for name in ("q_peak", "s_peak"):
        for i in table[name].dropna():
            assert abs(np.argmax(np.abs(x[i - 4 : i + 5])) - 4) <= 1
    assert table["q_peak"].isna().all() == (shape == "biphasic")


@pytest.mark.parametrize(("argument", "wave"), [("p_wave", "p"), ("t_wave", "t"), ("qrs", "qrs")])
def test_an_absent_wave_is_in_neither_table_nor_trace(argument, wave):
    _, usual = make_ecg(random_state=0)
    recording, table = make_ecg(random_state=0, **{argument: "absent"})
    assert table[list(WAVES[wave])].isna().all(axis=None)
    assert not recording.signal[usual[WAVES[wave][1]].dropna().to_numpy(int)].round(4).any()


@given(
    rhythm=st.sampled_from(RHYTHMS),
    heart_rate=st.floats(30, 200),
    duration=st.integers(1, 12),
    seed=st.integers(0, 99),
)
def test_same_beats_and_trace_at_any_rate(rhythm, heart_rate, duration, seed):
    options = {"rhythm": rhythm, "heart_rate": heart_rate, "random_state": seed}
    (coarse, few), (fine, many) = (make_ecg(duration, fs, **options) for fs in (125, 1000))
    assert_allclose(coarse.signal, fine.signal[::8], atol=1e-9)
    n = min(len(few), len(many))
    for name in POINTS:
        assert not (np.abs(8 * few.to_points()[name][:n] - many.to_points()[name][:n]) > 5).any()
    grid = many[list(POINTS)].to_numpy(float, na_value=np.nan)
    assert not ((grid < np.fmax.accumulate(grid, axis=1)) | (grid >= fine.n_times)).any()
    assert many.marked.tolist() == [[0, fine.n_times]]


@pytest.mark.parametrize("ratio", [0.5, 2.0])
def test_heart_rate_variability(ratio):
    _, table = make_ecg(6000, 250, heart_rate_std=3, lf_hf_ratio=ratio, random_state=0)
    rr = table.intervals()["rr"].dropna().to_numpy()
    assert (60_000 / rr).std() == pytest.approx(3, rel=0.1)
    f, power = periodogram(rr)
    low, high = (power[np.abs(f - centre) < 0.05].sum() for centre in (0.1, 0.25))
    assert low / high == pytest.approx(ratio, rel=0.2)


@pytest.mark.parametrize("kind", ["ventricular", "atrial"])
def test_ectopic_beats(kind):
    _, table = make_ecg(1000, ectopic_rate=0.2, ectopic=kind, heart_rate_std=0, random_state=0)
    early, intervals = (table["beat_type"] == kind).to_numpy(), table.intervals()
    assert early.mean() == pytest.approx(0.2, abs=0.03)
    assert not (early[1:] & early[:-1]).any()
    assert intervals["rr"][early].max() < 750
    two_beats = (intervals["rr"] + intervals["rr"].shift(-1))[early].median()
    assert (abs(two_beats - 2000) < 30) == (kind == "ventricular")
    assert (intervals["qrs"][early].min() > 120) == (kind == "ventricular")
    assert table["p_peak"][early].isna().all() == (kind == "ventricular")


def test_bigeminy_alternates():
    kinds = make_ecg(rhythm="bigeminy", random_state=0)[1]["beat_type"].tolist()
    assert kinds[:6] == ["normal", "ventricular"] * 3


def test_af_is_irregular_with_f_waves_and_no_p():
    recording, table = make_ecg(120, rhythm="af", heart_rate=100, random_state=0)
    rr = table.intervals()["rr"]
    assert rr.mean() == pytest.approx(600, rel=0.05)
    assert rr.std() / rr.mean() > 0.15
    assert table["p_peak"].isna().all()
    f, power = periodogram(make_ecg(60, rhythm="af", qrs="absent", random_state=0)[0].signal, 250)
    assert 5 < f[power.argmax()] < 7
    assert recording.duration == 120


def test_blocked_p_waves_have_their_own_rows():
    _, table = make_ecg(30, rhythm="av_block", heart_rate_std=0)
    assert table["r_peak"].isna().tolist() == [False, False, True] * 10
    assert table["p_peak"].notna().all()
    _, table = make_ecg(30, rhythm="complete_block", random_state=0)
    assert not (table["p_peak"].notna() & table["r_peak"].notna()).any()
    assert table["p_peak"].count() > 1.5 * table["r_peak"].count() > 0


def test_single_waves_can_be_changed():
    assert_allclose(medians(width={"p": 1.5})[["p", "pr", "qt"]], [150, 210, 400], atol=1)
    assert_allclose(medians(delay_ms={"t": 80, "p": -40})[["pr", "qt"]], [200, 480], atol=1)
    assert medians(qrs="wide")["qrs"] == pytest.approx(145, abs=1)
    recording, table = make_ecg(amplitude={"t": 3}, random_state=0)
    assert recording.signal[table["t_peak"][0]] == pytest.approx(0.9, abs=0.01)


def test_the_seed_decides():
    first, again, other = (make_ecg(random_state=seed)[0].signal for seed in (0, 0, 1))
    assert_array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    "bad",
    [
        {"duration": 0},
        {"duration": np.inf},
        {"fs": -1},
        {"heart_rate": 1.2},
        {"heart_rate_std": np.nan},
        {"p_wave": "wide"},
        {"rhythm": "flutter"},
        {"ectopic_rate": 0.9},
        {"ectopic_rate": 0.1, "rhythm": "av_block"},
        {"amplitude": 2},
        {"width": {"u": 1}},
        {"delay_ms": {"t": -300}},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        make_ecg(**bad)
