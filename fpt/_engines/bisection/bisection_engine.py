"""Which problems the bisection takes."""

from ..._boundaries import is_curve
from ..search.search_engine import SearchEngine
from ..search.task import Task
from .bisection import Bisection


class BisectionEngine(SearchEngine):
    """Takes every Gauss-Markov problem."""

    name = "bisection"
    methods = ("bisect", "auto", "bridge")

    def task_refusal(self, task: Task, method: str) -> str | None:
        if method != "bridge" or _is_bridge_at_its_limit(task):
            return None
        return "it serves method='bridge' only where no line or sphere fits the boundary"

    def search(self, task: Task) -> Bisection:
        return Bisection(task)


def _is_bridge_at_its_limit(task: Task) -> bool:
    """Whether a walk would be exact, but could only split every interval, which is what the bisection does.

    That is so under a curve that has nothing but its own bounds, after a start on the boundary, and where a sphere
    crawls toward a face that little noise crosses.
    """
    coefficients = task.coefficients
    is_under_curve = coefficients.dimension == 1 and any(is_curve(function.source) for function in task.moving)
    is_still_wiener = coefficients.is_wiener and coefficients.is_constant and not task.moving
    return is_under_curve or task.grace > 0 or is_still_wiener
