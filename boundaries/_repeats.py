"""Samples that share a time: equal ones count once, and two values are a jump."""

import numpy as np

from ._values import Floats


def first_stray(times: Floats, values: Floats) -> int | None:
    """The first of several samples at one time that does not lie between the first and the last of them."""
    repeats = times[1:] == times[:-1]
    inner = np.flatnonzero(repeats[1:] & repeats[:-1]) + 1
    before = values[np.searchsorted(times, times[inner], "left")]
    after = values[np.searchsorted(times, times[inner], "right") - 1]
    is_outside = (values[inner] < np.minimum(before, after)) | (values[inner] > np.maximum(before, after))
    strays = inner[is_outside.any(axis=tuple(range(1, values.ndim)))]
    return int(strays[0]) if strays.size else None


def without_repeats(times: Floats, values: Floats, kind: str) -> tuple[Floats, Floats]:
    """Sorted samples with strictly increasing times. The last value at a time holds from that time on.

    A line that leads to a jump ends one float before it, so the solvers need no second kind of knot.
    """
    is_new = times[1:] > times[:-1]
    if is_new.all():
        return times, values
    is_first, keep = np.append(True, is_new), np.append(is_new, True)
    if kind == "linear":
        firsts, lasts = np.flatnonzero(is_first)[1:], np.flatnonzero(keep)[1:]
        differs = (values[firsts] != values[lasts]).any(axis=tuple(range(1, values.ndim)))
        just_before = np.nextafter(times[firsts], -np.inf)
        is_jump = differs & (just_before > times[firsts - 1])
        times = times.copy()
        times[firsts[is_jump]], keep[firsts[is_jump]] = just_before[is_jump], True
    times, values = times[keep], values[keep]
    times.flags.writeable = values.flags.writeable = False
    return times, values
