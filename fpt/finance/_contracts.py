"""What an option pays, and when."""

import math
from collections.abc import Callable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import (
    Floats,
    Frozen,
    TimeFunction,
    brief,
    floats,
    integer,
    non_negative,
    number,
    positive,
    precision_of,
)
from ._levels import checked_levels, in_window
from ._market import check_assets

Barriers = tuple[TimeFunction | None, ...]

MAX_DATES = 600_000  # Every minute of a year is 527,040.
_ROUNDING = 1e-12  # Of a computed schedule, as a share of the expiry.


class BarrierOption(Frozen):
    """A European payoff that a touch of any barrier switches off or on.

    Parameters
    ----------
    payoff : {"call", "put", "cash"} or callable
        "cash" pays 1. A callable gets the final spots, with shape (n,) for one asset and (n, d) for several, and
        returns n values. One that takes a single path works too, slowly.
    strike : float
        For a call or a put. In the unit of the spot, as are the barriers, the rebate and the payoff.
    expiry : float
        Required. In the unit of time of the market's rates.
    lower, upper : function of time, optional
        The barriers. With several assets, a sequence with a barrier or None for each. A spot on a barrier has
        touched it. A lower barrier is off where it is 0, and an upper one where it is infinite.
    knock : {"out", "in"}
        Whether a touch switches the payoff off or on.
    rebate : float or function of time
        Paid in place of the payoff: if a knock-out is touched, or if a knock-in never is. That of a knock-out may
        depend on the time of the hit.
    rebate_at : {"hit", "expiry"}, optional
        The default is "hit" for a knock-out. A knock-in can pay only at "expiry".
    monitoring : array_like, optional
        The dates at which the barriers count. By default they count at all times.
    asset : int
        The asset on which a call or a put is written.
    window : (float, float), optional
        The barriers count only from the first time to the second.

    Examples
    --------
    >>> BarrierOption("call", 100, 1.0, lower=90, rebate=3).rebate_at
    'hit'
    >>> worst_of = BarrierOption(lambda s: np.maximum(100 - s.min(axis=1), 0), expiry=1, lower=[70, 70], knock="in")
    """

    payoff: str | Callable[..., Any]
    strike: float | None
    expiry: float
    lower: Any
    upper: Any
    knock: Literal["out", "in"]
    rebate: Any
    rebate_at: Literal["hit", "expiry"]
    monitoring: Floats | None
    asset: int
    window: tuple[float, float] | None
    _lower: Barriers
    _upper: Barriers

    def __init__(
        self,
        payoff: str | Callable[..., Any],
        strike: float | None = None,
        expiry: float | None = None,
        lower: Any = None,
        upper: Any = None,
        knock: Literal["out", "in"] = "out",
        rebate: Any = 0.0,
        rebate_at: Literal["hit", "expiry"] | None = None,
        monitoring: ArrayLike | None = None,
        asset: int = 0,
        window: tuple[float, float] | None = None,
    ) -> None:
        if expiry is None:
            raise TypeError("expiry is required")
        rounding = max(_ROUNDING, 4.0 * max(map(precision_of, (expiry, monitoring, window))))
        expiry, asset = positive(expiry, "expiry"), integer(asset, "asset")
        self._set(payoff=payoff, strike=_strike(payoff, strike, asset), expiry=expiry)
        (lowers, lower), (uppers, upper) = _barriers(lower, "lower", expiry), _barriers(upper, "upper", expiry)
        self._set(lower=lower, upper=upper, knock=knock, rebate=_rebate(rebate, "rebate", expiry, knock))
        window = _window(window, expiry, rounding)
        self._set(rebate_at=_rebate_time(knock, rebate_at), monitoring=_dates(monitoring, expiry, window, rounding))
        self._set(asset=asset, window=window, _lower=lowers, _upper=uppers)
        if knock == "in" and not any(lowers + uppers):
            raise ValueError("a knock-in needs a barrier: pass lower or upper")
        if lowers and uppers and len(lowers) != len(uppers):
            raise ValueError(f"lower and upper must cover the same assets, got {len(lowers)} and {len(uppers)} entries")
        dates = self.monitoring
        if self.window and dates is not None and not in_window(dates, self.window).any():
            raise ValueError(f"no monitoring date lies in window={self.window}, got {brief(dates)}")
        start = np.array([self.window[0] if self.window else 0.0])
        for low, high in zip(lowers, uppers, strict=False):
            if low and high and low(start) >= high(start):
                raise ValueError(
                    f"{low.name} must be below {high.name} at t={start[0]}, got {low(start)[0]} and {high(start)[0]}"
                )


def one_touch(
    expiry: float,
    lower: Any = None,
    upper: Any = None,
    *,
    cash: Any = 1.0,
    paid_at: Literal["hit", "expiry"] = "hit",
    monitoring: ArrayLike | None = None,
    window: tuple[float, float] | None = None,
) -> BarrierOption:
    """The option that pays `cash` if any barrier is touched.

    Parameters
    ----------
    cash : float or function of time
        The payment, in the unit of the spot. It may depend on the time of the hit.
    paid_at : {"hit", "expiry"}
        When it is paid.
    expiry, lower, upper, monitoring, window
        As for `BarrierOption`.

    Returns
    -------
    BarrierOption

    Examples
    --------
    >>> from fpt.finance import Market, price
    >>> round(price(one_touch(1.0, upper=110), Market(100, 0.05, 0.2), rng=0).value, 4)
    0.668
    """
    if paid_at not in ("hit", "expiry"):
        raise ValueError(f"paid_at must be 'hit' or 'expiry', got {brief(paid_at)}")
    return _touch(expiry, lower, upper, cash, knock="out", rebate_at=paid_at, monitoring=monitoring, window=window)


def no_touch(
    expiry: float,
    lower: Any = None,
    upper: Any = None,
    *,
    cash: float = 1.0,
    monitoring: ArrayLike | None = None,
    window: tuple[float, float] | None = None,
) -> BarrierOption:
    """The option that pays `cash` at expiry if no barrier is touched.

    Parameters
    ----------
    cash : float
        The payment, in the unit of the spot.
    expiry, lower, upper, monitoring, window
        As for `BarrierOption`.

    Returns
    -------
    BarrierOption

    Examples
    --------
    >>> from fpt.finance import Market, price
    >>> round(price(no_touch(1.0, lower=80, upper=120), Market(100, 0.05, 0.2), rng=0).value, 3)
    0.352
    """
    return _touch(expiry, lower, upper, cash, knock="in", rebate_at="expiry", monitoring=monitoring, window=window)


def nothing(spots: Floats) -> Floats:
    """The payoff of a touch option, which is all rebate."""
    return np.zeros(len(spots))


def _touch(expiry: float, lower: Any, upper: Any, cash: Any, *, knock: Any, **terms: Any) -> BarrierOption:
    if lower is None and upper is None:
        raise ValueError("a touch option needs a barrier: pass lower or upper")
    cash = _rebate(cash, "cash", positive(expiry, "expiry"), knock)
    return BarrierOption(nothing, expiry=expiry, lower=lower, upper=upper, knock=knock, rebate=cash, **terms)


def _rebate(value: Any, name: str, expiry: float, knock: str) -> Any:
    if not callable(value):
        return number(value, name)
    if knock == "in":
        raise TypeError(f"{name} is paid when there was no hit, so it cannot depend on the time of one: pass a number")
    amount = TimeFunction.scalar(value, name)
    amount.require(expiry)
    return amount.given


def _strike(payoff: Any, strike: float | None, asset: int) -> float | None:
    if not callable(payoff) and not (isinstance(payoff, str) and payoff in ("call", "put", "cash")):
        error = ValueError if isinstance(payoff, str) else TypeError
        raise error(f"payoff must be 'call', 'put', 'cash' or a callable of the final spots, got {brief(payoff)}")
    if payoff in ("call", "put"):
        if strike is None:
            raise ValueError(f"a {payoff} needs a strike")
        if np.ndim(strike):
            raise TypeError(f"strike must be a single number, got {brief(strike)}. For a ladder, list the options.")
        return non_negative(strike, "strike")
    if strike is not None or asset:
        name = "asset" if strike is None else "strike"
        raise ValueError(f"{name} applies only to a call or a put, but payoff is {brief(payoff)}: leave it out")
    return None


def _barriers(value: Any, name: str, expiry: float) -> tuple[Barriers, Any]:
    """A barrier or None for each asset, and the argument in a form that cannot change."""
    if value is None:
        return (), None
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.dtype == object and value.ndim):
        check_assets(len(value), name)
        barriers = tuple(
            None if entry is None else TimeFunction.scalar(entry, f"{name}[{i}]", infinite=True)
            for i, entry in enumerate(value)
        )
        given = tuple(barrier and barrier.given for barrier in barriers)
    else:
        function = TimeFunction.of(value, name, infinite=True)
        if len(function.shape) > 1:
            raise ValueError(f"{name} must have one barrier for each asset, got shape {function.shape}")
        check_assets(math.prod(function.shape), name)
        barriers, given = tuple(function.entries()), function.given
    if not barriers:
        raise ValueError(f"{name} is empty: pass None for no barrier")
    for barrier in filter(None, barriers):
        barrier.require(expiry)
        checked_levels(barrier, np.zeros(1), is_upper=name == "upper")
    return barriers, given


def _rebate_time(knock: str, rebate_at: str | None) -> str:
    if knock not in ("out", "in"):
        raise ValueError(f"knock must be 'out' or 'in', got {brief(knock)}")
    if rebate_at not in ("hit", "expiry", None):
        raise ValueError(f"rebate_at must be 'hit' or 'expiry', got {brief(rebate_at)}")
    if knock == "in" and rebate_at == "hit":
        raise ValueError("a knock-in pays its rebate when there was no hit, so rebate_at must be 'expiry', got 'hit'")
    return rebate_at or ("hit" if knock == "out" else "expiry")


def _dates(
    monitoring: ArrayLike | None, expiry: float, window: tuple[float, float] | None, rounding: float
) -> Floats | None:
    if monitoring is None:
        return None
    dates = floats(monitoring, "monitoring")
    if dates.ndim != 1 or not dates.size:
        raise ValueError(f"monitoring must be a sequence of dates, or None for all times, got {brief(monitoring)}")
    if len(dates) > MAX_DATES:
        raise ValueError(
            f"monitoring has {len(dates):,} dates, and the limit is {MAX_DATES:,}. "
            "Pass fewer, or monitoring=None for barriers that count at all times."
        )
    for edge in (*(window or ()), expiry):
        dates = _rounded_to(edge, dates, rounding)
    if dates.min() < 0 or dates.max() > expiry:
        bad = dates.min() if dates.min() < 0 else dates.max()
        raise ValueError(f"monitoring dates must lie between 0 and expiry={expiry}, got {bad}")
    return floats(np.unique(dates), "monitoring")


def _rounded_to(edge: float, times: Floats, rounding: float) -> Floats:
    """The times, with those that differ from `edge` only by rounding put on it."""
    return np.where(np.abs(times - edge) <= rounding * edge, edge, times)


def _window(window: Any, expiry: float, rounding: float) -> tuple[float, float] | None:
    if window is None:
        return None
    ends = _rounded_to(expiry, floats(window, "window"), rounding)
    if ends.shape != (2,) or not 0 <= ends[0] < ends[1] <= expiry:
        raise ValueError(f"window must be (start, end) with 0 ≤ start < end ≤ expiry={expiry}, got {brief(window)}")
    return float(ends[0]), float(ends[1])
