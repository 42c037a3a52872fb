"""Local volatility, jumps and cash dividends against closed forms, over many orders of magnitude."""

import math
from functools import partial

import numpy as np
import pytest

from fpt.finance import BarrierOption, Jumps, LocalVol, Market, price
from tests.extremes.sweep import Case, assert_honest, log_uniform
from tests.extremes.test_options import extreme_touch, ordinary_touch
from tests.finance.flat import posed_touch
from tests.finance.peers import call_with_a_dividend, cev, cev_put, merton_call


def drawn_terms(rng, ordinary):
    """The spot, the strike, the expiry, the rate and the volatility."""
    spot = log_uniform(rng, *((1, 1e4) if ordinary else (1e-6, 1e9)))
    expiry = log_uniform(rng, *((1 / 365, 10) if ordinary else (1e-6, 1e3)))
    deviation = log_uniform(rng, 0.05, 0.8) * math.sqrt(expiry) if ordinary else log_uniform(rng, 1e-3, 3)
    rate = rng.uniform(-0.01, 0.1) if ordinary else rng.uniform(-1, 1) * min(10 * deviation, 2) / expiry
    strike = spot * math.exp(rate * expiry + rng.uniform(-2, 2) * min(deviation, 1))
    return spot, strike, expiry, rate, deviation / math.sqrt(expiry)


def steep(rng, ordinary):
    spot, strike, expiry, rate, vol = terms = drawn_terms(rng, ordinary)
    power = -log_uniform(rng, 0.1, 2) if ordinary else rng.choice([-1, -1, 0.3]) * log_uniform(rng, 0.1, 8)
    return BarrierOption("put", strike, expiry), Market(spot, rate, cev(vol, power, spot)), cev_put(*terms, power)


def jumping(rng, ordinary):
    spot, strike, expiry, rate, vol = terms = drawn_terms(rng, ordinary)
    jump_rate = log_uniform(rng, 0.05, 3) if ordinary else log_uniform(rng, 1e-6, 30) / expiry
    size = log_uniform(rng, 0.02, 0.25) if ordinary else vol * math.sqrt(expiry) * log_uniform(rng, 1e-3, 10)
    jumps = (jump_rate, rng.uniform(-1, 0.3) * min(size, 0.5), rng.uniform(0.2, 1) * min(size, 0.3))
    market = Market(spot, rate, vol, jumps=Jumps.merton(*jumps))
    return BarrierOption("call", strike, expiry), market, merton_call(*terms, *jumps)


def paying(rng, ordinary):
    spot, strike, expiry, rate, vol = drawn_terms(rng, ordinary)
    lower = min(spot, strike) * math.exp(-vol * math.sqrt(expiry) * log_uniform(rng, 0.01, 3)) * (rng.random() < 0.7)
    time = expiry * (rng.uniform(0.02, 0.98) if ordinary else rng.choice([log_uniform(rng, 1e-7, 0.5), 0.99]))
    amount = spot * (rng.uniform(0.001, 0.05) if ordinary else log_uniform(rng, 1e-8, 3))
    market = Market(spot, rate, vol, cash_dividends=[(time, amount)])
    exact = call_with_a_dividend(spot, strike, lower, expiry, rate, vol, time, amount)
    return BarrierOption("call", strike, expiry, lower), market, exact


def flat(rng, ordinary):
    """The touch options of the log-normal sweep, but for those whose drift swamps their noise."""
    while True:
        touch = ordinary_touch(rng) if ordinary else extreme_touch(rng)
        if abs(touch.drift) < 100 and touch.deviation > 1e-6 and (exact := touch.price()) is not None:
            option, market = posed_touch(touch)
            return option, Market(market.spot, market.rate, LocalVol(market.vol), market.dividend), exact


def cases(family, count, seed, **how):
    rng = np.random.default_rng(seed)
    for k in range(count):
        option, market, exact = family(rng, k % 3 == 0)
        yield Case(f"{option}, {market}, rng={k}", partial(price, option, market, rng=k, **how), exact, k % 3 == 0)


@pytest.mark.parametrize(("family", "count"), [(steep, 18), (jumping, 9), (paying, 18), (flat, 18)])
def test_the_law(family, count):
    assert_honest(cases(family, count, seed=1, method="law"), most_declined_if_extreme=0.0)


@pytest.mark.slow
@pytest.mark.parametrize("family", [steep, jumping, paying, flat])
def test_many_by_the_law(family):
    assert_honest(cases(family, 150, seed=2, method="law"), most_declined_if_extreme=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("family", "count"), [(steep, 24), (jumping, 150), (paying, 150)])
def test_many_by_sampling(family, count):
    assert_honest(cases(family, count, seed=3, n=2**13), most_declined_if_extreme=0.1)
