"""The one place that chooses an engine. Each is asked in turn, and nothing falls through."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from .._problem import Problem
from .._processes.models import GaussMarkov
from .._results.result import Result
from .accuracy import Accuracy
from .bisection.bisection_engine import BisectionEngine
from .cylinders.cylinder_engine import CylinderWalkEngine
from .engine import Engine
from .jumps.jump_engine import JumpEngine
from .law.inversion import InversionEngine
from .search.search import Search
from .search.search_engine import SearchEngine
from .search.task import Task
from .thinning.thinning_engine import ThinningEngine
from .walks.walk_engines import PlaneWalkEngine, ScalarWalkEngine, SphereWalkEngine

_Engine = TypeVar("_Engine", bound=Engine)

# The fastest first.
ENGINES: list[Engine] = [
    ScalarWalkEngine(),
    PlaneWalkEngine(),
    SphereWalkEngine(),
    CylinderWalkEngine(),
    BisectionEngine(),
    JumpEngine(),
    InversionEngine(),
    ThinningEngine(),
]


def choose_engine(
    problem: Problem, accuracy: Accuracy, method: str, *, rare: bool = False, resumed: Result | None = None
) -> Engine:
    """The first engine of `method` that takes the problem.

    With `rare` it is a search, which can be tilted. A run that is `resumed` keeps its method, even if "auto" would
    now choose another.
    """
    if rare and not isinstance(problem.process, GaussMarkov):
        raise ValueError(
            f"rare=True can tilt only a Gauss-Markov process, not a {type(problem.process).__name__}. "
            "Pass rare=False, and use fpt.summarize for many paths."
        )

    def offer(engine: Engine, method: str) -> Engine | str:
        if rare and not isinstance(engine, SearchEngine):
            return "it cannot tilt its paths for rare=True"
        if rare and isinstance(engine, SearchEngine) and engine.speed_varies_with_tilt:
            method = engine.methods[0]
        return engine.offer(problem, accuracy, method)

    if resumed is not None and method == "auto":
        for engine in ENGINES:
            is_its_engine = engine.methods[0] == resumed.method and resumed.engine in (engine.name, None)
            if is_its_engine and not isinstance(offered := offer(engine, resumed.method), str):
                return offered
    return _first_willing(ENGINES, method, offer)


def choose_search(task: Task, method: str) -> Search:
    """The same choice, for a task that an engine has derived from the user's."""
    engines = [engine for engine in ENGINES if isinstance(engine, SearchEngine)]
    return _first_willing(engines, method, lambda engine, method: engine.task_offer(task, method)).search(task)


def _first_willing(engines: Sequence[_Engine], method: str, offer: Callable[[_Engine, str], _Engine | str]) -> _Engine:
    asked = [engine for engine in engines if isinstance(method, str) and method in engine.methods]
    if not asked:
        *others, last = sorted({repr(name) for engine in engines for name in engine.methods})
        raise ValueError(f"method must be {', '.join(others)} or {last}, got {method!r}")
    reasons = []
    for engine in asked:
        answer = offer(engine, method)
        if not isinstance(answer, str):
            return answer
        if method in ("auto", engine.methods[0]):
            reasons.append(f"The {engine.name} refuses: {answer}.")
    if method == "auto":
        raise ValueError(f"no engine takes this problem. {' '.join(reasons)}")
    has_other = any("auto" in engine.methods and not isinstance(offer(engine, "auto"), str) for engine in engines)
    remedy = " Pass method='auto'." if has_other else ""
    raise ValueError(f"method={method!r} does not take this problem. {' '.join(reasons)}{remedy}")
