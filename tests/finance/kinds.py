"""One contract of each kind on a single asset, beside the same contract as the recursion takes it."""

from typing import NamedTuple

import numpy as np

from boundaries import Sampled
from fpt.finance import BarrierOption, Market, no_touch, one_touch

from .recursion import by_recursion, call, cash, put

MARKET = Market(100, 0.05, 0.2)
MONTHS = np.arange(1, 13) / 12
UNEVEN = [0.02, 0.3, 0.31, 0.8]


class Kind(NamedTuple):
    option: BarrierOption
    market: Market
    twin: dict  # For a knock-in, the knock-out.

    def exact(self, spot=0.0, vol=0.0, rate=0.0, today=0.0):
        """The price after these shifts."""
        twin = {"spot": 100.0, "vol": 0.2, "rate": 0.05, **self.twin, "today": today}
        twin |= {"spot": twin["spot"] + spot, "vol": _plus(twin["vol"], vol), "rate": _plus(twin["rate"], rate)}
        if self.option.knock == "out":
            return by_recursion(**twin)
        vanilla = by_recursion(**twin | {"lower": 0.0, "upper": np.inf, "steps": 1})
        less_rebate = {"payoff": lambda s: twin["payoff"](s) - self.option.rebate}
        return vanilla - by_recursion(**twin | less_rebate)


def _plus(function, shift):
    return (lambda t: function(t) + shift) if callable(function) else function + shift


def rising(t):
    return 85 + 10 * t**2


def waving(t):
    return 125 + 8 * np.sin(7 * t)


def stairs(t):
    return 85.0 if t < 0.25 else 97.0 if t < 0.5 else 80.0


def zigzag(t):
    return np.interp(t, [0, 0.5, 1], [115, 135, 120])


def digital(spots):
    return 10.0 * (spots > 105)


CURVES = {"rate": lambda t: 0.02 + 0.08 * t, "vol": lambda t: 0.3 - 0.15 * t, "dividend": lambda t: 0.03 * np.cos(t)}
FORWARDS = {"rate": lambda t: 0.02 if t < 0.5 else 0.06, "vol": lambda t: 0.3 if t < 0.5 else 0.035**0.5}

KINDS = {
    "cash": Kind(BarrierOption("cash", expiry=1, lower=90), MARKET, cash(1) | {"lower": 90}),
    "callable with a jump": Kind(
        BarrierOption(digital, expiry=1, upper=130), MARKET, {"payoff": digital, "kinks": [105], "upper": 130}
    ),
    "double, rebate at the hit": Kind(
        BarrierOption("put", 105, 1, 80, 125, rebate=4),
        MARKET,
        put(105) | {"lower": 80, "upper": 125, "rebate": 4, "steps": 16},
    ),
    "double knock-in with a rebate": Kind(
        BarrierOption("call", 95, 1, 80, 125, "in", 2), MARKET, call(95) | {"lower": 80, "upper": 125, "steps": 12}
    ),
    "rebate at expiry": Kind(
        BarrierOption("call", 100, 1, upper=120, rebate=5, rebate_at="expiry"),
        MARKET,
        call(100) | {"upper": 120, "rebate": 5, "rebate_at": "expiry"},
    ),
    "curved": Kind(BarrierOption("call", 100, 1, rising), MARKET, call(100) | {"lower": rising, "steps": 12}),
    "two curves and a rebate": Kind(
        BarrierOption("call", 100, 1, rising, waving, rebate=1),
        MARKET,
        call(100) | {"lower": rising, "upper": waving, "rebate": 1, "steps": 24},
    ),
    "stepped": Kind(
        BarrierOption("call", 100, 1, Sampled([0, 0.25, 0.5], [85, 97, 80], "step")),
        MARKET,
        call(100) | {"lower": stairs, "breaks": [0.25, 0.5]},
    ),
    "stepped by a callable": Kind(
        BarrierOption("put", 100, 1, stairs, knock="in"), MARKET, put(100) | {"lower": stairs, "breaks": [0.25, 0.5]}
    ),
    "joined by lines": Kind(
        BarrierOption("call", 90, 1, upper=Sampled([0, 0.5, 1], [115, 135, 120])),
        MARKET,
        call(90) | {"upper": zigzag, "breaks": [0.5], "steps": 16},
    ),
    "early window": Kind(
        BarrierOption("call", 100, 1, 95, window=(0, 0.4)),
        MARKET,
        call(100) | {"lower": lambda t: 95 * (t < 0.4), "breaks": [0.4]},
    ),
    "late window, from beyond the barrier": Kind(
        BarrierOption("call", 100, 1, 102, rebate=2, rebate_at="expiry", window=(0.3, 0.7)),
        MARKET,
        call(100)
        | {"lower": lambda t: 102 * (0.3 < t < 0.7), "breaks": [0.3, 0.7], "rebate": 2, "rebate_at": "expiry"},
    ),
    "term structures": Kind(
        BarrierOption("call", 100, 1, 88, rebate=3),
        Market(100, **CURVES),
        call(100) | CURVES | {"lower": 88, "rebate": 3, "steps": 16},
    ),
    "quotes": Kind(
        BarrierOption("put", 100, 1, upper=112),
        Market.from_quotes(100, [0.5, 1], [0.02, 0.04], [0.3, 0.25]),
        put(100) | FORWARDS | {"upper": 112, "breaks": [0.5]},
    ),
    "dates, rebate at the hit": Kind(
        BarrierOption("call", 100, 1, 90, 130, rebate=3, monitoring=MONTHS),
        MARKET,
        call(100) | {"lower": 90, "upper": 130, "rebate": 3, "dates": MONTHS},
    ),
    "uneven dates, curved, knock-in": Kind(
        BarrierOption("put", 100, 1, rising, knock="in", rebate=1, monitoring=UNEVEN),
        Market(100, **CURVES),
        put(100) | CURVES | {"lower": rising, "dates": UNEVEN},
    ),
    "dates in a window": Kind(
        BarrierOption("call", 100, 1, 101, monitoring=MONTHS, window=(0.25, 0.5)),
        MARKET,
        call(100) | {"lower": 101, "dates": MONTHS[2:6]},
    ),
    "one date, at expiry": Kind(
        BarrierOption("call", 100, 1, upper=120, monitoring=[1]), MARKET, call(100) | {"upper": 120, "dates": [1.0]}
    ),
    "double one-touch": Kind(
        one_touch(1, 85, 120, cash=10), MARKET, cash(0) | {"lower": 85, "upper": 120, "rebate": 10, "steps": 16}
    ),
    "no-touch on dates": Kind(
        no_touch(1, upper=110, cash=10, monitoring=MONTHS), MARKET, cash(0) | {"upper": 110, "dates": MONTHS}
    ),
    "negative rate": Kind(
        BarrierOption("put", 100, 1, upper=115, rebate=3),
        Market(100, -0.04, 0.2, -0.03),
        put(100) | {"upper": 115, "rebate": 3, "rate": -0.04, "dividend": -0.03, "steps": 16},
    ),
}
