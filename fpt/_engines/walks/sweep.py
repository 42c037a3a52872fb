"""The scalar walk when one polynomial describes each barrier over a long cell of time.

All paths cross a cell together, so nothing is looked up for each one and the whole step vectorises. Over a cell,
Y = exp(−alpha t) X − ∫exp(−alpha t) drift dt is a Wiener process in the clock sigma² (1 − exp(−2 alpha t)) / (2 alpha).
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import HUGE, RUNAWAY, TINY, fma, larger, log_ratio, smaller
from ..._numerics.jit import deferred, inlined, kernel, signed, unsigned
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, draws_of, random_words, stream_key
from ..search.batch import WORK, Batch
from .meeting import ON_BARRIER, chord_slope, side_met, span_between_two, step_below_one, step_deviations, step_to_line
from .records import ARRIVED, LEAST_WORK_A_ROUND, MET, MOVED, WORK_A_CALL, Walk, record_passage, record_steps

CELL_DEGREE = 14
CELL = np.dtype(
    [
        ("began", float),
        ("width", float),
        ("length", float),  # Of the clock.
        ("gain", float),  # X = gain (Y + shift) at the end.
        ("shift", float),
        ("warp", float),  # d clock / dt = (1 + warp · clock) sigma²
        ("to_unit", float),  # dx / d clock at the start, where x runs from −1 to 1 evenly in time.
        ("caution", float),  # Close to a curved barrier, a step lasts at most this times the gap.
        ("barrier", float, (2, CELL_DEGREE + 1)),  # In powers of x. Side 1 is for −Y.
        ("final", float, 2),  # Each barrier at the end.
        ("bend", float, 2),  # Half the most that each curves inward, against the clock.
        ("bulge", float, 2),  # The same, outward.
    ]
)

# The paths that step together: a multiple of LANE_GROUP.
_WIDTH = 160
# One record, so that the compiler knows that no two rows overlap.
SWEEP = np.dtype(
    [(name, float, _WIDTH) for name in ("clock", "x", "y", "normal", "other_normal", "uniform")]
    + [(name, float, _WIDTH) for name in ("span", "gap0", "gap1", "slope0", "slope1", "slope_error0", "slope_error1")]
    + [(name, float, _WIDTH) for name in ("move", "gap", "right", "elapsed", "rise")]
    + [(f"met_{name}", float, _WIDTH) for name in ("normal", "uniform", "span", "move", "gap", "right")]
    + [(name, np.int64, _WIDTH) for name in ("path", "step", "event", "side", "met", "met_side", "word0", "word1")]
)


class WaitingPaths(NamedTuple):
    """The paths that stand at the start of a cell."""

    y: Floats
    path: Ints
    step: Ints
    cursor: Ints  # Indexed by the names below.


# The cell, the paths that are to cross it, and of those the ones in lanes, the ones admitted, and the ones through.
_CELL, _WAITING, _UNDER_WAY, _ADMITTED, _THROUGH = range(5)


def new_waiting_paths(walk: Walk, batch: Batch, alive: Ints) -> WaitingPaths:
    """The rows `alive`, at the start of the first cell. The kernel writes one entry past those that it keeps."""
    y, (path, step) = np.empty(len(alive) + 1), np.empty((2, len(alive) + 1), np.int64)
    rows = slice(None) if len(alive) == len(batch.work) else alive
    np.multiply(batch.states[:, 0][rows], walk.orientation, out=y[:-1])
    np.add(alive, batch.first, out=path[:-1])
    step[:-1] = batch.work[rows]
    return WaitingPaths(y=y, path=path, step=step, cursor=np.array([0, len(alive), 0, 0, 0]))


@kernel
def sweep_paths(walk: Walk, cells: np.ndarray, batch: Batch, paths: WaitingPaths, workspace: np.ndarray) -> bool:
    """Move the paths through the cells for a while, and return whether all are through. `workspace` holds a SWEEP."""
    lanes = workspace[0]
    cursor = paths.cursor
    stop = batch.tally[WORK] + WORK_A_CALL
    while cursor[_CELL] < len(cells) and cursor[_WAITING] > 0:
        if not _cross_cell(walk, cells[cursor[_CELL]], batch, paths, lanes, stop):
            for lane in range(cursor[_UNDER_WAY]):
                batch.work[lanes.path[lane] - batch.first] = lanes.step[lane]
            return False
        cursor[_CELL], cursor[_WAITING] = cursor[_CELL] + 1, cursor[_THROUGH]
        cursor[_ADMITTED], cursor[_THROUGH] = 0, 0
    for i in range(cursor[_WAITING]):
        row = unsigned(paths.path[i] - batch.first)
        batch.states[row, 0] = walk.orientation * paths.y[i]
        record_steps(walk, batch, row, paths.step[i])
    return True


@deferred
def _cross_cell(walk: Walk, cell: Any, batch: Batch, paths: WaitingPaths, lanes: Any, stop: int) -> bool:
    """Go on until the work reaches `stop`, and return whether all are across. Those gather at the front of `paths`."""
    key = stream_key(batch.key, STEPS, 0, 0)
    log_inverse_miss = math.log(2.0 / walk.miss)
    cursor = paths.cursor
    one = unsigned(1)
    waiting = unsigned(cursor[_WAITING])
    count = unsigned(cursor[_UNDER_WAY])
    admitted, arrived = unsigned(cursor[_ADMITTED]), unsigned(cursor[_THROUGH])
    while (count > 0 or admitted < waiting) and batch.tally[WORK] < stop:
        more = smaller(unsigned(_WIDTH) - count, waiting - admitted)
        for i in range(more):
            lanes.clock[count + i] = 0.0
            lanes.x[count + i] = -1.0
            lanes.y[count + i] = paths.y[admitted + i]
            lanes.path[count + i], lanes.step[count + i] = paths.path[admitted + i], paths.step[admitted + i]
        count, admitted = count + more, admitted + more
        batch.tally[WORK] += larger(signed(count), LEAST_WORK_A_ROUND)
        _step_all(cell, lanes, signed(count), len(walk.faces), key, log_inverse_miss)

        # Write every lane to every list, and advance only the right one: a branch would be mispredicted.
        met = unsigned(0)
        for i in range(count):
            lanes.met[met] = i
            met += unsigned(lanes.event[i] >= MET)
        for k in range(met):
            i = unsigned(lanes.met[k])
            row, side = unsigned(lanes.path[i] - batch.first), lanes.event[i] - MET
            # Unless a barrier has jumped over the path at the start of the cell, the path is on it.
            state = walk.orientation * lanes.y[i] if lanes.clock[i] == 0.0 else walk.levels[unsigned(side)]
            record_passage(walk, batch, row, side, cell.began + 0.5 * cell.width * (lanes.x[i] + 1.0), state)
            record_steps(walk, batch, row, lanes.step[i])
        kept = unsigned(0)
        for i in range(count):
            y, event = lanes.y[i], lanes.event[i]
            path, step = lanes.path[i], lanes.step[i]
            paths.y[arrived] = y
            paths.path[arrived], paths.step[arrived] = path, step
            lanes.clock[kept], lanes.x[kept] = lanes.clock[i], lanes.x[i]
            lanes.y[kept] = y
            lanes.path[kept], lanes.step[kept] = path, step
            arrived += one if event == ARRIVED else unsigned(0)
            kept += one if event == MOVED else unsigned(0)
        count = kept
    cursor[_UNDER_WAY] = signed(count)
    cursor[_ADMITTED] = signed(admitted)
    cursor[_THROUGH] = signed(arrived)
    return count == 0 and admitted == waiting


@inlined
def _step_all(cell: Any, lanes: Any, count: int, sides: int, key: int, log_inverse_miss: float) -> None:
    is_straight = cell.warp == 0.0 and cell.caution == HUGE
    # Several short loops, because one long one runs out of registers.
    for_each(_generate, count, (lanes, key))
    for_each(_draw, count, (lanes,))
    if sides == 1:
        for_each(_aim_below_one, count, (cell, lanes))
        for_each(_move_below_one, count, (cell, lanes))
    else:
        if is_straight:
            for_each(_aim_between_lines, count, (cell, lanes, log_inverse_miss))
        else:
            for_each(_aim_between_two, count, (cell, lanes, log_inverse_miss))
        for_each(_choose_side, count, (lanes,))
        _shorten_to_meetings(lanes, count)
        for_each(_land_between_two, count, (cell, lanes))
    if cell.warp == 0.0:
        for_each(_read_even_time, count, (cell, lanes))
    else:
        for_each(_read_time, count, (cell, lanes))


@inlined
def _generate(i: int, lanes: Any, key: int) -> None:
    lanes.word0[i], lanes.word1[i] = random_words(key, lanes.path[i], lanes.step[i])
    lanes.step[i] += 1


@inlined
def _draw(i: int, lanes: Any) -> None:
    lanes.normal[i], lanes.other_normal[i], lanes.uniform[i] = draws_of(lanes.word0[i], lanes.word1[i])


@inlined
def _read_time(i: int, cell: Any, lanes: Any) -> None:
    lanes.x[i] = fma(lanes.clock[i] * cell.to_unit, log_ratio(cell.warp * lanes.clock[i]), -1.0)


@inlined
def _read_even_time(i: int, cell: Any, lanes: Any) -> None:
    lanes.x[i] = fma(lanes.clock[i], cell.to_unit, -1.0)


@inlined
def _barrier(cell: Any, side: int, clock: float, x: float) -> tuple[float, float, float]:
    """A barrier, its slope against the clock, and the slope of a line that stays inside it to the end of the cell."""
    value, slope = cell.barrier[side, CELL_DEGREE], 0.0
    for k in range(CELL_DEGREE):
        value, slope = fma(value, x, cell.barrier[side, CELL_DEGREE - 1 - k]), fma(slope, x, value)
    remaining = cell.length - clock
    chord = chord_slope(value, cell.final[side], remaining)
    return value, slope * (cell.to_unit / fma(cell.warp, clock, 1.0)), chord - cell.bulge[side] * remaining


@inlined
def _aim_below_one(i: int, cell: Any, lanes: Any) -> None:
    level, tangent, chord = _barrier(cell, 0, lanes.clock[i], lanes.x[i])
    gap = level - lanes.y[i]
    span = smaller(cell.length - lanes.clock[i], cell.caution * gap)
    slope = larger(chord, tangent - cell.bend[0] * span)
    lanes.span[i] = span
    lanes.gap0[i] = gap
    lanes.slope0[i] = slope
    lanes.slope_error0[i] = tangent - slope


@inlined
def _aim_between_two(i: int, cell: Any, lanes: Any, log_inverse_miss: float) -> None:
    level0, tangent0, chord0 = _barrier(cell, 0, lanes.clock[i], lanes.x[i])
    level1, tangent1, chord1 = _barrier(cell, 1, lanes.clock[i], lanes.x[i])
    gaps = level0 - lanes.y[i], level1 + lanes.y[i]
    span = smaller(cell.length - lanes.clock[i], cell.caution * smaller(gaps[0], gaps[1]))
    slopes = larger(chord0, tangent0 - cell.bend[0] * span), larger(chord1, tangent1 - cell.bend[1] * span)
    span = smaller(span, span_between_two(step_deviations(log_inverse_miss, lanes.step[i]), gaps, slopes))
    # Over the shorter span, the lines can lie closer to the barriers.
    slopes = larger(chord0, tangent0 - cell.bend[0] * span), larger(chord1, tangent1 - cell.bend[1] * span)
    lanes.span[i] = span
    lanes.gap0[i] = gaps[0]
    lanes.gap1[i] = gaps[1]
    lanes.slope0[i], lanes.slope1[i] = slopes
    lanes.slope_error0[i], lanes.slope_error1[i] = tangent0 - slopes[0], tangent1 - slopes[1]


@inlined
def _aim_between_lines(i: int, cell: Any, lanes: Any, log_inverse_miss: float) -> None:
    """`_aim_between_two` for barriers that are their own lines."""
    powers = cell.barrier
    x = lanes.x[i]
    y = lanes.y[i]
    gaps = fma(powers[0, 1], x, powers[0, 0]) - y, fma(powers[1, 1], x, powers[1, 0]) + y
    slopes = powers[0, 1] * cell.to_unit, powers[1, 1] * cell.to_unit
    safe_span = span_between_two(step_deviations(log_inverse_miss, lanes.step[i]), gaps, slopes)
    lanes.span[i] = smaller(cell.length - lanes.clock[i], safe_span)
    lanes.slope_error0[i] = 0.0
    lanes.slope_error1[i] = 0.0
    lanes.gap0[i], lanes.gap1[i] = gaps
    lanes.slope0[i], lanes.slope1[i] = slopes


@inlined
def _move_below_one(i: int, cell: Any, lanes: Any) -> None:
    draws, gap = (lanes.normal[i], lanes.other_normal[i], lanes.uniform[i]), lanes.gap0[i]
    elapsed, move, side = step_below_one(draws, lanes.span[i], 1.0, gap, lanes.slope0[i])
    _land(cell, lanes, i, gap, 0, elapsed, move, side, lanes.slope_error0[i] + cell.bulge[0] * elapsed)


@inlined
def _choose_side(i: int, lanes: Any) -> None:
    gaps, slopes = (lanes.gap0[i], lanes.gap1[i]), (lanes.slope0[i], lanes.slope1[i])
    lanes.move[i], lanes.side[i], lanes.gap[i], lanes.right[i], lanes.uniform[i] = side_met(
        lanes.normal[i], lanes.uniform[i], lanes.span[i], 1.0, gaps, slopes
    )


@inlined
def _shorten_to_meetings(lanes: Any, count: int) -> None:
    """Few steps between two lines meet one, so only those lanes are gathered to work out when."""
    met = unsigned(0)
    for i in range(unsigned(count)):
        lanes.met[met] = i
        met += unsigned(lanes.side[i] >= 0)
    for k in range(met):
        i = unsigned(lanes.met[k])
        lanes.met_normal[k], lanes.met_uniform[k] = lanes.other_normal[i], lanes.uniform[i]
        lanes.met_span[k] = lanes.span[i]
        lanes.met_move[k] = lanes.move[i]
        lanes.met_side[k] = lanes.side[i]
        lanes.met_gap[k], lanes.met_right[k] = lanes.gap[i], lanes.right[i]
    for_each(_meet, signed(met), (lanes,))
    for k in range(met):
        i = unsigned(lanes.met[k])
        lanes.span[i], lanes.move[i] = lanes.elapsed[k], lanes.rise[k]


@inlined
def _meet(k: int, lanes: Any) -> None:
    meeting = lanes.met_move[k], lanes.met_side[k], lanes.met_gap[k], lanes.met_right[k], lanes.met_uniform[k]
    lanes.elapsed[k], lanes.rise[k] = step_to_line(lanes.met_normal[k], lanes.met_span[k], 1.0, meeting)


@inlined
def _land_between_two(i: int, cell: Any, lanes: Any) -> None:
    elapsed = lanes.span[i]
    move = lanes.move[i]
    side = lanes.side[i]
    gaps = (lanes.gap0[i], lanes.gap1[i])
    slope_error0 = lanes.slope_error0[i] + cell.bulge[0] * elapsed
    slope_error1 = lanes.slope_error1[i] + cell.bulge[1] * elapsed
    slope_error = slope_error0 if side == 0 else slope_error1
    nearest = signed(gaps[1] < gaps[0])
    _land(cell, lanes, i, smaller(gaps[0], gaps[1]), nearest, elapsed, move, side, slope_error)


@inlined
def _land(
    cell: Any, lanes: Any, i: int, gap: float, nearest: int, elapsed: float, move: float, side: int, slope_error: float
) -> None:
    """End a lane's step. `slope_error` is the most by which the slope of the line met differs from the barrier's."""
    clock, y = lanes.clock[i], lanes.y[i]
    was_on_barrier = gap <= ON_BARRIER * abs(y) + TINY
    has_arrived = (side < 0) & (elapsed >= cell.length - clock)
    later = clock if was_on_barrier else smaller(clock + elapsed, cell.length)
    has_met = (side >= 0) & ((slope_error * elapsed <= ON_BARRIER * abs(y)) | (later == clock))
    state = smaller(larger(cell.gain * (y + move + cell.shift), -RUNAWAY), RUNAWAY)
    lanes.clock[i] = later
    moved = state if has_arrived else y + move
    event = MET + side if has_met else signed(has_arrived)
    lanes.y[i] = y if was_on_barrier else moved
    lanes.event[i] = MET + nearest if was_on_barrier else event
