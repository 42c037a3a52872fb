"""How far, and to which side, each parameter is shifted for its derivative."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.differences import CENTRAL, FORWARD, moves_within
from ..._tables.chebyshev import subdivide
from .corridor import FAR, Corridor, check_problem
from .reward_problem import RewardProblem, Shift

_PROBES_A_PIECE = 16  # For the least scale, and for the rates at the start.


class Stencil(NamedTuple):
    """Shifts of one parameter, and by how much each moves it."""

    shifts: list[Shift]
    offsets: Floats


class Stencils(NamedTuple):
    """Those of all parameters."""

    rate: Stencil
    time: Stencil
    starts: list[Stencil]
    scales: list[Stencil]

    @property
    def in_order(self) -> list[Stencil]:
        return [self.rate, self.time, *self.starts, *self.scales]


def shifts_of(stencils: list[Stencil]) -> list[Shift]:
    """No shift, and then those of each stencil."""
    return [Shift(), *(shift for stencil in stencils for shift in stencil.shifts)]


def check_stencils(problem: RewardProblem) -> None:
    """Refuse a problem whose shifted copies would not fit in memory."""
    dimension = len(problem.order)
    shifts = 1 + len(CENTRAL) * (2 + 2 * dimension)
    check_problem(problem.knots, problem.dates if problem.watched else None, shifts, dimension)


def plan_stencils(problem: RewardProblem, corridor: Corridor, *, step: float, soon: float, least: float) -> Stencils:
    """Moves that never cross a level or make a scale negative: `step` times the length on which the mean varies.

    `soon` is the first date, or change of a level. No component is taken to have a deviation below `least`.
    """
    horizon, back = problem.horizon, np.argsort(problem.order)
    soon = min(soon, problem.hit_amount.events.min(initial=soon))
    deviations = _deviations(corridor, horizon, least)[back]
    clearances = np.full_like(problem.clearances, np.inf) if problem.has_touched else problem.clearances
    speeds, variance_rates = (rates[back] for rates in _first_rates(corridor, soon, with_levels=not problem.is_rough))
    # The mean varies with a start on the scale of its noise, up to `soon` if it is watched. Where a level recedes
    # fast, its effect is confined to a thinner layer.
    layers = np.maximum(variance_rates / np.maximum(2.0 * speeds, 1.0 / FAR), clearances.min(axis=1) / 4)
    is_watched = back < corridor.watched
    lengths = np.minimum(np.where(is_watched, _deviations(corridor, soon, least)[back], deviations), layers)

    starts, scales = [], []
    probes = subdivide(problem.knots, np.full(len(problem.knots) - 1, _PROBES_A_PIECE))
    for c, least_scale in enumerate(problem.scales(probes).min(axis=0)):
        moves = moves_within(step * lengths[c], *clearances[c])
        starts.append(Stencil([Shift(component=c, start=move) for move in moves], problem.start_changes(c, moves)))
        moves = moves_within(step * deviations[c] / math.sqrt(horizon), least_scale, np.inf)
        scales.append(Stencil([Shift(component=c, scale=move) for move in moves], moves))
    rates = CENTRAL * step * deviations.min() / horizon
    times = FORWARD * step * min(0.5 * problem.first_event, deviations.min() / max(speeds.max(), 1.0 / FAR))
    return Stencils(
        rate=Stencil([Shift(rate=move) for move in rates], rates),
        time=Stencil([Shift(time=move) for move in times], times),
        starts=starts,
        scales=scales,
    )


def _deviations(corridor: Corridor, time: float, least: float) -> Floats:
    return np.sqrt(np.clip(corridor.variance(np.array([time]))[0, 0], least**2, 1.0))


def _first_rates(corridor: Corridor, soon: float, *, with_levels: bool) -> tuple[Floats, Floats]:
    """At the start, how fast each component drifts, on its own or against a level; and how fast its variance grows."""
    times = np.array([0.0, soon / _PROBES_A_PIECE])
    moved = np.abs(np.diff(corridor.mean(times)[:, 0], axis=0))[0]
    if with_levels and corridor.dates is None:
        levels = corridor.levels(times, 1)[:, 0]
        closed = np.where(np.abs(levels).max(axis=0) < FAR, np.abs(levels[1] - levels[0]), 0.0)
        moved[: corridor.watched] = np.maximum(moved[: corridor.watched], closed.max(axis=0))
    return moved / times[1], np.maximum(corridor.variance(times[1:])[0, 0], 0.0) / times[1]
