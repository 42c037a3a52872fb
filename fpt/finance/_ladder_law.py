"""The prices and the Greeks of a ladder, from the backward equation."""

import math
from functools import partial

import numpy as np

from .._boundaries import Floats
from .._engines.spectral.backward import MOST_WORK, Goal, Solved, Solver, solve_backward
from .._engines.spectral.backward_domain import SAME_TIME
from .._engines.spectral.backward_problem import BackwardProblem, Reward, no_amount
from ._contracts import nothing
from ._ladder import DELTA, GAMMA, PRICE, THETA, Ladder

# Errors, as shares of an option's size: one that is good, one that is enough if more takes long, and rounding.
_GOOD, _FAIR, _ROUNDING = 3e-8, 8e-8, 1e-11
_GREEK_SLACK = 30.0  # A Greek may have that many times those errors, beside its natural size.
_FIRST_SHIFT, _SHRINKING = 4e-4, 0.6  # In standard deviations. Each try shifts by less, so their gap shows that error.
# A log-normal ladder is given up once it has taken the work that its entries might, one by one.
_WORK_OF_AN_ENTRY, _SOLVES_OF_GREEKS = 2**16, 5
_LEAST_DEVIATION = 1e-4


def solve_ladder(ladder: Ladder, atol: float | None, *, with_greeks: bool) -> Solved:
    """The price, or all of `Greeks` in its order, with shape (kinds, spots, options)."""
    terms, is_live = ladder.terms, ~ladder.has_touched
    shape = (THETA + 1 if with_greeks else 1, len(ladder.spots), len(ladder.options))
    values, errors = np.zeros(shape), np.zeros(shape)

    def add(sign: float, rows: np.ndarray, reward: Reward, share: float) -> None:
        if rows.any():
            part = _Part(ladder, reward, ladder.spots[rows], with_greeks=with_greeks)
            solved = part.solve(None if atol is None else share * atol)
            values[:, rows] += sign * solved.values
            errors[:, rows] += solved.errors

    knock_out = ladder.reward()
    if terms.knock == "out":
        add(1.0, is_live, knock_out, 1.0)
        values[:, ~is_live] = ladder.rebate_today()[: len(values), None, None]
    else:
        # A knock-in is the vanilla, less a knock-out that pays the payoff less the rebate.
        unpaid = knock_out._replace(hit_amount=no_amount)
        if any(option.payoff is not nothing for option in ladder.options):
            add(1.0, np.ones(len(is_live), bool), unpaid._replace(levels=_no_levels, dates=None), 0.5)
        add(-1.0, is_live, unpaid._replace(terminal=lambda states: ladder.payoffs(states) - terms.rebate), 0.5)
    values[PRICE] = np.where(ladder.is_positive, np.maximum(values[PRICE], 0.0), values[PRICE])
    values[DELTA : GAMMA + 1, ladder.is_ruined] = errors[DELTA : GAMMA + 1, ladder.is_ruined] = 0.0
    return Solved(values=values, errors=errors)


def _no_levels(times: Floats) -> Floats:
    return np.tile([-np.inf, np.inf], (len(times), 1))


class _Part:
    """One reward. If nothing is paid before the expiry it is solved with no discount, which keeps it steady longer."""

    def __init__(self, ladder: Ladder, reward: Reward, spots: Floats, *, with_greeks: bool) -> None:
        self._ladder, self._with_greeks = ladder, with_greeks
        self._spots = spots
        starts = np.log(self._spots / ladder.unit)
        self._problem = BackwardProblem(dynamics=ladder.dynamics(), reward=reward, knots=ladder.knots, starts=starts)
        self._is_deferred = not reward.is_discounted
        self._deviation = min(max(ladder.deviation, _LEAST_DEVIATION), 1.0)

    def solve(self, atol: float | None) -> Solved:
        ladder, most_work = self._ladder, float(MOST_WORK)
        if ladder.market._is_lognormal(ladder.expiry):
            entries = max(len(self._spots), len(ladder.options))
            most_work = min(most_work, entries * _WORK_OF_AN_ENTRY * (_SOLVES_OF_GREEKS if self._with_greeks else 1))
        solved = solve_backward(self._problem, self._read, partial(self._goal, atol=atol), most_work)
        units = np.ones((len(solved.values), len(self._spots), 1))
        if self._with_greeks:
            units[DELTA], units[GAMMA] = self._spots[:, None], self._spots[:, None] ** 2
        return Solved(values=solved.values / units, errors=solved.errors / units)

    def _goal(self, found: Floats, deviation: float, atol: float | None) -> Goal:
        ladder, dynamics = self._ladder, self._problem.dynamics
        sizes = (self._problem.reward.sizes * max(ladder.discount, not self._is_deferred))[None, None]
        sizes = np.maximum(sizes, np.abs(found[:1]))
        if self._with_greeks:
            deviation, expiry = min(deviation, 1.0), ladder.expiry
            natural = [
                1.0 / deviation,
                1.0 / deviation**2,
                math.sqrt(expiry) / deviation,
                expiry / deviation,
                1 / expiry,
            ]
            sizes = np.maximum(sizes * np.append(1.0, _GREEK_SLACK * np.array(natural))[:, None, None], np.abs(found))
        floor = _ROUNDING * sizes
        if dynamics.jumps:
            floor = floor + sizes * dynamics.jump_rate * ladder.expiry * dynamics.jumps.unseen_gain
        if atol is not None:
            return Goal(good=np.array(atol), fair=np.array(atol), floor=floor)
        return Goal(good=_GOOD * sizes + floor, fair=_FAIR * sizes + floor, floor=floor)

    def _read(self, solve: Solver, states: Floats, number: int) -> Floats:
        """The derivatives by the spot come times the spot and its square."""
        ladder, solution = self._ladder, solve(self._problem)
        discount = ladder.discount if self._is_deferred else 1.0
        value = solution.at(states)
        if not self._with_greeks:
            return discount * value[None]

        def by_shift(vol: float, rate: float) -> Floats:
            up, down = (solve(self._shifted(sign * vol, sign * rate)).at(states) for sign in (1.0, -1.0))
            return (up - down) / (2.0 * (vol + rate))

        shift, now = _FIRST_SHIFT * _SHRINKING**number * self._deviation, np.array([SAME_TIME * ladder.knots[1]])
        slope = solution.at(states, 1)
        vega, rho = by_shift(shift / math.sqrt(ladder.expiry), 0.0), by_shift(0.0, shift / ladder.expiry)
        theta = solution.by_time(self._problem, states, now)
        if self._is_deferred:
            rho, theta = rho - ladder.expiry * value, theta + ladder.market._rate(now) * value
        return discount * np.array([value, slope, solution.at(states, 2) - slope, vega, rho, theta])

    def _shifted(self, vol: float, rate: float) -> BackwardProblem:
        reward = self._problem.reward
        if not self._is_deferred:
            reward = reward._replace(discount_rate=lambda times: self._ladder.market._rate(times) + rate)
        return self._problem._replace(dynamics=self._ladder.dynamics(vol, rate), reward=reward)
