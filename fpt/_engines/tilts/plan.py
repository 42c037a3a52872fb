"""Choosing tilts that cover every likely way out, and the share of the paths that each gets.

With H the sum of the tilts' likelihood ratios, an exit point of energy E adds about exp(−E) / H to the second moment
of the weights. Against a probability of exp(−least), the log of that is its loss: 2 least − E − log H. The plan aims a
new tilt at the point of greatest loss until none is left with much. It affects the variance, never the mean.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints, faces_of
from ..._errors import BudgetError
from ..._processes.coefficients import fastest_rate
from ..search.task import Task
from .aim_times import make_grid
from .cover import Cover, Tilt
from .covered_times import COMMON, NEGLIGIBLE, CoveredTimes, chances_by_frame, least_so_far, needs_tilt
from .delays import MOST_RELAXATIONS, Delays
from .late_start import NearLevel
from .likely_exits import Exits, find_exits, round_walls, ways_out
from .marginals import Marginal, Marginals
from .review import WayOut
from .span import NEEDED_SCALES, comes_nearer, is_unchanging, last_time, settling_time
from .survival_pilot import estimate_survival

# The numbers here are rules of thumb. They set the variance and the cost, and never the mean.
# The frames of about two relaxation times that are tabulated: with a horizon, and at the two tries with none.
_MOST_FRAMES = 2048
_OPEN_FRAMES, _MORE_OPEN_FRAMES = 64, 256
# A steady table goes on for this share of the settling time, so that the tilts aimed at that time can end.
_OVERRUN = 0.2
# The loss that is let stand while there are at most so many tilts: for the likeliest exits, and for each face's own.
_MAIN_ROUNDS = ((2.0, 64), (3.5, 1024))
_FACE_ROUNDS = ((2.0, 64), (3.5, 512))
# The same for earlier times, which matter only to their own estimates.
_TIME_ROUNDS = ((1.5, 24), (3.5, 64))
# A round wall that needs more than this gets fans, whose weights vary a little more.
_MOST_BEFORE_FANS = 32
# The least share of the untilted paths, and the share of the tilts for earlier times if there are at least so many.
_UNTILTED_SHARE, _TIMES_SHARE = 0.1, 0.25
_FULL_TIME_TILTS = 6
# Where passages are common the untilted paths get this share more, less the second if some way out is unlikely.
_COMMON_SHARE, _NEGLECT_SHARE = 0.5, 0.4
# Of the rest: what goes evenly to all tilts, and to the unlikelier ways out if passages are rare or are common.
_EVEN_SHARE, _FACES_SHARES = 0.2, (0.3, 0.9)
# The mean of exp(loss) that is too much to trust, and too much to try.
_DOUBTFUL, _HOPELESS = 100.0, 1e5
# The most that the state at the end of a delay may change the log of a ratio.
_MOST_MEMORY = 1e-5
_MEMORY_DEVIATIONS = 5  # How far from its mean that state is taken to be.
# The step between delays, in the widths of time that a tilt covers.
_DELAY_STEP = 1.5
# A chance that does not fall by the end of the table is taken to recur at least this often.
_RECURRENCES = 16
# The end of the table is the last of so many parts of its frames. A chance there grows if it passes this multiple.
_TABLE_PARTS, _LEAST_GROWTH = 8, 1.01
# The log of the most by which a fan's costates may grow, and by which one direction of them may outgrow another.
_MOST_FAN_GROWTH, _MOST_FAN_IMBALANCE = 100, 16


class Plan(NamedTuple):
    """The tilts of a problem, and what they leave in doubt."""

    marginals: Marginals
    tilts: list[Tilt]
    shares: Floats  # That of the untilted paths, then of each tilt.
    delays: Delays | None
    steepest: float  # As in the grid.
    unaimed_until: float  # Up to this time the tilts leave so many gaps that no estimate can be trusted.
    aimed: tuple[tuple[float, float], ...]  # The range of times that they cover: for any face, then for each.
    ways: list[WayOut]  # Those within reach.


def make_plan(task: Task, method: str) -> Plan:
    """The tilts for a problem. `method` is the search for its pilot run."""
    if math.isfinite(settling := settling_time(task)):
        planner = _Planner(task, method, Marginals(task, (1 + _OVERRUN) * settling, _MOST_FRAMES), settling=settling)
        if not planner.marginals.is_cut and (plan := planner.plan()) is not None:
            return plan
    last = last_time(task)
    if math.isfinite(task.horizon):
        planner = _Planner(task, method, Marginals(task, last, _MOST_FRAMES))
    else:
        needed = NEEDED_SCALES * task.time_scale
        planner = _Planner(task, method, Marginals(task, last, _OPEN_FRAMES, needed=needed))
        if planner.ends_too_early():
            planner = _Planner(task, method, Marginals(task, last, _MORE_OPEN_FRAMES, needed=needed))
    plan = planner.plan()
    assert plan is not None
    return plan


class _Aims(NamedTuple):
    """Tilts, and for each its way out and minus the log of the part that it should have."""

    tilts: list[Tilt]
    ways: Ints
    energies: Floats


class _Planner:
    """Plans over one table. From `settling` on, the exits are left to delayed tilts."""

    def __init__(self, task: Task, method: str, marginals: Marginals, settling: float = math.inf) -> None:
        self._task, self.marginals = task, marginals
        self._settling = settling
        self._grid, self._ways = make_grid(task, marginals), len(ways_out(task.tree))
        self._fans = False
        self._exits = find_exits(task.tree, self._grid.times, self._grid.law, fans=False)
        self._hazard, self._leaving_rate = estimate_survival(task, method, marginals, self._grid, self._exits)

    def ends_too_early(self) -> bool:
        """Whether the table was cut while some rare way out has much of its chance to come."""
        masses = self._masses()
        totals = masses.sum(axis=1)
        return self.marginals.is_cut and bool(((self._beyond(masses) > NEGLIGIBLE * totals) & (totals < COMMON)).any())

    def plan(self) -> Plan | None:
        """None if the process turns out to remember too much for a delayed tilt."""
        task, grid = self._task, self._grid
        masses = self._masses()
        is_aimed_at = needs_tilt(self._exits, self._hazard, grid)
        exits, chance = self._exits.where(is_aimed_at), float(masses.max(axis=0).sum())
        if self.marginals.is_cut and math.isfinite(task.horizon) and chance < COMMON:
            raise BudgetError(_too_long(task))
        covered = CoveredTimes(grid, masses.sum(axis=1))
        if math.isinf(self._settling):
            for way, mass in enumerate(self._beyond(masses)):
                covered.miss_after(way, self.marginals.edges[-1], mass)
        if not len(exits.nodes):
            return self._untilted_plan(covered)

        energies = exits.energies + self._hazard[exits.nodes]
        cover, so_far = Cover(exits, grid, self.marginals), least_so_far(exits, energies, self._ways)
        inflation = self._cover_ways(cover, exits, energies)
        if inflation is None:
            return self._plan_with_fans()
        # A tilt that few paths last until needs more of them than its chance alone would get.
        aims = np.array(cover.aims, np.int64)
        prompt = _Aims(tilts=list(cover.tilts), ways=exits.ways[aims], energies=0.5 * (exits.energies + energies)[aims])
        wanted = 2 * so_far[exits.ways, exits.nodes] - energies
        for loss, most in _TIME_ROUNDS:
            cover.extend_in_shells(wanted, energies - so_far[exits.ways, -1], loss, len(aims) + most)
        if len(cover.tilts) - len(aims) > _MOST_BEFORE_FANS and self._can_fan():
            return self._plan_with_fans()
        if NearLevel.of(task) is None:  # Otherwise the untilted paths too get clear of the near level, and go on.
            covered.miss_exits(self._exits, self._hazard, is_aimed_at)
        covered.miss_gaps(exits, energies, cover.reached)

        delayed, delays = _Aims(tilts=[], ways=aims[:0], energies=np.zeros(0)), None
        if math.isfinite(self._settling):
            steady = self._steady_aims(np.unique(exits.ways[grid.times[exits.nodes] >= self._settling]), covered)
            if steady is None:
                return None
            delayed, delays, steady_inflation = steady
            inflation = max(inflation, steady_inflation)
            chance += self._leaving_rate * task.horizon if self._leaving_rate else 0.0
        main = _Aims(
            tilts=prompt.tilts + delayed.tilts,
            ways=np.append(prompt.ways, delayed.ways),
            energies=np.append(prompt.energies, delayed.energies),
        )
        for_times = cover.tilts[len(aims) :]
        return self._untilted_plan(covered)._replace(
            tilts=main.tilts + for_times,
            shares=_shares(main, len(for_times), masses.sum(axis=1), min(chance / COMMON, 1.0)),
            delays=delays,
            unaimed_until=task.horizon if inflation > _DOUBTFUL else -1.0,
            ways=_ways_in_reach(task, so_far[:, -1]),
        )

    def _plan_with_fans(self) -> Plan | None:
        self._fans, self._exits = True, find_exits(self._task.tree, self._grid.times, self._grid.law, fans=True)
        return self.plan()

    def _untilted_plan(self, covered: CoveredTimes) -> Plan:
        return Plan(
            marginals=self.marginals,
            tilts=[],
            shares=np.ones(1),
            delays=None,
            steepest=self._grid.steepest,
            unaimed_until=-1.0,
            aimed=covered.by_face(self._task),
            ways=[],
        )

    def _masses(self) -> Floats:
        """Roughly the chance of a passage by each way out in each frame, with each frame as one more try."""
        exits = self._exits
        return chances_by_frame(exits, exits.energies + self._hazard[exits.nodes], self._grid, self._ways)

    def _beyond(self, masses: Floats) -> Floats:
        """Roughly the chance of a passage by each way out between the end of the table and the horizon."""
        end = self.marginals.edges[-1]
        if end >= self._task.horizon:
            return np.zeros(self._ways)
        recent = max(masses.shape[1] // _TABLE_PARTS, 1)
        late, before = masses[:, -recent:].max(axis=1), masses[:, :-recent].max(axis=1, initial=0.0)
        # With no fresh noise a chance does not recur, though it may still grow.
        renewal = np.where(late > _LEAST_GROWTH * before, 1.0, self.marginals.renewals[-recent:].max())
        beyond = _RECURRENCES * late * renewal
        if NearLevel.of(self._task) is not None:
            beyond[masses.sum(axis=1) >= COMMON] = 0.0
        if self.marginals.is_cut and not is_unchanging(self._task):
            beyond[comes_nearer(self._task, end)] += math.exp(-self._hazard[-1])
        return beyond

    def _cover_ways(self, cover: Cover, exits: Exits, energies: Floats) -> float | None:
        """Cover the likeliest points, then each way's own. Returns the mean of exp(loss), or None to ask for fans."""
        least = np.full(self._ways, np.inf)
        np.minimum.at(least, exits.ways, energies)
        wanted, can_fan = 2 * least.min() - energies, self._can_fan()
        for loss, most in _MAIN_ROUNDS:
            cover.extend(wanted, loss, min(most, _MOST_BEFORE_FANS) if can_fan else most)
        if can_fan and len(cover.tilts) == _MOST_BEFORE_FANS:
            return None
        inflation = float(np.mean(np.exp((wanted - cover.reached)[energies <= least.min() + 1])))
        if inflation > _HOPELESS:
            raise BudgetError(_too_long(self._task))
        before, own = len(cover.tilts), least[exits.ways]
        for loss, most in _FACE_ROUNDS:
            wanted = np.where(own > least.min(), 2 * own - energies, -np.inf)
            cover.extend_in_shells(wanted, own - least.min(), loss, before + most)
        return None if can_fan and len(cover.tilts) - before >= _FACE_ROUNDS[-1][1] else inflation

    def _can_fan(self) -> bool:
        """A fan's paths carry their costates forward from time 0, which must neither overflow nor amplify rounding."""
        task, span = self._task, self._grid.times[-1]
        if self._fans or not (round_walls(task.tree) and task.coefficients.is_constant):
            return False
        rates = np.linalg.eigvals(task.coefficients.at(0.0)[0]).real
        return bool(np.abs(rates).max() * span <= _MOST_FAN_GROWTH and np.ptp(rates) * span <= _MOST_FAN_IMBALANCE)

    def _steady_aims(self, ways: Ints, covered: CoveredTimes) -> tuple[_Aims, Delays | None, float] | None:
        """Tilts for these ways out at the settling time, their delays, and the mean of exp(loss)."""
        task, grid = self._task, self._grid
        node = int(np.searchsorted(grid.times, self._settling))
        law = Marginal._make(part[node : node + 1] for part in grid.law)
        exits = find_exits(task.tree, grid.times[node : node + 1], law, fans=self._fans)
        exits = exits._replace(nodes=exits.nodes + node).where(np.isin(exits.ways, ways))
        if not len(exits.nodes):
            return _Aims(tilts=[], ways=exits.ways, energies=exits.energies), None, 1.0
        cover = Cover(exits, grid, self.marginals)
        inflation = self._cover_ways(cover, exits, exits.energies)
        if inflation is None or any(self._memory(tilt, law) > _MOST_MEMORY for tilt in cover.tilts):
            return None
        covered.miss_gaps(exits, exits.energies, cover.reached)
        aims, rate = exits.where(np.array(cover.aims, np.int64)), fastest_rate(task.coefficients.at(0.0)[0])

        # A tilt of energy E covers about 1 / √E relaxation times on either side of its aim.
        step, span = _DELAY_STEP / (rate * math.sqrt(aims.energies.max(initial=4.0))), task.horizon - grid.times[node]
        delays = Delays.of(step, min(span, MOST_RELAXATIONS / rate), self._leaving_rate, self._settling)
        longest = delays.step * (delays.size - 1)
        lasting = math.exp(-self._hazard[node] - self._leaving_rate * longest)
        if longest < span and lasting > NEGLIGIBLE:
            if self._leaving_rate * span < COMMON and math.isfinite(span):
                raise BudgetError(_too_long(task))
            for way in ways:
                covered.miss_after(way, grid.times[node] + longest, math.inf)
        tries = np.exp(-0.5 * self._leaving_rate * step * np.arange(delays.size)).sum() * step * rate
        energies = aims.energies + 0.5 * self._hazard[node] - np.log(tries * np.sqrt(1 + aims.energies) / 3)
        tilts = [tilt._replace(is_delayed=True) for tilt in cover.tilts]
        return _Aims(tilts=tilts, ways=aims.ways, energies=energies), delays if tilts else None, inflation

    def _memory(self, tilt: Tilt, steady: Marginal) -> float:
        """How much the log of a tilt's ratio depends on where the path stood at time 0, within its steady range."""
        deviations = np.sqrt(np.abs(np.diagonal(steady.state_covariance()[0])))
        extent = np.abs(steady.mean[0] - self._task.coefficients.start) + _MEMORY_DEVIATIONS * deviations
        return float(np.linalg.norm(extent @ np.abs(tilt.costates[0])))


def _ways_in_reach(task: Task, energies: Floats) -> list[WayOut]:
    sizes = [len(faces_of(way)) for way in ways_out(task.tree)]
    faces = np.split(np.arange(sum(sizes)), np.cumsum(sizes))
    if (near := NearLevel.of(task)) is not None:  # A late start takes this much off a weight, at most.
        energies = energies + math.log(near.width / near.gap)
    return [
        WayOut(faces=faces[way].tolist(), energy=float(energies[way])) for way in np.flatnonzero(np.isfinite(energies))
    ]


def _too_long(task: Task) -> str:
    return (
        f"rare=True cannot aim at all the times and places at which a path may leave by horizon={task.horizon:g}. "
        "Shorten the horizon: in a steady state, the probability grows in proportion to it."
    )


def _shares(main: _Aims, for_times: int, totals: Floats, commonness: float) -> Floats:
    """Those of the untilted paths, the main tilts, and the tilts for earlier times. `totals` are the ways' chances."""
    early = np.full(for_times, _TIMES_SHARE / max(for_times, _FULL_TIME_TILTS))
    if not main.tilts:
        return np.concatenate([[1 - early.sum()], early])
    masses = np.exp(main.energies.min() - main.energies)
    by_way = np.bincount(main.ways, masses, len(totals))
    # A way out that takes little of the whole chance needs paths of its own.
    neglect = np.where(by_way > 0, 1 - totals / totals.max(), 0.0)
    within_ways = (neglect / np.where(by_way > 0, by_way, 1.0))[main.ways] * masses / max(neglect.sum(), 1.0)
    within_ways *= np.interp(commonness, [0, 1], _FACES_SHARES)
    parts = (1 - _EVEN_SHARE) * (within_ways + (1 - within_ways.sum()) * masses / masses.sum())
    untilted = _UNTILTED_SHARE + (_COMMON_SHARE - _NEGLECT_SHARE * neglect.max()) * (1 - early.sum()) * commonness
    return np.concatenate([[untilted], (1 - untilted - early.sum()) * (parts + _EVEN_SHARE / len(masses)), early])
