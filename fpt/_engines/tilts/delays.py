"""Tilts that repeat in a steady state: a path runs untilted for a random delay, and the tilt starts from there.

The tilt is aimed so late that the process has forgotten where it stood when the delay ended. So its ratio is that of
the undelayed tilt, at the time since then.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import TINY
from ..._numerics.philox import draw_choices
from ..._sampling.sampler import Effort, Paths
from ..._tables.table_cache import TableCache
from ..choice import choose_search
from ..search.search import Search
from ..search.search_sampler import SearchSampler
from ..search.task import Task
from .resumed import Resumed, in_sequence, leg_keys

# The longest delay, in units of the process's shortest relaxation time.
MOST_RELAXATIONS = 2.0**16
# The share of the delays that is spread evenly over the orders of magnitude, in case the rate of leaving is misjudged.
_SCALE_FREE_SHARE = 0.3
# With paths leaving at some rate, none is left after this many of their mean lives.
_MOST_LIVES = 200.0


class Delays(NamedTuple):
    """A delay is k · step. `tails[k]` is the chance of k or more, and ends with 0."""

    step: float
    tails: Floats

    @classmethod
    def of(cls, step: float, longest: float, leaving_rate: float, settling: float) -> "Delays":
        """Delays that are likely where paths are likely to be left."""
        longest = min(longest, _MOST_LIVES / max(leaving_rate, TINY))
        delays = step * np.arange(math.ceil(longest / step) + 2)
        lasting, scale_free = (1 + 0.25 * leaving_rate * delays) ** -3.0, 1 / (settling + delays)
        chances = (1 - _SCALE_FREE_SHARE) * lasting / lasting.sum() + _SCALE_FREE_SHARE * scale_free / scale_free.sum()
        tails = np.append(np.cumsum(chances[::-1])[::-1], 0.0)
        return cls(step=step, tails=tails / tails[0])

    @property
    def size(self) -> int:
        return len(self.tails) - 1

    @property
    def legs(self) -> int:
        """The most searches that one path takes: one for each binary digit of k, and the tilted one."""
        return self.size.bit_length() + 1

    def draw(self, key: int, first: int, count: int) -> Ints:
        """k for the paths from `first` on."""
        uniforms = np.empty(count)
        draw_choices(key, first, uniforms)
        return np.minimum(np.searchsorted(-self.tails[1:], -uniforms), self.size - 1)


class Waiting:
    """The untilted searches over 1, 2, 4, ... steps of delay, which all delayed tilts share."""

    def __init__(self, task: Task, method: str, delays: Delays) -> None:
        # The legs of a path share its budget, and adding their times must not widen a bracket past tol.
        self.task = replace(task, miss=task.miss / delays.legs, tol=0.5 * task.tol)
        self.delays, self._method = delays, method
        self._searches: TableCache[Search] = TableCache()

    def search(self, digit: int) -> Search:
        """The search over 2^digit steps."""
        horizon = math.ldexp(self.delays.step, digit)
        return self._searches.get(digit, lambda: choose_search(replace(self.task, horizon=horizon), self._method))


class DelayedSampler:
    """The paths of one tilt, each after its own delay. One that has not left by the horizon shows as a survivor."""

    def __init__(self, waiting: Waiting, tilted: Search, key: int) -> None:
        self._waiting, self._tilted = waiting, tilted
        self._keys = leg_keys(key, waiting.delays.legs + 1)

    def __call__(self, first: int, count: int, check: Callable[[], None]) -> tuple[Paths, Effort]:
        """Solve the paths from `first` on."""
        task, delays = self._waiting.task, self._waiting.delays
        steps, d = delays.draw(self._keys[-1], first, count), task.coefficients.dimension
        times, faces = np.full(count, np.inf), np.full(count, -1, np.int32)
        states, brackets = np.tile(task.coefficients.start, (count, 1)), np.empty((count, 2))
        elapsed, efforts = np.zeros(count, np.int64), []
        for leg in range(delays.legs):
            is_tilted = leg == delays.legs - 1
            moves = (faces < 0) & (is_tilted | (steps >> leg & 1 == 1))
            if not moves.any():
                continue
            search = self._tilted if is_tilted else self._waiting.search(leg)
            resumed = Resumed(search, first=first, moves=moves, states=states)
            part, effort = SearchSampler(resumed, self._keys[leg])(first, count, check)
            start = delays.step * elapsed[moves]
            times[moves], faces[moves] = start + part.times[moves], part.faces[moves]
            states[moves] = part.states[moves, :d]
            if part.brackets is not None:
                brackets[moves] = start[:, None] + part.brackets[moves]
            elapsed[moves] += 1 << leg
            efforts.append(effort)
        is_late = (times > task.horizon) | (faces < 0)
        np.minimum(brackets, task.horizon, out=brackets, where=~is_late[:, None])
        times[is_late], faces[is_late] = np.inf, -1
        brackets[is_late] = task.horizon, np.inf
        kept_brackets = brackets if self._tilted.method == "bisect" else None
        paths = Paths(times=times, states=states, faces=faces, brackets=kept_brackets, weights=None)
        return paths, in_sequence(efforts, delays.legs)
