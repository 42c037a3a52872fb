"""The third part of a step: when and where the white noise first leaves its cylinder or its sphere."""

import math
from typing import Any

from ..._boundaries import Floats
from ..._numerics.elementary import TINY, exp_minus, fma, larger, log, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, normal_pair_and_uniform, stream_key
from ..walks.meeting import step_below_one
from .banded import column_dots
from .cylinder_arrays import FLAT, MET, MOVED, Rows
from .selection import select, updated
from .step_shapes import NO_PLANE


@subroutine
def draw_numbers(seed_key: int, lanes: Any, rows: Rows, n: int) -> None:
    """Fill the rows of normals and of uniforms."""
    for pair in range(len(rows.uniforms)):
        key = stream_key(seed_key, STEPS, 0, pair)
        for_each(_draw, n, (lanes, key, rows.noise[2 * pair], rows.noise[2 * pair + 1], rows.uniforms[pair]))


@inlined
def _draw(i: int, lanes: Any, key: int, first: Floats, second: Floats, uniform: Floats) -> None:
    first[i], second[i], uniform[i] = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])


@subroutine
def move_noise(noises: int, lanes: Any, rows: Rows, n: int) -> None:
    """Turn the first rows of normals into the noise of the step, and fill its time and whether it met a flat face."""
    rank = len(rows.axis)
    column_dots(rows.noise, rows.axis, rank, lanes.along, n)
    for i in range(n):
        along = lanes.along[i]
        lanes.along[i] = updated(lanes.line_gap[i] >= NO_PLANE, 0.0, along)
        lanes.squares[i], lanes.is_hop[i] = 0.0, select(lanes.line_gap[i] >= NO_PLANE, 1.0, 0.0)
    for j in range(rank):
        noise = rows.noise[j]
        axis = rows.axis[j]
        is_confined = rows.is_confined[j]
        for i in range(n):
            sideways = noise[i] - lanes.along[i] * axis[i]
            confined = sideways * larger(is_confined[i], lanes.is_hop[i])
            noise[i], lanes.squares[i] = sideways, fma(confined, confined, lanes.squares[i])
    for_each(_leave_sphere, n, (lanes, rows.uniforms[0]))
    for_each(_meet_plane, n, (lanes, rows.noise[noises], rows.uniforms[1]))
    for j in range(rank):
        noise = rows.noise[j]
        axis = rows.axis[j]
        is_confined = rows.is_confined[j]
        for i in range(n):
            stretch = select(larger(is_confined[i], lanes.is_hop[i]) > 0.0, lanes.stretch[i], lanes.root[i])
            noise[i] = fma(lanes.push[i], axis[i], stretch * noise[i])
    for j in range(rank, noises):
        noise = rows.noise[j]
        for i in range(n):
            noise[i] *= lanes.root[i]


@inlined
def _leave_sphere(i: int, lanes: Any, uniform: Floats) -> None:
    """One chi-squared number gives the time of the exit. At any time t before it, the noise is √t times the normals."""
    squares = lanes.squares[i]
    rank = lanes.sphere_rank[i]
    stop = lanes.stop[i]
    chi_squared = squares - 2.0 * log(uniform[i])
    excess = chi_squared - lanes.log_lifetime[i]
    exit_time = lanes.span[i] * exp_minus(larger(excess, 0.0) / larger(rank, 1.0))
    has_left = (exit_time < stop) & (excess > 0.0) & (rank > 0.0)
    lanes.elapsed[i] = select(has_left, exit_time, stop)
    lanes.stretch[i] = select(has_left, chi_squared / (squares + TINY), 1.0)


@inlined
def _meet_plane(i: int, lanes: Any, other_normal: Floats, uniform: Floats) -> None:
    draws, stretch = (lanes.along[i], other_normal[i], uniform[i]), lanes.stretch[i]
    elapsed, move, side = step_below_one(draws, lanes.elapsed[i], 1.0, lanes.line_gap[i], lanes.line_slope[i])
    has_met, is_piece = side >= 0, lanes.is_piece[i] != 0
    was_on_face = is_piece & (lanes.most_margin[i] >= 1.0)
    # Beyond the line of a coarse node, a path waits for a finer one.
    stands = was_on_face | (lanes.gap[i] <= 0.0)
    elapsed = select(stands, 0.0, elapsed)
    is_exact = is_piece & (lanes.kind[i] == FLAT) & (lanes.slope_error[i] * elapsed <= lanes.own_margin[i])
    lanes.event[i] = select(was_on_face | (has_met & is_exact), MET, MOVED)
    lanes.elapsed[i], lanes.push[i] = elapsed, (select(stands, 0.0, move))
    lanes.root[i] = math.sqrt(elapsed)
    lanes.stretch[i] = select(stands, 0.0, math.sqrt(elapsed * (select(has_met, 1.0, smaller(stretch, NO_PLANE)))))
