"""How far, and to which side, each parameter is shifted for its Greek."""

import math
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.survival.corridor import FAR, Corridor, check_problem
from .._tables.chebyshev import subdivide
from ._setting import Setting, Shift
from ._valuation import Valuation

_CENTRAL, _FORWARD = np.array([1.0, -1.0, 2.0, -2.0]), np.array([1.0, 2.0, 3.0, 4.0])
_LEAST_EIGENVALUE = 0.01  # Of the final correlation, for the shifts to share their final spots.
# Steps, as shares of the scale on which the price varies. The rougher a path's value, the longer they must be.
_SMOOTH_STEP, _KINKED_STEP, _JUMPY_STEP = 0.01, 0.05, 0.2


class Stencil(NamedTuple):
    """Shifts of one parameter, and by how much each moves it."""

    shifts: list[Shift]
    offsets: Floats


class Plan(NamedTuple):
    """The stencils of all parameters."""

    spots: list[Stencil]
    vols: list[Stencil]
    rate: Stencil
    date: Stencil
    shared_ends: bool  # Whether all shifts can end in the same spots.
    is_noiseless: bool
    is_coarse: bool  # Whether some log-spot has noise, but less than the steps allow for.
    remoteness: float  # Of the remotest event that floats can hold, in standard deviations.


def plan_stencils(setting: Setting, least: float, n: int | None, shrink: float = 1.0) -> Plan:
    """Steps that suit the scales of this option, and never cross a barrier or make a volatility negative.

    No log-spot is taken to have a deviation below `least`. All steps are scaled by `shrink`.
    """
    assets = len(setting.spots)
    shifts = 1 + len(_CENTRAL) * (2 + 2 * assets)
    check_problem(setting.knots, setting.option.monitoring if setting.watched else None, shifts, assets)
    base, expiry, back = Valuation(setting, [Shift()]), setting.option.expiry, np.argsort(setting.order)
    corridor = base.paths.corridor
    shared_ends = not setting.is_rough and _is_well_spread(corridor.covariance(np.array([expiry]))[0, 0], least)
    is_smooth = shared_ends and base.integrand.dimensions == corridor.dimension
    step = _JUMPY_STEP if setting.is_rough else _SMOOTH_STEP if is_smooth else _KINKED_STEP
    step *= shrink
    if n and n > base.default_paths:  # The error of the differences must fall with that of the sampling.
        step *= (base.default_paths / n) ** (1 / 3)

    # The price varies with a log-spot on the scale of its noise: up to the first date, or change of a barrier, if it
    # has one. Where a barrier recedes fast, its effect is confined to a thinner layer.
    soon = setting.first_event if setting.is_rough else float(base.paths.times[1])
    soon = min(soon, setting.rebate.events.min(initial=soon))
    deviations = _deviations(corridor, expiry, least)[back]
    is_watched = back < corridor.watched
    room = np.full_like(setting.room, np.inf) if setting.has_touched else setting.room
    speeds, variance_rates = (rates[back] for rates in _first_rates(corridor, soon, with_walls=not setting.is_rough))
    layers = np.maximum(variance_rates / np.maximum(2.0 * speeds, 1e-100), room.min(axis=1) / 4)
    lengths = np.minimum(np.where(is_watched, _deviations(corridor, soon, least)[back], deviations), layers)

    spots, vols = [], []
    least_vols = setting.market._vols(subdivide(setting.knots, np.full(len(setting.knots) - 1, 16))).min(axis=0)
    for asset, spot in enumerate(setting.spots):
        moves = _moves(step * lengths[asset], *room[asset])
        spots.append(Stencil([Shift(asset, log_spot=move) for move in moves], spot * np.expm1(moves)))
        moves = _moves(step * deviations[asset] / math.sqrt(expiry), least_vols[asset], np.inf)
        vols.append(Stencil([Shift(asset, vol=move) for move in moves], moves))
    moves = _CENTRAL * step * deviations.min() / expiry
    rate = Stencil([Shift(rate=move) for move in moves], moves)
    moves = _FORWARD * step * min(0.5 * setting.first_event, deviations.min() / max(speeds.max(), 1e-100))
    date = Stencil([Shift(time=move) for move in moves], moves)
    variances = corridor.variance(np.array([expiry]))[0, 0]
    is_coarse = bool(((variances > 0.0) & (variances < least**2)).any())
    return Plan(
        spots=spots,
        vols=vols,
        rate=rate,
        date=date,
        shared_ends=shared_ends,
        is_noiseless=corridor.is_noiseless,
        is_coarse=is_coarse,
        remoteness=max((ways.distance for ways in base.paths.survey.events), default=0.0),
    )


def _is_well_spread(covariance: Floats, least: float) -> bool:
    deviations = np.sqrt(np.maximum(np.diag(covariance), 0.0))
    if deviations.min() <= least:
        return False
    return bool(np.linalg.eigvalsh(covariance / np.outer(deviations, deviations))[0] > _LEAST_EIGENVALUE)


def _deviations(corridor: Corridor, time: float, least: float) -> Floats:
    return np.sqrt(np.clip(corridor.variance(np.array([time]))[0, 0], least**2, 1.0))


def _first_rates(corridor: Corridor, soon: float, *, with_walls: bool) -> tuple[Floats, Floats]:
    """At the start, how fast each log-spot drifts, on its own or against a barrier; and how fast its variance grows."""
    times = np.array([0.0, soon / 16])
    moved = np.abs(np.diff(corridor.mean(times)[:, 0], axis=0))[0]
    if with_walls and corridor.dates is None:
        walls = corridor.walls(times, 1)[:, 0]
        closed = np.where(np.abs(walls).max(axis=0) < FAR, np.abs(walls[1] - walls[0]), 0.0)
        moved[: corridor.watched] = np.maximum(moved[: corridor.watched], closed.max(axis=0))
    return moved / times[1], np.maximum(corridor.variance(times[1:])[0, 0], 0.0) / times[1]


def _moves(step: float, room_below: float, room_above: float) -> Floats:
    """Moves to both sides if there is room, and otherwise to the roomier one."""
    if min(room_below, room_above) > 3.0 * step:
        return _CENTRAL * step
    step = min(step, max(room_below, room_above) / 8.0)
    return _FORWARD * (step if room_above >= room_below else -step)
