"""Jumps and resets, over problems with closed forms whose units span twelve orders of magnitude."""

import math

import numpy as np
import pytest

import fpt
from boundaries import Between, Lower, Upper
from tests.engines.jumps.jump_laws import kou_exits, mean_with_resets, ruin_probability, two_sided
from tests.extremes.sweep import Case, assert_honest, log_uniform

MOST_DECLINED_IF_EXTREME = 0.02


def ruin(rng, span, length, time, origin):
    premium, sigma = 1 + log_uniform(rng, 0.2, span), rng.choice([0.0, log_uniform(rng, span**-2, 2.0)])
    reserve = log_uniform(rng, span**-2, 5.0)
    core = fpt.Wiener(premium * length / time, sigma * length / math.sqrt(time), origin + reserve * length)
    process = fpt.WithJumps(core, 1 / time, lambda u: length * np.log(u))
    return process, Lower(origin), lambda result: result.probability(), ruin_probability(reserve, premium, sigma)


def corridor(rng, span, length, time, origin):
    drift, sigma = rng.choice([-1, 1]) * log_uniform(rng, 1 / span, 2.0), log_uniform(rng, 1 / span, 2.0)
    rate, up, down, below = (log_uniform(rng, 1 / span, most) for most in (30.0, span, span, 2.0))
    core = fpt.Wiener(drift * length / time, sigma * length / math.sqrt(time), origin)
    process = fpt.WithJumps(core, rate / time, two_sided(up * length, down * length))
    upper = origin + length
    boundary = Between(origin - below * length, upper if rng.random() < 0.5 else lambda t: upper + 0 * t)
    exact = kou_exits(drift, sigma, rate, up, down, below, 1.0)[:2].sum()
    return process, boundary, lambda result: result.probability("upper"), exact


def resets(rng, span, length, time, origin):
    rate, drift = log_uniform(rng, span**-2, 4.0), log_uniform(rng, 0.3, span**2)
    process = fpt.Resetting(fpt.Wiener(drift * length / time, length / math.sqrt(time), origin), rate / time)
    exact = time * mean_with_resets(math.exp(-2 * rate / (drift + math.sqrt(drift**2 + 2 * rate))), rate)
    return process, Upper(origin + length), lambda result: result.mean(), exact


def cases(count, seed, n):
    rng = np.random.default_rng(seed)
    for index in range(count):
        ordinary = index % 2 == 0
        span, units = (5.0, 1e3) if ordinary else (300.0, 1e12)
        length, time = log_uniform(rng, 1 / units, units), log_uniform(rng, 1 / units, units)
        origin = length * rng.choice([0.0, span])
        process, boundary, ask, exact = (ruin, corridor, resets)[index % 3](rng, span, length, time, origin)

        def solve(process=process, boundary=boundary, ask=ask, index=index):
            return ask(fpt.first_passage(process, boundary, math.inf, n, rng=index, n_jobs=1, miss=1e-8))

        yield Case(label=f"{index}: {process!r}, {boundary!r}", solve=solve, exact=exact, ordinary=ordinary)


def test_a_short_sweep_is_honest():
    assert_honest(cases(48, 0, 4000), MOST_DECLINED_IF_EXTREME)


@pytest.mark.slow
def test_a_long_sweep_is_honest():
    assert_honest(cases(600, 1, 30_000), MOST_DECLINED_IF_EXTREME)
