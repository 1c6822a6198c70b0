"""What the hybrid's network is given to learn from."""

import numpy as np
import pytest

from scripts.hybrid_data import allow_blocked_p
from skecg.datasets import make_ecg
from skecg.delineation.hybrid import states
from skecg.delineation.hybrid.training import blending, strip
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
        x, labels, _ = sampler.crop()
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


def lesson_of(convention="", **options):
    recording, truth = make_ecg(20, 250, **options)
    [lesson] = lessons_from(make_examples(recording, truth, [0], 0))
    lesson.convention, lesson.blend_share = convention, 1.0
    return lesson


def test_blending_lays_each_mark_on_its_like():
    lessons = [
        lesson_of(heart_rate=55, random_state=0),
        lesson_of(heart_rate=80, delay_ms={"p": -40}, random_state=1),
    ]
    edges = [blending.cycles_of(lesson).edges for lesson in lessons]
    own, other = (
        strip.ring(lesson, slice(at[0], at[-1]), np.ones(1))
        for lesson, at in zip(lessons, edges, strict=True)
    )
    n_marks = len(edges[0]) - 1
    own_marks, other_marks = (at[:n_marks] - at[0] for at in edges)
    expected = 0.75 * own.x[own_marks] + 0.25 * other.x[other_marks]
    steps = blending.blend(own, edges[0], other.x, edges[1], share=0.25)

    np.testing.assert_allclose(own.x[own_marks], expected, atol=1e-9)
    lengths = [np.diff(at)[:n_marks] for at in edges]
    blended = np.add.reduceat(steps, own_marks)
    np.testing.assert_allclose(blended, lengths[0] ** 0.75 * lengths[1] ** 0.25)


def test_a_crop_names_both_patients_and_they_are_marked_alike():
    """The folds rely on the names, to keep a patient out of a blend."""
    lessons = [lesson_of(random_state=seed) for seed in range(2)]
    lessons += [lesson_of("another", random_state=2), lesson_of(rhythm="af", random_state=3)]
    sampler = CropSampler(lessons, np.ones(4), np.random.default_rng(0))
    pairs = {sampler.crop().lessons for _ in range(80)}
    assert pairs == {(0, 0), (0, 1), (1, 0), (1, 1), (2, 2), (3, 3)}


def test_a_u_wave_follows_each_t_wave_and_changes_no_label():
    lesson = lesson_of(heart_rate=50, random_state=0)
    before, after = (strip.ring(lesson, lesson.loop, np.ones(1)) for _ in range(2))
    after.allowed = after.allowed.copy()
    strip.add_u_waves(after, np.random.default_rng(0))
    t_waves = runs(before.allowed & states.ANY_T > 0)
    np.testing.assert_array_equal(runs(after.x > before.x)[:, 0], t_waves[:, 1] + 1)
    np.testing.assert_array_equal(after.allowed, before.allowed)
