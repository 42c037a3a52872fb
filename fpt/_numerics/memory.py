"""How much memory this process may use. The system grants more than that, and ends the process minutes later."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_MEMBERSHIPS = Path("/proc/self/cgroup")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
# Less than so many bytes are not worth the time that it takes to read the limits.
_SURELY_FITS = 2**24


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, its container's and the address space. Infinite if none is known."""
    return min((*_physical_memory(), *_container_limits(), *_address_space()), default=math.inf)


def exceeds_memory(size: float) -> bool:
    """Whether so many bytes are more than this process may use."""
    return size > _SURELY_FITS and size > memory_limit()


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
