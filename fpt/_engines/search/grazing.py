"""Paths that only tend to the boundary, and that rounding alone has put on it.

A real passage is made by noise or by motion. One that has neither behind it is a graze. Its path is solved again, in
coordinates that resolve the gap if there is still some noise, and else in a region that is wider by rounding.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._advice import advised
from ..._boundaries import Face, Flat, Floats, Ints, Junction, Round, Sampled, TimeFunction, Tree, faces_of, is_curve
from ..._numerics.elementary import EPSILON
from ..._processes.coefficients import Coefficients
from ..._tables.knots import has_callable, samples_between, varying
from .batch import Batch
from .projections import noise_seen, size_seen, unit_projection
from .task import Task

# The most that rounding moves a path, as a share of its size; and the same with callables, which are tabulated.
_ROUNDING, _TABULATED_ROUNDING = 64 * EPSILON, 1e-12
# The same for a walk, which tabulates even constants, and keeps fewer terms.
_WALK_ROUNDING, _TABULATED_WALK_ROUNDING = 4e-12, 1e-10
# A gap that decays to rounding would, at its last speed, close by this many roundings in all the time that it took.
_DECAY_ROUNDINGS = 64
# A passage that covered this share of its gap at its last speed is real, however small that gap.
_REAL_SHARE = 1e-3
# The searches square gaps, so a gap that decays to zero is taken for none at about the root of the least float.
_LEAST_MARGIN = 1e-130
# One-sided differences: a step, as a share of the time, and the weight of the change over each multiple of it.
_STRAIGHT_SLOPE = (2.0**-8, [1.0])
_CURVED_SLOPE = (2.0**-11, [(-1) ** (k + 1) * math.comb(8, k) / k for k in range(1, 9)])
# A motion that is so many times what a graze may have needs no closer look.
_PLAIN_MULTIPLE = 1e9
# No path leaves by moving inward, but a difference that is far off shows a face or a velocity that changes fast.
_INWARD_SHARE = 1e-6
_MOST_VALUES = 2**22
# Shares of the horizon at which to look for a level of rest. No gap decays to rounding in fewer relaxation times.
_PROBES = np.union1d(np.geomspace(2.0**-30, 1.0, 241), np.arange(1, 257) / 256)
_LEAST_RELAXATIONS = 16
_FORESIGHT = 2.0**20  # With no horizon, in time scales of the problem.


@dataclass(frozen=True, eq=False)
class Retry:
    """Rows to solve again in `task`, whose states are measured from `origin`."""

    rows: Ints
    task: Task
    origin: Floats
    trusted_until: float = math.inf  # Floats cannot decide the fate of a path that lasts longer.

    def require_decided(self, batch: Batch) -> None:
        """Refuse the outcome of the second search if it has grazes too."""
        if len(grazed := grazes(self.task, batch, self.rows)):
            raise unresolved(batch.times[grazed[0]])
        if batch.times[self.rows].max() > self.trusted_until:
            raise unresolved(self.trusted_until)


def grazes(task: Task, batch: Batch, rows: Ints) -> Ints:
    """Those of the rows whose passage neither noise nor motion accounts for."""
    coefficients = task.coefficients
    if coefficients.is_wiener and coefficients.is_constant and not task.moving:
        return rows[:0]
    if task.weakest_noise > 0:  # The usual case, in which no passage needs a look of its own.
        size = max(np.abs(batch.states).max(), np.abs(coefficients.start).max()) * math.sqrt(coefficients.dimension)
        if task.weakest_noise * math.sqrt(batch.times.min()) > _DECAY_ROUNDINGS * _margin(task, size):
            return rows[:0]
    rows, found = rows[batch.faces[rows] >= 0], [rows[:0]]
    step = max(_MOST_VALUES // coefficients.dimension**2, 1) if not coefficients.is_homogeneous else len(batch.times)
    with np.errstate(invalid="ignore", over="ignore"):  # A state or a level may be infinite, which is no graze.
        for index in np.unique(batch.faces[rows]):
            own = rows[batch.faces[rows] == index]
            for part in (own[first : first + step] for first in range(0, len(own), step)):
                found.append(part[_is_graze(task, task.faces[index], batch.times[part], batch.states[part])])
    return np.sort(np.concatenate(found))


def retries(task: Task, batch: Batch, rows: Ints, *, walking: bool = False) -> Iterator[Retry]:
    """The problems in which to solve these grazes again. Which one a path gets depends on that path alone."""
    for index in np.unique(batch.faces[rows]).tolist():
        face, own = task.faces[index], rows[batch.faces[rows] == index]
        if walking and _has_one_rest(task):
            yield _from_rest(task, own)
            continue
        is_noisy = _has_noise(task, face, batch.times[own])
        if is_noisy.any():
            if not _has_one_rest(task):
                raise unresolved(batch.times[own[is_noisy][0]])
            yield _from_rest(task, own[is_noisy])
        fractions, exponents = np.frexp(_sizes(task, face, batch.states[own]))
        sizes = np.ldexp(np.ceil(fractions), exponents)
        for size in np.unique(sizes[~is_noisy]):
            yield _with_margins(task, own[~is_noisy & (sizes == size)], {index: size}, walking=walking)


def foreseen_retry(task: Task, rows: Ints) -> Retry | None:
    """For a noisy process, the problem to solve in its place if it can be seen to relax onto a flat face."""
    coefficients = task.coefficients
    if coefficients.is_wiener or is_noiseless(task):
        return None
    if coefficients.dimension > 1:
        return _from_rest(task, rows) if _rests_in_faint_noise(task) else None
    flats = {index: face for index, face in enumerate(task.faces) if isinstance(face, Flat)}
    if not task.moving:  # The usual case, in which the noise is never faint.
        levels = [abs(float(face.level.source) / face.normal[0]) for face in flats.values()]
        if not _is_faint(task, task.weakest_noise, max([abs(coefficients.start[0]), *levels])):
            return None
    sizes, doubtful = {}, math.inf
    # A formula may fail at times that no path will see. If one does see them, the search raises.
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        times = _probe_times(task)
        for index, face in flats.items() if len(times) else ():
            states = face.level(times)[:, None] / face.normal
            is_graze = np.isfinite(states[:, 0]) & _is_graze(task, face, times, states)
            if is_graze.any():
                sizes[index] = float(_sizes(task, face, states[is_graze]).min())
                doubtful = min(doubtful, _time_of_doubt(task, face, times[is_graze]))
    if not sizes:
        return None
    if _has_one_rest(task):
        return _from_rest(task, rows)
    return replace(_with_margins(task, rows, sizes, walking=True), trusted_until=doubtful)


def _probe_times(task: Task) -> Floats:
    """Times by which a scalar path may have relaxed to within rounding of its mean."""
    coefficients = task.coefficients
    end = task.horizon if math.isfinite(task.horizon) else _FORESIGHT * task.time_scale
    times, recording = end * _PROBES, coefficients.noise.leaves()[0].source
    if isinstance(recording, Sampled):  # The end of each stretch with no noise.
        ends = samples_between(recording, 0.0, end) * (1 - 1e-6)
        times = np.union1d(times, ends[~coefficients.sigma(ends).any(axis=(1, 2))]) if len(ends) else times
    return times[coefficients.alpha(times)[:, 0, 0] * times <= -_LEAST_RELAXATIONS]


def _time_of_doubt(task: Task, face: Face, times: Floats) -> float:
    """Of times at which a scalar path would graze, the first at which faint noise may yet take it across."""
    noise, rates = _noise(task, face, times) + 0 * times, task.coefficients.alpha(times)[:, 0, 0]
    # Noise that dies faster than the gap does never catches up with it.
    is_lasting = (noise[1:] > 0) & (noise[1:] >= noise[:-1] * np.exp(rates[1:] * np.diff(times)))
    return float(times[1:][is_lasting].min(initial=math.inf))


def _is_faint(task: Task, noise: float, size: float) -> bool:
    return bool(noise * math.sqrt(task.time_scale) <= _DECAY_ROUNDINGS * _margin(task, size))


def _rests_in_faint_noise(task: Task) -> bool:
    """Whether the point of rest is on a face, across which there is noise, but too little for floats to show."""
    coefficients = task.coefficients
    if not (coefficients.is_constant and coefficients.constant.source.any() and _has_one_rest(task)):
        return False
    levels = [abs(face.clearance(np.zeros(1), 0 * coefficients.start[None])[0]) for face in task.faces]
    if not _is_faint(task, task.weakest_noise, max(filter(math.isfinite, levels), default=0.0)):
        return False
    rest, sigma = _rest(coefficients), coefficients.at(0.0)[1]
    for face in task.faces:
        size, noise = size_seen(face, rest[None])[0], float(noise_seen(face, sigma)) or float(np.abs(sigma).max())
        if _is_faint(task, noise, size) and abs(face.clearance(np.zeros(1), rest[None])[0]) <= _ROUNDING * size:
            return bool(size)
    return False


def is_noiseless(task: Task) -> bool:
    """Whether all paths are the same."""
    return task.coefficients.noise.is_constant and not task.coefficients.noise.source.any()


def unresolved(time: float) -> ValueError:
    """The error for a graze that no second search can decide."""
    return advised(
        ValueError,
        f"at t={time:.6g} a path is within rounding of the boundary, with next to no noise or motion across it, so "
        "floats cannot tell whether it crosses.",
        boundary="Measure the state from the level that it tends to, so that this level is 0, or move the level.",
        horizon="Or end the horizon before then.",
    )


def _rounding(task: Task, *, walking: bool = False) -> float:
    if has_callable([*task.coefficients.functions, *task.moving]):
        return _TABULATED_WALK_ROUNDING if walking else _TABULATED_ROUNDING
    return _WALK_ROUNDING if walking else _ROUNDING


def _margin(task: Task, sizes: Floats | float) -> Floats:
    return np.maximum(_rounding(task) * np.asarray(sizes), _LEAST_MARGIN)


def _sizes(task: Task, face: Face, states: Floats) -> Floats:
    return np.maximum(size_seen(face, states), size_seen(face, task.coefficients.start[None]) * task.start_weight)


def _is_graze(task: Task, face: Face, times: Floats, states: Floats) -> np.ndarray:
    """Whether noise and motion, at their rates around each passage, would move a path by no more than rounding."""
    blur = np.maximum(task.tol, 4 * np.spacing(times))
    least = _DECAY_ROUNDINGS * _margin(task, _sizes(task, face, states))
    after = np.minimum(times + blur, task.horizon)
    noise = _noise(task, face, after) * np.sqrt(after)
    is_graze = noise <= least
    if is_graze.any() and isinstance(face, Flat) and face.level.is_constant:  # Most are then plainly real.
        speeds = face.side * _velocity(task, times, states) @ unit_projection(face, states.shape[1])[0]
        is_graze &= speeds * times <= _PLAIN_MULTIPLE * least
    if not is_graze.any():
        return is_graze
    rows = np.flatnonzero(is_graze)
    times, states, blur, after, least = times[rows], states[rows], blur[rows], after[rows], least[rows]
    noise = np.maximum(noise[rows], _noise(task, face, np.maximum(times - blur, 0.0)) * np.sqrt(after))
    if isinstance(face, Flat):  # A state is known only as well as its time.
        states = states + np.outer(face.side * face.clearance(times, states), unit_projection(face, states.shape[1])[0])
    least += _rounding(task) * size_seen(face, _velocity(task, times, states, sizes=True)) * after
    gaps = np.abs(face.clearance(after, np.broadcast_to(task.coefficients.start, states.shape)))
    least = np.where(gaps > 0, np.minimum(least, _REAL_SHARE * gaps), least)
    is_graze[rows] = noise + _motion(task, face, times, states, blur) <= least
    return is_graze


def _motion(task: Task, face: Face, times: Floats, states: Floats, blur: Floats) -> Floats:
    """The clearance that would be lost in as long again: at the speed before each passage, or at one that sets in."""

    def velocity_from(side: float) -> Floats:
        near, far = (np.clip(times + side * count * blur, 0.0, task.horizon) for count in (1, 2))
        return 2 * _velocity(task, near, states) - _velocity(task, far, states)

    def clearance(delay: Floats, velocity: Floats) -> Floats:
        return face.clearance(np.minimum(times + delay, task.horizon), states + delay[:, None] * velocity)

    arriving, here = velocity_from(-1.0), face.clearance(times, states)
    share, weights = _CURVED_SLOPE if has_callable(face.functions()) else _STRAIGHT_SLOPE
    closing = sum(w * (clearance(-k * share * times, arriving) - here) for k, w in enumerate(weights, 1)) / share
    push = _STRAIGHT_SLOPE[0] * times[:, None] * (velocity_from(1.0) - arriving)
    onset = np.maximum(here - face.clearance(times, states + push), here - clearance(blur, arriving))
    return np.maximum(np.maximum(closing, -_INWARD_SHARE * closing), onset / _STRAIGHT_SLOPE[0])


def _noise(task: Task, face: Face, times: Floats) -> Floats:
    coefficients = task.coefficients
    return noise_seen(face, coefficients.at(0.0)[1] if coefficients.noise.is_constant else coefficients.sigma(times))


def _velocity(task: Task, times: Floats, states: Floats, *, sizes: bool = False) -> Floats:
    """The velocity of each state with no noise or, with `sizes`, the size of the terms that make it up."""
    coefficients, take = task.coefficients, np.abs if sizes else np.asarray
    drift = take(coefficients.drift(times))
    if coefficients.linear.is_constant:
        return take(states) @ take(coefficients.at(0.0)[0]).T + drift
    return (take(coefficients.alpha(times)) @ take(states)[..., None])[..., 0] + drift


def _has_noise(task: Task, face: Face, times: Floats) -> np.ndarray:
    """Whether any noise reaches the face at each time, directly or through other components."""
    coefficients = task.coefficients
    probes = times[:1] if coefficients.is_homogeneous else times
    alphas, noise = coefficients.alpha(probes), coefficients.sigma(probes)
    found = np.zeros(len(probes), bool)
    for _ in range(min(coefficients.dimension, 4)):
        found |= noise_seen(face, noise) > _ROUNDING * noise_seen(_with_absolute_normal(face), np.abs(noise))
        noise = alphas @ noise
    return np.broadcast_to(found, times.shape)


def _with_absolute_normal(face: Face) -> Face:
    return replace(face, normal=np.abs(face.normal)) if isinstance(face, Flat) else face


def _has_one_rest(task: Task) -> bool:
    """Whether the faces are flat and stand still, and the point of rest does not depend on time."""
    coefficients = task.coefficients
    is_still = all(isinstance(face, Flat) for face in task.faces) and not task.moving
    return (
        is_still and coefficients.constant.is_constant and (coefficients.reverting or coefficients.linear.is_constant)
    )


def _rest(coefficients: Coefficients) -> Floats:
    if coefficients.reverting:
        return np.broadcast_to(coefficients.constant.source, coefficients.start.shape)
    alpha, _, drift = coefficients.at(0.0)
    return np.asarray(np.linalg.lstsq(alpha, -drift, rcond=None)[0], float)


def _from_rest(task: Task, rows: Ints) -> Retry:
    """The problem as seen from its point of rest, where floats resolve any gap."""
    coefficients = task.coefficients
    rest, (alpha, _, drift) = _rest(coefficients), coefficients.at(0.0)
    constant = drift + alpha @ rest
    constant[np.abs(constant) <= _ROUNDING * (np.abs(alpha) @ np.abs(rest))] = 0.0

    def moved(face: Face) -> Face:
        assert isinstance(face, Flat)
        level = float(face.level.source) - face.normal @ rest
        is_rounding = abs(level) <= 4 * EPSILON * (np.abs(face.normal) @ np.abs(rest))
        return replace(face, level=replace(face.level, source=np.array(0.0 if is_rounding else level)))

    shifted = replace(coefficients, constant=TimeFunction.of(constant, "drift"), start=coefficients.start - rest)
    centered = replace(_with_faces(task, map(moved, task.faces)), coefficients=shifted, start_weight=0.0)
    return Retry(rows=rows, task=_widened(centered, [_LEAST_MARGIN] * len(task.faces), 0.0), origin=rest)


def _with_margins(task: Task, rows: Ints, sizes: dict[int, float], *, walking: bool) -> Retry:
    """The problem in a region that is wider by rounding. `sizes` has that of the state at some of the faces."""
    start = task.coefficients.start

    def size_at(face: Face) -> float:
        gap = 0.0 if varying(face.functions()) else abs(face.clearance(np.zeros(1), start[None])[0])
        return float(size_seen(face, start[None])[0] + (gap if math.isfinite(gap) else 0.0))

    all_sizes = [sizes[index] if index in sizes else size_at(face) for index, face in enumerate(task.faces)]
    share = _rounding(task, walking=walking)
    widened = _widened(task, np.maximum(share * np.array(all_sizes), _LEAST_MARGIN).tolist(), share)
    return Retry(rows=rows, task=widened, origin=np.zeros(len(start)))


def _widened(task: Task, margins: list[float], share: float) -> Task:
    """The problem with each face moved outward by its margin or, if it moves, also by a share of its level."""

    def moved(face: Face, margin: float) -> Face:
        if isinstance(face, Flat):
            margin *= float(np.linalg.norm(face.normal))
            return replace(face, level=_raised(face.level, face.side * margin, face.side * share))
        if isinstance(face, Round):
            margin /= face.semi_axes.min()
            return replace(face, radius=_raised(face.radius, face.side * margin, face.side * share))
        return replace(face, function=_Raised(face.function, face.side * margin * face.constant, 0.0))

    return _with_faces(task, map(moved, task.faces, margins))


@dataclass(frozen=True)
class _Raised:
    function: Callable[..., Floats]
    margin: float
    share: float

    def __call__(self, *arguments: Floats) -> Floats:
        return self.of(np.asarray(self.function(*arguments), float))

    def of(self, values: Floats) -> Floats:
        """The values, raised by the larger of the margin and the share of their size."""
        sizes = np.where(np.isfinite(values), np.abs(values), 0.0)
        return values + np.copysign(np.maximum(abs(self.margin), abs(self.share) * sizes), self.margin)


class _RaisedCurve(_Raised):
    def bounds(self, start: Floats, end: Floats, at_start: Floats, at_end: Floats) -> tuple[Floats, Floats]:
        """Those of the curve itself, raised."""
        low, high = self.function.bounds(start, end, self.function(start), self.function(end))  # type: ignore[attr-defined]
        return self.of(low), self.of(high)


def _raised(function: TimeFunction, margin: float, share: float) -> TimeFunction:
    raised, source = _Raised(function, margin, share), function.source
    if function.is_constant:
        return replace(function, source=np.array(source + margin))
    if isinstance(source, Sampled):
        return replace(function, source=source._with_values(raised.of(source.values)))
    moved = _RaisedCurve(source, margin, share) if is_curve(source) else raised
    return TimeFunction(source=moved, shape=(), name=function.name, infinite=function.infinite)


def _with_faces(task: Task, faces: Iterator[Face]) -> Task:
    tree = _rebuilt(task.tree, faces)
    return replace(task, tree=tree, faces=faces_of(tree))


def _rebuilt(tree: Tree, faces: Iterator[Face]) -> Tree:
    if not isinstance(tree, Junction):
        return next(faces)
    parts = []
    for part in tree.parts:  # Not a comprehension, which would take a second frame for each level of nesting.
        parts.append(_rebuilt(part, faces))
    return replace(tree, parts=tuple(parts))
