"""Derivatives of the price, by differences on shared random numbers of an estimate that is smooth path by path."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._boundaries import Floats
from .._numerics.elementary import EPSILON
from .._results.estimate import Estimate
from .._sampling.seeds import Rng, seed_of
from ._contracts import BarrierOption
from ._market import Market
from ._price import path_count
from ._setting import Setting, Shift
from ._stencils import Plan, Stencil, plan_stencils
from ._valuation import Valuation, estimate_of

# Steps in proportion to a tiny deviation of the log-spot magnify rounding, so they are taken only if longer ones fail.
_LEAST_DEVIATIONS = (1e-3, 1e-9)
_BULK = 3.0  # In standard deviations. An event z away has a chance like exp(−z²/2), which needs steps z² times shorter.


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
    n, seed, setting = path_count(n), seed_of(rng), Setting(option, market)

    def run(plan: Plan, stencils: list[Stencil]) -> tuple[Estimate, list[_Changes]]:
        shifts = [Shift(), *(shift for stencil in stencils for shift in stencil.shifts)]
        valuation = Valuation(setting, shifts, shared_ends=plan.shared_ends)
        replicates = valuation.run(n, seed, n_jobs, progress)
        samples, unseen = valuation.samples(replicates), valuation.unseen(replicates)
        rounding = 4 * EPSILON * float(np.abs(samples).max())
        parts = zip(np.split(samples[:, 1:] - samples[:, :1], len(stencils), axis=1), stencils, strict=True)
        changes = [_Changes(part, stencil.offsets, unseen + rounding * bool(part.any())) for part, stencil in parts]
        return valuation.price(replicates), changes

    def run_all(plan: Plan) -> tuple[Estimate, list[_Changes]]:
        others = [plan.rate, plan.date, *plan.spots]
        if not plan.is_noiseless:
            return run(plan, others + plan.vols)
        value, changes = run(plan, others)  # Only vega needs sampling.
        return value, changes + run(plan, plan.vols)[1]

    assets, several = len(setting.spots), bool(np.ndim(market.spot))
    for least in _LEAST_DEVIATIONS:
        plan = plan_stencils(setting, least, n)
        value, changes = run_all(plan)
        if not plan.is_coarse or all(map(_is_resolved, changes[2 : 2 + assets])):
            break
    if plan.remoteness > _BULK and not all(map(_is_gentle, changes)):
        value, changes = run_all(plan_stencils(setting, least, n, shrink=(_BULK / plan.remoteness) ** 2))
    return Greeks(
        price=value,
        delta=_derivative(changes[2 : 2 + assets], 1, by_asset=several),
        gamma=_derivative(changes[2 : 2 + assets], 2, by_asset=several),
        vega=_derivative(changes[2 + assets :], 1, by_asset=several),
        rho=_derivative(changes[:1], 1, by_asset=False),
        theta=_derivative(changes[1:2], 1, by_asset=False),
    )


class _Changes(NamedTuple):
    """What the shifts of one stencil do to the price."""

    samples: Floats  # (scramblings, shifts)
    offsets: Floats
    unseen: float  # The error of each that their spread does not show.


def _derivative(changes: list[_Changes], order: int, *, by_asset: bool) -> Estimate:
    values, errors = [], []
    for samples, offsets, unseen in changes:
        weights = _weights(offsets, order)
        values.append(samples @ weights)
        errors.append(_truncation(samples, offsets, order, 1.0) + unseen * float(np.abs(weights).sum()))
    return estimate_of(np.stack(values, axis=1), np.array(errors)) if by_asset else estimate_of(values[0], errors[0])


def _is_resolved(changes: _Changes) -> bool:
    """Whether the price is smooth on the scale of the stencil, as far as the noise lets one tell."""
    samples, offsets, unseen = changes
    allowed = (1e-4 * np.abs(samples).max() + 8.0 * unseen) / abs(offsets[0])
    return bool(_truncation(samples, offsets, 1, 8.0) <= allowed)


def _is_gentle(changes: _Changes) -> bool:
    """Whether the rule's own error is small beside the derivative, as far as the noise lets one tell."""
    samples, offsets, unseen = changes
    allowed = (1e-2 * np.abs(samples[:, 0]).max() + 8.0 * unseen) / abs(offsets[0])
    return bool(_truncation(samples, offsets, 1, 2.0) <= allowed)


def _weights(offsets: Floats, order: int) -> Floats:
    """The rule that gives a derivative from the changes at these offsets."""
    powers = (offsets[:, None] / offsets[0]) ** np.arange(1, len(offsets) + 1)
    return np.linalg.inv(powers)[order - 1] * math.factorial(order) / offsets[0] ** order


def _truncation(samples: Floats, offsets: Floats, order: int, sigmas: float) -> float:
    """An estimate of the rule's own error, from how far rules with fewer points are from it, beyond their noise."""
    best = samples @ _weights(offsets, order)

    def gap(count: int) -> float:
        gaps = best - samples[:, :count] @ _weights(offsets[:count], order)
        largest = max(float(np.abs(gaps).max()), 1e-300)  # The square of a tiny gap would underflow.
        return max(abs(gaps.mean()) - sigmas * largest * (gaps / largest).std() / math.sqrt(len(gaps)), 0.0)

    # Three points are blind to a step in the middle of the stencil. Two are not, but their relative error is larger:
    # about the square root of that of all four.
    size = np.abs(samples.mean(axis=0)).max() / abs(offsets[0]) ** order
    return max(gap(3), gap(2) * min(gap(2) / size, 1.0) if size else 0.0)
