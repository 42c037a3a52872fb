"""The kernel: it takes each path of a block through its events, by the kind of step that suits where it is."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON, HUGE, larger, log, smaller
from ..._numerics.jit import deferred, inlined, kernel, unsigned
from ..jumps.event_block import THROUGH, EventBlock, arrive, has_room, is_through, leave, next_stop
from ..walks.meeting import ROUNDING, step_deviations
from .bessel_step import bessel_step
from .flow_step import flow_step, speed_and_its_rate, time_to_reach
from .free_step import free_step
from .patches import BESSEL, END, FLOW, NOISY, PASSED, SEAM, WALL, PatchTable, descend, find_patch, stretch
from .steps import KEPT_SHARE, Line, Moved, Start, level_from_anchor, time_after
from .time_tables import Forcing, Level, forcing_piece, inner_line, level_at
from .wall_step import room_beside, share_of_excursions, wall_step

# Why the kernel returns. `Stop` says where.
DONE, PAUSED, UNBUILT, AT_END, AT_ODD_SEAM = range(5)
_MOVED = -1
STOP = np.dtype([("cursor", np.int64), ("node", np.int64), ("time", float), ("state", float)])
# What a path keeps between calls, up to its next event. Under rough levels it moves between two fences, for a time.
WALKER = np.dtype(
    [
        ("span", float),
        ("fence_until", float),
        ("fences", float, (2,)),  # Above, and below.
        ("fence_faces", np.int64, (2,)),  # The face that is met at each, or −1 for a fence short of its level.
        ("is_waiting", np.int64),  # For new fences.
    ]
)
_STEPS_A_CALL = 2**16
# A step at a wall starts within this share of the room that it has.
_WALL_SHARE = 0.125
# The share of a seam's excursions on each side may change in a step by this multiple of the patches' errors.
_SHARE_TOLERANCE = 1e3


class Window(NamedTuple):
    """All that holds for every path during a span of time."""

    forcing: Forcing
    flow_forcing: Forcing  # The same, but never divided by sigma.
    upper: Level
    lower: Level
    has_fences: bool
    log_inverse_miss: float
    least_span: float  # A flow at a wall looks this often at most for whether it leaves.
    slopes: Floats  # Workspace.


@deferred
def _kept_until(patch: Any, start: Start, side: float, share: float) -> float:
    """Until when, at most the end of the step, a level keeps a share of its distance from the anchor."""
    line = level_from_anchor(patch, start, side)
    time = time_to_reach(Line((1.0 - share) * line.gap, line.slope), 0.0, 0.0)
    return time_after(start, larger(time, 2.0 * EPSILON * start.t))


@inlined
def _cut(start: Start, until: float) -> Start:
    return _changed(start, start.x, until)


@inlined
def _changed(start: Start, x: float, until: float) -> Start:
    return Start(
        key=start.key,
        index=start.index,
        t=start.t,
        x=x,
        until=until,
        upper=start.upper,
        lower=start.lower,
        span=start.span,
    )


@inlined
def _beyond(patch: Any) -> float:
    """A state just across a seam."""
    return float(patch.anchor if patch.facing < 0.0 else np.nextafter(patch.anchor, -math.inf))


@inlined
def _needs(stop: Any, found: int, t: float, x: float) -> int:
    stop.node, stop.time, stop.state = -1 - found, t, x
    return UNBUILT


@deferred
def _near_anchor(
    table: PatchTable, window: Window, patch: Any, path: Any, start: Start, distance: float, stop: Any
) -> tuple[int, Moved]:
    """A step at a wall or a seam, with the outcome DONE if a level is too near for one."""
    still, other = Moved(t=start.t, x=start.x, span=start.span), patch
    if patch.anchor_kind == SEAM:
        found = descend(table, 0, start.t, _beyond(patch))
        if found < 0:
            return _needs(stop, found, start.t, _beyond(patch)), still
        other = table.patches[found]
        if other.kind != NOISY or other.anchor != patch.anchor:
            return AT_ODD_SEAM, still
    behind = level_from_anchor(patch, start, -patch.facing).gap * other.least_stretch
    if distance > _WALL_SHARE * smaller(behind, smaller(room_beside(patch, start), room_beside(other, start))):
        return DONE, still
    until = smaller(_kept_until(patch, start, 1.0, KEPT_SHARE), _kept_until(patch, start, -1.0, KEPT_SHARE))
    deviations = step_deviations(window.log_inverse_miss, path.steps)
    moved = wall_step(patch, other, window.forcing, path, _cut(start, until), distance, deviations)
    change = share_of_excursions(patch, other, moved.t) - share_of_excursions(patch, other, start.t)
    return (AT_ODD_SEAM if abs(change) > _SHARE_TOLERANCE * (patch.error + other.error) else _MOVED), moved


@deferred
def _without_noise(table: PatchTable, window: Window, patch: Any, start: Start, stop: Any) -> tuple[int, Moved]:
    """A flow stays at a wall while it pushes against it, and at a seam while both sides push toward that."""
    forcing, still = window.flow_forcing, Moved(t=start.t, x=start.x, span=start.span)
    start = _cut(start, smaller(start.until, forcing.table.knots[forcing_piece(forcing, start.t) + 1]))
    rest = math.inf
    if patch.kind == FLOW:
        is_at_anchor = (patch.anchor_kind >= WALL) & (abs(start.x - patch.anchor) <= patch.layer)
        speed, most_rate = 0.0, 0.0
        if is_at_anchor:
            speed, most_rate = speed_and_its_rate(patch, forcing, start.t, patch.anchor, start.until - start.t)
        if patch.facing * speed >= 0.0:
            return _MOVED, flow_step(patch, forcing, window.slopes, start, window.least_span)
        if patch.anchor_kind == END:
            return AT_END, still
        rest = abs(speed) / most_rate
        if patch.anchor_kind == SEAM:
            found = descend(table, 0, start.t, _beyond(patch))
            if found < 0:
                return _needs(stop, found, start.t, _beyond(patch)), still
            other = table.patches[found]
            if other.kind != FLOW:
                return AT_ODD_SEAM, still
            start = _cut(start, smaller(start.until, other.end))
            speed, most_rate = speed_and_its_rate(other, forcing, start.t, patch.anchor, start.until - start.t)
            if patch.facing * speed < 0.0:
                return _MOVED, Moved(t=start.t, x=_beyond(patch), span=start.span)
            rest = smaller(rest, abs(speed) / most_rate) if most_rate else rest
    to_level = smaller(time_to_reach(start.upper, 0.0, 0.0), time_to_reach(start.lower, 0.0, 0.0))
    span = smaller(larger(rest, larger(window.least_span, ROUNDING * start.t)), to_level)
    return _MOVED, Moved(t=time_after(start, span), x=start.x, span=start.span)


@deferred
def _clear_of_levels(patch: Any, start: Start) -> float:
    """Until when no level comes into the support of a Bessel patch. It is −1 if one is too near."""
    ahead, behind = level_from_anchor(patch, start, patch.facing), level_from_anchor(patch, start, -patch.facing)
    if KEPT_SHARE * ahead.gap < patch.support_high - patch.support_low or behind.gap <= 0.0:
        return -1.0
    return smaller(_kept_until(patch, start, patch.facing, KEPT_SHARE), _kept_until(patch, start, -patch.facing, 0.0))


@inlined
def _with_noise(table: PatchTable, window: Window, patch: Any, path: Any, start: Start, stop: Any) -> tuple[int, Moved]:
    offset = start.x - patch.anchor
    y = offset * stretch(patch, start.t, offset, 0.0)
    if (patch.anchor_kind >= WALL) & (abs(y) <= patch.layer):
        if patch.anchor_kind == END:
            return AT_END, Moved(t=start.t, x=start.x, span=start.span)
        outcome, moved = _near_anchor(table, window, patch, path, start, abs(y), stop)
        if outcome != DONE:
            return outcome, moved
    return _MOVED, free_step(patch, window.forcing, path, start, y)


@inlined
def _step(table: PatchTable, window: Window, patch: Any, path: Any, start: Start, stop: Any) -> tuple[int, Moved]:
    still = Moved(t=start.t, x=start.x, span=start.span)
    while patch.kind == BESSEL and not (patch.anchor_kind == END and start.x == patch.anchor):
        until = _clear_of_levels(patch, start)
        if until >= 0.0:
            deviations = step_deviations(window.log_inverse_miss, path.steps)
            return _MOVED, bessel_step(patch, path, _cut(start, until), deviations)
        found = descend(table, patch.finer, start.t, start.x)
        if found < 0:
            return _needs(stop, found, start.t, start.x), still
        patch = table.patches[found]
        start = _cut(start, smaller(start.until, patch.end))
    if patch.kind == PASSED and start.x != patch.target:
        return _MOVED, Moved(t=start.t, x=patch.target, span=start.span)
    if patch.kind != NOISY:
        return _without_noise(table, window, patch, start, stop)
    sign = math.copysign(1.0, patch.unit)
    if patch.unit:
        start = _changed(start, sign * log(start.x / patch.unit), start.until)
    outcome, moved = _with_noise(table, window, patch, path, start, stop)
    if patch.unit:
        moved = Moved(t=moved.t, x=patch.unit * math.exp(sign * moved.x), span=moved.span)
    return outcome, moved


@inlined
def _gap_to(level: Level, t: float, height: float) -> tuple[float, float]:
    """The gap to a level, and how much of it the rounding of the time may make up."""
    if not level.is_moving:
        return level.constant - height, 0.0
    value, rate = level_at(level.table, t)
    return (value - height if abs(value) < HUGE else math.copysign(math.inf, value)), ROUNDING * abs(rate) * t


@inlined
def _line_to(level: Level, t: float, height: float, until: float) -> tuple[Line, float]:
    """A constant level is an edge of the supports, and needs no line."""
    if level.is_moving:
        return inner_line(level.table, t, height, until)
    return Line(math.inf, 0.0), until


@inlined
def _walk(
    block: EventBlock, table: PatchTable, window: Window, row: int, walker: Any, stop: Any, allowance: int
) -> tuple[int, int]:
    """Move one path until it is through, waits for fences, or the kernel must return. Gives the steps left, too."""
    path, guess = block.paths[unsigned(row)], 0
    while not is_through(block, path):
        allowance -= 1
        if allowance < 0 or not has_room(block, 1):
            return PAUSED, 0
        t, x = path.time, path.state
        above, upper_blur = _gap_to(window.upper, t, x)
        below, lower_blur = _gap_to(window.lower, t, -x)
        faces = window.upper.face, window.lower.face
        if window.has_fences:
            if t >= walker.fence_until:
                walker.is_waiting = 1
                break
            if walker.fences[0] - x < above:
                above, upper_blur, faces = walker.fences[0] - x, 0.0, (walker.fence_faces[0], faces[1])
            if x - walker.fences[1] < below:
                below, lower_blur, faces = x - walker.fences[1], 0.0, (faces[0], walker.fence_faces[1])
        limit, found = next_stop(block, path), 0
        if not (above <= 0.0 or below <= 0.0):
            if limit == THROUGH:
                break
            if limit <= t:
                arrive(block, path, x)
                walker.span, walker.fence_until = math.inf, -1.0
                continue
            found = find_patch(table, t, x, guess)
            if found < 0:
                return _needs(stop, found, t, x), 0
            guess = found
        patch = table.patches[unsigned(found)]
        blur = patch.resolution
        if above <= blur + upper_blur or below <= blur + lower_blur:
            is_upper = above <= blur + upper_blur
            gap, face = (above, faces[0]) if is_upper else (below, faces[1])
            walker.span, walker.fence_until = math.inf, -1.0
            if face >= 0:
                leave(block, row, face, t, math.nan if gap >= -(blur + upper_blur + lower_blur) else x)
            continue

        until = smaller(limit, patch.end)
        if window.upper.is_moving | window.lower.is_moving:
            until = smaller(until, t + larger(smaller(walker.span, patch.longest), ROUNDING * t))
        upper, until = _line_to(window.upper, t, x, until)
        lower, until = _line_to(window.lower, t, -x, until)
        if window.has_fences:
            until = smaller(until, walker.fence_until)
            upper = Line(smaller(upper.gap, walker.fences[0] - x), smaller(upper.slope, 0.0))
            lower = Line(smaller(lower.gap, x - walker.fences[1]), smaller(lower.slope, 0.0))
        start = Start(
            key=block.key, index=block.first + row, t=t, x=x, until=until, upper=upper, lower=lower, span=walker.span
        )
        outcome, moved = _step(table, window, patch, path, start, stop)
        if outcome != _MOVED:
            if outcome != UNBUILT:
                stop.time, stop.state = t, patch.anchor
            return outcome, 0
        path.time, path.state, walker.span = moved.t, moved.x, moved.span
        path.steps += 1
        path.spent = larger(path.spent, patch.error)
    return DONE, allowance


@kernel
def walk_paths(
    block: EventBlock, table: PatchTable, window: Window, walkers: np.ndarray, pending: Ints, stops: np.ndarray
) -> int:
    """Move block.rows[k], whose walker is walkers[k], for each k of `pending` from the cursor of the stop on."""
    stop, allowance = stops[0], _STEPS_A_CALL
    while stop.cursor < len(pending):
        k = unsigned(pending[unsigned(stop.cursor)])
        outcome, allowance = _walk(block, table, window, block.rows[k], walkers[k], stop, allowance)
        if outcome != DONE:
            return outcome
        stop.cursor += 1
    return DONE
