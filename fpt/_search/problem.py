"""A first-passage problem, checked once, with the scales that the searches start from."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from boundaries import Lower, Region, Upper
from boundaries._faces import Face, Flat, Round, Tree, deciding_face, faces_of
from boundaries._function import TimeFunction, is_curve
from boundaries._values import Floats, brief, number, positive

from .._numerics.elementary import EPSILON
from .._processes.coefficients import Coefficients
from .._processes.ladder import ladder
from .._processes.models import coefficients_of
from .._tables.knots import varying

DEFAULT_MISS = 1e-12
DEFAULT_MAX_WORK = 2e7
_DEFAULT_TOL = 1e-8
# Below Hölder exponent ½ the work grows as a power of 1/tol.
_DEFAULT_ROUGH_TOL = 1e-5


@dataclass(frozen=True, eq=False)
class Problem:
    """`start_face` is the face that every path meets at time 0, or −1. Up to `grace`, no path can leave."""

    coefficients: Coefficients
    tree: Tree
    faces: list[Face]
    face_names: tuple[str, ...]
    horizon: float
    tol: float
    miss: float
    max_work: float
    time_scale: float
    start_face: int
    grace: float

    @property
    def moving(self) -> list[TimeFunction]:
        """The levels, centres and radii that depend on time."""
        return varying(function for face in self.faces for function in face.functions())

    @property
    def search_miss(self) -> float:
        """The part of `miss` that is not kept for calling a path a survivor before the horizon."""
        return self.miss if math.isfinite(self.horizon) else 0.75 * self.miss


def pose(
    process: object,
    boundary: object,
    horizon: float,
    tol: float | None = None,
    miss: float = DEFAULT_MISS,
    max_work: float = DEFAULT_MAX_WORK,
) -> Problem:
    """Check the arguments of a search, and work out what they leave open."""
    coefficients = coefficients_of(process)
    horizon, miss = positive(horizon, "horizon", infinite=True), number(miss, "miss")
    if not 1e-100 <= miss < 1:
        raise ValueError(f"miss is a probability, and must be at least 1e-100 and below 1, got {miss}")
    region = as_region(boundary, coefficients)
    tree = region._tree(coefficients.dimension)
    faces = faces_of(tree)
    functions = [function for face in faces for function in face.functions()]
    coefficients.require(horizon)
    for function in functions:
        function.require(horizon)

    scale = _time_scale(coefficients, faces, horizon)
    if tol is None:
        rough = any(is_curve(leaf.source) and getattr(leaf.source, "exponent", 1) < 0.5 for leaf in varying(functions))
        tol = scale * (_DEFAULT_ROUGH_TOL if rough else _DEFAULT_TOL)
    elif (tol := positive(tol, "tol")) < 4 * EPSILON * scale:
        raise ValueError(
            f"tol={tol} is below what floats resolve at times near {scale:.3g}: use {8 * EPSILON * scale:.1g}"
        )
    start_face, grace = _departure(coefficients, tree, faces, scale)
    max_work = positive(max_work, "max_work", infinite=True)
    return Problem(coefficients, tree, faces, region.face_names, horizon, tol, miss, max_work, scale, start_face, grace)


def as_region(boundary: Any, coefficients: Coefficients) -> Region:
    """A bare number, callable or curve is a barrier on the side of x0 on which it starts."""
    if isinstance(boundary, Region):
        return boundary
    if isinstance(boundary, list | tuple):
        raise TypeError(f"boundary must be a level or a region, got {brief(boundary)}. For two levels, use Between.")
    level = TimeFunction.scalar(boundary, "boundary", infinite=True)
    if coefficients.dimension > 1:
        raise ValueError(
            f"a bare level needs a scalar process, but this one has dimension {coefficients.dimension}: "
            "use boundaries.Upper(level, component=...) or another region"
        )
    return Upper(level) if level.at(0.0) >= coefficients.start[0] else Lower(level)


def lens_of(face: Face, dimension: int) -> Floats:
    """The matrix through which a face sees the state, in the units of its level or radius."""
    if isinstance(face, Flat):
        return face.normal[None]
    rows = np.eye(dimension)[face.components]
    return rows / face.semi_axes[:, None] if isinstance(face, Round) else rows


def _time_scale(coefficients: Coefficients, faces: list[Face], horizon: float) -> float:
    """Roughly the least time in which drift or noise covers the gap to a face, or the process relaxes."""
    (alpha, sigma, drift), start = coefficients.at(0.0), coefficients.start
    rates = np.abs(np.linalg.eigvals(alpha))
    times = [horizon, 1 / rates[rates > 1e-9 * rates.max()].min() if rates.any() else math.inf]
    velocity = alpha @ start + drift
    with np.errstate(divide="ignore", over="ignore"):
        for face in faces:
            gap, lens = abs(face.clearance(np.zeros(1), start[None])[0]), lens_of(face, len(start))
            lens = lens / np.linalg.norm(lens, axis=1).max()
            if gap <= 8 * EPSILON * (np.abs(lens) @ np.abs(start)).max():
                continue
            for order in range(min(len(start), 4)):
                times.append((gap / np.linalg.norm(lens @ sigma)) ** (1 / (order + 0.5)))
                times.append((gap / np.linalg.norm(lens @ velocity)) ** (1 / (order + 1)))
                lens = lens @ alpha
    return 1.0 if math.isinf(min(times)) else max(float(min(times)), 1e-100)


def _departure(coefficients: Coefficients, tree: Tree, faces: list[Face], scale: float) -> tuple[int, float]:
    """The face met at time 0, or else how long a path that starts on the boundary takes to come clear of it."""
    (alpha, sigma, drift), start = coefficients.at(0.0), coefficients.start
    (clearance,), (index,) = deciding_face(tree, np.zeros(1), start[None])
    lens = lens_of(faces[index], len(start))
    lens = lens / np.linalg.norm(lens, axis=1).max()
    rounding = 4 * EPSILON * (np.abs(lens) @ np.abs(start)).max()
    if abs(clearance) <= rounding:
        if len(lens) > 1:  # Only the noise across a curved face matters.
            probes = start + 1e-6 * max(np.abs(start).max(), 1e-100) * np.vstack(
                [np.eye(len(start)), -np.eye(len(start))]
            )
            ahead, behind = np.split(faces[index].clearance(np.zeros(len(probes)), probes), 2)
            lens = (ahead - behind)[None] / max(np.linalg.norm(ahead - behind), 1e-300)
        if np.abs(lens @ sigma).max() <= 1e-9 * (np.abs(lens) @ np.abs(sigma)).max():
            rungs = ladder(alpha, sigma, drift, scale * 2.0**-12, 36)
            ahead = tree.clearance(rungs.width, start + rungs.growth @ start + rungs.offset)
            clear = ahead > np.maximum(256 * rounding, 40 * np.linalg.norm(lens @ rungs.factor, axis=(1, 2)))
            if clear.any():
                return -1, float(rungs.width[clear].min())
    return (-1 if clearance > 0 else int(index)), 0.0
