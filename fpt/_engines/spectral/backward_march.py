"""One solution of a backward problem, at one resolution: from the horizon back to time 0, through every event."""

import math
from functools import cache

import numpy as np

from ..._boundaries import Floats
from ..._numerics.elementary import TINY
from ..._numerics.polynomials import gauss_panels, gauss_rule
from .backward_domain import Domain, Kinks
from .backward_mesh import Grading
from .backward_problem import BackwardProblem
from .backward_projection import EXTRA_NODES, Event, Piecewise, projected
from .backward_steps import Resolution, Stepper, Work
from .backward_timeline import Span, Timeline
from .lobatto import basis_at, by_element, element, locate

_INSET = 1e-9  # Of an element, as for the volatility in a step.
_WIDTHS_A_STEP = 4.5  # Over the number of steps: how far the drift may carry a feature in one, in units of its width.
_E_FOLDS_A_STEP = 2.25  # The same for the discount, the growth and the number of jumps.
FEWEST_STEPS = 3  # Of any resolution.
_LEAST_PACE = 0.25  # Even the shortest stretch gets more steps as the resolution grows.
_LATER_PACE = 2 / 3  # Fewer steps are enough where those of an earlier time go on damping.


class Values(Piecewise):
    """The solution at time 0, on its mesh."""

    def by_time(self, problem: BackwardProblem, states: Floats, now: Floats) -> Floats:
        """The derivative by the first time, from the equation. `now` is just after time 0."""
        dynamics = problem.dynamics
        value, slope, curvature = (self.at(states, order) for order in range(3))
        owners, local = locate(self.edges, np.clip(states, self.edges[0], self.edges[-1]))
        inner = self.edges[owners] + np.diff(self.edges)[owners] * (0.5 + 0.5 * local * (1.0 - _INSET))
        change = problem.local_change(now, inner, value, slope, curvature)
        if dynamics.jumps:
            nodal = np.concatenate([self.parts[:, :-1].reshape(-1, self.parts.shape[2]), self.parts[-1, -1:]])
            jump = dynamics.jumps.matrix(element(self.parts.shape[1] - 1), self.edges, states)
            change += dynamics.jump_rate * (jump @ nodal - value)
        is_inside = (states > self.edges[0]) & (states < self.edges[-1])
        return np.asarray(-change * is_inside[:, None])


class March:
    """The meshes and the steps for a problem. They also serve problems that differ from it by a small shift."""

    def __init__(self, problem: BackwardProblem, domain: Domain, kinks: Kinks, resolution: Resolution) -> None:
        self._domain, self._kinks = domain, kinks
        self.timeline = Timeline(problem, domain, kinks, resolution.fineness)
        grading = Grading(problem, domain, kinks, self.timeline, resolution.degree, resolution.fineness)
        # Once the levels have met, nothing that comes later matters.
        spans = self.timeline.spans
        self._spans = spans[: next((k for k, span in enumerate(spans) if span.is_closed), len(spans))]
        self._meshes = [grading.mesh(span) for span in self._spans]
        self._resolution, self._paces = resolution, self._paces_of(problem)
        self._steps = np.empty(0, np.int64)

    def solve(self, problem: BackwardProblem, resolution: Resolution, work: Work) -> Values:
        """The solution at time 0. The resolution may be lower in degree and in time than that of the meshes."""
        counts = resolution.steps * self._paces
        self._steps = np.ceil(np.minimum(counts, work.most) * (1.0 - _INSET)).astype(np.int64)
        saved, later = self._resolution.degree - resolution.degree, self._final(problem, resolution.degree)
        for span, mesh in zip(self._spans[::-1], self._meshes[::-1], strict=True):
            lowered = mesh._replace(shape=element(mesh.shape.degree - saved))
            stepper = Stepper(problem, self.timeline, span, lowered, resolution, work)
            later = self._through(problem, span, stepper, later, forgets=resolution.forgets)
        return Values(edges=later.edges, parts=later.parts)

    def _final(self, problem: BackwardProblem, degree: int) -> Piecewise:
        """The solution just after the last span."""
        timeline, reward, low = self.timeline, problem.reward, self._domain.low.state
        if len(self._spans) < len(timeline.spans):
            hit = reward.hit_amount(timeline.knots[timeline.spans[len(self._spans)].rows.start, None])[0]
            ends = np.array([low - 1.0, self._domain.high.state + 1.0])
            return Piecewise(edges=ends, parts=np.full((1, 3, len(reward.sizes)), hit))
        edges = self._meshes[-1].edges_at(timeline.ends_at(self._spans[-1], timeline.lasts[-1:]))[:, 0]
        first = (
            math.log(max(math.exp(edges[0]) - timeline.drops[-1], math.exp(low))) if timeline.drops[-1] else edges[0]
        )
        kinks = [kink for kink in self._kinks.terminal.tolist() if first < kink < edges[-1]]
        edges = np.array(sorted({first, *edges.tolist(), *kinks}))
        # The function may jump on an edge, so it is read at Gauss's nodes.
        count = degree + EXTRA_NODES
        values = reward.terminal(gauss_panels(edges, count)[0]).reshape(len(edges) - 1, count, -1)
        return Piecewise(edges=edges, parts=_to_lobatto(count) @ values)

    def _through(
        self, problem: BackwardProblem, span: Span, stepper: Stepper, later: Piecewise, *, forgets: bool
    ) -> Piecewise:
        timeline, values = self.timeline, np.empty(0)
        hits = problem.reward.hit_amount(timeline.knots[span.rows.start + 1 : span.rows.stop + 1]).tolist()
        for row, hit in zip(span.rows[::-1], hits[::-1], strict=True):
            if row + 1 == span.rows.stop or timeline.is_event[row + 1]:
                lower, upper = timeline.limits[row + 1].tolist()
                event = Event(drop=float(timeline.drops[row + 1]), lower_limit=lower, upper_limit=upper, hit=hit)
                time = timeline.lasts[row : row + 1]
                edges = stepper.edges_at(time)
                importances = stepper.importances(time, edges, may_jump=bool(len(self._kinks.vol)))
                values = projected(later, event, edges[:, 0].copy(), importances)
                if forgets and not self._domain.low.is_reached:
                    values[0] = 0.0
                # If paths reach the top, the price is no true martingale. They are too few to matter, and come back.
                if forgets or (self._domain.high.is_reached and row + 2 == len(timeline.knots)):
                    values[-1] = 0.0
                stepper.write_levels(values, time)
            values = stepper.stretch(values, row, int(self._steps[row]))
            if row == span.rows.start or timeline.is_event[row]:
                edges = stepper.edges_at(timeline.firsts[row : row + 1])[:, 0].copy()
                later = Piecewise(edges=edges, parts=by_element(values, stepper.shape.degree))
        return later

    def _paces_of(self, problem: BackwardProblem) -> Floats:
        """For each stretch, a factor on the number of steps. The event before sees what the last few leave undamped."""
        dynamics, timeline = problem.dynamics, self.timeline
        knots, middles = timeline.knots, 0.5 * (timeline.firsts + timeline.lasts)
        lengths, events = timeline.lengths, np.maximum.accumulate(np.arange(len(knots)) * timeline.is_event)[:-1]
        since_event = knots[1:] - knots[events]
        shares = lengths / since_event
        if not dynamics.ignores_time:  # A burst of volatility is short only by the calendar.
            variances = dynamics.checked_vol(middles, problem.typical_start) ** 2 * lengths
            sums = variances.cumsum()
            shares = np.maximum(shares, variances / (np.maximum(sums - (sums - variances)[events], variances) + TINY))
        vol = self._domain.deviation / math.sqrt(knots[-1])
        drifts = np.abs(dynamics.carry(middles) - dynamics.compensator) + 0.5 * vol**2
        rates = drifts + np.abs(problem.reward.discount_rate(middles)) + dynamics.jump_rate
        paces = np.maximum(drifts / (_WIDTHS_A_STEP * vol * np.sqrt(since_event)), rates / _E_FOLDS_A_STEP)
        paces = np.maximum(np.maximum(paces * lengths, np.where(events, _LATER_PACE, 1.0) * shares), _LEAST_PACE)
        # The first step from rough values has an error of its own, so no two resolutions may give it the same length.
        return np.where(timeline.is_event[1:], np.ceil(FEWEST_STEPS * paces * (1.0 - _INSET)) / FEWEST_STEPS, paces)


@cache
def _to_lobatto(count: int) -> Floats:
    """From the values of a polynomial at Gauss's nodes to those at as many of Lobatto's."""
    return np.asarray(np.linalg.inv(basis_at(element(count - 1), 2.0 * gauss_rule(count)[0] - 1.0)))
