"""The backward problem of a log-normal price between levels that stand still: one exact transition for each leg.

The only error is that of a Gauss rule in the state at each event.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.differences import CENTRAL, difference_weights
from ..._numerics.elementary import TINY
from ..._numerics.polynomials import gauss_rule
from .backward_domain import terminal_kinks
from .backward_legs import LEG, MOST_POWER, Legs, Range, Workspace, carry_back, gather_legs, lay_panels
from .backward_problem import BackwardProblem

_TIME_NODES = 8
_SCORE = 7.5  # The reach of the rules, in standard deviations.
# A terminal function that is only probed may also grow like this power of the price, and is followed further.
_LEAST_POWER, _OPAQUE_SCORE = -2.0, 10.0
# Beyond these, elements are cheaper. A pair of panels costs so much more for each column.
_MOST_PANELS, _PANELS_A_LEG = 2**17, 2**10
_MOST_PAIRS, _COLUMN_COST = 2**20, 0.1
_DIFFERENCE_STEP = 0.2  # Over the number of nodes of a panel, in standard deviations.
_OFFSETS = np.concatenate([CENTRAL, 3.0 * CENTRAL[:2]])
_NONE = np.empty(0)
_SHIFTED_FIELDS = ("mean", "variance", "interest")


class Transition(NamedTuple):
    """The solution at time 0, from its values at the nodes of a rule at the end of the first leg."""

    legs: Legs  # The first alone.
    panels: Floats
    nodes_a_panel: int
    values: Floats  # (nodes, columns)

    def at(self, states: Floats, order: int = 0) -> Floats:
        """A row for each state: the values or a derivative. Beyond a level the values are constant."""
        if not order:
            return _carried(self, states, len(states), is_cut=True)
        # The formula goes on smoothly past a level, so a difference may straddle one.
        leg = self.legs[0]
        step = _DIFFERENCE_STEP / self.nodes_a_panel * min(math.sqrt(leg["variance"]), leg["upper"] - leg["lower"], 1.0)
        moved = (np.clip(states, leg["lower"], leg["upper"]) + step * np.append(0.0, _OFFSETS)[:, None]).ravel()
        values = _carried(self, moved, len(moved), is_cut=False).reshape(len(_OFFSETS) + 1, len(states), -1)
        differences = np.tensordot(difference_weights(step * _OFFSETS, order), values[1:] - values[0], 1)
        return np.asarray(differences * self._is_inside(states))

    def by_time(self, problem: BackwardProblem, states: Floats, now: Floats) -> Floats:
        """The derivative by the first time, from the equation. `now` is just after time 0."""
        change = problem.local_change(now, states, *(self.at(states, order) for order in range(3)))
        return np.asarray(-change * self._is_inside(states))

    def _is_inside(self, states: Floats) -> np.ndarray:
        return np.asarray((states > self.legs["lower"]) & (states < self.legs["upper"]))[:, None]


def _carried(last: Transition, starts: Floats, most_rows: int, *, is_cut: bool) -> Floats:
    """From values at the end of any number of legs, to those at the starts, or else at the end of the first leg."""
    rows, columns = max(most_rows, len(last.values)), last.values.shape[1]
    values = np.empty((rows, columns))
    values[: len(last.values)] = last.values
    work = Workspace(nodes=np.empty(rows), densities=np.empty(rows), weighted=np.empty((rows + 1, columns)))
    carry_back(last.legs, last.panels, gauss_rule(last.nodes_a_panel), starts, is_cut, values, work)
    return values[:most_rows]


class Images:
    """The legs of a problem, and panels of states for each."""

    def __init__(self, problem: BackwardProblem, legs: Legs, panels: Floats) -> None:
        self._problem, self._legs, self._panels = problem, legs, panels
        self._counts = (legs["stop"] - legs["first"]).tolist()
        self.deviation = math.sqrt(sum(legs["variance"].tolist()))

    def solve(self, problem: BackwardProblem, count: int) -> Transition:
        """For the same problem, or a small shift of it, with so many nodes in each panel."""
        legs, panels = self._legs, self._panels
        if problem is not self._problem:
            legs, shifted = legs.copy(), _legs_of(problem)
            if len(shifted) != len(legs):
                raise BudgetError("a shift leaves it no exact transition")
            for name in _SHIFTED_FIELDS:
                legs[name] = shifted[name]
        last, ends = legs[-1], panels[-self._counts[-1] :]
        states = _after((ends[:, :1] + (ends[:, 1:] - ends[:, :1]) * gauss_rule(count)[0]).ravel(), last["drop"])
        kept = slice(states.searchsorted(last["lower_limit"], "right"), states.searchsorted(last["upper_limit"]))
        values = np.empty((len(states), len(problem.reward.sizes)))
        values[:] = last["last_hit"]
        if kept.start < kept.stop:
            values[kept] = problem.reward.terminal(states[kept])
        final = Transition(legs=legs, panels=panels, nodes_a_panel=count, values=values)
        values = _carried(final, _NONE, count * max(self._counts), is_cut=True)[: count * self._counts[0]]
        return Transition(legs=legs[:1], panels=panels, nodes_a_panel=count, values=values)


def images_of(problem: BackwardProblem) -> Images | None:
    """None unless the legs are few and plain enough."""
    legs, kinks = _legs_of(problem), problem.reward.terminal_kinks
    if not len(legs):
        return None
    least, greatest = float(problem.starts[0]), float(problem.starts[-1])
    followed = Range(least_start=least, greatest_start=greatest, score=_SCORE, least_power=0.0, greatest_power=1.0)
    rows = min(_PANELS_A_LEG * len(legs), _MOST_PANELS)
    if kinks is None:
        followed = followed._replace(score=_OPAQUE_SCORE, least_power=_LEAST_POWER, greatest_power=MOST_POWER)
        if math.isinf(lay_panels(legs, followed, _NONE, np.empty((rows, 2)))):
            return None
        last = legs[-1]
        ends = np.array([max(last["low"], last["lower"]), min(last["high"], last["upper"])])
        if not math.exp(ends[0]) > last["drop"]:  # Nothing says how the function behaves near a price of 0.
            return None
        low, high = _after(ends, last["drop"]).tolist()
        kinks = terminal_kinks(problem, low, high, math.sqrt(legs["variance"].sum()))
    panels = np.empty((rows + len(kinks), 2))
    pairs = lay_panels(legs, followed, kinks, panels)
    is_affordable = pairs * (1.0 + _COLUMN_COST * len(problem.reward.sizes)) <= _MOST_PAIRS
    return Images(problem, legs, panels) if is_affordable else None


def _after(states: Floats, drop: float) -> Floats:
    return np.log(np.maximum(np.exp(states) - drop, TINY)) if drop else states


def _legs_of(problem: BackwardProblem) -> Legs:
    """There are none if one has no exact transition, as when something changes while a level counts."""
    dynamics, reward = problem.dynamics, problem.reward
    knots, count = problem.knots, len(problem.knots) - 1
    shares, weights = gauss_rule(_TIME_NODES)
    times = (knots[:-1, None] + (knots[1:] - knots[:-1])[:, None] * shares).ravel()
    within, legs = np.zeros(len(times), LEG), np.zeros(count, LEG)
    variances = within["variance"] = dynamics.vol(times, np.zeros(1)) ** 2
    within["mean"], within["interest"] = dynamics.carry(times) - 0.5 * variances, reward.discount_rate(times)
    legs["drop"][knots.searchsorted(dynamics.drop_times) - 1] = dynamics.drops
    if reward.dates is None:
        (within["lower"], within["upper"]), within["hit"] = reward.levels(times).T, reward.hit_amount(times)
        dates, rows = knots[1:], np.arange(count)
    else:
        within["lower"], within["upper"] = -np.inf, np.inf
        legs["lower_limit"], legs["upper_limit"] = -np.inf, np.inf
        dates = reward.dates[reward.dates > 0.0]
        rows = knots.searchsorted(dates) - 1
    legs["lower_limit"][rows], legs["upper_limit"][rows] = reward.levels(dates).T
    legs["last_hit"][rows] = reward.hit_amount(dates)
    return legs[: gather_legs(knots, weights, within.reshape(count, -1), legs)]
