"""Pictures of a fit."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._boundaries import Floats, integer
from .canvas import FIGURE_SIZE, axes, literal, require_matplotlib, styled

MOST_CONDITIONS = 100
_PANEL_SIZE = (3.2, 2.4)
_POINTS = 160
_FEWEST_BINS, _MOST_BINS = 10, 50
# The picture ends a little after this share of the passages.
_LAST_SHARE, _MARGIN = 0.995, 1.05
_KOLMOGOROV_95_PERCENT = 1.358
_SHADE = 0.3


def plot_fit(panels: Sequence[Any], label: str, *, ax: Any = None, bins: int | None = None, **style: Any) -> np.ndarray:
    """Draw a histogram and a density for each face of each panel, and return the axes. "lower" points down."""
    bins = None if bins is None else integer(bins, "bins", minimum=1)
    grid = _new_axes(len(panels)) if ax is None else [axes(each) for each in np.ravel(ax)]
    if len(grid) < len(panels):
        raise ValueError(f"ax must have axes for each of the {len(panels)} conditions, got {len(grid)}")
    times = np.concatenate([panel.times for panel in panels])
    times = times[np.isfinite(times)]
    end = min(_MARGIN * np.quantile(times, _LAST_SHARE), times.max())
    t = np.linspace(0, end, _POINTS + 1)[1:]
    for panel, own in zip(panels, grid, strict=False):
        count = bins or min(max(math.isqrt(len(panel.times)), _FEWEST_BINS), _MOST_BINS)
        edges = np.linspace(0, end, count + 1)
        masses = _masses(panel.times, panel.is_censored)
        for outcome, name in reversed(panel.faces.items()):
            sign = -1 if name == "lower" and len(panel.faces) > 1 else 1
            (line,) = own.plot(t, sign * panel.density(t, outcome), **styled(style, label=literal(name)))
            heights = np.histogram(panel.times, edges, weights=masses * (panel.outcomes == outcome))[0] / edges[1]
            own.stairs(sign * heights, edges, fill=True, color=line.get_color(), alpha=_SHADE)
        own.set(title=literal(panel.title), xlabel=label, ylabel="density", xlim=(0, end))
        own.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    if len(panels[0].faces) > 1:
        grid[0].legend(frameon=False)
    return np.array(grid[: len(panels)], dtype=object)


def _new_axes(count: int) -> list[Any]:
    require_matplotlib()
    from matplotlib import pyplot

    if count > MOST_CONDITIONS:
        raise ValueError(
            f"a picture has at most {MOST_CONDITIONS} conditions, and this fit has {count:,}. Pass a column with many "
            "values in regressors, or draw from simulate()."
        )
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    size = FIGURE_SIZE if count == 1 else (_PANEL_SIZE[0] * columns, _PANEL_SIZE[1] * rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _masses(times: Floats, is_censored: np.ndarray) -> Floats:
    """The probability that each passage stands for, by Kaplan and Meier: a censored trial hands its share on."""
    order = np.lexsort([is_censored, times])
    hazards = ~is_censored[order] / np.arange(len(times), 0, -1)
    masses = np.empty(len(times))
    masses[order] = hazards * np.cumprod(np.append(1.0, 1 - hazards[:-1]))
    return masses


def plot_rescaling(uniforms: Floats, *, ax: Any = None, **style: Any) -> Any:
    """Draw numbers that should be uniform against their ranks, and return the axes."""
    ax, count = axes(ax), len(uniforms)
    ends, reach = np.array([0.0, 1.0]), _KOLMOGOROV_95_PERCENT / math.sqrt(count)
    ax.fill_between(ends, ends - reach, ends + reach, color="gray", alpha=_SHADE, linewidth=0)
    ax.plot((np.arange(count) + 0.5) / count, np.sort(uniforms), **styled(style))
    ax.set(xlabel="uniform quantile", ylabel="rescaled interval", xlim=ends, ylim=ends, aspect="equal")
    return ax
