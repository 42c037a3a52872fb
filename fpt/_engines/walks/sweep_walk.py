"""The scalar walk for constant alpha and sigma: where all is smooth, paths sweep long cells together."""

import math

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON
from ..._tables import chebyshev
from ..._tables.knots import knots_of
from ..._tables.table_cache import TableCache, bytes_in
from ..search.batch import TABLES, Batch
from ..search.search import Poll
from ..search.task import Task
from .cell_fitting import SCRATCH, Clock, fit_cells
from .pieces import PRECISION
from .records import Walk
from .scalar_walk import ScalarWalk
from .sweep import CELL, CELL_DEGREE, SWEEP, new_waiting_paths, sweep_paths

# The longest cell, in relaxation times. Its polynomials must follow exp(−alpha t) to PRECISION.
_CELL_RELAXATIONS = 1.34
# Every path takes a step in every cell, so with more than this many beyond the relaxation's own, lanes are faster.
_MOST_EXTRA_CELLS = 12
_LEAST_VARIANCE = 1e-200  # The clock is divided by it.
# Functions with more knots than this, beyond four for each cell, are too rough for a few cells.
_MOST_KNOTS = 256
_WORK_A_CELL = 16  # In steps.
# The share of a value that the rounding of a whole series may make up: a margin.
_SERIES_ROUNDING = 64 * EPSILON


class Sweep(ScalarWalk):
    """Falls back on the general walk for each window that a few cells do not fit."""

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        alpha, sigma, _ = task.coefficients.at(0.0)
        self._clock = Clock(alpha=float(alpha[0, 0]), variance=float(sigma[0] @ sigma[0]), tol=float(task.tol))
        self._cells: TableCache[np.ndarray | None] = TableCache()

    def for_retry(self, task: Task) -> ScalarWalk:
        return scalar_walk_for(task)

    def _cross(self, span: tuple[float, float], walk: Walk, batch: Batch, alive: Ints, poll: Poll) -> None:
        cells = self._cells.get(span, lambda: self._fit(*span), bytes_in)
        if cells is None:
            return super()._cross(span, walk, batch, alive, poll)
        batch.tally[TABLES] += 0 if self.certified else _WORK_A_CELL * len(cells)
        waiting_paths, lanes = new_waiting_paths(walk, batch, alive), np.zeros(1, SWEEP)
        while not sweep_paths(walk, cells, batch, waiting_paths, lanes):
            poll()

    def _fit(self, start: float, end: float) -> np.ndarray | None:
        """Cut the window until every cell is smooth and its lines are close, or give up."""
        count = max(math.ceil(abs(self._clock.alpha) * (end - start) / _CELL_RELAXATIONS), 1)
        knots, edges = knots_of(self._functions, start, end), start + (end - start) / count * np.arange(count + 1)
        edges[-1] = end
        while len(edges) <= 2 * count + _MOST_EXTRA_CELLS and len(knots) <= _MOST_KNOTS + 4 * count:
            cells, is_coarse = self._describe(edges, knots)
            if not is_coarse.any():
                return cells
            left, right = edges[:-1][is_coarse], edges[1:][is_coarse]
            # A kink or a jump can only be at a knot, so cut at the one nearest to the middle if there is any.
            nearest = knots[np.abs(knots - 0.5 * (left + right)[:, None]).argmin(axis=1)]
            cuts = np.where((nearest > left) & (nearest < right), nearest, 0.5 * (left + right))
            edges = np.sort(np.concatenate([edges, cuts]))
        return None

    def _describe(self, edges: Floats, knots: Floats) -> tuple[np.ndarray, np.ndarray]:
        nodes = self._nodes(edges, CELL_DEGREE)
        cells, fits = np.zeros(len(edges) - 1, CELL), np.empty(len(edges) - 1, bool)
        fit_cells(self._clock, nodes, chebyshev.rule(CELL_DEGREE), np.empty(1, SCRATCH), cells, fits)
        if len(knots) > 2 and fits.all():  # The dearer test waits until the cheap one is passed.
            fits = self._matches(edges, np.concatenate([nodes.levels, nodes.drift[None]]), np.union1d(edges, knots))
        return cells, ~fits

    def _matches(self, edges: Floats, values: Floats, knots: Floats) -> np.ndarray:
        """Whether each cell's polynomials agree with the levels and the drift at the nodes of every finer piece."""
        fine = self._nodes(knots, chebyshev.DEGREE)
        cell = np.searchsorted(edges, knots[:-1], "right") - 1
        times = knots[:-1, None] + np.diff(knots)[:, None] * fine.fractions
        x = 2 * (times - edges[cell, None]) / np.diff(edges)[cell, None] - 1
        series = (values - values[..., :1]) @ chebyshev.rule(CELL_DEGREE).to_series.T
        fitted = np.einsum("pqk,fpk->fpq", np.polynomial.chebyshev.chebvander(x, CELL_DEGREE), series[:, cell])
        error = np.abs(fitted + values[:, cell, :1] - np.concatenate([fine.levels, fine.drift[None]])).max(axis=-1)
        allowed = PRECISION * np.ptp(values, axis=-1) + _SERIES_ROUNDING * np.abs(values).max(axis=-1)
        return np.bincount(cell, (error > allowed[:, cell]).any(axis=0), len(edges) - 1) == 0


def scalar_walk_for(task: Task) -> ScalarWalk:
    """A sweep if the clock has a closed form, and otherwise the general walk."""
    coefficients = task.coefficients
    has_plain_clock = coefficients.is_homogeneous and (coefficients.noise.source**2).sum() > _LEAST_VARIANCE
    return Sweep(task) if has_plain_clock else ScalarWalk(task)
