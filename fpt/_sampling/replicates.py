"""Integrals over normal variables, by independent scramblings of one Sobol' sequence."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._errors import BudgetError
from .._numerics.elementary import TINY
from .._numerics.philox import key_of
from .._results.estimate import Estimate, StudentLimits
from .sobol import MOST_DIMENSIONS, MOST_POINTS, sobol_normals
from .workers import run_batches

# With fewer, the standard error would itself be too uncertain to judge by.
SCRAMBLINGS = 32
MAX_PATHS = 10**11  # About an hour of one core, for the simplest contract.
_FIRST_POINTS = 256
_BEST_ORDER = 1.5  # The error of a scrambled net falls no faster than this power of its size.
_MOST_LENGTHENING = 16.0  # Of the nets, in one round.
# An error that is over by less is cheaper to mend with more scramblings than with nets twice as long.
_LEAST_EXCESS = 1.25
_MARGIN = 1.1  # On the number of scramblings that should be enough.
_TILES_A_BATCH = 8


class Draws(NamedTuple):
    """How many points to take, if the caller says, and how."""

    n: int | None
    seed: int
    n_jobs: int | None
    progress: bool


class Integrand(NamedTuple):
    """`values` maps normals of shape (dimensions, n), and a generator for any more, to an array (outputs, n)."""

    values: Callable[[Floats, np.random.Generator], Floats]
    dimensions: int
    periodic: int  # In this many leading normals it has the same limit in both tails. Only there may it jump.
    tile_size: int  # The most points in one call: a power of two.


class Replicates:
    """The running means of an integrand, one for each scrambling. They do not depend on `n_jobs`."""

    def __init__(self, integrand: Integrand, draws: Draws) -> None:
        self._integrand, self._draws = integrand, draws
        self._sums: list[Floats] = []
        self._points = 0
        self.peaks: Floats = np.zeros(1)  # The largest value of each output at any point.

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
        if n > MAX_PATHS:
            raise ValueError(f"n must be at most {MAX_PATHS:,}, got {n:,}. Errors fall at least as fast as 1/√n.")
        points = min(1 << (max(n // SCRAMBLINGS, 1).bit_length() - 1), MOST_POINTS)
        self._grow(max(-(-n // points), 2), points)

    def run_until(self, estimator: Callable[["Replicates"], Estimate], atol: float, most: int, remedy: str) -> Estimate:
        """Add points until the standard error is at most `atol`. It is a BudgetError if `most` cannot be enough."""
        most = min(most, MAX_PATHS)
        self.run(min(SCRAMBLINGS * _FIRST_POINTS, most))
        while (estimate := estimator(self)).stderr / atol > 1.0:
            excess = estimate.stderr / atol
            scramblings, growth = len(self._sums), most / self.n
            net_growth = min(growth, MOST_POINTS / self._points)
            best_gain = net_growth**_BEST_ORDER * math.sqrt(growth / net_growth)
            if (scramblings + 1) * self._points > most or excess > 4.0 * best_gain:
                raise BudgetError(
                    f"the standard error is {excess * atol:.3g} after {self.n:,} paths, and {most:,} paths will not "
                    f"bring it to atol={atol:g}. {remedy}"
                )
            if excess > _LEAST_EXCESS and net_growth >= 2.0:
                doublings = int(math.log2(min(max(excess ** (1.0 / _BEST_ORDER), 2.0), net_growth, _MOST_LENGTHENING)))
                self._grow(scramblings, self._points << doublings)
            else:
                wanted = math.ceil(scramblings * min(_MARGIN * excess**2, 4.0))
                self._grow(min(wanted, most // self._points), self._points)
        return estimate

    def _grow(self, scramblings: int, points: int) -> None:
        """Either lengthen the scramblings that there are, or add new ones."""
        if scramblings > len(self._sums):
            rows, columns = range(len(self._sums), scramblings), range(points)
        else:
            rows, columns = range(scramblings), range(self._points, points)
        size = self._integrand.tile_size
        width = min(size, len(columns))
        draws, tiles = self._draws, _Tiles(rows=rows, columns=columns, height=size // width, width=width)
        job = partial(_sum_tiles, self._integrand, draws.seed, tiles)
        total = len(rows) * len(columns)
        for _, _, (results, peaks) in run_batches(job, 0, total, _TILES_A_BATCH * size, draws.n_jobs, draws.progress):
            self.peaks = np.maximum(self.peaks, peaks)
            for scrambling, sums in results:
                if scrambling == len(self._sums):
                    self._sums.append(sums)
                else:
                    self._sums[scrambling] = self._sums[scrambling] + sums
        self._points = points


def estimate_of(samples: Floats, other_error: Floats | float, least: float = -np.inf) -> Estimate:
    """The mean over scramblings, with an error from another source added to theirs."""
    size = np.maximum(np.abs(samples).max(axis=0), TINY)  # The square of a tiny mean would underflow.
    stderr = np.hypot(size * (samples / size).std(axis=0, ddof=1) / math.sqrt(len(samples)), other_error)
    value = np.maximum(samples.mean(axis=0), least)
    return Estimate(value, stderr, _limits=StudentLimits(value, stderr, len(samples) - 1))


class _Tiles(NamedTuple):
    """Scramblings by points, cut into rectangles in reading order. One that is not as wide as a row is one row high."""

    rows: range
    columns: range
    height: int
    width: int

    def starting_in(self, first: int, count: int) -> Iterator[tuple[range, range]]:
        """The tiles whose first point is among these."""
        across, down = -(-len(self.columns) // self.width), -(-len(self.rows) // self.height)

        def corner(tile: int) -> tuple[int, int]:
            return tile // across * self.height, tile % across * self.width

        def start(tile: int) -> int:
            row, column = corner(tile)
            return row * len(self.columns) + column

        ends = (bisect_left(range(across * down), point, key=start) for point in (first, first + count))
        for row, column in map(corner, range(*ends)):
            yield self.rows[row : row + self.height], self.columns[column : column + self.width]


def _sum_tiles(
    integrand: Integrand, seed: int, tiles: _Tiles, first: int, count: int, check: Callable[[], None]
) -> tuple[list[tuple[int, Floats]], Floats]:
    """The sums for each scrambling in the tiles that start among these points, and the largest values."""
    results: list[tuple[int, Floats]] = []
    peaks = np.zeros(1)
    for scramblings, points in tiles.starting_in(first, count):
        check()
        generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(scramblings.start, points.start)))
        normals = np.empty((integrand.dimensions, len(scramblings) * len(points)))
        sobol_normals(key_of(seed), scramblings, points, integrand.periodic, normals[:MOST_DIMENSIONS])
        generator.standard_normal(out=normals[MOST_DIMENSIONS:])
        values = integrand.values(normals, generator).reshape(-1, len(scramblings), len(points))
        results.extend(zip(scramblings, values.sum(axis=2).T, strict=True))
        peaks = np.maximum(peaks, values.max(axis=(1, 2)))
    return results, peaks
