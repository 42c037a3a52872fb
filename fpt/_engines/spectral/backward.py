"""Expected rewards and their derivatives from the backward equation, solved ever more finely until two tries agree."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from .backward_domain import Domain, kinks_of, with_vol_knots
from .backward_images import Transition, images_of
from .backward_march import FEWEST_STEPS, March, Values
from .backward_problem import BackwardProblem
from .backward_steps import Resolution, Work

MOST_WORK = 2**25  # In steps of one node: about a minute.
_EAGER_WORK = 2**19  # Beyond it, a result that is fair is not refined to be good.
_GROWTH_OF_WORK = 3.0  # From one resolution to the next.
# The first is solved on the meshes of the second. No source of error is the same in any two.
RESOLUTIONS = (
    Resolution(score=7.0, degree=9, fineness=1.0, stages=14, steps=FEWEST_STEPS, jump_points=3, forgets=True),
    Resolution(score=7.0, degree=12, fineness=1.0, stages=16, steps=4, jump_points=4),
    Resolution(score=7.5, degree=14, fineness=1.1, stages=16, steps=7, jump_points=5),
    Resolution(score=8.0, degree=15, fineness=2.0, stages=16, steps=10, jump_points=6),
    Resolution(score=8.5, degree=16, fineness=4.0, stages=16, steps=16, jump_points=7),
    Resolution(score=9.0, degree=17, fineness=8.0, stages=16, steps=26, jump_points=8),
)
_IMAGE_NODES = (11, 14, 20, 30)  # Those of a panel in each try, with exact transitions.
# The difference of two tries may vanish at a start by chance, so it is also taken so many standard deviations away.
_NEIGHBOURS = np.array([0.0, -0.11, 0.07])
_MARGIN = 2.0
# If so many tries were not enough, the error falls erratically. The margin doubles, and no faster fall is trusted.
_SMOOTH_TRIES, _FASTEST_FALL = 3, 4.0

Solver = Callable[[BackwardProblem], Values | Transition]
# From a function that solves a problem, and the resolution's number, to some quantities: (kinds, states, columns).
Reading = Callable[[Solver, Floats, int], Floats]


class Goal(NamedTuple):
    """The errors wanted, as arrays that broadcast with the quantities."""

    good: Floats  # For most of the starts.
    fair: Floats  # For all. It is enough if more would take long.
    floor: Floats  # What rounding may add.


# From the quantities and a typical standard deviation of the final state.
GoalOf = Callable[[Floats, float], Goal]


class Solved(NamedTuple):
    """Quantities, and estimates of their errors, with shape (kinds, starts, columns)."""

    values: Floats
    errors: Floats


def solve_backward(problem: BackwardProblem, read: Reading, goal: GoalOf, most_work: float = MOST_WORK) -> Solved:
    """The last of several tries. Its errors may fall short of the goal, if the work allowed runs out."""
    with np.errstate(all="ignore"):
        if problem.dynamics.is_lognormal and (solved := _by_images(problem, read, goal)):
            return solved
        return _by_elements(problem, read, goal, Work(most_work))


class _Tries:
    """The quantities at the starts, each time with the error that the try before implies."""

    def __init__(self, problem: BackwardProblem, read: Reading, goal: GoalOf, deviation: float) -> None:
        self._read, self._goal = read, goal
        self._deviation = deviation
        self._states = (problem.starts + deviation * _NEIGHBOURS[:, None]).ravel()
        self._earlier: list[Floats] = []
        self._change: Floats | float = 0.0
        self.best: Solved | None = None
        self.is_good = self.is_fair = False

    def add(self, solve: Solver) -> None:
        found = self._read(solve, self._states, len(self._earlier))
        if not np.isfinite(found).all():
            raise BudgetError("its values overflow")
        found = found.reshape(len(found), len(_NEIGHBOURS), -1, found.shape[-1])
        if self._earlier:
            wanted = self._goal(found[:, 0], self._deviation)
            change_before, self._change = self._change, np.abs(found - self._earlier[-1]).max(axis=1)
            errors = _MARGIN * self._change + wanted.floor
            if len(self._earlier) >= _SMOOTH_TRIES:
                errors += _MARGIN * np.maximum(self._change, change_before / _FASTEST_FALL)
            self.best = Solved(values=found[:, 0], errors=errors)
            self.is_fair = bool((errors <= wanted.fair).all())
            # The worst of many starts would otherwise cost a try more than any one of them does.
            self.is_good = self.is_fair and 2 * (errors <= wanted.good).sum(axis=1).min() >= errors.shape[1]
        self._earlier.append(found)


def _by_images(problem: BackwardProblem, read: Reading, goal: GoalOf) -> Solved | None:
    if images := images_of(problem):
        tries = _Tries(problem, read, goal, images.deviation)
        with suppress(BudgetError):
            for count in _IMAGE_NODES:
                tries.add(partial(images.solve, count=count))
                if tries.is_good:
                    return tries.best
    return None


def _by_elements(problem: BackwardProblem, read: Reading, goal: GoalOf, work: Work) -> Solved:
    domain = Domain(problem, RESOLUTIONS[1].score)
    if (known := with_vol_knots(problem, domain)) is not problem:  # The domain has missed any burst of volatility.
        problem, domain = known, Domain(known, RESOLUTIONS[1].score)
    march = March(problem, domain, kinks_of(problem, domain), RESOLUTIONS[1])
    tries = _Tries(problem, read, goal, domain.deviation)
    for number, resolution in enumerate(RESOLUTIONS):
        before = work.spent
        try:
            if number > 1:
                domain = Domain(problem, resolution.score)
                march = March(problem, domain, kinks_of(problem, domain), resolution)
            tries.add(partial(march.solve, resolution=resolution, work=work))
        except BudgetError:
            if tries.best is None:
                raise
            break
        next_work = _GROWTH_OF_WORK * (work.spent - before)
        if tries.is_good or (tries.is_fair and next_work > _EAGER_WORK):
            break
        if tries.best and work.spent + next_work > work.most:
            break
    assert tries.best is not None
    return tries.best
