"""Arguments keep their unit, and are taken at their own precision."""

import datetime
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from boundaries import Sampled
from fpt.finance import BarrierOption, Market, no_touch, one_touch, price

from ..checks import assert_within_error
from .kinds import MARKET
from .test_prices import PLAIN

TIMES = [np.timedelta64(182, "D"), np.timedelta64(182, "ns"), datetime.timedelta(182), pd.Timedelta(days=182)]
DATES = [np.datetime64("2027-06-30"), datetime.date(2027, 6, 30), pd.Timestamp("2027-06-30")]
CALLS = {
    "expiry": lambda x: BarrierOption("call", 100, x),
    "strike": lambda x: BarrierOption("call", x, 1),
    "lower": lambda x: one_touch(1, [None, x]),
    "rebate": lambda x: BarrierOption("call", 100, 1, 90, rebate=x),
    "cash": lambda x: no_touch(1, 90, cash=x),
    "monitoring": lambda x: one_touch(365, 90, monitoring=[*range(1, 30), x]),
    "window": lambda x: one_touch(365, 90, window=(0, x)),
    "asset": lambda x: BarrierOption("call", 100, 1, asset=x),
    "spot": lambda x: Market(x, 0.05, 0.2),
    "rate": lambda x: Market(100, x, 0.2),
    "vol": lambda x: Market([100, 100], 0.05, [0.2, x]),
    "dividend": lambda x: Market(100, 0.05, 0.2, x),
    "maturities": lambda x: Market.from_quotes(100, pd.Series([x]), 0.05, 0.2),
    "n": lambda x: price(one_touch(1, 90), MARKET, n=x),
    "atol": lambda x: price(one_touch(1, 90), MARKET, atol=x),
}


@pytest.mark.parametrize("name", CALLS)
def test_no_argument_loses_its_unit(name):
    for value in TIMES + DATES:
        with pytest.raises(TypeError, match=f"{name}.* (duration|date)"):
            CALLS[name](value)


@pytest.mark.parametrize("expiry", [0.1, 0.7, 182 / 365])
@pytest.mark.parametrize(("of_expiry", "of_dates"), [(float, np.float32), (np.float32, np.float64)])
def test_a_last_date_that_is_the_expiry_in_float32(expiry, of_expiry, of_dates):
    dates, window = (expiry * np.arange(1, 11) / 10), np.array([0.3 * expiry, expiry])
    option = one_touch(of_expiry(expiry), 90, monitoring=dates.astype(of_dates), window=window.astype(np.float32))
    assert option.monitoring[-1] == option.window[1] == option.expiry
    assert option.monitoring[2] == option.window[0]
    twin = one_touch(expiry, 90, monitoring=dates[2:])
    assert_within_error(price(option, MARKET, n=2**12, rng=1), price(twin, MARKET, n=2**16, rng=2).value)


def test_a_date_past_the_expiry_by_more_than_its_rounding_is_refused():
    for dates in (np.float32([1.0001]), np.float64([1 + 1e-8])):
        with pytest.raises(ValueError, match="between 0 and expiry"):
            one_touch(1, 90, monitoring=dates)


def test_a_curve_whose_last_time_is_the_expiry_in_float32():
    barrier = Sampled(np.float32([0, 0.3, 0.7]), [90, 90, 90])
    flat = price(one_touch(0.7, 90), MARKET, rng=1)
    assert_within_error(price(one_touch(0.7, barrier), MARKET, n=2**12, rng=1), flat.value)


@pytest.mark.parametrize("days", [5, 250], ids=["singular", "regular"])
@pytest.mark.parametrize("form", [np.asarray, pd.DataFrame, lambda matrix: pd.DataFrame(matrix).astype("Float32")])
def test_a_correlation_computed_in_float32(days, form):
    matrix = np.corrcoef(np.random.default_rng(1).normal(size=(12, days)), dtype=np.float32)
    market = Market([100] * 12, 0.05, 0.2, correlation=form(matrix))
    np.testing.assert_allclose(market.correlation, matrix, atol=1e-6)
    assert np.linalg.eigvalsh(market.correlation)[0] > -1e-12
    option = BarrierOption("call", 100, 1, [None] * 11 + [90], asset=11)
    assert_within_error(price(option, market, n=2**12, rng=1), PLAIN)


def test_a_float32_matrix_that_is_no_correlation_is_refused():
    with pytest.raises(ValueError, match="semi-definite"):
        Market([1, 1, 1], 0, 0.2, correlation=np.float32(-0.5001))


def test_float32_quotes_with_no_forward_variance():
    maturities = np.arange(1, 9, dtype=np.float32)
    market = Market.from_quotes(100, maturities, 0.0, np.float32(0.2) / np.sqrt(maturities))
    assert market.vol(maturities[:-1] + 0.5).max() < 2e-4


def test_nullable_columns():
    quotes = pd.DataFrame({"years": [1, 2], "rate": [0.05, 0.05], "vol": [0.2, 0.2], "spot": 100}).convert_dtypes()
    market = Market.from_quotes(quotes.spot, quotes.years, quotes.rate, quotes.vol)
    assert_within_error(price(BarrierOption("call", 100, 1, pd.array([90, 0])), market, n=2**12, rng=1), PLAIN)
    assert one_touch(2, 90, monitoring=quotes.years).monitoring.tolist() == [1, 2]
    with pytest.raises(ValueError, match="monitoring has a missing value"):
        one_touch(2, 90, monitoring=pd.array([1, None]))


@pytest.mark.slow
def test_pricing_changes_no_global_state():
    """In a fresh process, so that the Sobol' points are not cached. SciPy's own import adds filters."""
    program = """
import warnings, numpy as np, scipy.special, scipy.stats
from fpt.finance import *
def state():
    return list(warnings.filters), np.geterr(), np.random.get_state()[1].tolist(), scipy.special.geterr()
option, market = one_touch(1, 90, 120), Market(100, 0.05, 0.2)
warnings.simplefilter("error", UserWarning)
before = state()
price(option, market, n=300_000, n_jobs=1), greeks(option, market, n=100)
assert state() == before
"""
    subprocess.run([sys.executable, "-c", program], check=True)
