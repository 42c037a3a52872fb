"""The picture of one path, and of the search for its passage."""

import math
from typing import Any

import numpy as np

from .._boundaries import Floats, Tree
from .._problem import pose
from .canvas import axes, checked_view, keep_shapes, label_view, padded, styled
from .drawable import FoundPassage, OnePath
from .region_outline import bounded_components, draw_in_plane, draw_over_time, natural_view, whole_outline

_SEARCH_OPTIONS = ("tol", "miss", "priority", "max_work")
_SIZE_OVER_TIME, _SIZE_IN_PLANE = (8.0, 4.5), (6.0, 4.8)
_MARGIN_OVER_TIME, _MARGIN_IN_PLANE = 0.12, 0.2
_PATH = {"linewidth": 0.7}
_AFTER_THE_PASSAGE = {"alpha": 0.3, "label": None}
_PASSAGE_DOT = {"color": "#c0172b", "markersize": 5, "zorder": 4}
_PASSAGE_LINE = {"color": "#c0172b", "linewidth": 0.6, "linestyle": ":", "zorder": 1}
_BARS = {"color": "#d9730d", "linewidth": 1.4, "capstyle": "projecting"}
_ENDS_OF_BARS = {"color": "#d9730d", "markersize": 3, "markeredgewidth": 0.8}
_DOTS = {"s": 10, "cmap": "YlOrBr", "vmin": 0, "linewidths": 0, "zorder": 3}
_COLOR_BAR = (1.03, 0, 0.04, 1)
# The share of the axes' height that the refined intervals take, below the path.
_STRIP = 0.36
_DEPTH_TICKS = (4, 8, 12, 16, 32, 64)
# The first depths get more space, since only their intervals are wide enough to tell apart.
_DEPTH_SCALE = {"linthresh": 16, "linscale": 2.5, "base": 2}
_PAST_THE_DEEPEST = 1.2


def plot_path(
    path: OnePath, boundary: Any = None, *, ax: Any = None, depth: int = 12, component: Any = None, **options: Any
) -> Any:
    """Draw a path and, with a boundary, its passage and the intervals that the search split. Return the axes."""
    search = {name: options.pop(name) for name in _SEARCH_OPTIONS if name in options}
    if boundary is None and search:
        raise ValueError(f"{next(iter(search))} is an option of the search, which needs a boundary")
    times, states = path.sample(depth)
    states, dimension = states.reshape(len(times), -1), path.process.dimension
    tree = None if boundary is None else pose(path.process, boundary, path.horizon).tree
    view = natural_view(tree, dimension) if component is None else checked_view(component, dimension)
    passage = None if boundary is None else path.first_passage(boundary, **search)

    # The passage falls between the dyadic points, and the line must be seen to reach it.
    last = len(times) - 1
    if passage is not None and passage.hit:
        last = int(np.searchsorted(times, passage.time))
        times, states = np.insert(times, last, passage.time), np.insert(states, last, passage.state, axis=0)
    points = np.column_stack([times, states[:, view]])[:, -2:]
    ax = axes(ax, _SIZE_OVER_TIME if len(view) == 1 else _SIZE_IN_PLANE)
    style = styled(options, **_PATH)
    (line,) = ax.plot(*points[: last + 1].T, **style)
    label_view(ax, view, dimension)
    if passage is not None and passage.hit:
        if len(view) == 1:
            ax.plot(*points[last:].T, **style | {"color": line.get_color()} | _AFTER_THE_PASSAGE)
        ax.plot(*points[last], "o", **_PASSAGE_DOT)
    if len(view) == 2:
        times, states = times[: last + 1], states[: last + 1]
    if tree is None or passage is None:
        if len(view) == 2:
            keep_shapes(ax, [padded(side) for side in points.T])
    elif len(view) == 1:
        _search_over_time(ax, tree, passage, view[0], times, states)
    else:
        _search_in_plane(ax, tree, passage, view, times, states, path.horizon)
    return ax


def _depths(refined: Floats, horizon: float) -> Floats:
    """How many times the horizon was halved to give each interval. Some are too short for floats to tell."""
    widths = np.maximum(refined[:, 1] - refined[:, 0], np.spacing(refined[:, 1]))
    return np.log2(horizon / widths).round().astype(np.float64)


def _nearest_gap(tree: Tree, times: Floats, states: Floats) -> float:
    """How far past a path the picture must reach, to show a boundary that it never met."""
    gap = float(tree.clearance(times, states).min())
    return max(gap, 0.0) if math.isfinite(gap) else 0.0


def _search_over_time(
    ax: Any, tree: Tree, passage: FoundPassage, component: int, times: Floats, states: Floats
) -> None:
    """Each refined interval is a bar below the path, as far down as it is deep in the tree."""
    values, horizon = states[:, component], times[-1]
    if passage.hit and passage.time > 0:  # What comes after the passage must not dwarf it.
        values = values.clip(*padded(values[times <= passage.time], 1.0))
    if bounded_components(tree) == [component]:
        gap = _nearest_gap(tree, times, states)
        values = np.concatenate([values - gap, values + gap])
    low, high = padded(values, _MARGIN_OVER_TIME)
    draw_over_time(ax, tree, component, states.shape[1], horizon, (low, high))
    ax.set(xlim=(0.0, horizon), ylim=(low, high))
    ax.set_yticks([tick for tick in ax.get_yticks() if low <= tick <= high])
    ax.set_ylim(low - (high - low) * _STRIP / (1 - _STRIP), high)
    ax.set_ylabel(ax.get_ylabel(), y=(1 + _STRIP) / 2)

    strip, depths = ax.inset_axes((0, 0, 1, _STRIP), sharex=ax), _depths(passage.refined, horizon)
    strip.hlines(depths, *passage.refined.T, **_BARS)
    # A tick at each end tells neighbours apart, and shows an interval too short to be seen.
    strip.plot(passage.refined.ravel(), depths.repeat(2), "|", **_ENDS_OF_BARS)
    strip.set_yscale("symlog", **_DEPTH_SCALE)
    strip.set_yticks(_DEPTH_TICKS, map(str, _DEPTH_TICKS))
    strip.set_ylim(depths.max(initial=4) * _PAST_THE_DEEPEST, depths.min(initial=2) - 1)
    strip.set_ylabel("depth of\nsplit intervals")
    strip.tick_params(bottom=False, labelbottom=False)
    strip.minorticks_off()
    if passage.hit:
        for each in (ax, strip):
            each.axvline(passage.time, **_PASSAGE_LINE)


def _search_in_plane(
    ax: Any, tree: Tree, passage: FoundPassage, view: tuple[int, ...], times: Floats, states: Floats, horizon: float
) -> None:
    """Each refined interval is a dot on the path, as dark as it is deep in the tree."""
    points, gap = states[:, view], _nearest_gap(tree, times, states)
    limits = [padded(np.concatenate([side - gap, side + gap]), _MARGIN_IN_PLANE) for side in points.T]
    limits = whole_outline(tree, view, states[-1], times[-1], limits)
    draw_in_plane(ax, tree, view, states[-1], [times[-1], 0.0], limits)
    refined = passage.refined[passage.refined.mean(axis=1) <= times[-1]]
    depths = _depths(refined, horizon)
    order = np.argsort(depths)
    x, y = (np.interp(refined[order].mean(axis=1), times, side) for side in points.T)
    dots = ax.scatter(x, y, c=depths[order], **_DOTS)
    ax.figure.colorbar(dots, cax=ax.inset_axes(_COLOR_BAR), label="depth of split intervals")
    ax.set(xlim=limits[0], ylim=limits[1])
    keep_shapes(ax, limits)
