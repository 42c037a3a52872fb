"""Survival under continuous watch: the odds of the chords, plus a correction whose mean is exactly what they miss.

The chords miss something where a level is curved, or two components are in reach of their levels. The correction of a
bridge draws its midpoint, and is the touch probability of the two halves, each corrected in turn, minus a control
that moves with the midpoint as they do but whose mean is the chords' answer. It is small, so it is computed only with
a probability in proportion to its likely size, and divided by that probability.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.elementary import TINY
from ..._numerics.jit import kernel
from .corridor import FAR, LOWER, UPPER, Corridor, clock_share, slices
from .gaussian import bridge_law
from .lines import Bridges, Odds, Spans, early_meeting_chance, meeting_chance, odds_of
from .skeleton import QUARTERS, Skeleton, fit_spans

_EFFORT = 8.0  # Midpoints for each unit of doubt, as a share of the answer.
_FINEST = 2.0**-38  # Of the horizon. On a shorter span, a difference of two variances is mostly rounding.
# Found by trial. Only components with a correlation near 1 touch their levels together.
_LIKENESS_POWER = 8
_LEAST_LIKENESS = 0.01
_JOINT_RARITY = 0.35
_LEAST_JUMP = 1e-9  # Of a level at the horizon. A smaller one is rounding.
_LEAST_ANSWER = 1e-280  # So that the effort, divided by it, stays finite.
_MOST_VALUES = 2**23
_PRODUCTS_A_CALL = 2**26  # So that the kernel returns within a tenth of a second.


class Chances(NamedTuple):
    """Unbiased estimates for each path and variant. They add up to 1, and each is precise when small."""

    touch: Floats
    survival: Floats


class _Stakes(NamedTuple):
    """For each bridge: what an error in it costs, and the probability with which the search has come this far."""

    importance: Floats
    reached: Floats


class Continuous:
    """Weighs paths against levels that count at all times."""

    def __init__(self, corridor: Corridor, fewest: int, wanted: Floats | None = None) -> None:
        self.corridor = corridor
        times, self._sags = fit_spans(corridor, fewest, wanted)
        self.skeleton = Skeleton(corridor, times)
        self._is_straight = not self._sags.any()
        self.needs_midpoints = corridor.watched > 1 or not self._is_straight
        watched = corridor.correlation[: corridor.watched, : corridor.watched]
        self._likeness = float(np.abs(watched - np.eye(len(watched))).max(initial=0.0)) ** _LIKENESS_POWER
        self._spans = self._spans_between(times[:-1], times[1:])
        # A level that jumps at the horizon has no span of its own, but counts at that instant.
        self._final_levels = corridor.levels(times[-1:])[0]
        self._jumps_at_end = not np.allclose(self._final_levels, self._spans.last[-1], rtol=0.0, atol=_LEAST_JUMP)

    def project(self, inner: Floats) -> Floats:
        """The part of the inner coefficients that is sampled: all of it."""
        return inner

    def chances(self, noise: Floats, stakes: Floats, generator: np.random.Generator) -> Chances:
        """The chances up to the horizon. `stakes` says how much each path matters."""
        nodes = np.ascontiguousarray(np.moveaxis(noise, 3, 1))
        span = np.repeat(np.arange(len(nodes) - 1), len(stakes))
        chances = self._weigh(self._spans, span, nodes[:-1], nodes[1:], stakes, generator)
        if not self._jumps_at_end:
            return chances
        ends, levels = nodes[-1, :, :, : self.corridor.watched], self._final_levels
        is_inside = ((ends > levels[:, LOWER]) & (ends < levels[:, UPPER])).all(axis=2)
        return Chances(np.where(is_inside, chances.touch, 1.0), chances.survival * is_inside)

    def touch_until(
        self, noise: Floats, until: Floats, normals: Floats, stakes: Floats, generator: np.random.Generator
    ) -> Floats:
        """The chance of a touch before a time of each path's own, at which `normals`, shape (d, n), place it."""
        nodes, times = np.moveaxis(noise, 3, 1), self.skeleton.times
        paths = np.arange(len(until))
        last = np.clip(np.searchsorted(times, until) - 1, 0, len(times) - 2)
        left, right = np.ascontiguousarray(nodes[:-1]), nodes[1:].copy()
        if not self.needs_midpoints:
            return self._touch_of_lines_until(left, right, last, until, normals)
        law = self._law(times[last], until, times[last + 1])
        right[last, paths] = _place(*law, Bridges(paths, left[last, paths], right[last, paths]), normals.T)

        # After its time, a path goes over a span without levels.
        unwatched = Spans._make(np.zeros_like(field[:1]) for field in self._spans)
        unwatched.first[:] = unwatched.last[:] = np.array([[-FAR], [FAR]])
        parts = zip(self._spans, unwatched, self._spans_between(times[last], until), strict=True)
        rank = np.arange(len(times) - 1)[:, None]
        span = np.where(rank < last, rank, np.where(rank > last, len(times) - 1, len(times) + paths))
        return self._weigh(Spans._make(map(np.concatenate, parts)), span.ravel(), left, right, stakes, generator).touch

    def _touch_of_lines_until(self, left: Floats, right: Floats, last: Ints, until: Floats, normals: Floats) -> Floats:
        """The same for straight levels on one component, where the time lies in the span `last`."""
        paths = np.arange(len(until))
        touch = self._touch_within(Bridges(last, left[last, paths], right[last, paths]), until, normals)
        for k in range(len(left) - 2, -1, -1):
            odds = odds_of(self._spans, Bridges(np.full(len(until), k), left[k], right[k]))
            touch = np.where((k < last)[:, None], odds.touch + odds.survival * touch, touch)
        return touch

    def _touch_within(self, bridges: Bridges, until: Floats, normals: Floats) -> Floats:
        """The chance that bridges touch before these times.

        A point drawn at that time would hardly ever come near a remote level, so each level's own chance is taken in
        closed form. The point serves only for what two levels do together.
        """
        spans = self._spans.take(bridges.span)
        variance, corridor = spans.variance[:, :, 0], self.corridor
        so_far = (corridor.variance(until) - corridor.variance(self._spans.start)[bridges.span])[:, :, 0]
        share = clock_share(so_far, variance, ((until - spans.start) / (spans.end - spans.start))[:, None])
        faces = [face for face in (LOWER, UPPER) if (np.abs(self._spans.first[:, :, face]) < FAR).any()] or [LOWER]

        def gaps(levels: Floats, noise: Floats) -> list[Floats]:
            return [(2 * face - 1) * (levels[:, :, face, 0] - noise[:, :, 0]) for face in faces]

        first, last = gaps(spans.first, bridges.left), gaps(spans.last, bridges.right)
        exact = [early_meeting_chance(a, b, variance, share) for a, b in zip(first, last, strict=True)]
        if len(faces) == 1:
            return exact[0]
        deviation = np.sqrt(variance * share * (1.0 - share))
        start, end = bridges.left[:, :, :1].copy(), bridges.right[:, :, :1]
        point = start + share[:, :, None] * (end - start) + (deviation * normals[0][:, None])[:, :, None]
        part = spans._replace(
            last=spans.first + share[:, :, None, None] * (spans.last - spans.first),
            variance=(share * variance)[:, :, None],
        )
        touch = odds_of(part, Bridges(np.arange(len(until)), start, point)).touch
        # Each level's exact chance replaces its sampled one as far as the other level is out of the way.
        parts = [1.0 - meeting_chance(first[other], last[other], variance) for other in (UPPER, LOWER)]
        for weight, a, b in zip(parts, first, gaps(part.last, point), strict=True):
            touch -= weight * meeting_chance(a, b, share * variance)
        return touch + parts[LOWER] * exact[LOWER] + parts[UPPER] * exact[UPPER]

    def _weigh(
        self, spans: Spans, span: Ints, left: Floats, right: Floats, stakes: Floats, generator: np.random.Generator
    ) -> Chances:
        """Join the bridges of each path. `left` and `right` have shape (spans, n, variants, d)."""
        bridges = Bridges(span, left.reshape(-1, *left.shape[2:]), right.reshape(-1, *left.shape[2:]))
        odds = odds_of(spans, bridges)
        touch, survival = odds.touch.reshape(left.shape[:3]), odds.survival.reshape(left.shape[:3])
        chances = _joined(touch, survival)
        if not self.needs_midpoints:
            return chances
        odds = self._with_joint_doubt(odds)
        importance = (stakes * _product_of_others(self._likely_survival(odds).reshape(left.shape[:2]))).ravel()
        answer = min(float(stakes @ chance[:, 0]) for chance in chances)
        importance *= _EFFORT * len(stakes) / max(answer, float(importance @ odds.doubt), _LEAST_ANSWER)
        if self.corridor.is_noiseless:  # Every doubt is then settled, and the answer is exact.
            importance = np.where(importance > 0.0, 1.0, 0.0)
        correction = self._correction(
            spans, bridges, odds, _Stakes(importance=importance, reached=np.ones(len(span))), generator
        )
        correction = correction.reshape(touch.shape)
        return _joined(touch + correction, survival - correction)

    def _correction(
        self, spans: Spans, bridges: Bridges, odds: Odds, stakes: _Stakes, generator: np.random.Generator
    ) -> Floats:
        """What to add to `odds.touch`."""
        correction = np.zeros_like(odds.touch)
        reached = np.minimum(stakes.importance * odds.doubt, stakes.reached)
        rows = np.flatnonzero(generator.random(len(reached)) * stakes.reached < reached)
        rows = rows[(spans.end - spans.start)[bridges.span[rows]] > _FINEST * self.corridor.horizon]
        if not len(rows):
            return correction
        if len(rows) * bridges.left[0].size > _MOST_VALUES:
            raise BudgetError(
                "the spot runs too close to a barrier, for too long, to tell whether it touches. "
                "Move the barrier, smooth it, or raise vol."
            )
        used, span = _renumbered(bridges.span[rows], len(spans.start))
        spans, bridges = spans.take(used), bridges.take(rows)._replace(span=span)
        middle = 0.5 * (spans.start + spans.end)
        half_spans = self._spans_between(np.append(spans.start, middle), np.append(middle, spans.end))
        gain, factor = self._law(spans.start, middle, spans.end)
        normals = generator.standard_normal((len(rows), self.corridor.dimension))
        halves = _halved(bridges, _place(gain, factor, bridges, normals), len(used))
        half_odds = self._with_joint_doubt(odds_of(half_spans, halves))

        each = half_odds.each if self._is_straight else _on_chords(spans, half_spans, bridges, factor, normals)
        control = odds.touch[rows]
        _add_control(odds.each.take(rows, axis=0), each, control)
        siblings = np.roll(self._likely_survival(half_odds), len(rows))
        inherited = _Stakes(
            importance=np.tile(stakes.importance[rows], 2) * siblings, reached=np.tile(reached[rows], 2)
        )
        touch = half_odds.touch + self._correction(half_spans, halves, half_odds, inherited, generator)
        early, late = touch[: len(rows)], touch[len(rows) :]
        correction[rows] = (early + late - early * late - control) * (stakes.reached[rows] / reached[rows])[:, None]
        return correction

    def _likely_survival(self, odds: Odds) -> Floats:
        """For each bridge, in its safest variant. Components that move alike survive as often as the least safe."""
        survival = odds.survival.max(axis=1)
        if self._likeness < _LEAST_LIKENESS:
            return survival
        apart, alike = np.maximum(survival, 0.0), np.maximum(1.0 - odds.each.max(axis=2).min(axis=1), 0.0)
        return np.asarray(apart ** (1.0 - self._likeness) * alike**self._likeness)

    def _with_joint_doubt(self, odds: Odds) -> Odds:
        """For components that move alike, a joint touch far from the levels is rare rather than small."""
        if self._likeness < _LEAST_LIKENESS:
            return odds
        return odds._replace(doubt=np.maximum(odds.doubt, 0.0) ** (1.0 - _JOINT_RARITY * self._likeness))

    def _law(self, start: Floats, inner: Floats, end: Floats) -> tuple[Floats, Floats]:
        before = self.corridor.covariance(start)
        return bridge_law(self.corridor.covariance(inner) - before, self.corridor.covariance(end) - before)

    def _spans_between(self, start: Floats, end: Floats) -> Spans:
        corridor = self.corridor
        variance = np.maximum(corridor.variance(end) - corridor.variance(start), 0.0)[:, :, : corridor.watched]
        sag = np.zeros((len(start), corridor.watched))
        if not self._is_straight:
            sag = corridor.strays(start, end, [(start + share * (end - start), 0) for share in QUARTERS])
            # Three points can miss what happens between knots, but the survey of the skeleton did not.
            has_knots = np.searchsorted(corridor.knots, end) > np.searchsorted(corridor.knots, start, "right") + 1
            surveyed = self._sags[np.searchsorted(self.skeleton.times[1:-1], start, "right")]
            sag = np.maximum(sag, surveyed * has_knots[:, None])
        return Spans(
            start=start,
            end=end,
            first=corridor.levels(start, 1),
            last=corridor.levels(end, -1),
            variance=variance.copy(),
            sag=sag,
        )


def _joined(touch: Floats, survival: Floats) -> Chances:
    """The chances of whole paths from those of their bridges, which lie along the first axis."""
    total, rest = touch[0], survival[0]
    for k in range(1, len(touch)):
        total, rest = total + rest * touch[k], rest * survival[k]
    return Chances(total, rest)


def _product_of_others(factors: Floats) -> Floats:
    products = np.ones_like(factors)
    for k in range(1, len(factors)):
        products[k] = products[k - 1] * factors[k - 1]
    after = factors[-1]
    for k in range(len(factors) - 2, -1, -1):
        products[k], after = products[k] * after, after * factors[k]
    return products


def _renumbered(span: Ints, count: int) -> tuple[Ints, Ints]:
    """The spans in use, and the rank of each bridge's span among them."""
    is_used = np.zeros(count, bool)
    is_used[span] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[span]


def _halved(bridges: Bridges, middle: Floats, spans: int) -> Bridges:
    """All the first halves, then all the second ones."""
    points = np.concatenate([bridges.left, middle, bridges.right])
    return Bridges(np.append(bridges.span, bridges.span + spans), points[: 2 * len(middle)], points[len(middle) :])


def _on_chords(spans: Spans, halves: Spans, bridges: Bridges, factor: Floats, normals: Floats) -> Floats:
    """`Odds.each` for the halves, had each component been a Brownian bridge of its own between the whole chords."""
    count, _, watched = spans.variance.shape
    share = clock_share(halves.variance[:count], spans.variance, 0.5)
    levels = spans.first + share[:, :, None] * (spans.last - spans.first)
    chords = halves._replace(
        first=np.concatenate([spans.first, levels]),
        last=np.concatenate([levels, spans.last]),
        variance=np.concatenate([share * spans.variance, (1.0 - share) * spans.variance]),
        sag=np.zeros_like(halves.sag),
    )
    own = np.eye(factor.shape[-1])[:watched]
    size = np.linalg.norm(factor[:, :, :watched], axis=3, keepdims=True)
    direction = np.where(size > 0.0, factor[:, :, :watched] / np.maximum(size, TINY), own)
    gain, scaled = np.zeros_like(factor), np.zeros_like(factor)
    gain[:, :, :watched] = share[..., None] * own
    scaled[:, :, :watched] = np.sqrt(share * (1.0 - share) * spans.variance)[..., None] * direction
    return odds_of(chords, _halved(bridges, _place(gain, scaled, bridges, normals), count)).each


def _place(gain: Floats, factor: Floats, bridges: Bridges, normals: Floats) -> Floats:
    """The noise at the inner point of each bridge."""
    out = np.empty_like(bridges.left)
    normals = np.ascontiguousarray(normals)
    for rows in slices(len(out), _PRODUCTS_A_CALL, gain[0].size):
        _fill_points(gain, factor, bridges.part(rows), normals[rows], out[rows])
    return out


@kernel
def _fill_points(gain: Floats, factor: Floats, bridges: Bridges, normals: Floats, out: Floats) -> None:
    count, variants, dimension = out.shape
    for i in range(count):
        k = bridges.span[i]
        for v in range(variants):
            for c in range(dimension):
                point = bridges.left[i, v, c]
                for j in range(dimension):
                    increment = bridges.right[i, v, j] - bridges.left[i, v, j]
                    point += gain[k, v, c, j] * increment + factor[k, v, c, j] * normals[i, j]
                out[i, v, c] = point


@kernel
def _add_control(whole: Floats, halves: Floats, control: Floats) -> None:
    """Add the change that the midpoint makes to each component's odds, times the survival of the others."""
    count, variants, watched = whole.shape
    for i in range(count):
        for v in range(variants):
            change, survival = 0.0, 1.0
            for c in range(watched):
                early, late = halves[i, v, c], halves[count + i, v, c]
                own = whole[i, v, c]
                change = change * (1.0 - own) + survival * (early + late - early * late - own)
                survival *= 1.0 - own
            control[i, v] += change
