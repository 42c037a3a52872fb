"""Each mistake is refused with its cause."""

import numpy as np
import pytest

from boundaries import Sampled
from fpt.finance import BarrierOption, Market, greeks, no_touch, one_touch, price

TERMS = {"payoff": "call", "strike": 100, "expiry": 1, "lower": 90}
QUOTES = {"spot": 100, "rate": 0.05, "vol": 0.2}
NOT_DEFINITE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"spot": -1}, "spot must be positive, got -1"),
        ({"spot": [100, 0]}, "spot must be positive"),
        ({"spot": np.nan}, "spot"),
        ({"spot": []}, "spot must be a number"),
        ({"vol": -0.2}, "vol must not be negative, but is -0.2"),
        ({"rate": np.inf}, "rate"),
        ({"spot": [1, 1], "vol": [0.1, 0.2, 0.3]}, "vol must have one entry for each of the 2 spots"),
        ({"correlation": 0.5}, "needs several assets"),
        ({"spot": [1, 1, 1], "correlation": NOT_DEFINITE}, "positive semi-definite, but has the eigenvalue -0.8"),
        ({"spot": [1, 1, 1], "correlation": -0.6}, "positive semi-definite"),
        ({"spot": [1, 1], "correlation": [[1, 0.5], [0.4, 1]]}, "symmetric"),
        ({"spot": [1, 1], "correlation": [[0.04, 0], [0, 0.09]]}, "ones on its diagonal"),
        ({"spot": [1, 1], "correlation": np.eye(3)}, r"shape \(2, 2\)"),
    ],
)
def test_bad_market(changes, message):
    with pytest.raises(ValueError, match=message):
        Market(**QUOTES | changes)


@pytest.mark.parametrize(
    ("maturities", "vols", "message"),
    [
        ([1, 2], [0.3, 0.2], "negative forward variance between maturities 1.0 and 2.0: the vol falls from 0.3 to 0.2"),
        ([1, 2], [[0.2, 0.3], [0.2, 0.2]], "negative forward variance .* for asset 1"),
        ([2, 1], 0.2, "increasing"),
        ([1, 2], [0.2, 0.2, 0.2], "a row for each of 2 maturities"),
        ([1, 2], -0.2, "must not be negative"),
    ],
)
def test_bad_quotes(maturities, vols, message):
    with pytest.raises(ValueError, match=message):
        Market.from_quotes([100, 100], maturities, 0.03, vols)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"payoff": "straddle"}, "payoff must be 'call'"),
        ({"strike": None}, "a call needs a strike"),
        ({"strike": -1}, "strike"),
        ({"payoff": "cash"}, "strike applies only to a call or a put"),
        ({"expiry": None}, "expiry is required"),
        ({"expiry": 0}, "expiry"),
        ({"lower": -5}, "lower must be a positive price"),
        ({"upper": 80}, "lower must be below upper at t=0.0, got 90.0 and 80.0"),
        ({"lower": [90, 90], "upper": [120]}, "same assets"),
        ({"lower": Sampled([0, 0.5], [90, 95])}, "sampled up to t=0.5"),
        ({"knock": "down"}, "knock must be"),
        ({"knock": "in", "lower": None}, "needs a barrier"),
        ({"knock": "in", "rebate_at": "hit"}, "rebate_at must be 'expiry'"),
        ({"monitoring": [0.5, 1.5]}, "between 0 and expiry=1.0, got 1.5"),
        ({"monitoring": 12}, "sequence of dates"),
        ({"window": (0.5, 2)}, "window must be"),
        ({"window": (0.5, 1), "monitoring": [0.1]}, "no monitoring date lies in window"),
    ],
)
def test_bad_option(changes, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BarrierOption(**TERMS | changes)


def test_bad_touch():
    with pytest.raises(ValueError, match="needs a barrier"):
        no_touch(1)
    with pytest.raises(ValueError, match="paid_at"):
        one_touch(1, 90, paid_at="now")


@pytest.mark.parametrize("solve", [price, greeks])
@pytest.mark.parametrize(
    ("terms", "quotes", "options", "message"),
    [
        ({}, {"spot": [100, 100]}, {}, "a barrier or None for each"),
        ({"asset": 1}, {}, {}, "asset must be below 1"),
        ({"lower": lambda t: np.where(t > 0.5, np.nan, 90)}, {}, {}, "lower is NaN at t=0.5"),
        ({"lower": lambda t: 90 - 200 * t}, {}, {}, "lower must be a positive price"),
        ({}, {"vol": lambda t: 0.2 - t}, {}, "vol must not be negative"),
        ({}, {"vol": 20}, {}, "vol=0.2"),
        ({}, {"rate": -800}, {}, "rate × expiry"),
        ({}, {"dividend": -800}, {}, "dividend"),
        ({"payoff": lambda s: np.log(s - 100), "strike": None}, {}, {}, "payoff is nan at the final spots"),
        ({"payoff": lambda s: [1, 2, 3], "strike": None}, {}, {}, "one number for each path"),
        ({}, {}, {"n": 1}, "n must"),
        ({}, {}, {"n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_problem(solve, terms, quotes, options, message):
    with pytest.raises(ValueError, match=message):
        solve(BarrierOption(**TERMS | terms), Market(**QUOTES | quotes), **options)


def test_bad_call():
    option, market = BarrierOption(**TERMS), Market(**QUOTES)
    with pytest.raises(TypeError, match="option must be a BarrierOption"):
        price(market, option)
    with pytest.raises(ValueError, match="atol"):
        price(option, market, atol=0)
