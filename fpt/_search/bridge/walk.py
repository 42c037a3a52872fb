"""The kernel of the scalar walk. Paths sit in lanes: `_aim` looks up a line for each, and `_step` moves them all."""

import math
from typing import Any, NamedTuple

import numpy as np

from boundaries._values import Floats, Ints

from ..._numerics.elementary import EPSILON, RUNAWAY, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.philox import STEPS, normal_pair_and_uniform, stream_key
from ..batch import PASSAGES, WORK, Batch
from .meeting import meeting_fraction, meeting_probability, overlooked_share, step_exponent, time_out_of_reach
from .pieces import SAG_SHARE, Pieces, value_and_slope

_WIDTH = 128
_REALS = ("clock", "y", "span", "reach", "noise", "gap0", "gap1", "slope0", "slope1", "play0", "play1")
_INTEGERS = ("path", "step", "piece", "reach_piece", "event")
# One record, so that the compiler knows that no two rows overlap.
LANES = np.dtype(
    [(name, float, _WIDTH) for name in _REALS]
    + [(name, np.int64, _WIDTH) for name in _INTEGERS]
    + [("count", np.int64), ("admitted", np.int64)]
)

# Events. Side s is met at _MET + s.
_MOVED, _ARRIVED, _MET = 0, 1, 2
# A flat line over many pieces keeps at least this share of the gap.
_KEPT_GAP = 0.5
_WORK_A_CALL = 2**19


class Walk(NamedTuple):
    """What the kernel needs beside the table."""

    origin: float  # Added to the table's times.
    end: float
    orientation: float  # The table is for orientation · X.
    faces: Ints  # The face of each side.
    levels: Floats  # X at a passage through each side, or NaN where that depends on time.
    tol: float
    miss: float


@kernel
def walk_paths(walk: Walk, table: Pieces, batch: Batch, alive: Ints, box: np.ndarray) -> bool:
    """Move the paths through the table for a while, and return whether all are through. `box` holds the LANES."""
    lanes, key = box[0], stream_key(batch.key, STEPS, 0, 0)
    log_inverse_miss, work = math.log(2.0 / walk.miss), 0
    while work < _WORK_A_CALL:
        _aim_all(walk, table, batch, alive, lanes)
        if lanes.count == 0:
            break
        if len(walk.faces) == 1:
            _step_below_one(lanes, key)
        else:
            _step_between_two(lanes, key, log_inverse_miss)
        work += larger(lanes.count, 8)
    batch.tally[WORK] += work
    for lane in range(lanes.count):
        batch.work[lanes.path[lane] - batch.first] = lanes.step[lane]
    return lanes.count == 0


@subroutine
def _aim_all(walk: Walk, table: Pieces, batch: Batch, alive: Ints, lanes: Any) -> None:
    """Record the paths that have ended, aim the others, and fill the free lanes with new ones."""
    kept, lane = 0, 0
    while kept < _WIDTH:
        if lane < lanes.count:
            path, step, event = lanes.path[lane], lanes.step[lane], lanes.event[lane]
            clock, y, piece, last = lanes.clock[lane], lanes.y[lane], lanes.piece[lane], lanes.reach_piece[lane]
            lane += 1
        elif lanes.admitted < len(alive):
            row = alive[lanes.admitted]
            lanes.admitted += 1
            path, step, event = batch.first + row, batch.work[row], _MOVED
            clock, y, piece, last = 0.0, walk.orientation * batch.states[row, 0], 0, 0
        else:
            break
        state = np.nan
        if event != _ARRIVED:
            piece = _locate(table.rows, clock, piece, last)
        else:
            piece, state = last + 1, table.rows[last].gain * (y + table.rows[last].shift)
            if last == table.rows[last].block_piece:
                clock, y = 0.0, smaller(larger(state, -RUNAWAY), RUNAWAY)
            if piece == len(table.rows):
                _record(walk, batch, path - batch.first, step, y)
                continue
        if event < _MET:
            event = _aim(table, lanes, kept, piece, clock, y)
        if event >= _MET:
            if np.isnan(state):  # Unless a barrier has jumped over the path, the path is on it.
                state = y if piece == 0 and clock == 0.0 else walk.orientation * walk.levels[event - _MET]
            _record(walk, batch, path - batch.first, step, state)
            _record_passage(walk, table, batch, path - batch.first, event - _MET, piece, clock)
            continue
        lanes.path[kept], lanes.step[kept], lanes.piece[kept], lanes.clock[kept], lanes.y[kept] = (
            path,
            step,
            piece,
            clock,
            y,
        )
        kept += 1
    lanes.count = kept


@inlined
def _locate(rows: np.ndarray, clock: float, first: int, last: int) -> int:
    if clock < rows[first].end:
        return first
    size = last - first + 1
    while size > 1:
        half = size >> 1
        first += half if rows[first + half].start <= clock else 0
        size -= half
    return first


@inlined
def _record(walk: Walk, batch: Batch, row: int, steps: int, state: float) -> None:
    batch.states[row, 0], batch.work[row] = walk.orientation * state, steps
    if len(walk.faces) == 2:
        batch.spent[row] = walk.miss * overlooked_share(steps)


@inlined
def _record_passage(walk: Walk, table: Pieces, batch: Batch, row: int, side: int, piece: int, clock: float) -> None:
    x = (clock - table.rows[piece].start) * table.rows[piece].to_unit - 1.0
    time = table.rows[piece].began if x == -1.0 else value_and_slope(table.times[piece], x)[0]
    time = smaller(walk.origin + larger(time, table.rows[piece].began), walk.end)
    half_width = larger(0.5 * walk.tol - 2.0 * EPSILON * time, 0.0)
    batch.times[row], batch.faces[row] = time, walk.faces[side]
    batch.brackets[row, 0], batch.brackets[row, 1] = (
        larger(time - half_width, 0.0),
        smaller(time + half_width, walk.end),
    )
    batch.tally[PASSAGES] += 1


@inlined
def _aim(table: Pieces, lanes: Any, lane: int, piece: int, clock: float, y: float) -> int:
    """Give a lane its lines and the span for which they hold, or return the side that the path is on."""
    row, two_sided = table.rows[piece], table.barriers.shape[1] == 2
    x = (clock - row.start) * row.to_unit - 1.0
    level0, slope0 = value_and_slope(table.barriers[piece, 0], x)
    level1, slope1 = value_and_slope(table.barriers[piece, 1], x) if two_sided else (np.inf, 0.0)
    gap0, gap1 = level0 - y, level1 + y
    if smaller(gap0, gap1) <= 2.0 * EPSILON * abs(y) + 1e-290:
        return _MET + (gap1 < gap0)

    lanes.noise[lane] = row.noise
    if row.block_piece - row.reach_piece > 2:
        limit1 = _KEPT_GAP * gap1 - y if two_sided else -np.inf
        last, floor0, floor1 = _flat_stretch(table.floors, piece, row.block_piece, y + _KEPT_GAP * gap0, limit1)
        if last > row.reach_piece:
            lanes.reach[lane], lanes.reach_piece[lane] = table.rows[last].end, last
            lanes.span[lane] = table.rows[last].end - clock
            lanes.gap0[lane], lanes.slope0[lane], lanes.play0[lane] = floor0 - y, 0.0, np.inf
            lanes.gap1[lane], lanes.slope1[lane], lanes.play1[lane] = floor1 + y, 0.0, np.inf
            return _MOVED

    span = row.reach - clock
    if span > row.stride:
        sag_span = gap0 / row.bend[0] if not two_sided else smaller(gap0 / row.bend[0], gap1 / row.bend[1])
        span = smaller(span, larger(larger(row.stride, math.sqrt(SAG_SHARE * sag_span)), 2.0 * EPSILON * clock))
    lanes.reach[lane], lanes.reach_piece[lane], lanes.span[lane] = row.reach, row.reach_piece, span
    lanes.gap0[lane], lanes.play0[lane] = gap0, row.play[0]
    lanes.slope0[lane] = slope0 * row.to_unit - row.kink[0] - row.bend[0] * span
    if two_sided:
        lanes.gap1[lane], lanes.play1[lane] = gap1, row.play[1]
        lanes.slope1[lane] = slope1 * row.to_unit - row.kink[1] - row.bend[1] * span
    return _MOVED


@subroutine
def _flat_stretch(floors: Floats, first: int, most: int, limit0: float, limit1: float) -> tuple[int, float, float]:
    """The last piece of the run from `first` on whose barriers stay above the limits, and their least values."""
    leaves, other = len(floors) >> 1, floors.shape[1] - 1
    node, size, following, is_climbing = leaves + first, 1, first, True
    floor0, floor1 = np.inf, np.inf
    while size > 0 and following <= most:
        if floors[node, 0] >= limit0 and floors[node, other] >= limit1 and following + size - 1 <= most:
            floor0, floor1 = smaller(floor0, floors[node, 0]), smaller(floor1, floors[node, other])
            following, node = following + size, node + 1
            if is_climbing and not node & 1:
                node, size = node >> 1, size << 1
        else:
            node, size, is_climbing = node << 1, size >> 1, False
    return following - 1, floor0, floor1


@inlined
def _land(
    lanes: Any, i: int, span: float, move: float, side: int, gap: float, slope: float, play: float, fraction: float
) -> None:
    """End a lane's step: by `move` after the whole span if side < 0, or else on that side's line."""
    clock, y, reach = lanes.clock[i], lanes.y[i], lanes.reach[i]
    elapsed = span if side < 0 else fraction * span
    rise = gap + slope * elapsed
    has_arrived = (side < 0) & (span >= reach - clock)
    later = reach if has_arrived else smaller(clock + elapsed, reach)
    # The line is the barrier, to rounding; or it is a tangent and the clock can no longer tell the difference.
    has_met = (side >= 0) & ((play * elapsed <= 2.0 * EPSILON * abs(y)) | ((later == clock) & (play < np.inf)))
    lanes.clock[i], lanes.y[i] = later, y + (move if side < 0 else (rise if side == 0 else -rise))
    lanes.event[i] = _MET + side if has_met else (_ARRIVED if has_arrived else _MOVED)
    lanes.step[i] += 1


@subroutine
def _step_below_one(lanes: Any, key: int) -> None:
    for i in range(lanes.count):
        normal, other_normal, uniform = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])
        span, gap, slope = lanes.span[i], lanes.gap0[i], lanes.slope0[i]
        variance = lanes.noise[i] * span
        move = math.sqrt(variance) * normal
        gap_right = gap + slope * span - move
        chance = meeting_probability(gap, gap_right, variance)
        fraction = meeting_fraction(gap, gap_right, variance, other_normal, uniform / chance)
        _land(lanes, i, span, move, 0 if uniform < chance else -1, gap, slope, lanes.play0[i], fraction)


@subroutine
def _step_between_two(lanes: Any, key: int, log_inverse_miss: float) -> None:
    for i in range(lanes.count):
        normal, other_normal, uniform = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])
        gap0, gap1, slope0, slope1 = lanes.gap0[i], lanes.gap1[i], lanes.slope0[i], lanes.slope1[i]
        # The step is so short that a path all but never has time to meet one line and then the other.
        there_and_back = gap0 + gap1 + smaller(gap0, gap1)
        closing_speed = 2.0 * (larger(-slope0, 0.0) + larger(-slope1, 0.0))
        reach = math.sqrt(2.0 * lanes.noise[i] * step_exponent(log_inverse_miss, lanes.step[i]))
        safe_span = larger(time_out_of_reach(there_and_back, closing_speed, reach), 2.0 * EPSILON * lanes.clock[i])
        span = smaller(lanes.span[i], safe_span)
        variance = lanes.noise[i] * span
        move = math.sqrt(variance) * normal
        right0, right1 = gap0 + slope0 * span - move, gap1 + slope1 * span + move
        chance0, chance1 = meeting_probability(gap0, right0, variance), meeting_probability(gap1, right1, variance)
        is_first = uniform < chance0
        side = 0 if is_first else (1 if 1.0 - uniform < chance1 else -1)
        gap, slope, play = (gap0, slope0, lanes.play0[i]) if is_first else (gap1, slope1, lanes.play1[i])
        share = (uniform if is_first else 1.0 - uniform) / (chance0 if is_first else chance1)
        fraction = meeting_fraction(gap, right0 if is_first else right1, variance, other_normal, share)
        _land(lanes, i, span, move, side, gap, slope, play, fraction)
