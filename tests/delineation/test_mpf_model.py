"""The filter's mathematics, against dense Gaussians and exact enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_hermite, logsumexp
from scipy.stats import multivariate_normal, norm

from skecg.delineation.mpf import boundaries, kalman, kernels, model, stretch, windows
from skecg.delineation.mpf.particles import Dynamics, WaveFilter


def observation_matrix(hermite, j, length):
    """B_j H."""
    matrix = np.zeros((length, hermite.shape[1]))
    matrix[j : j + len(hermite)] = hermite
    return matrix


def test_the_basis_is_orthonormal_hermite_functions():
    basis = model.hermite_basis(60, 20)
    np.testing.assert_allclose(basis.T @ basis, np.eye(20), atol=1e-12)
    t = np.linspace(-1, 1, 121) * (np.sqrt(39) + 0.5)
    for n in range(15):
        function = eval_hermite(n, t) * np.exp(-t * t / 2)
        np.testing.assert_allclose(basis[:, n], function / np.linalg.norm(function), atol=1e-3)


@pytest.mark.parametrize("shift", [-4, 3])
def test_a_shift_moves_the_waveform(shift):
    basis, t = model.hermite_basis(30, 20), np.arange(-30, 31)
    moved = basis @ (norm.pdf(t, shift, 5) @ basis @ model.shift_operator(30, 20, shift))
    np.testing.assert_allclose(moved, norm.pdf(t, 0, 5), atol=1e-4)


@given(st.integers(0, 4), st.integers(2, 7), st.integers(0, 1000))
def test_the_marginal_likelihood_is_the_dense_gaussian(n_terms, n_hermite, seed):
    rng, shape = np.random.default_rng(seed), model.geometry(5, n_hermite, n_terms, 9)
    y, means = rng.normal(size=19), rng.normal(size=(3, n_hermite))
    variances, noise, wander = np.array([0.0, 0.7, 0.7]), 1.3, 2.0
    c, sums = kalman.project(y, *shape[:4])
    scaled, log_scale, support = kalman.likelihoods(
        means, variances, shape.span, shape.reduced, c, sums, shape.overlap, noise, wander
    )
    assert support.tolist() == [[0, 9]] * 3
    rest = noise * np.eye(19) + wander * shape.polynomial @ shape.polynomial.T
    for i, j in product(range(3), range(9)):
        matrix = observation_matrix(shape.hermite, j, 19)
        wave = multivariate_normal(matrix @ means[i], variances[i] * matrix @ matrix.T + rest)
        expected = wave.logpdf(y) - multivariate_normal(cov=rest).logpdf(y)
        assert np.log(scaled[i, j]) + log_scale[i] == pytest.approx(expected, abs=1e-7)


def enumerate_histories(dynamics, beats, prior, noise):
    """Run one dense Kalman filter for every history, and yield the exact posterior of each beat."""
    hermite = model.hermite_basis(dynamics.half_width, dynamics.fresh_means.shape[1])
    length, identity = beats.shape[1], np.eye(hermite.shape[1])
    powers = np.vander(np.arange(length), dynamics.n_terms)
    rest = noise * np.eye(length) + dynamics.wander * length * powers @ np.linalg.pinv(powers)
    fresh = [
        (m, v * identity)
        for m, v in zip(dynamics.fresh_means, dynamics.fresh_variances, strict=True)
    ]
    histories = [(0.0, None, *fresh[0])]
    for n, y in enumerate(beats):
        grown, no_wave = [], multivariate_normal(cov=rest).logpdf(y)
        for log_p, last, mean, cov in histories:
            none, same, new = dynamics.choices[int(last is not None)] if n else (0.1, 0, 0.9)
            cov = cov + dynamics.waveform_noise * identity
            grown.append((log_p + np.log(none), None, mean, cov))
            stay = np.zeros(len(prior))
            if last is not None:
                stay = np.r_[np.zeros(last), dynamics.step_prior, np.zeros(len(prior))][1:][
                    : len(prior)
                ]
            sources = [(new / len(fresh) * prior, *start) for start in fresh]
            if same:
                sources.append((same * (stay + (1 - stay.sum()) * prior), mean, cov))
            for (chance, m, p), j in product(sources, range(len(prior))):
                matrix = observation_matrix(hermite, j, length)
                s, innovation = matrix @ p @ matrix.T + rest, y - matrix @ m
                gain = p @ matrix.T @ np.linalg.inv(s)
                fit = (
                    innovation @ np.linalg.solve(s, innovation)
                    + np.linalg.slogdet(2 * np.pi * s)[1]
                )
                log_q = log_p + np.log(chance[j]) - fit / 2 - no_wave
                grown.append((log_q, j, m + gain @ innovation, p - gain @ matrix @ p))
        evidence = logsumexp([history[0] for history in grown])
        histories = [(log_p - evidence, *others) for log_p, *others in grown]
        weights = np.exp([history[0] for history in histories])
        places = np.bincount([0 if h[1] is None else h[1] + 1 for h in histories], weights)
        yield evidence, places, weights @ np.array([history[2] for history in histories])


@pytest.mark.parametrize(("n_terms", "threshold"), [(0, 0.7), (2, 0.0), (2, 1.0)])
def test_the_filter_agrees_with_exact_enumeration(n_terms, threshold):
    dynamics = Dynamics(
        half_width=2,
        n_terms=n_terms,
        wander=0.2,
        waveform_noise=0.1,
        fresh_means=np.array([[1.2, 0.2], [-0.8, 0.0]]),
        fresh_variances=np.array([0.4, 0.9]),
        choices=np.array([[0.5, 0.3, 0.2], [0.25, 0.65, 0.1]]),
        step_prior=np.array([0.1, 0.4, 0.2]),
    )
    beats = np.random.default_rng(3).normal(0, 0.4, (3, 7))
    beats[[0, 2], [3, 4]] += 1.3
    prior, noise = np.array([0.2, 0.5, 0.3]), 0.25
    particles = WaveFilter(dynamics, 40_000, threshold, np.random.default_rng(0))
    exact = enumerate_histories(dynamics, beats, prior, noise)
    for y, (evidence, places, mean) in zip(beats, exact, strict=True):
        estimate = particles.step(y, prior, 10, noise)
        weights = np.exp(particles.log_weights)
        assert (np.ptp(weights) == 0) or threshold < 1
        assert estimate.log_evidence == pytest.approx(evidence, abs=0.015)
        assert estimate.presence == pytest.approx(1 - places[0], abs=0.01)
        assert estimate.location == 10 + places[1:].argmax()
        sampled = np.bincount(np.maximum(particles.locations - 9, 0), weights)
        np.testing.assert_allclose(sampled, places, atol=0.012)
        np.testing.assert_allclose(weights @ particles.means, mean, atol=0.02)


def test_log_weights_survive_likelihoods_that_would_overflow():
    basis = model.hermite_basis(10, 6)
    choices, steps = np.array([[0.3, 0.6, 0.1]] * 2), np.array([0.5])
    dynamics = Dynamics(10, 1, 0.01, 1e-6, np.eye(1, 6), np.ones(1), choices, steps)
    particles = WaveFilter(dynamics, 20, 0.7, np.random.default_rng(0))
    for j, height in ((7, 50), (2, 50), (5, -900)):
        y = height * observation_matrix(basis, j, 32)[:, 0]
        estimate = particles.step(y, np.full(12, 1 / 12), 0, 1e-8)
        assert 1e6 < estimate.log_evidence < np.inf
        assert (estimate.location, estimate.presence) == (j, pytest.approx(1))
        assert np.isfinite(particles.means).all()


@given(st.lists(st.floats(0, 1), min_size=1, max_size=30).filter(any), st.floats(0, 0.999))
def test_systematic_resampling_keeps_each_share(masses, uniform):
    weights = np.array(masses) / sum(masses)
    counts = np.bincount(kernels.systematic_resample(weights, uniform), minlength=len(weights))
    assert np.abs(counts - len(weights) * weights).max() < 1 + 1e-9


def test_the_noise_estimate_finds_white_noise():
    rng, basis = np.random.default_rng(0), model.detrended_basis(30, 20)
    pairs = rng.normal(0, 0.1, (200, 2, 80)) + np.linspace(0, 5, 80)
    estimates = [windows.change(new, 40, old, 40, basis) for new, old in pairs]
    assert 0.005 < np.mean(estimates) < 0.01  # low, as the best of three alignments


@pytest.mark.parametrize("sign", [1.0, -1.0])
@pytest.mark.parametrize(
    ("rule", "level", "sigmas"),
    [("amplitude", np.exp(-2), 2), ("curvature", 0.9, 3**0.5), ("slope", 2 * np.exp(-1.5), 2)],
)
def test_boundary_rules_on_a_gaussian(rule, level, sigmas, sign):
    h, rule = sign * norm.pdf(np.arange(121), 60, 10), boundaries.RULES.index(rule)
    peak, height = boundaries.find_peak(h, np.ones(121), 0, 40, 0.0)
    assert (peak, height) == (60, pytest.approx(h[60], rel=1e-3))
    for side in (-1, 1):
        width = boundaries.wave_width(h, peak, sign, side, 40, 0.5, rule, level, 20.0)
        assert width == pytest.approx(10 * sigmas, abs=0.5)


@pytest.mark.parametrize(("left", "right"), [(1, 1), (1.2, 0.9), (0.85, 1.25)])
def test_each_flanks_stretch_is_recovered_whatever_the_height_and_baseline(left, right):
    t = np.arange(-60.0, 61)
    usual = np.exp(-0.5 * (t / 10) ** 2)
    own = 0.7 * np.exp(-0.5 * ((t - 1) / np.where(t < 1, left, right) / 10) ** 2) + 0.2 + t / 500
    found = stretch.follow_width(usual, own, 60, -25, 25, spread=0.2)
    np.testing.assert_allclose(found, [1 - 25 * left, 1 + 25 * right], atol=0.1)


def test_noise_alone_hardly_stretches_a_wave():
    usual = 0.05 * np.exp(-0.5 * (np.arange(-60.0, 61) / 10) ** 2)
    noisy = usual + np.random.default_rng(0).normal(0, 0.3, (50, 121))
    widths = [np.ptp(stretch.follow_width(usual, own, 60, -25, 25, spread=0.2)) for own in noisy]
    assert np.std(widths) < 1.5
