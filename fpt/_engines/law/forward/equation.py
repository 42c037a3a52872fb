"""A diffusion's problem as the forward equation sees it: two coefficients, and what stops a path on either side."""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from ...._boundaries import Floats
from ...._numerics.elementary import HUGE
from ...._problem import Problem
from ...._processes.diffusions import Diffusion, as_diffusion
from ...._processes.ends import End, end_of, scale_near
from ...._processes.wrappers import parts_of
from ...._tables.knots import varying
from ..interval import interval_of

OUTWARD = (-1.0, 1.0)
# An end cell is so short that a path spends this share of the time in it that it spends at the end's scale.
_CELL_TIME = 1e-11
# But it is no shorter than the first share of that scale, nor than the second of the end's place, for rounding.
_SHORTEST_CELL, _SHORTEST_CELL_AWAY_FROM_ZERO = 1e-60, 2.0**-30
_CELL_SHARES = np.geomspace(2.0**-20, _SHORTEST_CELL, 90)
_CLASSIFIED_SHARES = np.array([0.0, 0.2137, 0.4709, 0.7391])
# A path is as good as gone when the drift would carry it on in this share of the longest time that it spends on the
# way, and when turning back would take it against so many e-folds.
_RUNAWAY_TIME, _RUNAWAY_PUSH = 1e-3, 100.0
# The same share, for the last stretch before a barrier, which is then left out.
_INSTANT = 1e-18
_DISTANCES = np.exp2(np.arange(-20, 330, 0.25))
_RUNAWAY_DISTANCES = 160  # So many of those are searched for the place where an explosion is under way.
OUT_OF_REACH = 1e90  # A stop this far away stands for none.
# A place where the coefficients fail is approached to this share of its distance from the start.
_FAULT_MARGIN = 1e-3
_FAULT_PROBES = np.linspace(0, 1, 257)[1:]


class Outcome(Enum):
    """What becomes of a path at a limit."""

    PASSAGE = 1
    REFLECTION = 2
    REST = 3  # It stays there, and survives.
    FAILURE = 4


class Limit(NamedTuple):
    """How far a path can get on one side. With an `end`, there is a cell between the limit and the end itself."""

    places: Floats  # One, or one for each time.
    outcome: Outcome
    face: int = -1
    end: End | None = None
    cause: str = ""  # Of a failure, or of an escape to infinity.
    comeback: float = 0.0  # The chance that a path which is put to rest would have come back.

    @property
    def moves(self) -> bool:
        return len(self.places) > 1

    @property
    def true_place(self) -> float:
        """That of the end, if there is one."""
        return float(self.places[0] if self.end is None else self.end.place)


def _fixed(place: float, outcome: Outcome, end: End | None = None, cause: str = "") -> Limit:
    return Limit(places=np.array([place]), outcome=outcome, end=end, cause=cause)


class Equation:
    """The coefficients, the barriers, and the `stops`: the limits that would hold with no barrier."""

    def __init__(self, problem: Problem) -> None:
        parts = parts_of(problem.process)
        self.process = as_diffusion(parts.core)
        self.start, self.horizon = self.process.x0, problem.horizon
        self.interval = interval_of(problem)
        self.moving = [varying(side.functions) for side in self.interval]
        self.uses_time = self.process._uses_time
        self.is_autonomous = not (self.uses_time or any(self.moving))
        is_additive = type(self.process) is Diffusion and not callable(self.process.sigma) and self.process.sigma >= 0
        self._diffusivity = 0.5 * self.process.sigma * self.process.sigma if is_additive else None
        self._walls = parts.lower_wall, parts.upper_wall
        self._barriers = [self._barrier(side, np.zeros(1)) for side in range(2)]
        self.stops: list[Limit] = []
        self.classify_ends(np.zeros(1))

    def at(self, times: Floats | float, places: Floats) -> tuple[Floats, Floats]:
        """The drift and the diffusivity, on arrays that broadcast. The latter is NaN where sigma is negative."""
        drift = self.process._drift_at(times, places)
        if self._diffusivity is not None:
            return drift, np.full(drift.shape, self._diffusivity)
        sigma = self.process._sigma_at(times, places)
        return drift, np.where(sigma >= 0, 0.5 * sigma * sigma, np.nan)

    def limit(self, side: int, times: Floats) -> Limit:
        """During a step, in which no barrier passes a stop."""
        return self._limit(side, times) if self.moving[side] else self._still_limits[side]

    def _limit(self, side: int, times: Floats) -> Limit:
        stop, outward = self.stops[side], OUTWARD[side]
        barrier = self._barrier(side, times) if self.moving[side] else self._barriers[side]
        level, place = barrier.places[len(barrier.places) // 2], stop.places[0]
        is_explosion = stop.end is not None and math.isinf(stop.end.place)
        if abs(level) >= HUGE and outward * level > 0:
            return stop._replace(end=None) if is_explosion else stop
        if is_explosion:
            return barrier
        if outward * (level - place) <= 0:
            clipped = outward * np.minimum(outward * barrier.places, outward * place)
            return barrier._replace(places=clipped) if barrier.moves else barrier
        if stop.end is not None and stop.end.is_reached and outward * (level - stop.end.place) <= 0:
            return stop._replace(outcome=Outcome.PASSAGE, face=barrier.face)
        return stop

    def can_pass(self, side: int) -> bool:
        """Whether a barrier on this side may ever be reached."""
        return bool(self.moving[side]) or self.limit(side, np.zeros(1)).outcome is Outcome.PASSAGE

    def _barrier(self, side: int, times: Floats) -> Limit:
        levels, faces = self.interval[side].at(times)
        places = levels[:1] if (levels == levels[0]).all() else levels
        return Limit(places=places, outcome=Outcome.PASSAGE, face=int(faces[len(faces) // 2]))

    def may_open(self, side: int) -> bool:
        """Whether a barrier lies on an end that is out of reach for now, while the coefficients change."""
        end = self.stops[side].end
        is_on_end = end is not None and self._barriers[side].places[0] == end.place
        return is_on_end and self.uses_time and not self.can_pass(side)

    def reaches_end(self, side: int, times: Floats) -> bool:
        """At one of some ascending times."""
        return any(end_of(self.process, side, t).is_reached for t in self._telling_times(side, times))

    def classify_ends(self, times: Floats) -> None:
        """Set the stops for a span of time, from the coefficients at many times in it."""
        self._adopt_stops([self._stop(side, times) for side in range(2)])

    def _telling_times(self, side: int, times: Floats) -> Floats:
        """A few of some ascending times, with those at which a finite end draws paths the most and the least."""
        chosen = np.append(times.searchsorted(times[0] + (times[-1] - times[0]) * _CLASSIFIED_SHARES), len(times) - 1)
        place = self.process.domain[side]
        if math.isfinite(place) and len(times) > 1:
            near = place - OUTWARD[side] * self._cell_width(side, times[0])
            drift, diffusivity = self.at(times, np.array([near]))
            pushes = np.nan_to_num(drift / diffusivity)
            chosen = np.append(chosen, [pushes.argmin(), pushes.argmax()])
        return times[np.unique(chosen)]

    def _adopt_stops(self, stops: list[Limit]) -> None:
        self.stops = stops
        self._still_limits = {side: self._limit(side, np.zeros(1)) for side in range(2) if not self.moving[side]}

    def _stop(self, side: int, times: Floats) -> Limit:
        place, wall, outward = self.process.domain[side], self._walls[side], OUTWARD[side]
        level = self._barriers[side].places[0]
        if outward * (wall - place) < 0:
            return _fixed(wall, Outcome.REFLECTION)
        if not self.moving[side] and outward * (level - place) < 0 and abs(level) < HUGE:
            return self._stop_before_barrier(side, level)
        times = self._telling_times(side, times)
        ends = [end_of(self.process, side, t) for t in times]
        end = next((own for own in ends if own.is_reached), ends[0])
        if math.isinf(place):
            if all(own.kind == "entrance" for own in ends) and not self.moving[side]:
                farthest = max(self._distance_of_instant_return(side, t) for t in times)
                if farthest < math.inf:
                    return _fixed(self.start + outward * farthest, Outcome.REFLECTION)
            return self._stop_at_infinity(side, end, times[ends.index(end)])
        if end.behaviour == "undefined" and wall == place:
            return _fixed(wall, Outcome.REFLECTION)
        if end.behaviour == "undefined":
            cause = (
                f"paths reach the end {place:g} of the domain, where the noise does not vanish. Say what happens "
                "there: wrap the process in fpt.Reflected, or put a barrier on it."
            )
            return _fixed(place, Outcome.FAILURE, cause=cause)
        if wall == place and end.kind == "regular":
            end = end._replace(behaviour="reflects")
        is_trap = all(own.is_attracting and own.behaviour != "reflects" for own in ends) and end.behaviour != "reflects"
        # Coefficients that depend on time may free the paths again, so those wait in the cell.
        may_free = self.uses_time and end.is_reached
        outcome = Outcome.REST if is_trap and not may_free else Outcome.REFLECTION
        width = self._cell_width(side, times[0])
        is_only_neared = outcome is Outcome.REST and not end.is_reached
        comeback = min(width / scale_near(self.process, side), 1.0) ** (1 - end.push) if is_only_neared else 0.0
        return _fixed(place - outward * width, outcome, end)._replace(comeback=comeback)

    def _cell_width(self, side: int, t: float) -> float:
        place, outward = self.process.domain[side], OUTWARD[side]
        scale = min(scale_near(self.process, side), abs(self._barriers[1 - side].places[0] - place)) or 1.0
        least = _SHORTEST_CELL_AWAY_FROM_ZERO * abs(place)
        distances = np.maximum(scale * np.append(0.5, _CELL_SHARES), least)
        drift, diffusivity = self.at(t, place - outward * distances)
        stays = distances**2 / (diffusivity + distances * np.abs(drift))
        is_enough = (stays[1:] <= _CELL_TIME * stays[0]) | ~(np.append(diffusivity[2:], 0.0) > 1 / HUGE)
        return float(distances[1 + is_enough.argmax()])

    def _runaway_place(self, side: int, t: float, share: float, distances: Floats) -> float:
        """Where the drift has taken over, and would carry a path on in this share of its time so far. Or infinity."""
        drift, diffusivity = self.at(t, self.start + OUTWARD[side] * distances)
        speeds = OUTWARD[side] * drift
        stays = distances**2 / (diffusivity + distances * np.abs(drift))
        longest = np.minimum(np.fmax.accumulate(stays), self.horizon)
        is_gone = (stays < share * longest) & (distances * speeds > _RUNAWAY_PUSH * diffusivity)
        first = 0 if is_gone.all() else len(is_gone) - is_gone[::-1].argmin()
        return float(self.start + OUTWARD[side] * (distances[first] if first < len(is_gone) else math.inf))

    def _stop_before_barrier(self, side: int, level: float) -> Limit:
        """A drift may overflow before a distant barrier. A path has then as good as arrived."""
        distances = abs(level - self.start) * _FAULT_PROBES
        place = self._runaway_place(side, 0.0, _INSTANT, distances) if self.is_autonomous else level
        if OUTWARD[side] * (place - level) < 0:
            self._barriers[side] = self._barriers[side]._replace(places=np.array([place]))
        return _fixed(OUTWARD[side] * math.inf, Outcome.REFLECTION)

    def _stop_at_infinity(self, side: int, end: End, t: float) -> Limit:
        distances = (abs(self.start) or 1.0) * _DISTANCES
        if end.behaviour != "explodes":
            cause = (
                f"paths grow past {OUTWARD[side] * distances[-1]:.0e}, as in an explosion. Shorten the horizon, or put "
                "a barrier on that side."
            )
            stop = _fixed(OUTWARD[side] * distances[-1], Outcome.FAILURE, cause=cause)
            if self.is_autonomous and math.isinf(self.horizon) and end.is_attracting:  # No state is asked for.
                return stop._replace(outcome=Outcome.REST, comeback=float(_DISTANCES[-1] ** (end.push - 1)))
            return stop
        place = self._runaway_place(side, t, _RUNAWAY_TIME, distances[:_RUNAWAY_DISTANCES])
        if math.isinf(place):  # A drift that is barely more than linear takes over only far away.
            place = self._runaway_place(side, t, _RUNAWAY_TIME, distances)
            place = OUTWARD[side] * min(abs(place), distances[-1])
        cause = (
            f"the process explodes: its drift carries paths to {end.place:+} in a finite time. Put a barrier on that "
            "side, or shorten the horizon."
        )
        return _fixed(place, Outcome.FAILURE, end, cause)

    def _distance_of_instant_return(self, side: int, t: float) -> float:
        """Noise that grows fast takes paths far out, and back in next to no time, which a wall here leaves out."""
        distances = (abs(self.start) or 1.0) * _DISTANCES
        drift, diffusivity = self.at(t, self.start + OUTWARD[side] * distances)
        stays = distances**2 / diffusivity
        is_instant = stays < _CELL_TIME * np.minimum(np.fmax.accumulate(stays), self.horizon)
        is_instant &= np.isinf(diffusivity) | (distances * np.abs(drift) < diffusivity)
        return float(np.append(distances, math.inf)[len(distances) - is_instant[::-1].argmin()])

    def require_sound_way_to_barriers(self) -> None:
        """Refuse coefficients that fail between the start and a barrier, even if no path would get so far."""
        for side in range(2):
            limit = self.limit(side, np.zeros(1))
            if limit.outcome is Outcome.PASSAGE and limit.end is None and not self.moving[side]:
                outer = limit.places[0] - _FAULT_MARGIN * (limit.places[0] - self.start)
                fault = self.fault_between(0.0, self.start, outer)
                if fault is not None and "infinite" not in fault[1]:
                    raise ValueError(fault[1])

    def fault_between(self, t: float, inner: float, outer: float) -> tuple[float, str] | None:
        """The first place on the way out at which a coefficient is of no use, and what is wrong there."""
        for turn in range(3):
            places = inner + (outer - inner) * _FAULT_PROBES
            places[-1] = outer
            drift, diffusivity = self.at(t, places)
            is_bad = ~(np.isfinite(drift + diffusivity) & (diffusivity > 0))
            if not is_bad.any() or (not turn and not diffusivity.any()):
                return None
            first = int(is_bad.argmax())
            inner, outer = places[first - 1] if first else inner, places[first]
        # Where sigma changes its sign, a value just past the zero says more than the zero does.
        return inner, self.fault_at(t, outer, outer + _FAULT_MARGIN * (outer - self.start))

    def fault_at(self, t: float, *places: float) -> str:
        """What is wrong at the first of some places where something is."""
        found = f"sigma is 0 at t={t:.6g}, x={places[0]:.6g}"
        for place in reversed(places):
            drift, sigma = float(self.process._drift_at(t, place)), float(self.process._sigma_at(t, place))
            where = f"at t={t:.6g}, x={place:.6g}"
            if sigma < 0:
                found = f"sigma is negative {where}"
            elif not math.isfinite(drift + sigma * sigma):
                name, value = ("sigma", sigma) if math.isfinite(drift) else ("drift", drift)
                found = f"{name} is {'NaN' if math.isnan(value) else 'infinite'} {where}"
        return (
            f"{found}, inside the domain {self.process.domain}. Mend the function, or pass the `domain` on which the "
            "process lives."
        )

    def stop_at_fault(self, side: int, place: float, cause: str) -> None:
        """Paths that get near a fault make an error. If none does, it is of no account."""
        stop = _fixed(place - _FAULT_MARGIN * (place - self.start), Outcome.FAILURE, cause=cause)
        self._adopt_stops([self.stops[0], stop] if side else [stop, self.stops[1]])
