"""The scalar walk for constant alpha and sigma: where all is smooth, paths sweep long cells together."""

import math
from functools import cache

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.elementary import EPSILON, HUGE
from ..._tables import chebyshev
from ..._tables.knots import knots_of
from ..batch import TABLES, Batch
from ..problem import Problem
from ..stages import Pulse, Shelf, bytes_in
from .meeting import CAUTION
from .records import Walk
from .scalar import ScalarWalk
from .sweep import CELL, CELL_DEGREE, SWEEP, Crowd, sweep_paths

_CELL_RELAXATIONS = 1.34
_PRECISION = 1e-11
# Every path takes a step in every cell, so with more than this many beyond the relaxation's own, lanes are faster.
_MOST_EXTRA_CELLS = 12
_MOST_KNOTS = 256
_GRID = 64


class Sweep(ScalarWalk):
    """Falls back on the general walk for each window that a few cells do not fit."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        alpha, sigma, _ = problem.coefficients.at(0.0)
        self._alpha, self._variance = float(alpha[0, 0]), float(np.sum(sigma**2))
        self._cells: Shelf[np.ndarray | None] = Shelf()

    @staticmethod
    def suits(problem: Problem) -> bool:
        """Whether the clock has a closed form, for a problem that suits the general walk."""
        return problem.coefficients.is_homogeneous and np.sum(problem.coefficients.noise.source**2) > 1e-200

    def _cross(self, span: tuple[float, float], walk: Walk, batch: Batch, alive: Ints, pulse: Pulse) -> None:
        cells = self._cells.get(span, lambda: self._fit(*span), bytes_in)
        if cells is None:
            return super()._cross(span, walk, batch, alive, pulse)
        batch.tally[TABLES] += 0 if self.certified else 16 * len(cells)
        path, step = np.empty((2, len(alive) + 1), np.int64)
        crowd, lanes = Crowd(np.empty(len(alive) + 1), path, step, np.zeros(2, np.int64)), np.zeros(1, SWEEP)
        while not sweep_paths(walk, cells, batch, alive, crowd, lanes):
            pulse()

    def _fit(self, start: float, end: float) -> np.ndarray | None:
        """Cut the window until every cell is smooth and its lines are close, or give up."""
        count = max(math.ceil(abs(self._alpha) * (end - start) / _CELL_RELAXATIONS), 1)
        knots, edges = knots_of(self._functions, start, end), np.linspace(start, end, count + 1)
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
        alpha, variance, widths, sides = self._alpha, self._variance, np.diff(edges), len(self._faces)
        rule, nodes = chebyshev.rule(CELL_DEGREE), self._nodes(edges, CELL_DEGREE)
        shrink = np.exp(-alpha * widths[:, None] * nodes.fractions)
        shift = (nodes.drift * shrink) @ rule.integrate.T * widths[:, None]
        levels, moved = nodes.levels * shrink, np.array([shift, -shift][:sides])
        barriers = levels - moved
        series = (barriers - barriers[..., :1]) @ rule.to_series.T
        size = (np.abs(levels) + np.abs(moved)).max(axis=-1, keepdims=True)
        series[np.abs(series) < 4 * EPSILON * size] = 0.0  # Terms that are mere rounding would pass for curvature.
        series[..., 0] += barriers[..., 0]
        powers = series @ rule.series_to_powers.T

        cells = np.zeros(len(widths), CELL)
        length = variance * (np.expm1(-2 * alpha * widths) / (-2 * alpha) if alpha else widths)
        cells["began"], cells["width"], cells["length"] = edges[:-1], widths, length
        cells["gain"], cells["shift"] = np.exp(alpha * widths), shift[:, -1]
        cells["warp"], cells["to_unit"] = -2 * alpha / variance, 2 / (variance * widths)
        cells["barrier"][:, :sides], cells["final"][:, :sides] = powers.transpose(1, 0, 2), powers.sum(axis=-1).T
        with np.errstate(over="ignore", invalid="ignore"):
            bend, bulge = (0.5 * side * cells["to_unit"] ** 2 for side in _curvatures(powers, alpha * widths))
            cells["bend"][:, :sides], cells["bulge"][:, :sides] = bend.T, bulge.T
            cells["caution"] = np.where((bend + bulge).any(axis=0), CAUTION * np.sqrt(length), HUGE)
            fits = (np.maximum(bend / 16, bulge) * length**1.5 <= 1).all(axis=0)
        spread = np.sqrt(length) + np.ptp(barriers, axis=-1)
        fits &= (np.abs(series[..., -2:]).sum(axis=-1) <= _PRECISION * spread + 16 * EPSILON * size[..., 0]).all(axis=0)
        # On a cell, a time is only as precise as the cell is wide.
        fits &= (widths * 16 * EPSILON <= self.problem.tol + 16 * EPSILON * edges[:-1]) & (size < 1e100).all(
            axis=(0, 2)
        )
        if len(knots) > 2:
            fits &= self._matches(edges, np.concatenate([nodes.levels, nodes.drift[None]]), np.union1d(edges, knots))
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
        allowed = _PRECISION * np.ptp(values, axis=-1) + 64 * EPSILON * np.abs(values).max(axis=-1)
        return np.bincount(cell, (error > allowed[:, cell]).any(axis=0), len(edges) - 1) == 0


@cache
def _derivatives() -> tuple[Floats, Floats]:
    """Matrices that differentiate a polynomial, and evaluate it on an even grid."""
    grid = np.vander(np.linspace(-1, 1, _GRID + 1), CELL_DEGREE + 1, increasing=True)
    return np.diag(np.arange(1.0, CELL_DEGREE + 1), -1), grid.T


def _curvatures(powers: Floats, growth: Floats) -> tuple[Floats, Floats]:
    """The most that barriers curve inward and outward against the clock, over to_unit². `growth` is alpha · width."""
    differentiate, on_grid = _derivatives()
    slope = powers @ differentiate
    shape = slope @ differentiate + growth[:, None] * slope
    # Between two points of the grid, a polynomial stays this close to its chord.
    sag = np.abs(shape @ differentiate @ differentiate).sum(axis=-1, keepdims=True) / (2 * _GRID**2)
    values, speed = shape @ on_grid, np.exp(4 * growth[:, None] * np.linspace(0, 1, _GRID + 1))
    speed = np.maximum(speed[:, 1:], speed[:, :-1])
    inward, outward = ((np.maximum(side[..., 1:], side[..., :-1]) + sag) * speed for side in (-values, values))
    return inward.max(axis=-1, initial=0.0), outward.max(axis=-1, initial=0.0)
