"""Lists of options and of markets."""

import numpy as np
import pytest
from scipy import stats

from fpt.finance import BarrierOption, Jumps, LocalVol, Market, _book, greeks, one_touch, price

from .kinds import KINDS
from .peers import smile

SPOTS = [75, 91, 100, 112, 100, 140]
GREEKS = ("price", "delta", "gamma", "vega", "rho", "theta")
CALL = BarrierOption("call", 100, 1, lower=90)


def assert_same(together, singly):
    values, errors = (np.array([getattr(each, name) for each in singly]) for name in ("value", "stderr"))
    assert together.value.shape == values.shape
    assert np.all(np.abs(together.value - values) <= together.stderr + errors + 1e-12), f"{together} against {values}"


@pytest.fixture
def solves(monkeypatch):
    """The ladders that have been given to the backward solver."""
    ladders, solve = [], _book.solve_ladder
    monkeypatch.setattr(_book, "solve_ladder", lambda ladder, *a, **k: ladders.append(ladder) or solve(ladder, *a, **k))
    return ladders


@pytest.mark.parametrize("name", KINDS)
def test_a_ladder_of_spots_is_one_solve(name, solves, monkeypatch):
    option, plain, _ = KINDS[name]
    markets = [Market(spot, plain.rate, plain.vol, plain.dividend) for spot in SPOTS]
    singly = [price(option, market) for market in markets]
    monkeypatch.setattr("fpt.finance._price.Setting", None)  # No entry is priced on its own.
    together = price(option, markets)
    assert len(solves) == 1 and together.is_numerical and together.stderr.max() < 1e-5
    assert_same(together, singly)


@pytest.mark.parametrize(
    "name",
    [
        "double, rebate at the hit",
        "quotes",
        "no-touch on dates",
        "rebate at expiry",
        pytest.param("curved", marks=pytest.mark.slow),
    ],
)
def test_greeks_of_a_ladder(name):
    option, plain, _ = KINDS[name]
    markets = [Market(spot, plain.rate, plain.vol, plain.dividend) for spot in (91, 100, 109, 140)]
    together, singly = greeks(option, markets), [greeks(option, market) for market in markets]
    for greek in GREEKS:
        assert_same(getattr(together, greek), [getattr(each, greek) for each in singly])


@pytest.mark.parametrize(
    "market",
    [
        Market(100, 0.05, 0.2),
        Market(100, 0.05, LocalVol(smile), jumps=Jumps.merton(1, -0.1, 0.1)),
        Market(100, 0.05, LocalVol(lambda t, s: smile(t, s) * (1 + 0.3 * t)), cash_dividends=[(0.5, 3)]),
    ],
)
def test_a_ladder_of_strikes_is_one_solve(market, solves):
    payoffs = [(kind, strike) for kind in ("call", "put") for strike in (80, 95, 100, 107, 118)] + [("cash", None)]
    options = [BarrierOption(*payoff, 1, upper=130, rebate=2) for payoff in payoffs]
    together = price(options, market)
    assert len(solves) == 1
    assert_same(together, [price(option, market) for option in options])


def test_arguments_that_are_made_anew_for_each_entry_are_known_to_be_alike(solves):
    markets = [
        Market(spot, lambda t: 0.05 + 0 * t, LocalVol(smile), 0, None, [(0.5, 1)], Jumps(1, stats.norm(-0.1, 0.1)))
        for spot in (95, 100)
    ]
    markets += [Market.from_quotes(spot, [0.5, 1], 0.05, [0.2, 0.25]) for spot in (95, 100, 105, 110)]
    price(CALL, markets)
    assert [len(ladder.spots) for ladder in solves] == [2, 4]


def test_arguments_that_differ_are_told_apart():
    def scaled(factor):
        return LocalVol(lambda t, s: factor * smile(t, s))

    markets = [Market(100, 0.05, scaled(factor)) for factor in (1.0, 1.2)]
    markets += [Market(100, 0.05, LocalVol(lambda t, s, vol=vol: vol)) for vol in (0.2, 0.3)]
    markets += [Market(100, 0.05, 0.2, jumps=Jumps(1, stats.norm(-0.1, sd))) for sd in (0.1, 0.2)]
    markets += [Market(100, 0.05, 0.2, cash_dividends=[(0.5, amount)]) for amount in (1, 2)]
    markets += [Market(100, 0.05, LocalVol.from_grid([0], [90, 110], [[0.2, vol]])) for vol in (0.1, 0.3)]
    assert price(CALL, markets).value.tolist() == [price(CALL, market).value for market in markets]


def test_two_lists_are_paired():
    options = [BarrierOption("call", strike, 1, lower=90) for strike in (95, 100, 95, 110)]
    markets = [Market(spot, 0.05, 0.2, cash_dividends=[(0.5, 2)]) for spot in (105, 100, 100, 98)]
    assert_same(price(tuple(options), np.array(markets)), list(map(price, options, markets)))
    assert price([CALL], markets[0]).value.shape == (1,)


def test_each_entry_says_whether_it_was_sampled():
    basket = Market([100, 100], 0.05, 0.2, correlation=0.5)
    estimate = price([CALL, BarrierOption("call", 100, 1, [90, 90])], [Market(100, 0.05, 0.2), basket], rng=0)
    assert not estimate.is_numerical
    assert [each.is_numerical for each in estimate] == [True, False]


def test_a_sampled_list_shares_its_random_numbers():
    markets = [Market(100, 0.05, 0.2), Market(100, 0.05, 0.2, cash_dividends=[(0.5, 2)])]
    estimate = price(CALL, markets, n=1024, rng=5)
    assert estimate.value.tolist() == [price(CALL, market, n=1024, rng=5).value for market in markets]


def test_a_ladder_of_tiny_prices_keeps_their_digits():
    markets, option = [Market(spot, 0.05, 0.2) for spot in (98, 99, 100, 101)], one_touch(1, upper=500)
    assert price(option, markets, rng=0).value == pytest.approx(
        [price(option, m, rng=0).value for m in markets], rel=1e-4
    )


def test_a_spot_in_a_sequence_gives_greeks_in_arrays():
    market = Market([100], 0.05, LocalVol(smile))
    assert greeks(CALL, market).delta.value.shape == (1,)
    assert greeks([CALL, CALL], market).vega.value.shape == (2, 1)


@pytest.mark.parametrize(
    ("option", "market", "error", "message"),
    [
        ([], Market(100, 0.05, 0.2), ValueError, "option is an empty list"),
        ([CALL] * 2, [Market(100, 0.05, 0.2)] * 3, ValueError, "2 options and 3 markets"),
        (CALL, [95, 100], TypeError, "market must be a Market, got 95"),
    ],
)
def test_bad_lists(option, market, error, message):
    with pytest.raises(error, match=message):
        price(option, market)
