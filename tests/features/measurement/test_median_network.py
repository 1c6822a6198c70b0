"""The mathematics of the network that marks a median beat."""

import numpy as np
from numpy.testing import assert_allclose

from skecg.features.measurement import augment, marks, spatial, training
from skecg.preprocessing.convnet import gradients
from skecg.preprocessing.convnet.inference import Network
from skecg.preprocessing.convnet.unet import initial_weights

KNOWN = np.ones(spatial.N_SAMPLES, dtype=bool)


def random_leads(n_leads):
    walks = np.random.default_rng(0).normal(size=(n_leads, spatial.N_SAMPLES)).cumsum(axis=1)
    return walks.astype(np.float32)


def curves_of(signal, places):
    return spatial.spatial_curves(spatial.Beat(signal.astype(np.float32), KNOWN, np.array(places)))


def test_the_gradient_of_the_loss_equals_finite_differences():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(3, spatial.N_FRAMES, 16))
    targets = np.full((3, training.N_TARGETS), np.nan)
    targets[0, training.MARKS] = [-200, -100, -40, 50, 160, 360]
    targets[:2, training.HAS_P] = [1, 0]
    targets[2, training.INTERVALS] = [90, 400]
    _, gradient = training.loss_of_scores(scores, targets)
    for step in 1e-6 * rng.normal(size=(5, *scores.shape)):
        up, down = (training.loss_of_scores(scores + s, targets)[0] for s in (step, -step))
        assert_allclose((up - down) / 2, (gradient * step).sum(), rtol=1e-3)


def test_training_learns_the_marks_of_two_beats():
    beats = [spatial.Beat(x[None], KNOWN, np.array([1])) for x in random_leads(2)]
    targets = np.full((2, training.N_TARGETS), np.nan, np.float32)
    targets[:, training.MARKS] = [-200, -100, -40, 50, 160, 360], [-300, -180, -70, 80, 200, 480]
    curves = np.array([spatial.spatial_curves(beat) for beat in beats])
    network = Network(marks.LAYERS, training.train(curves, targets, np.arange(2), 120, seed=0))
    found = [marks.estimate([network], beat).times_ms for beat in beats]
    assert_allclose(found, targets[:, training.MARKS], atol=4)


def test_integers_give_the_times_that_floats_do():
    weights = initial_weights(marks.LAYERS, np.random.default_rng(0))
    beat = spatial.Beat(random_leads(8), KNOWN, np.arange(8))
    scores, _ = gradients.forward(marks.LAYERS, weights, spatial.spatial_curves(beat)[None])
    estimate = marks.estimate([Network(marks.LAYERS, weights)], beat)
    assert_allclose(estimate.times_ms, marks.posteriors(scores)[0] @ marks.TIMES_MS, atol=2)


def test_the_curves_of_unnamed_leads_ignore_their_order_sign_and_unit():
    beat, unnamed = random_leads(4), [spatial.UNNAMED] * 4
    other = beat[::-1] * [[1000], [-1000], [1000], [-1000]]
    assert_allclose(curves_of(beat, unnamed), curves_of(other, unnamed), atol=2e-3)


def test_a_named_lead_has_its_own_curves_wherever_it_stands():
    beat = random_leads(3)
    curves = curves_of(beat, [1, spatial.UNNAMED, 6])
    assert_allclose(curves, curves_of(1000 * beat[::-1], [6, spatial.UNNAMED, 1]), atol=2e-3)
    by_lead = curves[:, spatial.N_SHARED :].reshape(-1, len(spatial.OWN_CURVES))
    assert np.flatnonzero(by_lead.any(axis=0)).tolist() == [1, 6]


def test_every_variant_has_a_place_for_each_of_its_leads():
    boundaries = spatial.CENTRE + np.array([-50.0, -25, -10, 12, 40, 90])
    example = augment.MarkedBeat(random_leads(8), KNOWN, np.arange(8), boundaries, 250.0)
    rng = np.random.default_rng(0)
    for _ in range(60):
        variant = augment.vary(example, rng)
        assert len(variant.places) == len(variant.beat)
        assert np.isfinite(spatial.spatial_curves(variant.unmarked())).all()
