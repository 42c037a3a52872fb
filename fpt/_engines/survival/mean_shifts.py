"""Importance sampling: shifts of the coefficients toward the likeliest ways in which an unlikely thing happens."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from .corridor import Corridor
from .skeleton import Skeleton
from .ways import NEAR, Ways

_MOST_ALWAYS = 12  # Shifts that every draw is used with. Beyond them, each draw picks some of the others.
_PICKS = 6
_MOST_WAYS = 256  # Of one event.
_MOST_VALUES = 2**22  # In the paths of one event's ways.


class Mixture(NamedTuple):
    """Shifts of the coefficients. The first is zero."""

    shifts: Floats  # (nodes − 1, d, shifts)
    rates: Floats  # How often a draw is used with each, on average.
    always: int  # So many leading shifts have the rate 1.

    @property
    def uses(self) -> int:
        """With how many shifts each draw is used."""
        return self.always + (_PICKS if len(self.rates) > self.always else 0)

    def choose(self, count: int, generator: np.random.Generator) -> Ints:
        """The shifts for each of `count` draws, in an array that broadcasts to (uses, count)."""
        always = np.arange(self.always)[:, None]
        if self.uses == self.always:
            return always
        edges = np.cumsum(self.rates[self.always : -1])
        picks = np.searchsorted(edges, np.arange(_PICKS)[:, None] + generator.random(count), "right")
        return np.concatenate([np.repeat(always, count, axis=1), self.always + picks])


def mixture_for(corridor: Corridor, skeleton: Skeleton, events: Sequence[Ways]) -> Mixture:
    """Shifts such that each way to each event is near one of them."""
    shape = (len(skeleton.times) - 1, corridor.dimension)
    most = int(np.clip(_MOST_VALUES // (shape[0] * shape[1]), _PICKS, _MOST_WAYS))
    shifts, excesses = [np.zeros(shape)], [0.0]
    for event in events:
        ways = event.take(np.argsort(event.cost)[:: -(-len(event.cost) // most)])
        candidates = np.moveaxis(skeleton.coefficients(_paths(corridor, skeleton.times, ways)), 2, 0)
        is_covered = np.zeros(len(candidates), bool)
        for shift in shifts:
            is_covered |= _is_near(candidates, shift)
        while not is_covered.all():
            best = int(np.argmin(is_covered))
            shifts.append(candidates[best])
            excesses.append(ways.cost[best] - ways.cost[0])
            is_covered |= _is_near(candidates, candidates[best])
            is_covered[best] = True
    order = np.argsort(excesses, kind="stable")
    excess, rates = np.array(excesses)[order], np.ones(len(order))
    always = len(order)
    if always > _MOST_ALWAYS:
        always = min(int(np.count_nonzero(excess == 0.0)), _MOST_ALWAYS - _PICKS)
        odds = np.exp(-0.25 * excess[always:])  # The root of each way's likelihood, so that none is starved.
        rates[always:] = _PICKS * odds / odds.sum()
    return Mixture(shifts=np.stack([shifts[k] for k in order], axis=2), rates=rates, always=always)


def _is_near(candidates: Floats, shift: Floats) -> np.ndarray:
    return ((candidates - shift) ** 2).sum(axis=(1, 2)) <= NEAR**2


def _paths(corridor: Corridor, nodes: Floats, ways: Ways) -> Floats:
    """The noise along each way, shape (nodes, d, ways)."""
    at_nodes = corridor.covariance(nodes)[:, 0]
    times, rank = np.unique(ways.time, return_inverse=True)
    at_touch = corridor.covariance(times)[rank, 0, ways.component].T
    toward_level = np.where(nodes[:, None, None] < ways.time, at_nodes[:, :, ways.component], at_touch)
    return toward_level * ways.pull + at_nodes[:, :, ways.end_component] * ways.end_pull
