"""Paths that only tend to the boundary, and that rounding alone has put on it.

A real passage is made by noise or by motion. One that has neither behind it is a graze.
"""

import math

import numpy as np

from ..._advice import advised
from ..._boundaries import Face, Flat, Floats, Ints, deciding_face, initial_clearance
from ..._numerics.elementary import EPSILON, HUGE
from ..._tables.knots import has_callable
from .batch import Batch
from .probes import MOST_VALUES
from .projections import length_of, noise_seen, size_seen, unit_projection
from .task import Task

# The most that rounding moves a path, as a share of its size; and the same with callables, which are tabulated.
ROUNDING, _TABULATED_ROUNDING = 64 * EPSILON, 1e-12
# The same for a walk, which tabulates even constants, and keeps fewer terms.
_WALK_ROUNDING, _TABULATED_WALK_ROUNDING = 4e-12, 1e-10
# A gap that decays to rounding would, at its last speed, close by this many roundings in all the time that it took.
DECAY_ROUNDINGS = 64
# A passage that covered this share of its gap at its last speed is real, however small that gap.
_REAL_SHARE = 1e-3
# The searches square gaps, so a gap that decays to zero is taken for none at about the root of the least float.
LEAST_MARGIN = 1e-130
# One-sided differences: a step, as a share of the time, and the weight of the change over each multiple of it.
_STRAIGHT_SLOPE = (2.0**-8, [1.0])
_CURVED_SLOPE = (2.0**-11, [(-1) ** (k + 1) * math.comb(8, k) / k for k in range(1, 9)])
# A motion that is so many times what a graze may have needs no closer look.
_PLAIN_MULTIPLE = 1e9
# Up to so many faces, it is quicker to test all paths against each than to sort them by face.
_FEW_FACES = 8
# No path leaves by moving inward, but a difference that is far off shows a face or a velocity that changes fast.
_INWARD_SHARE = 1e-6
# Shares of a time at which the size of a moving level is taken. No period divides them all.
_EARLIER = np.sqrt([0.3, 0.5, 0.7, 0.9, 0.99])
# A path creeps along a face if its gap is below this share of its size, or of its first gap.
_CREEPING_SHARE = 1e-3


def grazes(task: Task, batch: Batch, rows: Ints) -> Ints:
    """Those of the rows whose passage neither noise nor motion accounts for."""
    coefficients = task.coefficients
    if coefficients.is_wiener and not task.changing:
        return rows[:0]
    # In the usual case, no passage needs a look of its own.
    size = max(batch.states.max(), -batch.states.min(), np.abs(coefficients.start).max())
    least = DECAY_ROUNDINGS * float(margin_at(task, size * math.sqrt(coefficients.dimension)))
    if task.weakest_noise > 0 and task.weakest_noise * math.sqrt(batch.times.min()) > least:
        return rows[:0]
    rows, found = rows[batch.faces[rows] >= 0], [rows[:0]]
    if not task.changing and len(task.faces) <= _FEW_FACES and all(isinstance(face, Flat) for face in task.faces):
        rows = rows[~_have_closed_by(task, batch, _PLAIN_MULTIPLE * least)[rows]]
    step = max(MOST_VALUES // coefficients.dimension**2, 1) if not coefficients.is_homogeneous else len(batch.times)
    with np.errstate(invalid="ignore", over="ignore"):  # A state or a level may be infinite, which is no graze.
        for index in np.unique(batch.faces[rows]) if len(rows) else ():
            own = rows[batch.faces[rows] == index]
            for part in (own[first : first + step] for first in range(0, len(own), step)):
                found.append(part[would_graze(task, task.faces[index], batch.times[part], batch.states[part])])
    return np.sort(np.concatenate(found))


def _have_closed_by(task: Task, batch: Batch, least: float) -> np.ndarray:
    """Where nothing changes and all faces are flat: whether the speed across the face, times T, is above `least`."""
    alpha, _, drift = task.coefficients.at(0.0)
    is_plain = np.zeros(len(batch.times), bool)
    with np.errstate(invalid="ignore", over="ignore"):
        for index, face in enumerate(task.faces):
            normal = face.side * unit_projection(face, len(drift))[0]
            is_plain |= (batch.faces == index) & (
                (batch.states @ (normal @ alpha) + normal @ drift) * batch.times > least
            )
    return is_plain


def are_creeping(task: Task, time: float, states: Floats) -> bool:
    """Whether most of these paths have all but closed their gap to a face, and no noise will soon open it."""
    times = np.full(len(states), time)
    clearances, faces = deciding_face(task.tree, times, states)
    face = task.faces[np.bincount(faces).argmax()]
    first_gap = abs(initial_clearance(face, task.coefficients.start))
    near = _CREEPING_SHARE * np.maximum(sizes_at(task, face, times, states), first_gap)
    return bool(np.mean((clearances < near) & (noise_at(task, face, times) * math.sqrt(time) < near)) > 0.5)


def unresolved(time: float) -> ValueError:
    """The error for a graze that no second search can decide."""
    return advised(
        ValueError,
        f"at t={time:.6g} a path is within rounding of the boundary, with next to no noise or motion across it, so "
        "floats cannot tell whether it crosses.",
        boundary="Measure the state from the level that it tends to, so that this level is 0, or move the level.",
        horizon="Or end the horizon before then.",
    )


def rounding_share(task: Task, *, walking: bool = False) -> float:
    """The most that rounding moves a path of this task, as a share of its size."""
    if task.is_probed:
        return _TABULATED_WALK_ROUNDING if walking else _TABULATED_ROUNDING
    return _WALK_ROUNDING if walking else ROUNDING


def margin_at(task: Task, sizes: Floats | float) -> Floats:
    """The gap that may be mere rounding, for states of these sizes."""
    return np.maximum(rounding_share(task) * np.asarray(sizes), LEAST_MARGIN)


def sizes_at(task: Task, face: Face, times: Floats, states: Floats) -> Floats:
    """The sizes whose rounding a path carries, when it is at these states."""
    sizes = np.maximum(size_seen(face, states), size_seen(face, task.coefficients.start[None]) * task.start_weight)
    if isinstance(face, Flat) and not face.level.is_constant:  # A level that passes through 0 was larger before.
        earlier = np.abs(face.level(np.outer(_EARLIER, times).ravel())).reshape(len(_EARLIER), -1)
        sizes = np.maximum(sizes, np.where(earlier < HUGE, earlier, 0.0).max(axis=0) / length_of(face.normal))
    return sizes


def would_graze(task: Task, face: Face, times: Floats, states: Floats) -> np.ndarray:
    """Whether noise and motion, at their rates around each passage, would move a path by no more than rounding."""
    blur = np.maximum(task.tol, 4 * np.spacing(times))
    least = DECAY_ROUNDINGS * margin_at(task, sizes_at(task, face, times, states))
    after = np.minimum(times + blur, task.horizon)
    noise = noise_at(task, face, after) * np.sqrt(after)
    is_graze = noise <= least
    if is_graze.any() and isinstance(face, Flat) and face.level.is_constant:  # Most are then plainly real.
        speeds = face.side * _velocity(task, times, states) @ unit_projection(face, states.shape[1])[0]
        is_graze &= speeds * times <= _PLAIN_MULTIPLE * least
    if not is_graze.any():
        return is_graze
    rows = np.flatnonzero(is_graze)
    times, states, blur, after, least = (values[rows] for values in (times, states, blur, after, least))
    noise = np.maximum(noise[rows], noise_at(task, face, np.maximum(times - blur, 0.0)) * np.sqrt(after))
    if isinstance(face, Flat):  # A state is known only as well as its time.
        states = states + np.outer(face.side * face.clearance(times, states), unit_projection(face, states.shape[1])[0])
    least += rounding_share(task) * size_seen(face, _velocity(task, times, states, sizes=True)) * after
    starts = np.broadcast_to(task.coefficients.start, states.shape)
    # A face that has come down onto the start has closed the gap that it had at first.
    gaps = np.maximum(np.abs(face.clearance(after, starts)), np.abs(face.clearance(np.zeros(1), starts[:1])))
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


def noise_at(task: Task, face: Face, times: Floats) -> Floats:
    """The noise across a face at these times."""
    coefficients = task.coefficients
    return noise_seen(face, coefficients.at(0.0)[1] if coefficients.noise.is_constant else coefficients.sigma(times))


def _velocity(task: Task, times: Floats, states: Floats, *, sizes: bool = False) -> Floats:
    """The velocity of each state with no noise or, with `sizes`, the size of the terms that make it up."""
    coefficients, take = task.coefficients, np.abs if sizes else np.asarray
    drift = take(coefficients.drift(times))
    if coefficients.linear.is_constant:
        return take(states) @ take(coefficients.at(0.0)[0]).T + drift
    return (take(coefficients.alpha(times)) @ take(states)[..., None])[..., 0] + drift
