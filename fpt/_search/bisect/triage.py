"""Deciding and packing the children of a class with explicit vectors, which the compiler cannot find by itself.

Both operations take the left and the right halves from separate rows, and interleave them into the order of time.
They are plain LLVM, and so run on any processor. Arrays need GROUP entries of room past their last.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..._numerics.elementary import intrinsic
from .risk import OUTSIDE

GROUP = 16  # Parents.
_WORD, _INDEX, _REAL = ir.IntType(64), ir.IntType(32), ir.DoubleType()


class _Vectors:
    """Emits the few operations that are needed."""

    def __init__(self, context: Any, builder: Any, signature: Any, values: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
            for kind, value in zip(signature.args, values, strict=True)
        ]

    def address(self, data: Any, index: Any, vector: Any) -> Any:
        return self.builder.bitcast(self.builder.gep(data, [index]), vector.as_pointer())

    def load(self, data: Any, index: Any, element: Any, size: int) -> Any:
        vector = ir.VectorType(element, size)
        return self.builder.load(self.address(data, index, vector), align=1)

    def store(self, vector: Any, data: Any, index: Any) -> None:
        self.builder.store(vector, self.address(data, index, vector.type), align=1)

    def pick(self, first: Any, second: Any, indices: list[int]) -> Any:
        return self.builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(indices)), indices))

    def spread(self, value: Any, size: int) -> Any:
        single = self.builder.insert_element(ir.Constant(ir.VectorType(value.type, 1), None), value, _INDEX(0))
        return self.pick(single, single, [0] * size)

    def interleave(self, left: Any, right: Any) -> Any:
        size = left.type.count
        return self.pick(left, right, [i + side for i in range(size) for side in (0, size)])

    def bits(self, mask: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(mask, ir.IntType(mask.type.count)), _WORD)

    def mask(self, bits: Any, size: int) -> Any:
        return self.builder.bitcast(self.builder.trunc(bits, ir.IntType(size)), ir.VectorType(ir.IntType(1), size))

    def first_set(self, bits: Any, size: int) -> Any:
        return self.builder.cttz(self.builder.or_(bits, _WORD(1 << size)), ir.IntType(1)(1))

    def below(self, count: Any) -> Any:
        return self.builder.sub(self.builder.shl(_WORD(1), count), _WORD(1))

    def total(self, vector: Any) -> Any:
        while (half := vector.type.count // 2) >= 1:
            parts = (self.pick(vector, vector, list(range(start, start + half))) for start in (0, half))
            vector = self.builder.fadd(*parts)
        return self.builder.extract_element(vector, _INDEX(0))


@intrinsic
def run_length(_: Any, paths: Any, start: Any) -> Any:
    """How many of the GROUP parents from `start` on belong to the first one's path."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = _Vectors(context, builder, signature, values)
        group = vectors.load(vectors.arguments[0], vectors.arguments[1], _WORD, GROUP)
        others = builder.icmp_signed("!=", group, vectors.pick(group, group, [0] * GROUP))
        return vectors.first_set(vectors.bits(others), GROUP)

    return types.int64(paths, types.int64), generate


@intrinsic
def triage(
    _: Any, lefts: Any, rights: Any, places: Any, keep: Any, start: Any, size: Any, cutoff: Any, limit: Any
) -> Any:
    """Decide the children of `size` parents from `start` on, by their risks in `lefts` and `rights`.

    keep[2 parent + side] is set for a child whose risk is above `limit`, whose parent starts before `cutoff`, and
    which comes before any that ends outside. Returns the first that does end outside, counted from 2 start, or
    2 GROUP; and the risks that were dropped before it, added up.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, count = _Vectors(context, builder, signature, values), 2 * GROUP
        lefts, rights, places, keep, start, size, cutoff, limit = vectors.arguments
        is_early = builder.icmp_signed("<", vectors.load(places, start, _WORD, GROUP), vectors.spread(cutoff, GROUP))
        early = vectors.first_set(builder.not_(vectors.bits(is_early)), GROUP)
        live = vectors.below(builder.shl(builder.select(builder.icmp_signed("<", early, size), early, size), _WORD(1)))
        risks = vectors.interleave(vectors.load(lefts, start, _REAL, GROUP), vectors.load(rights, start, _REAL, GROUP))
        is_outside = builder.fcmp_ordered("==", risks, vectors.spread(_REAL(OUTSIDE), count))
        outside = vectors.first_set(builder.and_(vectors.bits(is_outside), live), count)
        live = builder.and_(live, vectors.below(outside))
        risky = vectors.bits(builder.fcmp_ordered(">", risks, vectors.spread(limit, count)))
        flags = builder.sext(vectors.mask(builder.and_(live, risky), count), ir.VectorType(ir.IntType(8), count))
        vectors.store(flags, keep, builder.shl(start, _WORD(1)))
        is_dropped = vectors.mask(builder.and_(live, builder.not_(risky)), count)
        dropped = vectors.total(builder.select(is_dropped, risks, ir.Constant(risks.type, None)))
        return context.make_tuple(builder, signature.return_type, [outside, dropped])

    whole, real = types.int64, types.float64
    return types.Tuple([whole, real])(lefts, rights, places, keep, whole, whole, whole, real), generate


@intrinsic
def pack(_: Any, target: Any, count: Any, lefts: Any, rights: Any, keep: Any, start: Any) -> Any:
    """Append to target[:count] the kept children of GROUP / 2 parents from `start` on, and return the new count."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors, size = _Vectors(context, builder, signature, values), GROUP // 2
        target, count, lefts, rights, keep, start = vectors.arguments
        children = vectors.interleave(vectors.load(lefts, start, _WORD, size), vectors.load(rights, start, _WORD, size))
        for first in (0, size):
            flags = vectors.load(keep, builder.add(builder.shl(start, _WORD(1)), _WORD(first)), ir.IntType(8), size)
            mask = builder.icmp_signed("<", flags, ir.Constant(flags.type, None))
            part = vectors.pick(children, children, list(range(first, first + size)))
            kind = ir.FunctionType(part.type, [part.type, mask.type, part.type])
            compress = cgutils.get_or_insert_function(
                builder.module, kind, f"llvm.experimental.vector.compress.v{size}i64"
            )
            vectors.store(builder.call(compress, [part, mask, ir.Constant(part.type, ir.Undefined)]), target, count)
            count = builder.add(count, builder.ctpop(vectors.bits(mask)))
        return count

    return types.int64(target, types.int64, lefts, rights, keep, types.int64), generate
