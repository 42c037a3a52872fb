"""Between events, with constant coefficients and levels: a walk in closed form, which needs no table.

Each step has a frame of its own. With dX = (alpha X + drift) dt + sigma dW, the noise is a Wiener process in the clock
(1 − exp(−2 alpha t)) / (2 alpha), in which a level is a curve that bends one way. docs/method.md has its inner line.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ..._boundaries import Flat, Ints
from ..._numerics.elementary import HUGE, RUNAWAY, TINY, exp_minus_ceiling, larger, log_ratio, smaller
from ..._numerics.jit import inlined, kernel, unsigned
from ..._numerics.philox import STEPS, normal_and_uniform, stream_key
from ..._processes.wrappers import Parts
from ..search.task import Task
from ..walks.meeting import ON_BARRIER, overlooked_share, side_met, span_between_two, step_deviations, step_to_line
from ..walks.pieces import NEARLY_UNDERFLOW
from ..walks.records import WORK_A_CALL
from .event_block import THROUGH, EventBlock, arrive, has_room, is_through, leave, next_stop
from .linear_motion import LinearMotion

# The longest step in relaxation times: with noise, and for a path that grows with none.
_LONGEST_STEP, _MOST_GROWTH = 0.75, 64.0
# A path that accelerates toward a level steps for at most so many times what its gap needs at the speed there.
_STEPS_TO_LEVEL = 2.0

# The keys of the steps and of the times of meetings, and the index of a path.
_Stream = tuple[int, int, int]


class _Steady(NamedTuple):
    """Each pair is for the upper level and for the lower, which is an upper level for −X."""

    alpha: float
    drift: float
    variance: float
    levels: tuple[float, float]  # HUGE for none.
    inner: tuple[float, float]  # A path is outside from here on.
    last_inside: tuple[float, float]
    speeds: tuple[float, float]  # At which a path on the level moves outward.
    faces: tuple[int, int]
    miss: float  # 0 with one level, since nothing is then overlooked.
    log_inverse_miss: float


class SteadyMotion(LinearMotion):
    """`faces` are those of the upper and the lower level."""

    def __init__(self, task: Task, parts: Parts, faces: Ints) -> None:
        super().__init__(task, parts)
        alpha, sigma, drift = task.coefficients.at(0.0)
        levels, slacks = np.full(2, HUGE), np.zeros(2)
        for side in np.flatnonzero(faces >= 0):
            face = cast(Flat, task.faces[faces[side]])
            levels[side] = np.clip(face.side * face.level.source / abs(face.normal[0]), -HUGE, HUGE)
            slacks[side] = self._slack(face)
        is_finite = levels < HUGE
        speeds = np.where(is_finite, alpha.item() * levels + drift.item() * np.array([1.0, -1.0]), 0.0)
        variance = float(np.sum(sigma**2))
        self._model = _Steady(
            alpha=alpha.item(),
            drift=drift.item(),
            variance=variance,
            levels=tuple(levels.tolist()),
            inner=tuple((levels - slacks).tolist()),
            last_inside=tuple(np.nextafter(levels - slacks, -np.inf).tolist()),
            speeds=tuple(speeds.tolist()),
            faces=tuple(faces.tolist()),
            miss=task.search_miss if is_finite.all() and variance else 0.0,
            log_inverse_miss=math.log(2.0 / task.search_miss),
        )

    def advance(self, block: EventBlock, start: float, poll: Callable[[], None]) -> None:
        while not _walk_steadily(self._model, block):
            poll()


@kernel
def _walk_steadily(model: _Steady, block: EventBlock) -> bool:
    """Move the paths for a while, and return whether all are through."""
    tally, key = block.tally[0], stream_key(block.key, STEPS, 0, 0)
    meeting_key, work = stream_key(block.key, STEPS, 0, 1), 0
    while tally.admitted < len(block.rows):
        row = block.rows[unsigned(tally.admitted)]
        path = block.paths[unsigned(row)]
        while not is_through(block, path):
            if work == WORK_A_CALL or not has_room(block, 1):
                return False
            work += 1
            x = path.state
            # Whether a start on a level is a passage has been decided.
            if ((x >= model.inner[0]) | (-x >= model.inner[1])) and path.steps:
                if x >= model.inner[0]:
                    leave(block, row, model.faces[0], path.time, larger(x, model.levels[0]))
                else:
                    leave(block, row, model.faces[1], path.time, smaller(x, -model.levels[1]))
                continue
            stop = next_stop(block, path)
            if stop == THROUGH:
                break
            if model.variance:
                _step(model, block, path, stop, (key, meeting_key, block.first + row))
            else:
                _flow(model, block, path, stop)
            path.steps += 1
        path.spent = model.miss * overlooked_share(path.steps)
        tally.admitted += 1
    return True


@inlined
def _flow(model: _Steady, block: EventBlock, path: Any, stop: float) -> None:
    """With no noise a path moves one way, so its end tells whether it meets a level."""
    x, alpha, remaining = path.state, model.alpha, stop - path.time
    speed = alpha * x + model.drift
    is_held = (speed == 0.0) | ((abs(x) >= RUNAWAY) & (alpha > 0.0))
    span = remaining if is_held or alpha * remaining <= _MOST_GROWTH else _MOST_GROWTH / alpha
    later = x + speed * (math.expm1(smaller(alpha * span, _MOST_GROWTH)) / alpha if alpha else span)
    if (later >= model.inner[0]) | (-later >= model.inner[1]):
        side = int(later < model.inner[0])
        sign = 1.0 - 2.0 * side
        if model.speeds[side] > 0.0:
            linear = (sign * model.levels[side] - x) / speed
            elapsed = linear * log_ratio(alpha * linear) if alpha * linear > -1.0 else span
            path.time, path.state = smaller(path.time + elapsed, stop), sign * model.levels[side]
            return
        later = sign * smaller(sign * later, model.last_inside[side])  # It only tends to the level.
    _end_step(block, path, later, span, stop, has_arrived=span == remaining)


@inlined
def _end_step(block: EventBlock, path: Any, x: float, elapsed: float, stop: float, has_arrived: bool) -> None:
    x = smaller(larger(x, -RUNAWAY), RUNAWAY)
    if has_arrived:
        arrive(block, path, x)
    else:
        path.time, path.state = smaller(path.time + elapsed, stop), x


@inlined
def _step(model: _Steady, block: EventBlock, path: Any, stop: float, stream: _Stream) -> None:
    """Go to `stop`, or as far as the inner lines hold, unless one of them is met."""
    x, alpha, speeds = path.state, model.alpha, model.speeds
    gaps = (model.levels[0] - x, model.levels[1] + x)
    span = remaining = stop - path.time
    shrink, clock = 1.0, span  # exp(−alpha span), and the clock at the end of the span.
    slopes = (-speeds[0], -speeds[1])
    if alpha:
        span = _longest_span(model, x, gaps, remaining)
        change = math.expm1(-smaller(alpha * span, _MOST_GROWTH))
        shrink, clock = 1.0 + change, -change * (2.0 + change) * (0.5 / alpha)
        chord = 2.0 / (1.0 + shrink)
        slopes = (smaller(slopes[0], slopes[0] * chord), smaller(slopes[1], slopes[1] * chord))
    length = clock
    if model.miss:
        reach = math.sqrt(model.variance) * step_deviations(model.log_inverse_miss, path.steps)
        length = smaller(clock, span_between_two(reach, gaps, slopes))

    key, meeting_key, index = stream
    normal, uniform = normal_and_uniform(key, index, path.steps)
    move, side = math.sqrt(model.variance * length) * normal, -1
    rights = (gaps[0] + slopes[0] * length - move, gaps[1] + slopes[1] * length + move)
    if _may_meet(gaps, rights, model.variance * length, uniform):
        meeting = side_met(normal, uniform, length, model.variance, gaps, slopes)
        side = meeting[1]
        if side >= 0:
            length = step_to_line(
                normal_and_uniform(meeting_key, index, path.steps)[0], length, model.variance, meeting
            )[0]
    if length < clock:
        shrink, span = math.sqrt(1.0 - 2.0 * alpha * length), length * log_ratio(-2.0 * alpha * length)
    travel = 2.0 * length / (1.0 + shrink) if alpha else length  # How far unit speed carries the path, in the frame.
    if side < 0:
        later = x + (move + (alpha * x + model.drift) * travel) * (1.0 / shrink)
        _end_step(block, path, later, span, stop, has_arrived=(length == clock) & (span == remaining))
        return
    gap = -(speeds[side] * travel + slopes[side] * length) / shrink
    gap = gap if gap > ON_BARRIER * abs(x) + NEARLY_UNDERFLOW else 0.0
    path.time, path.state = smaller(path.time + span, stop), (1.0 - 2.0 * side) * (model.levels[side] - gap)


@inlined
def _may_meet(gaps: tuple[float, float], rights: tuple[float, float], variance: float, uniform: float) -> bool:
    """False for most steps, and only where `side_met` would find no meeting. It needs no exponential."""
    steepness = 2.0 / larger(variance, TINY)
    upper = exp_minus_ceiling(gaps[0] * larger(rights[0], 0.0) * steepness)
    lower = exp_minus_ceiling(gaps[1] * larger(rights[1], 0.0) * steepness)
    return (uniform < upper) | (1.0 - uniform < lower)


@inlined
def _longest_span(model: _Steady, x: float, gaps: tuple[float, float], remaining: float) -> float:
    if model.alpha < 0.0:
        return smaller(remaining, -_LONGEST_STEP / model.alpha)
    if abs(x) >= RUNAWAY:
        return remaining
    span = smaller(remaining, _LONGEST_STEP / model.alpha)
    for side in range(2):
        if model.speeds[side] > 0.0:
            span = smaller(span, _STEPS_TO_LEVEL * gaps[side] / model.speeds[side])
    return span
