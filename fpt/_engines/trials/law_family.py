"""Answers from the law, for trials whose parameters differ or vary at random.

With no leak, one law serves all drifts by tilts. With one, a random drift is summed on a lattice. Beyond that, each
distinct set of parameters is solved apart if there are few. Otherwise the laws are solved at the nodes of a sparse
grid, and the logarithm of each trial's answer is interpolated. One whose estimated error is too large is done again.
"""

import math
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..law.solution import NO_PIECES
from .drift_lattice import Drifts, lattice_means
from .drift_tilt import CannotTilt, Tilts, greatest_raise, tilted_answers, window_openings
from .interpolant import Interpolant, layer_rates, log_layers
from .log_quadrature import smooth_tolerance
from .outcomes import LOWER, LOWER_BY_THEN, NO_RESPONSE, UPPER, UPPER_BY_THEN
from .parameter_box import Box, box_around
from .single_law import CLIMB_ATOL, Request, RowLaw, log_floor_under, read_answers, read_solved_densities
from .span_tables import LATEST, SpanTables, last_recorded, tables_of
from .sparse_grid import SparseGrid
from .trial_model import DRIFT, DRIFT_SD, LEAK, PASSAGE_COLUMNS, SIGMA, START_WIDTH, Questions, TrialModel

# A bound that jumps at the very last time stops some paths, and so the march must pass it.
_PAST_THE_END = 1 + 1e-9
# In e-folds of the survival: how much deeper a node is solved, so that its logarithms are smooth, and how deep a CDF.
_NODE_DEPTH, _CDF_DEPTH = 400.0, 100.0
# The laws at the nodes are solved to the first share of `atol`, and their logarithms interpolated to the second.
_NODE_ATOL, _GRID_RTOL = 0.1, 40.0
_LATTICE_RTOL = 4.0  # The same for a lattice.
_LEAST_ATOL = 1e-12
# A logarithm of this size may have twice the error of a small one.
_LARGE_LOG = 10.0
# The nodes that a grid usually takes, by its dimension, and the most as a multiple of that.
_USUAL_NODES, _MOST_NODES = (1, 12, 120, 600, 3000), 8
_MOST_FAILURES = 3
# A grid may take this share of the solves that the trials would need apart.
_GRID_SHARE = 0.5
# It is cheaper to solve a few trials apart than to refine for them: one for every so many of the usual nodes.
_SPARE_SHARE = 12
# What is allowed shifts a little as a grid grows, which must not make its earlier nodes fail.
_LENIENCE = 3.0
_MOST_GRID_VALUES = 2**24
# In standard deviations: the drifts that are tried first, the farthest, and the least range that is halved.
_DEVIATIONS, _MOST_DEVIATIONS = 7.5, 400.0
_NARROWEST_DRIFTS = 1.0
_TAIL_GROWTH = 1.4
_MOST_TILTED_SPAN = 16.0  # A tilted law has one span, of at most so many times the usual first.
# A survival above this keeps six digits as the difference from 1 of a CDF. A fit's search makes do with a share of it.
_LEAST_SURVIVAL, _ROUGH_SURVIVAL_SHARE = 0.01, 0.1
_DOUBTFUL_ERROR = 100.0  # As a multiple of what was aimed at.


def law_answers(model: TrialModel, questions: Questions, log_lapses: Floats, request: Request) -> Floats:
    """The logarithm of each density or probability. It need not be accurate where it is far below `log_lapses`."""
    latest, is_density = questions.times + 0.5 * questions.widths, questions.outcomes >> 1 == LOWER
    logs = np.where((questions.outcomes == NO_RESPONSE) & (latest <= 0), 0.0, -math.inf)
    wanted = np.flatnonzero((latest > 0) & ~(is_density & (latest == math.inf)))
    if len(wanted):
        last = float(latest[wanted].max())
        horizon = min(last if is_density.all() else max(last, min(last * _PAST_THE_END, last_recorded(model))), LATEST)
        tables, log_floors = tables_of(model, horizon), np.maximum(log_lapses, -request.depth)
        if _is_worth_tilting(tables):
            with suppress(CannotTilt):
                logs[wanted] = _by_tilts(tables, questions.take(wanted), log_floors[wanted], request)
                wanted = wanted[np.isnan(logs[wanted])]
        if len(wanted):
            family = _Family(tables, questions.take(wanted), request)
            part = _Part(which=np.arange(len(wanted)), log_floors=log_floors[wanted])
            summed = family.on_a_lattice(part)
            logs[wanted] = family.answers(part) if summed is None else summed
    return logs


def _is_worth_tilting(tables: SpanTables) -> bool:
    numbers = tables.model.numbers
    has_many_drifts = numbers[:, DRIFT_SD].any() or np.ptp(numbers[:, DRIFT]) > 0
    return bool(has_many_drifts and not numbers[:, LEAK].any() and tables.horizon <= _MOST_TILTED_SPAN * tables.end(0))


def _by_tilts(tables: SpanTables, questions: Questions, log_floors: Floats, request: Request) -> Floats:
    """A survival is what the two CDFs leave. It is NaN where that difference has lost too many digits."""
    silent, count = np.flatnonzero(questions.outcomes == NO_RESPONSE), len(log_floors)
    rows = np.append(np.arange(count), silent)
    asked, floors = questions.take(rows), log_floors[rows]
    asked.outcomes[silent], asked.outcomes[count:] = LOWER_BY_THEN, UPPER_BY_THEN
    floors[silent] = floors[count:] = 0.0
    family = _Family(SpanTables(tables.model, tables.horizon, tables.horizon), asked, request, is_tilted=True)
    logs = family.answers(_Part(which=np.arange(len(rows)), log_floors=floors))
    survivals = np.maximum(-np.expm1(np.logaddexp(logs[silent], logs[count:])), 0.0)
    least = _LEAST_SURVIVAL * (1.0 if family.has_one_law else _GRID_RTOL)
    least *= _ROUGH_SURVIVAL_SHARE if request.atol >= CLIMB_ATOL else 1.0
    logs[silent] = np.where(survivals + np.exp(log_floors[silent]) >= least, np.log(survivals), math.nan)
    return logs[:count]


class _Part(NamedTuple):
    """Some of the questions, with their random drifts between two standard scores."""

    which: Ints
    log_floors: Floats  # An answer far below this is lost beside the rest, and needs no digits.
    drifts: tuple[float, float] = (-_DEVIATIONS, _DEVIATIONS)
    are_outermost: tuple[bool, bool] = (True, True)  # No other part has the drifts beyond.
    failures: int = 0  # Of grids, on these questions.
    node: int | None = None  # Of a lattice of drifts.

    def take(self, chosen: np.ndarray) -> "_Part":
        return self._replace(which=self.which[chosen], log_floors=self.log_floors[chosen])


class _Family:
    """Its methods take a part of the questions, and return the logarithms of their answers."""

    def __init__(self, tables: SpanTables, questions: Questions, request: Request, *, is_tilted: bool = False) -> None:
        self._tables, self._questions = tables, questions
        self._request = request
        numbers = tables.model.numbers
        terms = [own.terms for own in tables.series(0) if own is not None and own.terms.ndim == 3]
        columns = [numbers[:, :PASSAGE_COLUMNS], *(each.reshape(-1, len(numbers)).T for each in terms)]
        self._parameters = np.concatenate(columns, axis=1)
        self._spreads = numbers[:, DRIFT_SD : START_WIDTH + 1]
        self._tilts = None
        if is_tilted:
            middle = 0.5 * (numbers[:, DRIFT].min() + numbers[:, DRIFT].max())
            self._tilts = Tilts(means=numbers[:, DRIFT] - middle, deviations=numbers[:, DRIFT_SD])
            self._parameters[:, DRIFT], self._spreads = middle, self._spreads * [0.0, 1.0]
        self._kinds = _kinds_of(np.concatenate([self._parameters, self._spreads], axis=1))
        self._rtol = _GRID_RTOL * max(request.atol, _LEAST_ATOL / _NODE_ATOL)

    @property
    def has_one_law(self) -> bool:
        return not (self._kinds.any() or self._spreads.any())

    def on_a_lattice(self, part: _Part) -> Floats | None:
        """The answers to all questions, if each has a random drift and nothing else differs."""
        questions, row = self._questions, self._parameters[0]
        deviations, start_widths = self._spreads[questions.rows].T
        if not deviations.all() or start_widths.any() or (self._parameters != row)[:, DRIFT + 1 :].any():
            return None

        def at_node(node: int, drift: float, log_floors: Floats) -> Floats:
            own = part._replace(log_floors=np.minimum(log_floors, 0.0), node=node)
            return self._solved(np.append(drift, row[DRIFT + 1 :]), questions, own)

        drifts = Drifts(means=self._parameters[questions.rows, DRIFT], deviations=deviations, sigma=row[SIGMA])
        times = questions.times + 0.5 * questions.widths
        return lattice_means(at_node, drifts, times, part.log_floors, _LATTICE_RTOL * self._request.atol)

    def answers(self, part: _Part) -> Floats:
        rows = self._questions.rows[part.which]
        kinds, is_random = self._kinds[rows], self._spreads[rows[0]] > 0
        if len(self._kinds) == 1 or kinds.min() == kinds.max():
            if is_random.any():
                return self._one_kind(part)
            return self._solved(self._parameters[rows[0]], self._questions.take(part.which), part)
        groups = _groups_of((self._spreads[rows] > 0) @ np.array([1, 2]))
        if len(groups) == 1:
            groups = _groups_of(kinds)
            affordable = int(_GRID_SHARE * len(groups) * _USUAL_NODES[is_random.sum()])
            box = self._box(part) if affordable >= _USUAL_NODES[1] and part.failures <= _MOST_FAILURES else None
            if box is not None and affordable >= _USUAL_NODES[box.dimension]:
                return self._shared_grid(part, box, affordable)
        logs = np.empty(len(rows))
        for group in groups:
            logs[group] = self.answers(part.take(group))
        return logs

    def _shared_grid(self, part: _Part, box: Box, affordable: int) -> Floats:
        """Interpolate, and halve the box for the questions that this leaves."""
        logs, left = np.empty(len(part.which)), np.arange(len(part.which))
        extents, usual = np.ptp(box.places, axis=0), _USUAL_NODES[box.dimension]
        if box.is_possible() and len(logs) * usual <= _MOST_GRID_VALUES:
            apart = _USUAL_NODES[len(box.random_columns)]
            is_screen = self._request.atol > CLIMB_ATOL  # It only ranks points, so one small grid will do.
            most_nodes = usual if is_screen else min(_MOST_NODES * usual, max(affordable, _MOST_NODES * apart))
            logs, excess, degrees = self._interpolated(part, box, most_nodes, spare=usual // (_SPARE_SHARE * apart))
            left, extents = left[np.isinf(excess) if is_screen else excess > 1], extents * degrees
            part = part._replace(failures=part.failures + 1)
        for half in np.array_split(left[np.argsort(box.places[left, extents.argmax()], kind="stable")], 2):
            if len(half):
                logs[half] = self.answers(part.take(half))
        return logs

    def _one_kind(self, part: _Part) -> Floats:
        """Questions that share their parameters, of which some are random."""
        box = self._box(part)
        assert box is not None
        logs, excess, _ = self._interpolated(part, box, _MOST_NODES * _USUAL_NODES[box.dimension])
        if excess.max() > _DOUBTFUL_ERROR:
            self._request.doubts["the mean over the drifts and the starts has fewer digits than usual."] = None
        return logs

    def _box(self, part: _Part) -> Box | None:
        rows, (low, high) = self._questions.rows[part.which], part.drifts
        parameters, spreads = self._parameters[rows], self._spreads[rows]
        parameters[:, DRIFT] += 0.5 * (low + high) * spreads[:, 0]
        return box_around(parameters, spreads * [0.5 * (high - low), 0.5])

    def _interpolated(self, part: _Part, box: Box, most_nodes: int, spare: int = 0) -> tuple[Floats, Floats, Ints]:
        """The logarithms, their estimated errors as shares of what is allowed, and the degree along each axis."""
        questions, count = self._questions.take(part.which), len(part.which)
        rates, (low, high) = layer_rates(questions, box.centre), part.drifts
        log_share = -0.5 * max(low, -high, 0.0) ** 2  # At least that of the drifts of this part.
        highest, is_broken = np.full(count, -math.inf), np.zeros(count, bool)

        def values_at(place: Floats) -> Floats:
            row = box.centre + place @ box.directions
            logs = self._solved(row, questions, part, place=tuple(place.tolist()))
            np.maximum(highest, logs + log_share, out=highest)
            is_broken[logs == -math.inf] = True
            return np.where(is_broken, 0.0, logs - log_layers(row, 0.0, rates))

        def allowed() -> Floats:
            log_rtols = np.log(self._rtol * (1 + np.abs(highest) / _LARGE_LOG))
            return np.logaddexp(0.0, log_rtols + np.logaddexp(0.0, part.log_floors - highest))

        def is_large(surpluses: Floats) -> bool:
            if grid.degrees[-1].sum() == 2:  # An answer may be far above its floor between nodes that are far below it.
                np.maximum(highest, grid.peaks() + log_share, out=highest, where=~is_broken)
            return bool((~is_broken & (np.abs(surpluses) > allowed())).sum() > spare)

        grid = SparseGrid(values_at, box.dimension)
        grid.grow(is_large, most_nodes)
        is_nil = highest <= part.log_floors + math.log(self._rtol)
        excess = grid.errors() / (_LENIENCE * allowed())
        excess = np.where(is_nil, 0.0, np.where(is_broken, math.inf, excess))
        logs, degrees = highest.copy(), grid.degrees.max(axis=0)
        is_open = ~is_nil & ~is_broken
        if self._is_too_wide(part, box, degrees) and (is_hard := is_open & (excess > 1)).any():
            logs[is_hard] = self._in_halves(part.take(is_hard))
            excess[is_hard], is_open[is_hard] = 0.0, False
        if is_open.any():
            tolerance, interpolant = smooth_tolerance(_NODE_ATOL * self._rtol), Interpolant(box, grid, rates)
            means, at_ends = interpolant.log_means(np.flatnonzero(is_open), part.drifts, tolerance)
            logs[is_open] = self._with_tails(part.take(is_open), means, at_ends)
        return logs, excess, degrees

    def _is_too_wide(self, part: _Part, box: Box, degrees: Ints) -> bool:
        """Whether a grid that fails does so for the range of its random drifts."""
        is_chiefly_random = DRIFT in box.random_columns and box.reaches[:, 0].max() > 0.5
        return bool(is_chiefly_random and degrees[0] == degrees.max() and np.ptp(part.drifts) > _NARROWEST_DRIFTS)

    def _in_halves(self, part: _Part) -> Floats:
        (low, high), (is_lowest, is_highest) = part.drifts, part.are_outermost
        halves = [((low, 0.5 * (low + high)), (is_lowest, False)), ((0.5 * (low + high), high), (False, is_highest))]
        logs = np.full(len(part.which), -math.inf)
        for drifts, are_outermost in halves[:: -1 if high <= 0 else 1]:  # The likelier comes first.
            logs = self._added(logs, part._replace(drifts=drifts, are_outermost=are_outermost))
        return logs

    def _with_tails(self, part: _Part, logs: Floats, at_ends: Floats) -> Floats:
        """A response far in a tail may be likeliest under a drift that is itself far out."""
        for side, end in enumerate(part.drifts):
            is_cut = at_ends[:, side] > np.logaddexp(logs, part.log_floors) + math.log(self._rtol)
            if part.are_outermost[side] and is_cut.any():
                low, high = sorted((end, _TAIL_GROWTH * end))
                tail = part.take(is_cut)._replace(drifts=(low, high), are_outermost=(end < 0, end > 0))
                if abs(end) < _MOST_DEVIATIONS:
                    logs[is_cut] = self._added(logs[is_cut], tail)
                else:
                    self._request.doubts["a value is too low, since only an all but impossible drift explains it."] = (
                        None
                    )
        return logs

    def _added(self, logs: Floats, part: _Part) -> Floats:
        return np.logaddexp(logs, self.answers(part._replace(log_floors=np.maximum(part.log_floors, logs))))

    def _solved(self, row: Floats, questions: Questions, part: _Part, place: tuple[float, ...] = ()) -> Floats:
        """The answers from one law. It has a `place` if it is a node of a grid."""
        request, key = self._request, (int(part.which[0]), part.drifts, part.node, place, self._tilts is None)
        least_floor = float(part.log_floors.min())
        log_floor = log_floor_under(least_floor, request.atol) - _NODE_DEPTH * bool(place)
        lowest = int(questions.outcomes.min())
        if lowest > UPPER:
            log_floor = max(log_floor, -_CDF_DEPTH)
        is_finer = bool(place) or (part.node is not None and request.atol < CLIMB_ATOL)
        solution = RowLaw(
            self._tables,
            row,
            atol=max(request.atol * (_NODE_ATOL if is_finer else 1.0), _LEAST_ATOL),
            plan=NO_PIECES if request.meshes is None else request.meshes.get(key, NO_PIECES),
            closes=lowest == NO_RESPONSE,
        )
        tilts = None if self._tilts is None else self._tilts.take(questions.rows)
        solution.solve(log_floor - (0.0 if tilts is None else greatest_raise(solution, questions, tilts)), questions)
        if request.meshes is not None:
            request.meshes.setdefault(key, solution.pieces)
        if solution.error > _DOUBTFUL_ERROR * request.atol:
            request.doubts[f"the law's error is about {solution.error:.0e}: floats allow no better."] = None
        read = partial(self._read, solution, least_floor, is_node=bool(place))
        if tilts is None:
            return read(questions)
        if least_floor == -math.inf:  # A window is in doubt only if all of it is.
            read(window_openings(questions))
        return tilted_answers(solution, partial(read, is_quiet=True), questions, tilts, request.atol)

    def _read(
        self, solution: RowLaw, least_floor: float, questions: Questions, *, is_node: bool, is_quiet: bool = False
    ) -> Floats:
        request = self._request
        is_tail_hidden = least_floor > -request.depth and not is_node  # By the lapses.
        if is_tail_hidden and not (questions.outcomes >> 1).any() and not questions.widths.any():
            return read_solved_densities(solution.pieces, questions)
        logs, doubts = read_answers(solution, questions, request.atol)
        if least_floor == -math.inf and not is_quiet:
            request.doubts.update(dict.fromkeys(doubts))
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
