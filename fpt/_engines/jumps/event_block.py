"""What the driver hands to a kernel: some paths, and the next few events of each. And how a kernel writes to them."""

from typing import Any, NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, unsigned

JUMPING_PATH = np.dtype(
    [
        ("time", float),  # How far the path has come, or the time of its passage.
        ("state", float),
        ("spent", float),  # The part of `miss` used so far.
        ("steps", np.int64),  # It also numbers the random numbers of the motion.
        ("face", np.int64),  # −1 while the path goes on.
        ("wake", float),  # When its latest dead time ends. Events before then are ignored.
        ("passages", np.int64),
        ("next", np.int64),  # The index of its next event in the block,
        ("end", np.int64),  # and that after its last.
        ("events", np.int64),  # How many came before this block,
        ("event_time", float),  # and when the last of those did.
    ]
)
PASSAGE = np.dtype([("row", np.int64), ("time", float)])
BLOCK_TALLY = np.dtype(
    [
        ("admitted", np.int64),  # For the kernel: how many of the rows it has taken up. It starts at 0.
        ("passages", np.int64),  # How many are in the buffer.
        ("outside", np.int64),  # A row that was outside as it started again, or −1.
    ]
)
# What `next_stop` gives for a path that has nothing more to do in this block.
THROUGH = -1.0


class EventRules(NamedTuple):
    """What becomes of a path at an event, and after a passage."""

    lower_wall: float  # A jump or a reset across a wall ends on it.
    upper_wall: float
    restart: float  # The state in which a path starts again.
    dead_time: float
    last_restart: float  # A passage after this time ends the path. It is −1 if every passage does.


class EventBlock(NamedTuple):
    """Move paths[row], which is path `first` + row, for each of `rows`: through its events, but not beyond `until`."""

    key: int
    first: int
    until: float
    rules: EventRules
    rows: Ints
    paths: np.ndarray  # Of JUMPING_PATH.
    times: Floats  # Of the events.
    sizes: Floats  # What each adds to the state, or the state itself if it is a reset.
    is_reset: np.ndarray
    passages: np.ndarray  # Of PASSAGE: a buffer for paths that start again, which the driver's poll empties.
    tally: np.ndarray  # One BLOCK_TALLY.


@inlined
def is_through(block: EventBlock, path: Any) -> bool:
    """Whether a path has ended, or its dead time outlasts the block."""
    return bool((path.face >= 0) | (path.time > block.until))


@inlined
def next_stop(block: EventBlock, path: Any) -> float:
    """The time to which a path moves next, which may be its present time. Or THROUGH."""
    while path.next < path.end and block.times[unsigned(path.next)] < path.wake:
        path.next += 1
    if path.next == path.end:
        return THROUGH
    time = block.times[unsigned(path.next)]
    if time <= block.until:
        return float(time)
    return block.until if path.time < block.until else THROUGH


@inlined
def arrive(block: EventBlock, path: Any, state: float) -> None:
    """Put a path at its `next_stop`, which it has reached in this state, and apply the event if there is one."""
    index = unsigned(path.next)
    if block.times[index] > block.until:
        path.time, path.state = block.until, state
        return
    landing = block.sizes[index] + (0.0 if block.is_reset[index] else state)
    path.time = block.times[index]
    path.state = smaller(larger(landing, block.rules.lower_wall), block.rules.upper_wall)
    path.next += 1


@inlined
def leave(block: EventBlock, row: int, face: int, time: float, state: float) -> None:
    """Record a passage, with a state of NaN if it is on the level. A path that starts again is then at its restart."""
    path, tally, rules = block.paths[unsigned(row)], block.tally[0], block.rules
    path.time, path.state, path.face = time, state, face
    if rules.last_restart < 0.0:
        return
    if time <= path.wake:
        tally.outside = row
        return
    passage = block.passages[unsigned(tally.passages)]
    passage.row, passage.time = row, time
    tally.passages += 1
    path.passages += 1
    if time <= rules.last_restart:
        path.time = path.wake = time + rules.dead_time
        path.state, path.face = rules.restart, -1


@inlined
def has_room(block: EventBlock, count: int) -> bool:
    """Whether `leave` may be called so many more times before the kernel returns."""
    return bool(block.tally[0].passages + count <= len(block.passages))
