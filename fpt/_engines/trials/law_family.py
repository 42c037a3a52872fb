"""Answers from the law, for trials whose parameters differ or vary at random.

Each distinct set of parameters is solved apart if there are few. Otherwise the laws are solved at the nodes of a sparse
grid, and the logarithm of each trial's answer is interpolated. One whose estimated error is too large is done again.
"""

import math
from collections.abc import Hashable

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..law.solution import NO_PIECES
from .interpolant import Interpolant, layer_rates, log_layers
from .log_quadrature import smooth_tolerance
from .outcomes import LOWER, NO_RESPONSE
from .parameter_box import Box, box_around
from .single_law import FLOAT_DEPTH, Request, read_answers, solve_row
from .span_tables import SpanTables, first_span, last_recorded
from .sparse_grid import SparseGrid
from .trial_model import DRIFT_SD, PASSAGE_COLUMNS, START_WIDTH, Questions, TrialModel

_FIRST_SPAN = 64.0  # In time scales.
_LATEST = 1e250
# A bound that jumps at the very last time stops some paths, and so the march must pass it.
_PAST_THE_END = 1 + 1e-9
# Survivors this much rarer than lapses, as a share of `atol`, add nothing to them.
_SHARE_OF_LAPSES = 1e-4
# The laws at the nodes are solved to the first share of `atol`, and their logarithms interpolated to the second.
_NODE_ATOL, _GRID_RTOL = 0.1, 10.0
_LEAST_ATOL = 1e-12
# A logarithm of this size may have twice the error of a small one.
_LARGE_LOG = 10.0
# The nodes that a grid usually takes, by its dimension, and the most as a multiple of that.
_USUAL_NODES, _MOST_NODES = (1, 12, 120, 600, 3000), 8
_MOST_SPLITS = 3
# A grid may take this share of the solves that the trials would need apart.
_GRID_SHARE = 0.5
# It is cheaper to solve a few trials apart than to refine for them: one for every so many of the usual nodes.
_SPARE_SHARE = 12
# The surpluses that are left out may add up to this many times the size of one.
_SURPLUSES = 5.0
_MOST_GRID_VALUES = 2**24
# The drifts that are tried first, in standard deviations, and how often that may be doubled.
_DEVIATIONS, _MOST_DOUBLINGS = 6.5, 3
_DOUBTFUL_ERROR = 100.0  # As a multiple of what was aimed at.


def law_answers(model: TrialModel, questions: Questions, log_lapses: Floats, request: Request) -> Floats:
    """The logarithm of each density or probability. It need not be accurate where it is far below `log_lapses`."""
    latest, is_density = questions.times + 0.5 * questions.widths, questions.outcomes >> 1 == LOWER
    logs = np.where((questions.outcomes == NO_RESPONSE) & (latest <= 0), 0.0, -math.inf)
    wanted = np.flatnonzero((latest > 0) & ~(is_density & (latest == math.inf)))
    if len(wanted):
        last = float(latest[wanted].max())
        for function in model.moving:
            function.require(last)
        horizon = min(last if is_density.all() else max(last, min(last * _PAST_THE_END, last_recorded(model))), _LATEST)
        family = _Family(_tables_of(model, horizon), questions.take(wanted), log_lapses[wanted], request)
        logs[wanted] = family.answers(np.arange(len(wanted)))
    return logs


def _tables_of(model: TrialModel, horizon: float) -> SpanTables:
    if not model.moving:
        return SpanTables(model, horizon, horizon)
    first = first_span(model, _FIRST_SPAN)
    if not any(function.shape for function in model.moving):
        return SpanTables(model, horizon, first)
    if horizon >= _LATEST:
        raise ValueError("with a function of time that differs among the trials, the times must be finite")
    return SpanTables(model, horizon, horizon)


class _Family:
    """Its methods take the indices of some of the questions, and return the logarithms of their answers."""

    def __init__(self, tables: SpanTables, questions: Questions, log_lapses: Floats, request: Request) -> None:
        self._tables, self._questions, self._log_lapses, self._request = tables, questions, log_lapses, request
        numbers = tables.model.numbers
        terms = [own.terms for own in tables.series(0) if own is not None and own.terms.ndim == 3]
        self._parameters = np.hstack(
            [numbers[:, :PASSAGE_COLUMNS], *(each.reshape(-1, len(numbers)).T for each in terms)]
        )
        self._spreads = numbers[:, [DRIFT_SD, START_WIDTH]]
        self._is_random = self._spreads > 0
        self._kinds = _kinds_of(np.hstack([self._parameters, self._spreads]))
        self._closes = bool((questions.outcomes == NO_RESPONSE).any())
        self._rtol = _GRID_RTOL * max(request.atol, _LEAST_ATOL / _NODE_ATOL)

    def answers(self, which: Ints, deviations: float = _DEVIATIONS, splits: int = 0) -> Floats:
        """`splits` counts the grids that have already failed these questions."""
        rows = self._questions.rows[which]
        kinds, random_count = self._kinds[rows], int(self._is_random[rows].any(axis=0).sum())
        if kinds.min() == kinds.max():
            if random_count:
                return self._one_kind(which, deviations)
            return self._solved(self._parameters[rows[0]], self._questions.take(which), which, key=int(which[0]))
        groups = _groups_of(kinds)
        affordable = int(_GRID_SHARE * len(groups) * _USUAL_NODES[random_count]) if splits <= _MOST_SPLITS else 0
        box = self._box(which, deviations) if affordable >= _USUAL_NODES[1] else None
        if box is not None and affordable >= _USUAL_NODES[box.dimension]:
            return self._shared_grid(which, box, deviations, splits, affordable)
        logs = np.empty(len(which))
        for group in groups:
            logs[group] = self.answers(which[group], deviations)
        return logs

    def _shared_grid(self, which: Ints, box: Box, deviations: float, splits: int, affordable: int) -> Floats:
        """Interpolate, and halve the box for the questions that this leaves."""
        logs, is_left = np.empty(len(which)), np.ones(len(which), bool)
        extents, usual = np.ptp(box.places, axis=0), _USUAL_NODES[box.dimension]
        if box.is_possible() and len(which) * usual <= _MOST_GRID_VALUES:
            most_nodes = min(_MOST_NODES * usual, affordable)
            logs, excess, degrees = self._interpolated(which, box, deviations, most_nodes, spare=usual // _SPARE_SHARE)
            is_left, extents, splits = excess > 1, extents * degrees, splits + 1
        left = np.flatnonzero(is_left)
        in_order = left[np.argsort(box.places[left, extents.argmax()], kind="stable")]
        for half in np.array_split(in_order, 2):
            if len(half):
                logs[half] = self.answers(which[half], deviations, splits)
        return logs

    def _box(self, which: Ints, deviations: float) -> Box | None:
        rows = self._questions.rows[which]
        return box_around(self._parameters[rows], self._spreads[rows] * [deviations, 0.5])

    def _one_kind(self, which: Ints, deviations: float) -> Floats:
        """Questions that share their parameters, of which some are random."""
        box = self._box(which, deviations)
        assert box is not None
        logs, excess, _ = self._interpolated(which, box, deviations, _MOST_NODES * _USUAL_NODES[box.dimension])
        if excess.max() > _DOUBTFUL_ERROR:
            self._request.doubts["the mean over the drifts and the starts has fewer digits than usual."] = None
        return logs

    def _interpolated(
        self, which: Ints, box: Box, deviations: float, most_nodes: int, spare: int = 0
    ) -> tuple[Floats, Floats, Ints]:
        """The logarithms, their estimated errors as shares of what is allowed, and the degree along each axis."""
        questions, log_lapses = self._questions.take(which), self._log_lapses[which]
        rates = layer_rates(questions, box.centre)
        highest, is_broken = np.full(len(which), -math.inf), np.zeros(len(which), bool)

        def values_at(place: Floats) -> Floats:
            row = box.centre + place @ box.directions
            logs = self._solved(row, questions, which, key=(int(which[0]), *place.tolist()), is_node=True)
            np.maximum(highest, logs, out=highest)
            is_broken[logs == -math.inf] = True
            return np.where(is_broken, 0.0, logs - log_layers(row, 0.0, rates))

        def allowed() -> Floats:
            return self._rtol * (1 + np.abs(highest) / _LARGE_LOG) * (1 + np.exp(log_lapses - highest))

        def is_large(surpluses: Floats) -> bool:
            return bool(np.count_nonzero((np.abs(surpluses) > allowed()) & ~is_broken) > spare)

        grid = SparseGrid(values_at, box.dimension)
        grid.grow(is_large, most_nodes)
        errors = grid.errors(box.places, len(box.random_columns))
        is_nil = highest <= log_lapses + math.log(self._rtol)
        excess = np.where(is_nil, 0.0, np.where(is_broken, math.inf, errors / (_SURPLUSES * allowed())))
        logs, log_rests, sound = highest.copy(), np.full(len(which), -math.inf), np.flatnonzero(~is_nil & ~is_broken)
        if len(sound):
            tolerance = smooth_tolerance(0.1 * self._rtol)
            logs[sound], log_rests[sound] = Interpolant(box, grid, rates).log_means(sound, deviations, tolerance)
        is_narrow = log_rests > np.logaddexp(logs, log_lapses) + math.log(self._rtol)
        if is_narrow.any() and deviations < _DEVIATIONS * 2**_MOST_DOUBLINGS:
            logs[is_narrow], excess[is_narrow] = self.answers(which[is_narrow], deviations=2 * deviations), 0.0
        else:
            excess[is_narrow] = math.inf
        return logs, excess, grid.degrees.max(axis=0)

    def _solved(self, row: Floats, questions: Questions, which: Ints, key: Hashable, is_node: bool = False) -> Floats:
        request, least_lapse = self._request, float(self._log_lapses[which].min())
        log_floor = least_lapse + math.log(_SHARE_OF_LAPSES * request.atol) - FLOAT_DEPTH * is_node
        if self._tables.model.moving or self._tables.horizon >= _LATEST:  # Otherwise the tail costs nothing.
            log_floor = max(log_floor, -request.depth)
        plan = NO_PIECES if request.meshes is None else request.meshes.get(key, NO_PIECES)
        atol = max(request.atol * (_NODE_ATOL if is_node else 1.0), _LEAST_ATOL)
        solution = solve_row(self._tables, row, atol=atol, log_floor=log_floor, plan=plan, closes=self._closes)
        if not solution.error < 1:
            raise BudgetError("the law of the decision time cannot be solved to any accuracy. Use simulate.")
        if request.meshes is not None:
            request.meshes.setdefault(key, solution.pieces)
        logs, doubts = read_answers(solution, questions, request.atol)
        if least_lapse == -math.inf:
            request.doubts.update(dict.fromkeys(doubts))
        if solution.error > _DOUBTFUL_ERROR * request.atol:
            request.doubts[f"the law's error is about {solution.error:.0e}: floats allow no better."] = None
        return logs


def _kinds_of(parameters: Floats) -> Ints:
    """A label for each row, which equal rows share."""
    kinds = np.zeros(len(parameters), np.int64)
    if len(parameters) > 1:
        varying = parameters[:, (parameters != parameters[0]).any(axis=0)]
        if varying.size:
            order = np.lexsort(varying.T)
            kinds[order[1:]] = np.cumsum((varying[order[1:]] != varying[order[:-1]]).any(axis=1))
    return kinds


def _groups_of(kinds: Ints) -> list[Ints]:
    order = np.argsort(kinds, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(kinds[order])) + 1)
