"""The kernel of the walk between planes: Wiener noise in d dimensions, inside flat and round faces that stand still.

Each step draws the meeting with one plane, for the face that is most in reach, and is so short that the others
are out of reach. For a flat face that plane is the face, and for an obstacle its tangent plane. For a wall it
cuts off a cap, and the step is too short for the path to leave past the rim. Where a moving sphere would
last longer, the step is to that instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.algebra import add_combination, add_squares, fill
from ..._numerics.elementary import TINY, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, draw_coefficients, normal_pair_and_uniform, stream_key
from ..search.batch import PASSAGES, WORK, Batch
from .meeting import overlooked_share, sphere_exit, sphere_lifetime, step_below_one, step_deviations, time_out_of_reach

FLAT, OBSTACLE, WALL = range(3)
PLANE_FACE = np.dtype(
    [
        ("kind", np.int64),
        ("level", float),  # weights·x < level, or the radius of |weights (x − center)|.
        ("rounding", float),  # A gap that counts as none.
        ("spread", float),  # The most deviation, in unit time, in any direction that the face sees.
        ("speed", float),  # The drift toward a flat face, or the length of the drift that a round one sees.
        ("rank", float),  # Of the noise that the face sees.
        ("rim_rank", float),  # The same, across a radius.
    ]
)

WIDTH = 128
_REALS = (
    "time",
    "z",  # The deviations beyond which a face is out of reach in this step.
    "height",  # Of the state, as the face at hand sees it. For a round face it is squared.
    "gap",  # To the lane's plane.
    "safe",  # The time for which the plane's own face is out of reach.
    "span",  # The time for which the plane can stand for that face; after the step, the time that passed.
    "other_span",  # The time for which all other faces are out of reach.
    "variance",  # Of the noise across the plane, in unit time.
    "closing",  # The drift toward the plane.
    "root",  # What turns the normals into free noise, or into a point of the sphere.
    "push",  # The noise across the plane.
    "lifetime",  # Of the largest moving sphere that fits.
    "squares",  # Of the normals, added up.
    "inverse",  # ±1 over the distance from the centre of a round face, and 0 for a flat one.
)
# One record, so that the compiler knows that no two rows overlap.
PLANE_LANES = np.dtype(
    [(name, float, WIDTH) for name in _REALS]
    + [(name, np.int64, WIDTH) for name in ("path", "step", "face", "event")]
    + [("count", np.int64), ("admitted", np.int64)]
)
_MOVED, _ARRIVED, _MET = range(3)
# The plane of a wall gives up at most this share of the gap; near the wall, only what a step needs that
# lasts _WALL_STEP times the squared gap, in units of the noise across the wall.
_CAP_SHARE = 0.8
_WALL_STEP = 6.0
_MOST_CAP = 0.29  # In radii: just under 1 − 1/√2, where the rim is as far from the axis as the plane from the centre.
# About the part of its lifetime for which a moving sphere holds a path.
_SPHERE_SHARE = 0.3
# Coefficients of this block serve as the noise along the plane. No block of the bisection has that number.
_SIDEWAYS = -1
# A round of fewer lanes takes about as long as one of this many, and counts as that much work.
LEAST_ROUND = 16
_MOST_WEAKNESS = 1e100  # Keeps a product finite where no noise crosses the wall.


class PlaneRegion(NamedTuple):
    faces: np.ndarray  # Of PLANE_FACE.
    weights: Floats  # (faces, d)
    centers: Floats
    sigma: Floats  # (d, m)
    sigma_transposed: Floats
    drift: Floats
    log_inverse_miss: float
    miss: float
    # The lanes in use, and the steps after which to return: fewer of both if a step costs more.
    width: int
    work_a_call: int


class Vectors(NamedTuple):
    """A column for each lane."""

    x: Floats
    normal: Floats  # Of the plane, outward.
    direction: Floats  # (m, WIDTH): the same for the noise, sigmaᵀ normal
    noise: Floats


@kernel
def walk_planes(
    region: PlaneRegion, start: float, end: float, batch: Batch, alive: Ints, record: np.ndarray, rows: Vectors
) -> bool:
    """Move the paths toward time `end` for a while, and return whether all are through. `record` holds PLANE_LANES."""
    lanes = record[0]
    key = stream_key(batch.key, STEPS, 0, 0)
    work = 0
    while work < region.work_a_call:
        _replace_ended(region, start, batch, alive, lanes, rows.x)
        n = lanes.count
        if n == 0:
            break
        for_each(_begin, n, (lanes, region.log_inverse_miss, end))
        for face in range(len(region.faces)):
            _consider(region, face, lanes, rows, n)
        _orient(region, lanes, rows, n)
        draw_coefficients(batch.key, _SIDEWAYS, lanes.path, lanes.step, n, rows.noise)
        add_squares(lanes.squares, rows.noise, n)
        for_each(_meet, n, (lanes, key, end, float(len(rows.noise))))
        _displace(region, lanes, rows, n)
        work += larger(n, LEAST_ROUND)
    batch.tally[WORK] += work
    for lane in range(lanes.count):
        batch.work[lanes.path[lane] - batch.first] = lanes.step[lane]
    return lanes.count == 0


@subroutine
def _replace_ended(region: PlaneRegion, start: float, batch: Batch, alive: Ints, lanes: Any, x: Floats) -> None:
    for lane in range(lanes.count - 1, -1, -1):
        if lanes.event[lane] == _MOVED:
            continue
        row, last = lanes.path[lane] - batch.first, lanes.count - 1
        batch.work[row], batch.spent[row] = lanes.step[lane], region.miss * overlooked_share(lanes.step[lane])
        if lanes.event[lane] == _MET:
            batch.times[row], batch.faces[row] = lanes.time[lane], lanes.face[lane]
            batch.tally[PASSAGES] += 1
        for k in range(len(x)):
            batch.states[row, k], x[k, lane] = x[k, lane], x[k, last]
        lanes.path[lane] = lanes.path[last]
        lanes.step[lane] = lanes.step[last]
        lanes.time[lane] = lanes.time[last]
        lanes.count = last
    while lanes.count < region.width and lanes.admitted < len(alive):
        row, lane = alive[lanes.admitted], lanes.count
        lanes.path[lane] = batch.first + row
        lanes.step[lane] = batch.work[row]
        lanes.time[lane] = start
        for k in range(len(x)):
            x[k, lane] = batch.states[row, k]
        lanes.count, lanes.admitted = lane + 1, lanes.admitted + 1


@inlined
def _begin(i: int, lanes: Any, log_inverse_miss: float, end: float) -> None:
    lanes.z[i] = step_deviations(log_inverse_miss, lanes.step[i])
    lanes.other_span[i] = lanes.lifetime[i] = end - lanes.time[i]
    lanes.safe[i], lanes.squares[i] = np.inf, 0.0


@subroutine
def _consider(region: PlaneRegion, face: int, lanes: Any, rows: Vectors, n: int) -> None:
    """Make this face each lane's own, or else keep the lane's step out of its reach."""
    shape = region.faces[face]
    x = rows.x
    height = lanes.height
    rank = float(len(region.sigma_transposed))
    fill(height, 0.0, n)
    if shape.kind == FLAT:
        add_combination(height, region.weights[face], x, 0, n)
        for_each(_consider_flat, n, (lanes, face, shape, rank))
        return
    for k in range(len(x)):
        weight = region.weights[face, k]
        center = region.centers[face, k]
        row = x[k]
        normal = rows.normal[k]
        for i in range(n):
            offset = weight * (row[i] - center) if weight != 0.0 else 0.0
            height[i], normal[i] = height[i] + offset * offset, weight * offset
    _find_variance(region, lanes, rows, n)
    for_each(_consider_round, n, (lanes, face, shape, rank))


@inlined
def _choose(i: int, lanes: Any, face: int, safe: float, span: float, gap: float, inverse: float) -> None:
    """`safe` is the span that keeps a face out of reach, and `span` is how long its plane can stand for it."""
    best = lanes.safe[i]
    old_face, old_span = lanes.face[i], lanes.span[i]
    old_gap, old_inverse = lanes.gap[i], lanes.inverse[i]
    is_nearer = safe <= best
    lanes.other_span[i], lanes.safe[i] = smaller(lanes.other_span[i], larger(safe, best)), smaller(safe, best)
    lanes.face[i] = face if is_nearer else old_face
    lanes.span[i] = span if is_nearer else old_span
    lanes.gap[i] = gap if is_nearer else old_gap
    lanes.inverse[i] = inverse if is_nearer else old_inverse


@inlined
def _consider_flat(i: int, lanes: Any, face: int, shape: Any, rank: float) -> None:
    gap = shape.level - lanes.height[i]
    gap = gap if gap > shape.rounding else 0.0
    lanes.lifetime[i] = smaller(lanes.lifetime[i], sphere_lifetime(gap, larger(shape.speed, 0.0), shape.spread, rank))
    _choose(i, lanes, face, time_out_of_reach(gap, shape.speed, lanes.z[i] * shape.spread), np.inf, gap, 0.0)


@inlined
def _ball_deviations(z: float, rank: float) -> float:
    """The length of a Wiener process in `rank` dimensions passes this by time 1 with chance 2 exp(−z² / 2) at most."""
    return z if rank <= 1.0 else math.sqrt(rank + z * (z + math.sqrt(2.0 * rank)))


@inlined
def _consider_round(i: int, lanes: Any, face: int, shape: Any, rank: float) -> None:
    radius = shape.level
    spread = shape.spread
    speed = shape.speed
    z = lanes.z[i]
    is_wall = shape.kind == WALL
    height = math.sqrt(lanes.height[i])
    gap = radius - height if is_wall else height - radius
    gap = gap if gap > shape.rounding else 0.0
    lanes.lifetime[i] = smaller(lanes.lifetime[i], sphere_lifetime(gap, speed, spread, rank))
    safe = time_out_of_reach(gap, speed, spread * _ball_deviations(z, shape.rank if is_wall else 1.0))

    rim_deviations = _ball_deviations(z, shape.rim_rank)
    # The less noise there is across the wall, the longer a step must last to reach it.
    weakness = (spread * height) ** 2 / (lanes.variance[i] + TINY)
    needed = (0.5 * _WALL_STEP / radius) * (rim_deviations * gap) ** 2 * smaller(larger(weakness, 1.0), _MOST_WEAKNESS)
    cap = smaller(smaller(_CAP_SHARE * gap, _MOST_CAP * radius), needed)
    # The rim is never further away than the far side of the ball, so one limit serves for both.
    span = time_out_of_reach(math.sqrt(cap * (2.0 * radius - cap)), speed, spread * rim_deviations)
    inverse = (1.0 if is_wall else -1.0) / larger(height, TINY)
    _choose(i, lanes, face, safe, span if is_wall else np.inf, gap - cap if is_wall else gap, inverse)


@subroutine
def _orient(region: PlaneRegion, lanes: Any, rows: Vectors, n: int) -> None:
    """Fill the normal of each lane's plane, and the drift and the variance along it."""
    own, inverse = lanes.face, lanes.inverse
    for k in range(len(rows.x)):
        normal, x = rows.normal[k], rows.x[k]
        fill(normal, 0.0, n)
        for face in range(len(region.faces)):
            weight = region.weights[face, k]
            center = region.centers[face, k]
            is_flat = region.faces[face].kind == FLAT
            if weight != 0.0:
                for i in range(n):
                    entry = weight if is_flat else weight * weight * (x[i] - center) * inverse[i]
                    normal[i] += entry if own[i] == face else 0.0
    fill(lanes.closing, 0.0, n)
    add_combination(lanes.closing, region.drift, rows.normal, 0, n)
    _find_variance(region, lanes, rows, n)


@subroutine
def _find_variance(region: PlaneRegion, lanes: Any, rows: Vectors, n: int) -> None:
    """Fill the direction of the noise along each normal, and its variance."""
    fill(lanes.variance, 0.0, n)
    for j in range(len(rows.direction)):
        direction = rows.direction[j]
        fill(direction, 0.0, n)
        add_combination(direction, region.sigma_transposed[j], rows.normal, 0, n)
    add_squares(lanes.variance, rows.direction, n)


@inlined
def _meet(i: int, lanes: Any, key: int, end: float, rank: float) -> None:
    """Draw the step across the plane, or to the sphere. Leaves its length in `span`, and the noise across in `push`."""
    time = lanes.time[i]
    gap = lanes.gap[i]
    is_exact = lanes.inverse[i] == 0.0
    variance = lanes.variance[i]
    # At the very centre of a ball there is no normal, and the whole wall is kept out of reach.
    own_span = smaller(lanes.span[i], larger(lanes.safe[i], np.inf if (variance > 0.0) | is_exact else 0.0))
    span = smaller(own_span, lanes.other_span[i])
    draws = normal_pair_and_uniform(key, lanes.path[i], lanes.step[i])
    elapsed, move, side = step_below_one(draws, span, variance, gap, -lanes.closing[i])
    hop, stretch = sphere_exit(lanes.lifetime[i], rank, lanes.squares[i], draws[2])
    was_on_face, is_hop = gap <= 0.0, _SPHERE_SHARE * lanes.lifetime[i] > span
    has_arrived, has_met = (side < 0) & (span >= end - time), (side >= 0) & is_exact
    event = _MET if has_met else np.int64(has_arrived)
    event = _MOVED if is_hop else event
    lanes.event[i] = _MET if was_on_face else event
    elapsed = hop if is_hop else elapsed
    elapsed = 0.0 if was_on_face else elapsed
    move = 0.0 if was_on_face else move
    lanes.time[i] = smaller(time + elapsed, end)
    lanes.span[i] = elapsed
    lanes.push[i] = move
    lanes.root[i] = stretch if is_hop else math.sqrt(elapsed)
    lanes.variance[i] = 0.0 if is_hop else variance
    lanes.step[i] += 1


@subroutine
def _displace(region: PlaneRegion, lanes: Any, rows: Vectors, n: int) -> None:
    """Move each lane by free noise, with the part across its plane replaced by what `_meet` drew."""
    push = lanes.push
    root = lanes.root
    elapsed = lanes.span
    for j in range(len(rows.noise)):
        noise, direction = rows.noise[j], rows.direction[j]
        for i in range(n):
            noise[i] *= root[i]
            push[i] -= noise[i] * direction[i]
    for i in range(n):
        push[i] = push[i] / lanes.variance[i] if lanes.variance[i] > 0.0 else 0.0
    for j in range(len(rows.noise)):
        noise, direction = rows.noise[j], rows.direction[j]
        for i in range(n):
            noise[i] = fma(push[i], direction[i], noise[i])
    for k in range(len(rows.x)):
        x, drift = rows.x[k], region.drift[k]
        add_combination(x, region.sigma[k], rows.noise, 0, n)
        if drift != 0.0:
            for i in range(n):
                x[i] = fma(drift, elapsed[i], x[i])
