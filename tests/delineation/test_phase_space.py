import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, signal

import skecg
from skecg import FiducialTable, PhaseSpaceDetector, Recording
from skecg.datasets import add_noise, load_qtdb, make_ecg
from skecg.delineation.phase_space import kernels, model
from skecg.fiducials import BOUNDARIES, PEAKS
from skecg.metrics import delineation_report, delineation_score
from skecg.preprocessing import filters, prepare_lead, threshold
from skecg.preprocessing.recurrence import recurring_waves


def simulate(seed=0, snr_db=35, **options):
    recording, truth = make_ecg(12, random_state=seed, **options)
    return add_noise(recording, snr_db=snr_db, random_state=seed), truth


def run(recording, **params):
    return PhaseSpaceDetector(**params).fit_transform([recording])[0]


@pytest.mark.parametrize("cutoff", [20.0, 100.0])
def test_low_pass_is_butterworths(cutoff):
    x = np.random.default_rng(0).normal(size=1000)
    expected = signal.sosfiltfilt(signal.butter(4, cutoff, fs=250, output="sos"), x)
    found = kernels.low_pass(x, 250.0, cutoff)
    np.testing.assert_allclose(found[150:-150], expected[150:-150], atol=1e-9)


@given(st.integers(1, 60), st.integers(0, 12))
def test_moving_mean(n, half):
    x = np.random.default_rng(n).normal(size=n)
    expected = ndimage.uniform_filter1d(x, 2 * half + 1, mode="nearest")
    np.testing.assert_allclose(filters.moving_mean(x, half), expected, atol=1e-12)


@pytest.mark.parametrize("lag", [1, 2, 5])
def test_embedding(lag):
    t = np.arange(30.0)
    u, v = model.embed(t, lag)
    np.testing.assert_array_equal((v - u)[5:-5], lag)
    np.testing.assert_array_equal((v + u)[5:-5] / 2, t[5:-5] + lag % 2 / 2)


def test_turning_on_a_circle():
    angle = 0.1 * np.arange(100)
    turns = kernels.turning(np.cos(angle), np.sin(angle))
    np.testing.assert_allclose(turns[6:-6], 1 - np.cos(0.6))


@pytest.mark.parametrize(
    ("time", "height", "is_beat"),
    [
        (1270, 0.45, False),  # a T wave
        (1140, 0.45, False),  # a P wave
        (1310, 0.7, False),  # an artefact that splits a usual interval
        (1310, 1.0, True),  # an interpolated beat
        (2600, 0.2, True),  # a small beat where one is due
        (2600, 0.1, False),  # a blocked P wave there
    ],
)
def test_the_threshold_adapts(time, height, is_beat):
    heights = {t: 1.0 for t in range(200, 4000, 200) if t != 2600} | {time: height}
    times = np.array(sorted(heights))
    kept = threshold.select_beats(times, np.array([heights[t] for t in times]), 0.35)
    np.testing.assert_array_equal(kept, (times != time) | is_beat)


def test_waves_recur_only_if_locked_to_the_beats():
    beats, t = np.arange(200, 4000, 200), np.arange(4200)
    spans = beats - 55.0, beats - 25.0
    locked = np.exp(-0.5 * ((t % 200 - 160) / 5) ** 2)
    assert recurring_waves(locked, beats, *spans, 0.5).all()
    drifting = np.sin(t * 2 * np.pi / 37.3)
    assert not recurring_waves(drifting, beats, *spans, 0.5).any()
    assert recurring_waves(drifting, beats, *spans, 0.0).all()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"qrs": "inverted"},
        {"t_wave": "inverted"},
        {"p_wave": "inverted"},
        {"amplitude": {"t": 4, "qrs": 0.7}},
        {"amplitude": {"t": 4, "qrs": 0.7}, "qrs": "inverted", "t_wave": "inverted"},
        {"amplitude": {"t": 4, "qrs": 0.7}, "t_wave": "inverted"},
    ],
    ids=str,
)
@pytest.mark.parametrize("delay_ms", [4, 8])
def test_all_five_peaks(options, delay_ms):
    recording, truth = simulate(snr_db=45, **options)
    table = run(recording, delay_ms=delay_ms)
    assert delineation_score(truth, table, points="peaks", tolerance_ms=8) == 1
    assert table[list(BOUNDARIES)].isna().all(axis=None)


@pytest.mark.parametrize("delay_ms", [16, 28, 40])
def test_a_long_delay_misplaces_no_peak(delay_ms):
    recording, truth = simulate(snr_db=45)
    table = run(recording, delay_ms=delay_ms)
    assert delineation_score(truth, table, "ppv", points=["p_peak", "t_peak"], tolerance_ms=8) == 1
    errors = (table[list(PEAKS)] - truth[list(PEAKS)]).abs().astype(float)
    assert errors.max(axis=None) <= 2


@pytest.mark.parametrize(
    ("options", "absent"),
    [
        ({"p_wave": "absent"}, "p_peak"),
        ({"t_wave": "absent"}, "t_peak"),
        ({"qrs": "wide"}, "q_peak"),
        ({"qrs": "wide"}, "s_peak"),
    ],
    ids=str,
)
def test_an_absent_wave_is_not_reported(options, absent):
    table = run(simulate(**options)[0])
    assert len(table) == 12
    assert table[absent].count() <= 1


def test_bigeminy_keeps_the_p_waves_of_sinus_beats():
    recording, truth = simulate(rhythm="bigeminy")
    assert delineation_score(truth, run(recording), points="p_peak", tolerance_ms=20) > 0.9


def test_windows_are_learned():
    late = {"delay_ms": {"p": -280, "t": 330}, "heart_rate": 40}
    (taught, marks), (unseen, truth) = simulate(0, **late), simulate(1, **late)
    detector = PhaseSpaceDetector().fit([taught], [marks])
    assert detector.p_window_ms_[0] < 440 < detector.p_window_ms_[1]
    assert detector.score([unseen], [truth]) > 0.95
    assert delineation_score(truth, run(unseen), points=["p_peak", "t_peak"], tolerance_ms=20) < 0.2


def test_the_threshold_is_learned():
    recording, truth = make_ecg(20, heart_rate=80, random_state=0)
    r_peaks, x = truth["r_peak"].dropna().to_numpy(int), recording.signal.copy()
    for r in r_peaks[1::2]:
        x[r - 15 : r + 15] *= 0.25
    detector = PhaseSpaceDetector(fs=250).fit([x], [truth])
    assert detector.threshold_ < 0.25
    assert detector.transform([x])[0]["r_peak"].tolist() == r_peaks.tolist()
    assert len(run(x, fs=250, threshold=0.5)) == len(r_peaks[::2])


def test_learning_from_r_peaks_alone():
    recording, truth = simulate()
    marks = FiducialTable.from_points({"r_peak": truth["r_peak"]}, recording)
    assert PhaseSpaceDetector().fit([recording], [marks]).score([recording], [truth]) > 0.95


@pytest.mark.parametrize(
    "params",
    [
        {"delay_ms": 20},
        {"low_pass_hz": 15},
        {"threshold": 0.01},
        {"p_window_ms": (250, 400)},
        {"qs_window_ms": 8},
        {"t_window_ms": (100, 200)},
        {"p_recurrence": 1},
    ],
    ids=str,
)
def test_each_hyperparameter_acts_on_the_shipped_parameters(params, tmp_path):
    recording = simulate(snr_db=20, heart_rate=45)[0]
    detector = PhaseSpaceDetector(**params).fit([recording])
    [(name, value)] = params.items()
    assert getattr(detector, f"{name}_", value) == value
    table = detector.transform([recording])[0]
    assert not table.equals(run(recording))
    detector.save(tmp_path / "model.npz")
    assert skecg.load_delineator(tmp_path / "model.npz").transform([recording])[0].equals(table)


@pytest.mark.parametrize(
    ("name", "value"),
    [("p_window_ms", (300, 100)), ("t_window_ms", (1, 2, 3)), ("delay_ms", 1), ("threshold", 2)],
)
def test_bad_hyperparameters(name, value):
    with pytest.raises(ValueError, match=name):
        run(simulate()[0], **{name: value})


def test_portrait_is_in_the_recordings_units():
    recording = make_ecg(6, fs=500, random_state=0)[0]
    microvolts = Recording(1000 * recording.signal, 500)
    detector = PhaseSpaceDetector(delay_ms=8).fit([microvolts])
    ax = detector.plot_portrait(microvolts, start=1, duration=3)
    marks = {line.get_label(): line.get_xydata() for line in ax.lines[1:]}
    assert {name: len(points) for name, points in marks.items()} == dict.fromkeys("PQRST", 3)
    np.testing.assert_allclose(marks["R"][:, 0], 1050, atol=50)
    assert (marks["R"][:, 1] < marks["R"][:, 0] - 200).all()
    assert (marks["S"][:, 0] < -200).all()
    assert "8 ms" in ax.get_ylabel()
    with pytest.raises(ValueError, match="start must be"):
        detector.plot_portrait(microvolts, start=7)


@given(st.integers(100, 900), st.none() | st.sets(st.integers(0, 99), max_size=6))
def test_peaks_of_any_lead_are_inside_it(n, given_beats):
    lead = prepare_lead(np.random.default_rng(n).normal(size=n).cumsum(), 250)
    if given_beats is not None:
        lead.r_peaks = np.array(sorted(given_beats), dtype=np.int64)
    found = PhaseSpaceDetector(fs=250).fit([lead.signal])._delineate(lead)
    points = np.array([found[name] for name in PEAKS])
    assert not ((points < 0) | (points >= n)).any()


@pytest.mark.real_data
def test_whole_records(data_home):
    X, y = load_qtdb(
        records=["sel100", "sel223", "sele0111"],
        annotator="atr",
        margin=None,
        return_X_y=True,
        data_home=data_home,
    )
    report = delineation_report(y, PhaseSpaceDetector().fit_transform(X))
    assert (report.loc["r_peak", ["se", "ppv"]] > 99.5).all()
