import math
import statistics
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lombscargle

import skecg
from skecg import FiducialTable, SignalWarning
from skecg.datasets import make_ecg
from skecg.features import HRVFeatures, RhythmFeatures, nn_intervals

TIME_DOMAIN = ["mean_nn", "sdnn", "rmssd", "pnn50", "sd1", "sd2"]


def table_of(rr_ms, types=None, rhythms=None, **facts):
    r_peak = np.cumsum([100, *rr_ms])
    columns = {"r_peak": r_peak, "beat_type": list(types or "N" * len(r_peak))}
    if rhythms:
        columns["rhythm"] = rhythms
    return FiducialTable.from_points(columns, fs=1000, **facts)


def measure(table, features=None):
    step = HRVFeatures(features).set_output(transform="pandas")
    return step.fit_transform([table]).iloc[0]


def two_tones(seconds, speed=1):
    """Intervals with 800 ms² at 0.1 Hz and 200 ms² at 0.25 Hz."""
    t, rr = 0.0, []
    while t < seconds:
        rr.append(800 + 40 * np.sin(0.2 * np.pi * t) + 20 * np.sin(0.5 * np.pi * t))
        t += rr[-1] / 1000
    return np.array(rr) / speed


@given(st.lists(st.tuples(st.integers(400, 1400), st.sampled_from("NNNNNNSV")), max_size=60))
def test_the_time_domain_equals_a_plain_loop(beats):
    rr = [800, 850, 790, 905, 810, 800, *(interval for interval, _ in beats)]
    types = "N" * 7 + "".join(kind for _, kind in beats)
    nn = [x if a == b == "N" else None for x, (a, b) in zip(rr, pairwise(types), strict=True)]
    kept = [x for x in nn if x]
    pairs = [(a, b) for a, b in pairwise(nn) if a and b]
    expected = [
        statistics.mean(kept),
        statistics.stdev(kept),
        math.sqrt(statistics.mean((a - b) ** 2 for a, b in pairs)),
        100 * sum(abs(a - b) > 50 for a, b in pairs) / (len(pairs) + 1),
        statistics.stdev((a - b) / math.sqrt(2) for a, b in pairs),
        statistics.stdev((a + b) / math.sqrt(2) for a, b in pairs),
        types.count("S"),
        types.count("V"),
    ]
    found = measure(table_of(rr, types), [*TIME_DOMAIN, "n_s_beats", "n_v_beats"])
    assert found.tolist() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore")
def test_neurokit_agrees_on_the_same_intervals():
    nk = pytest.importorskip("neurokit2")
    rr = two_tones(280) + np.random.default_rng(0).normal(0, 15, len(two_tones(280)))
    table = table_of(rr)
    peaks, ours = table["r_peak"].to_numpy(int), measure(table)
    theirs = nk.hrv_time(peaks, 1000).iloc[0][["HRV_MeanNN", "HRV_SDNN", "HRV_RMSSD", "HRV_pNN50"]]
    assert ours[TIME_DOMAIN[:4]].tolist() == pytest.approx(theirs.tolist())
    theirs = nk.hrv_frequency(peaks, 1000, normalize=False).iloc[0][["HRV_LF", "HRV_HF"]]
    assert ours[["lf", "hf"]].tolist() == pytest.approx(theirs.tolist(), rel=0.1)


@pytest.mark.parametrize("seconds", [125, 300, 1000])
def test_band_powers_are_those_of_the_tones_and_of_a_lomb_periodogram(seconds):
    rr = two_tones(seconds)
    found = measure(table_of(rr), ["lf", "hf", "lf_hf"])
    assert found.tolist() == pytest.approx([800, 200, 4], rel=0.04)
    hz = np.arange(0.04, 0.4, 0.0002)
    density = lombscargle(np.cumsum(rr) / 1000, rr - rr.mean(), 2 * np.pi * hz) * 2 * 0.8
    lomb = [density[band].sum() * 0.0002 for band in (hz < 0.15, hz >= 0.15)]
    assert found[["lf", "hf"]].tolist() == pytest.approx(lomb, rel=0.06)


def test_ectopic_beats_and_gaps_leave_the_spectrum_alone():
    rr, types = two_tones(700), ["N"] * (len(two_tones(700)) + 1)
    for k in range(30, len(rr) - 2, 70):
        rr[k : k + 2] += [-300, 300]
        types[k + 1] = "V"
    rr[400] += 60_000
    start = rr[:400].sum() + 400
    table = table_of(rr, types, gaps=[(start, start + 59_000)])
    assert measure(table, ["lf", "hf"]).tolist() == pytest.approx([800, 200], rel=0.07)
    assert nn_intervals(table).max() < 865


def test_an_animals_bands_scale_with_its_speed():
    table = table_of(two_tones(300, speed=4))
    table.attrs["speed"] = 4
    assert measure(table, ["lf", "hf"]).tolist() == pytest.approx([800 / 16, 200 / 16], rel=0.05)


@pytest.mark.parametrize(
    ("seconds", "lost"),
    [(90, ["lf", "lf_hf"]), (30, ["lf", "hf", "lf_hf"]), (2, [*TIME_DOMAIN, "lf", "hf", "lf_hf"])],
)
def test_what_a_record_is_too_short_for_is_nan(seconds, lost):
    with pytest.warns(SignalWarning, match="two minutes|fewer than 5"):
        found = measure(table_of(two_tones(seconds)))
    assert set(found.index[found.isna()]) == set(lost)


def test_no_interval_touches_af_an_unlabelled_beat_or_a_removed_one():
    rhythms = ["sinus"] * 3 + ["af"] * 2 + ["sinus"] * 7
    table = table_of([800] * 11, [*"NNNNNNN", None, *"NNNN"], rhythms)
    assert nn_intervals(table).dropna().index.tolist() == [1, 2, 6, 9, 10, 11]
    assert nn_intervals(table.drop(index=9)).dropna().index.tolist() == [1, 2, 6, 11]


def test_tables_without_labels_are_labelled_or_refused():
    recording, truth = make_ecg(60, ectopic_rate=0.1, random_state=0)
    names = ["rmssd", "n_v_beats"]
    found = measure(skecg.delineate(recording), names)
    assert found.tolist() == pytest.approx(measure(truth, names).tolist(), rel=0.1)
    with pytest.raises(ValueError, match=r'assign\(beat_type="N"\)'):
        measure(table_of([800] * 9).drop(columns="beat_type"))


def test_burden_and_runs_count_only_labelled_time():
    types = [*"NNSNSSSNVNSS", None, *"NNNN"]
    rhythms = ["sinus"] * 12 + [None] + ["af"] * 3 + ["flutter"]
    table = table_of([1000] * 12 + [500] * 4, types, rhythms)
    names = ["af_burden", "pac_per_hour", "pac_runs_per_hour", "longest_pac_run", "pvc_per_hour"]
    [found] = RhythmFeatures(names, labels=True).fit_transform([table])
    assert found == pytest.approx([2 / 13, 6 * 3600 / 13, 2 * 3600 / 13, 3, 3600 / 13])
    assert RhythmFeatures().fit([table]).get_feature_names_out()[-1] == "no_p_share"
