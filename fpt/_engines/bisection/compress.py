"""Storing the children that stay in the queue side by side, a vector at a time.

AVX-512 has an instruction for that, the compress. Elsewhere LLVM would make it of single moves, so a table gives the
permutation that does the same. `orders` is that table, or None for the compress.
"""

from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target

from ..._boundaries import Ints
from ..._numerics.elementary import intrinsic
from ..._numerics.jit import deferred, unsigned
from ..._numerics.lanes import WIDE_LANES, has_avx512
from ..._numerics.masks import INDEX, WINDOW, WORD, call_named, count_bits, repeated, shuffled, vector_at

_LANES = 4  # Of a permutation.
_HALF_WORDS = ir.VectorType(INDEX, 2 * _LANES)


def _order(code: int) -> list[int]:
    """The halves of the words to take, from a vector that has the left children and then the right ones."""
    children = sorted(range(_LANES), key=lambda child: not code >> child & 1)
    return [2 * (child // 2 + child % 2 * (_LANES // 2)) + half for child in children for half in range(2)]


ORDERS = np.array([_order(code) for code in range(1 << _LANES)], np.int32).ravel()


@cache
def orders_for_target() -> np.ndarray | None:
    """The `orders` that suit the processor for which numba compiles."""
    return None if has_avx512(cpu_target.target_context) else ORDERS


def _lanes_for(orders: Any) -> int:
    return WIDE_LANES if orders == types.none else _LANES


@deferred
def store_kept(orders: np.ndarray | None, rows: Any, begin: int, kept: Ints, n: int) -> int:
    """Store from `begin` on those children of n parents whose bits are set in `kept`, and return where they end.

    Each of `rows` has a target, the left children, the right ones, and None or an integer to add to the latter. Bit
    2 k stands for the left child of parent k, and the next for its right child. A vector past the end is overwritten.
    """
    end, parents = begin, _parents_a_vector(orders)
    for word in range((n + WINDOW - 1) // WINDOW):
        bits = kept[unsigned(word)]
        for k in range(WINDOW // parents):
            code = bits & ((1 << 2 * parents) - 1)
            _store_vector(orders, rows, end, word * WINDOW + k * parents, code)
            end, bits = end + count_bits(code), bits >> 2 * parents
    return end


@intrinsic
def _parents_a_vector(_: Any, orders: Any) -> Any:
    return types.int64(orders), lambda *_: WORD(_lanes_for(orders) // 2)


@intrinsic
def _store_vector(_: Any, orders: Any, rows: Any, end: Any, parent: Any, code: Any) -> Any:
    lanes = _lanes_for(orders)
    half = ir.VectorType(WORD, lanes // 2)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        table, values, end, parent, code = arguments
        if orders != types.none:
            index = builder.mul(code, WORD(_HALF_WORDS.count))
            order = builder.load(vector_at(context, builder, orders, table, index, _HALF_WORDS), align=1)
        for kinds, row in zip(rows, cgutils.unpack_tuple(builder, values), strict=True):
            target, lefts, rights, shift = cgutils.unpack_tuple(builder, row)
            left = builder.load(vector_at(context, builder, kinds[1], lefts, parent, half), align=1)
            right = builder.load(vector_at(context, builder, kinds[2], rights, parent, half), align=1)
            if kinds[3] != types.none:
                right = builder.add(right, repeated(builder, shift, half.count))
            if orders == types.none:
                in_time = (side * half.count + k for k in range(half.count) for side in range(2))
                kept = _compressed(builder, shuffled(builder, left, right, in_time), code)
            else:
                kept = _permuted(context, builder, shuffled(builder, left, right, range(lanes)), order)
            builder.store(kept, vector_at(context, builder, kinds[0], target, end, kept.type), align=1)
        return context.get_dummy_value()

    return types.none(orders, rows, types.int64, types.int64, types.int64), generate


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
