"""The split and the bound in one dimension, when a level or a coefficient depends on time."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.algebra import copy, fill
from ..._numerics.elementary import fma, larger, small_float, smaller
from ..._numerics.jit import inlined
from ..._numerics.lanes import for_each
from ..._tables.piecewise import Piecewise
from .geometry import LEAST_CLEARANCE
from .steady import DepthLaws
from .still_corridor import Corridor, risk_between, split_steady, steady_shift, steady_terms
from .table_runs import HIGH, LOW, SAG, follow
from .time_change import TimeChange, split_changing, stray_changing
from .workspace import Workspace

LOWER, UPPER, RESPONSE = range(3)
# How a function is known. Python is asked for the values and the bounds of a curve that has no table.
CONSTANT, TABULATED, CALLED = range(3)
_HALF_PLACE = DEPTH // 2  # The bits of half a place, which a float holds exactly.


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
    constants: Floats  # (2, 3n): stands for the row of a level that does not move
    strays: Floats  # (3, 3, 2n): for each function, as `follow` fills them
    shifts: Floats  # (2n,): the most by which a child differs from its chord plus a Brownian bridge
    steepness: Floats  # (2n,): 2 / the variance of that bridge
    terms: Floats  # These two are for `split_changing`.
    known: Floats
    pending: Ints  # The depth and the size of a class that waits for Python's values. The size is 0 if none does.


@inlined
def _time_of(place: int, clock: Any) -> float:
    """`Block.times`, with no conversion of a 64-bit integer, which few processors have for vectors."""
    high, low = small_float(place >> _HALF_PLACE, 0), small_float(place & ((1 << _HALF_PLACE) - 1), 0)
    return clock[0] * (clock[1] + fma(high, float(1 << _HALF_PLACE), low) * clock[2])


@inlined
def _fill_times(i: int, places: Ints, to_middle: int, to_end: int, clock: Any, times: Floats) -> None:
    times[0, i] = _time_of(places[i], clock)
    times[1, i] = _time_of(places[i] + to_middle, clock)
    times[2, i] = _time_of(places[i] + to_end, clock)


@inlined
def follow_functions(moving: Moving, depth: int, workspace: Workspace, n: int) -> None:
    """Fill the times of a class, and each tabulated function at its new points. The response goes to the row of X."""
    step, times = 1 << (DEPTH - depth), moving.times
    for_each(_fill_times, n, (workspace.places, step, 2 * step if depth else step, moving.clock, times))
    width, values = width_at(moving, depth) + moving.rounding, workspace.scratch[0]
    for function in range(3):
        if moving.kinds[function] == TABULATED:
            table, row = moving.tables[function], 0 if function == RESPONSE else moving.rows[function]
            follow(table, (times[0], times[1], times[2]), values, moving.strays[function], n, width)
            copy(workspace.points[row][n:], values, n)


@inlined
def width_at(moving: Moving, depth: int) -> float:
    """How long an interval of this depth lasts."""
    return moving.clock[0] * (moving.clock[2] * (1 << (DEPTH - depth)))


@inlined
def start_roots(moving: Moving, workspace: Workspace, n: int) -> None:
    """Fill the rows below X at the starts of roots."""
    for row in range(1, len(workspace.points)):
        fill(workspace.points[row], moving.starts[row], n)
    if moving.has_z:
        x, z = workspace.points[0], workspace.points[1]
        for i in range(n):
            z[i] = x[i] - z[i]


@inlined
def _stray_steady(j: int, terms: Any, starts: Floats, innovations: Floats, response: Floats, shifts: Floats) -> None:
    sag, spread = response[SAG, j], response[HIGH, j] - response[LOW, j]
    shifts[j] = steady_shift(terms, starts[j], innovations[j]) + (sag if sag < np.inf else spread)


@inlined
def move_steadily(
    moving: Moving, laws: DepthLaws, corridor: Corridor, depth: int, workspace: Workspace, n: int
) -> None:
    """Fill the new points, the shifts and the steepness, for constant alpha and sigma."""
    is_forced = moving.kinds[RESPONSE] == TABULATED
    row = 1 if is_forced else 0
    split_steady(laws, depth, workspace, row, n)
    if is_forced:
        x, z = workspace.points[0][n:], workspace.points[1][n:]
        for i in range(n):
            x[i] += z[i]
    terms, steepness = steady_terms(laws, depth, corridor.confidence)
    starts, innovations = workspace.points[row], workspace.innovations[0]
    for_each(_stray_steady, 2 * n, (terms, starts, innovations, moving.strays[RESPONSE], moving.shifts))
    fill(moving.steepness, steepness, 2 * n)


@inlined
def move_changing(moving: Moving, change: TimeChange, depth: int, workspace: Workspace, n: int) -> None:
    """The same, when alpha or sigma depends on time."""
    times, width = (moving.times[0], moving.times[1], moving.times[2]), width_at(moving, depth)
    split_changing(change, times, workspace, n, width, depth == 0, moving.terms, moving.known)
    for side in range(2):
        first = side * n
        half = (workspace.points[1][first:], workspace.innovations[0][first:])
        for_each(stray_changing, n, (moving.terms, side, half, width, moving.shifts[first:], moving.steepness[first:]))


@inlined
def _assess(j: int, n: Any, corridor: Corridor, x: Floats, lower: Any, upper: Any, bridges: Any, risks: Floats) -> None:
    start, end = x[j], x[j + n]
    shift, steepness = bridges[0][j], bridges[1][j]
    values, strays = lower
    sag, floor = strays[SAG, j], strays[HIGH, j]
    first, last = values[j] + sag, values[j + n] + sag
    first, last = (first if sag < np.inf else floor), (last if sag < np.inf else floor)
    below = larger(start - first - shift, 0.0) * larger(end - last - shift, 0.0)
    is_inside = end - values[j + n] > LEAST_CLEARANCE

    values, strays = upper
    sag, ceiling = strays[SAG, j], strays[LOW, j]
    first, last = values[j] - sag, values[j + n] - sag
    first, last = (first if sag < np.inf else ceiling), (last if sag < np.inf else ceiling)
    above = larger(first - start - shift, 0.0) * larger(last - end - shift, 0.0)
    is_inside &= values[j + n] - end > LEAST_CLEARANCE
    risks[j] = risk_between(corridor, smaller(below, above), steepness, is_inside)


@inlined
def _level(moving: Moving, side: int, workspace: Workspace) -> Any:
    is_constant = moving.kinds[side] == CONSTANT
    return (moving.constants[side] if is_constant else workspace.points[moving.rows[side]]), moving.strays[side]


@inlined
def assess_moving(moving: Moving, corridor: Corridor, workspace: Workspace, n: int) -> None:
    """Fill the children's risks."""
    lower, upper = _level(moving, LOWER, workspace), _level(moving, UPPER, workspace)
    bridges = (moving.shifts, moving.steepness)
    for_each(_assess, 2 * n, (np.uint64(n), corridor, workspace.points[0], lower, upper, bridges, workspace.risks[0]))
