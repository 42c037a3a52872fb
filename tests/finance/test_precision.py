"""What a standard error, `atol`, `n` and `rng` promise."""

import math
import pickle

import numpy as np
import pytest
from scipy.special import ndtr

from fpt import BudgetError
from fpt.finance import BarrierOption, Market, greeks, price

from .kinds import KINDS, MARKET
from .test_prices import KNOWN

PLAIN = BarrierOption("call", 100, 1, 90)


def assert_covers(estimates, exact):
    """Of 200 intervals at 95%, 181 to 198 hold the truth in all but 1 of 300 trials. Half as wide, too few do."""
    low, high = np.array([estimate.interval(0.95) for estimate in estimates]).T
    assert len(low) == 200
    assert 181 <= np.count_nonzero((low <= exact) & (exact <= high)) <= 198
    assert np.count_nonzero(np.abs(0.5 * (low + high) - exact) <= 0.25 * (high - low)) < 165


@pytest.mark.parametrize(
    ("name", "size"),
    [
        pytest.param("down-and-out call", {"n": 2**13}, marks=pytest.mark.slow),
        ("down-and-out call", {"atol": 1e-3}),
        pytest.param("one-touch", {"n": 5000}, marks=pytest.mark.slow),
        ("fifty dates", {"n": 2**12}),
        ("outside barrier", {"n": 2**12}),
    ],
    ids=str,
)
def test_intervals_cover_the_price(name, size):
    option, market, exact = KNOWN[name]
    assert_covers([price(option, market, rng=seed, method="sample", **size) for seed in range(200)], exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["curved", "stepped", "term structures", "dates, rebate at the hit"])
def test_intervals_cover_the_price_of_other_kinds(name):
    kind = KINDS[name]
    assert_covers([price(kind.option, kind.market, n=2**12, rng=seed) for seed in range(200)], kind.exact())


def test_intervals_cover_a_jump_next_to_the_edge_of_a_cell():
    """The median is an edge of every net. Scrambling alone would hardly ever put a point between it and the strike."""
    score = 2e-5
    option = BarrierOption(lambda s: s > 100 * math.exp(0.03 + 0.2 * score), expiry=1)
    assert_covers([price(option, MARKET, n=2**15, rng=seed) for seed in range(200)], math.exp(-0.05) * ndtr(-score))


def test_a_payoff_that_no_path_reaches_is_not_called_exact():
    estimate = price(BarrierOption(lambda s: abs(s - 1e4) < 1, expiry=1), MARKET, n=2**12, rng=1)
    assert estimate.value == 0 < estimate.stderr


@pytest.mark.parametrize("atol", [0.1, 1e-4, 1e-6])
def test_atol_is_reached(atol):
    assert 0 < price(PLAIN, MARKET, atol=atol, rng=1, method="sample").stderr <= atol


@pytest.mark.parametrize("limits", [{"atol": 1e-14}, {"atol": 1e-5, "n": 10_000}])
def test_atol_out_of_reach_names_the_error_reached(limits):
    with pytest.raises(BudgetError, match=r"standard error is 0\.00\d+ after [\d,]+ paths.*atol"):
        price(PLAIN, MARKET, rng=1, method="sample", **limits)


@pytest.mark.parametrize("name", [pytest.param("curved", marks=pytest.mark.slow), "dates, rebate at the hit"])
def test_workers_do_not_change_the_result(name):
    option, market, _ = KINDS[name]
    one, two = (price(option, market, n=2**18, rng=5, n_jobs=jobs) for jobs in (1, 2))
    assert (one.value, one.stderr) == (two.value, two.stderr)
    one, two = (greeks(option, market, n=2**13, rng=5, n_jobs=jobs) for jobs in (1, 2))
    assert one.gamma.value == two.gamma.value


def test_unseeded_calls_differ():
    assert len({price(PLAIN, MARKET, n=64).value for _ in range(5)}) == 5


def test_objects_are_frozen_and_can_be_pickled():
    dates, market = np.array([0.5, 1.0]), Market.from_quotes([100, 90], [1, 2], 0.03, [[0.2, 0.3], [0.25, 0.3]])
    option = BarrierOption("call", 100, 1, [90, None], monitoring=dates)
    result = greeks(option, market, n=256, rng=1)
    dates[0] = 0.1
    *copies, copied_result = pickle.loads(pickle.dumps((option, market, result)))
    assert greeks(*copies, n=256, rng=1).rho.interval() == copied_result.rho.interval()
    for value, name in ((option, "strike"), (market, "spot"), (result, "delta")):
        with pytest.raises(AttributeError):
            setattr(value, name, 1)
