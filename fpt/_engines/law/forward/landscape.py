"""Moments of the passage time by Green's function, for the few paths that a deep well holds too long for a march.

The scale density is exp(−rise), where the rise is the integral of drift / D. On cells with constant coefficients the
moments are sums of positive terms, which are kept in logarithms. Their errors go as the square of the cells' widths.
"""

import math
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import EPSILON
from ...._tables.chebyshev import subdivide
from .equation import OUT_OF_REACH, Equation, Limit, Outcome

# The first edges on a side, as shares of the way to its limit, and in distances from the start to the nearer limit.
_SHARES = np.concatenate([np.linspace(0.0, 1.0, 1025)[1:], 1 - np.exp2(np.arange(-10.5, -52, -0.5))])
_DISTANCES = np.concatenate(
    [np.geomspace(1e-9, 1e-2, 64), np.geomspace(1e-2, 1e6, 1024)[1:-1], np.geomspace(1e6, 1e90, 256)]
)
_TOWARD_AN_END = np.exp2(np.arange(0.5, 200, 0.5))
_SIMPSON_SHARES = np.array([1e-12, 0.5, 1 - 1e-12])
# Cells are cut until their coefficients vary by the first measure, and Simpson's rule corrects them by the second.
_MOST_VARIATION, _MOST_BEND = 2e-4, 1e-9
_MOST_CELLS, _MOST_ROUNDS, _MOST_PARTS = 2**18, 24, 16
# The end of a side where paths spend so many e-folds less than in all needs no finer cells.
_E_FOLDS = 60.0
# Past the last turn of the drift, a cell rises by no more than this. More would change nothing but the rounding.
_STEEPEST = 750.0
_WAVY_BEND, _MOST_WAVY_CELLS = 0.1, 16
_FAR = 1e60  # A moment that is mostly spent so far from the start is infinite.
_SMALL_RISE = 1e-2
_LOG_GREATEST = math.log(np.finfo(float).max)
_FROM_EACH_SIDE = slice(None), slice(None, None, -1)
_MOST_CORRECTION = 1e-4  # A moment that extrapolation changes by a greater share is not to be trusted.


class _Cells(NamedTuple):
    edges: Floats
    rises: Floats
    log_diffusivities: Floats
    bends: Floats  # The size of a jump or a wave within each.
    roughness: Floats  # Into how many parts each should be cut.


class Landscape:
    """A diffusion between its limits, with all that moves held as it is at one time."""

    def __init__(self, equation: Equation, t: float) -> None:
        self._equation, self._t, start = equation, t, equation.start
        self._limits = [equation.limit(side, np.array([t])) for side in range(2)]
        places = [float(limit.places[0]) for limit in self._limits]
        self._start = start = min(max(start, places[0]), places[1])
        unit = min((abs(place - start) for place in places if 0 < abs(place - start) < OUT_OF_REACH), default=1.0)
        self._far = _FAR * unit
        edges = np.unique(np.concatenate([[start], *(_first_edges(start, unit, limit) for limit in self._limits)]))
        edges = edges[(edges >= places[0]) & (edges <= places[1])]
        cells, first = self._cells_between(edges), int(edges.searchsorted(start))
        low = first - _count_usable(cells, slice(first - 1, None, -1) if first else slice(0), self._limits[0])
        high = first + _count_usable(cells, slice(first, None), self._limits[1])
        self._cells = _Cells(edges[low : high + 1], *(own[low:high] for own in cells[1:]))

    def log_missed(self, face: int | None, power: int, log_floor: float) -> float:
        """Roughly, what a moment loses if a probability of exp(`log_floor`) is lost on the way to each place."""
        green = self._green(self._cells)
        return _log_sum(green.parts(face, power) + np.minimum(log_floor - green.reach, 0.0))

    def log_longest_stay(self) -> float:
        """Roughly, the greatest mean time to a passage from the bottom of a well."""
        green, rises = self._green(self._cells), np.concatenate([[1.0], self._cells.rises, [-1.0]])
        is_bottom = (rises[:-1] > 0) & (rises[1:] < 0)
        is_bottom[[0, -1]] &= [limit.outcome is Outcome.REFLECTION for limit in self._limits]
        return float(np.fmax.reduce((green.moments(None, 1) - green.chances(None))[is_bottom], initial=-math.inf))

    def moment(self, face: int | None, power: int) -> float | None:
        """The mean or the variance of the paths that leave by a face, or by any. None if it has too few digits."""
        parts = self._green(self._cells).parts(face, power)
        if _log_sum(parts[np.abs(self._cells.edges - self._start) > self._far]) > _log_sum(parts) - 1:
            return math.inf
        if (cells := self._refined(face, power)) is None:
            return None
        halved = self._cells_between(np.union1d(cells.edges, 0.5 * (cells.edges[1:] + cells.edges[:-1])))
        coarse, fine = (
            np.array([_log_sum(green.parts(face, own)) for own in (1, power)])
            for green in map(self._green, (cells, halved))
        )
        if fine[1] > _LOG_GREATEST:
            return math.inf
        if not np.abs(fine - coarse).max() <= _MOST_CORRECTION:
            return None
        mean, last = np.exp(fine + (fine - coarse) / 3).tolist()
        return mean if power == 1 else last - mean * mean

    def _refined(self, face: int | None, power: int) -> _Cells | None:
        cells = self._cells
        for _ in range(_MOST_ROUNDS):
            green = self._green(cells)
            shares = np.maximum(*(own - _log_sum(own) for own in (green.parts(face, 1), green.parts(face, power))))
            matters = np.ones(len(shares), bool)
            for limit, order in zip(self._limits, _FROM_EACH_SIDE, strict=True):
                if limit.outcome is not Outcome.PASSAGE:
                    matters[order] &= np.logaddexp.accumulate(shares[order]) > -_E_FOLDS
                if limit.cause and matters[order][0]:
                    return None
            widths = np.diff(cells.edges)
            is_cut = (matters[1:] | matters[:-1]) & (widths > 4 * _MOST_PARTS * EPSILON * np.abs(cells.edges[1:]))
            parts = np.where(is_cut, np.clip(np.ceil(np.nan_to_num(cells.roughness)), 1, _MOST_PARTS), 1).astype(int)
            if parts.sum() > _MOST_CELLS:
                return None
            if parts.max() == 1:
                break
            cells = self._cells_between(subdivide(cells.edges, parts))
        return cells

    def _cells_between(self, edges: Floats) -> _Cells:
        widths = np.diff(edges)
        drift, diffusivity = self._equation.at(self._t, edges[:-1] + widths * _SIMPSON_SHARES[:, None])
        rises, logs = widths * drift / diffusivity, np.log(diffusivity)
        bends, log_bends = (own[0] - 2 * own[1] + own[2] for own in (rises, logs))
        size, change = 1 + np.abs(rises[1]), np.abs(rises[2] - rises[0])
        variation = change * (1 + change) / size**2 + (logs[2] - logs[0]) ** 2
        # A jump shows as a bend that is as great as the change. Its cell shrinks until the rise is right.
        is_jump = np.abs(bends) + np.abs(log_bends) > 0.5 * (change + np.abs(logs[2] - logs[0]))
        bend = np.abs(bends) / size + np.abs(log_bends)
        return _Cells(
            edges=edges,
            rises=rises[1] + bends / 6,
            log_diffusivities=logs[1],
            bends=is_jump * bend,
            roughness=np.maximum(np.sqrt(variation / _MOST_VARIATION), np.cbrt(is_jump * bend / _MOST_BEND)),
        )

    def _green(self, cells: _Cells) -> "_Green":
        return _Green(cells, self._limits, int(cells.edges.searchsorted(self._start)))


def _first_edges(start: float, unit: float, limit: Limit) -> Floats:
    place = float(limit.places[0])
    gap, distances = abs(place - start), unit * _DISTANCES
    found = [start + np.sign(place - start) * distances[distances < gap]]
    if gap < OUT_OF_REACH:
        found += [start + (place - start) * _SHARES[_SHARES < 1], limit.places[:1]]
    if limit.end is not None:
        near_end = limit.end.place + (place - limit.end.place) * _TOWARD_AN_END
        found.append(near_end[np.abs(near_end - place) < gap])
    return np.concatenate(found)


def _count_usable(cells: _Cells, outward: slice, limit: Limit) -> int:
    """Cells end where a coefficient fails or, on an open side, where they have grown wider than its waves."""
    is_bad = ~np.isfinite(cells.rises + cells.log_diffusivities)[outward]
    if limit.cause:
        is_bad |= np.cumsum(cells.bends[outward] > _WAVY_BEND) > _MOST_WAVY_CELLS
    return int(np.append(is_bad, True).argmax())


def _log_sum(logs: Floats) -> float:
    return float(np.logaddexp.reduce(logs, initial=-math.inf))


def _log_share(rises: Floats) -> Floats:
    """What a cell's speed measure gives its upper edge, in units of the width times the speed density there."""
    small = 0.5 - rises / 12 + rises**3 / 720
    return np.asarray(np.log(np.where(np.abs(rises) < _SMALL_RISE, small, 1 / rises - 1 / np.expm1(rises))))


class _Green:
    """Green's function at the edges of some cells, of which the `first` is the start. All is in logarithms.

    It is the product of two solutions, of which each is the scale from a limit that stops paths, or else is 1.
    """

    def __init__(self, cells: _Cells, limits: list[Limit], first: int) -> None:
        self._limits, self.first = limits, first
        steps, log_widths = cells.rises.copy(), np.log(np.diff(cells.edges))
        for inward in (steps[:first], steps[first:][::-1]):
            count = int(np.append(np.sign(inward) != np.sign(inward[:1]), True).argmax())
            inward[:count] = np.clip(inward[:count], -_STEEPEST, _STEEPEST)
        # They are summed outward, since those far away are huge.
        rises = np.concatenate([-np.cumsum(steps[:first][::-1])[::-1], [0.0], np.cumsum(steps[first:])])
        sizes, stays = np.maximum(np.abs(cells.rises), EPSILON), log_widths - cells.log_diffusivities
        scales = log_widths + np.log(-np.expm1(-sizes) / sizes) - np.minimum(rises[1:], rises[:-1])
        self._speeds = rises[:-1] + stays + _log_share(-cells.rises), rises[1:] + stays + _log_share(cells.rises)
        self._stops = [limit.outcome is not Outcome.REFLECTION for limit in limits]
        self._solutions = []
        for side, order in enumerate(_FROM_EACH_SIDE):
            scale, speed = np.log(_end_cell(limits[side]))
            end_speed = speed + rises[-side] - cells.log_diffusivities[-side]
            self._speeds[side][-side] = np.logaddexp(self._speeds[side][-side], end_speed)
            from_limit = np.logaddexp.accumulate(np.append(scale - rises[-side], scales[order]))[order]
            self._solutions.append(from_limit if self._stops[side] else np.zeros(len(rises)))
        lower, upper = self._solutions
        self._whole = np.logaddexp(lower[first], upper[first]) if all(self._stops) else 0.0
        self.reach = np.append(upper[first] - upper[:first], lower[first] - lower[first:])

    def chances(self, face: int | None) -> Floats:
        """Of a passage from each edge."""
        found = np.full(len(self.reach), -math.inf)
        for side, limit in enumerate(self._limits):
            if limit.outcome is Outcome.PASSAGE and face in (None, limit.face):
                found = np.logaddexp(found, self._solutions[1 - side] - self._whole)
        return found

    def moments(self, face: int | None, power: int) -> Floats:
        """From each edge, with 0 for the paths that do not pass."""
        if not power:
            return self.chances(face)
        (lower, upper), weights = self._solutions, self._weights(face, power)
        below = np.logaddexp.accumulate(lower + weights)
        above = np.append(np.logaddexp.accumulate((upper + weights)[::-1])[-2::-1], -math.inf)
        return np.asarray(np.logaddexp(upper + below, lower + above) - self._whole)

    def parts(self, face: int | None, power: int) -> Floats:
        """What the time at each edge adds to a moment of the paths that pass from the start."""
        (lower, upper), first = self._solutions, self.first
        green = np.append(upper[first] + lower[:first], lower[first] + upper[first:]) - self._whole
        return np.asarray(green + self._weights(face, power) - self.chances(face)[first])

    def _weights(self, face: int | None, power: int) -> Floats:
        """The speed measure at each edge, times the source of a moment: the one before it, times the power."""
        before = self.moments(face, power - 1)
        sources = np.logaddexp(before[1:], before[:-1]) + math.log(0.5 * power)
        lower, upper = self._speeds
        return np.asarray(np.logaddexp(np.append(lower + sources, -math.inf), np.append(-math.inf, upper + sources)))


def _end_cell(limit: Limit) -> tuple[float, float]:
    """The scale and the speed measure between a limit and its end, over their densities at the limit."""
    end = limit.end
    if end is None or math.isinf(end.place):
        return 0.0, 0.0
    width, speed_power = abs(end.place - limit.places[0]), end.push - end.order + 1
    if limit.outcome is Outcome.REFLECTION:
        return 0.0, width / speed_power if speed_power > 0 else 0.0
    return width / (1 - end.push), 0.0
