"""Derivatives of the price, by differences on shared random numbers of an estimate that is smooth path by path."""

import math
from dataclasses import dataclass

import numpy as np

from boundaries._values import Floats

from .._numerics.elementary import EPSILON
from .._results.estimate import Estimate
from .._sampling.replicates import Replicates
from .._sampling.seeds import Rng, seed_of
from ._contracts import BarrierOption
from ._market import Market
from ._price import DEFAULT_PATHS, path_count
from ._setting import Setting, Shift
from ._stencils import plan_stencils
from ._valuation import Valuation, estimate_of


@dataclass(frozen=True)
class Greeks:
    """The price and its derivatives, per unit of each parameter. Each is an `Estimate`.

    Attributes
    ----------
    price
    delta, gamma
        The first and second derivative by the spot. With several assets, arrays with an entry for each.
    vega
        By a parallel shift of the instantaneous volatility. With several assets, an array.
    rho
        By a parallel shift of the rate.
    theta
        By today's date, with the expiry, the barriers and all curves fixed in the calendar.
    """

    price: Estimate
    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate


def greeks(
    option: BarrierOption,
    market: Market,
    n: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = False,
) -> Greeks:
    """Delta, gamma, vega, rho and theta of an option. The arguments are those of `price`.

    No difference straddles a barrier. The standard errors include an estimate of the differences' own error.

    Examples
    --------
    >>> result = greeks(BarrierOption("call", 100, 1.0, lower=90), Market(100, rate=0.05, vol=0.2), rng=0)
    >>> round(result.delta.value, 3), round(result.vega.value, 1)
    (0.83, 11.3)
    """
    n, setting = path_count(n), Setting(option, market)
    stencils, shared_ends = plan_stencils(setting)
    shifts = [Shift(), *(shift for stencil in stencils for shift in stencil.shifts)]
    valuation = Valuation(setting, shifts, shared_ends=shared_ends)
    replicates = Replicates(valuation.integrand, seed_of(rng), n_jobs, progress)
    replicates.run(2 if valuation.is_exact else n or DEFAULT_PATHS)
    samples, unseen = valuation.samples(replicates), valuation.unseen(replicates)
    changes = (samples[:, 1:] - samples[:, :1]).reshape(len(samples), len(stencils), -1)
    size = float(np.abs(samples).max())

    def derivative(rows: range, order: int, *, by_asset: bool) -> Estimate:
        parts = [_differentiate(changes[:, row], stencils[row].offsets, order, size, unseen) for row in rows]
        values, errors = (np.stack(part, axis=-1) for part in zip(*parts, strict=True))
        return estimate_of(values, errors) if by_asset else estimate_of(values[:, 0], errors[0])

    assets, several = len(setting.spots), bool(np.ndim(market.spot))
    return Greeks(
        price=valuation.price(replicates),
        delta=derivative(range(assets), 1, by_asset=several),
        gamma=derivative(range(assets), 2, by_asset=several),
        vega=derivative(range(assets, 2 * assets), 1, by_asset=several),
        rho=derivative(range(2 * assets, 2 * assets + 1), 1, by_asset=False),
        theta=derivative(range(2 * assets + 1, 2 * assets + 2), 1, by_asset=False),
    )


def _differentiate(changes: Floats, offsets: Floats, order: int, size: float, unseen: float) -> tuple[Floats, float]:
    """A derivative by each scrambling, and the error that their spread does not show."""

    def weights(count: int) -> Floats:
        powers = (offsets[:count, None] / offsets[0]) ** np.arange(1, count + 1)
        return np.linalg.inv(powers)[order - 1] * math.factorial(order) / offsets[0] ** order

    best = weights(len(offsets))
    values = changes @ best
    # The rule with one point fewer has the larger error. What it differs by, beyond noise, stands in for this one's.
    gaps = values - changes[:, :-1] @ weights(len(offsets) - 1)
    truncation = max(abs(gaps.mean()) - gaps.std() / math.sqrt(len(gaps)), 0.0)
    rounding = unseen + 4 * EPSILON * size * bool(changes.any())
    return values, truncation + rounding * float(np.abs(best).sum())
