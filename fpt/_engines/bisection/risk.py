"""A bound on the probability that the bridge over each interval leaves the region. docs/method.md derives it."""

import math

from ..._boundaries import Floats
from ..._numerics.algebra import add_combination, copy, fill
from ..._numerics.elementary import EPSILON, TINY, exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import kernel, subroutine
from ..._tables.piecewise import HIGH_END, HIGH_START, LOW_END, LOW_START
from .geometry import FLAT, INTERSECT, LEAST_CLEARANCE, OUTSIDE, ROUND, Geometry, crossing_exponent
from .tangent import lower_risks
from .workspace import MARGIN, SLACK, VARIANCE, Workspace

# Margins for rounding, before a Lipschitz constant counts as contradicted: on the distance moved, and on the values.
_STRETCH = 1 + 1e-9
_ROUNDING = 1e4 * EPSILON


@subroutine
def _level_gaps(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, clearance: Floats) -> None:
    """Turn the heights in scratch rows 1 and 2 into gaps to the inner line, and fill the clearance from row 0."""
    shape, height = geometry.faces[face], workspace.scratch[0][n:]
    left, right = workspace.scratch[1], workspace.scratch[2]
    side, level = shape.side, shape.level
    if shape.curve < 0:
        for j in range(count):
            left[j], right[j] = side * (level - left[j]), side * (level - right[j])
            clearance[j] = side * (level - height[j])
        return
    lines, values = workspace.lines[shape.curve], workspace.points[geometry.curve_row + shape.curve][n:]
    start, end = lines[LOW_START if side > 0 else HIGH_START], lines[LOW_END if side > 0 else HIGH_END]
    for j in range(count):
        left[j], right[j] = side * (start[j] - left[j]), side * (end[j] - right[j])
    for j in range(count):
        clearance[j] = side * (values[j] - height[j])


@subroutine
def _flat_gaps(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, clearance: Floats) -> None:
    weights = geometry.weights[face]
    height, margin = workspace.scratch[0], workspace.scratch[3]
    fill(height, 0.0, n + count)
    add_combination(height, weights, workspace.points, 0, n + count)
    copy(workspace.scratch[1], height, count)
    copy(workspace.scratch[2], height[n:], count)
    _level_gaps(geometry, face, workspace, n, count, clearance)
    fill(margin, 0.0, count)
    for i in range(len(weights)):
        weight, bend = abs(weights[i]), workspace.bend[i]
        if weight != 0.0:
            for j in range(count):
                margin[j] = fma(weight, bend[j], margin[j])


@subroutine
def _bend_length(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int) -> None:
    """Fill scratch row 3 with how far the path, less a moving centre, strays from its chord with no noise."""
    margin = workspace.scratch[3]
    fill(margin, 0.0, count)
    for i in range(len(workspace.bend)):
        weight = geometry.weights[face, i]
        bend = workspace.bend[i]
        curve = geometry.center_curves[face, i]
        if curve >= 0:
            lines, values = workspace.lines[curve], workspace.points[geometry.curve_row + curve]
            for j in range(count):
                at_start = larger(values[j] - lines[LOW_START, j], lines[HIGH_START, j] - values[j])
                at_end = larger(values[j + n] - lines[LOW_END, j], lines[HIGH_END, j] - values[j + n])
                margin[j] += (weight * (bend[j] + larger(at_start, at_end))) ** 2
        elif weight != 0.0:
            for j in range(count):
                margin[j] += (weight * bend[j]) ** 2
    for j in range(count):
        margin[j] = math.sqrt(margin[j])


@subroutine
def _round_gaps(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, clearance: Floats) -> None:
    height, left = workspace.scratch[0], workspace.scratch[1]
    right, offset = workspace.scratch[2], workspace.scratch[3]
    is_obstacle = geometry.faces[face].side < 0
    ahead = offset[n:]
    right_height = height[n:]
    fill(height, 0.0, n + count)
    fill(left, 0.0, count)
    for i in range(len(workspace.bend)):
        weight = geometry.weights[face, i]
        x = workspace.points[i]
        curve = geometry.center_curves[face, i]
        if weight == 0.0:
            continue
        center, moving = geometry.centers[face, i], workspace.points[geometry.curve_row + curve if curve >= 0 else i]
        for j in range(n + count):
            offset[j] = weight * (x[j] - (moving[j] if curve >= 0 else center))
            height[j] = fma(offset[j], offset[j], height[j])
        if is_obstacle:
            for j in range(count):
                left[j] = fma(offset[j], ahead[j], left[j])
    for j in range(n + count):
        height[j] = math.sqrt(height[j])
    if is_obstacle:  # It lies behind the plane that faces halfway between the two ends.
        for j in range(count):
            half_angle_cosine = math.sqrt(larger(0.5 + 0.5 * left[j] / (height[j] * right_height[j] + TINY), 0.0))
            left[j], right[j] = height[j] * half_angle_cosine, right_height[j] * half_angle_cosine
    else:
        copy(left, height, count)
        copy(right, right_height, count)
    _level_gaps(geometry, face, workspace, n, count, clearance)
    _bend_length(geometry, face, workspace, n, count)


@subroutine
def _lipschitz_gaps(
    geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, drift: float, clearance: Floats
) -> int:
    """Also returns an interval that contradicts the face's constants, or −1."""
    shape, length = geometry.faces[face], workspace.scratch[0]
    size, gap = workspace.scratch[2], workspace.scratch[1]
    at_start, at_end = workspace.points[shape.row], workspace.points[shape.row][n:]
    fill(length, 0.0, count)
    fill(size, 0.0, count)
    for i in range(len(workspace.bend)):
        if geometry.weights[face, i] != 0.0:
            x, ahead = workspace.points[i], workspace.points[i][n:]
            for j in range(count):
                length[j] += (ahead[j] - x[j]) ** 2
                size[j] += abs(x[j])
    contradictions = 0
    for j in range(count):
        length[j] = math.sqrt(length[j]) + drift
        gap[j] = 0.5 * (at_start[j] + at_end[j] - length[j])
        rounding = _ROUNDING * (size[j] + abs(at_start[j]))
        size[j] = abs(at_end[j] - at_start[j]) - _STRETCH * length[j] - rounding
        contradictions += size[j] > 0.0
    if contradictions:
        for j in range(count):
            if size[j] > 0.0:
                return j
    copy(workspace.scratch[2], gap, count)
    copy(clearance, at_end, count)
    _bend_length(geometry, face, workspace, n, count)
    return -1


@subroutine
def _face_risk(geometry: Geometry, face: int, workspace: Workspace, count: int, top: int) -> None:
    risk = workspace.risks[top]
    left, right = workspace.scratch[1], workspace.scratch[2]
    bend, noise = workspace.scratch[3], workspace.noise[face]
    variance, margin = noise[VARIANCE], noise[MARGIN]
    slack = noise[SLACK]
    factor, sharpness = geometry.faces[face].factor, geometry.faces[face].sharpness
    for j in range(count):
        shift = bend[j] + margin[j]
        exponent = crossing_exponent(left[j] - shift, right[j] - shift, variance[j], slack[j])
        risk[j] = smaller(factor * exp_minus_ceiling(sharpness * exponent), 1.0)


@kernel
def assess(geometry: Geometry, workspace: Workspace, n: int, count: int, width: float) -> tuple[int, int]:
    """Fill risks[0] for the children. Returns a face and a child that contradicts its Lipschitz constant, or −1."""
    top = -1
    for step in geometry.program:
        if step >= 0:
            top += 1
            kind = geometry.faces[step].kind
            if kind == FLAT:
                _flat_gaps(geometry, step, workspace, n, count, workspace.clearances[top])
            elif kind == ROUND:
                _round_gaps(geometry, step, workspace, n, count, workspace.clearances[top])
            else:
                drift = geometry.faces[step].level * width
                child = _lipschitz_gaps(geometry, step, workspace, n, count, drift, workspace.clearances[top])
                if child >= 0:
                    return step, child
            _face_risk(geometry, step, workspace, count, top)
            if geometry.faces[step].noise >= 0:
                lower_risks(geometry, step, workspace, n, count, workspace.risks[top])
            continue
        top -= 1
        risk, other_risk = workspace.risks[top], workspace.risks[top + 1]
        clearance, other = workspace.clearances[top], workspace.clearances[top + 1]
        # A path leaves an intersection through some part, and a union only if it leaves every part.
        for j in range(count):
            risk[j] = smaller(risk[j] + other_risk[j], 1.0) if step == INTERSECT else smaller(risk[j], other_risk[j])
        for j in range(count):
            clearance[j] = smaller(clearance[j], other[j]) if step == INTERSECT else larger(clearance[j], other[j])
    risk, clearance = workspace.risks[0], workspace.clearances[0]
    for j in range(count):
        risk[j] = risk[j] if clearance[j] > LEAST_CLEARANCE else OUTSIDE
    return -1, -1
