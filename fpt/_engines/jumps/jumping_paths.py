"""The driver: it moves a batch of paths through time, a block of events after another."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._boundaries import Flat, Floats, Ints, deciding_face
from ..._numerics.elementary import HUGE, RUNAWAY
from ..._problem import Problem
from ..._processes.wrappers import parts_of
from ..._tables.knots import varying
from .event_block import BLOCK_TALLY, JUMPING_PATH, PASSAGE, EventBlock, EventRules
from .event_schedule import EventSchedule, close_block, event_arrays
from .motion_between import Motion

# The most events of a block, which then stays in the cache, and the fewest that are worth a call from Python.
_MOST_EVENTS, _FEWEST_EVENTS = 2**16, 2**11
# A path that leaves wastes the rest of its events. So it is given the first number, or this share of those it has had.
_FIRST_EVENTS = 6
_SHARE_OF_THE_PAST = 0.25
_BUFFERED_PASSAGES = 2**16
# The face of a path that is no longer followed, although it has not left.
_STOPPED = 2**30
# A boundary has jumped over a path if it was just now further away than this share of the state.
_LEAST_DROP = 1e-12


class JumpSystem(NamedTuple):
    """A problem with its events and the motion between them, for the random numbers of one key."""

    problem: Problem
    schedule: EventSchedule
    motion: Motion
    key: int


class Restarts(NamedTuple):
    """After a passage by the time `latest`, a path waits for `dead_time`, and then goes on from `state`."""

    state: float
    dead_time: float
    latest: float


_NO_RESTARTS = Restarts(state=0.0, dead_time=0.0, latest=-1.0)


class JumpingPaths:
    """The paths from `first` on. `poll` is called with them often, and may raise to stop.

    Attributes
    ----------
    time : float
        How far they have been advanced.
    records : ndarray of JUMPING_PATH
    alive : ndarray of int
        The rows that were still followed after the last `advance`.
    """

    def __init__(
        self,
        system: JumpSystem,
        first: int,
        count: int,
        poll: Callable[["JumpingPaths"], None],
        restarts: Restarts = _NO_RESTARTS,
    ) -> None:
        self._system, self._poll = system, poll
        self.time, self._events_drawn = 0.0, 0
        self.records = np.zeros(count, JUMPING_PATH)
        self.records["state"], self.records["face"] = system.problem.process._start[0], system.motion.start_face
        self.alive = np.arange(count if system.motion.start_face < 0 else 0)
        parts = parts_of(system.problem.process)
        rules = EventRules(
            lower_wall=max(parts.lower_wall, -RUNAWAY),
            upper_wall=min(parts.upper_wall, RUNAWAY),
            restart=restarts.state,
            dead_time=restarts.dead_time,
            last_restart=restarts.latest,
        )
        self._arrays, tally = event_arrays(_MOST_EVENTS), np.zeros(1, BLOCK_TALLY)
        tally["outside"] = -1
        self._block = EventBlock(
            key=system.key,
            first=first,
            until=0.0,
            rules=rules,
            rows=self.alive,
            paths=self.records,
            times=self._arrays.times,
            sizes=self._arrays.sizes,
            is_reset=self._arrays.is_reset,
            passages=np.empty(_BUFFERED_PASSAGES, PASSAGE),
            tally=tally,
        )

    @property
    def states(self) -> Floats:
        """At the passage, or at `time`. It is a view, and a path goes on from what is written to it."""
        return self.records["state"]

    @property
    def faces(self) -> np.ndarray:
        """−1 for a path that has not left."""
        faces = self.records["face"]
        return np.where(faces == _STOPPED, -1, faces).astype(np.int32)

    @property
    def times(self) -> Floats:
        """Of the passages, and infinity for the other paths."""
        return np.where(self.faces < 0, np.inf, self.records["time"])

    @property
    def final_states(self) -> Floats:
        """A copy of `states`, in which a path that has run away is infinite."""
        states = self.states.copy()
        return np.where(np.abs(states) < RUNAWAY, states, np.copysign(np.inf, states))

    def advance(self, until: float) -> None:
        """Move each path to its passage, or to this time. No path goes beyond the horizon."""
        until = min(until, self._system.problem.horizon)
        rows, motion = self.alive, self._system.motion
        while self.time < until and len(self.alive):
            end = min(until, motion.window_end(self.time))
            self._cross(end)
            self.time = end
            self.alive = self.alive[self.records["face"][self.alive] < 0]
        self.time = until
        if self._block.rules.last_restart < 0:
            self._put_on_levels(rows)
            self._catch_outside()

    def put(self, rows: Ints, times: Floats | float, states: Floats | float) -> None:
        """Let these paths rest until times that they have not passed, and then go on from these states."""
        self.records["time"][rows] = self.records["wake"][rows] = times
        self.records["state"][rows] = states

    def stop(self, rows: Ints) -> None:
        """Follow these paths no further. Those that have not left count as survivors."""
        faces = self.records["face"]
        faces[rows[faces[rows] < 0]] = _STOPPED
        self.alive = self.alive[faces[self.alive] < 0]

    def take_passages(self) -> np.ndarray:
        """Empty the buffer of the passages after which paths start again."""
        tally = self._block.tally[0]
        if tally["outside"] >= 0:
            time = self.records["time"][tally["outside"]]
            raise ValueError(f"at t={time:.6g} a path starts again on or beyond the boundary, so it would never get on")
        passages = self._block.passages[: tally["passages"]].copy()
        tally["passages"] = 0
        return passages

    def _cross(self, until: float) -> None:
        """Within one window of the motion."""
        schedule, rows = self._system.schedule, self.alive
        expected = min(schedule.rate * (until - self.time), HUGE)
        while len(rows):
            count = self._events_for(len(rows), expected)
            unfinished, listed = np.empty(len(rows), np.int64), 0
            for start in range(0, len(rows), _MOST_EVENTS // count):
                block = self._block._replace(until=float(until), rows=rows[start : start + _MOST_EVENTS // count])
                block.tally["admitted"] = 0
                schedule.fill(block, self._arrays, count)
                self._system.motion.advance(block, self.time, lambda: self._poll(self))
                listed += close_block(block, count, unfinished[listed:])
                self._poll(self)
            self._events_drawn += min(count, math.ceil(expected))
            rows, expected = unfinished[:listed], max(expected - count, math.sqrt(expected))

    def _events_for(self, paths: int, expected: float) -> int:
        """How many events to draw for each path. It sets only the speed."""
        if not self._system.schedule.rate:
            return 1
        enough = math.ceil(expected + 0.5 * math.sqrt(expected)) + 1
        affordable = max(_FIRST_EVENTS, int(_SHARE_OF_THE_PAST * self._events_drawn))
        return min(max(min(enough, affordable), _FEWEST_EVENTS // paths), _MOST_EVENTS)

    def _put_on_levels(self, rows: Ints) -> None:
        records = self.records
        rows = rows[np.isnan(records["state"][rows])]
        for index, face in enumerate(self._system.problem.faces):
            if isinstance(face, Flat) and len(met := rows[records["face"][rows] == index]):
                records["state"][met] = face.level(records["time"][met]) / face.normal[0]

    def _catch_outside(self) -> None:
        """A boundary may jump over a path at the very time at which it stops."""
        problem, rows = self._system.problem, self.alive
        if not (len(rows) and varying(problem.face_functions)):
            return
        times, states = np.full(len(rows), self.time), self.states[rows, None]
        clearance, faces = deciding_face(problem.tree, times, states)
        is_outside = clearance <= 0
        if is_outside.any():  # A path that only tends to a level may be on it by rounding.
            before = problem.tree.clearance(np.nextafter(times, 0.0), states)
            is_outside &= (before > _LEAST_DROP * np.abs(states[:, 0])) & (self.records["time"][rows] <= self.time)
        self.records["face"][rows[is_outside]] = faces[is_outside]
        self.alive = rows[~is_outside]
