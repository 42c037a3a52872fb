"""Importance sampling: shifts of the coefficients toward the likeliest ways in which an unlikely thing happens."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from boundaries._values import Floats

from .corridor import FAR, LOWER, UPPER, Corridor
from .skeleton import Skeleton

# In standard deviations.
_NEAR = 2.5  # The samples around one shift cover another this close.
_BEYOND_FLOATS = 38.0
_SLACK = 12.0  # A way is ignored if its squared distance exceeds that of the likeliest by this much.
_MOST_WAYS = 64
_MOST_SHIFTS = 8  # For each goal.


class Goal(NamedTuple):
    """Final states that matter: those with side · (x[component] − level) > 0."""

    component: int
    side: int
    level: float


class _Ways(NamedTuple):
    """Likeliest paths: pull · Cov(X, X[component] at time) + end_pull · Cov(X, the goal's component at the end)."""

    cost: Floats  # The squared distance.
    time: Floats
    component: np.ndarray
    pull: Floats
    end_pull: Floats


def find_shifts(corridor: Corridor, skeleton: Skeleton, goals: Sequence[Goal]) -> tuple[Floats, float]:
    """The shifts, shape (nodes − 1, d, shifts) with zero first, and the distance of the remotest event looked for."""
    shifts, remotest = [np.zeros((len(skeleton.times) - 1, corridor.dimension))], 0.0
    for goal in (None, *goals):
        for ways in _families(corridor, skeleton.times, goal):
            least = float(ways.cost.min(initial=np.inf))
            remotest = max(remotest, least**0.5 if least < np.inf else 0.0)
            if not _NEAR**2 < least < _BEYOND_FLOATS**2:
                continue
            order = np.argsort(ways.cost)[: np.count_nonzero(ways.cost < least + _SLACK)]
            ways = _Ways(*(field[order[:: -(-len(order) // _MOST_WAYS)]] for field in ways))
            most = len(shifts) + _MOST_SHIFTS
            for shift in np.moveaxis(skeleton.coefficients(_paths(corridor, skeleton.times, ways, goal)), 2, 0):
                if len(shifts) < most and min(np.linalg.norm(shift - other) for other in shifts) > _NEAR:
                    shifts.append(shift)
    return np.stack(shifts, axis=2), remotest


def _families(corridor: Corridor, nodes: Floats, goal: Goal | None) -> Iterator[_Ways]:
    """The ways to reach the goal, to reach it after a touch, and to reach it inside a wall that the mean is beyond."""
    end = nodes[-1:]
    aim, side = (goal.component, goal.side) if goal else (0, 1)
    end_variance = float(corridor.variance(end)[0, 0, aim])
    if goal and end_variance <= 0.0:
        return
    end_gap = side * (goal.level - float(corridor.mean(end)[0, 0, aim])) if goal else -FAR
    end_score = end_gap / max(end_variance**0.5, 1e-50)
    end_unit = side / max(end_variance**0.5, 1e-50)
    if end_score > 0.0:
        yield _Ways(np.array([end_score**2]), end, np.zeros(1, int), np.zeros(1), np.array([end_score * end_unit]))
    if not corridor.watched:
        return

    if corridor.dates is None:
        times = np.union1d(nodes[1:], nodes[-1] * np.linspace(0.0, 1.0, 65)[1:] ** 2)
        before, after = corridor.walls(times, -1)[:, 0], corridor.walls(times, 1)[:, 0]
        walls = np.stack([np.maximum(before, after)[:, LOWER], np.minimum(before, after)[:, UPPER]], axis=1)
    else:
        times, walls = corridor.dates, corridor.walls(corridor.dates)[:, 0]
    covariance = corridor.covariance(times)[:, 0, : corridor.watched]
    variance = np.diagonal(covariance, axis1=1, axis2=2)[:, None]
    k, face, component = np.nonzero((np.abs(walls) < FAR) & (variance > 1e-100) & (times > 0.0)[:, None, None])
    unit = (2 * face - 1) / np.sqrt(variance[k, 0, component])
    score = walls[k, face, component] * unit
    correlation = np.clip(covariance[k, component, aim] * unit * end_unit, -1.0 + 1e-9, 1.0 - 1e-9)

    cost, pull, end_pull = _nearest(score, end_score, correlation)
    yield _Ways(cost, times[k], component, pull * unit, end_pull * end_unit)
    cost, pull, end_pull = _nearest(-score, end_score, -correlation)
    if (pull > 0.0).any():
        worst = np.argmax(cost, keepdims=True)
        yield _Ways(cost[worst], times[k][worst], component[worst], -(pull * unit)[worst], end_pull[worst] * end_unit)


def _nearest(first: Floats, second: float, correlation: Floats) -> tuple[Floats, Floats, Floats]:
    """The squared distance to where two correlated standard normals exceed these scores, and the multipliers."""
    a, b = np.maximum(first, 0.0), max(second, 0.0)
    first_does, second_does = correlation * a >= second, correlation * b >= first
    determinant = 1.0 - correlation**2
    pull = np.where(first_does, a, np.where(second_does, 0.0, (first - correlation * second) / determinant))
    other = np.where(first_does, 0.0, np.where(second_does, b, (second - correlation * first) / determinant))
    return pull * first + other * second, pull, other


def _paths(corridor: Corridor, nodes: Floats, ways: _Ways, goal: Goal | None) -> Floats:
    """The noise along each way, shape (nodes, d, ways)."""
    at_nodes = corridor.covariance(nodes)[:, 0]
    at_touch = corridor.covariance(ways.time)[np.arange(len(ways.time)), 0, ways.component].T
    toward_wall = np.where(nodes[:, None, None] < ways.time, at_nodes[:, :, ways.component], at_touch)
    return toward_wall * ways.pull + at_nodes[:, :, [goal.component if goal else 0]] * ways.end_pull
