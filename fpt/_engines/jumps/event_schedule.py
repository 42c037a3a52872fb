"""When each path has its jumps and resets, and what they do. Event j of path i depends on the seed, i and j alone.

All sources together are one Poisson process, each of whose events picks its source by their rates.
"""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._numerics.elementary import bits_of, from_bits, log
from ..._numerics.jit import inlined, kernel, signed, unsigned
from ..._numerics.lanes import LANE_GROUP, for_each
from ..._numerics.philox import EVENT_SOURCES, EVENTS, random_words, stream_key
from ..._numerics.ziggurat import fraction_of
from ..._processes.jump_size import JumpSize
from ..._processes.wrappers import Parts
from .event_block import EventBlock
from .size_table import SizeTable, size_at, size_table


class _Sources(NamedTuple):
    mean_wait: float
    shares: Floats  # Of all events, those of each source and of the sources before it.
    first_reset: int  # The resets come last.
    sizes: SizeTable


class EventArrays(NamedTuple):
    """Room for the events of one block."""

    times: Floats
    sizes: Floats
    is_reset: np.ndarray
    picks: Floats  # The uniform number that picks an event's source, and then that source.
    untabled: Ints  # The events whose sizes the table does not hold.


def event_arrays(count: int) -> EventArrays:
    """For blocks of at most so many events."""
    times, sizes, picks = np.empty((3, count + LANE_GROUP))
    return EventArrays(
        times=times, sizes=sizes, is_reset=np.empty(count, bool), picks=picks, untabled=np.empty(count, np.int64)
    )


class EventSchedule:
    """The events of a process. `rate` is that of all its sources together, and may be 0."""

    def __init__(self, parts: Parts) -> None:
        self._sizes = [jump._size for jump in parts.jumps] + [JumpSize(reset.to, "to") for reset in parts.resets]
        rates = np.cumsum([jump.rate for jump in parts.jumps] + [reset.rate for reset in parts.resets])
        self.rate = float(rates[-1]) if len(rates) else 0.0
        self._sources = _Sources(
            mean_wait=1 / self.rate if self.rate else np.inf,
            shares=rates / self.rate if self.rate else np.ones(1),
            first_reset=len(parts.jumps),
            sizes=size_table(self._sizes or [JumpSize(0.0, "size")]),
        )

    def fill(self, block: EventBlock, arrays: EventArrays, count: int) -> None:
        """Draw the next `count` events of each of the block's rows. Its arrays of events are those of `arrays`."""
        untabled = arrays.untabled[: _draw_events(self._sources, block, arrays, count)]
        if not len(untabled):
            return
        sources = arrays.picks[untabled].astype(np.int64)
        for source in np.unique(sources):
            events = untabled[sources == source]
            arrays.sizes[events] = self._sizes[source].quantile(arrays.sizes[events])


@inlined
def _draw_source(i: int, key: int, paths: Floats, numbers: Floats, picks: Floats) -> None:
    picks[i] = fraction_of(random_words(key, bits_of(paths[i]), bits_of(numbers[i]))[0])


@inlined
def _draw_wait_and_share(i: int, key: int, paths: Floats, numbers: Floats) -> None:
    """Replace the position of an event by its exponential wait, and by the uniform number of its size."""
    first, second = random_words(key, bits_of(paths[i]), bits_of(numbers[i]))
    paths[i], numbers[i] = -log(fraction_of(first)), fraction_of(second)


@inlined
def _source_of(shares: Floats, pick: float) -> int:
    low, size = 0, len(shares)
    while size > 1:
        half = size >> 1
        low += half if shares[unsigned(low + half - 1)] <= pick else 0
        size -= half
    return low


@kernel
def _draw_events(sources: _Sources, block: EventBlock, arrays: EventArrays, count: int) -> int:
    """Fill the block, and return how many sizes are left as uniform numbers."""
    times, sizes, total = arrays.times, arrays.sizes, len(block.rows) * count
    for i in range(len(block.rows)):
        path = block.paths[unsigned(block.rows[i])]
        path.next, path.end = i * count, (i + 1) * count
        index, number = block.first + block.rows[i], path.events - path.next
        for event in range(path.next, path.end):
            times[unsigned(event)], sizes[unsigned(event)] = from_bits(index), from_bits(number + event)
    if len(sources.shares) > 1:
        for_each(_draw_source, total, (stream_key(block.key, EVENT_SOURCES, 0, 0), times, sizes, arrays.picks))
    for_each(_draw_wait_and_share, total, (stream_key(block.key, EVENTS, 0, 0), times, sizes))

    untabled = 0
    for i in range(len(block.rows)):
        time = block.paths[unsigned(block.rows[i])].event_time
        for event in range(unsigned(i * count), unsigned((i + 1) * count)):
            time += sources.mean_wait * times[event]
            source = _source_of(sources.shares, arrays.picks[event])
            size = size_at(sources.sizes, source, sizes[event])
            times[event], arrays.is_reset[event] = time, source >= sources.first_reset
            if not np.isnan(size):
                sizes[event] = size
            elif time <= block.until:
                arrays.untabled[untabled], arrays.picks[event] = signed(event), source
                untabled += 1
    return untabled


@kernel
def close_block(block: EventBlock, count: int, unfinished: Ints) -> int:
    """Count the events that each path has used. List the rows that need more before `until`, and return how many."""
    listed = 0
    for row in block.rows:
        path = block.paths[unsigned(row)]
        used = count - (path.end - path.next)
        if used:
            path.events += used
            path.event_time = block.times[unsigned(path.next - 1)]
        unfinished[listed] = row
        listed += (used == count) & (path.face < 0) & (path.time <= block.until)
    return listed
