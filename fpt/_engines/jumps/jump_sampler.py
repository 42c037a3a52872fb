"""The first passages of paths with jumps and resets, within a budget of work."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._advice import advised
from ..._errors import BudgetError
from ..._sampling.sampler import Effort, Paths
from ..accuracy import DEFAULT_MAX_WORK, Accuracy
from ..search.budget import LATEST_TIME
from .jumping_paths import JumpingPaths, JumpSystem
from .motion_between import ESCAPE_SHARE

_BATCH_SIZE = 2**16
# With no horizon, paths are tested for an escape after so many time scales, and then at times that grow by this factor.
_FIRST_LOOK, _LOOK_GROWTH = 8.0, 1.25
# A group of paths goes on in two halves once it has taken so many steps, and this share of those of the batch.
_MOST_STEPS_A_GROUP, _MOST_SHARE_A_GROUP = 2**20, 0.25
# The steps of all paths are added up at every so many polls.
_POLLS_A_COUNT = 16
# After this much work with no path ended, one is solved alone. Each time, the next wait is so many times as long.
_FIRST_WAIT, _WAIT_GROWTH = DEFAULT_MAX_WORK, 8


class JumpSampler:
    """The same for any motion between the events."""

    batch_size = _BATCH_SIZE

    def __init__(self, system: JumpSystem, accuracy: Accuracy) -> None:
        self.system, self._accuracy = system, accuracy
        self.settings: dict[str, Any] = {"tol": system.motion.tol, "miss": accuracy.miss}

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on."""
        paths, horizon = self.paths(first, count, check), self.system.problem.horizon
        if math.isfinite(horizon):
            paths.advance(horizon)
        else:
            self._follow_for_ever(paths)
        faces = paths.faces
        has_escapes = math.isinf(horizon) and faces.min() < 0
        motion = self.system.motion
        effort = Effort(
            work=int(paths.records["steps"].sum()),
            miss_bound=float(paths.records["spent"].max()),
            certified=motion.certified and (motion.certifies_escapes or not has_escapes),
        )
        return Paths(
            times=paths.times, states=paths.final_states[:, None], faces=faces, brackets=None, weights=None
        ), effort

    def paths(self, first: int, count: int, check: Callable[[], None]) -> JumpingPaths:
        """The paths from `first` on, at time 0, for a caller that advances them from date to date."""
        budget = _Budget(self._accuracy.max_work, self.system, check, solve=lambda row: self(first + row, 1, check))
        return JumpingPaths(self.system, first, count, poll=budget.poll)

    def review(self, result: Any) -> None:
        """Plain paths cannot miss their aim."""

    def _follow_for_ever(self, paths: JumpingPaths) -> None:
        """Long-lived paths are followed a few at a time, so that one which will run out of work does so soon."""
        motion, rate = self.system.motion, self.system.schedule.rate
        first_look = _FIRST_LOOK * min(motion.time_scale, 1 / rate if rate else math.inf)
        groups, steps = [(paths.alive, 0.0)], paths.records["steps"]
        while groups:
            rows, time = groups.pop()
            if time > LATEST_TIME:
                cause = f"a path has neither left nor escaped for good by t={time:.3g}."
                raise advised(BudgetError, cause, horizon="Pass a finite horizon.")
            paths.alive, paths.time = rows, time
            paths.advance(time * _LOOK_GROWTH or first_look)
            if len(paths.alive):
                gone = paths.alive[motion.is_gone(paths.time, paths.states[paths.alive])]
                paths.records["spent"][gone] += ESCAPE_SHARE * self._accuracy.miss
                paths.stop(gone)
            taken = steps[paths.alive].sum()
            is_large = taken > _MOST_STEPS_A_GROUP and taken > _MOST_SHARE_A_GROUP * steps.sum()
            parts = np.array_split(paths.alive, 2) if is_large else [paths.alive]
            groups += [(part, paths.time) for part in parts if len(part)]


class _Budget:
    """Raises BudgetError when one path has used `max_work`, and finds out early whether one would."""

    def __init__(
        self, max_work: float, system: JumpSystem, check: Callable[[], None], *, solve: Callable[[int], object]
    ) -> None:
        self._max_work, self._system = max_work, system
        self._check, self._solve = check, solve
        self._polls = self._ended = self._work_at_ending = 0
        self._wait = _FIRST_WAIT

    def poll(self, paths: JumpingPaths) -> None:
        self._check()
        self._polls += 1
        records = paths.records
        if self._polls % _POLLS_A_COUNT and len(records) * _POLLS_A_COUNT > _BATCH_SIZE:
            return
        steps = records["steps"]
        if steps.max() > self._max_work:
            raise self._refusal(float(records["time"][steps.argmax()]))
        is_alive, work = records["face"] < 0, int(steps.sum())
        ended = len(records) - int(np.count_nonzero(is_alive))
        if ended > self._ended:
            self._ended, self._work_at_ending = ended, work
        elif work - self._work_at_ending > self._wait and len(records) - ended > 1:
            # The whole batch would need n times as long to run out of budget.
            self._solve(int(np.argmax(is_alive)))
            self._wait *= _WAIT_GROWTH

    def _refusal(self, time: float) -> BudgetError:
        horizon = self._system.problem.horizon
        cause = f"a path is still undecided after t={time:.3g} and {self._max_work:.3g} steps."
        if self._system.schedule.rate:
            cause += " Each jump or reset takes a step."
        if math.isinf(horizon):
            cause += (
                " No bound shows that it will never leave: the boundary may be out of reach, the paths may have no "
                "mean drift, or their jumps a heavy tail."
            )
        shorter = f"Shorten horizon={horizon:g}." if math.isfinite(horizon) else "Pass a finite horizon."
        return advised(BudgetError, cause, horizon=shorter, max_work="To search for longer, raise max_work.")
