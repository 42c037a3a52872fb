"""Looking at coefficients and levels at times that no path has reached yet."""

from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from ..._boundaries import Floats

_Values = TypeVar("_Values")

# The most entries of matrices to hold at once.
MOST_VALUES = 2**22
# The share of the probes that are tried again where a formula fails.
_KEPT_PROBES = 7 / 8


def while_defined(values: Callable[[Floats], _Values], times: Floats, fewest: int = 2) -> _Values:
    """The values at as many of the first times as they can be had for. It raises if that is not even the `fewest`.

    A formula may fail at times that no path will see. If one does see them, the search raises.
    """
    while len(times) > fewest:
        with suppress(ValueError, ArithmeticError):
            return values(times)
        times = times[: max(int(len(times) * _KEPT_PROBES), fewest)]
    return values(times)
