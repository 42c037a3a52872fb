"""The one place that chooses how paths move between events, for callers that want more than a first passage."""

from .._problem import Problem
from .accuracy import Accuracy
from .jumps.jump_engine import EventEngine, JumpEngine
from .jumps.jump_sampler import JumpSampler
from .thinning.thinning_engine import ThinningEngine

# The fastest first.
MOTION_ENGINES: list[EventEngine] = [JumpEngine(), ThinningEngine()]


def event_sampler(problem: Problem, accuracy: Accuracy, key: int) -> JumpSampler:
    """The sampler of the first engine that has a motion for the problem."""
    reasons = []
    for engine in MOTION_ENGINES:
        if (reason := engine.motion_refusal(problem, accuracy)) is None:
            return engine.sampler(problem, accuracy, key)
        reasons.append(f"The {engine.name} refuses: {reason}.")
    raise ValueError(f"no engine can follow these paths. {' '.join(reasons)}")
