"""Geometric Brownian motion with no horizon, whose paths range over more orders of magnitude than floats have.

Its logarithm is a Wiener process with the same passage times.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._boundaries import Between, Floats, deciding_face
from ..._numerics.elementary import HUGE
from ..._problem import Problem, pose
from ..._processes.diffusions import GeometricBrownian
from ..._processes.models import Wiener
from ..._tables.knots import varying
from .interval import Interval, has_interval, interval_of, level_at
from .solution import NO_PIECES, Mesh, Solution
from .volterra import volterra_solution


def geometric_refusal(problem: Problem) -> str | None:
    """Why the logarithm is not taken, or None if it is."""
    process = problem.process
    if not (isinstance(process, GeometricBrownian) and math.isinf(problem.horizon) and has_interval(problem)):
        return "it needs a GeometricBrownian with no horizon"
    if varying(process._functions + problem.face_functions) or not process.sigma > 0:
        return "it needs constant coefficients and levels, and noise"
    lower, upper = (side.value(0.0) for side in interval_of(problem))
    is_inside = deciding_face(problem.tree, np.zeros(1), process._start[None])[0][0] > 0
    return None if is_inside and (lower > 0 or upper < HUGE) else "it needs a start between levels that can be reached"


def geometric_solution(problem: Problem, atol: float, mesh: Mesh) -> Solution:
    """Solve a problem whose logarithm is taken."""
    process, interval = problem.process, interval_of(problem)
    assert isinstance(process, GeometricBrownian)
    lower, upper = (side.value(0.0) for side in interval)
    region = Between(
        math.log(lower / process.x0) if lower > 0 else -math.inf,
        math.log(upper / process.x0) if upper < HUGE else math.inf,
    )
    logarithm = Wiener(drift=process.drift - 0.5 * process.sigma**2, sigma=process.sigma)
    return _Exponentiated(volterra_solution(pose(logarithm, region, math.inf), atol, mesh), interval, process.x0)


class _Exponentiated(Solution):
    """The law of the logarithm, with the faces and the states of the process itself."""

    def __init__(self, inner: Solution, interval: Interval, start: float) -> None:
        super().__init__(pieces=NO_PIECES, covered=0.0, log_survival=0.0, log_unaccounted=0.0, error=inner.error)
        self._inner, self._interval, self._start = inner, interval, start
        self._follow()

    def _follow(self) -> None:
        inner, faces = self._inner, np.array([side.at(np.zeros(1))[1][0] for side in self._interval])
        pieces = inner.pieces.copy()
        pieces["face"] = faces[pieces["side"]]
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

    def survivor_atoms(self) -> np.ndarray:
        """They only say roughly where the survivors were last seen, so each cell becomes a point."""
        atoms = self._inner.survivor_atoms().copy()
        self._follow()
        logs = np.clip(atoms["place"] + 0.5 * atoms["extent"], -math.log(HUGE), math.log(HUGE))
        atoms["place"], atoms["extent"] = self._start * np.exp(logs), 0.0
        return atoms
