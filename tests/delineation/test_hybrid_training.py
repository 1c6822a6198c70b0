"""What the hybrid's network is given to learn from."""

import numpy as np
import pytest

from scripts.hybrid_data import allow_blocked_p
from skecg.datasets import make_ecg
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.training.crops import CropSampler, _suits
from skecg.delineation.hybrid.training.lessons import Lesson, labels_of, lessons_from
from skecg.engine.examples import make_examples
from skecg.preprocessing.faults import runs


def test_a_p_wave_on_a_t_wave_is_labelled_on_both_tracks():
    recording, truth = make_ecg(6, heart_rate_std=0, random_state=0)
    early = truth.copy()
    early[["p_on", "p_peak", "p_off"]] -= truth["p_peak"][2] - truth["t_peak"][1] - 4
    [example] = make_examples(recording, early[1:], [0], 0)
    label = labels_of(example)[early["p_peak"][3] + 1]
    assert label == states.bits(states.T_FALL, states.P_FALL)


@pytest.mark.parametrize("fs", [250, 500, 1000])
def test_labels_are_on_time_at_any_rate(fs):
    recording, truth = make_ecg(120, fs, random_state=0)
    [example] = make_examples(recording, truth, [0], 0)
    labels = labels_of(example)
    for point, wave in (("qrs_on", states.ANY_QRS), ("p_on", states.ANY_P)):
        marks, begins = truth[point].dropna().to_numpy(float) * 250 / fs, runs(labels & wave > 0)
        nearest = begins[np.abs(begins[:, :1] - marks).argmin(axis=0), 0]
        assert np.mean((nearest - marks)[2:-2]) == pytest.approx(0, abs=0.13)


@pytest.mark.parametrize("n_times", [1500, 9000])
def test_a_plain_crop_keeps_each_sample_with_its_label(n_times):
    counter = np.arange(1, n_times + 1)
    leads, allowed = counter[None].astype("f"), (counter % 7 + 1).astype("uint16")
    lesson = Lesson(leads, allowed, variety=1e-9, plain_share=1)
    sampler = CropSampler([lesson], [1.0], np.random.default_rng(0))
    for _ in range(20):
        x, labels = sampler.crop()
        inside = labels > 0
        samples = np.rint(x[inside] / np.median(np.diff(x[inside])))
        assert inside.sum() >= min(n_times, len(x)) - 64
        assert (np.diff(samples) == 1).all()
        np.testing.assert_array_equal(labels[inside], samples % 7 + 1)


def test_no_block_is_made_of_beats_that_may_hide_a_p_wave():
    recording, truth = make_ecg(20, 250, heart_rate=40, random_state=0)
    [lesson] = lessons_from(make_examples(recording, truth, [0], 0))
    marked = lesson.allowed.copy()
    allow_blocked_p(lesson.allowed)

    midway = truth["p_peak"].dropna().rolling(2).mean().dropna().to_numpy(int)[1:-1]
    assert (lesson.allowed[midway] & states.ANY_P).all()
    assert (lesson.allowed & marked == marked).all()
    assert _suits("two_to_one", marked[lesson.loop])
    assert not _suits("two_to_one", lesson.allowed[lesson.loop])
