"""The default delineator outside plain sinus rhythm, on beats drawn from Gaussians."""

import numpy as np
import pytest

import skecg
from skecg.datasets import load_ludb, load_mitdb, load_qtdb, make_ecg

FS = 500
# Each is (seconds from its time, height, standard deviation in seconds).
P = [(0, 0.13, 0.022)]
QRS = [(-0.024, -0.08, 0.008), (0, 1, 0.011), (0.026, -0.22, 0.009)]
T = [(0.28, 0.28, 0.048)]
ECTOPIC = [(0, 1.8, 0.027), (0.075, -0.7, 0.025), (0.31, -0.55, 0.06)]


def draw(*trains, noise=0.006):
    """Each train is some times, and the waves to draw at each."""
    t = np.arange(round((max(times[-1] for times, _ in trains) + 1) * FS)) / FS
    x = np.random.default_rng(1).normal(0, noise, len(t))
    for times, waves in trains:
        for offset, height, width in waves:
            x += height * np.exp(-0.5 * ((t[:, None] - times - offset) / width) ** 2).sum(axis=1)
    return x


def every(seconds, count):
    return 1 + seconds * np.arange(count)


def share_found(table, point, times, within=0.03):
    ours = table[point].dropna().to_numpy(float) / table.fs
    return (np.abs(times[:, None] - ours) <= within).any(axis=1).mean()


@pytest.mark.parametrize(("rr", "lead"), [(1.1, 0.31), (1.2, 0.38), (1.25, 0.48), (0.75, 0.36)])
def test_a_long_pr_is_measured(rr, lead):
    beats = every(rr, 20)
    table = skecg.delineate(draw((beats - lead, P), (beats, QRS + T)), FS)
    assert table.intervals()["pr"].between(1000 * lead - 25, 1000 * lead + 45).sum() >= 18


@pytest.mark.parametrize(("pp", "ratio"), [(0.8, 2), (0.6, 2), (0.62, 3)])
def test_blocked_p_waves_have_rows_of_their_own(pp, ratio):
    atria = every(pp, 12 * ratio)
    table = skecg.delineate(draw((atria, P), (atria[::ratio] + 0.17, QRS + T)), FS)
    blocked = np.setdiff1d(atria, atria[::ratio])
    assert share_found(table[table["r_peak"].isna()], "p_peak", blocked) > 0.9
    assert table.intervals()["pr"].between(150, 220).sum() == 12


def test_wenckebach_keeps_each_pr():
    atria, leads = every(0.9, 24), np.tile([0.18, 0.28, 0.35, np.nan], 6)
    table = skecg.delineate(draw((atria, P), ((atria + leads)[leads > 0], QRS + T)), FS)
    measured = (table["r_peak"] - table["p_peak"]).to_numpy(float, na_value=np.nan) / FS
    np.testing.assert_allclose(measured, leads, atol=0.02)


def test_complete_block_has_p_waves_on_t_waves_and_no_pr():
    atria, beats = every(0.71, 44), every(1.63, 20)
    table = skecg.delineate(draw((atria, P), (beats, QRS + T)), FS)
    after = (atria[:, None] - beats + 0.1) % 1.63 - 0.1
    assert share_found(table, "p_peak", atria[after[:, 0] > 0.1]) > 0.85
    assert (table["p_peak"] < table["t_off"].shift()).sum() >= 2
    assert table.intervals()["pr"].count() <= 2


def test_flutter_waves_are_no_p_waves():
    beats = every(0.84, 24)
    sawtooth = [(0, -0.14, 0.04), (0.07, 0.07, 0.02)]
    table = skecg.delineate(draw((every(0.21, 104) - 0.9, sawtooth), (beats, QRS + T)), FS)
    assert share_found(table, "r_peak", beats) == 1
    assert table["p_peak"].count() <= 2


@pytest.mark.parametrize("ectopic", [1.25, 1.3])
def test_small_p_waves_survive_between_ectopic_beats(ectopic):
    first = every(2.5, 14)
    normal = np.sort(np.r_[first, first + 0.83])
    p_waves = normal - 0.16, [(0, 0.04, 0.022)]
    x = draw(p_waves, (normal, QRS + T), (first + ectopic, ECTOPIC), noise=0.02)
    table = skecg.delineate(x, FS)
    assert share_found(table, "p_peak", normal - 0.16, 0.04) > 0.95
    assert table["p_peak"].count() <= len(normal) + 2


@pytest.mark.parametrize("noise", [0.02, 0.05])
def test_noise_hides_no_p_wave_and_makes_none(noise):
    beats = every(0.95, 40)
    assert skecg.delineate(draw((beats, QRS + T), noise=noise), FS)["p_peak"].count() <= 3
    table = skecg.delineate(draw((beats - 0.16, P), (beats, QRS + T), noise=noise), FS)
    assert share_found(table, "p_peak", beats - 0.16) >= 0.9


@pytest.mark.parametrize("noise", [0.005, 0.015])
def test_a_beat_without_a_p_wave_gets_none_from_its_neighbours(noise):
    beats, has_p = every(0.92, 60), np.arange(60) % 6 != 3
    table = skecg.delineate(draw((beats[has_p] - 0.16, P), (beats, QRS + T), noise=noise), FS)
    assert table["p_peak"].notna().tolist() == has_p.tolist()


@pytest.mark.parametrize("bpm", [160, 190, 220])
def test_an_infant_needs_no_parameter(bpm):
    beats, qrs = every(60 / bpm, 50), [(-0.018, -0.1, 0.006), (0, 1, 0.008), (0.02, -0.3, 0.007)]
    t_delay = 0.115 * 200 / bpm
    x = draw((beats, [(-0.09, 0.17, 0.014), *qrs, (t_delay, 0.14, 0.028)]), noise=0.01)
    table = skecg.delineate(x, FS)
    assert share_found(table, "r_peak", beats) == 1
    assert share_found(table, "t_peak", beats + t_delay, 0.025) > 0.85
    assert share_found(table, "p_peak", beats - 0.09, 0.025) > 0.85


@pytest.mark.parametrize("second", [-1, 1], ids=["r_and_s", "two_r_waves"])
def test_all_beats_of_one_shape_get_the_same_deflection(second):
    beats, breath = every(0.9, 24), 0.1 * np.sin(np.arange(24))
    trains = [
        (beats[k : k + 1], [(0, 1 + d, 0.011), (0.045, second * (1 - d), 0.011)])
        for k, d in enumerate(breath)
    ]
    table = skecg.delineate(draw(*trains, (beats - 0.16, P), (beats, T)), FS)
    assert np.ptp(table["r_peak"].to_numpy(float) - beats * FS) <= 3


def test_a_wave_that_widens_is_followed():
    recordings = [make_ecg(8, FS, width={"p": k, "qrs": k}, random_state=0) for k in (1, 1.3)]
    found, true = (
        np.diff([t.intervals()[["p", "qrs"]].median() for t in tables], axis=0)
        for tables in ([skecg.delineate(x) for x, _ in recordings], [y for _, y in recordings])
    )
    assert (found / true > 0.7).all()


@pytest.mark.real_data
def test_real_two_to_one_block():
    x = load_qtdb(records="sel231", margin=None).data[0].read(160 * 250, 220 * 250)[0]
    table = skecg.delineate(x, 250)
    beats = table["r_peak"].dropna().to_numpy(float) / 250
    assert share_found(table[table["r_peak"].isna()], "p_peak", beats + 0.66, 0.12) > 0.85


@pytest.mark.real_data
def test_real_peaks_do_not_hop():
    for X, y in (load_mitdb(records=107, return_X_y=True), load_ludb(records=23, return_X_y=True)):
        ours = skecg.delineate(X[0], lead=0)["r_peak"].dropna().to_numpy(float)
        marks = y[0]["r_peak"].dropna().to_numpy(float)[:60]
        offsets_ms = (ours[abs(marks[:, None] - ours).argmin(1)] - marks) * 1000 / X[0].fs
        assert np.percentile(abs(np.diff(offsets_ms)), 90) < 15
