"""The law of the cylinder walk, against values that do not come from it."""

import math
import os

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov
from scipy.stats import binom, ks_2samp, norm

import fpt
from boundaries import Ball, Between, Box, Ellipsoid, HalfSpace, Sampled, Upper
from fpt._engines.cylinders import cylinder_walk
from fpt._engines.cylinders.banded import banded
from fpt._engines.cylinders.girsanov import MOST_TURN

from ...checks import assert_within_error, sample_mean, share_of
from .laws import BY_NAME, COMPETING, INHIBITION, LAWS, SPIRAL, TIMES, Law, collapsing, correlated, process
from .spectral import mean_time_in_a_cube

SLOW_PATHS = int(float(os.environ.get("FPT_SLOW_PATHS", "1e7")))
# Four standard errors, on either side.
LEAST_TAIL = norm.sf(4)


def sizes(quick):
    return pytest.mark.parametrize("n", [quick, pytest.param(SLOW_PATHS, marks=pytest.mark.slow)])


def counts_by(law, n, **options):
    summary = fpt.summarize(law.process, law.region, TIMES[-1], n, times=TIMES, method="bridge", rng=1, **options)
    return np.round(summary.cdf(TIMES).value * n), summary


def tails(counts, n, cdf, slack=2e-6):
    """The lesser binomial tail of each count, if the probabilities are known to within `slack`."""
    low, high = np.clip(cdf - slack, 0, 1), np.clip(cdf + slack, 0, 1)
    return np.minimum(binom.cdf(counts, n, low), binom.sf(counts - 1, n, high))


@sizes(100_000)
@pytest.mark.parametrize("law", LAWS, ids=str)
def test_the_times_have_the_known_law(law, n):
    n = n if n == SLOW_PATHS else 2 * n // law.process.dimension
    assert tails(counts_by(law, n)[0], n, law.cdf).min() > LEAST_TAIL


@sizes(200_000)
def test_competing_components_have_the_mean_time_of_the_backward_equation(n):
    summary = fpt.summarize(COMPETING.process, COMPETING.region, math.inf, n, method="bridge", rng=1)
    assert_within_error(summary.mean(), mean_time_in_a_cube(INHIBITION, [2, 1.5, 1], -3.5, 1.2))


def errors_far_from_the_faces(alpha, n):
    """In the mean and the covariance at time 2, in standard errors. Steps are then as long as the coupling allows."""
    sigma, start = correlated(len(alpha), 0.3), np.arange(1.0, len(alpha) + 1)
    result = fpt.first_passage(
        fpt.GaussMarkov(alpha, sigma, x0=start), Ball(0 * start, 100), 2.0, n, method="bridge", rng=1
    )
    flow, stationary = expm(2 * np.array(alpha)), solve_continuous_lyapunov(alpha, -sigma @ sigma.T)
    offsets, (rows, columns) = result.states - flow @ start, np.triu_indices(len(alpha))
    products = offsets[:, rows] * offsets[:, columns] - (stationary - flow @ stationary @ flow.T)[rows, columns]
    errors = sample_mean(np.hstack([offsets, products]))
    return np.abs(errors.value / errors.stderr)


@pytest.mark.parametrize("n", [50_000, pytest.param(3_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("alpha", [SPIRAL, INHIBITION, [[0.3, 1], [0, -1]]], ids=["spiral", "inhibition", "unstable"])
def test_far_from_the_faces_a_coupled_process_is_gaussian_with_its_own_moments(alpha, n):
    assert errors_far_from_the_faces(alpha, n).max() < 4


@pytest.mark.parametrize("alpha", [INHIBITION, [[-2, 2], [0, -0.5]]], ids=["inhibition", "shear"])
@pytest.mark.parametrize("has_clock", [True, False])
def test_far_longer_steps_are_right_with_the_poisson_clock_and_wrong_without(alpha, has_clock, monkeypatch):
    honest = cylinder_walk.coupling_of

    def with_long_steps(*arguments):
        coupling = honest(*arguments)
        coupling = coupling._replace(longest_hop=MOST_TURN / coupling.size)
        never_rings = {"least_form": 0.0, "most_form": 0.0, "to_jerk": banded(0 * coupling.to_jerk.entries)}
        return coupling if has_clock else coupling._replace(**never_rings)

    monkeypatch.setattr(cylinder_walk, "coupling_of", with_long_steps)
    assert (errors_far_from_the_faces(alpha, 50_000).max() < 4) == has_clock


@sizes(50_000)
@pytest.mark.parametrize("miss", [1e-2, 0.9])
@pytest.mark.parametrize("name", ["ou_disc", "ou_box", "race_collapsing", "correlated_box", "spiral_box"])
def test_a_large_miss_overlooks_no_more_than_it_admits(name, miss, n):
    counts, summary = counts_by(BY_NAME[name], n, miss=miss)
    assert 0 < summary.miss_bound <= miss
    assert tails(counts, n, BY_NAME[name].cdf, slack=summary.miss_bound).min() > LEAST_TAIL


MIXING = np.array([[-1, 0.5, 2, 0], [0.3, -0.5, 0, 1], [-1, 0, -2, 0.4], [0, -1.5, 0.2, 0.1]])
STOPPED = [
    COMPETING,
    BY_NAME["correlated_saddle"],
    Law("unseen", process(-0.7, correlated(4, 0.5), [1, 0, 0.5, 0], 4), Ball([0, 0], collapsing, components=[3, 1])),
    Law("wide_noise", process(0.3, [[1, 0.5, 0.2, 1], [0, 1, -1, 0.3]], 0.2), HalfSpace([1, 2], collapsing)),
    Law("one_noise", process(-1.0, [[1], [0.5]], [0, 1]), Ellipsoid([0, 0], [1, 1.5])),
    Law(
        "mixing_among_obstacles",
        process(MIXING, correlated(4, 0.3), [1, 0, -1, 0], 4),
        Between(-1, 1.5, 0) & ~Ball([0.8, np.sin], 0.5, components=[1, 2]) & Ball([0] * 4, 2.5),
    ),
]


@sizes(60_000)
@pytest.mark.parametrize("law", STOPPED, ids=str)
def test_the_states_at_exits_and_of_survivors_keep_the_martingales(law, n):
    """Z = exp(−alpha t) X less its mean is a martingale, and so is Z Zᵀ less its covariance."""
    (alpha, sigma, drift), d, horizon = law.process._coefficients.at(0.0), law.process.dimension, 0.6
    grid = np.linspace(0, horizon, 3001)
    undo = expm(-alpha * grid[:, None, None])
    rates = np.concatenate([undo @ drift, (undo @ sigma @ sigma.T @ undo.swapaxes(1, 2)).reshape(-1, d * d)], axis=1)
    moments = (np.cumsum(rates, axis=0) - 0.5 * (rates + rates[0])) * grid[1]

    def at(table, times):
        return np.column_stack([np.interp(times, grid, column) for column in table.reshape(len(grid), -1).T])

    means, size = [], min(n, 500_000)
    for first in range(0, n, size):
        result = law.solve(size, horizon, first=first)
        assert 0.05 < result.hit.mean() < 0.95
        times = np.minimum(result.times, horizon)
        expected = at(moments, times)
        z = np.einsum("nij,nj->ni", at(undo, times).reshape(-1, d, d), result.states) - expected[:, :d]
        means.append(sample_mean(np.hstack([z, (z[:, :, None] * z[:, None]).reshape(size, -1) - expected[:, d:]])))
    pooled = fpt.Estimate(np.mean([mean.value for mean in means], axis=0), means[0].stderr / math.sqrt(len(means)))
    assert_within_error(pooled, 0.0)


def recording(count, values, kind="linear"):
    return Sampled(np.linspace(0, 2, count), values(np.random.default_rng(count), count), kind)


SCALAR_PARTS = {
    "noisy_level": ({}, recording(4001, lambda rng, k: 1 + 0.05 * rng.standard_normal(k))),
    "rough_level": ({}, recording(20001, lambda rng, k: 1 + 0.01 * np.cumsum(rng.standard_normal(k)))),
    "switched_level": ({}, recording(801, lambda rng, k: rng.choice([np.inf, 1.0, 0.6], k), "step")),
    "jumping_callable": ({}, lambda t: np.where(t < 0.3, 1.0, 0.4) + np.abs(t - 0.7)),
    "noisy_drift": ({"drift": recording(2001, lambda rng, k: 10 * rng.standard_normal(k), "step")}, 1.0),
    "pausing_noise": ({"sigma": recording(21, lambda rng, k: np.arange(1, k + 1) % 3, "step"), "drift": 1.0}, 0.8),
    "vanishing_noise": ({"sigma": lambda t: 2 * np.sin(3 * t), "drift": 0.5}, 0.8),
}


@pytest.mark.parametrize("n", [40_000, pytest.param(2_000_000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SCALAR_PARTS)
def test_under_kinks_and_jumps_two_independent_components_leave_as_the_first_of_two_scalar_ones(name, n):
    coefficients, level = SCALAR_PARTS[name]
    given = {"alpha": -1.0, "sigma": 1.0, "drift": 0.0} | coefficients
    pair = fpt.first_passage(process(**given), Box([-1, -1], level), 2.0, n, method="bridge", rng=1)
    singles = fpt.first_passage(fpt.GaussMarkov(**given), Between(-1, level), 2.0, 2 * n, rng=2)
    first_of_two = singles.times.reshape(2, n).min(axis=0)
    rounded = (np.minimum(times, 3).round(9) for times in (pair.times, first_of_two))  # A jump makes an atom.
    assert ks_2samp(*rounded, method="asymp").pvalue > LEAST_TAIL


@pytest.mark.slow
@pytest.mark.parametrize("law", [*(law for law in LAWS if law.process.dimension <= 10), *STOPPED], ids=str)
def test_the_walk_agrees_with_the_bisection(law):
    walked, bisected = law.solve(1_000_000, 1.0), law.solve(30_000, 1.0, "bisect", rng=2, tol=1e-5)
    for column in (lambda result: np.minimum(result.times, 2), lambda result: result.states.sum(axis=1)):
        assert ks_2samp(column(walked), column(bisected), method="asymp").pvalue > LEAST_TAIL
    for face in range(len(walked.face_names)):
        one, other = share_of(walked.faces == face), share_of(bisected.faces == face)
        assert abs(one.value - other.value) < 4 * math.hypot(one.stderr, other.stderr)


def test_with_no_horizon_the_survivors_are_those_of_two_receding_lines():
    """A Wiener process ever meets a + c t with probability exp(−2 a c)."""
    region = Upper(lambda t: 1 + 0.5 * t, 0) & Upper(0.5, 1)
    result = fpt.first_passage(process(drift=[0, -1]), region, math.inf, 50_000, method="bridge", rng=1)
    assert_within_error(result.probability(), 1 - (1 - math.exp(-1)) ** 2)


def test_faint_noise_leaves_where_the_path_without_noise_does():
    result = fpt.first_passage(
        fpt.GaussMarkov(SPIRAL, 1e-7, x0=[0, 0.9]), Upper(0.7, 0), 2.0, 200, method="bridge", rng=1
    )
    exact = expm(SPIRAL * result.times[:, None, None]) @ [0, 0.9]
    np.testing.assert_allclose(result.states, exact, atol=1e-6)
    np.testing.assert_allclose(result.states[:, 0], 0.7, atol=1e-14)
