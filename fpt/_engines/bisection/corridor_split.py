"""The split and the bound in two passes, for the commonest problem: one dimension, between constant levels.

The points are the same to the bit. The bound fixes its confidence beforehand, which saves a root and a division, and
takes the nearer level for both.
"""

from typing import Any

from ..._boundaries import Floats
from ..._numerics.elementary import HUGE, exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, subroutine
from ..._numerics.lanes import for_each
from .geometry import OUTSIDE, Geometry
from .steady import ENERGY, DepthLaws
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

_LEAST_VARIANCE = 1e-290  # Its inverse is finite.


@subroutine
def split_and_assess(laws: DepthLaws, depth: int, geometry: Geometry, workspace: Workspace, n: int) -> None:
    """Fill the midpoints, and the children's innovations and risks."""
    points, innovations = workspace.points[0], workspace.innovations[0]
    parents, coefficients = workspace.inputs[0], workspace.inputs[1]
    middles, right_innovations = points[n:], innovations[n:]
    turn = laws.rotation[depth - 1]
    first_row, second_row = (turn[0, 0], turn[0, 1]), (turn[1, 0], turn[1, 1])
    offset = laws.offset[depth, 0]
    growth = laws.growth[depth, 0, 0]
    factor = laws.factor[depth, 0, 0]
    for i in range(n):
        innovation = fma(first_row[1], coefficients[i], first_row[0] * parents[i])
        right_innovations[i] = fma(second_row[1], coefficients[i], second_row[0] * parents[i])
        innovations[i], middles[i] = innovation, fma(factor, innovation, fma(growth, points[i], offset)) + points[i]

    noise = laws.noise[depth, 0]
    confidence = geometry.confidence
    (lower, upper) = geometry.corridor
    bend = (laws.bend[depth, 0, 0] * laws.rates[depth, 0, 0], laws.bend[depth, 0, 0] * laws.rates[depth, 0, 1])
    margin = (noise[MARGIN] + confidence * noise[SLACK], noise[ENERGY])
    sides = (lower > -HUGE) + (upper < HUGE)
    tail = (2.0 / larger(noise[VARIANCE], _LEAST_VARIANCE), 0.5 * confidence**2, sides * geometry.faces[0].factor)
    for_each(
        _assess, 2 * n, ((points, middles, innovations), bend, margin, tail, geometry.corridor, workspace.risks[0])
    )


@inlined
def _assess(j: int, children: Any, bend: Any, margin: Any, tail: Any, corridor: Any, risks: Floats) -> None:
    start, end = children[0][j], children[1][j]
    innovation = children[2][j]
    (lower, upper), (steepness, most, factor) = corridor, tail
    shift = abs(fma(bend[0], start, bend[1])) + fma(margin[1], abs(innovation), margin[0])
    floor, ceiling = lower + shift, upper - shift
    below = larger(start - floor, 0.0) * larger(end - floor, 0.0)
    above = larger(ceiling - start, 0.0) * larger(ceiling - end, 0.0)
    risk = factor * exp_minus_ceiling(smaller(steepness * smaller(below, above), most))
    # As a maximum, since a choice would make the loads above conditional, and slow.
    risks[j] = larger(smaller(risk, 1.0), 0.0 if (end > lower) & (end < upper) else OUTSIDE)
