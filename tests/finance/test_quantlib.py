"""A seeded sweep against QuantLib's analytic engines."""

import math
from dataclasses import replace

import numpy as np
import QuantLib as ql

from fpt.finance import BarrierOption, price

from .flat import posed, random_case
from .formulas import Flat, by_quadrature

TODAY = ql.Date(1, 1, 2025)
SIGMAS = 5  # Each error rests on 32 scramblings, and hundreds of prices are judged.


def process_of(case):
    ql.Settings.instance().evaluationDate = TODAY
    days = ql.Actual365Fixed()
    dividend, rate = (ql.YieldTermStructureHandle(ql.FlatForward(TODAY, r, days)) for r in (case.dividend, case.rate))
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), case.vol, days))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(case.spot)), dividend, rate, vol)


def terms_of(case):
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if case.payoff == "call" else ql.Option.Put, case.strike)
    return payoff, ql.EuropeanExercise(TODAY + round(365 * case.expiry))


def single_barrier(case):
    kind = getattr(ql.Barrier, ("Down" if case.face == "lower" else "Up") + case.knock.title())
    option = ql.BarrierOption(kind, case.barrier, case.rebate, *terms_of(case))
    option.setPricingEngine(ql.AnalyticBarrierEngine(process_of(case)))
    return option.NPV()


def score(estimate, value):
    return (estimate.value - value) / math.hypot(estimate.stderr, 1e-10)


def test_single_barriers():
    generator = np.random.default_rng(1)
    cases = [random_case(generator, (0.05, 1)) for _ in range(240)]
    scores = np.array([score(price(*posed(c), n=2**15, rng=k), single_barrier(c)) for k, c in enumerate(cases)])
    assert np.abs(scores).max() <= SIGMAS
    assert abs(scores.mean()) < 4 / math.sqrt(len(scores))
    assert 0.8 < scores.std() < 1.2


def test_quadrature_settles_disagreements_at_very_low_volatility():
    """The closed form multiplies a power that overflows by a probability that underflows, if the forward is near."""
    generator = np.random.default_rng(2)
    for k in range(80):
        case = random_case(generator, (1e-7, 0.02))
        if k % 2:
            level = case.drift * case.expiry + case.deviation * generator.normal()
            case = replace(case, barrier=100 * math.exp(level), face="upper" if level > 0 else "lower")
        estimate = price(*posed(case), n=2**15, rng=k)
        if not abs(score(estimate, single_barrier(case))) <= SIGMAS:
            assert abs(score(estimate, by_quadrature(case))) <= SIGMAS, case


def test_quadrature_agrees_with_quantlib_where_both_are_sound():
    for knock in ("in", "out"):
        case = Flat(knock=knock, rebate=3)
        assert abs(by_quadrature(case) - single_barrier(case)) < 1e-9


def test_double_barriers():
    generator = np.random.default_rng(3)
    for k in range(60):
        case = random_case(generator, (0.1, 0.5))
        lower, upper = 100 * np.exp(case.deviation * generator.uniform(0.3, 2, 2) * [-1, 1])
        case = replace(case, strike=generator.uniform(lower, upper))  # Its series needs that.
        kind = ql.DoubleBarrier.KnockIn if case.knock == "in" else ql.DoubleBarrier.KnockOut
        theirs = ql.DoubleBarrierOption(kind, lower, upper, 0.0, *terms_of(case))
        theirs.setPricingEngine(ql.AnalyticDoubleBarrierEngine(process_of(case), 20))
        ours = BarrierOption(case.payoff, case.strike, case.expiry, lower, upper, case.knock)
        assert abs(score(price(ours, posed(case)[1], n=2**15, rng=k), theirs.NPV())) <= SIGMAS, case
