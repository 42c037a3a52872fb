"""Where the edges of the elements go: beyond the paths by a margin, closer toward the limits, and as the errors ask."""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...._numerics.jit import kernel
from .equation import OUTWARD
from .nodal_density import Density, height_at, resolutions
from .verdict import Verdict

MOST_ELEMENTS = 2000
# Two places are one if they differ by this share of an element.
SAME_PLACE = 1e-9
# Toward a layer or a singular end, an element is at most this many times as wide as its distance from it.
_GRADING = 3.0
_MARGIN_GROWTH, _MOST_MARGIN_ELEMENTS = 1.5, 12
# An element is split ahead of time above the first multiple of its allowed error. Two are merged if both are below
# the second, and their union is below the third.
_SPLIT_ABOVE, _CANDIDATE_BELOW, _MERGE_BELOW = 0.3, 1e-3, 0.02
_SPLIT_IN_THREE_ABOVE = 1e3
_INSET = 1e-12  # The density may jump at an edge, so it is read this share inside.
# No element is split below so many roundings of its place.
_NARROWEST = 2**10 * EPSILON


class Layer(NamedTuple):
    """Elements at a distance d from `place` are no wider than `width` + _GRADING · d."""

    place: float
    width: float


def is_splittable(edges: Floats) -> np.ndarray:
    return np.asarray(edges[1:] - edges[:-1] > _NARROWEST * np.abs(edges[1:]))


def split(edges: Floats, excess: Floats) -> Floats:
    """Cut the elements whose errors are too great."""
    if excess.max() <= 1:
        return edges
    widths, can_split = edges[1:] - edges[:-1], is_splittable(edges)
    halved = np.flatnonzero((excess > 1) & (excess <= _SPLIT_IN_THREE_ABOVE) & can_split)
    thirded = np.flatnonzero(~(excess <= _SPLIT_IN_THREE_ABOVE) & can_split)
    if not len(halved) + len(thirded):
        return edges
    cuts = [edges[rows] + share * widths[rows] for rows, share in ((halved, 0.5), (thirded, 0.3), (thirded, 0.7))]
    return np.sort(np.concatenate([edges, *cuts]))


def _is_too_wide(lows: Floats, highs: Floats, layer: Layer) -> np.ndarray:
    distances = np.maximum(np.maximum(lows - layer.place, layer.place - highs), 0.0)
    return np.asarray(highs - lows > 2 * (max(layer.width, _NARROWEST * abs(layer.place)) + _GRADING * distances))


def graded(edges: Floats, layers: list[Layer]) -> Floats:
    """With more edges, where an element is twice as wide as a layer allows."""
    for layer in layers:
        least, cuts = max(layer.width, _NARROWEST * abs(layer.place)), []
        for row in _is_too_wide(edges[:-1], edges[1:], layer).nonzero()[0]:
            near, far = sorted(edges[row : row + 2].tolist(), key=lambda edge: abs(edge - layer.place))
            while abs(far - near) > 2 * (step := least + _GRADING * abs(near - layer.place)) > 0:
                near += math.copysign(step, far - near)
                cuts.append(near)
        edges = np.union1d(edges, cuts) if cuts else edges
    return edges


def reaching(edges: Floats, side: int, goal: float, limit: float) -> Floats:
    """With elements added on one side as far as the goal, or as far as the limit if that is near."""
    outward = OUTWARD[side]
    goal, limit = min(outward * goal, outward * limit), outward * limit
    if outward * edges[-side] >= goal:
        return edges
    ordered = (outward * (edges if side else edges[::-1])).tolist()
    distance = goal - ordered[-1]
    width = max(min(ordered[-1] - ordered[-2], distance), distance * _MARGIN_GROWTH**-_MOST_MARGIN_ELEMENTS)
    added = [ordered[-1]]
    while added[-1] < goal:
        added.append(limit if added[-1] + 1.5 * width >= limit else added[-1] + width)
        width *= _MARGIN_GROWTH
    return np.concatenate([edges, added[1:]] if side else [-np.array(added[:0:-1]), edges])


def cut_at(edges: Floats, side: int, place: float) -> Floats:
    """Without what lies on the outer side of a place."""
    kept = edges[edges < place] if side else edges[edges > place]
    return np.append(kept, place) if side else np.append(place, kept)


def trimmed(edges: Floats, low: float, high: float) -> Floats:
    """Without the elements that lie wholly outside two places."""
    first, last = max(edges.searchsorted(low, "right") - 1, 0), edges.searchsorted(high)
    return edges if first == 0 and last >= len(edges) - 1 else edges[first : last + 1]


def adapted(density: Density, verdict: Verdict, pins: Floats, layers: list[Layer], *, least_merges: int) -> Floats:
    """The edges for the next step. None of the `pins` is removed, and no edge unless so many can be."""
    edges, shape = density.edges, resolutions()[0].shape
    finer = split(edges, verdict.space / _SPLIT_ABOVE)
    is_spare = np.zeros(len(edges), bool)
    is_easy = verdict.space < _CANDIDATE_BELOW
    first, last = verdict.live_rows
    is_spare[first + 1 : last + 1] = is_easy[first:last] & is_easy[first + 1 : last + 1]
    if np.count_nonzero(is_spare) < least_merges:
        return finer
    if len(pins):
        is_spare &= ~np.isin(edges, pins)
    for layer in layers:
        is_spare[1:-1] &= ~_is_too_wide(edges[:-2], edges[2:], layer)
    parts, basis = density.masses[0].parts, np.empty(shape.nodes.shape)
    merges = _keep_mergeable(
        edges, parts, verdict.allowed_terms, shape.nodes, shape.weights, shape.to_series, basis, is_spare
    )
    if merges < least_merges:
        return finer
    is_kept = np.ones(len(finer), bool)
    is_kept[finer.searchsorted(edges[is_spare])] = False
    return finer[is_kept]


@kernel
def _keep_mergeable(
    edges: Floats,
    parts: Floats,
    allowed_terms: Floats,
    nodes: Floats,
    weights: Floats,
    to_series: Floats,
    basis: Floats,
    is_spare: np.ndarray,
) -> int:
    """An edge stays spare if one polynomial fits the elements on both its sides. Returns how many do."""
    count, degree = 0, len(nodes) - 1
    for edge in range(1, len(edges) - 1):
        is_spare[edge] &= not is_spare[edge - 1]
        if not is_spare[edge]:
            continue
        left, right = edges[edge] - edges[edge - 1], edges[edge + 1] - edges[edge]
        last = before_last = 0.0
        for k in range(degree + 1):
            way = (left + right) * min(max(0.5 + 0.5 * nodes[k], _INSET), 1.0 - _INSET)
            row, width, start = (edge - 1, left, 0.0) if way < left else (edge, right, left)
            height = height_at(nodes, weights, parts[row], (way - start) / width, basis) / width
            last += to_series[degree, k] * height
            before_last += to_series[degree - 1, k] * height
        allowed = min(allowed_terms[edge - 1], allowed_terms[edge])
        is_spare[edge] = abs(last) + abs(before_last) < _MERGE_BELOW * allowed
        count += is_spare[edge]
    return count
