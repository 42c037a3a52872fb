"""Pictures of spike trains: the raster and the peristimulus time histogram."""

from typing import Any

import numpy as np

from .._boundaries import integer
from .canvas import axes, check_kind, draw_band, styled

_SPIKES = {"linewidth": 0.8, "solid_capstyle": "butt"}
# In rows: half the height of a spike, and the margin past the middle of the first row and of the last.
_HALF_A_SPIKE, _MARGIN = 0.4, 0.6


def plot_trains(trains: Any, kind: str = "raster", *, ax: Any = None, **options: Any) -> Any:
    """Draw a `SpikeTrains`, and return the axes."""
    check_kind(kind, PICTURES)
    ax = PICTURES[kind](trains, ax, **options)
    ax.set(xlim=(0.0, trains.duration), xlabel="time")
    return ax


def _raster(trains: Any, ax: Any, *, max_trains: int = 100, **style: Any) -> Any:
    count = min(len(trains), integer(max_trains, "max_trains", minimum=1))
    # Rows are spread over all the trains, so that a population shows all its cells.
    rows = np.linspace(0, len(trains) - 1, count).round().astype(int)
    spikes = [np.asarray(trains[row]) for row in rows.tolist()]
    times, heights = np.concatenate(spikes), np.repeat(rows, list(map(len, spikes)))
    row_height = len(trains) / count
    half, margin = _HALF_A_SPIKE * row_height, _MARGIN * row_height
    # One line with gaps draws far faster than a line for each spike.
    gaps = np.full(len(times), np.nan)
    ax = axes(ax)
    ax.plot(
        np.column_stack([times, times, gaps]).ravel(),
        np.column_stack([heights - half, heights + half, gaps]).ravel(),
        **styled(style, **_SPIKES),
    )
    ax.set(ylim=(-margin, len(trains) - 1 + margin), ylabel=_name_of_a_row(trains))
    ax.locator_params(axis="y", integer=True, min_n_ticks=1)
    return ax


def _name_of_a_row(trains: Any) -> str:
    if trains.cells is None:
        return "trial"
    return "cell" if trains.n == 1 else "train"


def _psth(trains: Any, ax: Any, *, bins: Any = 50, confidence: float = 0.95, **style: Any) -> Any:
    rate, edges = trains.psth(bins)
    if trains.cells is not None:  # The mean over cells, which are independent.
        rate = type(rate)(rate.value.mean(axis=0), np.sqrt((rate.stderr**2).sum(axis=0)) / trains.cells)
    low, high, value = (np.append(part, part[-1]) for part in (*rate.interval(confidence), rate.value))
    ax = axes(ax)
    (line,) = ax.plot(edges, value, **styled(style, drawstyle="steps-post", linewidth=1.0))
    draw_band(ax, line, np.maximum(low, 0), high, step="post")
    ax.set_ylabel("spikes in unit time")
    return ax


PICTURES: dict[str, Any] = {"raster": _raster, "psth": _psth}
