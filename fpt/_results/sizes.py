"""Refusing a result that would not fit in memory, before any of it is made."""

from .._errors import BudgetError
from .._numerics.memory import exceeds_memory, memory_limit

_LARGEST_COUNT = 1e100  # A larger integer may not convert to a float.
_GIGABYTE = 1e9


def require_memory(count: float, bytes_each: int, what: str, remedy: str) -> None:
    """Refuse so many things if they would not fit in memory."""
    count = min(count, _LARGEST_COUNT)
    needed = count * bytes_each
    if exceeds_memory(needed):
        limit = memory_limit()
        raise BudgetError(
            f"{count:.3g} {what} need {needed / _GIGABYTE:.3g} GB, but there are {limit / _GIGABYTE:.3g} GB. {remedy}"
        )
