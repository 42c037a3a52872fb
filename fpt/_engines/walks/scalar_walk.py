"""The "bridge" search for one dimension: a table for each window of time, and the walk through it."""

import math

import numpy as np

from ..._advice import advised
from ..._boundaries import Flat, Floats, Ints, Sampled, TimeFunction, initial_clearance
from ..._errors import BudgetError
from ..._numerics.elementary import HUGE
from ..._tables import chebyshev
from ..._tables.knots import knots_of, time_after_samples, varying
from ..._tables.table_cache import TableCache, bytes_in
from ..search.batch import TABLES, Batch
from ..search.runaways import HARMLESS_GROWTH, MOST_GROWTH_A_STAGE
from ..search.search import Poll, RetryingSearch
from ..search.task import Task
from .lane_walk import LANES, walk_paths
from .pieces import FIRST_FRAME, SCRATCH_ROWS, Nodes, Pieces, bound_pieces, empty_pieces, fit_pieces
from .records import Walk

# The length of the first window in time scales of the problem, and the most that any window holds.
_FIRST_WINDOW = 64
_MOST_RELAXATIONS = 512
_MOST_SAMPLES = 2**16
_MOST_PIECES = 2**21
# Paths. Tables too large to keep are built again for each batch, which is then larger.
_BATCH_SIZE = 2**16
_BATCH_SIZE_FOR_LONG_RECORDINGS = 2**20
_PIECES_A_RELAXATION = 16
_WORK_A_PIECE = 2  # In steps.
_PIECES_A_CALL = 2**16
# A piece is not cut below this share of the time scale.
_SHORTEST_PIECE = 2.0**-44
# The degrees that are likely to fit a recording whose pieces are shorter than so many relaxation times.
_LOW_DEGREES = ((1e-4, 4), (1e-2, 6))
# Where on a piece alpha is probed. At the very ends it may have jumped.
_RATE_PROBES = np.array([0.02, 0.5, 0.98])
# A change of noise that moves a path by less than this share of the problem's length is not followed.
_FAINT = 1e-10
_GROWTH_DEGREE = 4
_EIGHTHS = np.arange(9) / 8


class ScalarWalk(RetryingSearch):
    """Walks a scalar process between one or two levels."""

    method = "bridge"

    def __init__(self, task: Task) -> None:
        self.task = task
        flats = [face for face in task.faces if isinstance(face, Flat)]
        order = sorted(range(len(flats)), key=lambda i: -flats[i].side * flats[i].normal[0])
        self._order, self._faces = np.array(order), [flats[i] for i in order]
        self._orientation = math.copysign(1.0, self._faces[0].side * self._faces[0].normal[0])
        self._functions = task.changing
        self.certified = not task.is_probed
        is_short = time_after_samples(self._functions, 0.0, 4 * _MOST_SAMPLES) >= task.horizon
        self.batch_size = _BATCH_SIZE if is_short else _BATCH_SIZE_FOR_LONG_RECORDINGS
        self._levels = np.array(
            [face.level.source / face.normal[0] if face.level.is_constant else np.nan for face in self._faces]
        )
        self._edges: TableCache[tuple[float, float]] = TableCache()
        self._tables: TableCache[Pieces] = TableCache()

    def for_retry(self, task: Task) -> "ScalarWalk":
        return ScalarWalk(task)

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move the rows `alive` through one window."""
        start, end = self._edge(stage), self._edge(stage + 1)
        # When nothing depends on time, windows of one length share a table.
        origin = 0.0 if self._functions else start
        walk = Walk(
            origin=origin,
            end=end,
            orientation=self._orientation,
            faces=self._order,
            levels=self._levels,
            miss=self.task.search_miss,
        )
        self._cross((start - origin, end - origin), walk, batch, alive, poll)
        for index, face in zip(self._order, self._faces, strict=True):
            if not face.level.is_constant:
                rows = alive[np.isnan(batch.states[alive, 0]) & (batch.faces[alive] == index)]
                batch.states[rows, 0] = face.level(batch.times[rows]) / face.normal[0]
        return end

    def _cross(self, span: tuple[float, float], walk: Walk, batch: Batch, alive: Ints, poll: Poll) -> None:
        table = self._tables.get(span, lambda: self._tabulate(*span), bytes_in)
        if not self.certified:  # A recording ends by itself, but a callable can be tabulated for ever.
            batch.tally[TABLES] += _WORK_A_PIECE * len(table.rows)
        lanes = np.zeros(1, LANES)
        while not walk_paths(walk, table, batch, alive, lanes):
            poll()

    def _edge(self, stage: int) -> float:
        return self._edge_and_growth(stage)[0]

    def _edge_and_growth(self, stage: int) -> tuple[float, float]:
        """The start of a window, and the most e-folds by which a path can have grown by then."""
        return self._edges.get(stage, lambda: self._window(*self._edge_and_growth(stage - 1))) if stage else (0.0, 0.0)

    def _window(self, start: float, growth: float) -> tuple[float, float]:
        """Where a path may be about to overflow, windows are so short that it can be scaled between them."""
        end = self._next_edge(start)
        if self.task.coefficients.linear.is_constant:
            return end, 0.0
        knots, folds, swings = self._folds(start, end)
        growths = folds - np.minimum(np.minimum.accumulate(folds), -growth)
        peaks = growths[:-1] + 0.5 * (np.diff(swings) + np.diff(folds))
        if peaks.max() > HARMLESS_GROWTH and swings[-1] > MOST_GROWTH_A_STAGE:
            end = float(np.interp(MOST_GROWTH_A_STAGE, swings, knots))
            folds = self._folds(start, end)[1]
        return end, float(folds[-1] - min(folds.min(), -growth))

    def _folds(self, start: float, end: float) -> tuple[Floats, Floats, Floats]:
        """The knots of alpha, its integral up to each, and a bound on the integral of its size."""
        coefficients = self.task.coefficients
        knots = knots_of([coefficients.linear], start, end)
        times = chebyshev.node_times(knots[:-1], knots[1:], _GROWTH_DEGREE, end - start)
        folds = coefficients.alpha(times.ravel()).reshape(times.shape) * np.diff(knots)[:, None]
        sums = folds @ chebyshev.rule(_GROWTH_DEGREE).integrate[-1], np.abs(folds).max(axis=1)
        return knots, np.append(0.0, np.cumsum(sums[0])), np.append(0.0, np.cumsum(sums[1]))

    def _next_edge(self, start: float) -> float:
        horizon = self.task.horizon
        length = max(start, 2.0 ** math.ceil(math.log2(_FIRST_WINDOW * self.task.time_scale)))
        length = min(length, horizon - start, time_after_samples(self._functions, start, _MOST_SAMPLES) - start)
        while length * self._fastest_rate(start, length) > _MOST_RELAXATIONS:
            length = 2.0 ** (math.ceil(math.log2(length)) - 1)
        return horizon if length == horizon - start else start + length

    def _fastest_rate(self, start: float, length: float) -> float:
        linear = self.task.coefficients.linear
        return abs(linear.source.item()) if linear.is_constant else float(self._rates(start + length * _EIGHTHS).max())

    def _rates(self, knots: Floats) -> Floats:
        """|alpha| on each piece, from its middle and from near its ends."""
        coefficients = self.task.coefficients
        if coefficients.linear.is_constant:
            return np.abs(coefficients.linear.source).ravel()
        times = knots[:-1, None] + np.diff(knots)[:, None] * _RATE_PROBES
        return np.abs(coefficients.alpha(times.ravel())).reshape(times.shape).max(axis=1)

    def _tabulate(self, start: float, end: float) -> Pieces:
        table = self._fit_table(start, end)
        bound_pieces(table, np.empty((len(table.rows), len(self._faces), 3)))
        return table

    def _fit_table(self, start: float, end: float) -> Pieces:
        return self._fit_with_nodes(start, end)[0]

    def _fit_with_nodes(self, start: float, end: float) -> tuple[Pieces, Nodes]:
        knots = knots_of(self._functions, start, end)
        parts = np.ceil(_PIECES_A_RELAXATION * self._rates(knots) * np.diff(knots))
        degree = self._degree(knots)
        while parts.sum() <= _MOST_PIECES:
            knots = chebyshev.subdivide(knots, parts)
            table, misfit = empty_pieces(len(knots) - 1, len(self._faces), degree), np.empty(len(knots) - 1, bool)
            shortest = min(end - start, self.task.time_scale) * _SHORTEST_PIECE
            nodes = self._with_even_faint_noise(self._nodes(knots, degree))
            scratch, frame = np.empty((SCRATCH_ROWS, degree + 1)), FIRST_FRAME
            for first in range(0, len(misfit), _PIECES_A_CALL):
                frame = fit_pieces(nodes, shortest, scratch, table, misfit[: first + _PIECES_A_CALL], first, frame)
            if not misfit.any():
                return table, nodes
            parts = 1 + misfit
        raise advised(
            BudgetError,
            f"the coefficients and levels need more than {_MOST_PIECES:,} pieces between t={start:.6g} and "
            f"t={end:.6g}: smooth them.",
            method='Or pass method="bisect".',
        )

    def _with_even_faint_noise(self, nodes: Nodes) -> Nodes:
        """Where noise fades to nothing it is mostly rounding, and no polynomial follows its clock. Use its mean."""
        if self.task.coefficients.noise.is_constant:
            return nodes
        widths, means = np.diff(nodes.knots), nodes.variance @ nodes.integrate[-1]
        gap = initial_clearance(self.task.tree, self.task.coefficients.start)
        length = min(gap, math.sqrt(abs(means @ widths)))
        is_faint = np.ptp(nodes.variance, axis=1) * widths <= (_FAINT * length) ** 2
        return nodes._replace(variance=np.where(is_faint[:, None], means[:, None], nodes.variance))

    def _degree(self, knots: Floats) -> int:
        """The least degree that is likely to fit, since a recording can have millions of pieces."""
        coefficients = self.task.coefficients
        if self.task.is_probed or not (_is_stepped(coefficients.linear) and _is_stepped(coefficients.noise)):
            return chebyshev.DEGREE
        if coefficients.is_wiener and _is_stepped(coefficients.constant):
            return 1
        relaxation = np.max(self._rates(knots) * np.diff(knots))
        return next((degree for most, degree in _LOW_DEGREES if relaxation < most), chebyshev.DEGREE)

    def _nodes(self, knots: Floats, degree: int) -> Nodes:
        coefficients, rule = self.task.coefficients, chebyshev.rule(degree)
        times = chebyshev.node_times(knots[:-1], knots[1:], degree, knots[-1] - knots[0])
        flat = times.ravel()
        alpha, variance, drift = np.empty((3, *times.shape))
        first_alpha, first_sigma, first_drift = coefficients.at(0.0)
        alphas = first_alpha if coefficients.linear.is_constant else coefficients.alpha(flat)
        sigmas = first_sigma if coefficients.noise.is_constant else coefficients.sigma(flat)
        drifts = first_drift if coefficients.is_constant else coefficients.drift(flat)
        alpha.ravel()[:] = alphas.ravel()
        variance.ravel()[:] = (sigmas**2).sum(axis=-1).ravel()
        drift.ravel()[:] = self._orientation * drifts.ravel()
        levels = np.empty((len(self._faces), *times.shape))
        for level, face in zip(levels, self._faces, strict=True):
            if face.level.is_constant:
                level[:] = face.side * min(max(float(face.level.source), -HUGE), HUGE)
            else:
                np.multiply(chebyshev.sample(face.level, times), face.side, out=level)
            if abs(face.normal[0]) != 1:
                level[np.abs(level) < HUGE] /= abs(face.normal[0])
        return Nodes(
            knots=knots,
            alpha=alpha,
            variance=variance,
            drift=drift,
            levels=levels,
            integrate=rule.integrate,
            fractions=0.5 + 0.5 * rule.nodes,
        )


def _is_stepped(function: TimeFunction) -> bool:
    return all(isinstance(leaf.source, Sampled) and leaf.source.kind == "step" for leaf in varying([function]))
