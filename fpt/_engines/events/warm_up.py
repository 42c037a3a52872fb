"""How paths whose state outlasts a restart reach their stationary state. docs/method.md explains the pilot run.

Time is counted in events: the interval that follows a fixed time is not a typical one if intervals are correlated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..search.task import Task
from .event_log import Events, Restart, Until
from .follow import follow

MOST_WARM_UP = 2**17  # In events.
_PATHS_A_GROUP = 128
_PILOT_KEY, _PILOT_FIRST = 0, 2**62  # The pilot has the same paths for any seed, and no sample has them.
_ROUND_SHARE = 0.35  # Each round of the pilot adds this share to the events so far.
# Distances between the two groups, in standard deviations. Sampling alone leaves about 1/8.
_AGREED, _FAR = 0.4, 3.0
_UNCHANGED = 1.5 * _AGREED  # The same, between two rounds.
# A deviation counts as at least this share of its mean, so that paths with no noise settle too.
_LEAST_SCATTER = 1e-4
_LEAST_SCATTER_IN_TOLS = 16  # That of an interval gets this margin for the resolution of the bisection.
# What the pilot leaves of the start decays by this many further factors of e, and by more if events are very regular.
_E_FOLDS, _MOST_EXTRA_E_FOLDS = 7.0, 8.0
_NOISE_LEFT = 1e-5  # Filtered noise is forgotten when it has decayed to this share.
# Groups that come no closer than this share of their distance, after so many events and memories, never will.
_STUCK_SHARE = 0.95
_STUCK_EVENTS, _STUCK_MEMORIES = 2048, 200
# If the slow group has few events, that would take too long. So after this many steps a few paths of the fast group run
# on alone, and the groups are taken never to agree if those stay so many times faster for so many memories.
_COSTLY_WORK, _LONE_PATHS = 2e7, 16
_FASTER, _LONE_MEMORIES = 10, 20
_QUICKEST_SHARE = 0.1  # They are compared with this quantile of the slow group.


class Pilot(NamedTuple):
    """What a pilot run must be told. The first component of the state is the one that a restart forgets."""

    slow: Floats  # A state at an event, after a long pause.
    fast: Floats  # One after events that came faster than they can in a stationary state.
    beyond_face: Callable[[Floats], Floats]  # The same states, with a first component that makes an event at once.
    memory: float  # The longest time constant of what outlasts a restart.
    noise_memory: float  # The longest of those that filter noise, or 0.
    is_noisy: bool


class WarmUp(NamedTuple):
    """A path that begins with an event in one of `states` is stationary after `skipped` more."""

    states: Floats
    skipped: int


class NoStationaryState(BudgetError):
    """The two groups of the pilot still differ after `events` events."""

    def __init__(self, events: int) -> None:
        super().__init__(events)
        self.events = events

    def __str__(self) -> str:
        return f"no stationary state was found: after {self.events:,} events the intervals still depend on the start"


def events_from(
    task: Task,
    restart: Restart,
    key: int,
    first: int,
    states: Floats,
    more: int,
    check: Callable[[], None] = lambda: None,
) -> Events:
    """Paths that have an event at time 0, in `states` beyond the face, and so many `more`. Each has a row of times."""
    until = Until(horizon=math.inf, overrun=math.inf, most_events=more + 1)
    events = follow(task, restart, until, key, first, len(states), start=states, check=check)
    return events._replace(times=events.times.reshape(len(states), -1))


def warm_up(task: Task, restart: Restart, pilot: Pilot) -> WarmUp:
    """Follow a slow group of paths and a fast one until they agree, and see how soon they came to."""
    size = _PATHS_A_GROUP if pilot.is_noisy else 1
    states, elapsed = np.repeat([pilot.slow, pilot.fast], size, axis=0), np.zeros(2 * size)
    counts = [0]  # The events of each path by the end of each round.
    means: list[Floats] = []  # For each round and group: the last two intervals, and the state that outlasts a restart.
    to_forget_noise = None if pilot.noise_memory else 0
    work, has_run_alone = 0, False
    while counts[-1] <= MOST_WARM_UP:
        more = _next_round(counts[-1])
        events = events_from(task, restart, _PILOT_KEY, _PILOT_FIRST + 2 * size * len(means), states, more)
        if to_forget_noise is None:
            is_forgotten = np.exp(-(elapsed[:, None] + events.times) / pilot.noise_memory).mean(axis=0) < _NOISE_LEFT
            to_forget_noise = counts[-1] + int(np.argmax(is_forgotten)) if is_forgotten.any() else None
        states, elapsed = pilot.beyond_face(events.states), elapsed + events.times[:, -1]
        counts.append(counts[-1] + more)
        work += events.work

        measures = np.column_stack([np.diff(events.times[:, -3:]), states[:, 1:]]).reshape(2, size, -1)
        means.append(measures.mean(axis=1))
        scatter, least = np.sqrt(measures.var(axis=1).mean(axis=0)), _least_scatter(means[-1], task.tol)
        distances = [_distance(mean, np.maximum(scatter, least)) for mean in means]
        # The groups may pass through one another, so they must agree twice in a row, and on the same values.
        is_unchanged = len(means) > 1 and _distance(np.vstack(means[-2:]), np.maximum(scatter, least)) < _UNCHANGED
        if is_unchanged and max(distances[-2:]) < _AGREED and to_forget_noise is not None:
            regularity = least[0] / max(scatter[0], least[0] * math.exp(-_MOST_EXTRA_E_FOLDS))
            e_folds = _E_FOLDS + max(math.log(regularity), 0.0)
            skipped = math.ceil(e_folds * _events_an_e_fold(counts[1:], distances))
            return WarmUp(states=states, skipped=max(skipped, to_forget_noise, 1))
        is_late = counts[-1] > _STUCK_EVENTS and elapsed.min() > _STUCK_MEMORIES * pilot.memory
        if is_late and distances[-1] > max(_STUCK_SHARE * distances[-4], _FAR / 2):
            break
        if work > _COSTLY_WORK and distances[-1] > _FAR and not has_run_alone:
            has_run_alone = True
            slow_interval = float(np.quantile(events.times[:size, -1], _QUICKEST_SHARE)) / more
            if _stays_fast(task, restart, pilot, states[size:][:_LONE_PATHS], slow_interval / _FASTER):
                break
    raise NoStationaryState(counts[-1])


def _next_round(events_so_far: int) -> int:
    return max(2, math.ceil(_ROUND_SHARE * events_so_far))


def _stays_fast(task: Task, restart: Restart, pilot: Pilot, states: Floats, slowest: float) -> bool:
    """Whether these paths keep their mean intervals below `slowest` for many memories."""
    elapsed, count = 0.0, 0
    while elapsed < _LONE_MEMORIES * pilot.memory and count < MOST_WARM_UP:
        more = _next_round(count)
        events = events_from(task, restart, _PILOT_KEY, _PILOT_FIRST - len(states) * (count + 1), states, more)
        if events.times[:, -1].max() > more * slowest:
            return False
        states = pilot.beyond_face(events.states)
        elapsed += events.times[:, -1].min()
        count += more
    return True


def _least_scatter(means: Floats, tol: float) -> Floats:
    """The deviation below which each measure counts as exact. The first two are intervals."""
    least: Floats = _LEAST_SCATTER * np.abs(means).max(axis=0) + np.finfo(float).tiny
    least[:2] += _LEAST_SCATTER_IN_TOLS * tol
    return least


def _distance(means: Floats, scatter: Floats) -> float:
    """How far the rows of means are apart. Two intervals in a row must agree too, or the paths are in a cycle."""
    between_intervals = np.ptp(means[:, :2]) / scatter[:2].max()
    return float(max(between_intervals, *np.ptp(means[:, 2:], axis=0) / scatter[2:]))


def _events_an_e_fold(counts: list[int], distances: list[float]) -> float:
    """The time constant of the last stretch of the approach, where its slowest part shows."""
    last_far = max((k for k, distance in enumerate(distances) if distance >= _FAR), default=None)
    after = 0 if last_far is None else last_far + 1
    agreed = next(k for k in range(after, len(distances)) if distances[k] < _AGREED)
    if last_far is None:
        return counts[agreed] / math.log(_FAR / _AGREED)
    return (counts[agreed] - counts[last_far]) / math.log(distances[last_far] / _AGREED)
