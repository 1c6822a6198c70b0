"""The model, the sampler, the search and the diagnostics, against independent references."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from skecg.delineation.mcmc import kernels, search, segments
from skecg.delineation.mcmc.diagnostics import diagnose, has_converged
from skecg.delineation.mcmc.model import (
    COSINE,
    EASE_IN,
    EASE_OUT,
    LINE,
    POSITION,
    Knots,
    mean_curve,
    paper_knots,
)

CYCLE = np.array([8, 22, 60, 85, 140, 155, 180, 192, 200.0])
HEIGHTS = np.array([-0.3, 0.05, 0.35, 0, 0, 0.2, 0, -0.2, 1])
PAPER = paper_knots(np.r_[0, CYCLE, 200 + CYCLE], 0.1 + np.r_[1, HEIGHTS, HEIGHTS])


def extended():
    """A beat with PR and sloped ST segments, an inverted T and no Q, under normal-like priors."""
    cycle = np.array([7, 14, 35, 62, 84, 145, 158, 171, 189, 200.0])
    heights = np.array([-0.3, -0.05, -0.1, -0.45, 0, 0, 0.2, 0, 0, 1])
    shapes = np.tile(
        [COSINE, EASE_OUT, LINE, COSINE, COSINE, LINE, COSINE, COSINE, LINE, EASE_IN], 2
    )
    times, levels = np.r_[0, cycle, 200 + cycle], np.r_[1, heights, heights]
    priors = np.zeros((21, 3, 3))
    priors[:, POSITION] = np.column_stack([times, np.full(21, 1.0), np.full(21, 1.0)])
    directions = np.sign(np.diff(levels)) * (shapes != LINE)
    return Knots(("",) * 21, times, levels, shapes, directions, np.zeros(21, bool), priors)


def run(y, knots, weights=None, extended=False, n_iter=2000, burn_in=1000, seed=0, own=None):
    weights = np.ones(len(y)) if weights is None else weights
    rng = np.random.default_rng(seed)
    own = own or (0, len(knots.times))
    return kernels.Draws(
        *kernels.run_chain(y, weights, *knots[1:], own, extended, n_iter, burn_in, rng)
    )


def curve(knots, times=None, levels=None):
    times, levels = (knots.times, knots.levels) if times is None else (times, levels)
    return mean_curve(np.arange(knots.times[-1]), times, levels, knots.shapes)


def test_the_curve_is_the_papers_table():
    a = dict(enumerate([0.6, 0.15, 0.2, 0.08, 0.07, 0.55, 0.65, 0.16, 0.19, 0.09, 0.06, 0.5], 1))
    beta, dc, d = 0.35, -0.2, PAPER.times

    def table(t):
        k = np.searchsorted(d, t, side="right") - 1
        c = np.cos(np.pi * (t - d[k]) / (d[k + 1] - d[k]))
        return [
            a[1] * c + beta,
            a[2] * (1 - c) + beta - a[1],
            a[3] * (1 - c) + beta - a[1] + 2 * a[2],
            (beta - a[1] + 2 * a[2] + 2 * a[3]) / 2 * (1 + c),
            0,
            a[4] * (1 - c),
            a[4] * (1 + c),
            a[5] * (c - 1),
            a[6] * (1 - c) - 2 * a[5],
            a[7] * (c - 1) + 2 * a[6] - 2 * a[5],
            a[8] * (1 - c) - 2 * a[7] + 2 * a[6] - 2 * a[5],
            a[9] * (1 - c) + 2 * a[8] - 2 * a[7] + 2 * a[6] - 2 * a[5],
            (a[9] + a[8] - a[7] + a[6] - a[5]) * (1 + c),
            0,
            a[10] * (1 - c),
            a[10] * (1 + c),
            a[11] * (c - 1),
            a[12] * (1 - c) - 2 * a[11],
        ][k] + dc

    knots = paper_knots(d, np.array([table(t) for t in np.minimum(d, d[-1] - 1e-9)]))
    np.testing.assert_allclose(curve(knots), [table(t) for t in range(400)], atol=1e-12)
    assert len(knots.times) - 2 == 17
    assert np.count_nonzero(~knots.tied) == 13  # twelve α and β


def test_half_cosine():
    v = np.linspace(-1, 1, 201)
    found = [segments.half_cosine(value) for value in v]
    np.testing.assert_allclose(found, np.sin(np.pi * v / 2), atol=1e-8, rtol=0)


@given(st.integers(0, 2**31), st.booleans(), st.sampled_from([0.01, 0.1, 3]))
def test_local_updates_equal_a_full_recomputation(seed, paper, noise):
    rng, knots = np.random.default_rng(seed), PAPER if paper else extended()
    knots = knots._replace(priors=np.zeros_like(knots.priors))  # so that knots also crowd
    y = curve(knots) + rng.normal(0, noise, 400)
    weights = rng.uniform(0, 2, 400) * (rng.random(400) > 0.1)
    times, levels, _, errors, _ = run(y, knots, weights, not paper, 300, 150, seed, (4, 16))
    full = [weights @ (y - curve(knots, *draw)) ** 2 for draw in zip(times, levels, strict=True)]
    np.testing.assert_allclose(errors, full, rtol=1e-6)
    assert (np.diff(times) > 0).all()
    assert (np.diff(levels) * knots.directions >= 0).all()
    assert (np.ptp(times[:, 1:-1], axis=0) > 0).all()
    assert (np.ptp(levels, axis=0) > 0).all()
    if paper:
        dc = levels[:, knots.tied]
        assert (dc == dc[:, :1]).all()
        assert (levels[:, 0] + levels[:, 1] > 2 * dc[:, 0]).all()


@pytest.mark.parametrize("paper", [True, False], ids=["paper", "extended"])
def test_intervals_cover_the_truth_of_beats_drawn_from_the_model(paper):
    rng, knots, covered = np.random.default_rng(0), PAPER if paper else extended(), []
    for seed in range(150):
        times = knots.times + np.r_[0, rng.normal(0, 1, len(knots.times) - 2), 0]
        levels = knots.levels + np.where(knots.tied, 1, rng.normal(size=len(times))) * 0.02
        y = curve(knots, times, levels) + rng.normal(0, 0.04, 400)
        time_chain, level_chain, *_ = run(y, knots, extended=not paper, seed=seed, own=(4, 16))
        draws = np.hstack([time_chain[1000:, 1:-1], level_chain[1000:]])
        low, high = np.quantile(draws, [0.025, 0.975], axis=0)
        truth = np.r_[times[1:-1], levels]
        covered.append((low <= truth) & (truth <= high))
    shares = np.mean(covered, axis=0)
    for kind in np.split(shares, [len(knots.times) - 2]):
        assert 0.92 < kind.mean() < 0.98
    assert shares.min() > 0.87


def test_the_chain_matches_a_posterior_integrated_on_a_grid():
    priors = np.zeros((3, 3, 3))
    priors[1, POSITION] = 14, 0.5, 0.25
    tied, shapes = np.array([True, False, True]), np.full(2, COSINE)
    knots = Knots(
        (), np.array([0, 12, 30.0]), np.array([0, 1.0, 0]), shapes, np.zeros(2), tied, priors
    )
    rng = np.random.default_rng(0)
    y = curve(knots) + rng.normal(0, 0.3, 30)

    # Flat priors on the two levels, and the Gamma prior, integrate in closed form.
    grid, density = np.linspace(0.5, 29.5, 581), []
    for time in grid:
        wave = curve(knots, np.array([0, time, 30]), knots.levels)
        design = np.column_stack([wave, 1 - wave])
        error = np.linalg.lstsq(design, y)[1][0]
        z = (14 - time) * 0.5 if time < 14 else (time - 14) * 0.25
        prior = np.exp(-(z * z / 2 if z < 1.5 else 1.5 * z - 1.125))
        evidence = (0.01 + error / 2) ** -(0.01 + 28 / 2) / np.sqrt(
            np.linalg.det(design.T @ design)
        )
        density.append(prior * evidence)
    cumulative = (np.cumsum(density) - np.array(density) / 2) / np.sum(density)
    draws = run(y, knots, n_iter=60_000)[0][1000:, 1]
    assert stats.kstest(draws, lambda t: np.interp(t, grid, cumulative)).statistic < 0.015


def test_every_move_leaves_the_prior_as_it_is_when_nothing_is_seen():
    knots = extended()
    draws = run(np.zeros(400), knots, np.zeros(400), n_iter=30_000, own=(4, 16)).times[1000:]
    z = np.linspace(-12, 12, 2401)
    density = np.exp([-segments.penalty(value, 0.0, 1.0, 1.0) for value in z])
    spread = np.sqrt(np.average(z**2, weights=density))
    np.testing.assert_allclose(draws.mean(axis=0), knots.times, atol=0.1)
    np.testing.assert_allclose(draws[:, 1:-1].std(axis=0), spread, rtol=0.07)


@pytest.mark.parametrize("power", [1.0, 0.1])
def test_tempering_leaves_the_prior_on_the_precision_whole(power):
    error, n_seen, rng = 0.05, 100, np.random.default_rng(0)
    grid = np.linspace(1, 4000, 8000)
    log_likelihood = n_seen / 2 * np.log(grid) - grid * error / 2
    log_density = stats.gamma.logpdf(grid, 0.01, scale=100) + power * log_likelihood
    cumulative = np.cumsum(np.exp(log_density - log_density.max()))
    draws = [kernels.draw_precision(error, n_seen, power, 0.01, rng) for _ in range(3000)]
    test = stats.kstest(draws, lambda tau: np.interp(tau, grid, cumulative / cumulative[-1]))
    assert test.statistic < 0.03


def test_ridges_are_regressions_on_the_knots_time():
    rng = np.random.default_rng(0)
    times, levels = rng.normal(size=(2, 500, 5)).cumsum(axis=2)
    ridge = kernels.measure_ridges(times, levels, np.arange(5) == 3, 2, 3)[2]
    slopes = [np.polyfit(times[:, 2], draws[:, 1:4], 1)[0] for draws in (times, levels)]
    np.testing.assert_allclose(ridge, np.multiply(slopes, [[1, 1, 1], [1, 1, 0]]))


def test_steps_adapt_during_burn_in_only():
    y = curve(PAPER) + np.random.default_rng(0).normal(0, 0.04, 400)
    times, _, precision, _, steps = run(y, PAPER)
    np.testing.assert_array_equal(steps, run(y, PAPER, n_iter=1000)[-1])
    assert not np.array_equal(steps, run(y, PAPER, n_iter=1000, burn_in=0)[-1])
    accepted = (np.diff(times[1000:, 1:-1], axis=0) != 0).mean(axis=0)
    assert (accepted > 0.3).all()
    assert np.median(precision[1000:]) ** -0.5 == pytest.approx(0.04, rel=0.1)


@pytest.mark.parametrize(("repeats", "low", "high"), [(1, 1, 1.1), (4, 3.2, 4)])
def test_inflation_counts_correlated_samples(repeats, low, high):
    y = np.repeat(np.random.default_rng(0).normal(size=20_000 // repeats), repeats)
    line = np.array([0.0, len(y)]), np.zeros(2), np.array([LINE])
    assert low <= segments.inflation(y, np.ones(len(y)), *line) < high


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_of_all_paths(seed):
    rng, n = np.random.default_rng(seed), 16
    y, weights, levels = rng.normal(size=n), rng.random(n), rng.normal(size=n)
    shapes = np.array([EASE_OUT, LINE, (COSINE, EASE_IN)[seed % 2]])
    links = np.column_stack([[0, 1, 2], [1, 2, 3], shapes, [n] * 3])
    spans, biases = np.array([[0, 0], [1, n - 2], [1, n - 2], [n - 1, n - 1]]), rng.random((4, n))
    directions, positions = np.array([0, 1.0, 0]), np.tile([8, 0.2, 0.1], (4, 1))
    durations, rises = np.tile([5, 0.3, 0.2], (3, 1)), np.tile([1, 1, 0.5], (3, 1))

    def cost(at):
        at = np.array(at)
        fit = mean_curve(np.arange(n - 1.0), at.astype(float), levels[at], shapes)
        total = 0.7 * weights[:-1] @ (y[:-1] - fit) ** 2
        for k, rise in enumerate(np.diff(levels[at])):
            total += biases[k, at[k]] + segments.penalty(float(at[k]), *positions[k])
            total += segments.penalty(float(at[k + 1] - at[k]), *durations[k])
            total += segments.penalty(abs(rise), *rises[k]) if directions[k] * rise >= 0 else np.inf
        return total

    errors = search.segment_errors(y, weights, levels, np.full(4, n))
    _, found = search.best_path(
        errors,
        0.7,
        levels,
        spans,
        biases,
        links,
        directions,
        np.zeros(3),
        positions,
        durations,
        rises,
    )
    paths = [(0, *inner, n - 1) for inner in combinations(range(1, n - 1), 2)]
    assert tuple(found) == min(paths, key=cost)


@pytest.mark.parametrize("rho", [0, 0.5, 0.9])
def test_effective_size_of_an_autoregression(rho):
    draws = signal.lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=100_000))
    r_hat, size = diagnose(draws)
    assert r_hat == pytest.approx(1, abs=0.005)
    assert size == pytest.approx(len(draws) * (1 - rho) / (1 + rho), rel=0.1)


def test_bad_chains_are_flagged():
    noise = np.random.default_rng(0).normal(size=1000)
    jumped, slow = noise + (np.arange(1000) >= 500) * 2, np.sin(np.arange(1000) * np.pi / 250)
    assert diagnose(jumped)[0] == pytest.approx(np.sqrt(3), rel=0.07)
    assert diagnose(slow)[0] < 1.01  # only the effective size gives this one away
    assert has_converged(noise[None])
    for bad in (jumped, slow, np.full(1000, 0.1)):
        assert not has_converged(np.array([noise, bad]))
