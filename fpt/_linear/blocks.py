"""The blocks that march forward in time. Each is a dyadic part of the horizon and the root of its own tree."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._errors import BudgetError
from .._numerics.spectra import eigenvalues
from .._processes.coefficients import Coefficients, fastest_rate
from .._tables.chebyshev import node_times
from .._tables.knots import knots_of, time_after_samples
from .._tables.table_cache import TableCache
from .frame import WELL_CONDITIONED, rate_at_a_glance

# A place in a block is an integer below 2^DEPTH. Depth n cuts the block into 2^n intervals.
DEPTH = 60

# The numbers below are choices, not bounds. They set which random numbers a path gets, so a change alters every sample.
_LONGEST_SINGLE_BLOCK = 1024
_FIRST_BLOCK_WITHOUT_HORIZON = 2.0**-10
# With constant alpha and sigma, the first block follows the relaxation time, up to this multiple of its usual length.
_MOST_FIRST_STRETCH = 1024
# The most relaxation times in a block with constant alpha and sigma: if the drift is constant too, and if it is not.
_MOST_RELAXATIONS, _MOST_TABULATED_RELAXATIONS = 2**16, 256
# An unstable process grows by at most e to this power over a block.
_MOST_GROWTH = 4
# An eigenvalue below this share of the largest is taken for zero.
_ZERO_RATE = 1e-9
# The most samples of a recording in a block, which keeps its tables small.
_MOST_SAMPLES = 2**14
_OCTAVES_A_CUT = 6
_MOST_SAMPLED_BLOCKS = 2**17  # A limit, so that sampling ends.


class Block(NamedTuple):
    """From unit · offset to unit · (offset + size), where `size` is a power of two that divides `offset`."""

    number: int
    unit: float
    offset: float
    size: float

    @property
    def start(self) -> float:
        return self.unit * self.offset

    @property
    def end(self) -> float:
        return self.unit * (self.offset + self.size)

    @property
    def width(self) -> float:
        return self.unit * self.size

    def times(self, places: np.ndarray) -> np.ndarray:
        """The times of integer places."""
        return self.unit * (self.offset + places * math.ldexp(self.size, -DEPTH))

    def early_cuts(self, earliest: float) -> np.ndarray:
        """Times that grow geometrically from `earliest`, if that lies within the block.

        A polynomial is rounded by its largest value, so a piece that is cut at these is precise beside its own time.
        """
        count = math.ceil(math.log2(self.end / earliest) / _OCTAVES_A_CUT) if self.start < earliest < self.end else 0
        cuts = np.ldexp(self.end, -_OCTAVES_A_CUT * np.arange(count, 0, -1))
        return cuts[cuts > self.start]


class Blocks:
    """Blocks that double in length as far as the process allows. They depend on it and on the horizon alone."""

    def __init__(self, coefficients: Coefficients, horizon: float) -> None:
        self._coefficients = coefficients
        self._unit = horizon if math.isfinite(horizon) else 1.0
        if math.isinf(horizon):
            first = _FIRST_BLOCK_WITHOUT_HORIZON
        elif horizon <= _LONGEST_SINGLE_BLOCK:
            first = horizon
        else:
            first = 1.0
        self._longest = math.inf
        if coefficients.is_homogeneous:
            alpha = coefficients.at(0.0)[0]
            spectrum = eigenvalues(alpha)
            rates = np.abs(spectrum)
            if rates.any():
                slowest, growth = rates[rates > _ZERO_RATE * rates.max()].min(), spectrum.real.max()
                self._longest = min(_MOST_RELAXATIONS / rates.max(), _MOST_GROWTH / growth if growth > 0 else math.inf)
                if not coefficients.is_constant:  # The response to the drift is tabulated.
                    self._longest = min(self._longest, _MOST_TABULATED_RELAXATIONS / fastest_rate(alpha))
                first = min(horizon, 2 / slowest, self._longest, _MOST_FIRST_STRETCH * first / min(first, 1.0))
        self._first = 2.0 ** math.floor(math.log2(first / self._unit))
        self._made: TableCache[Block] = TableCache()

    def __getitem__(self, number: int) -> Block:
        return self._made.get(number, lambda: self._make(number))

    def up_to(self, horizon: float) -> Iterator[Block]:
        """All the blocks of a finite horizon, in order."""
        for number in range(_MOST_SAMPLED_BLOCKS):
            yield self[number]
            if self[number].end >= horizon:
                return
        raise BudgetError(f"horizon={horizon} is too many relaxation times long to sample: shorten it")

    def _make(self, number: int) -> Block:
        offset = self[number - 1].offset + self[number - 1].size if number else 0.0
        size = min(offset, 2 * self[number - 1].size) if number else self._first
        block = Block(number=number, unit=self._unit, offset=offset, size=2.0 ** math.floor(math.log2(size)))
        while offset % block.size or not self._is_short_enough(block):
            block = block._replace(size=block.size / 2)
        return block

    def _is_short_enough(self, block: Block) -> bool:
        coefficients = self._coefficients
        if block.width > self._longest:
            return False
        if block.end > time_after_samples(coefficients.functions, block.start, _MOST_SAMPLES):
            return False
        if coefficients.is_homogeneous:
            return True
        if rate_at_a_glance(coefficients, block.start, block.end) * block.width > WELL_CONDITIONED:
            return False
        knots = knots_of([coefficients.linear], block.start, block.end)
        times = node_times(knots[:-1], knots[1:], 4, block.width)
        return fastest_rate(coefficients.alpha(times.ravel())) * block.width <= WELL_CONDITIONED
