"""Contracts with one flat barrier, as the package takes them."""

import math

import numpy as np

from fpt import Estimate
from fpt.finance import BarrierOption, Market, no_touch, one_touch

from .formulas import Flat


def posed(case):
    """The option and the market."""
    terms = {"knock": case.knock, "rebate": case.rebate, case.face: case.barrier}
    option = BarrierOption(case.payoff, case.strike, case.expiry, **terms)
    return option, Market(case.spot, case.rate, case.vol, case.dividend)


def random_case(generator, vols):
    """A contract that lasts whole days, with its volatility in this range."""
    face, distance = str(generator.choice(["lower", "upper"])), 10 ** generator.uniform(-3, -0.3)
    return Flat(
        payoff=str(generator.choice(["call", "put"])),
        face=face,
        knock=str(generator.choice(["in", "out"])),
        barrier=100 * math.exp(distance if face == "upper" else -distance),
        strike=100 * math.exp(generator.normal(0, 0.2)),
        rebate=float(generator.choice([0, 3])),
        expiry=round(10 ** generator.uniform(0.5, 3.5)) / 365,
        rate=generator.uniform(-0.02, 0.12),
        vol=math.exp(generator.uniform(*np.log(vols))),
        dividend=generator.uniform(0, 0.05),
    )


def widened(estimate, error):
    """The estimate, with the error of the value that it is compared to."""
    return Estimate(estimate.value, np.hypot(estimate.stderr, error))


def posed_touch(case, **terms):
    """The option and the market of a `Touch`."""
    terms = {"lower": case.lower, "upper": case.upper} | terms
    if case.kind == "none":
        option = no_touch(case.expiry, **terms)
    else:
        option = one_touch(case.expiry, paid_at=case.kind, **terms)
    return option, Market(case.spot, case.rate, case.vol, case.dividend)
