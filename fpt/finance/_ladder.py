"""Options on one asset that differ only in their payoffs, in markets that differ only in their spots."""

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction, is_curve
from .._engines.spectral.backward_domain import cuts_of, joined_times
from .._engines.spectral.backward_problem import Dynamics, Reward, no_amount
from .._numerics.elementary import TINY
from .._numerics.polynomials import gauss_panels
from .._tables.knots import samples_between, varying
from ._contracts import BarrierOption, nothing
from ._levels import LogLevel, checked_levels
from ._local_vol import Surface, VolGrid, bad_vol
from ._market import SAME_DATE, Market
from ._payoffs import payoff_of
from ._setting import check_sizes, live_barriers

PRICE, DELTA, GAMMA, VEGA, RHO, THETA = range(6)  # The order of `Greeks`.
_CELLS = 320  # In each, a callable of time is probed 13 times.
_GAUSS_POINTS = 8
_RUINED = 1e-12  # The share of the spot that stands for 0, after a dividend today that takes it all.
_SMALL_GROWTH = 0.01  # A rate that yields less up to the expiry is not judged relatively.
_PAYOFF_PROBES = np.linspace(-2.0, 2.0, 9)  # In standard deviations.


class Ladder:
    """Their common terms, for the state log(spot / unit).

    Attributes
    ----------
    spots : ndarray
        Increasing, and after any dividend today.
    has_touched, is_ruined : ndarray of bool
        For each spot: whether it is on a barrier today or beyond, and whether a dividend today leaves nothing of it.
    knots : ndarray
        The times, from 0 to the expiry, between which all is smooth.
    discount : float
        From the expiry.
    sizes : ndarray
        Typical of each payoff and the rebate.
    """

    def __init__(self, options: Sequence[BarrierOption], market: Market, spots: Floats) -> None:
        self.options, self.market = options, market
        option = self.terms = options[0]
        self.expiry, self.window = option.expiry, option.window or (0.0, option.expiry)
        self.barriers = (live_barriers(option._lower, 1)[0], live_barriers(option._upper, 1)[0])
        self.dates = option.monitoring if any(self.barriers) else None
        self.rebate = TimeFunction.scalar(option.rebate, "rebate")
        self.is_rough = self.dates is None and any(is_curve(b.source) for b in self.barriers if b)
        for function in (market._rate, market._vol, market._dividend):
            function.require(self.expiry)

        self._surface = market._local_vol and Surface(market._local_vol, float(spots[0]))
        self._varying = self._followed()
        known = self._known_times()
        dividends = _paid_on(known, market._dividends_until(self.expiry))
        paid_today = dividends.pop(0.0, 0.0)
        self.drop_times, self._drops = np.array(list(dividends)), np.array(list(dividends.values()))
        left = spots - paid_today
        self.is_ruined = left <= 0.0
        self.spots = np.maximum(left, _RUINED * spots[0])
        self.has_touched = self._is_beyond(np.maximum(left, 0.0))
        if paid_today and self.dates is None:
            self.has_touched |= self._is_beyond(spots)
        self.unit = float(spots[len(spots) // 2])
        self._levels = (self._plain_level(0), self._plain_level(1))
        self.knots = joined_times(np.array(sorted({*known, *dividends})), self._found_times())

        probes, weights = gauss_panels(self.knots, _GAUSS_POINTS)
        interest = float(weights @ market._rate(probes))
        self.deviation = math.sqrt(weights @ self._vol_today(probes) ** 2)
        check_sizes(self.deviation, interest, float(weights @ self._carry(0.0, probes)))
        self.discount = math.exp(-interest)
        rebates = self.rebate(self.knots[:1] if self.rebate.is_constant else np.append(probes, self.knots)).tolist()
        self.rebate_size, is_gain = max(map(abs, rebates)), min(rebates) >= 0.0
        self.is_positive = np.array([is_gain and not _is_opaque(each) for each in options])
        self.sizes = np.array([max(self._size_of(each), self.rebate_size) or 1.0 for each in options])

    def levels(self, times: Floats) -> Floats:
        """Shape (k, 2). They are infinite where a barrier is off."""
        levels = np.empty((len(times), 2))
        for side, level in enumerate(self._levels):
            levels[:, side] = level(times) if callable(level) else level
        return levels

    def _plain_level(self, side: int) -> LogLevel | float:
        """A number, if it never changes."""
        barrier = self.barriers[side]
        if not barrier:
            return (-np.inf, np.inf)[side]
        if barrier.is_constant and self.window == (0.0, self.expiry):
            return math.log(barrier.given / self.unit)
        return self.level(side)

    def level(self, side: int, kind: type[LogLevel] = LogLevel) -> LogLevel:
        """That of a barrier which there is."""
        barrier = self.barriers[side]
        assert barrier is not None
        return kind(barrier, is_upper=bool(side), spot=self.unit, window=self.window, calendar=np.asarray)

    def payoffs(self, states: Floats) -> Floats:
        """With a column for each option."""
        spots = self.unit * np.exp(states)[:, None]
        values = np.empty((len(states), len(self.options)))
        for column, option in enumerate(self.options):
            values[:, column] = payoff_of(option, spots, is_scalar=isinstance(self.market.spot, float))
        return values

    def _payoff_kinks(self) -> Floats | None:
        """None if only probing can tell."""
        if any(map(_is_opaque, self.options)):
            return None
        return np.log(np.array(sorted({option.strike for option in self.options if option.strike})) / self.unit)

    def reward(self) -> Reward:
        """That of a knock-out. If nothing is paid before the expiry, it is not discounted."""
        is_paid_at_hit = self.terms.rebate_at == "hit" and self.rebate_size > 0.0 and any(self.barriers)
        return Reward(
            horizon=self.expiry,
            terminal=self.payoffs,
            terminal_kinks=self._payoff_kinks(),
            levels=self.levels,
            dates=self.dates,
            hit_amount=self.rebate,
            discount_rate=self.market._rate if is_paid_at_hit else no_amount,
            sizes=self.sizes,
        )

    def rebate_today(self) -> Floats:
        """All of `Greeks` for a knock-out that is touched today."""
        greeks = np.zeros(THETA + 1)
        greeks[PRICE] = self.rebate.at(0.0)
        if self.terms.rebate_at == "expiry":
            greeks[PRICE] *= self.discount
            greeks[RHO] = -self.expiry * greeks[PRICE]
            greeks[THETA] = self.market._rate.at(0.0) * greeks[PRICE]
        return greeks

    def dynamics(self, vol_shift: float = 0.0, rate_shift: float = 0.0) -> Dynamics:
        """After parallel shifts."""
        market, kinks, knots = self.market, np.empty(0), np.empty(0)
        field, ignores_time, is_known = market._local_vol, market._vol.is_constant, True
        if field and isinstance(grid := field.given, VolGrid):
            ignores_time = len(grid.times) == 1
            kinks = np.log(grid.spots[grid.spots > 0.0] / self.unit) if len(grid.spots) > 1 else kinks
            knots = knots if ignores_time else grid.times
        elif field:
            ignores_time, is_known = not field.uses_time, field.is_constant
        jumps = market.jumps if market.jumps and market.jumps.rate else None
        return Dynamics(
            vol=partial(self._vol, vol_shift),
            ignores_time=ignores_time,
            is_lognormal=not (market._local_vol or jumps),
            vol_kinks=kinks if is_known else None,
            vol_knots=knots if is_known or ignores_time else None,
            reject_vol=lambda time, state, vol: bad_vol(time, self.unit * math.exp(state), vol),
            carry=partial(self._carry, rate_shift),
            jump_rate=jumps.rate if jumps else 0.0,
            jumps=jumps._rule if jumps else None,
            drop_times=self.drop_times,
            drops=self._drops / self.unit,
        )

    def _vol(self, shift: float, times: Floats, states: Floats) -> Floats:
        if self._surface is None:
            vols = self._vol_today(times.ravel()).reshape(times.shape) + np.zeros(states.shape)
        else:
            vols = self._surface(times, self.unit * np.exp(states))
        return np.abs(vols + shift) if shift else vols

    def _vol_today(self, times: Floats) -> Floats:
        """At today's spot."""
        vol = self.market._vol
        return vol(times).ravel() if vol.is_constant else self.market._vols(times)[:, 0]

    def _carry(self, shift: float, times: Floats) -> Floats:
        rate, dividend = self.market._rate, self.market._dividend
        if rate.is_constant and dividend.is_constant:
            return np.full(len(times), rate.source.item() + shift - dividend.source.item())
        return rate(times) + shift - dividend(times).reshape(len(times))

    def _is_beyond(self, spots: Floats) -> np.ndarray:
        """Whether each is on a barrier that counts today, or beyond it."""
        is_beyond = np.zeros(len(spots), bool)
        if self.window[0] == 0.0 and (self.dates is None or self.dates[0] == 0.0):
            for side, barrier in enumerate(self.barriers):
                if barrier:
                    level = float(barrier.at(0.0))
                    is_beyond |= spots >= level if side else (spots <= level) & (level > 0.0)
        return is_beyond

    def _followed(self) -> list[TimeFunction]:
        """The functions of time that matter between dates."""
        market = self.market
        functions = [market._rate, market._vol, market._dividend]
        functions += market._local_vol.recordings if market._local_vol else []
        if self.dates is None and any(self.barriers):
            functions += [self.rebate, *(b for b in self.barriers if b and not is_curve(b.source))]
        return varying(functions)

    def _known_times(self) -> list[float]:
        events = sorted({0.0, self.expiry, *(self.window if self.dates is None else self.dates.tolist())})
        recordings = [function.source for function in self._varying if isinstance(function.source, Sampled)]
        samples = [time for each in recordings for time in samples_between(each, 0.0, self.expiry).tolist()]
        return sorted({*events, *(_rounded_to(events, time) for time in samples)})

    def _found_times(self) -> Floats:
        callables = [function for function in self._varying if not isinstance(function.source, Sampled)]
        if not callables:
            return np.empty(0)
        cells = np.linspace(0.0, self.expiry, _CELLS + 1)
        return np.concatenate([cuts_of(self._scaled(function, cells), cells, function.name) for function in callables])

    def _scaled(self, function: TimeFunction, probes: Floats) -> Callable[[Floats], Floats]:
        """With values of the order of 1, which are finite even where a barrier is off."""
        if function in self.barriers:
            is_upper = function is self.barriers[1]
            return lambda t: 1.0 / (1.0 + checked_levels(function, t, is_upper=is_upper)[:, None] / self.unit)
        size = max(
            float(np.abs(function(probes)).max()), TINY if function is self.rebate else _SMALL_GROWTH / self.expiry
        )
        return lambda t: function(t).reshape(len(t), 1) / size

    def _size_of(self, option: BarrierOption) -> float:
        if _is_opaque(option):
            spots = np.outer(self.spots[[0, -1]], np.exp(self.deviation * _PAYOFF_PROBES)).reshape(-1, 1)
            return float(np.abs(payoff_of(option, spots, is_scalar=not np.ndim(self.market.spot))).max())
        if option.payoff == "call":
            return self.unit
        return float(option.payoff == "cash") if option.strike is None else option.strike


def _is_opaque(option: BarrierOption) -> bool:
    return callable(option.payoff) and option.payoff is not nothing


def _paid_on(known: list[float], dividends: list[tuple[float, float]]) -> dict[float, float]:
    """The whole amount at each time, in order."""
    amounts: dict[float, float] = {}
    for time, amount in dividends:
        date = _rounded_to(known, time)
        amounts[date] = amounts.get(date, 0.0) + amount
    return amounts


def _rounded_to(known: list[float], time: float) -> float:
    """The time, or a known one from which it differs only by rounding."""
    nearest = known[min(bisect_left(known, time - SAME_DATE * known[-1]), len(known) - 1)]
    return nearest if abs(nearest - time) <= SAME_DATE * known[-1] else time
