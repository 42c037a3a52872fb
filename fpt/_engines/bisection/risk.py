"""A bound on the probability that the bridge over each interval leaves the region. docs/method.md derives it."""

import math
from typing import Any

from ..._boundaries import Floats
from ..._numerics.algebra import add_combination, copy, fill
from ..._numerics.elementary import EPSILON, TINY, exp_minus_ceiling, fma, larger, smaller
from ..._numerics.jit import inlined, kernel, subroutine
from ..._numerics.lanes import for_each
from ..._tables.piecewise import HIGH_END, HIGH_START, LOW_END, LOW_START
from .geometry import FLAT, LEAST_CLEARANCE, LEAST_VARIANCE, OUTSIDE, ROUND, UNITE, Geometry, crossing_exponent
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


@inlined
def _risk_of(j: int, gaps: tuple[float, float], bend: float, noise: Floats, tail: tuple[float, float]) -> float:
    """`tail` has the factor and the sharpness of the face's bound."""
    shift = bend + noise[MARGIN, j]
    exponent = crossing_exponent(gaps[0] - shift, gaps[1] - shift, noise[VARIANCE, j], noise[SLACK, j])
    return smaller(tail[0] * exp_minus_ceiling(tail[1] * exponent), 1.0)


@inlined
def _risk_of_gaps(j: int, scratch: Floats, noise: Floats, tail: tuple[float, float], risk: Floats) -> None:
    risk[j] = _risk_of(j, (scratch[1, j], scratch[2, j]), scratch[3, j], noise, tail)


@inlined
def _add_scaled(j: int, total: Floats, weight: float, row: Floats, is_first: bool) -> None:
    so_far = total[j]
    total[j] = fma(weight, row[j], 0.0 if is_first else so_far)


@inlined
def _risk_of_plane(j: int, plane: Any, rows: Any, noise: Floats, risk: Floats, clearance: Floats) -> None:
    (side, level, tail), (starts, ends, bend) = plane, rows
    gaps = side * (level - starts[j]), side * (level - ends[j])
    risk[j], clearance[j] = _risk_of(j, gaps, bend[j], noise, tail), gaps[1]


@inlined
def _brownian_risk(j: int, plane: Any, rows: Any, steepness: float, risk: Floats, clearance: Floats) -> None:
    """The same for a Brownian bridge, which needs no root and no division."""
    (side, level, _), (starts, ends, bend) = plane, rows
    gaps = side * (level - starts[j]), side * (level - ends[j])
    product = larger(gaps[0] - bend[j], 0.0) * larger(gaps[1] - bend[j], 0.0)
    risk[j], clearance[j] = smaller(exp_minus_ceiling(steepness * product), 1.0), gaps[1]


@inlined
def _assess_still_plane(geometry: Geometry, face: int, workspace: Workspace, n: int, count: int, top: int) -> None:
    """In few passes and with no call, since a region may have thousands of these, and a class few intervals."""
    shape, weights = geometry.faces[face], geometry.weights[face]
    height, bend = workspace.scratch[0], workspace.scratch[3]
    is_first = True
    for i in range(len(weights)):
        if weights[i] != 0.0:
            for_each(_add_scaled, n + count, (height, weights[i], workspace.points[i], is_first))
            for_each(_add_scaled, count, (bend, abs(weights[i]), workspace.bend[i], is_first))
            is_first = False
    plane, rows = (shape.side, shape.level, (shape.factor, shape.sharpness)), (height, height[n:], bend)
    noise, risk = workspace.noise[face], workspace.risks[top]
    if geometry.is_brownian:
        steepness = 2.0 / larger(noise[VARIANCE, 0], LEAST_VARIANCE)
        for_each(_brownian_risk, count, (plane, rows, steepness, risk, workspace.clearances[top]))
    else:
        for_each(_risk_of_plane, count, (plane, rows, noise, risk, workspace.clearances[top]))


@inlined
def _join(j: int, is_union: bool, risks: Any, clearances: Any) -> None:
    """A path leaves an intersection through some part, and a union only if it leaves every part."""
    (risk, other_risk), (clearance, other) = (risks[0][j], risks[1][j]), (clearances[0][j], clearances[1][j])
    risks[0][j] = smaller(risk, other_risk) if is_union else smaller(risk + other_risk, 1.0)
    clearances[0][j] = larger(clearance, other) if is_union else smaller(clearance, other)


@kernel
def assess(geometry: Geometry, workspace: Workspace, n: int, count: int, width: float) -> tuple[int, int]:
    """Fill risks[0] for the children. Returns a face and a child that contradicts its Lipschitz constant, or −1."""
    top, (risks, clearances) = -1, (workspace.risks, workspace.clearances)
    for step in geometry.program:
        if step < 0:
            top -= 1
            for_each(
                _join, count, (step == UNITE, (risks[top], risks[top + 1]), (clearances[top], clearances[top + 1]))
            )
            continue
        top, shape = top + 1, geometry.faces[step]
        if shape.kind == FLAT and shape.curve < 0:
            _assess_still_plane(geometry, step, workspace, n, count, top)
            continue
        if shape.kind == FLAT:
            _flat_gaps(geometry, step, workspace, n, count, clearances[top])
        elif shape.kind == ROUND:
            _round_gaps(geometry, step, workspace, n, count, clearances[top])
        else:
            child = _lipschitz_gaps(geometry, step, workspace, n, count, shape.level * width, clearances[top])
            if child >= 0:
                return step, child
        tail = shape.factor, shape.sharpness
        for_each(_risk_of_gaps, count, (workspace.scratch, workspace.noise[step], tail, risks[top]))
        if shape.noise >= 0:
            lower_risks(geometry, step, workspace, n, count, risks[top])
    risk, clearance = risks[0], clearances[0]
    for j in range(count):
        risk[j] = risk[j] if clearance[j] > LEAST_CLEARANCE else OUTSIDE
    return -1, -1
