"""An option in a market, and in shifted copies of that market, as an integrand over normal variables."""

import math
from collections.abc import Sequence

import numpy as np

from boundaries._values import Floats

from .._numerics.elementary import EPSILON
from .._results.estimate import Estimate, StudentLimits
from .._sampling.replicates import Integrand, Replicates
from .._survival.corridor import Corridor
from .._survival.searched import SearchedPaths
from .._survival.tilts import Goal
from .._survival.weighted import WeightedPaths
from .._tables.primitive import Primitive
from ._contracts import nothing
from ._payoffs import payoff_of
from ._setting import Setting, Shift

_MOST_DEVIATION = 12.0  # Of a log-spot. Beyond it the spots that make up a forward overflow.
_MOST_GROWTH = 100.0  # Of the logarithm of a forward or of a discount factor.
_PATHS, _SEARCHED_PATHS = 2**17, 2**14


class Valuation:
    """The option's value under each shift, the first of which is none."""

    def __init__(self, setting: Setting, shifts: Sequence[Shift], *, shared_ends: bool = False) -> None:
        self._setting, self._shifts, option = setting, shifts, setting.option
        corridor, end = setting.corridor(shifts), np.array([option.expiry])
        self._interest = Primitive(self._rates, setting.knots)
        _check_sizes(corridor, self._interest(end))
        self.default_paths = _SEARCHED_PATHS if setting.is_rough else _PATHS
        self.paths = (
            SearchedPaths(corridor)
            if setting.is_rough
            else WeightedPaths(corridor, self._goals(corridor), shared_ends=shared_ends)
        )
        self._discount = np.exp(-self._interest(end)[0])
        pays_at_hit = option.rebate_at == "hit" and option.rebate != 0.0
        self._at_once = option.rebate if pays_at_hit and setting.has_touched else 0.0
        self._pays_early = pays_at_hit and bool(setting.watched)
        self._known_interest = np.zeros(len(shifts))
        if self._pays_early and corridor.is_noiseless:
            self._pays_early = False
            discounts = np.exp(-np.diagonal(self._interest(self._certain_hits())))
            self._known_interest = option.rebate * (discounts - self._discount)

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
        return start + width

    def _rates(self, times: Floats) -> Floats:
        return np.stack([self._setting.rate(shift, times) for shift in self._shifts], axis=1)

    def _strike_goal(self) -> Goal | None:
        option, setting = self._setting.option, self._setting
        if not option.strike:
            return None
        component = int(np.argmax(setting.order == option.asset))
        side = 1 if option.payoff == "call" else -1
        return Goal(component, side, math.log(option.strike / setting.spots[option.asset]))

    def _goals(self, corridor: Corridor) -> list[Goal]:
        """The final states that carry the price: those past the strike, and those that make up each forward."""
        option, end = self._setting.option, corridor.knots[-1:]
        goals = list(filter(None, [self._strike_goal()]))
        if option.payoff not in ("put", "cash", nothing):
            mean, variance = corridor.mean(end)[0, 0], corridor.variance(end)[0, 0]
            goals += [Goal(int(c), 1, mean[c] + variance[c]) for c in np.flatnonzero(variance > 1.0)]
        return goals

    def _cannot_pay(self, corridor: Corridor) -> bool:
        """Whether the option has no rebate, and is knocked out wherever it ends in the money."""
        option, goal, end = self._setting.option, self._strike_goal(), corridor.knots[-1:]
        if option.payoff == "put" and not option.strike:
            return not option.rebate
        if not goal or option.knock == "in" or option.rebate or goal.component >= corridor.watched:
            return False
        level = corridor.variants[0].levels[goal.component][goal.side > 0]
        counts = corridor.dates is None or corridor.dates[-1] == option.expiry
        return counts and level is not None and goal.side * (goal.level - level(end)[0]) >= 0.0

    def _worth(self, states: Floats) -> tuple[Floats, Floats]:
        """What is paid, as of expiry, after survival and after a touch."""
        setting, option = self._setting, self._setting.option
        spots = np.exp(states.reshape(-1, states.shape[2]))[:, np.argsort(setting.order)] * setting.spots
        payoff = payoff_of(option, spots, is_scalar=not np.ndim(setting.market.spot)).reshape(states.shape[:2])
        rebate = np.full_like(payoff, option.rebate - self._at_once)
        survived, touched = (payoff, rebate) if option.knock == "out" else (rebate, payoff)
        return (touched if setting.has_touched else survived), touched

    def _values(self, normals: Floats, generator: np.random.Generator) -> Floats:
        """The weighted value under each shift, and then the weights."""
        early, interest = None, np.empty(0)
        if self._pays_early:
            from scipy.special import ndtr

            # A rebate at the hit is one at expiry plus the interest on it at all times after the hit. Each path
            # samples one time, more often an early one, where the chance of a touch changes fastest.
            option, assets = self._setting.option, len(self._setting.spots)
            root = 2.0 * ndtr(-np.abs(normals[assets]))  # Uniform, and periodic.
            early = (option.expiry * root**2, normals[assets + 1 : 2 * assets + 1])
            interest = self._rates(early[0]) * np.exp(-self._interest(early[0]))
            interest *= (2.0 * option.rebate * option.expiry * root)[:, None]
            normals = np.delete(normals, slice(assets, 2 * assets + 1), axis=0)
        sums = np.zeros((2, len(self._shifts), normals.shape[1]))
        for outcome in self.paths.outcomes(normals, self._worth, early, generator):
            value = outcome.worth * self._discount + self._known_interest
            if outcome.touched_early is not None:
                value = value + interest * outcome.touched_early
            sums[0] += (outcome.weight * value).T
            sums[1] += outcome.weight.T
        return sums.reshape(-1, normals.shape[1])

    def run(self, n: int | None, seed: int, n_jobs: int | None, progress: bool) -> Replicates:
        """The integrand on n paths."""
        replicates = Replicates(self.integrand, seed, n_jobs, progress)
        replicates.run(2 if self.is_exact else n or self.default_paths)
        return replicates

    def samples(self, replicates: Replicates) -> Floats:
        """The values by each scrambling, shape (scramblings, shifts).

        Their mean is the total value over the total weight, so that a certain payment has no error.
        """
        values, weights = np.split(replicates.means, 2, axis=1)
        ratio = values.sum(axis=0) / weights.sum(axis=0)
        return self._at_once + ratio + (values - ratio * weights) / weights.mean(axis=0)

    def unseen(self, replicates: Replicates) -> float:
        """The error that the spread of the samples cannot show: rounding or, if all paths agree, one that does not."""
        if self.is_exact:
            return 0.0
        option, samples = self._setting.option, self.samples(replicates)[:, 0]
        rounding = 64 * EPSILON * float(np.abs(samples).max())
        corridor = self.paths.corridor
        if np.ptp(samples) > rounding or not corridor.variance(corridor.knots[-1:])[0, 0].any():
            return rounding
        size = max(option.strike or 1.0, abs(option.rebate), float(np.abs(samples).max()))
        is_steered = not callable(option.payoff) or option.payoff is nothing
        likelihood = math.exp(-0.5 * min(self.paths.remoteness, 36.0) ** 2) if is_steered else 1.0
        return rounding + size * likelihood / replicates.n

    def price(self, replicates: Replicates) -> Estimate:
        """The value with no shift."""
        samples, option = self.samples(replicates)[:, 0], self._setting.option
        if self.is_exact:
            return Estimate(samples[0], 0.0)
        is_positive = option.rebate >= 0.0 and (not callable(option.payoff) or option.payoff is nothing)
        return estimate_of(samples, self.unseen(replicates), least=0.0 if is_positive else -np.inf)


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
