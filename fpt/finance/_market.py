"""Log-normal assets, or one with a local volatility, cash dividends or jumps."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._boundaries import Floats, Frozen, Sampled, TimeFunction, brief, floats, precision_of
from .._processes.scalar_field import ScalarField
from .._processes.state_function import takes_state
from ._jumps import Jumps
from ._local_vol import LocalVol, bad_vol

MAX_ASSETS = 2_000
SAME_DATE = 1e-12  # As a share of the expiry: the rounding of a computed date.
_ROUNDING = 1e-10  # A margin, for a computed correlation or variance.


class Market(Frozen):
    """dS = (rate − dividend) S dt + vol S dW for each asset, under the pricing measure.

    Parameters
    ----------
    spot : float or sequence of float
        Today's prices. A sequence makes a market of several assets.
    rate : function of time
        The instantaneous interest rate, continuously compounded: 0.05 is 5% a unit of time. It may be negative.
    vol, dividend : function of time, or one for each asset
        The instantaneous volatility and dividend yield, in that unit of time. For quotes, see `from_quotes`.
        The volatility of a single asset may also be a `LocalVol`.
    correlation : float or array_like, shape (d, d), optional
        Of the Wiener processes. A number holds for every pair. By default the assets are independent.
    cash_dividends : sequence of (time, amount), optional
        For a single asset. At each time its price falls by the amount, or to 0 if it is less, where it then stays.
    jumps : Jumps, optional
        For a single asset. The drift is lowered by their mean effect, so they leave the forward as it is.

    Examples
    --------
    >>> Market(100, rate=0.05, vol=0.2)
    Market(spot=100.0, rate=0.05, vol=0.2, dividend=0.0)
    >>> Market([100, 50], 0.05, [0.2, lambda t: 0.3 + 0.1 * t], correlation=0.5).correlation.tolist()
    [[1.0, 0.5], [0.5, 1.0]]
    """

    spot: Any
    rate: Any
    vol: Any
    dividend: Any
    correlation: Floats | None
    cash_dividends: Floats | None = None
    jumps: Jumps | None = None
    _rate: TimeFunction
    _vol: TimeFunction  # With a local volatility, its value today at the spot.
    _dividend: TimeFunction
    _local_vol: ScalarField | None = None

    def __init__(
        self,
        spot: ArrayLike,
        rate: Any,
        vol: Any,
        dividend: Any = 0.0,
        correlation: ArrayLike | None = None,
        cash_dividends: ArrayLike | None = None,
        jumps: Jumps | None = None,
    ) -> None:
        spots = floats(spot, "spot")
        if spots.ndim > 1 or not spots.size:
            raise ValueError(f"spot must be a number, or a sequence with one for each asset, got {brief(spot)}")
        check_assets(spots.size, "spot")
        if (spots <= 0).any():
            raise ValueError(f"spot must be positive, got {brief(spots)}")
        rates = TimeFunction.scalar(rate, "rate")
        if not (jumps is None or isinstance(jumps, Jumps)):
            raise TypeError(f"jumps must be a Jumps, such as Jumps.merton(1, -0.1, 0.15), got {brief(jumps)}")
        schedule = _cash_dividends(cash_dividends)
        _check_single_asset(spots.size, vol, schedule, jumps)
        field = ScalarField(vol.f, "vol", spots.item()) if isinstance(vol, LocalVol) else None
        vols = _vols_of(vol, spots.size) if field is None else _vol_today(field, spots.item())
        dividends = _for_assets(dividend, "dividend", spots.size)
        self._set(spot=spots if spots.ndim else float(spots), rate=rates.given, vol=vol if field else vols.given)
        self._set(dividend=dividends.given, correlation=_correlation(correlation, spots.size))
        self._set(_rate=rates, _vol=vols, _dividend=dividends)
        self._set(cash_dividends=schedule, jumps=jumps, _local_vol=field)
        self._vols(np.zeros(1))

    @classmethod
    def from_quotes(
        cls,
        spot: ArrayLike,
        maturities: ArrayLike,
        zero_rates: ArrayLike,
        implied_vols: ArrayLike,
        dividend: Any = 0.0,
        correlation: ArrayLike | None = None,
        cash_dividends: ArrayLike | None = None,
        jumps: Jumps | None = None,
    ) -> "Market":
        """The market that reprices quoted bonds and European options.

        The forward rate and the forward variance are constant between maturities, and the last ones hold on.

        Parameters
        ----------
        maturities : array_like, shape (k,)
            Positive and increasing, in the unit of time of the rates.
        zero_rates : float or array_like, shape (k,)
            Continuously compounded.
        implied_vols : float or array_like, shape (k,) or (k, assets)
            A variance that falls with maturity is refused.
        spot, dividend, correlation
            As for `Market`.
        cash_dividends, jumps
            As for `Market`. They are added to the market of the quotes, which then no longer reprices the options.

        Returns
        -------
        Market

        Examples
        --------
        >>> market = Market.from_quotes(100, [1, 2], zero_rates=[0.03, 0.04], implied_vols=[0.2, 0.25])
        >>> market.rate(1.5).round(4).item(), market.vol(1.5).round(4).item()
        (0.05, 0.2915)
        """
        ends = floats(maturities, "maturities")
        if ends.ndim != 1 or not ends.size or (np.diff(ends, prepend=0.0) <= 0).any():
            raise ValueError(f"maturities must be a sequence of positive, increasing times, got {brief(ends)}")
        rates, vols = _quotes(zero_rates, "zero_rates", ends, 1), _quotes(implied_vols, "implied_vols", ends, 2)
        if (vols < 0).any():
            raise ValueError(f"implied_vols must not be negative, got {brief(vols)}")
        starts = np.append(0.0, ends[:-1])
        variances = vols.T**2 * ends
        gains = np.diff(variances, prepend=0.0)
        rounding = max(_ROUNDING, 4.0 * precision_of(maturities), 4.0 * precision_of(implied_vols))
        falling = np.argwhere(gains < -rounding * variances)
        if len(falling):
            *asset, k = falling[0]
            raise ValueError(
                f"implied_vols give a negative forward variance between maturities {starts[k]} and {ends[k]}"
                f"{f' for asset {asset[0]}' if asset else ''}: the vol falls from {vols[k - 1, *asset]} to "
                f"{vols[k, *asset]}, but vol² × maturity must not fall"
            )
        rate = Sampled(starts, np.diff(rates * ends, prepend=0.0) / (ends - starts), "step")
        vol = Sampled(starts, np.sqrt(np.maximum(gains, 0.0) / (ends - starts)).T, "step")
        return cls(spot, rate, vol, dividend, correlation, cash_dividends, jumps)

    def _is_lognormal(self, expiry: float) -> bool:
        """Whether nothing but the rates and a volatility of time moves the prices up to then."""
        has_jumps = self.jumps is not None and self.jumps.rate > 0.0
        return not (self._local_vol or has_jumps or self._dividends_until(expiry))

    def _dividends_until(self, expiry: float) -> list[tuple[float, float]]:
        """Pairs of a time and an amount, with those of no amount left out."""
        schedule = [] if self.cash_dividends is None else self.cash_dividends.tolist()
        return [(time, amount) for time, amount in schedule if amount and time <= expiry * (1.0 + SAME_DATE)]

    def _vols(self, times: Floats) -> Floats:
        """Shape (k, assets)."""
        vols = self._by_asset(self._vol, times)
        if (vols < 0).any():
            k, asset = np.argwhere(vols < 0)[0]
            raise ValueError(f"vol must not be negative, but is {vols[k, asset]} at t={times[k]:.6g}")
        return vols

    def _by_asset(self, function: TimeFunction, times: Floats) -> Floats:
        return np.broadcast_to(function(times).reshape(len(times), -1), (len(times), np.size(self.spot)))


def check_assets(count: int, name: str) -> None:
    """Refuse more assets than the limit."""
    if count > MAX_ASSETS:
        raise ValueError(
            f"{name} has entries for {count:,} assets, and the limit is {MAX_ASSETS:,}. "
            "Leave out those that neither the payoff nor a barrier depends on."
        )


def _check_single_asset(assets: int, vol: Any, schedule: Floats | None, jumps: Jumps | None) -> None:
    has_local_vol = isinstance(vol, LocalVol)
    is_listed = isinstance(vol, list | tuple) and any(isinstance(entry, LocalVol) for entry in vol)
    if is_listed and assets == 1:
        raise TypeError("vol must be the LocalVol itself, not a sequence that holds it")
    given = {"a LocalVol": has_local_vol or is_listed, "cash_dividends": schedule is not None, "jumps": bool(jumps)}
    for name in (name for name, is_given in given.items() if is_given and assets > 1):
        raise ValueError(
            f"a market with {name} has one asset, but spot has {assets}. Several assets must be log-normal. "
            "For a ladder of spots, pass a list of markets to price."
        )


def _vols_of(vol: Any, assets: int) -> TimeFunction:
    try:
        return _for_assets(vol, "vol", assets)
    except TypeError:
        if callable(vol) and takes_state(vol):
            raise TypeError("vol is a function of the time and the spot: pass vol=LocalVol(function)") from None
        raise


def _vol_today(field: ScalarField, spot: float) -> TimeFunction:
    vol = float(field(0.0, spot))
    if not 0.0 <= vol < np.inf:
        raise bad_vol(0.0, spot, vol)
    return TimeFunction.scalar(vol, "vol")


def _cash_dividends(value: ArrayLike | None) -> Floats | None:
    """Rows of (time, amount) in order of time, or None if there is none."""
    if value is None:
        return None
    if isinstance(value, Mapping):
        raise TypeError("cash_dividends must be a sequence of (time, amount): pass list(dividends.items())")
    rows = floats(list(value) if isinstance(value, Iterator) else value, "cash_dividends")
    if not rows.size:
        return None
    if rows.ndim != 2 or rows.shape[1] != 2:
        raise ValueError(f"cash_dividends must be a sequence of (time, amount), such as [(0.5, 2)], got {brief(value)}")
    for time, amount in rows[(rows < 0.0).any(axis=1)][:1]:
        remedy = "leave out those that are past" if time < 0.0 else "an amount is what the price loses"
        raise ValueError(f"cash_dividends must have no negative time or amount, got ({time}, {amount}): {remedy}")
    return floats(rows[np.argsort(rows[:, 0], kind="stable")], "cash_dividends")


def _for_assets(value: Any, name: str, assets: int) -> TimeFunction:
    function = TimeFunction.of(value, name)
    if name == "dividend" and function.shape[1:] == (2,):
        raise ValueError("dividend is a yield, but got pairs: pass amounts as cash_dividends=[(time, amount), ...]")
    if function.shape not in ((), (assets,)):
        raise ValueError(f"{name} must have one entry for each of the {assets} spots, got shape {function.shape}")
    return function


def _quotes(value: ArrayLike, name: str, maturities: Floats, most_axes: int) -> Floats:
    quotes = floats(value, name)
    if quotes.ndim > most_axes or quotes.shape[:1] not in ((), maturities.shape):
        raise ValueError(f"{name} must have a row for each of {len(maturities)} maturities, got shape {quotes.shape}")
    return quotes if quotes.ndim else np.full(len(maturities), quotes)


def _correlation(value: ArrayLike | None, assets: int) -> Floats | None:
    if value is None:
        return None
    matrix = floats(value, "correlation")
    if not matrix.ndim:
        if assets == 1:
            raise ValueError(f"correlation={matrix} needs several assets, but there is one spot")
        matrix = np.where(np.eye(assets, dtype=bool), 1.0, matrix)
    if matrix.shape != (assets, assets):
        raise ValueError(f"correlation must have shape {(assets, assets)} for {assets} spots, got {matrix.shape}")
    rounding = max(_ROUNDING, 4.0 * precision_of(value))
    if np.abs(matrix - matrix.T).max() > rounding or np.abs(np.diag(matrix) - 1).max() > rounding:
        raise ValueError(f"correlation must be symmetric with ones on its diagonal, got {brief(matrix)}")
    matrix = 0.5 * (matrix + matrix.T)
    least = np.linalg.eigvalsh(matrix)[0]
    if least < -max(_ROUNDING, assets * precision_of(value)):  # Rounding each entry can move an eigenvalue so far.
        raise ValueError(f"correlation must be positive semi-definite, but has the eigenvalue {least:.3g}")
    if least < -_ROUNDING:
        values, vectors = np.linalg.eigh(matrix)
        root = vectors * np.sqrt(np.maximum(values, 0.0))
        matrix = root @ root.T
    return floats(matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix))), "correlation")
