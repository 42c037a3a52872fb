"""Contracts on which the backward equation could be wrong and not say so."""

import math

import numpy as np
import pytest

from boundaries import Sampled
from fpt.finance import BarrierOption, LocalVol, Market, greeks, price

from .peers import black_call, call_with_a_dividend
from .test_smiles_and_jumps import GREEKS, assert_solved


def with_a_burst(start, length, height):
    """The same volatility as a function of the time and the spot, and of the time alone."""
    of_time = Sampled([0, start, start + length], [0.15, height, 0.15], "step")
    return LocalVol(lambda t, s: np.where((t >= start) & (t < start + length), height, 0.15) + 0 * s), of_time


@pytest.mark.parametrize("option", [BarrierOption("call", 110, 1 / 52), BarrierOption("put", 100, 1 / 52, upper=120)])
def test_a_burst_of_volatility_that_holds_most_of_the_variance(option):
    local, of_time = with_a_burst(0.009, 0.0007, 4.0)
    expected = price(option, Market(100, 0.03, of_time))
    assert_solved(price(option, Market(100, 0.03, local)), expected.value, most=3e-7, rounding=expected.stderr)


def test_a_burst_between_two_of_many_dates():
    option = BarrierOption("call", 110, 1, 70, monitoring=np.arange(1, 81) / 80)
    local, of_time = with_a_burst(0.403, 0.002, 8.0)
    expected = price(option, Market(100, 0.03, of_time))
    assert_solved(price(option, Market(100, 0.03, local)), expected.value, rounding=expected.stderr)


def test_a_kink_that_moves_with_the_forward():
    """In units of the forward the kink stands still, and lies on an edge of the mesh."""

    def vol(moneyness):
        return 0.18 + 0.4 * np.abs(np.log(moneyness))

    still = Market(100, 0.0, LocalVol(lambda t, s: vol(s / 100)))
    expected = price(BarrierOption("call", 100 * math.exp(-0.0025), 0.25), still, atol=1e-8)
    moving = Market(100, 0.01, LocalVol(lambda t, s: vol(s / 100 * np.exp(-0.01 * t))))
    assert_solved(price(BarrierOption("call", 100, 0.25), moving), expected.value, most=1e-5, rounding=1e-8)


@pytest.mark.parametrize(("vol", "time", "amount"), [(0.6, 2.0, 20), (0.3, 0.5, 90), (1.5, 2.9, 5), (0.4, 1.0, 150)])
def test_a_put_with_a_dividend_that_may_take_all(vol, time, amount):
    """By parity. What is left of the spot after the dividend is a call on it, struck at the amount."""
    call = call_with_a_dividend(100, 95, 0, 3, 0.05, vol, time, amount)
    exact = call - black_call(100, amount, time, 0.05, vol) + 95 * math.exp(-0.15)
    market = Market(100, 0.05, vol, cash_dividends=[(time, amount)])
    assert_solved(price(BarrierOption("put", 95, 3), market), exact, most=2e-8)


def drawn_option(rng, expiry, deviation):
    lower, upper = 100 * np.exp(deviation * np.array([-1, 1]) * rng.uniform(0.02, 2, 2))
    stepped = Sampled([0, 0.4 * expiry], [lower, 0.9 * lower], "step")
    barriers = [{"lower": lower}, {"upper": upper}, {"lower": stepped, "upper": upper}]
    watches = [{}, {"window": (0.3 * expiry, 0.7 * expiry)}, {"monitoring": expiry * np.arange(1, 5) / 4}]
    payments = [{}, {"rebate": 3}, {"knock": "in", "rebate": 1}]
    terms = {name: value for kind in (barriers, watches, payments) for name, value in kind[rng.integers(3)].items()}
    return BarrierOption(["call", "put"][rng.integers(2)], 100 * math.exp(deviation * rng.normal()), expiry, **terms)


@pytest.mark.parametrize("seed", [*range(8), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(8, 60))])
def test_exact_transitions_and_elements_agree(seed):
    """A local volatility, even a flat one, is solved on elements."""
    rng = np.random.default_rng(seed)
    expiry, vol = math.exp(rng.uniform(-3, 2)), rng.uniform(0.1, 0.6)
    option = drawn_option(rng, expiry, min(vol * math.sqrt(expiry), 1))
    dividends = [(expiry * share, math.exp(rng.uniform(-1, 3.5))) for share in (*rng.random(2), 1.0)]
    first, second = (greeks(option, Market(100, 0.04, each, cash_dividends=dividends)) for each in (vol, LocalVol(vol)))
    for name in GREEKS:
        expected = getattr(second, name)
        assert_solved(getattr(first, name), expected.value, most=1e-3, rounding=expected.stderr)
