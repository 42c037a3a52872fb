"""The states that the price can reach, and where its volatility and the reward are not smooth among them."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._tables.chebyshev import subdivide
from ..._tables.smooth_pieces import Function, smooth_pieces
from .backward_problem import BackwardProblem

MOST_KINKS = 2**12
SAME_TIME = 1e-11  # As a share of the horizon.
LEAST_DEVIATION = 1e-7
_LEAST_PROBES, _MOST_PROBES = 8, 64  # Times at which the volatility is looked at.
_LEVEL_PROBES = 64
_STRIDES = np.arange(1, 41) / 4.0  # In standard deviations, but no more than as many units of the state.
_MOST_ROUNDS = 400
# A martingale grows by exp(k) with a chance below exp(−k), and is then worth at most that share if it falls as far.
_E_FOLDS_A_SCORE = 3.3
_LIKELY_SCORE = 4.0
_SAFE_SCORE = 5.5  # Beyond so many standard deviations the volatility need not be defined.
_VOL_CELLS, _TIME_CELLS, _TERMINAL_CELLS = 32, 64, 2**11
_TIME_STATES = 7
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
        ends = _probe_ends(problem.knots, reward.horizon)
        self.times, self._lengths = 0.5 * (ends[:-1] + ends[1:]), np.diff(ends)
        growth = np.cumsum((dynamics.carry(self.times) - dynamics.compensator) * self._lengths)
        self.travel = (min(float(growth.min()), 0.0), max(float(growth.max()), 0.0))
        typical = problem.starts[len(problem.starts) // 2, None]
        dynamics.checked_vol(self.times[:, None], typical)
        self.deviation = float(self.deviations(typical)[0])

        ends = np.union1d(problem.knots, np.linspace(0.0, reward.horizon, _LEVEL_PROBES + 1))
        inset = np.minimum(SAME_TIME * reward.horizon, 0.25 * np.diff(ends))
        self._levels = np.array([[-np.inf, np.inf]])
        if reward.dates is None:
            self._levels = reward.levels(np.concatenate([ends[:-1] + inset, ends[1:] - inset]))
        self._marches: dict[tuple[float, int], tuple[Floats, Floats]] = {}
        self.low, self.high = self._far_end(-1, score), self._far_end(1, score)
        self.likely = self._far_end(-1, _LIKELY_SCORE).state, self._far_end(1, _LIKELY_SCORE).state

    def deviations(self, states: Floats) -> Floats:
        """That of the final state if the volatility stayed as it is at each of these. NaN if it is not defined."""
        vols = self._problem.dynamics.vol(self.times[:, None], states)
        with np.errstate(over="ignore"):
            variances = self._lengths @ np.where((vols >= 0.0) & (vols < np.inf), vols**2, np.nan)
        return np.maximum(np.sqrt(variances), LEAST_DEVIATION)

    def _far_end(self, direction: int, score: float) -> FarEnd:
        """States are multiplied by `direction` here, so that further is greater."""
        problem, side = self._problem, int(direction > 0)
        dynamics, start = problem.dynamics, float((direction * problem.starts).max())
        own, opposite = direction * self._levels[:, side], direction * self._levels[:, 1 - side]
        leap, horizon = direction * self.travel[side], problem.reward.horizon
        if dynamics.jumps:
            leap += dynamics.jumps.reach(dynamics.jump_rate * horizon, score, direction)
        e_folds = score * (_E_FOLDS_A_SCORE + self.deviation) + 0.5 * self.deviation**2
        # However a price has fallen that far, it is too small to matter, unless the drift brings it back.
        room = leap if direction > 0 else self.travel[1] - self.travel[0] + max(dynamics.compensator, 0.0) * horizon
        limit = min(float(own.max()), start + room + e_folds)

        def dropped(state: float) -> float:
            if direction > 0 or not len(dynamics.drops):
                return state
            left = math.exp(-state) - float(dynamics.drops.sum())
            return -math.log(left) if left > 0.0 else math.inf

        # Paths may leap first or last. The other level may also sweep over them, and its mesh needs room to do so.
        first = min(max(dropped(start + leap), float(opposite.max())), limit)
        far = self._diffused(first, direction, limit, score)
        if leap or len(dynamics.drops):
            last = min(dropped(self._diffused(start, direction, limit, score) + leap), limit)
            if last > far and np.isfinite(self.deviations(np.array([direction * last]))).all():
                far = last
        is_level = far >= own.max()
        return FarEnd(state=direction * far, is_reached=far >= limit and not is_level, is_level=bool(is_level))

    def _diffused(self, state: float, direction: int, limit: float, score: float) -> float:
        """Where Lamperti's distance from the state has grown to the score. The greatest score is asked for first."""
        if state >= limit:
            return limit
        if (state, direction) not in self._marches:
            self._marches[state, direction] = self._march(state, direction, limit, score)
        states, scores = self._marches[state, direction]
        return min(float(states[np.argmax(scores >= score)] if scores.max() >= score else states[-1]), limit)

    def _march(self, state: float, direction: int, limit: float, score: float) -> tuple[Floats, Floats]:
        """States from this one on, and their distances from it, less what Itô's drift may cover."""
        dynamics, distance = self._problem.dynamics, 0.0
        deviation = float(self.deviations(np.array([direction * state]))[0])
        if math.isnan(deviation):
            dynamics.checked_vol(self.times, np.array([direction * state]))
        passed, scores = [np.array([state])], [np.zeros(1)]
        for _ in range(_MOST_ROUNDS):
            states = np.minimum(state + min(deviation, 1.0) * np.append(0.0, _STRIDES), limit)
            deviations = self.deviations(direction * states)
            distances = distance + np.cumsum((states[1:] - states[:-1]) / np.maximum(deviations[1:], deviations[:-1]))
            known = int(np.isfinite(distances).sum())
            if known:
                passed.append(states[1 : known + 1])
                scores.append(distances[:known] - 0.5 * deviations[1 : known + 1])
                state, distance = float(states[known]), float(distances[known - 1])
                deviation = float(deviations[known])
                if scores[-1].max() >= score or state >= limit:
                    break
            elif distance > _SAFE_SCORE:
                break
            elif deviation > LEAST_DEVIATION:
                deviation *= _STRIDES[0]
            else:  # Unless it is not defined, it is too large to square.
                dynamics.checked_vol(self.times, direction * states[1:2])
                break
        else:
            raise BudgetError("the volatility varies too much for the range of the spot to be found")
        return np.concatenate(passed), np.concatenate(scores)


class Kinks(NamedTuple):
    """Where the functions of a problem are cut into smooth pieces, within a domain."""

    vol: Floats
    terminal: Floats
    knots: Floats  # All times.


def kinks_of(problem: BackwardProblem, domain: Domain) -> Kinks:
    """Those that the problem names, and those that probing finds."""
    dynamics, reward = problem.dynamics, problem.reward
    low, high = domain.low.state, domain.high.state

    def log_vol(times: Floats, states: Floats) -> Floats:
        vols = dynamics.vol(times, states)  # Beyond a level that moves, it need not be defined.
        return np.log(_SMALL_VOL + np.where((vols >= 0.0) & (vols < np.inf), vols, 0.0))

    vol_kinks, vol_knots = dynamics.vol_kinks, dynamics.vol_knots
    if vol_kinks is None:
        times = domain.times[:: -(-len(domain.times) // _LEAST_PROBES)]
        vol_kinks = cuts_of(
            lambda x: log_vol(times, x[:, None]), _cells(problem, low, high, domain.deviation, _VOL_CELLS), "vol"
        )
    if vol_knots is None:
        middle, reach = problem.starts[len(problem.starts) // 2], 2.0 * domain.deviation
        states = np.linspace(max(middle - reach, low), min(middle + reach, high), _TIME_STATES + 2)[1:-1]
        cells = np.linspace(0.0, reward.horizon, _TIME_CELLS + 1)
        vol_knots = cuts_of(lambda t: log_vol(t[:, None], states), cells, "vol")
    return Kinks(
        vol=vol_kinks[(vol_kinks > low) & (vol_kinks < high)],
        terminal=terminal_kinks(problem, low, high, domain.deviation),
        knots=joined_times(problem.knots, vol_knots),
    )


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
    if not 0.0 < 4.0 * (near[1] - near[0]) < high - low:
        return np.linspace(low, high, count + 1)
    even = np.linspace(low, high, count + 1)
    return np.union1d(np.append(even[(even < near[0]) | (even > near[1])], [low, high]), np.linspace(*near, count + 1))


def _probe_ends(knots: Floats, horizon: float) -> Floats:
    if len(knots) > _MOST_PROBES:
        knots = knots[np.unique(np.linspace(0, len(knots) - 1, _MOST_PROBES).round().astype(np.int64))]
    return subdivide(knots, np.ceil(np.diff(knots) * (_LEAST_PROBES / horizon)))
