"""A flat face as seen from a process whose drift does not depend on time.

X = U + response, where the response solves the noise-free equation with the part of the drift that does. Then U has
constant drift, and meets the level of the face less normal · response.
"""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from ..._boundaries import Flat, Floats, Ints, TimeFunction
from ..._linear.frame import solve_frame
from ..._numerics.elementary import HUGE, smaller
from ..._numerics.jit import inlined, subroutine
from ..._processes.coefficients import Coefficients, fastest_rate
from ..._tables import chebyshev
from ..._tables.knots import knots_of
from ..._tables.piecewise import Piecewise, evaluate, find_piece, piecewise, position_in, value_in
from ..search.task import Task
from .event_log import Restart
from .windows import window_end

_MOST_RELAXATIONS = 512  # In one window, which bounds the size of its tables.


class Level(NamedTuple):
    """Over one window of time, U stays where normal · U < height."""

    normal: Floats
    is_moving: bool
    height: Piecewise
    response: Piecewise
    reached: Ints  # The components of X that `response` holds.


def flat_face(task: Task) -> Flat:
    """The one face of a task that a kernel has taken."""
    return cast(Flat, task.faces[0])


class MovingLevel:
    """The level window by window. `drift` is that of U."""

    def __init__(self, task: Task) -> None:
        face = flat_face(task)
        self._task, coefficients = task, task.coefficients
        d, alpha = coefficients.dimension, coefficients.at(0.0)[0]
        entries = coefficients.constant.entries()
        entries = entries * d if len(entries) == 1 else entries
        constant = np.array([float(entry.source) if entry.is_constant else 0.0 for entry in entries])
        self.drift: Floats = -alpha @ constant if coefficients.reverting else constant
        self.normal: Floats = face.side * face.normal
        self._face, self._functions = face, [*coefficients.functions, face.level]

        is_reached = np.array([not entry.is_constant for entry in entries])
        for _ in range(d):
            is_reached |= (alpha != 0) @ is_reached
        self._reached = reached = np.flatnonzero(is_reached)
        self._driven, rate = None, 0.0
        if len(reached):
            linear = (-alpha if coefficients.reverting else alpha)[np.ix_(reached, reached)]
            drive = [0.0 if entries[i].is_constant else entries[i] for i in reached]
            self._driven = Coefficients.of(linear, 0.0, drive, 0.0, reverting=coefficients.reverting)
            rate = fastest_rate(linear)
        self._longest = _MOST_RELAXATIONS / rate if rate else np.inf

    def windows(self) -> Iterator[tuple[float, float, Level]]:
        """The start, the end and the level of each window in turn."""
        start, carried = 0.0, np.zeros(len(self._reached))
        if all(function.is_constant for function in self._functions):
            yield start, np.inf, self._level(start, 1.0, carried)[0]
            return
        while start < self._task.horizon:
            end = min(start + self._longest, window_end(self._task, self._functions, start))
            level, carried = self._level(start, end, carried)
            yield start, end, level
            start = end

    def _level(self, start: float, end: float, carried: Floats) -> tuple[Level, Floats]:
        """The level over a window, and the response at its end, from the response at its start."""
        knots, values = np.array([start, end]), np.zeros((1, chebyshev.DEGREE + 1, len(carried)))
        if self._driven is not None:
            frame = solve_frame(self._driven, start, end)
            knots, values = frame.knots, frame.response + np.einsum("pqij,j->pqi", frame.flow, carried)
        response = piecewise(knots, chebyshev.powers(values) if len(carried) else np.zeros((1, 1, 1)))
        height = self._height(self._face.level, response, values)
        is_moving = self._driven is not None or not self._face.level.is_constant
        level = Level(normal=self.normal, is_moving=is_moving, height=height, response=response, reached=self._reached)
        return level, values[-1, -1]

    def _height(self, level: TimeFunction, response: Piecewise, at_nodes: Floats) -> Piecewise:
        knots, weights = response.knots, self.normal[self._reached]
        if level.is_constant:
            levels, moved = np.clip(level.source, -HUGE, HUGE), at_nodes @ weights
        else:
            knots = np.union1d(knots, knots_of([level], knots[0], knots[-1]))
            times = chebyshev.node_times(knots[:-1], knots[1:], chebyshev.DEGREE, knots[-1] - knots[0])
            values = np.empty((len(weights), times.size))
            evaluate(response, times.ravel(), values, 0)
            levels, moved = chebyshev.sample(level, times), (weights @ values).reshape(times.shape)
        return piecewise(knots, chebyshev.powers(self._face.side * levels - moved))


@inlined
def height_at(level: Level, piece: int, time: float) -> float:
    """The height at a time in a piece."""
    if not level.is_moving:
        return level.height.coefficients[0, 0, 0]
    return value_in(level.height.coefficients, piece, 0, position_in(level.height.knots, piece, time))


@subroutine
def start_again(level: Level, restart: Restart, piece: int, time: float, x: Floats, scratch: Floats) -> None:
    """Apply the restart, which acts on x + response. `scratch` has two rows like x."""
    response, before = scratch[0], scratch[1]
    for i in range(len(x)):
        response[i], before[i] = 0.0, x[i]
    if len(level.reached):
        piece = find_piece(level.response.knots, time, smaller(piece, len(level.response.curvature) - 1))
        position = position_in(level.response.knots, piece, time)
        for k in range(len(level.reached)):
            response[level.reached[k]] = value_in(level.response.coefficients, piece, k, position)
    for i in range(len(x)):
        x[i] = restart.offset[i] - response[i]
        for j in range(len(x)):
            x[i] += restart.matrix[i, j] * (before[j] + response[j])
