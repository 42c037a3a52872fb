"""The solvers of laws. Each is asked in turn, and nothing falls through."""

from collections.abc import Callable
from typing import NamedTuple

from ..._problem import Problem
from .forward.forward_law import forward_refusal, forward_solution
from .geometric_law import geometric_refusal, geometric_solution
from .solution import Mesh, Solution
from .volterra import volterra_refusal, volterra_solution

DEFAULT_ATOL = 1e-8


class Solver(NamedTuple):
    """`refusal` gives a clause such as "it needs a scalar process", or None for a problem that `solve` takes."""

    refusal: Callable[[Problem], str | None]
    solve: Callable[[Problem, float, Mesh], Solution]


SOLVERS = [
    Solver(refusal=volterra_refusal, solve=volterra_solution),
    Solver(refusal=geometric_refusal, solve=geometric_solution),
    Solver(refusal=forward_refusal, solve=forward_solution),
]


def law_refusal(problem: Problem) -> str | None:
    """Why no solver takes a problem, or None if one does."""
    reasons = [solver.refusal(problem) for solver in SOLVERS]
    # The last solver is the most general, so its reason is the one that no other could get around.
    return None if None in reasons else reasons[-1]


def solve_law(problem: Problem, atol: float = DEFAULT_ATOL, mesh: Mesh | None = None) -> Solution:
    """Solve until what is left is a small share of `atol`. With a `mesh`, follow it for as long as it serves."""
    for solver in SOLVERS:
        if solver.refusal(problem) is None:
            return solver.solve(problem, atol, mesh or Mesh())
    raise ValueError(f"the law cannot be solved: {law_refusal(problem)}. Sample the problem with fpt.first_passage.")
