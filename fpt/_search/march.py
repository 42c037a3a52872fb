"""Marching a batch through the stages of a search, within a budget of work."""

import math
from collections.abc import Callable

import numpy as np

from boundaries._faces import Flat, Lipschitz, deciding_face
from boundaries._values import Ints

from .._errors import BudgetError
from .._numerics.elementary import RUNAWAY
from .advice import advised
from .batch import PASSAGES, TABLES, WORK, Batch, new_batch
from .escape import Escape
from .problem import DEFAULT_MAX_WORK, Problem
from .stages import Search

_END_OF_TIME = 1e100
# What one stage costs in Python, in units of work, however few paths are left in it.
_STAGE_WORK = 2000


def march(search: Search, escape: Escape, key: int, first: int, count: int, check: Callable[[], None]) -> Batch:
    """Solve the paths from `first` on. `check` is called often, and may raise to stop."""
    problem = search.problem
    batch = new_batch(key, first, count, problem.coefficients.start)
    if problem.start_face >= 0:
        batch.times[:], batch.brackets[:], batch.faces[:] = 0.0, 0.0, problem.start_face
        return batch

    guard = _Guard(search, escape, batch, check)
    alive, stage = np.arange(count), 0
    while len(alive):
        guard.enter(stage, alive)
        end = guard.time = search.advance(stage, batch, alive, guard.pulse)
        alive = alive[batch.faces[alive] < 0]
        if problem.moving and len(alive):
            alive = _stop_outside(problem, batch, alive, end)
        if end >= problem.horizon:
            break
        if math.isinf(problem.horizon) and len(alive):
            gone = escape.is_gone(stage, end, batch.states[alive])
            batch.spent[alive[gone]] += problem.miss - problem.search_miss
            alive = alive[~gone]
        elif _runs_away_for_good(problem):
            gone = np.abs(batch.states[alive, 0]) >= 0.5 * RUNAWAY
            alive = alive[~gone]
        stage += 1
    if search.method == "bisect":
        batch.brackets[batch.faces < 0] = problem.horizon, np.inf
    if not problem.coefficients.is_wiener:
        runaway = np.abs(batch.states) >= 0.5 * RUNAWAY
        batch.states[runaway] = np.copysign(np.inf, batch.states[runaway])
    return batch


def _runs_away_for_good(problem: Problem) -> bool:
    """Whether a path that has grown past every float can meet no face any more."""
    coefficients, is_flat = problem.coefficients, all(isinstance(face, Flat) for face in problem.faces)
    is_still = coefficients.is_constant and is_flat and not problem.moving
    return is_still and coefficients.dimension == 1 and coefficients.at(0.0)[0][0, 0] > 0


def _stop_outside(problem: Problem, batch: Batch, alive: Ints, time: float) -> Ints:
    """Catch the paths that a jump of the boundary leaves outside exactly at the end of a stage."""
    clearance, faces = deciding_face(problem.tree, np.full(len(alive), time), batch.states[alive])
    outside = clearance <= 0
    rows = alive[outside]
    batch.times[rows], batch.brackets[rows], batch.faces[rows] = time, time, faces[outside]
    return alive[~outside]


class _Guard:
    """Raises BudgetError when one path has used `max_work`, and finds out early whether one would."""

    def __init__(self, search: Search, escape: Escape, batch: Batch, check: Callable[[], None]) -> None:
        self._search, self._escape, self._batch, self._check = search, escape, batch, check
        self._passages = self._work_at_passage = 0
        self._patience = DEFAULT_MAX_WORK / 2
        self.time = 0.0

    def enter(self, stage: int, alive: Ints) -> None:
        self._overhead, self._alive = stage * _STAGE_WORK + self._batch.tally[TABLES], alive
        if stage:
            self.pulse()

    def pulse(self) -> None:
        self._check()
        batch, problem = self._batch, self._search.problem
        work = batch.tally[WORK] + self._overhead
        is_spent = work > problem.max_work and batch.work[self._alive].max() + self._overhead > problem.max_work
        if is_spent or (self.time > _END_OF_TIME and math.isinf(problem.horizon)):
            raise self._refusal(is_spent)
        if batch.tally[PASSAGES] > self._passages:
            self._passages, self._work_at_passage = batch.tally[PASSAGES], work
        elif work - self._work_at_passage > self._patience and len(self._alive) > 1:
            # The whole batch would need n times as long to run out of budget, so send one path ahead.
            scout = batch.first + int(self._alive[np.argmax(batch.faces[self._alive] < 0)])
            march(self._search, self._escape, batch.key, scout, 1, self._check)
            self._patience *= 8

    def _refusal(self, is_spent: bool) -> BudgetError:
        if not is_spent:
            cause = f"a path has neither left nor escaped for good by t={self.time:.3g}."
            return advised(BudgetError, cause, horizon="Pass a finite horizon.")
        problem = self._search.problem
        remedies = {"horizon": f"If the boundary is nearly out of reach, shorten horizon={problem.horizon:g}."}
        if self._search.method == "bisect":
            remedies["tol"] = f"If the boundary is very rough, raise tol={problem.tol:.3g}."
        remedies["max_work"] = "To search for longer, raise max_work."
        if problem.coefficients.dimension > 1 and any(isinstance(face, Lipschitz) for face in problem.faces):
            remedies["boundary"] = (
                "An implicit set is slow where noise runs along its wall: pass it components=, or use a built-in set."
            )
        cause = f"a path is still undecided after t={self.time:.3g} and {problem.max_work:.3g} steps."
        return advised(BudgetError, cause, **remedies)
