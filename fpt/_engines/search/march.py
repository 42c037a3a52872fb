"""Marching a batch through the stages of a search, within a budget of work."""

import math
from collections.abc import Callable

import numpy as np

from ..._advice import advised
from ..._boundaries import Ints, Lipschitz, deciding_face
from ..._errors import BudgetError
from ..accuracy import DEFAULT_MAX_WORK
from .batch import PASSAGES, TABLES, WORK, Batch, new_batch
from .departure import GRACE_SHARE
from .escape import Escape
from .grazing import grazes, unresolved
from .retries import Retry, foreseen_retry, retries
from .runaways import Runaways
from .search import RetryingSearch, Search
from .task import Task

# With no horizon, a search gives up at this time.
_LATEST_TIME = 1e100
# What one stage costs in Python, in units of work, however few paths are left in it.
_STAGE_WORK = 2000
# After this much work with no passage, one path is solved alone. Each time, the next wait is so many times as long.
_FIRST_WAIT = DEFAULT_MAX_WORK / 2
_WAIT_GROWTH = 8


def march(search: Search, escape: Escape, key: int, first: int, count: int, check: Callable[[], None]) -> Batch:
    """Solve the paths from `first` on. `check` is called often, and may raise to stop."""
    task, rows = search.task, np.arange(count)
    batch = new_batch(key, first, count, task.coefficients.start)
    if task.start_face >= 0:
        batch.times[:] = batch.brackets[:] = 0.0
        batch.faces[:] = task.start_face
        return batch

    if isinstance(search, RetryingSearch) and (retry := foreseen_retry(task, rows)):
        _solve_again(search, retry, batch, check)
        return batch
    _follow(search, escape, batch, rows, check)
    if len(grazed := grazes(task, batch, rows)):
        # The bisection meets the same path when it searches again. A walk draws a new one, unless there is no noise,
        # so to solve only its grazes again would give those paths a second chance.
        is_walk = search.method == "bridge"
        if not isinstance(search, RetryingSearch) or (is_walk and not task.is_noiseless):
            raise unresolved(batch.times[grazed[0]])
        for retry in retries(task, batch, grazed, walking=is_walk):
            _solve_again(search, retry, batch, check)
    return batch


def _solve_again(search: RetryingSearch, retry: Retry, batch: Batch, check: Callable[[], None]) -> None:
    rows, task = retry.rows, retry.task
    batch.times[rows] = np.inf
    batch.faces[rows] = -1
    batch.states[rows] = task.coefficients.start
    batch.spent[rows] = 0.0
    _follow(search.for_retry(task), Escape(task), batch, rows, check)
    retry.require_decided(batch)
    batch.states[rows] += retry.origin


def _follow(search: Search, escape: Escape, batch: Batch, rows: Ints, check: Callable[[], None]) -> None:
    """Move these rows from time 0 to their passage, to the horizon, or until they have escaped."""
    task = search.task
    alive = rows
    stage = 0
    budget, runaways = _Budget(search, escape, batch, check=check), Runaways(task, batch)
    if task.grace:
        batch.spent[rows] = GRACE_SHARE * task.miss
    while len(alive):
        budget.enter(stage, alive)
        end = budget.time = search.advance(stage, batch, alive, budget.pulse)
        runaways.hold(alive, end)
        alive = alive[batch.faces[alive] < 0]
        if task.moving and len(alive):
            alive = _stop_outside(task, batch, alive, end)
        if end >= task.horizon:
            break
        if math.isinf(task.horizon) and len(alive):
            gone = escape.is_gone(stage, end, batch.states[alive])
            batch.spent[alive[gone]] += task.miss - task.search_miss
        else:
            gone = runaways.are_gone(alive)
        alive, stage = alive[~gone], stage + 1
    if search.method == "bisect":
        batch.brackets[batch.faces < 0] = task.horizon, np.inf
    runaways.release()


def _stop_outside(task: Task, batch: Batch, alive: Ints, time: float) -> Ints:
    """Catch the paths that a jump of the boundary leaves outside exactly at the end of a stage."""
    clearance, faces = deciding_face(task.tree, np.full(len(alive), time), batch.states[alive])
    outside = clearance <= 0
    rows = alive[outside]
    batch.times[rows] = batch.brackets[rows] = time
    batch.faces[rows] = faces[outside]
    return alive[~outside]


class _Budget:
    """Raises BudgetError when one path has used `max_work`, and finds out early whether one would."""

    def __init__(self, search: Search, escape: Escape, batch: Batch, check: Callable[[], None]) -> None:
        self._search = search
        self._escape = escape
        self._batch = batch
        self._check = check
        self._passages = self._work_at_passage = 0
        self._wait = _FIRST_WAIT
        self.time = 0.0

    def enter(self, stage: int, alive: Ints) -> None:
        self._overhead, self._alive = stage * _STAGE_WORK + self._batch.tally[TABLES], alive
        if stage:
            self.pulse()

    def pulse(self) -> None:
        self._check()
        batch, task = self._batch, self._search.task
        work = batch.tally[WORK] + self._overhead
        is_spent = work > task.max_work and batch.work[self._alive].max() + self._overhead > task.max_work
        if is_spent or (self.time > _LATEST_TIME and math.isinf(task.horizon)):
            raise self._refusal(is_spent)
        if batch.tally[PASSAGES] > self._passages:
            self._passages, self._work_at_passage = batch.tally[PASSAGES], work
        elif work - self._work_at_passage > self._wait and len(self._alive) > 1:
            # The whole batch would need n times as long to run out of budget, so solve one path alone.
            path = batch.first + int(self._alive[np.argmax(batch.faces[self._alive] < 0)])
            alone = new_batch(batch.key, path, 1, task.coefficients.start)
            _follow(self._search, self._escape, alone, np.arange(1), self._check)
            self._wait *= _WAIT_GROWTH

    def _refusal(self, is_spent: bool) -> BudgetError:
        if not is_spent:
            cause = f"a path has neither left nor escaped for good by t={self.time:.3g}."
            return advised(BudgetError, cause, horizon="Pass a finite horizon.")
        task = self._search.task
        remedies = {"horizon": f"If the boundary is nearly out of reach, shorten horizon={task.horizon:g}."}
        if self._search.method == "bisect":
            remedies["tol"] = f"If the boundary is very rough, raise tol={task.tol:.3g}."
        remedies["max_work"] = "To search for longer, raise max_work."
        if task.coefficients.dimension > 1 and any(isinstance(face, Lipschitz) for face in task.faces):
            remedies["boundary"] = (
                "An implicit set is slow where noise runs along it: pass it components=, or use a built-in set."
            )
        cause = f"a path is still undecided after t={self.time:.3g} and {task.max_work:.3g} steps."
        return advised(BudgetError, cause, **remedies)
