"""The law of a scalar Gauss-Markov problem: tables for one span after another, and the march through each."""

import math
import threading
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..._boundaries import Floats
from ..._errors import BudgetError
from ..._numerics.elementary import EPSILON, TINY
from ..._problem import Problem
from ..._processes.coefficients import Coefficients
from ..._processes.models import GaussMarkov, coefficients_of
from ..._tables.knots import has_callable, time_after_samples, varying
from ..accuracy import Accuracy
from ..search.escape import Escape
from ..search.task import task_of
from .interval import Interval, has_interval, interval_of, level_at
from .law_records import FLOOR_REACHED, UNSOLVED_SHARE
from .march_state import MOST_PANELS, SAMPLER_ADVICE, March
from .solution import NO_PIECES, Mesh, Solution, point_atom, rule_over_states
from .span_series import coefficient_series, constant_series, ends_at, level_series, relative_misfit
from .steady_hazard import CALM_PANELS

# Rounding leaves about the first error, and a looser tolerance than the second saves little time.
_FINEST_ATOL, _COARSEST_ATOL = 1e-13, 1e-6
# Beyond what `atol` needs, for the far tail: some thirty thousand e-folds of it.
_MOST_TAIL_PANELS = 2**13
_E_FOLDS_AN_EXTENSION = 20.0
_FIRST_SPAN = 64  # In time scales of the task, as for the sampler, so that both probe a callable alike.
_MOST_SAMPLES = 2**14
_STEADY_SPAN_GROWTH = 2.0**20
_STRETCH = 1.5  # Of a span, to reach the horizon.
_LATEST = 1e290
# A start is plain if its gap is above this share of x0, and the gap and the noise are within this factor of 1.
_CLEAR_GAP, _MODERATE = 1e-6, 1e20
# An unstable process grows by at most this many e-folds before it is asked again whether it has escaped.
_MOST_GROWTHS = 24.0
# Only after a span in which less than this share left is it worth asking whether the rest ever will.
_QUIET_SHARE = 1e-6
_LEAST_MISS = 1e-100
# The error of a probability, for each unit of a coefficient's relative error, and if one is computed in float32.
_ERROR_FOR_MISFIT = 10.0
_SINGLE_PRECISION_ERROR = 5e-8


def volterra_refusal(problem: Problem) -> str | None:
    """Why the equation does not take a problem, or None if it does."""
    if not isinstance(problem.process, GaussMarkov):
        return f"it needs a Gauss-Markov process, not a {type(problem.process).__name__}"
    if problem.process.dimension > 1:
        return f"it needs a scalar process, and this one has dimension {problem.process.dimension}"
    if not has_interval(problem):
        return "it needs one level or two, and this region is implicit, or has several parts that move"
    return None


def volterra_solution(problem: Problem, atol: float, mesh: Mesh) -> Solution:
    """Solve a problem that the equation takes."""
    interval, coefficients = interval_of(problem), coefficients_of(problem.process)
    levels = interval.lower.value(0.0), interval.upper.value(0.0)
    time_scale = _plain_time_scale(coefficients, levels, problem.horizon)
    if time_scale is None:
        task = task_of(problem, Accuracy())
        time_scale = task.time_scale
        if task.start_face >= 0:
            atom = point_atom(task.coefficients.start[0], 0.0)
            atom[["face", "log_survival"]] = task.start_face, -math.inf
            return Solution(pieces=atom, covered=math.inf, log_survival=-math.inf, log_unaccounted=-math.inf, error=0.0)
    atol = min(max(atol, _FINEST_ATOL), _COARSEST_ATOL)
    march = March(coefficients, levels, time_scale=time_scale, atol=atol, plan=mesh.pieces)
    return VolterraSolution(problem, interval, march, planned_ends=mesh.span_ends)


def _plain_time_scale(coefficients: Coefficients, levels: tuple[float, float], horizon: float) -> float | None:
    """The least time in which the process relaxes or covers its gap. None if the start needs a `Task`'s closer look."""
    if coefficients.noise.shape or coefficients.start_precision > EPSILON:
        return None
    linear, sigma, constant = (function.at(0.0).item() for function in coefficients.functions)
    start = float(coefficients.start[0])
    gap = min(levels[1] - start, start - levels[0])
    if not (_CLEAR_GAP * abs(start) < gap and 1 / _MODERATE < min(gap, abs(sigma)) <= max(gap, abs(sigma)) < _MODERATE):
        return None
    speed = abs(linear * (constant - start) if coefficients.reverting else linear * start + constant)
    return min(horizon, (gap / sigma) ** 2, gap / max(speed, abs(linear) * gap, TINY))


class VolterraSolution(Solution):
    """Keeps its march, so that the far tail is solved only if it is asked for."""

    def __init__(self, problem: Problem, interval: Interval, march: March, planned_ends: tuple[float, ...]) -> None:
        super().__init__(pieces=NO_PIECES, covered=0.0, log_survival=0.0, log_unaccounted=0.0, error=0.0)
        self._problem, self._interval = problem, interval
        self._march, self._planned_ends = march, planned_ends
        self._coefficients = coefficients_of(problem.process)
        self._moving = varying(function for side in interval for function in side.functions)
        self._varying = varying(self._coefficients.functions) + self._moving
        self._log_unsolved = math.log(UNSOLVED_SHARE * march.state["atol"])
        self._span_ends: list[float] = []
        self._is_between_spans = True
        self._jumps_at_horizon = False
        self._log_survival_before_span = 0.0
        is_single = any(function.single is not None and function.single.is_sure for function in self._varying)
        self._table_error = _SINGLE_PRECISION_ERROR if is_single else 0.0
        self._is_over = False
        self._lock = threading.Lock()

        while self.log_unaccounted > self._log_unsolved:
            self._solve_on(self._log_unsolved)
        state = self._march.state
        self._march.most_panels = state["attempts"] + _MOST_TAIL_PANELS
        own_error = state["error"] + math.sqrt(state["squared_error"]) + state["noise"]
        self.error = float(own_error + self._table_error + math.exp(self.log_unaccounted))
        if not self.error < 2:
            raise BudgetError(f"the law cannot be solved to any accuracy. {SAMPLER_ADVICE}")

    @property
    def mesh(self) -> Mesh:
        return Mesh(span_ends=tuple(self._span_ends), pieces=self.pieces)

    def extend(self) -> bool:
        with self._lock:
            if self._is_over:
                return False
            try:
                self._solve_on(self.log_survival - _E_FOLDS_AN_EXTENSION)
            except (BudgetError, ValueError):  # Such as a formula that overflows at a time that no path sees.
                self._is_over = True
                return False
            return True

    @property
    def levels(self) -> tuple[Callable[[Floats], Floats], ...]:
        return tuple(partial(level_at, side) for side in self._interval)

    def survivor_atoms(self) -> np.ndarray:
        horizon = self._problem.horizon
        while self.covered < horizon < math.inf and self.log_survival > self._log_unsolved:
            self._march.most_panels = MOST_PANELS
            if not self.extend():
                raise BudgetError(f"the survivors cannot be followed to horizon={horizon:g}. Shorten it.")
        return self._march.survivor_atoms() if self.has_survivors else NO_PIECES

    def _solve_on(self, log_floor: float) -> None:
        """Go on to the end of a window: at the floor, at the horizon, or where the survivors may have escaped."""
        march, state = self._march, self._march.state
        state["log_floor"] = log_floor
        while True:
            if self._is_between_spans:
                self._load_span()
            is_last = self._span_ends[-1] >= self._problem.horizon
            self._is_between_spans = march.run(closes_window=is_last and not self._jumps_at_horizon) != FLOOR_REACHED
            if is_last and march.state["origin"] >= self._problem.horizon:
                if self._jumps_at_horizon:
                    self._cross_horizon()
                return self._publish(-math.inf)
            if not self._is_between_spans:
                return self._publish(min(state["log_survival"], self.log_unaccounted))
            if self._may_have_escaped():
                march.run(closes_window=True)
                return self._publish(self.log_unaccounted if self.has_survivors else self._log_mass_in_reach())

    def _cross_horizon(self) -> None:
        """A level's value at the very horizon may still stop some paths."""
        horizon = self._problem.horizon
        ends = [side.at(np.array([horizon])) for side in self._interval]
        levels = [constant_series(level[0], horizon, face[0]) for level, face in ends]
        self._march.load([*levels, *[constant_series(0.0, horizon)] * 3], horizon)
        self._march.state["log_floor"] = -math.inf
        self._march.run(closes_window=True)

    def _publish(self, log_unaccounted: float) -> None:
        self.pieces = self._march.pieces
        self.log_survival = float(self._march.state["log_survival"])
        self.log_unaccounted = float(log_unaccounted)
        self.covered = math.inf if self.log_survival == -math.inf else self._march.now
        self._is_over = self.covered >= self._problem.horizon

    def _load_span(self) -> None:
        start = self._march.now
        end = self._span_end(start)
        try:
            levels = [level_series(side, start, end) for side in self._interval]
            coefficients = coefficient_series(self._coefficients, start, end)
        except BudgetError as error:
            cause = str(error).partition(":")[0]
            raise BudgetError(
                f"{cause}, so the law cannot be solved. Give it as boundaries.Sampled, or sample the problem with "
                "fpt.first_passage."
            ) from None
        state = self._march.state
        if not start and any(own.is_rough for own in levels + coefficients):
            # A function that changes at once shortens the time scale, and is then probed more closely.
            time_scale = task_of(self._problem, Accuracy()).time_scale
            if time_scale < 0.25 * state["time_scale"]:
                state["time_scale"] = time_scale
                return self._load_span()
        self._table_error = max(self._table_error, _ERROR_FOR_MISFIT * sum(map(relative_misfit, coefficients)))
        self._span_ends.append(end)
        if end >= self._problem.horizon and self._moving:
            # With no noise, a path may reach a level at the very horizon, and rounding must not hide that.
            is_noisy = not ends_at(coefficients[1], 0.0)
            is_continuous = all(ends_at(own, side.value(end)) for own, side in zip(levels, self._interval, strict=True))
            self._jumps_at_horizon = not (is_noisy and is_continuous)
        self._log_survival_before_span = float(self._march.state["log_survival"])
        self._march.load(levels + coefficients, end)

    def _span_end(self, start: float) -> float:
        horizon, state = self._problem.horizon, self._march.state
        count = len(self._span_ends)
        if start >= _LATEST:
            raise BudgetError(
                f"{math.exp(state['log_survival']):.3g} of the paths have not left by t={start:.3g}, and may yet. "
                "Pass a finite horizon."
            )
        if count < len(self._planned_ends) and self._planned_ends[count] > start:
            end = self._planned_ends[count]
        elif not start:
            end = 2.0 ** math.ceil(math.log2(_FIRST_SPAN * state["time_scale"]))
        elif has_callable(self._varying):
            end = 2 * start
        else:
            end = start * (_STEADY_SPAN_GROWTH if state["calm_panels"] >= CALM_PANELS else 4.0)
        end = min(end, start + _MOST_GROWTHS / self._growth_rate(start))
        if horizon - start <= _STRETCH * (end - start):
            end = horizon
        return min(end, time_after_samples(self._varying, start, _MOST_SAMPLES)) if self._varying else end

    def _growth_rate(self, t: float) -> float:
        coefficients = self._coefficients
        return max(coefficients.linear.at(t).item() * (-1 if coefficients.reverting else 1), TINY)

    def _may_have_escaped(self) -> bool:
        """Whether it may be cheaper to show that the survivors never leave than to follow them."""
        state, now = self._march.state, self._march.now
        is_quiet = self._log_survival_before_span - state["log_survival"] < _QUIET_SHARE
        is_steady = state["calm_panels"] >= CALM_PANELS and state["log_hazard"].max() > -math.log(_LATEST)
        return is_quiet and not is_steady and (self._problem.horizon > 4 * now or self._growth_rate(now) > TINY)

    def _log_mass_in_reach(self) -> float:
        """The survivors that may yet leave, if they are few beside those that have left. Otherwise all of them."""
        task, march = task_of(self._problem, Accuracy()), self._march
        log_survival = float(march.state["log_survival"])
        crossed = float(np.exp(march.pieces["log_mass"]).sum())
        allowed = max(0.25 * math.exp(self._log_unsolved) * crossed, _LEAST_MISS)
        places, masses = rule_over_states(march.survivor_atoms(), np.empty(0))
        try:
            escape = Escape(replace(task, horizon=math.inf, miss=allowed))
            is_gone = escape.is_gone(0, march.now, places[:, None])
        except BudgetError:
            if math.isinf(task.horizon):
                raise
            return log_survival
        in_reach = float(np.abs(masses[~is_gone]).sum())
        return min(math.log(in_reach + allowed), log_survival) if in_reach <= allowed else log_survival
