"""Deciding the children of a class by their risks: each is dropped, kept, or brackets a passage."""

from typing import Any, NamedTuple

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.elementary import bits_of, from_bits, larger
from ..._numerics.jit import inlined, kernel, signed, subroutine, unsigned
from ..search.batch import PASSAGES, WORK, Batch
from .geometry import OUTSIDE
from .workspace import Workspace

# What is left of `miss` is cut into so many shares, and a dropped risk takes one at most. Any positive values keep the
# sum below `miss`.
_FIRST_SHARES = 32.0
_SHARES_A_MIDPOINT = 0.125
_LEAST_WORK = 32  # A class counts as at least so many midpoints, for its overhead.


class BlockSearch(NamedTuple):
    """The search of one block. The arrays have a row for each path of the batch."""

    block: int
    cell_depth: int  # A passage is located to one interval of this depth.
    grace: int  # The place up to which no path can leave.
    miss: float
    alive: Ints
    streams: Ints  # What the generator knows each row by. Empty for the trees of a block, which go by their paths.
    cutoffs: Ints  # Intervals from this place on no longer matter.
    crossings: Ints  # (paths, 2): the ends of the earliest interval known to cross, or −1
    crossing_states: Floats  # (paths, 2, d)


@kernel
def drop_limit(remaining: float, work: int) -> float:
    """The largest risk that may be dropped: a share of what is left of `miss`, which shrinks as the work grows."""
    return remaining / (_FIRST_SHARES + _SHARES_A_MIDPOINT * work)


@subroutine
def sift(search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, parents: int) -> int:
    """Drop what the budget allows and whatever follows a point outside. Lists the rest in `kept`, and counts them."""
    paths, places = workspace.paths, workspace.places
    risks, kept = workspace.risks[0], workspace.kept
    one, n = unsigned(1), unsigned(parents)
    i, count = unsigned(0), unsigned(0)
    paths[n] = -1  # Ends the last run.
    while i < n:
        path, start = paths[i], i
        dropped, outside = 0.0, False
        row = unsigned(path - batch.first)
        # With nothing left of `miss`, or with NaN, the next loop must still take its first interval.
        cutoff, remaining = search.cutoffs[row], larger(search.miss - batch.spent[row], 0.0)
        limit = drop_limit(remaining, batch.work[row])
        while paths[i] == path and places[i] < cutoff and dropped <= 0.5 * remaining:
            left, right = risks[i], risks[n + i]
            if left + right >= OUTSIDE:
                outside = True
                break
            # List both halves and advance only past the live ones: a branch here is mispredicted half the time.
            kept[count] = i
            count += unsigned(left > limit)
            kept[count] = n + i
            count += unsigned(right > limit)
            dropped += _if_dropped(left, limit) + _if_dropped(right, limit)
            i += one
        if outside:
            left = risks[i]
            kept[count] = i
            count += unsigned((left > limit) & (left < OUTSIDE))
            dropped += _if_dropped(left, limit)
            kept[count] = i + n * unsigned(left < OUTSIDE)
            count += unsigned(_cut(search, batch, workspace, depth, row, kept[count], n))
            i += one
        while paths[i] == path and places[i] >= search.cutoffs[row]:
            i += one
        batch.spent[row] += dropped
        batch.work[row] += signed(i - start)
    batch.tally[WORK] += larger(parents, _LEAST_WORK)
    return signed(count)


@inlined
def _cut(search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, row: Any, child: Any, n: Any) -> bool:
    """Note a child that ends outside, and return whether it is still too wide to bracket the passage."""
    place, width = workspace.places[child], 1 << (DEPTH - depth)
    if place >= search.cutoffs[row]:
        return False
    if depth < search.cell_depth:
        search.cutoffs[row] = place + width
        return True
    search.cutoffs[row] = place & -(1 << (DEPTH - search.cell_depth))
    search.crossings[row, 0], search.crossings[row, 1] = place, place + width
    ends = search.crossing_states[row]
    for k in range(len(workspace.innovations)):
        ends[0, k], ends[1, k] = workspace.points[k, child], workspace.points[k, child + n]
    batch.tally[PASSAGES] += 1
    return False


@inlined
def _if_dropped(risk: float, limit: float) -> float:
    return from_bits(bits_of(risk) & -signed(risk <= limit))
