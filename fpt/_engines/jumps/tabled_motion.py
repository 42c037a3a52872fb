"""Between events, where a coefficient or a level depends on time: the scalar walk, whose steps stop at events."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from ..._boundaries import Flat, Ints
from ..._numerics.elementary import RUNAWAY, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine, unsigned
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, stream_key
from ..._processes.wrappers import Parts
from ..search.task import Task
from ..walks.lane_walk import LANES, WIDTH, aim_all, move_below_one, move_between_two, move_lane, time_in_table
from ..walks.meeting import overlooked_share
from ..walks.pieces import value_and_slope
from ..walks.records import ARRIVED, MET, MOVED, WORK_A_CALL
from .event_block import THROUGH, EventBlock, arrive, has_room, is_through, leave, next_stop
from .frame_table import Frames, FrameTables, clock_at, frame_at
from .linear_motion import LinearMotion

# Where a lane stops next, and the frame there. `is_due` says whether its present step reaches that far.
_STOP = np.dtype(
    [(name, float) for name in ("time", "gain", "shift", "place", "clock")]
    + [("piece", np.int64), ("is_due", np.int64)]
)
_FEW_LANES = 8  # So few are quicker one at a time than as a whole group.


class _Sides(NamedTuple):
    orientation: float  # The table is for orientation · X.
    faces: Ints
    slack: float
    miss: float  # 0 with one level, since nothing is then overlooked.


class TabledMotion(LinearMotion):
    """It takes what the scalar walk takes."""

    def __init__(self, task: Task, parts: Parts) -> None:
        super().__init__(task, parts)
        self._tables = FrameTables(task)
        self._sides = _Sides(
            orientation=self._tables.orientation,
            faces=self._tables.order,
            slack=max(self._slack(cast(Flat, face)) for face in task.faces),
            miss=task.search_miss if len(task.faces) == 2 else 0.0,
        )

    def window_end(self, time: float) -> float:
        return self._tables.window(time)[1]

    def advance(self, block: EventBlock, start: float, poll: Callable[[], None]) -> None:
        frames = self._tables.frames(start)
        lanes, stops = np.zeros(1, LANES), np.zeros(WIDTH, _STOP)
        while not _walk_through_events(self._sides, frames, block, lanes, stops):
            poll()


@kernel
def _walk_through_events(
    sides: _Sides, frames: Frames, block: EventBlock, lane_store: np.ndarray, stops: np.ndarray
) -> bool:
    """Move the paths for a while, and return whether all are through. The store is of LANES."""
    lanes, key = lane_store[0], stream_key(block.key, STEPS, 0, 0)
    log_inverse_miss, work = math.log(2.0 / sides.miss), 0
    while work < WORK_A_CALL and _renew_lanes(sides, frames, block, lanes, stops):
        if lanes.count == 0:
            return True
        aim_all(frames.table, lanes, len(sides.faces) == 2)
        for lane in range(lanes.count):
            _cut_step(lanes, lane, stops[lane])
        if len(sides.faces) == 2:
            for_each(move_between_two, lanes.count, (lanes, key, log_inverse_miss))
        elif lanes.count > _FEW_LANES:
            for_each(move_below_one, lanes.count, (lanes, key))
        else:
            for lane in range(lanes.count):
                move_below_one(lane, lanes, key)
        work += larger(lanes.count, _FEW_LANES)
    for lane in range(lanes.count):
        block.paths[lanes.path[lane] - block.first].steps = lanes.step[lane]
    return False


@inlined
def _cut_step(lanes: Any, lane: int, stop: Any) -> None:
    """A line that holds for a step holds for any shorter one."""
    stop.is_due = stop.piece <= lanes.reach_piece[lane]
    if stop.is_due:
        lanes.reach[lane] = larger(stop.clock, lanes.clock[lane])
        lanes.reach_piece[lane] = larger(stop.piece, lanes.piece[lane])
        lanes.span[lane] = smaller(lanes.span[lane], lanes.reach[lane] - lanes.clock[lane])


@subroutine
def _renew_lanes(sides: _Sides, frames: Frames, block: EventBlock, lanes: Any, stops: np.ndarray) -> bool:
    """Settle the passages and the events of the last round, and fill the lanes. False if the buffer must be emptied."""
    tally, lane = block.tally[0], 0
    while lane < lanes.count or (lane < WIDTH and tally.admitted < len(block.rows)):
        stop = stops[unsigned(lane)]
        if lane < lanes.count and lanes.event[lane] + stop.is_due <= ARRIVED:
            lane += 1
            continue
        # A path may leave, start again outside, and so end.
        if not has_room(block, 2):
            return False
        has_jumped = False
        if lane < lanes.count:
            has_jumped = _settle(sides, frames, block, lanes, lane, stop)
        else:
            lanes.path[lane] = block.first + block.rows[unsigned(tally.admitted)]
            stop.time = THROUGH
            lanes.count, tally.admitted = lanes.count + 1, tally.admitted + 1
        if _enter(sides, frames, block, lanes, lane, stop, has_jumped):
            lane += 1
        else:
            lanes.count -= 1
            move_lane(lanes, lanes.count, lane)
            stops[unsigned(lane)] = stops[unsigned(lanes.count)]
    return True


@inlined
def _settle(sides: _Sides, frames: Frames, block: EventBlock, lanes: Any, lane: int, stop: Any) -> bool:
    """Write to a path that its lane has met a level, or reached its stop. Return whether an event has moved it."""
    row = lanes.path[lane] - block.first
    path, side = block.paths[unsigned(row)], lanes.event[lane] - MET
    path.steps = lanes.step[lane]
    if side < 0:
        state = smaller(larger(sides.orientation * stop.gain * (lanes.y[lane] + stop.shift), -RUNAWAY), RUNAWAY)
        arrive(block, path, state)
        return bool(path.state != state)
    time = smaller(larger(time_in_table(frames.table, lanes, lane), path.time), stop.time)
    leave(block, row, sides.faces[unsigned(side)], time, sides.orientation * lanes.state[lane])
    return False


@inlined
def _locate_stop(frames: Frames, time: float, stop: Any) -> None:
    piece, gain, shift, place = frame_at(frames, time)
    stop.time, stop.piece = time, piece
    stop.gain, stop.shift = gain, shift
    stop.place, stop.clock = place, clock_at(frames, piece, place)


@inlined
def _enter(
    sides: _Sides, frames: Frames, block: EventBlock, lanes: Any, lane: int, stop: Any, has_jumped: bool
) -> bool:
    """Put a lane's path into the frame of its time, and find its next stop. False if it is through."""
    row = lanes.path[lane] - block.first
    path = block.paths[unsigned(row)]
    while not is_through(block, path):
        if stop.time != path.time:
            _locate_stop(frames, path.time, stop)
        y = sides.orientation * path.state / stop.gain - stop.shift
        barriers = frames.table.barriers[unsigned(stop.piece)]
        gap0 = value_and_slope(barriers[0], stop.place)[0] - y
        gap1 = value_and_slope(barriers[1], stop.place)[0] + y if len(sides.faces) == 2 else np.inf
        # An event may put a path right on a level, which the table holds only to its margin.
        slack = sides.slack + 2.0 * stop.gain * frames.margins[unsigned(stop.piece)] if has_jumped else 0.0
        if smaller(gap0, gap1) * stop.gain <= slack and path.steps:
            leave(block, row, sides.faces[int(gap1 < gap0)], path.time, path.state)
            continue
        time = next_stop(block, path)
        if time == THROUGH:
            break
        lanes.clock[lane], lanes.y[lane] = stop.clock, y
        lanes.piece[lane] = lanes.reach_piece[lane] = stop.piece
        lanes.step[lane], lanes.event[lane] = path.steps, MOVED
        lanes.state[lane] = np.nan
        _locate_stop(frames, time, stop)
        return True
    path.spent = sides.miss * overlooked_share(path.steps)
    return False
