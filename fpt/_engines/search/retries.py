"""Solving a path that grazes again: from the point of rest, where floats resolve the gap, if there is still some noise,
and otherwise in a region that is wider by rounding.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Sampled, TimeFunction
from ..._numerics.elementary import EPSILON
from ..._processes.coefficients import Coefficients
from ..._tables.knots import samples_between, varying
from .batch import Batch
from .grazing import (
    DECAY_ROUNDINGS,
    LEAST_MARGIN,
    ROUNDING,
    grazes,
    margin_at,
    noise_at,
    rounding_share,
    sizes_at,
    unresolved,
    would_graze,
)
from .projections import noise_seen, size_seen
from .task import Task
from .widening import widened, with_faces

# Shares of the horizon at which to look for a level of rest. No gap decays to rounding in fewer relaxation times.
_PROBES = np.union1d(np.geomspace(2.0**-30, 1.0, 241), np.arange(1, 257) / 256)
_LEAST_RELAXATIONS = 16
_FORESIGHT = 2.0**20  # With no horizon, in time scales of the problem.
_JUST_BEFORE = 1 - 1e-6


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
        fractions, exponents = np.frexp(sizes_at(task, face, batch.states[own]))
        sizes = np.ldexp(np.ceil(fractions), exponents)
        for size in np.unique(sizes[~is_noisy]):
            yield _with_margins(task, own[~is_noisy & (sizes == size)], {index: size}, walking=walking)


def foreseen_retry(task: Task, rows: Ints) -> Retry | None:
    """For a noisy process, the problem to solve in its place if it can be seen to relax onto a flat face."""
    coefficients = task.coefficients
    if coefficients.is_wiener or task.is_noiseless:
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
            is_graze = np.isfinite(states[:, 0]) & would_graze(task, face, times, states)
            if is_graze.any():
                sizes[index] = float(sizes_at(task, face, states[is_graze]).min())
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
        ends = samples_between(recording, 0.0, end) * _JUST_BEFORE
        times = np.union1d(times, ends[~coefficients.sigma(ends).any(axis=(1, 2))]) if len(ends) else times
    return times[coefficients.alpha(times)[:, 0, 0] * times <= -_LEAST_RELAXATIONS]


def _time_of_doubt(task: Task, face: Face, times: Floats) -> float:
    """Of times at which a scalar path would graze, the first at which faint noise may yet take it across."""
    noise, rates = noise_at(task, face, times) + 0 * times, task.coefficients.alpha(times)[:, 0, 0]
    # Noise that dies faster than the gap does never catches up with it.
    is_lasting = (noise[1:] > 0) & (noise[1:] >= noise[:-1] * np.exp(rates[1:] * np.diff(times)))
    return float(times[1:][is_lasting].min(initial=math.inf))


def _is_faint(task: Task, noise: float, size: float) -> bool:
    return bool(noise * math.sqrt(task.time_scale) <= DECAY_ROUNDINGS * margin_at(task, size))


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
        if _is_faint(task, noise, size) and abs(face.clearance(np.zeros(1), rest[None])[0]) <= ROUNDING * size:
            return bool(size)
    return False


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
    constant[np.abs(constant) <= ROUNDING * (np.abs(alpha) @ np.abs(rest))] = 0.0

    def moved(face: Face) -> Face:
        assert isinstance(face, Flat)
        level = float(face.level.source) - face.normal @ rest
        is_rounding = abs(level) <= 4 * EPSILON * (np.abs(face.normal) @ np.abs(rest))
        return replace(face, level=replace(face.level, source=np.array(0.0 if is_rounding else level)))

    shifted = replace(coefficients, constant=TimeFunction.of(constant, "drift"), start=coefficients.start - rest)
    centered = replace(with_faces(task, map(moved, task.faces)), coefficients=shifted, start_weight=0.0)
    return Retry(rows=rows, task=widened(centered, [LEAST_MARGIN] * len(task.faces), 0.0), origin=rest)


def _with_margins(task: Task, rows: Ints, sizes: dict[int, float], *, walking: bool) -> Retry:
    """The problem in a region that is wider by rounding. `sizes` has that of the state at some of the faces."""
    start = task.coefficients.start

    def size_at(face: Face) -> float:
        gap = 0.0 if varying(face.functions()) else abs(face.clearance(np.zeros(1), start[None])[0])
        return float(size_seen(face, start[None])[0] + (gap if math.isfinite(gap) else 0.0))

    all_sizes = [sizes[index] if index in sizes else size_at(face) for index, face in enumerate(task.faces)]
    share = rounding_share(task, walking=walking)
    wider = widened(task, np.maximum(share * np.array(all_sizes), LEAST_MARGIN).tolist(), share)
    return Retry(rows=rows, task=wider, origin=np.zeros(len(start)))
