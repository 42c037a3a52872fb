"""With no horizon, and nothing that depends on time: the states from which a path all but never comes back.

The coefficients are known only at probes, which crowd toward the start and toward a finite end.
"""

import math

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import RUNAWAY
from ..._processes.diffusions import Diffusion
from ..._processes.ends import end_of
from ..._processes.wrappers import Parts
from ..jumps.jump_moments import JumpMoments, jump_moments

_PROBES_AN_OCTAVE, _OCTAVES = 128, 460
# The exponents that are tried in Lundberg's bound, over the scale, and the stride of the probes for each.
_EXPONENTS, _STRIDE = np.exp2(np.arange(-40, 30) / 2), 8
# And in the bound by a power of the state.
_POWERS = np.exp2(np.arange(-16, 25) / 4)[:, None]
# Floats follow a path to within this share of a finite end.
_AT_END = 1e-10
# A flow is at rest if the drift points toward it from this share of the scale on both sides.
_TRAP_WIDTH = 1e-7


def point_of_no_return(process: Diffusion, parts: Parts, side: int, scale: float, chance: float) -> float:
    """From this state on toward the lower end (side 0) or the upper, x0 is reached again with at most this chance."""
    end, outward = process.domain[side], 2.0 * side - 1.0
    never, growth = outward * math.inf, np.exp2(np.arange(_PROBES_AN_OCTAVE * _OCTAVES) / _PROBES_AN_OCTAVE)
    if parts.resets or (parts.jumps and math.isfinite(end)):
        return never
    if math.isinf(end):
        states = process.x0 + outward * scale * (growth - 1.0)
        states = states[np.abs(states) < RUNAWAY]
    elif end_of(process, side).behaviour in ("reflects", "undefined"):
        return never
    else:
        states = end + (process.x0 - end) / growth
        states = np.append(states[np.abs(states - end) > _AT_END * abs(end)], end)
    if len(states) < 2:
        return end
    middles = 0.5 * (states[1:] + states[:-1])
    with np.errstate(all="ignore"):
        drift, sigma = outward * process._drift_at(0.0, middles), process._sigma_at(0.0, middles)
        if parts.jumps:
            jumps = jump_moments(parts.jumps, -outward)
            probes = (outward * states[1:][::_STRIDE], drift[::_STRIDE], sigma[::_STRIDE])
            limit = outward * min(_by_lundberg(jumps, *probes, scale, chance), _by_power(jumps, *probes, chance))
        else:
            limit = _by_scale_function(states, drift, sigma, chance, never)
    if math.isfinite(limit):
        return limit
    if math.isinf(end):
        return outward * RUNAWAY
    return float(states[-2]) if end_of(process, side).is_attracting else never


def is_at_rest(process: Diffusion, states: Floats, scale: float) -> np.ndarray:
    """Whether each path is held by the drift where there is no noise."""
    around = states + _TRAP_WIDTH * scale * np.array([[-1.0], [1.0]])
    drift, sigma = process._drift_at(0.0, around), process._sigma_at(0.0, around)
    return np.asarray((sigma == 0.0).all(axis=0) & (drift[0] >= 0.0) & (drift[1] <= 0.0))


def _by_scale_function(states: Floats, drift: Floats, sigma: Floats, chance: float, never: float) -> float:
    """The chance to come back is the share of the scale measure that lies ahead."""
    widths = np.abs(np.diff(states))
    falls = 2.0 * (drift / sigma) * (widths / sigma)
    log_densities = np.append(0.0, -np.cumsum(falls))
    known = int(np.argmax(np.append(np.isnan(log_densities), True)))
    log_masses = np.log(widths[: known - 1]) + np.maximum(log_densities[: known - 1], log_densities[1:known])
    if not len(log_masses):
        return never
    ahead = np.logaddexp.accumulate(log_masses[::-1])[::-1]
    is_remote = ahead - ahead[0] <= math.log(chance)
    # The measure must have died away well before the last probe, or its sum says nothing.
    if is_remote[-min(_PROBES_AN_OCTAVE, len(is_remote))]:
        return float(states[np.argmax(is_remote)])
    return never


def _by_lundberg(
    jumps: JumpMoments, heights: Floats, drift: Floats, sigma: Floats, scale: float, chance: float
) -> float:
    """exp(−r · height) is a supermartingale above the last height at which the generator makes it grow."""
    exponents = _EXPONENTS / scale
    pushes = jumps.cumulant(exponents) / exponents
    falls = drift >= pushes[:, None] + 0.5 * exponents[:, None] * sigma**2
    return float((_first_of_last_run(falls, heights) - math.log(chance) / exponents).min())


def _by_power(jumps: JumpMoments, heights: Floats, drift: Floats, sigma: Floats, chance: float) -> float:
    """The same for height^−p. It serves where the drift grows with the height, against such noise or a heavy tail."""
    largest, mean = jumps.sizes.max(initial=0.0), np.maximum(jumps.sizes, 0.0) @ jumps.rates
    # A convex function lies below its chord, from no jump to the largest.
    pushes = mean / largest * np.expm1(-_POWERS * np.log1p(-largest / heights)) / _POWERS if largest else 0.0
    falls = (heights > largest) & (drift / heights >= pushes + 0.5 * (_POWERS + 1.0) * (sigma / heights) ** 2)
    return float((_first_of_last_run(falls, heights) * chance ** (-1.0 / _POWERS[:, 0])).min())


def _first_of_last_run(holds: np.ndarray, heights: Floats) -> Floats:
    """For each row, the height from which on it holds at every probe, or infinity."""
    first = np.where(holds.all(axis=1), 0, len(heights) - np.argmin(holds[:, ::-1], axis=1))
    return np.asarray(np.append(heights, math.inf)[first])
