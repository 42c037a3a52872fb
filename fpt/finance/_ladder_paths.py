"""The prices and the Greeks of a ladder at one spot, by hit or miss on exact paths."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._advice import advice_for
from .._boundaries import Floats, Lower, Region, Sampled, Upper, is_curve
from .._engines.accuracy import Accuracy
from .._engines.jumps.jump_sampler import JumpSampler
from .._engines.motions import event_sampler
from .._engines.spectral.backward_domain import SAME_TIME, Domain, inner_ends
from .._engines.spectral.backward_problem import BackwardProblem, Dynamics
from .._engines.survival.dropping_paths import Course, follow
from .._numerics.differences import CENTRAL, FORWARD, difference_weights, moves_within, truncation_error
from .._numerics.philox import key_of
from .._problem import pose
from .._processes.diffusions import Diffusion
from .._processes.models import Wiener
from .._processes.process import Process
from .._processes.wrappers import WithJumps
from .._results.estimate import Estimate
from .._sampling.replicates import MAX_PATHS, Draws, Integrand, Replicates, estimate_of
from .._tables.primitive import Primitive
from ._ladder import THETA, Ladder
from ._levels import LogCurve

_PATHS, _ROUGH_PATHS, _MOST_PATHS = 2**17, 2**14, 2**29  # The last is for `atol`: a few minutes.
_TILE, _FIRST_PATHS = 2**16, 2**61
_FLOOR = -21.0  # A spot that a local volatility takes this far down is worth 1e-9 of today's, and is taken as 0.
_PROBES = np.array([SAME_TIME, 0.382, 0.707, 1.0 - SAME_TIME])
_CHECKED_SCORE = 5.0
_STEP = 0.2  # As a share of the length on which the price varies. Hit or miss is too noisy for a shorter one.
_STEP_POWER = 1 / 6  # The error of a difference must fall with that of the sampling.
_MOST_KNOTS = 16  # More knots than this are those of a recording, and no events.
_SPREAD = np.linspace(0.0, 1.0, 17)
_LEAST_DEVIATION = 1e-3
_FEW_PATHS = 16  # If the deviations of so many paths make up the variance, their spread says little about the error.
_UNSEEN_PATHS = 2.0
_REMEDY = 'Pass method="law", or give smoother curves.'


class _Shift(NamedTuple):
    state: float = 0.0
    vol: float = 0.0
    rate: float = 0.0
    time: float = 0.0


def sample_ladder(ladder: Ladder, place: int, draws: Draws, atol: float | None, *, with_greeks: bool) -> list[Estimate]:
    """The price, or all of `Greeks` in its order, at one of the spots. Each has an entry for each option."""
    count = len(ladder.options)
    if ladder.has_touched[place] and ladder.terms.knock == "out":
        return [Estimate(np.full(count, value), 0.0) for value in ladder.rebate_today()[: 1 + THETA * with_greeks]]
    n = draws.n or (_ROUGH_PATHS if ladder.is_rough else _PATHS)
    stencils = _stencils(ladder, place, n) if with_greeks else {}
    shifts = [_Shift(), *(_Shift(**{name: move}) for name, moves in stencils.items() for move in moves)]
    with advice_for(otherwise=_REMEDY):
        payouts = _Payouts(ladder, place, shifts, key_of(draws.seed))
        replicates = Replicates(Integrand(values=payouts, dimensions=1, periodic=0, tile_size=_TILE), draws)
        if atol is None:
            replicates.run(n)
        else:
            remedy = "Raise atol." if n >= MAX_PATHS else "Raise atol, or allow more paths with n."
            replicates.run_until(lambda run: _worst(payouts.price(run)), atol, draws.n or _MOST_PATHS, remedy)
    estimates = [payouts.price(replicates)]
    if not with_greeks:
        return estimates
    samples = replicates.means[:, : len(shifts) * count].reshape(-1, len(shifts), count)
    changes = dict(zip(stencils, np.split(samples[:, 1:] - samples[:, :1], len(stencils), axis=1), strict=True))
    offsets = stencils | {"state": ladder.spots[place] * np.expm1(stencils["state"])}
    for name, order in (("state", 1), ("state", 2), ("vol", 1), ("rate", 1), ("time", 1)):
        weights = difference_weights(offsets[name], order)
        errors = np.array(
            [truncation_error(part, offsets[name], order, 1.0) for part in changes[name].transpose(2, 0, 1)]
        )
        errors += _UNSEEN_PATHS * ladder.sizes / replicates.n * np.abs(weights).sum()
        is_moved = not (name == "state" and ladder.is_ruined[place])
        estimates.append(estimate_of(is_moved * (weights @ changes[name]), is_moved * errors))
    return estimates


def _worst(estimate: Estimate) -> Estimate:
    return estimate[int(np.argmax(estimate.stderr))]


def _stencils(ladder: Ladder, place: int, n: int) -> dict[str, Floats]:
    """The moves of each field of `_Shift`. None crosses a barrier or an event, or makes the volatility negative."""
    step = _STEP * min(_PATHS / n, 1.0) ** _STEP_POWER
    start, expiry = math.log(ladder.spots[place] / ladder.unit), ladder.expiry
    events = ladder.knots[ladder.knots > 0.0][: 1 if len(ladder.knots) <= _MOST_KNOTS else 0]
    dates = np.empty(0) if ladder.dates is None else ladder.dates
    events = np.concatenate([events, ladder.drop_times, dates, ladder.window])
    soon = float(events[events > 0.0].min())
    deviation = min(max(ladder.deviation, _LEAST_DEVIATION), 1.0)
    clearances = np.full(2, np.inf)
    if not ladder.has_touched[place] and (ladder.dates is None or ladder.dates[0] == 0.0):
        clearances = np.abs(ladder.levels(np.zeros(1))[0] - start)
    states = start + deviation * 4.0 * (_SPREAD - 0.5)
    with np.errstate(all="ignore"):
        least_vol = float(np.nanmin(ladder.dynamics().vol(expiry * _SPREAD[:, None], states)))
    return {
        "state": moves_within(step * deviation * math.sqrt(soon / expiry), *clearances),
        "vol": moves_within(0.5 * step * deviation / math.sqrt(expiry), least_vol, np.inf),
        "rate": CENTRAL * step * deviation / expiry,
        "time": FORWARD * 0.5 * step * soon,
    }


class _Payouts:
    """What each path pays, as of today, for each shift and option. All shifts share their random numbers."""

    def __init__(self, ladder: Ladder, place: int, shifts: list[_Shift], key: int) -> None:
        self._ladder, self._shifts = ladder, shifts
        self._start = math.log(ladder.spots[place] / ladder.unit)
        self._has_touched = bool(ladder.has_touched[place])
        self._floor = min(self._start, 0.0) + _FLOOR if ladder.market._local_vol else -np.inf
        self._interest = Primitive(ladder.market._rate, ladder.knots)
        if ladder.market._local_vol:  # It names the spot, if the volatility is not defined where paths can go.
            dynamics, starts = ladder.dynamics(), np.array([self._start])
            problem = BackwardProblem(dynamics=dynamics, reward=ladder.reward(), knots=ladder.knots, starts=starts)
            with np.errstate(all="ignore"):
                Domain(problem, _CHECKED_SCORE)
        markets = {(shift.vol, shift.rate) for shift in shifts}
        self._courses = {market: self._course(ladder.dynamics(*market), key) for market in markets}

    def __call__(self, normals: Floats, generator: np.random.Generator) -> Floats:
        """A row for each shift and option. Then, for each option, the square and the size of its payout."""
        first = int(generator.integers(_FIRST_PATHS))
        payouts = np.concatenate([self._under(shift, first, normals.shape[1]).T for shift in self._shifts])
        plain = payouts[: len(self._ladder.options)] / self._ladder.sizes[:, None]
        return np.concatenate([payouts, plain**2, plain, -plain])

    def price(self, replicates: Replicates) -> Estimate:
        """The error includes what two more paths could have paid, if the variance rests on a few or none."""
        ladder, count = self._ladder, len(self._ladder.options)
        squares, means, _ = replicates.means[:, -3 * count :].mean(axis=0).reshape(3, count)
        _, greatest, least = replicates.peaks[-3 * count :].reshape(3, count)
        farthest = np.maximum(greatest - means, least + means)
        is_few = replicates.n * (squares - means**2) <= _FEW_PATHS * farthest**2
        unseen = is_few * _UNSEEN_PATHS * ladder.sizes * np.maximum(farthest, 1.0) / replicates.n
        return estimate_of(replicates.means[:, :count], unseen)

    def _under(self, shift: _Shift, first: int, count: int) -> Floats:
        ladder, terms = self._ladder, self._ladder.terms
        hits, states = follow(self._courses[shift.vol, shift.rate], first, count, shift.time, self._start + shift.state)
        is_hit = np.isfinite(hits) | self._has_touched
        is_paid = is_hit if terms.knock == "in" else ~is_hit
        payouts, times = np.empty((count, len(ladder.options))), np.minimum(hits[~is_paid], ladder.expiry)

        def discounts(times: Floats) -> Floats:
            interest = self._interest(np.append(times, shift.time))
            return np.exp(interest[-1] - interest[:-1] - shift.rate * (times - shift.time))

        at_expiry = discounts(np.array([ladder.expiry]))
        if is_paid.any():
            payouts[is_paid] = ladder.payoffs(states[is_paid]) * at_expiry
        if len(times):
            rebates = ladder.rebate(times) * (discounts(times) if terms.rebate_at == "hit" else at_expiry)
            payouts[~is_paid] = rebates[:, None]
        return payouts

    def _course(self, dynamics: Dynamics, key: int) -> Course:
        ladder, process = self._ladder, self._process(dynamics)

        def sampler(region: Region) -> JumpSampler:
            return event_sampler(pose(process, region, ladder.expiry), Accuracy(), key)

        is_watched = any(ladder.barriers) and not self._has_touched
        is_continuous = is_watched and ladder.dates is None
        goes_on = ladder.terms.knock == "in"
        free = Lower(self._floor) if ladder.market._local_vol else Upper(np.inf)
        return Course(
            watched=sampler(self._region()) if is_continuous else None,
            free=sampler(free) if goes_on or not is_continuous else None,
            goes_on=goes_on,
            floor=self._floor,
            knots=ladder.knots,
            levels=ladder.levels if is_watched else None,
            dates=ladder.dates,
            drop_times=dynamics.drop_times,
            drops=dynamics.drops,
        )

    def _process(self, dynamics: Dynamics) -> Process:
        ladder = self._ladder
        process: Process
        if ladder.market._local_vol:
            process = Diffusion(partial(_log_drift, dynamics), partial(_vol, dynamics), self._start)
            if dynamics.vol_knots is not None and dynamics.vol_kinks is not None:
                process._set(_time_knots=np.union1d(ladder.knots, dynamics.vol_knots), _state_knots=dynamics.vol_kinks)
        else:
            drift, vol = (self._of_time(partial(part, dynamics, states=0.0)) for part in (_log_drift, _vol))
            process = Wiener(drift=drift, sigma=vol, x0=self._start)
        jumps = ladder.market.jumps
        return WithJumps(process, jumps.rate, jumps.log_size) if jumps and jumps.rate else process

    def _region(self) -> Region:
        ladder, levels = self._ladder, []
        for side, barrier in enumerate(ladder.barriers):
            if barrier and is_curve(barrier.source):
                levels.append(ladder.level(side, LogCurve))
            else:
                levels.append(self._of_time(partial(self._level, side)))
        if ladder.barriers[1] is None:
            return Lower(levels[0])
        if ladder.barriers[0] is None and not ladder.market._local_vol:
            return Upper(levels[1])
        return Lower(levels[0]) & Upper(levels[1])

    def _level(self, side: int, times: Any) -> Floats:
        levels = self._ladder.levels(np.atleast_1d(times))[:, side]
        return np.maximum(levels, self._floor).reshape(np.shape(times))

    def _of_time(self, function: Callable[[Floats], Floats]) -> Any:
        """In the plainest form that holds it, for which the paths are fastest."""
        knots = self._ladder.knots
        firsts, lasts = inner_ends(knots)
        times = firsts[:, None] + (lasts - firsts)[:, None] * _PROBES
        values = function(times.ravel()).reshape(times.shape)
        if (values == values[0, 0]).all():
            return float(values[0, 0])
        return Sampled(knots[:-1], values[:, 0], "step") if (values == values[:, :1]).all() else function


def _vol(dynamics: Dynamics, times: Any, states: Any) -> Floats:
    return dynamics.vol(np.asarray(times, np.float64), np.asarray(states, np.float64))


def _log_drift(dynamics: Dynamics, times: Any, states: Any) -> Floats:
    carry = dynamics.carry(np.ravel(times).astype(np.float64)).reshape(np.shape(times))
    return carry - dynamics.compensator - 0.5 * _vol(dynamics, times, states) ** 2
