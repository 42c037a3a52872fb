"""The likeliest ways in which an unlikely thing happens: a touch, a survival, or an end beyond some level."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY
from ..._tables.chebyshev import subdivide
from .corridor import FAR, LOWER, UPPER, Corridor, Function
from .lines import LEAST_DEVIATION

# In standard deviations.
NEAR = 2.5  # The samples around one shift cover another this close.
BEYOND_FLOATS = 38.0

# In squared standard deviations. A way is ignored if its cost exceeds the least by the slack: that at its own level, or
# that at any level. Chances in closed form, and dates, give means to many digits, to which far smaller parts matter.
_SLACKS, _SLACKS_IF_EXACT = (12.0, 12.0), (24.0, 60.0)
_SPACING = 4.0  # Between the ways that are kept.

_REFINEMENTS, _PARTS = 12, 8
_LEAST_PROGRESS = 0.99  # A hopeless cost is given up once a refinement leaves more than this share of it.
_MOST_CORRELATION = 1.0 - 1e-9  # So that two constraints never coincide.
_FIRST_SHARES = np.union1d(np.linspace(0.0, 1.0, 65) ** 2, 2.0 ** -np.arange(12.0, 41.0))  # Of the horizon.


class Goal(NamedTuple):
    """Final states that matter: those with side · (x[component] − level) > 0."""

    component: int
    side: int
    level: float


class Ways(NamedTuple):
    """Likeliest paths: pull · Cov(X, X[component] at time) + end_pull · Cov(X, X[end_component] at the end)."""

    cost: Floats  # The squared distance.
    time: Floats
    variance: Floats  # Of the component at that time.
    component: Ints
    face: Ints
    pull: Floats
    end_component: Ints
    end_pull: Floats

    def take(self, rows: np.ndarray) -> "Ways":
        return Ways._make(field[rows] for field in self)

    @property
    def distance(self) -> float:
        """Of the likeliest way, or 0 if there is none."""
        return math.sqrt(max(self.cost.min(), 0.0)) if len(self.cost) else 0.0


class Survey(NamedTuple):
    """The ways to each unlikely event, and distances in standard deviations."""

    events: list[Ways]
    to_touch: float
    to_survival: float
    remotest: float


def first_times(corridor: Corridor, nodes: Floats) -> Floats:
    """Times from 0 at which to look first. Against a strong drift, a touch can only come very early."""
    return np.union1d(nodes, corridor.horizon * _FIRST_SHARES)


def survey(
    corridor: Corridor, nodes: Floats, goals: Sequence[Goal], payment: Function | None, *, is_exact: bool
) -> Survey:
    """Look for the ways to a touch and to survival, alone and together with each goal.

    `payment` gives the size of what a touch earns at each time, if that can make an unlikely time matter. `is_exact`
    says whether the chances of a touch are in closed form.
    """
    times = first_times(corridor, nodes) if corridor.dates is None else corridor.dates
    end_variance = corridor.variance(nodes[-1:])[0, 0]
    slacks = _SLACKS_IF_EXACT if is_exact or corridor.dates is not None else _SLACKS
    found, distances = [], []
    for goal in (None, *(goal for goal in goals if end_variance[goal.component] > 0.0)):
        target = _Target(corridor, goal)
        if target.score > 0.0:
            found.append(target.directly())
        if corridor.watched:
            touches, survivals = target.by_levels(times)
            found += [_likely_touches(target, times, touches, slacks, None), survivals]
            distances += [found[-2].distance, survivals.distance]
    if payment is not None and corridor.watched:
        target = _Target(corridor, None)
        times = np.union1d(times, corridor.knots) if corridor.dates is None else times
        found.append(_likely_touches(target, times, target.by_levels(times)[0], slacks, payment))
    to_touch, to_survival = distances[:2] or (0.0, 0.0)
    return Survey(
        events=[ways for ways in found if NEAR < ways.distance < BEYOND_FLOATS],
        to_touch=to_touch,
        to_survival=to_survival,
        remotest=max((ways.distance for ways in found), default=0.0),
    )


class _Target:
    """A goal, or none, in standard units."""

    def __init__(self, corridor: Corridor, goal: Goal | None) -> None:
        self.corridor, self._end = corridor, corridor.knots[-1:]
        self._aim = 0
        self.score, self._unit = -FAR, 0.0
        if goal:
            self._aim = goal.component
            self._variance = corridor.variance(self._end)[:, 0, self._aim]
            self._unit = goal.side / max(math.sqrt(self._variance[0]), LEAST_DEVIATION)
            self.score = self._unit * (goal.level - float(corridor.mean(self._end)[0, 0, self._aim]))

    def directly(self) -> Ways:
        """The way to the goal, whatever the levels."""
        aim = np.array([self._aim])
        return Ways(
            cost=np.array([self.score**2]),
            time=self._end,
            variance=self._variance,
            component=aim,
            face=np.array([UPPER]),
            pull=np.zeros(1),
            end_component=aim,
            end_pull=np.array([self.score * self._unit]),
        )

    def by_levels(self, times: Floats) -> tuple[Ways, Ways]:
        """The ways to the goal after a touch at each time, and the way inside the level that is hardest to keep to."""
        corridor = self.corridor
        if corridor.dates is None and not corridor.is_constant:
            before, after = corridor.levels(times, -1)[:, 0], corridor.levels(times, 1)[:, 0]
            levels = np.stack([np.maximum(before, after)[:, LOWER], np.minimum(before, after)[:, UPPER]], axis=1)
        else:
            levels = corridor.levels(times)[:, 0]
        variance = corridor.variance(times)[:, 0, : corridor.watched]
        counts = (np.abs(levels) < FAR) & (variance[:, None] > 1.0 / FAR) & (times > 0.0)[:, None, None]
        k, face, component = np.nonzero(counts)
        unit = (2 * face - 1) / np.sqrt(variance[k, component])
        score, correlation = levels[k, face, component] * unit, np.zeros(len(k))
        if self._unit:
            covariance = corridor.covariance_with(self._aim, times)[k, component]
            correlation = np.clip(covariance * unit * self._unit, -_MOST_CORRELATION, _MOST_CORRELATION)

        def ways(side: int) -> Ways:
            cost, pull, end_pull = _nearest(side * score, self.score, side * correlation)
            return Ways(
                cost=cost,
                time=times[k],
                variance=variance[k, component],
                component=component,
                face=face,
                pull=side * pull * unit,
                end_component=np.full(len(k), self._aim),
                end_pull=end_pull * self._unit,
            )

        inside = ways(-1)
        hardest = np.argmax(inside.cost, keepdims=True) if inside.pull.any() else k[:0]
        return ways(1), inside.take(hardest)


def _likely_touches(
    target: _Target, times: Floats, ways: Ways, slacks: tuple[float, float], payment: Function | None
) -> Ways:
    """Those of the ways that matter, evenly spaced, from times that are refined until no likelier one lies between."""
    corridor, previous = target.corridor, math.inf
    for remaining in range(_REFINEMENTS, -1, -1):
        if not len(ways.cost):
            return ways
        cost = ways.cost
        if payment is not None:
            cost = cost - 2.0 * np.log(np.maximum(payment(ways.time), TINY))
        best = np.argmin(cost, keepdims=True)
        least = float(ways.cost[best[0]])
        is_hopeless = least > max((2.0 * BEYOND_FLOATS) ** 2, _LEAST_PROGRESS * previous)
        if least <= NEAR**2 or is_hopeless:
            return ways.take(best)
        ways, previous = ways.take(_within_slack(ways, cost, slacks)), least
        if corridor.dates is not None or not remaining:
            break
        is_coarse = _coarse_cells(corridor, times, ways)
        if not is_coarse.any():
            break
        times = np.unique(subdivide(times, np.where(is_coarse, _PARTS, 1)))
        ways = target.by_levels(times)[0]
    return _evenly_spaced(ways)


def _within_slack(ways: Ways, cost: Floats, slacks: tuple[float, float]) -> np.ndarray:
    level = 2 * ways.component + ways.face
    least = np.full(level.max() + 1, np.inf)
    np.minimum.at(least, level, cost)
    return (cost <= least[level] + slacks[0]) & (cost <= least.min() + slacks[1])


def _coarse_cells(corridor: Corridor, times: Floats, ways: Ways) -> np.ndarray:
    """Between which times a way next to one of these could be far from it."""
    steps = np.diff(corridor.variance(times)[:, 0], axis=0)
    is_coarse, rank = np.zeros(len(steps), bool), np.searchsorted(times, ways.time)
    for cell in (rank - 1, np.minimum(rank, len(steps) - 1)):
        is_coarse[cell[ways.pull**2 * steps[cell, ways.component] > _SPACING]] = True
    return is_coarse


def _evenly_spaced(ways: Ways) -> Ways:
    """Along each level, the squared distance between neighbouring ways is about pull² times the variance between."""
    ways = ways.take(np.lexsort((ways.time, ways.face, ways.component)))
    is_new_level = np.diff(2 * ways.component + ways.face, prepend=-1) != 0
    steps = np.minimum(ways.pull**2 * np.diff(ways.variance, prepend=0.0), _SPACING)
    covered = np.cumsum(np.where(is_new_level, _SPACING, np.maximum(steps, 0.0)))
    is_kept = is_new_level | (np.diff(covered // _SPACING, prepend=0.0) > 0.0)
    is_kept[np.argmin(ways.cost)] = True
    return ways.take(is_kept)


def _nearest(first: Floats, second: float, correlation: Floats) -> tuple[Floats, Floats, Floats]:
    """The squared distance to where two correlated standard normals exceed these scores, and the multipliers."""
    a, b = np.maximum(first, 0.0), max(second, 0.0)
    first_does, second_does = correlation * a >= second, correlation * b >= first
    determinant = 1.0 - correlation**2
    pull = np.where(first_does, a, np.where(second_does, 0.0, (first - correlation * second) / determinant))
    other = np.where(first_does, 0.0, np.where(second_does, b, (second - correlation * first) / determinant))
    return pull * first + other * second, pull, other
