"""How long the paths take to get anywhere from their start, and the elements on which they set out."""

import math

import numpy as np

from ...._boundaries import Floats
from .equation import OUT_OF_REACH, OUTWARD, Equation, Limit, Outcome

_SHARES = np.exp2(np.arange(-80, 80, 0.5))
# At first the drift carries the paths over no more than this many of their deviations.
_MOST_DEVIATIONS = 2.0
_NEAR_WALL = 0.9  # Elements that cover this share of the way to a wall go on to it.
_E_FOLDS_AN_ELEMENT = 9.0
# The edges are at this power of equal shares of the way: between equal widths, and equal falls of the density.
_SPACING_POWER = 0.75
# The paths must spread over this many roundings of their place.
_LEAST_SPREAD = 2.0**-40


class Survey:
    """On each side, distances from the start with the coefficients at one time: by the noise, and by the drift."""

    def __init__(self, equation: Equation, limits: list[Limit], t: float, exponent: float) -> None:
        self._limits, self._exponent = limits, exponent
        self._may_open = [equation.may_open(side) for side in range(2)]
        self.start = min(max(equation.start, limits[0].places[0]), limits[1].places[0])
        gaps = [abs(limit.places[0] - self.start) for limit in limits]
        unit = min((gap for gap in gaps if 0 < gap < OUT_OF_REACH), default=abs(self.start) or 1.0)
        self._distances, self._noise_ways, self._arrivals = list[Floats](), list[Floats](), list[Floats]()
        self._drift_time = math.inf
        for side, gap in enumerate(gaps):
            distances = unit * _SHARES
            distances = distances[(distances < gap) & (distances > _LEAST_SPREAD * abs(self.start))]
            distances = np.concatenate([[0.0], distances, [gap] if 0 < gap < unit * _SHARES[-1] else []])
            steps = np.diff(distances)
            drift, diffusivity = equation.at(t, self.start + OUTWARD[side] * (distances[1:] - 0.5 * steps))
            count = int(np.append(np.isfinite(drift + diffusivity), False).argmin())
            drift, diffusivity, steps = drift[:count], diffusivity[:count], steps[:count]
            ways = np.cumsum(steps / np.sqrt(2 * diffusivity))
            self._distances.append(distances[: count + 1])
            self._noise_ways.append(np.append(0.0, ways))
            drift_times = np.append(0.0, np.cumsum(steps / np.maximum(OUTWARD[side] * drift, 0.0)))
            self._arrivals.append(self._arrivals_at(self._noise_ways[-1], drift_times))
            # The drift takes over at the first distance that it covers much sooner than the noise does.
            times = np.cumsum(steps / np.abs(drift))
            is_carried = _MOST_DEVIATIONS**2 * times < ways**2
            is_carried &= ~np.logical_and.accumulate(is_carried) | (
                limits[side].end is None and limits[1 - side].end is None
            )
            self._drift_time = min(self._drift_time, float(times[is_carried][:1].min(initial=math.inf)))

    def clear_time(self) -> float:
        """A time in which next to no path leaves, and in which the drift does not yet outrun the noise."""
        times = [self._drift_time]
        for side, limit in enumerate(self._limits):
            if limit.outcome is not Outcome.REFLECTION or self._may_open[side]:
                times.append(float(self._arrivals[side][-1]))
        if all(limit.outcome is Outcome.REFLECTION and math.isfinite(limit.places[0]) for limit in self._limits):
            times.append(max(float(self._arrivals[side][-1]) for side in range(2)))
        return min(times)

    def _arrivals_at(self, ways: Floats, drift_times: Floats) -> Floats:
        """The time by which the first paths are at each distance: ways = √(2 exponent t) + t · ways / drift_times."""
        spread = math.sqrt(2 * self._exponent)
        speeds = np.fmax(ways / drift_times, 0.0)
        arrivals = (2 * ways / (spread + np.sqrt(spread**2 + 4 * speeds * ways))) ** 2
        return np.maximum.accumulate(np.fmin(arrivals, math.inf))

    def edges(self, length: float) -> Floats:
        """Elements over which the density at that time falls by like factors."""
        sides = []
        for side in range(2):
            distances, ways = self._distances[side], self._noise_ways[side]
            reach = np.interp(math.sqrt(length), np.sqrt(self._arrivals[side]), distances)
            way = np.interp(reach, distances, ways)
            count = math.ceil(min(way**2 / (2 * length), 2 * self._exponent) / _E_FOLDS_AN_ELEMENT)
            inner = np.interp(way * (np.arange(1, count) / max(count, 1)) ** _SPACING_POWER, ways, distances)
            places = self.start + OUTWARD[side] * np.append(inner, reach)
            limit = self._limits[side]
            if limit.outcome is Outcome.REFLECTION and reach >= _NEAR_WALL * abs(limit.places[0] - self.start):
                places[-1] = limit.places[0]
            sides.append(places)
        return np.unique(np.concatenate([*sides, [self.start]]))
