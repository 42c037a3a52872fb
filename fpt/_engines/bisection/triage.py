"""Deciding the children of a class by their risks: each is dropped, kept, or brackets a passage."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, kernel, unsigned
from ..search.batch import PASSAGES, WORK, Batch
from .geometry import OUTSIDE
from .masks import WINDOW, count_bits, lowest_bit, mask_above, mask_below, masked_sum, store_shifted
from .workspace import Workspace

# What is left of `miss` is cut into so many shares, and a dropped risk takes one at most. There are never fewer than
# the children of one window, which are dropped together, and so the sum stays below `miss`.
_FIRST_SHARES = 2.0 * WINDOW
_SHARES_A_MIDPOINT = 0.125
_LEAST_WORK = 32  # A class counts as at least so many midpoints, for its overhead.
_BELOW_OUTSIDE = OUTSIDE - 1.0  # And above any probability.

# Children are listed for a group of parents at once. Bit k of a code stands for the left half of parent k, and bit
# _GROUP + k for its right half. The part of _LISTS for a code has 2 k + half for each of its bits, in order.
_GROUP = WINDOW // 4
_GROUP_BITS = (1 << _GROUP) - 1
_LISTS = np.array(
    [
        sorted(range(2 * _GROUP), key=lambda child: not code >> (child // 2 + child % 2 * _GROUP) & 1)
        for code in range(1 << 2 * _GROUP)
    ],
    np.uint32,
).ravel()


class BlockSearch(NamedTuple):
    """The search of one block. The arrays have a row for each path of the batch."""

    block: int
    cell_depth: int  # A passage is located to one interval of this depth.
    miss: float
    alive: Ints
    streams: Ints  # What the generator knows each row by. Empty for the trees of a block, which go by their paths.
    floors: Ints  # Intervals that end by this place do not matter. Empty if all do.
    cutoffs: Ints  # Intervals from this place on no longer matter.
    crossings: Ints  # (paths, 2): the ends of the earliest interval known to cross, or −1
    crossing_states: Floats  # (paths, 2, d)


@kernel
def drop_limit(remaining: float, work: int) -> float:
    """The largest risk that may be dropped: a share of what is left of `miss`, which shrinks as the work grows."""
    return remaining / (_FIRST_SHARES + _SHARES_A_MIDPOINT * work)


@inlined
def sift(search: BlockSearch, batch: Batch, workspace: Workspace, depth: int, n: int) -> int:
    """Drop what the budget allows and whatever follows a point outside. Lists the rest in `kept`, and counts them.

    It takes a window of one path's parents at a time, as masks: a branch would be mispredicted half the time.
    """
    paths, places = workspace.paths, workspace.places
    risks, width = workspace.risks[0], 1 << (DEPTH - depth)
    i, count = 0, 0
    while i < n:
        path = paths[unsigned(i)]
        size = lowest_bit(mask_above(paths, i, path) | (1 << smaller(n - i, WINDOW)))
        row = unsigned(path - batch.first)
        cutoff = search.cutoffs[row]
        lefts = ((1 << size) - 1) & mask_below(places, i, cutoff)

        left_outside = mask_above(risks, i, _BELOW_OUTSIDE)
        outside = (left_outside | mask_above(risks, n + i, _BELOW_OUTSIDE)) & lefts
        first = lowest_bit(outside | (1 << WINDOW))
        lefts &= (2 << first) - 1
        rights = lefts & ~left_outside

        limit = drop_limit(larger(search.miss - batch.spent[row], 0.0), batch.work[row])
        live_lefts, live_rights = lefts & mask_above(risks, i, limit), rights & mask_above(risks, n + i, limit)
        batch.spent[row] += masked_sum(risks, i, n + i, lefts ^ live_lefts, rights ^ live_rights)
        batch.work[row] += size

        half = ~(left_outside >> first) & 1
        place = places[unsigned(i + first)] + half * width
        if depth < search.cell_depth:
            search.cutoffs[row] = smaller(cutoff, place + width if outside else cutoff)
        elif outside:
            live_lefts &= ~((1 - half) << first)
            live_rights &= ~(half << first)
            if place < cutoff:
                _bracket(search, batch, workspace, row, (place, place + width), i + first + half * n, n)

        for start in range(0, WINDOW, _GROUP):
            code = (live_lefts >> start) & _GROUP_BITS | ((live_rights >> start) & _GROUP_BITS) << _GROUP
            store_shifted(workspace.kept, count, _LISTS, 2 * _GROUP * code, 2 * (i + start))
            count += count_bits(code)
        i += size
    batch.tally[WORK] += larger(n, _LEAST_WORK)
    return count


@inlined
def _bracket(
    search: BlockSearch, batch: Batch, workspace: Workspace, row: int, places: tuple[int, int], child: int, n: int
) -> None:
    """Note a child that ends outside, and that lies within one cell."""
    search.cutoffs[row] = places[0] & -(1 << (DEPTH - search.cell_depth))
    search.crossings[row, 0], search.crossings[row, 1] = places
    ends = search.crossing_states[row]
    for k in range(len(workspace.innovations)):
        ends[0, k], ends[1, k] = workspace.points[k, child], workspace.points[k, child + n]
    batch.tally[PASSAGES] += 1
