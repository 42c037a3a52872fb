"""With no horizon: which paths with jumps or resets will, but for a share of `miss`, never leave.

Both bounds come from exp(r U), where U is the state, with its sign such that the level is above it. docs/method.md
derives them. The future of a callable is known only at probes.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._advice import advised
from ..._boundaries import Flat, Floats, Junction, Tree
from ..._errors import BudgetError
from ..._linear.scalar import decay_integral
from ..._numerics.elementary import HUGE
from ..._processes.wrappers import Parts
from ..._tables.knots import has_callable
from ..._tables.table_cache import TableCache
from ..search.outlook import future_times, probe_along
from ..search.task import Task
from .jump_moments import JumpMoments, jump_moments
from .motion_between import ESCAPE_SHARE

# The values of r that are tried, as powers of two over the length of the problem. Then so many more around the best.
_OCTAVES = np.arange(-60, 45)
_FINER_OCTAVES = np.arange(-24, 25) / 24
# The probes of an octave of time, and the least multiple of the present up to which a formula must be defined.
_PROBES_AN_OCTAVE, _LEAST_FORESIGHT = 16, 2.0
_MOST_LOG_GAIN = 300.0
_SUM_ROUNDING, _LEAST_GROWTH = 1e-9, 1.001
# A bound is of no use if each survivor would need more events than this share of `max_work` to come within it.
MOST_SHARE_FOR_ESCAPE = 1 / 200


class _Future(NamedTuple):
    """For U: the level at each probe, and the coefficients between them."""

    widths: Floats
    levels: Floats
    alpha: Floats
    variance: Floats
    drift: Floats


class _Reach(NamedTuple):
    """A level is out of reach of the states U below `limit`. `obstacle` says why that is no way to end a path."""

    limit: float
    obstacle: BudgetError | None = None


class EscapeBounds:
    """`task` is the problem of the core alone."""

    def __init__(self, task: Task, parts: Parts) -> None:
        self._task, self._parts = task, parts
        self.certified = not has_callable(task.changing)
        self._share = ESCAPE_SHARE * task.miss / len(task.faces)
        self._reaches: TableCache[_Reach] = TableCache()
        self._moments: TableCache[JumpMoments] = TableCache()

    def is_gone(self, time: float, states: Floats) -> np.ndarray:
        """Whether each path counts as a survivor."""
        # If nothing depends on time, one look serves for all.
        time = time if self._task.changing else self._task.time_scale
        is_gone, is_stuck = self._stays_inside(self._task.tree, time, states)
        if (is_stuck & ~is_gone).any():
            reaches = [self._reach(face, time) for face in self._task.faces if isinstance(face, Flat)]
            raise next(reach.obstacle for reach in reaches if reach.obstacle is not None)
        return np.asarray(is_gone)

    def _stays_inside(self, tree: Tree, time: float, states: Floats) -> np.ndarray:
        """Two rows: whether each path does so for ever, and whether it does or has an obstacle."""
        if isinstance(tree, Junction):
            parts = [self._stays_inside(part, time, states) for part in tree.parts]
            return np.any(parts, axis=0) if tree.union else np.all(parts, axis=0)
        if not isinstance(tree, Flat):
            return np.zeros((2, len(states)), bool)
        limit, obstacle = self._reach(tree, time)
        is_beyond = tree.side * tree.normal[0] * states < limit
        return np.array([is_beyond & (obstacle is None), is_beyond])

    def _reach(self, face: Flat, time: float) -> _Reach:
        with np.errstate(all="ignore"):
            return self._reaches.get((id(face), time), lambda: self._new_reach(face, time))

    def _new_reach(self, face: Flat, time: float) -> _Reach:
        if face.level.is_constant and face.side * face.level.source == math.inf:
            return _Reach(math.inf)
        coefficients, direction = self._task.coefficients, face.side * float(face.normal[0])
        times, levels, alpha, variance, drift = probe_along(
            coefficients, face, future_times(time, [face.level, *coefficients.functions])
        )
        if len(times) <= _PROBES_AN_OCTAVE or times[-1] < _LEAST_FORESIGHT * time:
            return _Reach(-math.inf)
        levels = np.where(levels >= HUGE, np.inf, levels)
        future = _Future(widths=np.diff(times), levels=levels, alpha=alpha, variance=variance, drift=drift)
        jumps = self._moments.get(direction, lambda: jump_moments(self._parts.jumps, direction))
        length = max(jumps.typical_size, math.sqrt(future.variance[0] * self._task.time_scale))
        length = length or abs(float(face.level.at(0.0)) - face.normal[0] * coefficients.start[0])
        rates = np.exp2(_OCTAVES) / (length if 0 < length < math.inf else 1.0)
        if not self._parts.resets and (reach := self._drifting_reach(future, jumps, rates, direction)) is not None:
            return reach
        return self._returning_reach(future, jumps, rates, direction)

    def _drifting_reach(self, future: _Future, jumps: JumpMoments, rates: Floats, direction: float) -> _Reach | None:
        """Lundberg's bound, for U over its gain. None if the path forgets its state."""
        widths, levels, alpha, variance, drift = future
        log_gains = np.append(0.0, np.cumsum(alpha * widths))
        if log_gains.min() <= -_MOST_LOG_GAIN:
            return None
        shrinks = np.exp(-log_gains)
        weights, most = shrinks[:-1] * decay_integral(alpha, widths), shrinks.max()
        shifts, exposures = (np.append(0.0, np.cumsum(terms)) for terms in (drift * weights, weights / most))
        clocks = np.cumsum(variance * shrinks[:-1] ** 2 * decay_integral(2 * alpha, widths))
        # A level holds until the next probe at worst.
        lowest = np.minimum(levels[:-1], levels[1:])
        barriers = np.where(lowest == np.inf, np.inf, np.minimum(lowest * shrinks[:-1], lowest * shrinks[1:]))

        def limits(rates: Floats) -> Floats:
            pushes = shifts + (jumps.cumulant(rates * most) / rates)[:, None] * exposures
            spare = barriers - np.maximum(pushes[:, :-1], pushes[:, 1:]) - 0.5 * rates[:, None] * clocks
            latest = spare[:, -_PROBES_AN_OCTAVE - 1 :]
            is_kept = latest[:, -1] >= latest.max(axis=1) - _SUM_ROUNDING * np.minimum(np.abs(latest[:, -1]), HUGE)
            least = spare.min(axis=1)
            return np.where(is_kept & ~np.isnan(least), least + math.log(self._share) / rates, -np.inf)

        limit = float(limits(rates[limits(rates).argmax()] * np.exp2(_FINER_OCTAVES)).max())
        if alpha.any() or (self._task.changing and limit > -math.inf):
            return _Reach(limit)
        return self._unless_too_far(limit, jumps, float(drift[-1]), direction)

    def _unless_too_far(self, limit: float, jumps: JumpMoments, drift: float, direction: float) -> _Reach:
        """For a path that gets away at a steady speed, if at all."""
        speed = -(drift + jumps.mean)
        if not speed > 0 or (limit == -math.inf and not jumps.is_unbounded):
            return _Reach(limit)
        events = jumps.rate * (direction * self._task.coefficients.start[0] - limit) / speed
        if events <= MOST_SHARE_FOR_ESCAPE * self._task.max_work:
            return _Reach(limit)
        cause = "paths drift away from the boundary, but no bound shows that they stay away"
        remedies = {"horizon": "Pass a finite horizon."}
        if math.isfinite(events):
            cause += f" until each has had some {events:.1g} jumps"
            remedies["max_work"] = f"To wait for that, pass max_work={2 * events / MOST_SHARE_FOR_ESCAPE:.1g}."
        cause += ": the jumps toward it have too heavy a tail for Lundberg's bound, or nearly balance the drift."
        return _Reach(math.inf, advised(BudgetError, cause, **remedies))

    def _returning_reach(self, future: _Future, jumps: JumpMoments, rates: Floats, direction: float) -> _Reach:
        """For a path that reverts or is reset: the mean of exp(r U) grows by at most a constant in unit time."""
        widths, levels, alpha, variance, drift = future
        r, resets = rates[:, None], self._parts.resets
        growth = (
            r * drift + 0.5 * r**2 * variance + jumps.cumulant(rates)[:, None] - sum(reset.rate for reset in resets)
        )
        when_level = np.where((alpha == 0) & (growth <= 0), -np.inf, np.inf)
        log_inflows = np.where(alpha < 0, np.log(-alpha) - growth / alpha - 1, when_level)
        for reset in resets:
            log_inflows = np.logaddexp(log_inflows, math.log(reset.rate) + r * (direction * reset.to))
        log_totals = np.logaddexp.accumulate(log_inflows + np.log(widths), axis=1)
        lowest = np.minimum(levels[:-1], levels[1:])
        # Half of the share of each stretch between probes is for the inflow, and half for the present state.
        log_share = math.log(0.5 * self._share / len(widths))
        limits = np.where(log_totals - r * lowest <= log_share, lowest + log_share / r, -np.inf).max(axis=0)
        limit = float(np.where(lowest == np.inf, np.inf, limits).min())

        gaps, span = lowest + np.where(alpha < 0, drift / alpha, 0.0), 4 * _PROBES_AN_OCTAVE
        last = gaps[-span:].min()
        is_outrun = last == np.inf or last > _LEAST_GROWTH * np.abs(gaps[-4 * span : -3 * span]).max(initial=0.0)
        if is_outrun or not (variance[-span:].any() or jumps.may_approach):
            return _Reach(limit)
        cause = (
            "the boundary is out of reach: a path would meet it in the end, but only after more than 1e50 time scales."
        )
        return _Reach(limit, advised(BudgetError, cause, horizon="Pass a finite horizon."))
