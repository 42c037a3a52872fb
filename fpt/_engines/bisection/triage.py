"""Deciding the children of a class by their risks: each is dropped, kept, or brackets a passage."""

from typing import NamedTuple

import numpy as np

from ..._boundaries import Floats, Ints
from ..._linear.blocks import DEPTH
from ..._numerics.elementary import larger, smaller
from ..._numerics.jit import inlined, kernel, signed, unsigned
from ..._numerics.masks import WINDOW, lowest_bit, mask_above
from ..search.batch import PASSAGES, WORK, Batch
from .path_windows import DROPPED, LIMIT, PARENTS, PATH_START, START, find_windows
from .shares import OUTSIDE_SHARE, share_below, sum_of_shares
from .workspace import SplitClass, Workspace

# What is left of `miss` is cut into so many shares, and a dropped risk takes one at most.
_FIRST_SHARES = 32.0
_SHARES_A_MIDPOINT = 0.125
_LEAST_WORK = 32  # A class counts as at least so many midpoints, for its overhead.
_ROUNDED_UP = 1 + 2.0**-20  # A margin for the sum of a window, which is taken in single precision.
_CHILDREN = 2 * WINDOW  # In a window, and in a word of `kept`.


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
def sift(search: BlockSearch, batch: Batch, split: SplitClass, workspace: Workspace, depth: int, n: int) -> None:
    """Drop what the budget allows and whatever follows a point outside, and mark the rest in `kept`.

    It takes a window of one path's children at a time, as masks: a branch would be mispredicted half the time. Each
    step is a long chain of instructions, so it has a loop of its own, in which the processor overlaps the windows.
    """
    paths, windows = split.paths, workspace.windows
    count, to_share = unsigned(find_windows(paths, n, windows)), 1.0 / search.miss
    for window in range(count):
        first = unsigned(windows[PATH_START, window])
        row = unsigned(paths[first] - batch.first)
        # The children of a path are dropped together, so there must be more shares than children.
        shares = larger(_FIRST_SHARES + _SHARES_A_MIDPOINT * batch.work[row], 2.0 * windows[PARENTS, first] + 1.0)
        windows[LIMIT, window] = share_below(larger(1.0 - batch.spent[row] * to_share, 0.0) / shares)
    _mark(search, batch, split, workspace, depth, count)
    for window in range(count):
        i = windows[START, window]
        dropped = sum_of_shares(workspace.shares, 2 * i, windows[DROPPED, window])
        batch.spent[unsigned(paths[unsigned(i)] - batch.first)] += dropped * (search.miss * _ROUNDED_UP)
    batch.tally[WORK] += larger(n, _LEAST_WORK)


@inlined
def _mark(search: BlockSearch, batch: Batch, split: SplitClass, workspace: Workspace, depth: int, count: int) -> None:
    """Mark the children that are kept, and those that are dropped. The rest no longer matter."""
    places, windows = split.places, workspace.windows
    shares, kept = workspace.shares, workspace.kept
    width, kept[0] = 1 << (DEPTH - depth), 0
    for window in range(count):
        i = windows[START, window]
        size, row = windows[START, window + unsigned(1)] - i, unsigned(split.paths[unsigned(i)] - batch.first)
        cutoff, early = search.cutoffs[row], size
        while early > 0 and places[unsigned(i + early - 1)] >= cutoff:
            early -= 1
        children = ~(-1 << early << early)
        outside = mask_above(shares, 2 * i, np.int16(OUTSIDE_SHARE - 1)) & children
        children &= outside ^ (outside - 1)
        live = children & mask_above(shares, 2 * i, np.int16(windows[LIMIT, window]))
        windows[DROPPED, window] = children ^ live
        batch.work[row] += size

        first = lowest_bit(outside | (1 << (_CHILDREN - 1)))
        parent, half = i + (first >> 1), first & 1
        place = places[unsigned(parent)] + half * width
        if depth < search.cell_depth:
            search.cutoffs[row] = smaller(cutoff, place + width if outside else cutoff)
        elif outside:
            live ^= 1 << first
            if place < cutoff:
                _bracket(search, batch, split, row, (place, place + width), parent, half)

        word, bit = unsigned(i) // unsigned(WINDOW), 2 * i & (_CHILDREN - 1)
        kept[word] |= live << bit
        kept[word + unsigned(1)] = signed(unsigned(live) >> unsigned(1) >> unsigned(_CHILDREN - 1 - bit))


@inlined
def _bracket(
    search: BlockSearch, batch: Batch, split: SplitClass, row: int, places: tuple[int, int], parent: int, half: int
) -> None:
    """Note a child that ends outside, and that lies within one cell."""
    search.cutoffs[row] = places[0] & -(1 << (DEPTH - search.cell_depth))
    search.crossings[row, 0], search.crossings[row, 1] = places
    ends = search.crossing_states[row]
    for k in range(ends.shape[1]):
        middle = split.middles[k, parent]
        ends[0, k] = middle if half else split.starts[k, parent]
        ends[1, k] = split.ends[k, parent] if half else middle
    batch.tally[PASSAGES] += 1
