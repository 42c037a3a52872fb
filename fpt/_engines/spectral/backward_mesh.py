"""Meshes that are fine wherever the solution has lately been rough."""

import math
from bisect import bisect_left
from collections.abc import Iterator
from itertools import accumulate, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.elementary import TINY
from .backward_domain import Domain, Kinks
from .backward_problem import BackwardProblem
from .backward_timeline import ROOM, Span, Timeline
from .lobatto import Element, element

MOST_NODES = 2**15
# The width of an element is the first number times the scale of a nearby feature, plus the second times its distance.
_WIDTH, _GROWTH = 1.5, 0.45
_REMOTE_GROWTH = 0.3
_WIDEST = 2.0  # So that a polynomial follows the price, which is the exponential of the state.
_STEEPEST = 1.5  # The most by which the logarithm of the volatility changes within an element.
_SATURATED = 30.0  # With a greater deviation the solution is linear in the price, however steep the volatility.
_LAYER = 6.0  # In units of diffusivity / drift: the scale of the layer at an end that the drift leaves.
_LEAST_SCALE, _LEAST_FAR_SCALE = 1e-6, 0.1
_LEAST_DEVIATION_SHARE = 0.2
_SAME_PLACE = 2e-5  # In standard deviations.
_JUMP_WIDTH, _LEAST_STEP = 1e-11, 1e-3  # A wider sliver is kept if the volatility changes across it by this share.
_STEEPEST_WIDTH = 0.02  # In standard deviations. A quicker change of the volatility is a kink, and has its edges.
_REMEMBERED = 6  # The latest features that are followed through a drop.
_MOST_FEATURES = 256
_DEGREES_SAVED, _KINKED_WIDTH = 3, 0.4
_EVEN_PROBES = np.linspace(0.0, 1.0, 65)
_GRADED_PROBES = np.concatenate([-(2.0 ** np.arange(-20, 1)), [0.0], 2.0 ** np.arange(-20, 1)])
_NEAR_PROBES = np.linspace(-8.0, 8.0, 33)  # In standard deviations from a start.
_SPEED_PROBES = np.array([0.0, 0.25, 0.75, 1.0])
_BULK_SCORE = 3.5
_MOST_BULK_ELEMENTS = 40


class Features(NamedTuple):
    """States near which the solution varies on a short scale, in standard deviations of the final state."""

    states: Floats
    scales: Floats  # Increasing.


class Mesh(NamedTuple):
    """Edges that move with the two ends."""

    shape: Element
    edges: Floats
    shares: Floats  # (edges, 2): of the move of each end.

    def edges_at(self, ends: Floats) -> Floats:
        """For ends of shape (2, ...)."""
        moves = ends.T - self.edges[[0, -1]]
        return np.asarray((self.edges + moves @ self.shares.T).T)


def features_of(problem: BackwardProblem, domain: Domain, kinks: Kinks, timeline: Timeline) -> Features:
    """Each kink and cut, with the scale to which it has spread by the next event, going back in time."""
    low, high, horizon = domain.low.state, domain.high.state, problem.reward.horizon
    found = [(state, age, end) for state, age, end in _rough_places(kinks, timeline) if low <= state <= high]
    if not found:
        return Features(states=np.empty(0), scales=np.empty(0))
    states, ages, ends = np.array(found).T
    vols = problem.dynamics.vol(np.maximum(ends - 0.5 * ages, 0.0), states)
    scales = np.fmin(vols * np.sqrt(ages) / domain.deviations(states), np.sqrt(ages / horizon))
    # One is kept of those that have about the same scale, and are within that scale of one another.
    kept = {}
    for scale, state in sorted(zip(np.maximum(scales, _LEAST_SCALE).tolist(), states.tolist(), strict=True))[::-1]:
        octave = 2.0 ** math.floor(math.log2(scale))
        kept[octave, 2.0 * state // (domain.deviation * octave)] = state, scale
    return Features(*np.array(sorted(kept.values(), key=itemgetter(1))).T)


def _rough_places(kinks: Kinks, timeline: Timeline) -> Iterator[tuple[float, float, float]]:
    """A state, for how long it spreads, and the time at which the solution is rough there."""
    events = timeline.is_event.nonzero()[0]
    times, limits, drops = (part[events].tolist() for part in (timeline.knots, timeline.limits, timeline.drops))
    lengths, rows = [end - start for start, end in pairwise(times)], events.tolist()
    for span in timeline.spans:
        first, last = bisect_left(rows, span.rows.start + 1), bisect_left(rows, span.rows.stop)
        for state in (0.5 * (span.least + span.most))[list(span.is_on)].tolist():
            yield state, min(lengths[max(first - 2, 0) : last + 1]), float(timeline.knots[span.rows.stop])

    latest = dict.fromkeys(kinks.terminal.tolist(), times[-1])  # And the time at which each was sharp.
    yield from ((state, lengths[-1], times[-1]) for state in latest)
    for k in range(len(times) - 1, 0, -1):
        # A cut also leaves a sharp edge in the law of the survivors, which the following time must resolve.
        yield from ((state, min(lengths[k - 1 : k + 1]), times[k]) for state in limits[k])
        if drop := drops[k]:
            kept = sorted(latest, key=latest.__getitem__)[: _REMEMBERED + len(kinks.terminal)]
            cuts = [cut for pair in limits[k : k + 2] for cut in pair if math.isfinite(cut)]
            latest = {state: latest[state] for state in kept} | dict.fromkeys([*cuts, -math.inf], times[k])
            latest = {math.log(math.exp(state) + drop): born for state, born in latest.items()}
            yield from ((state, born - times[k - 1], times[k]) for state, born in latest.items())


class Grading:
    """The meshes of one problem at one fineness."""

    def __init__(
        self, problem: BackwardProblem, domain: Domain, kinks: Kinks, timeline: Timeline, degree: int, fineness: float
    ) -> None:
        self._problem, self._domain = problem, domain
        self._kinks, self._timeline = kinks, timeline
        self._features = features_of(problem, domain, kinks, timeline)
        self._degree, self._fineness = degree, fineness
        self._likely = domain.likely

    def mesh(self, span: Span) -> Mesh:
        """That of a span, with its ends in the middle of their ranges."""
        low, high = (0.5 * (span.least + span.most)).tolist()
        fixed = self._fixed_edges(span, low, high)
        probes, counts = self._counts(span, low, high)
        at_fixed = np.interp(fixed, probes, counts).tolist()
        # Where kinks make the elements narrow anyway, a lower degree on still narrower ones costs less.
        layouts = [
            (_parts(at_fixed, self._fineness / width), self._degree - saved)
            for width, saved in ((1.0, 0), (_KINKED_WIDTH, _DEGREES_SAVED))
        ]
        parts, degree = min(layouts, key=lambda layout: sum(layout[0]) * layout[1] ** 2)
        if not sum(parts) * degree <= MOST_NODES:
            raise BudgetError(f"the volatility is too low, or too rough, for a mesh of {MOST_NODES:,} nodes")
        firsts = np.array([0, *accumulate(parts)])
        edges = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, at_fixed), counts, probes)
        edges[firsts] = fixed
        return Mesh(shape=element(degree), edges=edges, shares=self._shares(span, edges))

    def _fixed_edges(self, span: Span, low: float, high: float) -> Floats:
        jumps, fixed = self._problem.dynamics.jumps, [self._kinks.vol]
        if jumps:
            shifts = np.append(jumps.breaks, 2.0 * jumps.breaks)
            fixed += [end - shifts for end, is_on in zip((low, high), span.is_on, strict=True) if is_on]
        edges = np.sort(np.concatenate(fixed))
        if not len(edges):
            return np.array([low, high])
        # A kink is found as the two ends of a sliver, which as an element would only add rounding.
        least = _SAME_PLACE * min(self._domain.deviation, high - low)
        edges = edges[(edges > low + least) & (edges < high - least)]
        gaps = edges - np.concatenate([[low], edges[:-1]])
        is_kept = gaps > least
        if not is_kept.all():
            changes = np.abs(np.diff(np.log(self._deviations(edges)), prepend=np.nan))
            is_kept |= (gaps > _JUMP_WIDTH) & (changes > _LEAST_STEP)
        return np.concatenate([[low], edges[is_kept], [high]])

    def _shares(self, span: Span, edges: Floats) -> Floats:
        """The edges follow an end up to the first kink of the volatility that is far enough from it."""
        if span.stands_still:
            return np.zeros((len(edges), 2))
        stops = np.concatenate([edges[:1], self._kinks.vol, edges[-1:]]).clip(edges[0], edges[-1])
        shares = []
        for end, spread in zip(edges[[0, -1]], span.most - span.least, strict=True):
            distances = np.abs(stops - end)
            reach = distances[distances > min(0.5 * ROOM * spread, 0.5 * distances.max())].min()
            shares.append(np.maximum(1.0 - np.abs(edges - end) / reach, 0.0))
        return np.column_stack(shares)

    def _counts(self, span: Span, low: float, high: float) -> tuple[Floats, Floats]:
        """States from one end to the other, and the number of elements that are wanted up to each."""
        domain = self._domain
        states = np.concatenate([[low, high], self._features.states])
        scales = np.concatenate([self._layers(span, low, high), self._features.scales])
        sharp = (scales < 0.5).nonzero()[0][:_MOST_FEATURES, None]
        graded = (states[sharp] + domain.deviation * _GRADED_PROBES)[np.abs(_GRADED_PROBES) >= 0.5 * scales[sharp]]
        near = [start + domain.deviation * _NEAR_PROBES for start in self._problem.starts[[0, -1]].tolist()]
        probes = np.concatenate([low + (high - low) * _EVEN_PROBES, graded, *near, states, self._kinks.vol])
        probes = np.array(sorted(set(_within(probes, low, high).tolist())))
        middles, gaps = 0.5 * (probes[:-1] + probes[1:]), probes[1:] - probes[:-1]
        deviations = self._deviations(middles)

        # Lamperti's distance, in standard deviations. A feature beyond an end is counted from there.
        distances = _running_sums(gaps / deviations)
        at_middles = 0.5 * (distances[:-1] + distances[1:])
        at_features = np.interp(states, probes, distances) + (states - _within(states, low, high)) / domain.deviation
        widths = (_WIDTH * scales[:, None] + _GROWTH * np.abs(at_middles - at_features[:, None])).min(axis=0)
        for first, last, least in self._bulks():
            ends = np.interp([first, last], probes, distances)
            if first < high and last > low:
                beyond = np.abs(at_middles - _within(at_middles, *ends))
                widths = np.minimum(widths, _WIDTH * np.hypot(1.0, least / deviations) + _GROWTH * beyond)
        # What few paths reach may be resolved less well.
        widths += _REMOTE_GROWTH * np.abs(at_middles - _within(at_middles, *np.interp(self._likely, probes, distances)))
        # Far below all features the price is too small to matter.
        lowest = max(self._likely[0], min(self._problem.starts[0], self._features.states.min(initial=np.inf)) - _WIDEST)
        widest = _WIDEST + _GROWTH * np.maximum(lowest - middles, 0.0)
        densities = np.maximum(1.0 / (widths * deviations), 1.0 / widest)
        logarithms = np.log(np.minimum(deviations, _SATURATED))
        changes = np.concatenate([[0.0], np.abs(logarithms[1:] - logarithms[:-1])])
        steepness = np.minimum(changes / _STEEPEST, gaps / (_STEEPEST_WIDTH * domain.deviation))
        return probes, _running_sums(np.maximum(densities * gaps, steepness))

    def _bulks(self) -> list[tuple[float, float, float]]:
        """Ranges of states through which the drift and the jumps carry the features, and how far they blur them."""
        problem, domain = self._problem, self._domain
        states = self._features.states
        if problem.reward.terminal_kinks is None:
            states = np.append(states, problem.starts[[0, -1]] + _BULK_SCORE * domain.deviation * np.array([-1.0, 1.0]))
        if domain.travel[1] - domain.travel[0] > _BULK_SCORE * domain.deviation:
            states = np.append(states, self._likely)  # The drift carries what a far end gets wrong.
        if not len(states):
            return []
        states = _within(states, *self._likely)
        first, last = states.min() - domain.travel[1], states.max() - domain.travel[0] + 0.5 * domain.deviation**2
        bulks = [(first, last, 0.0)]
        if jumps := problem.dynamics.jumps:
            count = problem.dynamics.jump_rate * problem.reward.horizon
            first, last = first - jumps.reach(count, _BULK_SCORE, 1), last + jumps.reach(count, _BULK_SCORE, -1)
            bulks.append((first, last, max(jumps.width, (last - first) / (_WIDTH * _MOST_BULK_ELEMENTS))))
        return bulks

    def _layers(self, span: Span, low: float, high: float) -> Floats:
        """The scale of the layer at each end, where the drift or a moving level is strong beside the noise."""
        dynamics, timeline = self._problem.dynamics, self._timeline
        rows = np.array(span.rows[:: -(-len(span.rows) // _MOST_FEATURES)])
        times = timeline.inside(rows[:, None], _SPEED_PROBES)
        ends = timeline.ends_at(span, times.ravel()).T.reshape(*times.shape, 2)
        speeds = (ends[:, 1::2] - ends[:, ::2]) / np.maximum(times[:, 1::2] - times[:, ::2], TINY)[:, :, None]
        times, ends = times[:, 1:3].ravel(), ends[:, 1:3].reshape(-1, 2)
        variances = dynamics.checked_vol(times[:, None], ends + np.array([1.0, -1.0]) * _SAME_PLACE * (high - low)) ** 2
        drifts = (dynamics.carry(times) - dynamics.compensator)[:, None] - 0.5 * variances - speeds.reshape(-1, 2)
        layers = _LAYER * 0.5 * variances / np.maximum(drifts * [1.0, -1.0], 1.0 / _SATURATED**4)
        least = np.where(span.is_on, _LEAST_SCALE, _LEAST_FAR_SCALE)
        return np.maximum(layers.min(axis=0) / self._deviations(np.array([low, high])), least)

    def _deviations(self, states: Floats) -> Floats:
        """Where the volatility fades, only a jump or a drop takes a path, and the solution is no rougher for it."""
        typical = self._domain.deviation
        deviations = self._domain.deviations(states)
        deviations[np.isnan(deviations)] = typical
        return np.maximum(deviations, _LEAST_DEVIATION_SHARE * typical / self._fineness)


def _parts(counts: list[float], factor: float) -> list[int]:
    """The number of elements between each two fixed edges, from the number that are wanted up to each."""
    fewest = 1 + (len(counts) == 2)
    return [max(math.ceil(min(MOST_NODES, factor * (end - start)) - 0.25), fewest) for start, end in pairwise(counts)]


def _within(values: Floats, low: float, high: float) -> Floats:
    """As np.clip, in a fifth of its time."""
    return np.minimum(np.maximum(values, low), high)


def _running_sums(terms: Floats) -> Floats:
    return np.concatenate([[0.0], terms.cumsum()])
