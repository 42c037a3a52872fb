"""Prices for one asset by stepping the value backward with Gauss-Legendre quadrature. Nothing here uses the package."""

import itertools
import math

import numpy as np

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
_NUDGE = 1e-11


def by_recursion(*, steps=1, **contract):
    """The price, extrapolated from `steps` and twice as many steps between consecutive `breaks`.

    One step is exact where coefficients and a single barrier are constant between breaks, or are watched at `dates`.
    """
    if steps == 1:
        return _stepped(1, **contract)
    return (4 * _stepped(2 * steps, **contract) - _stepped(steps, **contract)) / 3


def _stepped(
    steps, payoff, *, kinks=(), spot=100.0, rate=0.05, vol=0.2, dividend=0.0, lower=0.0, upper=np.inf,
    rebate=0.0, rebate_at="hit", dates=None, breaks=(), today=0.0, expiry=1.0,
):  # fmt: skip
    rate, vol, dividend, lower, upper = (
        f if callable(f) else lambda t, level=f: level for f in (rate, vol, dividend, lower, upper)
    )
    ends = np.unique([today, *breaks, *(() if dates is None else dates), expiry])
    times = np.unique([np.linspace(a, b, steps + 1) for a, b in itertools.pairwise(ends)])
    interest, variance = _integrals(rate, times), _integrals(lambda t: vol(t) ** 2, times)
    move = interest - _integrals(dividend, times) - 0.5 * variance

    def levels(t):
        return np.log(np.clip([float(lower(t)), float(upper(t))], 1e-100, 1e100))

    def grid(k):
        if k == 0:
            return np.array([math.log(spot)]), None
        low, high = math.log(spot) + move[:k].sum() + 9 * math.sqrt(variance[:k].sum()) * np.array([-1, 1])
        if dates is None:
            watched = [times[k] - _NUDGE, min(times[k] + _NUDGE, expiry)]
        else:
            watched = [times[k]] if times[k] in dates else []
        for floor, ceiling in map(levels, watched):
            low, high = max(low, floor), min(high, ceiling)
        panels = math.ceil((high - low) / (2.5 * math.sqrt(variance[k - 1 : k + 1].min())))
        cuts = np.unique(np.clip([*np.linspace(low, high, max(panels, 1) + 1), *np.log(kinks)], low, high))
        half = 0.5 * np.diff(cuts)[:, None]
        return (cuts[:-1, None] + half * (1 + _NODES)).ravel(), (half * _WEIGHTS).ravel()

    y, weights = grid(len(times) - 1)
    value = payoff(np.exp(y))
    for k in reversed(range(len(times) - 1)):
        x, next_weights = grid(k)
        density = np.exp(-0.5 * (y - x[:, None] - move[k]) ** 2 / variance[k]) / math.sqrt(2 * math.pi * variance[k])
        if dates is None:
            for first, last in zip(levels(times[k] + _NUDGE), levels(times[k + 1] - _NUDGE), strict=True):
                if abs(first) < 100:
                    density *= -np.expm1(-2 * np.outer(x - first, y - last) / variance[k])
        wait = interest[k:].sum() if rebate_at == "expiry" else interest[k] * (0.5 if dates is None else 1.0)
        value = math.exp(-interest[k]) * (density @ (weights * value))
        value += rebate * math.exp(-wait) * (1 - density @ weights)
        y, weights = x, next_weights
    return value[0]


def _integrals(f, times):
    half = 0.5 * np.diff(times)[:, None]
    return (np.vectorize(f, otypes=[float])(times[:-1, None] + half * (1 + _NODES)) * half) @ _WEIGHTS


def call(strike):
    return {"payoff": lambda s: np.maximum(s - strike, 0.0), "kinks": [strike]}


def put(strike):
    return {"payoff": lambda s: np.maximum(strike - s, 0.0), "kinks": [strike]}


def cash(amount):
    return {"payoff": lambda s: np.full_like(s, amount)}
