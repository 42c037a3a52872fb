"""A second bound for a round face, which sees only the noise across it. docs/method.md derives it.

The first bound takes the strongest noise in any direction. Where that runs along the face, and the drift carries the
path across, no interval near the passage could ever be dropped.
"""

import math

from ..._boundaries import Floats
from ..._numerics.elementary import TINY, exp_minus_ceiling, larger, smaller
from ..._numerics.jit import inlined, subroutine
from .geometry import Geometry, crossing_exponent
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

# With more of the noise across the face, the first bound is about as good.
_MOST_SHARE = 0.5
_FACTOR = 5.0  # 4 for a flat face, and 1 for the chance that the path strays further than was allowed for.
_NEGLIGIBLE = 8.0  # Above _FACTOR: a risk within this of the least that is ever reported needs no second bound.
_WIDEST_RIM = 0.7  # Below 1 / √2 of the radius, so that the path cannot reach the far side.
_LEAST_BISECTOR = 1.5  # The squared length of the sum of two directions. Ends that lie further apart get no bound.


@subroutine
def lower_risks(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, risks: Floats) -> None:
    """Take this bound wherever it is less. The gaps and the bend are in scratch rows 1 to 3."""
    shape = geometry.faces[face]
    noise = workspace.noise[face]
    most = 0.5 * geometry.confidence**2
    deviations = math.sqrt(2.0 * (most + math.log(shape.factor)) / shape.sharpness)
    for j in range(count):
        if risks[j] <= _NEGLIGIBLE * exp_minus_ceiling(most):
            continue
        left, right = workspace.scratch[1, j], workspace.scratch[2, j]
        bend = workspace.scratch[3, j]
        variance, margin = noise[VARIANCE, j], noise[MARGIN, j]
        slack = noise[SLACK, j]
        near, far = workspace.scratch[0, j], workspace.scratch[0, j + n]
        share, half_sine = _across(geometry, face, workspace, j, j + n, near, far)
        if share > _MOST_SHARE:
            continue
        if shape.side > 0:
            stray = bend + margin + deviations * (slack + 0.5 * math.sqrt(variance))
            radius, rim = smaller(left + near, right + far), larger(near, far) * half_sine + stray
            if not rim < _WIDEST_RIM * radius:
                continue
            bend += rim * rim / (radius + math.sqrt(radius * radius - rim * rim))
        rest = slack * (1.0 + workspace.energy[j])
        shift = bend + rest + larger(margin - rest, 0.0) * math.sqrt(share)
        exponent = crossing_exponent(left - shift, right - shift, variance * share, slack)
        risks[j] = smaller(risks[j], _FACTOR * exp_minus_ceiling(smaller(exponent, most)))


@inlined
def _across(
    geometry: Geometry, face: int, workspace: Workspace, start: int, end: int, near: float, far: float
) -> tuple[float, float]:
    """The share of the variance along the bisector of two points' directions, and the sine of half their angle."""
    middle = workspace.direction
    length, apart = 0.0, 0.0
    to_unit = (1.0 / (near + TINY), 1.0 / (far + TINY))
    for i in range(len(middle)):
        first = _offset(geometry, face, workspace, i, start) * to_unit[0]
        second = _offset(geometry, face, workspace, i, end) * to_unit[1]
        middle[i] = first + second
        length, apart = length + middle[i] ** 2, apart + (first - second) ** 2
    seen = 0.0
    for k in range(geometry.noises.shape[1]):
        row, along = geometry.noises[geometry.faces[face].noise, k], 0.0
        for i in range(len(middle)):
            along += row[i] * middle[i]
        seen += along * along
    return (smaller(seen / length, 1.0), 0.5 * math.sqrt(apart)) if length > _LEAST_BISECTOR else (1.0, 1.0)


@inlined
def _offset(geometry: Geometry, face: int, workspace: Workspace, component: int, point: int) -> float:
    curve = geometry.center_curves[face, component]
    center = workspace.points[geometry.curve_row + curve, point] if curve >= 0 else geometry.centers[face, component]
    return geometry.weights[face, component] * (workspace.points[component, point] - center)
