"""The forward equation from one step to the next. A step is tried, judged, and tried again until it is accurate."""

import math

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, TINY
from .density import Density, Masses, point_masses, projected, resolutions
from .equation import OUTWARD, Equation, Limit, Outcome
from .history import History
from .meshing import Layer, adapted, cut_at, graded, is_splittable, reaching, split, trimmed
from .motion import flow_of, following_limits
from .opening import Survey
from .pacing import Pace
from .roughness import breaks_in, quadrature_errors
from .timeline import Timeline
from .trial import Coefficients, Fault, Frame, Trial, coefficients_of, is_thin, trial_step
from .verdict import Tolerances, Verdict, judge, quadrature_tolerance

MOST_ELEMENTS = 2000
_MOST_ATTEMPTS = 200
_FIRST_SPAN = 4096  # In lengths of the opening.
# The opening has so many equal steps, or one for so many e-folds of the density's tails.
_OPENING_STEPS, _E_FOLDS_A_STEP = 6, 5.0
_CONVERGED = 1e-10
_MOST_OVERFLOW = 10.0
# An edge this share of its element away from a limit is on it. A kink nearer than the second share is ignored.
_SNAP, _NEAREST_PIN = 1e-9, 3e-5
# An element before a barrier or a wall spans so many of the lengths over which the drift toward it matches the noise.
_LAYER_WIDTHS = 8.0
_JUMP_WIDTHS = 3.0  # After a jump, in lengths of diffusion during the step.
_MOST_STRETCH = 1.8
# The elements travel with the paths if the drift carries those over this many spreads while the noise doubles one.
_LEAST_PECLET = 8.0
_STEPS_WITHOUT_MERGING = 3
_PROBED_SHARES = np.array([0.05, 0.31, 0.52, 0.73, 0.95])
SAMPLER_ADVICE = "Shorten the horizon, pass a larger atol, or smooth the functions."


class March:
    """The state between steps: the survivors' density, the edges for the next step, and where the paths are."""

    def __init__(self, equation: Equation, tolerances: Tolerances, plan: Floats) -> None:
        self.equation, self.tolerances, self.history = equation, tolerances, History()
        self.attempts = 0
        self.hazards = np.zeros((2, 2))  # For each resolution and side.
        self._pins, self._fresh = np.empty(0), list[float]()
        self._merges_after = 0
        self._known_coefficients: list[tuple[Frame, Coefficients] | None] = [None, None]
        self._known_errors: tuple[Floats, Floats] | None = None
        self._open(plan)

    @property
    def is_over(self) -> bool:
        return self.pace.now >= self.equation.horizon or self.history.log_moving == -math.inf

    def _open(self, plan: Floats) -> None:
        """Set out from one point. The first steps are not judged: the elements resolve only the state after them."""
        equation, exponent = self.equation, -math.log(self.tolerances.negligible)
        count, survey = max(_OPENING_STEPS, math.ceil(exponent / _E_FOLDS_A_STEP)), self._first_survey(exponent)
        length = min(survey.clear_time(), equation.horizon, 1e100)
        self._live = (survey.start, survey.start)
        self.pace = Pace(Timeline(equation, _FIRST_SPAN * length), survey.edges(length), plan)
        length, edges = min(length, self.pace.remaining), np.empty(0)
        for _ in range(_MOST_ATTEMPTS):
            edges = edges if len(edges) else survey.edges(length)
            frame = Frame(start=0.0, length=length, readable=self.pace.readable, edges=edges, limits=(None, None))
            limits = [self._limit(side, frame) for side in range(2)]
            if not all((OUTWARD[side] * (own.places - edges[-side]) >= 0).all() for side, own in enumerate(limits)):
                length, edges = 0.5 * length, np.empty(0)
                continue
            walls = [
                own if own.outcome is Outcome.REFLECTION and own.places[0] == edges[-side] else None
                for side, own in enumerate(limits)
            ]
            frame = frame._replace(limits=(walls[0], walls[1]), edges=(edges := graded(edges, self._end_layers())))
            try:
                last, trial = self._from_point(frame, survey.start, count, 0)
            except Fault as fault:
                self._blame(fault, length < EPSILON * self.pace.remaining)
                length, edges = 0.25 * length, np.empty(0)
                continue
            verdict = judge(last, edges, trial, self.tolerances, None)
            is_open = [wall is None for wall in walls]
            if (finer := self._refined(last, verdict)) is not edges:
                edges = finer
            elif (verdict.overflows[is_open] > _MOST_OVERFLOW).any():
                length *= 0.7
            elif not verdict.time <= 1:
                length, edges = 0.25 * length, np.empty(0)
            else:
                trials = [trial, self._from_point(frame, survey.start, count, 1)[1]]
                self.history.lose(1 - trial.masses.total)
                self.pace.open(length, last.length, verdict.time)
                return self._adopt(last, trials, verdict, [])
        raise BudgetError(f"the paths cannot be followed from x0={equation.start:g}. {SAMPLER_ADVICE}")

    def _first_survey(self, exponent: float) -> Survey:
        equation = self.equation
        limits = [equation.limit(side, np.array([TINY])) for side in range(2)]
        survey = Survey(equation, limits, 0.0, exponent)
        t = min(equation.horizon, 1.0)
        for _ in range(_MOST_ATTEMPTS * (equation.uses_time and not equation.at(0.0, np.array(survey.start))[1] > 0)):
            # The noise starts at 0, so look at it later.
            survey = Survey(equation, limits, 0.5 * t, exponent)
            if survey.clear_time() >= 0.5 * t:
                return survey.limited(t)
            t *= 0.5
        return survey

    def _from_point(self, frame: Frame, place: float, count: int, index: int) -> tuple[Frame, Trial]:
        masses = point_masses(frame.edges, place, resolutions()[index].shape)
        lengths, start = [frame.length / count] * count, 0.0
        while lengths:
            part = frame._replace(start=start, length=lengths.pop())
            trial = self._trial(part, index, masses, 0.0)
            if trial.misfit > _CONVERGED and part.length > 1e-6 * frame.length:
                lengths += [0.5 * part.length] * 2
            else:
                masses, start = trial.masses, start + part.length
        return part, trial

    def advance(self) -> None:
        """Take one step."""
        self._margin_factor = 1.0
        for _ in range(_MOST_ATTEMPTS):
            if len(self._edges) > MOST_ELEMENTS:
                break
            if self.is_over or self._attempt():
                return
        raise BudgetError(
            f"the drift, sigma or a level is too rough to follow near t={self.pace.now:.6g}. {SAMPLER_ADVICE}"
        )

    def _attempt(self) -> bool:
        pace = self.pace
        frame = Frame(
            start=pace.now, length=pace.length, readable=pace.readable, edges=self._edges, limits=(None, None)
        )
        limits = [self._limit(side, frame) for side in range(2)]
        if self.meet_limits(limits) or (planned := self._planned(frame, limits)) is None:
            return False
        frame, layers = planned
        start, growth = projected(self.density, frame.edges), pace.growth(float(self.hazards[0].sum()))
        try:
            trial = self._trial(frame, 0, start.masses[0], growth)
            if not trial.misfit <= _CONVERGED:
                return pace.shorten(0.5)
            verdict = judge(frame, frame.last_edges, trial, self.tolerances, pace.earlier_scales)
            if not self._is_accurate(frame, verdict):
                return False
            trials = [trial, self._trial(frame, 1, start.masses[1], growth)]
        except Fault as fault:
            return self._avoid(fault, frame)
        self.history.lose(1 - start.masses[0].total)
        self.history.add_step(pace.clock, frame, trials, growth, verdict, self.tolerances)
        pace.accept(verdict)
        self._adopt(frame, trials, verdict, layers)
        return True

    def _is_accurate(self, frame: Frame, verdict: Verdict) -> bool:
        """If it is not, this also changes the edges or the length."""
        is_open = [limit is None for limit in frame.limits]
        overflows = bool((verdict.overflows[is_open] > _MOST_OVERFLOW).any())
        self._edges = self._refined(frame, verdict)
        if self._edges is not frame.edges:
            self._merges_after = self.pace.steps + _STEPS_WITHOUT_MERGING
        if overflows:
            self._margin_factor *= 2
            self._live = tuple(
                frame.edges[-side] if is_open[side] and verdict.overflows[side] > 1 else self._live[side]
                for side in range(2)
            )
        is_resolved = self._edges is frame.edges and not overflows
        return self.pace.allows(verdict.time, is_sure=is_resolved) and is_resolved

    def _adopt(self, frame: Frame, trials: list[Trial], verdict: Verdict, layers: list[Layer]) -> None:
        edges, total = frame.last_edges, trials[0].masses.total
        self.density = Density(edges=edges, masses=tuple(trial.masses.scaled(1 / total) for trial in trials))
        self.last_frame, self.last_trial, self._fresh = frame, trials[0], []
        is_limited = [limit is not None for limit in frame.limits]
        self.hazards = np.array([trial.fluxes[:, -1] / trial.masses.total for trial in trials]) * is_limited
        live = np.flatnonzero(verdict.is_live)
        self._live = float(edges[live[0]]), float(edges[live[-1] + 1])
        may_merge = self.pace.steps >= self._merges_after
        self._edges = adapted(self.density, verdict, self._pins, layers + self._end_layers(), may_merge=may_merge)
        self.pace.look_ahead(self._live[0] + (self._live[1] - self._live[0]) * _PROBED_SHARES)
        self.pace.limit_decay(float(self.hazards[0].sum()))

    def _limit(self, side: int, frame: Frame) -> Limit:
        return self.equation.limit(side, frame.times(np.append(0.0, resolutions()[0].rule.fractions)))

    def _trial(self, frame: Frame, index: int, masses: Masses, growth: float) -> Trial:
        self.attempts += not index
        known = self._known_coefficients[index]
        is_still = not self.equation.uses_time and frame.shifts is None
        if is_still and known is not None and known[0].edges is frame.edges and _are_alike(known[0], frame):
            coefficients = known[1]
        else:
            coefficients = coefficients_of(self.equation, frame, index)
            self._known_coefficients[index] = (frame, coefficients) if is_still else None
        return trial_step(coefficients, index, frame.length, masses, growth=growth, floor=self.tolerances.negligible)

    def meet_limits(self, limits: list[Limit]) -> bool:
        """Stop the paths that a limit has jumped over, and say whether one has jumped."""
        for side, limit in enumerate(limits):
            edges, place = self.density.edges, float(limit.places[0])
            width = edges[-1] - edges[-2] if side else edges[1] - edges[0]
            gap, was_on = OUTWARD[side] * (place - edges[-side]), self.last_frame.limits[side] is not None
            if gap == 0 or (self.is_over and self.history.log_moving == -math.inf):
                continue
            if abs(gap) <= _SNAP * width + 4 * EPSILON * abs(place):
                self._edges = np.where(self._edges == edges[-side], place, self._edges)
                self.density = self.density._replace(edges=np.where(edges == edges[-side], place, edges))
            elif gap < 0:
                self._cut(side, limit)
            elif was_on:
                self._fresh.append(float(edges[-side]))
                self.pace.restart()
            else:
                continue
            ends = list(self.last_frame.limits)
            ends[side] = None
            self.last_frame = self.last_frame._replace(limits=(ends[0], ends[1]))
            return True
        return False

    def cross_horizon(self) -> None:
        """A level's value at the very horizon may still stop some paths."""
        for side in range(2):
            if self.equation.moving[side] and self.history.log_moving > -math.inf:
                limit, edges = self.equation.limit(side, np.array([self.equation.horizon])), self.density.edges
                if OUTWARD[side] * (edges[-side] - limit.places[0]) > _SNAP * (edges[-1] - edges[0]):
                    self._cut(side, limit)

    def _cut(self, side: int, limit: Limit) -> None:
        edges, place = self.density.edges, float(limit.places[0])
        is_all = OUTWARD[side] * (place - edges[side - 1]) <= 0
        gone = self.density if is_all else projected(self.density, cut_at(edges, 1 - side, place))
        kept = self.density if is_all else projected(self.density, cut_at(edges, side, place))
        left = 0.0 if is_all else kept.masses[0].total
        left *= left > self.tolerances.negligible * _MOST_OVERFLOW
        self.history.add_jump(self.pace.clock, side, limit, gone, left, self.tolerances.atol)
        if left:
            self.density = kept._replace(masses=tuple(masses.scaled(1 / left) for masses in kept.masses))
            self._edges, self._live = kept.edges, tuple(np.clip(self._live, *kept.edges[[0, -1]]).tolist())
            if gone.masses[0].total > self.tolerances.negligible:
                self._fresh.append(place)
                self.pace.restart()

    def _planned(self, frame: Frame, limits: list[Limit]) -> tuple[Frame, list[Layer]] | None:
        """The elements of a step and their motion. None if the step has had to be shortened."""
        equation, length, (low, high) = self.equation, frame.length, self._live
        parts, edges = np.abs(self.density.masses[0].parts).sum(axis=1), self.density.edges
        heaviest = int(parts.argmax())
        middle, spread = 0.5 * (edges[heaviest] + edges[heaviest + 1]), 0.05 * (high - low)
        inside = 1e-9 * (high - low)
        places = np.array([low + inside, high - inside, middle])
        drift, diffusivity = (np.nan_to_num(own) for own in equation.at(frame.times(np.array(0.5)), places))
        is_carried = abs(drift[2]) * spread > _LEAST_PECLET * diffusivity[2]
        is_clear = all(
            OUTWARD[side] * (limit.places[0] - self._live[side]) > high - low for side, limit in enumerate(limits)
        )
        travels = is_carried and is_clear and not ((self._pins > 2 * low - high) & (self._pins < 2 * high - low)).any()
        speeds = OUTWARD * (drift[:2] - travels * drift[2])
        goals = [
            self._live[side]
            + OUTWARD[side] * self._margin(abs(self._live[side] - middle), speeds[side], diffusivity[side], length)
            for side in range(2)
        ]
        edges = trimmed(frame.edges, goals[0] - 0.5 * (low - goals[0]), goals[1] + 0.5 * (goals[1] - high))
        layers = [
            Layer(place=place, width=_JUMP_WIDTHS * math.sqrt(diffusivity.max() * length)) for place in self._fresh
        ]
        ends: list[Limit | None] = [None, None]
        for side, limit in enumerate(limits):
            nearest = OUTWARD[side] * (OUTWARD[side] * limit.places).min()
            is_met = (
                (not travels
                and OUTWARD[side] * (nearest - edges[-side]) < 0)
                or OUTWARD[side] * (nearest - goals[side]) < 0
            )
            is_met &= abs(limit.places[0] - self._live[side]) <= 2 * (high - low) + abs(goals[side] - self._live[side])
            edges = reaching(edges, side, limit.places[0] if is_met else goals[side], limit.places[0])
            if edges[-side] == limit.places[0]:
                ends[side] = limit
                layers += self._layers_before(side, limit, frame)
                edges = self._without_near_pin(edges, side) if limit.moves else edges
        edges = graded(edges, layers + self._end_layers())
        frame = frame._replace(edges=edges, limits=(ends[0], ends[1]))
        if travels and ends == [None, None]:
            if (travel := flow_of(equation, frame, middle, spread)) is None:
                self.pace.shorten(0.5)
                return None
            frame = frame._replace(shifts=np.zeros((len(edges), len(travel))), travel=travel)
        else:
            frame = following_limits(frame, self._pins, drift[2] * length * is_carried)
        return (frame, layers) if self._has_room(frame, limits) else None

    def _margin(self, distance: float, speed: float, diffusivity: float, length: float) -> float:
        """How far a step may carry the outermost paths, who are at this distance from the likeliest place."""
        exponent = -math.log(self.tolerances.negligible)
        margin = math.sqrt(distance**2 + 4 * exponent * diffusivity * length) - distance + max(speed, 0.0) * length
        if speed < 0:
            margin = min(margin, exponent * diffusivity / -speed)
        width = self._live[1] - self._live[0]
        return min(max(margin, 1e-3 * width * (self._margin_factor > 1)) * self._margin_factor, 2 * width)

    def _has_room(self, frame: Frame, limits: list[Limit]) -> bool:
        """Whether no element is much squeezed, and no limit passes an open end. If not, this shortens the step."""
        fractions = resolutions()[0].rule.fractions
        is_fine, moves = np.ones(len(fractions), bool), np.zeros((2, 1))
        if frame.shifts is not None and frame.travel is not None:
            stretches = 1 + np.diff(frame.shifts, axis=0) / np.diff(frame.edges)[:, None]
            is_fine &= ((stretches > 1 / _MOST_STRETCH) & (stretches < _MOST_STRETCH)).all(axis=0)
            moves = frame.shifts[[0, -1]] + frame.travel
        for side, limit in enumerate(limits):
            if frame.limits[side] is None:
                is_fine &= OUTWARD[side] * (limit.places[limit.moves :] - frame.edges[-side] - moves[side]) >= 0
        return bool(is_fine.all()) or self.pace.shorten(np.append(0.1 * fractions[0], fractions)[is_fine.argmin()])

    def _end_layers(self) -> list[Layer]:
        ends = [stop.end for stop in self.equation.stops if stop.end is not None]
        return [Layer(place=end.place, width=0.0) for end in ends if math.isfinite(end.place)]

    def _layers_before(self, side: int, limit: Limit, frame: Frame) -> list[Layer]:
        """The layer in which the noise holds out against a drift toward a limit, unless it is too thin to matter."""
        if limit.end is not None:
            return []
        times = frame.times(resolutions()[0].rule.fractions) if not self.equation.is_autonomous else np.zeros(1)
        places = limit.places[limit.moves :] - OUTWARD[side] * 1e-12 * (self._live[1] - self._live[0])
        drift, diffusivity = self.equation.at(times, places)
        if limit.moves:
            drift = drift - (limit.places[1:] - limit.places[0]) @ resolutions()[0].rule.inverse / frame.length
        speeds, place = OUTWARD[side] * drift, float(limit.places[0])
        is_left_out = (
            is_thin(speeds, diffusivity, place, frame.start + frame.length).all()
            and limit.outcome is not Outcome.REFLECTION
        )
        steepest = np.nan_to_num(speeds / diffusivity, posinf=0.0).max()
        return [] if is_left_out or not steepest > 0 else [Layer(place=place, width=_LAYER_WIDTHS / steepest)]

    def _without_near_pin(self, edges: Floats, side: int) -> Floats:
        """A moving barrier must be able to pass a kink."""
        last, pin, inner = edges[[-1, -2, -3] if side else [0, 1, 2]] if len(edges) > 2 else (0.0, math.nan, 0.0)
        if pin in self._pins and abs(last - pin) < _NEAREST_PIN * abs(self._live[1] - self._live[0]):
            self._pins = self._pins[self._pins != pin]
        return edges

    def _refined(self, frame: Frame, verdict: Verdict) -> Floats:
        """The edges, with more of them where the density or a coefficient asks for it."""
        edges, last_edges, t = frame.edges, frame.last_edges, float(frame.times(np.array(1.0)))
        if self.equation.uses_time or self._known_errors is None or self._known_errors[0] is not last_edges:
            self._known_errors = last_edges, quadrature_errors(self.equation, t, last_edges)
        roughness = self._known_errors[1] * verdict.importance / quadrature_tolerance(self.tolerances)
        excess, pins = verdict.space.copy(), []
        for row in np.flatnonzero((roughness > 1) & is_splittable(edges)):
            found = breaks_in(self.equation, t, last_edges[row], last_edges[row + 1])
            is_near = np.zeros(len(found), bool)
            for limit in frame.limits:
                if limit is not None and limit.moves:
                    gaps = np.abs(found[:, None] - limit.places).min(axis=1)
                    is_near |= gaps < 2 * _NEAREST_PIN * (self._live[1] - self._live[0])
            is_new = ~is_near & (
                np.abs(found[:, None] - self._pins).min(axis=1, initial=math.inf)
                > _SNAP * (edges[row + 1] - edges[row])
            )
            pins += found[is_new].tolist()
            if not is_new.any() and not is_near.any():
                excess[row] = max(excess[row], 2.0)
        finer = split(edges, excess)
        if not pins:
            return finer
        self._pins = np.union1d(self._pins, pins)
        return np.union1d(finer, [pin for pin in pins if edges[0] < pin < edges[-1]])

    def _blame(self, fault: Fault, is_certain: bool) -> None:
        if is_certain:
            first = np.lexsort((np.abs(fault.places - sum(self._live) / 2), fault.times))[0]
            raise ValueError(self.equation.fault_at(fault.times[first], fault.places[first]))

    def _avoid(self, fault: Fault, frame: Frame) -> bool:
        """Keep the elements off the places where a coefficient fails, or the step off the times."""
        first, middle = (
            float(fault.times.min()),
            float(self.density.edges[self.density.masses[0].parts.sum(axis=1).argmax()]),
        )
        if first > frame.times(resolutions()[0].rule.fractions)[0] and frame.length > 1e-6 * frame.start:
            return self.pace.shorten(0.5 * (first - frame.start) / frame.length + 0.01)
        places = fault.places[fault.times == first]
        place = places[np.abs(places - middle).argmin()]
        side, found = int(place > middle), self.equation.fault_between(first, middle, place)
        self._blame(fault, found is None or abs(found[0] - middle) < 1e-3 * abs(place - middle))
        assert found is not None
        self.equation.stop_at_fault(side, *found)
        self._edges = self.density.edges
        return False


def _are_alike(first: Frame, second: Frame) -> bool:
    return all((one is None) == (other is None) for one, other in zip(first.limits, second.limits, strict=True)) and (
        second.start < 100 * (first.start + first.length)
    )
