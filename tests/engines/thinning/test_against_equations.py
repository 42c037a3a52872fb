"""Thinning with jumps, resets and walls, against the backward equation and against the law without them."""

import math
import os
from typing import Any, NamedTuple

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import fpt
from boundaries import Between, Upper
from fpt._engines.accuracy import Accuracy
from fpt._engines.thinning.thinning_engine import ThinningEngine
from fpt._problem import pose
from tests.checks import assert_within_error, sample_mean
from tests.engines.jumps.jump_laws import ruin_probability, ruin_with_interest
from tests.engines.thinning.diffusion_laws import POSITIVE, thinned

SLOW_PATHS = int(float(os.environ.get("FPT_SLOW_PATHS", 1e7))) // 10
DISCOUNT, HORIZON = 1.0, 14.0  # What comes after the horizon is worth less than 1e-6.


def paths(fewer=1):
    """A quick run, and a slow one, which has so many times fewer paths where each is dear."""
    return pytest.mark.parametrize("n", [2000, pytest.param(SLOW_PATHS // fewer, marks=pytest.mark.slow)])


class Model(NamedTuple):
    """Between two places, of which the upper is a level. Jumps are exponential, with the sign of their mean."""

    drift: Any
    sigma: Any
    x0: float
    low: float
    high: float
    below: str  # "level", "wall", or the "end" of the domain.
    jumps: list  # Pairs of a rate and a mean.
    reset_rate: float = 0.0


def geometric(x):
    return 0.4 * x


MODELS = {
    "square root": Model(lambda x: 0.25 - x, np.sqrt, 0.2, 0.0, 0.7, "end", [(1.5, 0.2)]),
    "geometric": Model(lambda x: 0.1 * x, geometric, 1.0, 0.4, 2.0, "level", [(2.0, 0.2), (1.5, -0.3)]),
    "geometric at a wall": Model(lambda x: 0.3 * x, geometric, 0.7, 0.5, 1.5, "wall", [(1.0, 0.3), (1.0, -0.3)], 0.3),
    "leak above a wall": Model(np.negative, np.ones_like, 0.0, -0.3, 0.6, "wall", [(2.0, -0.2), (1.0, 0.4)]),
    "shot noise": Model(lambda x: -x - x * x, np.zeros_like, 0.0, 0.0, 1.0, "end", [(5.0, 0.3)]),
    "double well": Model(
        lambda x: x - x**3, lambda x: 0.8 + 0.3 * np.tanh(x), -0.3, -1.0, 0.8, "level", [(1.0, 0.5), (2.0, -0.2)], 0.5
    ),
}


def discounted_exits(model, count=60):
    """E exp(−DISCOUNT · T) on the upper level, beyond it, on the lower and beyond that, by Chebyshev collocation.

    The mean v of u(x + jump) obeys mean · v′ = v − u.
    """
    places, half = chebyshev.chebpts2(count), 0.5 * (model.high - model.low)
    x, identity = model.low + half * (1 + places), np.eye(count)
    to_series = np.linalg.inv(chebyshev.chebvander(places, count - 1))
    slope = chebyshev.chebvander(places, count - 2) @ chebyshev.chebder(identity) @ to_series / half
    at_start = (chebyshev.chebvander((model.x0 - model.low) / half - 1, count - 1) @ to_series)[0]
    generator = 0.5 * model.sigma(x)[:, None] ** 2 * (slope @ slope) + model.drift(x)[:, None] * slope
    generator += model.reset_rate * (at_start - identity) - DISCOUNT * identity
    sides = np.zeros((count, 4))
    for rate, mean in model.jumps:
        edge, outcome = (-1, 1) if mean > 0 else (0, 3)
        equations, sources = identity - mean * slope, identity.copy()
        equations[edge] = identity[edge]
        solved = np.linalg.inv(equations)
        if mean > 0 or model.below == "level":
            sources[edge] = 0.0
            sides[:, outcome] -= rate * solved[:, edge]
        generator += rate * (solved @ sources - identity)
    if model.sigma(x)[-1] > 0:
        generator[-1], sides[-1] = identity[-1], [1, 0, 0, 0]
    if model.below != "end":
        generator[0], sides[0] = (identity[0], [0, 0, 1, 0]) if model.below == "level" else (slope[0], 0.0)
    return at_start @ np.linalg.solve(generator, sides)


def process_of(model):
    domain = POSITIVE if model.sigma is np.sqrt else (-math.inf, math.inf)
    process = fpt.Diffusion(lambda t, x: model.drift(x), lambda t, x: model.sigma(x), model.x0, domain)
    if model.below == "wall":
        process = fpt.Reflected(process, lower=model.low)
    return fpt.Resetting(with_jumps(process, model), model.reset_rate)


def with_jumps(process, model):
    for rate, mean in model.jumps:
        process = fpt.WithJumps(process, rate, lambda u, mean=mean: -mean * np.log(1 - u if mean > 0 else u))
    return process


def assert_exits(model, times, states):
    exact, discounts = discounted_exits(model), np.exp(-DISCOUNT * times)
    above, below = states - model.high, model.low - states
    outcomes = np.column_stack([np.abs(above) < 1e-9, above > 1e-9, np.abs(below) < 1e-9, below > 1e-9])
    is_possible = exact > 1e-9
    assert not outcomes[np.isfinite(times)][:, ~is_possible].any()
    assert_within_error(sample_mean(discounts[:, None] * outcomes[:, is_possible]), exact[is_possible])
    assert_within_error(sample_mean(above[outcomes[:, 1]]), max(mean for _, mean in model.jumps))


@paths()
@pytest.mark.parametrize("name", MODELS)
def test_exits_and_overshoots(name, n):
    model = MODELS[name]
    region = Between(model.low, model.high) if model.below == "level" else Upper(model.high)
    result = thinned(process_of(model), region, HORIZON, n)
    assert_exits(model, result.times, result.states)


def test_the_check_rejects_a_wall_that_is_left_out():
    model = MODELS["leak above a wall"]
    result = thinned(process_of(model._replace(below="end")), model.high, HORIZON, 3000)
    with pytest.raises(AssertionError):
        assert_exits(model, result.times, result.states)


@paths(2)
def test_they_are_the_same_in_a_frame_that_moves(n):
    def shift(t):
        return 0.3 * np.sin(2 * t)

    model = MODELS["double well"]._replace(reset_rate=0.0)
    core = fpt.Diffusion(
        lambda t, x: model.drift(x - shift(t)) + 0.6 * np.cos(2 * t), lambda t, x: model.sigma(x - shift(t)), model.x0
    )
    region = Between(lambda t: model.low + shift(t), lambda t: model.high + shift(t))
    result = thinned(with_jumps(core, model), region, HORIZON, n)
    assert_exits(model, result.times, result.states - shift(np.minimum(result.times, HORIZON)))


@paths(2)
def test_resets_follow_from_the_law_without_them(n):
    """By renewal, from the transform of that law."""
    core, rate, discounts = fpt.Diffusion(lambda t, x: x - x**3, 1.0, -0.5), 1.0, np.array([0.5, 3.0])
    times = np.linspace(0.0, HORIZON, 4001)
    density = fpt.passage_law(core, 0.3, HORIZON).pdf(times)
    once = np.exp(-np.outer(discounts + rate, times)) @ density * times[1]
    exact = once * (discounts + rate) / (discounts + rate * once)
    result = thinned(fpt.Resetting(core, rate), 0.3, math.inf, n)
    assert_within_error(sample_mean(np.exp(-np.outer(result.times, discounts))), exact)


@paths(10)
@pytest.mark.parametrize(
    ("core", "exact"),
    [
        (fpt.Diffusion(3.0, 1.0, 1.0), ruin_probability(1.0, 3.0, 1.0)),
        (fpt.Diffusion(lambda t, x: 0.8 + 0.5 * x, 0.0, 1.0), ruin_with_interest(1.0, 0.8, 0.5)),
    ],
    ids=["noise", "interest"],
)
def test_ruin(core, exact, n):
    assert_within_error(thinned(fpt.WithJumps(core, 1.0, np.log), 0.0, math.inf, n).probability(), exact)


def test_the_bound_by_a_power_holds_for_ruin_with_risky_investments():
    """With jumps too rare to matter, the chance to fall from x to 1 is x^−3."""
    process = fpt.WithJumps(fpt.GeometricBrownian(2.0, 1.0, 2.0), 1e-9, -0.1)
    motion = ThinningEngine().motion(pose(process, 1.0, math.inf), Accuracy(miss=4e-6))
    states = np.geomspace(2.0, 1e6, 500)
    nearest = states[motion.is_gone(1.0, states).argmax()]
    assert nearest**-3 <= 1e-6 < (0.2 * nearest) ** -3


def test_and_it_allows_for_the_jumps():
    """With these claims, the first state that counts as gone is ruined no more often than `miss` allows."""

    def insurer(reserve):
        return fpt.WithJumps(fpt.Diffusion(lambda t, x: 0.3 * x, lambda t, x: 0.3 * x, reserve), 3.0, -1.0)

    motion = ThinningEngine().motion(pose(insurer(1.0), 0.5, math.inf), Accuracy(miss=0.2))
    states = np.geomspace(1.0, 1e3, 500)
    nearest = states[motion.is_gone(1.0, states).argmax()]
    near, far = (thinned(insurer(x), 0.5, math.inf, 1000).probability().value for x in (0.3 * nearest, nearest))
    assert far < 0.05 < near


ENDS = {
    "a wall where the noise vanishes": (
        fpt.Reflected(fpt.Diffusion(0.0, lambda t, x: x**0.25, 0.3, POSITIVE), lower=0.0),
        1.0,
    ),
    "a wall where the drift is singular": (
        fpt.Reflected(fpt.Diffusion(lambda t, x: -0.2 / x, 1.0, 0.3, POSITIVE), lower=0.0),
        1.0,
    ),
    "an end that absorbs as its dimension moves": (
        fpt.Diffusion(lambda t, x: (0.05 * t - 0.3) / x, 1.0, 0.3, POSITIVE),
        1.0,
    ),
    "a level on an end whose dimension moves": (fpt.CIR(1.0, lambda t: 0.15 + 0.1 * t, 1.0, 0.1), 0.0),
}


@paths(30)
@pytest.mark.parametrize("name", ENDS)
def test_an_end_has_the_law_of_the_equation(name, n):
    (process, level), times = ENDS[name], [0.25, 1.0]
    exact = fpt.passage_law(process, level, 1.0, atol=1e-5).cdf(times)
    assert_within_error(thinned(process, level, 1.0, n).cdf(times), exact)


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_geometric_motion_over_a_long_time_takes_few_steps(sign):
    process = fpt.Diffusion(lambda t, x: 0.05 * x, lambda t, x: 0.4 * np.abs(x), sign)
    result = thinned(process, 2.0 * sign, 3000.0, 3000)
    assert_within_error(result.probability(), 2.0**-0.375)
    assert result.work < 200 * 3000
