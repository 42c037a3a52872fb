"""Choosing tilts that cover every likely way out, and the share of the paths that each gets.

With H the sum of the tilts' likelihood ratios, an exit point of energy E adds about exp(−E) / H to the second moment
of the weights. Against a probability of exp(−least), the log of that is its loss: 2 least − E − log H. The plan aims a
new tilt at the point of greatest loss until none is left with much. It affects the variance, never the mean.
"""

from typing import NamedTuple

import numpy as np

from boundaries._faces import faces_of
from boundaries._values import Floats

from .._errors import BudgetError
from .._search.problem import Problem
from .exits import MOST_ENERGY, Exits, find_exits, round_walls, time_grid, ways_out
from .marginals import Marginal, Marginals
from .ratio import LogRatio, pull_energy
from .review import WayOut

# The loss that is let stand while there are at most so many tilts.
_MAIN_ROUNDS = ((2.0, 64), (3.5, 1024))
# A round wall that needs more than this gets fans, whose weights vary a little more.
_MOST_BEFORE_FANS = 32
# Tilts for unlikelier faces, then for earlier times, which matter only to their own estimates: the loss that is let
# stand, and the most tilts. They are added in shells of excess energy.
_FOR_FACES, _FOR_TIMES = (2.0, 16), (3.5, 48)
_SHELLS = (4, 8, 16, 32, 64, 128, MOST_ENERGY)
_UNTILTED_SHARE, _FACES_SHARE, _TIMES_SHARE, _EVEN_SHARE = 0.1, 0.2, 0.25, 0.2
# Once this many passages are due by one way out, the untilted paths find the later ones.
_COMMON = 0.5
# The mean of exp(loss) that is too much to trust, and too much to try. The loss at which one point is unaimed.
_DOUBTFUL, _HOPELESS, _UNAIMED_LOSS = 100.0, 1e5, 9.0
# An energy so small that the shift of the path is below its rounding.
_NO_ENERGY = 1e-32


class Tilt(NamedTuple):
    """The costates of each block. It applies up to `end`, where a path that has not left is given up."""

    costates: Floats  # (blocks, d, 1 + r)
    end: float

    @property
    def is_fan(self) -> bool:
        return self.costates.shape[2] > 1


class Plan(NamedTuple):
    """`shares` starts with that of the untilted paths. Up to `unaimed_until`, the tilts leave gaps."""

    tilts: list[Tilt]
    shares: Floats
    unaimed_until: float
    ways: list[WayOut]  # Those within reach.


def make_plan(problem: Problem, marginals: Marginals, *, fans: bool = False) -> Plan:
    """The tilts for a problem."""
    times = time_grid(problem, marginals)
    law = marginals.at(times)
    exits, chance = _before_common(find_exits(problem.tree, times, law, fans=fans), law)
    if marginals.is_cut and chance < _COMMON:
        raise BudgetError(_too_long(problem))
    if not len(exits.nodes):
        return Plan([], np.ones(1), -1.0, [])

    cover, least = _Cover(exits, times, law, marginals), exits.energies.min()
    wanted = 2 * least - exits.energies
    can_fan = not fans and _allows_fans(problem, times[-1])
    for loss, most in _MAIN_ROUNDS:
        cover.extend(wanted, loss, min(most, _MOST_BEFORE_FANS) if can_fan else most)
    if can_fan and len(cover.tilts) == _MOST_BEFORE_FANS:
        return make_plan(problem, marginals, fans=True)
    main = np.array(cover.energies)
    inflation = np.mean(np.exp((wanted - cover.reached)[exits.energies <= least + 1]))
    if inflation > _HOPELESS:
        raise BudgetError(_too_long(problem))

    so_far = _least_so_far(exits)
    for_faces = cover.extend_in_shells(2 * so_far[exits.ways, -1] - exits.energies, *_FOR_FACES)
    for_times = cover.extend_in_shells(2 * so_far[exits.ways, exits.nodes] - exits.energies, *_FOR_TIMES)
    unaimed = 2 * so_far.min(axis=0)[exits.nodes] - exits.energies - cover.reached > _UNAIMED_LOSS
    unaimed_until = problem.horizon if inflation > _DOUBTFUL else times[exits.nodes[unaimed]].max(initial=-1.0)
    shares = _shares(main, for_faces, for_times, chance)
    return Plan(cover.tilts, shares, float(unaimed_until), _ways_in_reach(problem, so_far[:, -1]))


def _ways_in_reach(problem: Problem, energies: Floats) -> list[WayOut]:
    sizes = [len(faces_of(way)) for way in ways_out(problem.tree)]
    faces = np.split(np.arange(sum(sizes)), np.cumsum(sizes))
    return [WayOut(faces[way].tolist(), float(energies[way])) for way in np.flatnonzero(np.isfinite(energies))]


def _allows_fans(problem: Problem, span: float) -> bool:
    """A fan's paths carry their costates forward from time 0, which must neither overflow nor amplify rounding."""
    if not (round_walls(problem.tree) and problem.coefficients.is_constant):
        return False
    rates = np.linalg.eigvals(problem.coefficients.at(0.0)[0]).real
    return bool(np.abs(rates).max() * span <= 100 and np.ptp(rates) * span <= 16)


def _too_long(problem: Problem) -> str:
    return (
        f"rare=True cannot aim at all the times and places at which a path may leave by horizon={problem.horizon:g}. "
        "Shorten the horizon: in a steady state, the probability grows in proportion to it."
    )


def _before_common(exits: Exits, law: Marginal) -> tuple[Exits, float]:
    """The points that need a tilt, and roughly the number of passages due, with each block as one more try."""
    ways, blocks = exits.ways, law.block[exits.nodes]
    chances = np.zeros((ways.max(initial=0) + 1, law.block[-1] + 1))
    np.maximum.at(chances, (ways, blocks), np.exp(-exits.energies))
    earlier = np.cumsum(chances, axis=1) - chances
    return exits.where(earlier[ways, blocks] < _COMMON), float(chances.max(axis=0).sum())


def _least_so_far(exits: Exits) -> Floats:
    """The least energy by each way out, up to each time."""
    least = np.full((exits.ways.max() + 1, exits.nodes[-1] + 1), np.inf)
    np.minimum.at(least, (exits.ways, exits.nodes), exits.energies)
    return np.minimum.accumulate(least, axis=1)


def _shares(main_energies: Floats, for_faces: int, for_times: int, chance: float) -> Floats:
    side = np.repeat([_FACES_SHARE / max(for_faces, 2), _TIMES_SHARE / max(for_times, 6)], [for_faces, for_times])
    if not len(main_energies):
        return np.concatenate([[1 - side.sum()], side])
    untilted = _UNTILTED_SHARE + 0.5 * (1 - side.sum()) * min(chance / _COMMON, 1.0)
    masses = np.exp(main_energies.min() - main_energies)
    main = (1 - _EVEN_SHARE) * masses / masses.sum() + _EVEN_SHARE / len(masses)
    return np.concatenate([[untilted], (1 - untilted - side.sum()) * main, side])


class _Cover:
    """The tilts so far, the energies of their aims, and log H at each exit point."""

    def __init__(self, exits: Exits, times: Floats, law: Marginal, marginals: Marginals) -> None:
        self._exits, self._times, self._law, self._flows = exits, times, law, marginals.flows
        self._first_nodes = np.searchsorted(law.block, np.arange(len(marginals.flows) + 1))
        self.tilts: list[Tilt] = []
        self.energies: list[float] = []
        self.reached = np.zeros(len(exits.nodes))

    def extend(self, wanted: Floats, loss: float, most: int) -> None:
        """Add tilts until log H is within `loss` of what is wanted everywhere, or there are `most`."""
        while len(self.tilts) < most:
            point = int(np.argmax(wanted - self.reached))
            if wanted[point] - self.reached[point] <= loss:
                return
            self._aim_at(point)

    def extend_in_shells(self, wanted: Floats, loss: float, most: int) -> int:
        """As `extend`, with the likelier points first and at most `most` new tilts. Returns their number."""
        before, excess = len(self.tilts), self._exits.energies - self._exits.energies.min()
        for shell in _SHELLS:
            self.extend(np.where(excess <= shell, wanted, -np.inf), loss, before + most)
        return len(self.tilts) - before

    def _aim_at(self, point: int) -> None:
        exits, law = self._exits, self._law
        node, aim = exits.nodes[point], exits.costates[point]
        aim = aim if aim[:, 1:].any() else aim[:, :1]
        # Past its aim a tilt pulls ever harder, so it ends once it has overshot by far.
        limit = 0.5 * (2 * np.sqrt(2 * pull_energy(aim, law.spread[node])) + 4) ** 2
        costates, start, stop = self._transport(node, aim, limit)
        overshot = np.flatnonzero(pull_energy(costates[law.block[node:stop]], law.spread[node:stop]) > limit)
        stop = node + overshot[0] if len(overshot) else stop
        points = slice(*np.searchsorted(exits.nodes, [start, stop]))
        logs = self._log_ratios(costates[law.block[start:stop]], start, exits.where(points))
        self.reached[points] = np.logaddexp(self.reached[points], logs)
        self.tilts.append(Tilt(costates, float(self._times[stop - 1])))
        self.energies.append(exits.energies[point])

    def _log_ratios(self, costates: Floats, start: int, exits: Exits) -> Floats:
        """A tilt's, from its costates at the nodes from `start` on. At a fan's point, the mean over that fan's law."""
        spread, rows = self._law.spread[start : start + len(costates)], exits.nodes - start
        if costates.shape[2] == 1:
            return np.einsum("ji,ji->j", costates[rows, :, 0], exits.coordinates) - pull_energy(costates, spread)[rows]
        ratio = LogRatio(*(term[rows] for term in LogRatio.of(costates, spread)))
        reach = spread[rows] @ exits.costates[:, :, 1:]
        scatter = np.sum(ratio.quadratic * (spread[rows] + reach @ reach.swapaxes(1, 2)), axis=(1, 2))
        return ratio(exits.coordinates) + 0.5 * scatter * reach.any(axis=(1, 2))

    def _transport(self, node: int, aim: Floats, limit: float) -> tuple[Floats, int, int]:
        """Solve the adjoint equation, back until the tilt is nothing and on until its energy passes `limit`."""
        costates = np.zeros((len(self._flows), *aim.shape))
        first = last = self._law.block[node]
        costates[first] = aim
        while first > 0 and (aim.shape[1] > 1 or self._energy_by_end(costates, first) > _NO_ENERGY):
            first -= 1
            costates[first] = self._flows[first].T @ costates[first + 1]
        while last < len(costates) - 1 and self._energy_by_end(costates, last) <= limit:
            last += 1
            costates[last] = np.linalg.solve(self._flows[last - 1].T, costates[last - 1])
        return costates, self._first_nodes[first], self._first_nodes[last + 1]

    def _energy_by_end(self, costates: Floats, block: int) -> float:
        return float(pull_energy(costates[block], self._law.spread[self._first_nodes[block + 1] - 1]))
