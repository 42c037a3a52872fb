"""Pictures of a result: the CDF, the density and the exit points."""

import math
from typing import Any

import numpy as np

from .._boundaries import Floats, Region, brief, integer
from .._results.arguments import Face, face_index
from .._results.doubts import quietly
from .._results.estimate import Estimate
from .._results.passages import Passages
from .._results.summary import Summary
from .canvas import axes, check_kind, checked_view, draw_band, keep_shapes, label_view, literal, padded, styled
from .region_outline import draw_in_plane, draw_over_time, natural_view, whole_outline

_POINTS = 400
_MOST_LABELS = 10
_FEWEST_IN_AN_ATOM = 4


def plot_passages(result: Any, kind: str = "cdf", *, ax: Any = None, **options: Any) -> Any:
    """Draw a `Passages` or a `Summary`, and return the axes."""
    check_kind(kind, PICTURES)
    if kind != "cdf" and isinstance(result, Summary):
        raise ValueError(f"a summary keeps no samples, so it has no {kind!r} picture: use kind='cdf'")
    return PICTURES[kind](result, ax, **options)


def _cdf(result: Passages | Summary, ax: Any, *, confidence: float = 0.95, face: Face = None, **style: Any) -> Any:
    if isinstance(result, Summary):
        t = np.union1d(result.times, result.horizon)
        t = t[np.isfinite(t)]
        if not t.size:
            raise ValueError("this summary has the CDF at no finite time: pass times to summarize")
        defaults = {"marker": "o", "markersize": 3} if t.size <= 50 else {}
    else:
        t, defaults = _times_of(result, face), {}
    return _curve(ax, t, lambda t: result.cdf(t, face), confidence, "P(T ≤ t)", style, **defaults)


def _density(
    result: Passages,
    ax: Any,
    *,
    confidence: float = 0.95,
    bandwidth: float | None = None,
    face: Face = None,
    **style: Any,
) -> Any:
    t = _times_of(result, face)
    if bandwidth is None:
        t = t[~_is_atom(result, t)]
    return _curve(ax, t, lambda t: result.pdf(t, bandwidth, face), confidence, "density of T", style)


def _is_atom(result: Passages, t: Floats) -> np.ndarray:
    """Whether the passages within a few tol of a time are far more than their neighbours, and would dwarf them."""
    ordered = result._exits(None).ordered
    near, around = (
        np.searchsorted(ordered, t + reach, side="right") - np.searchsorted(ordered, t - reach)
        for reach in (4 * result.tol, 40 * result.tol)
    )
    return (near >= _FEWEST_IN_AN_ATOM) & (near > 0.9 * around) & (100 * result.tol < t.max())


def _curve(ax: Any, t: Floats, estimator: Any, confidence: float, name: str, style: dict, **defaults: Any) -> Any:
    # With weights, the earliest times of any curve rest on a few paths. There the band speaks for itself.
    with quietly():
        estimate: Estimate = estimator(t)
    low, high = estimate.interval(confidence)
    ax = axes(ax)
    (line,) = ax.plot(t, estimate.value, **styled(style, **defaults))
    draw_band(ax, line, low, high)
    ax.margins(x=0.02 if defaults else 0.0)
    ax.set(xlabel="time t", ylabel=name)
    return ax


def _times_of(result: Passages, face: Face) -> Floats:
    """Times up to where nearly all passages have happened, closer together where most do."""
    hits = result._exits(face_index(face, result.face_names)).times
    if not hits.size or hits.max() == 0:
        return np.linspace(0.0, result.horizon if math.isfinite(result.horizon) else 1.0, _POINTS)
    # The last term keeps a heavy tail from squeezing the bulk into a corner.
    late, middle = np.quantile(hits, [0.995, 0.5])
    end = min(result.horizon, 1.2 * late or hits.max(), 15 * middle or math.inf)
    dense = np.quantile(hits, np.linspace(0, 1, _POINTS // 4))
    return np.union1d(np.linspace(0.0, end, _POINTS), dense[dense < end])


def _exits(
    result: Passages,
    ax: Any,
    *,
    boundary: Region | None = None,
    component: Any = None,
    max_points: int = 1000,
    **style: Any,
) -> Any:
    if boundary is not None and not isinstance(boundary, Region):
        raise TypeError(f"boundary must be a region, such as boundaries.Upper(level), got {brief(boundary)}")
    region, states = result._region if boundary is None else boundary, result.states.reshape(result.n, -1)
    dimension = states.shape[1]
    tree = None if region is None else region._tree(dimension)
    view = natural_view(tree, dimension) if component is None else checked_view(component, dimension)
    # Paths are independent, so the first ones are a fair sample.
    shown = np.flatnonzero(result.hit)[: integer(max_points, "max_points", minimum=1)]
    if not shown.size:
        raise ValueError(f"no path left by horizon={result.horizon}, so there are no exit points to draw")
    times, faces = result.times[shown], result.faces[shown]
    points = np.column_stack([times, states[shown][:, view]])[:, -2:]

    ax = axes(ax, (6.4, 4.0) if len(view) == 1 else (5.6, 4.8))
    seen = np.unique(faces)
    for face in seen:
        label = literal(result.face_names[face]) if 1 < len(seen) <= _MOST_LABELS else None
        defaults = {"marker": ".", "markersize": 5, "markeredgewidth": 0, "linestyle": "", "alpha": 0.5, "label": label}
        ax.plot(*points[faces == face].T, **styled(style, **defaults))
    limits = [padded(side) for side in points.T]
    if len(view) == 1:
        limits[0] = (0.0, min(result.horizon, 1.05 * times.max() or 1.0))
        if tree is not None:
            draw_over_time(ax, tree, view[0], dimension, limits[0][1], limits[1])
    else:
        if tree is not None:
            moments = [0.0, *np.quantile(times, [0.5, 0.95])]
            through = np.median(states[shown], axis=0)
            limits = whole_outline(tree, view, through, 0.0, limits)
            draw_in_plane(ax, tree, view, through, moments, limits)
        keep_shapes(ax, limits)
    ax.set(xlim=limits[0], ylim=limits[1])
    label_view(ax, view, dimension)
    if 1 < len(seen) <= _MOST_LABELS:
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, markerscale=2, handletextpad=0)
    return ax


PICTURES: dict[str, Any] = {"cdf": _cdf, "density": _density, "exits": _exits}
