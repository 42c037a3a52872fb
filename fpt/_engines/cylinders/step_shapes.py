"""The second part of a step: the largest cylinder, or moving sphere, of white noise that stays inside the region.

A cylinder ends at a plane across its axis, which stands for the nearest face. Its side is a moving sphere in the
other directions, and its back is out of reach. A hop is a moving sphere in all directions.
"""

import math
from typing import Any

from ..._boundaries import Floats
from ..._numerics.elementary import TINY, larger, log_ceiling, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from ..walks.meeting import step_deviations, time_out_of_reach
from .banded import matrix_times, row_times
from .cylinder_arrays import FLAT, WALL, Coupling, Geometry, Rows
from .face_gaps import LEAST_LENGTH
from .independent_axes import keep_clear_on_axes
from .selection import select, updated

# These set only the speed. The steps of the problems in experiments/moving.py change little with any of them.
# The share of a gap that a step may give away to the curvature of its face.
_BEND_SHARE = 0.5
# Over a hop's span h, the sphere's squared radius reaches at least this times rank · h.
_LEAST_HOP = 0.75
# About the share of its span that a cylinder with a side lasts. A hop lasts _HOP_SHARE · (1 + its width), or all of it.
_CYLINDER_SHARE = 0.8
_HOP_SHARE = 0.3
# At a wall, a step lasts at most this many times as long as sideways noise needs to close the gap.
_WALL_SPAN = 0.8
# The share of its square by which the radius of the ball inside a wall may shrink in a step.
_MOST_FALL = 0.75

# Stands for a plane that is not there.
NO_PLANE = 1e100


def side_deviations(rank: int) -> float:
    """The radius of a cylinder that lasts a unit of time. About seven paths in ten stay within it until the end."""
    return math.sqrt(rank + 1 + 0.5 * math.sqrt(2 * rank + 2))


@subroutine
def limit_spans(lanes: Any, log_inverse_miss: float, side: float, rank: int, has_axes: bool, n: int) -> None:
    """Fill each lane's z, and the longest step that its node and the curvature of the faces allow."""
    for_each(_limit_span, n, (lanes, log_inverse_miss, side, float(rank), has_axes))


@inlined
def _limit_span(i: int, lanes: Any, log_inverse_miss: float, side: float, rank: float, has_axes: bool) -> None:
    z = step_deviations(log_inverse_miss, lanes.step[i])
    lanes.z[i] = z
    lanes.side[i] = side
    lanes.side_rank[i] = rank - 1.0
    # Of all the noise, in unit time. If some components are not confined, it is Laurent and Massart's bound.
    lanes.length_squared[i] = z * z + select(has_axes, rank + z * math.sqrt(2.0 * rank), side * side)
    limit = smaller(lanes.remaining[i], math.sqrt(_BEND_SHARE / (lanes.most_bend[i] + TINY)))
    lanes.limit[i] = lanes.hop_limit[i] = larger(limit, TINY)
    lanes.most_reach[i] = lanes.others_speed[i] = lanes.turning[i] = 0.0
    is_flat = lanes.kind[i] == FLAT
    gap = lanes.gap[i]
    lever = lanes.lever[i]
    grip = lanes.grip[i]
    lever, grip = updated(is_flat, 1.0, lever), updated(is_flat, 1.0, grip)
    closing = updated(is_flat, lanes.own_speed[i], lanes.closing[i])
    lanes.lever[i] = lever
    lanes.grip[i] = grip
    lanes.closing[i] = closing
    # The plane of the nearest face will lie at most ahead + ahead_speed · s along the axis.
    to_noise = lever / larger(grip, LEAST_LENGTH)
    lanes.ahead[i], lanes.ahead_speed[i] = gap * to_noise, -closing * to_noise


@subroutine
def choose_shapes(geometry: Geometry, coupling: Coupling, side: float, lanes: Any, rows: Rows, n: int) -> None:
    """Fill each lane's span, its sphere and its plane. `side` is from `side_deviations`."""
    if len(geometry.axes):
        keep_clear_on_axes(geometry.axes, lanes, rows, n)
    elif len(geometry.faces) > 1:
        if geometry.flat_count:
            matrix_times(geometry.seen_sigma, rows.axis, rows.normal, n)
        for face in range(len(geometry.faces)):
            kind = geometry.faces[face].kind
            if kind == FLAT:
                row_times(geometry.weights, face, rows.normal, lanes.along, n)
            for_each(_keep_clear, n, (lanes, face, kind, side, rows.gaps[face], rows.speeds[face], rows.bends[face]))
    rank = float(len(rows.axis))
    for_each(_fit_plane, n, (lanes, side, coupling.fastest_turn))
    if geometry.flat_count < len(geometry.faces):
        for_each(_fit_round, n, (lanes, side, rank - 1.0))
    for_each(_choose, n, (lanes, side, rank, coupling.is_present))


@inlined
def _keep_clear(
    i: int, lanes: Any, face: int, kind: int, side: float, gaps: Floats, speeds: Floats, bends: Floats
) -> None:
    """Take in what keeps the cylinder clear of a face: gap ≥ speed · s + reach · √s."""
    gap = gaps[i]
    z = lanes.z[i]
    speed = speeds[i] + bends[i] * lanes.limit[i]
    cosine = lanes.along[i]
    sideways = side * (1.0 - 0.5 * cosine * cosine)
    reach = select(kind == FLAT, smaller(z, abs(cosine) * z + sideways), z)
    reach = select(kind == WALL, z + side * side / (2.0 * z), reach)
    # A flat face that leans the same way as the nearest one lies partly behind its plane.
    gap_behind = gap - cosine * lanes.ahead[i]
    is_behind = (kind == FLAT) & (cosine > 0.0) & (sideways * gap < reach * gap_behind)
    gap = select(is_behind, gap_behind, gap)
    speed = select(is_behind, speed + cosine * lanes.ahead_speed[i], speed)
    reach = (select(is_behind, sideways, reach)) + lanes.turning[i]
    inverse = 1.0 / larger(gap, LEAST_LENGTH)
    inverse = select(lanes.nearest[i] == face, 0.0, inverse)
    lanes.most_reach[i] = larger(lanes.most_reach[i], reach * inverse)
    lanes.others_speed[i] = larger(lanes.others_speed[i], speed * inverse)


@inlined
def _fit_plane(i: int, lanes: Any, side: float, fastest_turn: float) -> None:
    """The cylinder's span, and a line inside a flat nearest face."""
    span = smaller(lanes.limit[i], time_out_of_reach(1.0, lanes.others_speed[i], lanes.most_reach[i]))
    # The frame turns sideways noise onto the axis at this speed at most.
    turned = fastest_turn * math.sqrt(span) * (side + 0.5 * lanes.turning[i])
    given_away = lanes.own_bend[i] * span + turned
    lanes.span[i] = span
    lanes.turning[i] = turned
    lanes.slope_error[i] = 2.0 * given_away
    lanes.line_gap[i], lanes.line_slope[i] = lanes.gap[i], -lanes.closing[i] - given_away


@inlined
def _fit_round(i: int, lanes: Any, side: float, side_rank: float) -> None:
    """Replace the line where the nearest face is round: curvature · W∥² + 2 grip W∥ must stay below a linear room."""
    kind = lanes.kind[i]
    gap = lanes.gap[i]
    lever = lanes.lever[i]
    grip = lanes.grip[i]
    z = lanes.z[i]
    flat_span = lanes.span[i]
    flat_gap = lanes.line_gap[i]
    flat_slope = lanes.line_slope[i]
    is_wall, bend = kind == WALL, lanes.own_bend[i]
    room = larger(gap * (lever + lanes.distance[i]), TINY)
    sweep = lanes.sweep[i] + bend * flat_span
    rank_inverse = 1.0 / larger(side_rank, 1.0)
    span = smaller(_WALL_SPAN * rank_inverse * room, 0.5 * math.sqrt(room) / (sweep + TINY))
    span = smaller(smaller(span, (2.0 * lever / z) ** 2), flat_span)
    span = select(is_wall, span, flat_span)

    # The cross term of the noiseless motion and the noise is shared out between their squares.
    swept = sweep * math.sqrt(span)
    curvature = select(is_wall, 1.0 + smaller(swept * (1.0 / side), 1.0), 0.0)
    # The sphere's squared radius lies below its tangent at about the time of the meeting.
    touch = smaller(smaller(0.5 * span, lanes.ahead[i] ** 2), 0.25 * rank_inverse * room) + TINY
    widening = side * side + side_rank * (log_ceiling(larger(span / touch, 1.0)) - 1.0)
    room -= curvature * side_rank * touch
    shrinking = 2.0 * (lever * (lanes.closing[i] + bend * span) + grip * lanes.turning[i])
    shrinking += curvature * widening + (select(is_wall, swept * (swept + larger(swept, side)), 0.0))

    # The upper root is concave in time, so its chord is inside. The lower root must be out of reach.
    first = grip * grip + curvature * room
    fall = curvature * shrinking
    span = smaller(span, _MOST_FALL * first / larger(fall, TINY * first + TINY))
    first_root, last_root = math.sqrt(first), math.sqrt(larger(first - fall * span, 0.0))
    back = (grip + smaller(first_root, last_root)) / (curvature * z + LEAST_LENGTH)
    span = select(is_wall, smaller(span, back * back), flat_span)
    line_gap = (select(is_wall, room, 2.0 * lever * gap)) / larger(grip + first_root, LEAST_LENGTH)
    line_slope = -shrinking / larger(first_root + last_root, LEAST_LENGTH)

    is_round = kind != FLAT
    lanes.span[i] = select(grip > LEAST_LENGTH, span, 0.0)
    lanes.line_gap[i] = updated(is_round, line_gap, flat_gap)
    lanes.line_slope[i] = updated(is_round, line_slope, flat_slope)


@inlined
def _choose(i: int, lanes: Any, side: float, rank: float, is_coupled: bool) -> None:
    """Keep the cylinder, or hop if that lasts longer. A sphere's lifetime is span · exp(log_lifetime / its rank)."""
    gap = lanes.gap[i]
    limit = lanes.hop_limit[i]
    span = lanes.span[i]
    line_gap, line_slope = lanes.line_gap[i], lanes.line_slope[i]
    speed = lanes.most_speed[i] + lanes.most_bend[i] * limit
    # Girsanov's ratio is bounded over the whole span, so with a coupling a span is not left unused.
    least, most = (select(is_coupled, 1.0, _LEAST_HOP)), (select(is_coupled, side * side / rank, NO_PLANE))
    hop = smaller(limit, time_out_of_reach(gap, speed * gap, math.sqrt(least * rank)))
    radius = gap * (1.0 - speed * hop)
    width = smaller(larger(radius * radius / (rank * hop + TINY), least), larger(most, least))
    hop_lifetime = select(width >= 1.0, width, 1.0 - log_ceiling(1.0 / width))
    is_hop = hop * smaller(_HOP_SHARE * (1.0 + width), 1.0) > span * (select(rank > 1.0, _CYLINDER_SHARE, 1.0))
    is_hop |= span <= 0.0
    lanes.span[i] = lanes.stop[i] = updated(is_hop, hop, span)
    lanes.sphere_rank[i] = select(is_hop, rank, lanes.side_rank[i])
    lanes.log_lifetime[i] = select(is_hop, rank * hop_lifetime, lanes.side[i] ** 2)
    lanes.radius_squared[i] = select(is_hop, rank * width * hop, lanes.length_squared[i] * span)
    lanes.line_gap[i] = updated(is_hop, NO_PLANE, line_gap)
    lanes.line_slope[i] = updated(is_hop, 0.0, line_slope)
