"""The kernel for a vector state: bisection with the earliest interval first, one path at a time.

A path moves on by root intervals, which may begin at any time. Within one, the undecided intervals form a stack.
An event is put at the end of the cell, no wider than `tol`, that holds the first crossing. That is a stopping time, so
whatever was drawn beyond it may be thrown away, and the path starts afresh from the state there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import exp_minus, exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, signed, subroutine
from ..._numerics.philox import draw_coefficients, settlement_draw
from ..._tables.piecewise import find_piece, range_over, sag_within
from ..bisection.geometry import crossing_exponent
from ..bisection.triage import drop_limit
from .event_log import BUFFER, WORK_A_CALL, EventLog, Restart, record_event, time_limit
from .interval_laws import (
    DEAD,
    DEPTH,
    ENERGY,
    MARGIN,
    SLACK,
    VARIANCE,
    WEIGHT,
    Laws,
    Noise,
    fill_halves,
    fill_root,
    widest_within,
)
from .moving_level import Level, height_at, start_again

_DRAWS = 64
_MOST_UNROLLED = 8
# An entry of the stack is an interval that begins where the one above it ends. These are facts about its end.
_POINT = np.dtype([("level", np.int64), ("piece", np.int64), ("time", float), ("height", float), ("projection", float)])
# The search of one root interval, which can pause and go on in the next call. There is none while `top` is −1.
_SEARCH = np.dtype(
    [
        ("top", np.int64),  # Of the stack.
        ("cell_level", np.int64),
        ("piece", np.int64),  # Of the level, at `time`.
        ("noise_piece", np.int64),
        ("time", float),  # Up to here the path is known not to cross.
        ("end", float),
        ("cell_time", float),
    ]
)


class Descent(NamedTuple):
    """The settings and the scratch of the kernel."""

    # As many as the state has components. If they are few this is a tuple, so that the compiler can unroll the loops.
    axes: tuple[int, ...] | Ints
    cell_level: int
    miss: float
    steps_a_call: int
    search: np.ndarray  # One _SEARCH.
    points: np.ndarray  # Of _POINT.
    states: Floats
    innovations: Floats
    cell_state: Floats
    spare: Floats
    pair: Floats
    normals: Floats
    counters: Ints


def new_descent(d: int, cell_level: int, miss: float, steps_a_call: int = WORK_A_CALL) -> Descent:
    """Scratch for one thread."""
    search = np.zeros(1, _SEARCH)
    search["top"] = -1
    return Descent(
        axes=(0,) * d if d <= _MOST_UNROLLED else np.zeros(d, np.int64),
        cell_level=cell_level,
        miss=miss,
        steps_a_call=steps_a_call,
        search=search,
        points=np.zeros(DEPTH + 2, _POINT),
        states=np.zeros((DEPTH + 2, d)),
        innovations=np.zeros((DEPTH + 2, d)),
        cell_state=np.empty(d),
        spare=np.empty(d),
        pair=np.empty((2, d)),
        normals=np.empty((d, _DRAWS)),
        counters=np.empty((2, _DRAWS), np.int64),
    )


@kernel
def descend(
    work: Descent, laws: Laws, noise: Noise | None, level: Level, restart: Restart, event_log: EventLog, end: float
) -> bool:
    """Move the paths toward the time `end` for a while, and return whether all have arrived or ended."""
    tally, search, budget = event_log.tally[0], work.search[0], work.steps_a_call
    while tally.admitted < len(event_log.paths):
        row = tally.admitted
        path, x = event_log.paths[row], event_log.states[row]
        stop = path.steps + budget
        _refill(work, event_log, row)
        while not path.is_done and path.time < end:
            if path.steps > stop or tally.events == BUFFER or tally.outside >= 0:
                return False
            if search.top < 0:
                _begin_root(work, laws, noise, level, restart, event_log, row, end)
            if search.top >= 0 and _search(work, laws, noise, level, event_log, row, stop):
                tally.most_spent = larger(tally.most_spent, path.spent)
                record_event(event_log, row, path.time)
                if noise is None and not path.is_done:
                    _draw_root(work, laws, DEAD, event_log, row, x)
                    _copy(work, x, work.states[0])
                    path.time = path.wake
            path.is_done |= path.time >= time_limit(event_log.until, path)
        search.piece, search.noise_piece = 0, 0  # The next window may have fewer pieces.
        tally.admitted += 1
        budget = stop - path.steps - _DRAWS
    return True


@inlined
def _begin_root(
    work: Descent,
    laws: Laws,
    noise: Noise | None,
    level: Level,
    restart: Restart,
    event_log: EventLog,
    row: int,
    end: float,
) -> None:
    """Draw a path's next root interval, and put it on the stack unless it lies in the dead time."""
    path, x, search = event_log.paths[row], event_log.states[row], work.search[0]
    if level.is_moving:
        search.piece = find_piece(level.height.knots, path.time, search.piece)
    if path.is_dead and path.time >= path.wake:
        start_again(level, restart, search.piece, path.time, x, work.pair)
        path.is_dead, path.spent = False, 0.0
        if _project(work, level, x) >= height_at(level, search.piece, path.time):
            event_log.tally[0].outside = row
            return

    if noise is None:
        root = widest_within(laws.width, end - path.time)
        later = end if root == DEPTH else smaller(path.time + laws.width[root], end)
    else:
        knots, root = noise.table.knots, signed(0)
        search.noise_piece = find_piece(knots, path.time, search.noise_piece)
        later = smaller(knots[search.noise_piece + 1], path.time + noise.longest)
        later = smaller(later, path.wake) if path.is_dead else later
        fill_root(noise, laws, search.noise_piece, path.time, later - path.time)
    _draw_root(work, laws, root, event_log, row, x)
    if path.is_dead:
        path.time = later
        _copy(work, x, work.states[0])
        return
    _describe(work, level, 0, root, later, search.piece)
    search.top, search.cell_level = 0, larger(work.cell_level, root)
    search.time, search.end, search.cell_time = path.time, later, later


@inlined
def _search(
    work: Descent, laws: Laws, noise: Noise | None, level: Level, event_log: EventLog, row: int, stop: int
) -> bool:
    """Move a path to the end of its root interval or to its event, and return whether it had one.

    Past step number `stop` it pauses, and leaves the stack for the next call.
    """
    path, x, points, search = event_log.paths[row], event_log.states[row], work.points, work.search[0]
    top, time, piece, spent = search.top, search.time, search.piece, path.spent
    cell_level, cell_time, noise_piece = search.cell_level, search.cell_time, search.noise_piece
    height, projection = height_at(level, piece, time), _project(work, level, x)
    search.top = -1
    if projection >= height:  # The level has jumped over the path.
        path.time = time
        return True
    while top >= 0:
        if path.steps > stop:
            search.top, search.time, search.piece, search.cell_time, path.spent = top, time, piece, cell_time, spent
            return False
        point = points[top]
        depth = point.level
        if depth == cell_level:
            cell_time = point.time
            _copy(work, work.cell_state, work.states[top])
        is_outside, risk = point.projection >= point.height, 1.0
        if not is_outside:
            low, low_at_end = height, point.height
            if level.is_moving:
                low, low_at_end = _line_below(level, piece, time, height, point)
            gap, gap_at_end = low - projection, low_at_end - point.projection
            if depth < DEPTH:
                risk = _risk(work, laws, depth, x, work.innovations[top], gap, gap_at_end)
            else:  # There is nothing left to refine, so a draw decides.
                chance = exp_minus(crossing_exponent(gap, gap_at_end, laws.noise[depth, VARIANCE], 0.0))
                is_outside, risk = settlement_draw(event_log.key, 0, event_log.first + row, path.steps) < chance, 0.0
                event_log.tally[0].settled += chance > work.miss
                _next_draw(work, event_log, row)
        if is_outside and depth >= cell_level:
            path.time, path.spent = cell_time, spent
            _copy(work, x, work.cell_state)
            return True
        if not is_outside and risk <= drop_limit(work.miss - spent, path.steps - path.steps_at_event):
            spent += risk
            time, height, projection, piece = point.time, point.height, point.projection, point.piece
            _copy(work, x, work.states[top])
            top -= 1
            continue
        if noise is not None:
            fill_halves(noise, laws, depth, noise_piece, time)
        _split(work, laws, depth, top, x, _next_draw(work, event_log, row))
        point.level = depth + 1
        top += 1
        _describe(work, level, top, depth + 1, smaller(time + laws.width[depth + 1], point.time), piece)
    path.time, path.spent = search.end, spent
    return False


@inlined
def _risk(work: Descent, laws: Laws, level: int, x: Floats, innovation: Floats, gap: float, gap_at_end: float) -> float:
    """A bound on the probability that the bridge from x meets a line at these gaps from its ends."""
    d, row = len(work.axes), np.uint64(level)
    terms, rates = laws.noise[row], laws.rates[row]
    shift, energy = terms[MARGIN], 0.0
    for k in range(d):
        rate = rates[k, d]
        for j in range(d):
            rate = fma(rates[k, j], x[j], rate)
        shift, energy = fma(laws.bend[row, k], abs(rate), shift), fma(innovation[k], innovation[k], energy)
    shift = fma(terms[ENERGY], math.sqrt(energy), shift)
    if smaller(gap, gap_at_end) <= shift:
        return 1.0
    exponent = crossing_exponent(gap - shift, gap_at_end - shift, terms[VARIANCE], terms[SLACK])
    return terms[WEIGHT] * exp_minus_ceiling(exponent)


@inlined
def _line_below(level: Level, piece: int, time: float, height: float, end: Any) -> tuple[float, float]:
    if piece == end.piece:
        sag = sag_within(level.height, 0, piece, end.time - time)
        return height - sag, end.height - sag
    low = range_over(level.height, 0, piece, end.piece, time, end.time)[0]
    return low, low


@inlined
def _describe(work: Descent, level: Level, top: int, depth: int, time: float, piece: int) -> None:
    point = work.points[top]
    if level.is_moving:
        piece = find_piece(level.height.knots, time, piece)
    point.level, point.piece, point.time = depth, piece, time
    point.height, point.projection = height_at(level, piece, time), _project(work, level, work.states[top])


@inlined
def _project(work: Descent, level: Level, x: Floats) -> float:
    total = 0.0
    for i in range(len(work.axes)):
        total = fma(level.normal[i], x[i], total)
    return total


@inlined
def _copy(work: Descent, target: Floats, source: Floats) -> None:
    for i in range(len(work.axes)):
        target[i] = source[i]


@inlined
def _draw_root(work: Descent, laws: Laws, level: int, event_log: EventLog, row: int, x: Floats) -> None:
    draw = _next_draw(work, event_log, row)
    for i in range(len(work.axes)):  # A direction that no noise reaches has no innovation.
        work.innovations[0, i] = work.normals[i, draw] if laws.factor[level, i, i] > 0.0 else 0.0
    _move(work, laws, level, 0, x)


@inlined
def _split(work: Descent, laws: Laws, level: int, top: int, x: Floats, draw: int) -> None:
    """Leave the right half of the top interval in its place, and put the left half above it."""
    d, rotation = len(work.axes), laws.rotation[np.uint64(level)]
    whole, above = work.innovations[np.uint64(top)], work.innovations[np.uint64(top + 1)]
    for i in range(d):
        left, right = 0.0, 0.0
        for j in range(d):
            normal = work.normals[j, np.uint64(draw)]
            left += fma(rotation[i, j], whole[j], rotation[i, d + j] * normal)
            right += fma(rotation[d + i, j], whole[j], rotation[d + i, d + j] * normal)
        above[i], work.spare[i] = left, right
    _copy(work, whole, work.spare)
    _move(work, laws, level + 1, top + 1, x)


@inlined
def _move(work: Descent, laws: Laws, level: int, top: int, x: Floats) -> None:
    d, row, entry = len(work.axes), np.uint64(level), np.uint64(top)
    for i in range(d):
        change = laws.offset[row, i]
        for j in range(d):
            change += fma(laws.growth[row, i, j], x[j], laws.factor[row, i, j] * work.innovations[entry, j])
        work.states[entry, i] = x[i] + change


@inlined
def _next_draw(work: Descent, event_log: EventLog, row: int) -> int:
    """The column of `normals` for a path's next step."""
    path = event_log.paths[row]
    path.steps += 1
    column = path.steps & (_DRAWS - 1)
    if column == 0:
        _draw_normals(event_log.key, event_log.first + row, path.steps, work.counters, work.normals)
    return column


@inlined
def _refill(work: Descent, event_log: EventLog, row: int) -> None:
    _draw_normals(
        event_log.key, event_log.first + row, event_log.paths[row].steps & -_DRAWS, work.counters, work.normals
    )


@subroutine
def _draw_normals(key: int, path: int, step: int, counters: Ints, normals: Floats) -> None:
    for i in range(_DRAWS):
        counters[0, i], counters[1, i] = path, step + i
    draw_coefficients(key, signed(0), counters[0], counters[1], signed(_DRAWS), normals)
