"""The derivatives of an option's price."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from .._engines.survival.derivatives import sampled_derivatives
from .._engines.survival.solved_reward import solved_derivatives
from .._results.estimate import Estimate
from .._sampling.replicates import Draws
from .._sampling.seeds import Rng
from ._book import Book
from ._contracts import BarrierOption
from ._market import Market
from ._methods import Method, by_law, checked_draws
from ._setting import Setting


@dataclass(frozen=True)
class Greeks:
    """The price and its derivatives, per unit of each parameter. Each is an `Estimate`.

    For a list of options or of markets, each has a first axis with an entry for each.

    Attributes
    ----------
    price
    delta, gamma
        The first and second derivative by the spot. With several assets, arrays with an entry for each.
    vega
        By a parallel shift of the instantaneous or local volatility. With several assets, an array.
    rho
        By a parallel shift of the rate.
    theta
        By today's date, with the expiry, the barriers, the dividends and all curves fixed in the calendar.
    """

    price: Estimate
    delta: Estimate
    gamma: Estimate
    vega: Estimate
    rho: Estimate
    theta: Estimate


def greeks(
    option: BarrierOption | Sequence[BarrierOption],
    market: Market | Sequence[Market],
    n: int | None = None,
    rng: Rng = None,
    n_jobs: int | None = None,
    progress: bool = False,
    *,
    method: Method = "auto",
) -> Greeks:
    """Delta, gamma, vega, rho and theta of an option.

    No difference straddles a barrier. The errors include an estimate of the differences' own error.

    Parameters
    ----------
    option, market, n, rng, n_jobs, progress, method
        As for `price`. "auto" uses the law only if every Greek has three digits, or is that small beside the price.

    Returns
    -------
    Greeks

    Examples
    --------
    >>> result = greeks(BarrierOption("call", 100, 1.0, lower=90), Market(100, rate=0.05, vol=0.2))
    >>> round(result.delta.value, 6), round(result.vega.value, 4)
    (0.830169, 11.2814)
    """
    draws = checked_draws(n, rng, n_jobs, progress, method)
    estimates = Book(option, market, method, draws).estimates(
        partial(_lognormal, method, draws), None, with_greeks=True
    )
    return Greeks(**{field.name: estimate for field, estimate in zip(fields(Greeks), estimates, strict=True)})


def _lognormal(method: Method, draws: Draws, option: BarrierOption, market: Market) -> list[Estimate]:
    """In the order of `Greeks`."""
    setting, as_arrays = Setting(option, market), bool(np.ndim(market.spot))
    solved = by_law(setting, method, draws, partial(solved_derivatives, setting, as_arrays=as_arrays))
    found = solved or sampled_derivatives(setting, draws, as_arrays=as_arrays)
    return [found.value, found.by_start, found.twice_by_start, found.by_scale, found.by_rate, found.by_time]
