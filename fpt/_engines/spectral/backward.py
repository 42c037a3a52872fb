"""Expected rewards and their derivatives from the backward equation, solved ever more finely until two tries agree."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from .backward_domain import Domain, Kinks, kinks_of
from .backward_march import March, Resolution, Values
from .backward_problem import BackwardProblem
from .backward_steps import Work

MOST_WORK = 2**25  # In steps of one node: about a minute.
_EAGER_WORK = 2**19  # Beyond it, a result that is fair is not refined to be good.
_GROWTH_OF_WORK = 3.0  # From one resolution to the next.
# Everything changes from each to the next, so that no source of error is the same in two.
RESOLUTIONS = (
    Resolution(score=6.3, degree=9, fineness=1.0, stages=12, steps=3),
    Resolution(score=7.0, degree=12, fineness=1.0, stages=14, steps=4),
    Resolution(score=7.5, degree=13, fineness=1.6, stages=16, steps=6),
    Resolution(score=8.0, degree=14, fineness=2.7, stages=16, steps=10),
    Resolution(score=8.5, degree=15, fineness=5.0, stages=16, steps=18),
    Resolution(score=9.0, degree=16, fineness=9.0, stages=16, steps=32),
)
# The difference of two tries may vanish at a start by chance, so it is also taken so many standard deviations away.
_NEIGHBOURS = np.array([0.0, -0.11, 0.07])
_MARGIN = 2.0
_ROUNDING = 1e-11  # Of a column's size.

# From a function that solves a problem, and the resolution's number, to some quantities: (kinds, states, columns).
Reading = Callable[[Callable[[BackwardProblem], Values], Floats, int], Floats]


class Goal(NamedTuple):
    """The errors wanted, as arrays that broadcast with the quantities."""

    good: Floats
    fair: Floats  # It is enough if more would take long.
    floor: Floats  # What rounding may add.


class Solved(NamedTuple):
    """Quantities, and estimates of their errors, with shape (kinds, starts, columns)."""

    values: Floats
    errors: Floats


def solve_backward(problem: BackwardProblem, read: Reading, goal: Callable[[Floats, float], Goal]) -> Solved:
    """The last of several tries. `goal` gets the quantities and a typical standard deviation of the final state.

    The errors may fall short of the goal, if the work allowed runs out.
    """
    work, kinks = Work(MOST_WORK), None
    earlier, best = None, None
    wider = Domain(problem, RESOLUTIONS[1].score)
    states = (problem.starts + wider.deviation * _NEIGHBOURS[:, None]).ravel()
    for number, resolution in enumerate(RESOLUTIONS):
        before = work.spent
        try:
            domain = wider if number == 1 else Domain(problem, resolution.score)
            if number != 1:
                kinks = kinks_of(problem, domain if number else wider)
            assert kinks is not None
            found = _try(problem, domain, kinks, resolution, work, lambda solve, k=number: read(solve, states, k))
        except BudgetError:
            if best is None:
                raise
            break
        found = found.reshape(len(found), len(_NEIGHBOURS), len(problem.starts), -1)
        if earlier is not None:
            wanted = goal(found[:, 0], wider.deviation)
            errors = _MARGIN * np.abs(found - earlier).max(axis=1) + wanted.floor
            best = Solved(values=found[:, 0], errors=errors)
            next_work = _GROWTH_OF_WORK * (work.spent - before)
            if (errors <= (wanted.good if next_work < _EAGER_WORK else wanted.fair)).all():
                break
            if work.spent + next_work > MOST_WORK:
                break
        earlier = found
    assert best is not None
    return best


def _try(
    problem: BackwardProblem,
    domain: Domain,
    kinks: Kinks,
    resolution: Resolution,
    work: Work,
    read: Callable[[Callable[[BackwardProblem], Values]], Floats],
) -> Floats:
    march = March(problem, domain, kinks, resolution)
    with np.errstate(over="ignore", invalid="ignore", under="ignore"):
        found = read(lambda shifted: march.solve(shifted, work))
    if not np.isfinite(found).all():
        raise BudgetError("its values overflow")
    return found
