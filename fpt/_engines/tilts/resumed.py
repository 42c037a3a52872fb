"""Paths that are solved in legs, each from the state in which the one before left it."""

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.philox import key_of
from ..._sampling.sampler import Effort
from ..search.batch import Batch
from ..search.search import Poll, Search

# A leg's number is put above the 64 bits of its tilt's key.
_LEG_UNIT = 2**65


def leg_keys(key: int, count: int) -> list[int]:
    """Keys of independent streams, for the legs and the draws of one tilt's paths."""
    return [key_of((leg + 1) * _LEG_UNIT + key) for leg in range(count)]


def in_sequence(efforts: list[Effort], legs: int) -> Effort:
    """That of legs which follow one another, with a bound that does not depend on which paths share a batch."""
    return Effort(
        work=sum(effort.work for effort in efforts),
        settled=sum(effort.settled for effort in efforts),
        miss_bound=legs * max(effort.miss_bound for effort in efforts),
        certified=all(effort.certified for effort in efforts),
    )


class Resumed:
    """A search that moves only some of the paths from `first` on, each from a state of its own."""

    def __init__(self, search: Search, *, first: int, moves: np.ndarray, states: Floats) -> None:
        self._search, self._first = search, first
        self._moves, self._states = moves, states
        self.task, self.method = search.task, search.method
        self.certified, self.batch_size = search.certified, search.batch_size

    def advance(self, stage: int, batch: Batch, alive: Ints, poll: Poll) -> float:
        """Move those of the rows `alive` that take part."""
        offset = batch.first - self._first
        alive = alive[self._moves[offset + alive]]
        if not len(alive):
            return self.task.horizon
        if not stage:
            batch.states[alive, : self._states.shape[1]] = self._states[offset + alive]
        return self._search.advance(stage, batch, alive, poll)
