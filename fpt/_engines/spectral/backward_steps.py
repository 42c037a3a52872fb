"""The solution, carried back through the stretches of one span."""

import math
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats
from ..._errors import BudgetError
from .backward_columns import FEW_COLUMNS, Columns
from .backward_mesh import Mesh
from .backward_problem import BackwardProblem, OfTimeAndState
from .backward_timeline import Span, Timeline
from .lobatto import places_of
from .radau import LANES, radau
from .stepping import ABSORBING, Operator, matrices_of, operator, step_backward

_INSET = 1e-9  # As a share of an element. The volatility may jump on an edge.
_LEAST_VOL, _MOST_VOL = 1e-9, 1e12
_STEADY_PROBES = np.array([0.0, 0.382, 1.0])
_MOST_CHANGES = 3  # Once the coefficients have changed within so many stretches, the rest are not looked at.
_MISFIT = 1e-10
_SHORTEST_STEP = 2.0**-18  # Of a stretch. It takes the mean of the variance.
_ENDS = (ABSORBING, ABSORBING)
_NODES_A_BATCH = 2**11
_SETTLED_JUMPS, _MOST_JUMP_ROUNDS = 1e-12, 40
_DENSE_STAGES, _DENSE_STEPS = 6, 4  # A matrix takes so many steps for each one that it replaces.
_MOST_DENSE_NODES, _MOST_MATRICES = 1200, 16
# Work is counted in steps of one node. A matrix costs the first number times the square of its size, and so on.
_MATRIX_WORK, _STEP_OVERHEAD, _JUMP_ROUNDS = 0.2, 60, 6
_MATRIX_OVERHEAD, _CUBIC_SIZE = 400, 256
_LENGTH_DIGITS = 14  # Stretches whose shares of the horizon agree to so many decimals have one matrix.
_JUMP_MATRIX_WORK, _JUMP_PRODUCT_WORK = 0.3, 1e-3


class Resolution(NamedTuple):
    """How finely a problem is solved."""

    score: float  # The reach of the domain, in standard deviations.
    degree: int
    fineness: float  # A factor on the number of elements.
    stages: int
    steps: int  # From time 0 to the first event. Each damps what is left of a kink about a hundredfold.
    jump_points: int  # The fewest places of a moving end at which the mean after a jump is worked out.
    forgets: bool = False  # Paths that reach a far end earn nothing. If that matters, the domain is too small.


class Work:
    """A budget, in steps of one node, each of which takes a few microseconds."""

    def __init__(self, most: float) -> None:
        self.spent, self.most = 0.0, most

    def spend(self, amount: float) -> None:
        self.expect(amount)
        self.spent += amount

    def expect(self, amount: float) -> None:
        if self.spent + amount > self.most:
            raise BudgetError("its mesh and its steps in time take too much work")


class _Coefficients(NamedTuple):
    """Those of one step, with a last axis for the stages."""

    operator: Operator
    times: Floats
    discount: Floats
    hits: Floats  # (2, stages): the value at an end that is a level, and 0 at a far end.


class Stepper:
    """Values have a row for each node of the mesh, and a column for each terminal function."""

    def __init__(
        self, problem: BackwardProblem, timeline: Timeline, span: Span, mesh: Mesh, resolution: Resolution, work: Work
    ) -> None:
        self._dynamics, self._reward = problem.dynamics, problem.reward
        self._timeline, self._span, self._mesh = timeline, span, mesh
        self._rule, self._jump_points, self._work = radau(resolution.stages), resolution.jump_points, work
        self.shape, edges = mesh.shape, mesh.edges
        widths = (edges[1] - edges[0], edges[-2] - edges[-1])
        self._far_ends = [(-side, widths[side] / self.shape.degree**2) for side in range(2) if not span.is_on[side]]
        self._size = (len(edges) - 1) * self.shape.degree + 1
        self._is_moving = not span.stands_still
        self._is_on = np.array(span.is_on, np.float64)[:, None]
        self._is_far = 1.0 - self._is_on
        self._inner_shares = 0.5 + (0.5 - 0.5 * _INSET) * self.shape.nodes[:, None]
        self._still_states = self._states(edges[:, None])
        self._least_size = min(self._reward.sizes.tolist())
        self._fractions = np.concatenate([[0.0], self._rule.fractions])
        self._changes_left = _MOST_CHANGES
        self._steady: dict[bytes, list[_Coefficients]] = {}
        self._matrices: dict[tuple[bytes, float], Floats] = {}
        self._spent: dict[tuple[bytes, float], float] = {}
        self._jump_series: Floats | None = None

    @cached_property
    def _units(self) -> Floats:
        """Values may grow like the price. In any other unit the largest would swamp the rest with rounding."""
        return 1.0 + np.exp(np.append(self._still_states[:, :-1], self._mesh.edges[-1]))

    @cached_property
    def _columns(self) -> Columns:
        return Columns(self._units, self._least_size)

    def edges_at(self, times: Floats) -> Floats:
        """With shape (edges, times), or (edges, 1) if they stand still."""
        if not self._is_moving:
            return self._mesh.edges[:, None]
        return self._mesh.edges_at(self._timeline.ends_at(self._span, times))

    def importances(self, time: Floats, edges: Floats, *, may_jump: bool) -> Floats:
        """Two elements weigh in on their common node by their masses, which differ where the volatility jumps."""
        return 1.0 / self._variances(time, edges)[:, :, 0] if may_jump else np.ones(self._still_states.shape[:2])

    def write_levels(self, values: Floats, time: Floats) -> None:
        """Set the values at the ends that are levels."""
        for side in range(2):
            if self._span.is_on[side]:
                values[-side] = self._reward.hit_amount(time)

    def stretch(self, values: Floats, row: int, steps: int) -> Floats:
        """The values at the start of a stretch, from those at its end."""
        length, time = float(self._timeline.lengths[row]), self._timeline.firsts[row : row + 1]
        steady = None
        if key := self._key_of(row):
            if key not in self._steady:
                self._steady = {key: self._coefficients(time[None], length)}
            steady, whole = self._steady[key], (key, round(length / self._reward.horizon, _LENGTH_DIGITS))
            if self._is_worth_a_matrix(whole, steps * values.shape[1]):
                if whole not in self._matrices:
                    if len(self._matrices) == _MOST_MATRICES:
                        self._matrices.clear()
                    self._matrices[whole] = self._matrix(steady[0], length, steps)
                values = values.copy()
                self.write_levels(values, time)
                return np.asarray(self._matrices[whole] @ values)
        self._work.expect(steps * (self._size + _STEP_OVERHEAD))
        batch = max(_NODES_A_BATCH // self._size, 1)
        for last in range(steps, 0, -batch):
            ends = [step / steps for step in range(last, max(last - batch, 0), -1)]
            if steady:
                coefficients = steady * len(ends)
            else:
                coefficients = self._coefficients(self._times(row, ends, 1.0 / steps), length / steps)
            for end, each in zip(ends, coefficients, strict=True):
                step = partial(self._step, row, end, 1.0 / steps, each)
                values = self._columns.mapped(values, step) if values.shape[1] > FEW_COLUMNS else step(values)
        return values

    def _key_of(self, row: int) -> bytes | None:
        """The same for stretches with the same coefficients, and None if they change."""
        if self._is_moving or self._changes_left == 0:
            return None
        times, parts = self._timeline.inside(row, _STEADY_PROBES), []
        functions = [self._dynamics.carry, self._reward.discount_rate]
        if not self._dynamics.ignores_time:
            functions.insert(0, partial(_of_time, self._dynamics.vol, self._still_states))
        if any(self._span.is_on):
            functions.append(self._reward.hit_amount)
        for function in functions:
            samples = function(times)
            first, middle, last = (samples[..., k].tobytes() for k in range(len(times)))
            if not first == middle == last:
                self._changes_left -= 1
                return None
            parts.append(first)
        return b"".join(parts)

    def _times(self, row: int, ends: list[float], share: float) -> Floats:
        """The start and the stages of each step, which goes back from a share of the stretch by another."""
        return self._timeline.inside(row, np.subtract.outer(ends, share * self._fractions))

    def _is_worth_a_matrix(self, key: tuple[bytes, float], steps: int) -> bool:
        """It is, once steps with these coefficients would have cost as much."""
        rounds = _JUMP_ROUNDS if self._dynamics.jumps else 1
        self._spent[key] = self._spent.get(key, 0.0) + steps * rounds * (self._size + _STEP_OVERHEAD)
        return self._size <= _MOST_DENSE_NODES and self._spent[key] >= _matrix_work(self._size)

    def _states(self, edges: Floats) -> Floats:
        return np.asarray(edges[:-1, None] + (edges[1:] - edges[:-1])[:, None] * self._inner_shares)

    def _variances(self, times: Floats, edges: Floats) -> Floats:
        states = self._states(edges) if self._is_moving else self._still_states
        if self._dynamics.ignores_time and not self._is_moving:
            times = times[:1]
        return np.minimum(np.maximum(self._dynamics.checked_vol(times, states), _LEAST_VOL), _MOST_VOL) ** 2

    def _coefficients(self, times: Floats, length: float, *, is_averaged: bool = False) -> list[_Coefficients]:
        """For each row of `_times`. A single time stands for all, if nothing changes."""
        stage_times = times[:, -LANES:]
        flat, edges = stage_times.ravel(), self._mesh.edges[:, None]
        growths = self._dynamics.carry(flat) - self._dynamics.compensator
        drifts = growths
        if self._is_moving:
            edges = self.edges_at(times.ravel()).reshape(-1, *times.shape)
            speeds = (edges - edges[:, :, :1]) @ self._rule.slopes / length
            drifts = growths + places_of(speeds.reshape(len(edges), -1), self.shape)
            edges = edges[:, :, 1:].reshape(len(edges), -1)
        diffusivities = np.empty((*self._still_states.shape[:2], len(flat)))
        np.multiply(0.5, self._variances(flat, edges), out=diffusivities)
        if is_averaged:
            diffusivities[:] = (diffusivities @ self._rule.weights)[:, :, None]
        for end, width in self._far_ends:
            # The layer at a far end that the drift leaves, unless it is resolved, sends wiggles through the whole mesh.
            diffusivities[end] = np.maximum(diffusivities[end], growths * width)
        drifts = drifts - diffusivities
        discounts, hits = self._reward.discount_rate(flat), self._is_on * self._reward.hit_amount(flat)

        def of_step(own: slice) -> _Coefficients:
            own_edges = edges[:, own] if self._is_moving else edges
            return _Coefficients(
                operator=operator(self.shape, own_edges, drifts[:, :, own], diffusivities[:, :, own], _ENDS),
                times=flat[own],
                discount=discounts[own],
                hits=hits[:, own],
            )

        return [of_step(slice(first, first + LANES)) for first in range(0, len(flat), LANES)]

    def _step(self, row: int, end: float, share: float, coefficients: _Coefficients, values: Floats) -> Floats:
        """Back from one share of the stretch by another. It is halved if the iteration for its stages fails."""
        result, length = np.empty_like(values), share * float(self._timeline.lengths[row])
        for column in range(values.shape[1]):
            stages = self._stages(coefficients, length, values[:, column])
            if stages is None:
                break
            result[:, column] = stages[:, -1]
        else:
            return result
        if share < _SHORTEST_STEP:
            raise BudgetError(f"the steps in time do not converge near t={coefficients.times[0]:.6g}")
        half = 0.5 * share
        for half_end in (end, end - half):
            times = self._times(row, [half_end], half)
            own = self._coefficients(times, 0.5 * length, is_averaged=half < _SHORTEST_STEP)[0]
            values = self._step(row, half_end, half, own, values)
        return values

    def _stages(self, coefficients: _Coefficients, length: float, start: Floats) -> Floats | None:
        """The jumps enter as a source, from the stages of the round before."""
        discount, size = coefficients.discount, self._least_size
        # At a far end the price stands still, so its value is only discounted.
        far_values = self._is_far * start[:: len(start) - 1, None]
        if self._reward.is_discounted:
            far_values = far_values * np.exp(-length * ((np.zeros(LANES) + discount) @ _integrals(self._rule.count)))
        ends = coefficients.hits + far_values
        stages, source = start[:, None], None
        for _ in range(_MOST_JUMP_ROUNDS):
            if self._dynamics.jumps:
                source = self._dynamics.jump_rate * (self._after_jump(stages, coefficients.times) - stages)
            self._work.spend(self._size + _STEP_OVERHEAD)
            earlier = stages
            stages, misfit = step_backward(
                coefficients.operator, self._rule, length, start, discount, source, ends, size
            )
            if not misfit <= _MISFIT:
                return None
            if source is None or (np.abs(stages - earlier) <= _SETTLED_JUMPS * (size + np.abs(stages))).all():
                return stages
        return None

    def _after_jump(self, values: Floats, times: Floats) -> Floats:
        """The mean of the values after a jump, with a column for each time."""
        series = self._jump_matrices()
        self._work.spend(_JUMP_PRODUCT_WORK * series.size)
        if len(series) == 1:
            return np.asarray(series[0] @ values)
        return np.asarray(np.einsum("knt,tk->nt", series @ values, self._jump_weights(times)))

    def _jump_matrices(self) -> Floats:
        """That of a mesh that stands still, or the terms of a series in the places of the ends."""
        if self._jump_series is None:
            jumps, shape = self._dynamics.jumps, self._mesh.shape
            assert jumps is not None
            moves = [_chebyshev_points(count) for count in self._jump_orders()]
            middle, half = self._mesh.edges[[0, -1]], 0.5 * (self._span.most - self._span.least)
            places = np.array([[low, high] for low in moves[0] for high in moves[1]])
            self._work.spend(_JUMP_MATRIX_WORK * len(places) * self._size**2)
            matrices = []
            for edges in self._mesh.edges_at((middle + half * places).T).T:
                matrices.append(jumps.matrix(shape, edges, np.append(places_of(edges, shape)[:, :-1], edges[-1])))
            to_series = np.linalg.inv(self._jump_terms(places))
            self._jump_series = np.tensordot(to_series, np.array(matrices), 1)
        return self._jump_series

    def _jump_orders(self) -> list[int]:
        """More points in the place of an end that moves far, beside the scale of a jump, and on a finer mesh."""
        assert self._dynamics.jumps is not None
        ranges = self._span.most - self._span.least
        shares = ranges / max(self._dynamics.jumps.width, 0.5 * ranges.max(), np.finfo(float).tiny)
        return [math.ceil(self._jump_points * (1.0 + share)) if share else 1 for share in shares]

    def _jump_terms(self, places: Floats) -> Floats:
        return np.asarray(
            chebyshev.chebvander2d(places[:, 0], places[:, 1], [count - 1 for count in self._jump_orders()])
        )

    def _jump_weights(self, times: Floats) -> Floats:
        half = np.maximum(0.5 * (self._span.most - self._span.least), np.finfo(float).tiny)
        return self._jump_terms((self._timeline.ends_at(self._span, times).T - self._mesh.edges[[0, -1]]) / half)

    def _matrix(self, coefficients: _Coefficients, length: float, steps: int) -> Floats:
        """What a whole stretch with constant coefficients does to the values: a power of the matrix of one step."""
        self._work.spend(_matrix_work(self._size))
        degree, frozen = self._mesh.shape.degree, coefficients.operator
        reference = matrices_of(degree)
        blocks = (
            frozen.ratios[:, :, :1] * reference.transport.T - frozen.conductances[:, :1, None] * reference.stiffness
        )
        exchanges, masses = np.zeros((self._size, self._size)), frozen.masses[:, 0].copy()
        for first, block in zip(range(0, self._size, degree), blocks, strict=False):
            exchanges[first : first + degree + 1, first : first + degree + 1] += block
        discounts = np.full(self._size, coefficients.discount[0])
        if self._dynamics.jumps:
            exchanges += self._dynamics.jump_rate * masses[:, None] * (self._jump_matrices()[0] - np.eye(self._size))
        exchanges[[0, -1]], masses[[0, -1]] = 0.0, 1.0
        discounts[[0, -1]] *= self._is_far[:, 0]
        squarings = math.ceil(math.log2(_DENSE_STEPS * steps))
        scales = 1.0 / (np.abs(exchanges.diagonal()) + masses * 2**squarings / length)  # Pivots need even rows.
        units = self._units
        exchanges, masses = exchanges * (scales / units)[:, None] * units, masses * scales
        matrix = np.zeros_like(exchanges)
        for pole, residue in zip(*_partial_fractions(_DENSE_STAGES), strict=True):
            shifted = np.diag((pole * 2**squarings / length + discounts) * masses) - exchanges
            matrix += 2.0 * (residue * np.linalg.inv(shifted)).real
        matrix *= masses * 2**squarings / length
        for _ in range(squarings):
            matrix = matrix @ matrix
        return np.asarray(matrix * (units[:, None] / units))


def _of_time(vol: OfTimeAndState, states: Floats, times: Floats) -> Floats:
    return vol(times, states)


def _matrix_work(size: int) -> float:
    return _MATRIX_OVERHEAD + _MATRIX_WORK * size**2 * max(size / _CUBIC_SIZE, 1.0)


def _chebyshev_points(count: int) -> Floats:
    return chebyshev.chebpts1(count) if count > 1 else np.zeros(1)


@cache
def _integrals(count: int) -> Floats:
    """From values at the stages of a step of length 1 to their integrals up to each."""
    integrals = np.linalg.inv(radau(count).inverse[:count, :count])
    return np.vstack([integrals, np.zeros((LANES - count, count))])[:, np.minimum(np.arange(LANES), count - 1)]


@cache
def _partial_fractions(count: int) -> tuple[np.ndarray, np.ndarray]:
    """A step multiplies a mode of rate z by twice the real part of the sum of residue / (pole − z)."""
    poles, vectors = np.linalg.eig(radau(count).inverse[:count, :count].T)
    residues = vectors[-1] * poles * np.linalg.solve(vectors, np.ones(count))
    return poles[poles.imag > 0], residues[poles.imag > 0]
