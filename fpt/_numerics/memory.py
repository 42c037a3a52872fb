"""How much memory this process may use, and arrays that are aligned in it.

The system grants more than may be used, and ends the process minutes later.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from .._errors import BudgetError

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Less than so many bytes are not worth the time that it takes to read the limits.
_SURELY_FITS = 2**24
_LARGEST_COUNT = 1e100  # A larger integer may not convert to a float.
_GIGABYTE = 1e9
_CACHE_LINE = 64


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, its container's and the address space. Infinite if none is known."""
    return min((*_physical_memory(), *_container_limits(), *_address_space()), default=math.inf)


def require_memory(count: float, bytes_each: float, what: str, remedy: str, *, argument: str | None = None) -> None:
    """Refuse so many things, before any of them is made, if they would not fit. `argument` is the count's name."""
    count = min(count, _LARGEST_COUNT)
    size = count * bytes_each
    if size > _SURELY_FITS and size > (limit := memory_limit()):
        shown = f"{argument}={count:,}" if argument else f"{count:.3g}"
        raise BudgetError(
            f"{shown} {what} need {in_gigabytes(size)} of memory, "
            f"but this process may use {in_gigabytes(limit)}. {remedy}"
        )


def in_gigabytes(size: float) -> str:
    """So many bytes, for a message."""
    return f"{size / _GIGABYTE:.3g} GB"


def aligned_zeros(shape: tuple[int, ...], kind: DTypeLike = float) -> np.ndarray:
    """Zeros that start on a line of the cache, so that no vector straddles more lines than it must."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    return room[-room.ctypes.data % _CACHE_LINE :][:size].view(kind).reshape(shape)


def _physical_memory() -> Iterator[int]:
    with suppress(AttributeError, OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            yield pages * os.sysconf("SC_PAGE_SIZE")


def _address_space() -> Iterator[int]:
    with suppress(ImportError):
        import resource

        if (limit := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:
            yield limit


def _container_limits() -> Iterator[int]:
    """The limits of this process's control group and of those above it, as Docker, Kubernetes and Slurm set them."""
    try:
        memberships = _MEMBERSHIPS.read_text().splitlines()
    except (OSError, ValueError):
        return
    for membership in memberships:
        controllers, _, group = membership.partition(":")[2].partition(":")
        if not controllers:
            root, file_name = _CONTROL_GROUPS, "memory.max"
        elif "memory" in controllers.split(","):  # Version 1 of control groups.
            root, file_name = _CONTROL_GROUPS / "memory", "memory.limit_in_bytes"
        else:
            continue
        relative = Path(group.lstrip("/"))
        for folder in (relative, *relative.parents):
            with suppress(OSError, ValueError):  # No limit is written as "max".
                yield int((root / folder / file_name).read_text())
