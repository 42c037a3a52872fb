"""Choices between two numbers that stay choices in a vectorised loop."""

from typing import Any

from numba import types

from ..._numerics.elementary import intrinsic
from ..._numerics.jit import inlined


@intrinsic
def select(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """`chosen if condition else other`, with no branch."""
    kind = types.float64 if isinstance(chosen, types.Float) else types.int64
    return kind(types.boolean, kind, kind), lambda _, builder, __, args: builder.select(*args)


@inlined
def updated(condition: bool, new: float, old: float) -> float:
    """`select`, to be stored where `old` came from. The sum keeps that from becoming a masked store, which is slow."""
    return select(condition, new, old + 0.0)
