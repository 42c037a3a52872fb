"""The states that the price can reach, and where its volatility and the reward are not smooth among them."""

import math
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._tables.smooth_pieces import Function, smooth_pieces
from .backward_problem import BackwardProblem

MOST_KINKS = 2**12
SAME_TIME = 1e-11  # As a share of the horizon.
LEAST_DEVIATION = 1e-7
_LEAST_PROBES, _MOST_PROBES = 8, 64  # Times at which the volatility is looked at.
_LEVEL_PROBES = (np.arange(64) + 0.5) / 64
_STRIDES = np.arange(41) / 4.0  # In standard deviations, but no more than as many units of the state.
_LEAST_FIRST_SHARE = 0.4  # The first strides are those of a typical start, unless the deviation is so much less.
_MOST_ROUNDS = 400
# A martingale grows by exp(k) with a chance below exp(−k), and is then worth at most that share if it falls as far.
_E_FOLDS_A_SCORE = 3.3
_SHORT_LEAP = 0.5  # In standard deviations. It hardly matters when a path takes it.
_LIKELY_SCORE = 4.0
_SAFE_SCORE = 5.5  # Beyond so many standard deviations the volatility need not be defined.
_VOL_CELLS, _TERMINAL_CELLS = 32, 2**11
_TIME_CELLS, _TIME_STATES = np.linspace(0.0, 1.0, 65), np.arange(1, 8) / 8
# The later ones are for a function that is itself computed by differences, or in single precision.
_TOLERANCES = (1e-8, 1e-6, 1e-4)
_LARGE = 100.0
_SMALL_VOL = 1e-3  # Below it an error is no longer judged relatively.


class FarEnd(NamedTuple):
    """Where the states are cut off on one side."""

    state: float
    is_reached: bool  # The volatility grows so fast that paths get here, and beyond.
    is_level: bool  # A level keeps them from here.


class Domain:
    """All states within `score` standard deviations of a start, with room for the drift, the jumps and the drops.

    Like the volatility itself, it may overflow: the caller silences NumPy's warnings.

    Attributes
    ----------
    low, high : FarEnd
    likely : pair of floats
        The two ends for a score of 4.
    travel : pair of floats
        The least and the greatest that the drift adds to the state, up to any time.
    deviation : float
        Of the final state from a typical start, by diffusion alone.
    """

    def __init__(self, problem: BackwardProblem, score: float) -> None:
        dynamics, reward = problem.dynamics, problem.reward
        self._problem = problem
        ends = _probe_ends(problem)
        self.times, self._lengths = 0.5 * (ends[:-1] + ends[1:]), ends[1:] - ends[:-1]
        growths = [0.0, *((dynamics.carry(self.times) - dynamics.compensator) * self._lengths).cumsum().tolist()]
        self.travel = (min(growths), max(growths))
        if dynamics.ignores_time:
            self.times, self._lengths = self.times[:1], np.array([reward.horizon])
        vols = dynamics.checked_vol(self.times, problem.typical_start)
        self.deviation = max(math.sqrt(self._lengths @ (vols * vols)), LEAST_DEVIATION)

        self._least_levels = self._most_levels = [-math.inf, math.inf]
        if reward.dates is None:
            levels = reward.levels(np.concatenate([*inner_ends(problem.knots), reward.horizon * _LEVEL_PROBES]))
            self._least_levels, self._most_levels = levels.min(axis=0).tolist(), levels.max(axis=0).tolist()
        self._dropped = sum(dynamics.drops.tolist())
        self._marches: dict[tuple[float, int], tuple[list[float], list[float]]] = {}
        self.low, self.high = self._far_end(-1, score), self._far_end(1, score)
        self.likely = self._far_end(-1, _LIKELY_SCORE).state, self._far_end(1, _LIKELY_SCORE).state

    def deviations(self, states: Floats) -> Floats:
        """That of the final state if the volatility stayed as it is at each of these. NaN if it is not defined."""
        vols = self._problem.dynamics.vol(self.times[:, None], states)
        variances = self._lengths @ (vols * vols)
        if not (vols.min() >= 0.0 and variances.max() < np.inf):
            variances[~((vols >= 0.0) & (vols < np.inf)).all(axis=0)] = np.nan
        return np.maximum(np.sqrt(variances), LEAST_DEVIATION)

    def _far_end(self, direction: int, score: float) -> FarEnd:
        """States are multiplied by `direction` here, so that further is greater."""
        problem, side = self._problem, int(direction > 0)
        dynamics, start = problem.dynamics, direction * float(problem.starts[-side])
        furthest = self._most_levels if side else self._least_levels
        own, opposite = direction * furthest[side], direction * furthest[1 - side]
        leap, horizon = direction * self.travel[side], problem.reward.horizon
        if dynamics.jumps:
            leap += dynamics.jumps.reach(dynamics.jump_rate * horizon, score, direction)
        e_folds = score * (_E_FOLDS_A_SCORE + self.deviation) + 0.5 * self.deviation**2
        # However a price has fallen that far, it is too small to matter, unless the drift brings it back.
        room = leap if direction > 0 else self.travel[1] - self.travel[0] + max(dynamics.compensator, 0.0) * horizon
        limit = min(own, start + room + e_folds)

        def dropped(state: float) -> float:
            if direction > 0 or not len(dynamics.drops):
                return state
            left = math.exp(-state) - self._dropped
            return -math.log(left) if left > 0.0 else math.inf

        # Paths may leap first or last. The other level may also sweep over them, and its mesh needs room to do so.
        first = min(max(dropped(start + leap), opposite), limit)
        far = self._diffused(first, direction, limit, score)
        if far < limit and (leap > _SHORT_LEAP * self.deviation or (self._dropped and not side)):
            last = min(dropped(self._diffused(start, direction, limit, score) + leap), limit)
            if last > far and math.isfinite(self.deviations(np.array([direction * last]))[0]):
                far = last
        is_level = far >= own
        return FarEnd(state=direction * far, is_reached=far >= limit and not is_level, is_level=is_level)

    def _diffused(self, state: float, direction: int, limit: float, score: float) -> float:
        """Where Lamperti's distance from the state has grown to the score. The greatest score is asked for first."""
        if state >= limit:
            return limit
        if (state, direction) not in self._marches:
            self._marches[state, direction] = self._march(state, direction, limit, score)
        states, scores = self._marches[state, direction]
        return min(next((state for state, own in zip(states, scores, strict=True) if own >= score), states[-1]), limit)

    def _march(self, state: float, direction: int, limit: float, score: float) -> tuple[list[float], list[float]]:
        """States from this one on, and their distances from it, less what Itô's drift may cover."""
        dynamics, distance, stride = self._problem.dynamics, 0.0, self.deviation
        passed, scores = [state], [0.0]
        for number in range(_MOST_ROUNDS):
            states = np.minimum(state + min(stride, 1.0) * _STRIDES, limit)
            deviations = self.deviations(direction * states).tolist()
            if math.isnan(deviations[0]):
                dynamics.checked_vol(self.times, direction * states[:1])
            if not number and deviations[0] < _LEAST_FIRST_SHARE * stride:
                stride = deviations[0]
                continue
            known = len(passed)
            for following, (before, own) in zip(states[1:].tolist(), pairwise(deviations), strict=True):
                if math.isnan(own):
                    break
                distance, state, stride = distance + (following - state) / max(before, own), following, own
                passed.append(state)
                scores.append(distance - 0.5 * own)
                if scores[-1] >= score or state >= limit:
                    return passed, scores
            if len(passed) > known:
                continue
            if distance > _SAFE_SCORE:
                return passed, scores
            if stride <= LEAST_DEVIATION:
                dynamics.checked_vol(self.times, direction * states[1:2])
                return passed, scores
            stride *= _STRIDES[1]
        raise BudgetError("the volatility varies too much for the range of the spot to be found")


class Kinks(NamedTuple):
    """The states at which the functions of a problem are cut into smooth pieces, within a domain."""

    vol: Floats
    terminal: Floats


def with_vol_knots(problem: BackwardProblem, domain: Domain) -> BackwardProblem:
    """The problem with the volatility's own knots among its times, or itself if that adds none."""
    found = problem.dynamics.vol_knots
    if found is None:
        middle, reach = problem.typical_start[0], 2.0 * domain.deviation
        first, last = max(middle - reach, domain.low.state), min(middle + reach, domain.high.state)
        states, cells = first + (last - first) * _TIME_STATES[:, None], problem.reward.horizon * _TIME_CELLS
        found = cuts_of(lambda times: _log_vols(problem, times, states).T, cells, "vol")
    knots = joined_times(problem.knots, found)
    return problem._replace(knots=knots) if len(knots) > len(problem.knots) else problem


def kinks_of(problem: BackwardProblem, domain: Domain) -> Kinks:
    """Those that the problem names, and those that probing finds."""
    low, high, found = domain.low.state, domain.high.state, problem.dynamics.vol_kinks
    if found is None:
        times = domain.times[:: -(-len(domain.times) // _LEAST_PROBES), None]
        cells = _cells(problem, low, high, domain.deviation, _VOL_CELLS)
        found = cuts_of(lambda states: _log_vols(problem, times, states).T, cells, "vol")
    terminal = terminal_kinks(problem, low, high, domain.deviation)
    return Kinks(vol=found[(found > low) & (found < high)], terminal=terminal)


def _log_vols(problem: BackwardProblem, times: Floats, states: Floats) -> Floats:
    vols = problem.dynamics.vol(times, states)
    if not (vols.min() >= 0.0 and vols.max() < np.inf):  # Beyond a level that moves, it need not be defined.
        vols = np.where((vols >= 0.0) & (vols < np.inf), vols, 0.0)
    return np.log(_SMALL_VOL + vols)


def terminal_kinks(problem: BackwardProblem, low: float, high: float, deviation: float) -> Floats:
    """The ends of the terminal function's smooth pieces, between two states."""
    reward, kinks = problem.reward, problem.reward.terminal_kinks
    if kinks is None:
        cells = _cells(problem, low, high, deviation, _TERMINAL_CELLS)
        sizes = np.abs(reward.terminal(cells))
        sizes = np.where(sizes.max(axis=0) > 0.0, np.minimum(sizes.max(axis=0), reward.sizes), reward.sizes)
        # It is judged beside its typical size, or relatively where it is far larger.
        kinks = cuts_of(lambda states: np.arcsinh(reward.terminal(states) / (_LARGE * sizes)) * _LARGE, cells, "payoff")
    return kinks[(kinks > low) & (kinks < high)]


def cuts_of(function: Function, cells: Floats, name: str) -> Floats:
    """The inner ends of smooth pieces, for a function whose values are of the order of 1."""
    for tolerance in _TOLERANCES:
        ends = smooth_pieces(function, cells, partial(_everywhere, tolerance), 4 * MOST_KINKS)
        if ends is not None and len(ends) <= MOST_KINKS:
            return ends[1:-1]
    raise BudgetError(f"{name} is too rough for {MOST_KINKS:,} polynomial pieces to follow")


def _everywhere(tolerance: float, left: Floats, right: Floats) -> float:
    return tolerance


def inner_ends(knots: Floats) -> tuple[Floats, Floats]:
    """The first and the last time between each two knots, just inside them."""
    inset = np.minimum(SAME_TIME * knots[-1], 0.25 * (knots[1:] - knots[:-1]))
    return knots[:-1] + inset, knots[1:] - inset


def joined_times(known: Floats, found: Floats) -> Floats:
    """The known times, from 0 to the horizon, and those of the others that are between and apart from them."""
    if not len(found):
        return known
    least = SAME_TIME * known[-1]
    found = np.sort(found[(found > 0.0) & (found < known[-1])])
    found = found[np.diff(found, prepend=0.0) > least]
    after = np.searchsorted(known, found)
    return np.union1d(known, found[np.minimum(known[after] - found, found - known[after - 1]) > least])


def _cells(problem: BackwardProblem, low: float, high: float, deviation: float, count: int) -> Floats:
    """Even cells, with as many again around the starts if the domain is much wider than that."""
    near = max(problem.starts[0] - 4.0 * deviation, low), min(problem.starts[-1] + 4.0 * deviation, high)
    even = low + (high - low) / count * np.arange(count + 1)
    if not 0.0 < 4.0 * (near[1] - near[0]) < high - low:
        return even
    return np.union1d(
        np.append(even[(even < near[0]) | (even > near[1])], even[[0, -1]]), np.linspace(*near, count + 1)
    )


def _probe_ends(problem: BackwardProblem) -> Floats:
    """Cuts of time, between which the volatility is taken at the middle. A burst of it keeps its own stretch."""
    knots, horizon = problem.knots, problem.reward.horizon
    if len(knots) > _MOST_PROBES:
        vols = problem.dynamics.checked_vol(0.5 * (knots[:-1] + knots[1:]), problem.typical_start)
        variances, shares = (vols * vols * np.diff(knots)).cumsum(), np.linspace(0.0, 1.0, _MOST_PROBES // 2)
        rows = variances.searchsorted(variances[-1] * shares)
        knots = knots[np.unique([rows, rows + 1, (shares * (len(knots) - 1)).astype(np.int64)])]
    ends = [0.0]
    for start, end in pairwise(knots.tolist()):
        parts = math.ceil((end - start) * (_LEAST_PROBES / horizon))
        ends += [start + (end - start) * (part + 1) / parts for part in range(parts)]
    return np.array(ends)
