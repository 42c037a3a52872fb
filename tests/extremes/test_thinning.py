"""Thinning, over diffusions with closed forms whose units span twelve orders of magnitude."""

import math

import numpy as np
import pytest
from scipy import special

import fpt
from boundaries import Between, Upper
from tests.extremes.sweep import Case, assert_honest, log_uniform

MOST_DECLINED_IF_EXTREME = 0.02


def geometric(rng, span, length, time):
    sigma, push = log_uniform(rng, 1 / span, span), rng.uniform(-3.0, 3.0)
    below, above = (log_uniform(rng, span**-2, 2.0) for _ in range(2))
    process = fpt.GeometricBrownian(0.5 * (1 + push) * sigma**2 / time, sigma / math.sqrt(time), length)
    exact = math.expm1(push * below) / (math.expm1(push * below) - math.expm1(-push * above))
    region = Between(length * math.exp(-below), length * math.exp(above))
    return process, region, lambda result: result.probability("upper"), exact


def reset_square_root(rng, span, length, time):
    half_dimension, start, rate = log_uniform(rng, 1 / span, 8.0), rng.choice([0.0, 0.5]), log_uniform(rng, 0.1, 2.0)
    level = log_uniform(rng, 0.1, 1.0) * half_dimension
    core = fpt.CIR(1 / time, half_dimension * length, math.sqrt(2 * length / time), start * level * length)
    transform = special.hyp1f1(rate, half_dimension, start * level) / special.hyp1f1(rate, half_dimension, level)
    exact = time * (1 / transform - 1) / rate
    return fpt.Resetting(core, rate / time), Upper(level * length), lambda result: result.mean(), exact


def reflected(rng, span, length, time):
    drift, origin = rng.choice([-log_uniform(rng, 0.1, 1.5), log_uniform(rng, 0.1, span**2)]), rng.choice([0.0, span])
    core = fpt.Diffusion(drift * length / time, length / math.sqrt(time), origin * length)
    exact = time * (1 / drift + math.expm1(-2 * drift) / (2 * drift**2))
    return fpt.Reflected(core, lower=origin * length), Upper((origin + 1) * length), lambda result: result.mean(), exact


def steep(rng, span, length, time):
    """A drift of k tanh(k x) is a mixture of the drifts ±k, and leaves ±1 after a mean time of tanh(k) / k."""
    k = log_uniform(rng, 1 / span, span)
    process = fpt.Diffusion(lambda t, x: k * np.tanh(k * x / length) * length / time, length / math.sqrt(time), 0.0)
    return process, Between(-length, length), lambda result: result.mean(), time * math.tanh(k) / k


def cases(count, seed, n):
    rng = np.random.default_rng(seed)
    for index in range(count):
        ordinary = index % 2 == 0
        span, units = (5.0, 1e3) if ordinary else (100.0, 1e12)
        length, time = log_uniform(rng, 1 / units, units), log_uniform(rng, 1 / units, units)
        family = (geometric, reset_square_root, reflected, steep)[index // 2 % 4]
        process, boundary, ask, exact = family(rng, span, length, time)

        def solve(process=process, boundary=boundary, ask=ask, index=index):
            return ask(fpt.first_passage(process, boundary, math.inf, n, method="thinning", rng=index, n_jobs=1))

        yield Case(label=f"{index}: {process!r}, {boundary!r}", solve=solve, exact=exact, ordinary=ordinary)


def test_a_short_sweep_is_honest():
    assert_honest(cases(24, 0, 1000), MOST_DECLINED_IF_EXTREME)


@pytest.mark.slow
def test_a_long_sweep_is_honest():
    assert_honest(cases(160, 1, 3000), MOST_DECLINED_IF_EXTREME)
