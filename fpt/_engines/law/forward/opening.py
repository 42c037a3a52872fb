"""The start from one point. The first steps are not judged: the elements resolve only the state after them."""

import math

import numpy as np

from ...._boundaries import Floats
from ...._errors import BudgetError
from ...._numerics.elementary import EPSILON, TINY
from .element_layout import Layout
from .equation import OUTWARD, Equation, Outcome
from .meshing import MOST_ELEMENTS, graded
from .nodal_density import at_second_resolution, point_masses, resolutions
from .pacing import Pace
from .survey import Survey
from .timeline import Timeline
from .trial import CONVERGED, Fault, Frame, Stepper, Trial
from .verdict import DEPTHS, Tolerances, Verdict, judge, overflowing_sides

MOST_ATTEMPTS = 200
ADVICE = "Shorten the horizon, pass a larger atol, or smooth the functions."
_FIRST_SPAN = 4096  # In lengths of the opening.
# The opening has so many equal steps, or one for so many e-folds of the density's tails.
_LEAST_STEPS, _E_FOLDS_A_STEP = 4, 5.0
# A step whose iteration fails is halved, down to this share of the opening, and so many times in all.
_SHORTEST_SHARE, _MOST_PARTS = 1e-6, 200
_SHORTER_REACH = 0.7  # The share of the length to try next, if paths have reached an open end.
_NEARLY_RESOLVED = 10.0  # Elements with a greater multiple of their allowed error make an overflow of their own.
# The elements cannot follow a kink yet. The opening is shortened until none moves among the paths, or hardly does.
_SHORTER_FOR_KINK, _SHORTEST_FOR_KINK = 2.0**-7, 1e-8


class Opening:
    """It chooses a length in which next to no path leaves, and takes equal steps over it on fixed elements.

    Its own `tolerances` have at most the second depth. The far tails at a time come from tails that were nearer in
    proportion to the time, so for a greater depth it is enough to end earlier, and to go deeper as the time grows.
    """

    def __init__(self, equation: Equation, tolerances: Tolerances, stepper: Stepper, plan: Floats) -> None:
        earliness = min(DEPTHS[1] / tolerances.depth, 1.0) ** 2
        self.tolerances = tolerances = tolerances._replace(depth=min(tolerances.depth, DEPTHS[1]))
        self._equation, self._stepper = equation, stepper
        self._count = max(_LEAST_STEPS, math.ceil(tolerances.exponent / _E_FOLDS_A_STEP))
        self._survey, self.length = _first_survey(equation, tolerances.exponent)
        self.layout = Layout(equation, self._survey.start)
        self.pace = Pace(Timeline(equation, _FIRST_SPAN * self.length), self._survey.edges(self.length), plan)
        self.length = min(earliness * self.length, self.pace.remaining)

    def run(self) -> tuple[Frame, list[Trial], Verdict]:
        """The last of its steps, at both resolutions."""
        edges, kinks, shortest = self._edges_for(1.0), self.layout.kinks, _SHORTEST_FOR_KINK * self.length
        for _ in range(MOST_ATTEMPTS):
            if not 1 < len(edges) <= MOST_ELEMENTS:
                break
            if (frame := self._frame(edges)) is None:
                edges = self._edges_for(0.5)
                continue
            try:
                last, trial = self._from_point(frame, 0)
                verdict = judge(last, edges, trial, self.tolerances, None)
                finer = self.layout.refined(last, verdict, self.tolerances)
                if (kinks.moving or kinks.is_emerging) and self.length > shortest:
                    kinks.forget(kinks.places)
                    edges = self._edges_for(_SHORTER_FOR_KINK)
                elif overflowing_sides(frame, verdict) and (finer is edges or verdict.space.max() < _NEARLY_RESOLVED):
                    self.length, edges = _SHORTER_REACH * self.length, finer
                elif finer is not edges:
                    edges = finer
                elif not verdict.time <= 1:
                    edges = self._edges_for(0.25)
                else:
                    return last, [trial, self._second_trial(frame, trial)], verdict
            except Fault as fault:
                if self.length < EPSILON * self.pace.remaining:
                    raise ValueError(self._equation.fault_at(*fault.nearest_to(self._survey.start))) from None
                edges = self._edges_for(0.25)
        raise BudgetError(
            f"the paths cannot be followed from x0={self._equation.start:.17g}: the noise there is lost in the "
            "rounding of the state, or a coefficient is too rough. Shift the state so that x0 is near 0, or pass "
            "method='thinning' to fpt.first_passage."
        )

    def _second_trial(self, frame: Frame, first: Trial) -> Trial:
        """Constant coefficients hide nothing from the verdict on the last step, so both resolutions can start alike."""
        if self._equation.uses_time:
            return self._from_point(frame, 1)[1]
        return first._replace(masses=at_second_resolution(first.masses))

    def _edges_for(self, factor: float) -> Floats:
        self.length *= factor
        edges = self._survey.edges(self.length)
        return graded(edges, self.layout.end_layers) if len(edges) > 1 else edges

    def _frame(self, edges: Floats) -> Frame | None:
        """None if a barrier comes within the edges."""
        frame = Frame(start=0.0, length=self.length, readable=self.pace.readable, edges=edges, limits=(None, None))
        limits = frame.limits_of(self._equation)
        if any((OUTWARD[side] * (limit.places - edges[-side]) < 0).any() for side, limit in enumerate(limits)):
            return None
        lower, upper = (
            limit if limit.outcome is Outcome.REFLECTION and limit.places[0] == edges[-side] else None
            for side, limit in enumerate(limits)
        )
        return frame._replace(limits=(lower, upper))

    def _from_point(self, frame: Frame, index: int) -> tuple[Frame, Trial]:
        masses = point_masses(frame.edges, self._survey.start, resolutions()[index].shape)
        lengths, start, spare = [frame.length / self._count] * self._count, 0.0, _MOST_PARTS
        # Rounding keeps the faint tails of the first steps from converging.
        floor = self.tolerances._replace(depth=DEPTHS[0]).negligible
        while lengths:
            part = frame._replace(start=start, length=lengths.pop())
            trial = self._stepper.trial(part, index, masses, growth=0.0, floor=floor)
            if not trial.misfit <= CONVERGED and part.length > _SHORTEST_SHARE * frame.length and spare > 0:
                lengths, spare = lengths + [0.5 * part.length] * 2, spare - 1
            else:
                masses, start = trial.masses, start + part.length
        return part, trial


def _first_survey(equation: Equation, exponent: float) -> tuple[Survey, float]:
    """With the coefficients at time 0 or, if the noise starts at 0, at a time when it has grown. And a clear time."""
    limits = [equation.limit(side, np.array([TINY])) for side in range(2)]
    is_inside = equation.start not in equation.process.domain
    if is_inside and not np.isfinite(equation.at(0.0, np.array(equation.start))).all():
        raise ValueError(equation.fault_at(0.0, equation.start))
    survey, t = Survey(equation, limits, 0.0, exponent), min(equation.horizon, 1.0)
    if not equation.uses_time or equation.at(0.0, np.array(survey.start))[1] > 0:
        length = min(survey.clear_time(), equation.horizon)
        return survey, length if length < math.inf else t
    for _ in range(MOST_ATTEMPTS):
        survey = Survey(equation, limits, 0.75 * t, exponent)
        if survey.clear_time() >= t:
            break
        t *= 0.5
    return survey, t
