"""A step at an end of the domain where the noise vanishes, and the drift of y is (dimension − 1) / 2y + g(t, y).

The proposal is a Bessel process, whose transition and whose time at 0 are drawn exactly. The patch holds g, which is 0
at the end, so that phi is bounded. Bounds hold up to a distance that is passed with a probability charged to `miss`.
"""

import math
from typing import Any

from ..._numerics.elementary import EPSILON, larger, log, smaller
from ..._numerics.jit import deferred, inlined
from ..._numerics.philox import normal_pair_and_uniform
from .patches import WALL, dimension_at, drift_at, drift_between, offset_of, slope_spread, stretch
from .steps import MOST_ATTEMPTS, MOST_SHORTENINGS, Moved, Start, is_accepted, time_after, time_to_ring, uniform_pair

_MOST_COST = 1.0
# A try at a gamma variable fails less than one time in twenty.
_MOST_TRIES = 256
# What is left of a gamma variable falls by exp(−2 / dimension) with each part.
_MOST_PARTS = 2**20


@deferred
def _gamma(start: Start, path: Any, shape: float) -> float:
    """By the method of Marsaglia and Tsang, for shape + 1, times a power of a uniform number."""
    shift, value = shape + 2.0 / 3.0, 0.0
    for _ in range(_MOST_TRIES):
        normal, _, verdict = normal_pair_and_uniform(start.key, start.index, path.steps)
        path.steps += 1
        value = (1.0 + normal / math.sqrt(9.0 * shift)) ** 3
        if value > 0.0 and log(verdict) < 0.5 * normal * normal + shift * (1.0 - value + log(value)):
            break
    uniform = uniform_pair(start.key, start.index, path.steps)[0]
    path.steps += 1
    return float(shift * value * uniform ** (1.0 / shape))


@deferred
def _inflow(patch: Any, path: Any, start: Start, span: float) -> float:
    """The square, after a span, of a Bessel process that starts from 0 and whose dimension changes.

    In the greatest dimension it is a gamma variable: the sum of the excursions that are still under way. Those are
    broken off one by one, and each is kept with the share of that dimension which held when it began.
    """
    rest = 2.0 * span * _gamma(start, path, 0.5 * patch.most_dimension)
    kept = 0.0
    for _ in range(_MOST_PARTS):
        if rest <= EPSILON * kept:
            break
        cut, age = uniform_pair(start.key, start.index, path.steps)
        verdict = uniform_pair(start.key, start.index, path.steps + 1)[0]
        path.steps += 2
        part = -rest * math.expm1(2.0 * log(cut) / patch.most_dimension)
        birth = start.t + span - part / (part / span - 2.0 * log(age))
        kept += part if verdict * patch.most_dimension < dimension_at(patch, birth) else 0.0
        rest -= part
    return kept


@inlined
def _bessel_move(patch: Any, path: Any, start: Start, y: float, span: float) -> tuple[float, float]:
    """The time that passes and the place. Only a path that reaches an end which does not reflect stops early."""
    normal, other_normal, _ = normal_pair_and_uniform(start.key, start.index, path.steps)
    path.steps += 1
    # Squared Bessel processes add up, so one whose dimension changes is one of dimension 0 plus what has flowed in.
    # That gives no time of arrival. Where one is needed, the patch is so narrow that a step sees no change.
    is_changing = patch.dimension_terms > 1 and patch.anchor_kind == WALL
    dimension, inflow = dimension_at(patch, start.t), 0.0
    if is_changing:
        dimension, inflow = 0.0, _inflow(patch, path, start, span)
    if dimension >= 2.0:
        sideways = 2.0 * span * _gamma(start, path, 0.5 * (dimension - 1.0))
        return span, math.sqrt((y + math.sqrt(span) * normal) ** 2 + sideways)
    # The end is reached at the time y² / 2G. A path that is not there yet is a planar one from a nearer start.
    gamma = _gamma(start, path, 1.0 - 0.5 * dimension)
    excess = y * y - 2.0 * gamma * span
    if excess > 0.0:
        return span, math.sqrt((math.sqrt(excess) + math.sqrt(span) * normal) ** 2 + span * other_normal**2 + inflow)
    if is_changing:
        return span, math.sqrt(inflow)
    arrival = smaller(0.5 * y * y / gamma, span) if y > 0.0 else 0.0
    if patch.anchor_kind != WALL:
        return arrival, 0.0
    return span, math.sqrt(2.0 * (span - arrival) * _gamma(start, path, 0.5 * dimension))


@inlined
def bessel_bounds(patch: Any, t: float, span: float, reach: float) -> tuple[float, float]:
    """The greatest psi, and the greatest size of phi, up to a distance and for a span."""
    slope, spread = drift_at(patch, t, 0.0)[1], slope_spread(patch, 0.0, 0.0, reach, span)
    steepest = abs(slope) + spread
    most_phi = (steepest * reach) ** 2 + steepest * (2.0 + abs(patch.most_dimension)) + patch.most_b_ty * reach**2
    return 0.5 * larger(slope + spread, 0.0) * reach * reach, 0.5 * most_phi


@deferred
def bessel_psi_and_phi(patch: Any, t: float, y: float) -> tuple[float, float]:
    """At a distance y from the end."""
    rest = drift_between(patch, t, y, 0.0)
    phi = 0.5 * (rest.value**2 + rest.slope + (dimension_at(patch, t) - 1.0) * rest.mean_slope) + y * rest.mean_rate
    return y * rest.mean, phi


@deferred
def bessel_step(patch: Any, path: Any, start: Start, deviations: float) -> Moved:
    """One step, during which no level comes into the support."""
    offset = (patch.facing * (start.x - patch.anchor)) ** patch.power
    y = offset * stretch(patch, start.t, offset, 0.0)
    first_psi = bessel_psi_and_phi(patch, start.t, y)[0]
    # A Bessel process stays below the length of a Wiener process in the next whole dimension.
    deviations += math.sqrt(larger(patch.most_dimension, 0.0) + 1.0)
    span = smaller(start.until - start.t, ((patch.y_high - y) / deviations) ** 2)
    for _ in range(MOST_SHORTENINGS):
        reach = y + deviations * math.sqrt(span)
        most_psi, most_phi = bessel_bounds(patch, start.t, span, reach)
        log_bound = most_psi - first_psi + most_phi * span
        if most_psi + most_phi * span <= _MOST_COST:
            break
        span *= 0.5

    for _ in range(MOST_ATTEMPTS):
        clock, verdict = uniform_pair(start.key, start.index, path.steps)
        path.steps += 1
        ring = time_to_ring(clock, 2.0 * most_phi)
        elapsed, final = _bessel_move(patch, path, start, y, smaller(ring, span))
        t, final = time_after(start, elapsed), smaller(final, reach)
        psi, phi = bessel_psi_and_phi(patch, t, final)
        factor = 0.5 - 0.5 * phi / most_phi if elapsed == ring else 1.0
        if is_accepted(verdict, log_bound - (psi - first_psi + most_phi * elapsed), factor):
            return Moved(
                t=t, x=patch.anchor + patch.facing * offset_of(patch, t, final) ** (1.0 / patch.power), span=start.span
            )
    return Moved(t=start.t, x=start.x, span=start.span)
