"""Restarts of a scalar process at a fixed state: the tables of each window, and the walk through it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._boundaries import TimeFunction, initial_clearance
from ..._tables.knots import varying
from ..search.task import Task
from ..walks.lane_walk import LANES
from ..walks.pieces import Pieces, bound_pieces, empty_pieces
from ..walks.scalar_walk import ScalarWalk
from .event_log import EventLog, Restart
from .restart_walk import WalkWindow, walk_on
from .windows import window_end

# The length of the table that serves for ever. Any length is right, if its frame stays well within the range of floats.
_RELAXATIONS_A_PERIOD, _TIME_SCALES_A_PERIOD = 12, 2**20
# A table is rounded to the distance that the drift covers in it, which must not swamp the gap.
_GAPS_A_PERIOD = 2**24


def run_scalar_walk(task: Task, restart: Restart, event_log: EventLog, poll: Callable[[], None]) -> None:
    """Follow the paths to their ends. `poll` is called often, and empties the buffer of events."""
    if not task.moving and initial_clearance(task.faces[0], restart.offset) <= 0:
        raise ValueError("a path starts again on or beyond the boundary, so its events would never end")
    _RestartingWalk(task, float(restart.offset[0])).run(event_log, poll)


class _RestartingWalk(ScalarWalk):
    """Fits the state of a restart as if it were a second barrier, which tells where it is in any frame."""

    def __init__(self, task: Task, state: float) -> None:
        super().__init__(task)
        (face,) = self._faces
        level = TimeFunction.of(state * face.normal[0], "the restart")
        self._faces, self._state = [face, replace(face, level=level, side=-face.side)], self._orientation * state

    def run(self, event_log: EventLog, poll: Callable[[], None]) -> None:
        event_log.states[:] *= self._orientation
        for start, end in self._windows():
            window, table = self._tables_for(start, end)
            lanes = np.zeros(1, LANES)
            while not walk_on(window, table, event_log, lanes):
                poll()
            poll()

    def _windows(self) -> Iterator[tuple[float, float]]:
        start, task = 0.0, self.task
        if not varying(self._functions):
            yield start, self._period()
            return
        while start < task.horizon:
            end = min(self._next_edge(start), window_end(task, self._functions, start))
            yield start, end
            start = end

    def _period(self) -> float:
        """The length of the one table that serves when nothing depends on time."""
        task, rate = self.task, float(self._rates(np.array([0.0, 1.0])).max())
        length = task.horizon if math.isfinite(task.horizon) else _TIME_SCALES_A_PERIOD * task.time_scale
        if rate:
            return min(length, _RELAXATIONS_A_PERIOD / rate)
        speed = abs(float(task.coefficients.at(0.0)[2][0]))
        gap = float(initial_clearance(task.tree, task.coefficients.start))
        return min(length, _GAPS_A_PERIOD * gap / speed) if speed else length

    def _tables_for(self, start: float, end: float) -> tuple[WalkWindow, Pieces]:
        both = self._fit_table(start, end)
        barriers, restarts = np.ascontiguousarray(both.barriers[:, :1]), np.ascontiguousarray(both.barriers[:, 1])
        table = empty_pieces(len(barriers), 1, 0)._replace(rows=both.rows, barriers=barriers, times=both.times)
        bound_pieces(table, np.empty((len(barriers), 1, 3)))
        is_periodic = not varying(self._functions)
        return WalkWindow(end=end, is_periodic=is_periodic, state=self._state, restarts=restarts), table
