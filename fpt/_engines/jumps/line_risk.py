"""A bound on the probability that a scalar path leaves any region between two known points."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Junction, Lipschitz, Round, TimeFunction, Tree, initial_clearance, is_curve
from ..._numerics.elementary import HUGE, TINY
from ..._tables.knots import has_callable
from ..._tables.piecewise import HIGH_END, HIGH_START, LOW_END, LOW_START, Piecewise, enclose, tabulate
from ..._tables.table_cache import TableCache, bytes_in
from ..search.task import Task

# An implicit set that does not say how fast it moves is probed at so many times of a window, at these shares of its
# clearance from x0. It is taken to move so many times as fast as was seen.
_SPEED_PROBES = 1024
_PROBED_OFFSETS = (-4.0, -1.0, 0.0, 1.0, 4.0)
_SPEED_MARGIN = 4.0
# The share of a curve's value by which rounding may put it beyond its bounds.
_BOUNDS_ROUNDING = 1e-9

Pair = tuple[Floats, Floats]


class Tubes(NamedTuple):
    """On each interval the path is its chord, plus at most `strays`, plus a bridge of at most that variance."""

    times: Pair  # At the two ends.
    states: Pair
    values: Pair  # Of the region's functions, a row for each.
    strays: Floats
    variances: Floats
    window: tuple[float, float]  # It holds all the intervals.


class LineRisk:
    """`functions` are the levels, centres and radii of the region, whose values the caller keeps for each point."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self.functions: list[TimeFunction] = []
        self._rows = {}  # Of each face's first function.
        for face in task.faces:
            self._rows[face] = len(self.functions)
            self.functions += [function.entries()[0] for function in face.functions()]
        plain = [function for function in self.functions if not is_curve(function.source)]
        is_guessed = any(isinstance(face, Lipschitz) and face.speed is None for face in task.faces)
        self.certified = not (is_guessed or has_callable(plain + task.coefficients.functions))
        self._tables: TableCache[Piecewise] = TableCache()
        self._speeds: TableCache[float] = TableCache()

    def clearance(self, times: Floats, states: Floats, values: Floats, tree: Tree | None = None) -> Floats:
        """Positive inside the region, from the values of its functions."""
        tree = tree or self._task.tree
        if isinstance(tree, Junction):
            parts = (self.clearance(times, states, values, part) for part in tree.parts)
            return reduce(np.maximum if tree.union else np.minimum, parts)
        if isinstance(tree, Lipschitz):
            return tree.clearance(times, states[:, None])
        row = self._rows[tree]
        if isinstance(tree, Flat):
            return tree.side * (values[row] - tree.normal[0] * states)
        return tree.side * (values[row + 1] * tree.semi_axes[0] - np.abs(states - values[row]))

    def risks(self, tubes: Tubes, tree: Tree | None = None) -> Floats:
        """To leave a union the path must leave each part, and to leave an intersection any."""
        tree = tree or self._task.tree
        if not len(tubes.strays):
            return np.zeros(0)
        if isinstance(tree, Junction):
            return reduce(np.minimum if tree.union else np.add, (self.risks(tubes, part) for part in tree.parts))
        if isinstance(tree, Flat):
            low, high = self._range(self._rows[tree], tubes)
            level = low if tree.side > 0 else high
            return _risk_of_level(tubes, level / tree.normal[0], np.sign(tree.side * tree.normal[0]))
        return self._round_risks(tubes, tree) if isinstance(tree, Round) else self._implicit_risks(tubes, tree)

    def range_of(self, face: Flat | Round, index: int, tubes: Tubes) -> Pair:
        """The least and the greatest value of one of a face's functions on each interval."""
        return self._range(self._rows[face] + index, tubes)

    def speed_of(self, face: Lipschitz, window: tuple[float, float]) -> float:
        """The fastest that an implicit set moves in a window of time."""
        if face.speed is not None:
            return face.speed
        return self._speeds.get((id(face), window), lambda: self._estimated_speed(face, *window))

    def _round_risks(self, tubes: Tubes, face: Round) -> Floats:
        """On the line a ball is an interval."""
        (lowest, highest), radii = self._range(self._rows[face], tubes), self._range(self._rows[face] + 1, tubes)
        if face.side > 0:
            half = radii[0] * face.semi_axes[0]
            return _risk_of_level(tubes, lowest + half, 1.0) + _risk_of_level(tubes, highest - half, -1.0)
        half = radii[1] * face.semi_axes[0]
        return np.minimum(_risk_of_level(tubes, lowest - half, 1.0), _risk_of_level(tubes, highest + half, -1.0))

    def _implicit_risks(self, tubes: Tubes, face: Lipschitz) -> Floats:
        (start, end), (left, right) = tubes.times, tubes.states
        speed = self.speed_of(face, tubes.window)
        gaps = face.clearance(start, left[:, None]), face.clearance(end, right[:, None])
        # Around each end the set holds an interval. If the two meet, it holds all from the lower's to the upper's end.
        reaches = [gap - speed * (end - start) for gap in gaps]
        are_joined = np.abs(right - left) < reaches[0] + reaches[1]
        upper = np.maximum(left + reaches[0], right + reaches[1])
        lower = np.minimum(left - reaches[0], right - reaches[1])
        return np.where(are_joined, _risk_of_level(tubes, upper, 1.0) + _risk_of_level(tubes, lower, -1.0), 1.0)

    def _estimated_speed(self, face: Lipschitz, start: float, end: float) -> float:
        times, x0 = np.linspace(start, end, _SPEED_PROBES), self._task.coefficients.start
        gap = abs(initial_clearance(face, x0))
        values = [face.clearance(times, np.full((len(times), 1), x0 + gap * offset)) for offset in _PROBED_OFFSETS]
        return float(_SPEED_MARGIN * np.abs(np.diff(values)).max() / (times[1] - times[0]))

    def _range(self, row: int, tubes: Tubes) -> Pair:
        """The least and the greatest value of a function on each interval."""
        function, (start, end) = self.functions[row], tubes.times
        first, last = tubes.values[0][row], tubes.values[1][row]
        if function.is_constant:
            return first, first
        if is_curve(function.source):
            return _range_of_curve(function, tubes.times, (first, last))
        table = self._tables.get((row, tubes.window), lambda: tabulate(function, *tubes.window), bytes_in)
        lines = np.empty((4, len(start)))
        enclose(table, np.append(start, end), np.append(first, last), len(start), lines)
        low, high = lines[[LOW_START, LOW_END]].min(axis=0), lines[[HIGH_START, HIGH_END]].max(axis=0)
        return np.where(start < end, low, last), np.where(start < end, high, last)


def _range_of_curve(function: TimeFunction, times: Pair, values: Pair) -> Pair:
    low, high = (np.clip(bound, -HUGE, HUGE) for bound in function.source.bounds(*times, *values))
    least, most = np.minimum(*values), np.maximum(*values)
    margin = _BOUNDS_ROUNDING * np.maximum(np.abs(least), np.abs(most))
    for i in np.flatnonzero(~((low <= least + margin) & (high >= most - margin)))[:1]:
        raise ValueError(
            f"the bounds of {function.name}, {low[i]} and {high[i]}, do not hold its values {values[0][i]} at "
            f"t={times[0][i]} and {values[1][i]} at t={times[1][i]}. Try it with boundaries.check_curve."
        )
    is_point = times[0] == times[1]
    return np.where(is_point, least, low), np.where(is_point, most, high)


def _risk_of_level(tubes: Tubes, level: Floats, side: float) -> Floats:
    """For a level above the path if `side` is 1, and below it if that is −1."""
    first, last = (side * (level - states) - tubes.strays for states in tubes.states)
    with np.errstate(over="ignore"):
        exponent = 2 * np.maximum(first, 0.0) * np.maximum(last, 0.0) / np.maximum(tubes.variances, TINY)
    return np.exp(-exponent)
