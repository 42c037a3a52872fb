"""Prices and Greeks from the law, against closed forms, QuantLib and the sampler. Each error must cover the truth."""

import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

from boundaries import Holder, Sampled
from fpt import BudgetError
from fpt.finance import BarrierOption, Market, greeks, no_touch, one_touch, price

from ..checks import assert_within_error
from .flat import posed, posed_touch, random_case, widened
from .formulas import Flat, black_scholes, by_images, differences, greeks_by_images
from .kinds import KINDS, MARKET, MONTHS
from .recursion import by_recursion, call
from .tails import PEGGED
from .test_greeks import STEPS
from .test_prices import KNOWN, PLAIN
from .test_quantlib import single_barrier
from .test_rebates import AMOUNTS, UP, exact_greeks

CALL = BarrierOption("call", 100, 1, 90)
ONE_ASSET = [name for name in KNOWN if name != "outside barrier"]
QUICK_KINDS = ["callable with a jump", "quotes", "dates, rebate at the hit"]
GREEKS = ("delta", "gamma", "vega", "rho", "theta")


def assert_solved(estimate, exact, own_error=1e-12, most=1e-6):
    """`own_error` is that of the exact value."""
    assert estimate.is_numerical
    assert abs(estimate.value - exact) <= estimate.stderr + own_error, (estimate, exact)
    assert estimate.stderr <= most


@pytest.mark.parametrize("name", ONE_ASSET)
def test_known_price(name):
    option, market, exact = KNOWN[name]
    assert_solved(price(option, market), exact, most=1e-8)


@pytest.mark.parametrize(
    ("case", "values"),
    [
        (Flat(), [0.8301694455956147, -0.0010058077047927732, 11.28142230296816]),
        (
            Flat(barrier=95, rebate=3, expiry=0.5, rate=0.08, vol=0.25, dividend=0.04),
            [0.7508196519773781, -0.0002940759986329197, 5.742426888163184],
        ),
    ],
)
def test_known_greeks(case, values):
    result = greeks(*posed(case))
    for estimate, value in zip((result.delta, result.gamma, result.vega), values, strict=True):
        assert_solved(estimate, value, most=1e-5)
        assert abs(estimate.value - value) < 1e-6


def test_single_barriers_against_quantlib():
    generator = np.random.default_rng(1)
    for _ in range(40):
        case = random_case(generator, (0.05, 1))
        estimate = price(*posed(case), method="law")
        assert abs(estimate.value - single_barrier(case)) <= estimate.stderr + 1e-10 < 1e-6, case


@pytest.mark.parametrize("count", [3, pytest.param(150, marks=pytest.mark.slow)])
def test_greeks_of_random_contracts(count):
    generator = np.random.default_rng(1)
    for _ in range(count):
        case = random_case(generator, (0.05, 1))
        result = greeks(*posed(case), method="law")
        for name, value in greeks_by_images(case).items():
            estimate, size = getattr(result, name), 1 + abs(value)
            assert abs(estimate.value - value) <= estimate.stderr + 1e-7 * size < 1e-3 * size, (case, name)


@pytest.mark.parametrize("gap", [1e-3, 1e-7])
def test_greeks_next_to_the_barrier(gap):
    case = Flat(barrier=100 * (1 - gap), rebate=1)
    result = greeks(*posed(case))
    for name, value in greeks_by_images(case).items():
        assert_solved(getattr(result, name), value, own_error=1e-7, most=1e-4)


@pytest.mark.parametrize("name", KINDS)
def test_every_kind_of_contract(name):
    """The recursion is exact on dates, and between flat barriers with no rebate at the hit. Else it extrapolates."""
    kind = KINDS[name]
    assert_solved(price(kind.option, kind.market), kind.exact(), own_error=2e-5 if "steps" in kind.twin else 1e-11)


@pytest.mark.parametrize("name", [k if k in QUICK_KINDS else pytest.param(k, marks=pytest.mark.slow) for k in KINDS])
def test_greeks_of_every_kind(name):
    kind = KINDS[name]
    result = greeks(kind.option, kind.market)
    for greek, value in differences(kind.exact, STEPS).items():
        assert_solved(getattr(result, greek), value, own_error=4e-5 * (1 + abs(value)), most=1e-4)


def test_a_curved_barrier_with_a_law_by_images():
    """Daniels' curve, for the logarithm of a spot that has no drift."""

    def daniels(t):
        t = np.maximum(t, 1e-9)
        return 0.5 - t * np.log(0.25 + 0.25 * np.sqrt(1 + 8 * np.exp(-1 / t)))

    exact = ndtr(daniels(1.0) - np.arange(3)) @ [1, -0.5, -0.5]
    option = no_touch(1, upper=lambda t: 100 * np.exp(0.2 * daniels(t)))
    assert_solved(price(option, Market(100, 0, 0.2, -0.02)), exact, most=1e-8)


def test_a_term_structure_that_is_a_change_of_clock():
    def vol(t):
        return 0.2 * np.sqrt(1 + 0.8 * np.cos(2 * np.pi * t))

    assert_solved(price(CALL, Market(100, lambda t: 1.25 * vol(t) ** 2, vol)), PLAIN)


@pytest.mark.parametrize("case", [UP, replace(UP, kind="expiry")], ids=str)
@pytest.mark.parametrize("name", AMOUNTS)
def test_a_rebate_that_depends_on_the_time_of_the_hit(name, case):
    amount, breaks = AMOUNTS[name]
    assert_solved(price(*posed_touch(case, cash=amount)), case.by_density(amount, breaks), own_error=1e-10)


def test_greeks_of_a_stepped_rebate():
    amount, breaks = AMOUNTS["stepped"]
    result = greeks(*posed_touch(UP, cash=amount))
    for greek, value in exact_greeks(UP, amount, breaks, STEPS).items():
        assert_solved(getattr(result, greek), value, own_error=1e-6, most=1e-4)


@pytest.mark.parametrize("is_late", [lambda t: t >= 0.5, lambda t: t > 0.5], ids=["at", "after"])
def test_a_rebate_that_jumps_as_a_window_opens(is_late):
    """Nearly all paths are hit at that very time."""
    option = one_touch(1, lower=500, cash=lambda t: 1.0 + is_late(t), window=(0.5, 1))
    assert_solved(price(option, MARKET), (1 + is_late(0.5)) * math.exp(-0.025))


@pytest.mark.parametrize("time", [0.3, 0.5])
def test_callables_that_jump_together_are_priced_as_steps(time):
    steps = one_touch(1, Sampled([0, time], [80, 110], "step"), cash=Sampled([0, time], [1, 2], "step"))
    exact = price(steps, MARKET)
    for cash in (steps.rebate, lambda t: 1.0 + (t >= time)):
        option = one_touch(1, lambda t: 80 + 30 * (t >= time), cash=cash)
        assert_solved(price(option, MARKET), exact.value, own_error=exact.stderr)
        assert_within_error(price(option, MARKET, n=2**12, rng=1), exact.value)


def test_the_error_covers_a_curve_in_single_precision():
    single, double = (
        price(BarrierOption("call", 100, 1, lambda t, kind=kind: kind(85.1) + 5 * np.asarray(t, kind) ** 2), MARKET)
        for kind in (np.float32, np.float64)
    )
    assert_solved(single, double.value, most=1e-4)


def test_a_barrier_that_jumps_at_the_expiry():
    option = BarrierOption("call", 100, 1, Sampled([0, 1], [90, 120], "step"))
    exact = by_recursion(payoff=lambda s: (s - 100) * (s > 120), kinks=[120], lower=90)
    assert_solved(price(option, MARKET), exact, own_error=1e-10)


@pytest.mark.parametrize("width", [10, 0.01])
def test_a_payoff_in_a_thin_band(width):
    scores = (np.log([1.07, 1.07 + width / 100]) - 0.03) / 0.2
    option = BarrierOption(lambda s: (s > 107) & (s < 107 + width), expiry=1)
    assert_solved(price(option, MARKET), math.exp(-0.05) * np.diff(ndtr(scores))[0])


@pytest.mark.parametrize("power", [-3, 2, 45])
def test_the_error_covers_a_payoff_that_grows_fast(power):
    estimate = price(BarrierOption(lambda s: (s / 100) ** power, expiry=1), MARKET, method="law")
    exact = math.exp(-0.05 + 0.03 * power + 0.02 * power**2)
    assert_solved(estimate, exact, most=exact if power > 2 else 1e-9)


def test_a_daily_schedule():
    dates = np.arange(1, 253) / 252
    option = BarrierOption("call", 100, 1, 90, monitoring=dates)
    assert_solved(price(option, MARKET), by_recursion(**call(100), lower=90, dates=dates), own_error=1e-10)


def random_curve(generator, low, high):
    """A number, a wave, steps or lines."""
    values = generator.uniform(low, high, 4)
    times, pace = np.array([0, *np.sort(generator.uniform(0, 1, 2)), 1]), generator.uniform(1, 9)
    wave = lambda t: values[0] + (values[1] - values[0]) * np.sin(pace * t) ** 2  # noqa: E731
    return [values[0], wave, Sampled(times, values, "step"), Sampled(times, values)][generator.integers(4)]


def random_contract(generator):
    knock, payoff = str(generator.choice(["in", "out"])), ["call", "put", "cash", np.sqrt][generator.integers(4)]
    barriers = {"lower": random_curve(generator, 70, 99), "upper": random_curve(generator, 105, 150)}
    barriers.pop(str(generator.choice(["lower", "upper", "neither"])), None)
    option = BarrierOption(
        payoff,
        strike=generator.uniform(85, 115) if payoff in ("call", "put") else None,
        expiry=1,
        knock=knock,
        rebate=random_curve(generator, -1, 4) if knock == "out" else generator.uniform(0, 3),
        rebate_at="hit" if knock == "out" and generator.random() < 0.6 else "expiry",
        monitoring=[None, None, MONTHS, np.append(generator.uniform(0, 1, 5), 0.5)][generator.integers(4)],
        window=[None, (0, 0.6), (0.3, 0.8), (0.4, 1)][generator.integers(4)],
        **barriers,
    )
    curves = [random_curve(generator, *ends) for ends in ((-0.02, 0.1), (0.1, 0.5), (0, 0.05))]
    return option, Market(100, *curves)


@pytest.mark.parametrize("count", [8, pytest.param(300, marks=pytest.mark.slow)])
def test_random_contracts_against_the_sampler(count):
    generator = np.random.default_rng(count)
    for k in range(count):
        option, market = random_contract(generator)
        solved, sampled = price(option, market, method="law"), price(option, market, n=2**14, rng=k)
        assert solved.stderr < 1e-6
        assert_within_error(widened(sampled, solved.stderr), solved.value, sigmas=5)


@pytest.mark.slow
def test_greeks_of_random_contracts_against_the_sampler():
    generator = np.random.default_rng(1)
    for k in range(20):
        option, market = random_contract(generator)
        solved, sampled = greeks(option, market, method="law"), greeks(option, market, n=2**12, rng=k)
        for name in GREEKS:
            own = getattr(solved, name)
            assert_within_error(widened(getattr(sampled, name), own.stderr), own.value, sigmas=5)


def test_the_arguments_of_sampling_keep_working():
    estimate = price(CALL, MARKET, None, 1e-3, np.random.default_rng(1), 2, False)
    assert_solved(estimate, PLAIN)
    assert estimate.value == price(CALL, MARKET, rng=2).value
    assert repr(estimate).endswith(", numerical)") and pickle.loads(pickle.dumps(estimate)).is_numerical
    assert_solved(price(CALL, MARKET, atol=1e-10), PLAIN, most=1e-10)


def test_a_sequence_of_one_spot_gives_arrays():
    delta = greeks(BarrierOption("call", 100, 1, [90]), Market([100], 0.05, 0.2)).delta
    assert delta.value.shape == (1,)
    assert_solved(delta[0], 0.8301694455956147)


def test_a_touch_today():
    assert_solved(price(BarrierOption("call", 100, 1, 100, knock="in"), MARKET), black_scholes(Flat()))
    dead = BarrierOption("call", 100, 1, 100, rebate=1, rebate_at="expiry")
    assert price(dead, MARKET, method="law").stderr == 0
    assert_solved(greeks(dead, MARKET, method="law").rho, -math.exp(-0.05))


def test_a_remote_touch_keeps_its_digits():
    assert_solved(price(*posed_touch(PEGGED)), PEGGED.price(), own_error=1e-23, most=1e-20)


def test_auto_samples_where_the_law_does_not_serve():
    remote = Flat(knock="in", barrier=50)
    estimate = price(*posed(remote), rng=1)
    assert not estimate.is_numerical
    assert_within_error(estimate, by_images(remote))
    assert not price(CALL, MARKET, n=64, rng=1).is_numerical
    assert not price(CALL, MARKET, rng=1, method="sample").is_numerical
    assert not price(one_touch(1, 90, monitoring=[0.5, 0.5 + 1e-11]), MARKET, rng=1).is_numerical
    only_near = BarrierOption(lambda s: np.sqrt(s - 15), expiry=1, upper=130)
    assert not price(only_near, MARKET, atol=0.01, rng=1).is_numerical


@pytest.mark.parametrize(
    ("solve", "error", "reason"),
    [
        (lambda **how: price(CALL, MARKET, n=64, **how), ValueError, "draws no paths"),
        (lambda **how: price(one_touch(1, [90, 90]), Market([100] * 2, 0, 0.2), **how), ValueError, "one asset"),
        (lambda **how: price(one_touch(1, Holder(lambda t: 90 + t, 1, 1)), MARKET, **how), ValueError, "a Curve"),
        (lambda **how: price(CALL, MARKET, atol=1e-16, **how), BudgetError, "above atol=1e-16"),
        (lambda **how: greeks(CALL, Market(100, 0.05, 0), **how), BudgetError, "no noise"),
        (lambda **how: price(one_touch(1, 90, monitoring=[0.5, 0.5 + 1e-11]), MARKET, **how), BudgetError, "too close"),
        (
            lambda **how: price(BarrierOption(lambda s: np.sin(1e7 * s), expiry=1), MARKET, **how),
            BudgetError,
            "too rough",
        ),
    ],
)
def test_a_forced_law_gives_its_reason(solve, error, reason):
    with pytest.raises(error, match=f'{reason}.*method="sample"'):
        solve(method="law")


@pytest.mark.parametrize("solve", [price, greeks])
def test_an_unknown_method(solve):
    with pytest.raises(ValueError, match="method must be 'auto', 'sample' or 'law', got 'bisect'"):
        solve(CALL, MARKET, method="bisect")
