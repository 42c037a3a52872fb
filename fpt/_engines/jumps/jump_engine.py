"""The engines that move paths from event to event."""

from abc import abstractmethod
from dataclasses import replace

from ..._problem import Problem
from ..._processes.models import GaussMarkov
from ..._processes.wrappers import parts_of
from ..accuracy import Accuracy
from ..engine import Engine
from ..search.task import task_of
from .bisected_motion import BisectedMotion
from .event_schedule import EventSchedule
from .jump_sampler import JumpSampler
from .jumping_paths import JumpSystem
from .linear_motion import faces_by_side
from .motion_between import Motion
from .steady_motion import SteadyMotion
from .tabled_motion import TabledMotion

# The time scale is at most so many mean waits for an event, but no less than that of the core over the second number.
_WAITS_A_TIME_SCALE, _MOST_SPEEDUP = 256, 1e6


class EventEngine(Engine):
    """An engine that needs to know only how paths move between events."""

    @abstractmethod
    def motion(self, problem: Problem, accuracy: Accuracy) -> Motion:
        """For a problem that the engine takes."""

    def motion_refusal(self, problem: Problem, accuracy: Accuracy) -> str | None:
        """Why it has no motion for a problem. It may have one where another engine finds first passages faster."""
        return self.refusal(problem, accuracy, self.methods[0])

    def sampler(self, problem: Problem, accuracy: Accuracy, key: int) -> JumpSampler:
        schedule = EventSchedule(parts_of(problem.process))
        system = JumpSystem(problem=problem, schedule=schedule, motion=self.motion(problem, accuracy), key=key)
        return JumpSampler(system, accuracy)


class JumpEngine(EventEngine):
    """A scalar Gauss-Markov process with jumps or resets, in any region."""

    name = "jump walk"
    methods = ("bridge", "auto")

    def refusal(self, problem: Problem, accuracy: Accuracy, method: str) -> str | None:
        return self.motion_refusal(problem, accuracy) or (
            None if parts_of(problem.process).has_events else "it needs jumps or resets"
        )

    def motion_refusal(self, problem: Problem, accuracy: Accuracy) -> str | None:
        try:
            parts = parts_of(problem.process)
        except TypeError as error:
            return str(error)
        if not isinstance(parts.core, GaussMarkov) or parts.core.dimension > 1:
            return "it needs a scalar Gauss-Markov process between events"
        return "it needs a process with no wall" if parts.has_walls else None

    def motion(self, problem: Problem, accuracy: Accuracy) -> Motion:
        parts = parts_of(problem.process)
        task = task_of(Problem(process=parts.core, region=problem.region, horizon=problem.horizon), accuracy)
        # The core may be slow, or stand still, while the jumps are quick.
        speedup = min(max(parts.rate * task.time_scale / _WAITS_A_TIME_SCALE, 1.0), _MOST_SPEEDUP)
        task = replace(task, time_scale=task.time_scale / speedup, tol=accuracy.tol or task.tol / speedup)
        faces = faces_by_side(task)
        if faces is not None and not task.changing and (task.is_noiseless or not task.grace):
            return SteadyMotion(task, parts, faces)
        if faces is not None and not task.grace:
            return TabledMotion(task, parts)
        return BisectedMotion(task, parts)
