"""How a cell whose state outlasts a spike reaches its steady state. docs/method.md explains the pilot run.

Time is counted in spikes: the interval that follows a fixed time is not a typical one if intervals are correlated.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.events.event_log import Events, Restart, Until
from .._engines.events.follow import follow
from .._engines.search.task import Task
from .._errors import BudgetError
from ._equations import Equations

MOST_WARM_UP = 2**17  # In spikes.
_TRAINS_A_GROUP = 128
_PILOT_KEY, _PILOT_FIRST = 0, 2**62
_LEG_SHARE = 0.35  # Each leg of the pilot adds this share to the spikes so far.
# Distances between the two groups, in standard deviations. Sampling alone leaves about 1/8.
_AGREED, _FAR = 0.4, 3.0
# The share of a mean that stands in for a smaller deviation, so that a cell with no noise settles too.
_LEAST_SCATTER = 1e-4
# What the pilot leaves of the start decays by this many further factors of e, and by more if the cell is very regular.
_E_FOLDS, _MOST_EXTRA_E_FOLDS = 7.0, 8.0
_CURRENT_LEFT = 1e-5
# Groups that come no closer than this share of their distance, after so many spikes and memories, never will.
_STUCK_SHARE, _STUCK_SPIKES, _STUCK_MEMORIES = 0.95, 2048, 200
# If the rested group seldom fires, that would take too long. So after this many steps the excited group runs on alone,
# and the two are taken never to agree if it stays so many times faster for so many memories.
_COSTLY_WORK, _FASTER, _LONE_MEMORIES, _LONE_TRAINS = 2e7, 10, 20, 16


class WarmUp(NamedTuple):
    """A train that begins with a spike in one of `states` is steady after `skipped` more."""

    states: Floats
    skipped: int


def spikes_from(
    task: Task,
    restart: Restart,
    key: int,
    first: int,
    states: Floats,
    spikes: int,
    check: Callable[[], None] = lambda: None,
) -> Events:
    """Trains that spike at time 0, in `states` above the threshold, and so many times more. Each has a row."""
    until = Until(horizon=math.inf, overrun=math.inf, most_events=spikes + 1)
    events = follow(task, restart, until, key, first, len(states), start=states, check=check)
    return events._replace(times=events.times.reshape(len(states), -1))


def warm_up(cell: Equations, task: Task, restart: Restart) -> WarmUp:
    """Follow a rested group of trains and an excited one until they agree, and see how fast they came to."""
    _require_steady_state(cell)
    size = _TRAINS_A_GROUP if cell.currents else 1
    states = np.repeat([cell.spiking_state(0.0), cell.spiking_state(2 * cell.highest_rate)], size, axis=0)
    filter_tau = max([0.0, *(current.tau for current in cell.currents)])
    elapsed, spikes, filter_spikes = np.zeros(2 * size), [0], None if filter_tau else 0
    means: list[Floats] = []
    work, has_run_alone = 0, False
    while spikes[-1] <= MOST_WARM_UP:
        leg = max(2, math.ceil(_LEG_SHARE * spikes[-1]))
        events = spikes_from(task, restart, _PILOT_KEY, _PILOT_FIRST + 2 * size * len(means), states, leg)
        if filter_spikes is None:
            is_forgotten = np.exp(-(elapsed[:, None] + events.times) / filter_tau).mean(axis=0) < _CURRENT_LEFT
            filter_spikes = spikes[-1] + int(np.argmax(is_forgotten)) if is_forgotten.any() else None
        states, elapsed = cell.above_threshold(events.states), elapsed + events.times[:, -1]
        spikes.append(spikes[-1] + leg)
        work += events.work

        measures = np.column_stack([np.diff(events.times[:, -3:]), states[:, 1:]]).reshape(2, size, -1)
        means.append(measures.mean(axis=1))
        scatter, least = np.sqrt(measures.var(axis=1).mean(axis=0)), _least_scatter(means[-1], task.tol)
        distances = [_distance(mean, np.maximum(scatter, least)) for mean in means]
        # The groups may pass through one another, so they must agree twice in a row, and on the same values.
        has_settled = len(means) > 1 and _distance(np.vstack(means[-2:]), np.maximum(scatter, least)) < 1.5 * _AGREED
        if has_settled and max(distances[-2:]) < _AGREED and filter_spikes is not None:
            regularity = least[0] / max(scatter[0], least[0] * math.exp(-_MOST_EXTRA_E_FOLDS))
            e_folds = _E_FOLDS + max(math.log(regularity), 0.0)
            skipped = math.ceil(e_folds * _spikes_an_e_fold(spikes[1:], distances))
            return WarmUp(states=states, skipped=max(skipped, filter_spikes, 1))
        is_late = spikes[-1] > _STUCK_SPIKES and elapsed.min() > _STUCK_MEMORIES * cell.memory
        if is_late and distances[-1] > max(_STUCK_SHARE * distances[-4], _FAR / 2):
            break
        if work > _COSTLY_WORK and distances[-1] > _FAR and not has_run_alone:
            has_run_alone, rested_interval = True, float(np.quantile(events.times[:size, -1], 0.1)) / leg
            if _stays_excited(cell, task, restart, states[size:][:_LONE_TRAINS], rested_interval / _FASTER):
                break
    raise BudgetError(
        f"no stationary state was found: after {spikes[-1]:,} spikes the intervals still depend on how the cell began. "
        "It may have two steady states, burst in a fixed cycle, or forget very slowly. "
        "Use spike_trains(duration).intervals(start) for the intervals of a cell that starts at rest."
    )


def _stays_excited(cell: Equations, task: Task, restart: Restart, states: Floats, slowest: float) -> bool:
    """Whether these trains keep their mean intervals below `slowest` for many memories."""
    elapsed, spikes = 0.0, 0
    while elapsed < _LONE_MEMORIES * cell.memory and spikes < MOST_WARM_UP:
        leg = max(2, math.ceil(_LEG_SHARE * spikes))
        events = spikes_from(task, restart, _PILOT_KEY, _PILOT_FIRST - len(states) * (spikes + 1), states, leg)
        if events.times[:, -1].max() > leg * slowest:
            return False
        states, elapsed, spikes = cell.above_threshold(events.states), elapsed + events.times[:, -1].min(), spikes + leg
    return True


def _require_steady_state(cell: Equations) -> None:
    if math.isinf(cell.highest_rate):
        raise BudgetError(
            f"the cell has no stationary state: through its negative adaptation each spike brings {cell.gain:.3g} "
            "times the charge that a spike takes, so its rate runs away. Keep −adaptation · tau_adaptation below "
            "tau (threshold − reset), or add a refractory period."
        )
    if not cell.leak and cell.drive.source < 0:
        raise BudgetError(
            "the cell has no stationary state: with no leak and a negative drive it stops firing for good. "
            "Raise the drive, or use spike_trains(duration).intervals()."
        )


def _least_scatter(means: Floats, tol: float) -> Floats:
    """The deviation below which each measure counts as exact. The first two are intervals."""
    least: Floats = _LEAST_SCATTER * np.abs(means).max(axis=0) + np.finfo(float).tiny
    least[:2] += 16 * tol
    return least


def _distance(means: Floats, scatter: Floats) -> float:
    """How far the rows of means are apart. Two intervals in a row must agree too, or the cell is in a cycle."""
    between_intervals = np.ptp(means[:, :2]) / scatter[:2].max()
    return float(max(between_intervals, *np.ptp(means[:, 2:], axis=0) / scatter[2:]))


def _spikes_an_e_fold(spikes: list[int], distances: list[float]) -> float:
    """The time constant of the last stretch of the approach, where its slowest part shows."""
    last_far = max((leg for leg, distance in enumerate(distances) if distance >= _FAR), default=None)
    after = 0 if last_far is None else last_far + 1
    agreed = next(leg for leg in range(after, len(distances)) if distances[leg] < _AGREED)
    if last_far is None:
        return spikes[agreed] / math.log(_FAR / _AGREED)
    return (spikes[agreed] - spikes[last_far]) / math.log(distances[last_far] / _AGREED)
