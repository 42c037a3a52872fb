"""An expected reward, under each of several shifts, as an integrand over normal variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import EPSILON, TINY
from ..._results.estimate import Estimate
from ..._sampling.replicates import MAX_PATHS, Draws, Integrand, Replicates, estimate_of
from .goals import goals_of
from .hit_value import HitValue
from .reward_problem import RewardProblem, Shift
from .searched_paths import SearchedPaths
from .timing import TimeSampler
from .weighted_paths import WeightedPaths

_PATHS, _SEARCHED_PATHS = 2**17, 2**14
_MOST_WORK = 2**32  # In values of the paths: a few minutes.
_FEW_PATHS = 16  # If a sum is no more than so many of its largest terms, its spread says little about its error.
_UNSEEN_PATHS = 2.0  # A part of the law that holds four paths on average goes unseen 2% of the time.
_REMOTEST = 36.0  # In standard deviations. Beyond it, parts of a mean underflow.
# Margins, in units of the last place: for any mean, and for each e-fold by which it is small.
_ROUNDINGS, _ROUNDINGS_AN_E_FOLD = 64.0, 8.0
# With no noise, the time of the hit is found to 48 bits, by cutting an interval so many times into so many parts.
_CUTS, _PARTS = 12, 16


def sampled_mean(problem: RewardProblem, draws: Draws, atol: float | None) -> Estimate:
    """The expected reward. With `atol`, paths are added until the standard error is at most that."""
    reward = SampledReward(problem, [Shift()])
    if reward.is_exact or atol is None:
        return reward.estimate(reward.run(draws))
    replicates = Replicates(reward.integrand, draws)
    most = draws.n or max(_MOST_WORK // (reward.paths.work + 4), reward.default_paths)
    remedy = "Raise atol." if most >= MAX_PATHS else "Raise atol, or allow more paths with n."
    return replicates.run_until(reward.estimate, atol, most, remedy)


class _Tally(NamedTuple):
    """Sizes of the parts of a path's value with no shift. All but the first are kept only for sampled chances."""

    value: float
    touch: float
    survival: float
    stake: float

    @classmethod
    def of(cls, entries: Floats) -> "_Tally":
        return cls._make([*entries] + [0.0] * (len(cls._fields) - len(entries)))


class SampledReward:
    """The reward under each shift, the first of which is none."""

    def __init__(self, problem: RewardProblem, shifts: Sequence[Shift], *, shared_ends: bool = False) -> None:
        self._problem, self._shifts = problem, shifts
        corridor, log_discount = problem.tabulate(shifts)
        end, amount = np.array([problem.horizon]), problem.hit_amount
        self.default_paths = _SEARCHED_PATHS if problem.is_rough else _PATHS
        self.is_exact = problem.is_certain(corridor)
        self._discount = np.exp(-log_discount(end)[0])
        self._at_once = amount.final if problem.is_earned_at_hit and problem.has_touched else 0.0

        varies = not amount.function.is_constant
        self._needs_hit_times = (problem.is_earned_at_hit or varies) and amount.size > 0.0 and bool(problem.watched)
        hit_value = HitValue(problem, shifts, log_discount)
        favours_some_times = self._needs_hit_times and (varies or abs(math.log(self._discount[0])) > 1.0)
        self.paths: SearchedPaths | WeightedPaths
        if problem.is_rough:
            self.paths = SearchedPaths(corridor)
        else:
            goals = goals_of(problem.terminal, corridor)
            payment = hit_value.size if favours_some_times else None
            self.paths = WeightedPaths(corridor, goals, shared_ends=shared_ends, payment=payment)
        self._certain_fall = np.zeros(len(shifts))
        if self._needs_hit_times and corridor.is_noiseless:
            self._needs_hit_times = False
            self._certain_fall = np.diagonal(hit_value(self._certain_hits())) - hit_value(end)[0]
        self._hit_times = TimeSampler(corridor, hit_value.fall()) if self._needs_hit_times else None

        self.integrand = Integrand(
            values=self._values,
            dimensions=self.paths.dimensions + (1 + corridor.dimension) * self._needs_hit_times,
            periodic=corridor.dimension + self._needs_hit_times,
            tile_size=self.paths.tile_size,
        )

    def _certain_hits(self) -> Floats:
        """With no noise, the time of the hit under each shift, or the horizon."""
        count = len(self._shifts)
        shifts = np.arange(count)
        start, width = np.zeros(count), self._problem.horizon
        normals, generator = np.zeros((self.paths.dimensions, (_PARTS - 1) * count)), np.random.default_rng(0)
        for _ in range(_CUTS):
            width /= _PARTS
            times = (start + width * np.arange(1, _PARTS)[:, None]).ravel()
            early = (times, normals[: self.paths.corridor.dimension])
            touched = self.paths.outcomes(normals, self._worth, early, generator)[0].touched_early
            assert touched is not None
            start += width * (touched.reshape(-1, count, count)[:, shifts, shifts] < 0.5).sum(axis=0)
        return np.minimum(start + width, self._problem.horizon)

    def _worth(self, states: Floats) -> tuple[Floats, Floats]:
        """What is earned, as of the horizon, after survival and after a touch."""
        problem = self._problem
        final = problem.terminal.function(states)
        amount = np.full_like(final, problem.hit_amount.final - self._at_once)
        survived, touched = (amount, final) if problem.terminal.needs_touch else (final, amount)
        return (touched if problem.has_touched else survived), touched

    def _values(self, normals: Floats, generator: np.random.Generator) -> Floats:
        """The weighted value under each shift, the weights, and then the rows that `_Tally` describes."""
        early, falls = None, np.empty(0)
        if self._hit_times:
            from scipy.special import ndtr

            dimension = self.paths.corridor.dimension
            times, falls = self._hit_times.draw(2.0 * ndtr(-np.abs(normals[dimension])))  # Uniform, and periodic.
            early = (times, normals[dimension + 1 : 2 * dimension + 1])
            normals = np.delete(normals, slice(dimension, 2 * dimension + 1), axis=0)
        shifts, is_sampled = len(self._shifts), self.paths.has_sampled_chances
        sums = np.zeros((2 * shifts + (len(_Tally._fields) if is_sampled else 1), normals.shape[1]))
        values, weights = sums[:shifts], sums[shifts : 2 * shifts]
        tallies = sums[2 * shifts :]
        for outcome in self.paths.outcomes(normals, self._worth, early, generator):
            value = outcome.worth * self._discount + self._certain_fall
            if outcome.touched_early is not None:
                value = value + falls * outcome.touched_early
            values += (outcome.weight * value).T
            weights += outcome.weight.T
            if is_sampled:
                for tally, part in zip(tallies[1:], (*outcome.chances, outcome.stake), strict=True):
                    tally += outcome.weight[:, 0] * np.abs(part[:, 0])
        np.abs(values[0], out=tallies[0])
        return sums

    def run(self, draws: Draws) -> Replicates:
        """The integrand on `draws.n` paths."""
        replicates = Replicates(self.integrand, draws)
        replicates.run(2 if self.is_exact else draws.n or self.default_paths)
        return replicates

    def samples(self, replicates: Replicates) -> Floats:
        """The values by each scrambling, shape (scramblings, shifts).

        Their mean is the total value over the total weight, so that a certain reward has no error.
        """
        means, count = replicates.means, len(self._shifts)
        values, weights = means[:, :count], means[:, count : 2 * count]
        ratio = values.sum(axis=0) / weights.sum(axis=0)
        return self._at_once + ratio + (values - ratio * weights) / weights.mean(axis=0)

    def unseen(self, replicates: Replicates, samples: Floats) -> float:
        """An estimate of the error that the spread of the samples cannot show: rounding, and what few paths see."""
        if self.is_exact:
            return 0.0
        terminal, corridor = self._problem.terminal, self.paths.corridor
        first, discount = 2 * len(self._shifts), float(self._discount[0])
        means, peaks = _Tally.of(replicates.means[:, first:].mean(axis=0)), _Tally.of(replicates.peaks[first:])
        largest = max(float(np.abs(samples).max()), means.value)
        amount = self._problem.hit_amount.size * max(discount, 1.0 if self._needs_hit_times else 0.0)
        size = max(terminal.size * discount, amount, largest)
        # A tiny mean is the exponential of a large number, whose rounding it inherits.
        e_folds = math.log(size) - math.log(max(largest, TINY))
        rounding = EPSILON * largest * (_ROUNDINGS + _ROUNDINGS_AN_E_FOLD * e_folds)
        if not corridor.variance(corridor.knots[-1:])[0, 0].any():
            return rounding

        def is_few(mean: float, peak: float) -> bool:
            return replicates.n * mean <= _FEW_PATHS * peak

        survey = self.paths.survey
        additions = [size * _likelihood(math.inf)]  # What one more path might have added to the sum.
        if np.ptp(samples) <= rounding or is_few(means.value, peaks.value):
            additions.append(size * (1.0 if terminal.is_opaque else _likelihood(survey.remotest)))
        if is_few(means.value, peaks.value):
            additions.append(peaks.value)
        if self.paths.has_sampled_chances:
            stake = max(means.stake * discount, amount if self._needs_hit_times else 0.0)
            if is_few(means.touch, peaks.touch):
                additions.append(stake * _likelihood(survey.to_touch))
            if is_few(means.survival, peaks.survival):
                additions.append(stake * _likelihood(survey.to_survival))
        return rounding + _UNSEEN_PATHS * max(additions) / replicates.n

    def estimate(self, replicates: Replicates) -> Estimate:
        """The mean with no shift."""
        samples = self.samples(replicates)[:, 0]
        if self.is_exact:
            return Estimate(samples[0], 0.0)
        least = 0.0 if self._problem.is_positive else -np.inf
        return estimate_of(samples, self.unseen(replicates, samples), least=least)


def _likelihood(distance: float) -> float:
    """About the largest weight of a path that was steered to an event so many standard deviations away."""
    return math.exp(-0.5 * min(distance, _REMOTEST) ** 2)
