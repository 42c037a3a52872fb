"""The kernel for a state of which one component has noise, and the others neither have any nor depend on that one.

The noise is then a scalar Wiener process in a clock of its own, so meetings with a line can be drawn as in the scalar
walk. The barrier depends on the path's other components, and so each step works out its own line. docs/method.md
derives it.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._linear.scalar import decay_integral
from ..._linear.taylor import average_flow, taylor_terms
from ..._numerics.elementary import EPSILON, TINY, fma, larger, log_ratio, smaller
from ..._numerics.jit import inlined, kernel
from ..._numerics.philox import STEPS, normal_pair_and_uniform, stream_key
from ..._tables.piecewise import find_piece, range_over, sag_within
from ..walks.meeting import step_below_one
from .depth_tables import USUAL_DEPTH, DepthTables, bend_of, dead_row, widest_within
from .event_log import BUFFER, WORK_A_CALL, EventLog, Restart, record_event, time_limit
from .moving_level import Level, height_at, start_again


class ComponentWalk(NamedTuple):
    """The settings and the scratch of the kernel."""

    alpha: Floats
    drift: Floats
    rate: float  # The fastest of alpha.
    noise: float  # The variance in unit time of normal · X.
    clocks: Floats  # How far the clock runs over an interval of each depth.
    vectors: Floats  # (3, d)


def new_component_walk(
    alpha: Floats, sigma: Floats, drift: Floats, normal: Floats, rate: float, widths: Floats
) -> ComponentWalk:
    """Settings for one thread. The widths must be at most 1 / rate."""
    return ComponentWalk(
        alpha=np.array(alpha, order="C"),
        drift=drift,
        rate=rate,
        noise=float(np.sum((normal @ sigma) ** 2)),
        clocks=decay_integral(2 * alpha[0, 0], widths),
        vectors=np.empty((3, len(alpha))),
    )


@kernel
def walk_component_on(
    walk: ComponentWalk, tables: DepthTables, level: Level, restart: Restart, event_log: EventLog, end: float
) -> bool:
    """Move the paths toward the time `end` for a while, and return whether all have arrived or ended."""
    tally, budget = event_log.tally[0], WORK_A_CALL
    key = stream_key(event_log.key, STEPS, 0, 0)
    while tally.admitted < len(event_log.paths):
        row, piece = tally.admitted, 0
        path, x = event_log.paths[row], event_log.states[row]
        while not path.is_done and path.time < end:
            if budget < 0 or tally.events == BUFFER:
                return False
            if level.is_moving:
                piece = find_piece(level.height.knots, path.time, piece)
            if path.is_dead:
                start_again(level, restart, piece, path.time, x, walk.vectors)
            height = height_at(level, piece, path.time)
            gap, size = height, abs(height)
            for i in range(len(x)):
                gap, size = gap - level.normal[i] * x[i], size + abs(level.normal[i] * x[i])
            path.steps, budget = path.steps + 1, budget - 1
            has_met = gap <= 4.0 * EPSILON * size + TINY
            if has_met and path.is_dead:
                tally.outside = row
                return False
            path.is_dead = False
            if not has_met:
                draws = normal_pair_and_uniform(key, event_log.first + row, path.steps)
                path.time, has_met = _step(walk, tables, level, piece, path.time, end, height, gap, x, draws)
            if has_met:
                record_event(event_log, row, path.time)
                if not path.is_done:
                    _drift_over(tables, dead_row(tables), level.normal, x, walk.vectors[1])
                    for i in range(len(x)):
                        x[i] += walk.vectors[1, i]
                    path.time = path.wake
            path.is_done |= path.time >= time_limit(event_log.until, path)
        tally.admitted += 1
    return True


@inlined
def _step(
    walk: ComponentWalk,
    tables: DepthTables,
    level: Level,
    piece: int,
    time: float,
    end: float,
    height: float,
    gap: float,
    x: Floats,
    draws: tuple[float, float, float],
) -> tuple[float, bool]:
    """Move x until it meets a line inside the face, or to its end. Returns the time, and whether it met the face."""
    depth, later, line_gap, slope = _aim(walk, tables, level, piece, time, end, height, gap, x)
    clock, move, side = step_below_one(draws, walk.clocks[depth], walk.noise, line_gap, slope)
    warp, vectors = -2.0 * walk.alpha[0, 0], walk.vectors
    if side == 0:
        elapsed = clock * log_ratio(warp * clock)
        for i in range(len(x)):
            velocity = walk.drift[i]
            for j in range(len(x)):
                velocity = fma(walk.alpha[i, j], x[j], velocity)
            vectors[0, i] = elapsed * velocity
        average_flow(walk.alpha, elapsed, taylor_terms(walk.rate * elapsed, len(x)), 1, vectors)
        later = smaller(time + elapsed, later)
    for i in range(len(x)):
        x[i] += vectors[1, i]
    x[0] += move / (level.normal[0] * math.sqrt(fma(warp, clock, 1.0)))
    # If the line starts on the face and the time cannot tell the meeting from the start, the path is on the face.
    return later, side == 0 and later == time and line_gap == gap


@inlined
def _aim(
    walk: ComponentWalk,
    tables: DepthTables,
    level: Level,
    piece: int,
    time: float,
    end: float,
    height: float,
    gap: float,
    x: Floats,
) -> tuple[int, float, float, float]:
    """The longest step whose line gives away less than the gap: its depth, its end, and the line's gap and slope.

    The change in x over the whole step, but for noise, is left in vectors[1].
    """
    depth, leak = widest_within(tables.width, end - time), -walk.alpha[0, 0]
    while True:
        width, clock = tables.width[depth], walk.clocks[depth]
        later = smaller(time + larger(width, EPSILON * time), end)
        rise, bend = _drift_over(tables, depth, level.normal, x, walk.vectors[1]), bend_of(tables, depth, x)
        low = low_at_end = height
        if level.is_moving:
            last = find_piece(level.height.knots, later, piece)
            if last == piece:
                low_at_end = height_at(level, piece, later)
                bend += sag_within(level.height, 0, piece, later - time)
            else:
                low = low_at_end = range_over(level.height, 0, piece, last, time, later)[0]
        left, right = gap + (low - height), gap + (low_at_end - height) - rise
        loss = 2.0 * bend + 0.125 * (leak * width) ** 2 * abs(right)
        if left >= 0.5 * gap and loss <= gap:
            curvature = bend / (0.125 * width * width) + leak * leak * larger(bend - smaller(left, right), 0.0)
            chord = (right * math.sqrt(fma(2.0 * leak, clock, 1.0)) - left) / clock
            return depth, later, left, chord - 0.5 * curvature * width
        if depth == USUAL_DEPTH:  # The level jumps here, or the time cannot tell.
            return depth, later, gap, 0.0
        depth += 1
        while loss > 4.0 * gap and depth < USUAL_DEPTH:
            depth, loss = depth + 1, 0.25 * loss


@inlined
def _drift_over(tables: DepthTables, depth: int, normal: Floats, x: Floats, change: Floats) -> float:
    """Fill the change in x over an interval with no noise, and return its part along the normal."""
    rise, row = 0.0, np.uint64(depth)
    for i in range(len(x)):
        total = tables.offset[row, i]
        for j in range(len(x)):
            total = fma(tables.growth[row, i, j], x[j], total)
        change[i], rise = total, fma(normal[i], total, rise)
    return rise
