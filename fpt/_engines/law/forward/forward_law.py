"""The law of a scalar diffusion, reflected or not, as a `Solution`: the march, and when it may stop."""

import math
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from ...._boundaries import Floats, deciding_face
from ...._errors import BudgetError
from ...._numerics.elementary import HUGE, TINY
from ...._problem import Problem
from ...._processes.diffusions import Diffusion, as_diffusion
from ...._processes.models import GaussMarkov
from ...._processes.wrappers import Reflected, Resetting, WithJumps, parts_of
from ..interval import has_interval, level_at
from ..law_records import UNSOLVED_SHARE
from ..reader import log_densities
from ..solution import NO_PIECES, Mesh, Solution, point_atom
from .equation import Equation, Outcome
from .forward_march import March
from .landscape import Landscape
from .opening import ADVICE
from .return_chance import chance_of_passage
from .rise import rise_before
from .settling import has_separate_wells, has_steady_hazard, has_steady_shape
from .traps import are_traps_in_reach, log_stay_in_traps
from .verdict import DEPTHS, Tolerances

MOST_STEPS = 2**17
# Beyond what `atol` needs, for the far tail, and for each greater depth.
_MOST_TAIL_STEPS, _MOST_DEEPER_STEPS = 2**11, 2**9
_FINEST_ATOL, _COARSEST_ATOL = 1e-12, 1e-5
# If the error is above `atol`, the march is repeated with local errors that are this much smaller, at most so often.
_TIGHTENING, _MOST_TIGHTENINGS = 0.03, 2
_FIRST_DEPTH, DEEPEST = DEPTHS[0], DEPTHS[-1]
# From this depth on, the earliest times may be extrapolated.
_DEPTH_FOR_RISE = 35.0
_RARE_BELOW_FLOOR = 3.0
_RISE_SPAN = 2.5
_DEEPEST_FOR_TRAPS = 110.0  # A march to a greater depth takes many seconds.
_DEEPENING, _CLEAR_OF_FLOOR = 20.0, 30.0
_E_FOLDS_AN_EXTENSION = 20.0
_FIRST_STEADY_DECAY = 32.0
# A hazard that has been the same while the time grew by this factor is steady, however small it is.
_LONG_CALM = 1e9
_LATEST = 1e290
# Only after a doubling of the time in which less than this share left is it worth asking whether the rest ever will.
_QUIET_SHARE = 1e-6
_DISTANT_HORIZON = 64.0  # A horizon within this multiple of the time is cheaper to reach.
_LEAST_MISS = 1e-300
_EARLY_SHARES = np.array([2.0**-30, 2.0**-20])


def forward_refusal(problem: Problem) -> str | None:
    """Why the forward equation does not take a problem, or None if it does."""
    process = problem.process
    if not isinstance(process, Diffusion | GaussMarkov | Reflected | WithJumps | Resetting):
        return f"it needs a Gauss-Markov process or a diffusion, not a {type(process).__name__}"
    if process.dimension > 1:
        return f"it needs a scalar process, and this one has dimension {process.dimension}"
    if parts_of(process).has_events:
        return "it needs a process with no jumps and no resets"
    if not has_interval(problem):
        return "it needs one level or two, and this region is implicit, or has several parts that move"
    core = as_diffusion(parts_of(process).core)
    times = min(problem.horizon, 1.0) * _EARLY_SHARES
    if core.x0 not in core.domain and core._sigma_at(0.0, core.x0) == 0 and not core._sigma_at(times, core.x0).any():
        return "it needs noise from the start, and sigma is 0 at x0"
    return None


def forward_solution(problem: Problem, atol: float, mesh: Mesh) -> Solution:
    """Solve a problem that the equation takes."""
    with np.errstate(all="ignore"):
        if (at_once := _over_at_once(problem)) is not None:
            return at_once
        atol = local_atol = min(max(atol, _FINEST_ATOL), _COARSEST_ATOL)
        solution = MarchedSolution(problem, Tolerances(atol=atol, depth=_FIRST_DEPTH), mesh).solved()
        for _ in range(_MOST_TIGHTENINGS):
            if solution.error <= atol or local_atol <= _FINEST_ATOL:
                break
            local_atol = max(_TIGHTENING * local_atol, _FINEST_ATOL)
            try:
                finer = MarchedSolution(problem, Tolerances(atol=local_atol, depth=_FIRST_DEPTH), Mesh()).solved()
            except BudgetError:
                break
            solution = finer if finer.error < solution.error else solution
        return solution


class _AtRest(Solution):
    """Every path stays where it starts."""

    def __init__(self, place: float, horizon: float) -> None:
        super().__init__(pieces=NO_PIECES, covered=horizon, log_survival=0.0, log_unaccounted=-math.inf, error=0.0)
        self._place = place

    def survivor_atoms(self) -> np.ndarray:
        return point_atom(self._place, 0.0)


def _over_at_once(problem: Problem) -> Solution | None:
    """The law of paths that start on a barrier, or on an end that they cannot leave."""
    start = problem.process._start
    clearances, faces = deciding_face(problem.tree, np.array([0.0, TINY]), np.array([start, start]))
    if clearances.min() <= 0:
        atom = point_atom(start[0], 0.0)
        atom[["face", "log_survival"]] = faces[int(clearances[0] > 0)], -math.inf
        return Solution(pieces=atom, covered=math.inf, log_survival=-math.inf, log_unaccounted=-math.inf, error=0.0)
    core = parts_of(problem.process).core
    if isinstance(core, Diffusion) and start[0] in core.domain:
        equation = Equation(problem)
        stop = equation.stops[core.domain.index(start[0])]
        if stop.outcome is Outcome.FAILURE:
            raise ValueError(stop.cause)
        if stop.outcome is Outcome.REST and not any(equation.moving):
            return _AtRest(start[0], problem.horizon)
    return None


class MarchedSolution(Solution):
    """Keeps its march, so that the far tail is solved only if it is asked for."""

    def __init__(self, problem: Problem, tolerances: Tolerances, mesh: Mesh) -> None:
        super().__init__(pieces=NO_PIECES, covered=0.0, log_survival=0.0, log_unaccounted=0.0, error=0.0)
        self._problem, self._equation = problem, Equation(problem)
        self._equation.require_sound_way_to_barriers()
        self._march = March(self._equation, tolerances, np.array(mesh.span_ends))
        self._log_unsolved = math.log(UNSOLVED_SHARE * tolerances.atol)
        self._most_attempts, self._spare_attempts = MOST_STEPS, 0
        self._calm_since, self._is_steady = math.inf, False
        self._deepened_at = 0.0  # The tails that are then added settle afresh, so their calm is counted from there.
        self._last_look, self._quiet_looks = (self._march.pace.now, 0.0), 0
        self._is_over = False
        self._lock = threading.RLock()
        self._tolerances, self._deeper = tolerances, list[MarchedSolution | None]()

    def solved(self) -> "MarchedSolution":
        """As far as `atol` needs."""
        while self.log_unaccounted > self._log_unsolved:
            self._solve_on(self._log_unsolved)
        self._most_attempts = self._march.stepper.count + _MOST_TAIL_STEPS
        self._spare_attempts = 3 * self._march.stepper.count
        self.error = float(self._march.error + math.exp(self.log_unaccounted))
        if not self.error < 1:
            raise BudgetError(f"the law cannot be solved to any accuracy. {ADVICE}")
        return self

    @property
    def mesh(self) -> Mesh:
        return Mesh(span_ends=tuple(self._march.pace.ends))

    @property
    def levels(self) -> tuple[Callable[[Floats], Floats], ...]:
        return tuple(partial(level_at, side) for side in self._equation.interval)

    def extend(self) -> bool:
        with self._lock, np.errstate(all="ignore"):
            if self._is_over:
                return False
            try:
                self._solve_on(self._march.history.log_moving - _E_FOLDS_AN_EXTENSION)
            except (BudgetError, ValueError):  # Such as a formula that overflows at a time that no path sees.
                self._is_over = True
                self._publish(min(self.log_unaccounted, self._march.history.log_moving))
                return False
            return True

    def survivor_atoms(self) -> np.ndarray:
        march = self._march
        with self._lock, np.errstate(all="ignore"):
            self._most_attempts = MOST_STEPS
            while self.covered < self._problem.horizon < math.inf and march.history.log_moving > self._log_unsolved:
                self._solve_on(self._log_unsolved)
            if not self.has_survivors:
                return NO_PIECES
            is_gone = self.log_unaccounted < march.history.log_moving
            return march.history.survivor_atoms(march.density if is_gone else None)

    def sharper_at(self, times: Floats, face: int | None) -> tuple[np.ndarray, Solution | None]:
        with self._lock, np.errstate(all="ignore"):
            is_faint = self._is_faint(times, face)
            if not is_faint.any():
                return is_faint, None
            rise = self._rise(times[is_faint].min(), face) if self._tolerances.depth >= _DEPTH_FOR_RISE else None
            if rise is not None and rise.error < 1 and (times[is_faint] < rise.covered).all():
                return is_faint, rise
            deeper = self._deeper_until(times[is_faint].max())
            if deeper is not None and deeper.covered >= times[is_faint].min():
                return is_faint, deeper
            return (is_faint, None) if rise is None else (times < rise.covered, rise)

    def sharper_for(self, face: int | None) -> Solution | None:
        with self._lock, np.errstate(all="ignore"):
            pieces = self.pieces if face is None else self.pieces[self.pieces["face"] == face]
            log_mass = np.logaddexp.reduce(pieces["log_mass"], initial=-math.inf)
            sides = self._open_sides(np.array([0.0, *self._march.pace.ends[:-1]]), face)
            if log_mass > -self._tolerances.depth - _RARE_BELOW_FLOOR or not sides.any():
                return None
            deeper = self._deeper_until(math.inf)
            return deeper if deeper is not None and deeper.log_unaccounted <= self._log_unsolved else None

    def moment_with_traps(self, face: int | None, power: int, value: float) -> "float | Solution | None":
        equation, tolerances, log_lost = self._equation, self._tolerances, math.log(self._tolerances.negligible)
        log_allowed = math.log(tolerances.atol) + math.log(value)
        is_cut_short = face is not None and self._problem.horizon < math.inf
        with self._lock, np.errstate(all="ignore"):
            if self.has_survivors and self._problem.horizon < math.inf and (is_cut_short or not equation.is_autonomous):
                return value
            if equation.is_autonomous and not is_cut_short:
                landscape = Landscape(equation, 0.0)
                if self.has_survivors and self._problem.horizon < math.inf:
                    log_lost = max(log_lost, self.log_survival + math.log(self._problem.horizon / value) * power)
                return (
                    landscape.moment(face, power)
                    if landscape.log_missed(face, power, log_lost) > log_allowed
                    else value
                )
            now, log_harmless = self._march.pace.now, (log_allowed - log_lost) / power
            log_stay = log_stay_in_traps(equation, now, log_harmless)
            if log_stay <= log_harmless or not are_traps_in_reach(equation, now, power, log_lost, log_allowed):
                return value
            deeper = self._deeper_until(math.inf) if tolerances.depth < _DEEPEST_FOR_TRAPS else None
            return deeper if deeper is not None and deeper.log_unaccounted <= deeper._log_unsolved else None

    def _open_sides(self, times: Floats, face: int | None) -> np.ndarray:
        """For each side and time, whether paths may pass there, through the face if one is given."""
        equation, rows = self._equation, []
        for side in range(2):
            levels, faces = equation.interval[side].at(times)
            rows.append((np.abs(levels) < HUGE) & (face is None or faces == face) & equation.can_pass(side))
        return np.array(rows)

    def _is_faint(self, times: Floats, face: int | None) -> np.ndarray:
        """Whether the density at each time is too small to have its digits."""
        table, known = np.array(self._march.history.faint), np.clip(times, 0.0, self._march.pace.now)
        floors = table[np.searchsorted(table[:, 0], known, "right") - 1, 1:].T
        least = np.where(self._open_sides(known, face), floors, -math.inf).max(axis=0)
        is_lost = self._is_over and self._march.history.is_tail_cut and self.covered < self._problem.horizon
        is_faint = (log_densities(self.pieces, known, face) < least) & (times > 0)
        return np.asarray(np.where(times == known, is_faint, is_lost & (times > 0) & (times < math.inf)))

    def _rise(self, earliest: float, face: int | None) -> Solution | None:
        """The law before the density is first clear. Its error is 1 if it is only a guess at the earliest time."""
        ends = np.array(self._march.pace.ends)
        clear = ends[~self._is_faint(ends, face)]
        if not len(clear) or earliest >= clear[0]:
            return None
        self._solve_up_to(_RISE_SPAN * clear[0])
        log_pdf = partial(log_densities, self.pieces, face=face)
        if (found := rise_before(clear[0], log_pdf, self._march.pace.now, np.array([earliest]))) is None:
            return None
        piece, is_accurate = found
        piece["face"] = face or 0
        return Solution(pieces=piece, covered=clear[0], log_survival=0.0, log_unaccounted=0.0, error=1.0 - is_accurate)

    def _solve_up_to(self, t: float) -> None:
        with suppress(BudgetError, ValueError):  # The times before the failure are still of use.
            while self.covered <= t and not self._is_over:
                self._solve_on(-math.inf if t < math.inf else math.log(self._tolerances.negligible), t)
                if t == math.inf:
                    return
        self._publish(self.log_unaccounted)

    def _deeper_until(self, t: float) -> "MarchedSolution | None":
        """The solution at the next depth, if there is one, and solved as far as a time if that can be done."""
        depths = [depth for depth in DEPTHS if depth > self._tolerances.depth]
        if depths and not self._deeper:
            self._deeper.append(None)
            with suppress(BudgetError, ValueError):
                self._deeper[0] = deeper = MarchedSolution(
                    self._problem, self._tolerances._replace(depth=depths[0]), Mesh()
                )
                deeper._most_attempts = self._spare_attempts + _MOST_DEEPER_STEPS
                deeper._spare_attempts = self._spare_attempts
                deeper._log_unsolved = math.log(deeper._tolerances.negligible)
        if self._deeper and self._deeper[0] is not None:
            self._deeper[0]._solve_up_to(t)
        return self._deeper[0] if self._deeper else None

    def _solve_on(self, log_floor: float, until: float = math.inf) -> None:
        """Go on to the floor, to the horizon, or to where the survivors may have escaped."""
        march = self._march
        while not march.is_over and march.history.log_moving > log_floor and march.pace.now <= until:
            self._check_budget()
            if self._is_steady:
                self._take_steady_step()
                continue
            march.advance()
            if self._equation.is_autonomous and not march.is_over:
                self._watch_settling()
            is_due = march.pace.now >= 2 * self._last_look[0] and not march.is_over
            if is_due and (log_in_reach := self._log_mass_in_reach()) < march.history.log_moving:
                return self._publish(log_in_reach)
        if march.is_over:
            march.cross_horizon()
        was_bounded = self.log_unaccounted if self.has_survivors else 0.0
        return self._publish(-math.inf if march.is_over else min(march.history.log_moving, was_bounded))

    def _check_budget(self) -> None:
        march = self._march
        left = f"{math.exp(march.history.log_moving):.3g} of the paths have not left by t={march.pace.now:.3g}"
        if march.pace.now >= _LATEST:
            raise BudgetError(f"{left}, and may yet. Pass a finite horizon.")
        if march.stepper.count > self._most_attempts:
            raise BudgetError(f"the law needs more than {MOST_STEPS:,} steps: {left}. {ADVICE}")

    def _publish(self, log_unaccounted: float) -> None:
        history = self._march.history
        self.pieces, self.log_survival, self.log_unaccounted = history.pieces, history.log_survival, log_unaccounted
        self.covered = math.inf if self.log_survival == -math.inf else self._march.pace.now
        self._is_over |= self._march.is_over

    def _watch_settling(self) -> None:
        march = self._march
        now, rate, length = march.pace.now, march.hazard, march.last_frame.length
        if not has_steady_shape(march):
            self._calm_since = math.inf
            return
        self._calm_since = min(self._calm_since, now)
        if rate * length < 1 and now - self._deepened_at < _LONG_CALM * (self._calm_since - self._deepened_at):
            return
        has_barrier = any(self._equation.can_pass(side) for side in range(2))
        if has_barrier and rate * length < _CLEAR_OF_FLOOR * march.tolerances.floor and march.depth < DEEPEST:
            # The shape does not depend on the past, so its faint parts can still be filled in.
            march.depth = march.tolerances.depth + _DEEPENING
            march.tolerances = march.tolerances._replace(depth=march.depth)
            march.pace.hold(length)
            self._deepened_at = now
        elif has_steady_hazard(march):
            if rate * length < 1 and has_separate_wells(march) and self._problem.horizon > now:
                raise BudgetError(
                    f"the paths have settled in separate wells, between which they move too seldom to follow after "
                    f"t={now:.3g}. Pass a horizon below that."
                )
            self._is_steady = True

    def _take_steady_step(self) -> None:
        march = self._march
        hazards = np.maximum(march.hazards, 0.0) * (march.hazard > TINY)
        decay = max(_FIRST_STEADY_DECAY, -march.history.log_moving)
        length = min(march.pace.remaining, decay / max(hazards[0].sum(), TINY), _LATEST)
        march.history.add_steady_step(march.pace.clock, length, march.last_frame.limits, hazards, march.tolerances)
        march.pace.skip(length)
        march.stepper.count += 1

    def _log_mass_in_reach(self) -> float:
        """The survivors that may yet leave, if they are few beside those that have left. Otherwise all of them."""
        march, history = self._march, self._march.history
        is_quiet = self._last_look[1] - history.log_moving < _QUIET_SHARE
        self._last_look = march.pace.now, history.log_moving
        self._quiet_looks = self._quiet_looks + 1 if is_quiet else 0
        if self.has_survivors and self.log_unaccounted < history.log_moving:
            return self.log_unaccounted if math.isinf(self._problem.horizon) else history.log_moving
        if not is_quiet or self._problem.horizon < _DISTANT_HORIZON * march.pace.now:
            return history.log_moving
        crossed = float(np.exp(history.pieces["log_mass"]).sum())
        allowed = max(0.25 * math.exp(self._log_unsolved) * max(crossed, march.tolerances.floor), _LEAST_MISS)
        try:
            chance = chance_of_passage(self._equation, march.density, march.pace.now, is_quiet=self._quiet_looks > 3)
        except ValueError:  # A function fails at a later time, which the march will report if it gets there.
            return history.log_moving
        in_reach = chance * math.exp(history.log_moving)
        return min(math.log(in_reach + allowed), history.log_moving) if in_reach <= allowed else history.log_moving
