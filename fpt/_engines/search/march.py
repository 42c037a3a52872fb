"""Marching a batch through the stages of a search, within a budget of work."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._boundaries import Ints, deciding_face
from .batch import Batch, new_batch
from .budget import Budget
from .departure import GRACE_SHARE
from .escape import Escape
from .foresight import foreseen_retry
from .grazing import grazes, unresolved
from .retries import Retry, retries
from .runaways import Runaways
from .search import RetryingSearch, Search
from .task import Task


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
    _follow(search.for_retry(task), Escape(task), batch, rows, check, until=retry.trusted_until)
    retry.require_decided(batch)
    batch.states[rows] += retry.origin


def _follow(
    search: Search, escape: Escape, batch: Batch, rows: Ints, check: Callable[[], None], *, until: float = math.inf
) -> None:
    """Move these rows from time 0 to their passage, to the horizon, until they have escaped, or past `until`."""
    task = search.task
    alive = rows
    stage = 0
    budget, runaways = Budget(search, batch, check, follow=partial(_follow, search, escape)), Runaways(task, batch)
    if task.grace:
        batch.spent[rows] = GRACE_SHARE * task.miss
    while len(alive):
        budget.enter(stage, alive)
        end = budget.time = search.advance(stage, batch, alive, budget.poll)
        runaways.hold(alive, end)
        if end >= task.horizon and not task.moving:
            break
        alive = alive[batch.faces[alive] < 0]
        if task.moving and len(alive):
            alive = _stop_outside(task, batch, alive, end)
        if end >= task.horizon or end > until:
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
