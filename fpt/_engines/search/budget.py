"""The work that a march may take, and the errors for a path that would take more."""

import math
from collections.abc import Callable

import numpy as np

from ..._advice import advised
from ..._boundaries import Floats, Ints, Lipschitz
from ..._errors import BudgetError
from ..accuracy import DEFAULT_MAX_WORK
from .batch import PASSAGES, TABLES, WORK, Batch, new_batch
from .grazing import are_creeping
from .search import Search

# With no horizon, a search gives up at this time.
LATEST_TIME = 1e100
# What one stage costs in Python, in units of work, however few paths are left in it.
_STAGE_WORK = 2000
# After this much work with no passage, one path is solved alone. Each time, the next wait is so many times as long.
_FIRST_WAIT = DEFAULT_MAX_WORK / 2
_WAIT_GROWTH = 8
# From this much work on, at each doubling, so many paths are looked at to see whether they creep along a face.
_FIRST_LOOK = 2**17
_WATCHED = 16
# Paths that creep share one `max_work` in the bisection, but each may take the first part of it. Where no end is due,
# none may take more than the second.
_LEAST_CREEPING_SHARE = 1 / 400
_ENDLESS_CREEPING_SHARE = 1 / 50

# Takes a batch, its rows to solve, and a check.
Follow = Callable[[Batch, Ints, Callable[[], None]], None]


class Budget:
    """Raises BudgetError when one path has used `max_work`, and finds out early whether one would."""

    def __init__(self, search: Search, batch: Batch, check: Callable[[], None], *, follow: Follow) -> None:
        self._search = search
        self._follow = follow
        self._batch = batch
        self._check = check
        self._passages = self._work_at_passage = 0
        self._wait = _FIRST_WAIT
        self._max_work = search.task.max_work
        # No test of escape can tell such a path from the boundary, nor a walk with no noise from a table's rounding.
        task = search.task
        is_blind_walk = search.method == "bridge" and task.is_noiseless and task.is_probed and bool(task.moving)
        self._may_creep_without_end = math.isinf(task.horizon) or is_blind_walk
        self._next_look: float = _FIRST_LOOK
        self._states_at_entry: Floats | None = None
        self.time = 0.0

    def enter(self, stage: int, alive: Ints) -> None:
        """Begin a stage, with these rows."""
        self._overhead, self._alive = stage * _STAGE_WORK + self._batch.tally[TABLES], alive
        if stage:
            if self._may_creep_without_end or (self._search.method == "bisect" and len(alive) > 1):
                self._states_at_entry = self._batch.states[alive[:_WATCHED]]
            self.poll()

    def poll(self) -> None:
        """The search calls this every few milliseconds."""
        self._check()
        batch, task = self._batch, self._search.task
        work = batch.tally[WORK] + self._overhead
        is_spent = work > self._max_work and batch.work[self._alive].max() + self._overhead > self._max_work
        if is_spent or (self.time > LATEST_TIME and math.isinf(task.horizon)):
            raise self._refusal(is_spent)
        if work > self._next_look and self._states_at_entry is not None:
            self._next_look = 2 * work
            if are_creeping(task, self.time, self._states_at_entry):
                self._next_look = math.inf
                self._limit_creeping_paths()
        if batch.tally[PASSAGES] > self._passages:
            self._passages, self._work_at_passage = batch.tally[PASSAGES], work
        elif work - self._work_at_passage > self._wait and len(self._alive) > 1:
            # The whole batch would need n times as long to run out of budget, so solve one path alone.
            self._solve_one(lambda work: None)
            self._wait *= _WAIT_GROWTH

    def _solve_one(self, limit: Callable[[int], None]) -> None:
        """Solve one of the paths alone, and throw the result away. `limit` is told its work so far, and may raise."""
        batch = self._batch
        path = batch.first + int(self._alive[np.argmax(batch.faces[self._alive] < 0)])
        alone = new_batch(batch.key, path, 1, self._search.task.coefficients.start)

        def check() -> None:
            self._check()
            limit(int(alone.work[0]))

        self._follow(alone, np.arange(1), check)

    def _limit_creeping_paths(self) -> None:
        task = self._search.task
        if self._search.method == "bisect" and len(self._alive) > 1:
            self._solve_one(self._limit_chords)
        if self._may_creep_without_end:
            self._max_work = task.max_work * _ENDLESS_CREEPING_SHARE

    def _limit_chords(self, work: int) -> None:
        """The bisection follows a curve by chords, which must be the shorter the nearer a path stays to it."""
        task = self._search.task
        if work <= task.max_work * max(1 / len(self._alive), _LEAST_CREEPING_SHARE):
            return
        remedies = {"method": 'Pass method="auto".'} if task.coefficients.dimension == 1 else {}
        raise advised(
            BudgetError,
            f"after t={self.time:.3g} the paths creep along a curved boundary with no noise across it, and the "
            f"bisection needs more than {work:.3g} steps for each to keep them apart.",
            **remedies,
            boundary="Measure the state from the level that it tends to, so that this level is 0.",
            horizon="Or end the horizon before then.",
            max_work="To search for longer, raise max_work.",
        )

    def _refusal(self, is_spent: bool) -> BudgetError:
        if self._max_work < self._search.task.max_work:
            cause = (
                f"at t={self.time:.3g} a path still creeps along the boundary, with no noise, and may do so for ever."
            )
            return advised(
                BudgetError, cause, horizon="Pass a finite horizon before then.", max_work="Or raise max_work."
            )
        if not is_spent:
            cause = f"a path has neither left nor escaped for good by t={self.time:.3g}."
            return advised(BudgetError, cause, horizon="Pass a finite horizon.")
        task = self._search.task
        shorter = f"shorten horizon={task.horizon:g}" if math.isfinite(task.horizon) else "pass a finite horizon"
        remedies = {"horizon": f"If the boundary is nearly out of reach, {shorter}."}
        if self._search.method == "bisect":
            remedies["tol"] = f"If the boundary is very rough, raise tol={task.tol:.3g}."
        remedies["max_work"] = "To search for longer, raise max_work."
        if task.coefficients.dimension > 1 and any(isinstance(face, Lipschitz) for face in task.faces):
            remedies["boundary"] = (
                "An implicit set is slow where noise runs along it: pass it components=, or use a built-in set."
            )
        cause = f"a path is still undecided after t={self.time:.3g} and {task.max_work:.3g} steps."
        return advised(BudgetError, cause, **remedies)
