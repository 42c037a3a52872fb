"""Which problems are solved by thinning."""

from ..._problem import Problem
from ..._processes.wrappers import parts_of
from ..accuracy import Accuracy
from ..jumps.jump_engine import EventEngine
from .thinning_motion import ThinningMotion


class ThinningEngine(EventEngine):
    """Any scalar process, with walls, jumps and resets, in any region."""

    name = "thinning"
    methods = ("thinning", "auto")

    def refusal(self, problem: Problem, accuracy: Accuracy, method: str) -> str | None:
        try:
            core = parts_of(problem.process).core
        except TypeError as error:
            return str(error)
        return "it needs a scalar process" if core.dimension > 1 else None

    def motion(self, problem: Problem, accuracy: Accuracy) -> ThinningMotion:
        return ThinningMotion(problem, accuracy)
