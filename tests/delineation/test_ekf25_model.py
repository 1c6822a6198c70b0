"""The mathematics of EKF25, each piece against something independent."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import least_squares

from skecg.delineation.ekf25 import calibration, kernels, model
from skecg.delineation.ekf25.calibration import Choice
from skecg.delineation.ekf25.least_squares import fit_gaussians
from skecg.delineation.ekf25.model import Blend, Gaussians
from skecg.delineation.ekf25.priors import P_PRIOR, Window, as_two_lobes, penalty_rows
from skecg.delineation.ekf25.tracking import WAVE_OF

SEVEN = np.array(
    [
        [0.08, 0.1, -0.15, 1.0, -0.25, 0.2, 0.15],
        [0.12, 0.1, 0.05, 0.07, 0.06, 0.3, 0.2],
        [-1.2, -1.0, -0.2, 0.0, 0.2, 1.5, 1.8],
    ]
)
GAUSSIANS = {25: SEVEN, 17: SEVEN[:, 1:-1].copy()}
both_models = pytest.mark.parametrize("n_states", [25, 17])


def wrap(angle):
    return np.angle(np.exp(1j * angle))


def transition(x, step, wave_of):
    """Equation (2), with the slope taken in the middle of the step."""
    alpha, b, theta = x[-3 * len(wave_of) :].reshape(3, -1)
    delta = wrap(x[0] + step / 2 - theta)
    moved = x.copy()
    moved[0] += step
    np.add.at(moved, wave_of, -step * alpha / b**2 * delta * np.exp(-(delta**2) / (2 * b**2)))
    return moved


def jacobian(x, step, wave_of):
    nudges = 1e-6 * np.eye(len(x))
    columns = [transition(x + h, step, wave_of) - transition(x - h, step, wave_of) for h in nudges]
    return np.array(columns).T / 2e-6


def filter_inputs(n_states, n_beats, length=100, noise=0.02):
    gaussians, wave_of = GAUSSIANS[n_states], WAVE_OF[n_states]
    rng, units = np.random.default_rng(0), gaussians[[0, 1, 1]].ravel()
    cycle = np.linspace(-2.2, 2 * np.pi - 2.2, length, endpoint=False)
    signal = np.tile(Gaussians(*gaussians * [[1.1], [1], [1]]).curve(cycle), n_beats)
    active = np.minimum(np.searchsorted([-0.4, 0.4], cycle) + 1, wave_of[-1])
    samples = kernels.Samples(
        signal=signal + rng.normal(0, noise, len(signal)),
        phase=np.tile(cycle, n_beats),
        steps=np.full(len(signal), 2 * np.pi / length),
        active=np.tile(active, n_beats),
        edges=length * np.arange(n_beats + 1),
    )
    variances = kernels.Noise(
        phase=1e-4,
        signal=noise**2,
        wave=np.full(len(signal), 1e-5),
        parameters=0.005 * (np.diag(units**2) + np.outer(units, units)),
    )
    return samples, gaussians.ravel(), wave_of, ripple_table(len(wave_of)), variances


def ripple_table(count):
    """A misfit of 0.01 sin(3 phase), which all the Gaussians carry alike."""
    phases = np.linspace(-5, 7, 24001)
    values, slopes = 0.01 * np.sin(3 * phases), 0.03 * np.cos(3 * phases)
    return kernels.Misfit(-5.0, 5e-4, values, slopes, np.full((len(phases), count), 0.1))


def observation(x, observed, initial):
    """Equation (3), and the ripple where the mean beat has the Gaussians' present argument."""
    _, b, theta = x[-len(initial) :].reshape(3, -1)
    _, mean_b, mean_theta = initial.reshape(3, -1)
    phase = observed + wrap(x[0] - observed)
    source = phase + 0.1 * np.sum(mean_theta + mean_b * (phase - theta) / b - phase)
    return x[1 : -len(initial)].sum() + 0.01 * np.sin(3 * source)


def dense_filter(samples, initial, wave_of, _, noise):
    """The textbook filter: full matrices, numerical Jacobians and Joseph's update."""
    signal, phase, steps, active, edges = samples
    lead, memory = wave_of[-1] + 1, kernels.MEMORY
    n = lead + len(initial)
    start = np.r_[np.zeros(lead), initial]
    x, cov = (
        start.copy(),
        block_diag(np.zeros((lead, lead)), noise.parameters) / (1 - memory**2),
    )

    def take_in(h, innovation, variance):
        gain = cov @ h / (h @ cov @ h + variance)
        kept = np.eye(n) - np.outer(gain, h)
        return x + gain * innovation, kept @ cov @ kept.T + variance * np.outer(gain, gain)

    def waves():
        alpha, b, theta = x[lead:].reshape(3, -1)
        return np.bincount(wave_of, alpha * np.exp(-0.5 * (wrap(x[0] - theta) / b) ** 2))[1:]

    states = []
    for k in range(len(signal)):
        if k in edges:
            f = np.diag(np.r_[np.zeros(lead), np.full(len(initial), memory)])
            fresh = np.r_[noise.phase, kernels.LEVEL_VARIANCE, np.full(lead - 2, 1e-12)]
            x = start + f @ (x - start)
            cov = f @ cov @ f.T + block_diag(np.diag(fresh), noise.parameters)
            x[0] = phase[k]
            x[1:lead] = waves()
        else:
            f = jacobian(x, steps[k], wave_of)
            x, cov = transition(x, steps[k], wave_of), f @ cov @ f.T
            cov[0, 0] += (kernels.OMEGA_SD * steps[k]) ** 2
            cov[active[k], active[k]] += noise.wave[k]
            x, cov = take_in(np.eye(n)[0], wrap(phase[k] - x[0]), noise.phase)
        if np.isfinite(signal[k]):
            expected = observation(x, phase[k], initial)
            nudged = np.array([observation(x + h, phase[k], initial) for h in 1e-8 * np.eye(n)])
            x, cov = take_in((nudged - expected) / 1e-8, signal[k] - expected, noise.signal)
        total, x[1:lead] = x[1:lead].sum(), waves()
        x[active[k]] += total - x[1:lead].sum()
        states.append(x.copy())
    return np.array(states).T, cov


@both_models
@settings(max_examples=25, deadline=None)
@given(phase=st.floats(-1.3, 3.1), seed=st.integers(0, 100))
def test_prediction_matches_finite_differences(n_states, phase, seed):
    wave_of, rng = WAVE_OF[n_states], np.random.default_rng(seed)
    x = np.r_[phase, rng.normal(size=wave_of[-1]), GAUSSIANS[n_states].ravel()]
    assert len(x) == n_states
    root = rng.normal(size=(n_states, n_states))
    cov = root @ root.T
    f, expected = jacobian(x, 0.03, wave_of), transition(x, 0.03, wave_of)
    expected_cov = f @ cov @ f.T
    kernels.predict(x, cov, 0.03, wave_of, np.empty(n_states))
    np.testing.assert_allclose(x, expected, atol=1e-7)
    np.testing.assert_allclose(cov, expected_cov, rtol=1e-5, atol=2e-4)


@both_models
def test_kernel_matches_a_dense_filter(n_states):
    inputs = filter_inputs(n_states, 2, length=150)
    inputs[0].signal[100:105] = np.nan
    found = kernels.run_filter(*inputs)
    expected, expected_cov = dense_filter(*inputs)
    phase, waves, parameters = np.split(expected, [1, 1 + len(found.waves)])
    np.testing.assert_allclose(wrap(found.phase - phase[0]), 0, atol=1e-6)
    np.testing.assert_allclose(found.waves, waves, atol=1e-6)
    np.testing.assert_allclose(found.parameters.T, parameters[:, [149, 299]], atol=1e-6)
    np.testing.assert_allclose(found.covariance, expected_cov, atol=1e-8)


@pytest.mark.parametrize("noise", [1e-5, 0.1])
def test_covariance_stays_symmetric_and_positive(noise):
    # Twenty times more beats than any one filter sees. benchmarks/ekf25.py checks 24 hours.
    inputs = filter_inputs(25, 1500, noise=noise)
    inputs[0].signal[::997] += 50
    found = kernels.run_filter(*inputs)
    cov = found.covariance
    assert np.isfinite(found.waves).all()
    np.testing.assert_array_equal(cov, cov.T)
    assert np.linalg.eigvalsh(cov).min() > 0
    assert cov.max() < 0.1


def test_least_squares_matches_scipy_on_a_bound():
    t = np.arange(60.0)
    y = Gaussians(*np.array([[1, -0.5], [4, 6], [20, 38]])).curve(t)
    y += np.random.default_rng(0).normal(0, 0.02, 60)
    prior = np.array([[0, 0, 1.0, -1, 0, 0, 0]])
    bounds = np.array([[-2, -2, 0, 0, 0, 0], [0.9, 2, 3, 3, 59, 59.0]])
    start = np.array([0.5, -0.2, 1.5, 1.5, 17, 42])

    def residuals(p):
        e = y - Gaussians(p[:2], np.exp(p[2:4]), p[4:]).curve(t)
        d = e[1:] - 0.8 * e[:-1]
        return np.r_[20 * (d - d.mean() / 2), p[2] - p[3]]

    expected = least_squares(residuals, start, bounds=bounds)
    found, cost = fit_gaussians(start[None], t, y, 0.8, 20.0, prior, bounds)
    assert found[0] == 0.9
    np.testing.assert_allclose(found, expected.x, rtol=0.005)
    assert cost == pytest.approx(2 * expected.cost, rel=1e-3)


@pytest.mark.parametrize("prior", [P_PRIOR, as_two_lobes(P_PRIOR)], ids=["one lobe", "two"])
def test_a_prior_costs_its_squared_departures(prior):
    amplitude, spread, centre = np.array([[0.05, -0.08], [6, 3], [-45, -36]])
    rows = penalty_rows(prior, Window(-80, -15, centre=-42, stretch=1.1), count=2, height=0.1)
    log_excess = np.log(spread / (1.1 * np.array(prior.usual_spreads)))
    departures = [
        *amplitude / 0.1 / prior.amplitude_sd,
        (-0.03 if prior.biphasic else 0.13) / 0.1 / prior.pair_sd,
        *log_excess / prior.log_spread_sd,
        np.ptp(log_excess) / prior.log_ratio_sd,
        (9 - 1.1 * prior.usual_gap) / prior.gap_sd,
        1.5 / prior.centre_sd,
    ]
    residuals = rows @ np.r_[amplitude, np.log(spread), centre, -1]
    assert residuals @ residuals == pytest.approx(np.sum(np.square(departures)))


def test_bounds_and_blend_are_the_papers():
    beta = np.array([0.6, 0.6, 0.1, 0.2])
    found = model.boundaries(Gaussians(*SEVEN[:, :, None]), Blend(beta, 1 - beta, np.full(6, 3.0)))
    expected = [
        0.6 * -1.56 + 0.4 * -1.3,
        0.6 * -0.84 + 0.4 * -0.7,
        -0.35,
        0.38,
        0.1 * 0.6 + 0.9 * 1.2,
        0.2 * 2.4 + 0.8 * 2.4,
    ]
    np.testing.assert_allclose(found[:, 0], expected)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("tallest", [16, 20, 27])
def test_peak_rule_takes_the_tallest_of_three_candidates(sign, tallest):
    wave = sign * np.exp(-0.5 * ((np.arange(41) - 20) / 5) ** 2)
    signal = wave.copy()
    signal[[tallest, 10]] = sign * 1.5, sign * 3  # the second is no candidate
    one = np.ones(1)
    centres = np.array([[16.0], [27.0]])
    assert model.choose_peaks(signal, wave, 2 * one, 38 * one, centres, sign * one) == tallest


@pytest.mark.parametrize(
    ("truth", "choice"),
    [
        ((0.3, 0.7, 2.2), Choice(np.nan, None, np.nan, False)),
        ((0.3, 0.5, 2.2), Choice(np.nan, np.nan, np.nan, False)),
        ((0.3, 0.5, 2.2), Choice(np.nan, 0.5, 2.2, False)),
    ],
)
def test_calibration_recovers_coefficients_despite_outliers(truth, choice):
    rng = np.random.default_rng(0)
    terms = rng.normal([55, 75, 12, 9], [8, 8, 3, 3], (400, 4))
    marks = terms @ model.blend_weights(*truth) + rng.normal(0, 0.5, 400)
    marks[:40] += 60
    moments = calibration.robust_moments(np.c_[terms, marks], choice)
    np.testing.assert_allclose(calibration.solve(moments, choice), truth, atol=0.03)
