"""Seeing beforehand that rounding would decide some passages.

A walk that solved only those paths again would give them a second chance, and so bias the law.
"""

import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from ..._boundaries import Face, Flat, Floats, Ints, Round, Sampled, initial_clearance
from ..._errors import BudgetError
from ..._tables.knots import samples_between
from .grazing import (
    DECAY_ROUNDINGS,
    ROUNDING,
    margin_at,
    noise_at,
    sizes_at,
    would_graze,
)
from .projections import length_of, noise_seen, size_seen
from .regrowth import lost_gap, time_of_loss
from .retries import Retry, from_rest, has_one_rest, point_of_rest, with_margins
from .task import Task

# Shares of the horizon at which to look for a level of rest. No gap decays to rounding in fewer relaxation times.
_PROBES = np.union1d(np.geomspace(2.0**-30, 1.0, 241), np.arange(1, 257) / 256)
_LEAST_RELAXATIONS = 16
_FORESIGHT = 2.0**20  # With no horizon, in time scales of the problem.
_JUST_BEFORE = 1 - 1e-6
# A path that moves by less than this share of its size keeps under six digits of its move.
_LEAST_MOVE = 1e-10
_NO_ROWS = np.empty(0, np.int64)

# Each batch of a task asks again.
_foreseen: WeakKeyDictionary[Task, Retry | None] = WeakKeyDictionary()


def foreseen_retry(task: Task, rows: Ints) -> Retry | None:
    """The problem to solve in the place of this one, if it can be seen that rounding would decide some passages."""
    coefficients = task.coefficients
    if _stays_close_to_its_start(task):
        return from_rest(task, rows)
    if coefficients.is_wiener:
        return None
    is_one_rate = coefficients.linear.is_constant and coefficients.dimension == 1
    if is_one_rate and abs(coefficients.linear.source.item()) * task.horizon < _LEAST_RELAXATIONS:
        return None
    if task not in _foreseen:
        _foreseen[task] = _mindful_of_regrowth(task, _against_grazes(task))
    retry = _foreseen[task]
    return None if retry is None else replace(retry, rows=rows)


def _stays_close_to_its_start(task: Task) -> bool:
    """Whether, over its time scale, a path moves so little beside its size that rounding would steer it."""
    coefficients = task.coefficients
    least = _LEAST_MOVE * length_of(coefficients.start)
    if not least or task.grace or not coefficients.noise.is_constant:
        return False
    if length_of(coefficients.noise.source) * math.sqrt(task.time_scale) > least:
        return False
    if not has_one_rest(task, (Flat, Round)):
        return False
    alpha, _, drift = coefficients.at(0.0)
    is_slow = length_of(alpha @ coefficients.start + drift) * task.time_scale <= least
    return is_slow and length_of(coefficients.start - point_of_rest(coefficients)) <= least


def _mindful_of_regrowth(task: Task, retry: Retry | None) -> Retry | None:
    """Where a gap shrinks below rounding and grows again, solve from the point of rest, and trust no more than that."""
    if task.coefficients.linear.is_constant or math.isinf(_time_of_loss(task)):
        return retry
    if has_one_rest(task):
        retry = from_rest(task, _NO_ROWS)
    elif retry is None:
        # A copy, since an entry of `_foreseen` must not keep its own key alive.
        retry = Retry(rows=_NO_ROWS, task=replace(task), origin=np.zeros(task.coefficients.dimension))
    lost = _time_of_loss(retry.task)
    return replace(retry, trusted_until=lost, doubt=lost_gap) if lost < retry.trusted_until else retry


def _time_of_loss(task: Task) -> float:
    with suppress(ValueError, ArithmeticError, BudgetError), np.errstate(all="ignore"):
        return time_of_loss(task, _span(task) * _PROBES)
    return math.inf


def _span(task: Task) -> float:
    return task.horizon if math.isfinite(task.horizon) else _FORESIGHT * task.time_scale


def _against_grazes(task: Task) -> Retry | None:
    """For a noisy process that can be seen to relax onto a flat face. With no noise, a graze is simply solved again."""
    coefficients, rows = task.coefficients, _NO_ROWS
    if task.is_noiseless:
        return None
    if coefficients.dimension > 1:
        return from_rest(task, rows) if _rests_in_faint_noise(task) else None
    flats = {index: face for index, face in enumerate(task.faces) if isinstance(face, Flat)}
    if _is_never_faint(task, flats.values()):
        return None
    sizes, doubtful = {}, math.inf
    # A formula may fail at times that no path will see. If one does see them, the search raises.
    with suppress(ValueError, ArithmeticError), np.errstate(all="ignore"):
        times = _probe_times(task)
        for index, face in flats.items() if len(times) else ():
            states = face.level(times)[:, None] / face.normal
            is_graze = np.isfinite(states[:, 0]) & would_graze(task, face, times, states)
            if is_graze.any():
                sizes[index] = float(sizes_at(task, face, times[is_graze], states[is_graze]).min())
                doubtful = min(doubtful, _time_of_doubt(task, face, times[is_graze]))
    if not sizes:
        return None
    if has_one_rest(task):
        return from_rest(task, rows)
    return replace(with_margins(task, rows, sizes, walking=True), trusted_until=doubtful)


def _is_never_faint(task: Task, flats: Iterable[Flat]) -> bool:
    """The usual case for a scalar path, which needs no probes."""
    coefficients = task.coefficients
    sizes = [abs(coefficients.start[0])]
    if not task.moving:
        sizes += [abs(float(face.level.source) / face.normal[0]) for face in flats]
    elif coefficients.is_constant:  # A path can graze only near its point of rest.
        alpha, _, drift = coefficients.at(0.0)
        sizes.append(abs(drift.item() / alpha.item()))
    else:
        return False
    return not _is_faint(task, task.weakest_noise, max(sizes))


def _probe_times(task: Task) -> Floats:
    """Times by which a scalar path may have relaxed to within rounding of its mean."""
    coefficients, end = task.coefficients, _span(task)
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
    if not (coefficients.is_constant and coefficients.constant.source.any() and has_one_rest(task)):
        return False
    levels = [abs(initial_clearance(face, 0 * coefficients.start)) for face in task.faces]
    if not _is_faint(task, task.weakest_noise, max(filter(math.isfinite, levels), default=0.0)):
        return False
    rest, sigma = point_of_rest(coefficients), coefficients.at(0.0)[1]
    for face in task.faces:
        size, noise = size_seen(face, rest[None])[0], float(noise_seen(face, sigma)) or float(np.abs(sigma).max())
        if _is_faint(task, noise, size) and abs(initial_clearance(face, rest)) <= ROUNDING * size:
            return bool(size)
    return False
