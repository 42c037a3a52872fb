"""The backward problem of a log-normal price between levels that stand still: one exact transition for each stretch.

The density of the survivors is normal, times the chance that a bridge misses the levels, which is a sum over images.
So the only error is that of a Gauss rule in the state at each event.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._numerics.differences import CENTRAL, difference_weights
from .backward_domain import terminal_kinks
from .backward_mesh import gauss_rule
from .backward_problem import BackwardProblem

_TIME_NODES = 8
_PANEL = 4.0  # In standard deviations of a stretch, or of the next if that is shorter.
_MOST_ENTRIES, _MOST_PRODUCTS = 2**22, 2**30  # Of all distinct transitions, and of all. Elements are cheaper beyond.
_MOST_IMAGES, _IMAGE_EXPONENT = 12, 36.0
_MOST_LOSS = 0.5  # Of the least price that is followed, to all the drops.
# A terminal function that is only probed may grow like these powers of the price, and is followed so much further.
_OPAQUE_POWERS, _OPAQUE_SCORE = (-2.0, 4.0), 2.5
_LEAST_VARIANCE = 1e-14
_MOST_EXPONENT = 300.0
_SAME_LEG = 2e-12
_DIFFERENCE_STEP = 0.2  # Over the number of nodes of a panel, in standard deviations.
_OFFSETS = np.concatenate([CENTRAL, 3.0 * CENTRAL[:2]])


class _Leg(NamedTuple):
    """The time from one event to the next, and what happens at its end."""

    mean: float
    variance: float
    interest: float
    lower: float  # The levels that count all through it.
    upper: float
    hit: float
    drop: float
    lower_limit: float  # Those that count at its end, after the drop.
    upper_limit: float
    last_hit: float


class Transition(NamedTuple):
    """The solution at the start of a leg, from its values at the nodes of a rule at the end."""

    leg: _Leg
    nodes: Floats
    weighted: Floats  # (nodes, columns): the values, less `_steady`, times the weights and the discount.
    step: float  # For differences.

    def at(self, states: Floats, order: int = 0) -> Floats:
        """A row for each state: the values or a derivative. Beyond a level the values are constant."""
        is_inside = ((states > self.leg.lower) & (states < self.leg.upper))[:, None]
        inside = np.minimum(np.maximum(states, self.leg.lower), self.leg.upper)
        if not order:
            return np.where(is_inside, self._formula(inside), self.leg.hit)
        # The formula goes on smoothly past a level, so a difference may straddle one.
        values = self._formula((inside + self.step * np.append(0.0, _OFFSETS)[:, None]).ravel())
        values = values.reshape(len(_OFFSETS) + 1, len(states), -1)
        return is_inside * np.tensordot(difference_weights(self.step * _OFFSETS, order), values[1:] - values[0], 1)

    def by_time(self, problem: BackwardProblem, states: Floats, now: Floats) -> Floats:
        """The derivative by the first time, from the equation. `now` is just after time 0."""
        change = problem.local_change(now, states, *(self.at(states, order) for order in range(3)))
        return np.asarray(-change * ((states > self.leg.lower) & (states < self.leg.upper))[:, None])

    def _formula(self, states: Floats) -> Floats:
        return np.asarray(_densities(self.leg, states, self.nodes) @ self.weighted + _steady(self.leg, states))


class Images:
    """The legs of a problem, and panels of states for each. `serves` says whether they are few and plain enough."""

    def __init__(self, problem: BackwardProblem, score: float) -> None:
        self._problem, self.serves = problem, False
        self._legs = _legs_of(problem)
        if not self._legs or min(leg.variance for leg in self._legs) < _LEAST_VARIANCE:
            return
        self.deviation = math.sqrt(sum(leg.variance for leg in self._legs))
        low, high = self._range(score)
        if math.isinf(low) or not all(map(_is_plain, set(self._legs))):
            return
        kinks = terminal_kinks(problem, low, high, self.deviation)
        self._panels: list[tuple[float, ...]] = []
        known: dict[tuple[_Leg, _Leg | None], tuple[float, ...]] = {}
        shapes = [_form_of(leg)._replace(mean=0.0) for leg in self._legs]
        for pair in zip(shapes, [*shapes[1:], None], strict=True):
            if pair not in known:
                known[pair] = _panel_ends(*pair, low, high, kinks)
            self._panels.append(known[pair])
        entries = [len(ends) * len(later) for ends, later in zip(self._panels, self._panels[1:], strict=False)]
        distinct = dict(zip(zip(map(_form_of, self._legs[1:]), self._panels, strict=False), entries, strict=True))
        self.serves = all(known.values()) and sum(distinct.values()) * _PANEL**4 <= _MOST_ENTRIES
        self.serves &= sum(entries) * _PANEL**4 <= _MOST_PRODUCTS

    def solve(self, problem: BackwardProblem, count: int) -> Transition:
        """For the same problem, or a small shift of it, with so many nodes in each panel."""
        legs = self._legs if problem is self._problem else _legs_of(problem)
        shares, weights = gauss_rule(count)
        later: Transition | None = None
        key: tuple[object, ...] = ()
        for leg, panels in zip(legs[::-1], self._panels[::-1], strict=True):
            # From date to date, the same matrix serves again and again.
            earlier_key, key = key, (panels, _form_of(leg), later and (_form_of(later.leg), later.nodes.tobytes()))
            if key != earlier_key:
                ends = np.array(panels)
                halves = 0.5 * (ends[1:] - ends[:-1])[:, None]
                nodes, masses = (ends[:-1, None] + halves * (1.0 + shares)).ravel(), (halves * weights).reshape(-1, 1)
                after = np.log(np.exp(nodes) - leg.drop) if leg.drop else nodes
                is_kept = (after > leg.lower_limit) & (after < leg.upper_limit)
                is_live = is_kept & (after > later.leg.lower) & (after < later.leg.upper) if later else is_kept
                states = after[is_live]
                densities = _densities(later.leg, states, later.nodes) if later else np.empty(0)
            values = np.full((len(nodes), len(problem.reward.sizes)), leg.last_hit)
            if later:
                values[is_kept] = later.leg.hit
                values[is_live] = densities @ later.weighted + _steady(later.leg, states)
            elif len(states):
                values[is_live] = problem.reward.terminal(states)
            weighted = (values - _steady(leg, nodes)) * masses * math.exp(-leg.interest)
            step = _DIFFERENCE_STEP / count * min(math.sqrt(leg.variance), leg.upper - leg.lower, 1.0)
            later = Transition(leg=leg, nodes=nodes, weighted=weighted, step=step)
        assert later is not None
        return later

    def _range(self, score: float) -> tuple[float, float]:
        """The lower end is infinite if the drops may take too much of a price."""
        legs, starts = self._legs, self._problem.starts
        least = most = mean = 0.0
        for leg in legs:
            mean += leg.mean
            least, most = min(least, mean), max(most, mean)
        powers = (0.0, 1.0) if self._problem.reward.terminal_kinks is not None else _OPAQUE_POWERS
        low = float(starts[0]) + least - score * self.deviation + powers[0] * self.deviation**2
        high = float(starts[-1]) + most + score * self.deviation + powers[1] * self.deviation**2
        if self._problem.reward.terminal_kinks is None:
            low, high = low - _OPAQUE_SCORE * self.deviation, high + _OPAQUE_SCORE * self.deviation
        lost = sum(leg.drop for leg in legs) * math.exp(most - least)
        bound = min(leg.lower for leg in legs)
        if lost:
            low = math.log(math.exp(low) - lost) if lost < _MOST_LOSS * math.exp(low) else -math.inf
        low = max(low, bound)
        is_safe = all(leg.drop < _MOST_LOSS * math.exp(max(low, leg.lower)) for leg in legs if leg.drop)
        return (low if is_safe else -math.inf), min(high, max(leg.upper for leg in legs))


def _legs_of(problem: BackwardProblem) -> list[_Leg]:
    """There are none if something changes while a level counts."""
    dynamics, reward = problem.dynamics, problem.reward
    knots, count = problem.knots, len(problem.knots) - 1
    shares, weights = gauss_rule(_TIME_NODES)
    lengths = (knots[1:] - knots[:-1])[:, None]
    times = (knots[:-1, None] + lengths * (0.5 + 0.5 * shares)).ravel()
    variances = dynamics.vol(times, np.zeros(1)) ** 2
    rates = np.array([dynamics.carry(times) - 0.5 * variances, variances, reward.discount_rate(times)])
    rates = rates.reshape(len(rates), count, _TIME_NODES)
    levels, limits = np.full((2, count, 2), [-np.inf, np.inf])
    hits, last_hits, drops = np.zeros((3, count))
    if reward.dates is None:
        probes = np.column_stack([times.reshape(count, -1), knots[1:]]).ravel()
        during, amounts = reward.levels(probes).reshape(count, -1, 2), reward.hit_amount(probes).reshape(count, -1)
        levels, limits = during[:, 0], during[:, -1]
        is_watched = np.isfinite(during[:, :-1]).any(axis=(1, 2))
        is_steady = (during[:, :-1] == during[:, :1]).all(axis=(1, 2)) & (amounts[:, :-1] == amounts[:, :1]).all(axis=1)
        if not (is_steady & (rates == rates[:, :, :1]).all(axis=(0, 2)))[is_watched].all():
            return []
        hits, last_hits = amounts[:, 0] * is_watched, amounts[:, -1]
    else:
        dates = reward.dates[reward.dates > 0.0]
        rows = np.searchsorted(knots, dates) - 1
        limits[rows], last_hits[rows] = reward.levels(dates), reward.hit_amount(dates)
    drops[np.searchsorted(knots, dynamics.drop_times) - 1] = dynamics.drops

    is_on = np.isfinite(levels).any(axis=1)
    lasts = np.flatnonzero(is_on | np.append(is_on[1:], True) | np.isfinite(limits).any(axis=1) | (drops > 0.0))
    moments = np.add.reduceat(0.5 * lengths * (rates @ weights).T, np.append(0, lasts[:-1] + 1))
    # Even dates differ by rounding, which would keep their legs from sharing a matrix.
    is_same = (np.abs(moments[1:] - moments[:-1]) <= _SAME_LEG * np.abs(moments[1:])).all(axis=1)
    moments = moments[np.maximum.accumulate(np.append(0, np.where(is_same, 0, np.arange(1, len(lasts)))))]
    terms = np.column_stack([levels, hits, drops, limits, last_hits])[lasts]
    return list(map(_Leg._make, np.hstack([moments, terms]).tolist()))


def _form_of(leg: _Leg) -> _Leg:
    """Without the amounts, on which no matrix depends."""
    return leg._replace(interest=0.0, hit=0.0, last_hit=0.0)


def _is_plain(leg: _Leg) -> bool:
    """Whether a few images are enough, and `_steady` is bounded."""
    if leg.hit and leg.interest < 0.0:
        return False
    return leg.lower < leg.upper and _image_count(leg) <= _MOST_IMAGES


def _image_count(leg: _Leg) -> int:
    return math.ceil(math.sqrt(0.5 * _IMAGE_EXPONENT * leg.variance) / (leg.upper - leg.lower))


def _panel_ends(leg: _Leg, later: _Leg | None, low: float, high: float, kinks: Floats) -> tuple[float, ...]:
    """There are none if they would be too many."""
    low, high = max(low, leg.lower), min(high, leg.upper)
    cuts = [leg.lower_limit, leg.upper_limit, *((later.lower, later.upper) if later else kinks.tolist())]
    if leg.drop:
        cuts = [math.log(math.exp(cut) + leg.drop) for cut in cuts]
    deviation = min(math.sqrt(leg.variance), 1.0)
    if later:
        deviation = min(deviation, math.sqrt(later.variance) * (1.0 - leg.drop * math.exp(-low)))
    if not 0.0 < high - low < math.sqrt(_MOST_ENTRIES) * deviation:
        return ()
    ends = [low]
    for cut in sorted({high, *(cut for cut in cuts if low < cut < high)}):
        start = ends[-1]
        parts = math.ceil((cut - start) / (_PANEL * deviation))
        ends += [start + (cut - start) * part / parts for part in range(1, parts)] + [cut]
    return tuple(ends)


def _densities(leg: _Leg, states: Floats, nodes: Floats) -> Floats:
    """Of arriving at each node from each state with no touch."""
    free = (nodes - (states + leg.mean)[:, None]) ** 2 * (-0.5 / leg.variance)
    free -= 0.5 * math.log(2.0 * math.pi * leg.variance)

    def image(before: Floats, after: Floats) -> Floats:
        return np.exp(np.maximum(free - (2.0 / leg.variance * before)[:, None] * after, -_MOST_EXPONENT))

    densities = np.exp(np.maximum(free, -_MOST_EXPONENT))
    if math.isinf(leg.upper - leg.lower):
        for level in filter(math.isfinite, (leg.lower, leg.upper)):
            densities -= image(states - level, nodes - level)
        return densities
    width, moves = leg.upper - leg.lower, nodes - states[:, None]
    for k in range(_image_count(leg) + 1):
        for level in (leg.lower - k * width, leg.upper + k * width):
            densities -= image(states - level, nodes - level)
        for shift in ((k + 1) * width, -(k + 1) * width):
            densities += image(np.full(1, shift), shift - moves)
    return densities


def _steady(leg: _Leg, states: Floats) -> Floats | float:
    """A column: what the hit would be worth if the leg lasted for ever."""
    if not (leg.hit and leg.interest):
        return leg.hit
    root = math.sqrt(leg.mean**2 + 2.0 * leg.interest * leg.variance)
    falling, rising = (-leg.mean - root) / leg.variance, (-leg.mean + root) / leg.variance
    width = leg.upper - leg.lower
    from_lower, from_upper = np.exp(falling * (states - leg.lower)), np.exp(rising * (states - leg.upper))
    across_up, across_down = math.exp(falling * width), math.exp(-rising * width)
    worth = from_lower * (1.0 - across_down) + from_upper * (1.0 - across_up)
    return leg.hit * worth[:, None] / (1.0 - across_up * across_down)
