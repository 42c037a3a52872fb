"""A coupling, by rejection: a step is proposed with no pull on its noise, and accepted with Girsanov's ratio.

The state is a parabola, which follows the path with no noise, plus sigma U. In a frame that turns with K, the drift
of U is the gradient of psi = U·S U / 2 + s² jerk·U / 2, and the ratio is exp(psi − ∫ phi ds). A Poisson clock also
ends the step, at a rate that cancels the integral.
"""

import math
from typing import Any

from ..._boundaries import Floats
from ..._numerics.elementary import (
    COSINE,
    FRACTION_BITS,
    SINE,
    TINY,
    exp_minus,
    exp_minus_ceiling,
    fma,
    larger,
    log,
    log_ceiling,
    polynomial,
    smaller,
    unit_fraction,
)
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from ..._numerics.philox import STEPS, random_words, stream_key
from .banded import add_matrix_times, column_dots, matrix_times
from .cylinder_arrays import MET, MOVED, Coupling, Rows
from .selection import select

# A step may turn the frame by this angle at most, which the series SINE and COSINE cover to rounding.
MOST_TURN = 0.75
# With this, the jerk adds about 0.3 at most to the logarithm of the bound on the ratio.
_JERK_BUDGET = 0.04


@subroutine
def follow_mean(coupling: Coupling, drift: Floats, lanes: Any, rows: Rows, n: int) -> None:
    """Fill the first three derivatives of the path with no noise."""
    for k in range(len(rows.x)):
        velocity, constant = rows.velocity[k], drift[k]
        for i in range(n):
            velocity[i] = constant
    add_matrix_times(coupling.alpha, rows.x, rows.velocity, n)
    matrix_times(coupling.alpha, rows.velocity, rows.acceleration, n)
    matrix_times(coupling.to_jerk, rows.velocity, rows.jerk, n)
    column_dots(rows.jerk, rows.jerk, len(rows.x), lanes.jerk_squared, n)


@subroutine
def shorten_spans(coupling: Coupling, side: float, lanes: Any, n: int) -> None:
    """Keep the steps so short that most are accepted, and fill the reach that the turning of the frame adds."""
    for_each(_shorten_span, n, (lanes, coupling.longest_hop, coupling.longest_cylinder, coupling.fastest_turn, side))


@inlined
def _within_jerk_budget(span: float, jerk_squared: float, deviations_squared: float) -> float:
    """About the longest time up to `span` for which jerk² · deviations² · time⁵ stays within the budget."""
    excess = jerk_squared * span * span * span * (span * span) * deviations_squared * (1.0 / _JERK_BUDGET)
    return span * smaller(exp_minus_ceiling(log_ceiling(larger(excess, 1.0)) * (1.0 / 5.0)), 1.0)


@inlined
def _shorten_span(i: int, lanes: Any, longest_hop: float, longest_cylinder: float, turn: float, side: float) -> None:
    limit = lanes.limit[i]
    jerk_squared = lanes.jerk_squared[i]
    deviations_squared = lanes.length_squared[i]
    lanes.hop_limit[i] = _within_jerk_budget(smaller(limit, longest_hop), jerk_squared, side * side)
    limit = _within_jerk_budget(smaller(limit, longest_cylinder), jerk_squared, deviations_squared)
    lanes.limit[i], lanes.turning[i] = limit, turn * limit * math.sqrt(deviations_squared)


@subroutine
def set_clocks(coupling: Coupling, seed_key: int, lanes: Any, n: int) -> None:
    """Bound phi and the ratio over each lane's shape, and stop its step where its Poisson clock rings."""
    bounds = coupling.size, coupling.half_trace, coupling.most_growth, coupling.least_form, coupling.most_form
    for_each(_set_clock, n, (lanes, stream_key(seed_key, STEPS, 1, 0), bounds))


@inlined
def _ratio_bounds(
    bounds: tuple[float, float, float, float, float], jerk: float, radius: float, span: float
) -> tuple[float, float, float]:
    """For |U| ≤ radius and s ≤ span: the least phi, its range, and the most psi − s · least phi."""
    size, half_trace, most_growth, least_form, most_form = bounds
    force = 0.5 * span * span * jerk
    linear = (force * size + span * jerk) * radius
    least_phi = half_trace + least_form * radius * radius - linear
    phi_range = (most_form - least_form) * radius * radius + 2.0 * linear + 0.5 * force * force
    return least_phi, phi_range, (0.5 * most_growth * radius + force) * radius + larger(-least_phi, 0.0) * span


@inlined
def _set_clock(i: int, lanes: Any, key: int, bounds: tuple[float, float, float, float, float]) -> None:
    span = lanes.span[i]
    jerk = math.sqrt(lanes.jerk_squared[i])
    radius = math.sqrt(lanes.radius_squared[i])
    least_phi, clock_rate, log_bound = _ratio_bounds(bounds, jerk, radius, span)
    first, second = random_words(key, lanes.path[i], lanes.step[i])
    ring = -log(unit_fraction(first & FRACTION_BITS)) / (clock_rate + TINY)
    lanes.least_phi[i] = least_phi
    lanes.clock_rate[i] = clock_rate
    lanes.log_bound[i] = log_bound
    lanes.stop[i], lanes.verdict[i] = smaller(ring, span), unit_fraction(second & FRACTION_BITS)


@subroutine
def accept_or_reject(coupling: Coupling, lanes: Any, rows: Rows, n: int) -> None:
    """Turn the noise back out of its frame, and add the parabola to the state. A rejected step does not move."""
    for pair in range(len(coupling.turns)):
        for_each(_turn, n, (lanes, coupling.turns[pair], rows.noise[2 * pair], rows.noise[2 * pair + 1]))
    d = len(rows.x)
    matrix_times(coupling.symmetric, rows.noise, rows.pull, n)
    column_dots(rows.noise, rows.pull, d, lanes.energy, n)
    column_dots(rows.noise, rows.jerk, d, lanes.forcing, n)
    for k in range(d):
        pull, jerk = rows.pull[k], rows.jerk[k]
        for i in range(n):
            pull[i] = fma(0.5 * lanes.elapsed[i] ** 2, jerk[i], pull[i])
    column_dots(rows.pull, rows.pull, d, lanes.phi, n)
    for pair in range(len(coupling.turns)):
        twice_rate = 2.0 * coupling.turns[pair]
        first = 2 * pair
        second = 2 * pair + 1
        vectors = rows.noise[first], rows.noise[second], rows.pull[first], rows.pull[second]
        for_each(_add_turning, n, (lanes, twice_rate, *vectors))
    for_each(_judge, n, (lanes, coupling.half_trace))
    for k in range(d):
        for_each(_follow_parabola, n, (lanes, rows.x[k], rows.noise[k], rows.velocity[k], rows.acceleration[k]))


@inlined
def _turn(i: int, lanes: Any, rate: float, first: Floats, second: Floats) -> None:
    angle = rate * lanes.elapsed[i]
    sine, cosine = angle * polynomial(SINE, angle * angle), polynomial(COSINE, angle * angle)
    first[i], second[i] = cosine * first[i] - sine * second[i], sine * first[i] + cosine * second[i]


@inlined
def _add_turning(i: int, lanes: Any, twice_rate: float, u0: Floats, u1: Floats, pull0: Floats, pull1: Floats) -> None:
    lanes.phi[i] += twice_rate * (pull1[i] * u0[i] - pull0[i] * u1[i])


@inlined
def _judge(i: int, lanes: Any, half_trace: float) -> None:
    elapsed = lanes.elapsed[i]
    forcing = lanes.forcing[i]
    least_phi = lanes.least_phi[i]
    event = lanes.event[i]
    psi = 0.5 * (lanes.energy[i] + elapsed * elapsed * forcing)
    phi = 0.5 * lanes.phi[i] + half_trace + elapsed * forcing
    chance = exp_minus(larger(lanes.log_bound[i] - psi + least_phi * elapsed, 0.0))
    has_rung = (elapsed == lanes.stop[i]) & (elapsed < lanes.span[i])
    chance *= select(has_rung, 1.0 - (phi - least_phi) / lanes.clock_rate[i], 1.0)
    # A path that stood still has nothing to be judged, and may be on a face already.
    is_accepted = (lanes.verdict[i] < chance) | (elapsed == 0.0)
    verdict = select(is_accepted, 1.0, 0.0)
    lanes.elapsed[i] = elapsed * verdict
    lanes.event[i] = smaller(event, select(is_accepted, MET, MOVED))
    lanes.verdict[i] = verdict


@inlined
def _follow_parabola(i: int, lanes: Any, x: Floats, noise: Floats, velocity: Floats, acceleration: Floats) -> None:
    elapsed = lanes.elapsed[i]
    x[i] = fma(elapsed, fma(0.5 * elapsed, acceleration[i], velocity[i]), x[i])
    noise[i] *= lanes.verdict[i]
