"""The split and the bound in one dimension, when a level or a coefficient depends on time."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy, fill
from ..._numerics.elementary import HUGE, fma, larger, smaller
from ..._numerics.jit import inlined
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._tables.piecewise import Piecewise
from .geometry import LEAST_CLEARANCE
from .path_windows import START, find_windows
from .queue import Queue
from .shares import paired, share_scale
from .steady import DepthLaws
from .still_corridor import Corridor, Stray, crossing_share, split_law, split_parent, steady_shift, still_share
from .table_runs import HIGH, LOW, SAG, follow, time_of
from .time_change import TimeChange, split_changing, stray_changing
from .workspace import Workspace

LOWER, UPPER, RESPONSE = range(3)
# How a function is known. Python is asked for the values and the bounds of a curve that has no table.
CONSTANT, TABULATED, CALLED = range(3)


class Moving(NamedTuple):
    """What depends on time over one block, and the arrays in which it is worked out for a class."""

    tables: tuple[Piecewise, Piecewise, Piecewise]  # By LOWER, UPPER and RESPONSE. Any table stands for a missing one.
    kinds: tuple[int, int, int]
    rows: tuple[int, int]  # The row of `points` with the values of each level that moves.
    clock: tuple[float, float, float]  # Place p is at time unit · (offset + p · step).
    rounding: float  # By how much two rounded times may lie further apart than their places.
    starts: Floats  # Each row of `points` at the start of the block; but for Z, the difference X − Z.
    has_z: bool
    times: Floats  # (3, n): of the parents' starts, midpoints and ends
    strays: Floats  # (3, rows, n): for each function, as `follow` fills them
    nodes: Floats  # These two have what `follow` remembers of each function.
    pieces: Ints
    shifts: Floats  # (2, n): the most by which each half differs from its chord plus a bridge
    steepness: Floats  # (2, n): as in `Stray`, if alpha or sigma depends on time
    terms: Floats  # These two are for `split_changing`.
    known: Floats
    pending: Ints  # As from `next_class`, of a class that waits for Python's values. Its size is 0 if none does.


@inlined
def _fill_times(i: int, places: Ints, step: int, clock: Any, times: Floats) -> None:
    times[i] = time_of(places[i] + step, clock)


@inlined
def follow_functions(
    moving: Moving, queue: Queue, begin: int, workspace: Workspace, depth: int, n: int, with_ends: bool
) -> None:
    """Fill the times of the midpoints, and each tabulated function there. The response goes to the row of X."""
    step, places = 1 << (DEPTH - depth), queue.places[begin:]
    for point in range(3):
        if with_ends or point == 1:
            shift = (point if depth else min(point, 1)) * step
            for_each(_fill_times, n, (places, shift, moving.clock, moving.times[point]))
    find_windows(queue.paths[begin:], n, workspace.windows)
    parents, width = (workspace.windows[START], places, moving.times[1]), width_at(moving, depth) + moving.rounding
    for function in range(3):
        if moving.kinds[function] == TABULATED:
            row = 0 if function == RESPONSE else moving.rows[function]
            filled = (workspace.points[row][n:], moving.strays[function])
            remembered = (moving.nodes[function], moving.pieces[function])
            follow(moving.tables[function], parents, n, step, moving.clock, width, remembered, filled)


@inlined
def width_at(moving: Moving, depth: int) -> float:
    """How long an interval of this depth lasts."""
    return moving.clock[0] * (moving.clock[2] * (1 << (DEPTH - depth)))


@inlined
def start_roots(moving: Moving, queue: Queue, begin: int, n: int) -> None:
    """Fill the rows below X at the starts of roots."""
    for row in range(1, len(moving.starts)):
        fill(queue.reals[row][begin:], moving.starts[row], n)
    if moving.has_z:
        x, z = queue.reals[0][begin:], queue.reals[1][begin:]
        for i in range(n):
            z[i] = x[i] - z[i]


@inlined
def _split(i: int, law: Any, stray: Stray, parents: Any, new: Any, shifts: Floats) -> None:
    starts, innovations, coefficients = parents
    middle, left, right = split_parent(law, starts[i], innovations[i], coefficients[i])
    shifts[0, i], shifts[1, i] = steady_shift(stray, starts[i], left), steady_shift(stray, middle, right)
    new[0][i] = middle
    new[1][i], new[2][i] = left, right


@inlined
def _add_response(i: int, x: Floats, z: Floats, response: Floats, shifts: Floats) -> None:
    x[i] += z[i]
    sag = response[SAG, i]
    for side in range(2):
        spread = response[HIGH + side, i] - response[LOW + side, i]
        shifts[side, i] += sag if sag < np.inf else spread


@inlined
def move_steadily(
    moving: Moving, laws: DepthLaws, stray: Stray, queue: Queue, begin: int, workspace: Workspace, depth: int, n: int
) -> None:
    """Fill the new points and the shifts, for constant alpha and sigma."""
    is_forced = moving.kinds[RESPONSE] == TABULATED
    row, innovations = 1 if is_forced else 0, workspace.innovations[0]
    parents = (queue.reals[row][begin:], queue.reals[-1][begin:], workspace.inputs[1])
    new = (workspace.points[row][n:], innovations, innovations[n + LANE_GROUP :])
    for_each(_split, n, (split_law(laws, depth), stray, parents, new, moving.shifts))
    if is_forced:
        for_each(_add_response, n, (workspace.points[0][n:], new[0], moving.strays[RESPONSE], moving.shifts))


@inlined
def move_changing(
    moving: Moving, change: TimeChange, queue: Queue, begin: int, workspace: Workspace, depth: int, n: int
) -> None:
    """The same with the steepness, when alpha or sigma depends on time."""
    times, width = (moving.times[0], moving.times[1], moving.times[2]), width_at(moving, depth)
    copy(workspace.points[1], queue.reals[1][begin:], n)
    copy(workspace.inputs[0], queue.reals[-1][begin:], n)
    split_changing(change, times, workspace, n, width, depth == 0, moving.terms, moving.known)
    for side in range(2):
        half = (workspace.points[1][side * n :], workspace.innovations[0][side * n :])
        for_each(stray_changing, n, (moving.terms, side, half, width, moving.shifts[side], moving.steepness[side]))


@inlined
def _steepness(i: int, side: int, common: float, own: Floats | None) -> float:
    if own is None:
        return common
    return own[side, i]


@inlined
def _assess_constants(i: int, corridor: Corridor, x: Any, bridges: Any, scale: Any, pairs: np.ndarray) -> None:
    shifts, common, own = bridges
    left = still_share(corridor, (x[0][i], x[1][i]), shifts[0, i], _steepness(i, 0, common, own), scale)
    right = still_share(corridor, (x[1][i], x[2][i]), shifts[1, i], _steepness(i, 1, common, own), scale)
    pairs[i] = paired(left, right)


@inlined
def _half_share(i: int, half: int, ends: Any, level: Any, bridges: Any, scale: Any) -> int:
    """`ends` has the path and the level at the start of the half, and then at its end."""
    (start, at_start), (end, at_end) = ends
    side, sags, flats = level
    shifts, common, own = bridges
    sag, flat = sags[i], flats[half, i]
    is_smooth = sag < np.inf
    shift = shifts[half, i] + (sag if is_smooth else 0.0)
    # The flat bound is put out of reach where it does not hold, since a choice would make the loads conditional.
    away = np.inf if is_smooth else 0.0
    first = smaller(fma(side, flat - start, away), side * (at_start - start))
    gaps = first - shift, smaller(fma(side, flat - end, away), side * (at_end - end)) - shift
    return crossing_share(gaps, _steepness(i, half, common, own), scale, side * (at_end - end) > LEAST_CLEARANCE)


@inlined
def _assess_level(i: int, x: Any, values: Any, level: Any, bridges: Any, scale: Any, pairs: np.ndarray) -> None:
    start = x[0][i], values[0][i]
    middle = x[1][i], values[1][i]
    end = x[2][i], values[2][i]
    left = _half_share(i, 0, (start, middle), level, bridges, scale)
    pairs[i] = paired(left, _half_share(i, 1, (middle, end), level, bridges, scale))


@inlined
def row_of(row: int, queue: Queue, begin: int, workspace: Workspace, n: int) -> tuple[Floats, Floats, Floats]:
    """One row of `points` at the starts, the midpoints and the ends of a class that lies in the queue."""
    return queue.reals[row][begin:], workspace.points[row][n:], queue.reals[len(workspace.points) + row][begin:]


@inlined
def assess_moving(
    moving: Moving, corridor: Corridor, queue: Queue, begin: int, workspace: Workspace, n: int, bound: Any
) -> None:
    """Fill the children's shares, by the greater risk of the two levels.

    `bound` has the factor of the bound over `miss`, and a steepness that is common to all, or else the rows of them.
    """
    factor, common, own = bound
    x, bridges = row_of(0, queue, begin, workspace, n), (moving.shifts, common, own)
    scale, pairs = share_scale(corridor.levels * factor, corridor.confidence), workspace.share_pairs
    spare = len(pairs) >> 1
    filled = 0
    if corridor.lower > -HUGE or corridor.upper < HUGE or moving.kinds[LOWER] == moving.kinds[UPPER] == CONSTANT:
        for_each(_assess_constants, n, (corridor, x, bridges, scale, pairs))
        filled = 1
    for side in range(2):
        if moving.kinds[side] != CONSTANT:
            strays, values = moving.strays[side], row_of(moving.rows[side], queue, begin, workspace, n)
            level = (2.0 * side - 1.0, strays[SAG], strays[LOW if side == UPPER else HIGH :])
            for_each(_assess_level, n, (x, values, level, bridges, scale, pairs[filled * spare :]))
            filled += 1
    if filled == 2:
        for_each(_take_greater, 2 * n, (workspace.shares, workspace.shares[2 * spare :]))


@inlined
def _take_greater(j: int, shares: np.ndarray, others: np.ndarray) -> None:
    shares[j] = larger(shares[j], others[j])
