"""Which exits the tilts must cover, and the range of times over which they do.

Outside that range only the untilted paths can find a passage. If they find none, the weights cannot show what is
missing, so an estimate there warns.
"""

import math

import numpy as np

from ..._boundaries import Floats, faces_of
from ..search.task import Task
from .aim_times import Grid
from .likely_exits import Exits, ways_out

# Once this many passages are due by one way out, the untilted paths find the later ones.
COMMON = 0.5
# What is missing counts if it may exceed this share of a probability.
NEGLIGIBLE = 2e-3
# Hazards past which few paths are left, and past which none is in any run.
_FEW_LEFT, _NONE_LEFT = 7.0, 14.0
# A point is unaimed if its loss passes this, while its energy is within this of the least so far.
_UNAIMED_LOSS = 7.0


def chances_by_frame(exits: Exits, energies: Floats, grid: Grid, ways: int) -> Floats:
    """The greatest exp(−energy) by each way out in each frame."""
    chances = np.zeros((ways, grid.law.frame[-1] + 1))
    np.maximum.at(chances, (exits.ways, grid.law.frame[exits.nodes]), np.exp(-energies))
    return chances


def needs_tilt(exits: Exits, hazard: Floats, grid: Grid) -> np.ndarray:
    """Whether each point comes before its way out is common, and while some paths are left."""
    chances = chances_by_frame(exits, exits.energies, grid, exits.ways.max(initial=0) + 1)
    earlier = np.cumsum(chances, axis=1) - chances
    return (earlier[exits.ways, grid.law.frame[exits.nodes]] < COMMON) & (hazard[exits.nodes] < _NONE_LEFT)


def least_so_far(exits: Exits, energies: Floats, ways: int) -> Floats:
    """The least energy by each way out, up to each time."""
    least = np.full((ways, exits.nodes[-1] + 1), np.inf)
    np.minimum.at(least, (exits.ways, exits.nodes), energies)
    return np.minimum.accumulate(least, axis=1)


class CoveredTimes:
    """For each way out, and in the last row for any: estimates are covered at times in (start, end].

    `totals` has roughly the whole chance of each way out.
    """

    def __init__(self, grid: Grid, totals: Floats) -> None:
        self._grid, self._totals = grid, totals
        self._starts, self._ends = np.full(len(self._totals) + 1, -1.0), np.full(len(self._totals) + 1, math.inf)

    def miss_after(self, way: int, time: float, mass: float) -> None:
        """Note that a way out has this much chance after a time, at which no tilt aims."""
        for row, total in [(way, self._totals[way]), (-1, self._totals.sum())]:
            if mass > NEGLIGIBLE * total:
                self._ends[row] = min(self._ends[row], time)

    def miss_exits(self, exits: Exits, hazard: Floats, is_aimed_at: np.ndarray) -> None:
        """Note the points that were left to the untilted paths, or that too few paths last until."""
        missed = exits.where(~is_aimed_at | (hazard[exits.nodes] > _FEW_LEFT))
        masses = chances_by_frame(missed, missed.energies + hazard[missed.nodes], self._grid, len(self._totals))
        for way, first in zip(*np.unique(missed.ways, return_index=True), strict=True):
            self.miss_after(way, self._grid.times[max(missed.nodes[first] - 1, 0)], masses[way].sum())

    def miss_gaps(self, exits: Exits, energies: Floats, reached: Floats) -> None:
        """Note the points that there were too few tilts for. `reached` is log H at each."""
        so_far, times = least_so_far(exits, energies, len(self._totals)), self._grid.times[exits.nodes]
        for rows, least in [(exits.ways, so_far), (np.full(len(times), -1), so_far.min(axis=0)[None])]:
            best, final = least[rows, exits.nodes], least[rows, -1]
            is_gap = (2 * best - energies - reached > _UNAIMED_LOSS) & (energies < best + _UNAIMED_LOSS)
            is_lasting = energies < final + _UNAIMED_LOSS
            np.minimum.at(self._ends, rows[is_gap & is_lasting], times[is_gap & is_lasting])
            np.maximum.at(self._starts, rows[is_gap & ~is_lasting], times[is_gap & ~is_lasting])

    def by_face(self, task: Task) -> tuple[tuple[float, float], ...]:
        """The range for any face, then for each."""
        sizes = [len(faces_of(way)) for way in ways_out(task.tree)]
        rows = np.append(-1, np.repeat(np.arange(len(sizes)), sizes))
        return tuple(zip(self._starts[rows].tolist(), self._ends[rows].tolist(), strict=True))
