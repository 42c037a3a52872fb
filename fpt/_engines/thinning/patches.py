"""A patch holds a diffusion as polynomials on a box of time and state. How a kernel finds one, and evaluates it.

Each has its own Lamperti variable y = ∫ dx / sigma, from its anchor, in which dY = b(t, Y) dt + dW. It is used for
steps that start in its core, and holds on a wider support. Cores tile the plane, and supports overlap.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import fma, larger, smaller
from ..._numerics.jit import deferred, inlined, unsigned

STATE_TERMS, TIME_TERMS = 16, 12
BOUND_CELLS = 64

# What moves a path in a patch: noise, noise at an end where it vanishes, the drift alone, nothing, or a move to
# `target` that takes no time worth counting.
NOISY, BESSEL, FLOW, HELD, PASSED = range(5)
# What lies at an anchor: nothing, a level, a wall, a kink or a jump of the coefficients, or an end of the domain.
FREE, LEVEL, WALL, SEAM, END = range(5)

_POLYNOMIAL = (float, (STATE_TERMS, TIME_TERMS))
PATCH = np.dtype(
    [
        ("kind", np.int64),
        ("start", float),  # The core is [start, end) × [low, high).
        ("end", float),
        ("low", float),
        ("high", float),
        ("support_low", float),
        ("support_high", float),
        ("anchor", float),
        ("anchor_kind", np.int64),
        ("facing", float),  # 1 if the support lies above the anchor, −1 if below, and 0 if around it.
        ("layer", float),  # Within this y of a wall or a seam, a step may touch it.
        ("longest", float),  # No step lasts longer.
        ("resolution", float),  # A path this near to a level is on it.
        ("error", float),
        ("target", float),
        ("most_dimension", float),  # Of the Bessel process.
        ("dimension_terms", np.int64),
        ("dimension", float, (1, TIME_TERMS)),
        ("power", float),  # Its maps take (facing · (x − anchor)) ** power for x − anchor.
        ("unit", float),  # Unless it is 0, all but the core is for ±log(x / unit) in place of x, with the sign of x.
        ("finer", np.int64),  # The root of narrower patches for the same core, in case a level is near.
        # The polynomials take (t − t_middle) t_scale, and so on, which run from −1 to 1.
        ("t_middle", float),
        ("t_scale", float),
        ("x_middle", float),  # Measured from the anchor, as y is.
        ("x_scale", float),
        ("y_middle", float),
        ("y_scale", float),
        ("y_low", float),
        ("y_high", float),
        ("is_linear", np.int64),  # Whether y is (x − anchor) · least_stretch.
        ("least_stretch", float),  # The range of dy/dx.
        ("most_stretch", float),
        ("forcing_gain", float),  # What turns the table of the forcing into a drift of y.
        ("most_y_t", float),  # The greatest sizes of ∂y/∂t at a fixed x, of b_ty and of b_tt.
        ("most_b_ty", float),
        ("most_b_tt", float),
        ("drift_terms", np.int64, (2,)),
        ("to_y_terms", np.int64, (2,)),
        ("to_x_terms", np.int64, (2,)),
        # At the start of each cell of y, the most that b_y has risen since y_low, and fallen. Then the same within it.
        ("variations", float, (BOUND_CELLS, 4)),
        ("drift", *_POLYNOMIAL),
        ("to_y", *_POLYNOMIAL),
        ("to_x", *_POLYNOMIAL),
    ],
    align=True,
)
# A node of the tree has two children, from `child` on, or a patch. With neither, it has yet to be built.
NODE = np.dtype([("split", float), ("is_in_time", np.int32), ("child", np.int32), ("patch", np.int64)], align=True)
_LAST_POSITION = float(np.nextafter(BOUND_CELLS, 0))
_RECIPROCALS = 1.0 / np.arange(1.0, STATE_TERMS + 1)


class PatchTable(NamedTuple):
    """Node 0 is the root. Patch 0 stands for none, and has an empty core."""

    nodes: np.ndarray
    patches: np.ndarray


class Secants(NamedTuple):
    """The drift between two places, and at the first."""

    mean: float
    mean_rate: float  # The mean of b_t.
    mean_slope: float
    value: float
    slope: float


@inlined
def find_patch(table: PatchTable, t: float, x: float, guess: int) -> int:
    """As `descend` from the root. Successive steps mostly start in the same patch."""
    patch = table.patches[unsigned(guess)]
    if (patch.low <= x) & (x < patch.high) & (patch.start <= t) & (t < patch.end):
        return guess
    return descend(table, 0, t, x)


@inlined
def descend(table: PatchTable, index: int, t: float, x: float) -> int:
    """The patch under a node whose core holds a point. If it has yet to be built, −1 − the node at which to build."""
    while table.nodes[unsigned(index)].child:
        node = table.nodes[unsigned(index)]
        index = node.child + ((t if node.is_in_time else x) >= node.split)
    found = table.nodes[unsigned(index)].patch
    return int(found if found else -1 - index)


@inlined
def _coefficient(polynomial: Floats, k: int, time_terms: int, tau: float) -> tuple[float, float]:
    """The coefficient of the k-th power of the place at one time, and its derivative."""
    value, rate = polynomial[unsigned(k), unsigned(time_terms - 1)], 0.0
    for j in range(time_terms - 2, -1, -1):
        rate = fma(rate, tau, value)
        value = fma(value, tau, polynomial[unsigned(k), unsigned(j)])
    return value, rate


@inlined
def dimension_at(patch: Any, t: float) -> float:
    """Of the Bessel process."""
    return _coefficient(patch.dimension, 0, patch.dimension_terms, (t - patch.t_middle) * patch.t_scale)[0]


@inlined
def drift_at(patch: Any, t: float, y: float) -> tuple[float, float, float, float]:
    """b, b_y, b_t and b_yy / 2."""
    place, scale = (y - patch.y_middle) * patch.y_scale, patch.y_scale
    value = slope = rate = bend = 0.0
    if patch.drift_terms[1] == 1:
        for k in range(patch.drift_terms[0] - 1, -1, -1):
            bend = fma(bend, place, slope)
            slope = fma(slope, place, value)
            value = fma(value, place, patch.drift[unsigned(k), 0])
        return value, slope * scale, 0.0, bend * scale * scale
    tau = (t - patch.t_middle) * patch.t_scale
    for k in range(patch.drift_terms[0] - 1, -1, -1):
        term, term_rate = _coefficient(patch.drift, k, patch.drift_terms[1], tau)
        bend = fma(bend, place, slope)
        slope = fma(slope, place, value)
        value = fma(value, place, term)
        rate = fma(rate, place, term_rate)
    return value, slope * scale, rate * patch.t_scale, bend * scale * scale


@inlined
def drift_between(patch: Any, t: float, y: float, other_y: float) -> Secants:
    """Divided differences by Horner's rule, which do not cancel however near the two places are."""
    tau = (t - patch.t_middle) * patch.t_scale
    place, other = (y - patch.y_middle) * patch.y_scale, (other_y - patch.y_middle) * patch.y_scale
    value = slope = mean_slope = primitive = mean = primitive_rate = mean_rate = 0.0
    is_moving = patch.drift_terms[1] > 1
    for k in range(patch.drift_terms[0] - 1, -1, -1):
        term = patch.drift[unsigned(k), 0]
        if is_moving:
            term, term_rate = _coefficient(patch.drift, k, patch.drift_terms[1], tau)
            primitive_rate = fma(primitive_rate, place, term_rate * _RECIPROCALS[unsigned(k)])
            mean_rate = fma(mean_rate, other, primitive_rate)
        slope = fma(slope, place, value)
        mean_slope = fma(mean_slope, other, value)
        value = fma(value, place, term)
        primitive = fma(primitive, place, term * _RECIPROCALS[unsigned(k)])
        mean = fma(mean, other, primitive)
    return Secants(
        mean=mean,
        mean_rate=mean_rate * patch.t_scale,
        mean_slope=mean_slope * patch.y_scale,
        value=value,
        slope=slope * patch.y_scale,
    )


@inlined
def _secant(polynomial: Floats, terms: Any, tau: float, place: float, other: float) -> float:
    value = secant = 0.0
    for k in range(terms[0] - 1, 0, -1):
        value = fma(value, place, _coefficient(polynomial, k, terms[1], tau)[0])
        secant = fma(secant, other, value)
    return secant


@inlined
def stretch(patch: Any, t: float, offset: float, other_offset: float) -> float:
    """The mean of dy/dx between two states, each measured from the anchor."""
    if patch.is_linear:
        return float(patch.least_stretch)
    place, other = (offset - patch.x_middle) * patch.x_scale, (other_offset - patch.x_middle) * patch.x_scale
    tau = (t - patch.t_middle) * patch.t_scale
    return float(_secant(patch.to_y, patch.to_y_terms, tau, place, other) * patch.x_scale)


@inlined
def offset_of(patch: Any, t: float, y: float) -> float:
    """The state at y, measured from the anchor."""
    if patch.is_linear:
        return float(y / patch.least_stretch)
    place, origin = (y - patch.y_middle) * patch.y_scale, -patch.y_middle * patch.y_scale
    tau = (t - patch.t_middle) * patch.t_scale
    return float(y * _secant(patch.to_x, patch.to_x_terms, tau, place, origin) * patch.y_scale)


@inlined
def _variations_to(patch: Any, y: float) -> tuple[float, float]:
    position = smaller(larger((y - patch.y_low) * (patch.y_scale * (0.5 * BOUND_CELLS)), 0.0), _LAST_POSITION)
    cell = unsigned(int(position))
    share, table = position - math.floor(position), patch.variations
    return fma(share, table[cell, 2], table[cell, 0]), fma(share, table[cell, 3], table[cell, 1])


@inlined
def slope_changes(patch: Any, y: float, below: float, above: float, span: float) -> tuple[float, float]:
    """The most by which b_y is less than it now is at y, and more, up to these distances from y and for this long."""
    rise, fall = _variations_to(patch, y)
    rise_below, fall_below = _variations_to(patch, y - below)
    rise_above, fall_above = _variations_to(patch, y + above)
    in_time = patch.most_b_ty * span
    less, more = larger(fall_above - fall, rise - rise_below), larger(rise_above - rise, fall - fall_below)
    return less + in_time, more + in_time


@deferred
def slope_spread(patch: Any, y: float, below: float, above: float, span: float) -> float:
    """The larger of the `slope_changes`."""
    less, more = slope_changes(patch, y, below, above, span)
    return larger(less, more)
