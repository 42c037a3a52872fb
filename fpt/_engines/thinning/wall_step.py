"""A step that may touch a wall, or a seam at which the coefficients have a kink or a jump.

The proposal for the distance R from it is a reflected Wiener process with a constant drift. At a seam each excursion
picks its side. The ratio is exp(psi − ∫ phi dt − ∫ kappa dL), for the local time L, and each integral has its own
Poisson clock. The bounds hold up to a distance that R passes with a probability charged to `miss`.
"""

import math
from typing import Any, NamedTuple

from ..._numerics.elementary import larger, log, smaller
from ..._numerics.jit import deferred, inlined
from ..._numerics.philox import normal_pair_and_uniform
from ..walks.meeting import first_meeting, time_out_of_reach
from .patches import drift_at, drift_between, offset_of, slope_spread, stretch
from .steps import (
    KEPT_SHARE,
    MOST_ATTEMPTS,
    MOST_SHORTENINGS,
    Moved,
    Start,
    is_accepted,
    level_from_anchor,
    time_after,
    time_to_ring,
    uniform_pair,
)
from .time_tables import Forcing, forcing_piece, value_and_rate

_MOST_COST = 1.0
_SHORTENING = 0.5


class Bounds(NamedTuple):
    """The greatest psi, and the greatest sizes of phi and of b_t, on one side."""

    psi: float
    phi: float
    rate: float


@inlined
def room_beside(patch: Any, start: Start) -> float:
    """How far in y a path may go from the anchor, before the edge of the support or a moving level."""
    to_level = level_from_anchor(patch, start, patch.facing).gap
    return float(smaller(patch.y_high - patch.y_low, KEPT_SHARE * to_level * patch.least_stretch))


@inlined
def share_of_excursions(patch: Any, other: Any, t: float) -> float:
    """How often the path leaves a seam on the side of `patch`: the more often, the less noise there is on it."""
    own = stretch(patch, t, 0.0, 0.0)
    return own / (own + stretch(other, t, 0.0, 0.0))


@deferred
def _outward_drift(patch: Any, t: float, force: float) -> float:
    return float(patch.facing * (drift_at(patch, t, 0.0)[0] + force * patch.forcing_gain))


@deferred
def side_bounds(
    patch: Any, t: float, span: float, reach: float, drift: float, force: float, force_rate: float
) -> Bounds:
    """For R up to `reach` and a proposal with this drift, where the forcing changes at `force_rate` at most."""
    value, slope, rate, _ = drift_at(patch, t, 0.0)
    spread = slope_spread(patch, 0.0, reach * (patch.facing < 0.0), reach * (patch.facing > 0.0), span)
    rate = abs(rate) + patch.most_b_tt * span + patch.most_b_ty * reach + force_rate * patch.forcing_gain
    excess = patch.facing * (value + force * patch.forcing_gain) - drift
    residue = abs(excess) + rate * span + (abs(slope) + spread) * reach
    return Bounds(
        psi=(larger(excess, 0.0) + rate * span + 0.5 * larger(slope + spread, 0.0) * reach) * reach,
        phi=residue * (0.5 * residue + abs(drift)) + 0.5 * (abs(slope) + spread) + rate * reach,
        rate=rate,
    )


@deferred
def wall_psi_and_phi(
    patch: Any, t: float, distance: float, drift: float, force: float, force_rate: float
) -> tuple[float, float]:
    """At a distance from the anchor, for a proposal with this drift."""
    secants = drift_between(patch, t, patch.facing * distance, 0.0)
    residue = patch.facing * (secants.value + force * patch.forcing_gain) - drift
    psi = distance * (patch.facing * (secants.mean + force * patch.forcing_gain) - drift)
    psi_t = distance * patch.facing * (secants.mean_rate + force_rate * patch.forcing_gain)
    return psi, residue * (0.5 * residue + drift) + 0.5 * secants.slope + psi_t


@deferred
def wall_step(
    patch: Any, other: Any, forcing: Forcing, path: Any, start: Start, distance: float, deviations: float
) -> Moved:
    """One step from a distance in y. At a wall, `other` is `patch`. The levels keep KEPT_SHARE of their distance."""
    piece = forcing_piece(forcing, start.t)
    until = smaller(smaller(start.until, other.end), forcing.table.knots[piece + 1])
    force, force_rate, force_bend = value_and_rate(forcing.table, piece, start.t)
    share = share_of_excursions(patch, other, start.t)
    drift = share * _outward_drift(patch, start.t, force) + (1.0 - share) * _outward_drift(other, start.t, force)
    first_psi = wall_psi_and_phi(patch, start.t, distance, drift, force, 0.0)[0]

    room = smaller(room_beside(patch, start), room_beside(other, start))
    span = smaller(until - start.t, time_out_of_reach(room - distance, larger(drift, 0.0), deviations))
    for _ in range(MOST_SHORTENINGS):
        noise = deviations * math.sqrt(span)
        reach, most_local_time = distance + noise + larger(drift, 0.0) * span, noise + larger(-drift, 0.0) * span
        most_force_rate = abs(force_rate) + force_bend * span
        own = side_bounds(patch, start.t, span, reach, drift, force, most_force_rate)
        far = side_bounds(other, start.t, span, reach, drift, force, most_force_rate)
        most_phi, most_kappa = larger(own.phi, far.phi), larger(own.rate, far.rate) * span
        log_bound = larger(own.psi, far.psi) - first_psi + most_phi * span + most_kappa * most_local_time
        if log_bound <= _MOST_COST - smaller(first_psi, 0.0):
            break
        span *= larger(smaller(_MOST_COST / log_bound, _SHORTENING), _SHORTENING**4)

    for _ in range(MOST_ATTEMPTS):
        normal, other_normal, depth = normal_pair_and_uniform(start.key, start.index, path.steps)
        clock, verdict = uniform_pair(start.key, start.index, path.steps + 1)
        local_clock, choice = uniform_pair(start.key, start.index, path.steps + 2)
        path.steps += 3
        ring, local_ring = time_to_ring(clock, 2.0 * most_phi), time_to_ring(local_clock, 2.0 * most_kappa)
        elapsed, local_stop = smaller(ring, span), smaller(local_ring, most_local_time)
        # Skorokhod: the local time is how far the path would have gone beyond the wall, had there been none.
        move = drift * elapsed + math.sqrt(elapsed) * normal
        local_time = larger(0.5 * (math.sqrt(move * move - 2.0 * elapsed * log(depth)) - move) - distance, 0.0)
        final = distance + move + local_time
        if local_time >= local_stop:
            gap = distance + local_stop
            elapsed *= first_meeting(gap, gap + move, elapsed, other_normal, choice)[0]
            local_time, final = local_stop, 0.0
        t = until if elapsed >= until - start.t else time_after(start, elapsed)
        side = patch if local_time == 0.0 or choice < share else other
        later_force, later_rate, _ = value_and_rate(forcing.table, piece, t)
        psi, phi = wall_psi_and_phi(side, t, smaller(final, reach), drift, later_force, later_rate)
        factor = 1.0
        if local_time == local_ring:
            pushes = _outward_drift(patch, t, later_force), _outward_drift(other, t, later_force)
            factor = 0.5 - 0.5 * (share * pushes[0] + (1.0 - share) * pushes[1] - drift) / most_kappa
        elif elapsed == ring:
            factor = 0.5 - 0.5 * phi / most_phi
        if is_accepted(verdict, log_bound - (psi - first_psi + most_phi * elapsed + most_kappa * local_time), factor):
            x = side.anchor + offset_of(side, t, side.facing * smaller(final, reach))
            return Moved(t=t, x=x, span=start.span)
    return Moved(t=start.t, x=start.x, span=start.span)
