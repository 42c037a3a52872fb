"""Option prices in closed form, or as one integral. Nothing here uses the package."""

import itertools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.integrate import quad
from scipy.special import erf, ndtr


@dataclass(frozen=True)
class Flat:
    """A call or a put with one flat barrier, in a market with constant coefficients."""

    payoff: str = "call"
    face: str = "lower"
    knock: str = "out"
    barrier: float = 90.0
    strike: float = 100.0
    rebate: float = 0.0
    expiry: float = 1.0
    spot: float = 100.0
    rate: float = 0.05
    vol: float = 0.2
    dividend: float = 0.0

    @property
    def drift(self):
        return self.rate - self.dividend - 0.5 * self.vol**2

    @property
    def deviation(self):
        return self.vol * math.sqrt(self.expiry)

    @property
    def discount(self):
        return math.exp(-self.rate * self.expiry)


def _between(case, spot, low, high):
    """The value of the payoff, and of 1, if paid only where the final spot is between two levels."""

    def digitals(low, high):
        mean = math.log(spot) + case.drift * case.expiry
        with np.errstate(divide="ignore"):
            scores = (np.log([low, max(low, high)]) - mean) / case.deviation
        masses = [ndtr(b) - ndtr(a) if a < 0 else ndtr(-a) - ndtr(-b) for a, b in (scores - case.deviation, scores)]
        return spot * math.exp(-case.dividend * case.expiry) * masses[0], case.discount * masses[1]

    is_call = case.payoff == "call"
    asset, cash = digitals(max(low, case.strike), high) if is_call else digitals(low, min(high, case.strike))
    return np.array([(asset - case.strike * cash) * (1 if is_call else -1), digitals(low, high)[1]])


def black_scholes(case):
    """The price with no barrier."""
    return _between(case, case.spot, 0.0, np.inf)[0]


def by_images(case):
    """Reiner and Rubinstein's price. It is analytic through the barrier, so differences may straddle it."""
    inside = (case.barrier, np.inf) if case.face == "lower" else (0.0, case.barrier)
    ratio, slope = case.barrier / case.spot, case.drift / case.vol**2
    image = ratio ** (2 * slope) * _between(case, case.barrier * ratio, *inside)
    knock_out, no_touch = _between(case, case.spot, *inside) - image
    if case.knock == "in":
        return black_scholes(case) - knock_out + case.rebate * no_touch
    root, side = np.emath.sqrt(slope**2 + 2 * case.rate / case.vol**2), 1 if case.face == "lower" else -1
    touch = sum(
        ratio ** (slope + r) * ndtr(side * (math.log(ratio) / case.deviation + r * case.deviation))
        for r in (root, -root)
    )
    return knock_out + case.rebate * touch.real


def by_quadrature(case):
    """The same price from the densities of the final spot and of the hitting time. It holds at any volatility."""
    level, mean = math.log(case.barrier / case.spot), case.drift * case.expiry

    def at_expiry(z):
        x = mean + case.deviation * z
        survival = -math.expm1(-2 * max(level * (level - x), 0.0) / case.deviation**2)
        payoff = max((case.spot * math.exp(x) - case.strike) * (1 if case.payoff == "call" else -1), 0.0)
        worth = payoff * survival if case.knock == "out" else payoff * (1 - survival) + case.rebate * survival
        return worth * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)

    def at_hit(t):
        exponent = -((level - case.drift * t) ** 2) / (2 * case.vol**2 * t) - case.rate * t
        return abs(level) / (case.vol * math.sqrt(2 * math.pi * t**3)) * math.exp(exponent)

    def integral(f, start, end, points):
        cuts = np.unique(np.clip([start, *points, end], start, end))
        return sum(quad(f, a, b, epsabs=1e-12, epsrel=1e-9)[0] for a, b in itertools.pairwise(cuts))

    layer = case.deviation**2 / abs(level) * np.array([-10, 0, 10])
    kinks = (np.append(level + layer, math.log(case.strike / case.spot)) - mean) / case.deviation
    value = case.discount * integral(at_expiry, -12, 12, [0, *kinks])
    if case.knock == "out" and case.rebate:
        arrival = abs(level / case.drift)
        peak = arrival + case.vol * math.sqrt(arrival) / abs(case.drift) * np.array([-10, 0, 10])
        value += case.rebate * integral(at_hit, 0, case.expiry, peak)
    return value


def differences(value, steps):
    """The Greeks of value(spot=, vol=, rate=, today=), whose arguments are shifts, by rules of the fourth order."""
    centre, found = value(), {}
    for name, first in {"spot": "delta", "vol": "vega", "rate": "rho", "today": "theta"}.items():
        step = steps[name]
        a, b, c, d = (value(**{name: k * step}) for k in (-2, -1, 1, 2))
        found[first] = (a - 8 * b + 8 * c - d) / (12 * step)
        if name == "spot":
            found["gamma"] = (16 * (b + c) - a - d - 30 * centre) / (12 * step**2)
    return {"price": centre, **found}


def greeks_by_images(case):
    def value(spot=0.0, vol=0.0, rate=0.0, today=0.0):
        moved = replace(case, spot=case.spot + spot, vol=case.vol + vol, rate=case.rate + rate)
        return by_images(replace(moved, expiry=case.expiry - today))

    scales = {"spot": case.spot * case.deviation, "vol": case.vol, "rate": case.vol, "today": case.expiry}
    return differences(value, {name: 1e-3 * scale for name, scale in scales.items()})


def no_collision(positions):
    """The chance that an even number of independent Wiener processes, in increasing order, do not meet by time 1.

    By de Bruijn's integration of Karlin and McGregor's determinant, it is the Pfaffian of the chances for pairs.
    """
    return math.sqrt(np.linalg.det(erf(0.5 * np.subtract.outer(positions, positions))))


def outside_call(spots, vols, correlation, barrier, rate=0.05, expiry=1.0, strike=100.0):
    """A call on the first asset, knocked out when the second falls to the barrier: Black and Scholes given its end."""
    first, second = (Flat(spot=s, vol=v, rate=rate, expiry=expiry) for s, v in zip(spots, vols, strict=True))
    level, own = math.log(barrier / second.spot), first.vol * math.sqrt(1 - correlation**2)

    def given(z):
        pull = correlation * first.deviation
        rest = replace(first, spot=first.spot * math.exp(pull * z - 0.5 * pull**2), vol=own, strike=strike)
        survival = -math.expm1(
            -2 * level * (level - second.drift * expiry - second.deviation * z) / second.deviation**2
        )
        return black_scholes(rest) * survival * math.exp(-0.5 * z * z) / math.sqrt(2 * math.pi)

    nodes, weights = np.polynomial.legendre.leggauss(60)
    start = (level - second.drift * expiry) / second.deviation
    return (
        0.5
        * (9 - start)
        * sum(w * given(start + 0.5 * (9 - start) * (1 + x)) for x, w in zip(nodes, weights, strict=True))
    )


def worst_of_knock_in_put(cases):
    """For independent assets. The payoff is the integral over k, up to the strike, of (the worst ends below k)."""

    def above(case, k, *, untouched):
        if not untouched:
            return _between(case, case.spot, k, np.inf)[1] / case.discount
        ratio, k = case.barrier / case.spot, max(k, case.barrier)
        image = ratio ** (2 * case.drift / case.vol**2) * _between(case, case.barrier * ratio, k, np.inf)[1]
        return above(case, k, untouched=False) - image / case.discount

    def touched_and_below(k):
        survive, survive_above = (math.prod(above(case, x, untouched=True) for case in cases) for x in (0.0, k))
        return 1 - math.prod(above(case, k, untouched=False) for case in cases) - survive + survive_above

    return cases[0].discount * quad(touched_and_below, 0, cases[0].strike, points=[c.barrier for c in cases])[0]
