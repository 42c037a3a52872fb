"""An option in a market, as the expected reward of the logarithms of the spots."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from .._boundaries import Floats, Sampled, TimeFunction, brief, is_curve
from .._engines.survival.corridor import Corridor, Variant
from .._engines.survival.hit_amount import HitAmount, exact_jumps
from .._engines.survival.reward_problem import RewardProblem, Shift, Tabulation, Terminal
from .._engines.survival.ways import Goal
from .._tables.knots import knots_of, samples_between, varying
from .._tables.primitive import Primitive
from ._contracts import BarrierOption, Barriers, nothing
from ._levels import LogCurve, LogLevel, log_ratio
from ._market import Market
from ._payoffs import payoff_of

_MOST_DEVIATION = 12.0  # Of a log-spot. Beyond it the spots that make up a forward overflow.
_MOST_GROWTH = 100.0  # Of the logarithm of a forward or of a discount factor.


class Setting(RewardProblem):
    """An option and a market, checked against each other. A component is log(spot / today's spot) for one asset."""

    def __init__(self, option: BarrierOption, market: Market) -> None:
        check_pair(option, market)
        self._option, self._market = option, market
        self._spots = np.atleast_1d(market.spot)
        assets = len(self._spots)
        self.horizon, self.dates = option.expiry, option.monitoring
        self._window = option.window or (0.0, self.horizon)
        self._barriers = list(
            zip(live_barriers(option._lower, assets), live_barriers(option._upper, assets), strict=True)
        )
        self.clearances = self._clearances()
        self.has_touched = bool((self.clearances <= 0).any())
        self.watched = [] if self.has_touched else [i for i, pair in enumerate(self._barriers) if any(pair)]
        self.order = np.array(self.watched + [i for i in range(assets) if i not in self.watched])
        self._columns = np.argsort(self.order) if assets > 1 else slice(None)
        self.terminal = self._terminal()

        functions = [market._rate, market._vol, market._dividend]
        for function in functions:
            function.require(self.horizon)
        live = [barrier for i in self.watched for barrier in self._barriers[i] if barrier is not None]
        barriers = live if self.dates is None else []  # Those that must be followed through time.
        self.is_rough = any(is_curve(barrier.source) for barrier in barriers)
        functions += [barrier for barrier in barriers if not is_curve(barrier.source)]
        recordings = [function.source for function in varying(functions) if isinstance(function.source, Sampled)]
        samples = [samples_between(recording, 0.0, self.horizon) for recording in recordings]
        self.corners = np.unique(np.concatenate([[0.0, self.horizon], self._window, *samples]))
        self._is_constant = not varying(functions) and not self.is_rough and option.window is None
        knots = knots_of(functions, 0.0, self.horizon)

        rebate = TimeFunction.scalar(option.rebate, "rebate")
        if not self.watched:  # The hit is today, or never.
            rebate = TimeFunction.scalar(rebate.at(0.0), "rebate")
        if not rebate.is_constant:
            jumps = [exact_jumps(barrier, knots) for barrier in barriers if not isinstance(barrier.source, Sampled)]
            self.corners = np.unique(np.concatenate([self.corners, *jumps]))
        self.is_single = any(f.single is not None and f.single.is_sure for f in varying([*functions, *live, rebate]))
        self.hit_amount = HitAmount(rebate, self.horizon, self.corners)
        self.is_earned_at_hit = option.rebate_at == "hit"
        self.set_knots(np.append(knots, self.corners))

    def tabulate(self, shifts: Sequence[Shift]) -> Tabulation:
        levels = {
            today: [(low, high) for low, high in (self._levels(asset, today) for asset in self.watched)]
            for today in {shift.time for shift in shifts}
        }
        variants = [
            Variant(
                start=shift.start * (self.order == shift.component),
                drift=partial(self._drift, shift),
                scale=partial(self._scale, shift),
                levels=levels[shift.time],
            )
            for shift in shifts
        ]
        correlation = np.eye(len(self._spots)) if self._market.correlation is None else self._market.correlation
        corridor = Corridor(
            variants,
            correlation[np.ix_(self.order, self.order)],
            knots=self.knots,
            corners=self.corners if self.watched else self.corners[:0],
            dates=self.dates if self.watched else None,
            is_constant=self._is_constant and self.dates is None,
        )
        interest = Primitive(lambda t: np.stack([self.rate(shift, t) for shift in shifts], axis=1), self.knots)
        _check_corridor(corridor, interest)
        return Tabulation(corridor=corridor, log_discount=interest)

    def rate(self, shift: Shift, times: Floats) -> Floats:
        return (self._market._rate(self.calendar(shift.time, times)) + shift.rate) * self.pace(shift.time, times)

    def scales(self, times: Floats) -> Floats:
        return self._market._vols(times)

    def start_changes(self, component: int, moves: Floats) -> Floats:
        return self._spots[component] * np.expm1(moves)

    def _scale(self, shift: Shift, times: Floats) -> Floats:
        vols = self.scales(self.calendar(shift.time, times))[:, self.order]
        return (vols + shift.scale * (self.order == shift.component)) * np.sqrt(self.pace(shift.time, times))[:, None]

    def _drift(self, shift: Shift, times: Floats) -> Floats:
        dividends = self._market._by_asset(self._market._dividend, self.calendar(shift.time, times))[:, self.order]
        carry = self.rate(shift, times)[:, None] - dividends * self.pace(shift.time, times)[:, None]
        return carry - 0.5 * self._scale(shift, times) ** 2

    def _terminal(self) -> Terminal:
        payoff, strike = self._option.payoff, self._option.strike
        in_the_money = None
        if strike:
            in_the_money = Goal(
                component=int(np.argmax(self.order == self._option.asset)),
                side=1 if payoff == "call" else -1,
                level=float(log_ratio(np.array(strike), self._spots[self._option.asset])),
            )
        return Terminal(
            function=self._payoff,
            needs_touch=self._option.knock == "in",
            size=strike or 1.0,
            support=in_the_money,
            is_zero=payoff == "put" and not strike,
            is_constant=payoff in ("cash", nothing),
            is_bounded=payoff in ("put", "cash", nothing),
            is_opaque=callable(payoff) and payoff is not nothing,
        )

    def _payoff(self, states: Floats) -> Floats:
        spots = np.exp(states.reshape(-1, states.shape[-1]))[:, self._columns] * self._spots
        return payoff_of(self._option, spots, is_scalar=not np.ndim(self._market.spot)).reshape(states.shape[:-1])

    def _clearances(self) -> Floats:
        clearances = np.full((len(self._spots), 2), np.inf)
        if self.dates is None or self.dates[0] == 0.0:
            for asset in range(len(clearances)):
                for face, level in enumerate(self._levels(asset, 0.0, with_bounds=False)):
                    clearances[asset, face] = (2 * face - 1) * level(np.zeros(1))[0] if level else np.inf
        return clearances

    def _levels(self, asset: int, today: float, *, with_bounds: bool = True) -> list[LogLevel | None]:
        def level_of(barrier: TimeFunction, is_upper: bool) -> LogLevel:
            kind = LogCurve if with_bounds and self.is_rough and is_curve(barrier.source) else LogLevel
            calendar = partial(self.calendar, today)
            return kind(barrier, is_upper=is_upper, spot=self._spots[asset], window=self._window, calendar=calendar)

        return [level_of(b, bool(face)) if b else None for face, b in enumerate(self._barriers[asset])]


def check_pair(option: BarrierOption, market: Market) -> None:
    """Refuse an option that does not fit the market."""
    for name, value, kind in (("option", option, BarrierOption), ("market", market, Market)):
        if not isinstance(value, kind):
            raise TypeError(f"{name} must be a {kind.__name__}, got {brief(value)}")
    assets = 1 if isinstance(market.spot, float) else market.spot.size
    if option.asset >= assets:
        raise ValueError(f"asset must be below {assets}, the number of spots, got {option.asset}")
    for name, barriers in (("lower", option._lower), ("upper", option._upper)):
        if len(barriers) not in (0, assets):
            raise ValueError(
                f"{name} has {len(barriers)} entries, but the market has {assets} assets: "
                "pass a sequence with a barrier or None for each. For a ladder of spots, pass a list of markets."
            )


def _check_corridor(corridor: Corridor, interest: Primitive) -> None:
    end = corridor.knots[-1:]
    mean, variance = corridor.mean(end), corridor.variance(end)
    check_sizes(math.sqrt(variance.max()), interest(end), mean + 0.5 * variance)


def check_sizes(deviation: float, interest: Floats | float, carry: Floats | float) -> None:
    """Refuse a market whose prices overflow. The rates are integrated up to the expiry."""
    if deviation > _MOST_DEVIATION:
        raise ValueError(
            f"vol × √expiry is {deviation:.3g}, and at most {_MOST_DEVIATION:g} can be priced. "
            "A volatility of 20% is vol=0.2."
        )
    for name, growth in (("rate", interest), ("(rate − dividend)", carry)):
        if (size := np.abs(growth).max()) > _MOST_GROWTH:
            raise ValueError(
                f"{name} × expiry has the size {size:.3g}, and at most {_MOST_GROWTH:g} can be priced. "
                "A rate of 5% is 0.05, and expiry is then in years."
            )


def live_barriers(barriers: Barriers, assets: int) -> Barriers:
    """A barrier for each asset, or None if it has none or one that is always off."""
    return tuple(None if b and b.is_constant and b.given in (0.0, np.inf) else b for b in barriers or [None] * assets)
