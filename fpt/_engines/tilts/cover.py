"""Aiming tilts, one at a time, at the exit points that the earlier ones leave uncovered."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from .aim_times import Grid
from .likely_exits import Exits
from .marginals import Marginals
from .ratio import LogRatio, pull_energy

# Points are taken in shells of excess energy.
_SHELLS = (4, 8, 16, 32, 64, 128, np.inf)
# An energy so small that the shift of the path is below its rounding.
_NO_ENERGY = 1e-32


class Tilt(NamedTuple):
    """The costates of each frame. It applies up to `end`, where a path that has not left is given up."""

    costates: Floats  # (frames, d, 1 + r)
    end: float
    is_delayed: bool = False  # If so, its times count from the end of each path's delay.

    @property
    def is_fan(self) -> bool:
        return self.costates.shape[2] > 1


class Cover:
    """The tilts so far, the points that they aim at, and log H at each exit point."""

    def __init__(self, exits: Exits, grid: Grid, marginals: Marginals) -> None:
        self._exits, self._flows = exits, marginals.flows
        self._times, self._law = grid.times, grid.law
        self._first_nodes = np.searchsorted(grid.law.frame, np.arange(len(marginals.flows) + 1))
        self.tilts: list[Tilt] = []
        self.aims: list[int] = []
        self.reached = np.zeros(len(exits.nodes))

    def extend(self, wanted: Floats, loss: float, most: int) -> None:
        """Add tilts until log H is within `loss` of what is wanted everywhere, or there are `most`."""
        while len(self.tilts) < most:
            point = int(np.argmax(wanted - self.reached))
            if wanted[point] - self.reached[point] <= loss:
                return
            self._aim_at(point)

    def extend_in_shells(self, wanted: Floats, excess: Floats, loss: float, most: int) -> None:
        """As `extend`, with the points of less `excess` first."""
        for shell in _SHELLS:
            self.extend(np.where(excess <= shell, wanted, -np.inf), loss, most)

    def _aim_at(self, point: int) -> None:
        exits, law = self._exits, self._law
        node, aim = exits.nodes[point], exits.costates[point]
        aim = aim if aim[:, 1:].any() else aim[:, :1]
        # Past its aim a tilt pulls ever harder, so it ends once it has overshot by far.
        limit = 0.5 * (2 * np.sqrt(2 * pull_energy(aim, law.covariance[node])) + 4) ** 2
        costates, start, stop = self._transport(node, aim, limit)
        overshot = np.flatnonzero(pull_energy(costates[law.frame[node:stop]], law.covariance[node:stop]) > limit)
        stop = node + overshot[0] if len(overshot) else stop
        points = slice(*np.searchsorted(exits.nodes, [start, stop]))
        logs = self._log_ratios(costates[law.frame[start:stop]], start, exits.where(points))
        self.reached[points] = np.logaddexp(self.reached[points], logs)
        self.tilts.append(Tilt(costates=costates, end=float(self._times[stop - 1])))
        self.aims.append(point)

    def _log_ratios(self, costates: Floats, start: int, exits: Exits) -> Floats:
        """A tilt's, from its costates at the nodes from `start` on. At a fan's point, the mean over that fan's law."""
        covariance, rows = self._law.covariance[start : start + len(costates)], exits.nodes - start
        if costates.shape[2] == 1:
            return (
                np.einsum("ji,ji->j", costates[rows, :, 0], exits.coordinates) - pull_energy(costates, covariance)[rows]
            )
        ratio = LogRatio._make(term[rows] for term in LogRatio.of(costates, covariance))
        widths = covariance[rows] @ exits.costates[:, :, 1:]
        scatter = np.sum(ratio.quadratic * (covariance[rows] + widths @ widths.swapaxes(1, 2)), axis=(1, 2))
        return ratio(exits.coordinates) + 0.5 * scatter * widths.any(axis=(1, 2))

    def _transport(self, node: int, aim: Floats, limit: float) -> tuple[Floats, int, int]:
        """Solve the adjoint equation, back until the tilt is nothing and on until its energy passes `limit`."""
        costates = np.zeros((len(self._flows), *aim.shape))
        first = last = self._law.frame[node]
        costates[first] = aim
        while first > 0 and (aim.shape[1] > 1 or self._energy_by_end(costates, first) > _NO_ENERGY):
            first -= 1
            costates[first] = self._flows[first].T @ costates[first + 1]
        while last < len(costates) - 1 and self._energy_by_end(costates, last) <= limit:
            last += 1
            costates[last] = np.linalg.solve(self._flows[last - 1].T, costates[last - 1])
        return costates, self._first_nodes[first], self._first_nodes[last + 1]

    def _energy_by_end(self, costates: Floats, frame: int) -> float:
        return float(pull_energy(costates[frame], self._law.covariance[self._first_nodes[frame + 1] - 1]))
