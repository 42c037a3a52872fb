"""Time, cut into stretches on which all is smooth, and the stretches gathered into spans that share a mesh."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from .backward_domain import SAME_TIME, Domain, Kinks, inner_ends
from .backward_problem import BackwardProblem

MOST_STRETCHES = 2**15
_PROBES = np.linspace(0.0, 1.0, 5)
_NO_LEVELS = np.array([-np.inf, np.inf])
_MARGIN = 0.25  # In standard deviations. A level this close to a far end may be taken as off.
_CLOSED_WIDTH = 1e-5  # In standard deviations. A path leaves such a corridor within 1e-10 of the horizon.
_JUMP = 1e-8  # In standard deviations. A level that moves more at a knot is taken to jump.
# How far a level may move within a span, in standard deviations: at most, and where it sweeps over kinks of the
# volatility, which should stay on their edges.
_FREE_TRAVEL, _KINKED_TRAVEL = 2.0, 0.2
ROOM = 3.0  # The edges within so many times a level's range of it move with it.


class Span(NamedTuple):
    """Stretches in a row, over which the same levels count and move little."""

    rows: range
    is_on: tuple[bool, bool]
    least: Floats  # (2,): the least place of each end of the mesh.
    most: Floats
    is_closed: bool  # The levels have met.

    @property
    def stands_still(self) -> bool:
        return bool(self.least.tolist() == self.most.tolist())


class Timeline:
    """The times of a problem.

    Attributes
    ----------
    knots : ndarray
        The ends of the stretches.
    firsts, lasts : ndarray
        The first and the last time of each stretch. They are not quite on the knots, where a function may jump.
    is_event : ndarray of bool
        For each knot, whether the solution is cut or shifted there, so that it starts afresh from rough values.
    drops : ndarray
        The fall of the price at each knot.
    limits : ndarray, shape (knots, 2)
        The levels that count at each knot itself.
    spans : list of Span
    """

    def __init__(self, problem: BackwardProblem, domain: Domain, kinks: Kinks, fineness: float) -> None:
        dynamics, reward = problem.dynamics, problem.reward
        self._reward, self._domain = reward, domain
        self._far = np.array([domain.low.state, domain.high.state])
        self._margin = _MARGIN * min(domain.deviation, 1.0)
        self._kinks = np.concatenate([[-np.inf], kinks.vol, [np.inf]])
        self._travels = (domain.deviation * _KINKED_TRAVEL / fineness, domain.deviation * _FREE_TRAVEL)
        self.knots = problem.knots
        ends, is_on = self._cut()
        self.spans = self._spans(ends, is_on)

        self.drops = np.zeros(len(self.knots))
        self.drops[self.knots.searchsorted(dynamics.drop_times)] = dynamics.drops
        self.limits = self.levels(self.knots)
        if reward.dates is not None:
            self.limits[~np.isin(self.knots, reward.dates)] = -np.inf, np.inf
        before, after = ends[:-1, -1], ends[1:, 0]
        there = self.limits[1:-1].clip(*self._far)
        changes = np.maximum(np.abs(after - before), np.abs(there - before)).max(axis=1)
        self.is_event = np.concatenate([[True], changes > _JUMP * domain.deviation, [True]]) | (self.drops > 0.0)
        self.is_event[1:-1] |= (changes > 0.0) & (reward.dates is not None)

    def levels(self, times: Floats) -> Floats:
        """The levels, with one that is beyond a far end that paths reach brought within it."""
        levels = np.array(self._reward.levels(times))
        if self._domain.low.is_reached:
            least = self._far[0] + 4.0 * self._margin
            levels[:, 0] = np.where(np.isfinite(levels[:, 0]), np.maximum(levels[:, 0], least), -np.inf)
        return levels

    def inside(self, rows: np.ndarray | int, shares: Floats) -> Floats:
        """The times at these shares of some stretches."""
        times = self.knots[rows] + self.lengths[rows] * shares
        return np.asarray(np.minimum(np.maximum(times, self.firsts[rows]), self.lasts[rows]))

    def ends_at(self, span: Span, times: Floats) -> Floats:
        """Those of the span's mesh, with shape (2, times)."""
        if span.stands_still:
            return span.least[:, None].repeat(len(times), axis=1)
        return np.where(span.is_on, self.levels(times), span.least).T

    def _cut(self) -> tuple[Floats, np.ndarray]:
        """Halve stretches until each fits in a span. It returns the mesh's ends at probes, and which are levels."""
        is_kept = np.array([self._domain.low.is_level, self._domain.high.is_level])
        least, most = np.where(is_kept, _NO_LEVELS, self._far)
        while len(self.knots) <= MOST_STRETCHES:
            self.lengths, (self.firsts, self.lasts) = self.knots[1:] - self.knots[:-1], inner_ends(self.knots)
            times = self.inside(np.arange(len(self.knots) - 1)[:, None], _PROBES)
            if self._reward.dates is not None:
                return np.broadcast_to(self._far, (*times.shape, 2)), np.zeros((len(times), 2), bool)
            levels = self.levels(times.ravel()).reshape(*times.shape, 2)
            clearances = (levels - self._far) * [1.0, -1.0]
            is_on = (clearances.max(axis=1) > self._margin) | is_kept
            ends = np.where(is_on[:, None], np.minimum(np.maximum(levels, least), most), self._far)
            if (levels == levels[:, :1]).all():  # Whatever stands still fits.
                return ends, is_on
            widths = ends[:, :, 1] - ends[:, :, 0]
            is_rough = (is_on & ~is_kept & (clearances.min(axis=1) < 0.0)).any(axis=1)
            is_rough |= ~self._fit(ends.min(axis=1), ends.max(axis=1))
            is_rough &= widths.max(axis=1) > _CLOSED_WIDTH * self._domain.deviation
            is_rough &= self.lengths > 4.0 * SAME_TIME * self.knots[-1]
            if not is_rough.any():
                return ends, is_on
            self.knots = np.union1d(self.knots, 0.5 * (self.knots[:-1] + self.knots[1:])[is_rough])
        raise BudgetError(f"its dates, dividends and curves cut time into more than {MOST_STRETCHES:,} stretches")

    def _fit(self, least: Floats, most: Floats) -> np.ndarray:
        """For rows of ranges of the two ends: whether one mesh can follow them."""
        above = self._kinks[np.searchsorted(self._kinks, least[:, 0], "right")] - least[:, 0]
        below = most[:, 1] - self._kinks[np.searchsorted(self._kinks, most[:, 1]) - 1]
        allowed = np.clip(np.column_stack([above, below]) / ROOM, *self._travels)
        return np.asarray((most - least <= np.minimum(allowed, 0.25 * (least[:, 1:] - most[:, :1]))).all(axis=1))

    def _spans(self, ends: Floats, is_on: np.ndarray) -> list[Span]:
        leasts, mosts = ends.min(axis=1), ends.max(axis=1)
        is_closed = (ends[:, :, 1] - ends[:, :, 0]).min(axis=1) <= 0.5 * _CLOSED_WIDTH * self._domain.deviation
        is_same = (leasts == mosts).all(axis=1)
        is_same[1:] &= is_same[:-1] & (leasts[1:] == leasts[:-1]).all(axis=1)
        spans: list[Span] = []
        is_same[0] = False
        for row, stop in pairwise([*(~is_same).nonzero()[0].tolist(), len(ends)]):
            span = Span(
                rows=range(row, stop),
                is_on=(bool(is_on[row, 0]), bool(is_on[row, 1])),
                least=leasts[row],
                most=mosts[row],
                is_closed=bool(is_closed[row]),
            )
            is_continuous = row > 0 and np.abs(ends[row, 0] - ends[row - 1, -1]).max() < _JUMP * self._domain.deviation
            if is_continuous and span.is_on == spans[-1].is_on and span.is_closed == spans[-1].is_closed:
                least, most = np.minimum(span.least, spans[-1].least), np.maximum(span.most, spans[-1].most)
                if self._fit(least[None], most[None])[0]:
                    span = span._replace(rows=range(spans.pop().rows.start, stop), least=least, most=most)
            spans.append(span)
        return spans
