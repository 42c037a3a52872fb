"""Where the edges of the elements go: beyond the paths by a margin, closer toward the limits, and as the errors ask."""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...spectral.lobatto import interpolate, places_of
from .equation import OUTWARD
from .nodal_density import Density, heights_of, resolutions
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
        for row in np.flatnonzero(_is_too_wide(edges[:-1], edges[1:], layer)):
            near, far = sorted(edges[row : row + 2].tolist(), key=lambda edge: abs(edge - layer.place))
            while abs(far - near) > 2 * (step := least + _GRADING * abs(near - layer.place)) > 0:
                near += math.copysign(step, far - near)
                cuts.append(near)
        edges = np.union1d(edges, cuts) if cuts else edges
    return edges


def reaching(edges: Floats, side: int, goal: float, limit: float) -> Floats:
    """With elements added on one side as far as the goal, or as far as the limit if that is near."""
    outward = OUTWARD[side]
    ordered = outward * (edges if side else edges[::-1])
    goal, limit = min(outward * goal, outward * limit), outward * limit
    if ordered[-1] >= goal:
        return edges
    distance = goal - ordered[-1]
    width = max(min(ordered[-1] - ordered[-2], distance), distance * _MARGIN_GROWTH**-_MOST_MARGIN_ELEMENTS)
    added = [ordered[-1]]
    while added[-1] < goal:
        added.append(limit if added[-1] + 1.5 * width >= limit else added[-1] + width)
        width *= _MARGIN_GROWTH
    return np.append(edges, added[1:]) if side else np.append(-np.array(added[:0:-1]), edges)


def cut_at(edges: Floats, side: int, place: float) -> Floats:
    """Without what lies on the outer side of a place."""
    kept = edges[edges < place] if side else edges[edges > place]
    return np.append(kept, place) if side else np.append(place, kept)


def trimmed(edges: Floats, low: float, high: float) -> Floats:
    """Without the elements that lie wholly outside two places."""
    first, last = max(np.searchsorted(edges, low, "right") - 1, 0), np.searchsorted(edges, high)
    return edges if first == 0 and last >= len(edges) - 1 else edges[first : last + 1]


def adapted(density: Density, verdict: Verdict, pins: Floats, layers: list[Layer], *, may_merge: bool) -> Floats:
    """The edges for the next step. None of the `pins` is removed."""
    edges = density.edges
    finer = split(edges, verdict.space / _SPLIT_ABOVE)
    is_easy = verdict.space < _CANDIDATE_BELOW
    live = np.flatnonzero(verdict.is_live)
    pairs = np.flatnonzero(is_easy[:-1] & is_easy[1:])
    pairs = pairs[(pairs >= live[0]) & (pairs < live[-1])] if may_merge else pairs[:0]
    if len(pins):
        pairs = pairs[~np.isin(edges[pairs + 1], pins)]
    for layer in layers:
        pairs = pairs[~_is_too_wide(edges[pairs], edges[pairs + 2], layer)]
    if not len(pairs):
        return finer
    shape = resolutions()[0].shape
    places = places_of(np.array([edges[pairs], edges[pairs + 2]]), shape)[0]
    places[[0, -1]] += np.array([[_INSET], [-_INSET]]) * (places[-1] - places[0])
    heights = interpolate(edges, heights_of(edges, density.masses[0].parts), places)
    terms = np.abs(shape.to_series[-2:] @ heights).sum(axis=0)
    allowed = np.minimum(verdict.allowed_terms[pairs], verdict.allowed_terms[pairs + 1])
    removed: list[int] = []
    for pair in pairs[terms < _MERGE_BELOW * allowed].tolist():
        if not removed or pair > removed[-1]:
            removed.append(pair + 1)
    return np.delete(finer, np.searchsorted(finer, edges[removed])) if removed else finer
