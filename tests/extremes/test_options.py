"""Touch options against closed forms, with parameters over twelve orders of magnitude."""

import math
from functools import partial

import numpy as np
import pytest

from fpt.finance import price
from tests.extremes.sweep import Case, assert_honest, log_uniform
from tests.finance.flat import posed_touch
from tests.finance.touches import Touch


def ordinary_touch(rng):
    """From a pegged currency to a volatile share, for a day to thirty years."""
    market = {
        "spot": log_uniform(rng, 1e-2, 1e5),
        "vol": log_uniform(rng, 3e-3, 1.2),
        "expiry": log_uniform(rng, 1 / 365, 30),
        "rate": rng.uniform(-0.01, 0.12),
        "dividend": rng.uniform(0, 0.08),
    }
    deviation = market["vol"] * math.sqrt(market["expiry"])
    return with_barriers(rng, market, [deviation * log_uniform(rng, 0.02, 8) for _ in range(2)])


def extreme_touch(rng):
    """The drift and the distances are drawn in deviations. Half of the distances lie where the answer is delicate."""
    expiry, deviation = log_uniform(rng, 1e-6, 1e6), log_uniform(rng, 1e-11, 10)
    drift = rng.choice([-1, 1]) * min(log_uniform(rng, *rng.choice([(1e-6, 1e6), (0.3, 300)])), 10 / deviation)
    rate = rng.choice([-1, 0, 1, 1]) * log_uniform(rng, *rng.choice([(1e-11, 30), (0.01, 30)])) / expiry
    market = {
        "spot": log_uniform(rng, 1e-6, 1e6),
        "vol": deviation / math.sqrt(expiry),
        "expiry": expiry,
        "rate": rate,
        "dividend": rate - (drift * deviation + 0.5 * deviation**2) / expiry,
    }

    def distance(toward):
        if rng.random() < 0.5:
            return log_uniform(rng, 1e-9, 1e3)
        if toward > 0:
            return abs(toward + rng.uniform(-15, 15))
        return min(log_uniform(rng, 1, 300) / (2 * -toward), rng.uniform(2, 30))

    return with_barriers(rng, market, [min(max(deviation * distance(side * drift), 1e-14), 12) for side in (-1, 1)])


def with_barriers(rng, market, distances):
    barriers = {"lower": market["spot"] * math.exp(-distances[0]), "upper": market["spot"] * math.exp(distances[1])}
    barriers.pop(str(rng.choice(["lower", "upper", "neither"])), None)
    kind = str(rng.choice(["hit", "hit", "expiry", "none"]))
    return Touch(kind, **{name: float(value) for name, value in (market | barriers).items()})


def touch_cases(count, seed, n):
    rng = np.random.default_rng(seed)
    for k in range(count):
        ordinary = k % 3 == 0
        touch = ordinary_touch(rng) if ordinary else extreme_touch(rng)
        if (exact := touch.price()) is not None:
            yield Case(f"{touch}, rng={k}", partial(price_of, touch, n, k), exact, ordinary)


def price_of(touch, n, seed):
    return price(*posed_touch(touch), n=n, rng=seed)


def test_touch_options():
    assert_honest(touch_cases(450, seed=1, n=2**12), most_declined_if_extreme=0.0)


@pytest.mark.slow
@pytest.mark.parametrize(("count", "n"), [(6000, 2**12), (1500, None)])
def test_many_touch_options(count, n):
    assert_honest(touch_cases(count, seed=2, n=n), most_declined_if_extreme=0.0)
