"""An option and a market as a problem for the search, with any shifts of the market as its variants."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction, brief, is_curve
from .._engines.survival.corridor import Corridor, Variant
from .._tables.knots import knots_of, samples_between, varying
from ._contracts import BarrierOption, Barriers
from ._levels import LogCurve, LogLevel
from ._market import Market
from ._rebates import Rebate


@dataclass(frozen=True)
class Shift:
    """Parallel shifts: of one asset's log-spot and volatility, of the rate, and of today's date."""

    asset: int = 0
    log_spot: float = 0.0
    vol: float = 0.0
    rate: float = 0.0
    time: float = 0.0


class Setting:
    """An option and a market, checked against each other. The search takes the assets in `order`, watched first."""

    def __init__(self, option: BarrierOption, market: Market) -> None:
        for value, kind in ((option, BarrierOption), (market, Market)):
            if not isinstance(value, kind):
                name = "option" if kind is BarrierOption else "market"
                raise TypeError(f"{name} must be a {kind.__name__}, got {brief(value)}")
        self.option, self.market, self.spots = option, market, np.atleast_1d(market.spot)
        assets, expiry = len(self.spots), option.expiry
        if option.asset >= assets:
            raise ValueError(f"asset must be below {assets}, the number of spots, got {option.asset}")
        for name, barriers in (("lower", option._lower), ("upper", option._upper)):
            if len(barriers) not in (0, assets):
                raise ValueError(
                    f"{name} has {len(barriers)} entries, but the market has {assets} assets: "
                    "pass a sequence with a barrier or None for each"
                )
        self.window = option.window or (0.0, expiry)
        self._barriers = list(zip(_live(option._lower, assets), _live(option._upper, assets), strict=True))
        self.room = self._room()
        self.has_touched = bool((self.room <= 0).any())
        self.watched = [] if self.has_touched else [i for i, pair in enumerate(self._barriers) if any(pair)]
        self.order = np.array(self.watched + [i for i in range(assets) if i not in self.watched])

        functions = [market._rate, market._vol, market._dividend]
        for function in functions:
            function.require(expiry)
        levels = [b for i in self.watched for b in self._barriers[i] if b is not None and option.monitoring is None]
        self.is_rough = any(is_curve(level.source) for level in levels)
        functions += [level for level in levels if not is_curve(level.source)]
        samples = [samples_between(f.source, 0.0, expiry) for f in varying(functions) if isinstance(f.source, Sampled)]
        self.corners = np.unique(np.concatenate([[0.0, expiry], self.window, *samples]))
        self.knots = np.union1d(knots_of(functions, 0.0, expiry), self.corners)
        self.rebate = self._rebate()
        self.knots = np.union1d(self.knots, self.rebate.knots)
        # A shift of today's date squeezes the time up to here, and leaves every later event where it is.
        events = np.concatenate([self.corners, self.knots[self.knots > expiry / 1024], self.dates])
        events = np.append(events, self.rebate.events)
        self.first_event = float(events[events > 0].min())
        self.knots = np.union1d(self.knots, [self.first_event])

    @property
    def dates(self) -> Floats:
        return np.empty(0) if self.option.monitoring is None else self.option.monitoring

    def _rebate(self) -> Rebate:
        amount = TimeFunction.scalar(self.option.rebate, "rebate")
        if not self.watched:  # The hit is today, or never.
            amount = TimeFunction.scalar(amount.at(0.0), "rebate")
        return Rebate(amount, self.option.expiry, self.corners)

    def _room(self) -> Floats:
        """How far each log-spot can move down and up before it is on a barrier today, shape (assets, 2)."""
        room = np.full((len(self.spots), 2), np.inf)
        if self.option.monitoring is None or self.dates[0] == 0.0:
            for asset in range(len(room)):
                for face, level in enumerate(self._levels(asset, 0.0, LogLevel)):
                    room[asset, face] = (2 * face - 1) * level(np.zeros(1))[0] if level else np.inf
        return room

    def _levels(self, asset: int, today: float, kind: type[LogLevel] | None = None) -> list[LogLevel | None]:
        calendar = partial(self.calendar, today)
        return [
            (kind or (LogCurve if self.is_rough and is_curve(barrier.source) else LogLevel))(
                barrier, bool(face), self.spots[asset], self.window, calendar
            )
            if barrier
            else None
            for face, barrier in enumerate(self._barriers[asset])
        ]

    def calendar(self, today: float, times: Floats) -> Floats:
        """The date at each of the search's times."""
        return times + today * np.maximum(1.0 - times / self.first_event, 0.0) if today else times

    def pace(self, today: float, times: Floats) -> Floats:
        """How fast the date moves with the search's time."""
        return np.where(times < self.first_event, 1.0 - today / self.first_event, 1.0)

    def rate(self, shift: Shift, times: Floats) -> Floats:
        """The interest for each unit of the search's time."""
        return (self.market._rate(self.calendar(shift.time, times)) + shift.rate) * self.pace(shift.time, times)

    def _scale(self, shift: Shift, times: Floats) -> Floats:
        vols = self.market._vols(self.calendar(shift.time, times))[:, self.order]
        return (vols + shift.vol * (self.order == shift.asset)) * np.sqrt(self.pace(shift.time, times))[:, None]

    def _drift(self, shift: Shift, times: Floats) -> Floats:
        dividends = self.market._by_asset(self.market._dividend, self.calendar(shift.time, times))[:, self.order]
        carry = self.rate(shift, times)[:, None] - dividends * self.pace(shift.time, times)[:, None]
        return carry - 0.5 * self._scale(shift, times) ** 2

    def corridor(self, shifts: Sequence[Shift]) -> Corridor:
        """The problem for log(spot / today's spot)."""
        levels = {
            today: [(low, high) for low, high in (self._levels(asset, today) for asset in self.watched)]
            for today in {shift.time for shift in shifts}
        }
        variants = [
            Variant(
                shift.log_spot * (self.order == shift.asset),
                partial(self._drift, shift),
                partial(self._scale, shift),
                levels[shift.time],
            )
            for shift in shifts
        ]
        correlation = np.eye(len(self.spots)) if self.market.correlation is None else self.market.correlation
        corners = self.corners if self.watched else self.corners[:0]
        dates = self.option.monitoring if self.watched else None
        return Corridor(variants, correlation[np.ix_(self.order, self.order)], self.knots, corners, dates)


def _live(barriers: Barriers, assets: int) -> Barriers:
    """A barrier for each asset, or None if it has none or one that is always off."""
    return tuple(None if b and b.is_constant and b.given in (0.0, np.inf) else b for b in barriers or [None] * assets)
