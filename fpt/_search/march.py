"""Marching a batch through the stages of a search, within a budget of work."""

import math
from collections.abc import Callable

import numpy as np

from boundaries._faces import Lipschitz, deciding_face
from boundaries._values import Ints

from .._errors import BudgetError
from .advice import advised
from .batch import PASSAGES, TABLES, WORK, Batch, new_batch
from .bisect.search import Bisection
from .bridge.scalar import ScalarWalk
from .departure import GRACE_SHARE
from .escape import Escape
from .grazing import Retry, foreseen_retry, grazes, is_noiseless, retries, unresolved
from .methods import choose_search
from .problem import DEFAULT_MAX_WORK, Problem
from .runaways import Runaways
from .stages import Search

_END_OF_TIME = 1e100
# What one stage costs in Python, in units of work, however few paths are left in it.
_STAGE_WORK = 2000


def march(search: Search, escape: Escape, key: int, first: int, count: int, check: Callable[[], None]) -> Batch:
    """Solve the paths from `first` on. `check` is called often, and may raise to stop."""
    problem, rows = search.problem, np.arange(count)
    batch = new_batch(key, first, count, problem.coefficients.start)
    if problem.start_face >= 0:
        batch.times[:], batch.brackets[:], batch.faces[:] = 0.0, 0.0, problem.start_face
        return batch

    is_own = isinstance(search, Bisection | ScalarWalk)
    if is_own and (retry := foreseen_retry(problem, rows)):
        _solve_again(search, retry, batch, check)
        return batch
    _follow(search, escape, batch, rows, check)
    if len(grazed := grazes(problem, batch, rows)):
        # The bisection meets the same path when it searches again. A walk draws a new one, unless there is no noise,
        # so to solve only its grazes again would give those paths a second chance.
        if not (isinstance(search, Bisection) or (is_own and is_noiseless(problem))):
            raise unresolved(batch.times[grazed[0]])
        for retry in retries(problem, batch, grazed, walking=isinstance(search, ScalarWalk)):
            _solve_again(search, retry, batch, check)
    return batch


def _solve_again(search: Search, retry: Retry, batch: Batch, check: Callable[[], None]) -> None:
    rows, problem = retry.rows, retry.problem
    batch.times[rows], batch.faces[rows], batch.states[rows] = np.inf, -1, problem.coefficients.start
    batch.spent[rows] = 0.0
    _follow(choose_search(problem, search.method), Escape(problem), batch, rows, check)
    retry.require_decided(batch)
    batch.states[rows] += retry.origin


def _follow(search: Search, escape: Escape, batch: Batch, rows: Ints, check: Callable[[], None]) -> None:
    """Move these rows from time 0 to their passage, to the horizon, or until they have escaped."""
    problem, alive, stage = search.problem, rows, 0
    guard, runaways = _Guard(search, escape, batch, check), Runaways(problem, batch)
    if problem.grace:
        batch.spent[rows] = GRACE_SHARE * problem.miss
    while len(alive):
        guard.enter(stage, alive)
        end = guard.time = search.advance(stage, batch, alive, guard.pulse)
        runaways.hold(alive, end)
        alive = alive[batch.faces[alive] < 0]
        if problem.moving and len(alive):
            alive = _stop_outside(problem, batch, alive, end)
        if end >= problem.horizon:
            break
        if math.isinf(problem.horizon) and len(alive):
            gone = escape.is_gone(stage, end, batch.states[alive])
            batch.spent[alive[gone]] += problem.miss - problem.search_miss
        else:
            gone = runaways.are_gone(alive)
        alive, stage = alive[~gone], stage + 1
    if search.method == "bisect":
        batch.brackets[batch.faces < 0] = problem.horizon, np.inf
    runaways.release()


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
            ahead = new_batch(batch.key, scout, 1, problem.coefficients.start)
            _follow(self._search, self._escape, ahead, np.arange(1), self._check)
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
