"""The likelihood ratio of the whole mixture of tilts, whose inverse is a path's weight."""

from collections.abc import Callable

import numpy as np

from ..._boundaries import Floats
from .cover import Tilt
from .marginals import Marginals
from .plan import Plan
from .ratio import LogRatio, add_ratios

# The most products of a path, a tilt and an entry of a covariance between two returns to Python.
_MOST_TERMS = 2**25
# Looking up a path's law counts as so many tilts.
_LOOKUP_COST = 128


class Mixture:
    """Σ share · ratio, over no tilt and the tilts that have not ended by a path's time."""

    def __init__(self, plan: Plan) -> None:
        is_delayed, shares = np.array([tilt.is_delayed for tilt in plan.tilts], bool), plan.shares[1:]
        self._untilted, self._delayed_share = plan.shares[0], shares[is_delayed].sum()
        self._delays = plan.delays
        self._prompt = _Sum([tilt for tilt in plan.tilts if not tilt.is_delayed], shares[~is_delayed], plan.marginals)
        self._delayed = _Sum([tilt for tilt in plan.tilts if tilt.is_delayed], shares[is_delayed], plan.marginals)

    def weights(self, times: Floats, states: Floats, has_left: np.ndarray, check: Callable[[], None]) -> Floats:
        """Those of paths that stopped at these times and states. Every delayed tilt ends before the horizon."""
        logs = self._prompt.add_to(np.full(len(times), np.log(self._untilted)), times, states, check)
        if self._delays is not None:
            logs[has_left] = np.logaddexp(logs[has_left], self._log_delayed(times[has_left], states[has_left], check))
        return np.exp(-logs)

    def _log_delayed(self, times: Floats, states: Floats, check: Callable[[], None]) -> Floats:
        assert self._delays is not None
        step, tails = self._delays
        latest, last = np.floor(times / step).astype(np.int64), len(tails) - 1
        # A tilt that has not begun has the ratio 1.
        with np.errstate(divide="ignore"):
            logs = np.log(self._delayed_share * tails[np.minimum(latest + 1, last)])
        for back in range(int(self._delayed.end / step) + 1):
            rows = np.flatnonzero((latest >= back) & (latest - back < last))
            steps = latest[rows] - back
            since = np.maximum(times[rows] - step * steps, 0.0)
            log_chances = np.log(tails[steps] - tails[steps + 1])
            logs[rows] = log_chances + self._delayed.add_to(logs[rows] - log_chances, since, states[rows], check)
        return logs


class _Sum:
    """Some tilts, with their shares."""

    def __init__(self, tilts: list[Tilt], shares: Floats, marginals: Marginals) -> None:
        self._tilts, self._log_shares = tilts, np.log(shares)
        self._marginals = marginals
        self._ends = np.array([tilt.end for tilt in tilts])
        self._is_fan = np.array([tilt.is_fan for tilt in tilts], bool)
        single = [tilt.costates for tilt in tilts if not tilt.is_fan]
        self._costates = np.reshape(single, (-1, *marginals.flows.shape[:2])).swapaxes(0, 1).copy()
        self.end = self._ends.max(initial=-1.0)

    def add_to(self, logs: Floats, times: Floats, states: Floats, check: Callable[[], None]) -> Floats:
        """Add share · ratio to exp(logs), in place."""
        tilted, d = np.flatnonzero(times <= self.end), states.shape[1]
        size = max(_MOST_TERMS // (d * d * max(len(self._tilts), _LOOKUP_COST)), 1)
        for start in range(0, len(tilted), size):
            check()
            rows = tilted[start : start + size]
            logs[rows] = self._added(logs[rows], times[rows], states[rows])
        return logs

    def _added(self, logs: Floats, times: Floats, states: Floats) -> Floats:
        law, single = self._marginals.at(times), ~self._is_fan
        coordinates = law.coordinates(states)
        stopped = times, law.frame, coordinates, law.covariance
        add_ratios(stopped, self._costates, self._ends[single], self._log_shares[single], logs)
        for index in np.flatnonzero(self._is_fan):
            rows = times <= self._ends[index]
            ratio = LogRatio.of(self._tilts[index].costates[law.frame[rows]], law.covariance[rows])
            logs[rows] = np.logaddexp(logs[rows], self._log_shares[index] + ratio(coordinates[rows]))
        return logs
