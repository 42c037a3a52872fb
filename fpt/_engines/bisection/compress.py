"""Storing the children that stay in the queue side by side, a vector at a time.

AVX-512 has an instruction for that, the compress. Elsewhere LLVM would make it of single moves, so a table gives the
permutation that does the same. `orders` is that table, or None for the compress.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from ..._numerics.elementary import intrinsic
from ..._numerics.lanes import WIDE_LANES, has_avx512
from .masks import INDEX, WORD, call_named, repeated, shuffled, vector_at

_LANES = 4  # Of a permutation.
_HALF_WORDS = ir.VectorType(INDEX, 2 * _LANES)


def _order(code: int) -> list[int]:
    """The halves of the words to take, from a vector that has the left children and then the right ones."""
    children = sorted(range(_LANES), key=lambda child: not code >> child & 1)
    return [2 * (child // 2 + child % 2 * (_LANES // 2)) + half for child in children for half in range(2)]


ORDERS = np.array([_order(code) for code in range(1 << _LANES)], np.int32).ravel()


def orders_for_target() -> np.ndarray | None:
    """The `orders` that suit the processor for which numba compiles."""
    return None if has_avx512(cpu_target.target_context) else ORDERS


def _lanes_for(orders: Any) -> int:
    return WIDE_LANES if orders == types.none else _LANES


@intrinsic
def parents_a_vector(_: Any, orders: Any) -> Any:
    """How many parents `store_kept` takes at a time."""
    return types.int64(orders), lambda *_: WORD(_lanes_for(orders) // 2)


@intrinsic
def store_kept(_: Any, orders: Any, target: Any, count: Any, halves: Any, parent: Any, code: Any) -> Any:
    """Store from target[count] on those children of the next few parents whose bits are set in `code`, in order.

    `halves` has the row of the left children, that of the right ones, and an integer to add to the latter. Bit 2 k of
    `code` stands for the left child of `parent` + k, and the next bit for its right child. A whole vector is written.
    """
    lanes = _lanes_for(orders)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        *rows, shift = cgutils.unpack_tuple(builder, arguments[3])
        left, right = (
            builder.load(vector_at(context, builder, kind, row, arguments[4], ir.VectorType(WORD, lanes // 2)), align=1)
            for kind, row in zip(halves.types, rows, strict=False)
        )
        right = builder.add(right, repeated(builder, shift, lanes // 2))
        if orders == types.none:
            in_time = (side * lanes // 2 + k for k in range(lanes // 2) for side in range(2))
            kept = _compressed(builder, shuffled(builder, left, right, in_time), arguments[5])
        else:
            row = builder.mul(arguments[5], WORD(_HALF_WORDS.count))
            order = builder.load(vector_at(context, builder, orders, arguments[0], row, _HALF_WORDS), align=1)
            kept = _permuted(context, builder, shuffled(builder, left, right, range(lanes)), order)
        builder.store(kept, vector_at(context, builder, target, arguments[1], arguments[2], kept.type), align=1)
        return context.get_dummy_value()

    return types.none(orders, target, types.int64, halves, types.int64, types.int64), generate


def _compressed(builder: Any, vector: Any, code: Any) -> Any:
    """In a register, since some processors take hundreds of cycles to compress straight into memory."""
    lanes = vector.type.count
    mask = builder.bitcast(builder.trunc(code, ir.IntType(lanes)), ir.VectorType(ir.IntType(1), lanes))
    name = f"llvm.experimental.vector.compress.v{lanes}i64"
    return call_named(builder, name, vector, mask, ir.Constant(vector.type, None))


def _permuted(context: Any, builder: Any, vector: Any, order: Any) -> Any:
    if _has_avx2(context):
        return call_named(builder, "llvm.x86.avx2.permd", builder.bitcast(vector, _HALF_WORDS), order)
    permuted = vector
    for lane in range(_LANES):
        source = builder.lshr(builder.extract_element(order, INDEX(2 * lane)), INDEX(1))
        permuted = builder.insert_element(permuted, builder.extract_element(vector, source), INDEX(lane))
    return permuted


def _has_avx2(context: Any) -> bool:
    _, _, features = context.codegen().magic_tuple()
    return "+avx2" in features.split(",")
