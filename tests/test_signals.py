"""Difficult signals: every delineator gives the right answer, or a clear message."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

from skecg import Recording, SignalWarning
from skecg.datasets import add_noise, load_mitdb, make_ecg
from skecg.fiducials import POINTS
from skecg.metrics import delineation_score

FS = 250


def simulate(duration=12, fs=FS, **options):
    recording, truth = make_ecg(duration, fs, random_state=1, **options)
    return add_noise(recording, snr_db=35, random_state=1).signal.copy(), truth


def run(Delineator, signal, fs=FS, **params):
    return Delineator(fs=fs, **params).fit_transform([signal])[0]


def matrix(table):
    return np.array(list(table.to_points().values()))


def f1(truth, table, point, tolerance_ms=40):
    return delineation_score(truth, table, points=point, tolerance_ms=tolerance_ms)


def assert_unchanged_outside(table, clean, start, stop):
    """Beats over two seconds from a fault are the same, to within a method's own jitter."""
    far = [
        matrix(t[(t.r_peak < start - 2 * FS) | (t.r_peak > stop + 2 * FS)]) for t in (table, clean)
    ]
    r = POINTS.index("r_peak")
    np.testing.assert_allclose(far[0][r], far[1][r], atol=1)
    assert np.isclose(*far, atol=3, equal_nan=True).mean() > 0.95


@pytest.mark.parametrize("point", ["p_peak", "qrs_on", "r_peak", "t_peak"])
def test_beats_cut_by_both_ends(Delineator, point):
    x, truth = simulate()
    start, stop = truth[point].iloc[1], truth[point].iloc[8] + 1
    table = run(Delineator, x[start:stop])
    points = matrix(table)
    assert 0 <= np.nanmin(points) <= np.nanmax(points) < stop - start
    found, true = (t["r_peak"].dropna().to_numpy(int) for t in (table, truth))
    distances = np.abs(found[:, None] + start - true)
    assert (distances.min(axis=1) <= 10).all()
    assert (distances.min(axis=0)[2:8] <= 2).all()


@pytest.mark.parametrize("n_beats", [1, 2, 3])
def test_short_strips(Delineator, n_beats):
    x, truth = simulate()
    start, stop = truth["r_peak"].iloc[1] - 90, truth["r_peak"].iloc[n_beats] + 140
    table = run(Delineator, x[start:stop])
    for point, tolerance in (("p_peak", 8), ("r_peak", 2), ("t_peak", 8)):
        expected = truth[point].iloc[1 : n_beats + 1].to_numpy(float)
        np.testing.assert_allclose(table.to_points()[point] + start, expected, atol=tolerance)


def test_one_nan(Delineator):
    x, truth = simulate()
    clean, at = run(Delineator, x), truth["r_peak"].iloc[5]
    x[at] = np.nan
    table = run(Delineator, x)
    assert len(table) == len(clean)
    assert at not in matrix(table)
    assert_unchanged_outside(table, clean, at, at)


@pytest.mark.parametrize("seconds", [1.2, 5])
@pytest.mark.parametrize("fill", [np.nan, np.inf, 0.3, 5.0], ids=["nan", "inf", "flat", "rail"])
def test_gaps(Delineator, fill, seconds):
    x, _ = simulate(20)
    clean, start = run(Delineator, x), 1900
    stop = start + int(seconds * FS)
    x[start:stop] = fill
    table = run(Delineator, x)
    assert not ((matrix(table) >= start) & (matrix(table) < stop)).any()
    assert table.gaps.tolist() == [[start, stop]]
    assert table.intervals()["rr"].max() < 1200
    assert_unchanged_outside(table, clean, start, stop)


@pytest.mark.parametrize("noise", [0.003, 0.15], ids=["quiet", "loud"])
def test_electrode_off(Delineator, noise):
    x, _ = simulate(24)
    clean, start, stop = run(Delineator, x), 2000, 4000
    x[start:stop] = np.random.default_rng(0).normal(0, noise, stop - start)
    table = run(Delineator, x)
    assert not table["r_peak"].between(start + 25, stop - 25).any()
    assert f1(clean[~clean["r_peak"].between(start - 250, stop + 250)], table, "r_peak") == 1


@pytest.mark.parametrize(("size", "seconds"), [(0.4, 20), (1.5, 4)])
def test_loud_noise_is_a_gap_and_not_a_pause(Delineator, size, seconds):
    x, _ = simulate(20 + seconds)
    clean, start, stop = run(Delineator, x), 10 * FS, (10 + seconds) * FS
    x[start:stop] = np.random.default_rng(0).normal(0, size, stop - start)
    table = run(Delineator, x)
    assert list(table.gap_causes) == ["noise"]
    np.testing.assert_allclose(table.gaps, [[start, stop]], atol=0.6 * FS)
    assert table.intervals()["rr"].max() < 1200
    assert f1(clean[~clean["r_peak"].between(start - FS, stop + FS)], table, "r_peak") == 1


@pytest.mark.parametrize("n_missed", [3, 5, 14])
def test_a_true_pause_stays_a_pause(Delineator, n_missed):
    recording, truth = make_ecg(20 + n_missed, heart_rate_std=0, random_state=1)
    x, r = recording.signal.copy(), truth["r_peak"].to_numpy(int)
    start, stop = r[9] + 150, r[9 + n_missed] + 150
    x[start:stop] = np.linspace(x[start], x[stop], stop - start)
    table = run(Delineator, x + np.random.default_rng(0).normal(0, 0.008, len(x)))
    assert len(table.gaps) == 0
    assert table.intervals()["rr"].max() == pytest.approx(1000 * (n_missed + 1), abs=30)


@pytest.mark.real_data
def test_ventricular_fibrillation_is_a_gap(Delineator):
    """MIT-BIH's record 207 is in ventricular flutter from 1,541 to 1,639 s."""
    x = load_mitdb(records=207).data[0].read(1520 * 360, 1660 * 360)[0]
    table = run(Delineator, x, 360)
    lengths = np.diff(table.gaps).ravel()[np.array(table.gap_causes) == "fibrillation"]
    assert 85 < lengths.sum() / 360 < 105
    assert table["r_peak"].between(30 * 360, 110 * 360).sum() < 40  # of some 380 flutter waves
    assert table["r_peak"].count() > 20


def test_given_beats_are_kept_even_in_noise(Delineator):
    x, truth = simulate(12)
    x[1000:2000] += np.random.default_rng(0).normal(0, 1, 1000)
    r_peaks = truth["r_peak"].to_numpy(int)
    table = run(Delineator, Recording(x, FS, r_peaks=r_peaks))
    assert table["r_peak"].dropna().tolist() == r_peaks.tolist()


def test_a_very_smooth_trace_is_not_noise(Delineator):
    x, truth = simulate(20)
    x = gaussian_filter1d(x + np.random.default_rng(0).normal(0, 0.08, len(x)), 3)
    table = run(Delineator, x)
    assert len(table.gaps) == 0
    assert f1(truth, table, "r_peak") == 1


def test_clipped_r_waves(Delineator):
    x, truth = simulate()
    assert f1(truth, run(Delineator, np.minimum(x, 0.6 * x.max())), "r_peak") == 1


def test_huge_artefact(Delineator):
    x, _ = simulate(20)
    clean = run(Delineator, x)
    x[2400:2450] += 500 * np.hanning(50)
    table = run(Delineator, x)
    assert not table["r_peak"].between(2400, 2450).any()
    assert_unchanged_outside(table, clean, 2400, 2450)


@pytest.mark.parametrize("gain", [0.1, 8])
def test_gain_change(Delineator, gain):
    x, truth = simulate(30)
    x[15 * FS :] *= gain
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak") > 0.96
    assert f1(truth, table, ["p_peak", "t_peak"]) > 0.88


def test_array_types(Delineator):
    counts = np.round(simulate(5)[0] * 100) + 100
    read_only = counts.copy()
    read_only.flags.writeable = False
    forms = [counts.astype(t) for t in ("uint8", "int16", ">i4", "uint64", "float32")]
    forms += [read_only, np.repeat(counts, 2)[::2], pd.Series(counts, dtype="Int64")]
    forms += [pd.DataFrame({"I": counts[::-1], "II": counts})]
    expected = matrix(run(Delineator, counts))
    for table in Delineator(fs=FS).fit_transform(forms):
        np.testing.assert_array_equal(matrix(table), expected)


@pytest.mark.parametrize("fs", [100, 128, 257.3, 499.96, 2000])
def test_rates(Delineator, fs):
    def errors(rate):
        recording, truth = make_ecg(12, rate, random_state=1)
        table = run(Delineator, recording, rate)
        assert f1(truth, table, "r_peak", tolerance_ms=max(1000 / rate, 4)) == 1
        return matrix(table.dropna(subset="r_peak"))[:, 1:-1] / rate

    shifts = (errors(fs) - errors(FS)).ravel()
    assert abs(np.nanmean(shifts)) < 0.003
    assert np.nanpercentile(np.abs(shifts), 80) < 0.012


@pytest.mark.parametrize(("true_fs", "told"), [(1000, 200), (200, 1000)])
def test_an_impossible_rate_warns(Delineator, true_fs, told):
    x, _ = simulate(15, true_fs, heart_rate=70)
    with pytest.warns(SignalWarning, match=f"fs={told}"):
        run(Delineator, x, told)


def test_inverted_lead(Delineator):
    x, truth = simulate()
    table = run(Delineator, -x)
    assert f1(truth, table, "r_peak", 8) == 1
    assert f1(truth, table, ["p_peak", "t_peak"]) > 0.9


@pytest.mark.parametrize(
    "options",
    [
        {"qrs": "inverted"},
        {"qrs": "wide"},
        {"t_wave": "inverted"},
        {"amplitude": {"t": 3.5, "qrs": 0.7}},
        {"heart_rate": 30, "duration": 24},
    ],
    ids=["negative_qrs", "bundle_branch_block", "inverted_t", "tall_t", "30_bpm"],
)
def test_shapes(Delineator, options):
    x, truth = simulate(**options)
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak", 60) == 1
    assert f1(truth, table, "t_peak") > 0.9
    assert f1(truth, table, "p_peak") > 0.85


def test_200_beats_a_minute(Delineator):
    x, truth = simulate(8, heart_rate=200)
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak") > 0.97
    assert f1(truth, table, "t_peak") > 0.8


def test_bigeminy(Delineator):
    x, truth = simulate(16, rhythm="bigeminy")
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak") == 1
    assert f1(truth, table, "t_peak", 60) > 0.85


def test_av_block(Delineator):
    x, truth = simulate(16, rhythm="av_block", heart_rate=75)
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak") == 1
    assert f1(truth.dropna(subset="r_peak"), table.dropna(subset="r_peak"), "p_peak") > 0.9
    assert f1(truth, table, "t_peak") > 0.9


def test_no_p_waves_are_invented_in_af(Delineator):
    x, truth = simulate(24, rhythm="af", heart_rate=85)
    table = run(Delineator, x)
    assert f1(truth, table, "r_peak") > 0.97
    assert table["p_peak"].count() <= 0.15 * len(table)


@pytest.mark.parametrize("fs", [250, 1000])
def test_pacing_spikes(Delineator, fs):
    x, truth = simulate(fs=fs, qrs="wide")
    for onset in truth["qrs_on"].dropna():
        x[onset - 2 : onset - 2 + max(fs // 500, 1)] += 4
    assert f1(truth, run(Delineator, x, fs), "r_peak", 60) == 1


@pytest.mark.parametrize(("hz", "size"), [(50, 0.3), (60, 0.3), (0.2, 1.5)])
def test_hum_and_wander(Delineator, hz, size):
    x, truth = simulate(fs=500)
    table = run(Delineator, x + size * np.sin(2 * np.pi * hz * np.arange(len(x)) / 500), 500)
    assert f1(truth, table, "r_peak", 8) == 1
    assert f1(truth, table, ["p_peak", "t_peak"]) > 0.9


def test_quality_falls_with_noise(Delineator):
    x, _ = simulate(16)
    x[2000:] += np.random.default_rng(0).normal(0, 0.12, 2000)
    table = run(Delineator, x)
    noisy = table["r_peak"] > 2000
    assert table["quality"][noisy].mean() < table["quality"][~noisy].mean() - 0.05


@pytest.mark.parametrize(
    "x",
    [np.random.default_rng(0).normal(size=30 * FS), np.zeros(2500), np.full(2500, np.nan), [1, 2]],
    ids=["noise", "flat", "nan", "two_samples"],
)
def test_no_ecg_gives_an_empty_table(Delineator, x):
    with pytest.warns(SignalWarning, match="no heartbeat"):
        table = run(Delineator, x)
    assert len(table) == 0
    assert table.dtypes.equals(run(Delineator, simulate(3)[0]).dtypes)


def test_a_batch_keeps_its_usable_recordings(Delineator, tmp_path):
    x, _ = simulate(5)
    batch = [x, Recording(np.zeros(2000), FS, name="dead"), tmp_path / "missing.edf", x]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        tables = Delineator(fs=FS).fit_transform(batch)
    assert [len(table) > 0 for table in tables] == [True, False, False, True]
    assert [w.category for w in caught] == [SignalWarning] * 2
    assert "dead" in str(caught[0].message)
    assert "missing.edf" in str(caught[1].message)
    with pytest.raises(FileNotFoundError, match=r"missing\.edf"):
        Delineator().fit_transform(batch[2:3])


def test_all_leads_give_one_table(Delineator):
    x, truth = simulate(16)
    first, second = x.copy(), -0.5 * x
    first[500:1500], second[2500:3500] = np.nan, np.nan
    leads = [np.random.default_rng(0).normal(size=len(x)), first, np.zeros(len(x)), second]
    table = run(Delineator, np.array(leads), lead="all")
    assert table.lead is None
    assert f1(truth, table, "r_peak") == 1
    assert f1(truth, table, ["p_peak", "t_peak"]) > 0.9
