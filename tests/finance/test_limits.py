"""Input past a limit is refused before anything large is allocated, and large input below it is priced."""

import tracemalloc

import numpy as np
import pytest

from boundaries import Holder, Sampled
from fpt import BudgetError
from fpt._advice import advised
from fpt._engines.survival import continuous, corridor, dated, lines, skeleton
from fpt._engines.survival import searched_paths as searched
from fpt._sampling.replicates import _Tiles
from fpt.finance import BarrierOption, Market, greeks, one_touch, price

from ..checks import assert_within_error
from .kinds import MARKET
from .test_prices import PLAIN

CALL = BarrierOption("call", 100, 1, 90)
DAYS = np.arange(1, 253) / 252


def market_of(assets, **terms):
    return Market([100] * assets, 0.05, 0.2, **terms)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: price(CALL, MARKET, n=1e12), "n must be at most 100,000,000,000"),
        (lambda: greeks(CALL, MARKET, n=1e12), "n must be at most"),
        (lambda: one_touch(1, 90, monitoring=np.linspace(0, 1, 10**6)), "1,000,000 dates, and the limit is 600,000"),
        (lambda: market_of(5000, correlation=0.5), "5,000 assets, and the limit is 2,000"),
        (lambda: one_touch(1, np.full(10**6, 90)), "lower has entries for 1,000,000 assets"),
        (lambda: price(one_touch(1, [90] * 1100, monitoring=DAYS), market_of(1100)), "1,100 assets at 252 times"),
        (lambda: greeks(BarrierOption("call", 100, 1), market_of(300)), "2,409 shifted markets"),
    ],
)
def test_past_a_limit(call, message):
    price(CALL, MARKET, n=64)  # Loads the kernels.
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            call()
        assert tracemalloc.get_traced_memory()[1] < 64e6
    finally:
        tracemalloc.stop()


def test_with_atol_a_huge_n_is_only_a_ceiling():
    assert_within_error(price(CALL, MARKET, n=1e12, atol=1e-3, rng=1), PLAIN)
    with pytest.raises(BudgetError, match=r"Raise atol\.$"):
        price(CALL, MARKET, n=1e12, atol=1e-16, rng=1)


def test_twenty_thousand_dates():
    option = BarrierOption("call", 100, 1, 90, monitoring=np.linspace(0, 1, 20_001))
    assert_within_error(price(option, MARKET, n=512, rng=1), PLAIN)


def test_five_hundred_assets():
    option = BarrierOption(lambda s: s.mean(axis=1), expiry=1)
    assert_within_error(price(option, market_of(500, correlation=0.3), n=512, rng=1), 100)


@pytest.mark.parametrize("dates", [None, DAYS[::21]], ids=["always", "on dates"])
def test_cutting_work_into_short_calls_changes_nothing(monkeypatch, dates):
    option = one_touch(1, [85, 90, 80], monitoring=dates)
    market = Market([100] * 3, 0.05, [0.2, 0.3, Sampled([0, 1], [0.2, 0.3])], correlation=0.5)
    whole = price(option, market, n=256, rng=1)
    monkeypatch.setattr(lines, "_ODDS_A_CALL", 100)
    monkeypatch.setattr(continuous, "_PRODUCTS_A_CALL", 100)
    monkeypatch.setattr(skeleton, "_PRODUCTS_A_CALL", 1)
    monkeypatch.setattr(dated, "_VALUES_A_CALL", 1)
    monkeypatch.setattr(corridor, "_VALUES_A_BLOCK", 1)
    assert price(option, market, n=256, rng=1).value == pytest.approx(whole.value, rel=1e-9)


@pytest.mark.parametrize(("height", "width"), [(1, 4), (3, 10), (1, 10)])
def test_tiles_cover_each_point_once(height, width):
    tiles = _Tiles(range(2, 9), range(5, 15), height=height, width=width)
    found = [tile for first in range(0, 70, 7) for tile in tiles.starting_in(first, 7)]
    points = [(row, column) for rows, columns in found for row in rows for column in columns]
    assert points == [(row, column) for row in tiles.rows for column in tiles.columns]


def test_advice_of_the_search_fits_the_call(monkeypatch):
    def give_up(*arguments, **options):
        raise advised(BudgetError, "a path is undecided.", tol="Raise tol.", horizon="Shorten horizon.")

    monkeypatch.setattr(searched, "choose_search", give_up)
    with pytest.raises(BudgetError, match="^a path is undecided. Give a smooth barrier as a plain callable"):
        price(one_touch(1, Holder(lambda t: 90 + 0 * t, 1, 0)), MARKET)
