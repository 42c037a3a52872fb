"""One solution of a backward problem, at one resolution: from the horizon back to time 0, through every event."""

import math
from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats
from .backward_domain import Domain, Kinks
from .backward_mesh import Grading, Projection
from .backward_problem import BackwardProblem
from .backward_steps import Stepper, Work
from .backward_timeline import Span, Timeline
from .lobatto import basis_at, by_element, element, locate

_INSET = 1e-9  # Of an element, as for the volatility in a step.
_WIDTHS_A_STEP = 6.0  # Over the number of steps: how far the drift may carry a feature in one, in units of its width.
_E_FOLDS_A_STEP = 3.0  # The same for the discount, the growth and the number of jumps.


class Resolution(NamedTuple):
    """How finely a problem is solved."""

    score: float  # The reach of the domain, in standard deviations.
    degree: int
    fineness: float  # A factor on the number of elements.
    stages: int
    forgets: bool  # Paths that reach a far end earn nothing. If that changes the result, the domain is too small.
    steps: int  # From one event to the next. Each damps what is left of a kink about a hundredfold.


class Values(NamedTuple):
    """The solution at time 0, on its mesh."""

    edges: Floats
    parts: Floats  # (elements, nodes, columns)

    def at(self, states: Floats, order: int = 0) -> Floats:
        """A row for each state: the values or a derivative. Beyond the ends the values are constant."""
        shape, parts = element(self.parts.shape[1] - 1), self.parts
        for _ in range(order):
            parts = shape.derivative @ (parts - parts[:, :1]) * (2.0 / np.diff(self.edges))[:, None, None]
        inside = np.clip(states, self.edges[0], self.edges[-1])
        owners, local = locate(self.edges, inside)
        values = (basis_at(shape, local)[:, None] @ parts[owners])[:, 0]
        return np.asarray(values * (inside == states)[:, None] if order else values)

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
        counts = np.maximum(resolution.steps * self._paces, resolution.fineness - 0.5)
        self._steps = np.ceil(np.minimum(counts, work.most) * (1.0 - _INSET)).astype(np.int64)
        saved = self._resolution.degree - resolution.degree
        later = None
        if len(self._spans) < len(self.timeline.spans):
            closing = self.timeline.spans[len(self._spans)].rows.start
            hit = problem.reward.hit_amount(self.timeline.knots[closing, None])[0]
            ends = np.array([self._domain.low.state - 1.0, self._domain.high.state + 1.0])
            later = Values(edges=ends, parts=np.full((1, 3, len(problem.reward.sizes)), hit))
        for span, mesh in zip(self._spans[::-1], self._meshes[::-1], strict=True):
            lowered = mesh._replace(shape=element(mesh.shape.degree - saved))
            stepper = Stepper(problem, self.timeline, span, lowered, resolution.stages, work)
            later = self._through(problem, span, stepper, later, forgets=resolution.forgets)
        assert later is not None
        return later

    def _through(
        self, problem: BackwardProblem, span: Span, stepper: Stepper, later: Values | None, *, forgets: bool
    ) -> Values:
        timeline, projections = self.timeline, dict[bytes, Projection]()
        shape, values = stepper.shape, np.empty(0)
        for row in span.rows[::-1]:
            if row + 1 == span.rows.stop or timeline.is_event[row + 1]:
                edges = stepper.edges_at(timeline.inside(row, np.ones(1)))[:, 0]
                drop, limits = float(timeline.drops[row + 1]), timeline.limits[row + 1]
                hit = float(problem.reward.hit_amount(timeline.knots[row + 1, None])[0])
                if later is None:
                    parts, ends = self._terminal(
                        problem, Projection(shape, edges, self._kinks.terminal, drop, limits), hit
                    )
                else:
                    key = np.concatenate([[drop], limits, edges, later.edges]).tobytes()
                    if key not in projections:
                        projections = {key: Projection(shape, edges, later.edges, drop, limits)}
                    parts, ends = projections[key].of_values(later.edges, later.parts, hit)
                ends[[forgets and not self._domain.low.is_reached, forgets]] = 0.0
                values = stepper.joined(parts, ends, row)
            values = stepper.stretch(values, row, int(self._steps[row]))
            if row == span.rows.start or timeline.is_event[row]:
                edges = stepper.edges_at(timeline.inside(row, np.zeros(1)))[:, 0]
                later = Values(edges=edges, parts=by_element(values, shape.degree))
        assert later is not None
        return later

    def _terminal(self, problem: BackwardProblem, projection: Projection, hit: float) -> tuple[Floats, Floats]:
        parts, ends = projection.of_function(problem.reward.terminal, self._domain.low.state, hit)
        if self._domain.high.is_reached:
            # The price is then no true martingale. Paths that come this far are too few to matter, and come back.
            ends[1] = 0.0
        return parts, ends

    def _paces_of(self, problem: BackwardProblem) -> Floats:
        """For each stretch, a factor on the number of steps. The event before sees what the last few leave undamped."""
        dynamics, timeline = problem.dynamics, self.timeline
        knots, rows = timeline.knots, np.arange(len(timeline.knots) - 1)
        lengths, middles = np.diff(knots), timeline.inside(rows, np.full(1, 0.5))
        since_event = knots[1:] - np.maximum.accumulate(np.where(timeline.is_event, knots, 0.0))[:-1]
        vol = self._domain.deviation / math.sqrt(knots[-1])
        drifts = np.abs(dynamics.carry(middles) - dynamics.compensator) + 0.5 * vol**2
        rates = drifts + np.abs(problem.reward.discount_rate(middles)) + dynamics.jump_rate
        paces = np.max(
            [1.0 / since_event, drifts / (_WIDTHS_A_STEP * vol * np.sqrt(since_event)), rates / _E_FOLDS_A_STEP], axis=0
        )
        return np.asarray(paces * lengths)
