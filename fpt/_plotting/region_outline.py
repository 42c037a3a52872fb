"""The outline of a region, as the zero contour of its clearance, so that any region can be drawn."""

from typing import Any

import numpy as np

from .._boundaries import Flat, Floats, Lipschitz, Tree, faces_of
from .canvas import Limits, padded

_OUTLINE = {"colors": ["0.2"], "linewidths": 1.0, "zorder": 1.5}
_OUTSIDE = {"colors": ["0.92"], "zorder": 0}
# The points along each side of the grids on which the clearance is taken.
_TIMES, _VALUES = 1500, 150
_POINTS_IN_PLANE, _POINTS_FOR_EXTENT = 300, 100
_MARGIN_OF_OUTLINE = 0.1


def bounded_components(tree: Tree) -> list[int]:
    """The components of the state that the region depends on."""
    used = [np.flatnonzero(face.normal) if isinstance(face, Flat) else face.components for face in faces_of(tree)]
    return np.unique(np.concatenate(used)).tolist()


def natural_view(tree: Tree | None, dimension: int) -> tuple[int, ...]:
    """The first components that the region bounds."""
    return tuple((range(dimension) if tree is None else bounded_components(tree))[:2])


def draw_over_time(ax: Any, tree: Tree, component: int, dimension: int, end: float, limits: Limits) -> None:
    """Draw the region against time, if it bounds this component alone."""
    if bounded_components(tree) != [component]:
        return
    t, x = np.linspace(0.0, end, _TIMES), np.linspace(*limits, _VALUES)
    states = np.zeros((len(t), dimension))
    rows = []
    for value in x:
        states[:, component] = value
        rows.append(tree.clearance(t, states))
    _draw_contour(ax, t, x, np.array(rows), shade=True)


def draw_in_plane(
    ax: Any, tree: Tree, view: tuple[int, ...], through: Floats, times: list[float], limits: list[Limits]
) -> None:
    """Draw the region's section through a point: in full at the first time and, if it moves, dashed at the others."""
    x, y = (np.linspace(*side, _POINTS_IN_PLANE) for side in limits)
    fields = [_section(tree, view, through, time, x, y) for time in times[: None if _may_move(tree) else 1]]
    others = [field for field in fields[1:] if not np.array_equal(field, fields[0])]
    _draw_contour(ax, x, y, fields[0], shade=not others)
    for field in others:
        _draw_contour(ax, x, y, field, shade=False, linestyles="dashed")


def whole_outline(
    tree: Tree, view: tuple[int, ...], through: Floats, time: float, limits: list[Limits]
) -> list[Limits]:
    """The limits, widened to hold the region's section if that closes nearby."""
    x, y = (np.linspace(*padded(np.array(side), 2.0), _POINTS_FOR_EXTENT) for side in limits)
    inside = _section(tree, view, through, time, x, y) > 0
    rows, columns = np.nonzero(inside != inside[0, 0])
    if not rows.size or min(rows.min(), columns.min()) == 0 or max(rows.max(), columns.max()) == len(x) - 1:
        return limits
    extents = padded(x[columns], _MARGIN_OF_OUTLINE), padded(y[rows], _MARGIN_OF_OUTLINE)
    return [(min(*old, *new), max(*old, *new)) for old, new in zip(limits, extents, strict=True)]


def _section(tree: Tree, view: tuple[int, ...], through: Floats, time: float, x: Floats, y: Floats) -> Floats:
    states = np.tile(through, (len(x) * len(y), 1))
    states[:, view[0]], states[:, view[1]] = (grid.ravel() for grid in np.meshgrid(x, y))
    return tree.clearance(np.full(len(states), time), states).reshape(len(y), len(x))


def _may_move(tree: Tree) -> bool:
    return any(
        face.speed != 0 if isinstance(face, Lipschitz) else not all(part.is_constant for part in face.functions())
        for face in faces_of(tree)
    )


def _draw_contour(ax: Any, x: Floats, y: Floats, clearance: Floats, shade: bool, **style: Any) -> None:
    # A barrier that is switched off has infinite clearance.
    reach = np.abs(clearance[np.isfinite(clearance)]).max(initial=0.0) or 1.0
    clearance = np.clip(clearance, -reach, reach)
    if shade and clearance.min() < 0:
        ax.contourf(x, y, clearance, [-2 * reach, 0.0], **_OUTSIDE)
    if clearance.min() < 0 < clearance.max():
        ax.contour(x, y, clearance, [0.0], **_OUTLINE, **style)
