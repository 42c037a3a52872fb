"""A step with no noise: the Runge-Kutta pair of Dormand and Prince, for a time in which no level can be reached."""

import math
from typing import Any

import numpy as np

from ..._numerics.elementary import EPSILON, larger, smaller
from ..._numerics.jit import deferred, inlined
from .patches import WALL, drift_at, slope_spread
from .steps import MOST_SHORTENINGS, Line, Moved, Start, time_after
from .time_tables import Forcing, forcing_piece, value_and_rate

# The estimated error of a step, as a share of the most that it can move.
FLOW_TOLERANCE = 1e-10
_SAFETY, _MOST_GROWTH, _MOST_SHRINKING = 0.8, 5.0, 0.1
# With span · |b_y| below this, the speed stays below twice what it would be with no feedback.
_MOST_FEEDBACK = 0.5
_ORDER = 5
_FRACTIONS = np.array([0.0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0])
# Row k weighs the slopes for stage k. The last stage is the result, and the row after it is the estimate of its error.
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
        [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
    ]
)
STAGES = len(_FRACTIONS)


@inlined
def time_to_reach(line: Line, speed: float, acceleration: float) -> float:
    """The first time at which speed · t + acceleration · t² / 2 reaches a line."""
    closing = speed - line.slope
    if math.isinf(line.gap) or (closing <= 0.0 and acceleration == 0.0):
        return math.inf
    root = math.sqrt(closing * closing + 2.0 * acceleration * line.gap)
    return 2.0 * line.gap / (root + closing) if closing > 0.0 else (root - closing) / acceleration


@inlined
def _runge_kutta(
    patch: Any, forcing: Forcing, piece: int, slopes: np.ndarray, t: float, y: float, span: float
) -> tuple[float, float]:
    """The move and the estimate of its error. slopes[0] is the speed at the start."""
    move = 0.0
    for stage in range(1, STAGES):
        move, time = 0.0, t + _FRACTIONS[stage] * span
        for k in range(stage):
            move += _WEIGHTS[stage, k] * slopes[k]
        move *= span
        slopes[stage] = drift_at(patch, time, y + move)[0]
        if forcing.is_present:
            slopes[stage] += value_and_rate(forcing.table, piece, time)[0]
    error = 0.0
    for k in range(STAGES):
        error += _WEIGHTS[STAGES, k] * (slopes[k] - slopes[0])
    return move, abs(error) * span


@deferred
def speed_and_its_rate(patch: Any, forcing: Forcing, t: float, x: float, span: float) -> tuple[float, float]:
    """The velocity at a state, and the fastest that it can change there during a span within a piece of the forcing."""
    force, force_rate, force_bend = value_and_rate(forcing.table, forcing_piece(forcing, t), t)
    value, _, rate, _ = drift_at(patch, t, x - patch.anchor)
    return value + force, abs(rate + force_rate) + (patch.most_b_tt + force_bend) * span


@deferred
def flow_step(patch: Any, forcing: Forcing, slopes: np.ndarray, start: Start, least_span: float) -> Moved:
    """One step within a piece of the forcing. An edge of the support cuts it to no less than `least_span`."""
    piece, y = forcing_piece(forcing, start.t), start.x - patch.anchor
    force, force_rate, force_bend = value_and_rate(forcing.table, piece, start.t)
    speed, slope, rate, _ = drift_at(patch, start.t, y)
    speed += force
    top, bottom = Line(larger(patch.y_high - y, 0.0), 0.0), Line(larger(y - patch.y_low, 0.0), 0.0)
    scale = start.span
    for _ in range(MOST_SHORTENINGS):
        span = smaller(scale, start.until - start.t)
        most_rate = abs(rate + force_rate) + (patch.most_b_tt + force_bend) * span
        most_rate += patch.most_b_ty * smaller(4.0 * (abs(speed) + most_rate * span) * span, patch.y_high - patch.y_low)
        fastest = 2.0 * (abs(speed) + most_rate * span)
        if fastest == 0.0:  # At rest, and nothing will stir it.
            span = smaller(span, smaller(time_to_reach(start.upper, 0.0, 0.0), time_to_reach(start.lower, 0.0, 0.0)))
            return Moved(t=time_after(start, span), x=start.x, span=scale)
        reach = smaller(fastest * span, patch.y_high - patch.y_low)
        steepest = abs(slope) + slope_spread(patch, y, reach, reach, span)
        if steepest * span > _MOST_FEEDBACK:
            scale = span * larger(smaller(_MOST_FEEDBACK / (steepest * span), 0.5), _MOST_SHRINKING**3)
            continue
        acceleration = most_rate + steepest * fastest
        to_edge = smaller(time_to_reach(top, speed, acceleration), time_to_reach(bottom, -speed, acceleration))
        if patch.facing * speed >= 0.0 and abs(y) <= patch.layer:  # It leaves a wall or a seam, maybe from rest.
            to_edge = larger(to_edge, smaller(least_span, patch.layer / fastest + span * (patch.anchor_kind == WALL)))
        to_level = smaller(
            time_to_reach(start.upper, speed, acceleration), time_to_reach(start.lower, -speed, acceleration)
        )
        if smaller(to_edge, to_level) < span:  # Bounds over a shorter span are closer.
            span = smaller(to_edge, to_level)
            scale = larger(span, _MOST_SHRINKING * smaller(scale, start.until - start.t))
        slopes[0] = speed
        move, error = _runge_kutta(patch, forcing, piece, slopes, start.t, y, span)
        allowed = FLOW_TOLERANCE * fastest * span + EPSILON * (patch.y_high - patch.y_low)
        growth = _MOST_GROWTH
        if error * (_MOST_GROWTH / _SAFETY) ** _ORDER > allowed:
            growth = larger(_SAFETY * (allowed / error) ** (1.0 / _ORDER), _MOST_SHRINKING)
        if error <= allowed:
            x = smaller(larger(start.x + move, patch.support_low), patch.support_high)
            return Moved(t=time_after(start, span), x=x, span=larger(scale * (growth >= 1.0), span * growth))
        scale = span * growth
    return Moved(t=start.t, x=start.x, span=scale)
