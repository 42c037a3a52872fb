"""Options against closed forms, with parameters over twelve orders of magnitude."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from fpt.finance import BarrierOption, price
from tests.extremes.sweep import Case, assert_honest, log_uniform
from tests.finance.flat import posed_touch
from tests.finance.tails import dated
from tests.finance.touches import Touch


def ordinary_touch(rng):
    """From a pegged currency to a volatile share, for a day to thirty years."""
    market = {
        "spot": log_uniform(rng, 1e-2, 1e5),
        "vol": log_uniform(rng, 3e-3, 1.2),
        "expiry": log_uniform(rng, 1 / 365, 30),
        "rate": rng.uniform(-0.01, 0.12),
        "dividend": rng.uniform(0, 0.08),
    }
    deviation = market["vol"] * math.sqrt(market["expiry"])
    return with_barriers(rng, market, [deviation * log_uniform(rng, 0.02, 8) for _ in range(2)])


def extreme_touch(rng):
    """The drift and the distances are drawn in deviations. Half of the distances lie where the answer is delicate."""
    expiry, deviation = log_uniform(rng, 1e-6, 1e6), log_uniform(rng, 1e-11, 10)
    drift = rng.choice([-1, 1]) * min(log_uniform(rng, *rng.choice([(1e-6, 1e6), (0.3, 300)])), 10 / deviation)
    rate = rng.choice([-1, 0, 1, 1]) * log_uniform(rng, *rng.choice([(1e-11, 30), (0.01, 30)])) / expiry
    market = {
        "spot": log_uniform(rng, 1e-6, 1e6),
        "vol": deviation / math.sqrt(expiry),
        "expiry": expiry,
        "rate": rate,
        "dividend": rate - (drift * deviation + 0.5 * deviation**2) / expiry,
    }

    def distance(toward):
        if rng.random() < 0.5:
            return log_uniform(rng, 1e-9, 1e3)
        if toward > 0:
            return abs(toward + rng.uniform(-15, 15))
        return min(log_uniform(rng, 1, 300) / (2 * -toward), rng.uniform(2, 30))

    return with_barriers(rng, market, [min(max(deviation * distance(side * drift), 1e-14), 12) for side in (-1, 1)])


def with_barriers(rng, market, distances):
    barriers = {"lower": market["spot"] * math.exp(-distances[0]), "upper": market["spot"] * math.exp(distances[1])}
    barriers.pop(str(rng.choice(["lower", "upper", "neither"])), None)
    kind = str(rng.choice(["hit", "hit", "expiry", "none"]))
    return Touch(kind, **{name: float(value) for name, value in (market | barriers).items()})


def touch_cases(count, seed, **how):
    rng = np.random.default_rng(seed)
    for k in range(count):
        ordinary = k % 3 == 0
        touch = ordinary_touch(rng) if ordinary else extreme_touch(rng)
        if (exact := touch.price()) is not None:
            yield Case(f"{touch}, rng={k}", partial(price_of, touch, rng=k, **how), exact, ordinary)


def price_of(touch, **how):
    return price(*posed_touch(touch), **how)


def payoff_cases(count, seed, **how):
    """Calls and puts with one barrier, and strikes up to twenty deviations from the forward."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        ordinary = k % 3 == 0
        touch = ordinary_touch(rng) if ordinary else extreme_touch(rng)
        touch = replace(touch, lower=None) if touch.upper else touch
        score, side = rng.choice([-1, 1]) * log_uniform(rng, 0.1, 4 if ordinary else 20), int(rng.choice([-1, 1]))
        strike = touch.spot * math.exp(np.clip(touch.deviation * (touch.drift + score), -12, 12))
        terms = {"lower": touch.lower, "upper": touch.upper, "knock": "out" if touch.kind == "none" else "in"}
        option = BarrierOption("call" if side > 0 else "put", strike, touch.expiry, **terms)
        solve = partial(price, option, posed_touch(touch)[1], rng=k, **how)
        yield Case(f"{option}, {touch}, rng={k}", solve, touch.of_payoff(side, strike), ordinary)


def dated_cases(count, seed, **how):
    """Touch options on up to twenty dates, with moderate drifts, for which the recursion is quick."""
    rng = np.random.default_rng(seed)
    for k in range(count):
        ordinary = k % 3 == 0
        touch = ordinary_touch(rng) if ordinary else extreme_touch(rng)
        if abs(touch.drift) < 20 and max(gap for gap, _ in touch.walls) < 20:
            option, market, exact = dated(touch, int(rng.integers(1, 21)))
            yield Case(f"{option}, {touch}, rng={k}", partial(price, option, market, rng=k, **how), exact, ordinary)


def test_calls_and_puts():
    assert_honest(payoff_cases(90, seed=1, n=2**12), most_declined_if_extreme=0.0)


@pytest.mark.slow
@pytest.mark.parametrize(("cases", "count"), [(payoff_cases, 3000), (dated_cases, 600)])
def test_many_other_options(cases, count):
    assert_honest(cases(count, seed=2, n=2**13), most_declined_if_extreme=0.0)


def test_touch_options():
    assert_honest(touch_cases(210, seed=1, n=2**12), most_declined_if_extreme=0.0)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "n"), [(6000, 2**12), (1500, None)])
def test_many_touch_options(count, n):
    assert_honest(touch_cases(count, seed=2, n=n, method="sample"), most_declined_if_extreme=0.0)


@pytest.mark.parametrize(("cases", "count"), [(touch_cases, 60), (payoff_cases, 45), (dated_cases, 15)])
def test_the_law(cases, count):
    assert_honest(cases(count, seed=3, method="law"), most_declined_if_extreme=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["law", "auto"])
@pytest.mark.parametrize(("cases", "count"), [(touch_cases, 1500), (payoff_cases, 900), (dated_cases, 300)])
def test_many_options_by_the_law(cases, count, method):
    assert_honest(cases(count, seed=4, method=method), most_declined_if_extreme=0.02 * (method == "law"))
