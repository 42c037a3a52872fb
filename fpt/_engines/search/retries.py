"""Solving a path that grazes again: from the point of rest, where floats resolve the gap, if there is still some noise,
and otherwise in a region that is wider by rounding.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Round, TimeFunction, initial_clearance
from ..._numerics.elementary import EPSILON
from ..._processes.coefficients import Coefficients
from ..._tables.knots import varying
from .batch import Batch
from .grazing import (
    LEAST_MARGIN,
    ROUNDING,
    grazes,
    rounding_share,
    sizes_at,
    unresolved,
)
from .projections import noise_seen, size_seen
from .task import Task
from .widening import widened, with_faces


@dataclass(frozen=True, eq=False)
class Retry:
    """Rows to solve again in `task`, whose states are measured from `origin`."""

    rows: Ints
    task: Task
    origin: Floats
    trusted_until: float = math.inf  # Floats cannot decide the fate of a path that lasts longer.
    doubt: Callable[[float], ValueError] = unresolved  # The error for such a path.

    def require_decided(self, batch: Batch) -> None:
        """Refuse the outcome of the second search if it has grazes too."""
        if batch.times[self.rows].max() > self.trusted_until:
            raise self.doubt(self.trusted_until)
        if len(grazed := grazes(self.task, batch, self.rows)):
            raise unresolved(batch.times[grazed[0]])


def retries(task: Task, batch: Batch, rows: Ints, *, walking: bool = False) -> Iterator[Retry]:
    """The problems in which to solve these grazes again. Which one a path gets depends on that path alone."""
    for index in np.unique(batch.faces[rows]).tolist():
        face, own = task.faces[index], rows[batch.faces[rows] == index]
        if walking and has_one_rest(task):
            yield from_rest(task, own)
            continue
        is_noisy = _has_noise(task, face, batch.times[own])
        if is_noisy.any():
            if not has_one_rest(task):
                raise unresolved(batch.times[own[is_noisy][0]])
            yield from_rest(task, own[is_noisy])
        fractions, exponents = np.frexp(sizes_at(task, face, batch.times[own], batch.states[own]))
        sizes = np.ldexp(np.ceil(fractions), exponents)
        for size in np.unique(sizes[~is_noisy]):
            yield with_margins(task, own[~is_noisy & (sizes == size)], {index: size}, walking=walking)


def _has_noise(task: Task, face: Face, times: Floats) -> np.ndarray:
    """Whether any noise reaches the face at each time, directly or through other components."""
    coefficients = task.coefficients
    probes = times[:1] if coefficients.is_homogeneous else times
    alphas, noise = coefficients.alpha(probes), coefficients.sigma(probes)
    found = np.zeros(len(probes), bool)
    for _ in range(min(coefficients.dimension, 4)):
        found |= noise_seen(face, noise) > ROUNDING * noise_seen(_with_absolute_normal(face), np.abs(noise))
        noise = alphas @ noise
    return np.broadcast_to(found, times.shape)


def _with_absolute_normal(face: Face) -> Face:
    return replace(face, normal=np.abs(face.normal)) if isinstance(face, Flat) else face


def has_one_rest(task: Task, kinds: tuple[type, ...] = (Flat,)) -> bool:
    """Whether the faces are of these kinds and stand still, and the point of rest does not depend on time."""
    coefficients = task.coefficients
    is_still = all(isinstance(face, kinds) for face in task.faces) and not task.moving
    return (
        is_still and coefficients.constant.is_constant and (coefficients.reverting or coefficients.linear.is_constant)
    )


def point_of_rest(coefficients: Coefficients) -> Floats:
    """The state at which the velocity is 0, or least. If it is the same everywhere, x0."""
    if coefficients.is_wiener:
        return coefficients.start
    if coefficients.reverting:
        return np.broadcast_to(coefficients.constant.source, coefficients.start.shape)
    alpha, _, drift = coefficients.at(0.0)
    return np.asarray(np.linalg.lstsq(alpha, -drift, rcond=None)[0], float)


def from_rest(task: Task, rows: Ints) -> Retry:
    """The problem as seen from its point of rest, where floats resolve any gap."""
    coefficients = task.coefficients
    rest, (alpha, _, drift) = point_of_rest(coefficients), coefficients.at(0.0)
    constant = drift + alpha @ rest
    constant[np.abs(constant) <= ROUNDING * (np.abs(alpha) @ np.abs(rest))] = 0.0

    def moved(face: Face) -> Face:
        if isinstance(face, Round):
            return replace(face, center=TimeFunction.of(face.center.source - rest[face.components], "center"))
        assert isinstance(face, Flat)
        level = float(face.level.source) - face.normal @ rest
        is_rounding = abs(level) <= 4 * EPSILON * (np.abs(face.normal) @ np.abs(rest))
        return replace(face, level=replace(face.level, source=np.array(0.0 if is_rounding else level)))

    shifted = replace(coefficients, constant=TimeFunction.of(constant, "drift"), start=coefficients.start - rest)
    centered = replace(with_faces(task, map(moved, task.faces)), coefficients=shifted, start_weight=0.0)
    return Retry(rows=rows, task=widened(centered, [LEAST_MARGIN] * len(task.faces), 0.0), origin=rest)


def with_margins(task: Task, rows: Ints, sizes: dict[int, float], *, walking: bool) -> Retry:
    """The problem in a region that is wider by rounding. `sizes` has that of the state at some of the faces."""
    start = task.coefficients.start

    def size_at(face: Face) -> float:
        gap = 0.0 if varying(face.functions()) else abs(initial_clearance(face, start))
        return float(size_seen(face, start[None])[0] + (gap if math.isfinite(gap) else 0.0))

    all_sizes = [sizes[index] if index in sizes else size_at(face) for index, face in enumerate(task.faces)]
    share = rounding_share(task, walking=walking)
    wider = widened(task, np.maximum(share * np.array(all_sizes), LEAST_MARGIN).tolist(), share)
    return Retry(rows=rows, task=wider, origin=np.zeros(len(start)))
