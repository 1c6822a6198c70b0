import numpy as np

from skecg.datasets import add_noise, make_ecg
from skecg.engine.cleaning import clean
from skecg.engine.gaps import Gap, outside_gaps
from skecg.engine.pauses import false_pauses
from skecg.points import POINTS
from skecg.preprocessing import prepare_lead

RECORDING, TRUTH = make_ecg(30, random_state=0)
RECORDING = add_noise(RECORDING, snr_db=35, random_state=0)


def test_missed_beats_are_no_pause():
    r_peaks, lead = TRUTH["r_peak"].to_numpy(float), prepare_lead(RECORDING.signal, 250)
    assert false_pauses(r_peaks, [lead]) == []
    [gap] = false_pauses(np.delete(r_peaks, [5, 6, 7]), [lead])
    assert r_peaks[4] < gap.start < r_peaks[5] < r_peaks[7] < gap.stop < r_peaks[8]


def test_touching_gaps_keep_their_own_causes():
    x = RECORDING.signal.copy()
    x[2500:3500], x[3500:5000] = np.nan, np.random.default_rng(0).normal(0, 0.5, 1500)
    missing, noise = clean(x[None], 100, 250).gaps
    assert missing == Gap(2600, 3600, "missing")
    assert (noise.start, noise.cause) == (3600, "noise")
    assert abs(noise.stop - 5100) < 100


def test_noise_in_one_of_two_leads_is_no_gap():
    x = np.array([RECORDING.signal] * 2)
    x[0, 2500:5000] = np.random.default_rng(0).normal(0, 0.5, 2500)
    reading = clean(x, 0, 250)
    [[noisy, good]] = reading.stretches
    assert reading.gaps == []
    assert noisy.hidden[2600:4900].all()
    assert not good.hidden.any()


def test_points_in_a_gap_go_with_what_depends_on_them():
    points = {point: 10.0 * k + np.array([0, 200, 400]) for k, point in enumerate(POINTS)}
    points["t_off_low"] = points["t_off"] - 1
    kept = outside_gaps(points, [Gap(85, 260, "noise")], ["t_off_low"])
    assert kept["r_peak"].tolist() == [50, 450]
    np.testing.assert_array_equal([kept["t_on"], kept["t_off_low"]], [[np.nan, 480], [np.nan, 499]])
