"""A Gauss-Markov problem and an accuracy, worked out into what the searches start from."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np

from ..._boundaries import (
    Face,
    Flat,
    Lipschitz,
    Sampled,
    TimeFunction,
    Tree,
    functions_of,
    initial_clearance,
    is_curve,
)
from ..._linear.blocks import DEPTH, Blocks
from ..._numerics.elementary import EPSILON, RUNAWAY
from ..._numerics.spectra import eigenvalues
from ..._problem import Problem, pose
from ..._processes.coefficients import Coefficients
from ..._processes.models import GaussMarkov, coefficients_of
from ..._results.result import Result
from ..._tables.knots import has_callable, varying
from ..accuracy import DEFAULT_MAX_WORK, DEFAULT_MISS, Accuracy, checked_accuracy
from .departure import INSIDE, departure, onto_boundary
from .projections import length_of, noise_seen, rounding_of, through, unit_projection

# These three are shares of the time scale.
_DEFAULT_TOL = 1e-8
# Below Hölder exponent ½ the work grows as a power of 1/tol.
_DEFAULT_ROUGH_TOL = 1e-5
_COARSEST_DEFAULT_TOL = 1e-4
# No first block of time is longer, and a time scale below this share of one needs blocks of its own.
_LONGEST_FIRST_BLOCK = 1024.0
_TINY_SHARE = 2.0**-40
# With no horizon, the search gets this share of `miss`, and the test for an escape the rest.
_SEARCH_SHARE = 0.75
# A rate below this share of the fastest is taken for none.
_LEAST_RATE_SHARE = 1e-9
_LEAST_TIME_SCALE = 1e-100
# The fourth power of this length, and of its inverse, is a float with a margin.
_LONGEST = 1e62
# Without noise only squares arise.
_LONGEST_MOTION = 1e135
# A gap is closed early if it has shrunk, or been covered, so many times over at one of these shares of the time scale.
_EARLY_FACTOR = 8
_EARLIER = 4.0 ** -np.arange(1, 25)


@dataclass(frozen=True, eq=False)
class Task:
    """What one search is to do. Tilts and retries derive further tasks from it, with other coefficients or horizons.

    `start_face` is the face that every path meets at time 0, or −1. Up to `grace`, no path can leave.
    """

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
    # 0 in coordinates that keep their relative precision however far the path shrinks from its start.
    start_weight: float = field(default=1.0, kw_only=True)

    @cached_property
    def moving(self) -> list[TimeFunction]:
        """The levels, centres and radii that depend on time."""
        return varying(functions_of(self.faces))

    @cached_property
    def changing(self) -> list[TimeFunction]:
        """Those, and the coefficients that depend on time."""
        return varying(self.coefficients.functions) + self.moving

    @cached_property
    def is_probed(self) -> bool:
        """Whether any of them is a callable, and so is known only where it is probed."""
        return has_callable(self.changing)

    @cached_property
    def weakest_noise(self) -> float:
        """At most the noise that any face sees at any time."""
        noise = self.coefficients.noise
        if noise.is_constant:
            if self.coefficients.dimension == 1:
                return length_of(noise.source)
            sigma = self.coefficients.at(0.0)[1]
            return float(min(noise_seen(face, sigma) for face in self.faces))
        is_one_recording = isinstance(noise.source, Sampled) and not noise.shape
        return max(float(noise.source.values.min()), 0.0) if is_one_recording else 0.0

    @property
    def is_noiseless(self) -> bool:
        """Whether all paths are the same."""
        return self.coefficients.noise.is_constant and not self.coefficients.noise.source.any()

    @property
    def earliest(self) -> float:
        """A time that matters although it is tiny beside the horizon, or infinity."""
        if self.grace:
            return self.grace
        return self.time_scale if self.time_scale < _TINY_SHARE * min(self.horizon, _LONGEST_FIRST_BLOCK) else math.inf

    @property
    def search_miss(self) -> float:
        """The part of `miss` that is not kept for calling a path a survivor before the horizon."""
        return self.miss if math.isfinite(self.horizon) else _SEARCH_SHARE * self.miss


# Each engine that is asked about a problem needs its task.
_latest_tasks: WeakKeyDictionary[Problem, tuple[Accuracy, Task]] = WeakKeyDictionary()


def task_of(problem: Problem, accuracy: Accuracy) -> Task:
    """The task for a problem with a Gauss-Markov process."""
    known = _latest_tasks.get(problem)
    if known is None or known[0] != accuracy:
        known = _latest_tasks[problem] = accuracy, _new_task(problem, accuracy, coefficients_of(problem.process))
    return known[1]


def pose_task(
    process: object,
    boundary: object,
    horizon: float,
    tol: float | None = None,
    miss: float = DEFAULT_MISS,
    max_work: float = DEFAULT_MAX_WORK,
) -> Task:
    """A task straight from the arguments of `first_passage`, for a caller that knows its engine."""
    return task_of(pose(process, boundary, horizon), checked_accuracy(tol, miss, max_work))


def with_resumed_tol(problem: Problem, accuracy: Accuracy, resumed: Result | None) -> Accuracy:
    """A run that is given no `tol` keeps that of its checkpoint, if that was the default of the first release.

    The default then never went below what the first tree of a block resolves.
    """
    if accuracy.tol is not None or resumed is None or not isinstance(problem.process, GaussMarkov):
        return accuracy
    task = task_of(problem, accuracy)
    if resumed.tol <= task.tol:
        return accuracy
    is_former_default = math.isclose(resumed.tol, _shallowest_tol(task.coefficients, task.horizon))
    return replace(accuracy, tol=resumed.tol) if is_former_default else accuracy


def _new_task(problem: Problem, accuracy: Accuracy, coefficients: Coefficients) -> Task:
    tree = problem.tree
    faces = problem.faces
    horizon = problem.horizon
    clearances = [_clearance_of_start(face, coefficients) for face in faces]
    scale = _time_scale(coefficients, faces, [abs(clearance) for clearance in clearances], horizon)
    curves = [leaf.source for leaf in varying(problem.face_functions) if is_curve(leaf.source)]
    is_rough = any(getattr(curve, "exponent", 1) < 0.5 for curve in curves)
    tol = _tolerance(accuracy.tol, scale, is_rough, coefficients, horizon)
    start_face, grace = INSIDE
    if min(clearances) <= 0:
        start_face, grace = departure(coefficients, tree, faces, scale=scale, horizon=horizon, miss=accuracy.miss)
    may_be_rounded_out = start_face >= 0 and coefficients.start_precision > EPSILON
    if may_be_rounded_out and (start := onto_boundary(coefficients, tree, faces)) is not None:
        placed = _new_task(problem, accuracy, replace(coefficients, start=start, start_precision=EPSILON))
        if placed.start_face < 0:
            return placed
    return Task(
        coefficients=coefficients,
        tree=tree,
        faces=faces,
        face_names=problem.face_names,
        horizon=horizon,
        tol=tol,
        miss=accuracy.miss,
        max_work=accuracy.max_work,
        time_scale=scale,
        start_face=start_face,
        grace=grace,
    )


def _tolerance(tol: float | None, scale: float, is_rough: bool, coefficients: Coefficients, horizon: float) -> float:
    finest = 4 * EPSILON * scale
    if tol is not None:
        if tol < finest:
            raise ValueError(
                f"tol={tol} is below what floats resolve at the times of this problem: use {2 * finest:.1g}"
            )
        return tol
    tol = scale * (_DEFAULT_ROUGH_TOL if is_rough else _DEFAULT_TOL)
    if tol < EPSILON * min(horizon, _LONGEST_FIRST_BLOCK):  # The depths beyond a block's first tree cost more.
        shallowest = _shallowest_tol(coefficients, horizon)
        if shallowest <= _COARSEST_DEFAULT_TOL * scale:
            return max(tol, shallowest)
    return tol


def _shallowest_tol(coefficients: Coefficients, horizon: float) -> float:
    """The finest `tol` that the first tree of the first block resolves."""
    return math.ldexp(Blocks(coefficients, horizon)[0].width, 4 - DEPTH)


def _clearance_of_start(face: Face, coefficients: Coefficients) -> float:
    """It is 0 if it may be mere rounding."""
    start = coefficients.start
    if isinstance(face, Flat) and face.level.is_constant and math.isinf(face.level.source):
        return face.side * float(face.level.source)
    clearance = float(initial_clearance(face, start))
    return clearance if abs(clearance) > 2 * rounding_of(face, start) else 0.0


def _time_scale(coefficients: Coefficients, faces: list[Face], gaps: list[float], horizon: float) -> float:
    """Roughly the least time in which drift or noise covers the gap to a face, or the process relaxes."""
    (alpha, sigma, drift), start = coefficients.at(0.0), coefficients.start
    rates = [] if coefficients.is_wiener else np.abs(eigenvalues(alpha)).tolist()
    scale = horizon
    if any(rates):
        scale = min(scale, 1 / min(rate for rate in rates if rate > _LEAST_RATE_SHARE * max(rates)))
    velocity = alpha @ start + drift
    for face, gap in zip(faces, gaps, strict=True):
        if math.isinf(gap):
            continue
        # The gap changes by terms size · t^power. With no gap, the first of them opens one.
        terms, projection = [(gap, 0.0)], unit_projection(face, len(start))
        for order in range(1 if coefficients.is_wiener else min(len(start) + 1, 4)):
            projection = through(projection, alpha) if order else projection
            terms += [
                (length_of(through(projection, sigma)), order + 0.5),
                (length_of(projection @ velocity), order + 1.0),
            ]
        terms = [term for term in terms if term[0]]
        with np.errstate(over="ignore"):
            times = [(np.float64(terms[0][0]) / size) ** (1 / (power - terms[0][1])) for size, power in terms[1:]]
        scale = min([scale, *times])
    scale = 1.0 if math.isinf(scale) else max(float(scale), _LEAST_TIME_SCALE)
    if not coefficients.is_constant or any(map(_may_move, faces)):
        scale = _time_of_change(coefficients, faces, gaps, scale)
    elif not sigma.any():
        _require_moderate_motion(gaps, float(np.abs(velocity).max()) * scale)
    _require_moderate_units(gaps, length_of(sigma) * math.sqrt(scale))
    if not coefficients.is_wiener and np.abs(start).max() >= 0.5 * RUNAWAY:
        raise ValueError(f"x0 is as large as {np.abs(start).max():.3g}: change its units, so that it lies below 1e139")
    return scale


def _may_move(face: Face) -> bool:
    return isinstance(face, Lipschitz) or not all(function.is_constant for function in face.functions())


def _time_of_change(coefficients: Coefficients, faces: list[Face], gaps: list[float], scale: float) -> float:
    """`scale`, or the earlier time by which a moving face or a changing coefficient has closed a gap."""
    times, start = scale * _EARLIER, coefficients.start
    is_early = np.zeros(len(times), bool)
    if not coefficients.is_constant:
        alpha, sigma = coefficients.alpha(times), coefficients.sigma(times)
        velocity = alpha @ start + coefficients.drift(times)
    for face, gap in zip(faces, gaps, strict=True):
        if 0 < gap < math.inf and _may_move(face):
            clearance = face.clearance(np.append(times, 0.0), np.tile(start, (len(times) + 1, 1)))
            is_early |= clearance[:-1] * np.sign(clearance[-1]) < gap / _EARLY_FACTOR
        if gap and not coefficients.is_constant:
            projection = unit_projection(face, len(start))
            noise, speed = np.abs(projection @ sigma).max(axis=(1, 2)), np.abs(velocity @ projection.T).max(axis=1)
            is_early |= noise * np.sqrt(times) + speed * times > _EARLY_FACTOR * gap
    return float(times[is_early].min(initial=scale))


def _require_moderate_units(gaps: list[float], noise: float) -> None:
    """The bounds multiply up to four lengths, which must neither overflow nor underflow."""
    if noise > _LONGEST or (0 < noise < 1 / _LONGEST and 0 < max(gaps) < 1 / _LONGEST):
        raise ValueError(
            f"the noise moves the state by about {noise:.3g}: change its units, so that this lies between "
            f"{1 / _LONGEST:g} and {_LONGEST:g}"
        )


def _require_moderate_motion(gaps: list[float], motion: float) -> None:
    if motion > RUNAWAY or (0 < motion < 1 / _LONGEST_MOTION and 0 < min(gaps) < 1 / _LONGEST_MOTION):
        raise ValueError(
            f"the drift moves the state by about {motion:.3g}: change its units, so that this lies between "
            f"{1 / _LONGEST_MOTION:g} and {_LONGEST_MOTION:g}"
        )
