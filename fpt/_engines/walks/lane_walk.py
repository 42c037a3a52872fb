"""The kernel of the scalar walk.

Paths sit in lanes. Each round replaces those that have ended, looks up a line for each lane, and moves them all.
The look-up avoids branches, which would be mispredicted at every step; the move is vectorised.
"""

import math
from typing import Any

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import EPSILON, RUNAWAY, bits_of, from_bits, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, normal_pair_and_uniform, stream_key
from ..search.batch import WORK, Batch
from .meeting import ON_BARRIER, chord_slope, span_between_two, step_below_one, step_between_two, step_deviations
from .pieces import NEARLY_UNDERFLOW, SAG_SHARE, Pieces, value_and_slope
from .records import ARRIVED, LEAST_WORK_A_ROUND, MET, MOVED, WORK_A_CALL, Walk, record_passage, record_steps

# The paths that step together: a multiple of LANE_GROUP.
WIDTH = 160
_REALS = ("clock", "y", "span", "reach", "noise", "gap0", "gap1", "slope0", "slope1", "slope_error", "state")
_INTEGERS = ("path", "step", "piece", "reach_piece", "event", "ended")
# One record, so that the compiler knows that no two rows overlap.
LANES = np.dtype(
    [(name, float, WIDTH) for name in _REALS]
    + [(name, np.int64, WIDTH) for name in _INTEGERS]
    + [("count", np.int64), ("admitted", np.int64)]
)

# A flat line over many pieces keeps at least this share of the gap.
_KEPT_GAP = 0.5
# With no noise, a smaller gap is taken for none, and the passage is judged as a graze. A step multiplies two gaps, and
# would take the underflow of their product for a chance of meeting.
_LEAST_NOISELESS_GAP = 1e-147


@kernel
def walk_paths(walk: Walk, table: Pieces, batch: Batch, alive: Ints, workspace: np.ndarray) -> bool:
    """Move the paths through the table for a while, and return whether all are through. `workspace` holds the LANES."""
    lanes, key = workspace[0], stream_key(batch.key, STEPS, 0, 0)
    log_inverse_miss, work = math.log(2.0 / walk.miss), 0
    while work < WORK_A_CALL:
        _replace_ended(walk, table, batch, alive, lanes)
        if lanes.count == 0:
            break
        if len(walk.faces) == 1:
            aim_all(table, lanes, False)
            for_each(move_below_one, lanes.count, (lanes, key))
        else:
            aim_all(table, lanes, True)
            for_each(move_between_two, lanes.count, (lanes, key, log_inverse_miss))
        work += larger(lanes.count, LEAST_WORK_A_ROUND)
    batch.tally[WORK] += work
    for lane in range(lanes.count):
        batch.work[lanes.path[lane] - batch.first] = lanes.step[lane]
    return lanes.count == 0


@subroutine
def _replace_ended(walk: Walk, table: Pieces, batch: Batch, alive: Ints, lanes: Any) -> None:
    """Record the paths that have met a barrier or reached the end of the table, and give their lanes to others."""
    for k in range(list_ended(table, lanes) - 1, -1, -1):
        lane = np.uint64(lanes.ended[k])
        _record(walk, table, batch, lanes, lane)
        if lanes.admitted < len(alive):
            _admit(walk, batch, alive, lanes, lane)
        else:
            lanes.count -= 1
            move_lane(lanes, lanes.count, lane)
    while lanes.count < WIDTH and lanes.admitted < len(alive):
        _admit(walk, batch, alive, lanes, np.uint64(lanes.count))
        lanes.count += 1


@inlined
def list_ended(table: Pieces, lanes: Any) -> int:
    """List in `ended` the lanes that have met a barrier or reached the end of the table, and count them."""
    count, final = np.uint64(0), len(table.rows) - 1
    for i in range(lanes.count):
        lanes.ended[count] = i
        count += np.uint64(lanes.event[i] + (lanes.reach_piece[i] == final) > ARRIVED)
    return int(np.int64(count))


@inlined
def _admit(walk: Walk, batch: Batch, alive: Ints, lanes: Any, lane: Any) -> None:
    row = np.uint64(alive[np.uint64(lanes.admitted)])
    lanes.admitted += 1
    lanes.path[lane] = batch.first + np.int64(row)
    lanes.step[lane] = batch.work[row]
    lanes.event[lane] = MOVED
    lanes.clock[lane] = 0.0
    lanes.y[lane] = walk.orientation * batch.states[row, 0]
    lanes.state[lane] = np.nan
    lanes.piece[lane], lanes.reach_piece[lane] = 0, 0


@inlined
def move_lane(lanes: Any, source: int, lane: Any) -> None:
    """Give `lane` to the path in lane `source`."""
    lanes.path[lane] = lanes.path[source]
    lanes.step[lane] = lanes.step[source]
    lanes.event[lane] = lanes.event[source]
    lanes.clock[lane] = lanes.clock[source]
    lanes.y[lane] = lanes.y[source]
    lanes.state[lane] = lanes.state[source]
    lanes.piece[lane], lanes.reach_piece[lane] = lanes.piece[source], lanes.reach_piece[source]


@inlined
def _record(walk: Walk, table: Pieces, batch: Batch, lanes: Any, lane: Any) -> None:
    row, side = np.uint64(lanes.path[lane] - batch.first), lanes.event[lane] - MET
    record_steps(walk, batch, row, lanes.step[lane])
    if side < 0:
        batch.states[row, 0] = walk.orientation * state_after(table.rows[len(table.rows) - 1], lanes.y[lane])
        return
    time, state = time_in_table(table, lanes, lane), lanes.state[lane]
    # Unless a barrier has jumped over the path, the path is on it.
    record_passage(
        walk, batch, row, side, time, walk.levels[np.uint64(side)] if np.isnan(state) else walk.orientation * state
    )


@inlined
def time_in_table(table: Pieces, lanes: Any, lane: Any) -> float:
    """The time of a lane's clock."""
    clock = lanes.clock[lane]
    index = np.uint64(_locate(table, clock, lanes.piece[lane], lanes.reach_piece[lane]))
    piece = table.rows[index]
    x = (clock - piece.start) * piece.to_unit - 1.0
    return piece.began if x == -1.0 else larger(value_and_slope(table.times[index], x)[0], piece.began)


@inlined
def state_after(piece: Any, y: float) -> float:
    """X at the end of a piece."""
    return smaller(larger(piece.gain * (y + piece.shift), -RUNAWAY), RUNAWAY)


@inlined
def _locate(table: Pieces, clock: float, first: int, last: int) -> int:
    """The piece from `first` to `last` that holds a clock."""
    rows = table.rows
    known = rows[np.uint64(first)]
    piece = larger(table.buckets[np.uint64(known.first_bucket + np.int64(clock * known.to_bucket))], first)
    piece = smaller(piece + (clock >= rows[np.uint64(piece)].end), last)
    if (clock >= rows[np.uint64(piece)].end) & (piece < last):  # The pieces are very uneven here.
        size = last - piece + 1
        while size > 1:
            half = size >> 1
            piece += half if rows[np.uint64(piece + half)].start <= clock else 0
            size -= half
    return piece


@inlined
def _blend(condition: bool, chosen: float, other: float) -> float:
    """A choice that the compiler cannot turn into a branch."""
    return from_bits(bits_of(other) ^ ((bits_of(chosen) ^ bits_of(other)) & -np.int64(condition)))


@inlined
def aim_all(table: Pieces, lanes: Any, two_sided: bool) -> None:
    """Find the piece of each lane, and give it its lines."""
    for i in range(lanes.count):
        last, has_arrived = lanes.reach_piece[i], lanes.event[i] == ARRIVED
        behind = table.rows[np.uint64(last)]
        is_new_block = has_arrived & (last == behind.block_piece)
        piece = _locate(table, lanes.clock[i], lanes.piece[i], last)
        lanes.piece[i] = piece + ((last + 1 - piece) & -np.int64(has_arrived))
        lanes.clock[i] = _blend(is_new_block, 0.0, lanes.clock[i])
        lanes.y[i] = _blend(is_new_block, state_after(behind, lanes.y[i]), lanes.y[i])
    for i in range(lanes.count):
        _aim(table, lanes, i, two_sided)


@inlined
def _aim(table: Pieces, lanes: Any, lane: int, two_sided: bool) -> None:
    """Give a lane its lines and the span for which they hold, or find that its path is on a barrier."""
    piece = np.uint64(lanes.piece[lane])
    clock = lanes.clock[lane]
    y = lanes.y[lane]
    row = table.rows[piece]
    x = (clock - row.start) * row.to_unit - 1.0
    level0, slope0 = value_and_slope(table.barriers[piece, 0], x)
    level1, slope1 = value_and_slope(table.barriers[piece, 1], x) if two_sided else (np.inf, 0.0)
    gap0, gap1 = level0 - y, level1 + y
    gap = smaller(gap0, gap1)
    lanes.event[lane], lanes.noise[lane] = MOVED, row.noise
    least_gap = NEARLY_UNDERFLOW + (1.0 - row.noise) * _LEAST_NOISELESS_GAP
    if gap <= ON_BARRIER * abs(y) + least_gap:
        lanes.event[lane], lanes.reach_piece[lane] = MET + (gap1 < gap0), lanes.piece[lane]
        if clock == row.start:
            lanes.state[lane] = y if clock == 0.0 else state_after(table.rows[lanes.piece[lane] - 1], y)
        return

    if row.is_rough:
        limit0 = y + _KEPT_GAP * gap0
        limit1 = _KEPT_GAP * gap1 - y if two_sided else -np.inf
        last, floor0, floor1 = _flat_stretch(table.floors, lanes.piece[lane], row.block_piece, limit0, limit1)
        if last > row.reach_piece:
            lanes.reach[lane], lanes.reach_piece[lane] = table.rows[last].end, last
            lanes.span[lane], lanes.slope_error[lane] = table.rows[last].end - clock, np.inf
            lanes.gap0[lane], lanes.slope0[lane] = floor0 - y, 0.0
            lanes.gap1[lane], lanes.slope1[lane] = floor1 + y, 0.0
            return

    longest = row.caution * gap
    if row.stride < np.inf:
        sag_span = smaller(gap0 / row.bend[0], gap1 / row.bend[1]) if two_sided else gap0 / row.bend[0]
        longest = smaller(longest, larger(row.stride, math.sqrt(SAG_SHARE * sag_span)))
    span = smaller(row.reach - clock, larger(longest, 2.0 * EPSILON * clock))
    lanes.reach[lane] = row.reach
    lanes.reach_piece[lane] = row.reach_piece
    lanes.span[lane] = span
    lanes.gap0[lane], lanes.slope_error[lane] = gap0, row.kinks + row.curvature * span
    lanes.slope0[lane] = _inner_slope(row, 0, level0, slope0, span, row.reach - clock)
    if two_sided:
        lanes.gap1[lane], lanes.slope1[lane] = gap1, _inner_slope(row, 1, level1, slope1, span, row.reach - clock)


@inlined
def _inner_slope(row: Any, side: int, level: float, slope: float, span: float, remaining: float) -> float:
    """The better of two lines that start on a barrier and stay inside it: the tangent and the chord, both lowered."""
    tangent = slope * row.to_unit - row.kink[side] - row.bend[side] * span
    chord = chord_slope(level, row.final[side], remaining)
    return larger(tangent, chord - row.kinks - row.bulge[side] * remaining)


@subroutine
def _flat_stretch(floors: Floats, first: int, most: int, limit0: float, limit1: float) -> tuple[int, float, float]:
    """The last piece of the run from `first` on whose barriers stay above the limits, and their least values."""
    leaves, other = len(floors) >> 1, floors.shape[1] - 1
    node = leaves + first
    size = 1
    following = first
    is_climbing = True
    floor0, floor1 = np.inf, np.inf
    while size > 0 and following <= most:
        if floors[node, 0] >= limit0 and floors[node, other] >= limit1 and following + size - 1 <= most:
            floor0, floor1 = smaller(floor0, floors[node, 0]), smaller(floor1, floors[node, other])
            following, node = following + size, node + 1
            if is_climbing and not node & 1:
                node, size = node >> 1, size << 1
        else:
            node, size = node << 1, size >> 1
            is_climbing = False
    return following - 1, floor0, floor1


@inlined
def _land(lanes: Any, i: int, elapsed: float, move: float, side: int) -> None:
    """End a lane's step. `slope_error` is the most by which a line's slope differs from its barrier's."""
    clock = lanes.clock[i]
    y = lanes.y[i]
    reach = lanes.reach[i]
    slope_error = lanes.slope_error[i]
    event = lanes.event[i]
    has_arrived = (side < 0) & (elapsed >= reach - clock)
    later = reach if has_arrived else smaller(clock + elapsed, reach)
    # The line is the barrier, to rounding; or it is a tangent and the clock can no longer tell the difference.
    has_met = (side >= 0) & (
        (slope_error * elapsed <= ON_BARRIER * abs(y)) | ((later == clock) & (slope_error < np.inf))
    )
    outcome = MET + side if has_met else np.int64(has_arrived)
    lanes.clock[i] = later if event < MET else clock
    lanes.event[i] = outcome if event < MET else event
    lanes.y[i] = y + move
    lanes.step[i] += 1


@inlined
def move_below_one(i: int, lanes: Any, key: int) -> None:
    """One step of one lane."""
    draws = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])
    elapsed, move, side = step_below_one(draws, lanes.span[i], lanes.noise[i], lanes.gap0[i], lanes.slope0[i])
    _land(lanes, i, elapsed, move, side)


@inlined
def move_between_two(i: int, lanes: Any, key: int, log_inverse_miss: float) -> None:
    """As `move_below_one`, between two lines."""
    gaps = (lanes.gap0[i], lanes.gap1[i])
    slopes = (lanes.slope0[i], lanes.slope1[i])
    noise = lanes.noise[i]
    safe_span = span_between_two(noise * step_deviations(log_inverse_miss, lanes.step[i]), gaps, slopes)
    span = smaller(lanes.span[i], larger(safe_span, 2.0 * EPSILON * lanes.clock[i]))
    draws = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])
    elapsed, move, side = step_between_two(draws, span, noise, gaps, slopes)
    _land(lanes, i, elapsed, move, side)
