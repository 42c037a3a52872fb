"""Cutting long work into calls of a kernel, between which Ctrl-C gets its turn."""

from collections.abc import Iterator

# Multiplications: a few hundredths of a second.
WORK_A_CALL = 2**25


def call_slices(count: int, work_an_item: int) -> Iterator[slice]:
    """Consecutive slices that cover `count` items, each of one item or of no more than a call's work."""
    step = max(WORK_A_CALL // max(work_an_item, 1), 1)
    return (slice(first, first + step) for first in range(0, count, step))
