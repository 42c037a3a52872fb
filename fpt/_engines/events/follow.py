"""The front door of restarts: all the events of some paths, within a budget."""

import math
from collections.abc import Callable

import numpy as np

from ..._advice import advised
from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.jit import kernel
from ..._numerics.threads import interruptibly
from ..search.task import Task
from .event_log import BUFFER, EventLog, Events, Restart, Until, new_event_log
from .kernel_choice import BISECTION, SCALAR_WALK, Kernel, choose_kernel, depends_on_time

# A run is given up early if, at the pace of its latest events, it would exceed its budget by this factor.
HOPELESS = 4
# After each STEPS_A_LOOK steps, a path is given up if at that pace it would need more than MOST_STEPS_A_PATH.
MOST_STEPS_A_PATH = 1e13
STEPS_A_LOOK = 2**21
_STEPS_A_LOOK_AT_EVEN_PACE = 2**14  # For the scalar walk, if nothing depends on time.
_PULSES_A_LOOK = 4
# Events are too close for the bisection if most of a buffer follow one another within this many times `tol`.
_CLOSEST_EVENTS = 100
_FEWEST_CROWDED = 16
_LEAST_TIME = 1e-200  # It only keeps a rate finite.


class TooManyEvents(BudgetError):
    """The events do not fit their budget. `time` is how far the paths had come, and `rate` their pace by then."""

    source: int | None = None  # In a run of several sources, the index of the one at fault.

    def __init__(self, time: float, rate: float) -> None:
        super().__init__(time, rate)
        self.time, self.rate = time, rate

    def __str__(self) -> str:
        return f"there are too many events: near t={self.time:.6g} each path has {self.rate:.3g} in unit time"


class CrowdedEvents(TooManyEvents):
    """The events come faster than the bisection tells times apart, so `rate` may be far too low."""


def follow(
    task: Task,
    restart: Restart,
    until: Until,
    key: int,
    first: int,
    count: int,
    *,
    start: Floats | None = None,
    max_events: float = math.inf,
    check: Callable[[], None] = lambda: None,
) -> Events:
    """The events of the paths from `first` on, which start again whenever they meet the one flat face of `task`.

    A path depends on `key` and on its index alone. `task.miss` applies to each stretch between events, as does
    `task.max_work` if there is no horizon. `check` is called often, and may raise to stop. `start` has a state
    for each path, in place of the problem's own.
    """
    states = task.coefficients.start if start is None else start

    def run(check: Callable[[], None]) -> Events:
        chosen = choose_kernel(task, restart, until)
        event_log = new_event_log(key, first, count, states, until, restart.dead_time)
        collector = _Collector(task, chosen, event_log, max_events=max_events, check=check)
        chosen.run(task, restart, event_log, collector.poll)
        return collector.events()

    return interruptibly(run, task.coefficients.dimension, check)


class _Collector:
    """Empties the buffer of events, and stops a run that cannot finish."""

    def __init__(
        self, task: Task, chosen: Kernel, event_log: EventLog, *, max_events: float, check: Callable[[], None]
    ) -> None:
        self._task, self._kernel = task, chosen
        self._event_log = event_log
        self._budget, self._check = EventBudget(max_events, event_log.until.horizon), check
        has_even_pace = chosen is SCALAR_WALK and not depends_on_time(task)
        self._steps_a_look = _STEPS_A_LOOK_AT_EVEN_PACE if has_even_pace else STEPS_A_LOOK
        self._chunks: list[tuple[Ints, Floats]] = []
        self._pulses = 0
        self._steps_at_look = np.zeros(len(event_log.paths), np.int64)
        self._times_at_look = np.zeros(len(event_log.paths))

    def poll(self) -> None:
        """What happens between two calls of a kernel."""
        self._check()
        event_log, tally = self._event_log, self._event_log.tally[0]
        if tally["outside"] >= 0:
            time = event_log.paths["time"][tally["outside"]]
            raise ValueError(f"at t={time:.6g} a path starts again on or beyond the boundary, so it would never get on")
        if count := int(tally["events"]):
            self._chunks.append((event_log.events["row"][:count].copy(), event_log.events["time"][:count].copy()))
            tally["events"] = 0
            if self._kernel is BISECTION:
                self._require_resolution(self._task.tol)
        self._pulses += 1
        if math.isinf(event_log.until.horizon):
            self._require_progress()
            return
        if count:
            self._budget.add(self._chunks[-1][1], event_log.paths["time"])
        if self._pulses % _PULSES_A_LOOK == 0:
            self._require_pace()

    def _require_progress(self) -> None:
        paths, max_work = self._event_log.paths, self._task.max_work
        if (paths["steps"] - paths["steps_at_event"]).max() > max_work:
            raise advised(
                BudgetError,
                f"a path has gone {max_work:.3g} steps without reaching the boundary.",
                max_work="To search for longer, raise max_work.",
            )

    def _require_pace(self) -> None:
        paths, horizon = self._event_log.paths, self._event_log.until.horizon
        rows = np.flatnonzero((paths["steps"] - self._steps_at_look > self._steps_a_look) & ~paths["is_done"])
        steps, times = paths["steps"][rows], paths["time"][rows]
        require_pace(steps - self._steps_at_look[rows], self._times_at_look[rows], times, horizon)
        self._steps_at_look[rows], self._times_at_look[rows] = steps, times

    def _require_resolution(self, tol: float) -> None:
        """No two events share a cell of the bisection, so their rate would level off at one for each cell."""
        rows, times = self._chunks[-1]
        is_close = (np.diff(rows) == 0) & (np.diff(times) < _CLOSEST_EVENTS * tol)
        if np.count_nonzero(is_close) <= max(0.5 * len(times), _FEWEST_CROWDED):
            return
        gap, time = float(np.diff(times)[is_close].mean()), float(times[1:][is_close][0])
        raise CrowdedEvents(time, 1 / max(gap, tol))

    def events(self) -> Events:
        """All that was collected, path by path."""
        paths, tally = self._event_log.paths, self._event_log.tally[0]
        counts = paths["events"].copy()
        return Events(
            times=times_by_row(self._chunks, counts),
            counts=counts,
            states=self._event_log.states,
            work=int(paths["steps"].sum()),
            settled=int(tally["settled"]),
            miss_bound=float(tally["most_spent"]),
            engine=self._kernel.name,
            method=self._kernel.method,
        )


class EventBudget:
    """Raises `TooManyEvents` once there are more than `max_events`, or far more are on their way."""

    def __init__(self, max_events: float, horizon: float) -> None:
        self._max_events, self._horizon = max_events, horizon
        self._total = self._total_at_look = 0
        self._covered = 0.0

    def add(self, event_times: Floats, path_times: Floats) -> None:
        """Count some new events. `path_times` says how far each path has come."""
        self._total += len(event_times)
        recent, horizon = self._total - self._total_at_look, self._horizon
        if recent < max(BUFFER // 2, len(path_times)) and self._total <= self._max_events:
            return
        covered = float(np.minimum(path_times, horizon).sum())
        rate = recent / max(covered - self._covered, _LEAST_TIME)
        to_come = rate * max(len(path_times) * horizon - covered, 0.0)
        if self._total > self._max_events or to_come > HOPELESS * self._max_events:
            raise TooManyEvents(min(float(event_times[-1]), horizon), rate)
        self._covered, self._total_at_look = covered, self._total


def require_pace(steps: Ints, starts: Floats, times: Floats, horizon: float) -> None:
    """Give up on paths that took so many steps from `starts` to `times` that they would never reach the horizon."""
    covered = times - starts
    is_hopeless = (covered == 0) | (steps / MOST_STEPS_A_PATH * (horizon - times) > covered)
    if is_hopeless.any():
        worst = np.argmax(is_hopeless)
        raise advised(
            BudgetError,
            f"a path took {steps[worst]:.3g} steps to advance by {covered[worst]:.3g} near t={times[worst]:.6g}, "
            f"so it would need more than {MOST_STEPS_A_PATH:g} to reach t={horizon:g}.",
            horizon="Shorten the horizon.",
        )


def times_by_row(chunks: list[tuple[Ints, Floats]], counts: Ints) -> Floats:
    """The times in chunks of rows and times, path by path. It empties the list as it goes, to spare memory."""
    ends, times = np.cumsum(counts), np.empty(counts.sum())
    while chunks:
        _sort_backward(*chunks.pop(), ends, times)
    return times


@kernel
def _sort_backward(rows: Ints, times: Floats, ends: Ints, out: Floats) -> None:
    """Put each time just before the end of its row's part of `out`, and move that end down."""
    for i in range(len(rows) - 1, -1, -1):
        ends[rows[i]] -= 1
        out[ends[rows[i]]] = times[i]
