"""Samples with jumps and resets against known laws, by each of the three motions."""

import math
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

import fpt
from boundaries import Ball, Between, Curve, Holder, Implicit, Lower, Sampled, Upper
from tests.checks import assert_covers, assert_within_error, sample_mean, share_of
from tests.engines.jumps.jump_laws import (
    JUMP_LAWS,
    KOU,
    RUIN,
    RUIN_BROWNIAN,
    kou_exits,
    leaky_transform,
    mean_with_resets,
    two_sided,
)

SLOW_PATHS = int(float(os.environ.get("FPT_SLOW_PATHS", "1e7")))


def solve(process, boundary, horizon, n, **options):
    return fpt.first_passage(process, boundary, horizon, n, **{"rng": 1, "n_jobs": 1} | options)


def still(level):
    """A constant that the solver takes for a function of time."""
    return lambda t: level + 0 * t


@pytest.mark.parametrize("law", JUMP_LAWS, ids=str)
def test_reference_law(law):
    result = law.solve(40_000, rng=1, n_jobs=1)
    law.check(result)
    assert result.engine == "jump walk" and result.certified and result.miss_bound <= result.miss


@pytest.mark.parametrize(("form", "n"), [("tabled", 60_000), ("holder", 1500)])
@pytest.mark.parametrize("law", [KOU, RUIN, RUIN_BROWNIAN], ids=str)
def test_reference_law_when_all_moves(law, form, n):
    law.check(law.solve(n, form, rng=1, n_jobs=1))


@pytest.mark.slow
@pytest.mark.parametrize("law", JUMP_LAWS, ids=str)
def test_reference_law_at_length(law):
    law.check(law.solve(SLOW_PATHS, rng=2, miss=1e-6))


@pytest.mark.slow
@pytest.mark.parametrize(("form", "share"), [("tabled", 1), ("holder", 0.005)])
def test_kou_at_length_when_all_moves(form, share):
    KOU.check(KOU.solve(int(share * SLOW_PATHS), form, rng=2))


@pytest.mark.parametrize("law", [KOU, RUIN_BROWNIAN], ids=str)
def test_the_check_rejects_a_level_that_is_watched_on_a_grid(law):
    """Steps of 1e-2 are like a level that is further by 0.58 deviations of a step."""
    shift = 0.0583 * law.core.sigma * (1 if law.side is Upper else -1)
    moved = replace(law, level=law.level + shift, overshoots={})
    with pytest.raises(AssertionError, match="standard errors"):
        moved.check(moved.solve(100_000 if law is RUIN_BROWNIAN else 40_000, rng=1, n_jobs=1, miss=1e-4))


def test_intervals_cover_the_chance_of_ruin():
    times = [2, 10]
    process, known = RUIN_BROWNIAN.wrap(RUIN_BROWNIAN.core), [RUIN_BROWNIAN.cdf[time] for time in times]
    assert_covers(lambda seed: solve(process, 0.0, 10.0, 200, rng=seed).cdf(times), known)


def test_intervals_cover_the_mean_under_resets():
    process = fpt.Resetting(fpt.Wiener(), 1.0)
    assert_covers(lambda seed: solve(process, 1.0, 1e3, 300, rng=seed).mean(), math.expm1(math.sqrt(2)))


@pytest.mark.parametrize(
    ("boundary", "n"),
    [
        (Between(-0.5, 0.8), 100_000),
        (Between(still(-0.5), 0.8), 100_000),
        (Between(Holder(still(-0.5), 1, 0.1), 0.8), 2000),
    ],
    ids=["steady", "tabled", "holder"],
)
def test_faces_and_overshoots_between_two_levels(boundary, n):
    result = solve(fpt.WithJumps(fpt.Wiener(0.3, 0.6), 4.0, two_sided(0.2, 0.4)), boundary, 100.0, n)
    states, is_upper = result.states, result.faces == result.face_names.index("upper")
    assert np.array_equal(is_upper, states >= 0.8) and np.array_equal(~is_upper, states <= -0.5)
    ways = states == 0.8, states > 0.8, states == -0.5, states < -0.5
    for way, exact in zip(ways, kou_exits(0.3, 0.6, 4.0, 0.2, 0.4, 0.5, 0.8), strict=True):
        assert_within_error(share_of(way), exact)
    assert stats.kstest(-0.5 - states[ways[3]], stats.expon(scale=0.4).cdf).pvalue > 1e-4
    assert 0 < result.miss_bound <= result.miss


@pytest.mark.parametrize(
    "boundary", [Ball([0.15], 0.65), Implicit(lambda t, x: 0.65 - abs(x[:, 0] - 0.15), 1.0)], ids=["ball", "implicit"]
)
def test_other_sets_on_the_line(boundary):
    result = solve(fpt.WithJumps(fpt.Wiener(0.3, 0.6), 4.0, two_sided(0.2, 0.4)), boundary, 50.0, 1000)
    assert_within_error(share_of(result.states > 0), kou_exits(0.3, 0.6, 4.0, 0.2, 0.4, 0.5, 0.8)[:2].sum())


def test_a_jump_may_clear_an_obstacle():
    """The path climbs at unit speed to an obstacle from 1 to 2, which any jump before then clears."""
    result = solve(fpt.WithJumps(fpt.Wiener(1.0, 0.0), 0.7, 5.0), Upper(1.0) | Lower(2.0), 3.0, 2000)
    assert_within_error(result.probability(), math.exp(-0.7))
    assert np.allclose(result.times[result.faces >= 0], 1.0, atol=result.tol, rtol=0)


@pytest.mark.parametrize(("start", "level", "rate"), [(0.0, 1.0, 0.7), (-3.0, -1.0, 0.02), (0.5, 0.6, 40.0)])
@pytest.mark.parametrize("form", [float, still])
def test_a_leaky_process_with_resets(start, level, rate, form):
    result = solve(fpt.Resetting(fpt.OrnsteinUhlenbeck(1.0, 1.0, x0=start), rate), form(level), 300.0, 50_000)
    assert_within_error(result.mean(), mean_with_resets(leaky_transform(rate, start, level), rate))


WAVY = fpt.GaussMarkov(lambda t: -1 + np.sin(3 * t), lambda t: 0.7 + 0.3 * np.cos(t), Sampled([0, 1, 3], [0, 1, -1]))
KNOTS = np.linspace(0.0, 3.0, 301)
# Without events their laws come from an integral equation.
CORES = {
    "leaky": (fpt.OrnsteinUhlenbeck(2.0, 1.0, 0.3), Between(-0.6, 0.9)),
    "growing": (fpt.GaussMarkov(1.5, 0.5, 0.2), Between(-0.7, 1.1)),
    "low noise": (fpt.OrnsteinUhlenbeck(1.0, 0.02, 1.2), Upper(1.0)),
    "low noise, growing": (fpt.GaussMarkov(1.0, 0.02, 0.3, -0.25), Upper(0.0)),
    "wavy": (WAVY, Between(lambda t: -1 - 0.2 * t, lambda t: 1 + 0.3 * np.sin(5 * t))),
    "recorded": (fpt.Wiener(), Upper(Sampled(KNOTS, 1 + 0.1 * np.sin(37 * KNOTS**2)))),
    "stepped": (fpt.OrnsteinUhlenbeck(1.0, 1.0), Upper(Sampled([0, 0.5, 1, 3], [1, np.inf, 0.4, -0.2], "step"))),
}


@pytest.mark.parametrize("name", CORES)
def test_jumps_of_size_zero_change_no_law(name):
    core, boundary = CORES[name]
    law, result = (
        fpt.passage_law(core, boundary, 3.0, atol=1e-5),
        solve(fpt.WithJumps(core, 3.0, 0.0), boundary, 3.0, 40_000),
    )
    times = np.append(law.quantile(law.probability() * np.array([0.1, 0.5, 0.9])) + 1e-6, 3.0)
    assert_within_error(result.cdf(times, face="upper"), law.cdf(times, face="upper"))


def test_nor_under_a_curve_with_a_cusp():
    def cusp(t):
        return 0.8 + 0.6 * np.abs(t - 0.4) ** 0.5

    result = solve(fpt.WithJumps(WAVY, 3.0, 0.0), Holder(cusp, 0.5, 0.6), 3.0, 2000)
    assert_within_error(result.cdf([0.4, 1, 3]), fpt.passage_law(WAVY, cusp, 3.0, atol=1e-4).cdf([0.4, 1, 3]))


@pytest.mark.parametrize("name", ["low noise", "low noise, growing", "wavy"])
def test_the_bisection_overlooks_no_more_than_it_reports(name):
    """With so large a `miss`, long intervals are dropped, on which the path bends far from its chord."""
    core, boundary = CORES[name]
    as_a_set = boundary & Ball([0.0], 1e3)
    result = solve(fpt.WithJumps(core, 0.5, 0.0), as_a_set, 3.0, 3000, miss=0.02, tol=1e-4)
    law = fpt.passage_law(core, boundary, 3.0, atol=1e-5)
    times = law.quantile(law.probability() * np.array([0.1, 0.5, 0.9]))
    found = result.cdf(times)
    assert 0 < result.miss_bound <= 0.02
    assert np.all(np.abs(law.cdf(times) - found.value) <= result.miss_bound + 4 * found.stderr)


class Drop(Curve):
    """From 1 to 0 at t = 0.5. With `is_honest` false, its bounds overlook that."""

    def __init__(self, is_honest=True):
        self.is_honest = is_honest

    def __call__(self, t):
        return np.where(t < 0.5, 1.0, 0.0)

    def bounds(self, start, end, at_start, at_end):
        return at_end if self.is_honest else at_start, at_start


def test_a_curve_of_ones_own_may_step():
    result = solve(fpt.WithJumps(fpt.Wiener(), 3.0, 0.0), Upper(Drop()), 0.75, 2000)
    is_caught = np.abs(result.times - 0.5) <= result.tol
    above = stats.norm(scale=math.sqrt(0.5))
    assert_within_error(share_of(is_caught), above.cdf(1) - 0.5 - (above.cdf(-1) - above.cdf(-2)))
    assert result.certified and np.median(result.states[is_caught]) > 0.1
    with pytest.raises(ValueError, match="do not hold its values"):
        solve(fpt.WithJumps(fpt.Wiener(), 3.0, 0.0), Upper(Drop(is_honest=False)), 0.75, 100)


def test_a_jump_across_a_wall_ends_on_the_wall():
    """It is then a reset to the wall, from where the transform of the passage to 1 is 1 / cosh(√(2 rate))."""
    result = solve(fpt.Reflected(fpt.WithJumps(fpt.Wiener(), 2.0, -5.0), lower=0.0), 1.0, 200.0, 10_000)
    assert_within_error(result.mean(), mean_with_resets(1 / math.cosh(2), 2.0))


def test_a_level_that_steps_over_a_path_leaves_it_where_it_is():
    core, boundary = CORES["stepped"]
    result = solve(fpt.WithJumps(core, 3.0, stats.norm(0, 0.1)), boundary, 3.0, 5000)
    for time, level in ((1.0, 0.4), (3.0, -0.2)):
        caught = result.states[result.times == time]
        assert len(caught) > 100 and caught.min() > level
    assert not np.any((result.times > 0.5) & (result.times < 1.0))


@pytest.mark.parametrize(("boundary", "n"), [(Upper(math.inf), 100_000), (Holder(still(50.0), 1, 1), 5000)])
def test_moments_at_the_horizon_with_two_sources_and_resets(boundary, n):
    process = fpt.Resetting(fpt.WithJumps(fpt.WithJumps(WAVY, 2.0, stats.expon(scale=0.5)), 5.0, -0.3), 0.4, to=2.0)

    def rates(t, moments):
        alpha, drift = WAVY.alpha(t), float(WAVY.drift(t)) + 2 * 0.5 - 5 * 0.3
        noise = WAVY.sigma(t) ** 2 + 2 * 0.5 + 5 * 0.09
        mean, square = moments
        return alpha * mean + drift + 0.4 * (2 - mean), 2 * (alpha * square + drift * mean) + noise + 0.4 * (4 - square)

    exact = integrate.solve_ivp(rates, (0, 3), [0, 0], rtol=1e-8, atol=1e-10).y[:, -1]
    assert_within_error(sample_mean(solve(process, boundary, 3.0, n).states[:, None] ** [1, 2]), exact)


@pytest.mark.parametrize("form", [float, still, lambda level: Holder(still(level), 1, 0.0)])
def test_a_sum_of_jumps_that_lands_on_the_level_is_a_passage(form):
    """Ten tenths add up to less than 1 in floats."""
    result = solve(fpt.WithJumps(fpt.Wiener(0.0, 0.0), 2.0, 0.1), Upper(form(1.0)), 100.0, 3000)
    assert stats.kstest(result.times, stats.gamma(10, scale=0.5).cdf).pvalue > 1e-4
    assert np.allclose(result.states, 1.0, atol=1e-14, rtol=0)


@pytest.mark.parametrize("form", [float, still])
def test_a_reset_onto_or_across_a_level_is_a_passage(form):
    core = fpt.OrnsteinUhlenbeck(1.0, 0.0, 0.3)
    result = solve(fpt.Resetting(fpt.Resetting(core, 1.0, to=1.0), 3.0, to=-4.0), Between(-2, form(1.0)), 50.0, 5000)
    assert_within_error(result.mean(), 0.25)
    assert_within_error(result.probability("upper"), 0.25)
    assert np.array_equal(result.states, np.where(result.faces == result.face_names.index("upper"), 1.0, -4.0))


@pytest.mark.parametrize("level", [0.0, -50.0])
@pytest.mark.parametrize("form", [float, still])
def test_a_path_that_only_tends_to_the_level_never_meets_it(level, form):
    process = fpt.WithJumps(fpt.OrnsteinUhlenbeck(1.0, 0.0, level, level - 20), 1e-3, -1.0)
    assert solve(process, Upper(form(level)), 1500.0, 50).probability().value == 0


@pytest.mark.parametrize("form", [float, still])
def test_a_path_with_no_noise_meets_the_level_on_time(form):
    result = solve(fpt.WithJumps(fpt.OrnsteinUhlenbeck(2.0, 0.0, 1.5), 0.5, -9.0), form(1.0), 1.0, 4000)
    assert_within_error(result.probability(), 3**-0.25)
    assert np.allclose(result.times[result.faces >= 0], 0.5 * math.log(3), atol=1e-9, rtol=0)


@pytest.mark.parametrize("premium", [1.5, still(1.5)])
def test_a_start_on_the_level_with_a_drift_away(premium):
    """From no reserve, the chance of ruin is the mean claims over the premium."""
    result = solve(fpt.WithJumps(fpt.Wiener(premium, 0.0), 1.0, np.log), Lower(0.0), math.inf, 2000, miss=1e-4)
    assert_within_error(result.probability(), 1 / 1.5)
    assert result.times.min() > 0


def test_a_start_outside_is_a_passage_at_once():
    result = solve(fpt.WithJumps(fpt.Wiener(x0=2.0), 1.0, -5.0), Between(-1, 1), 1.0, 10)
    assert not result.times.any() and result.probability("upper").value == 1 and np.all(result.states == 2)


@pytest.mark.parametrize("method", ["auto", "bisect"])
def test_a_rate_of_zero_gives_the_paths_of_the_core(method):
    core = fpt.OrnsteinUhlenbeck(1.0, 1.0)
    wrapped = fpt.Resetting(fpt.WithJumps(core, 0, stats.norm()), 0.0)
    assert np.array_equal(*(solve(process, 1.0, 2.0, 200, method=method).times for process in (core, wrapped)))
