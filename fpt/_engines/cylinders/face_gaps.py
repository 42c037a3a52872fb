"""The first part of a step: each lane's gap to every face, how fast that can close, and the axis toward the nearest."""

import math
from typing import Any

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import HUGE, fma, larger, smaller
from ..._numerics.jit import inlined, signed, subroutine, unsigned
from ..._numerics.lanes import for_each
from .banded import column_dots, matrix_times, row_times
from .cylinder_arrays import CURVE_DEGREE, FLAT, REPEATED, STRAIGHT, WALL, Geometry, Rows, Table
from .selection import select, updated

# Stands for a length of zero in a divisor. Its square is still a float.
LEAST_LENGTH = 1 / HUGE


@subroutine
def measure_gaps(geometry: Geometry, table: Table, is_coupled: bool, lanes: Any, rows: Rows, n: int) -> None:
    """Fill the rows of gaps, speeds and bends, and what the lanes keep of the nearest face and of the worst."""
    _find_places(table, lanes, n)
    for face in range(len(geometry.faces)):
        shape, out = geometry.faces[face], (rows.gaps[face], rows.speeds[face], rows.bends[face])
        _read_bounds(table, face, lanes, n)
        if shape.kind == FLAT:
            row_times(geometry.weights, face, rows.x, lanes.height, n)
            if is_coupled:
                row_times(geometry.weights, face, rows.velocity, lanes.mean_rate, n)
                row_times(geometry.weights, face, rows.acceleration, lanes.mean_curving, n)
            _read_curve(table, shape.level_curve, lanes, n)
            for_each(_measure_flat, n, (lanes, float(face), *out))
        else:
            _subtract_centre(geometry, table, face, lanes, rows, n)
            _read_curve(table, shape.level_curve, lanes, n)
            for_each(_measure_round, n, (lanes, float(face), shape.kind == WALL, *out))
            _keep_normal(geometry.weights.entries[face], float(face), lanes, rows, n)
    _describe_nearest(geometry, table, lanes, rows, n)


@inlined
def _find_places(table: Table, lanes: Any, n: int) -> None:
    cell = table.cells[lanes.cell]
    if cell.is_smooth:
        length, to_unit = cell.length, table.nodes[cell.root].to_unit
        for i in range(n):
            lanes.position[i] = fma(lanes.clock[i], to_unit, -1.0)
            lanes.to_unit[i] = to_unit
            lanes.remaining[i] = length - lanes.clock[i]
            lanes.is_piece[i] = 1
    else:
        for i in range(lanes.count):
            node = table.nodes[unsigned(lanes.node[i])]
            lanes.position[i] = fma(lanes.clock[i] - node.start, node.to_unit, -1.0)
            lanes.to_unit[i] = node.to_unit
            lanes.remaining[i] = node.end - lanes.clock[i]
            lanes.is_piece[i] = node.first_child < 0
    for i in range(n):
        lanes.gap[i] = lanes.second_gap[i] = np.inf
        lanes.most_speed[i] = lanes.most_bend[i] = lanes.most_margin[i] = 0.0


@inlined
def _read_bounds(table: Table, face: int, lanes: Any, n: int) -> None:
    cell = table.cells[lanes.cell]
    if cell.is_smooth:
        bend, margin = table.bends[cell.root, face], table.margins[cell.root, face]
        for i in range(n):
            lanes.bend[i], lanes.margin[i] = bend, margin
    else:
        for i in range(lanes.count):
            node = unsigned(lanes.node[i])
            lanes.bend[i], lanes.margin[i] = table.bends[node, face], table.margins[node, face]


@subroutine
def _read_curve(table: Table, curve: int, lanes: Any, n: int) -> None:
    """Fill each lane's value of a curve, and its slope against the clock."""
    cell, form = table.cells[lanes.cell], table.forms[curve]
    if form == REPEATED:
        return
    if not cell.is_smooth:
        highest = 1 if form == STRAIGHT else table.curves.shape[2] - 1
        for i in range(lanes.count):
            powers, position = table.curves[unsigned(lanes.node[i]), curve], lanes.position[i]
            value, slope = powers[unsigned(highest)], 0.0
            for k in range(highest - 1, -1, -1):
                value, slope = fma(value, position, powers[unsigned(k)]), fma(slope, position, value)
            lanes.value[i], lanes.slope[i] = value, slope * lanes.to_unit[i]
    elif form == STRAIGHT:
        middle, half_rise = table.curves[cell.root, curve, 0], table.curves[cell.root, curve, 1]
        for i in range(n):
            lanes.value[i], lanes.slope[i] = fma(half_rise, lanes.position[i], middle), half_rise * lanes.to_unit[i]
    else:
        for_each(_read_polynomial, n, (lanes, table.curves[cell.root, curve]))


@inlined
def _read_polynomial(i: int, lanes: Any, powers: Floats) -> None:
    position = lanes.position[i]
    value = powers[CURVE_DEGREE]
    slope = 0.0
    for k in range(CURVE_DEGREE):
        value, slope = fma(value, position, powers[unsigned(CURVE_DEGREE - 1 - k)]), fma(slope, position, value)
    lanes.value[i], lanes.slope[i] = value, slope * lanes.to_unit[i]


@inlined
def _subtract_centre(geometry: Geometry, table: Table, face: int, lanes: Any, rows: Rows, n: int) -> None:
    """With q the state as a round face sees it from its centre, sum q·q, q·q′, q′·q′ and the noiseless path's q″·q″."""
    for i in range(n):
        lanes.height[i] = lanes.rate[i] = lanes.speed_squared[i] = lanes.curving[i] = 0.0
    curve = geometry.faces[face].first_curve
    for k in range(len(rows.x)):
        weight = geometry.weights.entries[face, k]
        if weight != 0.0:
            _read_curve(table, curve, lanes, n)
            for_each(
                _add_component, n, (lanes, weight, rows.x[k], rows.velocity[k], rows.acceleration[k], rows.offset[k])
            )
            curve += 1


@inlined
def _add_component(
    i: int, lanes: Any, weight: float, x: Floats, velocity: Floats, acceleration: Floats, offset: Floats
) -> None:
    place = weight * x[i] - lanes.value[i]
    rate = weight * velocity[i] - lanes.slope[i]
    curving = weight * acceleration[i]
    lanes.height[i] = fma(place, place, lanes.height[i])
    lanes.rate[i] = fma(place, rate, lanes.rate[i])
    lanes.speed_squared[i] = fma(rate, rate, lanes.speed_squared[i])
    lanes.curving[i] = fma(curving, curving, lanes.curving[i])
    offset[i] = weight * place


@inlined
def _measure_flat(i: int, lanes: Any, face: float, gaps: Floats, speeds: Floats, bends: Floats) -> None:
    gap = lanes.value[i] - lanes.height[i]
    speed = lanes.mean_rate[i] - lanes.slope[i]
    bend = fma(0.5, abs(lanes.mean_curving[i]), lanes.bend[i])
    gaps[i] = gap
    speeds[i] = speed
    bends[i] = bend
    _compare(i, lanes, face, gap, speed, bend)


@inlined
def _measure_round(i: int, lanes: Any, face: float, is_wall: bool, gaps: Floats, speeds: Floats, bends: Floats) -> None:
    radius, growth = lanes.value[i], lanes.slope[i]
    distance, sweep = math.sqrt(lanes.height[i]), math.sqrt(lanes.speed_squared[i])
    lever = larger(select(is_wall, radius, distance), LEAST_LENGTH)
    outward = lanes.rate[i] / lever
    gap = select(is_wall, radius - distance, distance - radius)
    closing = select(is_wall, outward - growth, growth - outward)
    speed = select(is_wall, sweep - growth, closing)
    bend = fma(0.5, math.sqrt(lanes.curving[i]), lanes.bend[i])
    gaps[i] = gap
    speeds[i] = speed
    bends[i] = bend
    is_nearer = _compare(i, lanes, face, gap, speed, bend)
    lanes.lever[i] = updated(is_nearer, lever, lanes.lever[i])
    lanes.distance[i] = updated(is_nearer, distance, lanes.distance[i])
    lanes.sweep[i] = updated(is_nearer, sweep, lanes.sweep[i])
    lanes.closing[i] = updated(is_nearer, closing, lanes.closing[i])


@inlined
def _compare(i: int, lanes: Any, face: float, gap: float, speed: float, bend: float) -> bool:
    """Take a face into the worst shares, and keep it if it is the nearest so far. Returns whether it is."""
    inverse, is_nearer = 1.0 / larger(gap, LEAST_LENGTH), gap < lanes.gap[i]
    lanes.most_speed[i] = larger(lanes.most_speed[i], speed * inverse)
    lanes.most_bend[i] = larger(lanes.most_bend[i], bend * inverse)
    lanes.most_margin[i] = larger(lanes.most_margin[i], lanes.margin[i] * inverse)
    lanes.second_gap[i] = smaller(larger(gap, lanes.gap[i]), lanes.second_gap[i] + 0.0)
    lanes.gap[i] = updated(is_nearer, gap, lanes.gap[i])
    lanes.face[i] = updated(is_nearer, face, lanes.face[i])
    return is_nearer


@inlined
def _keep_normal(weights: Floats, face: float, lanes: Any, rows: Rows, n: int) -> None:
    for k in range(len(weights)):
        offset = rows.offset[k]
        normal = rows.normal[k]
        is_seen = weights[k] != 0.0
        for i in range(n):
            normal[i] = updated(lanes.face[i] == face, select(is_seen, offset[i], 0.0), normal[i])


@subroutine
def _describe_nearest(geometry: Geometry, table: Table, lanes: Any, rows: Rows, n: int) -> None:
    """Fill what the lanes keep of the nearest face, and the unit vector of white noise that leads to it."""
    rank, has_round = len(rows.axis), geometry.flat_count < len(geometry.faces)
    for i in range(lanes.count):
        face = unsigned(signed(lanes.face[i]))
        kind = geometry.faces[face].kind
        lanes.nearest[i] = face
        lanes.kind[i] = kind
        lanes.own_bend[i] = rows.bends[face, i]
        lanes.own_speed[i], lanes.own_margin[i] = rows.speeds[face, i], table.margins[unsigned(lanes.node[i]), face]
    if has_round:
        matrix_times(geometry.seen_sigma_transposed, rows.normal, rows.axis, n)
        column_dots(rows.axis, rows.axis, rank, lanes.grip, n)
        for i in range(n):
            grip = math.sqrt(lanes.grip[i])
            outward = select(lanes.kind[i] == WALL, 1.0, -1.0) / larger(grip, LEAST_LENGTH)
            lanes.grip[i], lanes.along[i] = grip, select(lanes.kind[i] == FLAT, 0.0, outward)
    for j in range(rank):
        axis, normals = rows.axis[j], geometry.normals[j]
        if has_round:
            for i in range(n):
                axis[i] *= lanes.along[i]
        if geometry.flat_count:
            for i in range(lanes.count):
                axis[i] = normals[unsigned(lanes.nearest[i])] + (axis[i] if has_round else 0.0)
