"""Problems with jumps and resets whose answers are known, from transforms that share no code with the solver."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

import fpt
from boundaries import Holder, Lower, Upper
from tests.checks import assert_within_error, share_of


def two_sided(up, down, share_up=0.5):
    """The quantile function of Kou's jumps, which are exponential either way, with these means."""
    below = 1 - share_up
    return lambda u: np.where(u < below, down * np.log(u / below), -up * np.log((1 - u) / share_up))


@dataclass(frozen=True)
class JumpLaw:
    """`cdf` and `overshoots` map times to probabilities. The second counts the passages by a jump alone."""

    name: str
    core: fpt.Wiener
    wrap: Any
    side: type
    level: float
    cdf: dict
    overshoots: dict = field(default_factory=dict)
    mean: float | None = None

    def __str__(self):
        return self.name

    def solve(self, n, form="steady", **options):
        """In the other forms both the path and the level carry a wave, which changes no time."""
        if form == "steady":
            return fpt.first_passage(self.wrap(self.core), self.side(self.level), math.inf, n, **options)
        core = fpt.Wiener(lambda t: self.core.drift + 0.2 * np.cos(t), self.core.sigma, self.core.x0)
        level = self.wave if form == "tabled" else Holder(self.wave, 1.0, 0.2)
        return fpt.first_passage(self.wrap(core), self.side(level), max(filter(math.isfinite, self.cdf)), n, **options)

    def wave(self, t):
        return self.level + 0.2 * np.sin(t)

    def check(self, result):
        has_left = result.faces >= 0
        times = np.where(has_left, result.times, 0.0)
        beyond = result.states - (self.level if math.isinf(result.horizon) else self.wave(times))
        has_jumped = has_left & ((beyond if self.side is Upper else -beyond) > 1e-10)
        for events, known in ((has_left, self.cdf), (has_jumped, self.overshoots)):
            for time in (time for time in known if time <= result.horizon):
                assert_within_error(share_of(events & (times <= time)), known[time])
        if self.mean is not None:
            assert_within_error(result.mean(), self.mean)


RESETTING = JumpLaw(
    name="resetting",
    core=fpt.Wiener(),
    wrap=lambda core: fpt.Resetting(core, 1.0),
    side=Upper,
    level=1.0,
    cdf={0.25: 0.040255443635063184, 1: 0.2880059629778929, 3: 0.6273742484770701, 10: 0.957136245085547},
    mean=3.1132503787829275,
)
KOU = JumpLaw(
    name="kou",
    core=fpt.Wiener(0.1, 0.2),
    wrap=lambda core: fpt.WithJumps(core, 3.0, two_sided(0.02, 0.03)),
    side=Upper,
    level=0.3,
    cdf={0.25: 0.006973367862877045, 1: 0.2558430400814394, 4: 0.7401603347588442},
    overshoots={
        0.25: 0.00024787724895409304,
        1: 0.006884144282114088,
        4: 0.019520428297157763,
        math.inf: 0.026331242462384524,
    },
)
RUIN = JumpLaw(
    name="ruin",
    core=fpt.Wiener(1.5, 0.0, 3.0),
    wrap=lambda core: fpt.WithJumps(core, 1.0, np.log),
    side=Lower,
    level=0.0,
    cdf={2: 0.08993262691296242, 10: 0.2024520735525133, math.inf: 0.24525296078096154},
    overshoots={10: 0.2024520735525133, math.inf: 0.24525296078096154},
)
RUIN_BROWNIAN = JumpLaw(
    name="ruin_brownian",
    core=fpt.Wiener(1.5, 1.0, 3.0),
    wrap=lambda core: fpt.WithJumps(core, 1.0, np.log),
    side=Lower,
    level=0.0,
    cdf={2: 0.13009476970930053, 10: 0.28836901113168345, math.inf: 0.35301661819107194},
    overshoots={math.inf: 0.2584160516365032},
)
JUMP_LAWS = [RESETTING, KOU, RUIN, RUIN_BROWNIAN]


def kou_exits(drift, sigma, rate, up, down, below, above):
    """The chances of leaving (−below, above) from 0: on the upper level, beyond it, on the lower, and beyond it.

    exp(r X) is a martingale at each of the four roots r of the cumulant, and an overshoot is exponential.
    """
    r = np.polynomial.Polynomial([0.0, 1.0])
    rising, falling = 1 - up * r, 1 + down * r
    over_r = (drift + 0.5 * sigma**2 * r) * rising * falling + 0.5 * rate * (up * falling - down * rising)
    roots = np.append(over_r.roots().real, 0.0)
    # Each equation is divided by its larger exponential.
    scales = np.maximum(roots * above, -roots * below)
    top, bottom = np.exp(roots * above - scales), np.exp(-roots * below - scales)
    equations = np.column_stack([top, top / rising(roots), bottom, bottom / falling(roots)])
    return np.linalg.solve(equations, np.exp(-scales))


def ruin_probability(reserve, premium, sigma):
    """For claims of rate 1 that are exponential with mean 1, by the same argument."""
    if not sigma:
        return math.exp(-(1 - 1 / premium) * reserve) / premium
    half = 0.5 * sigma**2
    larger = (premium + half + math.sqrt((premium - half) ** 2 + 4 * half)) / (2 * half)
    smaller = (premium - 1) / (half * larger)
    weight = (1 - smaller) * larger / (larger - smaller)
    return weight * math.exp(-smaller * reserve) + (1 - weight) * math.exp(-larger * reserve)


def ruin_with_interest(reserve, premium, interest):
    """Segerdahl's formula, for the same claims and no noise."""
    shape, start = 1 / interest, premium / interest
    first_term = math.exp(shape * math.log(start) - start - special.gammaln(shape + 1))
    return special.gammaincc(shape, start + reserve) / (special.gammaincc(shape, start) + first_term)


def mean_with_resets(transform, rate):
    """The mean passage time under resets to the start, from E exp(−rate T) of the process without them."""
    return (1 - transform) / (rate * transform)


def leaky_transform(rate, start, level):
    """E exp(−rate T) for dX = −X dt + dW and a level above the start, by parabolic cylinder functions."""
    start_value, level_value = (math.exp(x * x / 2) * special.pbdv(-rate, -math.sqrt(2) * x)[0] for x in (start, level))
    return start_value / level_value
