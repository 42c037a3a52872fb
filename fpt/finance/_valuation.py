"""An option in a market, and in shifted copies of that market, as an integrand over normal variables."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._engines.survival.corridor import Corridor
from .._engines.survival.searched_paths import SearchedPaths
from .._engines.survival.timing import TimeSampler
from .._engines.survival.weighted_paths import WeightedPaths
from .._numerics.elementary import EPSILON
from .._results.estimate import Estimate, StudentLimits
from .._sampling.replicates import Integrand, Replicates
from .._tables.primitive import Primitive
from ._contracts import nothing
from ._goals import final_payoffs, goals_of, strike_goal
from ._hits import HitValue
from ._setting import Setting, Shift

_MOST_DEVIATION = 12.0  # Of a log-spot. Beyond it the spots that make up a forward overflow.
_MOST_GROWTH = 100.0  # Of the logarithm of a forward or of a discount factor.
_PATHS, _SEARCHED_PATHS = 2**17, 2**14
_FEW_PATHS = 16  # If a sum is no more than so many of its largest terms, its spread says little about its error.
_UNSEEN_PATHS = 2.0  # A part of the law that holds four paths on average goes unseen 2% of the time.
_REMOTEST = 36.0  # In standard deviations. Beyond it, parts of a price underflow.


class _Tally(NamedTuple):
    """Sizes of the parts of a path's value with no shift. All but the first are kept only for sampled chances."""

    value: float
    touch: float = 0.0
    survival: float = 0.0
    stake: float = 0.0


class Valuation:
    """The option's value under each shift, the first of which is none."""

    def __init__(self, setting: Setting, shifts: Sequence[Shift], *, shared_ends: bool = False) -> None:
        self._setting, self._shifts, option = setting, shifts, setting.option
        corridor, end = setting.corridor(shifts), np.array([option.expiry])
        self._interest = Primitive(self._rates, setting.knots)
        _check_sizes(corridor, self._interest(end))
        self.default_paths = _SEARCHED_PATHS if setting.is_rough else _PATHS
        self._discount = np.exp(-self._interest(end)[0])
        pays_at_hit, varies = option.rebate_at == "hit", not setting.rebate.amount.is_constant
        self._at_once = setting.rebate.final if pays_at_hit and setting.has_touched else 0.0
        self._has_rebate = setting.rebate.size > 0.0
        self._pays_early = (pays_at_hit or varies) and self._has_rebate and bool(setting.watched)
        hit_value = HitValue(setting, shifts, self._interest)
        favours_some_times = self._pays_early and (varies or abs(math.log(self._discount[0])) > 1.0)
        payment = hit_value.size if favours_some_times else None
        self.paths = (
            SearchedPaths(corridor)
            if setting.is_rough
            else WeightedPaths(corridor, goals_of(setting, corridor), shared_ends=shared_ends, payment=payment)
        )
        self._known_interest = np.zeros(len(shifts))
        if self._pays_early and corridor.is_noiseless:
            self._pays_early = False
            self._known_interest = np.diagonal(hit_value(self._certain_hits())) - hit_value(end)[0]
        self._hit_times = TimeSampler(corridor, hit_value.fall()) if self._pays_early else None

        is_settled = setting.has_touched and option.knock == "out"
        is_never_in = option.knock == "in" and not setting.has_touched
        is_constant = not setting.watched and (option.payoff in ("cash", nothing) or is_never_in)
        self.is_exact = is_settled or is_constant or corridor.is_noiseless or self._cannot_pay(corridor)
        extra = (1 + corridor.dimension) * self._pays_early
        periodic = corridor.dimension + self._pays_early
        self.integrand = Integrand(self._values, self.paths.dimensions + extra, periodic, self.paths.tile_size)

    def _certain_hits(self) -> Floats:
        """With no noise, the time of the hit under each shift, or the expiry."""
        count, assets, shifts = len(self._shifts), len(self._setting.spots), np.arange(len(self._shifts))
        start, width = np.zeros(count), self._setting.option.expiry
        normals, generator = np.zeros((self.paths.dimensions, 15 * count)), np.random.default_rng(0)
        for _ in range(12):
            width /= 16
            early = ((start + width * np.arange(1, 16)[:, None]).ravel(), normals[:assets])
            touched = self.paths.outcomes(normals, self._worth, early, generator)[0].touched_early
            assert touched is not None
            start += width * (touched.reshape(15, count, count)[:, shifts, shifts] < 0.5).sum(axis=0)
        return np.minimum(start + width, self._setting.option.expiry)

    def _rates(self, times: Floats) -> Floats:
        return np.stack([self._setting.rate(shift, times) for shift in self._shifts], axis=1)

    def _cannot_pay(self, corridor: Corridor) -> bool:
        """Whether the option has no rebate, and is knocked out wherever it ends in the money."""
        option, goal, end = self._setting.option, strike_goal(self._setting), corridor.knots[-1:]
        if option.payoff == "put" and not option.strike:
            return not self._has_rebate
        if not goal or option.knock == "in" or self._has_rebate or goal.component >= corridor.watched:
            return False
        level = corridor.variants[0].levels[goal.component][goal.side > 0]
        counts = corridor.dates is None or corridor.dates[-1] == option.expiry
        return counts and level is not None and goal.side * (goal.level - level(end)[0]) >= 0.0

    def _worth(self, states: Floats) -> tuple[Floats, Floats]:
        """What is paid, as of expiry, after survival and after a touch."""
        setting, option = self._setting, self._setting.option
        payoff = final_payoffs(setting, states)
        rebate = np.full_like(payoff, setting.rebate.final - self._at_once)
        survived, touched = (payoff, rebate) if option.knock == "out" else (rebate, payoff)
        return (touched if setting.has_touched else survived), touched

    def _values(self, normals: Floats, generator: np.random.Generator) -> Floats:
        """The weighted value under each shift, the weights, and then the rows that `_Tally` describes."""
        early, falls = None, np.empty(0)
        if self._hit_times:
            from scipy.special import ndtr

            assets = len(self._setting.spots)
            times, falls = self._hit_times.draw(2.0 * ndtr(-np.abs(normals[assets])))  # Uniform, and periodic.
            early = (times, normals[assets + 1 : 2 * assets + 1])
            normals = np.delete(normals, slice(assets, 2 * assets + 1), axis=0)
        shifts, is_sampled = len(self._shifts), self.paths.has_sampled_chances
        sums = np.zeros((2 * shifts + (len(_Tally._fields) if is_sampled else 1), normals.shape[1]))
        values, weights, tallies = sums[:shifts], sums[shifts : 2 * shifts], sums[2 * shifts :]
        for outcome in self.paths.outcomes(normals, self._worth, early, generator):
            value = outcome.worth * self._discount + self._known_interest
            if outcome.touched_early is not None:
                value = value + falls * outcome.touched_early
            values += (outcome.weight * value).T
            weights += outcome.weight.T
            if is_sampled:
                for tally, part in zip(tallies[1:], (*outcome.chances, outcome.stake), strict=True):
                    tally += outcome.weight[:, 0] * np.abs(part[:, 0])
        np.abs(values[0], out=tallies[0])
        return sums

    def run(self, n: int | None, seed: int, n_jobs: int | None, progress: bool) -> Replicates:
        """The integrand on n paths."""
        replicates = Replicates(self.integrand, seed, n_jobs, progress)
        replicates.run(2 if self.is_exact else n or self.default_paths)
        return replicates

    def samples(self, replicates: Replicates) -> Floats:
        """The values by each scrambling, shape (scramblings, shifts).

        Their mean is the total value over the total weight, so that a certain payment has no error.
        """
        values, weights = np.split(replicates.means[:, : 2 * len(self._shifts)], 2, axis=1)
        ratio = values.sum(axis=0) / weights.sum(axis=0)
        return self._at_once + ratio + (values - ratio * weights) / weights.mean(axis=0)

    def unseen(self, replicates: Replicates) -> float:
        """An estimate of the error that the spread of the samples cannot show: rounding, and what few paths see."""
        if self.is_exact:
            return 0.0
        option, samples, corridor = self._setting.option, self.samples(replicates)[:, 0], self.paths.corridor
        first = 2 * len(self._shifts)
        means, peaks = _Tally(*replicates.means[:, first:].mean(axis=0)), _Tally(*replicates.peaks[first:])
        largest = max(float(np.abs(samples).max()), means.value)
        rebate = self._setting.rebate.size * max(float(self._discount[0]), 1.0 if self._pays_early else 0.0)
        size = max((option.strike or 1.0) * float(self._discount[0]), rebate, largest)
        # A tiny price is the exponential of a large number, whose rounding it inherits.
        rounding = EPSILON * largest * (64.0 + 8.0 * (math.log(size) - math.log(max(largest, 1e-300))))
        if not corridor.variance(corridor.knots[-1:])[0, 0].any():
            return rounding

        def is_few(mean: float, peak: float) -> bool:
            return replicates.n * mean <= _FEW_PATHS * peak

        survey = self.paths.survey
        payments = [size * _likelihood(math.inf)]  # What one more path might have added to the sum.
        if np.ptp(samples) <= rounding or is_few(means.value, peaks.value):
            is_steered = not callable(option.payoff) or option.payoff is nothing
            payments.append(size * (_likelihood(survey.remotest) if is_steered else 1.0))
        if is_few(means.value, peaks.value):
            payments.append(peaks.value)
        if self.paths.has_sampled_chances:
            stake = max(means.stake * float(self._discount[0]), rebate if self._pays_early else 0.0)
            if is_few(means.touch, peaks.touch):
                payments.append(stake * _likelihood(survey.to_touch))
            if is_few(means.survival, peaks.survival):
                payments.append(stake * _likelihood(survey.to_survival))
        return rounding + _UNSEEN_PATHS * max(payments) / replicates.n

    def price(self, replicates: Replicates) -> Estimate:
        """The value with no shift."""
        samples, option = self.samples(replicates)[:, 0], self._setting.option
        if self.is_exact:
            return Estimate(samples[0], 0.0)
        is_positive = self._setting.rebate.is_positive and (not callable(option.payoff) or option.payoff is nothing)
        return estimate_of(samples, self.unseen(replicates), least=0.0 if is_positive else -np.inf)


def _likelihood(distance: float) -> float:
    """About the largest weight of a path that was steered to an event so many standard deviations away."""
    return math.exp(-0.5 * min(distance, _REMOTEST) ** 2)


def _check_sizes(corridor: Corridor, interest: Floats) -> None:
    mean, variance = corridor.mean(corridor.knots[-1:]), corridor.variance(corridor.knots[-1:])
    if (deviation := math.sqrt(variance.max())) > _MOST_DEVIATION:
        raise ValueError(
            f"vol × √expiry is {deviation:.3g}, and at most {_MOST_DEVIATION:g} can be priced. "
            "A volatility of 20% is vol=0.2."
        )
    for name, growth in (("rate", interest), ("(rate − dividend)", mean + 0.5 * variance)):
        if (size := np.abs(growth).max()) > _MOST_GROWTH:
            raise ValueError(
                f"{name} × expiry has the size {size:.3g}, and at most {_MOST_GROWTH:g} can be priced. "
                "A rate of 5% is 0.05, and expiry is then in years."
            )


def estimate_of(samples: Floats, other_error: Floats | float, least: float = -np.inf) -> Estimate:
    """The mean over scramblings, with an error from another source added to theirs."""
    size = np.maximum(np.abs(samples).max(axis=0), 1e-300)  # The square of a tiny price would underflow.
    stderr = np.hypot(size * (samples / size).std(axis=0, ddof=1) / math.sqrt(len(samples)), other_error)
    value = np.maximum(samples.mean(axis=0), least)
    return Estimate(value, stderr, _limits=StudentLimits(value, stderr, len(samples) - 1))
