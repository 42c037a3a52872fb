"""The scalar walk with restarts. A lane keeps its path from one event to the next, so only the records differ."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, stream_key
from ..walks.lane_walk import (
    MET,
    MOVED,
    WIDTH,
    aim_all,
    list_ended,
    move_below_one,
    move_lane,
    state_after,
    time_in_table,
)
from ..walks.pieces import Pieces, value_and_slope
from ..walks.records import LEAST_WORK_A_ROUND
from .event_log import BUFFER, WORK_A_CALL, EventLog, record_event, time_limit

_NEWTON_STEPS = 5
_LEAST_SLOPE = 1e-300  # It only keeps a division finite.
_FEW_LANES = 4  # So few are quicker one at a time than as a whole group.


class WalkWindow(NamedTuple):
    """What the kernel needs beside the table. States are those of the table: orientation · X."""

    end: float
    # When nothing depends on time, one short table serves for ever. A path enters it anew at each restart and each
    # time that it has passed through, and its `time` is when it last did.
    is_periodic: bool
    state: float  # At a restart.
    restarts: Floats  # (pieces, degree + 1): −Y at a restart, as a polynomial like the barrier


@kernel
def walk_on(window: WalkWindow, table: Pieces, event_log: EventLog, lane_store: np.ndarray) -> bool:
    """Move the paths through the table for a while, and return whether all are through. The store is of LANES."""
    lanes, tally = lane_store[0], event_log.tally[0]
    key, work = stream_key(event_log.key, STEPS, 0, 0), 0
    while work < WORK_A_CALL and tally.events + WIDTH <= BUFFER and tally.outside < 0:
        _renew_lanes(window, table, event_log, lanes)
        if lanes.count == 0:
            return True
        aim_all(table, lanes, False)
        if lanes.count > _FEW_LANES:
            for_each(move_below_one, lanes.count, (lanes, key))
        else:
            for lane in range(lanes.count):
                move_below_one(lane, lanes, key)
        work += larger(lanes.count, LEAST_WORK_A_ROUND)
    return False


@subroutine
def _renew_lanes(window: WalkWindow, table: Pieces, event_log: EventLog, lanes: Any) -> None:
    for k in range(list_ended(table, lanes) - 1, -1, -1):
        lane = np.uint64(lanes.ended[k])
        row = lanes.path[lane] - event_log.first
        path = event_log.paths[row]
        path.steps = lanes.step[lane]
        origin = path.time if window.is_periodic else 0.0
        if lanes.event[lane] >= MET:
            time = origin + smaller(time_in_table(table, lanes, lane), window.end)
            record_event(event_log, row, larger(time, path.wake))
        else:
            path.time = origin + window.end
            event_log.states[row, 0] = state_after(table.rows[len(table.rows) - 1], lanes.y[lane])
        if not _enter(window, table, event_log, lanes, lane, row, lanes.piece[lane]):
            lanes.count -= 1
            move_lane(lanes, lanes.count, lane)
    while lanes.count < WIDTH and lanes.admitted < len(event_log.paths):
        lanes.count += _enter(window, table, event_log, lanes, np.uint64(lanes.count), lanes.admitted, 0)
        lanes.admitted += 1


@inlined
def _enter(
    window: WalkWindow, table: Pieces, event_log: EventLog, lanes: Any, lane: Any, row: int, earliest: int
) -> bool:
    """Put a path in a lane, unless it has nothing more to do in this table. It is in piece `earliest` or later."""
    path = event_log.paths[row]
    time = path.wake if path.is_dead else path.time
    path.is_done |= time >= time_limit(event_log.until, path)
    if path.is_done or (time >= window.end and not window.is_periodic):
        return False
    piece, clock = 0, 0.0
    y = event_log.states[row, 0]
    if path.is_dead:
        x, y = -1.0, window.state
        if not window.is_periodic:
            piece, x = _position_at(table, time, earliest)
            y, found = -value_and_slope(window.restarts[piece], x)[0], table.rows[piece]
            clock = smaller(found.start + 0.5 * (x + 1.0) * (found.end - found.start), found.end)
            if y >= value_and_slope(table.barriers[piece, 0], x)[0]:
                event_log.tally[0].outside = row
        path.time, path.is_dead = time, False
    lanes.path[lane], lanes.step[lane] = event_log.first + row, path.steps
    lanes.event[lane] = MOVED
    lanes.clock[lane], lanes.y[lane] = clock, y
    lanes.piece[lane] = lanes.reach_piece[lane] = piece
    return True


@inlined
def _position_at(table: Pieces, time: float, piece: int) -> tuple[int, float]:
    """The piece that holds a time, from `piece` on, and the variable of its polynomials at that time."""
    rows, stride = table.rows, 1
    while piece + stride < len(rows) and rows[piece + stride].began <= time:
        piece, stride = piece + stride, 2 * stride
    while stride > 1:
        stride >>= 1
        piece += stride if piece + stride < len(rows) and rows[piece + stride].began <= time else 0
    # A piece is cut until its clock runs nearly evenly, so Newton's method converges at once.
    x = 0.0
    for _ in range(_NEWTON_STEPS):
        value, slope = value_and_slope(table.times[piece], x)
        x = smaller(larger(x + (time - value) / larger(slope, _LEAST_SLOPE), -1.0), 1.0)
    return piece, x
