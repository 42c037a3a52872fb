"""An expected reward of a scalar process, and its derivatives, from the law of the passage, with no sampling."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.differences import difference_weights, truncation_error
from ..._numerics.elementary import EPSILON, TINY
from ..._results.estimate import Estimate
from ..law.dated_law import dated_law
from ..law.solution import Survivors
from ..law.state_rules import find_breaks, normal_rule
from ..law.stopped_law import StoppedLaw, Strip, TabulatedStrip
from .corridor import FAR, Corridor
from .derivatives import BULK, Derivatives
from .hit_value import HitValue
from .reward_problem import RewardProblem, Shift, Tabulation
from .stencils import plan_stencils, shifts_of

# The law is solved at two tolerances in turn, and the difference goes into the error. The third is for a small `atol`.
_TOLERANCES = (1e-9, 1e-11, 1e-13)
_MARGIN = 10.0  # On the law's own estimate of its error.
_ROUNDING = 16 * EPSILON
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
# In standard deviations: how far out the final state is followed, and how far if the function is opaque. What such a
# function earns in the last two stands for all that it may earn beyond.
_REACH, _OPAQUE_REACH = 20.0, 10.0
_EDGE = 2.0
_LEAST_HIT_SHARE = math.exp(-100.0)  # The rule for the hits leaves out the parts below it.
_LEAST_PROBABILITY = 1e-280
_STEP = 0.004  # As a share of the length on which the mean varies. The rule's error is then near the law's.
_LEAST_DEVIATION = 1e-9
# A result is precise if its error is below this share of it. A derivative may also be that share of value / length.
_PRECISE_VALUE, _PRECISE_DERIVATIVE = 1e-4, 1e-3


class _Mean(NamedTuple):
    """The reward at one tolerance, and the errors that another tolerance would not show."""

    value: float
    error: float
    rounding: float  # The part of the error that differs at random from one shift to the next.


def solved_mean(problem: RewardProblem, tabulation: Tabulation, atol: float | None) -> tuple[Estimate, bool]:
    """The expected reward, and whether it is precise. `tabulation` is that of no shift."""
    if tabulation.corridor.is_noiseless:
        raise BudgetError("there is no noise")
    solve = _SolvedReward(problem, [Shift()], tabulation).solver(0)
    fine = solve(_TOLERANCES[0])
    for tolerance in _TOLERANCES[1:]:
        coarse, fine = fine, solve(tolerance)
        estimate = _estimate(problem, coarse, fine)
        is_precise = estimate.stderr <= _PRECISE_VALUE * abs(estimate.value)
        if is_precise and (atol is None or estimate.stderr <= atol):
            break
    if atol is not None and estimate.stderr > atol:
        raise BudgetError(f"its error is about {estimate.stderr:.2g}, which is above atol={atol:g}")
    return estimate, is_precise


def solved_derivatives(problem: RewardProblem, tabulation: Tabulation, *, as_arrays: bool) -> tuple[Derivatives, bool]:
    """The expected reward and its derivatives, and whether all are precise."""
    value, is_precise = solved_mean(problem, tabulation, None)
    size = max(problem.terminal.size, problem.hit_amount.size)
    squared_remoteness = 2.0 * (math.log(size) - math.log(max(abs(value.value), value.stderr)))
    step = _STEP * min(4.0 * BULK**2 / max(squared_remoteness, 1.0), 1.0)
    soon = problem.first_event
    stencils = plan_stencils(problem, tabulation.corridor, step=step, soon=soon, least=_LEAST_DEVIATION)
    shifts = shifts_of(stencils.in_order)
    reward = _SolvedReward(problem, shifts, problem.tabulate(shifts))
    means = np.array([list(map(reward.solver(v), _TOLERANCES[1:])) for v in range(len(shifts))])
    values, errors, roundings = means.transpose(2, 1, 0)  # Each has a row for each tolerance.
    changes = np.split(values[:, 1:] - values[:, :1], len(stencils.in_order), axis=1)
    verdicts = [is_precise]

    def derivative(index: int, order: int, *, as_array: bool = False) -> Estimate:
        offsets = stencils.in_order[index].offsets
        weights = difference_weights(offsets, order)
        coarse, fine = changes[index] @ weights
        error = abs(fine - coarse) + truncation_error(changes[index][1:], offsets, order, 0.0)
        error += roundings[1].max() * np.abs(weights).sum()
        # What both tolerances miss is taken to vary on the same length as the mean.
        length = (abs(offsets[0]) / step) ** order
        error += errors[1].max() / length
        verdicts.append(error <= _PRECISE_DERIVATIVE * max(abs(fine), abs(value.value) / length))
        return Estimate([fine] if as_array else fine, error, _is_numerical=True)

    derivatives = Derivatives(
        value=value,
        by_rate=derivative(0, 1),
        by_time=derivative(1, 1),
        by_start=derivative(2, 1, as_array=as_arrays),
        twice_by_start=derivative(2, 2, as_array=as_arrays),
        by_scale=derivative(3, 1, as_array=as_arrays),
    )
    return derivatives, all(verdicts)


def _estimate(problem: RewardProblem, coarse: _Mean, fine: _Mean) -> Estimate:
    value = max(fine.value, 0.0) if problem.is_positive else fine.value
    return Estimate(value, abs(fine.value - coarse.value) + fine.error + fine.rounding, _is_numerical=True)


class _SolvedReward:
    """The reward under each shift, the first of which is none. There must be noise."""

    def __init__(self, problem: RewardProblem, shifts: Sequence[Shift], tabulation: Tabulation) -> None:
        self._problem, self._corridor = problem, tabulation.corridor
        self._hit_value = HitValue(problem, shifts, tabulation.log_discount)
        end, terminal = np.array([problem.horizon]), problem.terminal
        log_discounts = tabulation.log_discount(np.union1d(problem.knots, 0.5 * problem.knots))
        self._discounts = np.exp(-log_discounts[-1])
        self._most_hit_value = problem.hit_amount.size * math.exp(-log_discounts.min())
        needs_hits = terminal.is_constant if terminal.needs_touch else problem.hit_amount.size > 0.0
        e_folds = np.abs(np.diff(log_discounts[:, 0])).sum()
        self._longest = problem.horizon / max(e_folds, 1.0) if needs_hits else None
        self._means = self._corridor.mean(end)[0, :, 0]
        self._deviations = np.sqrt(self._corridor.variance(end)[0, :, 0])

        mean, deviation = self._means[0], self._deviations[0]
        reach = deviation * (_OPAQUE_REACH if terminal.is_opaque else _REACH)
        self._low, self._high = mean - reach, mean + reach + deviation**2
        self._missed = terminal.size * math.exp(-0.5 * (reach / deviation) ** 2)
        # Over one unit, a Gauss rule follows the exponential.
        self._breaks = np.concatenate([np.arange(self._low, self._high), [self._high]])
        if terminal.is_opaque:
            breaks, missed = find_breaks(self._terminal, mean, deviation, self._low, self._high)
            self._breaks = np.append(self._breaks, breaks)
            self._missed += missed
        elif terminal.support:
            self._breaks = np.append(self._breaks, terminal.support.level)

    def solver(self, variant: int) -> Callable[[float], _Mean]:
        """The reward under one shift, as a function of the tolerance."""
        problem = self._problem
        free = normal_rule(self._means[variant], self._deviations[variant], self._low, self._high, self._breaks)
        law: Callable[[float], StoppedLaw]
        if not problem.watched:
            law = partial(_unwatched_law, free, problem.has_touched)
        elif problem.dates is None:
            strip = _strip_of(self._corridor, variant)
            table = TabulatedStrip(strip, problem.knots, corners=problem.corners, deviation=self._deviations[variant])
            law = partial(table.solve, breaks=self._breaks, longest=self._longest)
        else:
            law = _dated_solver(self._corridor, problem.dates, variant, self._breaks)
        free_values = self._terminal(free.places)
        return lambda tolerance: self._mean(variant, law(tolerance), free, free_values)

    def _terminal(self, places: Floats) -> Floats:
        return self._problem.terminal.function(places[:, None]) if len(places) else places

    def _mean(self, variant: int, law: StoppedLaw, free: Survivors, free_values: Floats) -> _Mean:
        terminal, amount = self._problem.terminal, self._problem.hit_amount
        discount, deviation = float(self._discounts[variant]), self._deviations[variant]
        places, masses = law.survivors
        is_within = (places >= self._low) & (places <= self._high)
        survived = masses[is_within] @ self._terminal(places[is_within])
        free_terms = np.abs(free_values) * free.masses
        touch, stake = law.hit_masses.sum(), free_terms.sum()  # An error in survival is one of that share of the stake.
        hit_terms = np.zeros(1)
        if not terminal.needs_touch:
            at_horizon = survived
            if amount.size:
                hit_terms = law.hit_masses * self._hit_value.under(variant, law.hit_times)
        elif terminal.is_constant:  # From the hits, a small chance of a touch keeps its digits.
            at_horizon, stake = amount.final * masses.sum(), abs(amount.final)
            hit_terms = law.hit_masses * (discount * free_values[0])
        else:
            at_horizon = free_values @ free.masses - survived + amount.final * masses.sum()
            stake += abs(amount.final)

        # A small probability is the exponential of a large number, whose error it inherits.
        magnitude = discount * stake + np.abs(hit_terms).sum()
        size = max(discount * terminal.size, self._most_hit_value, magnitude)
        e_folds = 1.0 + math.log(size) - math.log(max(magnitude, TINY))
        rounding = _ROUNDING * magnitude * e_folds * (1.0 + abs(self._means[variant]) / deviation)
        if terminal.support:  # Its values are differences from one of that size.
            rounding += _ROUNDING * discount * terminal.size * free.masses[free_values != 0.0].sum()
        error = _MARGIN * max(law.error, _SINGLE_ROUNDING * self._problem.is_single) * magnitude * e_folds
        error += self._most_hit_value * (law.unsolved + _LEAST_HIT_SHARE * touch) + _LEAST_PROBABILITY * size
        if not terminal.is_constant:
            is_edge = np.minimum(free.places - self._low, self._high - free.places) < _EDGE * deviation
            error += discount * (self._missed + free_terms[is_edge].sum())
        if law.unsolved:
            error += discount * _most_earned(free, free_values, law.unsolved)
        return _Mean(value=discount * at_horizon + hit_terms.sum(), error=error, rounding=rounding)


def _most_earned(free: Survivors, values: Floats, probability: float) -> float:
    """The most that paths of this total probability can earn from a function of their final state."""
    order = np.argsort(-np.abs(values))
    taken = np.diff(np.minimum(np.cumsum(free.masses[order]), probability), prepend=0.0)
    return float(taken @ np.abs(values[order]))


def _unwatched_law(free: Survivors, has_touched: bool, tolerance: float) -> StoppedLaw:
    return StoppedLaw(
        hit_times=np.zeros(1),
        hit_masses=np.array([float(has_touched)]),
        survivors=Survivors(places=np.empty(0), masses=np.empty(0)) if has_touched else free,
        error=_ROUNDING,
        unsolved=0.0,
    )


def _strip_of(corridor: Corridor, variant: int) -> Strip:
    own = corridor.variants[variant]
    lower, upper = own.levels[0]
    return Strip(start=float(own.start[0]), drift=own.drift, scale=own.scale, lower=lower, upper=upper)


def _dated_solver(corridor: Corridor, dates: Floats, variant: int, breaks: Floats) -> Callable[[float], StoppedLaw]:
    times = np.union1d(dates[dates > 0.0], [corridor.horizon])
    levels = corridor.levels(times)[:, variant, :, 0]
    if dates[-1] < corridor.horizon:
        levels[-1] = -FAR, FAR
    counts = (np.abs(levels) < FAR).any(axis=1) | (times == corridor.horizon)
    times, levels = times[counts], levels[counts]
    means, variances = corridor.mean(times)[:, variant, 0], corridor.variance(times)[:, variant, 0]
    return lambda tolerance: dated_law(times, means, variances, levels, atol=tolerance, breaks=breaks)
