"""The mathematics of the network that marks a median beat."""

import numpy as np
from numpy.testing import assert_allclose

from skecg.features.measurement import spatial, training


def test_gradients_equal_finite_differences():
    rng = np.random.default_rng(0)
    parameters = {name: w.astype(float) for name, w in training.initial_parameters(rng).items()}
    curves = rng.normal(0, 0.3, (3, spatial.N_FRAMES, spatial.N_CURVES))
    targets = np.full((3, training.N_TARGETS), np.nan)
    targets[0, training.MARKS] = [-200, -100, -40, 50, 160, 360]
    targets[:2, training.HAS_P] = [1, 0]
    targets[2, training.INTERVALS] = [90, 400]
    _, gradients = training.loss_and_gradients(parameters, curves, targets)
    for name, values in parameters.items():
        step = 1e-7 * rng.normal(size=values.shape)
        up, down = (
            training.loss_and_gradients(parameters | {name: values + s}, curves, targets)[0]
            for s in (step, -step)
        )
        assert_allclose((up - down) / 2, (gradients[name] * step).sum(), rtol=1e-3, atol=1e-12)


def test_the_curves_ignore_the_order_sign_and_unit_of_the_leads():
    beat = np.random.default_rng(0).normal(size=(4, spatial.N_SAMPLES)).cumsum(axis=1)
    known = np.ones(spatial.N_SAMPLES, dtype=bool)
    other = beat[::-1] * [[1000], [-1000], [1000], [-1000]]
    curves = [spatial.spatial_curves(x.astype(np.float32), known) for x in (beat, other)]
    assert_allclose(*curves, atol=2e-3)
