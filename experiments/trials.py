"""Timing a sampler of passage times, and measuring its bias on the same samples."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tests.known_laws import Law

from .measure import bias, duration

# Every run draws on from here, so that repeats are independent.
RNG = np.random.default_rng(0)


@dataclass(frozen=True)
class Quantity:
    """The mean passage time, or the probability of a passage by `t`."""

    exact: float
    t: float | None = None

    def __str__(self) -> str:
        return "mean" if self.t is None else f"P(T ≤ {self.t:g})"

    def values(self, times: np.ndarray) -> np.ndarray:
        return times if self.t is None else times <= self.t * (1 + 1e-9)


@dataclass(frozen=True)
class Trial:
    """`cost` is in seconds a path."""

    cost: float
    bias: str

    def cells(self) -> list[str]:
        return [duration(self.cost), self.bias]


def trial(sample: Callable[[int], np.ndarray], quantity: Quantity, seconds: float = 0.7, most: int = 10**6) -> Trial:
    """The best of three runs that last about `seconds` each, after a warm-up. The bias pools all three."""
    sample(100)
    n = 2000
    for _ in range(2):  # The first guess is low if a call has a fixed cost.
        n = int(np.clip(0.25 * seconds / _cost(sample, n)[0], 2000, most))
    runs = [_cost(sample, min(4 * n, most)) for _ in range(3)]
    values = quantity.values(np.concatenate([times for _, times in runs]))
    stderr = values.std() / math.sqrt(len(values))
    return Trial(min(cost for cost, _ in runs), bias(values.mean(), stderr, quantity.exact))


def ours(law: Law, **options: object) -> Callable[[int], np.ndarray]:
    """A whole call of `first_passage`, with its checks and tables, on one thread."""
    return lambda n: law.solve(n=n, rng=RNG, n_jobs=1, **options).times


def _cost(sample: Callable[[int], np.ndarray], n: int) -> tuple[float, np.ndarray]:
    start = time.perf_counter()
    times = sample(n)
    return (time.perf_counter() - start) / n, times
