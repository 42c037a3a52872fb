"""The kernel of the cylinder walk. Paths sit in lanes, and cross the cells of a window together."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import RUNAWAY, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, signed, subroutine, unsigned
from ..._numerics.lanes import LANE_GROUP
from ..search.batch import PASSAGES, WORK, Batch
from ..walks.meeting import overlooked_share
from ..walks.planes import LEAST_ROUND
from .banded import add_matrix_times
from .cylinder_arrays import ARRIVED, MET, MOVED, WIDTH, Coupling, Geometry, Rows, Table
from .face_gaps import measure_gaps
from .girsanov import accept_or_reject, follow_mean, set_clocks, shorten_spans
from .noise_moves import draw_numbers, move_noise
from .selection import select
from .step_shapes import choose_shapes, limit_spans

# A path that ends a node with gaps of this many margins goes on in a coarser one.
_MARGINS_TO_CLIMB = 16.0


class Window(NamedTuple):
    """What the kernel needs beside its tables."""

    origin: float  # Added to the table's times.
    end: float
    side: float  # The radius of a cylinder that lasts a unit of time.


@kernel
def cross_window(
    geometry: Geometry,
    coupling: Coupling,
    table: Table,
    window: Window,
    batch: Batch,
    queue: Ints,
    lane_record: np.ndarray,
    rows: Rows,
    steps: int,
) -> bool:
    """Move the rows in `queue` through the table for about so many steps, and return whether all are through."""
    lanes, stop = lane_record[0], batch.tally[WORK] + steps
    # A step can overlook each other face, the two ends of its axis, and the length of its noise.
    log_inverse_miss = math.log((len(geometry.faces) + 3) / geometry.miss)
    while batch.tally[WORK] < stop:
        _replace_ended(geometry, table, window, batch, queue, lanes, rows.x)
        if lanes.count == 0:
            if lanes.arrived == 0 or lanes.cell + 1 == len(table.cells):
                return True
            lanes.cell += 1
            lanes.waiting = lanes.arrived
            lanes.admitted = lanes.arrived = 0
            continue
        n = (lanes.count + LANE_GROUP - 1) & -LANE_GROUP
        if coupling.is_present:
            follow_mean(coupling, table.drifts[lanes.cell], lanes, rows, n)
        measure_gaps(geometry, table, coupling.is_present, lanes, rows, n)
        limit_spans(lanes, log_inverse_miss, window.side, len(rows.axis), len(geometry.axes) > 0, n)
        if coupling.is_present:
            shorten_spans(coupling, window.side, lanes, n)
        choose_shapes(geometry, coupling, window.side, lanes, rows, n)
        if coupling.is_present:
            set_clocks(coupling, batch.key, lanes, n)
        draw_numbers(batch.key, lanes, rows, n)
        move_noise(geometry.sigma.entries.shape[1], lanes, rows, n)
        if coupling.is_present:
            accept_or_reject(coupling, lanes, rows, n)
        add_matrix_times(geometry.sigma, rows.noise, rows.x, n)
        _advance_clocks(table, lanes, n)
        batch.tally[WORK] += larger(lanes.count, LEAST_ROUND)
    for lane in range(lanes.count):
        batch.work[lanes.path[lane] - batch.first] = lanes.step[lane]
    return False


@subroutine
def _advance_clocks(table: Table, lanes: Any, n: int) -> None:
    for i in range(n):
        elapsed, event = lanes.elapsed[i], lanes.event[i]
        has_arrived = (event == MOVED) & (elapsed >= lanes.remaining[i])
        lanes.event[i] = event + select(has_arrived, ARRIVED, 0)
        lanes.clock[i] += elapsed
        lanes.step[i] += 1
    if not table.cells[lanes.cell].is_smooth:
        for i in range(lanes.count):
            _change_node(table.nodes, lanes, i)


@inlined
def _change_node(nodes: np.ndarray, lanes: Any, i: int) -> None:
    """Go on to the next node, and to a coarser one if the faces are far; or to a finer one if a face is near."""
    node = nodes[unsigned(lanes.node[i])]
    if lanes.event[i] == ARRIVED:
        if not node.is_last:
            following = lanes.node[i] + 1
            is_far = lanes.most_margin[i] * _MARGINS_TO_CLIMB < 1.0
            # The margins of a piece are only rounding, and say nothing of its parent's.
            is_far &= (node.first_child >= 0) | (nodes[unsigned(following)].parent != node.parent)
            lanes.node[i] = nodes[unsigned(following)].parent if is_far else following
            lanes.clock[i], lanes.event[i] = node.end, MOVED
    elif node.first_child >= 0 and lanes.most_margin[i] >= 1.0:
        child = node.first_child
        while child < node.last_child and nodes[unsigned(child)].end <= lanes.clock[i]:
            child += 1
        lanes.node[i] = child


@subroutine
def _replace_ended(
    geometry: Geometry, table: Table, window: Window, batch: Batch, queue: Ints, lanes: Any, x: Floats
) -> None:
    """Record the paths that have met a face or reached the end of the cell, and give their lanes to others."""
    cell, shift = table.cells[lanes.cell], table.shifts[lanes.cell]
    for k in range(_list(lanes, MET, MET)):
        lane = unsigned(lanes.listed[k])
        face = geometry.faces[unsigned(lanes.nearest[lane])].number
        _record_passage(table, window, batch, lanes, lane, face, x)
    for k in range(_list(lanes, ARRIVED, ARRIVED)):
        lane = unsigned(lanes.listed[k])
        row = lanes.path[lane] - batch.first
        for j in range(len(x)):
            state = cell.gain * (x[j, lane] + shift[j])
            batch.states[unsigned(row), j] = smaller(larger(state, -RUNAWAY), RUNAWAY)
        queue[unsigned(lanes.arrived)] = row
        lanes.arrived += 1
    for k in range(_list(lanes, ARRIVED, MET) - 1, -1, -1):
        lane = unsigned(lanes.listed[k])
        row = unsigned(lanes.path[lane] - batch.first)
        batch.work[row], batch.spent[row] = lanes.step[lane], geometry.miss * overlooked_share(lanes.step[lane])
        if lanes.admitted < lanes.waiting:
            _admit(cell.root, batch, queue, lanes, lane, x)
        else:
            lanes.count -= 1
            _move_lane(lanes, unsigned(lanes.count), lane, x)
    while lanes.count < WIDTH and lanes.admitted < lanes.waiting:
        _admit(cell.root, batch, queue, lanes, unsigned(lanes.count), x)
        lanes.count += 1


@inlined
def _list(lanes: Any, event: int, other: int) -> int:
    """List the lanes that have either event, and count them. A branch here would be mispredicted."""
    count = unsigned(0)
    for i in range(lanes.count):
        lanes.listed[count] = i
        count += unsigned((lanes.event[i] == event) | (lanes.event[i] == other))
    return int(signed(count))


@inlined
def _admit(root: int, batch: Batch, queue: Ints, lanes: Any, lane: Any, x: Floats) -> None:
    row = queue[unsigned(lanes.admitted)]
    lanes.admitted += 1
    lanes.path[lane], lanes.step[lane] = batch.first + row, batch.work[unsigned(row)]
    lanes.clock[lane], lanes.node[lane] = 0.0, root
    for j in range(len(x)):
        x[j, lane] = batch.states[unsigned(row), j]


@inlined
def _move_lane(lanes: Any, source: Any, lane: Any, x: Floats) -> None:
    lanes.path[lane], lanes.step[lane] = lanes.path[source], lanes.step[source]
    lanes.clock[lane], lanes.node[lane] = lanes.clock[source], lanes.node[source]
    for j in range(len(x)):
        x[j, lane] = x[j, source]


@inlined
def _record_passage(table: Table, window: Window, batch: Batch, lanes: Any, lane: Any, face: int, x: Floats) -> None:
    row, piece = unsigned(lanes.path[lane] - batch.first), lanes.node[lane]
    node, frame = table.nodes[unsigned(piece)], table.frames[unsigned(piece)]
    position = fma(lanes.clock[lane] - node.start, node.to_unit, -1.0)
    # A face that jumps over a path does so at a knot exactly.
    time = table.earliest[unsigned(piece)] + (larger(_value(frame[0], position), 0.0) if position > -1.0 else 0.0)
    time = smaller(time, table.knots[unsigned(piece + 1)])
    batch.times[row], batch.faces[row] = smaller(window.origin + time, window.end), face
    gain = _value(frame[1], position)
    for j in range(len(x)):
        batch.states[row, j] = gain * (x[j, lane] + _value(frame[2 + j], position))
    batch.tally[PASSAGES] += 1


@inlined
def _value(powers: Floats, position: float) -> float:
    value = 0.0
    for k in range(len(powers) - 1, -1, -1):
        value = fma(value, position, powers[unsigned(k)])
    return value
