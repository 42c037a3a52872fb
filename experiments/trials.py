"""Timing a sampler of passage times, and measuring its bias on the same samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from tests.engines.known_laws import Law

from .measure import best_time, best_times, bias, duration

# Every run draws on from here, so that repeats are independent.
RNG = np.random.default_rng(0)
_SECONDS_A_RUN, _MOST_PATHS = 0.6, 10**6

# Gives the passage times of so many paths.
Sampler = Callable[[int], np.ndarray]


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


def trials(quantity: Quantity, *samplers: Sampler) -> list[Trial]:
    """The best time of each sampler, in runs that take turns. Its bias pools all its runs."""
    pools: list[list[np.ndarray]] = [[] for _ in samplers]
    sizes = [_size_of_a_run(sample) for sample in samplers]
    runs = [partial(_keep, *arguments) for arguments in zip(pools, samplers, sizes, strict=True)]
    results = []
    for seconds, n, pool in zip(best_times(*runs), sizes, pools, strict=True):
        values = quantity.values(np.concatenate(pool))
        results.append(Trial(seconds / n, bias(values.mean(), values.std() / math.sqrt(len(values)), quantity.exact)))
    return results


def ours(law: Law, **options: object) -> Sampler:
    """A whole call of `first_passage`, with its checks and tables, on one thread."""
    return lambda n: law.solve(n=n, rng=RNG, n_jobs=1, **options).times


def _size_of_a_run(sample: Sampler) -> int:
    sample(100)
    n = 2000
    for _ in range(2):  # The first guess is low if a call has a fixed cost.
        n = int(np.clip(n * 0.25 * _SECONDS_A_RUN / best_time(partial(sample, n), 1), 2000, _MOST_PATHS))
    return min(4 * n, _MOST_PATHS)


def _keep(pool: list[np.ndarray], sample: Sampler, n: int) -> None:
    pool.append(sample(n))
