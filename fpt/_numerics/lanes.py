"""A loop that keeps several vectors in flight.

One pass of Philox or of a polynomial is a long chain of dependent instructions, and LLVM does not interleave large
loop bodies by itself. numba cannot pass it that hint, nor say that arrays do not overlap, so this loop is emitted here.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

# `for_each` runs on to a multiple of this, so arrays need that much room, and no lane is left to scalar code.
LANE_GROUP = 32
_INTERLEAVE = 4
WIDE_LANES = 8  # The floats in a vector of AVX-512.


def has_avx512(context: Any) -> bool:
    """Whether numba compiles for a processor that has it."""
    _, _, features = context.codegen().magic_tuple()
    return "+avx512f" in features.split(",")


def _for_each(typing: Any, body: Any, count: Any, arguments: Any) -> Any:
    """Call the inlined function body(i, *arguments) for i < count, rounded up to whole groups of lanes.

    No call may read or write what another writes.
    """
    call = body.get_call_type(typing, (types.uint64, *arguments.types), {})

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        integer, module = ir.IntType(64), builder.module
        stop = builder.and_(builder.add(values[1], integer(LANE_GROUP - 1)), integer(-LANE_GROUP))
        unpacked = cgutils.unpack_tuple(builder, values[2])
        with cgutils.for_range(builder, stop) as loop:
            first = builder.basic_block
            context.get_function(body, call)(builder, [loop.index, *unpacked])
            latch = builder.basic_block
        wishes = {"llvm.loop.interleave.count": _INTERLEAVE}
        if has_avx512(context):  # Left alone, LLVM uses half the width on most of these processors.
            wishes["llvm.loop.vectorize.width"] = WIDE_LANES
        hints = [module.add_metadata([name, ir.IntType(32)(value)]) for name, value in wishes.items()]
        identity = ir.values.MDValue(module, hints, name=str(len(module.metadata)))
        identity.operands = (identity, *hints)
        for instruction in first.instructions:
            if isinstance(instruction, ir.CallInstr):  # Inlining hands this on to every load and store.
                instruction.set_metadata("llvm.mem.parallel_loop_access", identity)
        latch.terminator.set_metadata("llvm.loop", identity)
        return context.get_dummy_value()

    return types.none(body, types.int64, arguments), generate


for_each: Any = intrinsic(_for_each)
