"""Where and when a scalar Wiener process ends, if two levels may stop it: as quadrature rules."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._boundaries import Floats, Lower, Sampled, Upper
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, HUGE
from ..._numerics.polynomials import chebyshev_transform
from ..._problem import Problem, pose
from ..._processes.models import GaussMarkov
from ..._tables.chebyshev import rule
from ..._tables.tabulated import Tabulated
from .solution import Survivors
from .solvers import solve_law

Function = Callable[[Floats], Floats]

# Functions are read inside each piece only, so it does not matter to which side of a jump a knot belongs.
_DEGREE = 12
_INNER_NODES = chebyshev.chebpts1(_DEGREE + 1)
_TO_SERIES = chebyshev_transform(_INNER_NODES).T
_AT_TABLE_NODES = chebyshev.chebvander(rule(_DEGREE).nodes, _DEGREE).T
_PRECISION = 1e-12  # Of a table, as a share of the function's size on a piece or of its unit.
_SAME_TIME = 1e-11  # As a share of the time. A callable's jump is located far more closely.
_MOST_HALVINGS = 48
_MOST_NEW_KNOTS = 2**12


class StoppedLaw(NamedTuple):
    """E[g(T); T ≤ horizon] is hit_masses @ g(hit_times), and the survivors have a rule over their final state."""

    hit_times: Floats
    hit_masses: Floats
    survivors: Survivors
    error: float  # Estimated: absolute for survival, and relative for the hits.
    unsolved: float  # At most this probability is in neither rule.


class Strip(NamedTuple):
    """dX = drift dt + scale dW between two levels, which are infinite where they are off."""

    start: float
    drift: Function
    scale: Function
    lower: Function | None
    upper: Function | None


class TabulatedStrip:
    """A strip as a problem for the equation. Its functions are smooth between the `knots`, and so may a hit's value be.

    The `corners` are those knots that are exact, and `deviation` is that of the final state.
    """

    def __init__(self, strip: Strip, knots: Floats, corners: Floats, deviation: float) -> None:
        self._knots = knots = _merged(knots, corners)
        horizon = float(knots[-1])
        drift = _tabulated(strip.drift, knots, unit=deviation / horizon, keeps_knots=True)
        scale = _tabulated(strip.scale, knots, unit=deviation / math.sqrt(horizon))
        sides = [(Lower, strip.lower), (Upper, strip.upper)]
        faces = [face(_tabulated(level, knots, unit=deviation)) for face, level in sides if level is not None]
        process = GaussMarkov(alpha=0.0, sigma=scale, drift=drift, x0=strip.start)
        self._problem: Problem = pose(process, faces[0] & faces[1] if len(faces) > 1 else faces[0], horizon)
        self._final_lower = -math.inf if strip.lower is None else strip.lower(knots[-1:])[0]
        self._final_upper = math.inf if strip.upper is None else strip.upper(knots[-1:])[0]

    def solve(self, atol: float, breaks: Floats, longest: float | None) -> StoppedLaw:
        """The rules suit functions of the state that are smooth between the `breaks`, and of time over `longest`.

        With no `longest`, the hits before the horizon are left out.
        """
        solution = solve_law(self._problem, atol)
        final_levels = np.array([self._final_lower, self._final_upper])
        places, masses = solution.survivors(np.append(breaks, final_levels[np.isfinite(final_levels)]))
        hit_times = hit_masses = np.empty(0)
        if longest is not None:
            hit_times, hit_masses, _ = solution.hits(longest=longest)
        # A level that jumps at the very horizon is in no table.
        is_inside = (places > self._final_lower) & (places < self._final_upper)
        unsolved = solution.log_unaccounted if len(places) else solution.log_survival
        return StoppedLaw(
            hit_times=np.minimum(np.append(hit_times, self._knots[-1]), self._knots[-1]),
            hit_masses=np.append(hit_masses, masses[~is_inside].sum()),
            survivors=Survivors(places=places[is_inside], masses=masses[is_inside]),
            error=max(solution.error, atol),
            unsolved=math.exp(unsolved),
        )


def _merged(knots: Floats, corners: Floats) -> Floats:
    """The corners, and one of each cluster of other knots that only locate a jump."""
    after = np.minimum(np.searchsorted(corners, knots * (1.0 - _SAME_TIME)), len(corners) - 1)
    is_apart = np.abs(corners[after] - knots) > _SAME_TIME * knots
    is_apart[1:] &= np.diff(knots) > _SAME_TIME * knots[1:]
    return np.union1d(corners, knots[is_apart])


def _tabulated(function: Function, knots: Floats, *, unit: float, keeps_knots: bool = False) -> Any:
    """A number, steps or polynomial pieces. A piece that misfits is halved, as the logarithm of a line may need."""
    most = len(knots) + _MOST_NEW_KNOTS
    for _ in range(_MOST_HALVINGS):
        middles, widths = 0.5 * (knots[:-1] + knots[1:]), np.diff(knots)
        is_sliver = widths <= _SAME_TIME * knots[1:]
        times = middles[:, None] + np.where(is_sliver, 0.0, 0.5 * widths)[:, None] * _INNER_NODES
        values = np.clip(function(times.ravel()).reshape(times.shape), -HUGE, HUGE)
        firsts = values[:, :1]
        if (values == firsts).all():
            steps = np.where(np.abs(firsts) < HUGE, firsts, np.copysign(np.inf, firsts))[:, 0]
            is_number = len(steps) == 1 or (not keeps_knots and (steps == steps[0]).all())
            return float(steps[0]) if is_number else Sampled(knots[:-1], steps, "step")
        terms, sizes = (values - firsts) @ _TO_SERIES, np.abs(values).max(axis=1)
        # The function sees rounded times. A brief misfit does little harm.
        blur = 4 * EPSILON * np.ptp(values, axis=1) * knots[1:] / widths
        allowed = _PRECISION * np.maximum(sizes, unit * np.sqrt(knots[-1] / widths)) + blur
        is_misfit = np.abs(terms[:, -2:]).sum(axis=1) > allowed
        if not is_misfit.any():
            return Tabulated(knots, firsts + terms @ _AT_TABLE_NODES)
        knots = np.union1d(knots, middles[is_misfit])
        if len(knots) > most:
            break
    raise BudgetError("a function of time is too rough for polynomial pieces to follow")
