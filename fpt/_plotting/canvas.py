"""What the pictures share."""

from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

from .._boundaries import Floats, brief, integer

Limits = tuple[float, float]

# The numbers in this folder that have no reason beside them only set how a picture looks. Sizes are in inches.
FIGURE_SIZE = (6.4, 4.0)
_MARGIN = 0.08
# Values that differ by less than this share of their size are drawn as one.
_LEAST_SPREAD = 1e-9


def require_matplotlib() -> ModuleType:
    try:
        import matplotlib
    except ImportError:
        raise ImportError("pictures need matplotlib: pip install 'schauder-fpt[plot]'") from None
    return matplotlib


def axes(ax: Any, size: tuple[float, float] = FIGURE_SIZE) -> Any:
    """The axes given, or those of a new figure."""
    require_matplotlib()
    from matplotlib.axes import Axes

    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(figsize=size, layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be matplotlib axes, got {brief(ax)}")
    return ax


def check_kind(kind: object, kinds: Collection[str]) -> None:
    if not isinstance(kind, str) or kind not in kinds:
        raise ValueError(f"kind must be one of {', '.join(map(repr, kinds))}, got {brief(kind)}")


def styled(given: dict[str, Any], **defaults: Any) -> dict[str, Any]:
    """The user's style over the defaults, with short forms such as lw spelled out so that they do not clash."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    return defaults | normalize_kwargs(given, Line2D)


def draw_band(ax: Any, line: Any, low: Floats, high: Floats, step: str | None = None) -> None:
    """Shade the interval around a line, in a view that starts at the origin."""
    (t, values), limits = line.get_data(), ax.dataLim.frozen()
    band = ax.fill_between(t, low, high, step=step, color=line.get_color(), alpha=0.25, linewidth=0)
    band.sticky_edges.y.append(0.0)
    # Before a rare event's first passage, the band is of order 1/n, and would flatten the curve if it set the view.
    ax.dataLim.set(limits)
    ax.update_datalim([(0.0, 0.0), (0.0, np.max(high[values > 0] if values.any() else high))])


def literal(text: str) -> str:
    """A label that matplotlib neither typesets as mathematics nor hides from the legend."""
    return (" " if text.startswith("_") else "") + text.replace("$", r"\$")


def checked_view(component: Any, dimension: int) -> tuple[int, ...]:
    """One component, to draw against time, or two, to draw against each other."""
    view = tuple(integer(index, "component") for index in np.atleast_1d(component).tolist())
    if len(set(view)) != len(view) or len(view) not in (1, 2) or max(view) >= dimension:
        raise ValueError(f"component must be one index or two different ones, below {dimension}, got {component}")
    return view


def label_view(ax: Any, view: tuple[int, ...], dimension: int) -> None:
    labels = ["time", *("x" if dimension == 1 else f"x[{index}]" for index in view)]
    ax.set(xlabel=labels[-2], ylabel=labels[-1])


def padded(values: Floats, margin: float = _MARGIN) -> Limits:
    """The range of the values, widened on each side by this share of it."""
    low, high = float(values.min()), float(values.max())
    spread = high - low
    if not spread > _LEAST_SPREAD * abs(high):
        spread = abs(high) or 1.0
    return low - margin * spread, high + margin * spread


def keep_shapes(ax: Any, limits: list[Limits]) -> None:
    """Let circles be round, unless the two components have very different ranges."""
    width, height = (high - low for low, high in limits)
    if 1 / 4 < width / height < 4:
        ax.set_aspect("equal")
