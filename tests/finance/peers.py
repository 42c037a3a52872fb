"""Prices beyond Black and Scholes that owe nothing to the backward solver: reference values and closed forms."""

import math
from typing import NamedTuple

import numpy as np
from scipy import integrate, special, stats

from fpt.finance import BarrierOption, Jumps, LocalVol, Market


class Known(NamedTuple):
    option: BarrierOption
    market: Market
    exact: float


def smile(t, s):
    y = np.tanh(2 * np.log(s / 100))
    return 0.2 - 0.1 * y + 0.15 * y**2


def cev(vol, power, spot=100.0):
    return LocalVol(lambda t, s: vol * (s / spot) ** power)


# By collocation with Laplace inversion, or by quadrature, each checked by a second method to 2e-10.
REFERENCES = {
    "cev_down_out": Known(BarrierOption("call", 100, 0.5, 90), Market(100, 0.1, cev(0.25, -0.5)), 8.304210892649797),
    "cev_double_out": Known(
        BarrierOption("call", 100, 0.5, 90, 120), Market(100, 0.1, cev(0.25, -0.5)), 1.0957549812282101
    ),
    "smile": Known(BarrierOption("call", 100, 1, 85), Market(100, 0.05, LocalVol(smile)), 9.869353223476367),
    "merton": Known(
        BarrierOption("call", 100, 1, 85),
        Market(100, 0.05, 0.2, jumps=Jumps(1, stats.norm(-0.1, 0.15))),
        11.915581335696102,
    ),
    "cash_dividends": Known(
        BarrierOption("call", 100, 1, 90),
        Market(100, 0.05, 0.25, cash_dividends=[(0.25, 2), (0.75, 2)]),
        7.500839166333446,
    ),
}


def black_call(spot, strike, expiry, rate, vol):
    deviation, present = vol * math.sqrt(expiry), strike * math.exp(-rate * expiry)
    score = math.log(spot / present) / deviation + 0.5 * deviation
    return spot * special.ndtr(score) - present * special.ndtr(score - deviation)


def cev_put(spot, strike, expiry, rate, vol, power):
    """Schroder's formula, for the local volatility vol (S / spot)^power. A price that reaches 0 stays there."""
    clock = expiry * (math.expm1(2 * rate * power * expiry) / (2 * rate * power * expiry) if rate else 1.0)
    present = strike * math.exp(-rate * expiry)
    start = 1 / ((vol * power) ** 2 * clock)
    end, freedom = start * (present / spot) ** (-2 * power), 1 / abs(power)
    if power < 0:
        return present * stats.ncx2.sf(start, freedom, end) - spot * stats.ncx2.cdf(end, freedom + 2, start)
    return present * stats.ncx2.sf(end, freedom + 2, start) - spot * stats.ncx2.cdf(start, freedom, end)


def merton_call(spot, strike, expiry, rate, vol, jump_rate, mean, sd):
    """Merton's series over the number of jumps."""
    growth, count = mean + 0.5 * sd**2, jump_rate * expiry
    weighted = count * math.exp(growth)
    numbers = np.arange(int(weighted + 12 * math.sqrt(weighted) + 25))
    rates = rate + (numbers * growth - count * math.expm1(growth)) / expiry
    vols = np.sqrt(vol**2 + numbers * sd**2 / expiry)
    calls = [black_call(spot, strike, expiry, *pair) for pair in zip(rates, vols, strict=True)]
    return float(stats.poisson.pmf(numbers, weighted) @ calls)


def fourier_call(spot, strike, expiry, rate, vol, jump_rate, generating):
    """Lewis's integral. `generating` gives the mean of exp(z · log size) for a complex z."""

    def integrand(u):
        z = 0.5 + 1j * u
        exponent = 0.5 * vol**2 * z * (z - 1) + jump_rate * (generating(z) - 1 - z * (generating(1.0) - 1))
        phase = 1j * u * (math.log(spot / strike) + rate * expiry)
        return np.exp(phase + expiry * exponent).real / (u**2 + 0.25)

    total = integrate.quad(integrand, 0, 10 / (vol * math.sqrt(expiry)), epsabs=1e-13, epsrel=1e-13, limit=500)[0]
    return spot - math.sqrt(spot * strike) * math.exp(-0.5 * rate * expiry) * total / math.pi


def down_out_call(spot, strike, lower, expiry, rate, vol):
    """For a barrier at the strike or below it, or at 0."""
    if spot <= lower:
        return 0.0
    vanilla = black_call(spot, strike, expiry, rate, vol)
    if not lower:
        return vanilla
    return vanilla - (lower / spot) ** (2 * rate / vol**2 - 1) * black_call(lower**2 / spot, strike, expiry, rate, vol)


def call_with_a_dividend(spot, strike, lower, expiry, rate, vol, time, amount):
    """The down-and-out call after the dividend, averaged over the spots that survive until then."""
    deviation, mean = vol * math.sqrt(time), math.log(spot) + (rate - 0.5 * vol**2) * time

    def integrand(score):
        before = math.exp(mean + deviation * score)
        kept = -math.expm1(-2 * math.log(spot / lower) * math.log(before / lower) / deviation**2) if lower else 1.0
        return (
            math.exp(-0.5 * score**2)
            / math.sqrt(2 * math.pi)
            * kept
            * down_out_call(before - amount, strike, lower, expiry - time, rate, vol)
        )

    least = max((math.log(lower + amount) - mean) / deviation, -10)
    kink = (math.log(strike + amount) - mean) / deviation
    most = max(least, deviation) + 10
    points = [kink] if least < kink < most else None
    return math.exp(-rate * time) * integrate.quad(integrand, least, most, epsabs=1e-12, epsrel=1e-12, points=points)[0]
