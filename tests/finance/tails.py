"""Contracts whose price rests on an unlikely event, with values from elsewhere."""

import math
from functools import partial

import numpy as np
from scipy.special import ndtr

from boundaries import Sampled
from fpt.finance import BarrierOption, Market, no_touch, one_touch

from .flat import posed, posed_touch
from .formulas import Flat, black_scholes, by_images, no_collision
from .kinds import MARKET
from .touches import Touch

PEGGED = Touch("hit", upper=7.85, spot=7.8, rate=0.01, vol=0.004, dividend=0.05)
DRIFTLESS = Market(100, 0.0, 0.2, -0.02)  # Of the log-spot.


def on_dates(case, dates, amount=lambda t: 1.0):
    """A `Touch` that is watched on dates, by carrying the density forward. All terms are positive."""
    levels = [
        level and math.log1p((level - case.spot) / case.spot) / case.deviation for level in (case.lower, case.upper)
    ]
    reach = 9 + abs(case.drift)
    low, high = levels[0] or min(-reach, levels[1] - reach), levels[1] or max(reach, levels[0] + reach)
    steps = np.diff(dates, prepend=0) / case.expiry
    nodes, weights = np.polynomial.legendre.leggauss(10)
    cuts = np.linspace(low, high, 2 + int((high - low) / math.sqrt(steps.min())))
    half = 0.5 * (cuts[1] - cuts[0])
    grid, weights = (cuts[:-1, None] + half * (1 + nodes)).ravel(), np.tile(half * weights, len(cuts) - 1)
    points, masses, paid = np.zeros(1), np.ones(1), 0.0
    for date, step in zip(dates, steps, strict=True):
        means, deviation = points + case.drift * step, math.sqrt(step)
        leaving = sum(ndtr(s * (means - level) / deviation) for s, level in zip((-1, 1), levels, strict=True) if level)
        paid += amount(date) * math.exp(-case.rate * (date if case.kind == "hit" else case.expiry)) * (masses @ leaving)
        density = np.exp(-0.5 * ((grid[:, None] - means) / deviation) ** 2) / (deviation * math.sqrt(2 * math.pi))
        points, masses = grid, weights * (density @ masses)
    return math.exp(-case.rate * case.expiry) * masses.sum() if case.kind == "none" else paid


def dated(case, count):
    dates = case.expiry * np.arange(1, count + 1) / count
    return *posed_touch(case, monitoring=dates), on_dates(case, dates)


def curved(gap, slope, bend):
    """Daniels' curve of two images. It starts as the line gap + slope × t, and turns toward the spot around `bend`."""
    first = -2 * gap * slope
    second = 2 * first + 4 * gap**2 / bend

    def level(t):
        root = 0.5 * np.logaddexp(2 * first - math.log(4), second - 4 * gap**2 / np.maximum(t, 1e-12))
        return gap - t / (2 * gap) * np.logaddexp(first - math.log(2), root)

    end = level(1.0)
    exact = ndtr(-end) + math.exp(first) * ndtr(end - 2 * gap) + math.exp(second) * ndtr(end - 4 * gap)
    return one_touch(1, upper=lambda t: 100 * np.exp(0.2 * level(t))), DRIFTLESS, exact


def several(case, assets):
    """Independent copies of one asset, of which any may touch. So rare a touch comes alone."""
    market = Market([case.spot] * assets, case.rate, case.vol, case.dividend)
    return one_touch(case.expiry, upper=[case.upper] * assets), market, assets * case.price()


def twins():
    """Two assets that are one, and so always touch together."""
    market = Market([100, 100], 0.05, 0.2, correlation=1)
    return one_touch(1, upper=[130, 130], paid_at="expiry"), market, Touch("expiry", upper=130).price()


def three_apart(gap):
    """Four particles that start close together and never meet, as in the test of correlated barriers."""
    market = Market([100] * 3, 0, 0.2, -0.02, np.eye(3) - 0.5 * (np.eye(3, k=1) + np.eye(3, k=-1)))
    return no_touch(1, [100 * math.exp(-0.2 * gap / math.sqrt(2))] * 3), market, no_collision(gap * np.arange(4))


def narrow_pair():
    case = Touch("none", 92, 108)
    return no_touch(1, [92, 92], [108, 108]), Market([100, 100], 0.05, 0.2), case.price() ** 2 * math.exp(0.05)


def narrowing(width, growth):
    """Between ±width √(1 + growth t) a Wiener process is an Ornstein-Uhlenbeck one between ±width √growth."""
    edge, count = width * math.sqrt(growth), 60
    waves = (2 * np.arange(count) + 1) * np.pi / (2 * edge)
    nodes, weights = np.polynomial.legendre.leggauss(400)
    x, basis = edge * nodes, np.cos(np.outer(waves, edge * nodes)) / math.sqrt(edge)
    rates, modes = np.linalg.eigh(np.diag(waves**2 / 2) + (basis * edge * weights * (x**2 / 8 - 0.25)) @ basis.T)
    masses = modes.T @ basis @ (edge * weights * np.exp(-(x**2) / 4))
    exact = (modes.sum(axis=0) / math.sqrt(edge) * masses) @ (1 + growth) ** -rates

    def barrier(side, t):
        return 100 * np.exp(side * 0.2 * width * np.sqrt(1 + growth * t))

    return no_touch(1, partial(barrier, -1), partial(barrier, 1)), DRIFTLESS, exact


def touch(case):
    return *posed_touch(case), case.price()


def flat(case):
    return *posed(case), by_images(case)


def knock_in(case):
    """A down-and-in call with its strike above the barrier is the image of the vanilla."""
    ratio = case.barrier / case.spot
    image = black_scholes(Flat(**vars(case) | {"spot": case.barrier * ratio}))
    return *posed(case), ratio ** (2 * case.drift / case.vol**2) * image


def paid_early():
    case = Touch("hit", upper=150)
    option, market = posed_touch(case, cash=Sampled([0, 0.1], [1, 0], "step"))
    return option, market, case.by_density(lambda t: 1.0 * (t < 0.1), [0.1])


def far_callable():
    return BarrierOption(lambda s: np.maximum(s - 600, 0), expiry=1), MARKET, black_scholes(Flat(strike=600))


# Each gives an option, a market and the price. Paths are steered to these, so the price has some digits.
STEERED = {
    "against a strong drift": partial(touch, PEGGED),
    "far barrier": partial(touch, Touch("hit", upper=1000)),
    "two far barriers": partial(touch, Touch("expiry", 22, 350)),
    "survival against a strong drift": partial(touch, Touch("none", upper=101, vol=0.005)),
    "narrow corridor": partial(touch, Touch("none", 96, 103)),
    "far strike": partial(flat, Flat(strike=600)),
    "far strike of a callable": far_callable,
    "far knock-in": partial(knock_in, Flat(knock="in", barrier=40)),
    "knock-in against a strong drift": partial(knock_in, Flat(knock="in", barrier=99.5, vol=0.004)),
    "paid only early": paid_early,
    "dates, strong drift": partial(dated, PEGGED, 52),
    "dates, far barrier": partial(dated, Touch("hit", upper=400), 12),
    "dates, survival against a drift": partial(dated, Touch("none", upper=101, vol=0.008), 12),
    "curved, far": partial(curved, 5, 2, 2),
    "curved, strong drift": partial(curved, 0.5, 30, 0.02),
    "two assets, strong drift": partial(several, PEGGED, 2),
    "five assets, far barriers": partial(several, Touch("hit", upper=400), 5),
}
# Few paths decide these, in a way that no shift of the path mends.
CONFINED = {
    "narrow corridor on dates": partial(dated, Touch("none", 95, 105), 52),
    "narrower corridor on dates": partial(dated, Touch("none", 97, 103), 52),
    "one-touch of a narrow corridor on dates": partial(dated, Touch("expiry", 94, 106), 52),
    "narrow corridors on two assets": narrow_pair,
    "narrow curved corridor": partial(narrowing, 0.2, 4),
    "curved corridor": partial(narrowing, 0.4, 4),
    "close barriers on correlated assets": partial(three_apart, 0.3),
    "barriers that are touched together": twins,
    "strike next to the barrier": partial(flat, Flat(face="upper", barrier=120, strike=119.9)),
}
