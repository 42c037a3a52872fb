"""The derivatives of an option's price."""

from dataclasses import dataclass

import numpy as np

from .._engines.survival.derivatives import sampled_derivatives
from .._results.estimate import Estimate
from .._sampling.seeds import Rng
from ._contracts import BarrierOption
from ._market import Market
from ._price import checked_draws
from ._setting import Setting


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
    """Delta, gamma, vega, rho and theta of an option.

    No difference straddles a barrier. The standard errors include an estimate of the differences' own error.

    Parameters
    ----------
    option, market, n, rng, n_jobs, progress
        As for `price`.

    Returns
    -------
    Greeks

    Examples
    --------
    >>> result = greeks(BarrierOption("call", 100, 1.0, lower=90), Market(100, rate=0.05, vol=0.2), rng=0)
    >>> round(result.delta.value, 3), round(result.vega.value, 1)
    (0.83, 11.3)
    """
    draws, setting = checked_draws(n, rng, n_jobs, progress), Setting(option, market)
    found = sampled_derivatives(setting, draws, as_arrays=bool(np.ndim(market.spot)))
    return Greeks(
        price=found.value,
        delta=found.by_start,
        gamma=found.twice_by_start,
        vega=found.by_scale,
        rho=found.by_rate,
        theta=found.by_time,
    )
