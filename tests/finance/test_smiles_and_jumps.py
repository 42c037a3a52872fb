"""Local volatility, jumps and cash dividends, by the law and by sampling."""

import math
import os
import pickle

import numpy as np
import pytest
from scipy import stats

from boundaries import Holder, Sampled
from fpt import BudgetError
from fpt.finance import BarrierOption, Jumps, LocalVol, Market, greeks, no_touch, one_touch, price
from tests.checks import assert_covers, assert_within_error

from .kinds import KINDS
from .peers import REFERENCES, call_with_a_dividend, cev, cev_put, fourier_call, merton_call, smile

GREEKS = ("price", "delta", "gamma", "vega", "rho", "theta")
CALL = BarrierOption("call", 100, 1, lower=90)
KOU = Jumps.kou(2, p_up=0.3, mean_up=0.05, mean_down=0.1)
DIVIDENDS = [(0.25, 3), (0.5, 4), (1, 1)]  # On a step of a barrier, on a date, and at the expiry.
TIMES, SPOTS = np.linspace(0, 1, 4), np.linspace(60, 160, 9)
GRID = LocalVol.from_grid(TIMES, SPOTS, 0.15 + 0.15 * np.random.default_rng(0).random((4, 9)))


def assert_solved(estimate, exact, most=5e-6, rounding=1e-10):
    """The error is small, is said to be numerical, and covers the truth."""
    assert estimate.is_numerical
    assert np.all(np.abs(estimate.value - exact) <= estimate.stderr + rounding), f"{estimate} against {exact}"
    assert np.all(estimate.stderr <= most), estimate


def as_local(market, **more):
    vol = market.vol if callable(market.vol) else lambda t: market.vol
    return Market(market.spot, market.rate, LocalVol(lambda t, s: vol(t) + 0 * s), market.dividend, **more)


@pytest.mark.parametrize("name", REFERENCES)
def test_references_by_the_law(name):
    option, market, exact = REFERENCES[name]
    assert_solved(price(option, market), exact, most=1e-6)
    assert_solved(price(option, market, atol=2e-8, method="law"), exact, most=2e-8)


@pytest.mark.parametrize("name", REFERENCES)
def test_references_by_sampling(name):
    option, market, exact = REFERENCES[name]
    estimate = price(option, market, n=2**16, rng=1)
    assert not estimate.is_numerical
    assert_within_error(estimate, exact)


@pytest.mark.slow
@pytest.mark.parametrize("name", REFERENCES)
def test_references_on_many_paths(name):
    option, market, exact = REFERENCES[name]
    assert_within_error(price(option, market, n=int(float(os.environ.get("FPT_SLOW_PATHS", "1e7"))), rng=2), exact)


def test_sampling_tells_a_market_from_one_without_its_feature():
    for name, plain in (("merton", Market(100, 0.05, 0.2)), ("cash_dividends", Market(100, 0.05, 0.25))):
        option, market, _ = REFERENCES[name]
        with pytest.raises(AssertionError):
            assert_within_error(price(option, market, n=2**16, rng=1), price(option, plain).value)


@pytest.mark.parametrize("name", KINDS)
def test_a_flat_local_volatility_is_black_and_scholes(name):
    option, market, _ = KINDS[name]
    expected = price(option, market)
    assert_solved(price(option, as_local(market)), expected.value, rounding=expected.stderr)


def test_what_does_nothing_changes_nothing():
    expected = price(CALL, Market(100, 0.05, 0.2))
    for idle in ({"jumps": Jumps.merton(0, -0.1, 0.2)}, {"cash_dividends": []}, {"cash_dividends": [(0.5, 0), (2, 5)]}):
        assert price(CALL, Market(100, 0.05, 0.2, **idle)).value == expected.value
    assert_solved(price(CALL, Market(100, 0.05, 0.2, jumps=Jumps(3, 0.0))), expected.value)
    flat = LocalVol.from_grid(TIMES, SPOTS, np.full((4, 9), 0.2))
    assert_solved(price(CALL, Market(100, 0.05, flat)), expected.value)


@pytest.mark.parametrize("power", [-6, -3, -1, -0.5, 0.5, 2])
@pytest.mark.parametrize(("vol", "expiry"), [(0.25, 1), (0.6, 4)])
def test_steep_volatility(power, vol, expiry):
    estimate = price(BarrierOption("put", 95, expiry), Market(100, 0.04, cev(vol, power)))
    assert_solved(estimate, cev_put(100, 95, expiry, 0.04, vol, power))


def test_a_price_that_reaches_zero_touches_a_barrier_that_starts_later():
    market = Market(100, 0.0, cev(0.5, -1))  # A Wiener process with sigma = 50, which stays at 0.
    assert_solved(price(one_touch(2, lower=1e-30), market), 2 * stats.norm.cdf(-2 / math.sqrt(2)))
    late = one_touch(2, lower=20, window=(1.5, 2), cash=lambda t: t)
    assert_within_error(price(late, market, n=2**13, rng=0), price(late, market).value)


def test_a_call_under_a_volatility_that_explodes_is_the_mean_of_its_payoff():
    """The price is 100 over a Bessel process of dimension 3, which is no true martingale."""
    estimate = price(BarrierOption("call", 0, 1), Market(100, 0.0, cev(0.6, 1)))
    assert_solved(estimate, 100 * (2 * stats.norm.cdf(1 / 0.6) - 1))


def test_a_volatility_that_vanishes_keeps_the_spot_from_where_it_is_negative():
    """The spot less 60 is log-normal."""
    displaced = Market(100, 0.0, LocalVol(lambda t, s: 0.5 * (s - 60) / s))
    expected = price(BarrierOption("put", 40, 1, upper=60), Market(40, 0.0, 0.5))
    assert_solved(price(BarrierOption("put", 100, 1, upper=120), displaced), expected.value, rounding=expected.stderr)


def test_a_volatility_that_jumps_at_the_spot():
    """Far from the expiry, a spot with no drift leaves a corridor upward with the share of the way that it has come."""
    market = Market(100, 0.0, LocalVol(lambda t, s: 0.6 if s < 100 else 0.3))
    assert_solved(price(one_touch(20, lower=90, upper=115, cash=1), market), 1.0)
    kept = BarrierOption(lambda s: s, expiry=0.5, lower=90, rebate=90)
    result = greeks(kept, market)
    assert_solved(result.price, 100.0)
    assert_solved(result.delta, 1.0, most=1e-5)


@pytest.mark.parametrize("lower", [85, pytest.param(lambda t: 75 + 20 * t, marks=pytest.mark.slow)])
def test_a_grid_is_the_function_that_interpolates_it(lower):
    option = BarrierOption("call", 100, 1, lower)
    on_grid, probed = (price(option, Market(100, 0.05, vol)) for vol in (GRID, LocalVol(lambda t, s: GRID(t, s))))
    assert_solved(on_grid, probed.value, most=1e-5, rounding=probed.stderr)


@pytest.mark.slow
def test_a_grid_by_sampling():
    market = Market(100, 0.05, GRID)
    assert_within_error(price(CALL, market, n=2**18, rng=0), price(CALL, market).value)


def test_a_fine_grid_tends_to_its_smile():
    option, _, exact = REFERENCES["smile"]
    prices = []
    for count in (201, 401):
        spots = 100 * np.exp(np.linspace(-0.5, 2, count))
        prices.append(price(option, Market(100, 0.05, LocalVol.from_grid([0], spots, [smile(0, spots)]))).value)
    assert abs(prices[1] - exact) > 1e-5
    assert (4 * prices[1] - prices[0]) / 3 == pytest.approx(exact, abs=2e-6)


@pytest.mark.parametrize(
    ("jump_rate", "mean", "sd"), [(1, -0.1, 0.15), (50, -0.01, 0.02), (0.3, -0.4, 0), (2, 0.3, 0.5)]
)
def test_merton_series(jump_rate, mean, sd):
    estimate = price(BarrierOption("call", 110, 2), Market(100, 0.03, 0.15, jumps=Jumps.merton(jump_rate, mean, sd)))
    assert_solved(estimate, merton_call(100, 110, 2, 0.03, 0.15, jump_rate, mean, sd))


@pytest.mark.parametrize(
    ("log_size", "generating"),
    [
        (KOU.log_size, lambda z: 0.3 / (1 - 0.05 * z) + 0.7 / (1 + 0.1 * z)),
        (stats.laplace(0, 0.3), lambda z: 1 / (1 - 0.09 * z**2)),
        (stats.uniform(-0.3, 0.4), lambda z: (np.exp(0.1 * z) - np.exp(-0.3 * z)) / (0.4 * z)),
        (stats.gamma(0.5, scale=0.1), lambda z: (1 - 0.1 * z) ** -0.5),
        (lambda u: np.where(u < 0.3, -0.2, 0.05), lambda z: 0.3 * np.exp(-0.2 * z) + 0.7 * np.exp(0.05 * z)),
        (lambda u: -1000.0 + 0 * u, lambda z: 0.0),
    ],
)
def test_any_law_of_jumps(log_size, generating):
    estimate = price(BarrierOption("call", 105, 1), Market(100, 0.05, 0.2, jumps=Jumps(0.8, log_size)))
    assert_solved(estimate, fourier_call(100, 105, 1, 0.05, 0.2, 0.8, generating))


def test_kou_and_wang_touch():
    """dX = 0.1 dt + 0.2 dW + jumps, to the level 0.3: from the closed form of its Laplace transform."""
    gain = 0.5 / (1 - 0.02) + 0.5 / (1 + 0.03) - 1
    market = Market(1, 0.0, 0.2, dividend=-(0.1 + 0.02 + 3 * gain), jumps=Jumps.kou(3, 0.5, 0.02, 0.03))
    touches = price([one_touch(expiry, upper=math.exp(0.3)) for expiry in (0.25, 1, 4)], market)
    assert_solved(touches, [0.006973367862877045, 0.2558430400814394, 0.7401603347588442], most=1e-7)


@pytest.mark.parametrize(
    ("lower", "time", "amount"),
    [(90, 0.5, 15), (90, 0.01, 9), (90, 0.5, 120), (0, 0.5, 70), (0, 0.9, 120), (0, 1e-6, 5)],
)
def test_a_large_dividend(lower, time, amount):
    option, market = BarrierOption("call", 95, 1, lower), Market(100, 0.05, 0.4, cash_dividends=[(time, amount)])
    exact = call_with_a_dividend(100, 95, lower, 1, 0.05, 0.4, time, amount)
    assert_solved(price(option, market), exact)
    assert_solved(price(option, as_local(market, cash_dividends=market.cash_dividends)), exact)
    assert_within_error(price(option, market, n=2**15, rng=0), exact)


@pytest.mark.parametrize("how", [{}, {"n": 1024, "rng": 0}])
def test_a_dividend_that_takes_all(how):
    market = Market(100, 0.05, 0.2, cash_dividends=[(0.5, 1e4)])
    for option, exact in (
        (BarrierOption("put", 100, 1), 100 * math.exp(-0.05)),
        (one_touch(1, lower=1), math.exp(-0.025)),
        (one_touch(1, lower=1, window=(0.8, 1)), math.exp(-0.04)),
        (one_touch(1, lower=1, monitoring=[0.5, 1]), math.exp(-0.025)),
        (no_touch(1, upper=1e3), math.exp(-0.05)),
    ):
        assert price(option, market, **how).value == pytest.approx(exact, abs=1e-6)


def test_dividends_today_and_at_the_expiry():
    def with_dividends(*dividends):
        return price(CALL, Market(100, 0.05, 0.2, cash_dividends=dividends))

    assert_solved(with_dividends((0, 1), (0, 2)), price(CALL, Market(97, 0.05, 0.2)).value)
    assert with_dividends((0, 10)).value == with_dividends((0, 200)).value == 0
    assert_solved(with_dividends((1, 3)), price(BarrierOption("call", 103, 1, 90), Market(100, 0.05, 0.2)).value)


@pytest.mark.parametrize(("rate", "dividend"), [(0.05, 0), (0, 0.05)])
def test_a_drift_that_swamps_the_noise(rate, dividend):
    option = BarrierOption("call", 100 * math.exp(rate - dividend), 1, lower=90)
    market = Market(100, rate, 1e-3, dividend)
    assert_solved(price(option, as_local(market)), price(option, market).value)


def test_barriers_that_meet_end_the_option():
    option = BarrierOption("call", 100, 1, lower=lambda t: 80 + 60 * t, upper=120, rebate=2)
    expected = price(option, Market(100, 0.05, 0.2), n=2**14, rng=0)
    assert_within_error(expected, price(option, as_local(Market(100, 0.05, 0.2))).value)


def cases_of_all(quick):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in KINDS]


@pytest.mark.parametrize("name", cases_of_all({"double, rebate at the hit", "stepped", "early window"}))
@pytest.mark.parametrize("is_local", [False, True])
def test_the_law_and_the_paths_agree_on_every_contract(name, is_local):
    option, plain, _ = KINDS[name]
    vol = LocalVol(lambda t, s: smile(t, s) * (1.2 - 0.3 * t)) if is_local else plain.vol
    market = Market(100, plain.rate, vol, plain.dividend, cash_dividends=DIVIDENDS, jumps=KOU)
    solved = price(option, market)
    assert solved.is_numerical and solved.stderr < 1e-5
    assert_within_error(price(option, market, n=2**15, rng=3), solved.value)


@pytest.mark.parametrize(
    "name", ["double, rebate at the hit", "double knock-in with a rebate", "term structures", "curved"]
)
def test_greeks_of_a_flat_local_volatility(name):
    option, market, _ = KINDS[name]
    found, expected = greeks(option, as_local(market)), greeks(option, market)
    for greek in GREEKS:
        wanted = getattr(expected, greek)
        assert_solved(getattr(found, greek), wanted.value, most=1e-3, rounding=wanted.stderr)


@pytest.mark.parametrize("has_jumps", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_greeks_are_differences_of_prices(has_jumps):
    def moved(spot=0.0, vol=0.0, rate=0.0, today=0.0):
        local = LocalVol(lambda t, s: smile(t, s) * (1 + 0.2 * (t + today)) + vol) if has_jumps else 0.2 + vol
        dividends = [(0.4 - today, 3)]
        market = Market(100 + spot, 0.05 + rate, local, cash_dividends=dividends, jumps=KOU if has_jumps else None)
        return BarrierOption("put", 100, 1 - today, upper=120, rebate=2), market

    found = greeks(*moved())
    for greek, name, step in (
        ("delta", "spot", 0.02),
        ("vega", "vol", 1e-4),
        ("rho", "rate", 1e-4),
        ("theta", "today", 1e-4),
    ):
        up, down = (price(*moved(**{name: sign * step})).value for sign in (1, -1))
        assert getattr(found, greek).value == pytest.approx((up - down) / (2 * step), rel=2e-5)
        if greek == "delta":
            assert found.gamma.value == pytest.approx((up + down - 2 * found.price.value) / step**2, rel=1e-3)


def test_sampled_greeks():
    option, market = BarrierOption("put", 100, 1, 80, knock="in"), Market(100, 0.05, 0.2, 0, None, [(0.5, 3)], KOU)
    sampled, solved = greeks(option, market, n=2**15, rng=0), greeks(option, market)
    for greek in GREEKS:
        assert_within_error(getattr(sampled, greek), getattr(solved, greek).value)
    for greek in ("delta", "vega", "rho"):
        assert getattr(sampled, greek).stderr < 0.1 * abs(getattr(solved, greek).value)


def test_a_barrier_that_is_touched_today():
    market = Market(100, 0.05, LocalVol(smile), jumps=KOU)
    for how in ({}, {"n": 64}):
        result = greeks(BarrierOption("call", 100, 1, 100, rebate=3, rebate_at="expiry"), market, **how)
        assert (result.price.value, result.delta.value) == (pytest.approx(3 * math.exp(-0.05)), 0)
    vanilla = price(BarrierOption("call", 100, 1), market)
    assert price(BarrierOption("call", 100, 1, 100, knock="in"), market).value == pytest.approx(vanilla.value, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "seeds"), [("cash_dividends", 100), pytest.param("merton", 200, marks=pytest.mark.slow)]
)
def test_intervals_cover(name, seeds):
    option, market, exact = REFERENCES[name]
    assert_covers(lambda seed: price(option, market, n=2**10, rng=seed), exact, seeds, least=0.88)


def test_an_event_that_no_path_sees_has_an_error():
    option, market = one_touch(1, upper=250), Market(100, 0.05, 0.2, cash_dividends=[(0.5, 1)])
    sampled = price(option, market, n=2**10, rng=0)
    assert sampled.value == 0 < price(option, market).value < sampled.stderr


def test_sampling_reaches_atol_whatever_the_workers():
    option, market, exact = REFERENCES["cash_dividends"]
    one, two = (price(option, market, atol=0.03, rng=0, method="sample", n_jobs=jobs) for jobs in (1, 2))
    assert one.value == two.value and one.stderr <= 0.03
    assert_within_error(one, exact)


@pytest.mark.slow
def test_what_the_law_cannot_take_is_sampled():
    rough = BarrierOption("call", 100, 1, Holder(lambda t: 90 + 0 * t, 0.5, 0.1))
    _, market, exact = REFERENCES["cash_dividends"]
    assert_within_error(price(rough, market, rng=0), exact)


def test_the_law_says_why_it_cannot_serve():
    rough, market = BarrierOption("call", 100, 1, Holder(lambda t: 90 + 0 * t, 0.5, 0.1)), Market(100, 0.05, GRID)
    with pytest.raises(ValueError, match="this one is a Curve"):
        price(rough, market, method="law")
    with pytest.raises(BudgetError, match="above atol=1e-13"):
        price(*REFERENCES["smile"][:2], atol=1e-13, method="law")


@pytest.mark.slow
def test_jumps_with_no_volatility():
    """The spot rises between falls, any one of which ends the option."""
    market = Market(100, 0.0, 0.0, jumps=Jumps(0.5, -2.0))
    assert_within_error(price(no_touch(1, lower=80), market, rng=0), math.exp(-0.5))


def test_pickles():
    market = Market(100, 0.05, GRID, cash_dividends=DIVIDENDS, jumps=KOU)
    assert price(CALL, pickle.loads(pickle.dumps(market))).value == price(CALL, market).value
    old = Market(100, 0.05, 0.2)
    for name in ("cash_dividends", "jumps", "_local_vol"):
        del vars(old)[name]
    old = pickle.loads(pickle.dumps(old))
    assert price(CALL, [old] * 4).value == pytest.approx(8.665471658245668, abs=1e-8)


@pytest.mark.parametrize(
    ("make", "error", "message"),
    [
        (lambda: Market([100, 90], 0.05, LocalVol(smile)), ValueError, "with a LocalVol has one asset"),
        (lambda: Market([100, 90], 0.05, [0.2, LocalVol(smile)]), ValueError, "with a LocalVol has one asset"),
        (lambda: Market([100, 90], 0.05, 0.2, jumps=KOU), ValueError, "with jumps has one asset"),
        (lambda: Market([100, 90], 0.05, 0.2, cash_dividends=DIVIDENDS), ValueError, "cash_dividends has one asset"),
        (lambda: Market(100, 0.05, smile), TypeError, r"vol=LocalVol\(function\)"),
        (lambda: Market(100, 0.05, 0.2, jumps=(1, 0.1)), TypeError, "must be a Jumps"),
        (lambda: Market(100, 0.05, 0.2, cash_dividends=(0.5, 2)), ValueError, r"sequence of \(time, amount\)"),
        (lambda: Market(100, 0.05, 0.2, cash_dividends={0.5: 2}), TypeError, r"sequence of \(time, amount\)"),
        (lambda: Market(100, 0.05, 0.2, dividend=[(0.5, 2)]), ValueError, "pass amounts as cash_dividends"),
        (lambda: Market(100, 0.05, 0.2, cash_dividends=[(-0.5, 2)]), ValueError, "that are past"),
        (lambda: Market(100, 0.05, 0.2, cash_dividends=[(0.5, -2)]), ValueError, "no negative time or amount"),
        (lambda: Market(100, 0.05, LocalVol(lambda t, s: -0.2)), ValueError, "is -0.2 at t=0, s=100"),
        (lambda: LocalVol(lambda t: 0.2), TypeError, r"function of \(t, s\)"),
        (lambda: LocalVol(Sampled([0, 1], [0.2, 0.3])), TypeError, "function of time alone"),
        (lambda: LocalVol.from_grid(TIMES, SPOTS, np.ones((9, 4))), ValueError, "pass its transpose"),
        (lambda: LocalVol.from_grid(TIMES, SPOTS[::-1], np.ones((4, 9))), ValueError, "spots must be an increasing"),
        (lambda: LocalVol.from_grid([0], [90, 110], [[0.2, np.nan]]), ValueError, "vols"),
        (lambda: Jumps(-1, 0.1), ValueError, "rate"),
        (lambda: Jumps(1, stats.expon()), ValueError, "cannot be compensated"),
        (lambda: Jumps(1, stats.t(3, scale=0.05)), ValueError, "cannot be compensated"),
        (lambda: Jumps.kou(1, 0.5, 50, 30), ValueError, "mean_up must be below 1"),
        (lambda: price(CALL, Market(100, 0.05, LocalVol(lambda t, s: 20 + 0 * s))), ValueError, "20% is vol=0.2"),
    ],
)
def test_bad_input(make, error, message):
    with pytest.raises(error, match=message):
        make()


@pytest.mark.parametrize("how", [{}, {"n": 1024}])
@pytest.mark.parametrize(
    "vol",
    [
        lambda t, s: np.where(s < 130, 0.2, np.nan),
        lambda t, s: np.where(s < 130, 0.2, -0.2),
        lambda t, s: 0.2 - 0.3 * t + 0 * s,
    ],
)
def test_a_volatility_must_be_defined_where_the_spot_goes(vol, how):
    market = Market(100, 0.05, LocalVol(vol))
    with pytest.raises(ValueError, match="where the spot can go"):
        price(CALL, market, **how)
    if vol(1.0, 100.0) > 0:
        option = BarrierOption("call", 100, 1, 90, 125)
        assert_within_error(price(option, market, **how, rng=0), price(option, Market(100, 0.05, 0.2)).value)


@pytest.mark.parametrize(
    ("option", "vol", "message"),
    [
        (BarrierOption("call", 100, 1, 90, monitoring=np.arange(1, 40_001) / 40_000), smile, "32,768 stretches"),
        (CALL, lambda t, s: 0.2 + 0.05 * np.sin(1e7 * s), "4,096 polynomial pieces"),
        (
            CALL,
            LocalVol.from_grid([0], np.linspace(90, 200, 6000), [0.2 + np.arange(6000) % 2 / 100]).f,
            "32,768 nodes",
        ),
    ],
)
def test_the_limits_of_the_law(option, vol, message):
    with pytest.raises(BudgetError, match=message):
        price(option, Market(100, 0.05, LocalVol(vol)), method="law")


@pytest.mark.slow
def test_the_limit_on_a_law_of_jumps():
    with pytest.raises(BudgetError, match="4,096 polynomial pieces do not fit the quantile function of log_size"):
        price(CALL, Market(100, 0.05, 0.2, jumps=Jumps(1, lambda u: -5 * np.floor(5000 * (1 - u)) / 5000)))
