"""Choosing a search."""

from boundaries._function import is_curve

from .bisect.search import Bisection
from .bridge.scalar import ScalarWalk
from .bridge.smooth import Sweep
from .bridge.vector import PlaneWalk, SphereWalk, is_still_wiener
from .problem import Problem
from .stages import Search


def choose_search(problem: Problem, method: str) -> Search:
    """The search that `method` names, or the faster of those that are valid."""
    if method not in ("auto", "bisect", "bridge"):
        raise ValueError(f"method must be 'auto', 'bisect' or 'bridge', got {method!r}")
    if method == "bisect":
        return Bisection(problem)
    if ScalarWalk.suits(problem):
        return Sweep(problem) if Sweep.suits(problem) else ScalarWalk(problem)
    if is_still_wiener(problem):
        if PlaneWalk.suits(problem):
            return PlaneWalk(problem)
        walk = SphereWalk(problem)
        return walk if walk.is_fast or (method == "bridge" and not walk.may_stall) else Bisection(problem)
    # Under a curve that has only its own bounds, every line is too loose, so "bridge" splits every interval.
    only_splits = problem.coefficients.dimension == 1 and any(is_curve(f.source) for f in problem.moving)
    if method == "bridge" and not (only_splits or problem.grace):
        raise ValueError(
            "method='bridge' is exact only for a scalar process between one or two levels, and for a Wiener process "
            "with constant coefficients in a region whose levels, centres and radii stand still. "
            "Pass method='auto' or 'bisect'."
        )
    return Bisection(problem)
