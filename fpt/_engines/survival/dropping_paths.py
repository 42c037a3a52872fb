"""Exact paths of the logarithm of a price that falls by fixed amounts at fixed times, between levels."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..jumps.jump_sampler import JumpSampler
from ..jumps.jumping_paths import JumpingPaths

_ON_THE_FLOOR = 1e-6


class Course(NamedTuple):
    """What happens to the paths up to the last knot. One that reaches the floor has the price 0 from then on."""

    watched: JumpSampler | None  # Its paths stop at levels that count at all times, and at the floor.
    free: JumpSampler | None  # Its paths stop only at the floor.
    goes_on: bool  # After a touch.
    floor: float
    knots: Floats  # Between them, each level is on or off.
    levels: Callable[[Floats], Floats] | None  # Times (k,) to states (k, 2).
    dates: Floats | None
    drop_times: Floats
    drops: Floats


def follow(course: Course, first: int, count: int, time: float, state: float) -> tuple[Floats, Floats]:
    """From this time and state: when each path first touches, or infinity; and its last state, if it gets there."""
    batch = _Batch(course, first, count, time, state)
    dates = np.empty(0) if course.dates is None else course.dates[course.dates > time]
    stops = np.unique(np.concatenate([course.drop_times, dates, course.knots[-1:]]))
    drops, limits = np.zeros(len(stops)), np.tile([-np.inf, np.inf], (len(stops), 1))
    drops[np.searchsorted(stops, course.drop_times)] = course.drops
    if course.levels:
        counts = np.isin(stops, dates) | (course.dates is None)
        limits[counts] = course.levels(stops[counts])
    for stop, drop, limit in zip(stops.tolist(), drops.tolist(), limits, strict=True):
        batch.advance(stop)
        batch.settle(stop, drop, limit)
    return batch.hits, batch.states


class _Batch:
    """Each path is among the watched ones until it touches, and then wakes among the free ones if it goes on."""

    def __init__(self, course: Course, first: int, count: int, time: float, state: float) -> None:
        self._course, rows = course, np.arange(count)
        self.hits, self.states = np.full(count, np.inf), np.full(count, state)
        self._watched = course.watched.paths(first, count, _carry_on) if course.watched else None
        self._free = course.free.paths(first + count, count, _carry_on) if course.free else None
        self._is_free = np.full(count, self._watched is None)
        if self._watched:
            self._watched.put(rows, time, state)
        if self._free:
            self._free.put(rows, np.inf if self._watched else time, state)

    def advance(self, until: float) -> None:
        if self._watched:
            rows = self._watched.alive
            left = self._moved(self._watched, rows, until)
            times, is_ruined = self._watched.times[left], np.isneginf(self.states[left])
            self._touch(left[~is_ruined], times[~is_ruined])
            self.hits[left[is_ruined]] = self._next_lower_level(times[is_ruined])
        if self._free:
            self._moved(self._free, self._free.alive[self._is_free[self._free.alive]], until)

    def settle(self, time: float, drop: float, limits: Floats) -> None:
        """The price falls first, and then the levels count."""
        if drop:
            with np.errstate(divide="ignore", over="ignore"):
                self.states = np.log(np.maximum(np.exp(self.states) - drop, 0.0))
            self.states[self.states <= self._course.floor + _ON_THE_FLOOR] = -np.inf
        is_out = (self.states <= limits[0]) & np.isfinite(limits[0]) | (self.states >= limits[1])
        is_ruined = np.isneginf(self.states)
        if self._watched:
            rows = self._watched.alive
            self._watched.states[rows] = self.states[rows]
            self._watched.stop(rows[(is_out | is_ruined)[rows]])
            self._touch(rows[is_out[rows]], time)
            ruined = rows[(is_ruined & ~is_out)[rows]]
            self.hits[ruined] = self._next_lower_level(np.full(len(ruined), time))
        else:
            self.hits[is_out & np.isinf(self.hits)] = time
        if self._free:
            rows = self._free.alive[self._is_free[self._free.alive]]
            self._free.states[rows] = self.states[rows]
            self._free.stop(rows[(is_ruined | is_out & (not self._course.goes_on))[rows]])

    def _moved(self, paths: JumpingPaths, rows: Ints, until: float) -> Ints:
        """Advance the paths and note the states of these rows. It returns those of them that have left."""
        paths.advance(until)
        states = paths.states[rows]
        self.states[rows] = np.where(states <= self._course.floor + _ON_THE_FLOOR, -np.inf, states)
        return rows[paths.faces[rows] >= 0]

    def _touch(self, rows: Ints, times: Floats | float) -> None:
        self.hits[rows] = times
        if self._free:
            self._is_free[rows] = True
            self._free.put(rows, times, self.states[rows])

    def _next_lower_level(self, times: Floats) -> Floats:
        """When a price of 0 next touches: the first time, from each of these on, at which the lower level is on."""
        knots, levels = self._course.knots, self._course.levels
        if not len(times) or levels is None:
            return times
        is_on = np.append(np.isfinite(levels(0.5 * (knots[:-1] + knots[1:]))[:, 0]), False)
        starts = np.append(knots[is_on | np.isfinite(levels(knots)[:, 0])], np.inf)
        is_on_now = is_on[np.searchsorted(knots, times, "right") - 1]
        return np.where(is_on_now, times, starts[np.searchsorted(starts, times)])


def _carry_on() -> None:
    """A batch is short, and its caller looks for an interruption between batches."""
