"""Rebates that depend on the time of the hit, against quadrature of its density."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from boundaries import Holder, Sampled
from fpt.finance import BarrierOption, Market, greeks, no_touch, one_touch, price

from ..checks import assert_within_error
from .flat import posed_touch, widened
from .formulas import Flat, by_images, differences
from .kinds import KINDS, MARKET, MONTHS, rising
from .tails import PEGGED, on_dates
from .touches import Touch

UP = Touch("hit", upper=115)
AMOUNTS = {
    "falling": (lambda t: 3 * (1 - t), []),
    "accrued": (lambda t: t, []),
    "waving, of either sign": (lambda t: np.sin(9 * t), []),
    "steep at first": (np.sqrt, []),
    "of one time": (lambda t: math.exp(-2 * t), []),
    "stepped": (Sampled([0, 0.25, 0.6], [1, 4, 2], "step"), [0.25, 0.6]),
    "stepped by a callable": (lambda t: 5.0 if t < 0.3 else 1.0, [0.3]),
    "joined by lines": (Sampled([0, 0.4, 1], [0, 2, 1]), [0.4]),
}


def exact_greeks(case, amount, breaks, steps):
    def value(spot=0.0, vol=0.0, rate=0.0, today=0.0):
        moved = replace(case, spot=case.spot + spot, vol=case.vol + vol, rate=case.rate + rate)
        return replace(moved, expiry=case.expiry - today).by_density(lambda t: amount(max(t, 0.0)), breaks, today)

    return differences(value, steps)


@pytest.mark.parametrize("case", [UP, replace(UP, kind="expiry"), replace(UP, rate=0.0), PEGGED], ids=str)
@pytest.mark.parametrize("name", AMOUNTS)
def test_price(name, case):
    amount, breaks = AMOUNTS[name]
    estimate = price(*posed_touch(case, cash=amount), n=2**15, rng=1)
    assert estimate.stderr < 0.01 * case.price()
    assert_within_error(estimate, case.by_density(amount, breaks))


@pytest.mark.parametrize("name", ["falling", "steep at first", "stepped", "stepped by a callable"])
@pytest.mark.parametrize("kind", ["hit", "expiry"])
def test_greeks(kind, name):
    case, (amount, breaks) = replace(UP, kind=kind), AMOUNTS[name]
    result = greeks(*posed_touch(case, cash=amount), n=2**14, rng=1)
    for greek, value in exact_greeks(
        case, amount, breaks, {"spot": 0.05, "vol": 5e-4, "rate": 5e-4, "today": 1e-4}
    ).items():
        assert getattr(result, greek).stderr < 0.01 * (1 + abs(value))
        assert_within_error(widened(getattr(result, greek), 1e-7), value)


def test_beside_a_payoff():
    amount = AMOUNTS["falling"][0]
    exact = by_images(Flat()) + Touch("hit", lower=90).by_density(amount)
    assert_within_error(price(BarrierOption("call", 100, 1, 90, rebate=amount), MARKET, n=2**15, rng=1), exact)


@pytest.mark.parametrize("name", ["falling", "stepped"])
def test_on_dates(name):
    case, amount = Touch("hit", 85, 115), AMOUNTS[name][0]
    estimate = price(*posed_touch(case, cash=amount, monitoring=MONTHS), n=2**15, rng=1)
    assert_within_error(estimate, on_dates(case, MONTHS, amount))


@pytest.mark.parametrize(
    ("barriers", "spots"),
    [
        ({"lower": 85, "upper": 120}, 100),
        ({"lower": rising}, 100),
        ({"lower": [85, 90]}, [100, 100]),
        ({"lower": KINDS["stepped"].option.lower}, 100),
    ],
    ids=["double", "curved", "two assets", "stepped"],
)
def test_a_rebate_that_ends_early_is_a_shorter_option(barriers, spots):
    market = Market(spots, 0.05, 0.2)
    short = price(one_touch(0.4, **barriers), market, n=2**14, rng=1)
    long = price(one_touch(1, **barriers, cash=lambda t: 1.0 * (t < 0.4)), market, n=2**14, rng=2)
    assert long.stderr < 0.005
    assert_within_error(widened(long, short.stderr), short.value)


@pytest.mark.parametrize(("amount", "paid"), [(lambda t: 1.0 + (t < 0.5), 1), (lambda t: 1.0 + (t <= 0.5), 2)])
def test_a_jump_at_the_moment_when_the_barrier_starts_to_count(amount, paid):
    option = one_touch(1, lower=1e4, cash=amount, window=(0.5, 1))
    assert_within_error(price(option, MARKET, n=2**14, rng=1), paid * math.exp(-0.025))


def test_hits_that_are_certain():
    assert price(one_touch(1, lower=100, cash=lambda t: 3 - t), MARKET).value == 3
    estimate = price(one_touch(1, upper=103, cash=lambda t: 3 - t), Market(100, 0.05, 0))
    assert (estimate.value, estimate.stderr) == (pytest.approx((3 - math.log(1.03) / 0.05) / 1.03, abs=1e-10), 0)


@pytest.mark.slow
def test_with_a_holder_barrier():
    amount, breaks = AMOUNTS["stepped"]
    option = one_touch(1, upper=Holder(lambda t: 115 + 0 * t, 1, 0), cash=amount)
    assert_within_error(price(option, MARKET, rng=1, method="sample"), UP.by_density(amount, breaks))


def test_it_survives_pickling():
    option = one_touch(1, upper=115, cash=AMOUNTS["stepped"][0])
    assert (
        price(pickle.loads(pickle.dumps(option)), MARKET, n=64, rng=1).value == price(option, MARKET, n=64, rng=1).value
    )


def test_mistakes_are_named():
    with pytest.raises(TypeError, match="cash is paid when there was no hit"):
        no_touch(1, 90, cash=lambda t: t)
    with pytest.raises(TypeError, match="rebate is paid when there was no hit"):
        BarrierOption("call", 100, 1, 90, knock="in", rebate=lambda t: t)
    with pytest.raises(ValueError, match="cash.*sampled up to t=0.3"):
        one_touch(1, 90, cash=Sampled([0, 0.3], [1, 2]))
    with pytest.raises(ValueError, match="rebate is NaN"):
        price(BarrierOption("call", 100, 1, 90, rebate=lambda t: np.where(t > 0.5, np.nan, 1)), MARKET)
