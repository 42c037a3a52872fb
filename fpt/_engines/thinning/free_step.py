"""A step away from walls: a Wiener process about a curve that follows the drift, accepted with Girsanov's ratio.

Y = m(t) + Z, where m' = speed + acceleration · t + u(t) takes in the whole of the forcing, however rough. What is left
of the drift is the gradient of psi(t, Z), and the ratio is exp(psi − ∫ phi dt). Z stays between two lines, where psi
and phi have bounds. A Poisson clock also ends the step, at a rate that cancels the integral.
"""

import math
from typing import Any, NamedTuple

from ..._numerics.elementary import larger, log, smaller
from ..._numerics.jit import inlined
from ..._numerics.philox import normal_and_uniform
from .patches import drift_at, drift_between, offset_of, slope_changes, stretch
from .steps import (
    MOST_ATTEMPTS,
    MOST_SHORTENINGS,
    Line,
    Moved,
    Start,
    is_accepted,
    time_after,
    uniform_pair,
)
from .strip import FAR_LINE, NEAR_LINE, cross_strip
from .time_tables import Forcing, forcing_at, forcing_piece, forcing_range

# These set the speed, and have no bearing on the law.
# The half-width of a strip, in deviations over the span. It stays as wide for a step that is cut short up to so often.
_HALF_WIDTH, _MOST_SLACK = 1.45, 6.0
# The cost of a step is the logarithm of the bound on its ratio, plus this share of the rings that are due in it.
_RING_COST = 0.2
_AIMED_COST, _MOST_COST = 0.55, 1.1
_MOST_GROWTH = 4.0
# No step is tried for which span · |b_y| is more.
_MOST_FEEDBACK = 0.7


class Frame(NamedTuple):
    """The place y at which a step starts, and b, b_y, b_t and b_yy / 2 there."""

    y: float
    speed: float
    slope: float
    rate: float
    half_bend: float


class Shape(NamedTuple):
    """The strip of a step, and the bounds that hold in it."""

    span: float
    acceleration: float
    upper: Line
    lower: Line
    least_phi: float
    phi_range: float
    log_bound: float


@inlined
def _line_in_y(patch: Any, start: Start, line: Line, side: float) -> Line:
    """A line in y inside one in x. If that stays out of the support, the result does not matter and is the edge."""
    room = patch.support_high - start.x if side > 0.0 else start.x - patch.support_low
    if line.gap + smaller(line.slope, 0.0) * (start.until - start.t) >= room:
        return Line(math.inf, 0.0)
    gap, offset = smaller(line.gap, room), start.x - patch.anchor
    slope = line.slope * (patch.most_stretch if line.slope < 0.0 else patch.least_stretch)
    return Line(gap * stretch(patch, start.t, offset + side * gap, offset), slope - patch.most_y_t)


@inlined
def _time_inside(edge: float, level: Line, closing: float, span: float) -> float:
    """The part of a span for which m, moving out at this speed, stays inside an edge of the support and a level."""
    if closing * span > edge:
        span = edge / closing
    if (closing - level.slope) * span > level.gap:
        span = level.gap / (closing - level.slope)
    return span


@inlined
def _side_of_strip(radius: float, edge: float, level: Line, closing: float, span: float) -> tuple[float, float]:
    """The gap to the nearest of three lines, at both ends of a span. The chord between these is inside all three."""
    at_end = smaller(edge, level.gap + level.slope * span) - closing * span
    return smaller(radius, smaller(edge, level.gap)), smaller(radius, larger(at_end, 0.0))


@inlined
def shape_of(
    patch: Any, frame: Frame, levels: tuple[Line, Line], forced: tuple[float, float], span: float, scale: float
) -> Shape:
    """A step of at most `span`, in a strip fit for the time `scale`, under a forcing within the range `forced`."""
    # Any acceleration would do. That of the flow halfway through the step keeps the bounds small.
    speed = frame.speed + 0.5 * (forced[0] + forced[1])
    span = _time_inside(patch.y_high - frame.y, levels[0], speed, span)
    span = _time_inside(frame.y - patch.y_low, levels[1], -speed, span)
    halfway = speed + 0.5 * span * (frame.rate + frame.slope * speed)
    acceleration = frame.rate + (frame.slope + frame.half_bend * speed * span) * halfway
    rise = frame.speed + forced[1] + larger(acceleration, 0.0) * span
    fall = -(frame.speed + forced[0] + smaller(acceleration, 0.0) * span)
    span, upper, lower, radius = _strip(patch, frame.y, levels, rise, fall, span, scale)

    ahead, behind = larger(rise, 0.0) * span, larger(fall, 0.0) * span
    above = larger(upper.gap, upper.gap + upper.slope * span) + ahead
    below = larger(lower.gap, lower.gap + lower.slope * span) + behind
    less, more = slope_changes(patch, frame.y, below, above, span)
    least_slope, most_slope = frame.slope - less, frame.slope + more
    jerk = _most_jerk(patch, frame, acceleration, (least_slope, most_slope), (-fall, rise), larger(above, below), span)
    less, more = slope_changes(patch, frame.y, behind, ahead, span)
    on_curve = frame.slope - less, frame.slope + more
    # The most by which the drift on the curve m parts from that of the proposal.
    parting = span * _most_jerk(patch, frame, acceleration, on_curve, (-fall, rise), larger(ahead, behind), span)
    residue = parting + larger(most_slope, -least_slope) * radius
    least_phi = 0.5 * least_slope - jerk * radius
    most_psi = (parting + 0.5 * larger(most_slope, 0.0) * radius) * radius
    return Shape(
        span=span,
        acceleration=acceleration,
        upper=upper,
        lower=lower,
        least_phi=least_phi,
        phi_range=0.5 * (most_slope - least_slope + residue * residue) + 2.0 * jerk * radius,
        log_bound=most_psi + larger(-least_phi, 0.0) * span,
    )


@inlined
def _strip(
    patch: Any, y: float, levels: tuple[Line, Line], rise: float, fall: float, span: float, scale: float
) -> tuple[float, Line, Line, float]:
    """The span, the two lines, and their greatest gap, for a curve m that rises and falls at most at these speeds."""
    top, bottom = patch.y_high - y, y - patch.y_low
    radius = _HALF_WIDTH * math.sqrt(smaller(scale, _MOST_SLACK * span))
    room_above = smaller(top, levels[0].gap + smaller(levels[0].slope, 0.0) * span) - larger(rise, 0.0) * span
    room_below = smaller(bottom, levels[1].gap + smaller(levels[1].slope, 0.0) * span) - larger(fall, 0.0) * span
    if smaller(room_above, room_below) >= radius:
        return span, Line(radius, 0.0), Line(radius, 0.0), radius
    span = _time_inside(bottom, levels[1], fall, _time_inside(top, levels[0], rise, span))
    radius = _HALF_WIDTH * math.sqrt(smaller(scale, _MOST_SLACK * span))
    upper, upper_end = _side_of_strip(radius, top, levels[0], rise, span)
    lower, lower_end = _side_of_strip(radius, bottom, levels[1], fall, span)
    lines = Line(upper, (upper_end - upper) / span), Line(lower, (lower_end - lower) / span)
    if (upper + lower) * (upper_end + lower_end) < span:  # The series of images need a strip that is not narrow.
        span = smaller(0.5 * span, 0.5 * (upper + lower) ** 2)
    if smaller(upper, lower) ** 2 < NEAR_LINE**2 * span:
        span = smaller(0.5 * span, larger(upper, lower) ** 2 * (0.25 / FAR_LINE))
    return span, lines[0], lines[1], larger(larger(upper, upper_end), larger(lower, lower_end))


@inlined
def _most_jerk(
    patch: Any,
    frame: Frame,
    acceleration: float,
    slopes: tuple[float, float],
    speeds: tuple[float, float],
    distance: float,
    span: float,
) -> float:
    """The greatest size of b_t + b_y m' − acceleration, for b_y and m' in these ranges, up to a distance from y."""
    first, second = slopes[0] * speeds[0], slopes[0] * speeds[1]
    third, fourth = slopes[1] * speeds[0], slopes[1] * speeds[1]
    least = smaller(smaller(first, second), smaller(third, fourth))
    most = larger(larger(first, second), larger(third, fourth))
    excess = frame.rate - acceleration
    return float(larger(most + excess, -excess - least) + patch.most_b_tt * span + patch.most_b_ty * distance)


@inlined
def psi_and_phi(
    patch: Any, frame: Frame, acceleration: float, t: float, elapsed: float, curve: float, z: float, forced: float
) -> tuple[float, float]:
    """At the time t, `elapsed` into a step, at z from the curve m, under this forcing."""
    drift = drift_between(patch, t, curve + z, curve)
    speed = frame.speed + acceleration * elapsed
    psi_t = z * (drift.mean_rate + drift.mean_slope * (speed + forced) - acceleration)
    return z * (drift.mean - speed), 0.5 * ((drift.value - speed) ** 2 + drift.slope) + psi_t


@inlined
def free_step(patch: Any, forcing: Forcing, path: Any, start: Start, y: float) -> Moved:
    """One step from the place y."""
    speed, slope, rate, half_bend = drift_at(patch, start.t, y)
    frame = Frame(y=y, speed=speed, slope=slope, rate=rate, half_bend=half_bend)
    levels = _line_in_y(patch, start, start.upper, 1.0), _line_in_y(patch, start, start.lower, -1.0)
    piece, integral, forced, to_y = 0, 0.0, (0.0, 0.0), patch.forcing_gain
    if forcing.is_present:
        piece = forcing_piece(forcing, start.t)
        integral = forcing_at(forcing, piece, start.t)[1]

    scale, limit = smaller(start.span, patch.longest), start.until - start.t
    if abs(slope) * scale > _MOST_FEEDBACK:
        scale = _MOST_FEEDBACK / abs(slope)
    for _ in range(MOST_SHORTENINGS):
        span = smaller(scale, limit)
        if forcing.is_present:
            low, high = forcing_range(forcing, piece, start.t, span)
            forced = low * to_y, high * to_y
        shape = shape_of(patch, frame, levels, forced, span, scale)
        cost = shape.log_bound + _RING_COST * shape.phi_range * shape.span
        if cost <= _MOST_COST:
            break
        scale = smaller(scale, _MOST_SLACK * shape.span) * larger(math.sqrt(_AIMED_COST / cost), _MOST_GROWTH**-2)
    if scale <= _MOST_SLACK * shape.span:  # A step that was cut very short tells nothing of the next.
        scale *= smaller(math.sqrt(_AIMED_COST / cost), _MOST_GROWTH)

    mean_ring = 1.0 / shape.phi_range
    for _ in range(MOST_ATTEMPTS):
        normal, crossing = normal_and_uniform(start.key, start.index, path.steps)
        clock, verdict = uniform_pair(start.key, start.index, path.steps + 1)
        path.steps += 2
        ring = -log(clock) * mean_ring
        stop = smaller(ring, shape.span)
        elapsed, z = cross_strip(start.key, start.index, path, shape.upper, shape.lower, stop, normal, crossing)
        t = time_after(start, elapsed)
        move, force = elapsed * (speed + 0.5 * shape.acceleration * elapsed), 0.0
        if forcing.is_present:
            force, later_integral = forcing_at(forcing, forcing_piece(forcing, t), t)
            # Over a very short time the difference of the integrals is rounding, which the range of u then bounds.
            move += smaller(larger((later_integral - integral) * to_y, forced[0] * elapsed), forced[1] * elapsed)
        psi, phi = psi_and_phi(patch, frame, shape.acceleration, t, elapsed, y + move, z, force * to_y)
        factor = 1.0 - (phi - shape.least_phi) * mean_ring if elapsed == ring else 1.0
        if is_accepted(verdict, shape.log_bound - psi + shape.least_phi * elapsed, factor):
            # As a difference, so that the error of the map shrinks with the step, and a level is met to rounding.
            x = start.x + (offset_of(patch, t, y + move + z) - offset_of(patch, start.t, y))
            return Moved(t=t, x=smaller(larger(x, patch.support_low), patch.support_high), span=scale)
    return Moved(t=start.t, x=start.x, span=scale)
