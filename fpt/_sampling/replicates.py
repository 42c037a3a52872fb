"""Integrals over normal variables, by independent scramblings of one Sobol' sequence."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from .._errors import BudgetError
from .._numerics.philox import key_of
from .sobol import MOST_DIMENSIONS, MOST_POINTS, sobol_normals
from .workers import run_batches

# With fewer, the standard error would itself be too uncertain to judge by.
SCRAMBLINGS = 32
_FIRST_POINTS = 256
_BEST_ORDER = 1.5  # The error of a scrambled net falls no faster than this power of its size.


class Integrand(NamedTuple):
    """`values` maps normals of shape (dimensions, n), and a generator for any more, to an array (outputs, n)."""

    values: Callable[[Floats, np.random.Generator], Floats]
    dimensions: int
    periodic: int  # In this many leading normals it has the same limit in both tails. Only there may it jump.
    tile_size: int  # The most points in one call: a power of two.


class Replicates:
    """The running means of an integrand, one for each scrambling. They do not depend on `n_jobs`."""

    def __init__(self, integrand: Integrand, seed: int, n_jobs: int | None, progress: bool) -> None:
        self._integrand, self._seed, self._n_jobs, self._progress = integrand, seed, n_jobs, progress
        self._sums: list[Floats] = []
        self._points = 0

    @property
    def n(self) -> int:
        """The number of points so far."""
        return self._points * len(self._sums)

    @property
    def means(self) -> Floats:
        """Shape (scramblings, outputs)."""
        return np.array(self._sums) / self._points

    def run(self, n: int) -> None:
        """Take about n points: nets are best at a power of two, so the last scrambling may overshoot."""
        points = min(1 << (max(n // SCRAMBLINGS, 1).bit_length() - 1), MOST_POINTS)
        self._grow(max(-(-n // points), 2), points)

    def run_until(self, stderr: Callable[[], float], atol: float, most: int, remedy: str) -> None:
        """Add points until `stderr()` is at most `atol`, or raise BudgetError once `most` points cannot be enough."""
        self.run(min(SCRAMBLINGS * _FIRST_POINTS, most))
        while (excess := stderr() / atol) > 1.0:
            scramblings, room = len(self._sums), most / self.n
            net_room = min(room, MOST_POINTS / self._points)
            best_gain = net_room**_BEST_ORDER * math.sqrt(room / net_room)
            if (scramblings + 1) * self._points > most or excess > 4.0 * best_gain:
                raise BudgetError(
                    f"the standard error is {excess * atol:.3g} after {self.n:,} paths, and {most:,} paths will not "
                    f"bring it to atol={atol:g}. {remedy}"
                )
            if excess > 1.25 and net_room >= 2.0:
                doublings = int(math.log2(min(max(excess ** (1.0 / _BEST_ORDER), 2.0), net_room, 16.0)))
                self._grow(scramblings, self._points << doublings)
            else:
                wanted = math.ceil(scramblings * min(1.1 * excess**2, 4.0))
                self._grow(min(wanted, most // self._points), self._points)

    def _grow(self, scramblings: int, points: int) -> None:
        """Either lengthen the scramblings that there are, or add new ones."""
        if scramblings > len(self._sums):
            rows, columns = range(len(self._sums), scramblings), range(points)
        else:
            rows, columns = range(scramblings), range(self._points, points)
        size = self._integrand.tile_size
        width = min(size, len(columns))
        height = size // width
        tiles = [
            (rows[i : i + height], columns[j : j + width])
            for i in range(0, len(rows), height)
            for j in range(0, len(columns), width)
        ]
        starts = np.cumsum([0] + [len(these) * len(those) for these, those in tiles])
        job = partial(_sum_tiles, self._integrand, self._seed, tiles, starts[:-1])
        for _, _, results in run_batches(job, 0, int(starts[-1]), 8 * size, self._n_jobs, self._progress):
            for scrambling, sums in results:
                if scrambling == len(self._sums):
                    self._sums.append(sums)
                else:
                    self._sums[scrambling] = self._sums[scrambling] + sums
        self._points = points


def _sum_tiles(
    integrand: Integrand,
    seed: int,
    tiles: list[tuple[range, range]],
    starts: np.ndarray,
    first: int,
    count: int,
    pulse: Callable[[], None],
) -> list[tuple[int, Floats]]:
    """The sums for each scrambling in the tiles that start among these points."""
    results: list[tuple[int, Floats]] = []
    for scramblings, points in tiles[np.searchsorted(starts, first) : np.searchsorted(starts, first + count)]:
        pulse()
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(scramblings.start, points.start)))
        normals = np.empty((integrand.dimensions, len(scramblings) * len(points)))
        sobol_normals(key_of(seed), scramblings, points, integrand.periodic, normals[:MOST_DIMENSIONS])
        generator.standard_normal(out=normals[MOST_DIMENSIONS:])
        values = integrand.values(normals, generator).reshape(-1, len(scramblings), len(points))
        results.extend(zip(scramblings, values.sum(axis=2).T, strict=True))
    return results
