"""The rule by which a path starts again, and what the kernels record of each path and its events."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.jit import inlined

PATH = np.dtype(
    [
        ("time", float),  # How far the path has come.
        ("wake", float),  # When its latest dead time ends.
        ("spent", float),  # The bounds dropped since its latest event.
        ("events", np.int64),
        ("steps", np.int64),
        ("steps_at_event", np.int64),
        ("is_dead", np.bool_),
        ("is_done", np.bool_),
    ],
    align=True,
)
EVENT = np.dtype([("row", np.int64), ("time", float)])
TALLY = np.dtype(
    [
        ("admitted", np.int64),  # How many paths the kernel has taken up in this window.
        ("events", np.int64),  # How many are in the buffer.
        ("outside", np.int64),  # A path that was outside as it started again, or −1.
        ("settled", np.int64),
        ("most_spent", float),
    ]
)
# A kernel returns to Python after so many events, or so many steps, which take a small fraction of a second.
BUFFER = 2**16
WORK_A_CALL = 2**19


class Restart(NamedTuple):
    """After an event the process runs on unwatched for `dead_time`. Then its state x becomes matrix x + offset."""

    matrix: Floats
    offset: Floats
    dead_time: float


class Until(NamedTuple):
    """A path ends at `horizon`, or at its event number `most_events`.

    One that has had an event is followed past the horizon to its next, though not beyond `overrun`.
    """

    horizon: float
    overrun: float
    most_events: int = 2**62


class EventLog(NamedTuple):
    """Row i is path `first` + i."""

    key: int
    first: int
    until: Until
    dead_time: float
    paths: np.ndarray  # Of PATH.
    states: Floats
    events: np.ndarray  # Of EVENT: a buffer, which Python empties.
    tally: np.ndarray  # One TALLY.


class Events(NamedTuple):
    """What became of some paths."""

    times: Floats  # Of all events, path by path.
    counts: Ints
    states: Floats  # At the last event of a path that `most_events` ended. The scalar walk does not keep them.
    work: int
    settled: int
    miss_bound: float
    engine: str
    method: str


def new_event_log(key: int, first: int, count: int, start: Floats, until: Until, dead_time: float) -> EventLog:
    """Paths that stand at `start`, which is one state or has a row for each."""
    tally = np.zeros(1, TALLY)
    tally["outside"] = -1
    return EventLog(
        key=key,
        first=first,
        until=until,
        dead_time=dead_time,
        paths=np.zeros(count, PATH),
        states=np.full((count, start.shape[-1]), start),
        events=np.empty(BUFFER, EVENT),
        tally=tally,
    )


@inlined
def time_limit(until: Until, path: Any) -> float:
    """The time at which a path ends if it has no further event."""
    return until.overrun if path.events else until.horizon


@inlined
def record_event(event_log: EventLog, row: int, time: float) -> None:
    """Enter an event, and begin the dead time."""
    path, tally = event_log.paths[row], event_log.tally[0]
    until = event_log.until
    path.time = time
    if time > time_limit(until, path):
        path.is_done = True
        return
    event = event_log.events[tally.events]
    event.row, event.time = row, time
    tally.events += 1
    path.events += 1
    path.steps_at_event = path.steps
    path.is_dead, path.wake = True, time + event_log.dead_time
    path.is_done = time > until.horizon or path.events == until.most_events
