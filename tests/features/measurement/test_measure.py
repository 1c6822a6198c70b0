"""Whole-ECG measurements, against a heart whose vector points in known directions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import skecg
from skecg import FiducialTable, MeasurementFeatures, Recording, SignalWarning
from skecg.datasets import make_ecg

FS = 500
# Each limb lead's direction in degrees, and its gain: the augmented leads are smaller.
LIMBS = {
    "I": (0, 1), "II": (60, 1), "III": (120, 1),
    "aVR": (-150, 0.75**0.5), "aVL": (-30, 0.75**0.5), "aVF": (90, 0.75**0.5),
}  # fmt: skip
CHEST = {"V1": -0.6, "V2": -0.8, "V3": 0.5, "V4": 1.3, "V5": 1.2, "V6": 0.9}
EIGHT = ["I", "II", *CHEST]
INTERVALS, AXES = ["p", "pr", "qrs", "qt"], ["p_axis", "qrs_axis", "t_axis"]


def twelve_leads(axes=(50, 30, 40), leads=(*LIMBS, *CHEST), **options):
    """Return a recording in mV whose P, QRS and T have these axes, and its true table."""
    options = {"heart_rate": 70, "random_state": 0} | options
    whole, truth = make_ecg(10, FS, **options)
    p, t = (
        make_ecg(10, FS, amplitude={wave: 2}, **options)[0].signal - whole.signal for wave in "pt"
    )
    waves = np.array([p, whole.signal - p - t, t])
    rows = [
        CHEST[lead] * whole.signal
        if lead in CHEST
        else LIMBS[lead][1] * np.cos(np.radians(np.subtract(axes, LIMBS[lead][0]))) @ waves
        for lead in leads
    ]
    noise = np.random.default_rng(0).normal(0, 0.004, np.shape(rows))
    return Recording(rows + noise, FS, leads=list(leads), units="mV"), truth


ECG, TRUTH = twelve_leads()


@pytest.fixture(scope="module")
def measured():
    return skecg.measure(ECG)


def test_rate_and_intervals(measured):
    assert list(measured.index[:11]) == [
        "heart_rate", "rr", *INTERVALS, "qtc_bazett", "qtc_fridericia", *AXES,
    ]  # fmt: skip
    truth = TRUTH.intervals()
    assert measured["rr"] == pytest.approx(truth["rr"].mean(), abs=1)
    assert measured["heart_rate"] == pytest.approx(60_000 / truth["rr"].mean(), abs=0.1)
    assert_allclose(measured[INTERVALS], truth[INTERVALS].median(), atol=20)
    seconds = measured["rr"] / 1000
    assert measured["qtc_bazett"] == pytest.approx(measured["qt"] / seconds**0.5)
    assert measured["qtc_fridericia"] == pytest.approx(measured["qt"] / seconds ** (1 / 3))


@pytest.mark.parametrize(
    ("options", "name", "longer"),
    [({"delay_ms": {"t": 100}}, "qt", 100), ({"delay_ms": {"p": -120}}, "pr", 120)],
)
def test_a_long_interval_is_not_pulled_to_the_usual(measured, options, name, longer):
    change = skecg.measure(twelve_leads(**options)[0])[name] - measured[name]
    assert change == pytest.approx(longer, abs=10)


@settings(max_examples=8)
@given(st.tuples(*[st.integers(-179, 180)] * 3), st.sampled_from([EIGHT, ["III", "aVL", "V5"]]))
def test_axes_all_round_the_circle(axes, leads):
    # This heart's vector has no loop, so a lead square to it would show no QRS at all.
    assume(all(abs((axes[1] - LIMBS[lead][0]) % 180 - 90) > 12 for lead in leads[:2]))
    found = skecg.measure(twelve_leads(axes, leads)[0])[AXES].to_numpy()
    assert (np.abs(found) <= 180).all()
    assert_allclose((found - axes + 180) % 360 - 180, 0, atol=6)


@pytest.mark.parametrize(("units", "gain"), [("mV", 1), ("uV", 1000), ("V", 0.001)])
def test_amplitudes_are_in_millivolts_despite_wander(units, gain):
    wander = 3 + 0.3 * np.sin(2 * np.pi * 0.1 * np.arange(ECG.n_times) / FS)
    signal = gain * (ECG.signal + wander)
    found = skecg.measure(signal, FS, lead_names=ECG.leads, units=units)
    clean = make_ecg(10, FS, heart_rate=70, random_state=0)[0].signal
    points = {"p": "p_peak", "q": "q_peak", "r": "r_peak", "s": "s_peak", "t": "t_peak"}
    for wave, point in points.items():
        height = CHEST["V5"] * np.median(clean[TRUTH[point].dropna().to_numpy(int)])
        assert found[f"{wave}_amp_V5"] == pytest.approx(height, abs=0.03)


def test_st_elevation_is_measured_in_its_own_lead(measured):
    corners = TRUTH[["s_peak", "qrs_off", "t_peak", "t_off"]].dropna().to_numpy(float)
    corners[:, 1] -= 5
    signal = ECG.signal.copy()
    raised = np.interp(np.arange(ECG.n_times), corners.ravel(), [0, 0.2, 0.2, 0] * len(corners))
    signal[ECG.lead_index("V3")] += raised
    change = skecg.measure(Recording(signal, FS, ECG.leads, units="mV")) - measured
    assert_allclose(change[["st_j_V3", "st_60_V3", "st_60_V4"]], [0.2, 0.2, 0], atol=0.03)


def test_what_leads_and_unit_do_not_allow_is_nan():
    bare = skecg.measure(twelve_leads(leads=EIGHT)[0].signal, FS)
    assert bare[INTERVALS].notna().all()
    assert bare[AXES].isna().all()
    assert bare.filter(regex="_amp_|^st_").isna().all()
    assert skecg.measure(twelve_leads(leads=["II", "V5"])[0])[AXES].isna().all()


def test_limb_leads_scaled_one_by_one_give_no_axis():
    scaled = ECG.signal / np.ptp(ECG.signal, axis=1, keepdims=True)
    with pytest.warns(SignalWarning, match="Einthoven"):
        assert skecg.measure(scaled, FS, lead_names=ECG.leads)[AXES].isna().all()


@pytest.mark.parametrize("rhythm", ["af", "complete_block"])
def test_there_is_no_pr_without_conduction(rhythm):
    x = make_ecg(20, FS, rhythm=rhythm, heart_rate=80, random_state=1)[0].signal
    found = skecg.measure([0.6 * x, x], FS, lead_names=["I", "II"], units="mV")
    assert found[["p", "pr", "p_axis", "p_amp_II"]].isna().all()
    assert found[["qrs", "qt"]].notna().all()


def test_the_median_beat_derives_the_limb_leads():
    eight = skecg.median_beat(twelve_leads(leads=EIGHT)[0])
    twelve = skecg.median_beat(ECG)
    assert isinstance(eight, FiducialTable)
    assert (len(eight), list(eight.recording.leads)) == (1, list(ECG.leads))
    assert_allclose(eight.beats(200, 400), twelve.beats(200, 400), atol=0.03)
    assert_allclose(twelve.intervals().loc[0, INTERVALS], skecg.measure(ECG)[INTERVALS], atol=2)


def test_ectopic_beats_stay_out_of_the_median(measured):
    recording, truth = twelve_leads(rhythm="bigeminy")
    found = skecg.measure(recording)
    assert 3 <= found["n_averaged"] <= (truth["beat_type"] == "normal").sum()
    assert_allclose(found[["qrs", "pr"]], measured[["qrs", "pr"]], atol=6)
    assert found["r_amp_V5"] == pytest.approx(measured["r_amp_V5"], abs=0.03)


@pytest.mark.parametrize("names", [None, [*CHEST, "II", "I"]])
def test_intervals_hardly_depend_on_the_leads_names(names):
    eight = twelve_leads(leads=EIGHT)[0]
    with warnings.catch_warnings(action="ignore", category=SignalWarning):
        renamed = skecg.measure(eight.signal, FS, lead_names=names)
    assert_allclose(renamed[INTERVALS], skecg.measure(eight)[INTERVALS], atol=6)


def test_a_bad_lead_spoils_no_other(measured):
    signal = ECG.signal.copy()
    signal[ECG.lead_index("II")] = 0
    signal[ECG.lead_index("V1")] = np.random.default_rng(0).normal(0, 2, ECG.n_times)
    with pytest.warns(SignalWarning, match="no clear beat in V1"):
        found = skecg.measure(Recording(signal, FS, ECG.leads, units="mV"))
    assert np.isnan(found["r_amp_V1"])
    assert found["r_amp_II"] == pytest.approx(measured["r_amp_II"], abs=0.02)
    assert_allclose(found[INTERVALS + AXES], measured[INTERVALS + AXES], atol=6)


@pytest.mark.parametrize("signal", [np.zeros(5000), np.random.default_rng(0).normal(size=5000)])
def test_no_heart_gives_no_numbers(signal):
    with pytest.warns(SignalWarning):
        assert skecg.measure(signal, FS)[["heart_rate", *INTERVALS]].isna().all()
    with pytest.warns(SignalWarning):
        assert len(skecg.median_beat(signal, FS)) == 0


def test_fibrillation_is_left_out_but_not_in_silence(measured):
    kept = TRUTH[(TRUTH["t_off"] < 2000) | (TRUTH["p_on"] > 3000)]
    gap = {"gaps": [(2000, 3000)], "gap_causes": ["fibrillation"]}
    table = FiducialTable.from_points(kept, ECG, **gap)
    with pytest.warns(SignalWarning, match=r"20% of it lies in gaps \(fibrillation\)"):
        assert skecg.measure(table)["rr"] == pytest.approx(measured["rr"], abs=15)
    with pytest.warns(SignalWarning):
        (page,) = skecg.plot_ecg(table, figure=Figure()).axes
    assert "gap: fibrillation" in [text.get_text() for text in page.texts]


def test_a_faster_species_scales_every_time(measured):
    found = skecg.measure(Recording(ECG.signal, 4 * FS, ECG.leads, units="mV"), species=4)
    assert_allclose(4 * found[["rr", *INTERVALS]], measured[["rr", *INTERVALS]], atol=3)


def test_the_pipeline_step_gives_the_same_numbers(measured):
    steps = make_pipeline(skecg.HybridHMMDelineator(), MeasurementFeatures("all"))
    patients = pd.Series([twelve_leads(heart_rate=50)[0], ECG], index=["b", "a"])
    rows = steps.set_output(transform="pandas").fit_transform(patients)
    assert rows.loc["b", "heart_rate"] == pytest.approx(50, abs=1)
    assert_allclose(rows.loc["a", measured.index], measured, atol=1)


def test_contradictory_arguments_are_refused():
    with pytest.raises(ValueError, match="contradicts the recording's mV"):
        skecg.measure(ECG, units="uV")
    with pytest.raises(ValueError, match="already found"):
        skecg.measure(TRUTH, lead="II")


def test_the_paper_is_to_scale(measured):
    figure = skecg.plot_ecg(ECG, figure=Figure(dpi=25.4))  # a dot is then a millimetre
    figure.draw_without_rendering()
    (page,) = figure.axes
    strip = [line for line in page.lines if line.get_gid() == "II"][-1]
    width, height = np.ptp(page.transData.transform(strip.get_xydata()), axis=0)
    assert width == pytest.approx(25 * ECG.duration, abs=0.1)
    assert height == pytest.approx(10 * np.ptp(ECG.signal[1]), rel=0.05)
    assert {*ECG.leads, f"{measured['qt']:.0f}"} <= {text.get_text() for text in page.texts}


@pytest.mark.real_data
def test_a_machines_own_numbers(data_home):
    folder = data_home / "chapman"
    machine = pd.read_csv(folder / "measurements.csv", index_col="record").iloc[:12]
    ours = pd.DataFrame([skecg.measure(folder / name) for name in machine.index], machine.index)
    limits = pd.Series({"heart_rate": 1, "qrs": 7, "qt": 18, "qrs_axis": 5, "t_axis": 8})
    assert ((ours - machine.drop(columns="rhythm"))[limits.index].abs().median() < limits).all()
