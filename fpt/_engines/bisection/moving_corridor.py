"""The split and the bound in one dimension, when a level or a coefficient depends on time."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy, fill
from ..._numerics.elementary import fma
from ..._numerics.jit import inlined, unsigned
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._tables.piecewise import Piecewise
from .geometry import LEAST_CLEARANCE
from .queue import Queue
from .steady import DepthLaws
from .still_corridor import Corridor, Stray, crossing_share, split_law, split_parent, steady_shift, still_share
from .table_runs import HIGH, LOW, SAG, follow, time_of
from .time_change import TimeChange, split_changing, stray_changing
from .triage import share_of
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
    nodes: Floats  # (3, nodes, terms): what `follow` remembers of each function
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
    parents, width = (queue.paths[begin:], places, moving.times[1]), width_at(moving, depth) + moving.rounding
    for function in range(3):
        if moving.kinds[function] == TABULATED:
            row = 0 if function == RESPONSE else moving.rows[function]
            filled = (workspace.points[row][n:], moving.strays[function])
            follow(moving.tables[function], parents, n, step, moving.clock, width, moving.nodes[function], filled)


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
    new[0][i], new[1][i], new[2][i] = middle, left, right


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
def _assess_constants(i: int, corridor: Corridor, x: Any, bridges: Any, scale: float, shares: np.ndarray) -> None:
    shifts, common, own = bridges
    left = still_share(corridor, (x[0][i], x[1][i]), shifts[0, i], _steepness(i, 0, common, own), scale)
    right = still_share(corridor, (x[1][i], x[2][i]), shifts[1, i], _steepness(i, 1, common, own), scale)
    shares[i + i], shares[i + i + unsigned(1)] = left, right


@inlined
def _half_share(i: int, half: int, corridor: Corridor, ends: Any, level: Any, bridges: Any, scale: float) -> Any:
    """`ends` has the path and the level at the start of the half, and then at its end."""
    (start, at_start), (end, at_end) = ends
    side, sags, flats = level
    shifts, common, own = bridges
    sag, flat = sags[i], flats[half, i]
    is_smooth = sag < np.inf
    shift = shifts[half, i] + (sag if is_smooth else 0.0)
    first, last = (at_start if is_smooth else flat), (at_end if is_smooth else flat)
    gaps = fma(side, first - start, -shift), fma(side, last - end, -shift)
    share = crossing_share(corridor, gaps, _steepness(i, half, common, own), scale)
    return share_of(share, side * (at_end - end) > LEAST_CLEARANCE)


@inlined
def _assess_level(i: int, corridor: Corridor, rows: Any, level: Any, bridges: Any, scale: float, sums: Any) -> None:
    (x, values), (shares, is_second) = rows, sums
    start, middle, end = (x[0][i], values[0][i]), (x[1][i], values[1][i]), (x[2][i], values[2][i])
    left, right = shares[i + i], shares[i + i + unsigned(1)]
    left, right = (left if is_second else np.float32(0.0)), (right if is_second else np.float32(0.0))
    shares[i + i] = left + _half_share(i, 0, corridor, (start, middle), level, bridges, scale)
    shares[i + i + unsigned(1)] = right + _half_share(i, 1, corridor, (middle, end), level, bridges, scale)


@inlined
def row_of(row: int, queue: Queue, begin: int, workspace: Workspace, n: int) -> tuple[Floats, Floats, Floats]:
    """One row of `points` at the starts, the midpoints and the ends of a class that lies in the queue."""
    return queue.reals[row][begin:], workspace.points[row][n:], queue.reals[len(workspace.points) + row][begin:]


@inlined
def assess_moving(
    moving: Moving, corridor: Corridor, queue: Queue, begin: int, workspace: Workspace, n: int, bound: Any
) -> None:
    """Fill the children's shares, as the sum over the levels.

    `bound` has the factor of the bound over `miss`, and a steepness that is common to all, or else the rows of them.
    """
    scale, common, own = bound
    x, bridges = row_of(0, queue, begin, workspace, n), (moving.shifts, common, own)
    is_second = corridor.levels > 0
    if is_second:
        for_each(_assess_constants, n, (corridor, x, bridges, corridor.levels * scale, workspace.shares))
    for side in range(2):
        if moving.kinds[side] != CONSTANT:
            strays, rows = moving.strays[side], (x, row_of(moving.rows[side], queue, begin, workspace, n))
            level = (2.0 * side - 1.0, strays[SAG], strays[LOW if side == UPPER else HIGH :])
            for_each(_assess_level, n, (corridor, rows, level, bridges, scale, (workspace.shares, is_second)))
            is_second = True
