"""Prices against values from elsewhere."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boundaries import Holder, Sampled
from fpt.finance import BarrierOption, Market, no_touch, one_touch, price

from ..checks import assert_within_error
from .flat import posed, random_case, widened
from .formulas import Flat, black_scholes, by_images, by_quadrature, no_collision, worst_of_knock_in_put
from .kinds import KINDS, MARKET, MONTHS, rising
from .recursion import by_recursion, call

PLAIN = 8.665471658245668
FIFTY_DATES = np.linspace(0, 0.2, 51)[1:]
KNOWN = {
    "down-and-out call": (BarrierOption("call", 100, 1, 90), MARKET, PLAIN),
    "one-touch": (one_touch(1, upper=110), MARKET, 0.6679707931559408),
    "double knock-out": (BarrierOption("call", 100, 0.25, 80, 120), Market(100, 0.1, 0.25), 2.6387128825397177),
    "fifty dates": (
        BarrierOption("call", 100, 0.2, 95, monitoring=FIFTY_DATES),
        Market(100, 0.1, 0.3),
        4.906789035411753,
    ),
    "outside barrier": (
        BarrierOption("call", 100, 1, [None, 85]),
        Market([100, 100], 0.05, [0.2, 0.3], correlation=0.5),
        6.418902426769835,
    ),
}
for payoff, face, knock, value in [
    ("call", "lower", "out", 6.792436575025224),
    ("call", "lower", "in", 4.010941850449067),
    ("call", "upper", "out", 2.3580197908440583),
    ("call", "upper", "in", 8.448206354250171),
    ("put", "lower", "out", 2.294749633343096),
    ("put", "lower", "in", 6.567705376687986),
    ("put", "upper", "out", 5.493227672371937),
    ("put", "upper", "in", 3.3720750572790834),
]:
    case = Flat(payoff, face, knock, 95 if face == "lower" else 105, 100, 3, 0.5, 100, 0.08, 0.25, 0.04)
    KNOWN[f"{face} {knock} {payoff}, rebate"] = (*posed(case), value)


@pytest.mark.parametrize("name", KNOWN)
def test_known_price(name):
    option, market, exact = KNOWN[name]
    estimate = price(option, market, atol=1e-3, rng=1, method="sample")
    assert 0 < estimate.stderr <= 1e-3
    assert_within_error(estimate, exact)


def test_dates_are_told_apart_from_a_continuity_correction():
    corrected = Flat(barrier=99 * math.exp(-0.5826 * 0.2 * math.sqrt(1 / 12)))
    estimate = price(BarrierOption("call", 100, 1, 99, monitoring=MONTHS), MARKET, rng=1, method="sample")
    assert_within_error(estimate, by_recursion(**call(100), lower=99, dates=MONTHS))
    with pytest.raises(AssertionError):
        assert_within_error(estimate, by_images(corrected))


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_contract(name):
    kind = KINDS[name]
    estimate = price(kind.option, kind.market, n=2**16, rng=1)
    assert estimate.stderr < 0.01
    assert_within_error(widened(estimate, 1e-5), kind.exact())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["curved", "joined by lines", "term structures", "dates, rebate at the hit"])
def test_no_bias_shows_in_millions_of_paths(name):
    kind = KINDS[name]
    assert_within_error(widened(price(kind.option, kind.market, n=2**22, rng=2), 1e-5), kind.exact())


def test_a_holder_barrier_goes_through_the_general_search():
    option = BarrierOption("put", 110, 1, Holder(lambda t: rising(t) + 0 * t, 1, 20), knock="in", window=(0, 0.8))
    twin = BarrierOption("put", 110, 1, rising, knock="in", window=(0, 0.8))
    assert_within_error(price(option, MARKET, n=2**12, rng=1), price(twin, MARKET).value)
    touch = one_touch(1, upper=Holder(lambda t: 110 + 0 * t, 1, 0))
    assert_within_error(price(touch, MARKET, rng=1), KNOWN["one-touch"][2])


def test_a_brief_spike_of_the_barrier_counts():
    spike = Sampled([0, 0.5, 0.500001], [0, 100, 0], "step")
    estimate = price(BarrierOption("call", 100, 1, spike), MARKET, rng=1, method="sample")
    at_one_date = by_recursion(**call(100), lower=100 * math.exp(0.2e-3 * math.sqrt(2 / math.pi)), dates=[0.5])
    assert_within_error(estimate, at_one_date)


def test_a_step_at_expiry_counts():
    estimate = price(BarrierOption("call", 100, 1, Sampled([0, 1], [90, 120], "step")), MARKET, rng=1, method="sample")
    assert_within_error(estimate, by_recursion(payoff=lambda s: (s - 100) * (s > 120), kinks=[120], lower=90))


def test_worst_of_five_independent_assets():
    vols = [0.2, 0.22, 0.25, 0.28, 0.3]
    option = BarrierOption(lambda s: np.maximum(100 - s.min(axis=1), 0), expiry=1, lower=[70] * 5, knock="in")
    exact = worst_of_knock_in_put([Flat(barrier=70, vol=vol) for vol in vols])
    assert_within_error(price(option, Market([100] * 5, 0.05, vols), rng=1, method="sample"), exact)


@pytest.mark.parametrize("positions", [[0, 1.5, 2.5, 4.5], [0, 2, 3.5, 6, 8, 10.5]], ids=["three", "five"])
def test_barriers_on_correlated_assets(positions):
    """The gaps between neighbouring Wiener processes have correlation −1/2, and touch zero when two collide."""
    gaps, vol = np.diff(positions) / math.sqrt(2), 0.2
    neighbours = np.eye(len(gaps), k=1) + np.eye(len(gaps), k=-1)
    market = Market([100] * len(gaps), 0, vol, -0.5 * vol**2, np.eye(len(gaps)) - 0.5 * neighbours)
    estimate = price(no_touch(1, 100 * np.exp(-vol * gaps)), market, rng=1, method="sample")
    assert_within_error(estimate, no_collision(positions))
    with pytest.raises(AssertionError):
        assert_within_error(estimate, math.prod(math.erf(gap / math.sqrt(2)) for gap in gaps))


def test_perfect_correlation():
    twins = Market([100, 100], 0.05, 0.2, correlation=1)
    assert_within_error(price(BarrierOption("call", 100, 1, [80, 90]), twins, rng=1, method="sample"), PLAIN)
    opposites = Market([100, 100], 0.02, 0.2, correlation=-1)  # Their product stays at 100².
    corridor = by_recursion(**call(100), lower=80, upper=125, rate=0.02, steps=16)
    assert_within_error(price(BarrierOption("call", 100, 1, [80, 80]), opposites, rng=1, method="sample"), corridor)


def test_the_order_of_the_assets_does_not_matter():
    market = Market([50, 100, 100], 0.05, [0.4, 0.3, 0.2], correlation=[[1, 0.1, -0.3], [0.1, 1, 0.5], [-0.3, 0.5, 1]])
    option = BarrierOption("call", 100, 1, [None, 85, None], asset=2)
    assert_within_error(price(option, market, rng=1, method="sample"), KNOWN["outside barrier"][2])


def test_dates_on_several_assets_against_a_plain_simulation():
    correlation, vols = np.array([[1, -0.6], [-0.6, 1]]), np.array([0.2, 0.35])
    normals = np.random.default_rng(0).multivariate_normal([0, 0], correlation, (400_000, 4))
    spots = 100 * np.exp(np.cumsum((0.05 - 0.5 * vols**2) / 4 + vols * normals / 2, axis=1))
    is_out = (spots[..., 0] <= 88) | (spots[..., 1] <= 70) | (spots[..., 1] >= 150)
    basket = np.maximum(spots[:, -1].mean(axis=1) - 100, 0) * math.exp(-0.05)
    paid = np.where(is_out.any(axis=1), 2 * np.exp(-0.05 * (1 + is_out.argmax(axis=1)) / 4), basket)
    terms = {"lower": [88, 70], "upper": [None, 150], "rebate": 2, "monitoring": [0.25, 0.5, 0.75, 1]}
    option = BarrierOption(lambda s: np.maximum(s.mean(axis=1) - 100, 0), expiry=1, **terms)
    estimate = price(option, Market([100, 100], 0.05, vols, correlation=correlation), rng=1, method="sample")
    assert_within_error(widened(estimate, paid.std() / math.sqrt(len(paid))), paid.mean())


def test_quotes_are_repriced():
    maturities, rates, vols = [0.5, 1, 3], [-0.01, 0.02, 0.03], [0.3, 0.25, 0.27]
    market = Market.from_quotes(100, maturities, rates, vols)
    for expiry, rate, vol in zip(maturities, rates, vols, strict=True):
        assert price(BarrierOption("cash", expiry=expiry), market).value == pytest.approx(math.exp(-rate * expiry))
        exact = black_scholes(Flat(expiry=expiry, rate=rate, vol=vol))
        assert_within_error(price(BarrierOption("call", 100, expiry), market, rng=1, method="sample"), exact)


def test_payoffs_of_a_single_path():
    market = Market([100, 100], 0.05, [0.2, 0.3], correlation=0.5)
    values = [
        price(BarrierOption(payoff, expiry=1, lower=[80, None]), market, n=512, rng=1).value
        for payoff in (lambda s: max(s[0] - s[1], 0), lambda s: np.maximum(s[:, 0] - s[:, 1], 0))
    ]
    assert values[0] == values[1] > 0


@given(st.integers(0, 10**6), st.sampled_from([None, 1, 7]))
def test_in_plus_out_is_the_vanilla(seed, dates):
    case = replace(random_case(np.random.default_rng(seed), (0.02, 1)), rebate=0)
    terms = {case.face: case.barrier, "monitoring": dates and case.expiry * np.arange(1, dates + 1) / dates}
    options = [BarrierOption(case.payoff, case.strike, case.expiry, knock=knock, **terms) for knock in ("in", "out")]
    inside, outside = (price(option, posed(case)[1], n=2**13, rng=seed + k) for k, option in enumerate(options))
    assert min(inside.value, outside.value) >= 0
    assert_within_error(widened(inside, outside.stderr + 1e-12), black_scholes(case) - outside.value, sigmas=5)


@pytest.mark.filterwarnings("ignore:The occurrence of roundoff")  # At 1e-7 the quadrature has only eight digits.
@pytest.mark.parametrize("vol", [1e-2, 1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("barrier", [103, 100 * math.exp(0.05), 110], ids=["crossed", "grazed", "clear"])
@pytest.mark.parametrize("knock", ["in", "out"])
def test_tiny_volatility(vol, barrier, knock):
    case = Flat(face="upper", knock=knock, barrier=barrier, rebate=2, vol=vol)
    assert_within_error(widened(price(*posed(case), n=2**15, rng=1), 1e-8), by_quadrature(case))


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        ({"lower": 90}, 100 - 100 * math.exp(-0.05)),
        ({"upper": 103, "knock": "in"}, 100 - 100 * math.exp(-0.05)),
        ({"upper": 103}, 0),
        ({"upper": 103, "rebate": 1}, 100 / 103),
        ({"upper": 110, "rebate": 1}, 100 - 100 * math.exp(-0.05)),
        ({"upper": 103, "rebate": 1, "monitoring": [0.25, 0.5, 0.75]}, math.exp(-0.05 * 0.75)),
        ({"upper": lambda t: 100 * np.exp(0.05 * t + 0.16 - t**2), "rebate": 1}, math.exp(-0.05 * 0.4)),
    ],
)
def test_no_volatility_gives_the_exact_limit(terms, exact):
    estimate = price(BarrierOption("call", 100, 1, **terms), Market(100, 0.05, 0))
    assert (estimate.value, estimate.stderr) == (pytest.approx(exact, abs=1e-10), 0)


def test_volatility_for_part_of_the_time():
    estimate = price(
        BarrierOption("call", 100, 1, 90), Market(100, 0.05, lambda t: 0.2 * (t > 0.5)), rng=1, method="sample"
    )
    assert_within_error(estimate, math.exp(-0.025) * by_images(Flat(spot=100 * math.exp(0.025), expiry=0.5)))


@pytest.mark.parametrize(
    "case", [Flat(vol=2, expiry=30), Flat(strike=1000), Flat(expiry=1e-6), Flat(rate=-0.3)], ids=str
)
def test_extreme_contracts_keep_their_relative_precision(case):
    estimate = price(*posed(case), rng=1, method="sample")
    assert estimate.stderr < 1e-3 * estimate.value
    assert_within_error(estimate, by_images(case))


@pytest.mark.parametrize("spot", [0.1, 0.5])
def test_a_spot_on_or_beyond_the_barrier(spot):
    market = Market(spot, 0.04, 0.2)

    def value(**terms):
        return price(BarrierOption("call", 0.1, 1, **terms), market, rng=1, method="sample")

    assert (value(lower=0.5).value, value(lower=0.5).stderr) == (0, 0)
    assert value(lower=0.5, rebate=1).value == value(lower=0.5, upper=2, rebate=1).value == 1
    assert value(lower=0.5, upper=2, rebate=1, rebate_at="expiry").value == pytest.approx(0.960789, abs=5e-7)
    assert_within_error(value(lower=0.5, knock="in", rebate=1), black_scholes(Flat(spot=spot, strike=0.1, rate=0.04)))


def test_barriers_that_meet_knock_out_every_path():
    option = BarrierOption("call", 100, 1, lambda t: 90 + 30 * t, lambda t: 120 - 30 * t, rebate=1, rebate_at="expiry")
    assert price(option, MARKET, n=2**12, rng=1).value == pytest.approx(math.exp(-0.05), rel=1e-12)


def test_a_barrier_that_is_always_off():
    assert_within_error(
        price(BarrierOption("call", 100, 1, 0, np.inf), MARKET, rng=1, method="sample"), black_scholes(Flat())
    )
    never_in = price(BarrierOption("call", 100, 1, 0, knock="in", rebate=1), MARKET)
    assert (never_in.value, never_in.stderr) == (pytest.approx(math.exp(-0.05)), 0)


@pytest.mark.parametrize("barrier", [120, 300, 1000, 1e5])
def test_an_unlikely_touch(barrier):
    touch = price(one_touch(1, upper=barrier), MARKET, rng=1, method="sample")
    assert 0 < touch.stderr < 0.01 * touch.value
    assert_within_error(touch, by_images(Flat(face="upper", barrier=barrier, strike=2 * barrier, rebate=1)))
    late = price(one_touch(1, upper=barrier, paid_at="expiry"), MARKET, rng=1, method="sample")
    assert late.value + price(no_touch(1, upper=barrier), MARKET, rng=1, method="sample").value == pytest.approx(
        math.exp(-0.05), 1e-12
    )


def test_an_unlikely_survival():
    width, slope = math.log(105 / 95), 0.03 / 0.04
    start, wave = math.log(100 / 95), math.pi / width
    mass = wave * (1 + math.exp(slope * width)) / (slope**2 + wave**2)  # Of the slowest mode, which alone is left.
    exact = 2 / width * math.sin(wave * start) * mass * math.exp(-slope * start - 0.02 * (wave**2 + slope**2) - 0.05)
    estimate = price(no_touch(1, 95, 105), MARKET, rng=1, method="sample")
    assert estimate.stderr < 1e-3 * exact < 1e-11
    assert_within_error(estimate, exact)
