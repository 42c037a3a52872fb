"""The kernel for a vector state: bisection with the earliest interval first, one path at a time.

A path moves on by root intervals, which may begin at any time. Within one, the undecided intervals form a stack.
An event is put at the end of the cell, no wider than `tol`, that holds the first crossing. That is a stopping time, so
whatever was drawn beyond it may be thrown away, and the path starts afresh from the state there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON, exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, signed, subroutine
from ..._numerics.philox import draw_coefficients
from ..._tables.piecewise import find_piece, range_over, sag_within
from ..bisection.geometry import crossing_exponent
from ..bisection.triage import drop_limit
from .depth_tables import (
    ENERGY,
    MARGIN,
    MOST_DEPTH,
    SLACK,
    USUAL_DEPTH,
    VARIANCE,
    WEIGHT,
    DepthTables,
    dead_row,
    widest_within,
)
from .event_log import BUFFER, WORK_A_CALL, EventLog, Restart, record_event, time_limit
from .moving_level import Level, height_at, start_again
from .moving_noise import MovingNoise, fill_halves, fill_root

_DRAWS = 64  # The normals of so many steps are drawn at once. It is a power of two.
_FEW_FLOATS = 4 * EPSILON  # As a share of the time.
_MOST_UNROLLED = 8  # The kernel is compiled once for each dimension up to this, and once for all the others.
# An entry of the stack is an interval that begins where the one above it ends. These are facts about its end.
_END = np.dtype([("depth", np.int64), ("piece", np.int64), ("time", float), ("height", float), ("projection", float)])
# The search of one root interval, which can pause and go on in the next call. There is none while `top` is −1.
_SEARCH = np.dtype(
    [
        ("top", np.int64),  # Of the stack.
        ("cell_depth", np.int64),
        ("piece", np.int64),  # Of the level, at `time`.
        ("noise_piece", np.int64),
        ("time", float),  # Up to here the path is known not to cross.
        ("end", float),  # Of the root interval.
        ("cell_time", float),
        ("needs_depth", np.int64),  # 1 if it has paused because the tables end at the interval that it must split.
    ]
)


class DepthFirst(NamedTuple):
    """The settings and the scratch of the kernel."""

    # As many as the state has components. If they are few this is a tuple, so that the compiler can unroll the loops.
    axes: tuple[int, ...] | Ints
    cell_depth: int
    miss: float
    steps_a_call: int
    search: np.ndarray  # One _SEARCH.
    ends: np.ndarray  # Of _END.
    states: Floats
    innovations: Floats
    cell_state: Floats  # At the end of the cell that is being searched.
    spare: Floats
    pair: Floats
    normals: Floats
    counters: Ints


def new_depth_first(d: int, cell_depth: int, miss: float, steps_a_call: int = WORK_A_CALL) -> DepthFirst:
    """Scratch for one thread."""
    search = np.zeros(1, _SEARCH)
    search["top"] = -1
    return DepthFirst(
        axes=(0,) * d if d <= _MOST_UNROLLED else np.zeros(d, np.int64),
        cell_depth=cell_depth,
        miss=miss,
        steps_a_call=steps_a_call,
        search=search,
        ends=np.zeros(MOST_DEPTH + 2, _END),
        states=np.zeros((MOST_DEPTH + 2, d)),
        innovations=np.zeros((MOST_DEPTH + 2, d)),
        cell_state=np.empty(d),
        spare=np.empty(d),
        pair=np.empty((2, d)),
        normals=np.empty((d, _DRAWS)),
        counters=np.empty((2, _DRAWS), np.int64),
    )


@kernel
def bisect_on(
    scratch: DepthFirst,
    tables: DepthTables,
    noise: MovingNoise | None,
    level: Level,
    restart: Restart,
    event_log: EventLog,
    end: float,
) -> bool:
    """Move the paths toward the time `end` for a while, and return whether all have arrived or ended."""
    tally, search = event_log.tally[0], scratch.search[0]
    budget = scratch.steps_a_call
    while tally.admitted < len(event_log.paths):
        row = tally.admitted
        path, x = event_log.paths[row], event_log.states[row]
        stop = path.steps + budget
        _refill(scratch, event_log, row)
        while not path.is_done and path.time < end:
            if path.steps > stop or tally.events == BUFFER or tally.outside >= 0 or search.needs_depth:
                return False
            if search.top < 0:
                _begin_root(scratch, tables, noise, level, restart, event_log, row, end)
            if search.top >= 0 and _search(scratch, tables, noise, level, event_log, row, stop):
                tally.most_spent = larger(tally.most_spent, path.spent)
                record_event(event_log, row, path.time)
                if noise is None and not path.is_done:
                    _draw_root(scratch, tables, dead_row(tables), event_log, row, x)
                    _copy(scratch, x, scratch.states[0])
                    path.time = path.wake
            path.is_done |= path.time >= time_limit(event_log.until, path)
        search.piece, search.noise_piece = 0, 0  # The next window may have fewer pieces.
        tally.admitted += 1
        budget = stop - path.steps - _DRAWS
    return True


@inlined
def _begin_root(
    scratch: DepthFirst,
    tables: DepthTables,
    noise: MovingNoise | None,
    level: Level,
    restart: Restart,
    event_log: EventLog,
    row: int,
    end: float,
) -> None:
    """Draw a path's next root interval, and put it on the stack unless it lies in the dead time."""
    path, x = event_log.paths[row], event_log.states[row]
    search = scratch.search[0]
    if level.is_moving:
        search.piece = find_piece(level.height.knots, path.time, search.piece)
    if path.is_dead and path.time >= path.wake:
        start_again(level, restart, search.piece, path.time, x, scratch.pair)
        path.is_dead, path.spent = False, 0.0
        if _project(scratch, level, x) >= height_at(level, search.piece, path.time):
            event_log.tally[0].outside = row
            return

    if noise is None:
        root = widest_within(tables.width, end - path.time)
        later = end if root == USUAL_DEPTH else smaller(path.time + tables.width[root], end)
    else:
        knots, root = noise.table.knots, signed(0)
        search.noise_piece = find_piece(knots, path.time, search.noise_piece)
        later = smaller(knots[search.noise_piece + 1], path.time + noise.longest)
        later = smaller(later, path.wake) if path.is_dead else later
        fill_root(noise, tables, search.noise_piece, path.time, later - path.time)
    _draw_root(scratch, tables, root, event_log, row, x)
    if path.is_dead:
        path.time = later
        _copy(scratch, x, scratch.states[0])
        return
    _set_end(scratch, level, 0, root, later, search.piece)
    search.top, search.cell_depth = 0, larger(scratch.cell_depth, root)
    search.time = path.time
    search.end = search.cell_time = later


@inlined
def _search(
    scratch: DepthFirst,
    tables: DepthTables,
    noise: MovingNoise | None,
    level: Level,
    event_log: EventLog,
    row: int,
    stop: int,
) -> bool:
    """Move a path to the end of its root interval or to its event, and return whether it had one.

    Past step number `stop`, or at the end of the tables, it pauses and leaves the stack for the next call.
    """
    path, x = event_log.paths[row], event_log.states[row]
    ends, search = scratch.ends, scratch.search[0]
    top, spent = search.top, path.spent
    time, piece = search.time, search.piece
    cell_depth, cell_time = search.cell_depth, search.cell_time
    noise_piece = search.noise_piece
    height, projection = height_at(level, piece, time), _project(scratch, level, x)
    search.top = -1
    if projection >= height:  # The level has jumped over the path.
        path.time = time
        return True
    while top >= 0:
        if path.steps > stop:
            search.top, path.spent = top, spent
            search.time, search.piece = time, piece
            search.cell_time = cell_time
            return False
        end_point = ends[top]
        depth = end_point.depth
        if depth == cell_depth:
            cell_time = end_point.time
            _copy(scratch, scratch.cell_state, scratch.states[top])
        is_outside, risk = end_point.projection >= end_point.height, 1.0
        if not is_outside:
            low, low_at_end = height, end_point.height
            if level.is_moving:
                low, low_at_end = _line_below(level, piece, time, height, end_point)
            gap, gap_at_end = low - projection, low_at_end - end_point.projection
            risk = _risk(scratch, tables, depth, x, scratch.innovations[top], gap, gap_at_end)
            if depth >= USUAL_DEPTH and end_point.time - time <= _FEW_FLOATS * end_point.time:
                # Floats cannot tell when the level jumps within this interval, so its least value counts.
                is_outside = smaller(gap, gap_at_end) <= 0.0
        if is_outside and depth >= cell_depth:
            path.time, path.spent = cell_time, spent
            _copy(scratch, x, scratch.cell_state)
            return True
        if not is_outside and risk <= drop_limit(scratch.miss - spent, path.steps - path.steps_at_event):
            spent += risk
            time, piece = end_point.time, end_point.piece
            height, projection = end_point.height, end_point.projection
            _copy(scratch, x, scratch.states[top])
            top -= 1
            continue
        if depth >= USUAL_DEPTH:
            if depth + 1 == len(tables.width):
                search.needs_depth, stop = 1, -1
                continue
            event_log.tally[0].settled += depth == USUAL_DEPTH
        if noise is not None:
            fill_halves(noise, tables, depth, noise_piece, time)
        _split(scratch, tables, depth, top, x, _next_draw(scratch, event_log, row))
        end_point.depth = depth + 1
        top += 1
        _set_end(scratch, level, top, depth + 1, smaller(time + tables.width[depth + 1], end_point.time), piece)
    path.time, path.spent = search.end, spent
    return False


@inlined
def _risk(
    scratch: DepthFirst, tables: DepthTables, depth: int, x: Floats, innovation: Floats, gap: float, gap_at_end: float
) -> float:
    """A bound on the probability that the bridge from x meets a line at these gaps from its ends."""
    d, row = len(scratch.axes), np.uint64(depth)
    terms, rates = tables.bound[row], tables.rates[row]
    shift, energy = terms[MARGIN], 0.0
    for k in range(d):
        rate = rates[k, d]
        for j in range(d):
            rate = fma(rates[k, j], x[j], rate)
        shift, energy = fma(tables.bend[row, k], abs(rate), shift), fma(innovation[k], innovation[k], energy)
    shift = fma(terms[ENERGY], math.sqrt(energy), shift)
    if smaller(gap, gap_at_end) <= shift:
        return 1.0
    exponent = crossing_exponent(gap - shift, gap_at_end - shift, terms[VARIANCE], terms[SLACK])
    return terms[WEIGHT] * exp_minus_ceiling(exponent)


@inlined
def _line_below(level: Level, piece: int, time: float, height: float, end: Any) -> tuple[float, float]:
    """The two ends of a line that lies below the level throughout an interval."""
    if piece == end.piece:
        sag = sag_within(level.height, 0, piece, end.time - time)
        return height - sag, end.height - sag
    low = range_over(level.height, 0, piece, end.piece, time, end.time)[0]
    return low, low


@inlined
def _set_end(scratch: DepthFirst, level: Level, top: int, depth: int, time: float, piece: int) -> None:
    end_point = scratch.ends[top]
    if level.is_moving:
        piece = find_piece(level.height.knots, time, piece)
    end_point.depth = depth
    end_point.time, end_point.piece = time, piece
    end_point.height, end_point.projection = (
        height_at(level, piece, time),
        _project(scratch, level, scratch.states[top]),
    )


@inlined
def _project(scratch: DepthFirst, level: Level, x: Floats) -> float:
    total = 0.0
    for i in range(len(scratch.axes)):
        total = fma(level.normal[i], x[i], total)
    return total


@inlined
def _copy(scratch: DepthFirst, target: Floats, source: Floats) -> None:
    for i in range(len(scratch.axes)):
        target[i] = source[i]


@inlined
def _draw_root(scratch: DepthFirst, tables: DepthTables, depth: int, event_log: EventLog, row: int, x: Floats) -> None:
    draw = _next_draw(scratch, event_log, row)
    for i in range(len(scratch.axes)):  # A direction that no noise reaches has no innovation.
        scratch.innovations[0, i] = scratch.normals[i, draw] if tables.factor[depth, i, i] > 0.0 else 0.0
    _move(scratch, tables, depth, 0, x)


@inlined
def _split(scratch: DepthFirst, tables: DepthTables, depth: int, top: int, x: Floats, draw: int) -> None:
    """Leave the right half of the top interval in its place, and put the left half above it."""
    d, rotation = len(scratch.axes), tables.rotation[np.uint64(depth)]
    whole, above = scratch.innovations[np.uint64(top)], scratch.innovations[np.uint64(top + 1)]
    for i in range(d):
        left, right = 0.0, 0.0
        for j in range(d):
            normal = scratch.normals[j, np.uint64(draw)]
            left += fma(rotation[i, j], whole[j], rotation[i, d + j] * normal)
            right += fma(rotation[d + i, j], whole[j], rotation[d + i, d + j] * normal)
        above[i], scratch.spare[i] = left, right
    _copy(scratch, whole, scratch.spare)
    _move(scratch, tables, depth + 1, top + 1, x)


@inlined
def _move(scratch: DepthFirst, tables: DepthTables, depth: int, top: int, x: Floats) -> None:
    """Fill the state at the end of an interval of the stack that begins at x."""
    d = len(scratch.axes)
    row, entry = np.uint64(depth), np.uint64(top)
    for i in range(d):
        change = tables.offset[row, i]
        for j in range(d):
            change += fma(tables.growth[row, i, j], x[j], tables.factor[row, i, j] * scratch.innovations[entry, j])
        scratch.states[entry, i] = x[i] + change


@inlined
def _next_draw(scratch: DepthFirst, event_log: EventLog, row: int) -> int:
    """The column of `normals` for a path's next step."""
    path = event_log.paths[row]
    path.steps += 1
    column = path.steps & (_DRAWS - 1)
    if column == 0:
        _draw_normals(event_log.key, event_log.first + row, path.steps, scratch.counters, scratch.normals)
    return column


@inlined
def _refill(scratch: DepthFirst, event_log: EventLog, row: int) -> None:
    _draw_normals(
        event_log.key, event_log.first + row, event_log.paths[row].steps & -_DRAWS, scratch.counters, scratch.normals
    )


@subroutine
def _draw_normals(key: int, path: int, step: int, counters: Ints, normals: Floats) -> None:
    for i in range(_DRAWS):
        counters[0, i], counters[1, i] = path, step + i
    draw_coefficients(key, signed(0), counters[0], counters[1], signed(_DRAWS), normals)
