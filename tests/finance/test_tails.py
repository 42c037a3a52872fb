"""Prices and Greeks that rest on unlikely events, and how often their intervals cover the truth."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import norm

from fpt.finance import Market, greeks, one_touch, price

from ..checks import assert_covers, assert_within_error
from .flat import posed, posed_touch
from .formulas import Flat, differences, greeks_by_images
from .kinds import KINDS
from .tails import CONFINED, PEGGED, STEERED
from .test_greeks import STEPS
from .touches import Touch

CONTRACTS = STEERED | CONFINED
# Each takes more paths than the first round of a run with atol.
RELATIVE_TOLERANCES = {
    "far strike": 1e-3,
    "against a strong drift": 3e-4,
    "narrow corridor": 1e-3,
    "dates, far barrier": 7e-3,
}
GREEKS = {
    "call": Flat(),
    "far strike": Flat(strike=400),
    "one-touch": Touch("hit", upper=110),
    "two barriers": Touch("hit", 85, 120),
    "against a strong drift": PEGGED,
    "far barrier": Touch("hit", upper=1000),
    "narrow corridor": Touch("none", 96, 103),
    "survival against a strong drift": Touch("none", upper=101, vol=0.005),
}


def slow_but_for(quick, names):
    return [name if name in quick else pytest.param(name, marks=pytest.mark.slow) for name in names]


@cache
def posed_greeks(name):
    if name in KINDS:
        return *KINDS[name][:2], differences(KINDS[name].exact, STEPS)
    case = GREEKS[name]
    return (*posed(case), greeks_by_images(case)) if isinstance(case, Flat) else (*posed_touch(case), case.greeks(2e-4))


def test_the_closed_form_gives_the_known_value():
    assert PEGGED.price() == pytest.approx(1.32209e-14, rel=1e-5, abs=0)


@pytest.mark.parametrize("name", STEERED)
def test_a_steered_price_has_digits(name):
    option, market, exact = STEERED[name]()
    estimate = price(option, market, n=2**11, rng=1)
    assert estimate.stderr < 0.1 * exact
    assert_within_error(estimate, exact)


@pytest.mark.parametrize("name", CONFINED)
def test_a_price_that_few_paths_see_has_a_wide_error(name):
    option, market, exact = CONFINED[name]()
    for seed in range(5):
        assert_within_error(price(option, market, n=2**10, rng=seed), exact)


@pytest.mark.parametrize("name", slow_but_for(["against a strong drift"], CONTRACTS))
def test_intervals_cover_the_price(name):
    option, market, exact = CONTRACTS[name]()
    assert_covers(lambda seed: price(option, market, n=2**11, rng=seed), exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", RELATIVE_TOLERANCES)
def test_intervals_cover_the_price_when_atol_ends_the_run(name):
    option, market, exact = STEERED[name]()
    assert_covers(
        lambda seed: price(option, market, atol=RELATIVE_TOLERANCES[name] * exact, rng=seed, method="sample"), exact
    )


@pytest.mark.parametrize("name", ["against a strong drift", "far barrier", "far strike", "narrow corridor"])
def test_greeks_in_the_tail_have_digits(name):
    option, market, exact = posed_greeks(name)
    result = greeks(option, market, n=2**13, rng=1)
    for greek in ("delta", "gamma", "vega", "rho"):
        assert getattr(result, greek).stderr < 0.05 * abs(exact[greek])
        assert_within_error(getattr(result, greek), exact[greek])


@pytest.mark.slow
@pytest.mark.parametrize("name", [*GREEKS, "curved", "dates, rebate at the hit"])
def test_intervals_cover_each_greek(name):
    option, market, exact = posed_greeks(name)
    results = [greeks(option, market, n=2**11, rng=seed) for seed in range(200)]
    for greek, value in exact.items():
        assert_covers([getattr(result, greek) for result in results].__getitem__, value)


def test_a_date_that_carries_a_thousandth_of_a_remote_price_is_not_left_out():
    """The touches at different dates are all but disjoint, so their normal tails add up."""
    gap, drift, vol, dates = 0.885, 0.524, 0.1, np.arange(1.0, 14.0)
    market = Market(1.0, rate=0.0, vol=vol, dividend=drift - 0.5 * vol**2)
    exact = norm.sf((gap + drift * dates) / (vol * np.sqrt(dates))).sum()
    low, high = price(one_touch(13.0, upper=np.exp(gap), monitoring=dates), market, method="sample", rng=0).interval(
        0.9999
    )
    assert low <= exact <= high
