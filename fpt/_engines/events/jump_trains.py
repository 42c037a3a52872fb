"""Trains of events of a scalar process with jumps, resets, walls or a nonlinear drift, by the driver of jumps."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats, Ints
from ..._problem import Problem
from ..accuracy import Accuracy
from ..jumps.jumping_paths import JumpingPaths, Restarts
from ..motions import event_sampler
from .event_log import Restart, Until
from .follow import STEPS_A_LOOK, EventBudget, require_pace, times_by_row

# The pace of the paths is looked at after so many polls, each of which takes a few milliseconds at most.
_POLLS_A_LOOK = 16


def follow_jumps(
    problem: Problem,
    restart: Restart,
    until: Until,
    key: int,
    first: int,
    count: int,
    *,
    max_events: float,
    check: Callable[[], None],
) -> tuple[Floats, Ints]:
    """As `follow`: the times of the events, path by path, and how many each path has.

    The horizon of the problem is `until.overrun`. Jumps and resets in the dead time are ignored.
    """
    if restart.matrix.any():
        raise ValueError("a process with jumps, walls or a nonlinear drift must start again at a fixed state")
    system = event_sampler(problem, Accuracy(), key).system
    if system.motion.start_face >= 0:
        raise ValueError("a process that starts again must first start strictly inside")
    collector = _Collector(count, until.horizon, max_events=max_events, check=check)
    restarts = Restarts(state=float(restart.offset[0]), dead_time=float(restart.dead_time), latest=until.horizon)
    paths = JumpingPaths(system, first, count, poll=collector.poll, restarts=restarts)
    paths.advance(until.horizon)
    paths.stop(np.flatnonzero(paths.records["passages"] == 0))
    paths.advance(until.overrun)
    counts = paths.records["passages"].copy()
    return times_by_row(collector.chunks, counts), counts


class _Collector:
    """Empties the buffer of passages, and stops a run that cannot finish."""

    def __init__(self, count: int, horizon: float, *, max_events: float, check: Callable[[], None]) -> None:
        self.chunks: list[tuple[Ints, Floats]] = []
        self._horizon, self._check = horizon, check
        self._budget, self._polls = EventBudget(max_events, horizon), 0
        self._steps_at_look, self._times_at_look = np.zeros(count, np.int64), np.zeros(count)

    def poll(self, paths: JumpingPaths) -> None:
        self._check()
        if len(passages := paths.take_passages()):
            self.chunks.append((passages["row"].copy(), passages["time"].copy()))
            self._budget.add(passages["time"], paths.records["time"])
        self._polls += 1
        if self._polls % _POLLS_A_LOOK == 0:
            self._require_pace(paths.records["steps"], paths.records["time"])

    def _require_pace(self, steps: Ints, times: Floats) -> None:
        rows = np.flatnonzero(steps - self._steps_at_look > STEPS_A_LOOK)
        require_pace(steps[rows] - self._steps_at_look[rows], self._times_at_look[rows], times[rows], self._horizon)
        self._steps_at_look[rows], self._times_at_look[rows] = steps[rows], times[rows]
