"""Pictures of a result: the CDF, the density and the exit points."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._boundaries import Floats, Region, brief, integer
from .canvas import (
    FIGURE_SIZE,
    axes,
    check_kind,
    checked_view,
    draw_band,
    keep_shapes,
    label_view,
    literal,
    padded,
    styled,
)
from .drawable import Band, Sample, Tallied
from .region_outline import draw_in_plane, draw_over_time, natural_view, whole_outline

CDF_LABEL, DENSITY_LABEL = "P(T ≤ t)", "density of T"
_KINDS = ("cdf", "density", "exits")

_POINTS = 400
# A summary's CDF gets a marker at each of its times, if they are this few.
_MOST_MARKERS = 50
_MARKERS = {"marker": "o", "markersize": 3}
_MARGIN_FOR_MARKERS = 0.02
# The time axis ends a little after this quantile, and at the latest after so many medians.
_LATE_QUANTILE, _PAST_THE_LATE_QUANTILE = 0.995, 1.2
_MOST_MEDIANS = 15

# An atom has, within _NEAR tol of its time, this share of the passages that lie within _AROUND tol.
_NEAR, _AROUND = 4, 40
_SHARE_IN_AN_ATOM = 0.9
_FEWEST_IN_AN_ATOM = 4
# On a time axis of fewer tol than this, atoms cannot be told from the bulk.
_SHORTEST_AXIS = 100

_PLANE_SIZE = (5.6, 4.8)
_EXIT_POINTS = {"marker": ".", "markersize": 5, "markeredgewidth": 0, "linestyle": "", "alpha": 0.5}
_MOST_LABELS = 10
_PAST_THE_LAST_EXIT = 1.05
# A region that moves is also outlined at the times by which these shares of the points had left.
_OUTLINE_SHARES = (0.5, 0.95)


def plot_passages(sample: Sample, kind: str, region: Region | None, *, ax: Any = None, **options: Any) -> Any:
    """Draw a `Passages`, and return the axes. The option `face` must be an index."""
    check_kind(kind, _KINDS)
    if kind == "exits":
        return _exits(sample, region, ax, **options)
    return (_cdf if kind == "cdf" else _density)(sample, ax, **options)


def plot_summary(
    summary: Tallied, kind: str, *, ax: Any = None, confidence: float = 0.95, face: int | None = None, **style: Any
) -> Any:
    """Draw the CDF of a `Summary`, and return the axes."""
    check_kind(kind, _KINDS)
    if kind != "cdf":
        raise ValueError(f"a summary keeps no samples, so it has no {kind!r} picture: use kind='cdf'")
    t = np.union1d(summary.times, summary.horizon)
    t = t[np.isfinite(t)]
    if not t.size:
        raise ValueError("this summary has the CDF at no finite time: pass times to summarize")
    markers = _MARKERS if t.size <= _MOST_MARKERS else {}
    return _curve(ax, t, summary.cdf(t, face), confidence, CDF_LABEL, style, **markers)


def _cdf(sample: Sample, ax: Any, *, confidence: float = 0.95, face: int | None = None, **style: Any) -> Any:
    t = _times_of(sample, face)
    return _curve(ax, t, sample.cdf(t, face), confidence, CDF_LABEL, style)


def _density(
    sample: Sample,
    ax: Any,
    *,
    confidence: float = 0.95,
    bandwidth: float | None = None,
    face: int | None = None,
    **style: Any,
) -> Any:
    t = _times_of(sample, face)
    if bandwidth is None:
        t = t[~_is_atom(sample, t)]
    return _curve(ax, t, sample.pdf(t, bandwidth, face), confidence, DENSITY_LABEL, style)


def _is_atom(sample: Sample, t: Floats) -> np.ndarray:
    """Whether the passages within a few tol of a time are far more than their neighbours, and would dwarf them."""
    ordered = np.sort(sample.times[sample.faces >= 0])
    near, around = (
        np.searchsorted(ordered, t + reach, side="right") - np.searchsorted(ordered, t - reach)
        for reach in (_NEAR * sample.tol, _AROUND * sample.tol)
    )
    return (near >= _FEWEST_IN_AN_ATOM) & (near > _SHARE_IN_AN_ATOM * around) & (_SHORTEST_AXIS * sample.tol < t.max())


def _curve(ax: Any, t: Floats, estimate: Band, confidence: float, label: str, style: dict, **markers: Any) -> Any:
    low, high = estimate.interval(confidence)
    ax = axes(ax)
    (line,) = ax.plot(t, estimate.value, **styled(style, **markers))
    draw_band(ax, line, low, high)
    ax.margins(x=_MARGIN_FOR_MARKERS if markers else 0.0)
    ax.set(xlabel="time t", ylabel=label)
    return ax


def _times_of(sample: Sample, face: int | None) -> Floats:
    hits = sample.times[sample.faces >= 0 if face is None else sample.faces == face]
    if not hits.size or hits.max() == 0:
        return np.linspace(0.0, sample.horizon if math.isfinite(sample.horizon) else 1.0, _POINTS)
    return times_to_draw(lambda q: np.quantile(hits, q), sample.horizon)


def times_to_draw(quantile: Callable[[Floats], Floats], horizon: float) -> Floats:
    """Times up to where nearly all passages have happened, closer together where most do."""
    dense = quantile(np.linspace(0, 1, _POINTS // 4))
    late, median = quantile(np.array([_LATE_QUANTILE, 0.5]))
    # The last term keeps a heavy tail from squeezing the bulk into a corner.
    end = min(horizon, _PAST_THE_LATE_QUANTILE * late or dense[-1], _MOST_MEDIANS * median or math.inf)
    return np.union1d(np.linspace(0.0, end, _POINTS), dense[dense < end])


def _exits(
    sample: Sample,
    region: Region | None,
    ax: Any,
    *,
    boundary: Region | None = None,
    component: Any = None,
    max_points: int = 1000,
    **style: Any,
) -> Any:
    if boundary is not None and not isinstance(boundary, Region):
        raise TypeError(f"boundary must be a region, such as boundaries.Upper(level), got {brief(boundary)}")
    region = region if boundary is None else boundary
    states = sample.states.reshape(len(sample.times), -1)
    dimension = states.shape[1]
    tree = None if region is None else region._tree(dimension)
    view = natural_view(tree, dimension) if component is None else checked_view(component, dimension)
    # Paths are independent, so the first ones are a fair sample.
    shown = np.flatnonzero(sample.faces >= 0)[: integer(max_points, "max_points", minimum=1)]
    if not shown.size:
        raise ValueError(f"no path left by horizon={sample.horizon}, so there are no exit points to draw")
    times, faces = sample.times[shown], sample.faces[shown]
    points = np.column_stack([times, states[shown][:, view]])[:, -2:]

    ax = axes(ax, FIGURE_SIZE if len(view) == 1 else _PLANE_SIZE)
    seen = np.unique(faces)
    has_legend = 1 < len(seen) <= _MOST_LABELS
    for face in seen:
        label = literal(sample.face_names[face]) if has_legend else None
        ax.plot(*points[faces == face].T, **styled(style, label=label, **_EXIT_POINTS))
    limits = [padded(side) for side in points.T]
    if len(view) == 1:
        limits[0] = (0.0, min(sample.horizon, _PAST_THE_LAST_EXIT * times.max() or 1.0))
        if tree is not None:
            draw_over_time(ax, tree, view[0], dimension, limits[0][1], limits[1])
    else:
        if tree is not None:
            moments = [0.0, *np.quantile(times, _OUTLINE_SHARES)]
            through = np.median(states[shown], axis=0)
            limits = whole_outline(tree, view, through, 0.0, limits)
            draw_in_plane(ax, tree, view, through, moments, limits)
        keep_shapes(ax, limits)
    ax.set(xlim=limits[0], ylim=limits[1])
    label_view(ax, view, dimension)
    if has_legend:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2, handletextpad=0)
    return ax
