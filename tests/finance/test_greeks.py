"""Greeks against differences of prices from elsewhere."""

import math

import numpy as np
import pytest

from boundaries import Holder
from fpt.finance import BarrierOption, Market, greeks, one_touch

from ..checks import assert_within_error
from .flat import posed, random_case, widened
from .formulas import Flat, differences, greeks_by_images, outside_call
from .kinds import KINDS, MARKET, Kind
from .recursion import call

STEPS = {"spot": 0.1, "vol": 1e-3, "rate": 1e-3, "today": 1e-3}
QUICK_KINDS = ["callable with a jump", "curved", "stepped", "quotes", "dates, rebate at the hit", "double one-touch"]


def assert_greeks(result, exact, error=1e-7, sigmas=4):
    for name, value in exact.items():
        assert_within_error(widened(getattr(result, name), error * (1 + abs(value))), value, sigmas)


@pytest.mark.parametrize(
    ("case", "values"),
    [
        (Flat(), [0.8301694455956147, -0.0010058077047927732, 11.28142230296816]),
        pytest.param(
            Flat(barrier=95, rebate=3, expiry=0.5, rate=0.08, vol=0.25, dividend=0.04),
            [0.7508196519773781, -0.0002940759986329197, 5.742426888163184],
            marks=pytest.mark.slow,
        ),
    ],
)
def test_known_greeks(case, values):
    result = greeks(*posed(case), n=2**19, rng=1)
    for estimate, value in zip((result.delta, result.gamma, result.vega), values, strict=True):
        assert estimate.stderr <= 1e-3
        assert_within_error(estimate, value)


@pytest.mark.parametrize("gap", [1e-3, 1e-7])
@pytest.mark.parametrize("knock", ["in", "out"])
@pytest.mark.parametrize("face", ["lower", "upper"])
def test_a_spot_next_to_the_barrier(face, knock, gap):
    case = Flat(
        "call" if face == "lower" else "put", face, knock, 100 * (1 + (gap if face == "upper" else -gap)), rebate=1
    )
    result = greeks(*posed(case), n=2**15, rng=1)
    assert result.delta.stderr < 1e-3
    assert_greeks(result, greeks_by_images(case))


@pytest.mark.parametrize("dates", [None, np.arange(13) / 12], ids=["always", "monthly"])
def test_a_spot_next_to_a_curved_barrier(dates):
    def barrier(t):
        return 99.9 - 5 * t**2

    twin = call(100) | {"lower": barrier} | ({"steps": 24} if dates is None else {"dates": dates[1:]})
    kind = Kind(BarrierOption("call", 100, 1, barrier, monitoring=dates), MARKET, twin)
    assert_greeks(greeks(kind.option, MARKET, n=2**15, rng=1), differences(kind.exact, STEPS | {"spot": 0.02}), 1e-5)


def test_the_errors_are_honest_over_random_contracts():
    generator, scores = np.random.default_rng(1), []
    for k in range(60):
        case = random_case(generator, (0.05, 1))
        result = greeks(*posed(case), n=2**13, rng=k)
        for name, value in greeks_by_images(case).items():
            estimate = widened(getattr(result, name), 1e-7 * (1 + abs(value)))
            scores.append(abs(estimate.value - value) / estimate.stderr)
    assert max(scores) < 5
    assert 0.5 < np.median(scores) < 0.85  # It is 0.67 for a normal error.


@pytest.mark.parametrize("name", [k if k in QUICK_KINDS else pytest.param(k, marks=pytest.mark.slow) for k in KINDS])
def test_every_kind_of_contract(name):
    kind = KINDS[name]
    assert_greeks(greeks(kind.option, kind.market, n=2**15, rng=2), differences(kind.exact, STEPS), 1e-5)


@pytest.mark.parametrize("barrier", [85, 99.9])
def test_each_asset_has_its_own_greeks(barrier):
    spots, vols = np.array([100.0, 100.0]), np.array([0.2, 0.3])
    result = greeks(
        BarrierOption("call", 100, 1, [None, barrier]),
        Market(spots, 0.05, vols, correlation=0.5),
        rng=1,
        method="sample",
    )

    def exact(unit):
        def value(spot=0.0, vol=0.0, rate=0.0, today=0.0):
            return outside_call(spots + spot * unit, vols + vol * unit, 0.5, barrier, 0.05 + rate, 1 - today)

        return differences(value, STEPS | {"spot": 0.02})

    first, second = map(exact, np.eye(2))
    shared = {name: first[name] for name in ("price", "rho", "theta")}
    assert_greeks(result, shared | {name: np.array([first[name], second[name]]) for name in ("delta", "gamma", "vega")})
    assert result.delta.value.shape == result.vega.stderr.shape == (2,)


def test_after_a_touch():
    dead = greeks(BarrierOption("call", 100, 1, 100, rebate=1, rebate_at="expiry"), MARKET)
    discount = math.exp(-0.05)
    assert_greeks(dead, {"delta": 0, "gamma": 0, "vega": 0, "rho": -discount, "theta": 0.05 * discount})
    alive = greeks(BarrierOption("call", 100, 1, 100, knock="in"), MARKET, n=2**15, rng=1)
    assert_greeks(alive, greeks_by_images(Flat(barrier=1)))


@pytest.mark.parametrize("vol", [0, 1e-7])
def test_no_volatility_gives_the_greeks_of_a_forward(vol):
    result, bond = (
        greeks(BarrierOption("call", 100, 1, 90), Market(100, 0.05, vol), rng=1, method="sample"),
        100 * math.exp(-0.05),
    )
    assert_greeks(result, {"delta": 1, "gamma": 0, "vega": 0, "rho": bond, "theta": -0.05 * bond})
    assert max(result.delta.stderr, result.gamma.stderr, result.rho.stderr) < 1e-6


def test_a_certain_hit_moves_with_the_spot():
    result = greeks(one_touch(1, upper=103), Market(100, 0.05, 0), n=2**12, rng=1)
    assert (result.delta.value, result.rho.value) == pytest.approx((1 / 103, 0), abs=1e-9)


@pytest.mark.parametrize("vol", [1e-5, 1e-7])
def test_steps_shrink_to_a_kink_or_a_jump_at_the_forward(vol):
    market, density = Market(100, 0, vol), 1 / (100 * vol * math.sqrt(2 * math.pi))
    kink = greeks(BarrierOption("call", 100, 1, 90), market, n=2**15, rng=1)
    jump = greeks(BarrierOption(lambda s: s > 100, expiry=1, lower=90), market, n=2**15, rng=1)
    for estimate in (kink.gamma, jump.delta):
        assert estimate.stderr < 1e-3 * density
        assert_within_error(estimate, density)


@pytest.mark.slow
def test_a_holder_barrier():
    option = BarrierOption("call", 100, 1, Holder(lambda t: 90 + 0 * t, 1, 0))
    assert_greeks(greeks(option, MARKET, n=2**12, rng=1), greeks_by_images(Flat()))
