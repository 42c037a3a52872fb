"""A first-passage problem, checked once, with the scales that the searches start from."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from boundaries import Lower, Region, Upper
from boundaries._faces import Face, Flat, Lipschitz, Round, Tree, deciding_face, faces_of, is_intersection
from boundaries._function import TimeFunction, is_curve
from boundaries._values import Floats, brief, number, positive

from .._numerics.elementary import EPSILON
from .._processes.coefficients import Coefficients
from .._processes.ladder import ladder
from .._processes.models import coefficients_of
from .._tables.knots import varying
from .bisect.blocks import DEPTH, Blocks

DEFAULT_MISS = 1e-12
DEFAULT_MAX_WORK = 2e7
_DEFAULT_TOL = 1e-8
# Below Hölder exponent ½ the work grows as a power of 1/tol.
_DEFAULT_ROUGH_TOL = 1e-5
_LONGEST = 1e62
_EARLIER = 4.0 ** -np.arange(1, 25)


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

    @cached_property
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
    is_rough = any(is_curve(leaf.source) and getattr(leaf.source, "exponent", 1) < 0.5 for leaf in varying(functions))
    tol = _tolerance(tol, scale, is_rough, coefficients, horizon)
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


def is_skewed(noise: Floats) -> bool:
    """Whether a noise matrix moves the state in some direction far less than in another."""
    variances = np.linalg.eigvalsh(noise @ noise.T)
    return bool(variances[0] < 0.1 * variances[-1])


def _tolerance(tol: float | None, scale: float, is_rough: bool, coefficients: Coefficients, horizon: float) -> float:
    is_default = tol is None
    tol = scale * (_DEFAULT_ROUGH_TOL if is_rough else _DEFAULT_TOL) if tol is None else positive(tol, "tol")
    finest = 4 * EPSILON * scale
    if tol < EPSILON * min(horizon, 1024.0):  # The first block may have too few levels for it.
        finest = max(finest, math.ldexp(Blocks(coefficients, horizon)[0].width, 4 - DEPTH))
    if tol < finest and not is_default:
        raise ValueError(f"tol={tol} is below what floats resolve at the times of this problem: use {2 * finest:.1g}")
    return max(tol, finest)


def _unit_lens(face: Face, dimension: int) -> Floats:
    """The lens in the units of the face's clearance."""
    if isinstance(face, Flat):
        return face.normal[None] / math.hypot(*face.normal.tolist())
    lens = lens_of(face, dimension)
    return lens / np.linalg.norm(lens, axis=1).max()


def _time_scale(coefficients: Coefficients, faces: list[Face], horizon: float) -> float:
    """Roughly the least time in which drift or noise covers the gap to a face, or the process relaxes."""
    (alpha, sigma, drift), start = coefficients.at(0.0), coefficients.start
    rates = np.abs(alpha[0] if len(alpha) == 1 else np.linalg.eigvals(alpha)).tolist()
    scale = min(horizon, 1 / min(rate for rate in rates if rate > 1e-9 * max(rates)) if any(rates) else math.inf)
    velocity, gaps = alpha @ start + drift, []
    for face in faces:
        gap, lens = abs(face.clearance(np.zeros(1), start[None])[0]), _unit_lens(face, len(start))
        gaps.append(gap if gap > 2 * _rounding(face, start) else 0.0)
        # The gap changes by terms size · t^power. With no gap, the first of them opens one.
        terms = [(gaps[-1], 0.0)]
        for order in range(1 if coefficients.is_wiener else min(len(start) + 1, 4)):
            terms += [(math.hypot(*(lens @ sigma).flat), order + 0.5), (math.hypot(*lens @ velocity), order + 1.0)]
            lens = lens @ alpha
        terms = [term for term in terms if term[0]]
        with np.errstate(over="ignore"):
            times = [(np.float64(terms[0][0]) / size) ** (1 / (power - terms[0][1])) for size, power in terms[1:]]
        scale = min([scale, *times])
    scale = 1.0 if math.isinf(scale) else max(float(scale), 1e-100)
    scale = _time_of_change(coefficients, faces, gaps, scale)
    _require_moderate_units(gaps, math.hypot(*sigma.flat) * math.sqrt(scale))
    return scale


def _time_of_change(coefficients: Coefficients, faces: list[Face], gaps: list[float], scale: float) -> float:
    """`scale`, or the earlier time by which a moving face or a changing coefficient has closed a gap."""
    times, start = scale * _EARLIER, coefficients.start
    is_early = np.zeros(len(times), bool)
    if not coefficients.is_constant:
        alpha, sigma = coefficients.alpha(times), coefficients.sigma(times)
        velocity = alpha @ start + coefficients.drift(times)
    for face, gap in zip(faces, gaps, strict=True):
        if 0 < gap < math.inf and (isinstance(face, Lipschitz) or varying(face.functions())):
            clearance = face.clearance(np.append(times, 0.0), np.tile(start, (len(times) + 1, 1)))
            is_early |= clearance[:-1] * np.sign(clearance[-1]) < 0.125 * gap
        if gap and not coefficients.is_constant:
            lens = _unit_lens(face, len(start))
            noise, speed = np.abs(lens @ sigma).max(axis=(1, 2)), np.abs(velocity @ lens.T).max(axis=1)
            is_early |= noise * np.sqrt(times) + speed * times > 8 * gap
    return float(times[is_early].min(initial=scale))


def _require_moderate_units(gaps: list[float], noise: float) -> None:
    """The bounds multiply up to four lengths, which must neither overflow nor underflow."""
    if noise > _LONGEST or (0 < noise < 1 / _LONGEST and 0 < max(gaps) < 1 / _LONGEST):
        raise ValueError(
            f"the noise moves the state by about {noise:.3g}: change its units, so that this lies between "
            f"{1 / _LONGEST:g} and {_LONGEST:g}"
        )


def _departure(coefficients: Coefficients, tree: Tree, faces: list[Face], scale: float) -> tuple[int, float]:
    """The face met at time 0, or else how long a path that starts on the boundary takes to come clear of it."""
    start = coefficients.start
    (clearance,), (index,) = deciding_face(tree, np.zeros(1), start[None])
    if not abs(clearance) <= _rounding(faces[index], start):
        return (-1 if clearance > 0 else int(index)), 0.0
    alpha, sigma, drift = coefficients.at(0.0)
    touched = [i for i, face in enumerate(faces) if _is_on(face, start)] if is_intersection(tree) else [int(index)]
    normals = np.array([_normal(faces[i], start) for i in touched])
    is_noisy = np.abs(normals @ sigma).max(axis=1) > 1e-9 * (np.abs(normals) @ np.abs(sigma)).max(axis=1)
    if not is_noisy.any():
        rungs = ladder(alpha, sigma, drift, scale * 2.0**-12, 36)
        # The ladder holds the coefficients at time 0. These terms are for a drift or a noise that sets in from there.
        pushed = (coefficients.drift(0.5 * rungs.width) - drift) * rungs.width[:, None]
        shaken = (coefficients.sigma(rungs.width) - sigma) * np.sqrt(rungs.width)[:, None, None]
        ahead = tree.clearance(rungs.width, start + rungs.growth @ start + rungs.offset + pushed)
        noise = np.linalg.norm(normals @ np.concatenate([rungs.factor, shaken], axis=2), axis=(1, 2))
        clear = ahead > np.maximum(128 * max(_rounding(faces[i], start) for i in touched), 40 * noise)
        if clear.any():
            return -1, float(rungs.width[clear].min())
    # Floats can seldom lie exactly on a curved face, so there a mere rounding does not count as inside.
    is_inside = clearance > 0 and isinstance(faces[index], Flat)
    return (-1 if is_inside else touched[np.argmax(is_noisy)]), 0.0


def _rounding(face: Face, state: Floats) -> float:
    """The clearance that may be nothing but rounding."""
    return 4 * EPSILON * max((np.abs(_unit_lens(face, len(state))) @ np.abs(state)).tolist())


def _is_on(face: Face, state: Floats) -> bool:
    return abs(face.clearance(np.zeros(1), state[None])[0]) <= _rounding(face, state)


def _normal(face: Face, state: Floats) -> Floats:
    """The unit normal of a face at a state on it."""
    if isinstance(face, Flat):
        return _unit_lens(face, len(state))[0]
    steps = 1e-6 * max(np.abs(state).max(), 1e-100) * np.eye(len(state))
    slope = np.subtract(*(face.clearance(np.zeros(len(state)), state + side * steps) for side in (1, -1)))
    return slope / max(np.linalg.norm(slope), 1e-300)
