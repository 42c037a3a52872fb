"""The lengths and times on which the density varies, which give the elements and the steps their first sizes."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Sampled, TimeFunction
from ..._tables.probing import spread_shares
from .driven_process import DrivenProcess, Stretches

_PROBES = 2048
# The elements end where the free density has fallen by so many factors of e.
_E_FOLDS = 24.0
_LEAST_DEPTH = 1e-6  # As a share of the reach of a free path.
_GRID_POINTS, _CLUSTERING = 256, 5  # Points cluster as this odd power.
_FINEST_SHARE, _CLOSEST_PLACES = 1e-13, 1e-15  # Of the distance from the start to the level.
# The width of an element at a wall, in the thickness of the layer there, and in the spread of the density.
_LAYERS, _SPREADS_AT_A_WALL = 2.0, 0.1
_LAYERS_AT_THE_START = 6.0
_LAYERS_A_DEGREE = 4.0
_SPREADS = 2.0  # The same, away from the walls.
# By how much that width may grow in a unit of length, and how many e-folds the drift may change in it.
_GROWTH, _E_FOLDS_OF_DRIFT, _MOST_E_FOLDS = 1.2, 2.0, 4.0


class Scales(NamedTuple):
    """`places` go from the bottom to the level, and `ranks` count the elements below each. Time is in its unit."""

    places: Floats
    ranks: Floats
    speeds: Floats
    diffusion: float
    step: float


def scales_of(process: DrivenProcess, stretches: Stretches) -> Scales:
    """These are only a first guess, since the mesh is then refined until the results agree."""
    lengths = (stretches.ends - stretches.starts) / process.time_unit
    drives, sigmas = (_probed(function, stretches) for function in (process.drive, process.sigma))
    return scales_under(process, drives, sigmas, lengths, lowest=_lowest_sample(process.drive, stretches))


def scales_under(
    process: DrivenProcess,
    drives: Floats,
    sigmas: Floats,
    lengths: Floats,
    *,
    lowest: float = math.inf,
    instant: float = 0.0,
) -> Scales:
    """From typical values of the drive and of sigma, and typical lengths of a passage.

    `lowest` is a drive that may be too brief to be among them. What the drift crosses in the share `instant` of a step
    gets no elements of its own.
    """
    gap, sigma = process.level - process.start, max(math.sqrt(np.mean(sigmas**2)), _FINEST_SHARE)
    lowest = min(lowest, float(drives.min()))
    bottom = _bottom(process, lowest, float(np.abs(sigmas).max()) or sigma, float(lengths.max()))
    places = _grid(bottom, process.start, process.slowest, process.level)
    drifts = process.state_drift(places)
    rates = np.abs(np.gradient(drifts, places))
    speeds = np.abs(drifts + drives.mean())

    # The density is narrowest where it moves most slowly.
    slowest = int(np.argmin(np.where(places >= process.start, speeds, math.inf)))
    # It forgets at the rate at which the drift changes in the neighbourhood, where the speed is up to twice as high.
    is_near = (speeds <= 2 * (speeds[slowest] + drives.std())) & (places >= process.start)
    is_near &= places <= max(places[slowest], process.slowest)
    memory = 1 / (1 / float(np.median(lengths)) + 2 * rates[is_near].max())
    spread = sigma * math.sqrt(memory)
    pace = speeds[slowest] + drives.std() + spread / memory
    below = np.maximum(process.start - places, 0.0) / (gap + 2 * spread)
    widths = _SPREADS * spread * np.maximum(speeds / pace, 1 + below)
    widths = np.minimum(widths, _E_FOLDS_OF_DRIFT * (speeds + pace) / np.maximum(rates, _FINEST_SHARE))
    for wall in (-1, 0)[: 1 + (bottom == process.floor)]:
        fastest = max(abs(drifts[wall] + drives.min()), abs(drifts[wall] + drives.max()), _FINEST_SHARE)
        layer = min(_LAYERS * 0.5 * sigma**2 / fastest, _SPREADS_AT_A_WALL * min(spread, gap))
        widths[wall] = max(layer, _FINEST_SHARE * gap)
    crossed = np.minimum(instant * spread / pace * speeds, _MOST_E_FOLDS * speeds / np.maximum(rates, _FINEST_SHARE))
    widths = _graded(places, np.maximum(widths, crossed))
    # Behind the start the density has a layer too. If that were missed, ripples would reach the bottom and come back.
    layer = _LAYERS_AT_THE_START * 0.5 * sigma**2 / (np.interp(process.start, places, speeds) + pace)
    layer = max(layer, np.interp(process.start, places, crossed))
    behind = places < process.start
    widths[behind] = np.minimum(widths, max(layer, _FINEST_SHARE * gap) + _GROWTH * (process.start - places))[behind]
    ranks = np.append(0.0, np.cumsum(2 * np.diff(places) / (widths[1:] + widths[:-1])))
    return Scales(
        places=places, ranks=ranks, speeds=np.hypot(speeds, drives.std()), diffusion=0.5 * sigma**2, step=spread / pace
    )


def damping_of(scales: Scales, edges: Floats, degree: int) -> Floats:
    """The typical speed in each element, but far less where the polynomials can follow a layer."""
    speeds = np.interp(0.5 * (edges[1:] + edges[:-1]), scales.places, scales.speeds)
    squares = (speeds * np.diff(edges) / (_LAYERS_A_DEGREE * degree * scales.diffusion)) ** 2
    damping: Floats = speeds * squares / (1 + squares)
    return damping


def edges_of(scales: Scales, start: float, size: float, most: float) -> tuple[Floats, int]:
    """The edges of elements that are `size` times the first guess, or of about `most`; and which is the start."""
    places, ranks = scales.places, scales.ranks
    middle, size = float(np.interp(start, places, ranks)), max(size, ranks[-1] / most)
    below = np.linspace(0.0, middle, math.ceil(middle / size) + 1)[:-1]
    above = np.linspace(middle, ranks[-1], math.ceil((ranks[-1] - middle) / size) + 1)
    edges = np.interp(np.append(below, above), ranks, places)
    edges[len(below)], edges[-1] = start, places[-1]
    return edges, len(below)


def _probed(function: TimeFunction, stretches: Stretches) -> Floats:
    """Its values at times that are spread over the stretches."""
    if function.is_constant:
        return function(np.zeros(1))
    lengths = stretches.ends - stretches.starts
    totals, probes = np.cumsum(lengths), np.arange(_PROBES)
    elapsed = totals[-1] * (probes + spread_shares(_PROBES)) / _PROBES
    owners = np.searchsorted(totals, elapsed)
    return function(np.maximum(stretches.ends[owners] - (totals[owners] - elapsed), stretches.starts[owners]))


def _lowest_sample(function: TimeFunction, stretches: Stretches) -> float:
    if not isinstance(function.source, Sampled):
        return math.inf
    first, last = np.searchsorted(function.source.times, [stretches.starts.min(), stretches.ends.max()])
    return float(function.source.values[first:last].min(initial=math.inf))


def _bottom(process: DrivenProcess, drive: float, sigma: float, length: float) -> float:
    """A place that the process does not reach in this time under its lowest drive, or else the floor."""
    reach = sigma * math.sqrt(2 * _E_FOLDS * length)
    reach += max(-drive - float(process.state_drift(np.array([process.start]))[0]), 0.0) * length
    reach += process.level - process.start
    depths = reach * np.append(0.0, np.geomspace(_LEAST_DEPTH, 1.0, _GRID_POINTS))
    climbs = np.maximum(process.state_drift(process.start - depths[:-1]) + drive, 0.0)
    is_closed = np.cumsum(climbs * np.diff(depths)) > 0.5 * sigma**2 * _E_FOLDS
    depth = depths[1:][is_closed][0] if is_closed.any() else reach
    return max(process.start - float(depth), process.floor)


def _grid(bottom: float, start: float, slowest: float, level: float) -> Floats:
    """Places that are dense at the walls, at the slowest place, and above the start."""
    shares = np.geomspace(_FINEST_SHARE, 1.0, _GRID_POINTS)
    gap, depth = level - start, start - bottom
    even = np.linspace(start, level, _GRID_POINTS)
    around = slowest + gap * np.linspace(-1.0, 1.0, _GRID_POINTS) ** _CLUSTERING
    below = start - depth * np.linspace(0.0, 1.0, _GRID_POINTS) ** _CLUSTERING
    places = np.concatenate([bottom + min(gap, depth or gap) * shares, below, even, around, level - gap * shares])
    places = np.unique(np.clip(np.append(places, [bottom, level]), bottom, level))
    gaps = np.diff(places)
    is_apart = np.minimum(gaps[1:], places[1:-1] - bottom) > _CLOSEST_PLACES * gap
    return places[np.concatenate([[True], is_apart, [True]])]


def _graded(places: Floats, widths: Floats) -> Floats:
    """The largest widths below these that grow no faster than they may."""
    rise = _GROWTH * (places - places[-1])
    widths = np.minimum(widths, rise + np.minimum.accumulate(widths - rise))
    graded: Floats = np.minimum(widths, np.minimum.accumulate((widths + rise)[::-1])[::-1] - rise)
    return graded
