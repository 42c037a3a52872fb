"""The forward equation from one step to the next. A step is tried, judged, and tried again until it is accurate."""

import math

import numpy as np

from ...._boundaries import Floats
from ...._errors import BudgetError
from ...._numerics.elementary import EPSILON
from ..law_records import UNSOLVED_SHARE
from .equation import OUTWARD, Equation, Limit, Outcome
from .history import History
from .meshing import MOST_ELEMENTS, SAME_PLACE, cut_at
from .nodal_density import Density, projected
from .opening import ADVICE, MOST_ATTEMPTS, Opening
from .trial import CONVERGED, Fault, Frame, Stepper, Trial
from .verdict import MOST_OVERFLOW, Tolerances, Verdict, judge

# Where in the paths' range the coefficients are probed for kinks in time.
_PROBED_SHARES = np.array([0.05, 0.31, 0.52, 0.73, 0.95])
# A step is shortened to stay before a time at which a coefficient fails, down to this share of that time.
_SHORTEST_BEFORE_FAULT = 1e-6
# A fault this share of the way from the likeliest place is no longer at the edge of the paths.
_CENTRAL_FAULT = 1e-3
# The depth grows by so many e-folds a step, and in proportion to the time. With more, the cut at an open end would
# itself have to be resolved.
_DEEPENING = 4.0
_NO_NET_DRIFT = 1e-5  # Of an end's push from 1, and its order from 2.
_TIME_TO_RETURN = 4.0  # As a multiple of the time in which the first paths get to an end: the way is twice as long.


class March:
    """The state between steps. The `density` of the survivors who still move adds up to 1 at the first resolution.

    The `hazards` have a row for each resolution, and a column for each side, and `hazard` is the sum of the first row.
    The `tolerances` reach the `depth` as time goes on.
    """

    def __init__(self, equation: Equation, tolerances: Tolerances, plan: Floats) -> None:
        self.equation, self.depth = equation, tolerances.depth
        self.history, self.stepper = History(), Stepper(equation)
        opening = Opening(equation, tolerances, self.stepper, plan)
        self.pace, self.layout = opening.pace, opening.layout
        self.tolerances = opening.tolerances
        frame, trials, verdict = opening.run()
        self.history.lose(1 - trials[0].masses.total)
        self.pace.open(opening.length, frame.length, verdict.time)
        self._adopt(frame, trials, verdict)

    @property
    def is_over(self) -> bool:
        return self.pace.now >= self.equation.horizon or self.history.log_moving == -math.inf

    @property
    def error(self) -> float:
        return self.history.error + self.layout.kinks.noise

    def advance(self) -> None:
        """Take one step."""
        self.tolerances = self.tolerances._replace(depth=min(self.depth, self.tolerances.depth + _DEEPENING))
        for _ in range(MOST_ATTEMPTS):
            if len(self.layout.edges) > MOST_ELEMENTS:
                break
            if self.is_over or self._attempt():
                return
        raise BudgetError(f"the drift, sigma or a level is too rough to follow near t={self.pace.now:.6g}. {ADVICE}")

    def _attempt(self) -> bool:
        pace, layout = self.pace, self.layout
        frame = Frame(
            start=pace.now,
            length=pace.length,
            readable=pace.readable,
            edges=layout.edges,
            limits=(None, None),
            is_rooted=pace.is_after_kink,
        )
        limits = frame.limits_of(self.equation)
        if any(self._meet(side, limit) for side, limit in enumerate(limits)):
            return False
        frame, share = layout.planned(frame, limits, self.density.likeliest, self.tolerances.exponent)
        if share < 1:
            pace.shorten(share)
            return False
        try:
            return self._try(frame)
        except Fault as fault:
            self._avoid(fault, frame)
            return False

    def _try(self, frame: Frame) -> bool:
        pace, tolerances, start = self.pace, self.tolerances, projected(self.density, frame.edges)
        growth = pace.growth(self.hazard)
        trial = self.stepper.trial(frame, 0, start.masses[0], growth=growth, floor=tolerances.negligible)
        if not trial.misfit <= CONVERGED:
            pace.shorten(0.5)
            return False
        verdict = judge(frame, frame.last_edges, trial, tolerances, pace.earlier_scales, is_first=pace.is_after_break)
        verdict = self.layout.beyond_rounding(verdict, frame.last_edges, tolerances)
        is_resolved = self.layout.suffices(frame, verdict, tolerances)
        if self.layout.kinks.is_emerging:
            pace.shorten(0.5)
            return False
        if not (pace.allows(verdict.time, is_sure=is_resolved) and is_resolved):
            return False
        if not trial.masses.total > 0.5 * np.abs(trial.masses.parts).sum():
            return self._stop_short_of_noise()
        trials = [trial, self.stepper.trial(frame, 1, start.masses[1], growth=growth, floor=tolerances.negligible)]
        self.history.lose(1 - start.masses[0].total)
        self.history.add_step(pace.clock, frame, trials, growth, verdict, tolerances)
        pace.accept(verdict)
        self._adopt(frame, trials, verdict)
        self._require_no_lost_returns(frame)
        return True

    def _require_no_lost_returns(self, frame: Frame) -> None:
        """Near an end with geometric noise and no net drift, the cell keeps paths that are sure to come back."""
        for side, limit in enumerate(frame.limits):
            if limit is None or limit.end is None or limit.outcome is not Outcome.REFLECTION:
                continue
            is_kept = limit.end.kind == "natural" and abs(limit.end.push - 1) + abs(limit.end.order - 2) < _NO_NET_DRIFT
            kept = self.density.masses[0].cells[side] * math.exp(self.history.log_moving)
            if is_kept and kept > self.tolerances.atol and self.equation.horizon > _TIME_TO_RETURN * self.pace.now:
                raise BudgetError(
                    f"by t={self.pace.now:.3g} paths are nearer to the end {limit.end.place:g} of the domain than "
                    "floats can follow, and they will come back. Pass a horizon below that, or pose the problem for "
                    "the logarithm of the state."
                )

    def _stop_short_of_noise(self) -> bool:
        """So few would survive a step that the errors of the faint tails outweigh them."""
        if self.history.log_moving < math.log(UNSOLVED_SHARE * self.tolerances.atol):
            raise BudgetError(f"the survivors are lost in rounding after t={self.pace.now:.6g}. {ADVICE}")
        self.pace.shorten(0.25)
        return False

    def _adopt(self, frame: Frame, trials: list[Trial], verdict: Verdict) -> None:
        total = trials[0].masses.total
        self.density = Density(edges=frame.last_edges, masses=tuple(trial.masses.scaled(1 / total) for trial in trials))
        self.last_frame, self.last_trial = frame, trials[0]
        self._is_on_limit = [limit is not None for limit in frame.limits]
        self.hazards = np.array([trial.fluxes[:, -1] / trial.masses.total for trial in trials]) * self._is_on_limit
        self.hazard = float(self.hazards[0, 0] + self.hazards[0, 1])
        self.layout.adopt(frame, self.density, verdict)
        self.pace.look_ahead(self.layout.live[0] + self.layout.extent * _PROBED_SHARES)
        if self.tolerances.depth < self.depth:
            self.pace.hold(self.pace.now * _DEEPENING / self.tolerances.depth)
        self.pace.limit_decay(self.hazard)

    def _meet(self, side: int, limit: Limit) -> bool:
        """Bring one end of the density up to date with a limit, and say whether that has changed anything."""
        edges, place, layout = self.density.edges, float(limit.places[0]), self.layout
        gap, width = OUTWARD[side] * (place - edges[-side]), abs(edges[-side] - edges[1 - 3 * side])
        if gap == 0:
            return False
        if abs(gap) <= SAME_PLACE * width + 4 * EPSILON * abs(place):
            layout.edges = np.where(layout.edges == edges[-side], place, layout.edges)
            self.density = self.density._replace(edges=np.where(edges == edges[-side], place, edges))
        elif gap < 0:
            self._cut(side, limit)
        elif self._is_on_limit[side]:
            layout.jump_places.append(float(edges[-side]))
            self.pace.restart()
        else:
            return False
        self._is_on_limit[side] = False
        return True

    def cross_horizon(self) -> None:
        """A level's value at the very horizon may still stop some paths."""
        for side in range(2):
            if self.equation.moving[side] and self.history.log_moving > -math.inf:
                limit, edges = self.equation.limit(side, np.array([self.equation.horizon])), self.density.edges
                if OUTWARD[side] * (edges[-side] - limit.places[0]) > SAME_PLACE * (edges[-1] - edges[0]):
                    self._cut(side, limit)

    def _cut(self, side: int, limit: Limit) -> None:
        """Stop the paths that a limit has jumped over."""
        edges, place, negligible = self.density.edges, float(limit.places[0]), self.tolerances.negligible
        gone = kept = self.density
        left = 0.0
        if OUTWARD[side] * (place - edges[side - 1]) > 0:
            gone, kept = (projected(self.density, cut_at(edges, own, place)) for own in (1 - side, side))
            left = kept.masses[0].total if kept.masses[0].total > MOST_OVERFLOW * negligible else 0.0
        self.history.add_jump(self.pace.clock, side, limit, gone, left, self.tolerances.atol)
        if not left:
            return
        self.density = kept._replace(masses=tuple(masses.scaled(1 / left) for masses in kept.masses))
        self.layout.edges, self.layout.live = kept.edges, np.clip(self.layout.live, *kept.edges[[0, -1]]).tolist()
        if gone.masses[0].total > negligible:
            self.layout.jump_places.append(place)
            self.pace.restart()

    def _avoid(self, fault: Fault, frame: Frame) -> None:
        """Keep the step off the times at which a coefficient fails, or the elements off the places."""
        likeliest = self.density.likeliest
        t, place = fault.nearest_to(likeliest)
        is_later = t > frame.times(frame.rule.fractions)[0]
        if is_later and frame.length > _SHORTEST_BEFORE_FAULT * frame.start:
            self.pace.shorten(0.5 * (t - frame.start) / frame.length)
            return
        found = self.equation.fault_between(t, likeliest, place)
        if found is None or abs(found[0] - likeliest) < _CENTRAL_FAULT * abs(place - likeliest):
            raise ValueError(self.equation.fault_at(t, place)) from None
        self.equation.stop_at_fault(int(place > likeliest), *found)
        self.layout.edges = self.density.edges
