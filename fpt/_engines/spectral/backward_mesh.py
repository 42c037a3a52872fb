"""Meshes that are fine wherever the solution has lately been rough, and the passage of values from one to another."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._boundaries import Floats, Ints
from ..._errors import BudgetError
from ..._numerics.elementary import TINY
from .backward_domain import Domain, Kinks
from .backward_problem import BackwardProblem
from .backward_timeline import ROOM, Span, Timeline
from .lobatto import Element, basis_at, element, locate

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
_MANY_KINKS, _DEGREES_SAVED, _KINKED_WIDTH = 40, 3, 0.4
_EVEN_PROBES = np.linspace(0.0, 1.0, 65)
_GRADED_PROBES = np.concatenate([-(2.0 ** np.arange(-20, 1)), [0.0], 2.0 ** np.arange(-20, 1)])
_NEAR_PROBES = np.linspace(-8.0, 8.0, 33)  # In standard deviations from a start.
_SPEED_PROBES = np.array([0.0, 0.25, 0.75, 1.0])
_BULK_SCORE = 3.5
_MOST_BULK_ELEMENTS = 40


class Features(NamedTuple):
    """States near which the solution varies on a short scale, in standard deviations of the final state."""

    states: Floats
    scales: Floats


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
    events = np.flatnonzero(timeline.is_event)
    times, limits = timeline.knots[events], timeline.limits[events]
    # A cut also leaves a sharp edge in the law of the survivors, which the following time must resolve.
    lengths = np.diff(times)
    shortest = np.minimum(np.append(lengths[0], lengths), np.append(lengths, lengths[-1]))
    states = [limits[1:].ravel(), kinks.terminal]
    ages = [np.repeat(shortest[1:], 2), np.full(len(kinks.terminal), lengths[-1])]
    ends = [np.repeat(times[1:], 2), np.full(len(kinks.terminal), times[-1])]
    for span in timeline.spans:
        first, last = np.searchsorted(events, [span.rows.start + 1, span.rows.stop])
        around = slice(max(first - 2, 0), last + 1)
        states.append(np.where(span.is_on, 0.5 * (span.least + span.most), np.inf))
        ages.append(np.full(2, lengths[around].min()))
        ends.append(np.full(2, timeline.knots[span.rows.stop]))

    latest = {float(state): times[-1] for state in kinks.terminal}  # And the time at which each was sharp.
    for k in np.flatnonzero(timeline.drops[events])[::-1]:
        kept = sorted(latest, key=latest.__getitem__)[: _REMEMBERED + len(kinks.terminal)]
        cuts = limits[k : k + 2].ravel()
        latest = {state: latest[state] for state in kept} | dict.fromkeys(cuts[np.isfinite(cuts)].tolist(), times[k])
        drop = timeline.drops[events[k]]
        latest = {math.log(math.exp(state) + drop): born for state, born in latest.items()} | {math.log(drop): times[k]}
        states.append(np.array(list(latest)))
        ages.append(np.array(list(latest.values())) - times[k - 1])
        ends.append(np.full(len(latest), times[k]))

    place, age, end = map(np.concatenate, (states, ages, ends))
    is_inside = (place >= domain.low.state) & (place <= domain.high.state)
    place, age, end = place[is_inside], age[is_inside], end[is_inside]
    if not len(place):
        return Features(states=place, scales=place)
    vols = problem.dynamics.vol(np.maximum(end - 0.5 * age, 0.0), place)
    scales = np.fmin(np.fmin(vols * np.sqrt(age) / domain.deviations(place), 1.0), np.sqrt(age / times[-1]))
    return _thinned(place, np.maximum(scales, _LEAST_SCALE), domain.deviation)


def _thinned(states: Floats, scales: Floats, deviation: float) -> Features:
    """One of those that have about the same scale, and are within that scale of one another."""
    octaves = np.floor(np.log2(scales))
    cells = np.floor(2.0 * states / (deviation * 2.0**octaves))
    order = np.argsort(scales)
    kept = order[np.unique((cells + 1j * octaves)[order], return_index=True)[1]]
    return Features(states=states[kept], scales=scales[kept])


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
        low, high = 0.5 * (span.least + span.most)
        fixed = self._fixed_edges(span, low, high)
        is_crowded = len(fixed) > _MANY_KINKS
        probes, counts = self._counts(span, low, high)
        counts *= self._fineness / (_KINKED_WIDTH if is_crowded else 1.0)
        at_fixed = np.interp(fixed, probes, counts)
        parts = np.maximum(np.ceil(np.diff(at_fixed) - 0.25), 1 + (len(fixed) == 2))
        degree = self._degree - _DEGREES_SAVED * is_crowded
        if not parts.sum() * degree <= MOST_NODES:
            raise BudgetError(f"the volatility is too low, or too rough, for a mesh of {MOST_NODES:,} nodes")
        firsts = np.append(0, np.cumsum(parts)).astype(np.int64)
        edges = np.interp(np.interp(np.arange(firsts[-1] + 1), firsts, at_fixed), counts, probes)
        edges[firsts] = fixed
        return Mesh(shape=element(degree), edges=edges, shares=self._shares(span, edges))

    def _fixed_edges(self, span: Span, low: float, high: float) -> Floats:
        jumps, fixed = self._problem.dynamics.jumps, [self._kinks.vol]
        if jumps:
            shifts = np.append(jumps.breaks, 2.0 * jumps.breaks)
            fixed += [end - shifts for end, is_on in zip((low, high), span.is_on, strict=True) if is_on]
        edges = np.sort(np.concatenate(fixed))
        # A kink is found as the two ends of a sliver, which as an element would only add rounding.
        least = _SAME_PLACE * min(self._domain.deviation, high - low)
        edges = edges[(edges > low + least) & (edges < high - least)]
        gaps = np.diff(edges, prepend=low)
        is_kept = gaps > least
        if not is_kept.all():
            changes = np.abs(np.diff(np.log(self._deviations(edges)), prepend=np.nan))
            is_kept |= (gaps > _JUMP_WIDTH) & (changes > _LEAST_STEP)
        return np.concatenate([[low], edges[is_kept], [high]])

    def _shares(self, span: Span, edges: Floats) -> Floats:
        """The edges follow an end up to the first kink of the volatility that is far enough from it."""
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
        states = np.append(self._features.states, [low, high])
        scales = np.append(self._features.scales, self._layers(span, low, high))
        is_sharp = np.argsort(scales)[:_MOST_FEATURES]
        is_sharp = is_sharp[scales[is_sharp] < 0.5]
        offsets = domain.deviation * _GRADED_PROBES
        graded = (states[is_sharp, None] + offsets)[np.abs(_GRADED_PROBES) >= 0.5 * scales[is_sharp, None]]
        near = self._problem.starts[[0, -1], None] + domain.deviation * _NEAR_PROBES
        probes = np.concatenate([low + (high - low) * _EVEN_PROBES, graded, near.ravel(), states, self._kinks.vol])
        probes = np.unique(np.clip(probes, low, high))
        middles, gaps = 0.5 * (probes[:-1] + probes[1:]), np.diff(probes)
        deviations = self._deviations(middles)

        # Lamperti's distance, in standard deviations. A feature beyond an end is counted from there.
        distances = np.append(0.0, np.cumsum(gaps / deviations))
        at_middles = 0.5 * (distances[:-1] + distances[1:])
        at_features = np.interp(states, probes, distances) + (states - np.clip(states, low, high)) / domain.deviation
        widths = (_WIDTH * scales + _GROWTH * np.abs(at_middles[:, None] - at_features)).min(axis=1)
        for first, last, least in self._bulks():
            ends = np.interp([first, last], probes, distances)
            if first < high and last > low:
                beyond = np.abs(at_middles - np.clip(at_middles, *ends))
                widths = np.minimum(widths, _WIDTH * np.hypot(1.0, least / deviations) + _GROWTH * beyond)
        # What few paths reach may be resolved less well.
        widths += _REMOTE_GROWTH * np.abs(at_middles - np.clip(at_middles, *np.interp(self._likely, probes, distances)))
        # Far below all features the price is too small to matter.
        lowest = max(self._likely[0], min(self._problem.starts[0], self._features.states.min(initial=np.inf)) - _WIDEST)
        widest = _WIDEST + _GROWTH * np.maximum(lowest - middles, 0.0)
        densities = np.maximum(1.0 / (widths * deviations), 1.0 / widest)
        logarithms = np.log(np.minimum(deviations, _SATURATED))
        changes = np.append(0.0, np.abs(logarithms[1:] - logarithms[:-1]))
        steepness = np.minimum(changes / _STEEPEST, gaps / (_STEEPEST_WIDTH * domain.deviation))
        return probes, np.append(0.0, np.cumsum(np.maximum(densities * gaps, steepness)))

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
        states = np.clip(states, *self._likely)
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
        ends = np.broadcast_to([low, high], (*times.shape, 2))
        if any(span.is_on):
            ends = np.where(span.is_on, timeline.levels(times.ravel()).reshape(ends.shape), ends)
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


class Projection:
    """Values on a mesh for a function of the state after a drop, which is replaced by a constant beyond two limits.

    The integral against each node's polynomial is exact, whatever kinks and cuts there are. So a mesh need not
    resolve them, but only what they have spread to by the next event.
    """

    def __init__(self, shape: Element, edges: Floats, kinks: Floats, drop: float, limits: Floats) -> None:
        after = np.concatenate([kinks, limits[np.isfinite(limits)]])
        cuts = np.append(np.log(np.exp(after) + drop), math.log(drop)) if drop else after
        cuts = np.union1d(edges, cuts[(cuts > edges[0]) & (cuts < edges[-1])])
        nodes, weights = gauss_rule(shape.degree + 3)
        middles, halves = 0.5 * (cuts[:-1] + cuts[1:]), 0.5 * np.diff(cuts)
        owners = np.searchsorted(edges, cuts[:-1], "right") - 1
        widths = np.diff(edges)[owners, None]
        states = middles[:, None] + halves[:, None] * nodes
        tests = basis_at(shape, 2.0 * (states - edges[owners, None]) / widths - 1.0)
        self._tests = (tests * (2.0 * halves[:, None] * weights / widths)[:, :, None] / shape.weights).transpose(
            0, 2, 1
        )
        self._firsts = np.searchsorted(owners, np.arange(len(edges) - 1))
        self._states, self._ends = _dropped(states, drop), _dropped(edges[[0, -1]], drop)
        centres = _dropped(middles, drop)
        self._is_out = (centres <= limits[0]) | (centres >= limits[1])
        self._is_end_out = np.array([self._is_out[0], self._is_out[-1]])
        self._centres = centres
        self._links: tuple[Ints, Floats, Ints, Floats] | None = None

    def of_function(self, function: Callable[[Floats], Floats], least: float, outside: float) -> tuple[Floats, Floats]:
        """Values of shape (elements, nodes, columns), and those at the two ends. States are `least` or more."""
        is_in = ~self._is_out
        places = np.maximum(np.append(self._ends, self._states[is_in]), least)
        found = function(places)
        values = np.full((*self._states.shape, found.shape[1]), outside)
        values[is_in] = found[2:].reshape(-1, *values.shape[1:])
        return np.add.reduceat(self._tests @ values, self._firsts), np.where(
            self._is_end_out[:, None], outside, found[:2]
        )

    def of_values(self, edges: Floats, values: Floats, outside: float) -> tuple[Floats, Floats]:
        """The same for values on these edges, which are constant beyond them. The edges are the same in each call."""
        if self._links is None:
            shape = element(values.shape[1] - 1)
            owners = locate(edges, self._centres)[0]
            local = 2.0 * (self._states - edges[owners, None]) / np.diff(edges)[owners, None] - 1.0
            end_owners, end_local = locate(edges, np.clip(self._ends, edges[0], edges[-1]))
            self._links = (
                owners,
                self._tests @ basis_at(shape, np.clip(local, -1.0, 1.0)),
                end_owners,
                basis_at(shape, end_local),
            )
        owners, links, end_owners, end_links = self._links
        sources = np.where(self._is_out[:, None, None], outside, values[owners])
        ends = np.where(self._is_end_out[:, None], outside, (end_links[:, None] @ values[end_owners])[:, 0])
        return np.add.reduceat(links @ sources, self._firsts), ends


def _dropped(states: Floats, drop: float) -> Floats:
    return np.log(np.maximum(np.exp(states) - drop, TINY)) if drop else states


@cache
def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """The nodes and the weights on [−1, 1]."""
    return legendre.leggauss(count)
