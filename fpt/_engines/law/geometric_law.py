"""Geometric noise with no horizon, whose paths range over more orders of magnitude than floats have.

The logarithm has the same passage times. That of geometric Brownian motion is a Wiener process.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..._boundaries import Between, Floats, deciding_face
from ..._numerics.elementary import EPSILON, HUGE
from ..._problem import Problem, pose
from ..._processes.diffusions import Diffusion, GeometricBrownian
from ..._processes.ends import end_of
from ..._processes.models import Wiener
from ..._processes.wrappers import Reflected, parts_of
from ..._tables.knots import varying
from .forward.forward_law import forward_solution
from .interval import Interval, has_interval, interval_of, level_at
from .solution import NO_PIECES, Mesh, Solution
from .volterra import volterra_solution

# Beyond so many e-folds from the start, the coefficients of the logarithm are taken to stay as they are.
_E_FOLDS = 140.0
# The noise at an end is geometric if its order is within the first of 2. Paths come back from the end of the floats if
# its push is within the second of 1.
_GEOMETRIC_ORDER, _NEARLY_RECURRENT = 1e-6, 0.5


def geometric_refusal(problem: Problem) -> str | None:
    """Why the logarithm is not taken, or None if it is."""
    process = problem.process.process if isinstance(problem.process, Reflected) else problem.process
    if not (isinstance(process, Diffusion) and process.domain == (0, math.inf) and math.isinf(problem.horizon)):
        return "it needs a positive diffusion with no horizon"
    if not has_interval(problem) or varying(problem.face_functions):
        return "it needs constant levels"
    if not (process.x0 > 0 and process._sigma_at(0.0, process.x0) > 0):
        return "it needs noise at the start"
    lower, upper = (side.value(0.0) for side in interval_of(problem))
    parts = parts_of(problem.process)
    is_open = max(lower, parts.lower_wall) <= 0, min(upper, parts.upper_wall) >= HUGE
    if not (
        _is_wiener(problem.process) or any(is_open[side] and _is_nearly_recurrent(process, side) for side in range(2))
    ):
        return "it needs geometric noise"
    is_inside = deciding_face(problem.tree, np.zeros(1), process._start[None])[0][0] > 0
    return None if is_inside and (lower > 0 or upper < HUGE) else "it needs a start between levels that can be reached"


def _is_wiener(process: object) -> bool:
    return isinstance(process, GeometricBrownian) and not process._uses_time


def _is_nearly_recurrent(process: Diffusion, side: int) -> bool:
    end = end_of(process, side)
    return abs(end.order - 2) < _GEOMETRIC_ORDER and abs(end.push - 1) < _NEARLY_RECURRENT


def _logarithm_of(process: Diffusion) -> Diffusion:
    """Of the state over its start, by Itô's formula."""

    def relative(coefficient: Callable[[Any, Floats], Floats], t: Any, y: Floats) -> Floats:
        x = process.x0 * np.exp(np.clip(y, -_E_FOLDS, _E_FOLDS))
        return coefficient(t if process._uses_time else 0.0, x) / x

    def drift(t: Any, y: Floats) -> Floats:
        growth = relative(process._drift_at, t, y)
        net = growth - 0.5 * relative(process._sigma_at, t, y) ** 2
        # A rounding would decide whether all paths come back, and whether the mean is finite.
        return np.where(np.abs(net) <= 8 * EPSILON * np.abs(growth), 0.0, net)

    return Diffusion(drift, lambda t, y: relative(process._sigma_at, t, y), 0.0)


def geometric_solution(problem: Problem, atol: float, mesh: Mesh) -> Solution:
    """Solve a problem whose logarithm is taken."""
    parts, interval = parts_of(problem.process), interval_of(problem)
    process = parts.core
    assert isinstance(process, Diffusion)
    lower, upper = (side.value(0.0) for side in interval)
    region = Between(
        math.log(lower / process.x0) if lower > 0 else -math.inf,
        math.log(upper / process.x0) if upper < HUGE else math.inf,
    )
    logarithm = _logarithm_of(process)
    walls = [
        math.log(wall / process.x0) if 0 < wall < math.inf else None for wall in (parts.lower_wall, parts.upper_wall)
    ]
    if walls != [None, None]:
        inner = forward_solution(pose(Reflected(logarithm, *walls), region, math.inf), atol, mesh)
    elif _is_wiener(process):
        wiener = Wiener(drift=float(logarithm._drift_at(0.0, 0.0)), sigma=process.sigma)
        inner = volterra_solution(pose(wiener, region, math.inf), atol, mesh)
    else:
        inner = forward_solution(pose(logarithm, region, math.inf), atol, mesh)
    return _Exponentiated(inner, interval, process.x0)


class _Exponentiated(Solution):
    """The law of the logarithm, with the faces and the states of the process itself."""

    def __init__(self, inner: Solution, interval: Interval, start: float) -> None:
        super().__init__(pieces=NO_PIECES, covered=0.0, log_survival=0.0, log_unaccounted=0.0, error=inner.error)
        self._inner, self._interval, self._start = inner, interval, start
        self._faces = np.array([side.at(np.zeros(1))[1][0] for side in interval])
        self._is_barrier = [0 < side.value(0.0) < HUGE for side in interval]
        self._follow()

    def _follow(self) -> None:
        inner = self._inner
        pieces = inner.pieces.copy()
        pieces["face"] = self._faces[pieces["side"]] if all(self._is_barrier) else self._faces[self._is_barrier].item()
        self.pieces, self.covered = pieces, inner.covered
        self.log_survival, self.log_unaccounted = inner.log_survival, inner.log_unaccounted

    @property
    def mesh(self) -> Mesh:
        return self._inner.mesh

    @property
    def levels(self) -> tuple[Callable[[Floats], Floats], ...]:
        return tuple(partial(level_at, side) for side in self._interval)

    def extend(self) -> bool:
        has_extended = self._inner.extend()
        self._follow()
        return has_extended

    def sharper_at(self, times: Floats, face: int | None) -> tuple[np.ndarray, Solution | None]:
        is_faint, sharper = self._inner.sharper_at(times, self._inner_face(face))
        return is_faint, self._wrapped(sharper)

    def sharper_for(self, face: int | None) -> Solution | None:
        return self._wrapped(self._inner.sharper_for(self._inner_face(face)))

    def moment_with_traps(self, face: int | None, power: int, value: float) -> float | Solution | None:
        found = self._inner.moment_with_traps(self._inner_face(face), power, value)
        return self._wrapped(found) if isinstance(found, Solution) else found

    def _inner_face(self, face: int | None) -> int | None:
        """The logarithm's faces are numbered as its sides."""
        sides = [side for side in range(2) if self._faces[side] == face and self._is_barrier[side]]
        return sides[0] if len(sides) == 1 else None

    def _wrapped(self, inner: Solution | None) -> Solution | None:
        return None if inner is None else _Exponentiated(inner, self._interval, self._start)

    def survivor_atoms(self) -> np.ndarray:
        """They only say roughly where the survivors were last seen, so each cell becomes a point."""
        atoms = self._inner.survivor_atoms().copy()
        self._follow()
        logs = np.clip(atoms["place"] + 0.5 * atoms["extent"], -math.log(HUGE), math.log(HUGE))
        atoms["place"], atoms["extent"] = self._start * np.exp(logs), 0.0
        return atoms
