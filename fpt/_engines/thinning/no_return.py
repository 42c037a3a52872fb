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
from ..jumps.jump_moments import jump_moments

_PROBES_AN_OCTAVE, _OCTAVES = 128, 460
# The exponents that are tried in Lundberg's bound, over the scale, and the stride of the probes for each.
_EXPONENTS, _STRIDE = np.exp2(np.arange(-40, 30) / 2), 8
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
            limit = outward * _by_lundberg(parts, outward, outward * states[1:], drift, sigma, scale, chance)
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
    parts: Parts, outward: float, heights: Floats, drift: Floats, sigma: Floats, scale: float, chance: float
) -> float:
    """exp(−r · height) is a supermartingale above the last height at which the generator makes it grow."""
    exponents, heights = _EXPONENTS / scale, heights[::_STRIDE]
    pushes = jump_moments(parts.jumps, -outward).cumulant(exponents) / exponents
    grows = ~(drift[::_STRIDE] >= pushes[:, None] + 0.5 * exponents[:, None] * sigma[::_STRIDE] ** 2)
    calm = np.where(grows.any(axis=1), len(heights) - np.argmax(grows[:, ::-1], axis=1), 0)
    return float((np.append(heights, math.inf)[calm] - math.log(chance) / exponents).min())
