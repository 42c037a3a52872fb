"""Keeping the arrays of one batch in memory for the next."""

from functools import cache

import numpy as np

_BLOCK_BYTES = 24 * 2**20


@cache
def reuse_freed_memory() -> None:
    """Stop glibc from handing each batch's arrays back to the system, which costs a fifth of a run in page faults.

    It keeps up to twice the largest block of at most 32 MiB that it has seen freed. This block is never touched, so it
    takes no memory, and other allocators lose nothing by it.
    """
    np.empty(_BLOCK_BYTES, np.uint8)
