"""Cutting a class into windows, each with parents of one path, and no more of them than a mask has room for."""

from ..._boundaries import Ints
from ..._numerics.elementary import smaller
from ..._numerics.jit import deferred, unsigned
from ..._numerics.masks import WINDOW, lowest_bit, mask_rising

# Rows of `Workspace.windows`. START and PATH_START have the first parent of each window, and that of its path. LIMIT
# and DROPPED have the largest share that it may drop, and the mask of those that it does. PARENTS has, at the first
# parent of a path, how many the path has in the class.
START, PATH_START, LIMIT, DROPPED, PARENTS, _LAST_OF_PATH, WINDOW_ROWS = range(7)


@deferred
def find_windows(paths: Ints, n: int, windows: Ints) -> int:
    """Fill START, PATH_START and PARENTS for n sorted paths, and count the windows. The start after the last is n."""
    ends = windows[_LAST_OF_PATH]
    for word in range((n + WINDOW - 1) // WINDOW):
        ends[unsigned(word)] = mask_rising(paths, word * WINDOW)
    i = count = first = 0
    while i < n:
        word = unsigned(i) // unsigned(WINDOW)
        ahead = (ends[word] | ends[word + unsigned(1)] << WINDOW) >> (i & (WINDOW - 1))
        last = lowest_bit(ahead | 1 << smaller(n - i, WINDOW) - 1)
        windows[START, unsigned(count)], windows[PATH_START, unsigned(count)] = i, first
        i, count = i + last + 1, count + 1
        windows[PARENTS, unsigned(first)] = i - first
        first = i if ahead >> last & 1 else first
    windows[START, count] = n
    return count
